"""The arrays of a result, apart from the methods that users call on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emadj.results.error import ErrorEstimate
from emadj.results.fields import Densities, Field
from emadj.results.pattern import Pattern, WireCurrents
from emadj.results.response import Response
from emadj.results.signals import Signal
from emadj.results.waves.terminals import Terminals

NOMINAL_IMPEDANCE = 50.0  # stands for a wave port's own mode wherever a number is needed


class WavePorts(NamedTuple):
    """The ports that are a guide's mode, although a result gives them an impedance."""

    mask: np.ndarray  # [port]
    # S with those ports normalised to their modes. None if it is so already, and their impedance is nominal.
    s: np.ndarray | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    """What a `Result` holds. The modules that its methods call take this, and so need not import it."""

    frequency: np.ndarray
    s: np.ndarray
    ds: Mapping[str, np.ndarray]
    parameters: Mapping[str, float]
    solver: str
    method: str = "exact"
    converged: bool = True
    s_slope: Response | None = None  # ∂S/∂f per Hz, with its own derivatives
    impedance: np.ndarray | None = None  # references [f, port]; NaN for a wave port's own mode
    # Their derivatives, where a parameter that is left out changes none. None if that is not known.
    dimpedance: Mapping[str, np.ndarray] | None = None
    line_impedance: Response | None = None  # [f, port] of each wave port's own line; NaN where it has none
    effective_permittivity: Response | None = None  # likewise
    far_field: Pattern | None = None
    currents: WireCurrents | None = None
    responses: Mapping[str, Response] = field(default_factory=dict)  # named results beside S
    fields: Mapping[str, Field] = field(default_factory=dict)  # of observers and maps
    designs: Mapping[str, Densities] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)  # of a driven circuit
    error: ErrorEstimate | None = None  # how wrong the numbers may be, where a field solver gave them
    details: Mapping[str, int | float | str] = field(default_factory=dict)  # cells, steps, seconds, ...
    title: str = ""
    unit: str = "m"
    case: str = ""
    pairs: tuple[tuple[int, int], ...] = ()  # the numbers of the positive and the negative port of each
    _wave_ports: WavePorts | None = None
    _terminals: Terminals | None = None

    def __post_init__(self) -> None:
        if self.impedance is not None:
            by_frequency = np.broadcast_to(self.impedance, self.s.shape[:2]).astype(complex)
            object.__setattr__(self, "impedance", by_frequency)

    def numbers(self) -> dict[str, Response]:
        """The named responses that are single numbers, not functions of frequency."""
        return {name: response for name, response in self.responses.items() if not np.ndim(response.value)}
