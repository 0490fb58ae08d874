"""A result on other reference impedances. The modes of a line of several strips become its terminals."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Sequence

import numpy as np

from emadj.errors import CaseError, brief, located
from emadj.parameters.scope import Scope
from emadj.results.data import WavePorts
from emadj.results.error import ErrorEstimate
from emadj.results.response import Response, mapped
from emadj.results.waves.matrix_jets import MatrixJet
from emadj.results.waves.pairs import pairs_of
from emadj.results.waves.port_waves import ResultT, TerminalWaves, bare, lines_of

Ohms = complex | str | None
NO_OHMS = (
    "has no impedance in ohms: it is a hollow guide's mode, or a wave port whose file or solver does not "
    "give that of its line"
)


def renormalised(result: ResultT, impedance: Ohms | Sequence[Ohms]) -> ResultT:
    """The result for power waves on one impedance, or on one for each port. None leaves a port as it is."""
    waves = TerminalWaves(result)
    new = _wanted(impedance, waves)
    changed = ~np.isnan(new)
    ohms = waves.unit.constant(np.diag(np.nan_to_num(new))).where(changed, waves.impedance.diagonal())
    s = waves.scattering(waves.voltage, waves.current, ohms, waves.is_travelling & ~changed)
    plain, shape = waves.response(s), result.s.shape[:2]
    rates = result.dimpedance or {}

    def of_single_lines(line: Response | None) -> Response | None:
        if line is None or not (waves.has_line & ~waves.on_strips).any():
            return None
        return mapped(line, lambda array: np.where(waves.on_strips, np.nan, array))

    terminals, nominal = result._terminals, result._wave_ports
    return bare(
        result,
        s=plain.value,
        ds=plain.derivatives,
        s_slope=waves.slope(s),
        impedance=np.where(
            changed, new, np.full(shape, np.nan) if result.impedance is None else result.impedance
        ),
        dimpedance=(
            None
            if result.dimpedance is None and (waves.has_reference & ~changed).any()
            else {p: np.where(changed, 0, np.broadcast_to(rates.get(p, 0), shape)) for p in result.ds}
        ),
        line_impedance=of_single_lines(result.line_impedance),
        effective_permittivity=of_single_lines(result.effective_permittivity),
        pairs=pairs_of(result),
        error=result.error and _error(result.error, waves, s, ohms),
        _terminals=terminals and dataclasses.replace(terminals, lines=()) if not changed.all() else None,
        _wave_ports=WavePorts(nominal.mask) if nominal and nominal.s is None else None,
    )


def in_ohms(value: object) -> complex:
    """A reference impedance, from a number or a text such as "75 ohm"."""
    if isinstance(value, str):
        value = Scope((), {}, "m").constant(value, "resistance")
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise CaseError(f"expected an impedance in ohms, such as 50, found {brief(value)}")
    if not (np.isfinite(ohms := complex(value)) and ohms.real > 0):
        raise CaseError(f"a reference impedance needs a positive resistance, and {value:g} has none")
    return ohms


def _wanted(impedance: Ohms | Sequence[Ohms], waves: TerminalWaves) -> np.ndarray:
    """[port]: the new references, with NaN for those that stay."""
    if not isinstance(impedance, list | tuple | np.ndarray):
        new = np.where(waves.has_ohms, in_ohms(impedance), np.nan)
        if not waves.has_ohms.any():
            raise CaseError(f"cannot renormalise, since port 1 {NO_OHMS}")
        return new
    if len(impedance) != len(waves.has_ohms):
        raise CaseError(f"give one impedance, or one for each of the {len(waves.has_ohms)} ports")
    new = np.full(len(impedance), np.nan, complex)
    for port, given in enumerate(impedance):
        if given is not None and not waves.has_ohms[port]:
            raise CaseError(f"port {port + 1} {NO_OHMS}. Give None for it")
        with located(f"port {port + 1}"):
            new[port] = np.nan if given is None else in_ohms(given)
    for line in lines_of(waves.result):
        if np.isnan(new[list(line)]).any():
            listed = " and ".join(str(port + 1) for port in line)
            raise CaseError(f"ports {listed} are the modes of one line; give an impedance for each strip")
    return new


def _error(error: ErrorEstimate, waves: TerminalWaves, s: MatrixJet, ohms: MatrixJet) -> ErrorEstimate:
    """The old error of S as the change of waves magnifies it, and what an error of the lines' ohms adds.

    With the new incoming waves A for unit old ones, δS' = A⁻ᵀ δS A⁻¹ in a reciprocal part. A line whose
    impedance is off by the share x is a step of x/2 at its port, which gives δS' = x (1 − S'²)/2.
    """
    incoming = (waves.voltage.value + ohms.value @ waves.current.value) / 2
    incoming = incoming / np.sqrt(np.diagonal(ohms.value, axis1=1, axis2=2).real)[..., None]
    gain = np.linalg.norm(np.linalg.inv(incoming), 2, axis=(1, 2)) ** 2
    of_lines = np.diag(waves.has_line & waves.is_travelling)
    step = abs(of_lines - s.value @ of_lines @ s.value).max(axis=(1, 2)) / 2
    kept = {key: own for key, own in error.responses.items() if key in ("Zline", "epsilon_eff")}
    return ErrorEstimate(
        s=gain * error.s + step * kept.get("Zline", 0.0),
        ds=error.ds,
        responses=kept,
        dresponses={key: error.dresponses[key] for key in kept if key in error.dresponses},
    )
