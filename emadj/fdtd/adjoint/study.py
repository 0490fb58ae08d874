"""What a case asks for beside S: fields, their responses, sensitivity maps and design regions."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from emadj.errors import CaseError, warn
from emadj.fdtd.adjoint.gradients import StudyOutcome, solve_study
from emadj.fdtd.adjoint.problem import AdjointProblem
from emadj.fdtd.adjoint.sensitivity_maps import SensitivityMaps, densities_of, density_fields
from emadj.fdtd.adjoint.study_checks import require_fixed_feeds, require_fixed_outlets
from emadj.fdtd.linearisation import Linearisation
from emadj.fdtd.monitors.staggered import with_materials
from emadj.fdtd.setup import DesignPoint, DiscreteSystem
from emadj.fdtd.sparams.port_runs import PortRuns
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings
from emadj.support.memory import format_bytes


class FieldStudy:
    """One solve of a study. It gathers over the parts into which that solve's derivatives are split.

    Without a `linearisation` there are no derivatives. `pinned_to` has a number of steps to repeat.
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
        self._pinned_steps = pinned_to._numerics.field_steps if pinned_to else None
        self._maps: SensitivityMaps | None = None
        self._outcomes: list[StudyOutcome] = []  # of each part
        self._is_first_part, self._is_done = True, False

    @property
    def steps(self) -> int:
        """The time steps of the forward run, once that has been made."""
        return self._outcomes[0].steps

    def run(self, system: DiscreteSystem, jacobian: Jacobian | None) -> None:
        """Make the forward and adjoint runs of one part. Only the first has observers and maps."""
        if self._is_done:
            return
        is_first, self._is_first_part = self._is_first_part, False
        if is_first and self._linearisation:
            self._maps = SensitivityMaps(system, self._study)
        if self._study.drives() and (is_first or self._study.responses):
            self._outcomes.append(self._solved(system, jacobian, self._maps if is_first else None))

    def run_all(self, parts: Iterable[tuple[DiscreteSystem, Jacobian]]) -> None:
        """Make the runs of these parts, and none for those of the port runs."""
        for system, jacobian in parts:
            self.run(system, jacobian)
        self._is_done = True

    def with_mapped_entries(self, jacobian: Jacobian | None) -> Jacobian | None:
        """The same derivatives, for which the port runs also record the cells of the maps of S."""
        return self._maps.padded(jacobian) if self._maps else jacobian

    def draw_maps_of_s(self, runs: PortRuns) -> None:
        """Take the maps of S from the finished port runs of the first part."""
        if self._maps:
            self._maps.draw_s(runs)

    def with_run_facts(self, result: Result) -> Result:
        """The result of the port runs, with the steps of the study's own, so that it can be pinned."""
        if not self._outcomes:
            return result
        return dataclasses.replace(
            result,
            details={**result.details, **self._outcomes[0].details},
            _numerics=dataclasses.replace(result._numerics, field_steps=self.steps),
        )

    def completed(self, result: Result) -> Result:
        """The result of the port runs, with the responses, fields, maps and design regions."""
        assert result.s_slope is not None
        point, first = self._point, self._outcomes[:1]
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
        observed = first[0].fields if first else {}
        return dataclasses.replace(result, fields={**observed, **maps, **density_fields(fills)})

    def _solved(
        self, system: DiscreteSystem, jacobian: Jacobian | None, maps: SensitivityMaps | None
    ) -> StudyOutcome:
        study, settings, linearisation = self._study, self._settings, self._linearisation
        repeated_steps = self.steps if self._outcomes else self._pinned_steps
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
        outcomes, responses = self._outcomes, {}
        for name in names:
            if name not in self._point.spatial_scope.parameters and not any(
                name in explicit for explicit in outcomes[0].explicit.values()
            ):
                raise CaseError(
                    f"parameters.{name}: it changes nothing; use it in a shape or material, return a "
                    "functional's explicit derivative by it, or move it to [define]"
                )
        for key, response in outcomes[0].responses.items() if outcomes else ():
            terms: list[Mapping[str, Any]] = [outcome.responses[key].derivatives for outcome in outcomes]
            terms.append(outcomes[0].explicit[key])
            derivatives = {
                name: np.asarray(sum(term.get(name, 0) for term in terms), response.value.dtype)
                for name in names
            }
            responses[key] = dataclasses.replace(response, derivatives=derivatives)
        return responses


def forecast_study(system: DiscreteSystem, point: DesignPoint, settings: Settings) -> dict[str, int | str]:
    """In words, what the runs of a study with sources would take."""
    study = point.discretisation.structure.study
    system = dataclasses.replace(system, scope=point.scope)
    problem = AdjointProblem(system, study, settings, None, np.empty(0, int))
    steps = problem.rule.steps
    return {
        "field steps": steps or f"at least {problem.rule.least_steps:,}",
        "adjoint runs": sum(objective.parts for objective in problem.objectives.values()),
        "fields on disk": "at least " * (steps is None) + format_bytes(problem.disk_bytes()),
    }
