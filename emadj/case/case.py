"""A case: a model, its parameters and its frequencies."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emadj.case.solvers import make_solver
from emadj.case.writer import case_text
from emadj.design.check import Check, check
from emadj.design.refine import Refinement, refine
from emadj.errors import CaseError
from emadj.expressions import Value
from emadj.model.domain import Domain, Grid
from emadj.model.frequencies import Frequencies
from emadj.model.ports import WavePort
from emadj.model.shapes import Shape
from emadj.model.structure import Structure
from emadj.parameters import Parameter, Scope, parameters_in
from emadj.result import Result
from emadj.solver import Settings, Solver


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """Everything that a case file says. Parameters that the model uses need not be listed."""

    title: str = ""
    unit: str = "mm"
    parameters: Sequence[Parameter] = ()
    define: Mapping[str, Value] = field(default_factory=dict)
    frequencies: Frequencies
    domain: Domain | None = None
    grid: Grid = field(default_factory=Grid)
    shapes: Sequence[Shape] = ()
    ports: Sequence[WavePort] = ()
    # The file's own words, comments included. A changed copy of the case has none.
    _source: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.frequencies, Frequencies):
            raise CaseError("frequencies: expected emadj.Frequencies(start, stop, points) or (values=[...])")
        object.__setattr__(self, "parameters", self._all_parameters())
        scope = self._scope()
        for name in scope.parameters:
            scope.bounds(name)
        self.frequencies.hertz(scope)
        self._model()

    def with_values(self, /, **values: float | str) -> Case:
        """A copy with new values for parameters or defined names."""
        if not values:
            return self
        scope = self._scope().at(values)
        return dataclasses.replace(self, parameters=list(scope.parameters.values()), define=scope.define)

    def solve(self, settings: Settings | None = None, /, **values: float | str) -> Result:
        """The responses and all their derivatives, on a grid made for these values."""
        return self.with_values(**values).prepare(settings).solve()

    def prepare(self, settings: Settings | None = None) -> Solver:
        """A solver that keeps one grid while the parameters change."""
        return _Labelled(self, self._solver(settings or Settings()))

    def check(self, settings: Settings | None = None) -> Check:
        """The derivatives beside central differences of the responses."""
        return check(self.prepare(settings))

    def refine(self, settings: Settings | None = None) -> Refinement:
        """The result on a finer grid, with an estimate of the error that the grid leaves in it."""
        return refine(self.prepare, settings or Settings())

    def show(self, path: str | os.PathLike[str], settings: Settings | None = None) -> dict[str, int | str]:
        """Draw the model into an image file, and return what a run would take. Solves nothing."""
        from emadj.case.preview import preview

        return preview(self._solver(settings or Settings()), self.title, Path(path))

    def to_toml(self) -> str:
        """The text of a case file for this case."""
        return self._source or case_text(self)

    def _solver(self, settings: Settings) -> Solver:
        scope = self._scope()
        return make_solver(self._model(), scope, self.frequencies.hertz(scope), settings)

    def _scope(self) -> Scope:
        return Scope(self.parameters, self.define, self.unit)

    def _model(self) -> Structure:
        if not isinstance(self.domain, Domain):
            raise CaseError("domain: it is missing; give its x, y and z ranges")
        return Structure(self.domain, tuple(self.shapes), tuple(self.ports), self.grid)

    def _all_parameters(self) -> tuple[Parameter, ...]:
        """Listed parameters, which take precedence, and then those that the model's expressions hold."""
        listed = {parameter.name: parameter for parameter in self.parameters}
        found: dict[str, Parameter] = {}
        for parameter in (*self.parameters, *(p for p in parameters_in(self) if p.name not in listed)):
            if repr(found.setdefault(parameter.name, parameter)) != repr(parameter):
                raise CaseError(f"two parameters share one name: {found[parameter.name]!r} and {parameter!r}")
        return tuple(found.values())


@dataclass(frozen=True)
class _Labelled:
    """Marks a solver's results with the case that they came from."""

    case: Case
    solver: Solver

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        case = self.case.with_values(**(values or {}))
        result = self.solver.solve(values, derivatives=derivatives)
        return dataclasses.replace(result, title=case.title, unit=case.unit, case=case.to_toml())

    def pinned(self, result: Result) -> Solver:
        return _Labelled(self.case, self.solver.pinned(result))

    def difference_step(self, name: str) -> float:
        return self.solver.difference_step(name)
