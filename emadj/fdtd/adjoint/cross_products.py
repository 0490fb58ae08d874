"""The sums over time of a Jacobian's cross terms, which pair weighted sums of entries (`CrossTerms`).

A term of ε, σ or μ is summed as a single entry is in `reversed_time.py`. One by induction stands for a
capacitor, which drives H at step n by all the H before it: dt·Σ x[m] over m < n. So x[m] meets the sum of all
later λ, which a run that goes backwards has at hand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.grid.sensitivity.jacobian import (
    BY_EPSILON,
    BY_INDUCTION,
    BY_MAGNETIC_LOSS,
    BY_MU,
    BY_SIGMA,
    KINDS,
    CrossTerms,
)
from emadj.support.compiled import kernel


class CrossForm(NamedTuple):
    """Cross terms whose columns count these entries."""

    entries: Entries
    terms: CrossTerms

    def kinds(self) -> np.ndarray:
        """[kind, term]: whether a term has a weight of that kind."""
        weights = abs(self.terms.weights).tocsr()
        count = weights.shape[0] // KINDS
        return np.array([weights[kind * count : (kind + 1) * count].sum(axis=0) > 0 for kind in range(KINDS)])


class CrossProducts:
    """The sums of one adjoint run."""

    def __init__(self, probes: Probes, form: CrossForm, dt: float) -> None:
        columns, self._weights, self._dt = probes.columns(form.entries), form.terms.weights, dt
        self._used = np.unique(columns[np.union1d(form.terms.left.indices, form.terms.right.indices)])
        self._sides = tuple(
            (side.indptr.astype(np.int64), np.searchsorted(self._used, columns[side.indices]), side.data)
            for side in map(sparse.csr_array, form.terms[:2])
        )
        kinds = form.kinds()
        self._is_magnetic = kinds[[BY_MU, BY_INDUCTION, BY_MAGNETIC_LOSS]].any(axis=0)
        self._is_induction = kinds[BY_INDUCTION]
        self._sums = np.zeros((kinds.shape[1], 2))  # by change and by mean
        self._later = np.zeros_like(self._sums)  # the sums of λ on either side

    def add(self, adjoint: np.ndarray, forward: np.ndarray) -> None:
        """Add some steps. The arrays are those of `Products.tasks`."""
        fields = (np.ascontiguousarray(rows.take(self._used, axis=1).T) for rows in (adjoint, forward[::-1]))
        _correlate(*fields, self._sides, self._is_magnetic, self._is_induction, self._later, self._sums)

    def derivatives(self) -> np.ndarray:
        """[parameter]: what the terms add to the derivative of the response."""
        changes, totals = self._sums.T
        by_kind = {
            BY_EPSILON: changes / self._dt,
            BY_SIGMA: totals / 2,
            BY_MU: -changes / self._dt,
            BY_INDUCTION: -self._dt * totals,
            BY_MAGNETIC_LOSS: -totals / 2,
        }
        return np.sum(
            [(self._weights @ sums).reshape(KINDS, -1)[kind] for kind, sums in by_kind.items()], axis=0
        )


@kernel
def _correlate(
    adjoint: np.ndarray,
    forward: np.ndarray,
    sides: tuple,
    is_magnetic: np.ndarray,
    is_induction: np.ndarray,
    later: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Both fields are [entry, step], latest first, and `forward` has one more step at either end."""
    steps = adjoint.shape[1]
    weights, fields = np.empty(steps, adjoint.dtype), np.empty(steps + 2, adjoint.dtype)
    for term in range(len(sums)):
        for side in range(2):
            _combine(sides[side], term, adjoint, weights)
            _combine(sides[1 - side], term, forward, fields)
            # The adjoint's H belongs to the step after its E.
            first = 0 if is_magnetic[term] else 1
            for n in range(steps):
                new, old = fields[first + n], fields[first + n + 1]
                if is_induction[term]:
                    later[term, side] += weights[n]
                    sums[term, 1] += later[term, side] * old
                else:
                    sums[term, 0] += weights[n] * (new - old)
                    sums[term, 1] += weights[n] * (new + old)


@kernel
def _combine(matrix: tuple, row: int, fields: np.ndarray, out: np.ndarray) -> None:
    """One row of a sparse matrix times `fields` [entry, step]."""
    starts, columns, values = matrix
    out[:] = 0
    for n in range(starts[row], starts[row + 1]):
        value, field = out.dtype.type(values[n]), fields[columns[n]]
        for step in range(len(out)):
            out[step] += value * field[step]
