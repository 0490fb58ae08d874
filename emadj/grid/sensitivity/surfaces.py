"""Points on all surfaces that show, with their normals and their speeds along them as a parameter changes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from emadj.geometry import facets
from emadj.geometry.bodies import VACUUM, Body, across
from emadj.geometry.outlines import SHARP_TURN, sides_of, turns
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region

# How far to either side of a surface its materials are looked up. A flat face is exact, so a share of a cell
# that is well above a small move will do. Facets stray from a round surface by 2e-4 of its size.
_FLAT_PROBE, _ROUND_PROBE = 2e-4, 5e-4
_VERTEX_WEIGHT = 4  # a vertex counts as much as this many cells of a face
_QUARTERS = np.array([0.25, 0.75])


class SurfacePoints(NamedTuple):
    """About four for each cell that a surface cuts."""

    points: np.ndarray  # [point, axis]
    normals: np.ndarray  # [point, axis]
    moves: np.ndarray  # along the normal, from one scene to the other


def surface_points(
    scene: Scene, moved: Scene, lines: Sequence[np.ndarray], labels: Collection[str] | None = None
) -> SurfacePoints:
    """Between these lines, on the solids and the sheet edges of all shapes, or of those with these labels."""
    lattice = [_lattice(scene, line, axis) for axis, line in enumerate(lines)]
    box = np.array([line[[0, -1]] for line in lines])
    frame, cell = box + np.diff(box) * [-1, 1], min(np.diff(line).min() for line in lines)
    parts = [SurfacePoints(np.empty((0, 3)), np.empty((0, 3)), np.empty(0))]
    near = [
        (b, m) for b, m in zip(scene.bodies, moved.bodies, strict=True) if b.flat is None and b.meets(box, 0)
    ]
    for number, (body, after) in enumerate(near):
        if labels is None or body.label in labels:
            found = _on_facets(body.surface(frame), after.surface(frame), lattice)
            depths = (found.points[:, :, None] - box) * [1, -1]
            found = _chosen(found, depths.min(axis=(1, 2), initial=np.inf) > 2 * scene.tolerance)
            probes = np.full((len(found.points), 1), _FLAT_PROBE * cell)
            if body.is_curved():
                size = np.diff(np.clip(body.bounds(), frame[:, :1], frame[:, 1:])).ravel()
                is_round = abs(found.normals).max(axis=1) < 1 - 1e-12
                probes[is_round] = (
                    _ROUND_PROBE * (np.delete(size, body.axis) if body.is_extruded() else size).max()
                )
            ends = found.points + probes * found.normals, found.points - probes * found.normals
            parts.append(_chosen(found, _shows([solid for solid, _ in near], number, ends)))
    for body, after in zip(scene.bodies, moved.bodies, strict=True):
        if body.is_curved() and len(body.corners().value) and (labels is None or body.label in labels):
            parts.append(_on_vertices(scene, body, after, lattice, box, _FLAT_PROBE * cell))
    planes = zip(sheet_planes(scene), sheet_planes(moved), strict=False)
    for (axis, level, _), (_, after_level, _) in planes:
        if box[axis, 0] <= level <= box[axis, 1]:
            regions = sheet_region(scene, axis, level, frame), sheet_region(moved, axis, after_level, frame)
            found = _on_sheet_edges(*regions, axis, level, lattice)
            beyond = found.points + _FLAT_PROBE * cell * found.normals
            is_inside = ((beyond >= box[:, 0]) & (beyond <= box[:, 1])).all(axis=1)
            lifts = _FLAT_PROBE * cell * np.eye(3)[axis]
            is_free = ~(scene.is_metal(beyond + lifts) | scene.is_metal(beyond - lifts))
            parts.append(_chosen(found, is_inside & is_free))
    return SurfacePoints(*map(np.concatenate, zip(*parts, strict=True)))


def _chosen(found: SurfacePoints, which: np.ndarray) -> SurfacePoints:
    return SurfacePoints(*(array[which] for array in found))


def _lattice(scene: Scene, line: np.ndarray, axis: int) -> np.ndarray:
    """Two places in each block, so that no face is missed, however narrow."""
    places, is_flat = scene.planes[axis]
    cuts = np.union1d(line, np.clip(places[is_flat], line[0], line[-1]))
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > 2 * scene.tolerance]
    return (cuts[:-1, None] + np.diff(cuts)[:, None] * _QUARTERS).ravel()


def _ranges(places: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a range and one of the sorted places within it, as their numbers."""
    first, last = np.searchsorted(places, low), np.searchsorted(places, high)
    owners = np.repeat(np.arange(len(first)), last - first)
    return owners, np.arange(len(owners)) - (np.cumsum(last - first) - last)[owners]


def _on_facets(surface: np.ndarray, after: np.ndarray, lattice: Sequence[np.ndarray]) -> SurfacePoints:
    """Where the lines of the lattice meet each facet, along the axis that it faces most."""
    normals, parts = facets.unit_normals(surface), []
    facing, ends = abs(normals).argmax(axis=1), np.array([places[[0, -1]] for places in lattice])
    # The lattice lies a quarter of a block within its box.
    margins = np.array([places[[1, -1]] - places[[0, -2]] for places in lattice]) * [-1, 1]
    is_near = (
        (surface.max(axis=1) >= (ends + margins)[:, 0]) & (surface.min(axis=1) <= (ends + margins)[:, 1])
    ).all(axis=1)
    for axis in range(3):
        a, b = across(axis)
        own = np.flatnonzero((facing == axis) & normals.any(axis=1) & is_near)
        which, i = _ranges(lattice[a], surface[own, :, a].min(axis=1), surface[own, :, a].max(axis=1))
        own = own[which]
        which, j = _ranges(lattice[b], *_chords(surface[own][:, :, [a, b]], lattice[a][i]))
        own, at = own[which], lattice[a][i[which]] + 1j * lattice[b][j]
        corners = surface[own][:, :, a] + 1j * surface[own][:, :, b] - at[:, None]
        areas = (np.roll(corners, -1, axis=1).conj() * np.roll(corners, 1, axis=1)).imag
        shares = areas / areas.sum(axis=1, keepdims=True)
        inside = (shares > -1e-12).all(axis=1)
        own, shares = own[inside], shares[inside]
        points, moves = (np.einsum("nc,nca->na", shares, part[own]) for part in (surface, after - surface))
        parts.append((points, normals[own], (moves * normals[own]).sum(axis=1)))
    return SurfacePoints(*map(np.concatenate, zip(*parts, strict=True)))


def _chords(triangles: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest v of each triangle [n, corner, u or v] at its own u, and a little more."""
    sides = np.roll(triangles, -1, axis=1) - triangles
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (places[:, None] - triangles[..., 0]) / sides[..., 0]
        crossings = np.where(
            (shares >= 0) & (shares <= 1), triangles[..., 1] + shares * sides[..., 1], np.nan
        )
    low, high = triangles[..., 1].min(axis=1), triangles[..., 1].max(axis=1)
    slack = 1e-9 * (high - low)
    return np.fmax(np.fmin.reduce(crossings, 1) - slack, low), np.fmin(
        np.fmax.reduce(crossings, 1) + slack, high
    )


def _on_vertices(
    scene: Scene, body: Body, after: Body, lattice: Sequence[np.ndarray], box: np.ndarray, probe: float
) -> SurfacePoints:
    """The sharp vertices of a polygon that no other shape touches, each with both directions across its axis.

    The faces of a narrow tip are almost parallel, so their normals say too little of where the tip goes.
    """
    plane, corners, (low, high) = list(across(body.axis)), body.corners().value, body.bounds()[body.axis]
    is_sharp = (turns(corners) > SHARP_TURN) & (
        np.minimum(corners - box[plane, 0], box[plane, 1] - corners).min(axis=1) > probe
    )
    levels = lattice[body.axis] if body.flat is None else np.array([low, low])
    levels = np.repeat(
        levels[(levels >= max(low, box[body.axis, 0])) & (levels <= min(high, box[body.axis, 1]))],
        _VERTEX_WEIGHT,
    )
    points, moves = np.zeros((2, is_sharp.sum(), len(levels), 3))
    points[..., plane], points[..., body.axis] = corners[is_sharp, None], levels
    moves[..., plane] = (after.corners().value - corners)[is_sharp, None]
    points, moves = points.reshape(-1, 3), moves.reshape(-1, 3)
    is_free, around = np.ones(len(points), bool), probe * np.eye(3)[plane]
    is_earlier = True
    for other in scene.bodies:
        if other is body:
            is_earlier = False
            continue
        is_level = (
            body.flat is not None
            and other.flat == body.flat
            and abs(other.bounds()[body.flat, 0] - low) < probe
        )
        inside = []
        for shift in (*around, *-around):
            if is_level:
                outline = other.section(body.axis, low, box)
                inside.append(shapely.contains_xy(outline, *(points + shift)[:, plane].T))
            else:
                inside.append(other.contains(points + shift))
        # It may lie wholly within an earlier solid of another material.
        is_ground = other.material != body.material and not is_level and is_earlier
        is_free &= ~np.any(inside, axis=0) | (np.all(inside, axis=0) & is_ground)
    normals = np.repeat(np.eye(3)[plane], is_free.sum(), axis=0)
    return SurfacePoints(np.tile(points[is_free], (2, 1)), normals, moves[is_free][:, plane].T.ravel())


def _shows(solids: Sequence[Body], number: int, ends: Sequence[np.ndarray]) -> np.ndarray:
    """Whether the material changes between the two ends of each probe, and that solid is the cause."""
    materials, cause = np.full((2, len(ends[0])), VACUUM), np.full(len(ends[0]), -1)
    for other, body in enumerate(solids):
        inside = np.array([body.contains(points) for points in ends])
        materials[inside] = body.material
        cause[inside[0] != inside[1]] = other
    return (cause == number) & (materials[0] != materials[1])


def _on_sheet_edges(
    region: shapely.Geometry, after: shapely.Geometry, axis: int, level: float, lattice: Sequence[np.ndarray]
) -> SurfacePoints:
    """Where the lines of the lattice cross a sheet's outline. The normals point out of the metal."""
    plane = list(across(axis))
    segments = sides_of(region)
    sides = segments[:, 1] - segments[:, 0]
    places, outwards = [], []
    for column in range(2):
        own = np.flatnonzero((abs(sides).argmax(axis=1) == column) & sides.any(axis=1))
        which, at = _ranges(lattice[plane[column]], *np.sort(segments[own, :, column], axis=1).T)
        own = own[which]
        share = (lattice[plane[column]][at] - segments[own, 0, column]) / sides[own, column]
        places.append(segments[own, 0] + share[:, None] * sides[own])
        outwards.append(sides[own, ::-1] * [1, -1] / np.hypot(*sides[own].T)[:, None])
    flat = np.concatenate(places)
    points, normals = np.full((len(flat), 3), level), np.zeros((len(flat), 3))
    points[:, plane], normals[:, plane] = flat, np.concatenate(outwards)
    moves = np.zeros(len(flat))
    if not after.is_empty:
        signs = np.where(shapely.contains_xy(after, *flat.T), 1, -1)
        moves = signs * shapely.distance(shapely.points(flat), after.boundary)
    return SurfacePoints(points, normals, moves)
