"""Design parameters, and the evaluation of expressions with their exact derivatives."""

from __future__ import annotations

import dataclasses
import graphlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from emadj.errors import CaseError, located, require_choice, suggestion
from emadj.expressions import FUNCTIONS, NAME, Expression, Name, Quantity, Value, expression
from emadj.standards import GUIDE_SIDES
from emadj.units import C0, LENGTH_UNITS, unit_of

LIGHT = "c0"
BUILT_IN = frozenset({LIGHT, *GUIDE_SIDES})  # a case's own names take precedence


class Parameter(Expression):
    """A named number that every response is differentiated with respect to.

    `tolerance` is a uniform ± spread and `sigma` a normal one. Arithmetic on parameters builds expressions.
    """

    def __init__(
        self,
        name: str,
        value: float | str,
        *,
        min: float | str | None = None,
        max: float | str | None = None,
        tolerance: float | str | None = None,
        sigma: float | str | None = None,
    ) -> None:
        _check_name(name)
        if tolerance is not None and sigma is not None:
            raise CaseError(f"parameter '{name}' has both tolerance and sigma; keep one")
        super().__init__((Name(name, self),), name)
        self.name = name
        self.value = value
        self.min = min
        self.max = max
        self.tolerance = tolerance
        self.sigma = sigma

    def options(self) -> dict[str, float | str]:
        """The bounds and spreads that were given."""
        given = {"min": self.min, "max": self.max, "tolerance": self.tolerance, "sigma": self.sigma}
        return {key: value for key, value in given.items() if value is not None}

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self.options().items())
        return f"Parameter({self.name!r}, {self.value!r}{options})"


class Dual(NamedTuple):
    """A value with its derivative for each parameter that it depends on."""

    value: float
    slopes: Mapping[str, float]
    kind: str | None = None  # "length", "frequency", ... where a unit suffix shows it


class Scope:
    """The values of all names of a case: its parameters and its defined names."""

    def __init__(self, parameters: Iterable[Parameter], define: Mapping[str, Value], unit: str) -> None:
        require_choice("unit", unit, LENGTH_UNITS)
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.define = dict(define)
        self.unit = unit
        self.metres = LENGTH_UNITS[unit]
        self._known: dict[str, Dual] = {}
        for name in self.define:
            _check_name(name)
            if name in self.parameters:
                raise CaseError(f"'{name}' is both a parameter and a defined name; keep one")
        self._resolve({**{name: p.value for name, p in self.parameters.items()}, **self.define})
        self.values = {name: self._known[name].value for name in self.parameters}

    def at(self, changes: Mapping[str, float | str]) -> Scope:
        """The same scope with new values for some parameters or defined names."""
        if not changes:
            return self
        parameters, define = dict(self.parameters), dict(self.define)
        for name, value in changes.items():
            require_choice("parameter or defined name", name, [*parameters, *define])
            if name in parameters:
                parameters[name] = Parameter(name, value, **parameters[name].options())
            else:
                define[name] = value
        return Scope(parameters.values(), define, self.unit)

    def without(self, names: Collection[str]) -> Scope:
        """The same scope with these parameters as defined names, which have no derivatives."""
        if not names:
            return self
        kept = [parameter for name, parameter in self.parameters.items() if name not in names]
        fixed = {name: self.parameters[name].value for name in names}
        return Scope(kept, {**self.define, **fixed}, self.unit)

    def evaluate(self, value: Value, kind: str | None = None) -> Dual:
        """Lengths come out in the case's unit, all else in SI. `kind` refuses a suffix of another kind."""
        formula = expression(value)
        try:
            found = self._run(formula)
        except CaseError as error:
            raise CaseError(f"in '{formula}': {error}") from None
        except (ArithmeticError, ValueError) as error:
            cause = "it divides by zero" if isinstance(error, ZeroDivisionError) else "it is out of range"
            raise CaseError(f"'{formula}' has no real value or no derivative: {cause}") from None
        if not all(map(math.isfinite, (found.value, *found.slopes.values()))):
            raise CaseError(f"'{formula}' is not finite")
        if kind and found.kind and found.kind != kind:
            raise CaseError(f"'{formula}' is {_a(found.kind)}, but {_a(kind)} is needed here")
        return found

    def constant(self, value: Value, kind: str | None = None) -> float:
        """A value in a place that cannot be differentiated."""
        found = self.evaluate(value, kind)
        if found.slopes:
            name = next(iter(found.slopes))
            raise CaseError(f"'{value}' may not depend on the parameter '{name}'; use a name under [define]")
        return found.value

    def bounds(self, name: str) -> tuple[float, float]:
        parameter, kind = self.parameters[name], self._known[name].kind
        with located(f"parameters.{name}"):
            low = -math.inf if parameter.min is None else self.constant(parameter.min, kind)
            high = math.inf if parameter.max is None else self.constant(parameter.max, kind)
            if low > high:
                raise CaseError(f"min = {low:g} is above max = {high:g}; swap them")
        return low, high

    def _resolve(self, given: Mapping[str, Value]) -> None:
        places = {name: f"{'define' if name in self.define else 'parameters'}.{name}" for name in given}
        formulas = {}
        for name, value in given.items():
            with located(places[name]):
                formulas[name] = expression(value)
        for name in in_order(formulas, places):
            with located(places[name]):
                found = self.evaluate(formulas[name])
                if name in self.parameters:
                    found = Dual(self.constant(formulas[name]), {name: 1.0}, found.kind)
                self._known[name] = found

    def _run(self, formula: Expression) -> Dual:
        stack: list[Dual] = []
        for term in formula.terms:
            if isinstance(term, Quantity):
                stack.append(self._quantity(term))
            elif isinstance(term, Name):
                stack.append(self._named(term.name))
            elif term == "neg":
                stack[-1] = _chain(-stack[-1].value, stack[-1].kind, (-1.0, stack[-1]))
            elif term in FUNCTIONS:
                (function, derivative), x = FUNCTIONS[term], stack[-1]
                stack[-1] = _chain(function(x.value), None, (derivative(x.value) if x.slopes else 0.0, x))
            else:
                right = stack.pop()
                stack[-1] = _operate(stack[-1], term, right)
        return stack[0]

    def _named(self, name: str) -> Dual:
        if name in self._known:
            return self._known[name]
        if name in GUIDE_SIDES:
            return Dual(GUIDE_SIDES[name] / self.metres, {}, "length")
        if name == LIGHT:
            return Dual(C0 / self.metres, {})
        raise CaseError(f"unknown name '{name}'{name_hint(name, [*self.parameters, *self.define])}")

    def _quantity(self, quantity: Quantity) -> Dual:
        if quantity.imaginary:
            raise CaseError(
                "a real number is needed here; only a network's elements and ports may be complex"
            )
        if not quantity.suffix:
            return Dual(quantity.number, {})
        kind, si = unit_of(quantity.suffix)
        return Dual(quantity.number * (si / self.metres if kind == "length" else si), {}, kind)


def positive(key: str, value: Value, kind: str, scope: Scope) -> Dual:
    with located(key):
        found = scope.evaluate(value, kind)
        if found.value <= 0:
            raise CaseError(f"it must be positive, but '{value}' is {found.value:g}")
    return found


def name_hint(name: str, known: Iterable[str]) -> str:
    if name in ("c", "C0", "c_0"):
        return f"; the speed of light is {LIGHT}"
    return suggestion(name, [*known, *(GUIDE_SIDES if name.lower().startswith("wr") else ())])


def percentage(spread: object) -> float | None:
    """The share of the nominal value that a spread such as "2 %" stands for."""
    if isinstance(spread, str) and (match := re.fullmatch(r"\s*(\d+(?:\.\d+)?|\.\d+)\s*%\s*", spread)):
        return float(match[1]) / 100
    return None


def in_order(formulas: Mapping[str, Expression], places: Mapping[str, str]) -> list[str]:
    """The names, each after those that its formula uses."""
    needs = {name: [n.name for n in f.names() if n.name in formulas] for name, f in formulas.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise CaseError(f"{places[cycle[0]]}: names form a cycle: {' -> '.join(cycle)}") from None


def parameters_in(item: object) -> Iterator[Parameter]:
    """Every Parameter object that the expressions inside `item` use, repeats included."""
    if isinstance(item, Expression):
        yield from (name.declaration for name in item.names() if isinstance(name.declaration, Parameter))
    elif dataclasses.is_dataclass(item):
        yield from parameters_in([getattr(item, field.name) for field in dataclasses.fields(item)])
    elif isinstance(item, Mapping):
        yield from parameters_in(list(item.values()))
    elif isinstance(item, list | tuple):
        for part in item:
            yield from parameters_in(part)


def _a(kind: str) -> str:
    return f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise CaseError(f"{name!r} is not a valid name: use letters, digits and _, and no digit first")
    if name == "pi" or name in FUNCTIONS:
        raise CaseError(f"'{name}' is built in and cannot be redefined; choose another name")


def _chain(value: float, kind: str | None, *parts: tuple[float, Dual]) -> Dual:
    slopes: dict[str, float] = {}
    for factor, part in parts:
        for name, slope in part.slopes.items():
            slopes[name] = slopes.get(name, 0.0) + factor * slope
    return Dual(value, slopes, kind)


def _operate(a: Dual, operator: str, b: Dual) -> Dual:
    if operator in "+-":
        if a.kind and b.kind and a.kind != b.kind:
            raise CaseError(f"{_a(a.kind)} and {_a(b.kind)} cannot be added")
        sign = 1.0 if operator == "+" else -1.0
        return _chain(a.value + sign * b.value, a.kind or b.kind, (1.0, a), (sign, b))
    # A bare factor may have any dimension, so products and powers are of no known kind.
    if operator == "*":
        return _chain(a.value * b.value, None, (b.value, a), (a.value, b))
    if operator == "/":
        ratio = a.value / b.value
        return _chain(ratio, None, (1 / b.value, a), (-ratio / b.value, b))
    power = math.pow(a.value, b.value)
    by_base = b.value * math.pow(a.value, b.value - 1) if a.slopes and b.value else 0.0
    by_exponent = power * math.log(a.value) if b.slopes and power else 0.0
    return _chain(power, None, (by_base, a), (by_exponent, b))
