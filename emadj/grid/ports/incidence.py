"""How the free edges of a cross-section meet its free faces and nodes.

That stays the same while lines and materials change by a trace, so the differences of a port share it.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


class Incidence:
    """The `curl` [face, edge], the `gradient` [edge, node], and its transpose, the `divergence`."""

    def __init__(self, curl: sparse.csr_array, gradient: sparse.csr_array) -> None:
        self.curl, self.gradient = curl, gradient
        self._around, self.divergence = sparse.csr_array(curl.T), sparse.csr_array(gradient.T)

    @functools.cached_property
    def openings(self) -> np.ndarray:
        """For each edge, the number of the connected opening that it lies in."""
        shared = abs(sparse.vstack([self.curl, self.divergence], "csr"))
        return csgraph.connected_components(shared.T @ shared, directed=False)[1]

    def stiffness(self, inductance: np.ndarray) -> sparse.csr_array:
        """[edge, edge]: the curl of the curl, through faces of this inductance."""
        return scaled(self._around, None, 1 / inductance) @ self.curl

    def part(self, kept: np.ndarray) -> Incidence:
        """That of only the edges that the mask `kept` marks."""
        return Incidence(self.curl[:, kept], self.gradient[kept])


@functools.lru_cache(maxsize=4)  # two kinds of port, each also on finer cells
def incidence(count_a: int, count_b: int, edges: bytes, faces: bytes, nodes: bytes) -> Incidence:
    """On a plane of so many nodes, given the bytes of the indices of what is free."""
    by_a = sparse.kron(_difference(count_a), sparse.eye_array(count_b))
    by_b = sparse.kron(sparse.eye_array(count_a), _difference(count_b))
    free = np.frombuffer(edges, np.intp)
    curl = sparse.hstack([-by_b, by_a], format="csr")[np.frombuffer(faces, np.intp)][:, free]
    gradient = sparse.vstack([by_a, by_b], format="csr")[free][:, np.frombuffer(nodes, np.intp)]
    for matrix in (curl, gradient):
        matrix.eliminate_zeros()
    return Incidence(curl, gradient)


def scaled(matrix: sparse.csr_array, rows: np.ndarray | None, columns: np.ndarray | None) -> sparse.csr_array:
    """With its rows or its columns times these factors. SciPy's own product changes the format twice."""
    values = matrix.data if rows is None else matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    values = values if columns is None else values * columns[matrix.indices]
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def _difference(count: int) -> sparse.csr_array:
    """Forward differences; an invariant axis has one node and none."""
    ones = np.append(np.ones(count - 1), 0)
    return sparse.csr_array(sparse.diags_array(-ones) + sparse.eye_array(count, k=1) if count > 1 else (1, 1))
