"""The thin-wire model: wires and probes as weights on the edges and faces around lines of the mesh.

The wire's edges are metal. The weights, from `wire_radius`, give it the capacitance and the inductance of
its true radius.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from emadj.errors import OffGridError
from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.mesh import Mesh
from emadj.grid.subcell import wire_radius
from emadj.grid.subcell.contacts import is_tip

Entry = tuple[int, ...]  # a component from 0 to 5, and its node
_ON_NODE = 1e-9  # cells


def wire_factors(scene: Scene, mesh: Mesh) -> dict[Entry, float]:
    """On the elastance of edges and the permeability of faces. `mesh` has lines through the wires."""
    wiring = _ThinWires(scene, mesh)
    for part in scene.thin_parts.parts:
        if part.radius:
            wiring.add(part)
    return wiring.factors()


def node_of(mesh: Mesh, point: np.ndarray) -> np.ndarray:
    return np.array([abs(line - place).argmin() for line, place in zip(mesh.lines, point, strict=True)])


class _ThinWires:
    def __init__(self, scene: Scene, mesh: Mesh) -> None:
        self._scene, self._mesh = scene, mesh
        self._radial: dict[Entry, list[tuple[float, float]]] = defaultdict(list)  # (cover, weight)
        self._axial: dict[Entry, float] = {}  # the wires' own edges, with their factors
        self._lines: list[tuple[ThinPart, np.ndarray, int, int]] = []

    def add(self, part: ThinPart) -> None:
        assert part.radius
        mesh, axis, plane, radius = self._mesh, part.axis, across(part.axis), part.radius.value.item()
        node = node_of(mesh, part.end(0))
        widths = [float(mesh.size_at(n, part.end(0)[n])) for n in plane]
        weights = wire_radius.radial_weights(np.array(widths[0]), np.array(widths[1]), radius)
        if weights.max() > wire_radius.MOST_WEIGHT:
            remedy = "make it a cylinder" if part.is_wire else f"give it a radius of {min(widths) / 2.5:.2g}"
            raise OffGridError(
                f"{part.label}: a radius of {radius:.3g} {self._scene.unit} is too thick for a thin wire in "
                f"cells {min(widths):.3g} wide; {remedy}, or use a step of at least {2.5 * radius:.3g}"
            )
        (first, low_share, low_factor), (last, high_share, high_factor) = (
            self._end(part, side, widths) for side in range(2)
        )
        if last <= first:
            raise OffGridError(f"{part.label}: it is too short for its cells; use a smaller step")
        self._require_apart(part, node, first, last)
        covers = {first - 1: low_share, **dict.fromkeys(range(first, last + 1), 1.0), last + 1: high_share}
        factors = {first - 1: low_factor, **dict.fromkeys(range(first, last), 0.0), last: high_factor}
        for node[axis], cover in covers.items():
            for n, weight in zip(plane, weights, strict=True):
                for back in (0, -1) if cover else ():
                    self._radial[_entry(n, node, n, back)].append((cover, weight))
        for node[axis], factor in factors.items():
            key = _entry(axis, node)
            self._axial[key] = min(self._axial.get(key, 1.0), factor if part.is_wire else 1.0)

    def factors(self) -> dict[Entry, float]:
        """No face is weighted above any of its edges, so no oscillation becomes faster."""
        edges = {
            key: 1 + sum(cover * (weight - 1) for cover, weight in own) / max(sum(c for c, _ in own), 1)
            for key, own in self._radial.items()
        }
        faces: dict[Entry, float] = {}
        for axis, *node in self._axial:
            for n in across(axis):
                for back in (0, -1):
                    spoke = _entry(n, node, n, back)
                    ends = (edges.get(key, 1.0) for key in (spoke, _entry(n, spoke[1:], axis, 1)))
                    faces[6 - axis - n, *spoke[1:]] = min(ends)
        for (component, *node), weight in faces.items():
            if weight > 1:
                a, b = across(component - 3)
                for key in (_entry(n, node, other, step) for n, other in ((a, b), (b, a)) for step in (0, 1)):
                    edges[key] = max(edges.get(key, 1.0), weight)
        for (axis, *node), weight in edges.items():
            if weight < 1 and self._axial.get((axis, *node)) != 0:
                for key in (_entry(6 - axis - n, node, n, back) for n in across(axis) for back in (0, -1)):
                    faces[key] = min(faces.get(key, 1.0), weight)
        found = {key: 1 / weight for key, weight in {**edges, **faces}.items()}
        for key, factor in self._axial.items():
            found[key] = found.get(key, 1.0) * factor
        return found

    def _end(self, part: ThinPart, side: int, widths: list[float]) -> tuple[int, float, float]:
        """Its last node, how far it enters the next edge, and the factor on that edge."""
        assert part.radius
        scene, mesh, axis, outwards = self._scene, self._mesh, part.axis, 2 * side - 1
        place, radius = part.end(side)[axis], part.radius.value.item()
        if not is_tip(scene, part, side):
            if part.is_wire and outwards * (place - scene.domain.value[axis, side]) >= -scene.thin_parts.near:
                place = mesh.lines[axis][-side]
            return outwards * math.ceil(outwards * mesh.index(axis, place) - _ON_NODE), 0.0, 1.0
        sizes = (widths[0], widths[1], float(mesh.size_at(axis, place)))
        reach = outwards * float(mesh.index(axis, place - outwards * wire_radius.overhang(sizes, radius)))
        share = reach - math.floor(reach)
        return outwards * math.floor(reach), share, wire_radius.tip_factor(sizes, radius, share)

    def _require_apart(self, part: ThinPart, node: np.ndarray, first: int, last: int) -> None:
        for other, place, low, high in self._lines:
            apart = abs(np.delete(node - place, part.axis)).max()
            if other.axis == part.axis and apart == 1 and max(first, low) < min(last, high):
                raise OffGridError(
                    f"{part.label} and {other.label} run side by side only one cell apart; use a smaller "
                    "step, or make them cylinders"
                )
        self._lines.append((part, node.copy(), first, last))


def _entry(component: int, node: np.ndarray | Entry | list[int], axis: int = 0, step: int = 0) -> Entry:
    return component, *(int(index) + step * (n == axis) for n, index in enumerate(node))
