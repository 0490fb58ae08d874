"""From the model's shapes to bodies: each expression is evaluated, with its derivatives by the parameters.

Each class of shape registers one function with `make_bodies`. A shape that has none is refused.
"""

from __future__ import annotations

import dataclasses
import math
from functools import singledispatch

import numpy as np
import shapely

from emadj.errors import CaseError, located
from emadj.geometry import facets
from emadj.geometry.bodies import Body, BoxBody, CylinderBody, FacetedBody, Numbers, PrismBody, across
from emadj.geometry.curves import chain_of, rounded
from emadj.geometry.regions import enclosed, with_holes
from emadj.model.shapes import Box, Cone, Cylinder, Polygon, Shape, Sphere, Taper, Trace
from emadj.model.values import AXES, Extent, ends, is_list
from emadj.parameters.duals import Dual
from emadj.parameters.scope import Scope, positive

Ranges = list[list[Dual]]  # [axis][low or high]


def length_range(extent: Extent, scope: Scope) -> list[Dual]:
    """The low and the high end of a range. A single number gives both, and None gives an endless range."""
    given = ends(extent)
    values = [scope.evaluate(end, "length") for end in given]
    if len(values) == 2 and values[0].value >= values[1].value:
        text = f"[{given[0]}, {given[1]}] runs from {values[0].value:g} to {values[1].value:g}"
        if values[0].value == values[1].value:
            raise CaseError(f"the range {text} and is empty; a sheet is written as a single number")
        raise CaseError(f"the range {text} and is inverted; put the low end first")
    return values * (2 // len(values)) if values else [Dual(-math.inf, {}), Dual(math.inf, {})]


def ranges_of(owner: object, scope: Scope) -> Ranges:
    """The ranges of anything that has an x, a y and a z."""
    ranges = []
    for axis in AXES:
        with located(axis):
            ranges.append(length_range(getattr(owner, axis), scope))
    return ranges


@singledispatch
def make_bodies(shape: Shape, label: str, material: int, scope: Scope) -> list[Body]:
    """The bodies of a shape, before it is placed. `material` is a row of the scene's material table."""
    raise CaseError(f"no body is known for a shape of the class {type(shape).__name__}")


@make_bodies.register
def _box(shape: Box, label: str, material: int, scope: Scope) -> list[Body]:
    ranges = ranges_of(shape, scope)
    flat = next((axis for axis in range(3) if _is_single(ranges[axis])), None)
    if shape.corner_radius is not None:
        with located("corner_radius"):
            axis, radius = AXES.index(str(shape.axis)), scope.evaluate(shape.corner_radius, "length")
            corners = Numbers.of([ranges[n] for n in across(axis)]).through(facets.corners)
            if (outline := rounded(corners, [radius] * 4)) is not corners:
                return [PrismBody(label, material, _limits_along(axis, ranges, scope), axis, outline, flat)]
    return [BoxBody(label, material, Numbers.of(ranges), flat=flat)]


@make_bodies.register
def _cylinder(shape: Cylinder, label: str, material: int, scope: Scope) -> list[Body]:
    ranges, axis = ranges_of(shape, scope), AXES.index(shape.axis)
    radius = positive("radius", shape.radius, "length", scope)
    profile = Numbers.of([[ranges[other][0] for other in across(axis)], [radius, radius]])
    flat = axis if _is_single(ranges[axis]) else None
    return [CylinderBody(label, material, _limits_along(axis, ranges, scope), axis, profile, flat)]


@make_bodies.register
def _polygon(shape: Polygon, label: str, material: int, scope: Scope) -> list[Body]:
    outline, holes = chain_of(shape.points, scope, True, shape.corner_radius).points, []
    for number, hole in enumerate(shape.holes or (), 1):
        with located(f"holes[{number}]"):
            radius = None if is_list(shape.corner_radius) else shape.corner_radius
            holes.append(chain_of(hole, scope, True, radius).points)
    with located("points"):
        enclosed(outline)
    return prisms(shape, label, material, scope, with_holes(outline, holes))


def prisms(
    shape: Polygon | Trace, label: str, material: int, scope: Scope, outlines: list[Numbers]
) -> list[Body]:
    """Over these outlines, with the shape's extent on its axis."""
    ranges, axis = ranges_of(shape, scope), AXES.index(shape.axis)
    limits, flat = _limits_along(axis, ranges, scope), axis if _is_single(ranges[axis]) else None
    return [PrismBody(label, material, limits, axis, outline, flat) for outline in outlines]


# The facets of the following shapes are linear in their dimensions, so the same map gives their derivatives.


@make_bodies.register
def _sphere(shape: Sphere, label: str, material: int, scope: Scope) -> list[Body]:
    centre = _origin(ranges_of(shape, scope))
    sizes = Numbers.of([centre, [positive("radius", shape.radius, "length", scope)] * 3])
    surface = sizes.through(lambda rows: rows[0] + rows[1] * facets.unit_sphere())
    return [FacetedBody.of(label, material, surface)]


@make_bodies.register
def _cone(shape: Cone, label: str, material: int, scope: Scope) -> list[Body]:
    ranges, axis = ranges_of(shape, scope), AXES.index(shape.axis)
    sizes = Numbers.of([ranges[axis], [_origin(ranges)[n] for n in across(axis)], _radii(shape, scope)])

    def surface(rows: np.ndarray) -> np.ndarray:
        levels, centre, radii = rows
        return facets.lofted(axis, levels, centre + radii[:, None, None] * facets.unit_ring())

    return [FacetedBody.of(label, material, sizes.through(surface))]


@make_bodies.register
def _taper(shape: Taper, label: str, material: int, scope: Scope) -> list[Body]:
    ranges, axis = ranges_of(shape, scope), AXES.index(shape.axis)
    if len(shape.flared) == 1:
        return _wedge(shape, label, material, ranges, scope)
    far = [_far_range(shape, n, scope) for n in across(axis)]
    sizes = Numbers.of([ranges[axis], *(ranges[n] for n in across(axis)), *far])

    def surface(rows: np.ndarray) -> np.ndarray:
        return facets.lofted(axis, rows[0], np.array([facets.corners(rows[1:3]), facets.corners(rows[3:])]))

    return [FacetedBody.of(label, material, sizes.through(surface))]


def origin_of(shape: Shape, scope: Scope) -> Numbers:
    """[axis]: the low end on each axis, and 0 on one that is left out."""
    return Numbers.of([_origin(ranges_of(shape, scope))])[0]


def thickened(sheet: Body, material: int, thickness: Dual) -> Body:
    """The solid of this thickness that has the sheet in its middle."""
    reach = np.outer(np.arange(3) == sheet.flat, [-0.5, 0.5])
    derivatives = {
        name: sheet.limits.derivatives.get(name, 0.0) + reach * thickness.derivatives.get(name, 0.0)
        for name in {**sheet.limits.derivatives, **thickness.derivatives}
    }
    limits = Numbers(sheet.limits.value + reach * thickness.value, derivatives)
    return dataclasses.replace(sheet, material=material, limits=limits, flat=None)


def _is_single(extent: list[Dual]) -> bool:
    return extent[0].value == extent[1].value


def _origin(ranges: Ranges) -> list[Dual]:
    """The low end on each axis, and 0 on one that is left out."""
    return [low if math.isfinite(low.value) else Dual(0.0, {}) for low, _ in ranges]


def _limits_along(axis: int, ranges: Ranges, scope: Scope) -> Numbers:
    """The limits of an extruded body, which has ends on its axis only."""
    return Numbers.of([ranges[n] if n == axis else length_range(None, scope) for n in range(3)])


def _radii(shape: Cone, scope: Scope) -> list[Dual]:
    with located("radius"):
        radii = [scope.evaluate(radius, "length") for radius in shape.radius]
        low, high = (radius.value for radius in radii)
        if min(low, high) < 0 or max(low, high) == 0:
            raise CaseError(f"one must be positive and neither negative, but they are {low:g} and {high:g}")
    return radii


def _far_range(shape: Taper, axis: int, scope: Scope) -> list[Dual]:
    with located(key := f"{AXES[axis]}_end"):
        return length_range(getattr(shape, key), scope)


def _wedge(shape: Taper, label: str, material: int, ranges: Ranges, scope: Scope) -> list[Body]:
    """A taper that flares in one plane is a prism, which may span the domain and allows a 2-D grid."""
    along, flared = AXES.index(shape.axis), AXES.index(shape.flared[0])
    (start, end), first, last = ranges[along], ranges[flared], _far_range(shape, flared, scope)
    points = [[start, first[0]], [end, last[0]], [end, last[1]], [start, first[1]]]
    outline = _outline([point[:: 1 if along < flared else -1] for point in points])
    axis = 3 - along - flared
    return [PrismBody(label, material, _limits_along(axis, ranges, scope), axis, outline)]


def _outline(points: list[list[Dual]]) -> Numbers:
    """The vertices of a simple polygon. A point that repeats the next one, or the first, is dropped."""
    points = [
        point for point, following in zip(points, points[1:] + points[:1], strict=True) if point != following
    ]
    outline = Numbers.of(points)
    if len(points) < 3 or not shapely.Polygon(outline.value).is_valid:
        raise CaseError("the outline crosses itself or has no area; list the points in order around it")
    return outline
