"""Lumped ports and loads that touch metal with only a part of their ends, as a chip on its pads does.

A part's current is spread over its whole cross-section, and what does not end on metal would be an open
circuit. So the part is narrowed to where both its ends touch.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import shapely

from emadj.geometry.bodies import Numbers, across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region, sheet_traces, solid_region
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.scene import GridScene

_TOUCH = 1e3  # tolerances


def with_seated_parts(scene: GridScene) -> GridScene:
    """The scene with each lumped part narrowed to its contacts."""
    parts = tuple(part if part.radius else _seated(scene, part) for part in scene.thin_parts.parts)
    if all(new is old for new, old in zip(parts, scene.thin_parts.parts, strict=True)):
        return scene
    return dataclasses.replace(scene, thin_parts=dataclasses.replace(scene.thin_parts, parts=parts))


def _seated(scene: GridScene, part: ThinPart) -> ThinPart:
    if part.is_single(part.axis):
        return part
    plane, near = list(across(part.axis)), _TOUCH * scene.tolerance
    own = part.limits.value[plane]
    contacts = np.array([contact_bounds(scene, part, side) for side in range(2)])
    low, high = contacts[:, :, 0].max(axis=0), contacts[:, :, 1].min(axis=0)
    # A mere point of contact has no finite inductance, so it is left to the check of the contacts.
    if not ((high - low > -4 * near).all() and (high - low > 4 * near).any()):
        return part
    limits, ranges = part.limits, np.column_stack([low, high])
    for column, side in np.argwhere((ranges - own) * [1, -1] > 4 * near):
        axis = plane[column]
        # A range that shrinks to the face of the metal becomes a single number.
        is_single = high[column] - low[column] <= 4 * near
        chosen = np.outer(np.arange(3) == axis, (np.arange(2) == side) | is_single)
        limits = Numbers.where(chosen, _face_at(scene, axis, ranges[column, side], 4 * near), limits)
    return part if limits is part.limits else dataclasses.replace(part, limits=limits)


def contact_bounds(scene: Scene, part: ThinPart, side: int) -> np.ndarray:
    """[axis across, low or high]: the bounds of the metal on one end. They are NaN if there is none."""
    axis, near = part.axis, _TOUCH * scene.tolerance
    own, level = part.limits.value[list(across(axis))], part.limits.value[axis, side]
    is_wall = (abs(level - scene.domain.value[axis]) <= near) & (np.array(scene.walls[axis]) == "pec")
    if is_wall.any() or scene.thin_parts.joins(part, side):
        return own
    frame = part.limits.value + np.ptp(part.limits.value, axis=1).max() * np.array([-1, 1])
    metal = [solid_region(scene, axis, level + step, frame) for step in (-near, near)]
    for normal, position, _ in sheet_planes(scene):
        if normal == axis and abs(position - level) <= near:
            metal.append(sheet_region(scene, axis, position, frame))
    # The rim of a sheet may end right at the part.
    metal += [shapely.LineString(trace) for trace in sheet_traces(scene, axis, level, frame)]
    window = shapely.box(*(own + near * np.array([-1, 1])).T.ravel())
    return np.reshape(shapely.total_bounds(shapely.intersection(metal, window)), (2, 2)).T


def _face_at(scene: GridScene, axis: int, place: float, near: float) -> Numbers:
    """That place on an axis, with the derivatives of the face which lies there, if one does."""
    for body in reversed(scene.shapes):
        faces = body.coordinates(axis)[body.flat_faces(axis)]
        if len(found := np.flatnonzero(abs(faces.value - place) <= near)):
            return faces[found[0]]
    return Numbers(np.array(place))
