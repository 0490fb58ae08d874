"""Thin wires, lumped ports and port shields, as changes to the coefficients of a mesh."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emadj.geometry.bodies import across
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene, Shield
from emadj.grid.subcell.lumped import LumpedEdges, footprint
from emadj.grid.subcell.thin_wire import wire_factors


class ThinPartModels:
    """`actual` is the fixed `mesh` with its lines moved onto the thin parts."""

    def __init__(self, scene: GridScene, mesh: Mesh, actual: Mesh) -> None:
        self._scene, self._mesh = scene, mesh
        self.footprints = [
            footprint(part, scene, actual) for part in scene.thin_parts.parts if not part.is_wire
        ]
        factors = wire_factors(scene, actual)
        for own in self.footprints:
            _open_gap(own, factors)
        self._entries = np.array(list(factors), int).reshape(-1, 4)
        self._factors = np.array(list(factors.values()))

    def apply(self, window: Sequence[range], elastance: np.ndarray, permeability: np.ndarray) -> None:
        """Change the coefficients of a window. No oscillation becomes faster."""
        components, nodes = self._entries[:, 0], self._entries[:, 1:]
        inside, places = within(window, nodes)
        for target, own in (
            (elastance, inside & (components < 3)),
            (permeability, inside & (components >= 3)),
        ):
            target[components[own] % 3, *places[own].T] *= self._factors[own]
        for port in self.footprints:
            if port.is_port:
                inside, places = within(window, port.nodes)
                at = (port.part.axis, *places[inside].T)
                sigma = port.port_conductivity(self._mesh)[inside]
                elastance[at] /= 1 - 1j * sigma / self._scene.centre_k * elastance[at]
        for shield in self._scene.thin_parts.shields:
            self._add_shield(shield, window, elastance)

    def _add_shield(self, shield: Shield, window: Sequence[range], elastance: np.ndarray) -> None:
        places = [np.rint(self._mesh.index(n, np.clip(shield.bounds[n], -1e300, 1e300))) for n in range(3)]
        nodes = np.meshgrid(*window, indexing="ij", sparse=True)
        for normal in across(shield.axis):
            for wall in places[normal][np.isfinite(shield.bounds[normal])]:
                for along in across(normal):
                    on = nodes[normal] == wall
                    for n in across(normal):
                        on = on & (nodes[n] >= places[n][0]) & (nodes[n] + (n == along) <= places[n][1])
                    elastance[along][on] = 0


def within(window: Sequence[range], nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the nodes lie in a window, and their places in it."""
    places = nodes - [own.start for own in window]
    return ((places >= 0) & (places < [len(own) for own in window])).all(axis=1), places


def _open_gap(own: LumpedEdges, factors: dict[tuple[int, ...], float]) -> None:
    """A lumped part cuts the wire that it lies in."""
    axis = own.part.axis
    for node in own.nodes.tolist():
        if factors.get((axis, *node)) == 0:
            circling = [factors.get((6 - axis - n, *node), 1.0) for n in across(axis)]
            factors[axis, *node] = min(1.0, *circling)
