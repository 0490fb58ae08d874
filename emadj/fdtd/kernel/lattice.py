"""The Yee lattice: a mesh with its CPMLs and walls, and where each of its entries lies in memory.

`Axis` describes the cells along x, y or z. `Lattice` chooses which of these the kernel calls i, j and k
(`arrays.py`), and translates between the two.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.cpml import Cpml, recursion
from emadj.fdtd.kernel.simd import VECTOR_BYTES, WIDE_BYTES
from emadj.grid.mesh import Mesh

# [component, axis]: whether that field lies in the middle of cells along the axis, not on nodes.
IS_MID_CELL = np.concatenate([np.eye(3, dtype=bool), ~np.eye(3, dtype=bool)])
_CACHE_LINE = 64  # bytes


@dataclass(frozen=True)
class Axis:
    """The cells along one axis. Arrays are [on nodes or mid-cell, n].

    A last node on a metal wall holds no field and is left out.
    """

    offset: int  # where the mesh's first node lies
    lengths: np.ndarray  # of the dual cells, and of the cells
    sigma: np.ndarray  # of the CPML, as is alpha; zero in the mesh
    alpha: np.ndarray
    origin: np.ndarray  # the mesh's node whose coefficients apply; −1 for none

    @property
    def count(self) -> int:
        """The number of nodes."""
        return self.lengths.shape[1]

    @property
    def cells(self) -> int:
        """The number of cells. A magnetic wall adds a node with no cell behind it."""
        return self.count - int(self.origin[1, -1] < 0)

    @property
    def absorbing(self) -> np.ndarray:
        """[n]: whether the node, or the cell after it, lies in a CPML."""
        return self.sigma.sum(axis=0) > 0

    def stretch(self, mid_cell: np.ndarray, n: np.ndarray, phase: np.ndarray, dt: float) -> np.ndarray:
        """[entry, frequency]: the CPML's factor s as the time steps have it, for `phase` = ω·dt."""
        decay, uptake = recursion(self.sigma[mid_cell, n], self.alpha[mid_cell, n], dt)
        return 1 / (1 + uptake[:, None] / (1 - decay[:, None] * np.exp(-1j * phase)))


def _make_axis(mesh: Mesh, axis: int, walls: tuple[str, ...], ends: tuple[Cpml | None, ...]) -> Axis:
    """An axis of the mesh, extended by the CPMLs at its two `ends`."""
    if axis in mesh.invariant:
        nothing = np.zeros((2, 1), int)
        return Axis(0, np.array([mesh.dual(axis), mesh.primal(axis)]), 0.0 * nothing, 0.0 * nothing, nothing)
    # Nodes and middles in turn, from the first node to the last.
    cells = mesh.shape[axis] - 1
    lengths = np.column_stack([mesh.dual(axis), mesh.primal(axis)]).ravel()[:-1]
    rows = np.array([lengths, 0 * lengths, 0 * lengths, np.arange(2 * cells + 1) // 2])
    for side, cpml in enumerate(ends):
        if cpml is not None:
            rows = rows[:, :: 2 * side - 1]
            rows[0, -1] *= 2  # the node now has cells on both sides
            origin = np.resize(rows[3, -2:], 2 * cpml.cells)
            origin[-1] = -1  # the metal wall behind it
            added = [cpml.lengths, cpml.sigma, np.full(len(origin), cpml.alpha), origin]
            rows = np.concatenate([rows, added], axis=1)[:, :: 2 * side - 1]
    rows = np.column_stack([rows, [1, 0, 0, -1]]) if walls[1] == "pmc" else rows[:, :-1]
    lengths, sigma, alpha, origin = rows.reshape(4, -1, 2).transpose(0, 2, 1)
    return Axis(ends[0].cells if ends[0] else 0, lengths, sigma, alpha, origin.astype(int))


class Lattice:
    """A mesh with its CPMLs, which are given by (axis, side).

    Components count Ex, Ey, Ez, Hx, Hy, Hz. Nodes are [entry, (x, y, z)], and count from the far end of the
    low CPMLs.
    """

    def __init__(
        self,
        mesh: Mesh,
        walls: tuple[tuple[str, ...], ...],
        cpmls: Mapping[tuple[int, int], Cpml],
        dtype: type,
        may_widen: bool = False,
    ) -> None:
        """With `may_widen`, a lattice in 3-D is laid out for the vectors of AVX-512."""
        self.mesh, self.dtype = mesh, np.dtype(dtype)
        self.is_wide = may_widen and not mesh.invariant
        self.lanes = (WIDE_BYTES if self.is_wide else VECTOR_BYTES) // self.dtype.itemsize
        self.axes = [_make_axis(mesh, n, walls[n], (cpmls.get((n, 0)), cpmls.get((n, 1)))) for n in range(3)]
        self.is_cut_short = False  # whether it is a subdomain that ends before the last plane
        self.mode = arrays.FULL
        if mesh.invariant:
            self.mode = arrays.E_ALONG_J if walls[mesh.invariant[0]][0] == "pec" else arrays.H_ALONG_J
        self._choose_order()

    def with_axes(self, axes: Mapping[int, Axis]) -> Lattice:
        """The lattice with other cells along some axes, laid out to suit those."""
        other = copy.copy(self)
        other.axes = [axes.get(n, axis) for n, axis in enumerate(self.axes)]
        other._choose_order()
        return other

    def _choose_order(self) -> None:
        orders = [own for own in itertools.permutations(range(3)) if self.mesh.invariant in ((), own[1:2])]
        self.order = min(orders, key=self._cost)  # the axes that the kernel calls i, j and k
        # An odd order mirrors space, which reverses H.
        self.handedness = 1 if (self.order[1] - self.order[0]) % 3 == 1 else -1
        self._lay_out()

    def subdomain(self, planes: range) -> Lattice:
        """These planes along `split_axis`, as a lattice by themselves."""
        part, whole, kept = copy.copy(self), self.axes[self.order[0]], np.s_[:, planes.start : planes.stop]
        cut = Axis(
            whole.offset - planes.start,
            whole.lengths[kept],
            whole.sigma[kept],
            whole.alpha[kept],
            whole.origin[kept],
        )
        part.axes = [cut if axis is whole else axis for axis in self.axes]
        part.is_cut_short = planes.stop < whole.count
        part._lay_out()
        return part

    def _lay_out(self) -> None:
        self.counts = [self.axes[n].count for n in self.order]
        self.row_size = self._padded(self.counts[2])
        self.vectors = self.row_size // self.lanes
        border = 2 * (self.mode == arrays.FULL)
        self.field_shape = (self.counts[0] + 2, self.counts[1] + border, self.vectors, 6, self.lanes)
        self.slots = [_slots(self.axes[n].absorbing) for n in self.order[:2]]
        self.slots.append(_slots(self._absorbing_vectors(self.order[2])))

    @property
    def cells(self) -> int:
        """The number of cells, with those of the CPMLs."""
        return math.prod(self.counts)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes that hold a field along x, y and z, with the CPMLs."""
        return tuple(axis.count for axis in self.axes)

    @property
    def split_axis(self) -> int:
        """The mesh's axis across which the lattice can be cut into subdomains."""
        return self.order[0]

    def state_shapes(self) -> list[tuple[int, ...]]:
        """The shapes of the fields and of the CPMLs' three arrays of ψ, as in `FieldState`."""
        (count_i, count_j, _), (slots_i, slots_j, slots_k) = (
            self.counts,
            (int(s.max()) + 1 for s in self.slots),
        )
        return [
            self.field_shape,
            (slots_i, count_j, self.vectors, 4, self.lanes),
            (count_i, slots_j, self.vectors, 4, self.lanes),
            (count_i, count_j, slots_k, 4, self.lanes),
        ]

    def state_bytes(self) -> int:
        """The memory of one run's fields and ψ."""
        return sum(map(math.prod, self.state_shapes())) * self.dtype.itemsize

    def metrics(self, dt: float) -> list[np.ndarray]:
        """`metric_i`, `metric_j` and `metric_k` of the update coefficients."""
        metrics = []
        for n, size in zip(self.order, (*self.counts[:2], self.row_size), strict=True):
            axis, metric = self.axes[n], np.zeros((2, 3, size))
            for half, mid_cell in ((arrays.FOR_H, 1), (arrays.FOR_E, 0)):
                decay, uptake = recursion(axis.sigma[mid_cell], axis.alpha[mid_cell], dt)
                lengths = axis.lengths[mid_cell]
                metric[half, :, : axis.count] = 1 / lengths, decay, uptake / lengths
            metrics.append(metric.reshape(6, size))
        return [*(np.ascontiguousarray(m.T, self.dtype) for m in metrics[:2]), self.by_vectors(metrics[2])]

    def by_vectors(self, rows: np.ndarray) -> np.ndarray:
        """From [..., quantity, k] to the kernel's [..., vector, quantity, lane]."""
        split = rows.reshape(*rows.shape[:-1], self.vectors, self.lanes).swapaxes(-3, -2)
        packed = aligned_empty(split.shape, self.dtype)
        packed[...] = split
        return packed

    def by_rows(self, packed: np.ndarray) -> np.ndarray:
        """The reverse of `by_vectors`."""
        split = packed.swapaxes(-3, -2)
        return split.reshape(*split.shape[:-2], self.row_size)

    def from_mesh(self, nodes: np.ndarray) -> np.ndarray:
        """The lattice's nodes [..., 3] for the mesh's."""
        return nodes + [axis.offset for axis in self.axes]

    def copies(self, components: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every place that takes its coefficient from one of these mesh entries: (which one, its node).

        An entry at the mesh's end has copies all through the CPML behind it.
        """
        which, places = np.arange(len(nodes)), nodes.copy()
        for n, axis in enumerate(self.axes):
            keys = (2 * axis.origin + [[0], [1]]).ravel()
            order = np.argsort(keys, kind="stable")
            wanted = 2 * places[:, n] + IS_MID_CELL[components[which], n]
            first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
            repeated = np.repeat(np.arange(len(which)), last - first)
            within = np.arange(len(repeated)) - np.repeat(
                np.cumsum(last - first) - (last - first), last - first
            )
            which, places = which[repeated], places[repeated]
            places[:, n] = order[first[repeated] + within] % axis.count
        return which, places

    def volumes(self, components: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """[entry]: the volume that each stands for, without the CPML's complex stretch."""
        mid_cell = IS_MID_CELL[components].astype(int)
        return np.prod(
            [axis.lengths[mid_cell[:, n], nodes[:, n]] for n, axis in enumerate(self.axes)], axis=0
        )

    def absorbs(self, components: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """[entry]: whether it lies in a CPML."""
        mid_cell = IS_MID_CELL[components].astype(int)
        return np.any(
            [axis.sigma[mid_cell[:, n], nodes[:, n]] > 0 for n, axis in enumerate(self.axes)], axis=0
        )

    def signs(self, components: np.ndarray | int) -> np.ndarray:
        """The factors ±1 that take samples of these components to the fields."""
        return np.where(components >= 3, self.handedness, 1)

    def sampling_order(self, components: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The indices that sort entries as probes are sorted, which is plane by plane along `split_axis`."""
        return self.taps(components, nodes)[1]

    def kernel_index(self, components: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        """(i, j, vector, component, lane) as the kernel counts them."""
        i, j, k = nodes[:, list(self.order)].T
        component = np.argsort(self.order)[components % 3] + components // 3 * 3
        return i, j, k // self.lanes, component, k % self.lanes

    def offsets(self, components: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The entries' places in the fields."""
        i, j, *within = self.kernel_index(components, nodes)
        return np.ravel_multi_index((i + 1, j + (self.mode == arrays.FULL), *within), self.field_shape)

    def taps(self, components: np.ndarray, nodes: np.ndarray) -> tuple[arrays.Taps, np.ndarray]:
        """The entries grouped by row, and the order in which they then stand."""
        offsets = self.offsets(components, nodes)
        order = np.argsort(offsets, kind="stable")
        return self.taps_at(offsets[order]), order

    def taps_at(self, offsets: np.ndarray) -> arrays.Taps:
        """Those of rising offsets."""
        i, j = np.divmod(np.arange(self.counts[0] * self.counts[1] + 1), self.counts[1])
        rows = (i + 1) * self.field_shape[1] + j + (self.mode == arrays.FULL)
        return arrays.Taps(np.searchsorted(offsets, rows * math.prod(self.field_shape[2:])), offsets)

    def entries_at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The components and nodes at these offsets into the fields."""
        i, j, vector, part, lane = np.unravel_index(offsets, self.field_shape)
        k = vector * self.lanes + lane
        nodes = np.column_stack([i - 1, j - (self.mode == arrays.FULL), k])
        return np.array(self.order)[part % 3] + part // 3 * 3, nodes[:, np.argsort(self.order)]

    def _padded(self, count: int) -> int:
        return -(-count // self.lanes) * self.lanes

    def _absorbing_vectors(self, axis: int) -> np.ndarray:
        absorbing = self.axes[axis].absorbing
        return np.logical_or.reduceat(absorbing, np.arange(0, len(absorbing), self.lanes))

    def _cost(self, order: tuple[int, ...]) -> tuple[float, int]:
        """In vector updates a step; starting a row costs about two. Then the smaller plane stays in cache."""
        i, j, k = (self.axes[n] for n in order)
        vectors = self._absorbing_vectors(order[2])
        absorbing = vectors.sum() + len(vectors) * sum(axis.absorbing.mean() for axis in (i, j))
        return round(i.count * j.count * (2 + len(vectors) + 0.6 * absorbing)), j.count * k.count


def _slots(is_absorbing: np.ndarray) -> np.ndarray:
    """The running number of each absorbing layer, and −1 for the others."""
    return np.where(is_absorbing, np.cumsum(is_absorbing) - 1, -1)


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line, for the caller to fill."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line. They are written, since a page that is first read faults twice."""
    zeros = aligned_empty(shape, dtype)
    zeros.fill(0)
    return zeros
