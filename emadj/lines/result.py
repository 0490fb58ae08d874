"""What the line calculator returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emadj.errors import CaseError
from emadj.results.response import Response


@dataclass(frozen=True, eq=False, kw_only=True)
class LineMode:
    """One way to drive a line. The first two are those without loss, and the rest have one value a frequency.

    Losses and the delay are for one unit of the case's length.
    """

    impedance: Response
    effective_permittivity: Response
    complex_impedance: Response
    delay: Response
    loss: Response
    conductor_loss: Response
    dielectric_loss: Response
    dispersion: np.ndarray  # the estimated share by which the true effective permittivity is higher


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Line:
    """The quasi-static values of a cross-section. The matrices are in SI, for a metre.

    `modes` holds "single" for one conductor, and "differential", "common", "odd" and "even" for two.
    """

    frequency: np.ndarray
    unit: str
    parameters: Mapping[str, float]
    conductors: tuple[str, ...]  # the shapes and the place of each, in the order of the matrices
    modes: Mapping[str, LineMode]
    capacitance: Response  # [conductor, conductor]
    inductance: Response
    resistance: Response  # [frequency, conductor, conductor]
    conductance: Response
    error: Mapping[str, float]  # relative estimates: "impedance", "loss" and "derivatives"

    @property
    def impedance(self) -> Response:
        """That of a single line, or the differential one of a pair."""
        if not self.modes:
            raise CaseError(
                f"{len(self.conductors)} conductors have no one impedance; read the matrices, or name the "
                "conductors that are ground"
            )
        return next(iter(self.modes.values())).impedance

    def __repr__(self) -> str:
        modes = ", ".join(
            f"{name} {float(mode.impedance.value):.4g} Ohm" for name, mode in self.modes.items()
        )
        return f"<Line: {modes or f'{len(self.conductors)} conductors'}>"
