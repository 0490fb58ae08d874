"""The responses that change the ports' waves: mixed-mode and renormalised S, a pair's impedances, and TDR."""

from __future__ import annotations

import re
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from emadj.errors import CaseError, located
from emadj.results.data import NOMINAL_IMPEDANCE, ResultData
from emadj.results.ports import port_index
from emadj.results.response import Response, mapped, picked
from emadj.results.waves.pairs import PAIR_QUANTITIES, MixedMode, Pairs, mixed_row, pairs_of
from emadj.results.waves.port_requests import PortRequest
from emadj.results.waves.port_waves import TerminalWaves
from emadj.results.waves.renormalise import NO_OHMS, renormalised
from emadj.results.waves.tdr import Reflectometer, impedance_of

_OF_PAIR = re.compile(rf"({'|'.join(PAIR_QUANTITIES)})([1-9][0-9]{{0,8}})?", re.IGNORECASE | re.ASCII)


class Matrices(NamedTuple):
    """S on some waves with its slope, their references [frequency, row], and the error of S [frequency]."""

    s: Response
    slope: Response | None
    references: Response
    has_ohms: np.ndarray
    error: np.ndarray | None


class TdrTrace(NamedTuple):
    """A TDR trace, with its estimated error in ohms if the result has one."""

    time: np.ndarray
    rise: float
    impedance: Response
    error: np.ndarray | None


# A report or a set of goals asks for many entries of the same matrices.
_KNOWN: WeakKeyDictionary[ResultData, dict[tuple[bool, float | None], Matrices]] = WeakKeyDictionary()


def pair_impedance(result: ResultData, name: str) -> Response | None:
    """The response of a name such as Zdiff1, if it is such a name."""
    if not (match := _OF_PAIR.fullmatch(name)):
        return None
    return MixedMode(result).line_impedance(match[1].capitalize(), int(match[2] or 1))


def requested(result: ResultData, request: PortRequest, name: str) -> tuple[Response, Response | None]:
    """The response that is called `name`, and its derivative by frequency if it has one."""
    if request.quantity == "tdr":
        return tdr_trace(result, request, name).impedance, None
    with located(name):
        if request.quantity:
            time = Reflectometer(result.frequency, request.window, request.times).time
            return Response(time, {p: np.zeros_like(time) for p in result.ds}, "s"), None
        entry = np.s_[:, *rows_of(request, pairs_of(result), result.s.shape[1])]
        own = matrices(result, bool(request.modes), request.z0)
    return picked(own.s, entry), own.slope and picked(own.slope, entry)


def rows_of(request: PortRequest, pairs: Pairs, ports: int) -> tuple[int, int]:
    """The row and the column of the entry in its matrix."""
    if not request.modes:
        return port_index(request.out, ports), port_index(request.into, ports)
    out, into = request.modes[0], request.modes[1]
    return mixed_row(pairs, ports, out, request.out), mixed_row(pairs, ports, into, request.into)


def tdr_trace(result: ResultData, request: PortRequest, name: str) -> TdrTrace:
    """As an instrument would see it: on the ports' resistances, or on 50 Ω if any has another reference."""
    with located(name):
        row, z0 = rows_of(request, pairs_of(result), result.s.shape[1])[0], request.z0
        own = matrices(result, bool(request.modes), z0)
        if not own.has_ohms[row]:
            raise CaseError(f"the port {NO_OHMS}")
        if z0 is None and (ohms := _resistances(result)) is not None:
            own = _matrices(renormalised(result, ohms), bool(request.modes))
        meter = Reflectometer(result.frequency, request.window, request.times)
        reflection = meter.reflection(picked(own.s, np.s_[:, row, row]), name)
    reference = mapped(own.references, lambda ohms: ohms[0, row].real)
    impedance, error = impedance_of(reflection, reference), None
    if own.error is not None:  # a step holds no more of an error than its spectrum does
        error = (impedance.value + reference.value) ** 2 / (2 * reference.value) * own.error.max()
    return TdrTrace(meter.time, meter.rise, impedance, error)


def _resistances(result: ResultData) -> list[float | None] | None:
    """New references for the ports that have no constant resistance. None if all have."""
    waves = TerminalWaves(result)
    ohms = np.diagonal(waves.impedance.value, axis1=1, axis2=2)
    stays = ~waves.has_ohms | (waves.has_reference & (ohms == ohms[0].real).all(axis=0))
    return None if stays.all() else [None if own else NOMINAL_IMPEDANCE for own in stays]


def matrices(result: ResultData, is_mixed: bool, z0: float | None = None) -> Matrices:
    """Those of the mixed-mode or the single-ended waves, with every port on `z0` if that is given."""
    known = _KNOWN.setdefault(result, {})
    if (is_mixed, z0) not in known:
        known[is_mixed, z0] = _matrices(result if z0 is None else renormalised(result, z0), is_mixed)
    return known[is_mixed, z0]


def _matrices(result: ResultData, is_mixed: bool) -> Matrices:
    mixed = MixedMode(result) if is_mixed else None
    waves = mixed.waves if mixed else TerminalWaves(result)
    s, references = (mixed.s, mixed.references) if mixed else (waves.s, waves.impedance)
    plain = waves.response(s) if result.ds else Response(s.value, result.ds)
    ohms = mapped(waves.response(references, "ohm"), lambda z: np.diagonal(z, axis1=1, axis2=2))
    # A mixed-mode entry is half the sum of four single-ended ones.
    error = result.error.s * (2 if is_mixed else 1) if result.error else None
    return Matrices(plain, waves.slope(s), ohms, waves.has_ohms, error)
