"""From the model's shapes to bodies."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import shapely

from emadj.errors import CaseError, located
from emadj.grid.bodies import BOX, CIRCLE, POLYGON, Body, Numbers, across
from emadj.model.shapes import Cylinder, Polygon, Shape
from emadj.model.values import AXES, Extent, ends
from emadj.parameters import Dual, Scope

if TYPE_CHECKING:
    from emadj.grid.scene import Scene

ENDLESS = np.array([[-np.inf, np.inf]] * 3)


def length_range(extent: Extent, scope: Scope) -> list[Dual]:
    given = ends(extent)
    found = [scope.evaluate(end, "length") for end in given]
    if len(found) == 2 and found[0].value >= found[1].value:
        text = f"[{given[0]}, {given[1]}] runs from {found[0].value:g} to {found[1].value:g}"
        if found[0].value == found[1].value:
            raise CaseError(f"the range {text} and is empty; a sheet is written as a single number")
        raise CaseError(f"the range {text} and is inverted; put the low end first")
    return found * (2 // len(found)) if found else [Dual(-math.inf, {}), Dual(math.inf, {})]


def ranges_of(owner: object, scope: Scope) -> list[list[Dual]]:
    rows = []
    for axis in AXES:
        with located(axis):
            rows.append(length_range(getattr(owner, axis), scope))
    return rows


def meets(body: Body, domain: np.ndarray, tolerance: float) -> bool:
    bounds = body.bounds()
    overlap = np.minimum(bounds[:, 1], domain[:, 1]) - np.maximum(bounds[:, 0], domain[:, 0])
    return all(overlap[axis] > (-tolerance if axis == body.flat else tolerance) for axis in range(3))


def make_body(shape: Shape, label: str, material: int, scope: Scope) -> Body:
    rows = ranges_of(shape, scope)
    if not isinstance(shape, Cylinder | Polygon):
        flat = next((axis for axis in range(3) if rows[axis][0].value == rows[axis][1].value), None)
        return Body(label, material, Numbers.of(rows), flat=flat)
    axis = AXES.index(shape.axis)
    if isinstance(shape, Cylinder):
        with located("radius"):
            radius = scope.evaluate(shape.radius, "length")
            if radius.value <= 0:
                raise CaseError(f"it must be positive, but '{shape.radius}' is {radius.value:g}")
        kind, profile = CIRCLE, Numbers.of([[rows[other][0] for other in across(axis)], [radius, radius]])
    else:
        with located("points"):
            kind, profile = POLYGON, _outline(shape, scope)
    limits = Numbers.of([rows[a] if a == axis else length_range(None, scope) for a in range(3)])
    is_sheet = rows[axis][0].value == rows[axis][1].value
    return Body(label, material, limits, kind, axis, profile, axis if is_sheet else None)


def _outline(shape: Polygon, scope: Scope) -> Numbers:
    points = [[scope.evaluate(coordinate, "length") for coordinate in point] for point in shape.points]
    # A repeated point, such as the first one given again at the end, adds nothing.
    points = [
        point for point, following in zip(points, points[1:] + points[:1], strict=True) if point != following
    ]
    outline = Numbers.of(points)
    if len(points) < 3 or not shapely.Polygon(outline.value).is_valid:
        raise CaseError("the outline crosses itself or has no area; list the points in order around it")
    return outline


def continued(body: Body, scene: Scene) -> Iterator[Body]:
    """The body, carried on through the faces of the domain that it touches."""
    domain, limits, bounds = scene.domain.value, body.limits.value.copy(), body.bounds()
    if not meets(body, domain, scene.tolerance):
        return
    for axis, side in itertools.product(range(3), range(2)):
        outwards, face = 2 * side - 1, domain[axis, side]
        if axis == body.flat or outwards * (bounds[axis, side] - face) < -scene.tolerance:
            continue
        if body.kind == BOX or axis == body.axis:
            limits[axis, side] = outwards * np.inf
        elif scene.is_outlet(axis, side):
            limits[axis, side] = face
            yield from _extrusions(scene, body, axis, side)
    yield dataclasses.replace(body, limits=Numbers(limits, body.limits.slopes))


def _extrusions(scene: Scene, body: Body, axis: int, side: int) -> Iterator[Body]:
    """Boxes that carry a profile's cut with an open face on beyond that face."""
    domain, outwards = scene.domain.value, 2 * side - 1
    for chord in body.chords(axis, domain[axis, side] - outwards * scene.tolerance):
        if chord[1] - chord[0] > 1e6 * scene.tolerance:  # else only a vertex touches
            limits = body.limits.value.copy()
            limits[3 - axis - body.axis] = chord
            reached = (limits - domain) * [-1, 1] >= -scene.tolerance
            if body.flat is not None:
                reached[body.flat] = False
            limits[reached] = ENDLESS[reached]
            limits[axis] = sorted([domain[axis, side], outwards * np.inf])
            yield Body(body.label, body.material, Numbers(limits), flat=body.flat)
