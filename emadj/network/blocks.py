"""Blocks whose S-parameters come from elsewhere: from a table, or from another solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emadj.adjoint.jets import Number, along, plain
from emadj.errors import CaseError
from emadj.network.elements.matrices import s_matrix
from emadj.network.equations import Linear, Terminals
from emadj.result import NOMINAL_IMPEDANCE, Result
from emadj.solver import Solver
from emadj.units import format_frequency

# Frequencies in a file are rounded; this much beyond its ends still counts as the end.
_EDGE = 1e-9
_KEPT_RESULTS = 4
AT_DC = ("open", "short", "through")


def _law(at: Terminals, s: Number, impedance: list[Number]) -> list[Linear]:
    ports = range(len(at.v))
    return s_matrix(at, matrix=[[s[:, out, into] for into in ports] for out in ports], impedance=impedance)


@dataclass(frozen=True, eq=False)
class Table:
    """Tabulated S-parameters, interpolated by cubic splines."""

    data: Result
    source: str
    dc: str | None = None  # what it is for the DC point: one of AT_DC
    _samples: dict[bytes, Any] = field(default_factory=dict)

    def __call__(self, at: Terminals) -> list[Linear]:
        frequency = plain(at.f)
        if self.dc and not frequency.any():
            joined = [sum(at.i[1:], at.i[0]), *(v - at.v[0] for v in at.v[1:])]
            return {"open": at.i, "short": at.v, "through": joined}[self.dc]
        key = frequency.tobytes()
        if key not in self._samples:
            self._require_band(frequency)
            self._samples[key] = [self._sample(y, frequency) for y in (self.data.s, self.data.impedance)]
        (s, s_slope), (z, z_slope) = self._samples[key]
        impedance = along(at.f, z, z_slope)
        return _law(at, along(at.f, s, s_slope), [impedance[:, port] for port in range(len(at.v))])

    def _require_band(self, frequency: np.ndarray) -> None:
        low, high = self.data.frequency[[0, -1]]
        outside = frequency[(frequency < low * (1 - _EDGE)) | (frequency > high * (1 + _EDGE))]
        if outside.size and not frequency.any():
            raise CaseError(
                f"{self.source} starts at {format_frequency(low, 10)}, but 0 Hz is asked for; say what the "
                f"block is there with the key dc: {', '.join(AT_DC)}"
            )
        if outside.size:
            raise CaseError(
                f"{self.source} covers {format_frequency(low, 10)} to {format_frequency(high, 10)}, but "
                f"{format_frequency(outside[0], 10)} is asked for; data are never extrapolated, so narrow "
                "the frequencies"
            )

    def _sample(self, y: Any, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.interpolate import CubicSpline

        if len(y) == 1:  # one point has no slope
            value = np.repeat(y, len(frequency), axis=0)
            return value, np.full_like(value, np.nan)
        spline = CubicSpline(self.data.frequency, y)
        return spline(frequency), spline(frequency, 1)


@dataclass(frozen=True, eq=False)
class SolvedBlock:
    """Another solver as an element. It is solved again only when its own parameters change."""

    prepare: Callable[[], Solver]
    _results: dict[tuple[float, ...], tuple[Result, bool]] = field(default_factory=dict)

    @cached_property
    def solver(self) -> Solver:
        return self.prepare()

    def pinned(self, result: Result) -> SolvedBlock:
        return SolvedBlock(lambda: self.solver.pinned(result))

    def result(self, parameters: Mapping[str, Number], derivatives: bool = False) -> Result:
        values = {name: float(plain(value)) for name, value in parameters.items()}
        key, derivatives = tuple(values.values()), derivatives and bool(values)
        kept = self._results.pop(key, None)
        if kept is None or derivatives > kept[1]:
            kept = self.solver.solve(values, derivatives=derivatives), derivatives
        self._results[key] = kept
        if len(self._results) > _KEPT_RESULTS:
            del self._results[next(iter(self._results))]
        return kept[0]

    def __call__(
        self, at: Terminals, *, parameters: Mapping[str, Number], impedance: Any = None
    ) -> list[Linear]:
        changes = {
            name: value - plain(value) for name, value in parameters.items() if value is not plain(value)
        }
        result = self.result(parameters, bool(changes))
        slope, unknown = result.s_slope, np.full_like(result.s, np.nan)
        s = along(at.f, result.s, slope.value if slope else unknown)
        # Each change is a jet of value zero, so this Taylor series is the chain rule.
        for name, change in changes.items():
            s = s + change * along(
                at.f, result.ds[name], slope.derivatives.get(name, unknown) if slope else unknown
            )
        references, slopes = [], result.dimpedance or {}
        for port in range(len(at.v)):
            own = np.nan if result.impedance is None else result.impedance[:, port]
            wave_port = NOMINAL_IMPEDANCE if impedance is None else impedance[port]
            moves = (change * slopes[name][..., port] for name, change in changes.items() if name in slopes)
            references.append(wave_port if np.isnan(own).any() else sum(moves, own))
        return _law(at, s, references)
