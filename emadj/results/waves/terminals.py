"""The conductors of the lines at wave ports, and the currents that the ports' waves put on them."""

from dataclasses import dataclass

import numpy as np

from emadj.results.response import Response


@dataclass(frozen=True, eq=False, kw_only=True)
class Terminals:
    """A line of n strips has n modes. Its strips are numbered as the ports of those modes are.

    With the currents T, the strips carry i = T (a − b). Their voltages v = T⁻ᵀ (a + b) follow from the
    power, so that a reciprocal part stays reciprocal. For one strip T is 1/√Z.
    """

    currents: Response  # T [frequency, terminal, port]; zero for a port that is no line's
    slope: Response  # ∂T/∂f per Hz
    lines: tuple[tuple[int, ...], ...]  # the indices of the ports of each line of several strips
    places: np.ndarray  # [terminal, axis] of those strips; NaN for the other ports
