"""Where the quasi-static values of a cross-section are not the whole truth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from emadj.geometry.scene import Scene
from emadj.lines.outline import SectionEdges
from emadj.lines.result import Line
from emadj.materials.conductors import WALLS
from emadj.parameters.units import format_frequency

_DISPERSIVE = 0.02  # of the effective permittivity, which is 1 % of the delay
_THIN = 3.0  # skin depths; thinner metal has 8 % or more of loss that a surface impedance misses
_UNEQUAL = 0.02  # of a pair's two capacitances or inductances
ERROR_LIMITS = {"impedance": 1e-3, "loss": 0.01, "derivatives": 0.01}


def caveats(
    line: Line, scene: Scene, outline: SectionEdges, rises: Mapping[str, np.ndarray], is_uniform: bool
) -> Iterator[str]:
    """The warnings for a line. `rises` holds the dispersion of each mode."""
    if not is_uniform:
        yield (
            "the shapes change along the line at this section, so it may be no true cross-section; cut the "
            "line where it is uniform and runs along the axis"
        )
    if (rise := np.max(list(rises.values()), axis=0)).max() > _DISPERSIVE:
        yield (
            f"these values are quasi-static, and dispersion raises the effective permittivity by about "
            f"{rise.max():.0%} at {format_frequency(line.frequency[rise.argmax()])}; a wave port of "
            "`emadj run` gives the full-wave values"
        )
    for label in sorted(set(outline.labels) & set(scene.metals.conductors) - {WALLS}):
        if (depths := scene.metals.conductors[label].depths(scene.span[0])) < _THIN:
            yield (
                f"{label}: it is only {depths:.2g} skin depths thick at "
                f"{format_frequency(line.frequency[0])}, so its loss there is rough; start the band higher"
            )
    if "odd" in line.modes:
        own = np.array([np.diag(matrix.value) for matrix in (line.capacitance, line.inductance)])
        if (unequal := abs(own[:, 0] / own[:, 1] - 1).max()) > _UNEQUAL:
            yield (
                f"the two conductors differ by {unequal:.0%}, so a differential or common drive is no pure "
                "mode; if one of them is a ground, name it as that"
            )
    for name, limit in ERROR_LIMITS.items():
        if line.error[name] > limit:
            yield f"the estimated error of the line's {name} is {line.error[name]:.1%}"
