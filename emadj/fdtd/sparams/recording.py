"""Runs that advance together, and the extrapolating DFTs of what they record.

Samples are as rare as the pulse's spectrum allows without aliasing. A run that is the mirror image of another
takes no steps, and shares that one's record of the fields. One that is its own image is folded.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from emadj.errors import SolverError
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.runs import CELL_STEPS_PER_CALL, Currents, Run, Sampling, ThreadPool, TimeSteps
from emadj.fdtd.monitors.dft_on_disk import DftOnDisk
from emadj.fdtd.monitors.extrapolating_dft import ExtrapolatingDft, Spectra
from emadj.fdtd.monitors.phasor_record import PhasorRecord
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.folded_runs import FoldedRuns, may_fold
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.fdtd.sparams.symmetry import Mirrors
from emadj.support.arrays import numbered
from emadj.support.memory import compact, return_freed_memory

_SCRATCH_ROWS = 48  # samples that one call of the kernel may take, if no record of fields holds them


class SampledSurface(Protocol):
    """Probes whose samples are reduced to `size` patterns before they are recorded, as on a Huygens box."""

    probes: Probes
    size: int

    def compressed(self, samples: np.ndarray) -> np.ndarray:
        """[sample, pattern] from [sample, probe]."""


class _Projection(NamedTuple):
    """The `matrix` that takes some `columns` of a sample to the ports' patterns."""

    matrix: sparse.csr_array
    columns: np.ndarray

    @staticmethod
    def of(whole: sparse.csr_array, image: np.ndarray | None, signs: np.ndarray | None) -> _Projection:
        """From that of all probes; with the columns and signs of an `image`, for its source's samples."""
        columns = numbered(whole.indices)[0]
        if image is None or signs is None:
            return _Projection(whole[:, columns], columns)
        return _Projection(sparse.csr_array(whole[:, columns] * signs[columns]), image[columns])


class Recording:
    """Each run records the `mode_monitors`, the reaction's entries, and the field on a `surface`.

    An excitation is a run's currents and their signals [step, column]. `fields` holds each run's DFT of all
    `probes`, among which the reaction's entries have the `columns`. `runs` are those that take steps.
    The runs that a `phasor_record` names fill that too.
    """

    cell_steps_per_call, copies_images = CELL_STEPS_PER_CALL, False

    def __init__(
        self,
        system: DiscreteSystem,
        excitations: Sequence[tuple[Currents, np.ndarray]],
        mode_monitors: Sequence[ModeMonitor],
        reaction: ReactionIntegral | None,
        surface: SampledSurface | None = None,
        phasor_record: PhasorRecord | None = None,
    ) -> None:
        setup, clock, lattice = system.setup, system.clock, system.setup.lattice
        self._system, self._surface, self._phasor_record = system, surface, phasor_record
        self.step = 0
        self._loudest, self.last_heard = 0.0, 0  # the largest port signal, and when it last mattered
        self.interval = system.sample_interval
        mirrors = self._mirrors(excitations, finds_images=not surface)
        for number in phasor_record.runs if phasor_record else ():
            mirrors.images.pop(number, None)  # a copy would need the images of its entries too
        projection = self._place_probes(mode_monitors, reaction, mirrors)
        self._stepped = [number for number in range(len(excitations)) if number not in self._copies]
        self._signals = [signals.astype(lattice.dtype) for _, signals in excitations]
        self.pulse_steps = max(map(len, self._signals)) - setup.pulse.tail(clock.dt)
        return_freed_memory(setup.memory())
        folded = {
            folds: FoldedRuns(system, folds) for folds in {mirrors.folds[n] for n in self._stepped} if folds
        }
        self._folded = {n: folded[mirrors.folds[n]] for n in self._stepped if mirrors.folds[n]}
        self.runs = [
            (self._folded[n].start if n in self._folded else self._start)(excitations[n][0])
            for n in self._stepped
        ]
        timing = clock.omega(setup.k), self.interval * clock.dt, setup.accuracy.capacity
        noise = setup.accuracy.noise
        self._voltages = [
            ExtrapolatingDft(projection.shape[0], *timing, np.dtype(float), noise) for _ in excitations
        ]
        # The runs that have samples of their own.
        sampled = range(len(excitations)) if self.copies_images else self._stepped
        is_filed = reaction is not None and setup.is_filed(reaction.size, len(sampled))
        kind = functools.partial(DftOnDisk, setup.settings.scratch) if is_filed else ExtrapolatingDft
        self._records = {
            n: kind(self.probes.size, *timing, lattice.dtype, noise) for n in sampled if reaction
        }
        self._scratch = {n: self.probes.buffer(_SCRATCH_ROWS) for n in sampled if not reaction}
        self._sources = [  # for each run: that whose samples it reads, and for an image the columns and signs
            (n, None, None) if n in sampled else self._copies[n] for n in range(len(excitations))
        ]
        self.fields = [Spectra(self._records[n], *image) for n, *image in self._sources if reaction]
        self._projections = [_Projection.of(projection, image, signs) for _, image, signs in self._sources]
        self._surface_records = (
            [ExtrapolatingDft(surface.size, *timing, lattice.dtype, noise) for _ in excitations]
            if surface
            else []
        )
        self._further, self._further_columns = _shared([u.probes for u in (surface, phasor_record) if u])
        watched = range(len(excitations)) if surface else phasor_record.runs if phasor_record else ()
        self._samples = {  # of the further probes, by run
            number: np.zeros((_SCRATCH_ROWS // 4, self._further.size), lattice.dtype)
            for number in watched
            if self._further
        }

    def fade(self) -> int:
        """The number of samples since the pulse ended."""
        return max((self.step - self.pulse_steps) // self.interval, 0)

    def voltages(self) -> np.ndarray:
        """[run, value or derivative by ω, pattern of a mode monitor, frequency]."""
        return np.array([record.transform(slice(None), self.fade(), 2) for record in self._voltages])

    def surface_spectra(self) -> np.ndarray:
        """[frequency, run, pattern]: the spectra of the field on the surface."""
        spectra = [record.transform(slice(None), self.fade(), 1)[0] for record in self._surface_records]
        return np.array(spectra).transpose(2, 0, 1)

    def advance(self, thread_pool: ThreadPool, until: int) -> None:
        """Take all runs towards the step `until`, for a short while, and record their samples."""
        lattice, rooms = self.runs[0].lattice, [record.room() for record in self._voltages]
        buffers = {n: record.room() for n, record in self._records.items()} or self._scratch
        surface_rooms, first = [record.room() for record in self._surface_records], -self.step % self.interval
        rows = min(map(len, (rooms[0], buffers[0], *self._samples.values())))
        rows = min(rows, self._phasor_record.room()) if self._phasor_record else rows
        most = first + (rows - 1) * self.interval + 1
        efficient = thread_pool.efficient_steps(lattice, len(self.runs), self.cell_steps_per_call)
        steps, work = min(until - self.step, most, efficient), []
        taken, unfoldings = len(range(first, steps, self.interval)), []
        for n, run in zip(self._stepped, self.runs, strict=True):
            samplings = [Sampling(self.probes, buffers[n], first, self.interval)]
            if self._further and n in self._samples:
                samplings.append(Sampling(self._further, self._samples[n], first, self.interval))
            if folded := self._folded.get(n):
                wholes, samplings = samplings, [folded.sampling(whole, taken) for whole in samplings]
                unfoldings += [(folded, *pair) for pair in zip(samplings, wholes, strict=True)]
            work.append(TimeSteps(run, steps, self._signals[n][self.step :][:steps], samplings))
        self._perform(thread_pool, work)
        for folded, sampling, whole in unfoldings:
            folded.unfold(sampling, whole)
        self._copy_images({n: buffer[:taken] for n, buffer in buffers.items()})
        for room, (source, *_), projection in zip(rooms, self._sources, self._projections, strict=True):
            for row in range(taken):
                room[row] = projection.matrix @ buffers[source][row].take(projection.columns)
        for n, samples in self._samples.items() if taken else ():
            if self._surface:
                surface_rooms[n][:taken] = self._surface.compressed(samples[:taken, self._further_columns[0]])
            if self._phasor_record and n in self._phasor_record.runs:
                self._phasor_record.take(n, samples[:taken, self._further_columns[-1]])
        self._complete(taken)
        for room in rooms:
            level = abs(room[:taken]).max(initial=0)
            self._loudest = max(self._loudest, level)
            if level > self._system.setup.accuracy.tolerance * self._loudest / 100:
                self.last_heard = self.step + steps
            if not np.isfinite(level):
                raise SolverError(f"the fields grew without bound by time step {self.step + steps}")
        for record in (*self._voltages, *self._records.values(), *self._surface_records):
            record.took(taken)
        self.step += steps

    def _mirrors(self, excitations: Sequence[tuple[Currents, np.ndarray]], finds_images: bool) -> Mirrors:
        system = self._system
        lattice, update_coefficients = system.setup.lattice, system.update_coefficients
        return Mirrors(lattice, update_coefficients, excitations, finds_images, may_fold(system))

    def _place_probes(
        self, mode_monitors: Sequence[ModeMonitor], reaction: ReactionIntegral | None, mirrors: Mirrors
    ) -> sparse.csr_array:
        """Set `probes`, `columns` and the mirror copies. Returns the ports' patterns [pattern, probe]."""
        lattice = self._system.setup.lattice
        self.probes, projection, self.columns = _probes(lattice, mode_monitors, reaction, mirrors)
        self._copies = mirrors.copies(*self.probes.list_entries()) if mirrors.images else {}
        return projection

    def _copy_images(self, buffers: Mapping[int, np.ndarray]) -> None:
        """With `copies_images`, fill the buffers [sample, probe] of the runs that are mirror images."""

    def _start(self, currents: Currents) -> Run:
        return Run(self._system.setup.lattice, self._system.update_coefficients, currents)

    def _perform(self, thread_pool: ThreadPool, work: Sequence[TimeSteps]) -> None:
        thread_pool.step(work)

    def _complete(self, taken: int) -> None:
        """Add other ranks' parts to the newest samples, where ranks share the grid."""


def _shared(users: Sequence[Probes]) -> tuple[Probes | None, list[slice | np.ndarray]]:
    """One set of probes for these, and the columns of each. The kernel takes only one beside the ports'."""
    if len(users) < 2:
        return next(iter(users), None), [slice(None)]
    entries = [probes.list_entries() for probes in users]
    shared = Probes(users[0].lattice, *entries)
    return shared, [shared.columns(part) for part in entries]


def _probes(
    lattice: Lattice,
    mode_monitors: Sequence[ModeMonitor],
    reaction: ReactionIntegral | None,
    mirrors: Mirrors,
) -> tuple[Probes, sparse.csr_array, np.ndarray]:
    """All probes; the matrix that takes a sample to the ports' pattern products; the reaction's columns."""
    parts = [(mode_monitor.components, mode_monitor.nodes) for mode_monitor in mode_monitors]
    port_count = sum(len(components) for components, _ in parts)
    if reaction:
        parts.append((reaction.components, reaction.nodes))
    components, nodes = map(np.concatenate, zip(*parts, strict=True))
    probes, columns = Probes.one_each(lattice, Entries(*mirrors.completed(components, nodes)))
    blocks = sparse.block_diag([mode_monitor.patterns for mode_monitor in mode_monitors], format="coo")
    projection = sparse.csr_array(
        (blocks.data, (blocks.row, columns[blocks.col])), (blocks.shape[0], probes.size)
    )
    return probes, projection, compact(columns[port_count : len(nodes)])
