"""What the time-domain solver asks of a port, whether it is a wave port or a lumped one.

Waves are scaled so that the square of their size is a power. A wave port launches and measures them on the
mesh's outer plane, from where they are carried along the lead to the reference plane. Wavenumbers k and
lengths are in the case's unit of length.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.runs import Currents
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.sources.pulse import Pulse
from emadj.geometry.scene import Scene
from emadj.grid.ports.wave_ports import Terminal


class FdtdPort(ABC):
    """A port on the lattice: its source, its mode monitors, and the waves that follow from them."""

    voltage: ModeMonitor  # what it reads, times `scale`, is the sum of the two waves
    mode_monitors: Sequence[ModeMonitor]  # all that a run must record for `read`
    terminal: Terminal | None = None  # the end of the guide that leads to the port, if there is one

    @abstractmethod
    def excitation(self, pulse: Pulse, clock: Clock) -> tuple[Currents, np.ndarray]:
        """The currents that send the pulse into the port, and their signals [step, column]."""

    @abstractmethod
    def wave_filter(self, clock: Clock, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """Delays, and taps [delay, column], that turn any waveform into signals for those currents.

        The incoming wave at the reference plane then follows the waveform.
        """

    @abstractmethod
    def unit_signals(self, k: np.ndarray, scene: Scene) -> np.ndarray:
        """[k, column]: the phasors of those signals for which a unit wave arrives at the reference plane."""

    def launched(self, k: np.ndarray, pulse: Pulse, clock: Clock, scene: Scene) -> np.ndarray:
        """[k]: the DFT over every step of the wave that `excitation` sends to the reference plane.

        It has the phase of a DFT of E, which a current leads by half a step.
        """
        signals, unit = self.excitation(pulse, clock)[1], self.unit_signals(k, scene)
        spectra = np.exp(-1j * np.outer(clock.omega(k), (np.arange(len(signals)) - 0.5) * clock.dt)) @ signals
        return (unit.conj() * spectra).sum(axis=1) / (abs(unit) ** 2).sum(axis=1)

    def adjoint_wave(self, k: np.ndarray, clock: Clock, scene: Scene, is_outgoing: bool) -> np.ndarray:
        """[k]: the wave into this port whose field is the adjoint field of one of its own waves.

        With a fixed source and the `load` r, the two waves change by (1 ± r)/2 times the change of their sum.
        The adjoint source of that sum is the port's own current, which launches −1/2.
        """
        if is_outgoing:
            return -(1 + self.load(k, clock)) / 4
        return -(1 - self.load(k, clock)) / 4 * np.exp(2 * self.gamma(k) * self.lead(scene)[0])

    @abstractmethod
    def read(
        self, measured: Sequence[np.ndarray], k: np.ndarray, clock: Clock, driven: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The incoming and the outgoing wave [k, run], from what each mode monitor measured [k, run].

        `driven` [run] is the size in each run's record of the pulse that drives this port.
        """

    @abstractmethod
    def wave_weights(
        self, k: np.ndarray, clock: Clock, scene: Scene, is_outgoing: bool
    ) -> tuple[Entries, np.ndarray, int]:
        """One wave at the reference plane and at a single k, as (entries, weights, share).

        The wave is Σ weights·phasors, plus `share` times the wave that the port's source sends in.
        """

    @abstractmethod
    def differs_from(self, other: FdtdPort) -> bool:
        """Whether the same port at other values of the parameters may launch or measure differently."""

    @abstractmethod
    def gamma(self, k: np.ndarray) -> np.ndarray:
        """The propagation constant [k] along the lead."""

    @abstractmethod
    def lead(self, scene: Scene) -> tuple[float, Mapping[str, float]]:
        """The distance from the reference plane to where waves are measured, and its derivatives."""

    @abstractmethod
    def scale(self, k: np.ndarray) -> np.ndarray:
        """The factor [k] from what `voltage` reads to the sum of the two waves."""

    @abstractmethod
    def load(self, k: np.ndarray, clock: Clock) -> np.ndarray:
        """The admittance [k] that ends the port, relative to a match."""

    @abstractmethod
    def line(self, k: np.ndarray) -> np.ndarray:
        """[impedance in ohms or effective permittivity, k] of the port's line; NaN if it has none."""
