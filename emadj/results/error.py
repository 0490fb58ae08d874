"""How wrong a result may be."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorEstimate:
    """Estimated errors. Each relative one is a norm over the band and all entries, over that of the value."""

    s: np.ndarray  # [frequency]: the largest error of any entry of S
    ds: Mapping[str, float]  # relative, for each parameter
    # Relative, for the named responses, "gain" as a power ratio, "Zline", "epsilon_eff", "Zdiff" and "Zcomm".
    responses: Mapping[str, float] = field(default_factory=dict)
    dresponses: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by response and parameter
    gain: np.ndarray | None = None  # [frequency], in dB: of the greatest gain, for the worst port


def per_cent(error: float) -> str:
    """A relative error as text. One beyond the value itself says only that the value is as good as zero."""
    return f"{100 * error:.2g} %" if error < 0.995 else "over 100 %"
