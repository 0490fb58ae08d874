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
from emadj.support.arrays import numbered
from emadj.support.memory import compact

KINDS = 5  # of cross terms
BY_EPSILON, BY_SIGMA, BY_MU, BY_INDUCTION, BY_MAGNETIC_LOSS = range(KINDS)
_ALIKE = 1e-10  # the rounding of two mirrored rows, at most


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
        return CrossTerms(left, right, sparse.hstack([part.weights for part in parts], "csr")).distinct()

    def merged(self, old: np.ndarray, new: np.ndarray, spread: sparse.csr_array) -> CrossTerms | None:
        """For fields whose values at the flat entries `old` are `spread` times those at `new`."""
        numbers, sides = np.zeros(self.left.shape[1], np.int32), []
        numbers[old] = np.arange(len(old))
        for side in self[:2]:
            own = sparse.csr_array((side.data, numbers[side.indices], side.indptr), (side.shape[0], len(old)))
            own = own @ spread
            sides.append(sparse.csr_array((own.data, compact(new)[own.indices], own.indptr), side.shape))
        return CrossTerms(sides[0], sides[1], self.weights).distinct()

    def distinct(self) -> CrossTerms | None:
        """With one term for all that differ only in their signs, and none for those that vanish."""
        # Rows that differ have different products with a random vector.
        left, right = map(_random_products, self[:2])
        if not len(alive := np.flatnonzero(left * right)):
            return None
        marks = np.log(abs(left[alive])), np.log(abs(right[alive]))
        order = np.argsort(marks[0] + np.pi * marks[1])
        is_new = np.any([abs(np.diff(own[order], prepend=np.inf)) > _ALIKE for own in marks], axis=0)
        if is_new.sum() == len(left):
            return self
        first, signs = np.minimum.reduceat(alive[order], np.flatnonzero(is_new)), np.sign(left * right)
        stands_for = np.arange(len(left))
        stands_for[alive[order]] = first[np.cumsum(is_new) - 1]
        is_kept = np.zeros(len(left), bool)
        is_kept[first] = True
        kept, by_term = np.flatnonzero(is_kept), self.weights.tocsc()
        columns = np.repeat(np.arange(len(left)), np.diff(by_term.indptr))
        values, places = by_term.data * (signs * signs[stands_for])[columns], np.cumsum(is_kept) - 1
        weights = sparse.csc_array(
            (values, (by_term.indices, places[stands_for[columns]].clip(0))), (by_term.shape[0], len(kept))
        )
        weights.eliminate_zeros()
        return CrossTerms(self.left[kept], self.right[kept], weights.tocsr())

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
        entries, position = numbered(np.concatenate([term.entries for term in terms]))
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

    def merged(self, places: np.ndarray, factors: np.ndarray) -> Jacobian:
        """The same terms for fields that at the `entries` are `factors`, ±1 or 0, times those at `places`.

        The coefficients there must be the same.
        """
        kept = np.flatnonzero(factors)
        entries, number = numbered(places[kept])
        spread = sparse.csr_array(
            (1.0 * factors[kept], (compact(kept), compact(number))), (len(places), len(entries))
        )
        values = np.ones(len(entries), complex)
        changes = (abs(self.derivatives).sum(axis=0) > 0)[kept]  # the others may hold a mere 1
        values[number[changes]] = self.values[kept[changes]]
        laws = []
        for law, own, derivatives in self.laws:
            summed = sparse.csc_array(derivatives @ abs(spread[np.searchsorted(self.entries, own)]))
            if len(used := np.flatnonzero(np.diff(summed.indptr))):
                laws.append(LawDerivatives(law, entries[used], sparse.csr_array(summed[:, used])))
        cross = self.cross and self.cross.merged(self.entries, entries, spread)
        derivatives = self.derivatives @ abs(spread)
        return replace(
            self, entries=entries, derivatives=derivatives, values=values, laws=tuple(laws), cross=cross
        )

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


def _random_products(matrix: sparse.csr_array) -> np.ndarray:
    """With a random vector, of which only the entries that the matrix reads are drawn."""
    is_used = np.zeros(matrix.shape[1], bool)  # only the pages that are written take memory
    is_used[matrix.indices] = True
    vector = np.zeros(matrix.shape[1])
    vector[is_used] = np.random.default_rng(0).standard_normal(np.count_nonzero(is_used))
    return matrix @ vector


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
