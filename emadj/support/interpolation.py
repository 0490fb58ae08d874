"""A costly function that is smooth over a band, from its values at Chebyshev points."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

_COUNTS = (17, 33, 65)  # of points; each set holds the one before
_NEGLIGIBLE = 1e-11  # of the largest coefficient, for the last ones


class ChebyshevFit:
    """`function(x)` at many x within the `band`. Where a series does not converge, it is called for each."""

    def __init__(self, function: Callable[[float], np.ndarray], band: tuple[float, float]) -> None:
        self._function, self._middle, self._half = function, np.mean(band), np.ptp(band) / 2
        self._series: np.ndarray | None = None
        self._tried = 0

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """[place, value]."""
        scaled = (places - self._middle) / self._half
        if self._series is None and len(places) > max(self._tried, _COUNTS[0]):
            self._fit(len(places))
        if self._series is None or len(places) <= _COUNTS[0] or abs(scaled).max() > 1:
            return np.array([self._function(place) for place in places])
        return chebyshev.chebvander(scaled, len(self._series) - 1) @ self._series

    def _fit(self, most: int) -> None:
        known: dict[float, np.ndarray] = {}
        self._tried = most
        for count in (count for count in _COUNTS if count <= most):
            angles = np.arange(count) / (count - 1)
            for angle in set(angles) - set(known):
                known[angle] = self._function(self._middle + self._half * np.cos(np.pi * angle))
            values = np.array([known[angle] for angle in angles])
            series = np.linalg.solve(chebyshev.chebvander(np.cos(np.pi * angles), count - 1), values)
            if abs(series[-2:]).max(initial=0) <= _NEGLIGIBLE * abs(series).max(initial=0):
                self._series = series
                return
