"""Expressions of responses, parameters and numbers, such as "db(S21) - db(S11)", with their derivatives.

The grammar is that of a case's expressions. Values are arrays over the frequencies, and may be complex.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located, suggestion, warn
from emadj.parameters.expressions import FUNCTIONS, Name, Parser, Quantity, Term
from emadj.parameters.units import LENGTH_UNITS, RADIANS, unit_of
from emadj.results.antenna import QUANTITIES
from emadj.results.forms import FORMS, in_form
from emadj.results.response import Response, Withheld
from emadj.results.response_units import Unit
from emadj.results.waves.port_requests import takes_arguments

# Each function of a plain number, beside its derivative.
_SMOOTH: dict[str, tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]] = {
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: 1 / np.cos(x) ** 2),
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log10": (np.log10, lambda x: 1 / (x * math.log(10))),
}
CALLS = (*FORMS, *FUNCTIONS, "log10", "mean")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_OWN_UNITS = {
    **{name: (name, 1.0) for name in ("dB", "dBi", "dBm")},
    **{prefix + name: (name, size) for name in "WJ" for prefix, size in _PREFIXES.items()},
}
_SYMBOLS = {"frequency": "Hz", "time": "s", "capacitance": "F", "inductance": "H", "resistance": "ohm"}
_SYMBOLS |= {"conductance": "S", "conductivity": "S/m", "voltage": "V", "current": "A"}


class Operand(NamedTuple):
    """A part of an expression. Its response has only the derivatives that may not be zero."""

    response: Response
    unit: Unit
    text: str
    is_response: bool = False  # whether `text` is the name of one
    is_factor: bool = False  # whether it holds only bare numbers, which change no unit in a product


Lookup = Callable[[str], Operand]


class _ResponseParser(Parser):
    """A response with its arguments counts as one name."""

    def atom(self, depth: int) -> None:
        word = self.tokens[-1]["name"] if len(self.tokens) > 1 and self.tokens[-2]["sign"] == "(" else None
        if word is None:
            super().atom(depth)
        elif word.lower() in QUANTITIES or takes_arguments(word):
            self._arguments()
        elif word.lower() in CALLS:
            del self.tokens[-2:]
            self.bracketed(depth)
            self.terms.append(word.lower())
        else:
            raise self.fault(f"unknown form of a response '{word}'{suggestion(word, (*CALLS, *QUANTITIES))}")

    def fraction(self) -> bool:
        return False

    def quantity(self, token: re.Match[str]) -> Quantity:
        if token["suffix"] in _OWN_UNITS:
            return Quantity(float(token["number"]), token["suffix"], bool(token["imaginary"]))
        return super().quantity(token)

    def _arguments(self) -> None:
        first, depth = self.tokens.pop(), 0
        while self.tokens:
            last = self.tokens.pop()
            depth += (last["sign"] == "(") - (last["sign"] == ")")
            if not depth:
                self.terms.append(Name(first.string[first.start() : last.end()].strip()))
                return
        raise self.fault("a ')' is missing")


def parse(text: str) -> tuple[Term, ...]:
    """The terms of an expression of responses, in postfix order."""
    return _ResponseParser(text).parse()


def names_in(text: str) -> list[str]:
    """The responses and other names that an expression uses, each once."""
    return list(dict.fromkeys(term.name for term in parse(text) if isinstance(term, Name)))


def evaluate(
    text: str, lookup: Lookup, names: Sequence[str], within: np.ndarray, length_unit: str
) -> Response:
    """The value with its derivatives by `names`. A mean is taken `within` this mask of the frequencies."""
    terms, stack = parse(text), list[Operand]()
    with np.errstate(all="ignore"), located(f"in '{text.strip()}'"):
        for term in terms:
            if isinstance(term, Quantity):
                stack.append(_number(term, length_unit))
            elif isinstance(term, Name):
                stack.append(lookup(term.name))
            elif term == "neg":
                stack[-1] = _chained(
                    -stack[-1].response.value, stack[-1].unit, f"-{stack[-1].text}", (stack[-1], -1)
                )
            elif term in FORMS and stack[-1].is_response:
                stack[-1] = lookup(f"{term}({stack[-1].text})")._replace(is_response=False)
            elif term in CALLS:
                stack[-1] = _called(term, stack[-1], within)
            else:
                right = stack.pop()
                stack[-1] = _operated(stack[-1], term, right)
    (value, derivatives), unit = (stack[0].response.value, stack[0].response.derivatives), stack[0].unit
    if np.isnan(value).any():
        warn(f"'{text.strip()}' has no value at {np.isnan(value).sum()} points, where it is NaN")
    if not isinstance(derivatives, Withheld):
        derivatives = {name: derivatives.get(name, 0) + np.zeros_like(value) for name in names}
    return Response(np.asarray(value), derivatives, "" if unit.is_open else str(unit))


def _number(quantity: Quantity, length_unit: str) -> Operand:
    symbol, size = _OWN_UNITS.get(quantity.suffix, ("", 1.0))
    if quantity.suffix and not symbol:
        kind, size = unit_of(quantity.suffix)
        symbol = {"length": length_unit, RADIANS: "deg", **_SYMBOLS}[kind]
        size /= {"length": LENGTH_UNITS[length_unit], RADIANS: math.pi / 180}.get(kind, 1)
    value = np.asarray(quantity.number * size * (1j if quantity.imaginary else 1))
    unit = Unit.named(symbol) if symbol else Unit(is_open=True)
    return Operand(
        Response(value, {}), unit, f"{quantity.number:g} {quantity.suffix}".strip(), is_factor=not symbol
    )


def _chained(value: np.ndarray, unit: Unit, text: str, *terms: tuple[Operand, np.ndarray | float]) -> Operand:
    """The operand of this value, from its partial derivative by each of some others."""
    derivatives: dict[str, np.ndarray] = {}
    for operand, partial in terms:
        if isinstance(given := operand.response.derivatives, Withheld):
            return Operand(Response(value, given), unit, text)
        for name, derivative in given.items():
            derivatives[name] = derivatives.get(name, 0) + partial * derivative
    return Operand(
        Response(np.asarray(value), derivatives), unit, text, False, all(own.is_factor for own, _ in terms)
    )


def _operated(left: Operand, operator: str, right: Operand) -> Operand:
    (a, b), text = (own.response.value for own in (left, right)), f"{left.text} {operator} {right.text}"
    if np.ndim(a) and np.ndim(b) and a.shape != b.shape:
        raise CaseError(
            f"{left.text} and {right.text} do not have the same points, so they cannot be combined"
        )
    if operator in "+-":
        sign, unit = (
            1 if operator == "+" else -1,
            left.unit.summed(right.unit, operator, (left.text, right.text)),
        )
        return _chained(a + sign * b, unit, f"({text})", (left, 1), (right, sign))
    first, second = (
        Unit() if own.is_factor and not other.is_factor else own.unit
        for own, other in ((left, right), (right, left))
    )
    if operator == "*":
        return _chained(a * b, first * second, text, (left, b), (right, a))
    if operator == "/":
        return _chained(a / b, first * second**-1, text, (left, 1 / b), (right, -a / b**2))
    _require_plain(right, "an exponent")
    if np.ndim(b) or np.iscomplexobj(b) or right.response.derivatives:
        _require_plain(left, f"raised to {right.text}")
        return _chained(a**b, first, text, (left, b * a ** (b - 1)), (right, a**b * np.log(a)))
    return _chained(a**b, first ** float(b), text, (left, b * a ** (b - 1)))


def _called(function: str, inner: Operand, within: np.ndarray) -> Operand:
    x, unit, text = (
        inner.response.value,
        inner.unit,
        f"{function}({inner.text.removeprefix('(').removesuffix(')')})",
    )
    if function == "sqrt":
        return _chained(np.sqrt(x), unit**0.5, text, (inner, 0.5 / np.sqrt(x)))
    if function == "mean":
        if np.shape(x) != within.shape:
            raise CaseError(f"{inner.text} is not a function of frequency, so it has no mean")
        return Operand(_everywhere(inner.response, within), unit, text)
    if function == "abs" and not np.iscomplexobj(x):
        return _chained(abs(x), unit, text, (inner, np.sign(x)))
    if function in FORMS:
        formed = in_form(function, Response(x, inner.response.derivatives, str(unit)), None, inner.text)
        is_kept = function in ("real", "imag", "abs")
        return Operand(formed, unit if is_kept else Unit.named(formed.unit), text)
    scale = math.pi / 180 if str(unit) == "deg" and function in ("sin", "cos", "tan") else 1
    if scale == 1:
        _require_plain(inner, f"given to {function}")
    value, derivative = (own(scale * x) for own in _SMOOTH[function])
    return _chained(value, Unit(is_open=True), text, (inner, scale * derivative))


def _everywhere(response: Response, within: np.ndarray) -> Response:
    """The mean over some frequencies, at each of them."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.full(within.shape, np.broadcast_to(values, within.shape)[within].mean())

    given: Mapping[str, np.ndarray] = response.derivatives
    return Response(
        mean(response.value), given if isinstance(given, Withheld) else {n: mean(d) for n, d in given.items()}
    )


def _require_plain(operand: Operand, role: str) -> None:
    if operand.unit.powers and not operand.unit.is_open:
        raise CaseError(
            f"{operand.text} is in {operand.unit}, so it cannot be {role}; divide it by a size such "
            f'as "1 {operand.unit}"'
        )
