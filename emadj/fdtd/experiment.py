"""One original run with its responses and records, and the adjoint runs that follow it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from emadj.errors import located
from emadj.fdtd.bench import Bench
from emadj.fdtd.engine import Team
from emadj.fdtd.entries import Probes
from emadj.fdtd.functional import functional_meter
from emadj.fdtd.original import OriginalRun
from emadj.fdtd.recorders import Recorder, Reversal, make_recorder
from emadj.fdtd.responses import make_meter
from emadj.fdtd.reversal import AdjointRun, Pairs, Products, step_back
from emadj.fdtd.setup import Stage
from emadj.fdtd.tape import Tape
from emadj.fields import Field, require_disk
from emadj.grid.memory import available_memory, require_memory
from emadj.model.observers import Functional
from emadj.model.study import Study
from emadj.solver import Settings

_BUDGET_SHARE = 0.25  # of the machine's memory, unless the settings say otherwise
_BLOCK_SHARE = 0.1  # of the budget, for the adjoint runs' samples on their way to the sums
_SHARED_VALUES = 500_000  # fewer products than this are not worth waking a thread


class _Strand(NamedTuple):
    """The adjoint run of one response, or of a complex one's real or imaginary part."""

    name: str
    part: int
    run: AdjointRun
    products: Products
    recorders: dict[str, Recorder]


class Experiment:
    """`pairs` say which products of adjoint and original field are wanted; without them, no adjoint runs.

    `varied` are the mesh's entries whose σ may be differentiated.
    """

    def __init__(
        self, stage: Stage, study: Study, settings: Settings, pairs: Pairs | None, varied: np.ndarray
    ) -> None:
        self._study, self._settings, self._pairs = study, settings, pairs
        self._bench = bench = Bench(stage, study.drives())
        self._budget = 1e9 * settings.memory if settings.memory else _BUDGET_SHARE * available_memory()
        meters, self._recorders = {}, {}
        for label, response in study.labelled("responses"):
            with located(label):
                if isinstance(response, Functional):
                    meters[label] = functional_meter(response, bench, self._budget)
                else:
                    meters[label] = make_meter(response, bench, varied, self._budget)
        self.meters = {
            response.name: meter for response, meter in zip(study.responses, meters.values(), strict=True)
        }
        for label, observer in study.labelled("observers"):
            with located(label):
                recorder = make_recorder(observer, bench, bench.excitation.level, settings.scratch)
            if observer.adjoint is None:  # the others are only checked now
                self._recorders[label] = recorder
        self.original = OriginalRun(bench, meters, dict(self._recorders), settings.steps)
        self._require_disk()
        self.products: dict[str, np.ndarray] = {}  # of each response, [by change or by mean, pair]
        self.details: dict[str, int | float | str] = {}

    def run(self) -> str | None:
        """Returns None if all has settled, else what has not."""
        original, tape = self.original, None
        if self._pairs is not None and self.meters:
            probes = Probes(self._bench.lattice, *self._pairs, *(m.entries for m in self.meters.values()))
            block, spare = self._adjoint_block(probes)
            tape = Tape(probes, spare, original.most_steps, original.steps is not None)
        with Team(self._settings.thread_count()) as team:
            unsettled = original.settle(team, tape, self._settings.progress)
            self.details["field steps"] = original.done
            if tape is not None:
                self._go_back(team, tape, block)
        return unsettled

    def fields(self) -> dict[str, Field]:
        found = {}
        for label, observer in self._study.labelled("observers"):
            if label in self._recorders:
                with located(label):
                    found[observer.name] = self._recorders[label].field()
        return found

    def _adjoint_block(self, probes: Probes) -> tuple[int, float]:
        """The steps in a block, and what their samples leave of the budget."""
        lattice, runs = probes.lattice, sum(meter.parts for meter in self.meters.values())
        require_memory((runs + 1) * lattice.state_bytes(), lattice.cells)
        row = runs * probes.entries.size * lattice.dtype.itemsize
        block = int(np.clip(_BLOCK_SHARE * self._budget // row, 1, self.original.block))
        return block, self._budget - block * row

    def disk_bytes(self) -> int:
        steps = self.original.done or self.original.steps or self.original.least_steps
        return sum(recorder.disk_bytes(steps) for recorder in self._recorders.values())

    def _require_disk(self) -> None:
        """Frames are on disk twice for a moment: as they come, and in the result file."""
        with located("observers"):
            if needed := self.disk_bytes():
                require_disk(2 * needed, self._settings.scratch)

    def _strands(self, probes: Probes, block: int) -> list[_Strand]:
        assert self._pairs is not None
        stage, strands = self._bench.stage, []
        for name, meter in self.meters.items():
            for part in range(meter.parts):
                run = AdjointRun(stage.scheme, stage.clock.dt, meter.entries, probes, block)
                reversal, recorders = Reversal(self.original.done, meter.unit), {}
                for label, observer in self._study.labelled("observers"):
                    if observer.adjoint == name and part == 0:
                        folder = self._settings.scratch
                        recorders[label] = make_recorder(
                            observer, self._bench, meter.strength, folder, reversal
                        )
                self._recorders.update(recorders)
                strands.append(
                    _Strand(name, part, run, Products(probes, self._pairs, stage.clock.dt), recorders)
                )
        self._require_disk()
        return strands

    def _go_back(self, team: Team, tape: Tape, block: int) -> None:
        original, steps = self.original, self.original.done
        strands = self._strands(tape.probes, block)
        recorders = [recorder for strand in strands for recorder in strand.recorders.values()]
        for first, record in tape.backwards(steps, original.run, partial(original.replay, team, tape.probes)):
            last = first + len(record) - 1
            while last > first + 1:
                undone = steps - last
                count = int(min(block, last - first - 1, *(r.next_stop(undone) - undone for r in recorders)))
                rows = record[last - count - 1 - first : last + 1 - first]
                self._undo(team, strands, tape.probes, last - count, rows)
                last -= count
                if self._settings.progress:
                    self._settings.progress(2 * steps - last, 2 * steps)
        for strand in strands:
            level = self._bench.excitation.level * self.meters[strand.name].strength
            sums = strand.products.sums() * level
            self.products[strand.name] = self.products[strand.name] + 1j * sums if strand.part else sums
        self.details["record"] = "checkpoints" if tape.replayed else "whole"
        self.details.update({"adjoint runs": len(strands), "repeated steps": tape.replayed})

    def _undo(self, team: Team, strands: list[_Strand], probes: Probes, first: int, rows: np.ndarray) -> None:
        """The steps from `first` on, of which `rows` hold the original field with one more at either end."""
        blocks = dict(zip(self.meters, self.original.blocks(probes, rows), strict=True))
        slopes = [self.meters[own.name].source(own.part, first, blocks[own.name]) for own in strands]
        adjoints = step_back(team, [strand.run for strand in strands], slopes, probes)
        is_large = rows.size > _SHARED_VALUES
        tasks: list[Callable[[], None]] = []
        for strand, adjoint in zip(strands, adjoints, strict=True):
            tasks += strand.products.tasks(adjoint, rows, team.threads if is_large else 1)
            for label, recorder in strand.recorders.items():
                with located(label):
                    recorder.take(self.original.done - first, strand.run.run.state.fields)
        team.perform(tasks, is_large)
