"""A running DFT that extrapolates the ringing still to come, in memory that does not grow with the record.

    X(ω) = Σ w[n]·x[n]·exp(−jωnT)

The newest samples are kept, and their weights w stand for the rest of the ring-down (`ringdown.py`). Older
samples have w = 1 and are folded into running sums. The weights depend on the record, so this transform is
not linear in it. The port runs use it; the reversed-time run needs an exact transpose, and uses
`fixed_dft.py`.
"""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple, Protocol

import numpy as np

from emadj.fdtd.monitors.ringdown import tail_weights, witnesses

_BLOCK = 8192  # columns


class Record(Protocol):
    """What holds the transforms of one run. `ExtrapolatingDft` says what they are."""

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """[column, frequency], and its derivative by ω if `orders` is 2."""


class Spectra(NamedTuple):
    """Where the transforms of one run are found. A mirror image has `columns` and `signs` in another's."""

    record: Record
    columns: np.ndarray | None = None
    signs: np.ndarray | None = None

    def at(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The columns of the record that stand for these, and their signs [column, 1] if they have any."""
        if self.columns is None or self.signs is None:
            return columns, None
        return self.columns[columns], self.signs[columns, None]

    def transform(self, columns: np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """That of a `Record`."""
        own, signs = self.at(columns)
        return [part if signs is None else part * signs for part in self.record.transform(own, fade, orders)]


class ExtrapolatingDft:
    """Transforms [column, frequency], with their derivatives by frequency, of a record [sample, column]."""

    is_in_memory, _orders = True, 2

    def __init__(
        self, columns: int, omega: np.ndarray, interval: float, capacity: int, dtype: np.dtype, noise: float
    ) -> None:
        """Samples are `interval` apart in time, and the newest `capacity` of them are kept.

        Ringing below the share `noise` is not extrapolated. Only the columns `witnesses` are used to find it.
        """
        self._omega, self._interval, self._noise = omega, interval, noise
        self._known: tuple[tuple[int, int], list[np.ndarray]] = (-1, 0), []
        self.witnesses: slice | np.ndarray = witnesses(columns)
        self.follows: ExtrapolatingDft | None = None  # a mirror image takes the ringing of its source
        self.size, self._capacity, self._dtype = columns, capacity, dtype
        self._folded = self._held = 0
        self._allocate(columns)

    @staticmethod
    def bytes_needed(columns: int, frequencies: int, capacity: int, itemsize: int) -> int:
        """The memory of the kept samples and of the complex sums with their derivatives."""
        return columns * (capacity + 4 * frequencies) * itemsize

    def room(self) -> np.ndarray:
        """The rows that the next samples go into; at least one."""
        if self._held == self._capacity:
            count = self._capacity // 4
            self._fold(count, self._factors(count, 0))
            self._folded, self._held = self._folded + count, self._held - count
        return self._free_rows()

    def took(self, count: int) -> None:
        """Note that the first `count` rows of `room` have been filled."""
        self._held += count

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """The transform [column, frequency] and, if `orders` is 2, its derivative by ω.

        The last `fade` samples follow the pulse, and hold only ringing.
        """
        sums = self._summed(columns, self._present(fade)[:orders])
        return [own.view(np.result_type(own, 1j)) for own in sums]

    def side_by_side(self, columns: slice | np.ndarray, fade: int, orders: int) -> np.ndarray:
        """The arrays of `transform` as one, [column, order and frequency]."""
        if self._folded:
            return np.hstack(self.transform(columns, fade, orders))
        sums = self._samples(columns).T @ np.hstack(self._present(fade)[:orders])
        return sums.view(np.result_type(sums, 1j))

    def whole(self, fade: int, orders: int, pool: Executor) -> np.ndarray:
        """The same for all columns, in blocks that stay in a cache."""
        self._present(fade)  # before the threads ask for it
        whole = np.empty((self.size, orders * len(self._omega)), np.result_type(self._dtype, 1j))

        def fill(start: int) -> None:
            whole[start : start + _BLOCK] = self.side_by_side(slice(start, start + _BLOCK), fade, orders)

        list(pool.map(fill, range(0, self.size, _BLOCK)))
        return whole

    def factored(
        self, columns: slice | np.ndarray, fade: int, orders: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The samples [column, sample], and the matrix that gives `transform`; None once any are folded."""
        if self._folded:
            return None
        return self._samples(columns).T, np.hstack(self._present(fade)[:orders]).astype(float).view(complex)

    def _present(self, fade: int) -> list[np.ndarray]:
        key = self._folded + self._held, min(fade, self._held, 3 * self._capacity // 4)
        if self._known[0] != key:
            self._known = key, self._factors(self._held, key[1])
        return self._known[1]

    def _samples(self, columns: slice | np.ndarray) -> np.ndarray:
        return self._recent[: self._held, columns]

    def _allocate(self, columns: int) -> None:
        # The system gives the pages only as they are written, and a short run never writes the sums.
        self._recent = np.zeros((self._capacity, columns), self._dtype)
        self._sums = np.zeros((self._orders, columns, 2 * len(self._omega)), self._dtype)

    def _free_rows(self) -> np.ndarray:
        return self._recent[self._held :]

    def _witnessed(self) -> np.ndarray:
        return self._recent[: self._held, self.witnesses]

    def _fold(self, count: int, factors: list[np.ndarray]) -> None:
        """Move the oldest samples into the sums."""
        for sums, matrix in zip(self._sums, factors, strict=True):
            sums += self._recent[:count].T @ matrix
        for start in range(0, self._capacity - count, count):  # in parts, which need no temporary copy
            moved = self._recent[start + count : start + 2 * count]
            self._recent[start : start + len(moved)] = moved

    def _summed(self, columns: slice | np.ndarray, factors: list[np.ndarray]) -> list[np.ndarray]:
        """The running sums plus the held samples times each of these."""
        recent = self._samples(columns).T
        return [
            recent @ matrix + sums[columns] if self._folded else recent @ matrix
            for matrix, sums in zip(factors, self._sums, strict=False)
        ]

    def _factors(self, count: int, fade: int) -> list[np.ndarray]:
        """Real matrices whose product with samples, read as complex, is the transform and its derivative."""
        time = (self._folded + np.arange(count))[:, None] * self._interval
        phases = np.exp(-1j * time * self._omega)
        derivatives = -1j * time * phases
        weights, by_phase = tail_weights(
            (self.follows or self)._witnessed()[count - fade : count],
            self._omega * self._interval,
            self._noise,
        )
        last = slice(count - len(weights), count)
        derivatives[last] = derivatives[last] * weights + phases[last] * by_phase * self._interval
        phases[last] *= weights
        return [part.view(float).astype(self._dtype) for part in (phases, derivatives)]


class GrowingDft(ExtrapolatingDft):
    """One that has no derivative by frequency."""

    _orders = 1

    def _factors(self, count: int, fade: int) -> list[np.ndarray]:
        return super()._factors(count, fade)[:1]
