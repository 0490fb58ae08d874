"""The finite-difference time-domain (FDTD) solver, put together from its parts.

    values → coefficients (`grid`) → discrete system (`setup`)
        → port runs (`sparams`) → far field (`farfield`)
        → fields at frequencies (`steady_state`)
        → a study's own forward and adjoint runs (`adjoint`)

A `Linearisation` says how the parameters change the system. S and its derivatives come from the same port
runs, by reciprocity; a response of the fields takes one more run.
"""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from emadj.fdtd.adjoint.study_checks import explicit_only, require_solvable
from emadj.fdtd.farfield.patterns import needs_differences, with_differences
from emadj.fdtd.forecast import announce_cost, forecast
from emadj.fdtd.linearisation import ExactLinearisation, Linearisation
from emadj.fdtd.port_results import PortSolve, summed, without_ports
from emadj.fdtd.setup import DesignPoint, DiscreteSystem, Setup
from emadj.fdtd.sparams.folded_runs import for_port_runs
from emadj.fdtd.study import FieldStudy
from emadj.grid.discretisation import ConformalDiscretisation, discretise
from emadj.grid.huygens_box import require_enclosed
from emadj.grid.interface import BaseAssembly, Discretisation
from emadj.grid.preparation import warn_of_sides
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.sensitivity.perturbation import natural_step
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0
from emadj.results.result import Result
from emadj.solver import Settings
from emadj.support.memory import require_memory, return_freed_memory
from emadj.support.progress import format_duration

# The matrix products here are small; spare BLAS threads would only spin beside the kernel's.
_BLAS = ThreadpoolController()
_QUICK_CELLS = 200_000  # up to here, the whole set-up of a solve takes a second or two
_MOST_SHRINKING = 5  # of a difference step, for the sake of a response of the fields


@_BLAS.wrap(limits=1)
def make_fdtd_solver(
    structure: Structure,
    scope: Scope,
    frequency: np.ndarray,
    settings: Settings,
    make_grid: Callable[[Structure, Scope, np.ndarray, Settings], Discretisation] = discretise,
) -> FdtdSolver:
    """A solver on a grid that is made for the values of `scope`, and then stays fixed."""
    if structure.study:
        require_solvable(structure, settings)
    spatial_scope = scope.without(explicit_only(structure, scope))
    setup = Setup(make_grid(structure, spatial_scope, frequency, settings), spatial_scope, settings)
    if setup.subdomain and not settings.threads:  # ranks on one machine share its cores
        threads = max(settings.thread_count() // setup.subdomain.ranks.rivals, 1)
        settings = dataclasses.replace(settings, threads=threads)
    if structure.far_field:
        require_enclosed(setup.assembly.scene, structure.far_field.symmetry)
    announce_cost(setup)
    return FdtdSolver(setup, scope, frequency, settings)


@dataclass(frozen=True, eq=False)
class FdtdSolver:
    """FDTD on a fixed grid. Among its values, a design region's name stands for its densities."""

    setup: Setup
    scope: Scope
    frequency: np.ndarray
    settings: Settings
    pinned_to: Result | None = None  # whose time step and numbers of steps are repeated

    @property
    def discretisation(self) -> Discretisation:
        """The fixed grid, with the structure and the values that it was made for."""
        return self.setup.discretisation

    @property
    def assembly(self) -> BaseAssembly:
        """The coefficients at those values."""
        return self.setup.assembly

    @_BLAS.wrap(limits=1)
    def solve(self, values: Mapping[str, Any] | None = None, *, derivatives: bool = True) -> Result:
        """The responses at these values, with their exact derivatives."""
        start = time.perf_counter()
        result = self.solve_at(
            self._point(values or {}),
            ExactLinearisation(self.settings.thread_count()) if derivatives else None,
        )
        return dataclasses.replace(result, details={**result.details, "seconds": time.perf_counter() - start})

    @_BLAS.wrap(limits=1)
    def solve_at(self, point: DesignPoint, linearisation: Linearisation | None) -> Result:
        """The responses for coefficients on this grid, with derivatives if there is a linearisation."""
        of_study, jacobian = self._jacobians(point, linearisation)
        facts = self._facts(point, of_study)
        study = self._study(point, linearisation, of_study, jacobian)
        if study and of_study and of_study is not jacobian:
            study.run_all(of_study, functools.partial(self.system, point))
        # Where a parameter opens cells that metal had closed, its derivative needs a further solve.
        jacobians: list[Jacobian | None] = [None] if jacobian is None else [*jacobian.parts()]
        del jacobian, of_study
        parts: list[Result] = []
        while jacobians:
            parts.append(self._solve_part(point, linearisation, jacobians, study, is_first=not parts))
        if self.setup.subdomain:
            self.setup.subdomain.ranks.each("the end of a solve")
        result = summed(parts)
        facts["is_conformal"] = isinstance(self.discretisation, ConformalDiscretisation)
        facts["is_plane"] = (
            bool(self.discretisation.mesh.invariant) or self.discretisation.resolution.half_wave is not None
        )
        result = dataclasses.replace(result, _numerics=dataclasses.replace(result._numerics, **facts))
        result = study.with_run_facts(result) if study else result
        if needs_differences(result, self.discretisation):
            result = with_differences(result, self.pinned(result), len(parts))
        return study.completed(result) if study else result

    def pinned(self, result: Result) -> FdtdSolver:
        """A solver that takes the time step and the numbers of steps of `result`."""
        settings = dataclasses.replace(self.settings, steps=result._numerics.steps)
        return dataclasses.replace(self, settings=settings, pinned_to=result)

    def difference_step(self, name: str) -> float:
        """A change of a parameter or of densities for which rounding and curvature balance."""
        limits, pinned_to = self.setup.accuracy.differences, self.pinned_to
        if name in self.discretisation.scope.parameters:
            scene = self.assembly.scene
            step = limits.cells * natural_step(scene, self.discretisation.mesh, name)
            step /= 5 if name in scene.materials.derivatives else 1
            if pinned_to is not None and name in pinned_to.ds:
                step /= max(1, step * abs(pinned_to.ds[name]).max(initial=0) / limits.change)
        elif name in self.scope.values:
            step = limits.share * (abs(self.scope.values[name]) or 1)
        else:
            return 2 * limits.share  # of a density
        for response in pinned_to.responses.values() if pinned_to else ():
            if name in response.derivatives and response.value.all():
                excess = step * abs(response.derivatives[name] / response.value).max() / limits.change
                step /= min(max(1, excess), _MOST_SHRINKING)
        return step

    def forecast(self) -> dict[str, int | str]:
        """What a run would take. Resonant parts ring on after the pulse, and take more steps."""
        return self.forecast_at(self._point({}), ExactLinearisation(self.settings.thread_count()))

    def forecast_at(self, point: DesignPoint, linearisation: Linearisation) -> dict[str, int | str]:
        """The same for coefficients on this grid."""
        setup, of_study, jacobian = self.setup, None, None
        if setup.lattice.cells > _QUICK_CELLS:
            cost = forecast(setup)
        else:  # this also finds the faults that a run would
            of_study, jacobian = self._jacobians(point, linearisation)
            cost = forecast(
                setup, self.system(point, jacobian).clock.dt, len(jacobian.entries) if jacobian else 0
            )
        facts: dict[str, int | str] = {
            "cells": setup.lattice.cells,
            "time step": f"{cost.time_step * point.scope.metres / C0 * 1e12:.3g} ps",
            "steps": self.settings.steps or f"about {cost.steps:,}, or more if the part rings",
            "memory": cost.memory,
            "time": f"about {format_duration(cost.seconds)}",
        }
        has_sources = self.discretisation.structure.study.drives()
        if has_sources and (study := self._study(point, linearisation, of_study, jacobian)):
            facts |= study.forecast(study.port_system or self.system(point, None), facts["steps"])
            facts["memory"] = cost.memory + study.record_bytes()
        return facts

    def system(self, point: DesignPoint | None = None, jacobian: Jacobian | None = None) -> DiscreteSystem:
        """The discrete system at a design point; by default, at the case's own values."""
        point = point or self._point({})
        if jacobian is not None:
            require_memory(self.setup.memory(len(jacobian.entries)), self.setup.lattice.cells)
        seconds = self.pinned_to._numerics.time_step if self.pinned_to else None
        fixed_step = None if seconds is None else seconds * C0 / point.scope.metres
        return self.setup.system(point.spatial_scope, point.assembly, jacobian, fixed_step)

    def _point(self, values: Mapping[str, Any]) -> DesignPoint:
        discretisation, structure = self.discretisation, self.discretisation.structure
        regions = {design.name for design in structure.study.designs}
        numbers = {name: value for name, value in values.items() if name not in regions}
        if len(numbers) < len(values):
            structure = dataclasses.replace(structure, study=structure.study.with_densities(values))
            discretisation = dataclasses.replace(discretisation, structure=structure)
        spatial_scope, assembly = discretisation.scope.at(numbers), self.assembly
        if values:  # a central difference about zero loss needs a trace of gain
            assembly = discretisation.assembly(spatial_scope, allow_gain=self.pinned_to is not None)
        scope = spatial_scope if self.scope is discretisation.scope else self.scope.at(numbers)
        return DesignPoint(discretisation, scope, spatial_scope, assembly)

    def _jacobian(
        self, point: DesignPoint, linearisation: Linearisation | None, is_pinned: bool = False
    ) -> Jacobian | None:
        if linearisation is None or not point.spatial_scope.parameters:
            return None
        jacobian = linearisation.jacobian(point, is_pinned)
        return_freed_memory(self.setup.memory())
        return jacobian

    def _jacobians(
        self, point: DesignPoint, linearisation: Linearisation | None
    ) -> tuple[Jacobian | None, Jacobian | None]:
        """That of the study and that of dS, which are mostly one and the same."""
        is_pinned = bool(point.assembly.scene.constraints.pinned)
        jacobian = self._jacobian(point, linearisation, is_pinned)
        wants_s = bool(self.discretisation.structure.ports) and self.settings.s_parameters
        if jacobian and jacobian.deformed and is_pinned and wants_s:
            # The study's sources and monitors must stay as they are, but they need not hold back dS.
            return jacobian, self._jacobian(point, linearisation)
        return jacobian, jacobian

    def _study(
        self,
        point: DesignPoint,
        linearisation: Linearisation | None,
        jacobian: Jacobian | None,
        of_s: Jacobian | None,
    ) -> FieldStudy | None:
        if not self.discretisation.structure.study:
            return None
        study = FieldStudy(point, self.settings, linearisation, self.pinned_to)
        study.plan(self.setup, jacobian, of_s, functools.partial(self.system, point))
        return study

    def _facts(self, point: DesignPoint, jacobian: Jacobian | None) -> dict[str, Any]:
        """What `Numerics` holds of the derivatives. Warns of those that are one-sided."""
        if jacobian is None:
            return {}
        warn_of_sides(jacobian)
        scene = point.assembly.scene
        boxes = [scene.domain, *(part.limits for part in scene.thin_parts.parts)]
        moved = {name for box in boxes for name in box.derivatives}
        bodies = *scene.shapes, *scene.vias
        dimensions = [n for n in jacobian.names if n in moved or any(body.depends_on(n) for body in bodies)]
        return {
            "dimensions": tuple(dimensions),
            "deformed": tuple(sorted(jacobian.deformed)),
            "sides": jacobian.sides,
            "memory": self.setup.memory(len(jacobian.entries)),
        }

    def _solve_part(
        self,
        point: DesignPoint,
        linearisation: Linearisation | None,
        jacobians: list[Jacobian | None],
        study: FieldStudy | None,
        is_first: bool,
    ) -> Result:
        """The runs for the first of `jacobians`, which is taken out so as to be freed before they start."""
        jacobian, settings = jacobians.pop(0), self.settings
        system, steady_state = (study.port_system, study.steady_state) if study and is_first else (None, None)
        system, names = system or self.system(point, jacobian), jacobian.names if jacobian else ()
        if study:
            study.run(system, jacobian)
            if not (system.port_sources and settings.s_parameters):
                return without_ports(system, self.frequency, names, study.steps)
            jacobian = study.with_mapped_entries(jacobian) if is_first else jacobian
        reaction = None
        if linearisation and jacobian:
            if linearisation.is_exact and not (study or self.discretisation.structure.far_field):
                jacobian = for_port_runs(system, jacobian)  # no other run will use the reaction
            reaction = linearisation.reaction(system, jacobian, settings.thread_count())
        del jacobian
        ports = PortSolve(
            system, reaction, names, is_first, settings, self.pinned_to is not None, steady_state
        )
        result = ports.solve(self.frequency)
        if study and is_first:
            study.take_from(ports.runs)
        return result
