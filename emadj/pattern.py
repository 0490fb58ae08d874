"""An antenna's far field, from which gain, directivity and polarisation follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from emadj.result import Response


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern:
    """For a wave of unit power into one port at a time, with the others matched."""

    theta: np.ndarray  # degrees
    phi: np.ndarray
    # [frequency, port, theta, phi, θ or φ]: r·E·exp(+jkr) about the origin, scaled so that the sum of the
    # two squared sizes is the realised gain.
    field: Response
    radiated: Response  # [frequency, port]: the power that is radiated
    # False if only the derivatives' part along the field itself is held, which is all that gain needs.
    both_polarisations: bool = True
