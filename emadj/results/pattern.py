"""An antenna's far field, from which gain, directivity and polarisation follow.

The polarisation ellipse comes from the Stokes parameters of the field (Eθ, Eφ):

    I = |Eθ|² + |Eφ|², Q = |Eθ|² − |Eφ|², U = 2 Re(Eθ·Eφ*), V = 2 Im(Eθ·Eφ*)

Each function returns a `Response`, whose derivatives follow by the chain rule. A field has its components on
its last axis, which the functions of the ellipse and `intensity` remove.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emadj.results.response import Response, chained, mapped

FLOOR = -200.0  # dBi. A null is shown at this level, with a derivative of zero
LINEAR = 100.0  # dB. The axial ratio of a linear polarisation, with a derivative of zero
POLARIZATIONS = ("theta", "phi", "rhcp", "lhcp", "x", "y")
_DECIBELS = 10 / np.log(10)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern:
    """The far field for a wave of unit power into one port at a time, with the others matched."""

    theta: np.ndarray  # degrees
    phi: np.ndarray
    # [frequency, port, theta, phi, θ or φ]: r·E·exp(+jkr) about the origin, scaled so that the sum of the
    # two squared sizes is the realised gain.
    field: Response
    radiated: Response  # [frequency, port]: the power that is radiated
    # False if only the derivatives' part along the field itself is held, which is all that gain needs.
    both_polarisations: bool = True
    mirrors: Response | None = None  # [axis]: the place of the plane of symmetry normal to it, or NaN

    @property
    def is_mirrored(self) -> np.ndarray:
        """[axis]: whether the antenna has a plane of symmetry that is normal to it."""
        return np.zeros(3, bool) if self.mirrors is None else ~np.isnan(self.mirrors.value)


@dataclass(frozen=True, eq=False, repr=False)
class WireCurrents:
    """The current along wires, for a wave of 1 W into one port at a time. It is linear along a segment."""

    ends: np.ndarray  # [segment, end, axis], in the case's unit
    current: np.ndarray  # [frequency, port, segment, end]: rms amperes, from the first end to the second


def component(field: Response, polarization: str, phi: np.ndarray) -> Response:
    """The field along one polarisation. Hands are IEEE's, and x and y are Ludwig's third definition."""
    cos, sin, half = np.cos(np.radians(phi)), np.sin(np.radians(phi)), np.sqrt(0.5)
    of_theta, of_phi = {
        "theta": (1, 0),
        "phi": (0, 1),
        "rhcp": (half, 1j * half),
        "lhcp": (half, -1j * half),
        "x": (cos, -sin),
        "y": (sin, cos),
    }[polarization]
    return mapped(field, lambda e: (of_theta * e[..., 0] + of_phi * e[..., 1])[..., None])


def intensity(field: Response) -> Response:
    """The sum of the squared sizes along the last axis."""
    return _quadratic(field, lambda a, b: (a.conj() * b).real.sum(axis=-1))


def ratio(top: Response, bottom: Response) -> Response:
    """The quotient of two powers, which is NaN where `bottom` is not positive."""
    inverse = 1 / np.where(bottom.value > 0, bottom.value, np.nan)
    value = top.value * inverse
    return chained(value, "", (top, lambda d: d * inverse), (bottom, lambda d: -d * value * inverse))


def decibels(power: Response, unit: str) -> Response:
    """10 log₁₀ of a power ratio, but no lower than FLOOR."""
    null = power.value < 10 ** (FLOOR / 10)
    safe = np.where(null, 1, power.value)
    rate = np.where(null, 0, _DECIBELS / safe)
    return chained(np.where(null, FLOOR, _DECIBELS * np.log(safe)), unit, (power, lambda d: rate * d))


def axial_ratio(field: Response) -> Response:
    """Major over minor axis, in dB: (I + √(Q² + U²)) / |V| in Stokes parameters."""
    total, (linear, circular) = intensity(field), _polarised_parts(field)
    major = total.value + linear.value
    flat = abs(circular.value) <= major * 10 ** (-LINEAR / 20)
    major, minor = np.where(flat, 1, major), np.where(flat, 1, circular.value)
    rate = np.where(flat, 0, 2 * _DECIBELS)
    return chained(
        np.where(flat, LINEAR, 2 * _DECIBELS * np.log(major / abs(minor))),
        "dB",
        (total, lambda d: rate * d / major),
        (linear, lambda d: rate * d / major),
        (circular, lambda d: -rate * d / minor),
    )


def tilt(field: Response) -> Response:
    """The angle of the major axis from θ towards φ, within ±90°."""
    return _half_angle(*_stokes(field)[:2])


def ellipticity(field: Response) -> Response:
    """The angle whose tangent is minor over major axis: 45° is right-hand circular, and −45° left-hand."""
    return _half_angle(*_polarised_parts(field))


def _quadratic(field: Response, form: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Response:
    """form(E, E), for a `form` that is linear over the reals in each argument."""
    e = field.value
    return chained(form(e, e), "", (field, lambda d: form(d, e) + form(e, d)))


def _stokes(field: Response) -> tuple[Response, Response, Response]:
    """Q, U and V, with V positive for the right hand."""
    return (
        _quadratic(field, lambda a, b: (a.conj() * b).real @ np.array([1.0, -1.0])),
        _quadratic(field, lambda a, b: 2 * (a[..., 0] * b[..., 1].conj()).real),
        _quadratic(field, lambda a, b: 2 * (a[..., 0] * b[..., 1].conj()).imag),
    )


def _polarised_parts(field: Response) -> tuple[Response, Response]:
    """The linearly polarised part √(Q² + U²), and the circularly polarised part V."""
    q, u, v = _stokes(field)
    size = np.hypot(q.value, u.value)
    safe = np.where(size > 0, size, np.inf)
    return chained(size, "", (q, lambda d: d * q.value / safe), (u, lambda d: d * u.value / safe)), v


def _half_angle(x: Response, y: Response) -> Response:
    """½ atan2(y, x), in degrees."""
    square = x.value**2 + y.value**2
    rate = np.degrees(0.5) / np.where(square > 0, square, np.inf)
    value = np.degrees(np.arctan2(y.value, x.value)) / 2
    return chained(value, "deg", (y, lambda d: rate * x.value * d), (x, lambda d: -rate * y.value * d))
