"""The modulated Gaussian pulse that drives the port runs, and the filters that shape it into a mode.

    pulse(t) = sin(centre·t)·exp(−(spread·t)²/2)

Time is the distance that light travels, and t counts from the middle of the pulse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_EDGE = 2.4  # the band's edges lie at most this many deviations from the centre: 6 % of the peak
_TAIL = 1.7  # deviations at the end of the pulse, which are so faint that they count as part of the ringing
_TAPS = 9  # delayed copies that are mixed to follow a mode whose shape changes over the band


def bell_over(band: tuple[float, float], clearance: float) -> tuple[float, float]:
    """The centre and deviation of a spectrum that covers a band, and lies at most so many above 0 Hz."""
    centre, half = (band[0] + band[1]) / 2, (band[1] - band[0]) / 2
    return centre, max(half / _EDGE, centre / clearance)


@dataclass(frozen=True)
class Pulse:
    """A sine under a Gaussian. It is odd about its middle, so it leaves no charge behind."""

    centre: float  # a wavenumber
    spread: float  # the standard deviation of its spectrum
    reach: float  # deviations after which the pulse is cut off; its spectrum counts as zero there too

    @property
    def highest(self) -> float:
        """The wavenumber above which its spectrum counts as zero."""
        return self.centre + (self.reach + 0.3) * self.spread

    def steps(self, dt: float) -> int:
        """The odd number of time steps that hold the pulse and its delayed copies."""
        return 2 * math.ceil((self.reach / self.spread + self._delays()[-1]) / dt) + 1

    def tail(self, dt: float) -> int:
        """How many of those steps follow the time at which it has all but faded."""
        return int((_TAIL / self.spread + self._delays()[-1]) / dt)

    def signals(self, dt: float, ks: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """[step, column]: pulses whose spectra are in the proportions shares[k, column]."""
        time = (np.arange(self.steps(dt)) - self.steps(dt) // 2) * dt
        if shares.shape[1] == 1:
            return self._waveform(time)[:, None]
        delayed = np.exp(-1j * np.outer(ks, self._delays()))
        taps = np.linalg.lstsq(
            np.vstack([delayed.real, delayed.imag]), np.vstack([shares.real, shares.imag]), rcond=1e-6
        )[0]
        return self._waveform(time[:, None] - self._delays()) @ taps

    def delayed(self, dt: float, delays: np.ndarray) -> np.ndarray:
        """[step, column]: the plain pulse, so much later."""
        time = (np.arange(self.steps(dt) + math.ceil(delays.max() / dt)) - self.steps(dt) // 2) * dt
        return self._waveform(time[:, None] - delays)

    def spectrum(self, dt: float, omega: np.ndarray) -> np.ndarray:
        """The plain pulse's DFT [ω] over every step, as an electric current, which leads E by half a step."""
        lobes = [np.exp(-(((omega + sign * self.centre) / self.spread) ** 2) / 2) for sign in (-1, 1)]
        size = np.sqrt(2 * np.pi) / (2j * self.spread * dt) * (lobes[0] - lobes[1])
        return size * np.exp(-1j * omega * (self.steps(dt) // 2 - 0.5) * dt)

    def _delays(self) -> np.ndarray:
        return (np.arange(_TAPS) - _TAPS // 2) * 0.6 / self.centre

    def _waveform(self, time: np.ndarray) -> np.ndarray:
        return np.sin(self.centre * time) * np.exp(-((time * self.spread) ** 2) / 2)
