"""What the ports add to dS: a reference plane that moves, and a cross-section or a gap that changes.

Let g be a port's weights, scaled so that gᵀe is the sum of its two waves, and r the admittance that its
CPML shows to the mode, relative to a match. The reaction already covers the guide and the CPML.
With U = 1 + S and Q[m, j] = δgₘᵀeⱼ, there remains
dS = Q + Qᵀ − ½ Σₘ [(1 − rₘ)(Qₘᵢ Uₘⱼ + Uₘᵢ Qₘⱼ) − δrₘ Uₘᵢ Uₘⱼ], and the change of γ along the lead.
"""

from collections.abc import Sequence

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.split_modes import PortChange, SplitModes

MOVE = 1e-4  # in cells; modes are found to about 1e-12


class PortTerms:
    """The ports' terms of dS, from central differences of the ports alone, which need no further run."""

    def __init__(self, system: DiscreteSystem, names: Sequence[str]) -> None:
        self._system, self._names = system, names
        self._changes = [change for row, name in enumerate(names) for change in self._changes_by(row, name)]
        self._known: dict[bytes, list[tuple[np.ndarray, ...]]] = {}
        self._split = SplitModes(system, names, self._changes)

    def mode_monitors(self) -> list[ModeMonitor]:
        """What a run must record beside the ports' monitors: each changed port's voltage, twice."""
        return [port.voltage for change in self._changes for port in (change.ahead, change.behind)]

    def derivatives(self, k: np.ndarray, s: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """[parameter, k, out, in] at the outer planes.

        `measured` [k, monitor, port] is what `mode_monitors` read for a unit wave into each port.
        """
        ports, scene = self._system.port_sources, self._system.assembly.scene
        rates = np.zeros((len(self._names), *s.shape[:2]), complex)
        for number, port_source in enumerate(ports):
            lengthening = [port_source.lead(scene)[1].get(name, 0.0) for name in self._names]
            rates[..., number] = np.outer(lengthening, port_source.gamma(k))
        ds = np.zeros((len(self._names), *s.shape), complex)
        terms = self._terms(k)
        read = [
            measured[:, 2 * n : 2 * n + 2].swapaxes(0, 1) * own[1][..., None] for n, own in enumerate(terms)
        ]
        for change, sums, (_, _, loads) in zip(
            self._changes, self._split.turned(k, read), terms, strict=True
        ):
            row, port, step, _, _ = change
            q, u = (sums[0] - sums[1]) / (2 * step), s[:, port] + np.eye(s.shape[1])[port]
            mismatch = 1 - loads.mean(axis=0)
            half = -0.5 * np.einsum("f,fi,fj->fij", mismatch, q, u)
            half[:, port] += q
            ds[row] += half + half.transpose(0, 2, 1)
        ds -= (rates[..., :, None] + rates[..., None, :]) * s
        if self._changes:
            own = np.s_[: len(ports)]  # further rows are plane waves
            u = (s + np.eye(s.shape[1]))[:, own]
            ds += 0.5 * u.mT @ self._split.derivatives(k, [loads for _, _, loads in terms]) @ u
            along = self.gamma_derivatives(k, np.array([port.lead(scene)[0] for port in ports]))
            ds[:, :, own] -= along @ s[:, own]
            ds[..., own] -= s[..., own] @ along.mT
        return ds

    def gamma_derivatives(self, k: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """[parameter, k, port, port]: δγ times the length of each port's line. Only split modes couple."""
        return self._split.derivatives(k, [own[0] for own in self._terms(k)]) * lengths[:, None]

    def current_derivatives(self, k: np.ndarray, line: Sequence[int]) -> np.ndarray:
        """[parameter, k, conductor, mode]: those of the currents on the line whose modes are these ports."""
        derivatives = np.zeros((len(self._names), len(k), len(line), len(line)), complex)
        for (row, port, step, _, _), currents in zip(self._changes, self._currents(k), strict=True):
            if port in line:
                derivatives[row, ..., line.index(port)] = (currents[0] - currents[1]) / (2 * step)
        return derivatives

    def line_derivatives(self, k: np.ndarray) -> np.ndarray:
        """[parameter, ohms or effective permittivity, k, port]: how the ports' lines change."""
        derivatives = np.zeros((len(self._names), 2, len(k), len(self._system.port_sources)), complex)
        for row, port, step, ahead, behind in self._changes:
            derivatives[row, ..., port] = np.nan_to_num(ahead.line(k) - behind.line(k)) / (2 * step)
        if self._split.groups:
            ports, currents = self._system.port_sources, self._currents(k)
            gammas = self.gamma_derivatives(k, np.ones(len(ports)))
            for number in (number for group in self._split.groups for number in group):
                row, port, step, _, _ = self._changes[number]
                if not currents[number].size:  # a hollow guide
                    continue
                with_ground = np.concatenate([currents[number], -currents[number].sum(2, keepdims=True)], 2)
                ohms = with_ground[..., abs(with_ground).sum(axis=(0, 1)).argmax()] ** -2
                derivatives[row, 0, :, port] = (ohms[0] - ohms[1]) / (2 * step)
                beta = ports[port].gamma(k).imag
                derivatives[row, 1, :, port] = 2 * beta * gammas[row, :, port, port].imag / k**2
        return derivatives

    def _currents(self, k: np.ndarray) -> list[np.ndarray]:
        """For each change, [ahead or behind, k, conductor]."""
        sides = (
            [p.terminal.signal_currents(k) for p in change[3:] if p.terminal] for change in self._changes
        )
        return self._split.turned(k, list(map(np.array, sides)))

    def _terms(self, k: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """For each change, γ, the port's `scale` and r, each [ahead or behind, k]."""
        if k.tobytes() not in self._known:
            clock = self._system.clock
            self._known[k.tobytes()] = [
                tuple(
                    np.array([[p.gamma(k), p.scale(k), p.load(k, clock)] for p in change[3:]]).swapaxes(0, 1)
                )
                for change in self._changes
            ]
        return self._known[k.tobytes()]

    def _changes_by(self, row: int, name: str) -> list[PortChange]:
        """The ports that one parameter changes."""
        system, changes_guides = self._system, name in self._system.port_changers
        # A port without a guide lies among the shapes, where any parameter may move it.
        if not (changes_guides or any(port.terminal is None for port in system.port_sources)):
            return []
        step, assemblies = system.moved(name, MOVE)
        kept = None if changes_guides else system.port_sources
        ahead, behind = (
            system.setup.port_sources(system.scope, assembly, system.clock, kept, system.port_sources)
            for assembly in assemblies
        )
        changes = []
        for port, (first, second) in enumerate(zip(ahead, behind, strict=True)):
            if first.terminal and not np.array_equal(first.voltage.nodes, second.voltage.nodes):
                raise CaseError(
                    f"parameters.{name}: it moves a wall of ports[{port + 1}] that lies exactly on a grid "
                    "plane; use the automatic grid, or a slightly different step"
                )
            if first.differs_from(second):
                changes.append(PortChange(row, port, step, first, second))
        return changes
