"""A running DFT with a fixed window, which has an exact transpose.

    X(ω) = factor·Σ window[n]·x[n]·exp(−jω·t[n])

What still rings would leak into X, so the window fades the end of the record out. It is fixed before those
steps are taken, which keeps X a linear function of the record. Its transpose then gives the adjoint source of
any function of X.
"""

from __future__ import annotations

import numpy as np
import scipy

from emadj.fdtd.timeline import ELECTRIC, Timeline

GROWTH = 1.15  # of a run's length from one convergence check to the next


class FixedDft:
    """Phasors [frequency, entry] from samples of the steps, in memory that does not grow."""

    def __init__(
        self, timeline: Timeline, omega: np.ndarray, is_magnetic: np.ndarray, factors: np.ndarray, calm: int
    ) -> None:
        """`factors` multiply each frequency's sum. Nothing before the step `calm` is faded."""
        self._timeline, self._omega, self._factors, self._calm = timeline, omega, factors, calm
        self._is_magnetic = is_magnetic
        self._whole = np.zeros((2 * len(omega), len(is_magnetic)))  # real parts, then imaginary ones
        self._faded = self._whole
        self._fade = 0, 0

    def aim(self, steps: int) -> None:
        """Place the window so that it ends after so many steps, at the next convergence check."""
        self._fade, self._faded = (max(int(steps / GROWTH), self._calm), steps), self._whole

    def take(self, steps: np.ndarray, samples: np.ndarray) -> None:
        """Add the samples [step, entry] of these steps."""
        if len(steps) and steps[-1] >= self._fade[0]:
            self._faded = self._faded + (self._kernel(steps) * self._window(steps)) @ samples
        self._whole += self._kernel(steps) @ samples

    def phasors(self) -> np.ndarray:
        """[frequency, entry], once the run has reached the step that was aimed at."""
        real, imaginary = np.split(self._faded, 2)
        return (real + 1j * imaginary) * self._turns()

    def transposed(self, steps: np.ndarray, by_phasors: np.ndarray) -> np.ndarray:
        """[step, entry]: the derivative by the samples of Re Σ by_phasors·phasors."""
        turned = by_phasors * self._turns()
        return (self._kernel(steps) * self._window(steps)).T @ np.vstack([turned.real, -turned.imag])

    def _kernel(self, steps: np.ndarray) -> np.ndarray:
        """[real parts and then imaginary ones, step] of exp(−jωt), at the times of E."""
        phase = np.outer(self._omega, self._timeline.at(steps, ELECTRIC))
        return np.vstack([np.cos(phase), -np.sin(phase)])

    def _window(self, steps: np.ndarray) -> np.ndarray:
        first, last = self._fade
        fade = scipy.special.erfc(2.5 * (2 * (steps - first) / max(last - first, 1) - 1)) / 2
        return np.where(steps < first, 1, fade) * (steps < last)

    def _turns(self) -> np.ndarray:
        """[frequency, entry]: the factors, with the phase of the half step by which H is sampled early."""
        earlier = np.exp(0.5j * self._omega * self._timeline.dt)[:, None]
        return np.where(self._is_magnetic, earlier, 1) * self._factors[:, None]


def convergence_state(phasors: np.ndarray, peak: float) -> tuple[np.ndarray, float]:
    """Phasors and the size to judge their change by, which in a null is 1 % of the `peak` in time."""
    return phasors, max(float(abs(phasors).max(initial=0)), 0.01 * peak)
