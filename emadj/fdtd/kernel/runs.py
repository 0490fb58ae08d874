"""Runs of the kernel: their fields, sources and probes, and the threads that advance them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.coefficients import gains_and_losses
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.lattice import Lattice, aligned, aligned_empty
from emadj.fdtd.kernel.sweep import ADVANCE, advance_wide
from emadj.fdtd.kernel.tiles import block_depth, tile_edges, work_along_j

_LEAST_SHARED_CELLS = 30_000  # below this, threads on one run mostly wait for each other
CELL_STEPS_PER_CALL = 1e8  # about a tenth of a second, so that progress and Ctrl-C are prompt
_SAMPLES_PER_CALL = 1e6  # which keeps the work on them in cache
_STEPS = 16  # `block_steps` is a multiple of this, which fills the kernel's tiles on two threads


class Currents(NamedTuple):
    """Entry n carries the current moment amplitudes[n] × signals[step, columns[n]], electric or magnetic."""

    components: np.ndarray
    nodes: np.ndarray
    amplitudes: np.ndarray
    columns: np.ndarray


class Sampling(NamedTuple):
    """Probes that fill `rows` [sample, column] every `interval` steps from step `first` on, until full."""

    probes: Probes
    rows: np.ndarray
    first: int = 0
    interval: int = 1

    def after(self, steps: int) -> Sampling:
        """What is left of it once so many steps have been taken."""
        taken = len(range(self.first, steps, self.interval))
        return self._replace(rows=self.rows[taken:], first=self.first + taken * self.interval - steps)


class TimeSteps(NamedTuple):
    """The next steps of a run, with its `signals` [step, column] and up to two `samplings`.

    Both count from the first of these steps. The signals may end before the steps do, and are zero from then
    on.
    """

    run: Run
    steps: int
    signals: np.ndarray
    samplings: Sequence[Sampling | None] = ()


class Run:
    """The fields of one excitation, from rest. `ThreadPool.step` advances it.

    After step n, counted from 0, H is at the time (n + ½)·dt and E at (n + 1)·dt.
    """

    def __init__(
        self,
        lattice: Lattice,
        update_coefficients: arrays.UpdateCoefficients,
        currents: Currents,
    ) -> None:
        self.lattice, self.update_coefficients = lattice, update_coefficients
        shapes = [*lattice.state_shapes(), (update_coefficients.ade_filters.size,)]
        shapes.append(update_coefficients.capacitors.charging.targets.shape)
        self.state = arrays.FieldState(*(aligned(shape, lattice.dtype) for shape in shapes))
        self._loads = work_along_j(update_coefficients)
        self._drives = [self._drive(currents, is_magnetic) for is_magnetic in (False, True)]
        self._tilings: dict[int, tuple[int, np.ndarray]] = {}  # the depth and the edges, by workers

    @property
    def fields(self) -> np.ndarray:
        """Every E and H as they stand, in an order that only a `FieldReader` knows."""
        return self.state.fields

    @property
    def kernel(self) -> Callable[..., None]:
        """The compiled loop for its lattice."""
        return advance_wide if self.lattice.is_wide else ADVANCE[self.lattice.mode]

    def is_finite(self) -> bool:
        """False once the fields have grown without bound."""
        return bool(np.isfinite(self.state.fields).all())

    def checkpoint(self, copy: bool = True) -> list[np.ndarray]:
        """The run's whole state, for `restore`. Without `copy` it changes as the run goes on."""
        return [array.copy() if copy else array for array in self.state]

    def restore(self, checkpoint: Sequence[np.ndarray] | None) -> None:
        """Go back to a checkpoint, or to rest."""
        for n, array in enumerate(self.state):
            array[...] = 0 if checkpoint is None else checkpoint[n]

    def realign(self) -> None:
        """Put the arrays back on cache lines, where the kernel reads them fastest and a pickle does not."""
        self.update_coefficients, self.state = _realigned(self.update_coefficients), _realigned(self.state)

    def plane_state(self, low: int, high: int) -> list[np.ndarray]:
        """Contiguous views of the state of the planes low ≤ n < high along the lattice's `split_axis`."""
        state, filters = self.state, self.update_coefficients.ade_filters
        first, last = (int((self.update_coefficients.slot_i[:plane] >= 0).sum()) for plane in (low, high))
        views = [state.fields[low + 1 : high + 1], state.memory_i[first:last]]
        views += [state.memory_j[low:high], state.memory_k[low:high]]
        for starts in filters.starts if len(filters.blocks) else ():
            blocks = starts[[low * self.lattice.counts[1], high * self.lattice.counts[1]]]
            start, stop = (filters.blocks[n, 4] if n < len(filters.blocks) else filters.size for n in blocks)
            views.append(state.ade_filters[start:stop])
        if len(state.capacitors):
            starts = self.update_coefficients.capacitors.charging.starts
            views.append(state.capacitors[slice(*starts[np.array([low, high]) * self.lattice.counts[1]])])
        return views

    def job(
        self, steps: int, signals: np.ndarray, samplings: Sequence[Sampling | None], workers: int
    ) -> arrays.Job:
        """`TimeSteps` in the form that the compiled loop takes, tiled for so many threads."""
        if workers not in self._tilings:
            self._tilings[workers] = block_depth(self.lattice), tile_edges(self.lattice, self._loads, workers)
        (depth, edges), (electric, magnetic) = self._tilings[workers], self._drives
        signals = np.ascontiguousarray(signals, self.lattice.dtype)
        assert all(s.rows.flags.c_contiguous for s in samplings if s)
        given = [arrays.Sampler(s.probes.taps, s.rows, s.first, s.interval) for s in samplings if s]
        idle = arrays.Sampler(electric.taps, np.empty((0, 0), self.lattice.dtype), steps, 1)
        counters = np.zeros(workers * arrays.COUNTER_SPACING, np.int64)
        return arrays.Job(
            steps, depth, edges, electric, magnetic, signals, (*given, idle, idle)[:2], counters
        )

    def _drive(self, currents: Currents, is_magnetic: bool) -> arrays.SourceTaps:
        """The electric or the magnetic currents, as what they add to the fields: −gain·moment/volume."""
        lattice, chosen = self.lattice, (currents.components >= 3) == is_magnetic
        entries = Entries(currents.components[chosen], currents.nodes[chosen])
        gain, loss = gains_and_losses(lattice, self.update_coefficients, entries)
        amplitudes = -currents.amplitudes[chosen] * gain / lattice.volumes(*entries)
        if is_magnetic:  # it is added before the update, which then damps it
            amplitudes *= lattice.handedness / (1 - loss)
        taps, order = lattice.taps(*entries)
        return arrays.SourceTaps(
            taps, amplitudes[order].astype(lattice.dtype), currents.columns[chosen][order].astype(np.int64)
        )


class ThreadPool:
    """Threads for time steps and other work.

    Separate runs need no synchronisation, so a run is shared only when threads are left over.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads)

    def __enter__(self) -> ThreadPool:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def workers(self, lattice: Lattice, runs: int) -> int:
        """How many threads each of so many runs gets."""
        return max(1, min(self.threads // runs, lattice.cells // _LEAST_SHARED_CELLS))

    def perform(self, tasks: Sequence[Callable[[], object]], side_by_side: bool) -> None:
        """Call each task, on the threads if `side_by_side`, and wait for all."""
        list((self._pool.map if side_by_side else map)(lambda task: task(), tasks))

    def efficient_steps(self, lattice: Lattice, runs: int, cell_steps: float) -> int:
        """About `cell_steps` of work for each run, rounded up to as many whole blocks for each thread."""
        turn = 2 * self.workers(lattice, runs) * block_depth(lattice)
        return math.ceil(cell_steps / lattice.cells / turn) * turn

    def step(self, work: Sequence[TimeSteps]) -> None:
        """Take the time steps of several runs side by side, and fill their samplings."""
        jobs = [
            run.job(steps, signals, samplings, self.workers(run.lattice, len(work)))
            for run, steps, signals, samplings in work
        ]
        self.advance([time_steps.run for time_steps in work], jobs)

    def advance(self, runs: Sequence[Run], jobs: Sequence[arrays.Job]) -> None:
        """Do one job on each run, with as many threads as the job was tiled for."""
        try:
            tasks = [
                self._pool.submit(run.kernel, run.update_coefficients, run.state, job, worker)
                for run, job in zip(runs, jobs, strict=True)
                for worker in range(len(job.counters) // arrays.COUNTER_SPACING)
            ]
            for task in tasks:
                task.result()
        except BaseException:
            for job in jobs:  # no worker may wait for one that never started
                job.counters[1 :: arrays.COUNTER_SPACING] = 1
            raise


def block_steps(lattice: Lattice, sampled: int) -> int:
    """How many steps to take in one call of the kernel, if so many entries are sampled at each."""
    steps = min(CELL_STEPS_PER_CALL / lattice.cells, _SAMPLES_PER_CALL / max(sampled, 1), 512)
    return max(int(steps) // _STEPS, 1) * _STEPS


def _realigned(item: Any) -> Any:
    """A copy of nested named tuples in which every array starts on a cache line."""
    if isinstance(item, tuple):
        return type(item)(*map(_realigned, item))
    if not isinstance(item, np.ndarray):
        return item
    moved = aligned_empty(item.shape, item.dtype)
    moved[...] = item
    return moved
