"""Solving on a staircase: the step of each parameter, and the differences that match its one-cell estimate.

The grid stays fixed and every cell is one material, as in Nikolova, Bandler and Bakr, "Adjoint Techniques
for Sensitivity Analysis in High-Frequency Structure CAD", section V-D. A dimension is rounded to the grid,
and its derivative belongs to the least step that moves its faces by whole cells.
"""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, Self, cast

import numpy as np

from emadj.errors import CaseError
from emadj.grid.interface import Discretisation
from emadj.grid.meshing.constraints import bounds_of
from emadj.grid.sensitivity.perturbation import natural_step
from emadj.grid.staircase.assembly import StaircaseAssembly, with_materials_moved
from emadj.grid.staircase.cell_steps import CellSteps, find_steps, warn_of_unmoved_field
from emadj.grid.staircase.discretisation import report_rounding
from emadj.grid.staircase.layers import Layer
from emadj.grid.staircase.painting import Staircase
from emadj.grid.staircase.trials import is_rough, paint_nearby
from emadj.model.observers import Functional
from emadj.model.ports import WavePort
from emadj.parameters.scope import Scope
from emadj.results.result import Result
from emadj.solver import Settings

_ORDER = 4 / 3  # of the error at a metal edge without any correction
_DIRECTIONS = {1: "forward", -1: "backward"}


class StaircaseBackend(Protocol):
    """A method that solves one staircase at a time: FDTD or TLM."""

    discretisation: Discretisation  # its scope has as parameters those that set something in space
    assembly: StaircaseAssembly  # at the case's own values
    perturbed_field: str  # "shifted", "paper" or "solved"
    smooth_step: float  # of a material's value or of a cell, for a central difference

    def solve(
        self, scope: Scope, assembly: StaircaseAssembly, steps: CellSteps | None, pinned_to: Result | None
    ) -> Result:
        """The responses, with derivatives if there are `steps`, and the adaptive choices of `pinned_to`."""

    def forecast(self, scope: Scope, steps: CellSteps) -> dict[str, int | str]:
        """What a run at the case's own values would take."""


class StaircaseSolver:
    """The solver of whole cells. It paints the staircases and finds their steps; its backend solves them."""

    def __init__(self, backend: StaircaseBackend, scope: Scope, settings: Settings) -> None:
        self.backend, self.assembly = backend, backend.assembly
        self.discretisation = dataclasses.replace(backend.discretisation, scope=scope)
        self._names = tuple(backend.discretisation.scope.parameters)
        self._side = settings.cell_side or "mean"

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """The responses of the staircase nearest to these values. Warns of what it has rounded."""
        start, scope = time.perf_counter(), self.discretisation.scope.at(values or {})
        assembly = self._assembly(scope) if values else self.assembly
        simulated = report_rounding(self.discretisation, scope, assembly.staircase)
        steps = None
        if derivatives:
            steps = self._steps(assembly.staircase) if values else self.cell_steps
            if self.backend.perturbed_field == "paper":
                warn_of_unmoved_field(steps)
        result = self.backend.solve(scope, assembly, steps, None)
        details = {**result.details, **{f"simulated {name}": value for name, value in simulated.items()}}
        if steps is not None:
            details |= {
                f"step of {name}": _direction(steps, name) for name, sides in steps.steps.items() if sides
            }
        # Derivatives by materials alone are exact; any by a dimension belong to a step of one cell.
        moves = any(body.depends_on(name) for body in assembly.scene.shapes for name in self._names)
        details |= {"perturbed field": self.backend.perturbed_field} if moves else {}
        details["seconds"] = time.perf_counter() - start
        is_estimate = moves and self.backend.perturbed_field != "solved"
        numerics = dataclasses.replace(
            result._numerics,
            simulated=simulated,
            is_one_cell_estimate=is_estimate,
            order=_ORDER,
            lines=self.discretisation.mesh.lines,
        )
        return dataclasses.replace(
            result, method="cell" if moves else "exact", details=details, _numerics=numerics
        )

    def pinned(self, result: Result) -> Self:
        """Itself: its differences are the `trials`, which are pinned one by one."""
        return self

    def forecast(self) -> dict[str, int | str]:
        """What a run would take."""
        return self.backend.forecast(self.discretisation.scope, self.cell_steps)

    @functools.cached_property
    def cell_steps(self) -> CellSteps:
        """The steps at the case's own values."""
        return self._steps(self.assembly.staircase)

    def changes(self) -> dict[str, int | str]:
        """In words, what each dimension is taken as and what its steps change."""
        simulated = report_rounding(self.discretisation, self.discretisation.scope, self.assembly.staircase)
        facts: dict[str, int | str] = {
            f"simulated {name}": f"{value:.6g}" for name, value in simulated.items()
        }
        for name, steps in self.cell_steps.steps.items():
            for step in steps:
                facts[f"{name} one cell {_DIRECTIONS[step.sign]}"] = step.describe()
        return facts

    def difference_step(self, name: str) -> float:
        """For a dimension, the least change that moves each of its faces by a cell."""
        steps = [abs(trial.step) for step in self.cell_steps.steps.get(name, []) for trial in step.trials]
        return max(steps, default=self._smooth_step(name))

    def trials(self, name: str, result: Result) -> tuple[str, list[tuple[float, Callable[[], Result]]]]:
        """The kind of difference that matches a derivative, and its terms as weights and solves."""
        steps = self.cell_steps.steps.get(name, [])
        terms = [
            (1 / t.step / len(steps), self._later(t.staircase, result)) for step in steps for t in step.trials
        ]
        return _direction(self.cell_steps, name) if steps else "smooth", terms + self.smooth_trials(
            name, result
        )

    def smooth_trials(self, name: str, result: Result) -> list[tuple[float, Callable[[], Result]]]:
        """Those terms of `trials` in which every shape stays where it is."""
        scope, scene = self.discretisation.scope, self.assembly.scene
        terms: list[tuple[float, Callable[[], Result]]] = []
        has_functional = any(
            isinstance(response, Functional) for response in self.discretisation.structure.study.responses
        )
        if name in scene.materials.derivatives or name in scene.domain.derivatives or has_functional:
            for change in (self._smooth_step(name), -self._smooth_step(name)):
                moved = scope.at({name: scope.values[name] + change})
                assembly = with_materials_moved(self.assembly, name, change)
                terms.append(
                    (0.5 / change, functools.partial(self.backend.solve, moved, assembly, None, result))
                )
        return terms

    def nearby(
        self, name: str, changes: Sequence[float], result: Result
    ) -> list[tuple[float, Callable[[], Result]]]:
        """Those changes that the shapes can take, with their solves; none unless a step is rough."""
        layers = [layer for step in self.cell_steps.steps.get(name, []) for layer in step.layers]
        if not is_rough(layers, self.difference_step(name)):
            return []
        painted = paint_nearby(self.assembly.staircase, name, changes, self._ports())
        return [(trial.step, self._later(trial.staircase, result)) for trial in painted]

    def _later(self, staircase: Staircase, result: Result) -> Callable[[], Result]:
        scope = self.discretisation.scope
        return lambda: self.backend.solve(scope, StaircaseAssembly(staircase), None, result)

    def _ports(self) -> tuple[WavePort, ...]:
        # No backend takes lumped ports.
        return cast("tuple[WavePort, ...]", self.discretisation.structure.ports)

    def _smooth_step(self, name: str) -> float:
        if name not in self._names:
            return self.backend.smooth_step * (abs(self.discretisation.scope.values[name]) or 1)
        return self.backend.smooth_step * natural_step(self.assembly.scene, self.discretisation.mesh, name)

    def _assembly(self, scope: Scope) -> StaircaseAssembly:
        assembly = self.discretisation.assembly(scope)
        assert isinstance(assembly, StaircaseAssembly)
        return assembly

    def _steps(self, staircase: Staircase) -> CellSteps:
        steps = find_steps(staircase, self._names, self._side, self._ports())
        if self.discretisation.structure.study.responses:
            self._require_clear_regions(steps)
        return steps

    def _require_clear_regions(self, steps: CellSteps) -> None:
        """The estimate gives the field's change outside the changed cells, and not within them."""
        staircase = steps.staircase
        is_lossy = staircase.scene.permittivity().imag != 0
        for label, item in self.discretisation.structure.study.labelled("sources", "responses"):
            if getattr(item, "port", None) is not None:
                continue
            bounds = bounds_of(item, self.discretisation.scope, staircase.scene.domain.value)
            for name, sides in steps.steps.items():
                for layer in (layer for step in sides for layer in step.layers):
                    counts = is_lossy[layer.old] | is_lossy[layer.new] | (item.type != "dissipation")
                    if (counts & _meets(staircase, layer, bounds)).any():
                        raise CaseError(
                            f"{label}: its region holds cells that one step of '{name}' changes, where the "
                            "one-cell estimate has no field; keep it clear of them, or use FDTD with the "
                            "method exact"
                        )


def _meets(staircase: Staircase, layer: Layer, bounds: np.ndarray) -> np.ndarray:
    """For each piece of a layer, whether it touches the box `bounds`."""
    touches, near = np.ones(len(layer.pieces), bool), staircase.scene.tolerance
    for axis, line in enumerate(staircase.mesh.lines):
        first = layer.pieces[:, axis]
        touches &= (line[first] <= bounds[axis, 1] + near) & (
            line[first + (axis != layer.kind)] >= bounds[axis, 0] - near
        )
    return touches


def _direction(steps: CellSteps, name: str) -> str:
    sides = steps.steps[name]
    return "central" if len(sides) == 2 else _DIRECTIONS[sides[0].sign]
