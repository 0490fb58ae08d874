"""How many functions each aperture gets, and how many modes each section."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emadj.adjoint.jets import Number, plain
from emadj.errors import CaseError
from emadj.guides.frame import USE_FDTD
from emadj.guides.ports import Feed
from emadj.guides.rectangle import Mode, filling, modes_below
from emadj.modematch.apertures import Expansion
from emadj.modematch.cascade import USE_OTHERS, Aperture, Cascade, Section

_LINES = 2.0  # modes with a cutoff below this many times the top wavenumber are lines of their own
_MOST_UNKNOWNS = 4000  # on one section
_MOST_TERMS = 1_500_000  # of a section's sum over modes
_MOST_MODES = {1: 6000, 2: 700}  # along an axis, by the number of axes along which the part varies


@dataclass(frozen=True, eq=False)
class Truncation:
    """Lists run over the cascade's apertures or sections, and hold an item for each cross axis."""

    functions: list[tuple[int, ...]]
    exponents: list[tuple[float, ...]]
    indices: list[tuple[np.ndarray, ...]]
    lines: list[list[Mode]]
    reach: list[float]  # the k²εμ up to which the other modes are interpolated
    uniform: tuple[np.ndarray | None, ...]  # along an axis without any step, the only indices there are
    layout: object

    @property
    def modes(self) -> int:
        return max(len(u) * len(v) for u, v in self.indices)

    def serves_for(self, wanted: Truncation) -> bool:
        """Whether it may be kept, for smoothness, where `wanted` would be chosen."""
        return self.layout == wanted.layout and all(
            np.all(np.array(mine) >= 0.8 * np.array(theirs))
            for mine, theirs in zip(self._sizes(), wanted._sizes(), strict=True)
        )

    def _sizes(self) -> tuple[Sequence, ...]:
        counts = [[len(own) for own in pair] for pair in self.indices]
        return self.functions, counts, self.reach, [len(own) for own in self.lines]


def choose(cascade: Cascade, feeds: Sequence[Feed], k: np.ndarray, refinement: float) -> Truncation:
    expansions = {own: [Expansion.of(own, axis) for axis in range(2)] for own in cascade.apertures}
    uniform = tuple(
        np.unique([feed.mode.index[axis] for feed in feeds])
        if all(pair[axis].is_modal for pair in expansions.values())
        else None
        for axis in range(2)
    )
    varying = max(sum(own is None for own in uniform), 1)
    reach = {own: _reach(filling(cascade.scene, own.material, k), k) for own in cascade.sections}
    functions = {
        own: tuple(
            _functions(own, pair[axis], axis, max(reach[s] for s in own.sections), refinement, varying)
            for axis in range(2)
        )
        for own, pair in expansions.items()
    }
    indices, lines = [], []
    for section in cascade.sections:
        limit, pair = _LINES * math.sqrt(reach[section]), []
        for axis, only in enumerate(uniform):
            needs = [(expansions[own][axis], functions[own][axis]) for own, _ in section.apertures]
            count = _modes(section, axis, needs, limit, refinement, varying)
            pair.append(np.arange(count) if only is None else only)
        sizes = [
            np.prod([n for n, only in zip(functions[own], uniform, strict=True) if only is None])
            for own, _ in section.apertures
        ]
        low = np.prod(
            [
                1 + limit * own.size / np.pi
                for own, only in zip(section.spans, uniform, strict=True)
                if only is None
            ]
        )
        if varying * (sum(sizes) + low) > _MOST_UNKNOWNS:
            raise CaseError(
                f"a section is too many wavelengths across for mode matching; check the unit, or {USE_FDTD}"
            )
        if max(len(pair[0]) * len(pair[1]), 10 * max(map(len, pair))) > _MOST_TERMS:
            raise CaseError(f"an opening is too small beside its guide for mode matching; {USE_OTHERS}")
        indices.append(tuple(pair))
        lines.append(
            [mode for mode in modes_below(section.spans, limit) if all(map(np.isin, mode.index, pair))]
        )
    layout = (
        [(cascade.sections.index(own.sections[0]), own.flush.tolist()) for own in cascade.apertures],
        [(own.material, [span.walls for span in own.spans]) for own in cascade.sections],
        [(feed.opening, feed.mode.index) for feed in feeds],
    )
    exponents = [tuple(own.exponent for own in pair) for pair in expansions.values()]
    return Truncation(
        list(functions.values()), exponents, indices, lines, list(reach.values()), uniform, layout
    )


def _reach(medium: tuple[Number, Number], k: np.ndarray) -> float:
    """Loss takes k²εμ off the real axis, where interpolation needs more room."""
    squared = k**2 * plain(medium[0]) * plain(medium[1])
    return float(max(abs(squared).max(), 4 * abs(squared.imag).max()))


def _functions(
    aperture: Aperture, expansion: Expansion, axis: int, reach: float, refinement: float, varying: int
) -> int:
    """Enough for the waves across it, and for the nearest other edge. Polynomials crowd at the ends."""
    half, span = float(plain(expansion.reach)), aperture.spans[axis]
    if expansion.is_modal:
        others = [Expansion.of(own, axis) for s in aperture.sections for own, _ in s.apertures]
        finest = min([span.size, *(own.span.size for own in others)])
        return math.ceil(refinement * (4 + math.sqrt(reach) * half / 2 + min(4 * span.size / finest, 30)))
    gaps = [plain(own.length) for own in aperture.sections if own.length is not None]
    gaps += [
        abs(a - b) for own in aperture.sections for a, b in zip(own.spans[axis].ends, span.ends, strict=True)
    ]
    nearest = min((gap for gap in gaps if gap > 1e-6 * half), default=half)
    crowding = min(math.sqrt(half / nearest), 6 if varying == 1 else 3)
    base, rate = (6, 3.0) if varying == 1 else (2, 1.5)
    return math.ceil(refinement * (base + 1.2 * math.sqrt(reach) * half + rate * crowding))


def _modes(
    section: Section,
    axis: int,
    needs: list[tuple[Expansion, int]],
    limit: float,
    refinement: float,
    varying: int,
) -> int:
    """The sum must reach where the Bessel functions are asymptotic, and where the far end is out of sight."""
    size = section.spans[axis].size
    top = [
        (0.0 if own.is_modal else (3 if varying == 1 else 2) * (count + 2) ** 2 / plain(own.reach))
        for own, count in needs
    ]
    if section.length is not None:
        top.append(20 * refinement / plain(section.length))
    wanted = min(max(top, default=0) * size / np.pi, _MOST_MODES[varying] * refinement)
    least = [4 * (count + 1) * size / own.span.size for own, count in needs]
    return math.ceil(max(wanted, 5 * (limit * size / np.pi + 1), *least))
