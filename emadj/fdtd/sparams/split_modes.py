"""Modes of one speed that a small change of a parameter splits.

Such modes, as of coupled striplines, are any basis of their space, and a change that splits them picks
another. A central difference then needs the changed modes turned back onto the ports' own, by the rotation
nearest to their overlaps eᵀh. What is one number for each mode, such as δγ, becomes a matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.ports.port import FdtdPort
from emadj.fdtd.setup import DiscreteSystem

_SAME_MODE = 0.01  # a move of 1e-4 cells changes a mode's overlap with itself by far less


class PortChange(NamedTuple):
    """A port a small `step` ahead and behind in the parameter of one `row`."""

    row: int
    port: int
    step: float
    ahead: FdtdPort
    behind: FdtdPort


class SplitModes:
    """`groups` holds, for each parameter and guide whose modes it splits, the numbers of those changes."""

    def __init__(self, system: DiscreteSystem, names: Sequence[str], changes: Sequence[PortChange]) -> None:
        self._system, self._names, self._changes = system, names, changes
        self.groups = [group for group in self._by_guide() if self._is_split(group)]
        self._known: dict[bytes, list[np.ndarray]] = {}

    def turned(self, k: np.ndarray, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each change, values [ahead or behind, k, any] that are linear in its mode, turned back."""
        turned = list(values)
        for group, turn in zip(self.groups, self._turns(k), strict=True):
            mixed = np.stack([values[number] for number in group], axis=-1) @ turn
            for column, number in enumerate(group):
                turned[number] = mixed[..., column]
        return turned

    def derivatives(self, k: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
        """[parameter, k, port, port], from the value [ahead or behind, k] of each change's mode."""
        count = len(self._system.port_sources)
        derivatives = np.zeros((len(self._names), len(k), count, count), complex)
        for (row, port, step, _, _), own in zip(self._changes, values, strict=True):
            derivatives[row, :, port, port] = (own[0] - own[1]) / (2 * step)
        for group, turn in zip(self.groups, self._turns(k), strict=True):
            (row, _, step, _, _), ports = self._changes[group[0]], [self._changes[n].port for n in group]
            own = turn.mT @ (np.stack([values[n] for n in group], axis=-1)[..., None] * turn)
            derivatives[row][(..., *np.ix_(ports, ports))] = (own[0] - own[1]) / (2 * step)
        return derivatives

    def _by_guide(self) -> list[list[int]]:
        """The changes of wave ports by their numbers, together where parameter and guide are the same."""
        groups: dict[tuple[int, int], list[int]] = {}
        terminals = self._system.terminals()
        for number, change in enumerate(self._changes):
            if own := change.ahead.terminal:
                first = next(other.number for other in terminals if other.shares_guide(own))
                groups.setdefault((change.row, first), []).append(number)
        return list(groups.values())

    def _overlaps(self, group: Sequence[int], k: np.ndarray) -> np.ndarray:
        """[ahead or behind, k, changed mode, own mode]: eᵀh, which is 1 or 0 between a guide's modes."""
        changes = [self._changes[number] for number in group]
        own = [self._system.port_sources[change.port] for change in changes]
        sides = [change.ahead for change in changes], [change.behind for change in changes]
        return np.array([[_overlap(side, own, wavenumber) for wavenumber in k] for side in sides])

    def _is_split(self, group: Sequence[int]) -> bool:
        """Whether the changed modes of a guide are other combinations of its modes than the ports are."""
        overlaps, unit = self._overlaps(group, self._system.setup.k[-1:]), np.eye(len(group))
        if abs(overlaps.mT @ overlaps - unit).max() > _SAME_MODE:
            row, port = self._changes[group[0]][:2]
            raise CaseError(
                f"parameters.{self._names[row]}: it mixes the mode of ports[{port + 1}] with one of the same "
                "speed that has no port; give that face a port for each mode, or move it to [define]"
            )
        return bool(abs(overlaps - unit).max() > _SAME_MODE)

    def _turns(self, k: np.ndarray) -> list[np.ndarray]:
        """For each split guide, the rotation nearest to its `_overlaps`, by one step of Newton and Schulz."""
        if k.tobytes() not in self._known:
            overlaps = [self._overlaps(group, k) for group in self.groups]
            self._known[k.tobytes()] = [1.5 * m - 0.5 * m @ m.mT @ m for m in overlaps]
        return self._known[k.tobytes()]


def _overlap(changed: Sequence[FdtdPort], own: Sequence[FdtdPort], k: float) -> np.ndarray:
    """[changed, own]: eᵀh of the modes of wave ports."""
    first, second = ([port.terminal.branch for port in ports if port.terminal] for ports in (changed, own))
    voltages = [mode.voltage(k) / (mode.voltage(k) @ mode.current(k)) for mode in first]
    return np.array(voltages) @ np.array([mode.current(k) for mode in second]).T
