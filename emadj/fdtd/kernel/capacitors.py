"""The series capacitors of curved dielectric interfaces (`grid/coefficients/interfaces.py`), for the kernel.

A capacitor's voltage y is stepped as E is, from the new H, and the old y drives H as a magnetic current:

    H ← H − gain·c·y/volume   (before the update of H)        y ← y + dt·c·H   (after it)

Its faces lie in the row of its node and in those just behind, so the tiles of `sweep.py` serve as they are.
"""

import numpy as np
from scipy import sparse

from emadj.fdtd.kernel.arrays import Capacitors, SparseRows
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import Lattice
from emadj.grid.coefficients.interfaces import InterfaceNodes


def capacitor_faces(
    lattice: Lattice, interfaces: InterfaceNodes | None
) -> tuple[np.ndarray, Entries, sparse.csr_array]:
    """Of those on the lattice: the row of each, rising; the faces; and c [capacitor, face]."""
    if interfaces is None:
        return np.empty(0, int), Entries.joined(), sparse.csr_array((0, 0))
    nodes = lattice.from_mesh(np.column_stack(np.unravel_index(interfaces.nodes, lattice.mesh.shape)))
    # One on a far metal wall has no row, and takes the last. A subdomain drops those of other planes.
    outer = lattice.split_axis
    kept = np.flatnonzero(
        (nodes[:, outer] >= 0) & (nodes[:, outer] <= lattice.shape[outer] - lattice.is_cut_short)
    )
    i, j, _ = np.minimum(nodes[kept], np.array(lattice.shape) - 1)[:, list(lattice.order)].T
    rows = i * lattice.counts[1] + j
    order = np.argsort(rows, kind="stable")
    matrix = interfaces.faces[kept[order]]
    flat, places = np.unique(matrix.indices, return_inverse=True)
    faces = Entries.on_mesh(lattice, flat)
    exists = np.flatnonzero(((faces.nodes >= 0) & (faces.nodes < lattice.shape)).all(axis=1))
    matrix = sparse.csr_array((matrix.data, places, matrix.indptr), (len(kept), len(flat)))
    return rows[order], faces.part(exists), matrix[:, exists]


def pack_capacitors(
    lattice: Lattice, rows: np.ndarray, faces: Entries, matrix: sparse.csr_array, dt: float, gains: np.ndarray
) -> Capacitors:
    """In the kernel's form. `gains` [face] is what a unit magnetic current density takes from H."""
    count = lattice.counts[0] * lattice.counts[1] if len(rows) else 0
    taps, order = lattice.taps(*faces)
    forth = matrix[:, order]
    back = sparse.csr_array((forth * (-gains / lattice.volumes(*faces))[order]).T)
    numbers = np.arange(len(rows))
    charging = sparse_rows(np.searchsorted(rows, np.arange(count + 1)), numbers, dt * forth, lattice.dtype)
    return Capacitors(
        charging._replace(sources=taps.offsets[charging.sources]),
        sparse_rows(taps.starts[: count + 1], taps.offsets, back, lattice.dtype),
    )


def sparse_rows(
    starts: np.ndarray, targets: np.ndarray, matrix: sparse.csr_array, dtype: np.dtype
) -> SparseRows:
    """A matrix whose columns are the offsets that it reads, in the kernel's types."""
    indices = (starts, targets, matrix.indptr, matrix.indices)
    starts, targets, ends, sources = (np.array(array, np.int64) for array in indices)
    return SparseRows(starts, targets, ends, sources, matrix.data.astype(dtype))
