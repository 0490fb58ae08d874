"""What every solver returns: responses with their derivatives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from emadj.errors import CaseError, require_choice, suggestion, warn

_RESPONSE = re.compile(r"\s*(?:(\w+)\s*\(\s*(.*?)\s*\)|(.*?))\s*")
_S_ENTRY = re.compile(r"[sS](?:([1-9])([1-9])|([1-9][0-9]*)[_,]([1-9][0-9]*))")
FORMS = ("real", "imag", "abs", "db", "phase", "group_delay")


@dataclass(frozen=True, eq=False)
class Response:
    """A quantity and, under each parameter's name, its derivative in an array of the same shape."""

    value: np.ndarray
    derivatives: Mapping[str, np.ndarray]
    unit: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """S-parameters `s[f, out, in]` and their derivatives `ds[name][f, out, in]`.

    Derivatives are per `unit` for lengths and per SI unit otherwise.
    """

    frequency: np.ndarray
    s: np.ndarray
    ds: Mapping[str, np.ndarray]
    parameters: Mapping[str, float]
    solver: str
    method: str = "exact"
    converged: bool = True
    s_slope: Response | None = None  # ∂S/∂f per Hz, with its own derivatives
    impedance: np.ndarray | None = None  # reference of each port; NaN for a wave port's own mode
    responses: Mapping[str, Response] = field(default_factory=dict)  # named results beside S
    details: Mapping[str, int | float | str] = field(default_factory=dict)  # cells, steps, seconds, ...
    title: str = ""
    unit: str = "m"
    case: str = ""

    def response(self, name: str) -> Response:
        """A response by its name, such as "S21", "db(S11)" or "group_delay(S21)"."""
        match = _RESPONSE.fullmatch(name)
        form, subject = (match[1], match[2] or match[3] or "") if match else (None, name)
        if form is not None:
            require_choice("form of a response", form, FORMS)
        plain = self.responses.get(subject) or self._entry(subject, Response(self.s, self.ds))
        if form is None:
            return plain
        if form != "group_delay":
            return _in_form(form, plain, subject)
        if self.s_slope is None or subject in self.responses:
            raise CaseError(f"this result holds no frequency slope of {subject}, which group delay needs")
        return _group_delay(plain, self._entry(subject, self.s_slope), subject)

    def _entry(self, name: str, matrix: Response) -> Response:
        match, count = _S_ENTRY.fullmatch(name), self.s.shape[1]
        if not match:
            known = [*self.responses, *(s_name(out, 0, count) for out in range(count))]
            raise CaseError(f"unknown response '{name}'{suggestion(name, known)}")
        out, into = (int(digits) - 1 for digits in match.groups() if digits)
        if max(out, into) >= count:
            raise CaseError(f"there is no {name}: the result has {count} port{'s' * (count != 1)}")
        return Response(
            matrix.value[:, out, into], {p: d[:, out, into] for p, d in matrix.derivatives.items()}
        )

    def __repr__(self) -> str:
        return (
            f"<Result of {self.solver}: {self.s.shape[1]} ports, {len(self.frequency)} frequencies, "
            f"derivatives for {', '.join(self.ds) or 'nothing'}{'' if self.converged else ', NOT CONVERGED'}>"
        )


def s_name(out: int, into: int, ports: int) -> str:
    """The name of s[:, out, into]: S21, or S2_1 where ports have two digits."""
    return f"S{out + 1}{'_' * (ports > 9)}{into + 1}"


def _reciprocal(z: np.ndarray, name: str) -> np.ndarray:
    zero = z == 0
    if zero.any():
        warn(f"{name} is exactly zero at {zero.sum()} points, where its size and phase have no slope (NaN)")
    return np.where(zero, np.nan, 1 / np.where(zero, 1, z))


def _in_form(form: str, plain: Response, name: str) -> Response:
    z, slopes = plain.value, plain.derivatives
    if form in ("real", "imag"):
        part = np.real if form == "real" else np.imag
        return Response(part(z), {p: part(d) for p, d in slopes.items()}, plain.unit)
    inverse = _reciprocal(z, name)
    relative = {p: d * inverse for p, d in slopes.items()}
    if form == "abs":
        return Response(abs(z), {p: abs(z) * d.real for p, d in relative.items()}, plain.unit)
    if form == "phase":
        return Response(np.degrees(np.angle(z)), {p: np.degrees(d.imag) for p, d in relative.items()}, "deg")
    with np.errstate(divide="ignore"):
        decibels = 20 * np.log10(abs(z))
    return Response(decibels, {p: 20 / np.log(10) * d.real for p, d in relative.items()}, "dB")


def _group_delay(plain: Response, slope: Response, name: str) -> Response:
    """τ = −Im(S′/S)/2π, with S′ = ∂S/∂f."""
    inverse = _reciprocal(plain.value, name)
    ratio = slope.value * inverse
    derivatives = {
        p: -((slope.derivatives[p] - ratio * d) * inverse).imag / (2 * np.pi)
        for p, d in plain.derivatives.items()
    }
    return Response(-ratio.imag / (2 * np.pi), derivatives, "s")
