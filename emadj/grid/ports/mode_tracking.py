"""Mode tracking: one mode of a cross-section, followed over a band.

Its shape is solved at Chebyshev nodes in k, matched from node to node by overlap, and interpolated. γ² is
interpolated likewise from the Rayleigh quotient hᵀ Z Y e / hᵀe of that shape.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from emadj.grid.ports.lone_modes import LoneMode
from emadj.grid.ports.mode_solver import CrossSection, Modes

LossWavenumber = Callable[[np.ndarray], np.ndarray]  # the k by which a solver's scheme divides σ
_UNCHANGED = 1e-8  # a smaller relative change of shape over the band counts as none
_SLIGHT = 3e-2  # γ² is stationary, so it feels only the square of a small change of shape
# At the bottom of a wider band than this, the curl of a line's shape at the top counts ever more beside k².
_USUAL_BAND = 1.5


class TrackedMode:
    """A mode as a smooth function of k. In a guide with one filling it has one shape, found once."""

    def __init__(
        self,
        section: CrossSection,
        modes: Modes,
        number: int,
        band: tuple[float, float],
        k_loss: LossWavenumber,
        needs_shape: bool = True,
        lone: LoneMode | None = None,
    ) -> None:
        """`modes` are those at the top of the band; `number` counts from 0. `lone` may tell it."""
        self.section, self._k_loss = section, k_loss
        low, high = band[0] * (1 - 1e-3), band[1] * (1 + 1e-3)
        self.band = low, high
        self._middle, self._half = (high + low) / 2, (high - low) / 2
        voltage, self.lone = modes.voltages[:, number], lone or LoneMode.among(section, modes, number)
        voltage = voltage if voltage.imag.any() else voltage.real
        change = self._applied(voltage, low) - self._applied(voltage, high)
        aside = change - voltage * np.vdot(voltage, change) / np.vdot(voltage, voltage)
        reshaping = np.linalg.norm(aside) / np.linalg.norm(change)
        # The loss of metal is itself slight, and would drown in that square.
        slight = _SLIGHT * min((_USUAL_BAND * low / high) ** 3, 1)
        keeps_shape = reshaping <= (_UNCHANGED if needs_shape or section.has_surface_impedance else slight)
        # A shape is analytic in k; with these many nodes a band of 2:1 is followed to about 1e-8.
        order = (
            1 if keeps_shape else (3 if reshaping <= _SLIGHT else 5) + round(16 * self._half / self._middle)
        )
        # With one shape and no loss, γ² is linear in k².
        counts = order, 5 if keeps_shape and section.is_lossless else max(order, 12)
        shape_nodes, value_nodes = (np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in counts)
        shapes = [voltage]
        for k in self._middle + self._half * shape_nodes[: 0 if keeps_shape else None]:
            shapes.append(self._continued(shapes[-1], voltage, k, max(number + 2, 4 * bool(lone))))
        self._shapes = _interpolant(shape_nodes, np.array(shapes[-order:]))
        values = [self._quotient(self.voltage(k), k) for k in self._middle + self._half * value_nodes]
        self._values = _interpolant(value_nodes, np.array(values))

    def gamma_squared(self, k: np.ndarray) -> np.ndarray:
        """γ² at each wavenumber, per unit of length squared."""
        return chebyshev.chebval((k - self._middle) / self._half, self._values)

    def voltage(self, k: float) -> np.ndarray:
        """[edge]: the mode's shape e, at a scale that is smooth in k."""
        return chebyshev.chebvander((k - self._middle) / self._half, len(self._shapes) - 1)[0] @ self._shapes

    def current(self, k: float) -> np.ndarray:
        """[edge]: h, scaled so that eᵀh = 1. A field's product with it is the mode's voltage."""
        voltage = self.voltage(k)
        current = self.section.current(voltage, k, self._loss(k))
        gamma = propagation(self.gamma_squared(np.array(k)))
        return current * (1 / gamma / np.sqrt(voltage @ current / gamma))

    def _loss(self, k: float) -> float:
        return float(self._k_loss(np.array(k)))

    def _applied(self, voltage: np.ndarray, k: float) -> np.ndarray:
        return self.section.apply(voltage, k, self._loss(k))

    def _quotient(self, voltage: np.ndarray, k: float) -> complex:
        left = self.section.current(voltage, k, self._loss(k))
        return left @ self._applied(voltage, k) / (left @ voltage)

    def _continued(self, previous: np.ndarray, reference: np.ndarray, k: float, count: int) -> np.ndarray:
        """The reference shape's part in the family that is most like the previous shape."""
        guess = self._quotient(previous, k)
        if self.lone and (found := self.lone.found(self.section, k, self._loss(k), guess, previous)):
            return found[1] * np.vdot(reference, reference) / np.vdot(reference, found[1])
        modes = self.section.modes(k, self._loss(k), count)
        bases = [np.linalg.qr(modes.voltages[:, modes.family == n])[0] for n in np.unique(modes.family)]
        basis = max(bases, key=lambda basis: float(np.linalg.norm(basis.conj().T @ previous)))
        shape = basis @ (basis.conj().T @ reference)
        return shape * np.vdot(reference, reference) / np.vdot(reference, shape)


def propagation(gamma_squared: np.ndarray) -> np.ndarray:
    """γ of the wave that travels or decays away from its source."""
    gamma = np.sqrt(gamma_squared + 0j)
    return np.where(gamma.real + gamma.imag < 0, -gamma, gamma)


def _interpolant(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)) @ values
