"""Arithmetic expressions of names and quantities, built by operators or parsed from text.

Text is parsed by recursive descent into terms in postfix order, which `Scope` evaluates on a stack. No text
is ever run as Python.
"""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from emadj.errors import CaseError, brief, suggestion, warn
from emadj.parameters.units import RADIANS, spellings, unit_of
from emadj.support.limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH, require_at_most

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
    """A number in an expression, with the suffix of its unit as it was typed."""

    number: float
    suffix: str = ""
    imaginary: bool = False


class Name(NamedTuple):
    """A parameter, a defined name or a built-in constant in an expression."""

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
        """Each name that the formula uses, with repeats."""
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
    """The Expression for a number, a text such as "(a - w)/2" or "2.2 pF", or an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return Expression(Parser(value).parse(), value.strip())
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
    """The expression `function(argument)`, for one of FUNCTIONS."""
    inner = expression(argument)
    return Expression((*inner.terms, function), f"{function}({inner})")


def _require_short(text: str) -> None:
    require_at_most(EXPRESSION_LENGTH, len(text), "characters in an expression")


def _operand(value: Expression) -> str:
    """The text of an expression as an operand, in brackets if it needs them."""
    bare = value.terms[-1] in FUNCTIONS or re.fullmatch(r"[\w.]+", value.text)
    return value.text if bare else f"({value})"


def _combine(left: Value, operator: str, right: Value) -> Expression:
    first, second = expression(left), expression(right)
    start = first.text if operator in "+-" else _operand(first)  # long sums stay flat
    return Expression((*first.terms, *second.terms, operator), f"{start} {operator} {_operand(second)}")


_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"(?P<imaginary>\s*j\b)?(?:\s*(?P<suffix>[mkM]?S/m\b|°|[^\W\d]\w*))?"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|\S))"
)
_TYPOGRAPHIC = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
        **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "*"),
        "\N{FRACTION SLASH}": "/",
        "\N{MASCULINE ORDINAL INDICATOR}": "°",
        "^": "**",
    }
)
_FRACTION_SIGN = re.compile(r"(?<![^\W\d])[¼½¾⅛⅜⅝⅞]")
_HINTS = {
    ",": "; write decimals with a point, and no separator of thousands",
    "%": "; write a percentage as a product, such as 0.01 * 12.1",
    "°": "; a unit follows a number, as in w * 1°",
    '"': "; write inches as in",
}


def _token_class(token: re.Match[str]) -> str:
    """n for a bare number, u for one with a unit, and x for anything else."""
    if not token["number"] or token["imaginary"]:
        return "x"
    return "u" if token["suffix"] else "n"


class Parser:
    """Recursive descent with Python's precedence. Each rule appends what it reads to `terms`."""

    def __init__(self, text: str) -> None:
        _require_short(text)
        self.text = text
        plain = _FRACTION_SIGN.sub(lambda sign: " " + unicodedata.normalize("NFKC", sign[0]), text.rstrip())
        self.tokens = list(_TOKEN.finditer(plain.translate(_TYPOGRAPHIC)))[::-1]  # the next one is the last
        self.last_sign = "("
        self.terms: list[Term] = []

    def parse(self) -> tuple[Term, ...]:
        """The terms of the whole text, in postfix order."""
        self.sum(0)
        if self.tokens:
            raise self.unexpected()
        return tuple(self.terms)

    def fault(self, cause: str) -> CaseError:
        """An error that quotes the text and gives this cause."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return CaseError(f"cannot read {shown!r}: {cause}")

    def unexpected(self) -> CaseError:
        """The error for a next token that no rule can take."""
        if not self.tokens:
            return self.fault("it ends too early")
        word = self.tokens[-1].group().strip()
        return self.fault(f"unexpected '{word}'{_HINTS.get(word, '')}")

    def take(self, *signs: str) -> str | None:
        """Take the next token and return it if it is one of these signs; otherwise return None."""
        if not self.tokens or self.tokens[-1]["sign"] not in signs:
            return None
        self.last_sign = self.tokens.pop()["sign"]
        return self.last_sign

    def sum(self, depth: int) -> None:
        """Read products that are joined by + and -."""
        self.product(depth)
        while sign := self.take("+", "-"):
            self.product(depth)
            self.terms.append(sign)

    def product(self, depth: int) -> None:
        """Read powers that are joined by * and /."""
        self.power(depth)
        while sign := self.take("*", "/"):
            self.power(depth)
            self.terms.append(sign)

    def power(self, depth: int) -> None:
        """Read an atom with its signs and its exponent."""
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
        """Read a number, a name, a call of a function, or a sum in brackets."""
        if self.take("("):
            self.bracketed(depth)
            return
        if not self.tokens or self.tokens[-1]["sign"]:
            raise self.unexpected()
        if self.fraction():
            return
        token = self.tokens.pop()
        name = token["name"]
        if name is None:
            self.terms.append(self.quantity(token))
        elif self.take("("):
            if name.lower() not in FUNCTIONS:
                raise self.fault(f"unknown function '{name}'{suggestion(name, FUNCTIONS)}")
            self.bracketed(depth)
            self.terms.append(name.lower())
        else:
            self.terms.append(Quantity(math.pi) if name == "pi" else Name(name))

    def fraction(self) -> bool:
        """Take a length such as "1/2 in", "2 1/4 in" or "2-1/4 in", if one comes next."""
        if self.last_sign in ("/", "**"):  # as in "c0/2/10 mm" and "r**2/40 mm"
            return False
        ahead = self.tokens[:-7:-1]
        shape = "".join(token["sign"] or _token_class(token) for token in ahead)
        match = re.match(r"(n-?)?n/u(?!\*\*)", shape)
        if not match:
            return False
        *whole, numerator, _, denominator = ahead[: match.end()]
        top, bottom = float(numerator["number"]), self.quantity(denominator)
        unit = unit_of(bottom.suffix)
        in_inches = unit == unit_of("in")
        if whole:
            typed = "".join(token.group() for token in (*whole, numerator)).strip()
            mixed = re.fullmatch(r"\d+[\s-]+\d+" if len(whole) == 1 else r"\d+-\d+", typed)
            if not mixed or top >= bottom.number or unit.kind != "length" or (whole[1:] and not in_inches):
                return False
        elif unit.kind != "length":
            if unit.si != 1 or unit.kind == RADIANS:
                return False
            bottom = Quantity(bottom.number)  # "1/50 ohm" is 0.02 by either reading, so it shows no dimension
        elif not in_inches and (self.last_sign == "*" or shape[match.end() :][:1] in ("*", "/")):
            top_text, bottom_text = numerator.group().strip(), denominator.group().strip()
            warn(
                f"in {self.text!r}, {top_text}/{bottom_text} is read as {top_text}/({bottom_text}); write "
                f"that, or ({top_text}/{bottom_text}) for a fraction of a length"
            )
            return False
        if not bottom.number:
            raise self.fault("it divides by zero")
        del self.tokens[-match.end() :]
        number = top / bottom.number + (float(whole[0]["number"]) if whole else 0)
        self.terms.append(Quantity(number, bottom.suffix))
        return True

    def bracketed(self, depth: int) -> None:
        """Read a sum and its closing bracket."""
        self.sum(depth + 1)
        if not self.take(")"):
            raise self.unexpected() if self.tokens else self.fault("a ')' is missing")

    def quantity(self, token: re.Match[str]) -> Quantity:
        """The quantity of a number's token. An unknown unit is an error."""
        if token["suffix"]:
            try:
                unit_of(token["suffix"])
            except CaseError as error:
                if full := spellings(token["number"], token["suffix"]):
                    raise self.fault(
                        f"'{token['suffix']}' has no unit; write {' or '.join(full)} (a product needs *)"
                    ) from None
                raise self.fault(str(error)) from None
        return Quantity(float(token["number"]), token["suffix"] or "", bool(token["imaginary"]))
