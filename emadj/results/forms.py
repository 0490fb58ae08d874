"""Real forms of a complex response, such as dB, phase, VSWR and group delay, with their derivatives.

For a response z with the derivative z′, all but the real and imaginary parts follow from the logarithmic
derivative z′/z. Its real part is the change of the size in nepers, and its imaginary part that of the phase.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emadj.errors import CaseError, warn
from emadj.results.response import Response, Withheld

FREQUENCY_FORMS = ("group_delay", "gain_slope")  # these need the derivative by frequency
FORMS = ("real", "imag", "abs", "db", "phase", "return_loss", "insertion_loss", "vswr", *FREQUENCY_FORMS)
_DECIBELS = 20 / np.log(10)  # in a neper


def in_form(form: str | None, plain: Response, derivative: Response | None, name: str) -> Response:
    """A complex response in one of FORMS, with its derivatives, in arrays of the same shape.

    `derivative` is its derivative by frequency, per Hz, if that is known. `name` is for messages.
    """
    if form is None:
        return plain
    z, derivatives = plain.value, plain.derivatives
    if isinstance(derivatives, Withheld):
        formed = in_form(form, Response(z, {}, plain.unit), derivative, name)
        return Response(formed.value, derivatives, formed.unit)
    is_level = plain.unit == "dBi" or (plain.unit in ("dB", "dBm") and form not in ("real", "abs"))
    if is_level or (form == "vswr" and plain.unit not in ("", "1")):
        raise CaseError(f"{name} is in {plain.unit}, so {form} does not apply to it")
    if form in ("real", "imag"):
        part = np.real if form == "real" else np.imag
        return Response(part(z), {p: part(d) for p, d in derivatives.items()}, plain.unit)
    inverse = _reciprocal(z, name)
    relative = {p: d * inverse for p, d in derivatives.items()}
    if form in FREQUENCY_FORMS:
        return _frequency_derivative_form(form, inverse, relative, derivative, name)
    if form == "abs":
        return Response(abs(z), {p: abs(z) * d.real for p, d in relative.items()}, plain.unit)
    if form == "vswr":  # infinite from total reflection on
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = 1 / np.maximum(1 - abs(z), 0)
            rate = 2 * abs(z) * inverse**2
            return Response((1 + abs(z)) * inverse, {p: rate * d.real for p, d in relative.items()})
    if form == "phase":
        return Response(np.degrees(np.angle(z)), {p: np.degrees(d.imag) for p, d in relative.items()}, "deg")
    per_neper = _DECIBELS if form == "db" else -_DECIBELS
    with np.errstate(divide="ignore"):
        decibels = per_neper * np.log(abs(z))
    return Response(decibels, {p: per_neper * d.real for p, d in relative.items()}, "dB")


def _reciprocal(z: np.ndarray, name: str) -> np.ndarray:
    """1/z, which is NaN, with a warning, where z is zero."""
    zero = z == 0
    if zero.any():
        warn(f"{name} is exactly zero at {zero.sum()} points, where size and phase have no derivative (NaN)")
    return np.where(zero, np.nan, 1 / np.where(zero, 1, z))


def _frequency_derivative_form(
    form: str, inverse: np.ndarray, relative: Mapping[str, np.ndarray], derivative: Response | None, name: str
) -> Response:
    """The group delay −Im(S′/S)/2π in s, or the gain slope −8.686 Re(S′/S) in dB/Hz, with S′ = ∂S/∂f.

    `inverse` is 1/S, and `relative` holds (∂S/∂p)/S for each parameter p.
    """
    if derivative is None:
        raise CaseError(f"this result holds no frequency derivative of {name}, which {form} needs")
    if (unknown := np.isnan(derivative.value)).any():
        warn(f"{name} has no derivative by frequency at {unknown.sum()} points, where {form} is NaN")
    factor, unit = (1j / (2 * np.pi), "s") if form == "group_delay" else (-_DECIBELS, "dB/Hz")
    ratio = derivative.value * inverse
    derivatives = {
        p: (factor * (derivative.derivatives[p] * inverse - ratio * d)).real for p, d in relative.items()
    }
    return Response((factor * ratio).real, derivatives, unit)
