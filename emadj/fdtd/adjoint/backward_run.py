"""The backward run: the adjoint runs of all responses, side by side, against the forward field's record.

Block by block from the end, each objective quantity gives its adjoint source, the adjoint runs go back over
those steps, and their samples are correlated with the record (`reversed_time.py`). With a decimated record,
the sources are filtered and the forward field is interpolated around each kept step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from emadj.errors import located
from emadj.fdtd.adjoint.forward_run import ForwardRun
from emadj.fdtd.adjoint.reversed_time import AdjointRun, Products, step_back
from emadj.fdtd.adjoint.tape import Tape, Window
from emadj.fdtd.kernel.runs import ThreadPool
from emadj.fdtd.monitors.observers import Recorder
from emadj.fdtd.objectives.quantities import ObjectiveQuantity
from emadj.solver import Progress

_SHARED_VALUES = 500_000  # fewer products than this are not worth waking a thread


class Strand(NamedTuple):
    """The adjoint run of one response, or of a complex one's real or imaginary part."""

    objective: ObjectiveQuantity
    part: int
    run: AdjointRun
    products: Products
    recorders: Mapping[str, Recorder]


class BackwardRun:
    """Steps the adjoint runs back over the `forward` one, `block` rows of the record at a time."""

    def __init__(self, forward: ForwardRun, tape: Tape, strands: list[Strand], block: int) -> None:
        self._forward, self._tape, self._strands, self._block = forward, tape, strands, block
        self._decimation = tape.decimation
        self._objective_columns = tape.probes.columns(forward.probes.entries)
        self._rebuilt = tape.probes.buffer(3 * block if tape.decimation.interval > 1 else 0)

    def run(self, thread_pool: ThreadPool, progress: Progress | None) -> None:
        """Go back to the first step, which fills each strand's products and recorders."""
        total, interval = self._forward.step, self._decimation.interval
        recorders = [pair for strand in self._strands for pair in strand.recorders.items()]
        for window in self._tape.backwards(
            total, self._forward.run, partial(self._forward.replay, thread_pool)
        ):
            last = window.served.stop
            while last > window.served.start:
                stops = (recorder.next_stop(total - last) - total + last for _, recorder in recorders)
                first = last - int(min(self._block, last - window.served.start, *stops))
                (self._step_back if interval == 1 else self._step_back_decimated)(
                    thread_pool, window, first, last
                )
                last = first
                for strand in self._strands:
                    for label, recorder in strand.recorders.items():
                        with located(label):
                            recorder.take(total - last, strand.run.run.fields)
                if progress:
                    progress(2 * total - last * interval, 2 * total)

    def _step_back(self, thread_pool: ThreadPool, window: Window, first: int, last: int) -> None:
        """Go back over the steps first ≤ n < last of a record that holds every step."""
        _, rows = window.between(first - 1, last + 1)
        derivatives = [
            strand.objective.source(
                strand.part, first, self._forward.block_of(strand.objective, self._tape.probes, rows)
            )
            for strand in self._strands
        ]
        adjoints = step_back(
            thread_pool, [strand.run for strand in self._strands], derivatives, self._tape.probes
        )
        self._correlate(
            thread_pool,
            [(strand.products, y, rows) for strand, y in zip(self._strands, adjoints, strict=True)],
        )

    def _step_back_decimated(self, thread_pool: ThreadPool, window: Window, first: int, last: int) -> None:
        """Go back over the steps of the rows first ≤ r < last of a decimated record."""
        decimation, interval = self._decimation, self._decimation.interval
        runs, derivatives = (
            [strand.run for strand in self._strands],
            self._filtered_sources(window, first, last),
        )
        adjoints = step_back(thread_pool, runs, derivatives, self._tape.probes, interval)
        reach, rebuilt = decimation.reach // interval, self._rebuilt[: 3 * (last - first)]
        numbers, rows = window.between(first - reach, last + reach)
        around = np.arange(last - 1, first - 1, -1)[:, None] * interval + np.arange(-1, 2)
        weights, cuts = (
            decimation.interpolation(around.ravel(), numbers),
            _cuts(rows.shape[1], thread_pool.threads),
        )
        if len(runs) == 1 and (products := self._strands[0].products).is_diagonal:  # none needs it rebuilt
            by_row = weights.reshape(last - first, 3, -1)
            thread_pool.perform(products.kept_tasks(adjoints[0], rows, by_row, cuts), True)
            return
        thread_pool.perform(
            [partial(np.matmul, weights, rows[:, part], rebuilt[:, part]) for part in cuts], True
        )
        for n in range(last - first):
            pairs = zip(self._strands, adjoints, strict=True)
            self._correlate(
                thread_pool, [(s.products, y[n : n + 1], rebuilt[3 * n : 3 * n + 3]) for s, y in pairs]
            )

    def _filtered_sources(self, window: Window, first: int, last: int) -> list[np.ndarray]:
        """Each strand's adjoint source [step, entry] over these rows, limited to the band."""
        decimation, forward = self._decimation, self._forward
        steps = np.arange(first * decimation.interval, last * decimation.interval + 1)
        given = np.arange(max(steps[0] - decimation.reach, 0), steps[-1] + decimation.reach)
        numbers, rows = window.between(first - decimation.margin, last + decimation.margin)
        weights = decimation.interpolation(np.arange(given[0] - 1, given[-1] + 2), numbers)
        samples, smoothing = (
            weights @ rows.take(self._objective_columns, axis=1),
            decimation.filter(steps, given),
        )
        sources = [
            strand.objective.source(
                strand.part, given[0], forward.block_of(strand.objective, forward.probes, samples)
            )
            for strand in self._strands
        ]
        return [smoothing @ source[:-1].astype(smoothing.dtype) for source in sources]

    def _correlate(
        self, thread_pool: ThreadPool, work: list[tuple[Products, np.ndarray, np.ndarray]]
    ) -> None:
        is_large = work[0][2].size > _SHARED_VALUES
        cuts = _cuts(work[0][2].shape[1], thread_pool.threads if is_large else 1)
        tasks: list[Callable[[], None]] = []
        for products, adjoint, forward in work:
            tasks += products.tasks(adjoint, forward, cuts)
        thread_pool.perform(tasks, is_large)


def _cuts(columns: int, shares: int) -> list[slice]:
    """Slices that divide the columns into nearly equal shares."""
    ends = np.linspace(0, columns, shares + 1).astype(int).tolist()
    return list(map(slice, ends, ends[1:]))
