"""Fourier transforms of sampled fields, in memory that does not grow with the record.

The newest samples are kept and faded out smoothly, so that what still rings at other frequencies does
not leak into the wanted ones. Older samples are folded into running sums.
"""

import numpy as np
from scipy.special import erfc


class Spectra:
    """Transforms [column, frequency], with their derivatives by frequency, of a record [sample, column]."""

    def __init__(
        self, columns: int, omega: np.ndarray, interval: float, capacity: int, dtype: np.dtype
    ) -> None:
        self._omega, self._interval = omega, interval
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
            for order, factors in enumerate(self._factors(np.ones(count))):
                self._sums[order] += self._recent[:count].T @ factors
            for start in range(0, capacity - count, count):  # in parts, which need no temporary copy
                moved = self._recent[start + count : start + 2 * count]
                self._recent[start : start + len(moved)] = moved
            self._folded, self._held = self._folded + count, capacity - count
        return self._recent[self._held :]

    def took(self, count: int) -> None:
        self._held += count

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        """The transform and, if `orders` is 2, its derivative, with the last `fade` samples faded out."""
        fade = min(fade, self._held, 3 * len(self._recent) // 4)
        # The fade's width balances its own leakage against the step that is left at its ends.
        steepness = np.clip(np.sqrt(fade) / 3, 2.5, 4.2)
        window = np.ones(self._held)
        window[self._held - fade :] = erfc(steepness * np.linspace(-1, 1, fade)) / 2
        recent, kind = self._recent[: self._held, columns].T, np.result_type(self._recent, 1j)
        found = [recent @ factors for factors in self._factors(window)[:orders]]
        return [
            (new + old[columns] if self._folded else new).view(kind)
            for new, old in zip(found, self._sums, strict=False)
        ]

    def _factors(self, window: np.ndarray) -> list[np.ndarray]:
        """Real matrices whose product with samples, read as complex, is the transform and its derivative."""
        time = (self._folded + np.arange(len(window)))[:, None] * self._interval
        phases = window[:, None] * np.exp(-1j * time * self._omega)
        return [part.view(float).astype(self._recent.dtype) for part in (phases, -1j * time * phases)]
