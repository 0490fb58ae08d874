"""Lumped ports and loads (lumped elements), spread over the grid edges of their gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.mesh import Mesh
from emadj.grid.subcell.thin_wire import node_of
from emadj.model.lumped import LumpedPort

_INSET = 0.9  # cells at each side of a range that carry no current: a strip's rim is not whole metal
_HANDOVER = 0.1  # cells


class LumpedEdges(NamedTuple):
    """Columns of edges in series. The part's voltage is the mean of the columns'."""

    part: ThinPart
    nodes: np.ndarray  # of edges along the part's axis
    weights: np.ndarray  # the share of the current that each edge carries
    shares: np.ndarray  # and of the voltage

    @property
    def is_port(self) -> bool:
        """Whether it is a port, and not a load."""
        return isinstance(self.part.source, LumpedPort)

    def entries(self, mesh: Mesh) -> np.ndarray:
        """Its edges as flat indices into [Ex, Ey, Ez, Hx, Hy, Hz][i, j, k]."""
        return np.ravel_multi_index((self.part.axis, *self.nodes.T), (6, *mesh.shape))

    def port_conductivity(self, mesh: Mesh) -> np.ndarray:
        """What a port's resistor adds to each edge."""
        return self.admittance_factors(mesh) / self.part.values.value[0, 0]

    def admittance_factors(self, mesh: Mesh) -> np.ndarray:
        """Times the part's admittance, the conductivity that each edge gains on the fixed `mesh`."""
        axis, (a, b) = self.part.axis, across(self.part.axis)
        area = mesh.dual(a)[self.nodes[:, a]] * mesh.dual(b)[self.nodes[:, b]]
        return self.weights / self.shares * mesh.primal(axis)[self.nodes[:, axis]] / area


def footprint(part: ThinPart, scene: Scene, mesh: Mesh) -> LumpedEdges:
    """`mesh` has lines through the part's ends."""
    axis, (a, b) = part.axis, across(part.axis)
    first, last = (node_of(mesh, part.end(side))[axis] for side in range(2))
    if part.is_single(axis):  # one edge to each side on which the wire goes on
        wires = [other for other in scene.thin_parts.parts if other.is_wire and other.axis == axis]
        near = scene.thin_parts.near
        probes = (part.end(0) + step * 1e3 * near * np.eye(3)[axis] for step in (-1, 1))
        below, above = (any(wire.holds(point, near) for wire in wires) for point in probes)
        first, last = first - below, last + above
    weights = [np.zeros(count) for count in mesh.shape]
    weights[axis][first:last] = 1
    weights[a], weights[b] = (_columns(part, scene, mesh, n) for n in (a, b))
    nodes = np.stack(np.meshgrid(*map(np.flatnonzero, weights), indexing="ij"), axis=-1).reshape(-1, 3)
    lengths = mesh.primal(axis)
    shares = lengths[nodes[:, axis]] / lengths[first:last].sum()
    return LumpedEdges(part, nodes, weights[a][nodes[:, a]] * weights[b][nodes[:, b]], shares)


def _columns(part: ThinPart, scene: Scene, mesh: Mesh, axis: int) -> np.ndarray:
    """The share of the current at each node along an axis across the part."""
    line, limits = mesh.lines[axis], part.limits.value[axis]
    if part.is_single(axis):
        return 1.0 * (np.arange(len(line)) == node_of(mesh, part.end(0))[axis])
    at_mirror = (abs(limits - scene.domain.value[axis]) <= scene.thin_parts.near) & (
        np.array(scene.walls[axis]) == "pmc"
    )
    ends = mesh.index(axis, limits)
    inset = np.clip((ends[1] - ends[0] - 1) / 2, None, _INSET)
    inner = ends + [inset, -inset] * ~at_mirror
    borders = np.concatenate([line[:1], (line[1:] + line[:-1]) / 2, line[-1:]])

    def overlaps(cells: np.ndarray) -> np.ndarray:
        return np.diff(np.clip(borders, *np.interp(np.sort(cells), np.arange(len(line)), line)))

    overlap = overlaps(inner)
    # The current of each margin flows just within it, or the part would have the inductance of a narrower
    # one.
    for end, start, inwards in zip(ends, inner, (1, -1), strict=True):
        if inset > 0:
            handed = overlaps(np.array([start, start + inwards * _HANDOVER]))
            overlap += handed / handed.sum() * overlaps(np.array([end, start])).sum()
    overlap[overlap < 1e-10 * overlap.max()] = 0
    return overlap / overlap.sum()
