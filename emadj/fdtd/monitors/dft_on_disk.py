"""The extrapolating DFT of a record that would outweigh the grid itself, kept in a file that has no name."""

import itertools
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.monitors.extrapolating_dft import ExtrapolatingDft
from emadj.results.fields import require_disk
from emadj.support.memory import format_bytes

_WAITING_ROWS = 4  # samples that one call of the kernel may take
_BLOCK_VALUES = 1_000_000  # read at a time
_ADVICE = "make room there, or keep it in memory with a larger --memory"


class DftOnDisk(ExtrapolatingDft):
    """The file holds a ring of the newest samples, and after it the running sums.

    It lies in `folder`. The other arguments are those of `ExtrapolatingDft`.
    """

    is_in_memory = False

    def __init__(self, folder: str | None, *given: Any) -> None:
        self._folder, self._lock = folder or tempfile.gettempdir(), threading.Lock()
        super().__init__(*given)

    def took(self, count: int) -> None:
        """Write the first `count` rows of `room` to the file."""
        with self._access():
            for number, row in enumerate(self._waiting[:count], self._folded + self._held):
                self._write(self._sample_at(number, 0), row)
                self._seen.append(row[self.witnesses].copy())
        super().took(count)

    def _allocate(self, columns: int) -> None:
        self._columns, self._width = columns, 2 * len(self._omega)
        self._block = max(_BLOCK_VALUES // (self._capacity + self._width), 256)
        self._waiting = np.zeros((_WAITING_ROWS, columns), self._dtype)
        self._seen: list[np.ndarray] = []
        self._bytes = self.bytes_needed(columns, len(self._omega), self._capacity, self._dtype.itemsize)
        with self._access():
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            weakref.finalize(self, self._file.raw.close)  # unflushed, since nothing is kept
            require_disk(self._bytes, self._folder, _ADVICE)
            self._file.truncate(self._bytes)

    def _free_rows(self) -> np.ndarray:
        return self._waiting[: self._capacity - self._held]

    def _witnessed(self) -> np.ndarray:
        return np.array(self._seen, self._dtype, ndmin=2)

    def _fold(self, count: int, factors: list[np.ndarray]) -> None:
        for start, stop in self._spans(0, self._columns):
            by_order = self._of_span(start, stop, factors)
            with self._access():
                for order, sums in enumerate(by_order):
                    self._write(self._sums_at(order, start), sums)
        del self._seen[:count]

    def _summed(self, columns: slice | np.ndarray, factors: list[np.ndarray]) -> list[np.ndarray]:
        if isinstance(columns, slice):
            first, last, stride = columns.indices(self._columns)
            assert stride == 1
            parts = [self._of_span(start, stop, factors) for start, stop in self._spans(first, last)]
            return list(np.concatenate(parts, axis=1))
        sums = np.empty((len(factors), len(columns), self._width), self._dtype)
        blocks = columns // self._block
        for block in np.unique(blocks):
            wanted = columns[blocks == block]
            start = wanted.min()
            sums[:, blocks == block] = self._of_span(start, wanted.max() + 1, factors)[:, wanted - start]
        return list(sums)

    def _samples(self, columns: slice | np.ndarray) -> np.ndarray:
        if isinstance(columns, slice):
            return self._rows(*columns.indices(self._columns)[:2], self._held)
        parts = np.split(columns, np.flatnonzero(np.diff(columns // self._block)) + 1)
        return np.hstack(
            [self._rows(own.min(), own.max() + 1, self._held)[:, own - own.min()] for own in parts]
        )

    def _rows(self, start: int, stop: int, count: int) -> np.ndarray:
        """So many of the oldest samples of these columns."""
        samples = np.empty((count, stop - start), self._dtype)
        with self._access():
            for number, row in enumerate(samples, self._folded):
                self._read(self._sample_at(number, start), row)
        return samples

    def _spans(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """The columns first ≤ n < last, cut where a block ends."""
        return itertools.pairwise(
            [first, *range((first // self._block + 1) * self._block, last, self._block), last]
        )

    def _of_span(self, start: int, stop: int, factors: list[np.ndarray]) -> np.ndarray:
        """The sums of these columns, plus as many of the oldest samples as there are factors."""
        samples = self._rows(start, stop, len(factors[0]))
        by_order = np.zeros((len(factors), stop - start, self._width), self._dtype)
        with self._access():
            for order, sums in enumerate(by_order if self._folded else ()):
                self._read(self._sums_at(order, start), sums)
        for sums, matrix in zip(by_order, factors, strict=True):
            sums += samples.T @ matrix
        return by_order

    def _sample_at(self, number: int, column: int) -> int:
        """Where a sample's column lies in the file, counted in numbers."""
        return number % self._capacity * self._columns + column

    def _sums_at(self, order: int, column: int) -> int:
        """Where a column's sums lie in the file, counted in numbers."""
        return self._capacity * self._columns + (order * self._columns + column) * self._width

    def _read(self, at: int, values: np.ndarray) -> None:
        self._file.seek(at * values.itemsize)
        self._file.readinto(values.data)

    def _write(self, at: int, values: np.ndarray) -> None:
        self._file.seek(at * values.itemsize)
        self._file.write(values.data)

    @contextmanager
    def _access(self) -> Iterator[None]:
        """Hold the file for `_read` and `_write`, and turn its errors into advice."""
        try:
            with self._lock:
                yield
        except OSError as error:
            raise CaseError(
                f"cannot keep {format_bytes(self._bytes)} of a port run's field in {self._folder}: "
                f"{error.strerror}; {_ADVICE}"
            ) from None
