"""S and its derivatives at the chosen reference planes, and from each line's impedance Z to a chosen R.

A plane that is shifted inwards by L multiplies the port's row and column by exp(γL).
With t = ½·ln(Z/R) at each port, the new waves are a' = a·cosh t + b·sinh t and b' = a·sinh t + b·cosh t.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_terms import PortTerms
from emadj.fdtd.sparams.strips import multiconductor_lines, strip_places
from emadj.results.response import Response
from emadj.results.waves.terminals import Terminals

# Of k, for the lines' derivatives by frequency. Those by the parameters are differences too, and the rounding
# of both would show in a shorter step. Modes are tracked to twice this beyond the band.
_NUDGE = 5e-4


class References:
    """The impedances and planes that S refers to. Without `port_terms` the ports are taken not to change."""

    def __init__(self, system: DiscreteSystem, names: Sequence[str], port_terms: PortTerms | None) -> None:
        self._names, k, given = names, system.setup.k, system.assembly.scene.thin_parts.references
        self._system, self._port_terms = system, port_terms
        self._ohms = given.value[0]
        derivatives = [
            given.derivatives.get(name, 0 * given.value)[0] * (port_terms is not None) for name in names
        ]
        self._derivatives = np.reshape(derivatives, (len(names), len(self._ohms)))
        self._lines = self._evaluated(k)
        self._renormalised = (self._ohms > 0) & ~np.isnan(self._lines[0][0, 0])

    def renormalised(self, k: np.ndarray, s: np.ndarray, ds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S [k, out, in] and dS [parameter, k, out, in] for the chosen planes and impedances.

        Rows beyond the ports' are far fields.
        """
        s, ds = self._shifted(k, s, ds)
        if not self._renormalised.any():
            return s, ds
        turn, dturn, count = np.zeros(s.shape[:2], complex), np.zeros(ds.shape[:3], complex), len(self._ohms)
        turn[:, :count], rates = self._turns(*self._lines_at(k))
        dturn[..., :count] = rates[: len(ds)]
        cosh, sinh, dturn, unit = (
            np.cosh(turn)[..., None],
            np.sinh(turn)[..., None],
            dturn[..., None],
            np.eye(*s.shape[1:]),
        )
        incoming, outgoing = cosh * unit + sinh * s, sinh * unit + cosh * s
        mixing = np.linalg.inv(incoming[:, :count])
        new = outgoing @ mixing
        return new, (
            dturn * incoming + cosh * ds - new @ (dturn * outgoing + sinh * ds)[:, :, :count]
        ) @ mixing

    def _turns(self, lines: np.ndarray, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t [k, port] and its derivatives [parameter, k, port], from what `_lines_at` gives."""
        chosen, turn, rates = self._renormalised, np.zeros_like(lines[0], complex), 0j * derivatives[:, 0]
        turn[:, chosen] = np.log(lines[0][:, chosen] / self._ohms[chosen]) / 2
        rates[..., chosen] = (
            derivatives[:, 0][..., chosen] / lines[0][:, chosen]
            - (self._derivatives[:, chosen] / self._ohms[chosen])[:, None]
        ) / 2
        return turn, rates

    def _shifted(self, k: np.ndarray, s: np.ndarray, ds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S and dS with each reference plane moved along its port's line."""
        shifts, count = self._system.assembly.scene.thin_parts.shifts, len(self._ohms)
        if not (shifts.value.any() or shifts.derivatives):
            return s, ds
        gamma = np.stack([port.gamma(k) for port in self._system.port_sources], axis=-1)
        if self._port_terms and len(ds):
            moves = np.array([shifts.derivatives.get(name, 0 * shifts.value) for name in self._names])
            rates = self._port_terms.gamma_derivatives(k, shifts.value[0])
            rates = rates + (moves * gamma)[..., None] * np.eye(count)
            ds = ds + s @ rates.mT
            ds[:, :, :count] += rates @ s[:, :count]
        rows = np.ones(s.shape[:2], complex)
        rows[:, :count] = np.exp(gamma * shifts.value[0])
        both = rows[:, :, None] * rows[:, None, :count]
        return s * both, ds * both

    def parts(self, per_hertz: float) -> dict[str, Any]:
        """The fields of a result that describe its ports. `per_hertz` is the wavenumber of 1 Hz."""
        parts: dict[str, Any] = {}
        if self._ohms.any():
            parts["impedance"] = np.where(self._ohms > 0, self._ohms, np.nan)
            parts["dimpedance"] = dict(zip(self._names, self._derivatives, strict=True))
        (ohms, permittivity), derivatives = self._lines
        if not np.isnan(ohms).all():
            parts["line_impedance"] = Response(
                ohms, dict(zip(self._names, derivatives[:, 0], strict=True)), "ohm"
            )
            parts["effective_permittivity"] = Response(
                permittivity.real, dict(zip(self._names, derivatives[:, 1].real, strict=True))
            )
            parts["_terminals"] = self._terminals(per_hertz)
        return parts

    def _terminals(self, per_hertz: float) -> Terminals:
        k, ports = self._system.setup.k, self._system.port_sources
        lines = multiconductor_lines(ports)
        below, above = (self._currents_at(k * (1 + side * _NUDGE), lines) for side in (-1, 1))
        mean, slope = (below + above) / 2, (above - below) * (per_hertz / (2 * _NUDGE * k))[:, None, None]
        return Terminals(
            currents=Response(mean[0], dict(zip(self._names, mean[1:], strict=True)), "A/sqrt(W)"),
            slope=Response(slope[0], dict(zip(self._names, slope[1:], strict=True)), "A s/sqrt(W)"),
            lines=lines,
            places=strip_places(self._system, lines),
        )

    def _currents_at(self, k: np.ndarray, lines: Sequence[Sequence[int]]) -> np.ndarray:
        """[value and then each derivative, k, terminal, port]: those of `Terminals`."""
        values, derivatives = self._lines_at(k)
        ohms = np.where(np.isnan(values[0]), 1, values[0]) + 0j
        alone = np.array([np.ones(ohms.shape), *(-derivatives[:, 0] / (2 * ohms))]) / np.sqrt(ohms)
        currents = (alone * ~np.isnan(values[0]))[..., None] * np.eye(len(self._ohms))
        for line in lines:
            block = np.zeros((len(currents), len(k), len(line), len(line)), complex)
            terminals = [self._system.port_sources[port].terminal for port in line]
            block[0] = np.stack([terminal.signal_currents(k) for terminal in terminals if terminal], axis=-1)
            if self._port_terms:
                block[1:] = self._port_terms.current_derivatives(k, line)
            currents[(..., *np.ix_(line, line))] = block
        # A renormalised port's current is exp(t) times that of its line's own wave.
        turn, rates = self._turns(values, derivatives)
        currents[1:] += currents[0] * rates[:, :, None]
        return currents * np.exp(turn)[:, None]

    def _lines_at(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same as `_evaluated`, for wavenumbers just beside those of the band."""
        change = (k / self._system.setup.k - 1)[:, None] / (2 * _NUDGE)
        lines, derivatives = (
            own + change * (b - a) for own, a, b in zip(self._lines, *self._beside, strict=True)
        )
        return lines, derivatives

    @cached_property
    def _beside(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._evaluated(self._system.setup.k * (1 + side * _NUDGE)) for side in (-1, 1)]

    def _evaluated(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[ohms or effective permittivity, k, port], and the same for each parameter."""
        lines = np.stack([port.line(k) for port in self._system.port_sources], axis=-1)
        if self._port_terms is None:
            return lines, np.zeros((len(self._names), *lines.shape), complex)
        return lines, self._port_terms.line_derivatives(k)
