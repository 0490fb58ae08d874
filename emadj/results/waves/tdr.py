"""Time-domain reflectometry: the reflection ρ(t) of a step, and the impedance R (1 + ρ)/(1 − ρ).

S is put on the harmonics of a step Δf by a spline, through its values and their conjugates at negative
frequencies, and tapered by a window W that sets the rise time. Its integral from a time t₀ before the step is

    ρ(t) = Δf S(0) (t − t₀) + Σₖ 2 Δf Re[Sₖ Wₖ (exp(jωₖt) − exp(jωₖt₀))/(jωₖ)].

Nothing returns before the step. That gives S(0), and what is left of ρ there measures how well the band
supports the trace. So does the distance to the traces from splines of other degrees.
All of this is linear in S, so derivatives go the same way.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from emadj.errors import CaseError, require_choice, warn
from emadj.parameters.units import format_frequency
from emadj.results.response import Response, chained

# Of the frequency over that at which the window ends. The Gaussian ends with the band, at 5 % or less.
_WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda x: np.exp(-2 * (np.pi * x / 2.563) ** 2),  # 10 % to 90 % is 2.563 deviations
    "hamming": lambda x: (0.54 + 0.46 * np.cos(np.pi * x)) * (x <= 1 + 1e-9),
    "hann": lambda x: (0.5 + 0.5 * np.cos(np.pi * x)) * (x <= 1),
    "kaiser": lambda x: np.i0(6 * np.sqrt(np.maximum(1 - x**2, 0))) / np.i0(6) * (x <= 1 + 1e-9),
}
_FEWEST = 16  # harmonics within the edge's band, for the period to hold the edge and a quiet time before it
_HIGHEST_START = 0.1  # of the edge's band; the gap below it would hold much of the step
_MOST_HARMONICS = 20_000
_LEAD = 2  # rise times before its middle, at which an edge has not begun
_QUIET = 0.2  # of the period, before that
_MOST_DOUBT = 0.01  # of ρ, which is 1 Ω in 50
_DEGREE = 5  # of the spline
_SAMPLES_A_RISE, _MOST_SAMPLES = 8, 2001
_CHUNK = 128  # times whose phases are held at once


class Reflectometer:
    """The step for the frequencies in Hz. `given` may hold rise, and time or start and stop, in seconds."""

    def __init__(self, frequency: np.ndarray, window: str, given: Mapping[str, float]) -> None:
        require_choice("window", window, _WINDOWS)
        top, self._frequency = float(frequency[-1]), frequency
        if len(frequency) < _FEWEST:
            raise CaseError(f"it needs at least {_FEWEST} frequencies, and there are {len(frequency)}")
        fastest = _rise_of(window) / top
        self.rise = given.get("rise", fastest)
        if self.rise < 0.99 * fastest:  # so that a printed value may be typed back
            raise CaseError(
                f"a rise of {_text(self.rise)} needs frequencies up to "
                f"{format_frequency(top * fastest / self.rise, 3)}, and they end at {format_frequency(top)}; "
                f"raise them, or use a rise of at least {_text(fastest)}"
            )
        end = top * min(fastest / self.rise, 1)
        count = min(int(np.ceil(top / np.median(np.diff(frequency)) - 1e-6)), _MOST_HARMONICS)
        self._harmonics, self._period = np.arange(1, count + 1) * (top / count), count / top
        if frequency[0] > _HIGHEST_START * end * (1 + 1e-9) or end * self._period < _FEWEST - 1:
            raise CaseError(
                f"a rise of {_text(self.rise)} needs frequencies that start at "
                f"{format_frequency(_HIGHEST_START * end, 3)} or below, in steps of at most "
                f"{format_frequency(end / _FEWEST, 3)}; these start at {format_frequency(frequency[0])}, in "
                f"steps of {format_frequency(1 / self._period, 3)}"
            )
        self._weights = _WINDOWS[window](self._harmonics / end) / (
            1j * np.pi * self._harmonics * self._period
        )
        self._quiet = -_LEAD * self.rise - _QUIET * self._period * np.linspace(0, 1, 64)
        self.time = self._times(given)

    def _times(self, given: Mapping[str, float]) -> np.ndarray:
        start = given.get("time", given.get("start", -self.rise))
        stop, latest = given.get("time", given.get("stop", self._period / 2)), self._period + self._quiet[-1]
        if max(start, stop) > latest:
            raise CaseError(
                f"{_text(max(start, stop))} is later than the {_text(latest)} that steps of "
                f"{format_frequency(1 / self._period, 3)} can show; check its unit, or use more frequencies"
            )
        if start < self._quiet[-1] or start > stop:
            raise CaseError(f"the trace must start between {_text(self._quiet[-1])} and {_text(stop)}")
        if "time" in given:
            return np.array(start)
        count = min(int(np.ceil(_SAMPLES_A_RISE * (stop - start) / self.rise - 1e-6)) + 1, _MOST_SAMPLES)
        # What has as many points as the band is taken for a function of frequency.
        return np.linspace(start, stop, count + (count == len(self._frequency)))

    def reflection(self, s: Response, name: str) -> Response:
        """ρ at `time`, from a reflection [frequency]. `name` is for messages."""
        if not np.isfinite(s.value).all():
            raise CaseError("S is not finite at every frequency")
        spectra = self._on_harmonics(np.column_stack([s.value, *s.derivatives.values()]), _DEGREE)
        others = [self._on_harmonics(s.value[:, None], degree) for degree in (_DEGREE - 2, _DEGREE + 2)]
        early, traces = np.split(self._steps(np.hstack([*others, spectra])), [len(self._quiet)])
        if (doubt := abs(traces[:, :2] - traces[:, 2:3]).max()) > _MOST_DOUBT:
            warn(
                f"{name} is in doubt by a reflection of about {doubt:.1g}, since the frequencies do not show "
                "what S does below and between them; start lower, and use more of them"
            )
        elif (doubt := abs(early[:, 2]).max()) > _MOST_DOUBT:
            warn(
                f"{name} is in doubt: a reflection of {doubt:.1g} comes before the step. Either its echoes "
                f"outlast the {_text(self._period)} that these frequencies can hold, so use more of them, or "
                "the reference plane lies beyond a reflection"
            )
        value, *rates = (trace.reshape(self.time.shape) for trace in traces.T[2:])
        return Response(value, dict(zip(s.derivatives, rates, strict=True)) or s.derivatives)

    def _on_harmonics(self, spectra: np.ndarray, degree: int) -> np.ndarray:
        """From [frequency, column] to [harmonic, column]."""
        from scipy.interpolate import make_interp_spline

        known, above = self._frequency, self._frequency > 0
        mirrored = np.vstack([spectra[above][::-1].conj(), spectra[~above].real, spectra[above]])
        places = np.r_[-known[above][::-1], known] / known[-1]
        return make_interp_spline(places, mirrored, degree, check_finite=False)(self._harmonics / known[-1])

    def _steps(self, spectra: np.ndarray) -> np.ndarray:
        """ρ [quiet time and then `time`, column], from spectra [harmonic, column]."""
        times, weighted = np.r_[self._quiet, self.time.ravel()], spectra * self._weights[:, None]
        # The phases of a long trace of many harmonics would not fit in memory at once.
        parts = np.split(times, range(_CHUNK, len(times), _CHUNK))
        sums = np.vstack([(np.exp(2j * np.pi * np.outer(t, self._harmonics)) @ weighted).real for t in parts])
        ramps, quiet = np.vander(times / self._period, 2), slice(len(self._quiet))
        return sums - ramps @ np.linalg.pinv(ramps[quiet]) @ sums[quiet]


def impedance_of(reflection: Response, reference: Response) -> Response:
    """R (1 + ρ)/(1 − ρ) in ohms, which is infinite from total reflection on."""
    rho, ohms = reflection.value, reference.value
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = 1 / np.maximum(1 - rho, 0)
        terms = (
            (reflection, lambda d: 2 * ohms * inverse**2 * d),
            (reference, lambda d: (1 + rho) * inverse * d),
        )
        return chained(ohms * (1 + rho) * inverse, "ohm", *terms)


@cache
def _rise_of(window: str) -> float:
    """The rise from 10 % to 90 %, times the frequency at which the window ends."""
    if window == "gaussian":
        return 1.0
    x, time = (np.arange(400) + 0.5) / 400, np.linspace(0, 0.7, 281)
    step = 0.5 + np.sin(2 * np.pi * np.outer(time, x)) @ (_WINDOWS[window](x) / (np.pi * x * len(x)))
    return 2 * float(np.interp(0.9, step, time))


def _text(seconds: float) -> str:
    size, unit = next(
        own for own in ((1, "s"), (1e-6, "us"), (1e-9, "ns"), (0, "ps")) if abs(seconds) >= own[0]
    )
    return f"{seconds / (size or 1e-12):.3g} {unit}"
