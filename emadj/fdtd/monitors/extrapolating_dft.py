"""A running DFT that extrapolates the ringing still to come, in memory that does not grow with the record.

    X(ω) = Σ w[n]·x[n]·exp(−jωnT)

The newest samples are kept, and their weights w stand for the rest of the ring-down (`ringdown.py`). Older
samples have w = 1 and are folded into running sums. The weights depend on the record, so this transform is
not linear in it. The port runs use it; the reversed-time run needs an exact transpose, and uses
`fixed_dft.py`.
"""

from typing import Protocol

import numpy as np

from emadj.fdtd.monitors.ringdown import tail_weights, witnesses


class Spectra(Protocol):
    """The transforms of one run's record."""

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """[column, frequency], and its derivative by ω if `orders` is 2."""

    def factored(
        self, columns: slice | np.ndarray, fade: int, orders: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Real samples [column, sample] and a matrix whose product is those side by side, if it has them."""


class ExtrapolatingDft:
    """Transforms [column, frequency], with their derivatives by frequency, of a record [sample, column]."""

    _orders = 2

    def __init__(
        self, columns: int, omega: np.ndarray, interval: float, capacity: int, dtype: np.dtype, noise: float
    ) -> None:
        """Samples are `interval` apart in time, and the newest `capacity` of them are kept.

        Ringing below the share `noise` is not extrapolated. Only the columns `witnesses` are used to find it.
        """
        self._omega, self._interval, self._noise = omega, interval, noise
        self._known: tuple[tuple[int, int], list[np.ndarray]] = (-1, 0), []
        self.witnesses: slice | np.ndarray = witnesses(columns)
        self._capacity, self._dtype = capacity, dtype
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
            self._witnessed()[count - fade : count], self._omega * self._interval, self._noise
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
