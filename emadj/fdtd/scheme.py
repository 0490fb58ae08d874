"""A medium's coefficients packed for the kernel: each distinct row is stored once, and so stays in cache."""

import numpy as np

from emadj.fdtd import kernel
from emadj.fdtd.lattice import IS_MID_CELL, Lattice
from emadj.grid.jacobian import Jacobian
from emadj.grid.medium import Medium

_SLAB_CELLS = 250_000  # sampled at a time, to keep set-up's memory below the fields'
_COURANT = 0.99


class Rows:
    """`table[row]` holds 1/ε and 1/μ of the six components, and then their rates of loss."""

    def __init__(self, lattice: Lattice, medium: Medium, jacobian: Jacobian | None = None) -> None:
        self.lattice = lattice
        self.index = np.zeros(lattice.counts[:2], np.int64)
        self._numbers: dict[bytes, int] = {}
        highest = 0.0
        outer, shape = lattice.order[0], medium.mesh.shape
        depth = max(_SLAB_CELLS * shape[outer] // int(np.prod(shape)), 4)
        origin = lattice.axes[outer].origin
        for start in range(0, shape[outer], depth):
            window = medium.whole()
            # One more node before it, because the absorber beyond the last node repeats the last cell.
            window[outer] = range(max(start - 1, 0), min(start + depth, shape[outer]))
            sample = medium.sample(window)
            highest = max(highest, sample.highest)
            values = np.concatenate([sample.elastance, sample.permeability])
            if jacobian is not None:
                _open_metal(values, window, jacobian, shape)
            slab = self._arranged(values, medium.scene.centre)
            for i in np.flatnonzero(
                (origin.max(axis=0) >= start) & (origin.max(axis=0) < window[outer].stop)
            ):
                self._store(int(i), slab, origin[:, i] - window[outer].start, origin[:, i] >= 0)
        self.table = np.frombuffer(b"".join(self._numbers), lattice.dtype).reshape(-1, 12, lattice.row_size)
        self._numbers = {}
        self.time_step = _COURANT * 2 / highest

    def scheme(self, dt: float) -> kernel.Scheme:
        """Loss is taken at the mean of the old and the new field."""
        table = np.empty_like(self.table)
        damping = 1 + self.table[:, 6:] * dt / 2
        table[:, :6], table[:, 6:] = self.table[:, :6] * dt / damping, self.table[:, 6:] * dt / damping
        kinds = table.reshape(len(table), 2, -1).any(axis=2).sum(axis=1, dtype=np.int8)
        table = self.lattice.by_vectors(table)
        return kernel.Scheme(self.index, kinds, table, *self.lattice.metrics(dt), *self.lattice.slots)

    def _arranged(self, values: np.ndarray, centre: float) -> np.ndarray:
        """[node of i, j, 12, k], with the absorbers along j and k."""
        lattice = self.lattice
        values = values.transpose(0, *(1 + n for n in lattice.order))
        slab = np.zeros((values.shape[1], lattice.counts[1], 12, lattice.row_size), lattice.dtype)
        for place, component in enumerate([*lattice.order, *(3 + n for n in lattice.order)]):
            own = values[component]
            inverse = np.divide(1, own, out=np.zeros_like(own), where=own != 0)
            if component < 3:  # `inverse` is ε − jσ/k
                gain = np.divide(1, inverse.real, out=np.zeros(own.shape), where=own != 0)
                parts = (gain, -centre * inverse.imag * gain)
            else:
                parts = (inverse.real, np.zeros(own.shape))
            js, ks = (lattice.axes[n].origin[int(IS_MID_CELL[component, n])] for n in lattice.order[1:])
            for row, part in zip((place, 6 + place), parts, strict=True):
                if part.any():
                    slab[:, :, row, : len(ks)] = _rounded(part)[:, js][:, :, ks] * np.outer(js >= 0, ks >= 0)
        return slab

    def _store(self, i: int, slab: np.ndarray, sources: np.ndarray, exists: np.ndarray) -> None:
        mid_cell = np.tile(IS_MID_CELL[:, 0], 2).astype(int)
        plane = np.zeros(slab.shape[1:], slab.dtype)
        for kind in np.flatnonzero(exists):
            plane[:, mid_cell == kind] = slab[sources[kind]][:, mid_cell == kind]
        self.index[i] = [self._numbers.setdefault(row.tobytes(), len(self._numbers)) for row in plane]


def _rounded(values: np.ndarray) -> np.ndarray:
    """Without the last few bits, in which equal cells differ by the order of their sums."""
    mantissa, exponent = np.frexp(values + 0.0)
    return np.ldexp(np.round(mantissa * 2.0**44), exponent - 44)


def _open_metal(values: np.ndarray, window: list[range], jacobian: Jacobian, shape: tuple[int, ...]) -> None:
    component, *nodes = np.unravel_index(jacobian.entries, (6, *shape))
    inside = np.all([(n >= own.start) & (n < own.stop) for n, own in zip(nodes, window, strict=True)], axis=0)
    at = (component[inside], *(n[inside] - own.start for n, own in zip(nodes, window, strict=True)))
    values[at] = np.where(values[at] == 0, jacobian.values[inside], values[at])
