"""A case's sources as currents on the lattice, and the time and frequency scales that they set.

All are soft sources: currents that are added to the update, and so let other waves pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located, warn
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.runs import Currents
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sources.waveforms import TimeSignal, make_signal
from emadj.fdtd.timeline import CENTRED, QUIET_STEPS, Timeline
from emadj.grid.regions import GridRegion
from emadj.model.frequencies import in_band
from emadj.model.sources import CurrentSource, PortSource, Source
from emadj.parameters.expressions import Value
from emadj.parameters.units import C0, ETA0, format_frequency

_WEAKEST = 1e-4  # of the spectrum's peak; dividing by less would show little but rounding
_UNRESOLVED = 0.01  # of a waveform's energy that may lie well above the band without a warning


class _SourceDrive(NamedTuple):
    """One source. Its currents follow its signal at some `delays`, as mixed by `taps` [delay, column]."""

    currents: Currents
    signal: TimeSignal
    delays: np.ndarray
    taps: np.ndarray


class Excitation:
    """All sources of one run.

    The kernel is given `currents` of order one, and its fields times `level` are the true ones. After `steps`
    steps every waveform has shown its whole spectrum, and `highest` is the top of that.
    """

    def __init__(
        self, system: DiscreteSystem, sources: Sequence[Source], region_of: Callable[[object], GridRegion]
    ) -> None:
        self._system, self.sources, self._drives, dt = system, sources, [], system.clock.dt
        for number, source in enumerate(sources, 1):
            with located(f"sources[{number}]"):
                self._drives.append(self._drive(source, region_of))
        early = max(drive.delays.max() for drive in self._drives)
        self.timeline = Timeline(dt, -(math.ceil(early / dt) + QUIET_STEPS) * dt, system.scope.metres)
        self.is_endless = any(drive.signal.end == math.inf for drive in self._drives)
        self.steps = self.timeline.steps_to(max(drive.signal.formed for drive in self._drives) + early)
        self.highest = max(drive.signal.highest(dt) for drive in self._drives)
        firsts = np.cumsum([0, *(drive.taps.shape[1] for drive in self._drives)])
        shifted = [
            p.currents._replace(columns=p.currents.columns + firsts[n]) for n, p in enumerate(self._drives)
        ]
        currents = Currents(*map(np.concatenate, zip(*shifted, strict=True)))
        densities = currents.amplitudes / system.setup.lattice.volumes(currents.components, currents.nodes)
        self.level = float(abs(densities).max() * dt * abs(self.signals(0, self.steps)).max())
        if not self.level:
            raise CaseError("sources: every amplitude or waveform is zero, so there is no field")
        self.currents = currents._replace(amplitudes=currents.amplitudes / self.level)

    def signals(self, first: int, last: int) -> np.ndarray:
        """[step, column]: the signals of `currents` for the steps first ≤ n < last."""
        steps, columns = np.arange(first, last), []
        for drive in self._drives:
            offset = 0.0 if drive.currents.components[0] >= 3 else CENTRED
            time = self.timeline.at(steps, offset)
            columns.append(drive.signal.at(time[:, None] - drive.delays) @ drive.taps)
        return np.hstack(columns) * (steps >= QUIET_STEPS)[:, None]

    def wavenumbers(self, frequencies: Sequence[Value]) -> np.ndarray:
        """The wavenumbers of these frequencies, which must lie in the band that the grid is made for."""
        per_hertz = 2 * np.pi * self._system.scope.metres / C0
        hertz = [self._system.scope.constant(value, "frequency") for value in frequencies]
        return np.array(in_band(hertz, np.array(self._system.setup.band) / per_hertz)) * per_hertz

    def spectrum(self, k: np.ndarray) -> np.ndarray:
        """The first waveform's spectrum [k]. Dividing a transform by it leaves the steady state's phasor."""
        if self.is_endless:
            raise CaseError("a sine never ends, and so has no spectrum; use a pulse, or work in time")
        signal, clock = self._drives[0].signal, self._system.clock
        spectrum = signal.spectrum(clock.omega(k), clock.dt)
        for weak in k[abs(spectrum) <= _WEAKEST * signal.sizes(clock.dt)[1].max()]:
            hertz = format_frequency(weak / (2 * np.pi) / self.timeline.seconds)
            raise CaseError(f"the waveform of sources[1] holds next to nothing at {hertz}; make it shorter")
        return spectrum

    def incoming(self, port: int, k: np.ndarray) -> complex:
        """The phasor of the wave that the sources send into a port, at one wavenumber."""
        return complex((self.sent(port, k) / self.spectrum(k))[0])

    def sent(self, port: int, k: np.ndarray) -> np.ndarray:
        """The spectrum [k] of the wave that the sources send into a port."""
        clock, total = self._system.clock, np.zeros(len(k), complex)
        for source, drive in zip(self.sources, self._drives, strict=True):
            if isinstance(source, PortSource) and source.port == port:
                total += self._system.scope.constant(source.amplitude) * drive.signal.spectrum(
                    clock.omega(k), clock.dt
                )
        return total

    def share_in_band(self) -> float:
        """The least share of any waveform's energy that lies within the case's band."""
        shares = []
        for drive in self._drives:
            rates, sizes = drive.signal.sizes(self._system.clock.dt)
            energy = np.cumsum(sizes**2)
            shares.append(np.ptp(np.interp(self._system.setup.band, rates, energy)) / energy[-1])
        return float(min(shares))

    def _drive(self, source: Source, region_of: Callable[[object], GridRegion]) -> _SourceDrive:
        system = self._system
        with located("waveform"):
            signal = make_signal(source.waveform, system.scope, system.setup.band)
            _check_resolved(signal, system)
        with located("amplitude"):
            amplitude = system.scope.constant(source.amplitude)
        if isinstance(source, PortSource):
            port = system.port_sources[source.port - 1]
            currents, _ = port.excitation(system.setup.pulse, system.clock)
            delays, taps = port.wave_filter(system.clock, system.assembly.scene)
            taps = taps * (np.sqrt(ETA0) / system.scope.metres)  # from √W to the grid's units
        else:
            assert isinstance(source, CurrentSource)
            currents, delays, taps = _current(source, region_of(source), system), np.zeros(1), np.ones((1, 1))
        return _SourceDrive(
            currents._replace(amplitudes=currents.amplitudes * amplitude), signal, delays, taps
        )


def _check_resolved(signal: TimeSignal, system: DiscreteSystem) -> None:
    """Refuse a waveform that lasts far too long, and warn of one that is too fast for the grid."""
    most = 20_000 * 2 * np.pi / system.setup.band[1]
    if signal.formed > most:
        raise CaseError('it lasts for over 20,000 periods; times are in seconds, or written as "2 ns"')
    rates, sizes = signal.sizes(system.clock.dt)
    energy = np.cumsum(sizes**2)
    above = 1 - np.interp(2 * system.setup.band[1], rates, energy) / energy[-1] if energy[-1] else 0
    if above > _UNRESOLVED:
        warn(
            f"{100 * above:.2g} % of a waveform's energy lies above twice the top frequency, where the grid "
            "is too coarse; widen [frequencies] or make the waveform smoother"
        )


def _current(source: CurrentSource, region: GridRegion, system: DiscreteSystem) -> Currents:
    """The current moments of a source of unit amplitude, spread over its region."""
    region.require_open()
    flat, weights = region.weighted([source.component])
    if not len(flat):
        raise CaseError(f"metal shorts a current along {source.direction} there; move it or turn it")
    metres, along = system.scope.metres, source.component % 3
    length = np.ptp(region.bounds[along]) * metres if region.is_range[along] else 1.0
    moments = weights / region.size() * length * (1 if source.magnetic else ETA0) / metres**2
    return Currents(*Entries.on_mesh(system.setup.lattice, flat), moments, np.zeros(len(flat), int))
