"""Metal sheets and foils on grid planes, whose sheet edges (rims) cross the cells at any place and angle.

Once the outline is pulled back (`sheet_outline`), an edge or a face that it covers by the share s gains the
weight κ·s/(1 − s) on its ε or 1/μ. For a rim with the normal n, a lattice of cells h₁ by h₂ acts as one whose
cells are √(n₁⁴h₁² + n₂⁴h₂²) wide, which gives the pull-back and the κ of the faces. That of an edge goes by
its own extent along n. A straight rim then acts within 0.02 cells of where it is drawn, whatever its angle.

A foil also fills a part of the cells beside the plane. What its thickness, a thin layer or a second rim
nearby does to the constants comes from the static problems of `rim_statics`.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy

from emadj.geometry.outlines import polygons, sides_of
from emadj.geometry.scene import Scene
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene
from emadj.grid.subcell.rim_field import RimSection
from emadj.grid.subcell.rim_sections import WIDEST_SLOT, RimSections
from emadj.grid.subcell.rim_statics import LEAST_GAIN, RimConstants, RimWeights, plain_kappa
from emadj.grid.subcell.rims import rims_of
from emadj.grid.subcell.sheet_outline import SheetOutline, covered_shares

SHEET_REACH = int(WIDEST_SLOT) + 2  # cells from a rim within which it changes coefficients
_FULL = 1 - 1e-11  # what the rounding of an area leaves of 1
# An edge's share is that of a strip so many cells wide, which a rim along it enters gradually.
_STRIP = 0.1
# A slanted rim leaves corners of faces that are far smaller than their edges. Their free share counts as at
# least that of those edges over _SLIVER, and the edges are weighted until the highest frequency squared is at
# most 1 + _SPARE times the plain one. A substrate with ε ≥ 2.2 has that to spare, and keeps the time step.
_SLIVER, _SPARE = 6.0, 0.6


class Sheet(SheetOutline):
    """The weights of the sheets of one plane. Arrays are [u, v] over its faces, or over its edges."""

    def __init__(
        self, scene: GridScene, mesh: Mesh, axis: int, position: float, held_by: Scene | None = None
    ) -> None:
        super().__init__(scene, mesh, axis, position, held_by)
        self._mesh, self._least_mu = mesh, float(scene.permeability().min())
        self._sizes = np.array(np.meshgrid(*map(np.diff, self.lines), indexing="ij"))
        self.sections = RimSections(scene, mesh, self)
        self._outline, self.rims = rims_of(self, mesh, self.sections, scene.drift)

    def coverage(self) -> np.ndarray:
        """Of each face's part that is not solid metal."""
        return self._cover

    def aspects(self) -> np.ndarray:
        """Each face's size across the rim, over the cell's size along the normal."""
        return self.rims.size / self.depth

    def weights(self) -> list[np.ndarray]:
        """What the faces, the edges along u and those along v gain; infinite where they are all metal."""
        return self._weights

    def holds_metal(self) -> np.ndarray:
        """Whether each node of the plane ends an edge that is all metal."""
        along_u, along_v = map(np.isinf, self._weights[1:])
        return _mean(1.0 * along_u, 1) + _mean(1.0 * along_v, 0) > 0

    def add_to(self, cells: Sequence[range], out: Sequence[np.ndarray], plain: Sequence[np.ndarray]) -> None:
        """Add the weights to the (capacitance, reluctance) of the nodes of `cells`."""
        add_weights(self, self._weights, cells, out, plain)

    def raise_gains(self, gains: np.ndarray, cells: Sequence[range]) -> None:
        """Put a foil's thickness into the corrections that `accumulate` takes for these cells."""
        at = np.ix_(*(cells[n] for n in self.plane))
        for side, cell in enumerate((self.node - 1, self.node)):
            if cell in cells[self.axis]:
                layer = np.moveaxis(gains, 1 + self.axis, 0)[cell - cells[self.axis].start]
                layer[:3] *= self._gains[side, 1][at]
                layer[3:6] *= self._gains[side, 0][at]
                if len(layer) > 6:
                    layer[self.axis] *= self._gains[side, 2][at]
                    layer[6 + self.axis] *= self.shortening(side)[at]

    def shortening(self, side: int) -> np.ndarray:
        """The volume of each cell below (0) or above (1) the plane, over the part that a foil leaves free."""
        return 1 / (1 - self._cover * self.sections.of_faces(lambda own: own.in_vacuum().filled(side)))

    @cached_property
    def highest(self) -> np.ndarray:
        """A bound on the wavenumber squared of any oscillation at each face where the cells' fails."""
        below, above = self.sections.cells[1:3] / self.sections.cells[1:3].sum()

        def least_epsilon(section: RimSection) -> float:
            plane = section.levels.index(0) + 1
            return below * min(section.epsilons[:plane]) + above * min(section.epsilons[plane:])

        epsilon = self.sections.of_faces(least_epsilon) * np.min(
            [np.minimum(own[1] * np.minimum(own[2], 1) / np.maximum(own[0], 1), 1) for own in self._gains],
            axis=0,
        )
        shortened = np.maximum(self.shortening(0), self.shortening(1)) - 1
        highest = self._plain_highest + 4 * shortened / self.sections.cells[1:3].prod()
        is_cut = (self._cover > 0) & (self._cover < 1) & (not self.is_on_wall)
        uses_spare = scipy.ndimage.maximum_filter(
            is_cut & (self._is_calibrated | (self.rims.alignment < _FULL)), 3
        )
        return uses_spare * (1 + _SPARE) * highest / scipy.ndimage.minimum_filter(epsilon, 3) / self._least_mu

    def _shares(self, us: np.ndarray, vs: np.ndarray) -> np.ndarray:
        """Of the part of each cell between these lines that is not solid metal."""
        covered = covered_shares(self._outline, us, vs)
        room = 1 - covered_shares(sides_of(polygons(self.solid)), us, vs)
        shares = np.where(covered > 1 - _FULL, covered / np.maximum(room, 1 - _FULL), 0)
        return np.where(shares < _FULL, shares, 1)

    @cached_property
    def _cover(self) -> np.ndarray:
        return self._shares(*self.lines)

    def _edge_shares(self, turn: int) -> np.ndarray:
        """Of the edges along u (0) or v (1)."""
        lines, line = list(self.lines), self.lines[1 - turn]
        halves = np.pad(np.diff(line), 1) * _STRIP / 2
        lines[1 - turn] = np.column_stack([line - halves[:-1], line + halves[1:]]).ravel()
        return self._shares(*lines).take(range(0, 2 * len(line), 2), 1 - turn)

    @cached_property
    def _is_calibrated(self) -> np.ndarray:
        return self.sections.of_faces(lambda section: not section.is_plain())

    @cached_property
    def constants(self) -> RimConstants:
        """Each at every face, with the factors of the slots."""
        rims, at = self.rims, self.rims.density > 0
        values = np.multiply.outer(RimConstants().numbers(), np.ones(at.shape))
        if at.any():
            values[:, at] = self.sections.constants(self.sections.number[at], rims.size[at])
        values[[1, 2, 4, 5, 7]] *= rims.slot_factors
        return RimConstants(values[0], values[1], RimWeights(*values[2:5]), RimWeights(*values[5:]))

    @cached_property
    def _gains(self) -> np.ndarray:
        """[side, kind, u, v] beside the plane: on 1/μ, on ε, and on the ε along the normal alone."""
        rims, denser = self.rims, self.sections.of_faces(RimSection.denser_share)
        shares = (np.array([self.constants.magnetic.gain, self.constants.electric.gain]) - 1) * rims.density
        if (at := rims.terminal_density > 0).any():
            held = self.sections.terminal_gains(self.sections.number[at], rims.size[at])
            shares[1, at] += (held - 1) * rims.terminal_density[at]
        gains = np.ones((2, 3, *denser.shape))
        for side in range(2):
            gains[side, :2] = np.maximum(1 + shares * (denser if side else 1 - denser), LEAST_GAIN)
            filled = self.sections.of_faces(partial(RimSection.filled, side=side))
            gains[side, 2] = 1 / (1 - self._cover * filled) / self.shortening(side)
        return gains

    @cached_property
    def _rates(self) -> np.ndarray:
        """[axis, u, v]: 1/size², or 0 if no field varies along the axis."""
        return np.isin(self.plane, self._mesh.invariant, invert=True)[:, None, None] / self._sizes**2

    @cached_property
    def _plain_highest(self) -> np.ndarray:
        normal = (self.axis not in self._mesh.invariant) / self.sections.cells[1:3].prod()
        return 4 * (self._rates.sum(axis=0) + normal)

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        rims, shares = self.rims, [self._edge_shares(turn) for turn in range(2)]
        longest = [np.maximum(*_ends(1 - own, 1 - turn)) for turn, own in enumerate(shares)]
        cover = np.minimum(self._cover, 1 - (1 - rims.alignment) * np.minimum(*longest) / _SLIVER)
        is_full = cover >= _FULL
        constants, kappa = self.constants, plain_kappa(self.aspects())
        magnetic = constants.magnetic.kappa * kappa * _odds(cover, constants.magnetic.slope)
        electric = constants.electric.kappa * kappa * _odds(cover, constants.electric.slope)
        of_faces = (rims.alignment, constants.electric.kappa, constants.electric.slope, electric)
        edges = []
        for turn, own in enumerate(shares):
            square, size, alignment, factor, slope, mean = (
                _mean(np.asarray(values), turn)
                for values in (rims.squares[turn], self._sizes[turn], *of_faces)
            )
            by_itself = factor * plain_kappa(size * np.sqrt(square) / self.depth) * _odds(own, slope)
            weights = alignment * mean + (1 - alignment) * by_itself
            # A strip along an axis may hold a line of edges, though it is too narrow to cover a face.
            weights = np.maximum(weights, (1 - square) ** 2 * by_itself)
            edges.append(np.where((own >= _FULL) | (_mean(1.0 * is_full, turn) > 0), np.inf, weights))
        return [np.where(is_full, np.inf, magnetic), *self._stabilised(magnetic, edges)]

    def _stabilised(self, faces: np.ndarray, edges: list[np.ndarray]) -> list[np.ndarray]:
        """The weights of the edges, raised where the faces' would make an oscillation too fast.

        By Cauchy's inequality, a face's stiffness may be shared among its free edges in any proportion. Each
        takes the more, the less weight it has.
        """
        areas, shares = self._sizes.prod(axis=0), [1 / np.sqrt(_SPARE + (1 + _SPARE) * own) for own in edges]
        stiffness = (
            faces * areas * sum(self._rates[1 - t] * sum(_ends(own, 1 - t)) for t, own in enumerate(shares))
        )
        raised = []
        for turn, (own, share) in enumerate(zip(edges, shares, strict=True)):
            load = _mean(stiffness, turn) * 2 / _mean(self._plain_highest * areas, turn)
            load *= self._rates[1 - turn].any()
            raised.append(np.maximum(own, (load / np.where(share > 0, share, 1) - _SPARE) / (1 + _SPARE)))
        return raised


def _odds(shares: np.ndarray, slope: np.ndarray | float) -> np.ndarray:
    """s/(1 − s) with the slope of κ, and 0 for what is all metal."""
    odds = np.exp(slope * (shares - 0.5)) * shares / np.maximum(1 - shares, 1 - _FULL)
    return np.where(shares < _FULL, odds, 0)


def _ends(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The values without their last, and without their first, along an axis."""
    return np.delete(values, -1, axis), np.delete(values, 0, axis)


def _mean(faces: np.ndarray, turn: int) -> np.ndarray:
    """At the edges along u (0) or v (1). Beyond the mesh lies the last face's image."""
    below, above = _ends(np.pad(faces, [(turn, turn), (1 - turn, 1 - turn)], "edge"), 1 - turn)
    return (below + above) / 2


def add_weights(
    sheet: Sheet,
    weights: Sequence[np.ndarray],
    cells: Sequence[range],
    out: Sequence[np.ndarray],
    plain: Sequence[np.ndarray],
) -> None:
    """Add those of a plane's faces and edges to the (capacitance, reluctance) of the nodes of `cells`."""
    layer, at = (
        sheet.node - cells[sheet.axis].start,
        [slice(cells[n].start, cells[n].stop + 1) for n in sheet.plane],
    )
    for kind, component, whole in zip((1, 0, 0), (sheet.axis, *sheet.plane), weights, strict=True):
        gain = whole[*at]
        own = (layer, *map(slice, gain.shape))
        target = np.moveaxis(out[kind][component], sheet.axis, 0)[own]
        target += np.where(np.isinf(gain), 0, gain) * np.moveaxis(plain[kind][component], sheet.axis, 0)[own]
        target[np.isinf(gain)] = np.inf
