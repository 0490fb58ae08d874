"""The port runs, one for each port, and the S-parameters that they give at any moment.

Mode monitors measure the incoming waves A and the outgoing waves B of all runs, and S = B A⁻¹. That removes
whatever the CPML reflects of the ports' modes. By reciprocity the same runs are each other's adjoints, so dS
is a reaction integral of their fields (`reciprocity`), plus what the ports themselves add (`port_terms`).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import SolverError
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.phasor_record import PhasorRecord
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_terms import PortTerms
from emadj.fdtd.sparams.reciprocity import ReactionIntegral, combine
from emadj.fdtd.sparams.recording import Recording, SampledSurface
from emadj.grid.sensitivity.perturbation import natural_step

_NUDGE = 1e-6  # of k, for the derivative by frequency


class Scattering(NamedTuple):
    """S and dS at the reference planes, each with its derivative by the wavenumber k."""

    s: np.ndarray  # [value or derivative by k, frequency, out, in]
    ds: np.ndarray  # the same, with the parameter second


class PortWaves(NamedTuple):
    """Arrays [frequency, port or monitor, run], at the outer planes of wave ports."""

    incoming: np.ndarray
    outgoing: np.ndarray
    changed: np.ndarray  # what the monitors of the ports' own changes read


class PortRuns:
    """Runs that advance together, in `recording`. `names` are the parameters of their derivatives."""

    def __init__(
        self,
        system: DiscreteSystem,
        reaction: ReactionIntegral | None,
        names: Sequence[str],
        with_port_terms: bool,
        recording_kind: type[Recording],
        near_to_far: SampledSurface | None = None,
        phasor_record: PhasorRecord | None = None,
    ) -> None:
        """`with_port_terms` adds to the derivatives what comes from the ports themselves."""
        self.system, self.reaction, self.names = system, reaction, names
        self.port_terms = PortTerms(system, names) if with_port_terms else None
        self.mode_monitors = [
            mode_monitor for port_source in system.port_sources for mode_monitor in port_source.mode_monitors
        ]
        self.mode_monitors += self.port_terms.mode_monitors() if self.port_terms else []
        setup = system.setup
        # The natural step of each parameter, by which derivatives of different units are compared.
        self.scales = np.array(
            [natural_step(system.assembly.scene, setup.lattice.mesh, name) for name in names]
        )
        excitations = [
            port_source.excitation(setup.pulse, system.clock) for port_source in system.port_sources
        ]
        self.recording = recording_kind(
            system, excitations, self.mode_monitors, reaction, near_to_far, phasor_record
        )
        self.sides = [setup.k * (1 + sign * _NUDGE) for sign in (-1, 1)]
        self._mixings: dict[int, np.ndarray] = {}  # from runs to unit waves at the reference planes, by side
        self._known = (-1, 0), np.empty(0)
        self._readouts = [
            [mode_monitor.readout(k) for mode_monitor in self.mode_monitors] for k in self.sides
        ]

    @property
    def step(self) -> int:
        """The number of time steps taken so far."""
        return self.recording.step

    def measure(self, derivatives: bool, by_frequency: bool = True) -> Scattering:
        """S as the runs have it now. dS, and its derivative by frequency, are computed only if asked for."""
        below, above = self.on_sides(derivatives, by_frequency)
        return self.centred(below, above)

    def on_sides(self, derivatives: bool, by_frequency: bool = True) -> list[tuple[np.ndarray, np.ndarray]]:
        """S and dS just below and just above each frequency."""
        system, recording = self.system, self.recording
        products = self._products(1 + by_frequency) if derivatives and self.reaction else None
        voltages, driven, on_sides = recording.voltages(), np.eye(len(system.port_sources)), []
        for side in range(2):
            s, ds, self._mixings[side] = self.scatter(side, self.reading(side, voltages, driven), products)
            on_sides.append((s, ds))
        return on_sides

    def _products(self, orders: int) -> np.ndarray:
        """Those of the reaction. The last check of convergence mostly has them already."""
        if self._known[0] != (self.step, orders):
            assert self.reaction
            recording, setup = self.recording, self.system.setup
            self._known = (
                (self.step, orders),
                self.reaction.products(
                    recording.fields, recording.columns, setup.k, self.system.clock, recording.fade(), orders
                ),
            )
        return self._known[1]

    def centred(self, below: tuple[np.ndarray, ...], above: tuple[np.ndarray, ...]) -> Scattering:
        """The mean of S and dS on the two sides of each frequency, and their central differences."""
        change = 2 * _NUDGE * self.system.setup.k[:, None, None]
        pairs = zip(below, above, strict=True)
        return Scattering(*(np.array([(low + high) / 2, (high - low) / change]) for low, high in pairs))

    def mixing(self) -> np.ndarray:
        """[frequency, run, port]: the sum of runs that is a unit wave into each port, as last measured."""
        return (self._mixings[0] + self._mixings[1]) / 2

    def phasors(self, entries: Entries) -> np.ndarray:
        """[frequency, port, entry]: recorded fields for a unit wave into each port, as last measured."""
        recording, fade = self.recording, self.recording.fade()
        columns = recording.probes.columns(entries)
        fields = [run.transform(columns, fade, 1)[0] for run in recording.fields]
        return np.einsum("ref,frp->fpe", np.array(fields), self.mixing())

    def reading(self, side: int, voltages: np.ndarray, driven: np.ndarray) -> PortWaves:
        """The waves of runs that recorded the `mode_monitors`; `driven` [port, run] is 1 where one drives."""
        system, k, readouts = self.system, self.sides[side], self._readouts[side]
        voltages = voltages[:, 0] + self._shift(side) * voltages[:, 1]
        parts = np.split(voltages, np.cumsum([readout.shape[1] for readout in readouts])[:-1], axis=1)
        measured = [np.einsum("rpf,fp->fr", *pair) for pair in zip(parts, readouts, strict=True)]
        waves = []
        for port, shares in zip(system.port_sources, driven / self.recording.interval, strict=True):
            waves.append(port.read(measured[: len(port.mode_monitors)], k, system.clock, shares))
            del measured[: len(port.mode_monitors)]
        changed = np.reshape(measured, (-1, len(k), len(voltages))).transpose(1, 0, 2)
        incoming, outgoing = np.array(waves).transpose(1, 2, 0, 3)
        return PortWaves(incoming, outgoing, changed)

    def scatter(
        self, side: int, reading: PortWaves, products: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """S, dS and the mixing of the runs, at the reference planes. Further rows are plane waves."""
        system, k = self.system, self.sides[side]
        try:
            mixing = np.linalg.inv(reading.incoming)
        except np.linalg.LinAlgError:
            raise SolverError(f"no wave has entered the ports after {self.step} time steps") from None
        carry = np.ones(mixing.shape[:2], complex)
        for number, port in enumerate(system.port_sources):
            carry[:, number] = np.exp(-port.gamma(k) * port.lead(system.assembly.scene)[0])
        s = reading.outgoing @ mixing
        ds = np.zeros((len(self.names), *s.shape), complex)
        if self.port_terms:
            ds += self.port_terms.derivatives(k, s, reading.changed @ mixing)
        if products is not None:
            shift = self._shift(side)[:, None, None]
            sums = products[0] + (shift * products[1] if len(products) == 2 else 0)
            ds += mixing.transpose(0, 2, 1) @ combine(sums, k, system.clock) @ mixing
        both = carry[:, :, None] * carry[:, None, :]
        return s * both, ds * both, mixing * carry[:, None, :]

    def _shift(self, side: int) -> np.ndarray:
        return self.system.clock.omega(self.sides[side]) - self.system.clock.omega(self.system.setup.k)
