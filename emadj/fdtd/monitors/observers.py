"""Field monitors: a case's observers, as frames in time or as phasors from a running DFT.

They read a run's fields now and then, between calls of the kernel, and so cost little however large they are.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located
from emadj.fdtd.kernel.entries import FieldReader
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.monitors.densities import Densities
from emadj.fdtd.monitors.fixed_dft import FixedDft, convergence_state
from emadj.fdtd.monitors.staggered import Nodes
from emadj.fdtd.sources.waveforms import make_signal
from emadj.fdtd.timeline import CENTRED, ELECTRIC, Timeline
from emadj.grid.contents.cells import Cells
from emadj.grid.contents.record import described
from emadj.grid.regions import RegionSampler
from emadj.grid.staggering import FIELD_UNITS, TO_SI
from emadj.model.observers import COMPONENTS, Observer, components_of
from emadj.model.sources import PortSource
from emadj.parameters.units import ETA0
from emadj.results.fields import SPACE, Array, Field, Spool

_FRAMES_A_PERIOD = 12  # at the top of the band


class Reversal(NamedTuple):
    """Marks a record of an adjoint field."""

    steps: int  # of the original run
    unit: str  # of the response


class Recorder(ABC):
    """Records one observer. `level` times the samples is the field on the grid.

    `end` is the time after which it needs no more steps. With a `reversal` it watches a reversed-time run.
    """

    end = math.inf
    is_in_time = True

    def __init__(
        self, observer: Observer, context: MonitorContext, level: float, reversal: Reversal | None
    ) -> None:
        region, self._components = context.region(observer), components_of(observer.field)
        region.require_open()
        self._sampler = (
            Nodes(region, context.lattice) if observer.staggered else RegionSampler(region, self._components)
        )
        self._points = getattr(self._sampler, "points", region.points)
        self._context, self._timeline, self._reversal = context, context.timeline, reversal
        self._cells, self._flat = Cells(region, getattr(self._sampler, "cuts", None)), self._sampler.entries
        self._densities = None
        if observer.frequencies and len(self._components) == 6 and not (reversal or observer.adjoint):
            self._densities = Densities(context.system, self._cells)
            self._flat = np.concatenate([self._flat, np.setdiff1d(self._densities.entries, self._flat)])
        self.entries = entries = context.entries(self._flat)
        self._reader = FieldReader(context.lattice, entries)
        self._to_si = TO_SI[entries.components]
        if reversal:  # the response's change for a unit of current moment and of time
            to_moment = np.where(entries.is_magnetic, -ETA0, ETA0) / context.scope.metres**2
            self._to_si = self._to_si * to_moment / (context.timeline.dt * context.timeline.seconds)
        self._factors = level * entries.signs(context.lattice) * self._to_si

    def aim(self, steps: int) -> None:  # noqa: B027
        """Note that the next convergence check is after so many steps."""

    def disk_bytes(self, steps: int) -> int:
        """The disk space that a run of so many steps fills."""
        return 0

    @abstractmethod
    def next_stop(self, done: int) -> float:
        """After how many steps it next reads the state."""

    @abstractmethod
    def take(self, done: int, fields: np.ndarray) -> None:
        """Read `Run.fields` after `done` steps, if a sample is due."""

    @abstractmethod
    def state(self) -> tuple[np.ndarray, float]:
        """What must stop changing before the run may end, and the size against which it is judged."""

    @abstractmethod
    def field(self) -> Field:
        """The finished record, in SI."""

    def _read(self, fields: np.ndarray) -> np.ndarray:
        return self._reader.read(fields) * self._factors

    @abstractmethod
    def _incident(self, port: int, samples: np.ndarray) -> np.ndarray:
        """The power in W that the sources send into a port, at each time or frequency of the record."""

    def _field(
        self, axis: str, values: np.ndarray, arrays: list[Array], densities: Mapping[str, np.ndarray]
    ) -> Field:
        names, units = [COMPONENTS[n] for n in self._components], [FIELD_UNITS[n] for n in self._components]
        if self._reversal:
            per = [f"({'V' if n >= 3 else 'A'} m{' s' * (axis == 'time')})" for n in self._components]
            units = [f"{self._reversal.unit or 1} per {unit}" for unit in per]
        coordinates = {axis: values, **dict(zip(SPACE, self._points, strict=True))}
        field = Field(
            coordinates, dict(zip(names, arrays, strict=True)), dict(zip(names, units, strict=True))
        )
        ports = {source.port for source in self._context.excitation.sources if isinstance(source, PortSource)}
        is_adjoint = self._reversal is not None
        power = (
            np.sum([self._incident(port, values) for port in ports], axis=0)
            if ports and not is_adjoint
            else None
        )
        return described(field, self._cells, self._context.scope, power, densities, is_adjoint)


class Frames(Recorder):
    """Frames in time, which go straight to disk. H is the mean of the two steps around E."""

    def __init__(
        self,
        observer: Observer,
        context: MonitorContext,
        level: float,
        reversal: Reversal | None,
        folder: str | None,
    ) -> None:
        super().__init__(observer, context, level, reversal)
        timeline, (low, self.end) = context.timeline, context.timeline.span(observer.time, context.scope)
        interval = 2 * np.pi / context.system.setup.band[1] / _FRAMES_A_PERIOD
        if observer.interval is not None:
            with located("interval"):
                interval = context.scope.constant(observer.interval, "time") / timeline.seconds
                if interval <= 0:
                    raise CaseError(f"it must be positive, but it is '{observer.interval}'")
        self._interval = max(round(interval / timeline.dt), 1)
        first, last = ((time - timeline.start) / timeline.dt for time in (max(low, 0), self.end))
        if reversal:
            first, last = reversal.steps + CENTRED - last, reversal.steps + CENTRED - first
        self._first, self._last = math.ceil(max(first - 1e-6, 1)), last
        shape, dtype = self._sampler.shape[1:], context.lattice.dtype
        self._spools = [Spool(shape, dtype, folder, reversal is not None) for _ in self._components]
        self._waiting: np.ndarray | None = None
        self._seen = 0.0

    def disk_bytes(self, steps: int) -> int:
        """The size of the frames that lie in the span and within so many steps."""
        frames = max(min(steps, self._last) - self._first, 0) // self._interval + 1
        return int(frames) * math.prod(self._sampler.shape) * self._spools[0].dtype.itemsize

    def next_stop(self, done: int) -> float:
        """The next frame's step, or the step after a frame, which completes its H."""
        if self._waiting is not None:
            return done + 1
        stop = max(self._first, done + 1 + (self._first - done - 1) % self._interval)
        return stop if stop <= self._last else math.inf

    def take(self, done: int, fields: np.ndarray) -> None:
        """Keep the fields if a frame is due, and write that frame one step later."""
        is_due = self._first <= done <= self._last and (done - self._first) % self._interval == 0
        if self._waiting is None and not is_due:
            return
        values, is_magnetic = self._read(fields), self.entries.is_magnetic
        if self._waiting is not None:
            frame = np.where(is_magnetic, (self._waiting + values) / 2, self._waiting)
            # Changes count, and not the field, which stays for ever where a pulse has left a charge.
            self._seen += float((((values - self._waiting) / self._factors) ** 2).sum())
            for spool, part in zip(self._spools, self._sampler.at_points(frame[None])[0], strict=True):
                spool.append(part)
        self._waiting = values if is_due else None

    def state(self) -> tuple[np.ndarray, float]:
        """The sum of the squared changes over a step, of all frames so far."""
        return np.array([self._seen]), self._seen

    def field(self) -> Field:
        """The frames with their times in seconds, which rise even for a reversed-time run."""
        done = self._first + self._interval * np.arange(self._spools[0].shape[0])
        if not len(done):
            raise CaseError("time: the run has no step in this span; move it, or allow more steps")
        if self._reversal:
            time = self._timeline.at(self._reversal.steps - done[::-1], CENTRED)
        else:
            time = self._timeline.at(done - 1, ELECTRIC)
        return self._field("time", time * self._timeline.seconds, list(self._spools), {})

    def _incident(self, port: int, samples: np.ndarray) -> np.ndarray:
        context, time = self._context, samples / self._timeline.seconds
        waves = [
            context.scope.constant(source.amplitude)
            * make_signal(source.waveform, context.scope, context.system.setup.band).at(time)
            for source in context.excitation.sources
            if isinstance(source, PortSource) and source.port == port
        ]
        return np.sum(waves, axis=0) ** 2


class Phasors(Recorder):
    """A DFT monitor. Samples are as rare as they can be without aliasing into the band."""

    is_in_time = False

    def __init__(
        self, observer: Observer, context: MonitorContext, level: float, reversal: Reversal | None
    ) -> None:
        super().__init__(observer, context, level, reversal)
        frequencies, clock = observer.frequencies or (), context.system.clock
        highest = context.excitation.highest + context.system.setup.band[1]
        # An adjoint source may start at once, and then holds every frequency.
        self._interval = 1 if reversal else max(int(2 * np.pi / (1.1 * highest) / clock.dt), 1)
        with located("frequencies"):
            self._k = k = context.excitation.wavenumbers(frequencies)
            self.hertz = np.array([context.scope.constant(value) for value in frequencies])
            if reversal:
                self._transform = self._backwards(k, reversal.steps)
            else:
                self._transform = context.transform(frequencies, self.entries, self._interval)
        self._dtype, self._peak = np.result_type(context.lattice.dtype, 1j), 0.0

    def aim(self, steps: int) -> None:
        """End the DFT's window after so many steps."""
        self._transform.aim(steps)

    def next_stop(self, done: int) -> float:
        """The next multiple of the interval between samples."""
        return done + self._interval - done % self._interval

    def take(self, done: int, fields: np.ndarray) -> None:
        """Add the fields to the DFT if a sample is due."""
        if done % self._interval == 0:
            values = self._read(fields)
            self._transform.take(np.array([done - 1]), values[None])
            self._peak = max(self._peak, abs(values / self._factors).max(initial=0))

    def state(self) -> tuple[np.ndarray, float]:
        """The phasors so far, and their size."""
        return convergence_state(self._transform.phasors() / self._factors, self._peak)

    def field(self, given: np.ndarray | None = None) -> Field:
        """The record of its own phasors, or of those `given` as [frequency, entry] in the grid's units."""
        phasors = self._transform.phasors() if given is None else given * self._to_si
        values = self._sampler.at_points(phasors[:, : len(self._sampler.entries)]).astype(self._dtype)
        densities = self._densities.of(self._flat, phasors / self._to_si, self._k) if self._densities else {}
        densities = {name: density.astype(values.real.dtype) for name, density in densities.items()}
        return self._field("frequency", self.hertz, list(values.swapaxes(0, 1)), densities)

    def _incident(self, port: int, samples: np.ndarray) -> np.ndarray:
        excitation = self._context.excitation
        return abs(excitation.sent(port, self._k) / excitation.spectrum(self._k)) ** 2 / 2

    def _backwards(self, k: np.ndarray, steps: int) -> FixedDft:
        """The plain Fourier transform of an adjoint run, whose time falls."""
        timeline = self._timeline
        falling = Timeline(-timeline.dt, float(timeline.at(np.array(steps), CENTRED)), timeline.metres)
        durations = np.full(len(k), timeline.dt * timeline.seconds)
        transform = FixedDft(falling, k, self.entries.is_magnetic, durations, steps)
        transform.aim(steps)
        return transform


def make_recorder(
    observer: Observer,
    context: MonitorContext,
    level: float,
    folder: str | None,
    reversal: Reversal | None = None,
) -> Recorder:
    """Phasors if the observer has frequencies, else frames, which wait in `folder`."""
    if observer.frequencies is None:
        return Frames(observer, context, level, reversal, folder)
    return Phasors(observer, context, level, reversal)
