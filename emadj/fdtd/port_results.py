"""From the port runs to a Result: S, its derivatives and the far field, at the chosen impedances."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from emadj.errors import warn
from emadj.fdtd.driver import drive
from emadj.fdtd.farfield.patterns import FarFieldRoute, far_field_route, with_far_field
from emadj.fdtd.farfield.radiation import Radiation
from emadj.fdtd.kernel.runs import ThreadPool
from emadj.fdtd.parallel.placement import recording_for
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_runs import PortRuns
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.fdtd.sparams.renormalisation import References
from emadj.fdtd.sparams.stopping import PortStoppingRule
from emadj.fdtd.steady_state.problem import SteadyState
from emadj.parameters.units import C0
from emadj.results.numerics import Numerics
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings


class PortSolve:
    """The port runs of one discrete system, with the far field that they radiate.

    `with_port_terms` adds what a moving or changing port gives to dS; of several parts of a solve, only one
    may. A pinned solve repeats a number of steps that was judged before, and so gives no warning of it.
    The runs also record the fields of a `steady_state`, and go on until those have converged.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        reaction: ReactionIntegral | None,
        names: Sequence[str],
        with_port_terms: bool,
        settings: Settings,
        is_pinned: bool,
        steady_state: SteadyState | None = None,
    ) -> None:
        self._field_states = steady_state.states if steady_state else None
        self._system, self._settings, self._is_pinned = system, settings, is_pinned
        discretisation, self._radiation = system.setup.discretisation, None
        if far_field := discretisation.structure.far_field:
            is_adjoint = far_field_route(discretisation) is FarFieldRoute.ADJOINT
            self._radiation = Radiation(system, far_field, names if is_adjoint else ())
        near_to_far = self._radiation.near_to_far if self._radiation else None
        self.runs = PortRuns(
            system,
            reaction,
            names,
            with_port_terms,
            recording_for(system.setup),
            near_to_far,
            steady_state.record if steady_state else None,
        )

    def solve(self, frequency: np.ndarray) -> Result:
        """Advance the runs until they have converged, and return all that they give at `frequency`, in Hz."""
        system, runs, settings = self._system, self.runs, self._settings
        rule = PortStoppingRule(runs, settings.steps, self._field_states)
        with ThreadPool(settings.thread_count()) as thread_pool:
            drive(runs.recording, rule, thread_pool, settings.progress)
        self._warn_of(rule.shortfall())
        references, sides = References(system, runs.names, runs.port_terms), runs.on_sides(derivatives=True)
        s, ds = runs.centred(
            *(references.renormalised(k, *side) for k, side in zip(runs.sides, sides, strict=True))
        )
        per_hertz = system.setup.band[1] / frequency[-1]
        details, numerics = _facts(system, runs.step, len(runs.recording.runs), rule.residual())
        result = Result(
            frequency=frequency,
            s=s[0],
            ds=dict(zip(runs.names, ds[0], strict=True)),
            s_slope=Response(s[1] * per_hertz, dict(zip(runs.names, ds[1] * per_hertz, strict=True)), "1/Hz"),
            parameters=system.scope.values,
            solver="fdtd",
            converged=rule.shortfall() is None,
            details={**details, "port runs": len(runs.recording.runs)},
            _numerics=numerics,
            **references.parts(per_hertz),
        )
        if self._radiation is not None:
            result = with_far_field(result, self._radiation, runs, references, runs.centred(*sides), settings)
            self._warn_of(self._radiation.shortfall)
        return result

    def _warn_of(self, shortfall: str | None) -> None:
        if shortfall and not self._is_pinned:
            warn(f"not converged: after {self.runs.step:,} time steps {shortfall}")


def without_ports(system: DiscreteSystem, frequency: np.ndarray, names: Sequence[str], steps: int) -> Result:
    """A result with an empty S, for a study that is solved without port runs."""
    s, (details, numerics) = np.zeros((len(frequency), 0, 0), complex), _facts(system, steps, 1, 0.0)
    return Result(
        frequency=frequency,
        s=s,
        ds=dict.fromkeys(names, s),
        s_slope=Response(s, dict.fromkeys(names, s), "1/Hz"),
        parameters=system.scope.values,
        solver="fdtd",
        details=details,
        _numerics=numerics,
    )


def summed(parts: Sequence[Result]) -> Result:
    """One result from solves that share their values and each hold some terms of the derivatives."""
    far_field = parts[0].far_field
    if far_field:
        patterns = [part.far_field for part in parts if part.far_field]
        far_field = dataclasses.replace(
            far_field,
            field=_with_summed_derivatives([pattern.field for pattern in patterns]),
            radiated=_with_summed_derivatives([pattern.radiated for pattern in patterns]),
        )
    return dataclasses.replace(
        parts[0],
        far_field=far_field,
        ds=_with_summed_derivatives([Response(part.s, part.ds) for part in parts]).derivatives,
        s_slope=_with_summed_derivatives([part.s_slope for part in parts if part.s_slope]),
        converged=all(part.converged for part in parts),
        details={**parts[0].details, "solves": len(parts)},
    )


def _with_summed_derivatives(responses: Sequence[Response]) -> Response:
    derivatives = {name: sum(r.derivatives[name] for r in responses) for name in responses[0].derivatives}
    return dataclasses.replace(responses[0], derivatives=derivatives)  # type: ignore[arg-type]


def _facts(
    system: DiscreteSystem, steps: int, runs: int, residual: float
) -> tuple[dict[str, int | float | str], Numerics]:
    """How a system was solved: for people, and for other code."""
    setup, seconds = system.setup, system.clock.dt * system.scope.metres / C0
    cells, precision = setup.lattice.cells, setup.precision
    details: dict[str, int | float | str] = {
        "cells": cells,
        "dimensions": 3 - len(setup.discretisation.mesh.invariant),
        "steps": steps,
        "time step": seconds,
        "precision": precision,
    }
    return details, Numerics(
        precision=precision,
        cells=cells,
        is_refinable=True,
        steps=steps,
        time_step=seconds,
        residual=max(residual, setup.boundary_error),
        lines=setup.discretisation.mesh.lines,
        memory=setup.memory(),
        seconds=setup.seconds(steps, runs),
    )
