"""The steady state of any waves into the ports, as a sum of the port runs' transforms.

Each run is divided by the wave that its source launches, and not by the measured one. The field is then that
of a fixed source, whatever the parameters do to the CPML's echo.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.fixed_dft import convergence_state
from emadj.fdtd.monitors.phasor_record import PhasorRecord
from emadj.fdtd.setup import DiscreteSystem

_AT_PORTS = "ports"


class Wanted(NamedTuple):
    """The field on one part of a record, at some wavenumbers, for the waves [k] that go into some ports."""

    part: str
    k: np.ndarray
    incoming: Mapping[int, np.ndarray]  # by the port's index


class PortFields:
    """The port runs fill its `record`, with the entries of these named `parts`."""

    def __init__(
        self, system: DiscreteSystem, parts: Mapping[str, Entries], wanted: Collection[Wanted]
    ) -> None:
        self._system, self._parts, setup = system, parts, system.setup
        self._k = k = np.unique(np.concatenate([one.k for one in wanted]))
        ports = {run: system.port_sources[run] for one in wanted for run in one.incoming}
        at_ports = Entries.joined(*(port.voltage.entries for port in ports.values()))
        self.record = PhasorRecord(system, k, {**parts, _AT_PORTS: at_ports}, sorted(ports))
        self._launched = {
            run: port.launched(k, setup.pulse, system.clock, system.assembly.scene)
            for run, port in ports.items()
        }
        self._pulse = abs(setup.pulse.spectrum(system.clock.dt, system.clock.omega(k)))
        self._transforms: dict[int, np.ndarray] = {}

    def state(self, wanted: Wanted, fade: int) -> tuple[np.ndarray, float]:
        """A few of its phasors as the runs have them now, and the size to judge their change by."""
        record, accuracy = self.record, self._system.setup.accuracy
        at, shares = self._shares(wanted)
        phasors, peak, at_ports = np.zeros(1), 0.0, 0.0
        for run, share in shares.items():
            phasors = phasors + record.transform(run, record.witnesses[wanted.part], fade)[:, at] * share
            level = abs(share * self._pulse[at]).max()  # of the waves, over that of the run's pulse
            peak += level * record.peak(run, wanted.part)
            at_ports += level * record.peak(run, _AT_PORTS)
        phasors, size = convergence_state(phasors, peak)
        # A field that symmetry cancels is only rounding, and need not converge beyond that.
        return phasors, max(size, at_ports * accuracy.noise / 10 / accuracy.tolerance)

    def finish(self, fade: int) -> None:
        """Keep the transforms of the finished runs, and let their samples go."""
        self._transforms = {run: self.record.transform(run, slice(None), fade) for run in self.record.runs}
        self.record.release()

    def sampled(self, wanted: Wanted) -> np.ndarray:
        """Phasors [k, entry] as the kernel samples them: H is half a step early, with the lattice's sign."""
        (at, shares), columns = self._shares(wanted), self.record.columns[wanted.part]
        terms = (self._transforms[run][np.ix_(columns, at)] * share for run, share in shares.items())
        return sum(terms, np.zeros(1)).T

    def phasors(self, wanted: Wanted) -> np.ndarray:
        """[k, entry]: the steady state in the grid's units."""
        entries, clock = self._parts[wanted.part], self._system.clock
        half_step = np.exp(0.5j * clock.omega(wanted.k) * clock.dt)[:, None]
        turns = np.where(entries.is_magnetic, half_step * entries.signs(self._system.setup.lattice), 1)
        return self.sampled(wanted) * turns

    def _shares(self, wanted: Wanted) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The places of its wavenumbers, and each run's factor [k]."""
        at = np.searchsorted(self._k, wanted.k)
        return at, {run: wave / self._launched[run][at] for run, wave in wanted.incoming.items()}
