"""Waveforms as functions of time, where time is the distance that light travels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from emadj.errors import CaseError, located
from emadj.fdtd.sources.pulse import bell_over
from emadj.model.sources import Waveform
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0

_CLEARANCE = 4.5  # deviations between the default centre and 0 Hz, where the band leaves a choice
_REACH = 6.0  # widths after which a Gaussian is below 2e-8
_NEGLIGIBLE = 1e-7  # of a spectrum's peak; about the rounding of single precision


@dataclass(frozen=True)
class TimeSignal:
    """A waveform, whose `at` gives its values at an array of times."""

    at: Callable[[np.ndarray], np.ndarray]
    end: float  # after which it is zero; infinite for a sine
    formed: float  # by when it has shown its whole spectrum

    def spectrum(self, omega: np.ndarray, dt: float) -> np.ndarray:
        """Its Fourier transform [ω], from samples `dt` apart."""
        time = np.arange(0, self.formed + dt, dt)
        return np.exp(-1j * np.outer(omega, time)) @ self.at(time) * dt

    def sizes(self, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """Angular frequencies, and the size of the spectrum at each. A sine is faded out for this."""
        time = np.arange(0, 2 * self.formed + dt, dt)
        fade = 1 if self.end < math.inf else scipy.special.erfc(10 * (time / self.formed - 1.5)) / 2
        sizes = abs(np.fft.rfft(self.at(time) * fade, 2 * len(time))) * dt
        return 2 * np.pi * np.fft.rfftfreq(2 * len(time), dt), sizes

    def highest(self, dt: float) -> float:
        """The angular frequency above which its spectrum is negligible."""
        rates, sizes = self.sizes(dt)
        return float(rates[sizes >= _NEGLIGIBLE * sizes.max()][-1])


def make_signal(waveform: Waveform, scope: Scope, band: tuple[float, float]) -> TimeSignal:
    """A case's waveform as a function of time. By default it covers a `band` of wavenumbers."""
    per_second, (centre, spread) = C0 / scope.metres, bell_over(band, _CLEARANCE)

    def value(key: str, kind: str, factor: float, default: float) -> float:
        with located(key):
            given = getattr(waveform, key)
            number = default if given is None else scope.constant(given, kind) * factor
            if number < 0 or (number == 0 and key != "delay"):
                raise CaseError(f"it must be positive, but it is '{given}'")
        return number

    if waveform.type == "samples":
        return _spline(waveform, scope, value("delay", "time", per_second, 0))
    rate = value("frequency", "frequency", 2 * np.pi / per_second, centre)
    width = value("width", "time", per_second, 1 / spread)
    delay = value("delay", "time", per_second, _REACH * width)

    def at(time: np.ndarray) -> np.ndarray:
        u = (time - delay) / width
        envelope = scipy.special.erfc(-u / np.sqrt(2)) / 2 if waveform.type == "sine" else np.exp(-(u**2) / 2)
        carrier = 1 if waveform.type == "gaussian" else np.sin(rate * (time - delay))
        return envelope * carrier * (time >= 0)

    formed = delay + _REACH * width
    return TimeSignal(at, math.inf if waveform.type == "sine" else formed, formed)


def _spline(waveform: Waveform, scope: Scope, delay: float) -> TimeSignal:
    """The cubic spline through a waveform's samples, which is zero outside them."""
    from scipy.interpolate import CubicSpline

    with located("times"):
        times = np.array([scope.constant(time, "time") for time in waveform.times or ()]) * C0 / scope.metres
        if times[0] < 0 or (np.diff(times) <= 0).any():
            raise CaseError("they must rise, from zero or later")
    with located("values"):
        spline = CubicSpline(
            times + delay, [scope.constant(v) for v in waveform.values or ()], extrapolate=False
        )
    return TimeSignal(lambda time: np.nan_to_num(spline(time)), times[-1] + delay, times[-1] + delay)
