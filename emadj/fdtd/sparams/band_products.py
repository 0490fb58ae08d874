"""Weighted sums of the products of two runs' fields, at every frequency of a band.

At a few frequencies the fields are multiplied as they are. Over many, the spectra of thousands of entries
are mixtures of a dozen patterns, since one set of resonances shapes them all. The products are then summed
for each pair of patterns, at a cost that does not grow with the number of frequencies.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.monitors.extrapolating_dft import Spectra

MOST_PLAIN = 24  # spectra of an entry, beyond which patterns are quicker
_SKETCHES = (
    67  # sums of entries from which the patterns are found; a prime, so that no lattice repeats with it
)
_SPARE = 12  # sketches more than patterns, with which a missed one is all but impossible
_ROUNDINGS = 4  # of the strongest pattern; weaker ones are the record's noise
_SPARSE = 4  # if no more than one column in so many is wanted, it pays to pick them out first


class BandFields(NamedTuple):
    """`values` [entry, pattern] times `patterns` are one run's spectra, for one order after the other.

    Without patterns, the values are those spectra.
    """

    values: np.ndarray
    orders: int
    patterns: np.ndarray | None = None

    @staticmethod
    def of(record: Spectra, columns: np.ndarray, fade: int, orders: int, is_plain: bool) -> BandFields:
        """At these rising columns of a record."""
        span: slice | np.ndarray = columns
        picked: slice | np.ndarray = slice(None)
        if columns[-1] - columns[0] <= _SPARSE * len(columns):  # reading past other probes is then faster
            span = slice(columns[0], columns[-1] + 1)
            picked = picked if columns[-1] - columns[0] < len(columns) else columns - columns[0]
        if not is_plain and (factored := record.factored(span, fade, orders)):
            samples, factors = factored
            if found := _patterns(_sketch(samples) @ factors, samples.dtype):
                values = samples @ (factors @ found[0]).view(float).astype(samples.dtype)
                return BandFields(values.view(np.result_type(values, 1j))[picked], orders, found[1])
        values = np.hstack(record.transform(span, fade, orders))[picked]
        if not is_plain and (found := _patterns(_sketch(values), values.real.dtype)):
            return BandFields(values @ found[0].astype(values.dtype), orders, found[1])
        return BandFields(values, orders)

    def spectra(self) -> list[np.ndarray]:
        """[entry, frequency] for each order."""
        values = (
            self.values if self.patterns is None else self.values @ self.patterns.astype(self.values.dtype)
        )
        return np.hsplit(values, self.orders)

    def combined(self, matrix: sparse.csr_array) -> BandFields:
        """Those of the sums of entries that are the rows of a real matrix."""
        return self._replace(
            values=(matrix @ self.values.view(self.values.real.dtype)).view(self.values.dtype)
        )


def weighted_products(weights: sparse.csr_array, first: BandFields, second: BandFields) -> np.ndarray:
    """[order, row, frequency]: Σ weights[row, entry]·first·second, and for two orders its derivative."""
    if first.patterns is None or second.patterns is None:
        left, right = first.spectra(), second.spectra()
        terms = [left[0] * right[0], *([left[1] * right[0] + left[0] * right[1]] if left[1:] else [])]
        return np.array([(weights @ term.view(term.real.dtype)).view(term.dtype) for term in terms])
    pairs = np.empty((weights.shape[0], first.values.shape[1], second.values.shape[1]), complex)
    for row, (start, stop) in enumerate(zip(weights.indptr[:-1], weights.indptr[1:], strict=True)):
        entries = weights.indices[start:stop]
        pairs[row] = (first.values[entries] * weights.data[start:stop, None]).T @ second.values[entries]
    left, halves = np.hsplit(first.patterns, first.orders), np.dsplit(pairs @ second.patterns, first.orders)
    sums = [(left[0] * half).sum(axis=1) for half in halves]
    if first.orders == 2:
        sums[1] += (left[1] * halves[0]).sum(axis=1)
    return np.array(sums)


def _sketch(values: np.ndarray) -> np.ndarray:
    """Sums of the rows with random signs, in which every row has a part."""
    turns, rest = divmod(len(values), _SKETCHES)
    signs = _signs(1 << turns.bit_length())[:turns].astype(values.real.dtype)
    rounds = values.T[:, : turns * _SKETCHES].reshape(values.shape[1], turns, _SKETCHES)
    sums = np.einsum("cts,ts->sc", rounds, signs)
    sums[:rest] += values[len(values) - rest :]
    return sums


@functools.cache
def _signs(turns: int) -> np.ndarray:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (turns, _SKETCHES))


def _patterns(sketch: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrices that take spectra to the patterns of a `sketch` [sum, spectrum], and back."""
    sizes = np.maximum(np.linalg.norm(sketch, axis=0).astype(float), 1e-300)
    scaled = sketch / sizes
    if dtype == np.float32:  # the squares of its strengths are still resolved, and this is far quicker
        squares, mixtures = np.linalg.eigh(scaled @ scaled.conj().T)
        strengths = np.sqrt(np.maximum(squares[::-1], 0))
        patterns = mixtures[:, ::-1].conj().T @ scaled
    else:
        _, strengths, patterns = np.linalg.svd(scaled, full_matrices=False)
    kept = max((strengths > _ROUNDINGS * np.finfo(dtype).eps * strengths[0]).sum(), 1)
    if kept > _SKETCHES - _SPARE:  # a very wide band may hold more patterns than the sketch can show
        return None
    basis = np.linalg.qr(patterns[:kept].conj().T)[0]
    return basis / sizes[:, None], basis.conj().T * sizes
