"""The sparse Jacobian ∂coefficients/∂p of an assembly: the ∂A/∂p of the adjoint method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.grid.interface import BaseAssembly, Window
from emadj.grid.mesh import Mesh
from emadj.materials.pole_residue import PoleResidueModel

KINDS = 5  # of cross terms
BY_EPSILON, BY_SIGMA, BY_MU, BY_INDUCTION, BY_MAGNETIC_LOSS = range(KINDS)


class CrossTerms(NamedTuple):
    """The part of a Jacobian that is not diagonal, as products of weighted sums of entries.

    Between two fields x and y, a term stands for weight·(left·x right·y + right·x left·y), where a diagonal
    entry stands for volume·δε·x·y. A term by induction is one of μ over (jk)², and one by magnetic loss
    is one of μ over jk.
    """

    left: sparse.csr_array  # [term, flat entry]
    right: sparse.csr_array
    weights: sparse.csr_array  # [kind and then parameter, term]

    @staticmethod
    def of_row(
        left: sparse.csr_array, right: sparse.csr_array, row: int, count: int, kinds: Mapping[int, np.ndarray]
    ) -> CrossTerms:
        """Terms of one of `count` parameters, with their weights by kind."""
        terms = np.arange(left.shape[0])
        places = np.repeat([kind * count + row for kind in kinds], len(terms)), np.tile(terms, len(kinds))
        weights = sparse.csr_array(
            (np.concatenate(list(kinds.values())), places), (KINDS * count, len(terms))
        )
        weights.eliminate_zeros()
        return CrossTerms(left, right, weights)

    @staticmethod
    def joined(parts: Sequence[CrossTerms]) -> CrossTerms | None:
        """All these terms, or None if there are none. Parameters that shear one cell share its term."""
        if not any(part.left.shape[0] for part in parts):
            return None
        left, right = (sparse.vstack([part[side] for part in parts], "csr") for side in range(2))
        # Rows that differ have different products with a random vector.
        probe = np.random.default_rng(0).standard_normal(left.shape[1])
        _, first, merged = np.unique(
            left @ probe + 1j * (right @ probe), return_index=True, return_inverse=True
        )
        weights = sparse.hstack([part.weights for part in parts], "coo")
        weights = sparse.csr_array(
            (weights.data, (weights.row, merged[weights.col])), (weights.shape[0], len(first))
        )
        order = np.argsort(first)  # neighbours stay together
        return CrossTerms(left[first[order]], right[first[order]], weights[:, order])

    def entries(self) -> np.ndarray:
        """The flat entries that any term reads, rising."""
        return _union(self.left.indices, self.right.indices)


class DiagonalTerms(NamedTuple):
    """A part of one parameter's row."""

    row: int
    entries: np.ndarray
    derivatives: np.ndarray
    values: np.ndarray
    by_law: np.ndarray  # [layer, entry]: the derivatives of the weights of `Dispersive`; zero if it is empty


class LawDerivatives(NamedTuple):
    """A dispersive term: at these entries, ∂ε/∂p or ∂μ/∂p gains derivatives[parameter, entry] × law(k)."""

    law: PoleResidueModel
    entries: np.ndarray
    derivatives: sparse.csr_array


class Carried(NamedTuple):
    """The part of a derivative that the volume form gives at each entry, or with `is_rest` the other part."""

    shape: tuple[int, ...]  # of the mesh
    window: Window
    shares: np.ndarray  # [component, node of the window]
    is_rest: bool = False

    def __call__(self, entries: np.ndarray) -> np.ndarray:
        component, *nodes = np.unravel_index(entries, (6, *self.shape))
        places = np.array(nodes) - [[span.start] for span in self.window]
        inside = ((places >= 0) & (self.shares.shape[1:] > places.T).T).all(axis=0)
        shares = np.zeros(len(entries))
        shares[inside] = self.shares[component[inside], *places[:, inside]]
        return 1 - shares if self.is_rest else shares


class Move(NamedTuple):
    """Two assemblies whose difference over `span` is a part of one parameter's row."""

    row: int
    span: float
    ahead: BaseAssembly
    behind: BaseAssembly
    part: Carried | None = None  # without it, all of the difference counts

    def share(self, entries: np.ndarray) -> np.ndarray:
        """How much of the difference counts at these flat entries."""
        return self.part(entries) if self.part else np.ones(len(entries))


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of the coefficients that any parameter changes.

    `entries` index the flattened [Ex, Ey, Ez, Hx, Hy, Hz][i, j, k], and matrices are [parameter, entry].
    """

    names: tuple[str, ...]
    entries: np.ndarray
    # Of 1/(ε − jσ/k) on edges and of μ on faces.
    derivatives: sparse.csr_array
    # The coefficients to solve with. Metal that a parameter is about to free is opened by a trace, so that
    # its surface current exists as a field.
    values: np.ndarray
    # Where faces on grid planes meet at an edge, opening one would disturb the current on the other.
    # Such terms of the derivative are split off here, and each needs a solve of its own.
    further: tuple[Jacobian, ...] = ()
    laws: tuple[LawDerivatives, ...] = ()
    cross: CrossTerms | None = None  # all of whose entries are among `entries`
    sides: Mapping[str, int] = field(default_factory=dict)  # ±1 for each derivative that is one-sided
    # The parameters that move a surface which shows, whether or not the grid is fine enough to see it.
    moving: frozenset[str] = frozenset()
    deformed: frozenset[str] = frozenset()  # those whose derivative is not that of the fixed mesh's response
    # For a response that holds more of the materials than their coefficients: the differences behind the
    # rows, and by row, how fast the volume form makes each capacitor of the curved dielectrics grow.
    moves: tuple[Move, ...] = ()
    stretches: tuple[tuple[int, np.ndarray], ...] = ()

    @staticmethod
    def of(assembly: BaseAssembly, names: tuple[str, ...], terms: Sequence[DiagonalTerms]) -> Jacobian:
        """The sum of these terms. Where two give a value for one entry, the later holds."""
        entries, position = np.unique(np.concatenate([term.entries for term in terms]), return_inverse=True)
        values = np.zeros(len(entries), complex)
        values[position] = np.concatenate([term.values for term in terms])
        rows = np.concatenate([np.full(len(term.entries), term.row) for term in terms])
        layers = (
            [term.by_law[layer] if len(term.by_law) else np.zeros(len(term.entries)) for term in terms]
            for layer in range(max(len(term.by_law) for term in terms))
        )
        derivatives, *by_law = (
            sparse.csr_array((np.concatenate(rates), (rows, position)), (len(names), len(entries)))
            for rates in ([term.derivatives + 0j for term in terms], *layers)
        )
        return Jacobian(names, entries, derivatives, values, laws=law_derivatives(assembly, entries, by_law))

    def recording(self, extra: np.ndarray) -> Jacobian:
        """The same derivatives, with these entries of open space among its `entries` too."""
        entries = _union(self.entries, extra)
        places, values = np.searchsorted(entries, self.entries), np.ones(len(entries), complex)
        values[places] = self.values
        rows = self.derivatives.data, places[self.derivatives.indices], self.derivatives.indptr
        derivatives = sparse.csr_array(rows, (len(self.names), len(entries)))
        return replace(self, entries=entries, derivatives=derivatives, values=values)

    def parts(self) -> tuple[Jacobian, ...]:
        """The Jacobians that add up to the derivative, one for each solve."""
        return self, *self.further

    def reach(self) -> sparse.csr_array:
        """One wherever a parameter changes an entry, be it only through a law."""
        matrix = self.derivatives
        return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)

    def material_derivatives(self, mesh: Mesh, centre: float) -> tuple[sparse.csr_array, ...]:
        """[parameter, entry]: the derivatives of ε, of σ and of μ. `centre` is the scene's central k."""
        is_edge = self.entries < 3 * np.prod(mesh.shape)
        permittivity = (self.derivatives * np.where(is_edge, -1 / self.values**2, 0)).tocsr()
        return permittivity.real, -centre * permittivity.imag, (self.derivatives * ~is_edge).tocsr().real


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As `np.union1d`, which takes many times as long for millions of entries."""
    is_present = np.zeros(max(first.max(initial=0), second.max(initial=0)) + 1, bool)
    is_present[first] = is_present[second] = True
    return np.flatnonzero(is_present)


def law_derivatives(
    assembly: BaseAssembly, entries: np.ndarray, layers: Sequence[sparse.csr_array]
) -> tuple[LawDerivatives, ...]:
    """The terms of the scene's laws, from the derivatives [parameter, entry] of each layer of weights."""
    is_face, terms = entries >= 3 * np.prod(assembly.mesh.shape), []
    for model, layer, is_magnetic in assembly.scene.laws() if layers else ():
        if (chosen := (abs(layers[layer]).sum(axis=0) > 0) & (is_face == is_magnetic)).any():
            terms.append(LawDerivatives(model, entries[chosen], layers[layer][:, chosen]))
    return tuple(terms)
