"""What the parameters do to the discrete system, as a form between the adjoint and the forward field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.cross_products import CrossForm
from emadj.fdtd.adjoint.reversed_time import FilteredPairs, Pairs
from emadj.grid.sensitivity.jacobian import Move


class BilinearForm(NamedTuple):
    """A sparse bilinear form between the adjoint field λ and the forward field x, for each parameter:

    dF/dp = Σ by_change[p, pair]·Σₙ λ[n]·(x[n] − x[n−1])/dt + by_mean[p, pair]·Σₙ λ[n]·(x[n] + x[n−1])/2.

    λ is the derivative of F by a current moment, so a row holds the currents that stand for a change.
    """

    names: tuple[str, ...]
    pairs: Pairs
    by_change: sparse.csr_array
    by_mean: sparse.csr_array
    laws: tuple[
        tuple[FilteredPairs, sparse.csr_array], ...
    ] = ()  # each with weights [p, its pair], as `by_mean`
    cross: CrossForm | None = None  # all of whose entries are among the pairs
    moves: tuple[Move, ...] = ()  # as in a Jacobian
    stretches: tuple[tuple[int, np.ndarray], ...] = ()
