"""Weighted sums of the products of two runs' fields, at every frequency of a band.

At a few frequencies the fields are multiplied as they are. Over many, the spectra of thousands of entries
are mixtures of a dozen patterns, since one set of resonances shapes them all. The products are then summed
for each pair of patterns, at a cost that does not grow with the number of frequencies.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.monitors.extrapolating_dft import ExtrapolatingDft, Record, Spectra
from emadj.support.arrays import numbered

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
    def of(record: Record, columns: np.ndarray, fade: int, orders: int, is_plain: bool) -> BandFields:
        """At these columns of a record."""
        (low, high), picked = (columns.min(), columns.max()), None
        span: slice | np.ndarray = columns
        if high - low <= _SPARSE * len(columns):  # reading past other probes is then faster
            span, picked = slice(low, high + 1), columns - low
        elif (np.diff(columns) < 0).any():
            span, picked = numbered(columns)
        fields = BandFields._of_span(record, span, fade, orders, is_plain)
        return fields if picked is None else fields.part(picked)

    @staticmethod
    def _of_span(
        record: Record, span: slice | np.ndarray, fade: int, orders: int, is_plain: bool
    ) -> BandFields:
        if not isinstance(record, ExtrapolatingDft):
            return BandFields(np.hstack(record.transform(span, fade, orders)), orders)
        if not is_plain and (factored := record.factored(span, fade, orders)):
            samples, factors = factored
            if found := _patterns(_sketch(samples) @ factors, samples.dtype):
                values = samples @ (factors @ found[0]).view(float).astype(samples.dtype)
                return BandFields(values.view(np.result_type(values, 1j)), orders, found[1])
        values = record.side_by_side(span, fade, orders)
        if not is_plain and (found := _patterns(_sketch(values), values.real.dtype)):
            return BandFields(values @ found[0].astype(values.dtype), orders, found[1])
        return BandFields(values, orders)

    def part(self, entries: np.ndarray) -> BandFields:
        """Those of some entries."""
        return self._replace(values=self.values.take(entries, axis=0))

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


class RunFields:
    """The fields of all runs at one moment. `fade` and `orders` are those of their transforms."""

    def __init__(
        self, runs: Sequence[Spectra], fade: int, orders: int, is_plain: bool, pool: Executor
    ) -> None:
        self._runs, self._how = runs, (fade, orders, is_plain)
        # Most entries are asked for several times: by a run and its image, alone and in cross terms.
        records = (run.record for run in runs if is_plain and isinstance(run.record, ExtrapolatingDft))
        self._known = {
            id(record): BandFields(record.whole(fade, orders, pool), orders)
            for record in dict.fromkeys(records)
            if record.is_in_memory
        }

    def at(self, columns: np.ndarray) -> list[BandFields]:
        """Of each run, at these columns of its probes."""
        fields = []
        for run in self._runs:
            (own, signs), known = run.at(columns), self._known.get(id(run.record))
            fields.append(known.part(own) if known else BandFields.of(run.record, own, *self._how))
            if signs is not None:
                parts = fields[-1].values.view(signs.dtype)
                parts *= signs
        return fields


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
