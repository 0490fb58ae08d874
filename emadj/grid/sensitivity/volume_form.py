"""The volume form of a shape derivative: a motion of space, seen as a change of its materials.

If a smooth velocity V carries the shapes along, the result is the old structure with ε(I − T) and μ(I − T),

    T = ∇V + ∇Vᵀ − (∇·V) I

(the first order of transformation optics). Where V is rigid T is zero, so the derivative never rests on the
singular field at an edge, and converges as the response does.

Each entry keeps the ε or μ that the scheme gives it, and shares its energy among its cells. The diagonal of T
scales those shares. Its other terms pair the means of two components over each cell.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.coefficients.dispersion import Dispersive
from emadj.grid.cutcell.cell_media import cell_media
from emadj.grid.sensitivity.cut_changes import stacked
from emadj.grid.sensitivity.jacobian import (
    BY_EPSILON,
    BY_INDUCTION,
    BY_MAGNETIC_LOSS,
    BY_MU,
    BY_SIGMA,
    Carried,
    CrossTerms,
    DiagonalTerms,
)
from emadj.grid.sensitivity.mesh_motion import MeshMotion
from emadj.grid.sensitivity.sides import Sides
from emadj.grid.staggering import is_mid_cell
from emadj.grid.subcell.sheets import Sheet
from emadj.support.memory import compact

_NEGLIGIBLE = (
    1e-4  # of the largest strain; what is dropped below it adds up to less than 1e-4 of a derivative
)
_AT_RIM = 10  # times the density of rims, which is about 1 in a cell that one runs through


class VolumeForm:
    """The terms of one parameter. Within the motion's share they stand for the grid lines' motion too."""

    def __init__(self, assembly: Assembly, sides: Sides, motion: MeshMotion) -> None:
        self._assembly, self._motion, mesh, window = assembly, motion, assembly.actual, motion.window
        self._varying = [axis for axis in range(3) if axis not in mesh.invariant]
        spans = [slice(span.start, span.stop + (n in mesh.invariant)) for n, span in enumerate(window)]
        lines = [line[span] for line, span in zip(mesh.lines, spans, strict=True)]
        self._media = cell_media(assembly.scene, lines)
        self._shares = self._cell_means(motion.share, self._varying)
        self._gradient = np.zeros((3, 3, *self._shares.shape))  # [a, b]: ∂Va/∂xb in each cell
        for axis in self._varying:
            sizes = np.diff(lines[axis]).reshape(-1, *[1] * (2 - axis))
            others = [n for n in self._varying if n != axis]
            self._gradient[:, axis] = (
                self._cell_means(np.diff(motion.velocity, axis=axis - 3), others) / sizes
            )
            shifts = (sides.ahead.actual.lines[axis] - sides.behind.actual.lines[axis])[
                spans[axis]
            ] / sides.span
            self._gradient[axis, axis] += self._shares * np.diff(shifts).reshape(sizes.shape) / sizes
        self._gradient *= abs(self._gradient) > _NEGLIGIBLE * abs(self._gradient).max()
        self._strain = self._gradient + self._gradient.swapaxes(0, 1)  # T
        self._strain[range(3), range(3)] -= np.trace(self._gradient)
        for sheet in () if assembly.scene.metals.films else assembly.sheets:
            self._level_at_rims(sheet)
        sample = assembly.sample(window)
        self._values = stacked(sample)
        self._laws = Dispersive(assembly).weights(window, sample)
        strides = np.cumprod([1, *mesh.shape[::-1]])[::-1]
        self._entries = compact(
            functools.reduce(np.add, map(np.multiply, np.ix_(range(6), *window), strides))
        )
        volume = self._media.volume
        self._weights = [*(volume * abs(self._media.epsilon)), *[volume / self._media.mu] * 3]  # of each cell
        self._totals = np.maximum([self._to_entries(self._weights[c], c) for c in range(6)], 1e-300)
        self._bulk, self._films = self._bulk_and_films()

    def _level_at_rims(self, sheet: Sheet) -> None:
        """Within a cell of a slanted sheet edge, strain the plane alike in all directions.

        The field there is normal to the edge, so only the strain along that normal counts. The means that a
        shear needs would miss a part of the singular field.
        """
        window, (a, b), shape = self._motion.window, sheet.plane, self._shares.shape
        at = tuple(slice(window[n].start, window[n].start + shape[n]) for n in sheet.plane)
        rims, line = sheet.rims, self._assembly.actual.lines[sheet.axis]
        at_rim, (along_u, along_v) = (
            (np.minimum(_AT_RIM * rims.density, 1) * (1 - rims.alignment))[at],
            rims.squares[:, *at],
        )
        for cell, strain in enumerate(np.moveaxis(self._strain, 2 + sheet.axis, 0), window[sheet.axis].start):
            height = abs(line[cell : cell + 2] - line[sheet.node]).min()
            share = at_rim * np.maximum(1 - height / rims.size[at], 0)
            normal = along_u * strain[a, a] + along_v * strain[b, b] + 2 * rims.product[at] * strain[a, b]
            for pair in itertools.product((a, b), repeat=2):
                strain[pair] += share * (normal * (pair[0] == pair[1]) - strain[pair])

    def _bulk_and_films(self) -> tuple[np.ndarray, np.ndarray]:
        """Each entry's |ε| or μ without the films, and the -Im ε that films add to the edges in them."""
        elastance, window = self._values[:3], self._motion.window
        epsilon = np.divide(1, elastance, out=np.zeros_like(elastance), where=elastance != 0)
        films = np.zeros(epsilon.shape)
        for sheet in (sheet for sheet in self._assembly.sheets if sheet.node in window[sheet.axis]):
            at: Any = (*[slice(None)] * sheet.axis, sheet.node - window[sheet.axis].start)
            for c in sheet.plane:
                around = self._to_entries(self._media.volume * self._media.epsilon[c], c)[at]
                tangent = -around.imag / np.maximum(around.real, 1e-300)
                films[c][at] = np.maximum(-epsilon[c][at].imag - tangent * abs(epsilon[c][at].real), 0)
        return abs(
            np.concatenate([epsilon + 1j * films if films.any() else epsilon, self._values[3:]])
        ), films

    def share(self) -> Carried:
        """The part of the derivative that the volume form gives."""
        counts = np.array([self._to_entries(np.ones_like(self._shares), c) for c in range(6)])
        means = np.array([self._to_entries(self._shares, c) for c in range(6)]) / np.maximum(counts, 1)
        return Carried(self._assembly.mesh.shape, self._motion.window, means)

    def diagonal(self, row: int) -> DiagonalTerms:
        """Each entry grows by its cells' mean of ∇·V − 2 ∂Va/∂xa."""
        growth = -np.einsum("aa...->a...", self._strain)
        rates = (
            np.array([self._to_entries(self._weights[c] * growth[c % 3], c) for c in range(6)]) / self._totals
        )
        kept = np.flatnonzero((rates != 0) & (self._values != 0))
        values, own = self._values.take(kept), rates.take(kept)
        derivatives = np.where(kept < rates.size // 2, -own, own) * values  # edges hold 1/ε
        by_law = own * self._laws.reshape(len(self._laws), -1).take(kept, axis=1)
        return DiagonalTerms(row, self._entries.take(kept).astype(int), derivatives, values, by_law)

    def cross(self, row: int, count: int) -> Iterator[CrossTerms]:
        """The shear of the bulk, films and metal's skin, and the capacitors of curved dielectrics."""
        epsilon, centre = self._media.epsilon.mean(axis=0), self._assembly.scene.centre_k
        for (a, b), first in itertools.product(itertools.combinations(self._varying, 2), (0, 3)):
            shear = -self._strain[a, b]
            cells = np.nonzero((shear != 0) & (self._media.volume > 0))
            left, right = (self._cell_fields(c, cells, self._bulk[c]) for c in (first + a, first + b))
            kept = np.flatnonzero(np.diff(left.indptr) * np.diff(right.indptr))
            weights, phase = shear[cells][kept], (epsilon / abs(epsilon))[cells][kept]
            kinds = {BY_EPSILON: weights * phase.real, BY_SIGMA: -centre * weights * phase.imag}
            yield CrossTerms.of_row(left[kept], right[kept], row, count, {BY_MU: weights} if first else kinds)
            for skin, layer, _ in (law for law in self._assembly.scene.laws() if first and law.is_magnetic):
                left, right = (self._cell_fields(c, cells, abs(self._laws[layer, c])) for c in (3 + a, 3 + b))
                kept = np.flatnonzero(np.diff(left.indptr) * np.diff(right.indptr))
                # A cross term has no filter, so the law is taken at the centre of the band.
                parts = {BY_MU: float(skin.at(centre).real), BY_MAGNETIC_LOSS: float(skin.loss(centre))}
                kinds = {kind: part * shear[cells][kept] for kind, part in parts.items()}
                yield CrossTerms.of_row(left[kept], right[kept], row, count, kinds)
            if not first and self._films[a].any() and self._films[b].any():
                left, right = (self._cell_fields(c, cells, self._films[c]) for c in (a, b))
                kept = np.flatnonzero(np.diff(left.indptr) * np.diff(right.indptr))
                weights = 2 * centre * shear[cells][kept]  # a film has two of the four edges of each mean
                yield CrossTerms.of_row(left[kept], right[kept], row, count, {BY_SIGMA: weights})
        if interfaces := self._assembly.interfaces:
            kept = np.flatnonzero(rates := self.stretch())
            faces = interfaces.faces[kept]
            yield CrossTerms.of_row(faces, faces, row, count, {BY_INDUCTION: rates[kept] / 2})

    def stretch(self) -> np.ndarray:
        """How fast each capacitor's elastance grows: with its layer's thickness, and against its area."""
        interfaces, window, shape = self._assembly.interfaces, self._motion.window, self._assembly.mesh.shape
        assert interfaces
        places = np.array(np.unravel_index(interfaces.nodes, shape)).T - [span.start for span in window]
        kept = np.flatnonzero(((places >= 0) & (places < self._motion.share.shape)).all(axis=1))
        sums = [
            self._to_nodes(values, self._varying)[..., *places[kept].T]
            for values in (self._gradient * self._media.volume, self._media.volume)
        ]
        gradient, normals = sums[0] / np.maximum(sums[1], 1e-300), interfaces.normals[kept]
        rates = np.zeros(len(places))
        rates[kept] = 2 * np.einsum("na,abn,nb->n", normals, gradient, normals) - np.trace(gradient)
        return rates

    def _cell_fields(
        self, component: int, cells: tuple[np.ndarray, ...], material: np.ndarray
    ) -> sparse.csr_array:
        """[cell, flat entry]: the mean of a component, scaled so that its square is the cell's energy."""
        mesh, window = self._assembly.mesh, self._motion.window
        extents = [
            (mesh.primal(n) if is_mid_cell(component, n) else mesh.dual(n))[span.start : span.stop]
            for n, span in enumerate(window)
        ]
        energies = (
            material
            * np.einsum("i,j,k", *extents)
            / self._totals[component]
            * (self._totals[component] > 1e-300)
        )
        offsets = list(itertools.product(*(range(1 + (n in self._across(component))) for n in range(3))))
        at = np.add.outer(
            *(np.ravel_multi_index(own, energies.shape) for own in (cells, tuple(np.transpose(offsets))))
        )
        weights = np.sqrt(energies.take(at) * (self._weights[component][cells] / len(offsets))[:, None])
        parts = (
            weights.ravel(),
            self._entries[component].take(at).ravel(),
            compact(len(offsets) * np.arange(len(weights) + 1)),
        )
        matrix = sparse.csr_array(parts, (len(weights), 6 * int(np.prod(mesh.shape))))
        matrix.eliminate_zeros()
        return matrix

    def _across(self, component: int) -> list[int]:
        """The axes along which an entry lies between two cells."""
        return [axis for axis in self._varying if not is_mid_cell(component, axis)]

    def _to_entries(self, values: np.ndarray, component: int) -> np.ndarray:
        """The sums over the cells of each entry, in an array of nodes."""
        sums = self._to_nodes(values, self._across(component))
        return np.pad(
            sums,
            [(0, count - have) for count, have in zip(self._motion.share.shape, sums.shape, strict=True)],
        )

    @staticmethod
    def _to_nodes(values: np.ndarray, axes: list[int]) -> np.ndarray:
        for axis in axes:
            padded = np.moveaxis(values, axis - 3, 0)
            padded = np.pad(padded, [(1, 1)] + [(0, 0)] * (padded.ndim - 1))
            values = np.moveaxis(padded[1:] + padded[:-1], 0, axis - 3)
        return values

    @staticmethod
    def _cell_means(values: np.ndarray, axes: list[int]) -> np.ndarray:
        for axis in axes:
            turned = np.moveaxis(values, axis - 3, 0)
            values = np.moveaxis(turned[1:] + turned[:-1], 0, axis - 3) / 2
        return values
