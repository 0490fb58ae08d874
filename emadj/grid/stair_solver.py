"""What the solvers of whole cells share: their steps, and the differences that match their estimates."""

from __future__ import annotations

import dataclasses
import functools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Self

from emadj.grid.cell_steps import CellSteps, find_steps
from emadj.grid.jacobian import natural_step
from emadj.grid.plan import Plan
from emadj.grid.stair_medium import StairMedium
from emadj.grid.stair_plan import report_rounding
from emadj.grid.staircase import Staircase
from emadj.parameters import Scope
from emadj.result import Result
from emadj.solver import Settings

_DIRECTIONS = {1: "forward", -1: "backward"}


class StairSolver(ABC):
    """A subclass makes the grid and hands it to `_adopt`, and solves one staircase in `_solve`."""

    settings: Settings
    method: str
    smooth_step = 1e-5  # of a material's value or of a cell, for a central difference

    def _adopt(self, plan: Plan, scope: Scope) -> None:
        self.plan = dataclasses.replace(plan, scope=scope)
        self.medium = self._medium(scope)

    @abstractmethod
    def _solve(self, scope: Scope, medium: StairMedium, steps: CellSteps | None) -> Result:
        """The responses, with derivatives if there are `steps`."""

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        start, scope = time.perf_counter(), self.plan.scope.at(values or {})
        medium = self._medium(scope) if values else self.medium
        simulated = report_rounding(self.plan, scope, medium.staircase)
        steps = self._steps(medium.staircase) if derivatives and scope.parameters else None
        result = self._solve(scope, medium, steps)
        details = {**result.details, **{f"simulated {name}": value for name, value in simulated.items()}}
        if steps is not None:
            details |= {
                f"step of {name}": _direction(steps, name) for name in steps.steps if steps.steps[name]
            }
        return dataclasses.replace(result, details={**details, "seconds": time.perf_counter() - start})

    def pinned(self, result: Result) -> Self:
        return self

    @functools.cached_property
    def cell_steps(self) -> CellSteps:
        """Those at the case's own values."""
        return self._steps(self.medium.staircase)

    def difference_step(self, name: str) -> float:
        """For a dimension, the least change that moves each of its faces by a cell."""
        steps = [abs(trial.step) for step in self.cell_steps.steps[name] for trial in step.trials]
        return max(steps, default=self._smooth_step(name))

    def trials(self, name: str) -> tuple[str, list[tuple[float, Callable[[], Result] | None]]]:
        """The kind of difference that matches the derivative, and its terms as weights and solves.

        A term without a solve stands for the case itself.
        """
        staircase, steps = self.medium.staircase, self.cell_steps.steps[name]
        terms = [(1 / trial.step / len(steps), trial.staircase) for step in steps for trial in step.trials]
        own_weight, scene = -sum(weight for weight, _ in terms), staircase.scene
        if name in scene.materials.slopes or name in scene.domain.slopes:
            for change in (self._smooth_step(name), -self._smooth_step(name)):
                moved = dataclasses.replace(scene.moved(name, change), shapes=scene.shapes)
                terms.append((0.5 / change, Staircase(moved, staircase.mesh)))
        solves = [
            (w, functools.partial(self._solve, self.plan.scope, StairMedium(s), None)) for w, s in terms
        ]
        return _direction(self.cell_steps, name) if steps else "smooth", [(own_weight, None), *solves]

    def _smooth_step(self, name: str) -> float:
        return self.smooth_step * natural_step(self.medium.scene, self.plan.mesh, name)

    def _medium(self, scope: Scope) -> StairMedium:
        medium = self.plan.medium(scope)
        assert isinstance(medium, StairMedium)
        return medium

    def _steps(self, staircase: Staircase) -> CellSteps:
        names, ports = list(self.plan.scope.parameters), self.plan.structure.ports
        return find_steps(staircase, names, self.settings.cell_side or "mean", ports)


def _direction(steps: CellSteps, name: str) -> str:
    own = steps.steps[name]
    return "central" if len(own) == 2 else _DIRECTIONS[own[0].sign]
