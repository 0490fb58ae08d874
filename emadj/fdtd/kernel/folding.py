"""Half or a quarter of a lattice, for a field that is its own mirror image or the opposite of that.

Such a field sees a magnetic or an electric wall in the mirror plane, so only the part below the plane takes
steps. The plane may lie on nodes or in the middle of cells. The entries in it either vanish, or keep half of
their volume. The result is that of the whole lattice, to rounding.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.capacitors import sparse_rows
from emadj.fdtd.kernel.coefficients import packed_coefficients
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Axis, Lattice, aligned
from emadj.fdtd.kernel.runs import Currents


class Fold(NamedTuple):
    """The field is `sign` times its image along an axis of the mesh: 1 for a magnetic wall."""

    axis: int
    sign: int


def folded_entries(whole: Lattice, folds: Sequence[Fold], entries: Entries) -> tuple[Entries, np.ndarray]:
    """For each entry, one in the part that is kept, and the factor between their fields; 0 if it vanishes."""
    nodes, factors = entries.nodes.copy(), np.ones(entries.size, np.int8)
    for axis, sign in folds:
        mid_cell = IS_MID_CELL[entries.components, axis]
        beyond = 2 * nodes[:, axis] + mid_cell - whole.axes[axis].cells  # in half cells
        is_odd = mid_cell == (sign > 0)
        nodes[:, axis] -= np.maximum(beyond, 0)
        factors *= np.where(is_odd, -np.sign(beyond), 1).astype(np.int8)
    return Entries(entries.components, nodes), factors


class FoldedLattice:
    """The `lattice` that is kept of a whole one, and its `update_coefficients` for the time step `dt`."""

    def __init__(
        self, whole: Lattice, coefficients: arrays.UpdateCoefficients, dt: float, folds: Sequence[Fold]
    ) -> None:
        self._whole, self._folds = whole, folds
        self.lattice = whole.with_axes(
            {fold.axis: _halved(whole.axes[fold.axis], fold.sign) for fold in folds}
        )
        index, table = self._rows(coefficients)
        filters, capacitors = (
            self._filters(coefficients.ade_filters),
            self._capacitors(coefficients.capacitors),
        )
        self.update_coefficients = packed_coefficients(self.lattice, index, table, dt, filters, capacitors)

    def currents(self, currents: Currents) -> Currents:
        """Those in the part that is kept. One in a mirror plane has half of its moment there."""
        entries = Entries(currents.components, currents.nodes)
        kept = self._holds(entries)
        shares = self.lattice.volumes(*entries.part(kept)) / self._whole.volumes(*entries.part(kept))
        return Currents(*entries.part(kept), shares * currents.amplitudes[kept], currents.columns[kept])

    def images(self, entries: Entries) -> tuple[Entries, np.ndarray]:
        """Where to sample in place of these entries, and the factors to the whole lattice's samples."""
        images, factors = folded_entries(self._whole, self._folds, entries)
        images.nodes[factors == 0] = 0
        return images, factors * (entries.signs(self._whole) * entries.signs(self.lattice))

    def _holds(self, entries: Entries) -> np.ndarray:
        images, factors = folded_entries(self._whole, self._folds, entries)
        return (factors != 0) & (images.nodes == entries.nodes).all(axis=1)

    def _rows(self, coefficients: arrays.UpdateCoefficients) -> tuple[np.ndarray, np.ndarray]:
        """The distinct row at each [i, j], and the table of those rows."""
        whole, lattice, numbers = self._whole, self.lattice, dict[bytes, int]()
        index, table = np.zeros(lattice.counts[:2], np.int64), coefficients.coefficients
        components = np.array([*lattice.order, *(3 + n for n in lattice.order)])[:, None]
        exists = [lattice.axes[n].origin[1 * IS_MID_CELL[components[:, 0], n]] >= 0 for n in lattice.order]
        nodes = np.zeros((*lattice.counts[1:], 3), int)
        nodes[..., lattice.order[1]], nodes[..., lattice.order[2]] = np.indices(lattice.counts[1:])
        plane = np.zeros((lattice.counts[1], 2, 6, lattice.row_size), lattice.dtype)
        kinds = 1 + coefficients.has_loss()
        for i in range(len(index)):
            nodes[..., lattice.order[0]] = i
            *row, vector, part, lane = whole.kernel_index(components, nodes.reshape(-1, 3))
            starts = (coefficients.rows[*row] * whole.vectors + vector) * 12 * whole.lanes + lane
            for kind in range(kinds):
                values = table.take(starts + (part + 6 * kind) * whole.lanes).reshape(6, *lattice.counts[1:])
                values *= exists[0][:, i, None, None] & exists[1][:, :, None] & exists[2][:, None]
                plane[:, kind, :, : lattice.counts[2]] = values.swapaxes(0, 1)
            index[i] = [numbers.setdefault(own.tobytes(), len(numbers)) for own in plane]
        rows = np.frombuffer(b"".join(numbers), lattice.dtype).reshape(-1, 12, lattice.row_size)
        return index, lattice.by_vectors(rows)

    def _filters(self, filters: arrays.AdeFilters) -> arrays.AdeFilters:
        whole, lattice = self._whole, self.lattice
        if not len(filters.blocks):
            return filters
        weights = filters.weights[filters.blocks[:, 1] // whole.lanes]
        block, lane = np.nonzero(weights)
        entries = Entries(*whole.entries_at(filters.blocks[block, 0] + lane))
        kept = self._holds(entries)
        block, values, entries = block[kept], weights[block, lane][kept], entries.part(kept)
        vectors, lane = np.divmod(entries.offsets(lattice), lattice.lanes)
        # H comes first, and the filters of one vector follow each other.
        shape = 2, np.prod(lattice.field_shape), len(filters.filters)
        keys = np.ravel_multi_index((~entries.is_magnetic, vectors, filters.blocks[block, 2]), shape)
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        weights = aligned((len(first), lattice.lanes), lattice.dtype)
        np.add.at(weights, (number, lane), values)
        entries, laws = entries.part(first), filters.blocks[block[first], 2:4]
        ends = np.cumsum([0, *(2 * laws[:, 1] + ~entries.is_magnetic)]) * lattice.lanes
        places = np.column_stack([vectors[first], np.arange(len(first))]) * lattice.lanes
        count = lattice.counts[0] * lattice.counts[1]
        rows = self._row_numbers(entries.nodes) + count * ~entries.is_magnetic
        starts = np.searchsorted(rows, np.add.outer([0, count], np.arange(count + 1)))
        blocks = np.column_stack([places, laws, ends[:-1]])
        return arrays.AdeFilters(starts, blocks, weights, filters.filters, int(ends[-1]))

    def _capacitors(self, capacitors: arrays.Capacitors) -> arrays.Capacitors:
        """Those that drive a face which is kept. What they read beyond a plane, they take from its image."""
        whole, lattice, (charging, driving) = self._whole, self.lattice, capacitors
        if not len(charging.targets):
            return capacitors
        faces = Entries(*whole.entries_at(driving.targets))
        kept = np.flatnonzero(self._holds(faces))
        taps, order = lattice.taps(*faces.part(kept))
        back = _matrix(driving, len(charging.targets))[kept[order]] * (whole.handedness * lattice.handedness)
        numbers = np.unique(back.indices)
        forth = _matrix(charging, int(np.prod(whole.field_shape)))[numbers]
        sources, factors = self.images(Entries(*whole.entries_at(forth.indices)))
        lines = np.repeat(np.arange(len(numbers)), np.diff(forth.indptr))
        # Each belongs to the last row that holds a face of it.
        last = np.zeros((len(numbers), 3), int)
        np.maximum.at(last, lines, sources.nodes)
        rows = self._row_numbers(last)
        rank = np.argsort(rows, kind="stable")
        parts = forth.data * factors, sources.offsets(lattice), forth.indptr
        forth = sparse.csr_array(parts, (len(numbers), int(np.prod(lattice.field_shape))))[rank]
        starts = np.searchsorted(rows[rank], np.arange(len(taps.starts)))
        return arrays.Capacitors(
            sparse_rows(starts, np.arange(len(numbers)), forth, lattice.dtype),
            sparse_rows(taps.starts, taps.offsets, back[:, numbers[rank]], lattice.dtype),
        )

    def _row_numbers(self, nodes: np.ndarray) -> np.ndarray:
        return nodes[:, self.lattice.order[0]] * self.lattice.counts[1] + nodes[:, self.lattice.order[1]]


def _halved(axis: Axis, sign: int) -> Axis:
    """Up to its middle. As at any wall, a last node that vanishes is left out, and such a cell is empty."""
    count = (axis.cells + 1 + (sign > 0)) // 2
    lengths, origin = axis.lengths[:, :count].copy(), axis.origin[:, :count].copy()
    if axis.cells % 2 == (sign < 0):
        lengths[axis.cells % 2, -1] /= 2
    if sign > 0:
        origin[1, -1] = -1
    return Axis(axis.offset, lengths, axis.sigma[:, :count], axis.alpha[:, :count], origin)


def _matrix(rows: arrays.SparseRows, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows.weights, rows.sources, rows.ends), (len(rows.targets), columns))
