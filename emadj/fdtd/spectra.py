"""Fourier transforms of sampled fields, in memory that does not grow with the record.

The newest samples are kept, and weighted to stand for the ringing that is still to come. Older samples are
folded into running sums.
"""

import numpy as np

from emadj.fdtd.ringdown import tail_weights, witnesses


class Spectra:
    """Transforms [column, frequency], with their derivatives by frequency, of a record [sample, column]."""

    def __init__(
        self, columns: int, omega: np.ndarray, interval: float, capacity: int, dtype: np.dtype, noise: float
    ) -> None:
        self._omega, self._interval, self._noise = omega, interval, noise
        self._known: tuple[tuple[int, int], list[np.ndarray]] = (-1, 0), []
        self.witnesses: slice | np.ndarray = witnesses(columns)
        # Filled now, so that a long run needs no more memory than a short one.
        self._recent = np.full((capacity, columns), 0, dtype)
        self._sums = np.full((2, columns, 2 * len(omega)), 0, dtype)
        self._folded = self._held = 0

    @staticmethod
    def bytes_needed(columns: int, frequencies: int, capacity: int, itemsize: int) -> int:
        return columns * (capacity + 4 * frequencies) * itemsize

    def room(self) -> np.ndarray:
        """The rows that the next samples go into; at least one."""
        capacity = len(self._recent)
        if self._held == capacity:
            count = capacity // 4
            for order, factors in enumerate(self._factors(count, 0)):
                self._sums[order] += self._recent[:count].T @ factors
            for start in range(0, capacity - count, count):  # in parts, which need no temporary copy
                moved = self._recent[start + count : start + 2 * count]
                self._recent[start : start + len(moved)] = moved
            self._folded, self._held = self._folded + count, capacity - count
        return self._recent[self._held :]

    def took(self, count: int) -> None:
        self._held += count

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """The transform and, if `orders` is 2, its derivative. The last `fade` samples follow the pulse."""
        key = self._folded + self._held, min(fade, self._held, 3 * len(self._recent) // 4)
        if self._known[0] != key:
            self._known = key, self._factors(self._held, key[1])
        recent, kind = self._recent[: self._held, columns].T, np.result_type(self._recent, 1j)
        found = [recent @ factors for factors in self._known[1][:orders]]
        return [
            (new + old[columns] if self._folded else new).view(kind)
            for new, old in zip(found, self._sums, strict=False)
        ]

    def _factors(self, count: int, fade: int) -> list[np.ndarray]:
        """Real matrices whose product with samples, read as complex, is the transform and its derivative."""
        time = (self._folded + np.arange(count))[:, None] * self._interval
        phases = np.exp(-1j * time * self._omega)
        slopes = -1j * time * phases
        weights, by_phase = tail_weights(
            self._recent[count - fade : count, self.witnesses], self._omega * self._interval, self._noise
        )
        last = slice(count - len(weights), count)
        slopes[last] = slopes[last] * weights + phases[last] * by_phase * self._interval
        phases[last] *= weights
        return [part.view(float).astype(self._recent.dtype) for part in (phases, slopes)]
