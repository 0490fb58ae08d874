"""From the waves of a result's ports to voltages and currents, and from those to other waves.

Power waves on the reference Z have v = (Z* a + Z b)/√R and i = (a − b)/√R (Kurokawa, "Power waves and the
scattering matrix"). The travelling waves of a line have v = T⁻ᵀ (a + b) and i = T (a − b): see `Terminals`.
"""

from __future__ import annotations

import dataclasses
from typing import TypeVar

import numpy as np

from emadj.errors import CaseError
from emadj.results.data import ResultData
from emadj.results.response import Response, Withheld
from emadj.results.waves.matrix_jets import MatrixJet

ResultT = TypeVar("ResultT", bound=ResultData)


class TerminalWaves:
    """The ports of a result. One that has no impedance in ohms counts as a line of 1 Ω.

    `voltage` and `current` are [terminal, port] for a unit wave into each port. `impedance` is the matrix in
    which the terminals are ended, and `is_travelling` marks the waves of lines.
    """

    def __init__(self, result: ResultData) -> None:
        if not result.s.size:
            raise CaseError("this result has no S-parameters")
        self.result, self.names, count = result, list(result.ds), result.s.shape[1]
        self.s = MatrixJet.of(Response(result.s, result.ds), result.s_slope, self.names)
        self.unit = unit = self.s.constant(np.eye(count))
        self.on_strips = np.isin(np.arange(count), [port for line in lines_of(result) for port in line])
        self.has_reference = _is_given(result.impedance, count) & ~self.on_strips
        if (nominal := result._wave_ports) and nominal.s is None:
            self.has_reference &= ~nominal.mask
        self.has_line = _is_given(result.line_impedance.value if result.line_impedance else None, count)
        self.is_travelling, self.has_ohms = ~self.has_reference, self.has_reference | self.has_line
        of_line = self.has_line & self.is_travelling
        self.currents = self._line_currents().where(np.outer(of_line, of_line), unit)
        ohms = self._references().where(np.diag(self.has_reference), unit)
        voltages, scale = self.currents.inverse().mapped(_transposed), ohms.mapped(np.real).power(-0.5)
        self.voltage = voltages @ scale @ (ohms.mapped(np.conj) + ohms @ self.s)
        self.current = self.currents @ scale @ (unit - self.s)
        self.impedance = voltages @ ohms @ voltages.mapped(_transposed)

    def _references(self) -> MatrixJet:
        result = self.result
        if result.impedance is None:
            return self.unit
        shape, known = result.impedance.shape, result.dimpedance
        rates = {} if known is None else {p: np.broadcast_to(known.get(p, 0), shape) for p in self.names}
        return self._diagonal(Response(result.impedance, rates))

    def _line_currents(self) -> MatrixJet:
        if terminals := self.result._terminals:
            return MatrixJet.of(terminals.currents, terminals.slope, self.names)
        return self._line_impedances().power(-0.5)

    def _line_impedances(self) -> MatrixJet:
        lines = self.result.line_impedance
        return self.unit if lines is None else self._diagonal(lines).where(np.diag(self.has_line), self.unit)

    def _diagonal(self, ohms: Response) -> MatrixJet:
        """From [frequency, port]. The slope is known only of what is the same at all frequencies."""
        rates = [ohms.derivatives.get(name, np.nan * ohms.value) for name in self.names]
        plain = np.array([ohms.value, *rates], complex)
        is_level = ((plain == plain[:, :1]) | np.isnan(plain)).all(axis=(0, 1))
        terms = np.array([plain, np.broadcast_to(np.where(is_level, 0, np.nan), plain.shape)])
        return MatrixJet(terms[..., None].repeat(plain.shape[-1], axis=-1)).diagonal()

    def line_matrix(self) -> MatrixJet:
        """The characteristic impedance matrix of the lines, whatever their ports refer to."""
        given = np.diag(_is_given(self.result.impedance, len(self.has_line)) & self.on_strips)
        ratio = (self._references().where(given, self.unit) @ self._line_impedances().inverse()).power(0.5)
        voltages = (self.currents @ ratio.where(given, self.unit)).inverse().mapped(_transposed)
        of_strips = voltages @ voltages.mapped(_transposed)
        return of_strips.where(np.outer(self.on_strips, self.on_strips), self._line_impedances())

    def scattering(
        self, voltage: MatrixJet, current: MatrixJet, ohms: MatrixJet, is_travelling: np.ndarray
    ) -> MatrixJet:
        """S between ports with these voltages and currents, on the diagonal references `ohms`."""
        scale = ohms.where(is_travelling, ohms.mapped(np.real)).power(-0.5)
        incoming = scale @ (voltage + ohms @ current)
        outgoing = scale @ (voltage - ohms.where(is_travelling, ohms.mapped(np.conj)) @ current)
        try:
            return outgoing @ incoming.inverse()
        except np.linalg.LinAlgError:
            raise CaseError("the part oscillates in these impedances, so it has no S-parameters") from None

    def response(self, jet: MatrixJet, unit: str = "") -> Response:
        """The matrices with their derivatives, which are withheld if the ports' own are not known."""
        if np.isnan(jet.terms[0, 1:]).any() and not np.isnan(self.s.terms[0]).any():
            reason = "this result does not say how its ports' impedances change; solve its case again"
            return Response(jet.value, Withheld(reason), unit)
        return jet.response(self.names, unit)

    def slope(self, jet: MatrixJet) -> Response | None:
        """Their derivative by frequency, if that is known anywhere."""
        return None if np.isnan(jet.terms[1, 0]).all() else jet.response(self.names, "1/Hz", level=1)


def bare(result: ResultT, **changes: object) -> ResultT:
    """The result with these changes, and without what belongs to the waves of its own ports."""
    dropped: dict[str, object] = {"far_field": None, "currents": None, "_terminals": None}
    dropped |= {key: {} for key in ("responses", "fields", "designs", "signals")}
    return dataclasses.replace(result, **(dropped | changes))  # type: ignore[arg-type]


def lines_of(result: ResultData) -> tuple[tuple[int, ...], ...]:
    """The indices of the ports of each line of several strips."""
    return result._terminals.lines if result._terminals else ()


def _is_given(ohms: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros(count, bool) if ohms is None else ~np.isnan(ohms).any(axis=0)


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.mT
