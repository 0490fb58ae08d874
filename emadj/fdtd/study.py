"""What a case asks for beside S: fields, their responses, sensitivity maps and design regions."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emadj.errors import CaseError, warn
from emadj.fdtd.adjoint.gradients import StudyOutcome, solve_study
from emadj.fdtd.adjoint.problem import AdjointProblem, memory_budget
from emadj.fdtd.adjoint.sensitivity_maps import SensitivityMaps, densities_of, density_fields
from emadj.fdtd.adjoint.study_checks import require_fixed_feeds, require_fixed_outlets
from emadj.fdtd.linearisation import Linearisation
from emadj.fdtd.monitors.staggered import with_materials
from emadj.fdtd.setup import DesignPoint, DiscreteSystem, Setup
from emadj.fdtd.sparams.port_runs import PortRuns
from emadj.fdtd.steady_state.problem import SteadyState
from emadj.fdtd.steady_state.route import WAVES, opened_for_both, split, steady_names
from emadj.grid.preparation import port_changers
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.model.study import Study
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings
from emadj.support.memory import format_bytes


class FieldStudy:
    """One solve of a study. It gathers over the parts into which that solve's derivatives are split.

    The port runs serve what they can, as its `steady_state`. The rest takes a forward run and reversed-time
    runs. Without a `linearisation` there are no derivatives. `pinned_to` has that choice and the numbers of
    steps to repeat.
    """

    def __init__(
        self,
        point: DesignPoint,
        settings: Settings,
        linearisation: Linearisation | None,
        pinned_to: Result | None,
    ) -> None:
        self._point, self._settings, self._linearisation = point, settings, linearisation
        self._study = point.discretisation.structure.study
        if pinned_to and self._study.responses:  # a difference needs no observers
            self._study = dataclasses.replace(self._study, observers=())
        self._pinned = pinned_to._numerics if pinned_to else None
        self._steady_study, self._timed_study = Study(), self._study
        self.steady_state: SteadyState | None = None
        self.port_system: DiscreteSystem | None = None  # of the first part, if it is the steady state's too
        self._jacobian: Jacobian | None = None  # of the steady state
        self._steady_outcomes: list[StudyOutcome] = []
        self._maps: SensitivityMaps | None = None
        self._outcomes: list[StudyOutcome] = []  # of each part
        self._is_first_part, self._is_done = True, False

    @property
    def steps(self) -> int:
        """The time steps of the forward run, once that has been made."""
        return self._outcomes[0].steps

    def plan(
        self,
        setup: Setup,
        jacobian: Jacobian | None,
        of_s: Jacobian | None,
        system_for: Callable[[Jacobian | None], DiscreteSystem],
    ) -> None:
        """Give the port runs all that they can serve. `jacobian` is the study's, and `of_s` that of dS."""
        names = set(self._pinned.steady_state if self._pinned else steady_names(setup))
        opened = of_s
        if jacobian and of_s and names & (responses := {item.name for item in self._study.responses}):
            both = of_s if of_s is jacobian else opened_for_both(of_s, jacobian)
            if both and not jacobian.further:
                opened = both
            else:  # their derivatives need other systems than the one of the port runs
                names -= responses
        study, others = split(self._study, names)
        if not study.drives():
            return
        port_system, form, reaction = system_for(opened), None, None
        ports = self._point.discretisation.structure.ports
        changers = port_changers(jacobian, port_system.assembly, ports) if jacobian else ()
        system = dataclasses.replace(port_system, scope=self._point.scope, port_changers=changers)
        if self._linearisation and jacobian and study.responses:
            require_fixed_outlets(system)
            require_fixed_feeds(port_system, study)
            form = self._linearisation.form(system, jacobian)
            reaction = self._linearisation.reaction(system, jacobian, self._settings.thread_count())
        steady_state = SteadyState(system, study, self._settings, form, reaction)
        if self._pinned or steady_state.record.most_bytes <= memory_budget(self._settings):
            self.steady_state, self.port_system, self._jacobian = steady_state, port_system, jacobian
            self._steady_study, self._timed_study = study, others

    def record_bytes(self) -> int:
        """The most memory that it adds to the port runs."""
        return self.steady_state.record.most_bytes if self.steady_state else 0

    def run(self, system: DiscreteSystem, jacobian: Jacobian | None) -> None:
        """Make the forward and adjoint runs of one part. Only the first has observers and maps."""
        if self._is_done:
            return
        is_first, self._is_first_part = self._is_first_part, False
        if is_first and self._linearisation:
            self._maps = SensitivityMaps(system, self._study)
        if self._timed_study.drives() and (is_first or self._timed_study.responses):
            self._outcomes.append(self._solved(system, jacobian, self._maps if is_first else None))

    def run_all(self, jacobian: Jacobian, system_for: Callable[[Jacobian], DiscreteSystem]) -> None:
        """Make the runs of this Jacobian's parts, and none for those of the port runs."""
        if self.port_system and not self._timed_study.drives():
            self.run(self.port_system, jacobian)  # it only places the maps
        else:
            for part in jacobian.parts():
                self.run(system_for(part), part)
        self._is_done = True

    def with_mapped_entries(self, jacobian: Jacobian | None) -> Jacobian | None:
        """The same derivatives, for which the port runs also record the cells of the maps of S."""
        return self._maps.padded(jacobian) if self._maps else jacobian

    def take_from(self, runs: PortRuns) -> None:
        """Take the maps of S and the steady state from the finished port runs of the first part."""
        if self._maps:
            self._maps.draw_s(runs)
        if self.steady_state:
            outcome = self.steady_state.solve(runs, self._pinned.steady_state if self._pinned else {})
            system, observers = self.steady_state.system, self._steady_study.observers
            outcome.fields.update(list(with_materials(outcome.fields, observers, system, self._jacobian)))
            if outcome.shortfall and not self._pinned:
                advice = "allow more steps" if self._settings.steps else "the part rings too long"
                warn(f"not converged: {outcome.shortfall}; {advice}")
            self._steady_outcomes.append(outcome)

    def with_run_facts(self, result: Result) -> Result:
        """The result of the port runs, with the steps of the study's own, so that it can be pinned."""
        details, outcomes = dict(result.details), self._first_outcomes()
        for outcome in outcomes:
            details |= outcome.details
        for key, total in (("field steps", max), ("adjoint runs", sum)):
            if counts := [int(outcome.details[key]) for outcome in outcomes if key in outcome.details]:
                details[key] = total(counts)
        steps = self.steady_state.adjoint_steps if self.steady_state else {}
        served = (*self._steady_study.observers, *self._steady_study.responses)
        numerics = dataclasses.replace(
            result._numerics,
            field_steps=self.steps if self._outcomes else None,
            memory=result._numerics.memory + self.record_bytes(),
            steady_state={item.name: steps.get(item.name, 0) for item in served},
        )
        return dataclasses.replace(result, details=details, _numerics=numerics)

    def completed(self, result: Result) -> Result:
        """The result of the port runs, with the responses, fields, maps and design regions."""
        assert result.s_slope is not None
        point, first = self._point, self._first_outcomes()
        names = list(point.scope.parameters) if self._linearisation else []
        zero = np.zeros_like(result.s)  # by a parameter that only a functional uses
        by_frequency = {name: result.s_slope.derivatives.get(name, zero) for name in names}
        fills = point.assembly.scene.constraints.fills
        result = dataclasses.replace(
            result,
            ds={name: result.ds.get(name, zero) for name in names},
            s_slope=dataclasses.replace(result.s_slope, derivatives=by_frequency),
            parameters=point.scope.values,
            responses={**result.responses, **self._responses(names)},
            converged=result.converged and not any(outcome.shortfall for outcome in first),
            designs=densities_of(fills, self._maps),
        )
        maps = self._maps.maps(result) if self._maps else {}
        recorded = {name: field for outcome in first for name, field in outcome.fields.items()}
        observed = {item.name: recorded[item.name] for item in self._study.observers if item.name in recorded}
        return dataclasses.replace(result, fields={**observed, **maps, **density_fields(fills)})

    def forecast(self, system: DiscreteSystem, port_steps: int | str) -> dict[str, int | str]:
        """In words, what its runs would take, if the port runs take `port_steps`."""
        runs = sum(response.type not in WAVES for response in self._steady_study.responses)
        facts = {"field steps": port_steps, "adjoint runs": runs, "fields on disk": format_bytes(0)}
        if not self._timed_study.drives():
            return facts
        system = dataclasses.replace(system, scope=self._point.scope)
        problem = AdjointProblem(system, self._timed_study, self._settings, None, np.empty(0, int))
        steps = problem.rule.steps
        return {
            "field steps": steps or f"at least {problem.rule.least_steps:,}",
            "adjoint runs": runs + sum(objective.parts for objective in problem.objectives.values()),
            "fields on disk": "at least " * (steps is None) + format_bytes(problem.disk_bytes()),
        }

    def _first_outcomes(self) -> list[StudyOutcome]:
        return [*self._steady_outcomes, *self._outcomes[:1]]

    def _solved(
        self, system: DiscreteSystem, jacobian: Jacobian | None, maps: SensitivityMaps | None
    ) -> StudyOutcome:
        study, settings, linearisation = self._timed_study, self._settings, self._linearisation
        repeated_steps = self.steps if self._outcomes else self._pinned.field_steps if self._pinned else None
        if repeated_steps is not None:  # a further part, or a difference: the same record, without observers
            settings = dataclasses.replace(settings, steps=repeated_steps)
            study = dataclasses.replace(study, observers=()) if study.responses else study
        if jacobian is not None and study.responses:
            require_fixed_outlets(system)
            require_fixed_feeds(system, study)
        form = linearisation.form(system, jacobian) if linearisation else None
        mapped = maps.entries(for_s=False) if maps else np.empty(0, int)
        outcome = solve_study(
            dataclasses.replace(system, scope=self._point.scope), study, settings, form, mapped
        )
        exact_jacobian = jacobian if linearisation and linearisation.is_exact else None
        outcome.fields.update(list(with_materials(outcome.fields, study.observers, system, exact_jacobian)))
        if maps:
            maps.draw_responses(outcome.by_entry)
        if outcome.shortfall and repeated_steps is None:
            advice = "allow more steps" if settings.steps else "the part rings too long; set a span of `time`"
            warn(f"not converged: after {outcome.steps:,} time steps {outcome.shortfall}; {advice}")
        return outcome

    def _responses(self, names: list[str]) -> dict[str, Response]:
        """Each with the sum of its derivatives from all parts, and of its explicit ones."""
        first, responses = self._first_outcomes(), {}
        explicit = {key: terms for outcome in first for key, terms in outcome.explicit.items()}
        for name in names:
            if name not in self._point.spatial_scope.parameters and not any(
                name in terms for terms in explicit.values()
            ):
                raise CaseError(
                    f"parameters.{name}: it changes nothing; use it in a shape or material, return a "
                    "functional's explicit derivative by it, or move it to [define]"
                )
        for key in (item.name for item in self._study.responses):
            parts = [
                o.responses[key] for o in (*self._steady_outcomes, *self._outcomes) if key in o.responses
            ]
            response = parts[0]
            terms: list[Mapping[str, Any]] = [*(part.derivatives for part in parts), explicit[key]]
            derivatives = {
                name: np.asarray(sum(term.get(name, 0) for term in terms), response.value.dtype)
                for name in names
            }
            responses[key] = dataclasses.replace(response, derivatives=derivatives)
        return responses
