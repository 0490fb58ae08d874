"""The FDTD solver behind the common interface."""

from __future__ import annotations

import copy
import dataclasses
import time
from collections.abc import Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from emadj.errors import require_choice, warn
from emadj.fdtd.absorber import Absorber, design_absorber
from emadj.fdtd.clock import Clock
from emadj.fdtd.lattice import Lattice
from emadj.fdtd.launch import Launcher
from emadj.fdtd.pulse import Pulse
from emadj.fdtd.reaction import Reaction
from emadj.fdtd.scattering import ACCURACY, Experiment, PortRuns
from emadj.fdtd.scheme import Rows
from emadj.fdtd.spectra import Spectra
from emadj.grid.dispersion import propagation
from emadj.grid.jacobian import differentiate, natural_step
from emadj.grid.medium import Medium
from emadj.grid.memory import require_memory
from emadj.grid.plan import make_plan
from emadj.grid.ports import Guide, find_guides, make_terminals
from emadj.grid.preparation import require_effect, with_ports
from emadj.model.structure import Structure
from emadj.parameters import Scope
from emadj.result import Response, Result
from emadj.solver import Settings
from emadj.units import C0

_DIFFERENCE_STEPS = {"single": 2e-2, "double": 1e-3}  # in cells, where rounding and curvature balance
_STEEPEST = 0.25  # the cosine of the most grazing wave that an open face is sized for


class FdtdSolver:
    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        require_choice("method", settings.method or "exact", ("exact",))
        self.settings, self.frequency = settings, frequency
        self.precision = settings.precision or "single"
        self._accuracy = ACCURACY[self.precision]
        self._time_step = np.inf
        self._is_pinned = False
        dtype = np.float32 if self.precision == "single" else np.float64
        plan = make_plan(structure, scope, frequency, settings)
        self.band = float(plan.wavenumbers[0]), float(plan.wavenumbers[-1])
        with threadpool_limits(1):
            self.plan, self.medium, guides = with_ports(
                plan, 6 * np.dtype(dtype).itemsize * len(structure.ports)
            )
        self.lattice = Lattice(self.plan.mesh, self.medium.scene.walls, self._absorbers(guides), dtype)
        require_memory(self.memory(), self.lattice.cells)
        cutoffs = [cutoff for guide in guides for cutoff in guide.modes.cutoffs]
        self.pulse = Pulse.covering(self.band, cutoffs, self._accuracy.reach)
        self._guides = guides

    def memory(self, recorded: int = 0) -> int:
        """Bytes for the port runs, with so many entries recorded for derivatives."""
        sizes = len(self.frequency), self._accuracy.capacity, self.lattice.dtype.itemsize
        return len(self.plan.structure.ports) * (
            self.lattice.state_bytes() + Spectra.bytes_needed(recorded, *sizes)
        )

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        start, scope = time.perf_counter(), self.plan.scope.at(values or {})
        # The matrix products here are small; spare BLAS threads would only spin beside the kernel's.
        with threadpool_limits(1):
            experiment = self.experiment(scope, derivatives)
            runs = PortRuns(experiment)
            unsettled = runs.run(self.settings.thread_count(), self.settings.steps, self.settings.progress)
            s, ds = runs.measure(derivatives)
        if unsettled and not self._is_pinned:
            advice = (
                "allow more steps"
                if self.settings.steps
                else "the structure rings too long or is too near cutoff"
            )
            warn(f"not converged: after {runs.step:,} time steps {unsettled}; {advice}")
        per_hertz = self.band[1] / self.frequency[-1]
        return Result(
            frequency=self.frequency,
            s=s[0],
            ds=dict(zip(experiment.names, ds[0], strict=True)),
            s_slope=Response(
                s[1] * per_hertz, dict(zip(experiment.names, ds[1] * per_hertz, strict=True)), "1/Hz"
            ),
            parameters=scope.values,
            solver="fdtd",
            converged=unsettled is None,
            details={
                "cells": self.lattice.cells,
                "dimensions": 3 - len(self.plan.mesh.invariant),
                "steps": runs.step,
                "time step": experiment.clock.dt * scope.metres / C0,
                "precision": self.precision,
                "seconds": time.perf_counter() - start,
            },
        )

    def pinned(self, result: Result) -> FdtdSolver:
        other = copy.copy(self)
        other.settings = dataclasses.replace(self.settings, steps=int(result.details["steps"]))
        other._time_step = float(result.details["time step"]) * C0 / self.plan.scope.metres
        other._is_pinned = True
        return other

    def difference_step(self, name: str) -> float:
        scene = self.medium.scene
        step = _DIFFERENCE_STEPS[self.precision] * natural_step(scene, self.plan.mesh, name)
        return step / 10 if name in scene.materials.slopes else step

    def experiment(self, scope: Scope, derivatives: bool) -> Experiment:
        plan, lattice, medium = self.plan, self.lattice, self.medium
        if scope is not plan.scope:
            medium = plan.medium(scope)
        names = tuple(scope.parameters) if derivatives else ()
        scales = np.array([natural_step(medium.scene, plan.mesh, name) for name in names])
        jacobian = reaction = None
        if names:
            jacobian = differentiate(plan, medium, names)
            require_effect(jacobian, medium, plan.structure.ports)
            require_memory(self.memory(len(jacobian.entries)), lattice.cells)
            reaction = Reaction(lattice, jacobian, medium.scene.centre) if len(jacobian.entries) else None
        rows = Rows(lattice, medium, jacobian)
        # The pinned step was chosen with a margin, which covers a small move.
        stable = rows.time_step * (1.005 if self._is_pinned else 1)
        clock = Clock(min(stable, self._time_step, 1 / self.pulse.highest))
        guides = self._guides
        if medium is not self.medium or medium.scene.permittivity().imag.any():
            top_loss = float(clock.k_loss(np.array(self.band[1])))
            guides = find_guides(medium, plan.structure.ports, scope, self.band[1], top_loss)
        terminals = make_terminals(medium, guides, scope, self.band, clock.k_loss)
        launchers = [Launcher(terminal, lattice, self.band) for terminal in terminals]
        return Experiment(
            lattice,
            rows.scheme(clock.dt),
            clock,
            self.pulse,
            launchers,
            reaction,
            names,
            scales,
            medium.scene,
            plan.wavenumbers,
            self._accuracy,
        )

    def _absorbers(self, guides: Sequence[Guide]) -> dict[tuple[int, int], Absorber]:
        scene, mesh, ends = self.medium.scene, self.plan.mesh, np.array(self.band)
        found = {}
        for axis, side in np.ndindex(3, 2):
            if scene.is_outlet(axis, side):
                own = [
                    guide.modes.cutoffs
                    for guide in guides
                    if (guide.port.axis, guide.port.side) == (axis, side)
                ]
                # A mode at its very cutoff neither travels nor decays; no absorber can help it.
                squares = np.concatenate([np.empty(0), *own])[:, None] ** 2 - ends**2
                gammas = propagation(np.where(abs(squares) < (0.1 * ends) ** 2, (0.1 * ends) ** 2, squares))
                if any("open" in walls for walls in scene.walls):
                    gammas = np.vstack([gammas, 1j * _STEEPEST * ends])
                step = np.diff(mesh.lines[axis])[-side]
                found[axis, side] = design_absorber(
                    step, self.band, gammas.ravel(), np.tile(ends, len(gammas))
                )
        return found
