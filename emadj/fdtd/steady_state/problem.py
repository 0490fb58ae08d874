"""The observers and responses of a study that need only the steady state, with their derivatives.

The port runs hold the forward field (`port_fields`), and the adjoint field of a port's wave too. Any other
response takes one adjoint run (`adjoint_run`).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emadj.errors import located
from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.explicit import ExplicitTerms
from emadj.fdtd.adjoint.gradients import StudyOutcome
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.monitors.observers import Phasors
from emadj.fdtd.objectives.quantities import Spectral
from emadj.fdtd.objectives.responses import make_objective
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_runs import PortRuns
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.fdtd.steady_state.adjoint_run import PulsedAdjoint, react
from emadj.fdtd.steady_state.port_fields import PortFields, Wanted
from emadj.fdtd.steady_state.route import WAVES
from emadj.grid.sensitivity.perturbation import natural_step
from emadj.model.observers import FieldResponse
from emadj.model.sources import PortSource
from emadj.model.study import Study
from emadj.parameters.units import ETA0
from emadj.results.response import Response
from emadj.solver import Settings

_CHANGED = "changed"  # the part of the record that the parameters change


class SteadyState:
    """The port runs fill its `record`. The `form` and the `reaction` of one Jacobian give the derivatives."""

    def __init__(
        self,
        system: DiscreteSystem,
        study: Study,
        settings: Settings,
        form: BilinearForm | None,
        reaction: ReactionIntegral | None,
    ) -> None:
        self.system, self._study, self._settings, self._reaction = system, study, settings, reaction
        self._context, self._names = MonitorContext(system, study.drives()), form.names if form else ()
        self.adjoint_steps: dict[str, int] = {}  # by the name of each response that took a run
        self._shortfall: str | None = None
        # These go by the places in the case, such as "responses[1]".
        self._objectives: dict[str, Spectral] = {}
        self._explicit: dict[str, ExplicitTerms] = {}
        self._recorders: dict[str, Phasors] = {}
        self._wanted: dict[str, Wanted] = {}
        self._to_react: dict[str, list[Wanted]] = {}  # the forward field, and the adjoint one of a wave
        for label, response in study.labelled("responses"):
            with located(label):
                self._add_response(label, response, form)
        for label, observer in study.labelled("observers"):
            with located(label):
                self._recorders[label] = Phasors(observer, self._context, 1.0, None)
            self._wanted[label] = self._driven(
                label, self._context.excitation.wavenumbers(observer.frequencies)
            )
        monitors: dict[str, Spectral | Phasors] = {**self._objectives, **self._recorders}
        self._parts = {label: monitor.entries for label, monitor in monitors.items()}
        if reaction:
            self._parts[_CHANGED] = Entries(reaction.components, reaction.nodes)
        wanted = [*self._wanted.values(), *(one for pair in self._to_react.values() for one in pair)]
        self._fields = PortFields(system, self._parts, wanted)
        self.record = self._fields.record

    def states(self, fade: int) -> dict[str, tuple[np.ndarray, float]]:
        """Phasors that must stop changing before the port runs may end, each with the size to judge it by."""
        states = {label: self._fields.state(wanted, fade) for label, wanted in self._wanted.items()}
        for label, pair in self._to_react.items():
            for kind, wanted in zip(("forward", "adjoint"), pair, strict=False):
                phasors, size = self._fields.state(wanted, fade)
                states[f"the {kind} field of {label}"] = phasors, 10 * size  # as dS may change more than S
        return states

    def solve(self, runs: PortRuns, pinned_steps: Mapping[str, int]) -> StudyOutcome:
        """All that the finished port runs give. A response's adjoint run repeats its `pinned_steps`."""
        self._fields.finish(runs.recording.fade())
        fields, responses, explicit = {}, {}, {}
        for label, observer in self._study.labelled("observers"):
            with located(label):
                fields[observer.name] = self._recorders[label].field(
                    self._fields.phasors(self._wanted[label])
                )
        for label, response in self._study.labelled("responses"):
            objective = self._objectives[label]
            with located(label):
                objective.settle(self._fields.phasors(self._wanted[label]))
            total = self._explicit[label].by_parameter() if self._explicit else np.zeros(0)
            if self._reaction and objective.reading.derivatives.any():
                steps = pinned_steps.get(response.name) or self._settings.steps
                total = total + self._through_field(label, response.name, steps or runs.step, bool(steps))
            derivatives = dict(zip(self._names, map(np.asarray, total), strict=True))
            responses[response.name] = Response(
                np.asarray(objective.reading.value), derivatives, objective.unit
            )
            explicit[response.name] = objective.reading.explicit
        details: dict[str, int | float | str] = {"field steps": runs.step}
        if self._names:
            details |= {
                "adjoint runs": len(self.adjoint_steps),
                "record": "whole",
                "record interval": runs.recording.interval,
                "repeated steps": 0,
            }
        return StudyOutcome(responses, explicit, {}, fields, runs.step, self._shortfall, details)

    def _add_response(self, label: str, response: FieldResponse, form: BilinearForm | None) -> None:
        system = self.system
        varied = form.pairs.forward.inside_mesh(system.setup.lattice) if form else np.empty(0, int)
        objective = make_objective(response, self._context, varied, 0.0)  # it keeps no record in time
        assert isinstance(objective, Spectral) and response.frequency is not None
        k = self._context.excitation.wavenumbers([response.frequency])
        self._objectives[label], self._wanted[label] = objective, self._driven(label, k)
        if form:
            self._explicit[label] = ExplicitTerms(objective, form, system)
        if self._reaction:
            self._to_react[label] = [self._wanted[label]._replace(part=_CHANGED)]
        if self._reaction and response.type in WAVES:
            assert response.port is not None
            wave = system.port_sources[response.port - 1].adjoint_wave(
                k, system.clock, system.assembly.scene, response.type == "outgoing"
            )
            self._to_react[label].append(Wanted(_CHANGED, k, {response.port - 1: wave / self._root_watt()}))

    def _root_watt(self) -> float:
        """A wave of one √W in the grid's units."""
        return float(np.sqrt(ETA0)) / self.system.scope.metres

    def _driven(self, part: str, k: np.ndarray) -> Wanted:
        """The field of the study's sources."""
        excitation = self._context.excitation
        ports = {source.port for source in excitation.sources if isinstance(source, PortSource)}
        per_spectrum = self._root_watt() / excitation.spectrum(k)
        return Wanted(part, k, {port - 1: excitation.sent(port, k) * per_spectrum for port in sorted(ports)})

    def _through_field(self, label: str, name: str, steps: int, is_fixed: bool) -> np.ndarray:
        """[parameter]: what the change of the field adds to a response's derivatives."""
        system, reaction, objective = self.system, self._reaction, self._objectives[label]
        assert reaction is not None
        k, weights = self._wanted[label].k, objective.reading.derivatives[0, 0]
        forward, *known = (self._fields.sampled(wanted)[0] for wanted in self._to_react[label])

        def derivatives(adjoint: np.ndarray) -> np.ndarray:
            total = react(system, reaction, k, adjoint, forward)
            return total if objective.parts == 2 else total.real  # a complex response is linear in the field

        if known:
            return derivatives(known[0])
        scales = np.array([natural_step(system.assembly.scene, system.assembly.mesh, n) for n in self._names])
        size = abs(weights) @ abs(self._fields.phasors(self._wanted[label])[0])  # the response, without signs
        run = PulsedAdjoint(system, k, objective.entries, weights, self._parts[_CHANGED], self._settings)
        change = run.run(lambda adjoint: derivatives(adjoint) * scales / (size or 1), steps, is_fixed)
        self.adjoint_steps[name] = taken = run.recording.step
        if change is not None:
            self._shortfall = (
                f"after {taken:,} time steps the derivatives of {label} were still changing by {change:.1g}"
            )
        return derivatives(run.field())
