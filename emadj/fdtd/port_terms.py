"""What the ports add to dS: a reference plane that moves, and a cross-section that changes.

Let g be a port's weights, scaled so that gᵀe is the sum of its two waves, and r the admittance that its
absorber shows to the mode, relative to a match. The reaction already covers the guide and the absorber.
With U = 1 + S and Q[m, j] = δgₘᵀeⱼ, there remains
dS = Q + Qᵀ − ½ Σₘ [(1 − rₘ)(Qₘᵢ Uₘⱼ + Uₘᵢ Qₘⱼ) − δrₘ Uₘᵢ Uₘⱼ], and the change of γ along the lead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.launch import Gauge, Launcher
from emadj.fdtd.setup import Stage
from emadj.grid.dispersion import propagation
from emadj.grid.jacobian import natural_step
from emadj.grid.medium import Medium

_MOVE = 1e-4  # in cells; modes are found to about 1e-12


class _Change(NamedTuple):
    row: int
    step: float
    ahead: Sequence[Launcher]
    behind: Sequence[Launcher]


class PortTerms:
    def __init__(self, stage: Stage, names: Sequence[str]) -> None:
        self._stage, self._names = stage, names
        self._changes = [
            self._change(row, name) for row, name in enumerate(names) if name in stage.port_changers
        ]

    def gauges(self) -> list[Gauge]:
        """What must be measured beside the ports' own gauges."""
        return [port.voltage for change in self._changes for port in (*change.ahead, *change.behind)]

    def derivatives(self, k: np.ndarray, s: np.ndarray, measured: Sequence[np.ndarray]) -> np.ndarray:
        """[parameter, k, out, in] at the outer planes, from the `gauges` [k, port driven] of ideal runs."""
        ports, count = self._stage.launchers, len(self._stage.launchers)
        leads = [port.terminal.lead(self._stage.medium.scene) for port in ports]
        lengthening = np.array([[slopes.get(name, 0.0) for _, slopes in leads] for name in self._names])
        rates = _gammas(ports, k) * lengthening.reshape(-1, 1, count)
        ds = np.zeros((len(self._names), *s.shape), complex)
        for number, (row, step, ahead, behind) in enumerate(self._changes):
            rates[row] += (
                (_gammas(ahead, k) - _gammas(behind, k)) / (2 * step) * [length for length, _ in leads]
            )
            voltages = np.stack(measured[2 * count * number : 2 * count * (number + 1)], axis=1)
            sums = (
                voltages * np.sqrt([port.terminal.admittance(k) for port in (*ahead, *behind)]).T[:, :, None]
            )
            q, u = (sums[:, :count] - sums[:, count:]) / (2 * step), s + np.eye(count)
            above, below = (np.column_stack([self._load(port, k) for port in own]) for own in (ahead, behind))
            mismatch, drift = 1 - (above + below) / 2, (above - below) / (2 * step)
            half = q - 0.5 * np.einsum("fm,fmi,fmj->fij", mismatch, q, u)
            ds[row] = half + half.transpose(0, 2, 1) + 0.5 * np.einsum("fm,fmi,fmj->fij", drift, u, u)
        return ds - (rates[..., :, None] + rates[..., None, :]) * s

    def _change(self, row: int, name: str) -> _Change:
        stage = self._stage
        scene, mesh = stage.medium.scene, stage.medium.mesh
        step = _MOVE * natural_step(scene, mesh, name)
        ahead, behind = (
            stage.setup.launchers(stage.scope, Medium(scene.moved(name, change), mesh), stage.clock)
            for change in (step, -step)
        )
        for number, (first, second) in enumerate(zip(ahead, behind, strict=True), 1):
            if not np.array_equal(first.voltage.nodes, second.voltage.nodes):
                raise CaseError(
                    f"parameters.{name}: it moves a wall of ports[{number}] that lies exactly on a grid "
                    "plane; use the automatic grid, or a slightly different step"
                )
        return _Change(row, step, ahead, behind)

    def _load(self, launcher: Launcher, k: np.ndarray) -> np.ndarray:
        """r: for one mode the absorber is a ladder of γ times its complex lengths, ending in a short."""
        terminal, clock, lattice = launcher.terminal, self._stage.clock, self._stage.setup.lattice
        axis, side = lattice.axes[terminal.port.axis], terminal.port.side
        plane = 2 * (axis.offset + side * (lattice.mesh.shape[terminal.port.axis] - 1))  # in half cells
        halves = np.arange(2 * axis.count - 1, plane - 1, -1) if side else np.arange(1, plane + 1)
        at = halves % 2, halves // 2
        lengths = axis.lengths[at][:, None] * axis.stretch(at[0], at[1], clock.omega(k) * clock.dt, clock.dt)
        lengths[-1] /= 2  # the other half of the outer plane belongs to the mesh
        gamma = propagation(terminal.branch.gamma_squared(k))
        load = gamma * lengths[0]
        for length in lengths[1:]:
            load = gamma * length + 1 / load
        return load / terminal.admittance(k)


def _gammas(ports: Sequence[Launcher], k: np.ndarray) -> np.ndarray:
    return np.column_stack([port.terminal.gamma(k) for port in ports])
