"""Design parameters, and the evaluation of expressions with their exact derivatives."""

from __future__ import annotations

import dataclasses
import graphlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from emadj.errors import CaseError, located, require_choice, suggestion, warn
from emadj.parameters.dimensions import POWERS, Dimension, Doubt, Powers, with_article
from emadj.parameters.duals import Dual, called, negated, operate
from emadj.parameters.expressions import FUNCTIONS, NAME, Expression, Name, Quantity, Term, Value, expression
from emadj.parameters.standards import GUIDE_SIDES
from emadj.parameters.units import C0, LENGTH_UNITS, RADIANS, spellings, unit_of
from emadj.support.limits import EXPRESSION_LENGTH, require_at_most

LIGHT = "c0"
_SIDES = {
    spelling: side
    for name, side in GUIDE_SIDES.items()
    for spelling in (name, name.upper(), name.capitalize(), name[:-1].upper() + name[-1])
}
BUILT_IN = frozenset({LIGHT, "PI", "Pi", *_SIDES})  # a case's own names take precedence
_LONGEST = 1e5  # metres. A frequency that is taken for a length exceeds it, and no part does.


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
        self._is_start = True

    def _moved(self, value: float | str) -> Parameter:
        """A copy with another value, which may pass the bounds: sweeps, samples and differences do."""
        moved = Parameter(self.name, value, **self.options())
        moved._is_start = False
        return moved

    def options(self) -> dict[str, float | str]:
        """The bounds and spreads that were given."""
        given = {"min": self.min, "max": self.max, "tolerance": self.tolerance, "sigma": self.sigma}
        return {key: value for key, value in given.items() if value is not None}

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self.options().items())
        return f"Parameter({self.name!r}, {self.value!r}{options})"


def parameter_array(
    name: str, values: Sequence[float | str], **options: float | str | None
) -> list[Parameter]:
    """A parameter for each value, named name_1, name_2 and so on, all with these bounds and spreads."""
    members = zip(member_names(name, len(values)), values, strict=True)
    return [Parameter(member, value, **options) for member, value in members]


def member_names(name: str, count: int) -> list[str]:
    """Those of the parameters of an array."""
    _check_name(name)
    return [f"{name}_{number}" for number in range(1, count + 1)]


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
                parameters[name] = parameters[name]._moved(self.typed(name, value))
            else:
                define[name] = self.typed(name, value)
        return Scope(parameters.values(), define, self.unit)

    def typed(self, name: str, value: float | str) -> float | str:
        """`value` as it must be stored for `name`: an angle stays one, so a bare number gets its radians."""
        if name not in self._known or self._known[name].kind != RADIANS:
            return value
        terms = expression(value).terms
        if any(isinstance(term, Name) or (isinstance(term, Quantity) and term.suffix) for term in terms):
            return value
        radians = self.constant(value)
        if abs(radians) > max(2 * math.pi, 2 * abs(self._known[name].value)):
            warn(f'{name} = {radians:g} is read in radians; for degrees write "{radians:g} deg"')
        return f"{radians!r} rad"

    def like(self, name: str, value: Value) -> float:
        """A bound, a spread or another value for `name`, in the unit in which that name is stored."""
        kind = self._known[name].kind
        if kind is None and self.evaluate(value).kind == RADIANS:
            raise CaseError(
                f"'{value}' is an angle, but {name} has no unit, and may be in degrees or in radians; "
                f"give the value of {name} its unit too"
            )
        return self.constant(value, kind)

    def without(self, names: Collection[str]) -> Scope:
        """The same scope with these parameters as defined names, which have no derivatives."""
        if not names:
            return self
        kept = [parameter for name, parameter in self.parameters.items() if name not in names]
        fixed = {name: self.parameters[name].value for name in names}
        return Scope(kept, {**self.define, **fixed}, self.unit)

    def evaluate(self, value: Value, kind: str | None = None) -> Dual:
        """The value of an expression, with its derivative by each parameter that it depends on.

        Lengths come out in the case's unit, the kind "angle" in degrees, and all else in SI. `kind` refuses a
        value of another dimension.
        """
        formula = self.in_degrees(value) if kind == "angle" else expression(value)
        try:
            dual = self._run(formula)
        except CaseError as error:
            raise CaseError(f"in '{formula}': {error}") from None
        except (ArithmeticError, ValueError) as error:
            cause = "it divides by zero" if isinstance(error, ZeroDivisionError) else "it is out of range"
            raise CaseError(f"'{formula}' has no real value or no derivative: {cause}") from None
        if not all(map(math.isfinite, (dual.value, *dual.derivatives.values()))):
            raise CaseError(f"'{formula}' is not finite")
        if kind:
            self._require_kind(formula, dual, kind)
        return dual

    def in_degrees(self, value: Value, define: Mapping[str, Value] | None = None) -> Expression:
        """`value` for a key that is an angle: all that has an angle's unit is turned into degrees.

        Bare numbers are degrees already, and what stands inside sin, cos or tan stays in radians. `define`
        holds the defined names, if they are more than this scope's.
        """
        formulas = {name: expression(given) for name, given in (define or self.define).items()}
        converted: dict[str, list[Term]] = {}
        for name in in_order(formulas, {name: f"define.{name}" for name in formulas}):
            if (terms := self._degree_terms(formulas[name], converted)) != list(formulas[name].terms):
                converted[name] = terms
        formula = expression(value)
        return Expression(tuple(self._degree_terms(formula, converted)), formula.text)

    def constant(self, value: Value, kind: str | None = None) -> float:
        """The value of an expression that may not depend on a parameter."""
        dual = self.evaluate(value, kind)
        if dual.derivatives:
            name = next(iter(dual.derivatives))
            raise CaseError(f"'{value}' may not depend on the parameter '{name}'; use a name under [define]")
        return dual.value

    def count(self, value: Value, most: int) -> int:
        """The value of an expression that counts something, from 1 to `most`."""
        number = self.constant(value, "plain number")
        if abs(number - round(number)) > 1e-9 or number < 0.5:
            raise CaseError(f"it must be a whole number from 1 up, but is {number:g}")
        if number > most:
            raise CaseError(f"{number:,.0f} is more than the limit of {most:,}")
        return round(number)

    def bounds(self, name: str) -> tuple[float, float]:
        """The min and max of a parameter, in the unit of its value; infinite where none is given."""
        parameter = self.parameters[name]
        with located(f"parameters.{name}"):
            low = -math.inf if parameter.min is None else self.like(name, parameter.min)
            high = math.inf if parameter.max is None else self.like(name, parameter.max)
            if low > high:
                raise CaseError(f"min = {low:g} is above max = {high:g}; swap them")
        return low, high

    def warn_of_starts_outside_bounds(self) -> None:
        """Warn of each parameter whose value, as the case gives it, lies beyond its min or max."""
        for name, parameter in self.parameters.items():
            low, high = self.bounds(name)
            slack = 1e-9 * abs(self.values[name])  # a bound in another unit, or an optimum of 12 digits
            if parameter._is_start and not low - slack <= self.values[name] <= high + slack:
                side, key = ("below", "min") if self.values[name] < low else ("above", "max")
                warn(
                    f"parameters.{name}: its value, {parameter.value}, is {side} its own "
                    f"{key} = {getattr(parameter, key)}"
                )

    def _degree_terms(self, formula: Expression, converted: Mapping[str, list[Term]]) -> list[Term]:
        """The terms of `in_degrees`. `converted` has those of the defined names that hold an angle."""
        terms: list[Term] = []
        starts: list[tuple[int, int]] = []  # of each operand on the stack: in `terms`, and in the formula
        for index, term in enumerate(formula.terms):
            if not isinstance(term, str):
                starts.append((len(terms), index))
            elif term in ("sin", "cos", "tan"):
                terms[starts[-1][0] :] = formula.terms[starts[-1][1] : index]
            elif term != "neg" and term not in FUNCTIONS:
                starts.pop()
            if isinstance(term, Name) and term.name in converted:
                terms += converted[term.name]
            elif self._is_angle(term):
                terms += [term, Quantity(180 / math.pi), "*"]
            else:
                terms.append(term)
            require_at_most(10 * EXPRESSION_LENGTH, len(terms), "terms in an angle, with its defined names,")
        return terms

    def _is_angle(self, term: Term) -> bool:
        if isinstance(term, Quantity):
            return bool(term.suffix) and unit_of(term.suffix).kind == RADIANS
        return isinstance(term, Name) and term.name in self._known and self._known[term.name].kind == RADIANS

    def _require_kind(self, formula: Expression, value: Dual, kind: str) -> None:
        """Refuse a value whose unit or dimension cannot be that of `kind`."""
        needed, dimension = POWERS.get(kind), value.dimension
        if value.kind:
            wrong = value.kind != kind and (kind, value.kind) != ("angle", RADIANS)
            # "radius * angle" may be anything, when the radius has no unit.
            wrong &= value.kind != RADIANS or dimension.doubt is Doubt.NONE
        else:
            wrong = needed is not None and dimension.contradicts(needed)
            wrong |= kind == "length" and dimension.powers.time < 0 and value.value * self.metres > _LONGEST
        if wrong:
            shown = with_article(value.kind) if value.kind else str(dimension)
            hint = self._kind_hint(formula, kind)
            raise CaseError(f"'{formula}' is {shown}, but {with_article(kind)} is needed here{hint}")
        if kind == "conductivity" and dimension.powers.length and self.unit != "m":
            warn(
                f"'{formula}' is used in S/m, but its lengths count in {self.unit}; "
                'write each as "(length / 1 m)"'
            )

    def _kind_hint(self, formula: Expression, kind: str) -> str:
        """The end of a message about a wrong kind: the likely slip, or the name that brought the kind in."""
        first = formula.terms[0]
        if isinstance(first, Quantity) and (full := spellings(f"{first.number:g}", first.suffix, kind)):
            return f"; if {first.suffix} is a prefix, write {full[0]}"
        for used in formula.names():
            value = self._known.get(used.name)
            if value and value.dimension and value.dimension.powers != POWERS.get(kind):
                given = self.define.get(used.name) or self.parameters[used.name].value
                return f" ({used.name} = {given})"
        return ""

    def _resolve(self, given: Mapping[str, Value]) -> None:
        """Evaluate all names, each after those that it uses. A parameter's derivative by itself is 1."""
        places = {name: f"{'define' if name in self.define else 'parameters'}.{name}" for name in given}
        formulas = {}
        for name, value in given.items():
            with located(places[name]):
                formulas[name] = expression(value)
        for name in in_order(formulas, places):
            with located(places[name]):
                dual = self.evaluate(formulas[name])
                if name in self.parameters:
                    dual = dual._replace(value=self.constant(formulas[name]), derivatives={name: 1.0})
                if not dual.dimension and dual.kind is None:  # a name may stand for a bare 2 pF or 5 ohm
                    dual = dual._replace(dimension=Dimension())
                self._known[name] = dual

    def _run(self, formula: Expression) -> Dual:
        """Evaluate the postfix terms of a formula on a stack of dual numbers."""
        stack: list[Dual] = []
        for term in formula.terms:
            if isinstance(term, Quantity):
                stack.append(self._quantity(term))
            elif isinstance(term, Name):
                stack.append(self._named(term.name))
            elif term == "neg":
                stack[-1] = negated(stack[-1])
            elif term in FUNCTIONS:
                stack[-1] = called(term, stack[-1])
            else:
                right = stack.pop()
                stack[-1] = operate(stack[-1], term, right)
        if {Quantity(180), Quantity(math.pi)} <= {
            t for t in formula.terms if isinstance(t, Quantity)
        } and any(map(self._is_angle, formula.terms)):
            warn(f"'{formula}' seems to convert an angle that has a unit; it is right without pi and 180")
        return stack[0]

    def _named(self, name: str) -> Dual:
        if name in self._known:
            return self._known[name]
        if name in _SIDES:
            return Dual(_SIDES[name] / self.metres, {}, "length", Dimension.of_kind("length"))
        if name == LIGHT:
            return Dual(C0 / self.metres, {}, None, Dimension(Powers(length=1, time=-1), Doubt.NONE))
        if name in BUILT_IN:
            return self._quantity(Quantity(math.pi))
        raise CaseError(f"unknown name '{name}'{name_hint(name, [*self.parameters, *self.define])}")

    def _quantity(self, quantity: Quantity) -> Dual:
        if quantity.imaginary:
            raise CaseError(
                "a real number is needed here; only a network's elements and ports may be complex"
            )
        if not quantity.suffix:
            return Dual(quantity.number, {}, None, Dimension.of_literal(quantity.number))
        kind, si = unit_of(quantity.suffix)
        value = quantity.number * (si / self.metres if kind == "length" else si)
        return Dual(value, {}, kind, Dimension.of_kind(kind))


def positive(key: str, value: Value, kind: str, scope: Scope) -> Dual:
    """The evaluated value of the key `key`, which must be above zero."""
    with located(key):
        dual = scope.evaluate(value, kind)
        if dual.value <= 0:
            raise CaseError(f"it must be positive, but '{value}' is {dual.value:g}")
    return dual


def name_hint(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name, with the likeliest known one."""
    if f"{name}_1" in (known := list(known)):
        return f"; an array stands only in a point of an outline, and its members are {name}_1 and so on"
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


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise CaseError(f"{name!r} is not a valid name: use letters, digits and _, and no digit first")
    if name == "pi" or name in FUNCTIONS:
        raise CaseError(f"'{name}' is built in and cannot be redefined; choose another name")
