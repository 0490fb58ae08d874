"""Arithmetic expressions of names and quantities, built by operators or parsed from text."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from emadj.errors import CaseError, brief, suggestion
from emadj.limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH, require_at_most
from emadj.units import unit_of

# Each function beside its derivative.
FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "sqrt": (math.sqrt, lambda x: 0.5 / math.sqrt(x)),
    "sin": (math.sin, math.cos),
    "cos": (math.cos, lambda x: -math.sin(x)),
    "tan": (math.tan, lambda x: 1 / math.cos(x) ** 2),
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda x: 1 / x),
}
NAME = re.compile(r"[^\W\d]\w*")


class Quantity(NamedTuple):
    number: float
    suffix: str = ""
    imaginary: bool = False


class Name(NamedTuple):
    name: str
    declaration: Expression | None = None  # the Parameter, when Python code supplied one


Term: TypeAlias = Quantity | Name | str  # a string is an operator, a function or "neg"


class Expression:
    """A formula, held in postfix order so that no length of it needs recursion."""

    __array_ufunc__ = None  # makes NumPy scalars defer to the operators below

    def __init__(self, terms: tuple[Term, ...], text: str) -> None:
        _require_short(text)
        self.terms = terms
        self.text = text

    def names(self) -> Iterator[Name]:
        return (term for term in self.terms if isinstance(term, Name))

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __neg__(self) -> Expression:
        return Expression((*self.terms, "neg"), f"-{_operand(self)}")

    def __pos__(self) -> Expression:
        return self

    def __add__(self, other: Value) -> Expression:
        return _combine(self, "+", other)

    def __radd__(self, other: Value) -> Expression:
        return _combine(other, "+", self)

    def __sub__(self, other: Value) -> Expression:
        return _combine(self, "-", other)

    def __rsub__(self, other: Value) -> Expression:
        return _combine(other, "-", self)

    def __mul__(self, other: Value) -> Expression:
        return _combine(self, "*", other)

    def __rmul__(self, other: Value) -> Expression:
        return _combine(other, "*", self)

    def __truediv__(self, other: Value) -> Expression:
        return _combine(self, "/", other)

    def __rtruediv__(self, other: Value) -> Expression:
        return _combine(other, "/", self)

    def __pow__(self, other: Value) -> Expression:
        return _combine(self, "**", other)

    def __rpow__(self, other: Value) -> Expression:
        return _combine(other, "**", self)


Value: TypeAlias = float | str | Expression


def expression(value: object) -> Expression:
    """Take a number, a text such as "(a - w)/2" or "2.2 pF", or an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return Expression(_Parser(value).parse(), value.strip())
    if isinstance(value, complex):
        return expression(f"{expression(value.real)} + {expression(value.imag)}j".replace("+ -", "- "))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise CaseError(f"expected a number or an expression, found {brief(value)}")
    if not -1e300 < value < 1e300:  # type: ignore[operator]
        raise CaseError(
            f"{brief(float(value) if isinstance(value, float) else value)} is not a finite number"
        )
    return Expression((Quantity(float(value)),), repr(float(value)).removesuffix(".0"))


def apply(function: str, argument: Value) -> Expression:
    inner = expression(argument)
    return Expression((*inner.terms, function), f"{function}({inner})")


def _require_short(text: str) -> None:
    require_at_most(EXPRESSION_LENGTH, len(text), "characters in an expression")


def _operand(value: Expression) -> str:
    bare = value.terms[-1] in FUNCTIONS or re.fullmatch(r"[\w.]+", value.text)
    return value.text if bare else f"({value})"


def _combine(left: Value, operator: str, right: Value) -> Expression:
    first, second = expression(left), expression(right)
    start = first.text if operator in "+-" else _operand(first)  # long sums stay flat
    return Expression((*first.terms, *second.terms, operator), f"{start} {operator} {_operand(second)}")


_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"(?P<imaginary>\s*j\b)?(?:\s*(?P<suffix>[mkM]?S/m\b|[^\W\d]\w*))?"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|\S))"
)
_TYPOGRAPHIC = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")
_HINTS = {
    "^": "; write ** for a power",
    ",": "; write decimals with a point, and no separator of thousands",
    "%": "; write a percentage as a product, such as 0.01 * 12.1",
    "°": "; write an angle as a bare number",
    '"': "; write inches as in",
}


class _Parser:
    """Recursive descent with Python's precedence."""

    def __init__(self, text: str) -> None:
        _require_short(text)
        self.text = text
        self.tokens = list(_TOKEN.finditer(text.rstrip().translate(_TYPOGRAPHIC)))[::-1]
        self.terms: list[Term] = []

    def parse(self) -> tuple[Term, ...]:
        self.sum(0)
        if self.tokens:
            raise self.unexpected()
        return tuple(self.terms)

    def fault(self, cause: str) -> CaseError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return CaseError(f"cannot read {shown!r}: {cause}")

    def unexpected(self) -> CaseError:
        if not self.tokens:
            return self.fault("it ends too early")
        word = self.tokens[-1].group().strip()
        return self.fault(f"unexpected '{word}'{_HINTS.get(word, '')}")

    def take(self, *signs: str) -> str | None:
        return self.tokens.pop()["sign"] if self.tokens and self.tokens[-1]["sign"] in signs else None

    def sum(self, depth: int) -> None:
        self.product(depth)
        while sign := self.take("+", "-"):
            self.product(depth)
            self.terms.append(sign)

    def product(self, depth: int) -> None:
        self.power(depth)
        while sign := self.take("*", "/"):
            self.power(depth)
            self.terms.append(sign)

    def power(self, depth: int) -> None:
        if depth > EXPRESSION_DEPTH:
            raise self.fault(f"it is nested more than {EXPRESSION_DEPTH} deep")
        if sign := self.take("+", "-"):
            self.power(depth + 1)
            if sign == "-":
                self.terms.append("neg")
            return
        self.atom(depth)
        if self.take("**"):
            self.power(depth + 1)
            self.terms.append("**")

    def atom(self, depth: int) -> None:
        if self.take("("):
            self.bracketed(depth)
            return
        if not self.tokens or self.tokens[-1]["sign"]:
            raise self.unexpected()
        token = self.tokens.pop()
        name = token["name"]
        if name is None:
            self.terms.append(self.quantity(token))
        elif self.take("("):
            if name not in FUNCTIONS:
                raise self.fault(f"unknown function '{name}'{suggestion(name, FUNCTIONS)}")
            self.bracketed(depth)
            self.terms.append(name)
        else:
            self.terms.append(Quantity(math.pi) if name == "pi" else Name(name))

    def bracketed(self, depth: int) -> None:
        self.sum(depth + 1)
        if not self.take(")"):
            raise self.unexpected() if self.tokens else self.fault("a ')' is missing")

    def quantity(self, token: re.Match[str]) -> Quantity:
        if token["suffix"]:
            try:
                unit_of(token["suffix"])
            except CaseError as error:
                raise self.fault(str(error)) from None
        return Quantity(float(token["number"]), token["suffix"] or "", bool(token["imaginary"]))
