"""Where the parameters may go: their bounds, the constraints between them, and what can be built."""

from __future__ import annotations

import fnmatch
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from emadj.design.physical import Physical, PhysicalLimit
from emadj.design.shapes.manufacture import Manufacture, Walls
from emadj.design.targets import limits_of
from emadj.errors import CaseError, located, suggestion, warn
from emadj.model.goals import Constraint
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope

_ROUNDING = 1e-9  # of a bound, or of the terms of a constraint, that a design may lie beyond it
_MOST_REPAIRS = 8  # rounds of walls against a start that breaks a limit on the shapes


class Region:
    """The designs that are allowed. A design is an array of all parameters, in the case's order and units."""

    def __init__(
        self,
        scope: Scope,
        constraints: Sequence[Constraint],
        limits: Sequence[PhysicalLimit] = (),
        shapes: Manufacture | None = None,
    ) -> None:
        if not scope.parameters:
            raise CaseError("parameters: there are none; put the numbers that may change under [parameters]")
        # Those on the shapes are `shapes`'s to keep.
        self._places = [f"constraints[{n}]" for n, own in enumerate(constraints, 1) if own.type is None]
        constraints = [own for own in constraints if own.type is None]
        self.scope, self.constraints, self.shapes = scope, constraints, shapes
        self._expressions = [cast(Value, own.value) for own in constraints]
        self.names = list(scope.parameters)
        self.start = np.array([scope.values[name] for name in self.names])
        self.given_low, self.given_high = given = np.array([scope.bounds(name) for name in self.names]).T
        self.span = self.given_high - self.given_low
        self.physical = Physical(limits, self.names, np.clip(self.start, *given), tuple(given))
        self.low, self.high = self.physical.low, self.physical.high
        self._limits, self._sizes = np.zeros((len(constraints), 2)), np.ones(len(constraints))
        typical = self.values(np.where(np.isfinite(self.span), self.span, self.start))
        for index, constraint in enumerate(constraints):
            with located(self._places[index]):
                self._limits[index] = ends = limits_of(constraint, scope)
                dual = scope.evaluate(self._expressions[index])
                if not dual.derivatives:
                    raise CaseError(f"'{constraint.value}' holds no parameter, so no search can change it")
                for limit in (constraint.min, constraint.max):
                    if limit is not None and dual.kind:
                        scope.constant(limit, dual.kind)
            terms = [
                dual.value,
                *ends,
                *(derivative * typical[name] for name, derivative in dual.derivatives.items()),
            ]
            self._sizes[index] = max(abs(term) for term in terms if math.isfinite(term)) or 1.0

    def values(self, design: np.ndarray) -> dict[str, float]:
        """The parameters of a design by their names."""
        return dict(zip(self.names, design.tolist(), strict=True))

    def free(self, patterns: Sequence[str] | None) -> np.ndarray:
        """The indices of the parameters that match, less those that their bounds hold still."""
        for pattern in patterns or ():
            if not any(fnmatch.fnmatchcase(name, pattern) for name in self.names):
                raise CaseError(f"vary: '{pattern}' names no parameter{suggestion(pattern, self.names)}")
        named = [any(fnmatch.fnmatchcase(name, p) for p in patterns or "*") for name in self.names]
        free = np.flatnonzero(np.array(named) & (self.low < self.high))
        if not len(free):
            raise CaseError("no parameter is free to vary, since each has min equal to max")
        for pattern in patterns or ():
            if not any(fnmatch.fnmatchcase(self.names[index], pattern) for index in free):
                warn(f"vary: '{pattern}' has no effect, since what it names has min equal to max")
        return free

    def feasible_start(self, free: np.ndarray) -> np.ndarray:
        """The start, moved to the nearest design that keeps the bounds and constraints if it breaks one."""
        start = np.clip(self.start, self.low, self.high)
        for index in np.flatnonzero(abs(start - self.start) > _ROUNDING * abs(self.start)):
            parameter = self.scope.parameters[self.names[index]]
            side, key = ("below", "min") if self.start[index] < start[index] else ("above", "max")
            warn(
                f"parameters.{parameter.name}: its value, {parameter.value}, is {side} its own "
                f"{key} = {getattr(parameter, key)}, so the search starts from that bound"
            )
        if not (broken := self.broken(start) or self._unmade(start, free)):
            self._warn_of_idle_constraints(free)
            return start
        moved = self._nearest(start, free)
        if self.broken(moved) or self._unmade(moved, free):
            raise CaseError(
                f"{broken}: no design near the start keeps it, the bounds, the other constraints and the "
                "physical limits"
            )
        self._warn_of_idle_constraints(free)
        changes = [
            f"{n} = {new:g}" for n, old, new in zip(self.names, start, moved, strict=True) if new != old
        ]
        warn(f"the start breaks {broken}, so the search starts from {', '.join(changes)}")
        return moved

    def broken(self, design: np.ndarray) -> str:
        """The first constraint or physical limit that the design does not keep, if any."""
        if (fault := self.physical.broken(design)) or not self.constraints:
            return fault
        values = self._evaluate(design)[0]
        beyond = np.maximum(self._limits[:, 0] - values, values - self._limits[:, 1]) / self._sizes
        return next(
            (place for place, excess in zip(self._places, beyond, strict=True) if excess > _ROUNDING), ""
        )

    def bounds(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[low, high] of each x, for designs origin + directions @ x. Each x moves one parameter."""
        moved, scales = directions.argmax(axis=0), directions.max(axis=0)
        return np.column_stack([self.low - origin, self.high - origin])[moved] / scales[:, None]

    def conditions(self, origin: np.ndarray, directions: np.ndarray) -> list[dict[str, Any]]:
        """The constraints on those x, as SciPy takes them."""

        def condition(kind: str, rows: np.ndarray, signs: np.ndarray, limits: np.ndarray) -> dict[str, Any]:
            factors = signs / self._sizes[rows]
            return {
                "type": kind,
                "fun": lambda x: factors * (at(x)[0][rows] - limits),
                "jac": lambda x: factors[:, None] * at(x)[1][rows] @ directions,
            }

        def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._evaluate(origin + directions @ x)

        moved = {self.names[index] for index in np.flatnonzero(directions.any(axis=1))}
        live = np.array(
            [bool(moved & self.scope.evaluate(own).derivatives.keys()) for own in self._expressions], bool
        )
        equal = self._limits[:, 0] == self._limits[:, 1]
        conditions = self.physical.conditions(origin, directions)
        if len(rows := np.flatnonzero(live & equal)):
            conditions.append(condition("eq", rows, np.ones(len(rows)), self._limits[rows, 0]))
        rows, sides = np.nonzero(np.isfinite(self._limits) & (live & ~equal)[:, None])
        if len(rows):
            conditions.append(condition("ineq", rows, 1.0 - 2 * sides, self._limits[rows, sides]))
        return conditions

    def _unmade(self, design: np.ndarray, free: np.ndarray) -> str:
        """The first limit on the shapes that a design breaks."""
        return self.shapes.broken(design, free) if self.shapes and self.shapes.limits else ""

    def _warn_of_idle_constraints(self, free: np.ndarray) -> None:
        for place in self.shapes.idle_limits(self.start, free) if self.shapes else ():
            warn(f"{place} has no effect, since what the search varies changes no such size")
        for place, own in zip(self._places, self._expressions, strict=True):
            held = self.scope.evaluate(own).derivatives
            if not any(self.names[index] in held for index in free):
                warn(f"{place} has no effect, since the search varies none of {', '.join(held)}")

    def _evaluate(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values [constraint] at a design, and their Jacobian [constraint, parameter]."""
        scope = self.scope.at(self.values(design))
        duals = [scope.evaluate(own) for own in self._expressions]
        derivatives = [[dual.derivatives.get(name, 0.0) for name in self.names] for dual in duals]
        return np.array([dual.value for dual in duals]), np.array(derivatives)

    def _nearest(self, start: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The allowed design nearest to `start`, with each parameter measured by its range."""
        from scipy.optimize import minimize

        span = np.where(np.isfinite(self.span), self.span, abs(start))
        directions = np.diag(np.where(span > 0, span, 1.0))[:, free]
        design, walls = start, Walls.none(len(start))
        for _ in range(_MOST_REPAIRS):
            if self.shapes and self.shapes.limits and not self.shapes.fault(design):
                walls += self.shapes.walls(design, free)
            solution = minimize(
                lambda x: (x @ x / 2, x),
                np.zeros(len(free)),
                jac=True,
                method="SLSQP",
                bounds=self.bounds(start, directions),
                constraints=self.conditions(start, directions)
                + walls.conditions(start, directions, math.inf),
                options={"ftol": 1e-14},
            )
            design = np.clip(start + directions @ solution.x, self.low, self.high)
            if not self._unmade(design, free):
                break
        return design
