"""The port runs: one for each port, advanced together until S and its derivatives have settled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.errors import SolverError
from emadj.fdtd import kernel, settling
from emadj.fdtd.engine import Run, Team
from emadj.fdtd.fields.entries import Entries
from emadj.fdtd.lattice import Lattice
from emadj.fdtd.launch import Gauge
from emadj.fdtd.port_terms import PortTerms
from emadj.fdtd.reaction import Reaction, combine
from emadj.fdtd.setup import Stage
from emadj.fdtd.spectra import Spectra
from emadj.grid.jacobian import natural_step
from emadj.solver import Progress

_CELL_STEPS_PER_CALL = 1e8  # about a tenth of a second, so that progress and Ctrl-C are prompt
_MOST_PERIODS = 20_000  # enough for a loaded Q of several thousand
_SILENCE = 4  # a run gives up once it is this many times as long as its ports were audible
_NUDGE = 1e-6  # of k, for the slope by frequency


class Scattering(NamedTuple):
    s: np.ndarray  # [value or slope by k, frequency, out, in]
    ds: np.ndarray  # the same, with the parameter second


class PortRuns:
    def __init__(
        self,
        stage: Stage,
        reaction: Reaction | None,
        names: Sequence[str],
        with_leads: bool,
        threads: int = 1,
    ) -> None:
        """`with_leads` adds to the derivatives what comes from the ports themselves."""
        self._stage, self._reaction, self._names = stage, reaction, names
        self._port_terms = PortTerms(stage, names) if with_leads else None
        gauges = [gauge for launcher in stage.launchers for gauge in (launcher.voltage, launcher.current)]
        gauges += self._port_terms.gauges() if self._port_terms else []
        setup, clock, lattice = stage.setup, stage.clock, stage.setup.lattice
        self._scales = np.array([natural_step(stage.medium.scene, lattice.mesh, name) for name in names])
        self.step = 0
        self._loudest, self._last_heard = 0.0, 0  # the largest port signal, and when it last mattered
        # Whatever the pulse holds above the band must not fold back into it.
        self._interval = max(int(2 * np.pi / (setup.pulse.highest + setup.k[-1]) / clock.dt), 1)
        self._pulse_steps = setup.pulse.steps(clock.dt)
        probes, self._projection, self._columns = _probes(lattice, gauges, reaction)
        excitations = [launcher.excitation(setup.pulse, clock) for launcher in stage.launchers]
        self._signals = [signals.astype(lattice.dtype) for _, signals in excitations]
        self._runs = [Run(lattice, stage.scheme, currents, probes) for currents, _ in excitations]
        timing = clock.omega(setup.k), self._interval * clock.dt, setup.accuracy.capacity
        self._voltages = [Spectra(self._projection.shape[0], *timing, np.dtype(float)) for _ in self._runs]
        with ThreadPoolExecutor(threads) as pool:  # filling the records is much of what derivatives cost
            sizes = [len(probes.offsets)] * len(self._runs) if reaction else []
            self._fields = list(pool.map(lambda size: Spectra(size, *timing, lattice.dtype), sizes))
        self._scratch = np.zeros(
            (len(self._runs), 0 if self._fields else 48, len(probes.offsets)), lattice.dtype
        )
        self._sides = [setup.k * (1 + sign * _NUDGE) for sign in (-1, 1)]
        self._mixings: dict[int, np.ndarray] = {}  # from runs to unit waves at the reference planes, by side
        self._readouts = [[gauge.readout(k) for gauge in gauges] for k in self._sides]

    def run(self, threads: int, steps: int | None, progress: Progress | None) -> str | None:
        """Advance by `steps`, or until settled. Returns None if settled, else what went wrong."""
        stage, setup = self._stage, self._stage.setup
        watch = settling.Settling(setup.accuracy.tolerance)
        last = steps or self._pulse_steps + int(
            _MOST_PERIODS * 2 * np.pi / setup.pulse.centre / stage.clock.dt
        )
        first = self._pulse_steps + 8 * self._interval
        count = max(int(math.log(last / first, settling.GROWTH)), 0)
        # With a fixed number of steps only the last looks matter.
        start, count = (last / settling.GROWTH ** min(count, 2), min(count, 2)) if steps else (first, count)
        looks = start * settling.GROWTH ** np.arange(count + 1)
        cause = "allow more steps" if steps else "the part rings too long or is too near a cutoff"
        with Team(threads) as team:
            for look in looks.round().astype(int).tolist():
                expected = steps or max(watch.expected_end(self.step), look, 2 * self._pulse_steps)
                while self.step < look:
                    self._advance(team, look)
                    if progress:
                        progress(self.step, expected)
                if self._look(watch) and (steps is None or self.step == steps):
                    return None
                if steps is None and self.step > _SILENCE * max(self._last_heard, first):
                    cause = "the fields have died away, so rounding limits it; try a narrower band"
                    break
        name, change = watch.worst
        return f"{name} was still changing{f' by {change:.1g}' if change < math.inf else ''}; {cause}"

    def measure(self, derivatives: bool, slopes: bool = True) -> Scattering:
        """S = B A⁻¹ over all runs, which removes whatever the absorbers reflect of the ports' modes."""
        stage, setup = self._stage, self._stage.setup
        fade = max((self.step - self._pulse_steps) // self._interval, 0)
        voltages = np.array([record.transform(slice(None), fade, 2) for record in self._voltages])
        products = None
        if derivatives and self._reaction:
            products = self._reaction.products(
                self._fields, self._columns, setup.k, stage.clock, fade, 1 + slopes
            )
        below, above = (self._at(side, voltages, products) for side in range(2))
        pairs = zip(below, above, strict=True)
        change = 2 * _NUDGE * setup.k[:, None, None]
        return Scattering(*(np.array([(low + high) / 2, (high - low) / change]) for low, high in pairs))

    def phasors(self, entries: Entries) -> np.ndarray:
        """[frequency, port, entry]: recorded fields for a unit wave into each port, as last measured."""
        fade = max((self.step - self._pulse_steps) // self._interval, 0)
        columns = np.searchsorted(self._runs[0].probes.offsets, entries.offsets(self._stage.setup.lattice))
        fields = np.array([record.transform(slice(None), fade, 1)[0][columns] for record in self._fields])
        return np.einsum("ref,frp->fpe", fields, (self._mixings[0] + self._mixings[1]) / 2)

    def _at(
        self, side: int, voltages: np.ndarray, products: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """S and dS just below or just above each frequency."""
        stage, setup, k = self._stage, self._stage.setup, self._sides[side]
        shift = stage.clock.omega(k) - stage.clock.omega(setup.k)
        voltages = voltages[:, 0] + shift * voltages[:, 1]
        readouts = self._readouts[side]
        parts = np.split(voltages, np.cumsum([readout.shape[1] for readout in readouts])[:-1], axis=1)
        measured = [np.einsum("rpf,fp->fr", *pair) for pair in zip(parts, readouts, strict=True)]
        waves = [
            port.waves(measured[2 * n], measured[2 * n + 1], k, stage.clock)
            for n, port in enumerate(stage.launchers)
        ]
        incoming, outgoing = np.array(waves).transpose(1, 2, 0, 3)
        try:
            mixing = np.linalg.inv(incoming)
        except np.linalg.LinAlgError:
            raise SolverError(f"no wave has entered the ports after {self.step} time steps") from None
        leads = [launcher.terminal.lead(stage.medium.scene) for launcher in stage.launchers]
        gamma = np.column_stack([launcher.terminal.gamma(k) for launcher in stage.launchers])
        carry = np.exp(-gamma * [length for length, _ in leads])
        self._mixings[side] = mixing * carry[:, None, :]
        carry = carry[:, :, None] * carry[:, None, :]
        s = outgoing @ mixing
        ds = np.zeros((len(self._names), *s.shape), complex)
        if self._port_terms:
            ideal = [np.einsum("fr,frj->fj", values, mixing) for values in measured[2 * len(waves) :]]
            ds += self._port_terms.derivatives(k, s, ideal)
        if products is not None:
            sums = products[0] + (shift[:, None, None] * products[1] if len(products) == 2 else 0)
            ds += mixing.transpose(0, 2, 1) @ combine(sums, k, stage.clock) @ mixing
        return s * carry, ds * carry

    def _look(self, watch: settling.Settling) -> bool:
        setup = self._stage.setup
        s, slope = self.measure(derivatives=False).s

        def derivatives() -> np.ndarray:
            return self.measure(derivatives=True, slopes=False).ds[0] * self._scales[:, None, None, None]

        return watch.look(
            self.step, s, slope * setup.pulse.centre / 100, derivatives if self._reaction else None
        )

    def _advance(self, team: Team, until: int) -> None:
        lattice, rooms = self._stage.setup.lattice, [record.room() for record in self._voltages]
        buffers = [record.room() for record in self._fields] or list(self._scratch)
        first = -self.step % self._interval
        most = first + (min(len(rooms[0]), len(buffers[0])) - 1) * self._interval + 1
        steps = min(until - self.step, most, max(int(_CELL_STEPS_PER_CALL / lattice.cells), 16))
        workers = team.workers(lattice, len(self._runs))
        jobs = [
            run.job(steps, signals[self.step : self.step + steps], buffer, first, self._interval, workers)
            for run, signals, buffer in zip(self._runs, self._signals, buffers, strict=True)
        ]
        team.advance(self._runs, jobs)
        taken = len(range(first, steps, self._interval))
        for room, buffer in zip(rooms, buffers, strict=True):
            for row in range(taken):
                room[row] = self._projection @ buffer[row]
            level = abs(room[:taken]).max(initial=0)
            self._loudest = max(self._loudest, level)
            if level > self._stage.setup.accuracy.tolerance * self._loudest / 100:
                self._last_heard = self.step + steps
            if not np.isfinite(level):
                raise SolverError(f"the fields grew without bound by time step {self.step + steps}")
        for record in (*self._voltages, *self._fields):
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
