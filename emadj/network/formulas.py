"""The expressions of a network, which may be complex and depend on frequency, evaluated on jets."""

from __future__ import annotations

import graphlib
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emadj.errors import CaseError, located, suggestion
from emadj.expressions import FUNCTIONS, Expression, Name, Quantity, Value, expression
from emadj.model.network import FREQUENCY, IMAGINARY
from emadj.network.jets import Number
from emadj.parameters import Scope

HERTZ = "<frequency>"  # the variable behind `f`; no parameter can have this name
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": np.power}
_UNARY = {"neg": operator.neg, **{name: getattr(np, name) for name in FUNCTIONS}}


@dataclass(frozen=True, eq=False)
class Formula:
    """Postfix terms: numbers, Names of variables, other formulas, and operators."""

    terms: tuple[Any, ...]
    variables: frozenset[str] = frozenset()

    def scaled(self, factor: float) -> Formula:
        return _folded([self, np.float64(factor), "*"])


@dataclass(frozen=True)
class Point:
    """The values of all variables: the parameters, and the frequencies under HERTZ."""

    variables: Mapping[str, Number]
    _known: dict[Formula, Number] = field(default_factory=dict)

    def value(self, formula: Formula) -> Number:
        if formula not in self._known:
            self._known[formula] = self._run(formula)
        return self._known[formula]

    def _run(self, formula: Formula) -> Number:
        stack: list[Number] = []
        for term in formula.terms:
            if isinstance(term, Formula):
                stack.append(self.value(term))
            elif isinstance(term, Name):
                stack.append(self.variables[term.name])
            elif not isinstance(term, str):
                stack.append(term)
            elif term in _UNARY:
                stack[-1] = _UNARY[term](stack[-1])
            else:
                right = stack.pop()
                stack[-1] = _OPERATORS[term](stack[-1], right)  # type: ignore[operator]
        return stack[0]


def variable(name: str) -> Formula:
    return Formula((Name(name),), frozenset([name]))


def constant(value: complex) -> Formula:
    return Formula((np.asarray(value)[()],))


def _folded(terms: list[Any]) -> Formula:
    variables = frozenset().union(*(term.variables for term in terms if isinstance(term, Formula)))
    formula = Formula(tuple(terms), variables)
    if variables:
        return formula
    with np.errstate(all="ignore"):  # the element that uses a value that is not finite names it
        return constant(Point({}).value(formula))


class Names:
    """The names of one case as formulas. `given` replaces some; its other parameters are constants."""

    def __init__(self, scope: Scope, define: Mapping[str, Value], given: Mapping[str, Formula]) -> None:
        self.scope = scope
        self._formulas = {FREQUENCY: variable(HERTZ), IMAGINARY: constant(1j)}
        self._formulas |= {name: constant(value) for name, value in scope.values.items()} | dict(given)
        formulas = {name: expression(value) for name, value in define.items() if name not in given}
        needs = {name: [n.name for n in f.names() if n.name in formulas] for name, f in formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise CaseError(f"define.{cycle[0]}: names form a cycle: {' -> '.join(cycle)}") from None
        for name in order:
            with located(f"define.{name}"):
                self._formulas[name] = self._translate(formulas[name])

    def formula(self, value: Value, kind: str | None = None) -> Formula:
        """Lengths come out in metres. `kind` refuses a unit of another kind."""
        parsed = expression(value)
        formula = self._translate(parsed)
        if self._is_real_constant(parsed):
            self.scope.evaluate(parsed, kind)
        return formula.scaled(self.scope.metres) if kind == "length" else formula

    def kind(self, value: Value) -> str | None:
        """What its unit shows a value to be, if anything."""
        parsed = expression(value)
        return self.scope.evaluate(parsed).kind if self._is_real_constant(parsed) else None

    def _is_real_constant(self, parsed: Expression) -> bool:
        scope = self.scope
        known = all(used.name in scope.parameters or used.name in scope.define for used in parsed.names())
        return known and not any(isinstance(term, Quantity) and term.imaginary for term in parsed.terms)

    def _translate(self, parsed: Expression) -> Formula:
        terms: list[Any] = []
        for term in parsed.terms:
            if isinstance(term, Quantity):
                real = Expression((term._replace(imaginary=False),), parsed.text)
                terms.append(constant(self.scope.constant(real) * (1j if term.imaginary else 1)))
            elif isinstance(term, Name):
                if term.name not in self._formulas:
                    hint = suggestion(term.name, self._formulas)
                    if term.name[0] == IMAGINARY and term.name[1:].isdigit():
                        hint = f"; an imaginary number is written {term.name[1:]}j"
                    raise CaseError(f"in '{parsed}': unknown name '{term.name}'{hint}")
                terms.append(self._formulas[term.name])
            else:
                terms.append(term)
        return terms[0] if len(terms) == 1 else _folded(terms)
