"""The surface impedance of metal with loss (the skin effect), as an added μ on the faces at its surface.

H enters the metal to a complex depth, so those faces gain area times depth. This is Wheeler's rule of
incremental inductance. The area of a surface is shared between the cell that it cuts and the next one, so
that the loss is continuous as it moves.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from emadj.geometry.bodies import METAL, VACUUM, across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.coefficients.assembly import Assembly, Window
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.scene import GridScene
from emadj.grid.subcell.sheet_loss import SheetLoss
from emadj.grid.subcell.sheets import Sheet
from emadj.grid.subcell.thin_parts import within
from emadj.grid.subcell.thin_wire import node_of
from emadj.materials.conductors import WALLS, Metals
from emadj.support.arrays import ratio

_ROUNDING = 1e-12  # of a cell's free fraction
_EDGE_CROWDING = 2.85  # at a right-angled edge, over that of a bend; both grow as a power of the cell
_LEAST_CROWDING = 0.3
_FAINT = 1e-3


class SurfaceImpedance:
    """The scene taken apart into its metals."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, scene = assembly, assembly.scene
        flat = {body.label for body in scene.shapes if body.flat is not None}
        labels = [body.label for body in scene.shapes if body.material == METAL]
        if any("pec" in pair for pair in scene.walls) or sum("port" in pair for pair in scene.walls) > 1:
            labels.append(WALLS)
        groups: dict[object, list[str]] = {}
        for label in labels:
            own = scene.metals.conductors.get(label)
            groups.setdefault(own and (own.material, own.thickness * (label in flat)), []).append(label)
        self._parts = [
            (scene.metals.conductors.get(own[0]), _only(scene, own) if len(groups) > 1 else scene)
            for own in groups.values()
        ]
        self._sheets = [
            (conductor, SheetLoss(sheet))
            for conductor, part in self._parts
            if conductor
            for sheet in _sheets_of(part, assembly)
        ]

    def weights(self, window: Window, permeability: np.ndarray) -> np.ndarray:
        """What multiplies 1/√(jk) in the μ of each face. `permeability` is that of the metal in vacuum."""
        assembly = self._assembly
        cells = [
            range(max(own.start - 3, 0), min(own.stop + 2, len(line) - 1))
            for own, line in zip(window, assembly.actual.lines, strict=True)
        ]
        sizes = [
            np.diff(line)[c.start : c.stop] for line, c in zip(assembly.actual.lines, cells, strict=True)
        ]
        depths = self._solid_depths(cells)
        for conductor, foil in self._sheets:
            foil.add_sides(depths, cells, conductor.depth)
        shares = np.array([_on_faces(depths[n], n, sizes[n], cells, window) for n in range(3)])
        for conductor, foil in self._sheets:
            foil.add_rims(shares, window, conductor)
        for via in assembly.via_models.models:
            if own := assembly.scene.metals.conductors.get(via.body.label):
                via.add_skin(shares, window, own.depth)
        weights = shares * permeability
        for part in assembly.scene.thin_parts.parts:
            if part.is_wire and (own := assembly.scene.metals.conductors.get(part.label)):
                _add_wire(weights, window, part, own.depth, assembly)
        return weights * (permeability != 0)

    def _solid_depths(self, cells: Sequence[range]) -> np.ndarray:
        """[component of H, cell]: area times depth, over the free volume."""
        assembly = self._assembly
        if not any(conductor for conductor, _ in self._parts):
            return np.zeros((3, *map(len, cells)))
        whole = _areas(assembly.scene, assembly, cells)
        if len(self._parts) == 1:
            return whole * self._parts[0][0].depth  # type: ignore[union-attr]
        depths = [own.depth if own else 0.0 for own, _ in self._parts]
        areas = np.array([_areas(part, assembly, cells) for _, part in self._parts])
        return whole * ratio(np.tensordot(depths, areas, 1), areas.sum(axis=0))


def perfect_metal(assembly: Assembly) -> Assembly:
    scene = assembly.scene
    return assembly.perturbed(dataclasses.replace(scene, metals=Metals(films=scene.metals.films)))


def _only(scene: GridScene, labels: Sequence[str]) -> GridScene:
    """With vacuum in place of all other metal."""
    shapes = [b if b.label in labels else dataclasses.replace(b, material=VACUUM) for b in scene.shapes]
    others = {} if WALLS in labels else {"pec": "pmc", "port": "open"}
    walls = tuple(tuple(others.get(wall, wall) for wall in pair) for pair in scene.walls)
    return dataclasses.replace(scene, shapes=tuple(shapes), walls=walls)


def _sheets_of(scene: GridScene, assembly: Assembly) -> Iterator[Sheet]:
    """The planes that hold sheets of this scene's metal. A mere sheet on a wall leaves the wall's loss."""
    wholes = zip(sheet_planes(assembly.scene), assembly.sheets, strict=True)
    for (axis, position, _), whole in wholes:
        own, every = (
            [
                b
                for b in bodies
                if b.flat == axis
                and b.material == METAL
                and abs(b.limits.value[axis, 0] - position) <= 2 * scene.tolerance
            ]
            for bodies in (scene.shapes, assembly.scene.shapes)
        )
        if own and (not whole.is_on_wall or any(body.depths.value.any() for body in own)):
            yield whole if len(own) == len(every) else Sheet(scene, assembly.actual, axis, position)


def _areas(scene: Scene, assembly: Assembly, cells: Sequence[range]) -> np.ndarray:
    """[component of H, cell]: the area of solid metal that it runs along, over the cell's free volume."""
    lines = [line[own.start : own.stop + 1] for line, own in zip(assembly.actual.lines, cells, strict=True)]
    cut_cells = CutCells(scene, lines)
    starts, blocks = [own[:-1] for own in cut_cells.starts(lines)], 1 - cut_cells.metal()
    shares = [np.diff(cuts) for cuts in cut_cells.cuts]
    volumes = np.einsum("i,j,k->ijk", *shares)

    def by_cell(values: np.ndarray) -> np.ndarray:
        for axis in range(3):
            values = np.add.reduceat(values, starts[axis], axis)
        return values

    free = by_cell(blocks * volumes) / by_cell(volumes)
    seen, flat, slanted = np.zeros((3, 3, *free.shape))
    for axis in range(3):
        last = len(assembly.actual.lines[axis]) - 1
        at_ends = cells[axis].start == 0, cells[axis].stop == last
        closed = [wall == "pec" and is_end for wall, is_end in zip(scene.walls[axis], at_ends, strict=True)]
        seen[axis] = _drops(free, axis, closed) / _along(axis, np.diff(lines[axis]))
        is_cut = scipy.ndimage.maximum_filter1d(cut_cells.material < 0, 3, axis)
        steps = _drops(blocks, axis, closed) * volumes / _along(axis, shares[axis])
        flat[axis], slanted[axis] = by_cell(steps * ~is_cut), by_cell(steps * is_cut)
    if not (flat.any() or slanted.any()):
        return seen
    # Seen along three axes, a slanted surface counts three times, each by a part of its normal.
    flat, slanted = (_smoothed(own) for own in (flat, slanted))
    is_slanted = ratio(slanted, flat + slanted)
    level = seen * (1 - is_slanted)
    oblique = seen * is_slanted * ratio(slanted, np.linalg.norm(slanted, axis=0))
    is_curved = ratio(slanted.sum(axis=0), (flat + slanted).sum(axis=0))
    bends = _bends(free, [np.diff(line) for line in lines])
    crowding = 1 + bends * (1 + (_EDGE_CROWDING - 1) * (1 - is_curved) * (bends > 0))
    return ratio((level + oblique).sum(axis=0) - level, free) * np.maximum(crowding, _LEAST_CROWDING)


def _bends(free: np.ndarray, sizes: Sequence[np.ndarray]) -> np.ndarray:
    """[component of H, cell]: by how much H² at a surface exceeds that half a cell out, where it is known.

    H has no curl there, so it falls outwards at the rate of the surface's curvature along H.
    """
    padded = np.pad(_smoothed(free[None])[0], 1, "edge")
    spacings = [np.convolve(np.pad(own, 1, "edge"), [0.5, 0.5], "valid") for own in sizes]
    derivatives = np.array([_across_corners(padded, n) / _along(n, spacings[n]) for n in range(3)])
    least = _FAINT / sum(_along(n, spacings[n]) for n in range(3))
    normals = derivatives / np.sqrt((derivatives**2).sum(axis=0) + least**2)
    turns = np.array([_across_corners(normals[n], n) / _along(n, sizes[n]) for n in range(3)])
    squares = np.array([_across_corners(normals[n] ** 2, None) for n in range(3)])
    cell = np.sqrt(sum(squares[n] * _along(n, sizes[n]) ** 2 for n in range(3)))
    return cell * turns / np.maximum(1 - squares, _FAINT)


def _across_corners(values: np.ndarray, axis: int | None) -> np.ndarray:
    """For each eight neighbours, the difference along an axis and the mean along the others."""
    for n in range(3):
        own = np.moveaxis(values, n, 0)
        values = np.moveaxis(own[1:] - own[:-1] if n == axis else (own[1:] + own[:-1]) / 2, 0, n)
    return values


def _drops(free: np.ndarray, axis: int, closed: Sequence[bool]) -> np.ndarray:
    """By how much each cell is freer than its two neighbours along an axis."""
    padded = np.moveaxis(np.pad(free, [(int(n == axis),) * 2 for n in range(3)], "edge"), axis, 0)
    for end, is_closed in zip((0, -1), closed, strict=True):
        padded[end] *= not is_closed
    steps = np.diff(padded, axis=0)
    steps[abs(steps) < _ROUNDING] = 0
    return np.moveaxis(np.maximum(steps[:-1], 0) + np.maximum(-steps[1:], 0), 0, axis)


def _smoothed(values: np.ndarray) -> np.ndarray:
    for axis in (1, 2, 3):
        values = scipy.ndimage.correlate1d(values, np.ones(3), axis, mode="nearest")
    return values


def _on_faces(
    values: np.ndarray, axis: int, sizes: np.ndarray, cells: Sequence[range], window: Window
) -> np.ndarray:
    """The mean of the two cells at each face normal to an axis."""
    nodes = [np.arange(own.start, own.stop) - near.start for own, near in zip(window, cells, strict=True)]
    above = [np.minimum(own, len(near) - 1) for own, near in zip(nodes, cells, strict=True)]
    below = [np.maximum(nodes[n] - 1, 0) if n == axis else above[n] for n in range(3)]
    share = _along(axis, sizes[below[axis]] / (sizes[below[axis]] + sizes[above[axis]]))
    return share * values[np.ix_(*below)] + (1 - share) * values[np.ix_(*above)]


def _add_wire(weights: np.ndarray, window: Window, wire: ThinPart, depth: float, assembly: Assembly) -> None:
    """Each of the four faces around an edge carries the share of the current that its angle holds."""
    assert wire.radius
    axis, mesh, actual = wire.axis, assembly.mesh, assembly.actual
    lengths = np.diff(np.clip(actual.lines[axis], *wire.limits.value[axis]))
    edges = np.flatnonzero(lengths)
    per_edge = depth / (2 * np.pi * wire.radius.value.item()) * lengths[edges] / mesh.primal(axis)[edges]
    for spoke, around in (across(axis), across(axis)[::-1]):
        widths = [float(actual.size_at(n, wire.end(0)[n])) for n in (around, spoke)]
        for back in (0, 1):
            nodes = np.tile(node_of(actual, wire.end(0)), (len(edges), 1))
            nodes[:, axis], nodes[:, spoke] = edges, nodes[:, spoke] - back
            inside, places = within(window, nodes)
            width = mesh.size_at(around, mesh.lines[around][nodes[0, around]])
            aspect = width / mesh.primal(spoke)[nodes[0, spoke]]
            weights[around, *places[inside].T] += per_edge[inside] * aspect * np.pi / math.atan2(*widths)


def _along(axis: int, values: np.ndarray) -> np.ndarray:
    return values.reshape([-1 if n == axis else 1 for n in range(3)])
