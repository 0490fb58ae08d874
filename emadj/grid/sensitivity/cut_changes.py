"""What a small move of a parameter does to the coefficients, by a difference of the cells that it touches.

The shapes' own derivatives are exact, and the move is so small that the error is about 1e-9. So a new shape
or subcell model needs no derivative code. With lines that follow the shapes, what changes is the cells that
they stretch. A face that passes through a grid plane gets the mean of its two one-sided derivatives.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from emadj.errors import CaseError
from emadj.geometry.bodies import ENDLESS
from emadj.geometry.scene import PORT_WALL
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.coefficients.dispersion import Dispersive, loadings
from emadj.grid.coefficients.mirrors import below_planes, with_images
from emadj.grid.fit_checks import CoarseGridError, require_tight_walls
from emadj.grid.interface import Coefficients
from emadj.grid.sensitivity.jacobian import BY_INDUCTION, CrossTerms, DiagonalTerms, LawDerivatives
from emadj.grid.sensitivity.perturbation import SMALL_MOVE
from emadj.grid.sensitivity.sides import NoDerivativeError, Sides
from emadj.grid.subcell.sheets import SHEET_REACH
from emadj.grid.subcell.vias import VIA_REACH
from emadj.materials.conductors import WALLS

_NOISE = 1e-12  # a relative change below this is rounding
_JUMP = 500 * SMALL_MOVE  # no coefficient changes this fast by a continuous move
_REACH = 3  # cells from a body within which it can change a coefficient

Share = Callable[[np.ndarray], np.ndarray]  # of a change that counts, at each of some flat entries


class CutChanges:
    """Of one parameter. `lagging` numbers the shapes that move through their cells.

    `boxes` are further bounds within which anything changes. Raises NoDerivativeError if a coefficient jumps.
    """

    def __init__(
        self, assembly: Assembly, sides: Sides, name: str, lagging: Sequence[int], *boxes: np.ndarray
    ) -> None:
        self._assembly, self._sides = assembly, sides
        _require_fixed_port_walls(assembly, sides, name)
        regions = itertools.chain(_affected(assembly, sides, name, lagging), boxes)
        self._entries, self._plus, self._minus, self._base = _changes(assembly, sides, regions)
        if (self._base == 0).any():
            _require_no_leak(sides)

    def diagonal(self, row: int, share: Share) -> tuple[DiagonalTerms, list[DiagonalTerms]]:
        """The terms of the entries that hold a field, and of those that each side frees from metal."""
        shares, span = share(self._entries), self._sides.span
        entries, is_open = self._entries, (self._base != 0) & (shares > 0)
        changes = ((self._plus - self._minus) * shares / span)[:, is_open]
        freed = []
        # A trace of an edge is solved without its law, and ε then counts by its reciprocal.
        law_factors = np.where(entries < 3 * np.prod(self._assembly.mesh.shape), 4, 1)
        for sign, moved in ((1, self._plus), (-1, self._minus)):
            opens = (self._base == 0) & (moved[0] != 0) & (shares > 0)
            rates = (sign * moved * shares / span)[:, opens]
            values = moved[0, opens] / 2
            freed.append(
                DiagonalTerms(row, entries[opens], rates[0], values, rates[1:].real * law_factors[opens])
            )
        return DiagonalTerms(row, entries[is_open], changes[0], self._base[is_open], changes[1:].real), freed

    def interfaces(self, row: int, count: int, share: Share) -> Iterator[CrossTerms]:
        """The change of c·cᵀ of each capacitor of a curved dielectric, as that of c times its mean."""
        sides = self._sides
        if len(self._entries) and (ahead := sides.ahead.interfaces) and (behind := sides.behind.interfaces):
            nodes = np.union1d(ahead.nodes, behind.nodes)
            plus, minus = (_by_node(nodes, side.nodes) @ side.faces for side in (ahead, behind))
            shares, sizes = share(nodes), abs(plus + minus).sum(axis=1)
            kept = np.flatnonzero((abs(plus - minus).sum(axis=1) > 10 * _NOISE * sizes) & (shares > 0))
            mean, rate = (plus + minus)[kept] / 2, (plus - minus)[kept] / sides.span
            yield CrossTerms.of_row(mean, rate, row, count, {BY_INDUCTION: shares[kept]})


def _by_node(nodes: np.ndarray, some: np.ndarray) -> sparse.csr_array:
    places = np.searchsorted(nodes, some), np.arange(len(some))
    return sparse.csr_array((np.ones(len(some)), places), (len(nodes), len(some)))


def load_derivatives(sides: Sides, is_row: np.ndarray) -> Iterator[LawDerivatives]:
    """Through each load's values and through its size. `is_row` [parameter, 1] marks the parameter."""
    span, ahead, behind, _ = sides
    for plus, minus in zip(loadings(ahead), loadings(behind), strict=True):
        entries = np.union1d(plus.entries, minus.entries)
        above, below = np.zeros((2, len(entries)))
        above[np.searchsorted(entries, plus.entries)] = plus.weights
        below[np.searchsorted(entries, minus.entries)] = minus.weights
        if plus.values != minus.values:
            yield LawDerivatives(
                plus.law.change_from(minus.law, span), entries, sparse.csr_array(is_row * below)
            )
        if (abs(above - below) > _NOISE * above.max()).any():
            yield LawDerivatives(plus.law, entries, sparse.csr_array(is_row * (above - below) / span))


def _changes(
    assembly: Assembly, states: Sides, regions: Iterator[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The entries that a parameter changes; [coefficient or weight, entry] ahead and behind; the present."""
    sides = [(side, Dispersive(side)) for side in (states.ahead, states.behind)]
    mesh, nothing = assembly.mesh, np.empty((1 + sides[0][1].layers, 0), complex)
    parts = [(np.empty(0, int), nothing, nothing, nothing[0])]
    reach = max(_REACH, SHEET_REACH * bool(assembly.sheets), VIA_REACH * bool(assembly.scene.vias))
    axes = sorted({*states.ahead.mirror_axes} & {*states.behind.mirror_axes})
    for window in assembly.actual.windows(below_planes(assembly.actual, axes, regions), reach):
        window = [
            range(w.start, min(w.stop, (mesh.shape[n] + 1) // 2)) if n in axes else w
            for n, w in enumerate(window)
        ]
        if not all(window):
            continue
        samples = [side.sample(window) for side, _ in sides]
        plus, minus = map(stacked, samples)
        change = abs(plus - minus)
        if (change > _JUMP * np.maximum(abs(plus), 1)).any():
            raise NoDerivativeError("it opens or closes a gap between shapes that touch")
        is_changed, base = change > _NOISE * np.maximum(abs(plus), abs(minus)), (plus + minus) / 2
        # The mean of the two is the present value, unless metal on a grid plane has only just been freed.
        if (abs(base[base != 0]) < _JUMP).any():
            base = stacked(assembly.sample(window))
            is_changed |= (base == 0) & (plus != 0)
        above, below = (
            laws.weights(window, sample) for (_, laws), sample in zip(sides, samples, strict=True)
        )
        if sides[0][1]:
            is_changed |= (abs(above - below) > 10 * _NOISE * np.maximum(abs(above), abs(below))).any(axis=0)
        at = np.nonzero(is_changed)
        nodes = (index + along.start for index, along in zip(at[1:], window, strict=True))
        entries = np.ravel_multi_index((at[0], *nodes), (6, *mesh.shape))
        ahead, behind = (
            np.vstack([plus[at], above[:, is_changed]]),
            np.vstack([minus[at], below[:, is_changed]]),
        )
        parts.append((entries, ahead, behind, base[at]))
    entries, plus, minus, base = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    parts.clear()  # they would double the peak
    entries, first = np.unique(entries, return_index=True)
    if axes:
        entries, which = with_images(mesh.shape, axes, entries)
        order = np.argsort(entries, kind="stable")
        entries, first = entries[order], first[which[order]]
    return entries, plus[:, first], minus[:, first], base[first]


def _require_no_leak(sides: Sides) -> None:
    """A wall that fills just one layer of cells lets a wave through as soon as it shrinks."""
    for side in (sides.ahead, sides.behind):
        try:
            require_tight_walls(side.mesh_features, side.actual, 0)
        except CoarseGridError:
            raise NoDerivativeError("it leaves a wall that fills no whole cell") from None


def _require_fixed_port_walls(assembly: Assembly, sides: Sides, name: str) -> None:
    """Such a wall lies on a grid plane, where it has a kink. One that is buried in metal may move."""
    ahead, behind = sides.ahead, sides.behind
    walls = (
        [body.bounds() for body in side.scene.bodies if body.label == PORT_WALL] for side in (ahead, behind)
    )
    moved = [plus for plus, minus in zip(*walls, strict=True) if (plus != minus).any()]
    for window in assembly.actual.windows(moved, _REACH):
        plus, minus = (stacked(side.sample(window)) for side in (ahead, behind))
        if (abs(plus - minus) > _NOISE * np.maximum(abs(plus), abs(minus))).any():
            raise CaseError(
                f"parameters.{name}: it moves {PORT_WALL}, which has no derivative; enlarge the domain, and "
                "draw that wall as a pec box"
            )


def stacked(coefficients: Coefficients) -> np.ndarray:
    """[component, i, j, k] of edges and faces; real unless they have loss."""
    elastance = coefficients.elastance
    return np.concatenate([elastance if elastance.imag.any() else elastance.real, coefficients.permeability])


def _affected(assembly: Assembly, sides: Sides, name: str, lagging: Sequence[int]) -> Iterator[np.ndarray]:
    """The bounds [axis, low or high] of everything that a parameter moves, refills or stretches."""
    scene, stretched = assembly.scene, []
    for axis, (ahead, behind) in enumerate(
        zip(sides.ahead.actual.lines, sides.behind.actual.lines, strict=True)
    ):
        for cell in np.flatnonzero(abs(np.diff(ahead - behind)) > scene.tolerance / 100):
            stretched.append(ENDLESS.copy())
            stretched[-1][axis] = ahead[cell : cell + 2]
    yield from stretched
    changed = abs(scene.materials.derivatives.get(name, 0 * scene.materials.value)).any(axis=1)
    labels = {scene.shapes[number].label for number in lagging} | scene.metals.changed_by(name)
    # The models of oblique edges and of thin parts look further than the others.
    labels |= {
        body.label for body in scene.shapes if body.is_curved() and (stretched or body.depends_on(name))
    }
    labels |= {body.label for body in scene.shapes if name in body.depths.derivatives}
    yield from (
        via.bounds() for via in scene.vias if stretched or via.depends_on(name) or via.label in labels
    )
    bodies = [*sides.ahead.scene.bodies, *sides.behind.scene.bodies]
    yield from (body.bounds() for body in bodies if body.label in labels or changed[body.material])
    yield from scene.thin_parts.affected(name)
    yield from (part.limits.value for part in scene.thin_parts.parts if part.label in labels or stretched)
    if WALLS in labels:
        yield ENDLESS
