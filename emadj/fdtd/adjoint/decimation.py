"""Decimation: a record of one step in several, which loses nothing of a band-limited field.

The steps between follow by interpolation with a Kaiser-windowed sinc. Any change of the field lies in the
same band, so a response feels only that part of its adjoint source. With the rest filtered out, the product
of the two fields can be summed over the kept steps alone, even where a record or a span ends abruptly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

_REACH = 8  # kept steps to either side of the filter's middle
_SHAPE = 12.3  # of its Kaiser window, for a ripple of about 1e-6
_LEAST_INTERVAL = 4


@dataclass(frozen=True)
class Decimation:
    """Row r of the record is the step r·interval."""

    interval: int = 1

    @staticmethod
    def suiting(highest: float, dt: float, steps: int) -> Decimation:
        """Twice the samples that the angular frequency `highest` needs.

        Decimation lengthens both runs by `reach`, so a short run of `steps` steps keeps more.
        """
        interval = int(min(np.pi / (2 * highest * dt), math.sqrt(steps / 12)))
        return Decimation(interval if interval >= _LEAST_INTERVAL else 1)

    @property
    def reach(self) -> int:
        """The steps to either side of the filter's middle. Both runs take so many more."""
        return _REACH * self.interval if self.interval > 1 else 0

    @property
    def margin(self) -> int:
        """The rows to either side that a row's terms need."""
        return 2 * _REACH + 2 if self.interval > 1 else 1

    def rows(self, steps: int) -> int:
        """How many of the first steps are kept."""
        return -(-steps // self.interval)

    def interpolation(self, steps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """[step, row]: the weights that give these steps from these rows of the record."""
        return self._kernel(steps[:, None] - rows * self.interval)

    def filter(self, steps: np.ndarray, given: np.ndarray) -> np.ndarray:
        """[step, given step]: the low-pass filter that limits an adjoint source to the band."""
        return self._kernel(steps[:, None] - given) / self.interval

    def _kernel(self, distance: np.ndarray) -> np.ndarray:
        offsets = np.arange(self.reach + 1)
        table = np.sinc(offsets / self.interval) * scipy.special.i0(
            _SHAPE * np.sqrt(1 - (offsets / self.reach) ** 2)
        )
        return (table / table[0]).astype(np.float32)[np.minimum(abs(distance), self.reach)]
