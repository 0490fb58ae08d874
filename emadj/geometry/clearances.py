"""The outlines that parameters move, and the gaps and widths between them, with their derivatives.

Outlines are the exact cuts of the painted scene with planes through the middle of each moving body. A gap or
a width is the distance from a vertex to a side that faces it: a neck, as a design-rule check finds them.
Derivatives are differences from the same cut of a scene that has moved by a trace.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from emadj.geometry.bodies import METAL, VACUUM, Body, across
from emadj.geometry.curves import left_of
from emadj.geometry.outlines import rectangle
from emadj.geometry.scene import Scene
from emadj.geometry.sections import material_regions
from emadj.model.values import AXES

_NUDGE = 1e-7  # of the scene's size, by which the fastest point is moved for a derivative
_INSET = 1e-5  # of the domain; a cut that would lie in a wall lies this far inside it
_FACING = np.cos(np.radians(10))  # the sides of a wedge that is more open than 20° make no neck
_STILL = 1e-4  # of the fastest point's speed: rounding leaves less than this in a difference


class CutPlane(NamedTuple):
    """The plane normal to an axis through the middle of one of a scene's shapes, or in which it lies."""

    shape: int
    axis: int

    def level(self, scene: Scene) -> float:
        """Its place on the axis."""
        body, (low, high) = scene.shapes[self.shape], scene.domain.value[self.axis]
        if body.flat == self.axis:
            return float(body.limits.value[self.axis, 0])
        ends = body.bounds()[self.axis]
        ends = np.clip(ends, low, high) if body.is_uniform_along(self.axis) else ends
        return float(np.clip(ends.mean(), low + _INSET * (high - low), high - _INSET * (high - low)))


class Outline(NamedTuple):
    """The boundary of one material in a cut. A side runs to the next vertex, with that on its left."""

    points: np.ndarray  # [vertex, 2]
    following: np.ndarray  # [vertex]: the index of the next
    is_real: np.ndarray  # [vertex]: whether its side is a surface, and not the end of the model

    @property
    def sides(self) -> np.ndarray:
        """[side, end, 2]."""
        return np.stack([self.points, self.points[self.following]], axis=1)

    @property
    def tangents(self) -> np.ndarray:
        """[side, 2], of unit length."""
        along = self.points[self.following] - self.points
        return along / np.linalg.norm(along, axis=1, keepdims=True)


class Necks(NamedTuple):
    """Gaps or widths, with their places in words."""

    sizes: np.ndarray
    rates: np.ndarray  # [neck, parameter]
    places: list[str]


def moving_cuts(scene: Scene, labels: Sequence[str] | None = None) -> list[CutPlane]:
    """Those that show the moving shapes squarely, each plane once. `labels` choose among the shapes."""
    cuts: dict[tuple[int, float], CutPlane] = {}
    for number, body in enumerate(scene.shapes):
        is_chosen = labels is None or body.label in labels
        if is_chosen and _speeds(body) and body.meets(scene.domain.value, scene.tolerance):
            # Any other plane could graze a prism's outline, and show a narrow chord of it.
            is_prism = body.is_extruded() and len(body.corners().value) and not body.fills_limits()
            normal = body.axis if body.flat is None and is_prism else body.flat
            for cut in (CutPlane(number, axis) for axis in (range(3) if normal is None else [normal])):
                cuts.setdefault((cut.axis, round(cut.level(scene) / scene.size, 9)), cut)
    return list(cuts.values())


def outlines(scene: Scene, cut: CutPlane) -> dict[int, Outline]:
    """By material. Metal includes the pec walls of the domain."""
    plane, regions = list(across(cut.axis)), material_regions(scene, cut.axis, cut.level(scene))
    domain, near = scene.domain.value[plane], 4 * scene.tolerance
    is_wall = np.array([[wall == "pec" for wall in scene.walls[axis]] for axis in plane])
    housing = rectangle(domain + is_wall * np.ptp(domain) * np.array([-1, 1])).difference(rectangle(domain))
    regions[METAL] = shapely.union(regions[METAL], housing)
    found = {}
    for material, region in regions.items():
        parts = [orient(part) for part in shapely.get_parts(region) if part.area > 0]
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)] if parts else []
        rings = [ring[:-1][np.linalg.norm(np.diff(ring, axis=0), axis=1) > near] for ring in rings]
        if material != VACUUM and (rings := [ring for ring in rings if len(ring) > 2]):
            points, starts = np.concatenate(rings), np.cumsum([0, *map(len, rings)])
            following = np.arange(1, len(points) + 1)
            following[starts[1:] - 1] = starts[:-1]
            middles, reach = (
                (points + points[following]) / 2,
                np.where(is_wall & (material == METAL), near, -near),
            )
            is_real = ((middles > domain[:, 0] - reach[:, 0]) & (middles < domain[:, 1] + reach[:, 1])).all(
                axis=1
            )
            found[material] = Outline(points, following, is_real)
    return found


def nudged(scene: Scene, names: Sequence[str]) -> Iterator[tuple[int, float, Scene]]:
    """For each parameter that moves a surface: its index, a tiny change, and the scene after that."""
    for index, name in enumerate(names):
        speeds = [abs(scene.domain.derivatives.get(name, np.zeros(1))).max()]
        speeds += [_speeds(body).get(name, 0.0) for body in scene.shapes]
        if max(speeds):
            yield index, (change := _NUDGE * scene.size / max(speeds)), scene.moved(name, change)


def normal_speeds(
    scene: Scene, cut: CutPlane, material: int, points: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """[point, parameter]: how fast the material grows outwards at points within the sides of its outline."""
    speeds = np.zeros((len(points), len(names)))
    for index, change, moved in nudged(scene, names):
        outline = outlines(moved, cut)[material]
        side = shapely.STRtree(shapely.linestrings(outline.sides)).nearest(shapely.points(points))
        offsets = ((points - outline.points[side]) * left_of(outline.tangents[side])).sum(axis=1)
        speeds[:, index] = np.where(abs(offsets) > _STILL * _NUDGE * scene.size, offsets / change, 0)
    return speeds


def necks(scene: Scene, cuts: Sequence[CutPlane], inside: bool, reach: float, names: Sequence[str]) -> Necks:
    """The widths, if `inside`, or else the gaps, that are below `reach` and that these parameters change."""
    found = [
        (cut, material, outline, pairs)
        for cut in cuts
        for material, outline in outlines(scene, cut).items()
        if len(pairs := _facing_pairs(outline, inside, reach))
    ]
    sizes = [
        _distances(outline.points[pairs[:, 0]], outline.sides[pairs[:, 1]]) for *_, outline, pairs in found
    ]
    rates, places = [np.zeros((len(own), len(names))) for own in sizes], []
    for index, change, moved in nudged(scene, names) if found else ():
        after = {cut: outlines(moved, cut) for cut in dict.fromkeys(cut for cut, *_ in found)}
        for (cut, material, outline, pairs), before, own in zip(found, sizes, rates, strict=True):
            vertices = shapely.STRtree(shapely.points(after[cut][material].points))
            points = after[cut][material].points[vertices.nearest(shapely.points(outline.points))]
            growth = (
                _distances(points[pairs[:, 0]], outline._replace(points=points).sides[pairs[:, 1]]) - before
            )
            # A vertex that the move has made or taken away shows as a jump.
            is_smooth = abs(growth) < 10 * _NUDGE * scene.size
            own[:, index] = np.where(
                is_smooth & (abs(growth) > _STILL * _NUDGE * scene.size), growth / change, 0
            )
    for cut, _, outline, pairs in found:
        for point in outline.points[pairs[:, 0]]:
            place = np.insert(point, cut.axis, cut.level(scene))
            places.append(", ".join(f"{name} = {own:.4g}" for name, own in zip(AXES, place, strict=True)))
    every = np.concatenate([np.zeros((0, len(names))), *rates])
    moves = np.flatnonzero(every.any(axis=1))
    return Necks(np.concatenate([[], *sizes])[moves], every[moves], [places[n] for n in moves])


def _speeds(body: Body) -> dict[str, float]:
    """The speed of its fastest number, for each parameter that moves it."""
    tables = body.limits.derivatives, body.profile.derivatives
    return {
        name: max(abs(own[name]).max() for own in tables if name in own) for own in tables for name in own
    }


def _feet(points: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each point to the nearest one of its side, and how far along the side that lies, from 0 to 1."""
    along = sides[:, 1] - sides[:, 0]
    shares = ((points - sides[:, 0]) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-300)
    shares = np.clip(shares, 0, 1)
    return sides[:, 0] + shares[:, None] * along - points, shares


def _distances(points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_feet(points, sides)[0], axis=1)


def _facing_pairs(outline: Outline, inside: bool, reach: float) -> np.ndarray:
    """[pair, vertex or side]: for each vertex, the nearest side within reach that faces it."""
    real, tangents = np.flatnonzero(outline.is_real), outline.tangents
    tree = shapely.STRtree(shapely.linestrings(outline.sides[real]))
    vertex, side = tree.query(shapely.points(outline.points), "dwithin", reach)
    side, previous = real[side], np.argsort(outline.following)
    normals = left_of(tangents) * (1 if inside else -1) * outline.is_real[:, None]
    offsets, shares = _feet(outline.points[vertex], outline.sides[side])
    sizes = np.linalg.norm(offsets, axis=1)
    headings = offsets / np.where(sizes > 0, sizes, np.inf)[:, None]

    def faces(at: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """Whether one of a vertex's sides faces that way, or the vertex itself points there."""
        before, after = ((normals[n] * towards).sum(axis=1) for n in (previous[at], at))
        rising, falling = ((tangents[n] * towards).sum(axis=1) for n in (previous[at], at))
        return (np.maximum(before, after) >= _FACING) | (
            (rising >= 0) & (falling <= 0) & (before > 0) & (after > 0)
        )

    at_end = faces(np.where(shares > 0.5, outline.following[side], side), -headings)
    is_faced = np.where((shares > 0) & (shares < 1), (normals[side] * headings).sum(axis=1) < 0, at_end)
    kept = np.flatnonzero(faces(vertex, headings) & is_faced & (side != vertex) & (side != previous[vertex]))
    kept = kept[np.argsort(sizes[kept], kind="stable")]
    kept = kept[np.unique(vertex[kept], return_index=True)[1]]
    return np.column_stack([vertex[kept], side[kept]])
