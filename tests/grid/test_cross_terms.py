"""Cross terms that are merged give the sums that they gave apart."""

import numpy as np
import pytest
from scipy import sparse

from emadj.grid.sensitivity.jacobian import CrossTerms


@pytest.mark.parametrize("seed", range(3))
def test_only_equal_terms_are_merged(seed):
    """In even cells all terms have the same weights, and differ only in where they lie."""
    rng, size, count = np.random.default_rng(seed), 3_000_000, 60_000
    starts = np.tile(rng.choice(size - 9, count, replace=False), 2)
    left, right = (
        sparse.csr_array(
            (
                np.repeat(rng.choice([-0.5, 0.5], 2 * count), 2),
                np.add.outer(starts, steps).ravel(),
                2 * np.arange(2 * count + 1),
            ),
            (2 * count, size),
        )
        for steps in ([0, 1], [4, 8])
    )
    terms, field = (
        CrossTerms(left, right, sparse.csr_array(rng.normal(size=(5, 2 * count)))),
        rng.normal(size=size),
    )
    merged = terms.distinct()
    sums = [own.weights @ ((own.left @ field) * (own.right @ field)) for own in (terms, merged)]
    assert merged.left.shape[0] == count and sums[1] == pytest.approx(sums[0], abs=1e-9)
