"""A wave port in the time domain: a current sheet that launches a guide's mode, and two mode monitors.

The sheet lies on the mesh's outer plane, and behind it the guide runs on into a CPML. The mode's voltage on
that plane and its current half a cell further in give the incoming and the outgoing wave. Two planes of E
would do as well, but their difference drowns in rounding on fine grids.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.runs import Currents
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.ports.port import FdtdPort
from emadj.fdtd.sources.pulse import Pulse
from emadj.geometry.scene import Scene
from emadj.grid.ports.mode_tracking import propagation
from emadj.grid.ports.wave_ports import Terminal

_NODES = 24  # Chebyshev points of the band at which the mode's shape is taken
_TAPS, _TAP_SPACING = 13, 1.1  # of the filter that shapes a port's wave; in radians at the band's centre
_TAP_NOISE = 3e-5  # a closer fit in the band would need a gain outside it that makes the guide ring
_FIT_POINTS = 48  # wavenumbers at which that filter is fitted


class WavePortSource(FdtdPort):
    """The port at one terminal. `voltage` monitors E."""

    terminal: Terminal

    def __init__(self, terminal: Terminal, lattice: Lattice, band: tuple[float, float]) -> None:
        self.terminal, self._lattice, self._band = terminal, lattice, band
        self._ks = np.mean(band) + (band[1] - band[0]) / 2 * np.cos(np.linspace(0, np.pi, _NODES))
        along, nodes = terminal.section.components, lattice.from_mesh(terminal.nodes(0))
        self.voltage = ModeMonitor(along, nodes, terminal.weights, self._ks, terminal.branch.band)
        self._crossing = 3 + (3 - terminal.port.axis - along)
        self._sign = lattice.signs(self._crossing[0])  # from samples of H to the field

    @cached_property
    def mode_monitors(self) -> Sequence[ModeMonitor]:  # type: ignore[override]
        """Those of E and of H. A port that only stands for a change needs none of H."""
        terminal, sign = self.terminal, self._sign
        faces = self._lattice.from_mesh(
            terminal.nodes(terminal.port.side)
        )  # a face belongs to its lower plane
        return self.voltage, ModeMonitor(
            self._crossing,
            faces,
            lambda k: sign * terminal.magnetic_weights(k),
            self._ks,
            terminal.branch.band,
        )

    def excitation(self, pulse: Pulse, clock: Clock) -> tuple[Currents, np.ndarray]:
        """A current sheet for each of the mode's patterns, with signals that mix them into the mode."""
        mode_monitor, (count, size) = self.voltage, self.voltage.patterns.shape
        currents = Currents(
            np.tile(mode_monitor.components, count),
            np.tile(mode_monitor.nodes, (count, 1)),
            mode_monitor.patterns.ravel(),
            np.repeat(np.arange(count), size),
        )
        return currents, pulse.signals(
            clock.dt, clock.omega(self._ks), mode_monitor.shares / abs(mode_monitor.shares).max()
        )

    def wave_filter(self, clock: Clock, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """An FIR filter, fitted over the band by damped least squares."""
        band = self._band
        k = np.mean(band) + np.ptp(band) / 2 * np.cos(np.linspace(0, np.pi, _FIT_POINTS))
        wanted = self.unit_signals(k, scene)
        delays = (np.arange(_TAPS) - _TAPS // 2) * _TAP_SPACING / np.mean(band)
        delayed = np.exp(-1j * np.outer(clock.omega(k), delays))
        ridge = _TAP_NOISE * np.sqrt(_FIT_POINTS) * np.eye(_TAPS)
        taps = np.linalg.lstsq(
            np.vstack([delayed.real, delayed.imag, ridge]),
            np.vstack([wanted.real, wanted.imag, np.zeros((_TAPS, wanted.shape[1]))]),
        )[0]
        return delays, taps

    def unit_signals(self, k: np.ndarray, scene: Scene) -> np.ndarray:
        """A sheet of current c in the mode's shape launches the wave −c/(2√cosh(γh/2)) either way."""
        sheet = -2 * self.scale(k) * np.exp(-self.gamma(k) * self.lead(scene)[0])
        return self.voltage.readout(k) * sheet[:, None]

    def _waves(
        self, voltage: np.ndarray, current: np.ndarray, k: np.ndarray, clock: Clock
    ) -> tuple[np.ndarray, np.ndarray]:
        """The two waves from the monitors' transforms [k, run]. H is sampled half a step before E."""
        drop = self.terminal.drop(k) * np.exp(0.5j * clock.omega(k) * clock.dt)
        return self.terminal.waves(voltage, voltage - drop[:, None] * current, k)

    def read(
        self, measured: Sequence[np.ndarray], k: np.ndarray, clock: Clock, driven: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both waves are measured, so it does not matter which runs drive the port."""
        return self._waves(measured[0], measured[1], k, clock)

    def wave_weights(
        self, k: np.ndarray, clock: Clock, scene: Scene, is_outgoing: bool
    ) -> tuple[Entries, np.ndarray, int]:
        """Weights on both E and H, which leave no share to the source."""
        # `_waves` expects H as the kernel samples it: half a step early, and with the lattice's sign.
        as_sampled = np.exp(-0.5j * clock.omega(k) * clock.dt)[:, None] * self._sign
        factors = self._waves(np.array([[1, 0]]), as_sampled * [0, 1], k, clock)[is_outgoing][0]
        carry = np.exp((-1 if is_outgoing else 1) * self.gamma(k) * self.lead(scene)[0])
        weights = [
            factor * monitor.readout(k)[0] @ monitor.patterns
            for factor, monitor in zip(factors, self.mode_monitors, strict=True)
        ]
        entries = Entries.joined(*(monitor.entries for monitor in self.mode_monitors))
        return entries, np.concatenate(weights) * carry, 0

    def differs_from(self, other: FdtdPort) -> bool:
        """A wave port is made anew only where its guide may have changed, so any other one differs."""
        return other is not self

    def gamma(self, k: np.ndarray) -> np.ndarray:
        """That of the real guide's mode, with the grid's second-order error removed."""
        return self.terminal.gamma(k)

    def lead(self, scene: Scene) -> tuple[float, Mapping[str, float]]:
        """The length of guide between the reference plane and the mesh's outer plane."""
        return self.terminal.lead(scene)

    def line(self, k: np.ndarray) -> np.ndarray:
        """From the mode's power and current; NaN for a hollow guide."""
        return self.terminal.line(k)

    def scale(self, k: np.ndarray) -> np.ndarray:
        """The root of the power that a wave of unit voltage carries on the grid."""
        return np.sqrt(self.terminal.admittance(k))

    def load(self, k: np.ndarray, clock: Clock) -> np.ndarray:
        """That of the CPML: a ladder of γ times its complex lengths, which ends in a short."""
        terminal, lattice = self.terminal, self._lattice
        axis, side = lattice.axes[terminal.port.axis], terminal.port.side
        plane = 2 * (axis.offset + side * (lattice.mesh.shape[terminal.port.axis] - 1))  # in half cells
        halves = np.arange(2 * axis.count - 1, plane - 1, -1) if side else np.arange(1, plane + 1)
        at = halves % 2, halves // 2
        lengths = axis.lengths[at][:, None] * axis.stretch(at[0], at[1], clock.omega(k) * clock.dt, clock.dt)
        lengths[-1] /= 2  # the other half of the outer plane belongs to the mesh
        gamma = propagation(terminal.branch.gamma_squared(k))
        load = gamma * lengths[0]
        for length in lengths[1:]:
            load = gamma * length + 1 / load
        return load / terminal.admittance(k)
