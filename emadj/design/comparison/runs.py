"""The runs of a comparison, and the numbers by which each is judged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from emadj.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Discrepancy:
    """How far one response, or one derivative of it, is from the others. What is not known is None.

    Of S, and of a chosen response in dB or degrees, that is the largest distance over the band. Of all else
    it is a norm over the band and the entries, relative to that of what it is compared with.
    """

    response: str
    parameter: str | None  # None for the response itself
    is_relative: bool
    unit: str  # of the response
    rms: float
    from_reference: float | None = None
    estimated: float | None = None  # the run's own estimate of its error
    differences_rms: float | None = None  # the same derivative by finite differences of the response
    from_differences: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparedRun:
    """One solver with one method on one grid. Without a result, it has a `refusal` or a `failure`."""

    solver: str
    result: Result | None = None
    refusal: str = ""  # why the solver cannot take the case
    failure: str = ""  # why it gave no number that can be trusted
    seconds: float = 0.0  # for the result with its derivatives and its estimate
    difference_seconds: float = 0.0
    quantities: Mapping[str, Discrepancy] = field(default_factory=dict)  # under names such as "S" and "dS/dw"
    _remarks: tuple[str, ...] = ()  # on how its differences were taken


def quantity_name(response: str, parameter: str | None) -> str:
    """The key of a response or of its derivative in `ComparedRun.quantities`."""
    if parameter is None:
        return response
    return f"d{response}/d{parameter}" if response.isidentifier() else f"d[{response}]/d{parameter}"
