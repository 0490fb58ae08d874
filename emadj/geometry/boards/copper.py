"""A scene as a board house sees it: flat layers of copper, and the holes that are drilled through them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from emadj.geometry.boards.image import straightened
from emadj.geometry.bodies import METAL, Body, across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_region, solid_region

_FLAT = 0.2  # of its length: metal that is no thicker is copper on a board
Levels = tuple[float, float]  # the two faces of a layer, which are one for a sheet


class Hole(NamedTuple):
    """A round hole, or a slot from `start` to `end`, between two levels."""

    start: tuple[float, ...]
    end: tuple[float, ...]
    diameter: float
    levels: Levels
    is_plated: bool


class Fabrication(NamedTuple):
    """What is etched and drilled. Points hold the two axes across the board, in the scene's unit."""

    copper: dict[str, shapely.Geometry]  # from the top down
    levels: dict[str, Levels]
    holes: list[Hole]
    left_out: list[str]  # the labels of metal that is neither


def fabrication(scene: Scene, named: Mapping[str, Levels], vias: Collection[str]) -> Fabrication:
    """The copper within the domain at the `named` levels of z, or without those wherever metal lies flat.

    `vias` are the labels of the shapes that are drilled, whatever their form.
    """
    metal = [body for body in scene.shapes_inside() if body.material == METAL and body.label not in vias]
    axis = 2 if named or vias else max((2, 1, 0), key=lambda own: _flat_area(scene, metal, own))
    levels, frame = dict(named) or _flat_levels(scene, metal, axis), scene.domain.value
    copper = {}
    for name, (low, high) in levels.items():
        if low < high:
            region = solid_region(scene, axis, (low + high) / 2, frame)
        else:
            region = sheet_region(scene, axis, low, frame)
        copper[name] = straightened(region, 100 * scene.tolerance)
    holes, left_out = [], []
    for body in scene.shapes_inside():
        if body.label in vias or (body.material == METAL and not _is_among(body, axis, levels, scene)):
            hole = _hole(scene, body, axis, body.label in vias)
            holes += [hole] if hole else []
            left_out += [] if hole else [body.label]
    for wire in (part for part in scene.thin_parts.parts if part.is_wire):
        if wire.axis == axis and wire.radius:
            centre, (low, high) = tuple(wire.end(0)[list(across(axis))]), wire.limits.value[axis]
            holes.append(Hole(centre, centre, 2 * wire.radius.value.item(), (low, high), True))
        else:
            left_out.append(wire.label)
    return Fabrication(copper, levels, holes, list(dict.fromkeys(left_out)))


def _flat(scene: Scene, metal: list[Body], axis: int) -> Iterator[tuple[Body, np.ndarray]]:
    """The sheets and the thin plates across an axis, each with its bounds within the domain."""
    for body in metal:
        bounds = np.clip(body.bounds(), scene.domain.value[:, :1], scene.domain.value[:, 1:])
        sides = np.diff(bounds).ravel()
        others = np.delete(sides, axis)
        is_plate = body.is_uniform_along(axis) and sides[axis] <= min(_FLAT * others.max(), others.min())
        if body.flat == axis or (body.flat is None and is_plate):
            yield body, bounds


def _flat_area(scene: Scene, metal: list[Body], axis: int) -> float:
    return sum(float(np.diff(np.delete(bounds, axis, 0)).prod()) for _, bounds in _flat(scene, metal, axis))


def _flat_levels(scene: Scene, metal: list[Body], axis: int) -> dict[str, Levels]:
    """Those at which metal lies flat, from the top down. A plate around a thinner one joins that."""
    found: list[Levels] = []
    near = 2 * scene.tolerance
    for low, high in sorted({tuple(bounds[axis]) for _, bounds in _flat(scene, metal, axis)}, key=np.ptp):
        if not any(low - near <= (a + b) / 2 <= high + near and (a < b) == (low < high) for a, b in found):
            found.append((low, high))
    return {f"copper{number}": own for number, own in enumerate(sorted(found, reverse=True), 1)}


def _is_among(body: Body, axis: int, levels: Mapping[str, Levels], scene: Scene) -> bool:
    """Whether a body is part of one layer, and reaches beyond it by no more than the layer's thickness."""
    low, high = np.clip(body.bounds()[axis], *scene.domain.value[axis])
    near = 2 * scene.tolerance
    return any(
        low - near <= (a + b) / 2 <= high + near
        and high - low <= 3 * (b - a) + near
        and (a < b) == (low < high)
        for a, b in levels.values()
    )


def _hole(scene: Scene, body: Body, axis: int, may_be_slot: bool) -> Hole | None:
    """The hole or the straight slot that makes a body, if one does."""
    profile = body.primitive(axis) if body.flat is None and not body.fills_limits() else None
    if profile is None or not (profile.is_circle or may_be_slot):
        return None
    levels, is_plated = tuple(np.clip(body.bounds()[axis], *scene.domain.value[axis])), body.material == METAL
    if profile.is_circle:
        centre = tuple(profile.points[0])
        return Hole(centre, centre, 2 * profile.points[1, 0], levels, is_plated)
    area = shapely.Polygon(profile.points)
    corners = shapely.get_coordinates(shapely.oriented_envelope(area))
    short, long = sorted(np.diff(corners[:3], axis=0), key=lambda side: np.hypot(*side))
    width, middle = float(np.hypot(*short)), corners[:4].mean(axis=0)
    reach = long / 2 * (1 - width / np.hypot(*long))
    slot = shapely.LineString([middle - reach, middle + reach]).buffer(width / 2)
    if (slot ^ area).area > 0.02 * area.area:  # the chords of its two ends differ by less
        return None
    return Hole(tuple(middle - reach), tuple(middle + reach), width, levels, is_plated)
