"""A wave port in the time domain: a few real patterns that launch and measure its mode at every frequency."""

import numpy as np

from emadj.fdtd.clock import Clock
from emadj.fdtd.engine import Currents
from emadj.fdtd.lattice import Lattice
from emadj.fdtd.pulse import Pulse
from emadj.grid.ports import Terminal

_NODES = 24
_NEGLIGIBLE = 1e-8


class Launcher:
    def __init__(self, terminal: Terminal, lattice: Lattice, band: tuple[float, float]) -> None:
        self.terminal = terminal
        self.components = terminal.section.components
        self.planes = [lattice.from_mesh(terminal.nodes(depth)) for depth in (0, 1)]
        self._ks = np.mean(band) + (band[1] - band[0]) / 2 * np.cos(np.linspace(0, np.pi, _NODES))
        weights = np.array([terminal.weights(k) for k in self._ks])
        middle = weights[_NODES // 2]
        # Only the shape matters. Taking out the mode's own impedance leaves one pattern in most guides.
        reference = (middle / middle[abs(middle).argmax()]).real
        shapes = weights / (weights @ reference)[:, None]
        _, sizes, patterns = np.linalg.svd(np.vstack([shapes.real, shapes.imag]), full_matrices=False)
        self.patterns = patterns[sizes > _NEGLIGIBLE * sizes[0]]
        self._shares = shapes @ self.patterns.T

    def excitation(self, pulse: Pulse, clock: Clock) -> tuple[Currents, np.ndarray]:
        """The currents on the outer plane, and their signals."""
        count, size = self.patterns.shape
        currents = Currents(
            np.tile(self.components, count),
            np.tile(self.planes[0], (count, 1)),
            self.patterns.ravel(),
            np.repeat(np.arange(count), size),
        )
        shares = self._shares / abs(self._shares).max()
        return currents, pulse.signals(clock.dt, clock.omega(self._ks), shares)

    def readout(self, ks: np.ndarray) -> np.ndarray:
        """[k, pattern]: the mode's voltage from a field's products with the patterns."""
        return np.array([self.patterns @ self.terminal.weights(k) for k in ks])
