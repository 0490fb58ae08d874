"""From a case to its solver, which marks each result with that case."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from emadj.case import refining
from emadj.case.description import Description
from emadj.case.solvers import make_solver
from emadj.errors import CaseError
from emadj.model.network import Network
from emadj.results.result import Result
from emadj.solver import Settings, Solver
from emadj.support.machine import available_memory
from emadj.support.memory import format_bytes

if TYPE_CHECKING:
    from emadj.network.driven.solver import DrivenSolver
    from emadj.network.solver import NetworkSolver

_BYTES_AN_ENTRY = 2 * 2 * 16  # complex S and ∂S/∂f, and a copy of each as they are written


def solve(case: Description, settings: Settings) -> Result:
    """The result of a case, with its estimated error."""
    return refining.solve(case, settings, partial(_labelled, case))


def settled(case: Description, settings: Settings) -> Settings:
    """The settings with their accuracy, or the case's, turned into a refinement that meets it."""
    return refining.settled(case, settings, partial(_labelled, case))


def _labelled(case: Description, variant: Description, settings: Settings) -> Solver:
    """The solver of a case with another grid, whose results carry the text of the case itself."""
    return LabelledSolver(case, solver_for(variant, settings))


def prepare(case: Description, settings: Settings) -> Solver:
    """The solver of a case, whose results carry the case's title, unit and text."""
    return LabelledSolver(case, solver_for(case, settled(case, settings)))


def solver_for(case: Description, settings: Settings) -> Solver:
    """The solver that the settings name, or else the one that suits the case.

    Its results are unmarked. Its grid is that of the settings' refinement, whatever their accuracy.
    """
    scope, model = case._scope(), case._model()
    scope.warn_of_starts_outside_bounds()
    if isinstance(model, Network):
        return network_solver_for(case, settings)
    return make_solver(model, scope, case.frequencies.hertz(scope), settings)


def network_solver_for(case: Description, settings: Settings) -> NetworkSolver | DrivenSolver:
    """The solver of a case that is a network."""
    from emadj.case.networks import network_solver

    return network_solver(case, case.frequencies.hertz(case._scope()), settings, prepare)


@dataclass(frozen=True)
class LabelledSolver:
    """Marks a solver's results with the case that they came from."""

    case: Description
    solver: Solver

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """The solver's result, with the title, unit, pairs and text of the case at these values."""
        case = self.case.with_values(**(values or {}))
        frequencies = len(case.frequencies.hertz(case._scope()))
        _require_memory(frequencies, len(case.ports), len(case.parameters) * derivatives)
        result = self.solver.solve(values, derivatives=derivatives)
        return dataclasses.replace(
            result, title=case.title, unit=case.unit, case=case.to_toml(), pairs=case._pairs()
        )

    def pinned(self, result: Result) -> Solver:
        """The same for the solver that repeats the adaptive choices behind `result`."""
        return LabelledSolver(self.case, self.solver.pinned(result))

    def difference_step(self, name: str) -> float:
        """The solver's step for a central difference by this parameter."""
        return self.solver.difference_step(name)


def _require_memory(frequencies: int, ports: int, parameters: int) -> None:
    """Refuse a case whose result alone would not fit in memory, whichever solver is to compute it."""
    needed, available = _BYTES_AN_ENTRY * frequencies * ports**2 * (1 + parameters), available_memory()
    if needed > available:
        raise CaseError(
            f"the result of {frequencies:,} frequencies, {ports:,} ports and {parameters:,} parameters needs "
            f"{format_bytes(needed)}, too much for this machine's {format_bytes(available)}; use fewer "
            "frequencies, or move parameters to [define]"
        )
