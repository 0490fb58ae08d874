"""The adjoint problem of a study: one forward run, and the reversed-time runs that follow it.

The forward run leaves its field on a tape. Each objective quantity then drives an adjoint run, or two if it
is complex, and the products of the two fields are summed over time. `gradients` turns them into derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emadj.errors import located
from emadj.fdtd.adjoint.backward_run import BackwardRun, Strand
from emadj.fdtd.adjoint.cross_products import CrossForm
from emadj.fdtd.adjoint.decimation import Decimation
from emadj.fdtd.adjoint.forward_run import ForwardRun
from emadj.fdtd.adjoint.reversed_time import AdjointRun, FilteredPairs, Pairs, Products
from emadj.fdtd.adjoint.stopping import FieldStoppingRule
from emadj.fdtd.adjoint.tape import Tape, window_length
from emadj.fdtd.driver import drive
from emadj.fdtd.kernel.entries import Probes
from emadj.fdtd.kernel.runs import ThreadPool
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.monitors.observers import Reversal, make_recorder
from emadj.fdtd.objectives.functional import functional_objective
from emadj.fdtd.objectives.responses import make_objective
from emadj.fdtd.setup import DiscreteSystem
from emadj.grid.sensitivity.jacobian import BY_INDUCTION
from emadj.model.observers import Functional
from emadj.model.study import Study
from emadj.results.fields import Field, require_disk
from emadj.solver import Settings
from emadj.support.memory import available_memory, require_memory

_BUDGET_SHARE = 0.25  # of the machine's memory, unless the settings say otherwise
_BLOCK_SHARE = 0.1  # of the budget, for the adjoint runs' samples on their way to the sums
_LEAST_REACHES = 4  # of the decimation's filter in a block, whose sources are found for two more
_DECIMATED_SHARE = 0.02  # of the cells: a record of fewer entries costs too little to be decimated


def memory_budget(settings: Settings) -> float:
    """The bytes that a study's record of the forward field may take."""
    return 1e9 * settings.memory if settings.memory else _BUDGET_SHARE * available_memory()


class AdjointProblem:
    """`pairs` say which products of adjoint and forward field are wanted; without them, no adjoint runs.

    `varied` are the mesh's entries whose σ may be differentiated.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        study: Study,
        settings: Settings,
        pairs: Pairs | None,
        varied: np.ndarray,
        lagged: Sequence[FilteredPairs] = (),
        cross: CrossForm | None = None,
    ) -> None:
        self._cross = cross
        self._study, self._settings, self._pairs, self._lagged = study, settings, pairs, lagged
        self._context = context = MonitorContext(system, study.drives())
        self._budget = memory_budget(settings)
        objectives, self._recorders = {}, {}
        for label, response in study.labelled("responses"):
            with located(label):
                if isinstance(response, Functional):
                    objectives[label] = functional_objective(response, context, self._budget)
                else:
                    objectives[label] = make_objective(response, context, varied, self._budget)
        self.objectives = {
            response.name: objective
            for response, objective in zip(study.responses, objectives.values(), strict=True)
        }
        for label, observer in study.labelled("observers"):
            with located(label):
                recorder = make_recorder(observer, context, context.excitation.level, settings.scratch)
            if observer.adjoint is None:  # the others are only checked now
                self._recorders[label] = recorder
        self.forward = ForwardRun(context, objectives, dict(self._recorders))
        self.rule = FieldStoppingRule(self.forward, settings.steps)
        self._require_disk()
        self.products: dict[str, np.ndarray] = {}  # of each response, [by change or by mean, pair]
        self.by_cross_terms: dict[str, np.ndarray] = {}  # of each response, [parameter]
        self.details: dict[str, int | float | str] = {}

    def run(self) -> int:
        """Make all runs, and return the time steps of the forward one. `rule` knows if it has converged."""
        tape, block = self._tape() if self._pairs is not None and self.objectives else (None, 0)
        with ThreadPool(self._settings.thread_count()) as thread_pool:
            self.forward.tape = tape
            drive(self.forward, self.rule, thread_pool, self._settings.progress)
            self.forward.finish()
            steps = self.details["field steps"] = self.forward.step
            if tape is not None:
                self._go_back(thread_pool, tape, block)
        return steps

    def fields(self) -> dict[str, Field]:
        """The records of the observers, by their names."""
        fields = {}
        for label, observer in self._study.labelled("observers"):
            if label in self._recorders:
                with located(label):
                    fields[observer.name] = self._recorders[label].field()
        return fields

    def disk_bytes(self) -> int:
        """What the observers' frames take on disk, as far as the number of steps is known."""
        steps = self.forward.step or self.rule.steps or self.rule.least_steps
        return sum(recorder.disk_bytes(steps) for recorder in self._recorders.values())

    def _require_disk(self) -> None:
        """Frames are on disk twice for a moment: as they come, and in the result file."""
        with located("observers"):
            if needed := self.disk_bytes():
                require_disk(2 * needed, self._settings.scratch)

    def _tape(self) -> tuple[Tape, int]:
        """A tape within the budget, and the rows to go back over at a time, whose samples count too."""
        assert self._pairs is not None
        forward, lattice = self.forward, self._context.lattice
        probes = Probes(lattice, *self._pairs, forward.probes.entries)
        runs = sum(objective.parts for objective in self.objectives.values())
        require_memory((runs + 1) * lattice.state_bytes(), lattice.cells)
        for decimation in (self._decimation(probes), Decimation()):
            row = (runs + 3 * (decimation.interval > 1)) * probes.row_bytes
            most = decimation.rows(max(forward.block, _LEAST_REACHES * decimation.reach))
            block = int(np.clip(_BLOCK_SHARE * self._budget // row, 1, most))
            if window_length(probes, decimation, spare := self._budget - block * row, self.rule.most_steps):
                break
        return Tape(probes, decimation, spare, self.rule.most_steps, self.rule.steps is not None), block

    def _decimation(self, probes: Probes) -> Decimation:
        """Its error of 1e-5 suits single precision. Filters of any kind, and observers, need every step."""
        lattice, forward, size = self._context.lattice, self.forward, probes.entries.size
        pays = size >= max(_DECIMATED_SHARE * lattice.cells, 4 * forward.probes.entries.size)
        needs_all = self._lagged or any(observer.adjoint for observer in self._study.observers)
        needs_all = needs_all or bool(self._cross and self._cross.kinds()[BY_INDUCTION].any())
        if lattice.dtype != np.float32 or not pays or needs_all or lattice.absorbs(*probes.entries).any():
            return Decimation()
        steps = self.rule.steps or self.rule.least_steps
        return Decimation.suiting(self._context.excitation.highest, self._context.timeline.dt, steps)

    def _strand(self, name: str, part: int, probes: Probes, block: int) -> Strand:
        assert self._pairs is not None
        system, objective = self._context.system, self.objectives[name]
        reversal, folder = Reversal(self.forward.step, objective.unit), self._settings.scratch
        recorders = {
            label: make_recorder(observer, self._context, objective.strength, folder, reversal)
            for label, observer in self._study.labelled("observers")
            if observer.adjoint == name and part == 0
        }
        self._recorders.update(recorders)
        run = AdjointRun(system.update_coefficients, system.clock.dt, objective.entries, probes, block)
        products = Products(probes, self._pairs, system.clock.dt, self._lagged, self._cross)
        return Strand(objective, part, run, products, recorders)

    def _go_back(self, thread_pool: ThreadPool, tape: Tape, block: int) -> None:
        strands = {
            name: [self._strand(name, part, tape.probes, block) for part in range(objective.parts)]
            for name, objective in self.objectives.items()
        }
        every = [strand for parts in strands.values() for strand in parts]
        self._require_disk()
        self.forward.run_out(thread_pool, tape)
        BackwardRun(self.forward, tape, every, block).run(thread_pool, self._settings.progress)
        for name, parts in strands.items():
            level = self._context.excitation.level * self.objectives[name].strength * tape.decimation.interval
            weighted = [(level * unit, strand.products) for unit, strand in zip((1, 1j), parts, strict=False)]
            self.products[name] = np.sum([unit * products.sums() for unit, products in weighted], axis=0)
            self.by_cross_terms[name] = np.sum(
                [unit * products.by_cross_terms() for unit, products in weighted], axis=0
            )
        self.details |= {
            "adjoint runs": len(every),
            "record": "checkpoints" if tape.replayed else "whole",
            "record interval": tape.decimation.interval,
            "repeated steps": tape.replayed,
        }
