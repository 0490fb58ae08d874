"""Runs that advance together, and the spectra of what they record."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from emadj.errors import SolverError
from emadj.fdtd import kernel
from emadj.fdtd.engine import Currents, Run, Team
from emadj.fdtd.lattice import Lattice
from emadj.fdtd.launch import Gauge
from emadj.fdtd.reaction import Reaction
from emadj.fdtd.setup import Stage
from emadj.fdtd.spectra import Spectra
from emadj.fdtd.surface import Surface

_CELL_STEPS_PER_CALL = 1e8  # about a tenth of a second, so that progress and Ctrl-C are prompt
_SCRATCH_ROWS = 48


class Recording:
    """Each run records the `gauges`, the reaction's entries, and the field on a `surface`."""

    def __init__(
        self,
        stage: Stage,
        excitations: Sequence[tuple[Currents, np.ndarray]],
        gauges: Sequence[Gauge],
        reaction: Reaction | None,
        threads: int,
        surface: Surface | None = None,
    ) -> None:
        setup, clock, lattice = stage.setup, stage.clock, stage.setup.lattice
        self._stage, self._surface = stage, surface
        self.step = 0
        self._loudest, self.last_heard = 0.0, 0  # the largest port signal, and when it last mattered
        # Whatever the pulse holds above the band must not fold back into it.
        self.interval = max(int(2 * np.pi / (setup.pulse.highest + setup.k[-1]) / clock.dt), 1)
        self.probes, self._projection, self.columns = _probes(lattice, gauges, reaction)
        self._signals = [signals.astype(lattice.dtype) for _, signals in excitations]
        self.pulse_steps = max(map(len, self._signals))
        self.runs = [Run(lattice, stage.scheme, currents, self.probes) for currents, _ in excitations]
        timing = clock.omega(setup.k), self.interval * clock.dt, setup.accuracy.capacity
        noise = float(np.finfo(lattice.dtype).eps)
        self._voltages = [
            Spectra(self._projection.shape[0], *timing, np.dtype(float), noise) for _ in self.runs
        ]
        with ThreadPoolExecutor(threads) as pool:  # filling the records is much of what derivatives cost
            sizes = [len(self.probes.offsets)] * len(self.runs) if reaction else []
            self.fields = list(pool.map(lambda size: Spectra(size, *timing, lattice.dtype, noise), sizes))
        self._scratch = np.zeros(
            (len(self.runs), 0 if self.fields else _SCRATCH_ROWS, len(self.probes.offsets)), lattice.dtype
        )
        self._skins = (
            [Spectra(surface.size, *timing, lattice.dtype, noise) for _ in self.runs] if surface else []
        )
        self._samples = [
            np.zeros((_SCRATCH_ROWS // 4, len(surface.probes.offsets)), lattice.dtype)
            for _ in self._skins
            if surface
        ]

    def fade(self) -> int:
        """The samples since the pulse."""
        return max((self.step - self.pulse_steps) // self.interval, 0)

    def voltages(self) -> np.ndarray:
        """[run, value or derivative by ω, pattern of a gauge, frequency]."""
        return np.array([record.transform(slice(None), self.fade(), 2) for record in self._voltages])

    def skins(self) -> np.ndarray:
        """[frequency, run, pattern of the surface]."""
        found = [record.transform(slice(None), self.fade(), 1)[0] for record in self._skins]
        return np.array(found).transpose(2, 0, 1)

    def advance(self, team: Team, until: int) -> None:
        """Towards that step, for a short while."""
        lattice, rooms = self._stage.setup.lattice, [record.room() for record in self._voltages]
        buffers = [record.room() for record in self.fields] or list(self._scratch)
        skins, first = [record.room() for record in self._skins], -self.step % self.interval
        rows = min(map(len, (rooms[0], buffers[0], *self._samples)))
        most = first + (rows - 1) * self.interval + 1
        steps = min(until - self.step, most, max(int(_CELL_STEPS_PER_CALL / lattice.cells), 16))
        workers = team.workers(lattice, len(self.runs))
        jobs = [
            run.job(steps, signals[self.step : self.step + steps], buffer, first, self.interval, workers)
            for run, signals, buffer in zip(self.runs, self._signals, buffers, strict=True)
        ]
        if self._surface:
            seconds = [
                kernel.Sampler(self._surface.probes, own, first, self.interval) for own in self._samples
            ]
            jobs = [
                job._replace(samplers=(job.samplers[0], own)) for job, own in zip(jobs, seconds, strict=True)
            ]
        team.advance(self.runs, jobs)
        taken = len(range(first, steps, self.interval))
        for room, buffer in zip(rooms, buffers, strict=True):
            for row in range(taken):
                room[row] = self._projection @ buffer[row]
            level = abs(room[:taken]).max(initial=0)
            self._loudest = max(self._loudest, level)
            if level > self._stage.setup.accuracy.tolerance * self._loudest / 100:
                self.last_heard = self.step + steps
            if not np.isfinite(level):
                raise SolverError(f"the fields grew without bound by time step {self.step + steps}")
        for skin, samples in zip(skins, self._samples, strict=True):
            if self._surface and taken:
                skin[:taken] = self._surface.compressed(samples[:taken])
        for record in (*self._voltages, *self.fields, *self._skins):
            record.took(taken)
        self.step += steps


def _probes(
    lattice: Lattice, gauges: Sequence[Gauge], reaction: Reaction | None
) -> tuple[kernel.Taps, sparse.csr_array, np.ndarray]:
    """All probes; the matrix that takes a sample to the ports' pattern products; the reaction's columns."""
    parts = [(gauge.components, gauge.nodes) for gauge in gauges]
    port_count = sum(len(components) for components, _ in parts)
    if reaction:
        parts.append((reaction.components, reaction.nodes))
    probes, order = lattice.taps(*map(np.concatenate, zip(*parts, strict=True)))
    columns = np.argsort(order)
    blocks = sparse.block_diag([gauge.patterns for gauge in gauges], format="coo")
    projection = sparse.csr_array(
        (blocks.data, (blocks.row, columns[blocks.col])), (blocks.shape[0], len(order))
    )
    return probes, projection, columns[port_count:]
