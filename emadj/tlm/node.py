"""The TLM nodes: link lines that meet at the centre of a cell, and stubs that hold its material.

One formula serves all three. Links of one polarisation meet in a shunt junction, whose voltage V is that
component of E, and links around one axis form a series loop, whose current I is that component of H.
A link with the impedance Z then reflects V ∓ Z·I − (the voltage incident from the opposite side).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

# The condensed node also carries waves whose sign alternates from cell to cell, and these see only the
# links. With this share of vacuum in the links and the rest in stubs, their cutoffs are 32 times the real
# ones, so that they neither resonate nor carry power off. The error at metal edges also falls with the share,
# until near this one it is a tenth of the plain node's; rounding errors rise as its inverse.
CONDENSED_SHARE = 1 / 32


class Cells(NamedTuple):
    """Arrays with a row for each distinct cell."""

    sizes: np.ndarray  # [cell, axis]
    epsilon: np.ndarray  # complex
    mu: np.ndarray
    stretch: np.ndarray  # [cell, axis]; not 1 in an absorber


class Junctions(NamedTuple):
    """What the distinct cells do at one frequency, in terms of the total voltages on their faces."""

    admittance: np.ndarray  # [cell, link, link]: the currents that flow in
    fields: np.ndarray  # [cell, Ex to Hz, link]: the field at the centre
    volumes: np.ndarray  # [cell, Ex to Hz]; complex in an absorber


@dataclass(frozen=True)
class Node:
    """Link 2n comes from the low side and link 2n + 1 from the high side of `pairs[n]`."""

    name: str
    pairs: tuple[tuple[int, int], ...]  # the axis along which a line runs, and its polarisation
    capacitance: float  # of a pair of links, as a share of the empty cell's
    inductance: float

    @cached_property
    def direction(self) -> np.ndarray:
        return np.repeat([direction for direction, _ in self.pairs], 2)

    @cached_property
    def polarisation(self) -> np.ndarray:
        return np.repeat([polarisation for _, polarisation in self.pairs], 2)

    @cached_property
    def loop(self) -> np.ndarray:
        """The component of H that each link carries."""
        return 3 - self.direction - self.polarisation

    @cached_property
    def opposite(self) -> np.ndarray:
        return np.arange(2 * len(self.pairs)) ^ 1

    @cached_property
    def _sense(self) -> np.ndarray:
        """+1 where a positive H means a current into the node."""
        is_right_handed = (self.loop - self.polarisation) % 3 == 1
        return np.where(is_right_handed, 1, -1) * np.tile([1, -1], len(self.pairs))

    def link_admittances(self, sizes: np.ndarray) -> np.ndarray:
        return np.sqrt(self.capacitance / self.inductance) * sizes[:, self.loop] / sizes[:, self.polarisation]

    def delays(self, sizes: np.ndarray, k: float) -> np.ndarray:
        """The factor on a wave between a face and the centre."""
        return np.exp(-0.5j * k * np.sqrt(self.capacitance * self.inductance) * sizes[:, self.direction])

    def totals(self, cells: Cells, k: float) -> np.ndarray:
        """[cell, three V and three I, link]: the junctions' response to each incident voltage."""
        links = self.link_admittances(cells.sizes)[:, None, :]
        shapes = (cells.sizes.prod(axis=1, keepdims=True) / cells.sizes**2)[:, :, None]
        in_shunt, in_loop = (np.arange(3)[:, None] == own for own in (self.polarisation, self.loop))
        spare_epsilon = cells.epsilon[:, None, None] - self.capacitance * in_shunt.sum(1, keepdims=True) / 2
        spare_mu = cells.mu[:, None, None] - self.inductance * in_loop.sum(1, keepdims=True) / 2
        admittance = (in_shunt * links).sum(2, keepdims=True) + 1j * k * spare_epsilon * shapes
        impedance = (in_loop / links).sum(2, keepdims=True) + 1j * k * spare_mu * shapes
        return np.concatenate(
            [2 * in_shunt * links / admittance, 2 * in_loop * self._sense / impedance], axis=1
        )

    def scattering(self, cells: Cells, k: float) -> np.ndarray:
        """[cell, reflected, incident], for the voltages at the centre."""
        return self._scattering(self.totals(cells, k), self.link_admittances(cells.sizes))

    def _scattering(self, totals: np.ndarray, links: np.ndarray) -> np.ndarray:
        drops = (self._sense / links)[:, :, None] * totals[:, 3 + self.loop]
        return totals[:, self.polarisation] - drops - np.eye(len(self.opposite))[self.opposite]

    def junctions(self, cells: Cells, k: float) -> Junctions:
        """With R the scattering seen from the faces, a face's voltage is (1 + R) a and its current Y (1 − R) a."""
        totals, links = self.totals(cells, k), self.link_admittances(cells.sizes)
        delays, unit = self.delays(cells.sizes, k), np.eye(len(self.opposite))
        incident = np.linalg.inv(
            unit + delays[:, :, None] * self._scattering(totals, links) * delays[:, None, :]
        )
        admittance = links[:, :, None] * (2 * incident - unit)
        fields = totals * delays[:, None, :] @ incident / np.tile(cells.sizes, 2)[:, :, None]
        # Scaling each junction as a stretched cell would leaves every mode's impedance exactly as it was.
        shunts = cells.stretch.prod(axis=1, keepdims=True) / cells.stretch**2
        even, odd = shunts[:, self.polarisation, None] / 2, 0.5 / shunts[:, self.loop, None]
        admittance = (even + odd) * admittance + (even - odd) * admittance[:, self.opposite]
        return Junctions(
            admittance, fields, cells.sizes.prod(axis=1)[:, None] * np.hstack([shunts, 1 / shunts])
        )


def choose_node(invariant: Sequence[int], walls: Sequence[Sequence[str]]) -> Node:
    if not invariant:
        pairs = tuple((along, across) for along in range(3) for across in range(3) if along != across)
        return Node("symmetrical condensed", pairs, CONDENSED_SHARE / 2, CONDENSED_SHARE / 2)
    axis = invariant[0]
    a, b = (n for n in range(3) if n != axis)
    if walls[axis][0] == "pec":
        return Node("shunt", ((a, axis), (b, axis)), 0.5, 1.0)
    return Node("series", ((a, b), (b, a)), 1.0, 0.5)
