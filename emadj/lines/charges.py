"""Laplace's equation in a cross-section, by the total charge on its panels, free and bound, in vacuum.

See Wei, Harrington, Mautz and Sarkar, "Multiconductor transmission lines in multilayered dielectric media".
The charge is even along each panel. On metal the potential is set at the panel's middle. On any other panel
the flux of D that leaves it is zero. That flux is integrated exactly, so Gauss's law holds on any mesh, and
a large permittivity costs no accuracy. The magnetic field is the same problem with 1/μ in place of ε.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from emadj.lines.outline import SectionEdges
from emadj.lines.panels import Panels

_ROWS = 32  # of a matrix at a time, so that the work stays in the cache
REACH = 0.12  # of a relative change of ε; a series of the second order then leaves 2e-4 of C at most


class Influence(NamedTuple):
    """What a unit charge on each panel (column) causes at each panel (row)."""

    potential: np.ndarray  # at its middle; only the rows of metal are filled
    flux: np.ndarray  # through it, to its left, without its own


def influence(ends: np.ndarray, is_metal: np.ndarray) -> Influence:
    """For the panels between the complex points `ends` [panel, 2]."""
    middles, halves = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2
    nodes, numbers = np.unique(ends, return_inverse=True)
    numbers = numbers.reshape(-1, 2)
    potential, flux = np.zeros((2, len(ends), len(ends)))
    stream, bearing = np.empty((2, len(nodes), len(ends)))
    potential[is_metal] = potentials(middles[is_metal], ends)
    with np.errstate(divide="ignore", invalid="ignore"):  # at a panel's own ends, where the limit is put in
        for rows in _batches(np.arange(len(nodes))):
            x, y, ratio, angle = _seen(nodes[rows], middles, halves)
            # The mean bearing of a node from the panel, less that from its middle. It has no branch cut.
            stream[rows] = ((x + 1) * angle + y * ratio) / 2 + np.arctan2(y, x * (x - 1) + y**2)
            bearing[rows] = np.arctan2(y, x)
    stream[numbers.T, np.arange(len(ends))] = 0
    for rows in _batches(np.arange(len(ends))):
        start, stop = numbers[rows].T
        swept = bearing[start] - bearing[stop]
        flux[rows] = (swept - 2 * np.pi * np.rint(swept / (2 * np.pi)) + stream[start] - stream[stop]) / (
            2 * np.pi
        )
    np.fill_diagonal(flux, 0)
    return Influence(potential, flux)


def potentials(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[point, panel]: the potential of a unit charge on each panel. No point may be the end of one."""
    middles, halves = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2
    potential = np.empty((len(points), len(ends)))
    for rows in _batches(np.arange(len(points))):
        x, y, ratio, angle = _seen(points[rows], middles, halves)
        mean = np.log(((x - 1) ** 2 + y**2) * abs(halves) ** 2) + (x + 1) * ratio - y * angle
        potential[rows] = (1 - mean / 2) / (2 * np.pi)
    return potential


def _batches(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _ROWS] for start in range(0, len(rows), _ROWS)]


def _seen(points: np.ndarray, middles: np.ndarray, halves: np.ndarray) -> tuple[np.ndarray, ...]:
    """[point, panel]: z = x + jy, in which the panel runs from −1 to 1, and log((z + 1)/(z − 1)) in parts."""
    z = (points[:, None] - middles) * (1 / halves)
    x, y = z.real.copy(), z.imag.copy()
    # log1p keeps its digits far from a small panel, and its argument keeps them close to either end.
    ratio = np.copysign(np.log1p(4 * abs(x) / ((abs(x) - 1) ** 2 + y**2)), x) / 2
    return x, y, ratio, np.arctan2(-2 * y, (x - 1) * (x + 1) + y**2)


class Charges:
    """The field of each signal conductor at 1 V, with all other metal at 0 V, for one set of materials."""

    _keeps_all = False

    def __init__(
        self,
        outline: SectionEdges,
        panels: Panels,
        matrices: Influence,
        driven: np.ndarray,
        epsilon: np.ndarray,
    ) -> None:
        """`driven` [panel, signal] marks the signals' panels. `epsilon` has a value for each row of media."""
        media, has_field = outline.media[panels.edges], outline.has_field[panels.edges]
        is_metal, beside = outline.is_metal[panels.edges], epsilon[media] * has_field
        # Between two media of one ε there is no charge, unless their ε is about to be changed.
        self.kept = np.flatnonzero(is_metal | (beside[:, 0] != beside[:, 1]) | self._keeps_all)
        self._media, self._has_field = media[self.kept], has_field[self.kept]
        self._is_metal, self._driven, self._epsilon = is_metal[self.kept], driven[self.kept], epsilon
        potential, self._flux = (
            matrix if len(self.kept) == len(matrix) else matrix[np.ix_(self.kept, self.kept)]
            for matrix in matrices
        )
        count, (left, right) = len(self.kept), beside[self.kept].T
        system = np.zeros((count + 1, count + 1), epsilon.dtype)
        system[:count, :count] = np.where(
            self._is_metal[:, None], potential, (left - right)[:, None] * self._flux
        )
        system[np.arange(count), np.arange(count)] += ~self._is_metal * (left + right) / 2
        # The charges add up to nothing, and the potential far away is one more unknown.
        system[count, :count], system[:count, count] = 1, self._is_metal
        self._factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
        self._unknowns, self._fluxes = self._solved(self._driven.astype(float))

    def potential(self, kernel: np.ndarray) -> np.ndarray:
        """[point, signal], from the `potentials` of all panels at these points."""
        return kernel[:, self.kept] @ self._unknowns[:-1] + self._unknowns[-1]

    def on_sides(self) -> np.ndarray:
        """[kept panel, side, signal]: the free charge on each side."""
        return self._fluxes * (self._epsilon[self._media] * self._has_field)[..., None]

    def capacitance(self) -> np.ndarray:
        """Maxwell's matrix [signal, signal], over ε₀."""
        return _symmetric(self._driven.T @ self.on_sides().sum(axis=1))

    def _solved(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns, and [panel, side, column] of the flux of E that leaves each side."""
        unknowns = linalg.lu_solve(self._factors, np.pad(sources, [(0, 1), (0, 0)]), check_finite=False)
        half, through = unknowns[:-1] / 2, self._flux @ unknowns[:-1]
        return unknowns, np.stack([half + through, half - through], axis=1)


class ChargeSeries(Charges):
    """The same, with the capacitance for materials nearby: those of other frequencies, with their loss."""

    _keeps_all = True

    def capacitances(self, epsilons: np.ndarray) -> np.ndarray:
        """[case, signal, signal] for `epsilons` [case, row], by Taylor's series to the second order."""
        changes = epsilons - self._epsilon
        rows = [row for row in np.unique(self._media[self._has_field]) if changes[:, row].any()]
        total = np.tile(self.capacitance().astype(complex), (len(epsilons), 1, 1))
        beside = (self._epsilon[self._media] * self._has_field)[..., None]
        terms: dict[tuple[int, ...], np.ndarray] = {(): self._fluxes}
        for path in (*itertools.product(rows), *itertools.product(rows, rows)):
            # More ε on a side adds free charge there, which the interfaces must not have.
            added = (terms[path[:-1]] * (self._media == path[-1])[..., None]).sum(axis=1)
            terms[path] = self._solved(-added * ~self._is_metal[:, None])[1]
            term = _symmetric(self._driven.T @ (added + (terms[path] * beside).sum(axis=1)))
            total += changes[:, list(path)].prod(axis=1)[:, None, None] * term
        return total


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
