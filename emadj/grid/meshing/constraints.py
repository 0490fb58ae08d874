"""Mesh constraints: the places that sources, observers and design regions need a mesh to reach or resolve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located
from emadj.grid.coefficients.density import Fill
from emadj.grid.meshing.grading import Anchor, Zone
from emadj.grid.staggering import alive_along
from emadj.model.design_region import DesignRegion
from emadj.model.observers import CONTENTS, PULSE_SHARES, SensitivityMap
from emadj.model.sources import CurrentSource, PortSource
from emadj.model.structure import Structure
from emadj.model.values import AXES, ends
from emadj.parameters.scope import Scope


class MeshConstraints(NamedTuple):
    places: tuple[tuple[float, ...], ...] = ((), (), ())  # that the mesh must reach, along each axis
    varying: tuple[str | None, ...] = (None, None, None)  # what rules out 2-D along each axis
    fills: tuple[Fill, ...] = ()
    # Boxes [axis, low or high] that are fixed in space, so that no grid line through them may move.
    held: tuple[np.ndarray, ...] = ()
    # Those in which fields are driven or measured for a derivative, so that no motion at all may reach them.
    pinned: tuple[tuple[str, np.ndarray], ...] = ()  # each with its label
    has_contents: bool = False  # whether a response is a loss or a stored energy

    def zones(self, axis: int, largest: float, refinement: float) -> list[Zone]:
        """Cells no larger than a design region's own at any refinement, and small enough for its material."""
        own = [(fill.cuts[axis], largest / fill.index) for fill in self.fills]
        return [
            Zone(
                cuts[0],
                cuts[-1],
                min(size, (cuts[1] - cuts[0]) * min(refinement, 1)),
                cause="a design region",
            )
            for cuts, size in own
        ]

    def anchors(self, axis: int) -> list[Anchor]:
        return [Anchor(cut, 0.0) for fill in self.fills for cut in fill.cuts[axis]]


def make_constraints(
    structure: Structure, scope: Scope, domain: np.ndarray, walls: Sequence[Sequence[str]], centre: float
) -> MeshConstraints:
    study = structure.study
    places: list[list[float]] = [[], [], []]
    varying: list[str | None] = [None, None, None]
    fills, held, pinned = [], [], []
    if study.responses:  # their sources and monitors keep the ports' modes
        for port in structure.wave_ports.values():
            held.append(domain.copy())
            held[-1][port.axis] = domain[port.axis, port.side]
    for source in study.drives():
        if isinstance(source, PortSource) and (face := getattr(structure.ports[source.port - 1], "face", "")):
            axis = AXES.index(face[1])  # the waveform is that of the reference plane
            places[axis].append(domain[axis, int(face[0] == "+")])
    if any(observer.staggered for observer in study.observers):  # one grid, whichever port is driven
        for port in structure.wave_ports.values():
            places[port.axis].append(domain[port.axis, port.side])
    for label, item in study.labelled("sources", "observers", "responses", "maps", "designs"):
        if getattr(item, "port", None) is None and getattr(item, "type", None) not in PULSE_SHARES:
            with located(label):
                bounds = bounds_of(item, scope, domain)
                if isinstance(item, DesignRegion):
                    fills.append(Fill(item, bounds, scope, centre))
            held.append(bounds)
            if getattr(item, "type", None) in CONTENTS:  # they are the same however their volume is mapped
                pinned += [(label, face) for face in _faces(bounds, domain, walls)]
            elif getattr(item, "staggered", False) or (
                study.responses and label.startswith(("sources", "responses"))
            ):
                pinned.append((label, bounds))
            for axis in range(3):
                places[axis].extend(bounds[axis])
                if _varies(
                    item,
                    axis,
                    bool(np.ptp(bounds[axis]) >= (1 - 1e-5) * np.ptp(domain[axis])),
                    walls[axis][0],
                ):
                    varying[axis] = label
    _require_apart(fills)
    has_contents = any(response.type in CONTENTS for response in study.responses)
    return MeshConstraints(
        tuple(map(tuple, places)), tuple(varying), tuple(fills), tuple(held), tuple(pinned), has_contents
    )


def bounds_of(item: object, scope: Scope, domain: np.ndarray) -> np.ndarray:
    """[axis, low or high] of anything with x, y and z. It must lie in the domain, and may not move."""
    bounds = domain.copy()
    for axis, name in enumerate(AXES):
        with located(name):
            given = [scope.constant(end, "length") for end in ends(getattr(item, name))]
            if len(given) == 2 and given[0] >= given[1]:
                raise CaseError(
                    f"the range from {given[0]:g} to {given[1]:g} is empty; put the low end first"
                )
            low, high = domain[axis]
            for end in given:
                if not abs(end - (low + high) / 2) <= (high - low) * (0.5 + 1e-9):
                    raise CaseError(
                        f"{end:g} lies outside the domain, which spans {low:g} to {high:g} {scope.unit}; "
                        "move it in, or enlarge the domain"
                    )
        if given:
            bounds[axis] = np.clip(given, low, high)
    return bounds


def _faces(bounds: np.ndarray, domain: np.ndarray, walls: Sequence[Sequence[str]]) -> Iterator[np.ndarray]:
    """The faces of a box, but for those that lie in a wall."""
    for axis, side in np.ndindex(3, 2):
        if bounds[axis, side] != domain[axis, side] or walls[axis][side] not in ("pec", "pmc"):
            face = bounds.copy()
            face[axis] = bounds[axis, side]
            yield face


def _varies(item: object, axis: int, spans: bool, wall: str) -> bool:
    """Observers and responses only look at the field, and so leave a 2-D one as it is."""
    if isinstance(item, CurrentSource):
        return not (spans and alive_along(axis, wall)[item.component])
    if isinstance(item, DesignRegion):
        return not spans or item.cells[axis] > 1
    return isinstance(item, SensitivityMap) and not spans


def _require_apart(fills: Sequence[Fill]) -> None:
    for number, fill in enumerate(fills, 1):
        for other, earlier in enumerate(fills[: number - 1], 1):
            low = np.maximum(fill.bounds[:, 0], earlier.bounds[:, 0])
            if (np.minimum(fill.bounds[:, 1], earlier.bounds[:, 1]) > low).all():
                raise CaseError(f"designs[{number}]: it overlaps designs[{other}]; keep them apart")
