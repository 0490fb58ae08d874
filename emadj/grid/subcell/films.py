"""Resistive films: sheets that a field passes through, as a conductance on the edges of their grid plane.

Within a film each edge gains the conductance of the area that belongs to it. At a sheet edge, or rim, a
film gathers charge as metal does, so a grid edge there gains the capacitance of a metal rim (see `sheets`)
in series with the film's resistance. The current that such an edge cannot carry goes to the next one
inwards, which keeps the resistance of a strip exact. A film that also screens H within a cell gains the face
weights of metal. So the model goes over to that of a pec sheet as the resistance falls, and to nothing as it
grows.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from emadj.geometry.sections import sheet_region
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene
from emadj.grid.subcell.sheets import Sheet, add_weights

FILM_REACH = 3  # cells from which current can be handed to an edge
_HANDOVERS = 2  # a rim and its pull-back span at most two cells
# The least share of a metal rim's face weight. It stands for the inductance between the rim and the edge
# that carries its current, and is fitted to a strip across a guide, solved by Galerkin's method.
_LEAST_SCREENING = 0.2
_FAINT_FILM = 40  # cell capacitances; a film that conducts less than these does not screen
_TINY = 1e-300


class FilmPlane:
    """The films of one grid plane, with the metal sheets that share it. Arrays are [u, v] over its faces."""

    def __init__(self, scene: GridScene, mesh: Mesh, sheet: Sheet, position: float) -> None:
        """`sheet` holds the films and the metal alike."""
        self._sheet, self._k = sheet, scene.centre_k
        films, frame = scene.metals.films, np.array([line[[0, -1]] for line in mesh.lines])
        metal = Sheet(scene.with_sheets_removed(films), mesh, sheet.axis, position, held_by=scene)
        self.metal, self._rim_weights = metal, list(map(_excess, sheet.weights(), metal.weights()))
        self._pulled_back = sheet.coverage()
        self._metal = sheet.fractions(shapely.union(metal.region, sheet.solid))
        self._film, self._admittance = np.zeros(self._metal.shape), np.zeros(self._metal.shape, complex)
        flat = {body.label for body in scene.shapes if body.flat == sheet.axis}
        for label in (label for label in films if label in flat):
            region = sheet_region(scene.with_sheets_removed(flat - {label}), sheet.axis, position, frame)
            share = sheet.fractions(shapely.difference(region, sheet.solid))
            share[share < 1e-11] = 0  # what the rounding of an area leaves
            self._film += share
            self._admittance += share * films[label].admittance
        self._areas = np.outer(*(np.diff(mesh.lines[n]) for n in sheet.plane))
        depth = float(mesh.size_at(sheet.axis, np.array(position)))
        aspect = sheet.aspects()
        inductance = depth * aspect**2 / (aspect + np.hypot(1, aspect))  # of a cell at the rim
        self._per_square = abs(self._admittance) / np.maximum(self._film, _TINY)
        self._reactance = self._k * inductance * self._per_square  # over the film's resistance

    def add_to(self, cells: Sequence[range], out: Sequence[np.ndarray], plain: Sequence[np.ndarray]) -> None:
        """Add to the (capacitance, reluctance) of the nodes of `cells`; the outer FILM_REACH are inexact."""
        sheet = self._sheet
        layer = sheet.node - cells[sheet.axis].start
        at = np.ix_(*(cells[n] for n in sheet.plane))
        bare = [np.moveaxis(plain[0][n], sheet.axis, 0)[layer].real for n in sheet.plane]
        rim = self._rim_weights[0][at]
        # Once the rim's capacitance outdoes the film, the face lies within the film and needs no weight.
        per_area = (bare[0][:-1, :-1] + bare[0][:-1, 1:]) / (2 * self._areas[at])
        finite = np.where(np.isinf(rim), 0, rim)
        film = self._per_square[at] ** 2

        def outlasting(weight: np.ndarray | float) -> np.ndarray:
            return film / (film + (self._k * per_area * weight) ** 2 + _TINY)

        least = _LEAST_SCREENING * outlasting(_FAINT_FILM)
        share = (finite > 0) * outlasting(finite) * (least + self._reactance[at]) / (1 + self._reactance[at])
        weights = [np.zeros(own.shape) for own in self._rim_weights]
        weights[0][at] = finite * share
        faces = (self._admittance * self._areas, self._film, self._metal, self._pulled_back)
        for turn, component in enumerate(sheet.plane):
            order = (1, 0) if turn else (0, 1)
            along, beside = (cells[sheet.plane[n]] for n in order)
            on_edges = slice(along.start, along.stop), slice(beside.start, beside.stop + 1)
            gain = self._rim_weights[1 + turn].transpose(order)[on_edges]
            # An edge is screened as much as either face, so that the faces shorten no time step.
            most, whole = (_beside(values.transpose(order)) for values in (share, finite * share))
            screened = np.where(
                np.isinf(gain), whole.mean(axis=0), np.where(np.isinf(gain), 0, gain) * most.max(axis=0)
            )
            weights[1 + turn].transpose(order)[on_edges] = screened
            admittance, *covers = (values[at].transpose(order) for values in faces)
            gained = _edge_capacitance(
                self._k, bare[turn].transpose(order)[:-1], admittance, covers, gain, screened
            )
            target = np.moveaxis(out[0][component], sheet.axis, 0)[layer].transpose(order)[:-1]
            target += np.where(np.isinf(target.real), 0, gained)
        self.metal.add_to(cells, out, plain)
        add_weights(sheet, weights, cells, out, plain)


def _beside(values: np.ndarray) -> np.ndarray:
    """[below or above, edge] of the faces. At the end of the mesh, the second is the first one's image."""
    padded = np.pad(values, ((0, 0), (1, 1)), "edge")
    return np.array([padded[:, :-1], padded[:, 1:]])


def _edge_capacitance(
    k: float,
    bare: np.ndarray,
    admittance: np.ndarray,
    covers: Sequence[np.ndarray],
    gain: np.ndarray,
    screened: np.ndarray,
) -> np.ndarray:
    """What the films add to the volume-weighted ε − jσ/k of the edges along the arrays' first axis.

    `bare` is that of the edges without them. The next two are of the faces: admittance times area, and the
    fractions of film, of metal and of both once pulled back. The last are the edges' weights for a rim and
    for its screening.
    """
    film, metal, pulled_back = covers
    halves = np.pad(admittance / (2j * k), ((0, 0), (1, 1)))
    offered, covered, inside = halves[:, :-1] + halves[:, 1:], _beside(film + metal), _beside(pulled_back)
    # Metal on a part of an edge's length leaves the whole voltage to the film on the rest.
    trust = inside**4 + _TINY
    free = 1 - (trust * _beside(metal) / np.maximum(covered, _TINY)).sum(axis=0) / trust.sum(axis=0)
    shortening = 1 / np.maximum(free, 1e-6) ** 2
    is_inner = np.isinf(gain)
    capacitance = np.where(is_inner, 0, gain) * bare
    length = np.minimum(inside.max(axis=0) / np.maximum(covered.max(axis=0), _TINY), 1)
    series = capacitance + offered * length * shortening
    carried = np.where(is_inner, 1, length * capacitance / np.where(series == 0, 1, series))
    # Current is handed on only across a rim that runs along it: towards the better covered face.
    level = inside + 1e-3 * covered
    derivative = (level[1] - level[0]) / np.maximum(level.max(axis=0), _TINY)
    total = offered.copy()
    for _ in range(_HANDOVERS):
        spare = offered * (1 - carried.real)
        offered = np.zeros_like(spare)
        offered[:, 1:] += (spare * np.maximum(derivative, 0))[:, :-1]
        offered[:, :-1] += (spare * np.maximum(-derivative, 0))[:, 1:]
        total += offered
    unscreened = 1 - screened / np.maximum(gain, _TINY)
    whole = total * length * shortening
    in_series = capacitance * whole / np.where(capacitance + whole == 0, 1, capacitance + whole)
    # No charge gathers at a rim that runs along the current, so an edge there keeps only the conductance.
    lengthwise = np.pad(inside.mean(axis=0), ((1, 1), (0, 0)), "edge")
    by_along, by_across = ((lengthwise[2:] - lengthwise[:-2]) / 2) ** 2 + 1e-9, (inside[1] - inside[0]) ** 2
    in_series -= in_series.real * (by_across / (by_along + by_across)) ** 4
    return np.where(is_inner, total * shortening, unscreened * in_series)


def _excess(weights: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By how much the weights exceed the others; infinite wherever they are themselves."""
    return np.where(
        np.isinf(weights), np.inf, np.maximum(weights - np.where(np.isinf(weights), 0, others), 0)
    )
