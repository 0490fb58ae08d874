"""Blocks whose S-parameters come from elsewhere: from a Touchstone file, or from another solver.

Each is called like an element's law, and states b = S a in power waves. The derivatives of S that the table
or the solver gives are handed on as jets.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emadj.adjoint.jets import Jet, Number, along, plain
from emadj.errors import CaseError, warn
from emadj.network.elements.matrices import s_matrix
from emadj.network.equations import Linear, Terminals
from emadj.network.openings import Opening
from emadj.network.tables.interpolation import (
    ROUNDED,
    TOLERANCE,
    Interpolant,
    Interpolated,
    ScatteringInterpolant,
)
from emadj.parameters.units import format_frequency
from emadj.results.data import NOMINAL_IMPEDANCE
from emadj.results.names import s_name
from emadj.results.result import Result
from emadj.solver import Solver

_KEPT_RESULTS = 4
SAME_OHMS = 0.05  # a step of this share reflects −32 dB
_NO_DERIVATIVE = 10 * TOLERANCE  # an error beside a row that leaves not one digit of the derivative on it
AT_DC = ("open", "short", "through")


def _law(at: Terminals, s: Number, impedance: list[Number]) -> list[Linear]:
    ports = range(len(at.v))
    return s_matrix(at, matrix=[[s[:, out, into] for into in ports] for out in ports], impedance=impedance)


class _Samples(NamedTuple):
    """S [f, out, in] and its reference impedances [f, port], each with its derivative per Hz."""

    s: np.ndarray
    s_derivative: np.ndarray
    impedance: np.ndarray
    impedance_derivative: np.ndarray
    caveat: str


@dataclass(frozen=True, eq=False)
class TabulatedBlock:
    """Tabulated S-parameters, interpolated between their rows."""

    data: Result
    source: str
    dc: str | None  # what it is at 0 Hz: one of AT_DC
    modal: tuple[bool, ...]  # the ports that are a guide's mode, for which `impedance` stands
    _samples: dict[bytes, _Samples] = field(default_factory=dict, init=False)

    @cached_property
    def _interpolant(self) -> ScatteringInterpolant:
        ports = self.data._wave_ports
        if ports and ports.s is not None and all(np.array(self.modal)[ports.mask]):
            return ScatteringInterpolant(self.data.frequency, ports.s)
        return ScatteringInterpolant(self.data.frequency, self.data.s)

    def __call__(self, at: Terminals, *, impedance: Any = None) -> list[Linear]:
        frequency = plain(at.f)
        if not self.dc or frequency.all():
            return self._between_rows(at, frequency, impedance)
        joined = [sum(at.i[1:], at.i[0]), *(v - at.v[0] for v in at.v[1:])]
        at_dc = {"open": at.i, "short": at.v, "through": joined}[self.dc]
        if not frequency.any():
            return at_dc
        # The key says nothing of the derivative at 0 Hz.
        is_dc = along(at.f, 1.0 * (frequency == 0), np.where(frequency == 0, np.nan, 0))
        above = self._between_rows(at, np.where(frequency, frequency, self.data.frequency[0]), impedance)
        return [is_dc * stated + (1 - is_dc) * row for stated, row in zip(at_dc, above, strict=True)]

    def _between_rows(self, at: Terminals, frequency: np.ndarray, nominal: Any) -> list[Linear]:
        key = frequency.tobytes()
        if key not in self._samples:
            self._require_band(frequency)
            self._samples[key] = self._sample(frequency)
        samples = self._samples[key]
        if samples.caveat and not isinstance(at.f, Jet):
            # One text for a block, however many sets of harmonics a solve asks for.
            warn(next(earlier.caveat for earlier in self._samples.values() if earlier.caveat))
        ohms = along(at.f, samples.impedance, samples.impedance_derivative)
        nominal = nominal or [NOMINAL_IMPEDANCE] * len(at.v)
        references = [nominal[port] if modal else ohms[:, port] for port, modal in enumerate(self.modal)]
        return _law(at, along(at.f, samples.s, samples.s_derivative), references)

    def _require_band(self, frequency: np.ndarray) -> None:
        low, high = self.data.frequency[[0, -1]]
        outside = frequency[(frequency < low * (1 - ROUNDED)) | (frequency > high * (1 + ROUNDED))]
        if outside.size and not outside.any():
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

    def _sample(self, frequency: np.ndarray) -> _Samples:
        between = self._interpolant(frequency)
        doubtful = self._interpolant.doubtful(between.error)
        on_row = between.on_row[:, None, None]
        # On a row S is right, but its derivative is no better than the values beside it.
        derivative = np.where(
            on_row & doubtful & (between.error > _NO_DERIVATIVE), np.nan, between.derivative
        )
        caveat = self._caveat(between, doubtful & ~on_row)
        return _Samples(between.value, derivative, *self._references(frequency), caveat)

    def _references(self, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impedances [f, port] that S refers to, and their derivatives per Hz."""
        assert self.data.impedance is not None
        rows = np.where(self.modal, NOMINAL_IMPEDANCE, self.data.impedance)
        if (rows == rows[0]).all():
            value = np.broadcast_to(rows[0], (len(frequency), rows.shape[1]))
            return value, np.zeros(value.shape)
        # The logarithm of the resistance keeps it positive.
        parts = np.hstack([np.log(rows.real), rows.imag / rows.real]) + 0j
        between = Interpolant(self.data.frequency, parts, delayed=False)(frequency)
        (log, ratio), (log_derivative, ratio_derivative) = (np.hsplit(x.real, 2) for x in between[:2])
        value = np.exp(log) * (1 + 1j * ratio)
        return value, value * log_derivative + 1j * np.exp(log) * ratio_derivative

    def _caveat(self, between: Interpolated, doubtful: np.ndarray) -> str:
        """The warning about the worst of the doubtful entries, or "" if there is none."""
        if not doubtful.any():
            return ""
        k, out, into = np.unravel_index(np.argmax(between.error * doubtful), doubtful.shape)
        low, high = (format_frequency(f, 7) for f in self.data.frequency[between.interval[k] :][:2])
        count = len(set(between.interval[doubtful.any(axis=(1, 2))])) - 1
        return (
            f"{self.source}: its rows are too far apart, or too noisy, to tell what lies between them: "
            f"{s_name(int(out), int(into), doubtful.shape[1])} may be off by "
            f"{min(between.error[k, out, into], 2):.2g} between {low} and {high}"
            + f" ({count} more of the intervals in use are in doubt)" * (count > 0)
            + "; use a file with finer steps, or only the file's own frequencies"
        )


@dataclass(frozen=True, eq=False)
class SolvedBlock:
    """Another solver as an element. It is solved again only when its own parameters change."""

    prepare: Callable[[], Solver]
    wave_ports: Mapping[int, Opening] = field(default_factory=dict)  # those normalised to their own mode
    beside_ohms: tuple[int, ...] = ()  # those of them that meet an impedance other than the nominal one
    solver_name: str = ""  # for messages
    _results: dict[tuple[float, ...], tuple[Result, bool]] = field(default_factory=dict, init=False)

    @cached_property
    def solver(self) -> Solver:
        """The block's solver, which is prepared on first use."""
        return self.prepare()

    def pinned(self, result: Result) -> SolvedBlock:
        """The same block with a solver that repeats the adaptive choices of `result`."""
        return dataclasses.replace(self, prepare=lambda: self.solver.pinned(result))

    def result(self, parameters: Mapping[str, Number], derivatives: bool = False) -> Result:
        """The block's result at these values of its parameters. The last few are kept."""
        values = {name: float(plain(value)) for name, value in parameters.items()}
        key, derivatives = tuple(values.values()), derivatives and bool(values)
        kept = self._results.pop(key, None)
        if kept is None or derivatives > kept[1]:
            kept = self.solver.solve(values, derivatives=derivatives), derivatives
        self._results[key] = kept
        if len(self._results) > _KEPT_RESULTS:
            del self._results[next(iter(self._results))]
        return kept[0]

    def line_caveats(self, result: Result) -> Iterator[str]:
        """The wave ports of TEM lines that the circuit takes at the nominal impedance, against their own."""
        for port in self.beside_ohms if result.line_impedance else ():
            assert result.line_impedance
            ohms = float(np.median(result.line_impedance.value[:, port].real))
            if abs(ohms / NOMINAL_IMPEDANCE - 1) > SAME_OHMS:
                yield (
                    f"its port {port + 1} is a line of {ohms:.3g} ohm, for which {NOMINAL_IMPEDANCE:g} ohm "
                    f"stand in the circuit; to join it in ohms, give the block impedance = {ohms:.3g}"
                )

    def __call__(
        self, at: Terminals, *, parameters: Mapping[str, Number], impedance: Any = None
    ) -> list[Linear]:
        changes = {
            name: value - plain(value) for name, value in parameters.items() if value is not plain(value)
        }
        result = self.result(parameters, bool(changes))
        derivative, unknown = result.s_slope, np.full_like(result.s, np.nan)
        s = along(at.f, result.s, derivative.value if derivative else unknown)
        # Each change is a jet of value zero, so this Taylor series is the chain rule.
        for name, change in changes.items():
            s = s + change * along(
                at.f, result.ds[name], derivative.derivatives.get(name, unknown) if derivative else unknown
            )
        references, derivatives = [], result.dimpedance or {}
        for port in range(len(at.v)):
            ohms = np.nan if result.impedance is None else result.impedance[:, port]
            wave_port = NOMINAL_IMPEDANCE if impedance is None else impedance[port]
            moves = (
                change * derivatives[name][..., port]
                for name, change in changes.items()
                if name in derivatives
            )
            references.append(wave_port if np.isnan(ohms).any() else sum(moves, ohms))
        return _law(at, s, references)
