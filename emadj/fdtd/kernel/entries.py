"""Sets of field entries on a lattice, and the probes that sample them.

An entry is one component of E or H at one node.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emadj.fdtd.kernel.arrays import Taps
from emadj.fdtd.kernel.lattice import Lattice
from emadj.support.arrays import numbered
from emadj.support.memory import compact


class Entries(NamedTuple):
    """`components` [entry] count Ex, Ey, Ez, Hx, Hy, Hz, and `nodes` [entry, 3] are the lattice's."""

    components: np.ndarray
    nodes: np.ndarray

    @staticmethod
    def on_mesh(lattice: Lattice, flat: np.ndarray) -> Entries:
        """The entries at flat indices into the mesh's [component, x, y, z]."""
        components, *nodes = np.unravel_index(flat, (6, *lattice.mesh.shape))
        return Entries(components, lattice.from_mesh(np.column_stack(nodes)))

    @staticmethod
    def joined(*parts: Entries) -> Entries:
        """These sets one after the other; an empty set if there are none."""
        return Entries(
            np.concatenate([np.empty(0, int), *(part.components for part in parts)]),
            np.concatenate([np.empty((0, 3), int), *(part.nodes for part in parts)]),
        )

    @property
    def size(self) -> int:
        """The number of entries."""
        return len(self.components)

    @property
    def is_magnetic(self) -> np.ndarray:
        """[entry]: whether it is one of H."""
        return self.components >= 3

    def part(self, which: np.ndarray) -> Entries:
        """The entries that a mask or some indices pick."""
        return Entries(self.components[which], self.nodes[which])

    def inside_mesh(self, lattice: Lattice) -> np.ndarray:
        """The flat indices into the mesh of those that are not in a CPML."""
        nodes = self.nodes - lattice.from_mesh(np.zeros(3, int))
        inside = ((nodes >= 0) & (nodes < lattice.mesh.shape)).all(axis=1)
        return np.ravel_multi_index((self.components[inside], *nodes[inside].T), (6, *lattice.mesh.shape))

    def signs(self, lattice: Lattice) -> np.ndarray:
        """[entry]: the factors ±1 from samples to the fields."""
        return lattice.signs(self.components)

    def keys(self, lattice: Lattice) -> np.ndarray:
        """A number for each entry, which is the same only for the same component at the same node."""
        return np.ravel_multi_index((self.components, *self.nodes.T), (6, *lattice.shape))

    def offsets(self, lattice: Lattice) -> np.ndarray:
        """Their places in the kernel's array of fields."""
        return lattice.offsets(*self)


class Probes:
    """Entries that a run samples, in the kernel's order. Samples are arrays [step, column].

    A sample times `Entries.signs` is the field.
    """

    def __init__(self, lattice: Lattice, *parts: Entries) -> None:
        """Each of these entries gets one column, however often it is given."""
        offsets = np.sort(Entries.joined(*parts).offsets(lattice))
        self.lattice, self.taps = lattice, lattice.taps_at(offsets[np.diff(offsets, prepend=-1) > 0])

    @classmethod
    def one_each(cls, lattice: Lattice, entries: Entries) -> tuple[Probes, np.ndarray]:
        """Probes in which even a repeated entry has a column to itself, and the column of each entry."""
        taps, order = lattice.taps(*entries)
        return cls._at(lattice, taps), np.argsort(order)

    @classmethod
    def with_columns(cls, lattice: Lattice, entries: Entries) -> tuple[Probes, np.ndarray]:
        """Probes in which a repeated entry has one column, and the column of each entry."""
        offsets, columns = numbered(entries.offsets(lattice))
        return cls._at(lattice, lattice.taps_at(offsets)), compact(columns)

    @classmethod
    def _at(cls, lattice: Lattice, taps: Taps) -> Probes:
        probes = cls.__new__(cls)
        probes.lattice, probes.taps = lattice, taps
        return probes

    @property
    def offsets(self) -> np.ndarray:
        """The rising places of the columns in the kernel's array of fields."""
        return self.taps.offsets

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.offsets)

    @property
    def row_bytes(self) -> int:
        """The memory that the samples of one step take, but never zero."""
        return max(self.size, 1) * self.lattice.dtype.itemsize

    @cached_property
    def entries(self) -> Entries:
        """The entry of each column."""
        return self.list_entries()

    def list_entries(self) -> Entries:
        """The same as `entries`, but not kept, since they take four times the memory of the probes."""
        return Entries(*self.lattice.entries_at(self.offsets))

    def columns(self, entries: Entries) -> np.ndarray:
        """The column of each of these entries, which must be among the probes."""
        return np.searchsorted(self.offsets, entries.offsets(self.lattice))

    def buffer(self, steps: int) -> np.ndarray:
        """An uninitialised array [step, column] for samples."""
        return np.empty((steps, self.size), self.lattice.dtype)

    def part(self, columns: np.ndarray) -> Probes:
        """The probes of these columns, which must rise."""
        return self._at(self.lattice, Taps(np.searchsorted(columns, self.taps.starts), self.offsets[columns]))

    def on_subdomain(self, lattice: Lattice, held: range, owned: range) -> Probes:
        """For a run on the `lattice` of the planes `held`, which fills only the columns of those `owned`."""
        width = lattice.counts[1]
        rows = np.arange(held.start * width, held.stop * width + 1)
        starts = self.taps.starts[rows.clip(owned.start * width, owned.stop * width)]
        return self._at(lattice, Taps(starts, self.offsets - held.start * math.prod(lattice.field_shape[1:])))


class FieldReader:
    """Reads entries between two calls of the kernel, which for rare samples is cheaper than probes."""

    def __init__(self, lattice: Lattice, entries: Entries) -> None:
        self._offsets = entries.offsets(lattice)

    def read(self, fields: np.ndarray) -> np.ndarray:
        """The samples [entry] in `Run.fields`."""
        return fields.reshape(-1)[self._offsets]
