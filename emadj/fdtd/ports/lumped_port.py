"""A lumped port in the time domain: a current source in parallel with the port's resistance R.

The resistance is part of the coefficients. A Norton source of 2a/√R sends in the wave a, and the voltage V
across the gap gives the outgoing wave b = V/√R − a.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.runs import Currents
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.ports.port import FdtdPort
from emadj.fdtd.sources.pulse import Pulse
from emadj.geometry.scene import Scene
from emadj.grid.subcell.lumped import LumpedEdges
from emadj.model.lumped import Lumped


class LumpedPortSource(FdtdPort):
    """A port on the edges of a gap. `weights` [edge] take E on them to V/√R."""

    def __init__(self, footprint: LumpedEdges, lattice: Lattice, pulse: Pulse, clock: Clock) -> None:
        part, nodes = footprint.part, footprint.nodes
        assert isinstance(part.source, Lumped)
        lengths = lattice.mesh.primal(part.axis)[nodes[:, part.axis]]
        self.weights = -part.source.sign * footprint.weights * lengths / np.sqrt(part.values.value[0, 0])
        components = np.full(len(nodes), part.axis)
        self.voltage = ModeMonitor(components, lattice.from_mesh(nodes), lambda _: self.weights, np.ones(1))
        self.mode_monitors = (self.voltage,)
        self._pulse, self._clock = pulse, clock

    def excitation(self, pulse: Pulse, clock: Clock) -> tuple[Currents, np.ndarray]:
        """Currents whose signal, the plain pulse, is the incoming wave."""
        mode_monitor = self.voltage
        currents = Currents(
            mode_monitor.components,
            mode_monitor.nodes,
            -2 * self.weights,
            np.zeros(len(mode_monitor.nodes), int),
        )
        return currents, pulse.delayed(clock.dt, np.zeros(1))

    def wave_filter(self, clock: Clock, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """A single tap of 1, because the signal is the incoming wave."""
        return np.zeros(1), np.ones((1, 1))

    def unit_signals(self, k: np.ndarray, scene: Scene) -> np.ndarray:
        """One, for the same reason."""
        return np.ones((len(k), 1))

    def read(
        self, measured: Sequence[np.ndarray], k: np.ndarray, clock: Clock, driven: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The incoming wave is the known pulse, and the outgoing one is the rest of what was measured."""
        incoming = (self._pulse.spectrum(clock.dt, clock.omega(k)) / self.scale(k))[:, None] * driven
        return incoming, measured[0] * self.scale(k)[:, None] - incoming

    def wave_weights(
        self, k: np.ndarray, clock: Clock, scene: Scene, is_outgoing: bool
    ) -> tuple[Entries, np.ndarray, int]:
        """The incoming wave is the source's, and the outgoing one is V/√R less that."""
        return self.voltage.entries, self.weights * is_outgoing + 0j, -1 if is_outgoing else 1

    def differs_from(self, other: FdtdPort) -> bool:
        """Whether the other has different edges, or different weights on them."""
        return not (
            isinstance(other, LumpedPortSource)
            and np.array_equal(self.voltage.nodes, other.voltage.nodes)
            and np.array_equal(self.weights, other.weights)
        )

    def gamma(self, k: np.ndarray) -> np.ndarray:
        """Zero, since it has no lead."""
        return np.zeros(len(k))

    def lead(self, scene: Scene) -> tuple[float, Mapping[str, float]]:
        """Zero, since its waves are measured at the gap."""
        return 0.0, {}

    def scale(self, k: np.ndarray) -> np.ndarray:
        """Time steps make a resistance seem larger by about 1e-4. Waves that refer to that keep S passive."""
        return np.sqrt(k / self._clock.k_loss(k))

    def load(self, k: np.ndarray, clock: Clock) -> np.ndarray:
        """One, since its resistance is its reference."""
        return np.ones(len(k))

    def line(self, k: np.ndarray) -> np.ndarray:
        """NaN, since it has no line."""
        return np.full((2, len(k)), np.nan)
