"""A body after a rigid motion, and the part of it that lies within another. Each stays as plain as it can."""

from __future__ import annotations

import dataclasses

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.geometry import facets, meshes, regions
from emadj.geometry.bodies.body import Body, across
from emadj.geometry.bodies.conversion import (
    bodies_inside,
    extrusions,
    limits_along,
    outline_of,
    section_sides,
    surface_of,
)
from emadj.geometry.bodies.cylinder import CylinderBody
from emadj.geometry.bodies.faceted import FacetedBody
from emadj.geometry.bodies.prism import PrismBody
from emadj.geometry.motions import applied, before
from emadj.parameters.dual_arrays import Numbers, mapped, nonzero


def carried(body: Body, motion: Numbers, frame: np.ndarray) -> Body:
    """After a motion [3, 4]. Where it must get an end, that lies beyond the finite box `frame`."""
    turn, is_turning = motion.value[:, :3], motion.moving()[:, :3].sum(axis=0) > 0
    # The axes that the motion takes to an axis, for any parameters.
    images = {
        n: int(abs(turn[:, n]).argmax())
        for n in range(3)
        if not is_turning[n] and (turn[:, n] != 0).sum() == 1
    }

    def ends_along(axis: int) -> Numbers:
        sign, ends, shift = (
            int(np.sign(turn[images[axis], axis])),
            body.limits[axis],
            motion[images[axis], 3:],
        )
        return mapped(np.add, ends.through(lambda own: sign * own[::sign]), shift)

    flat = None if body.flat is None else images.get(body.flat)
    if body.flat is not None and flat is None:
        raise CaseError("a sheet must stay normal to an axis; give it a thickness, as a range, to tilt it")
    if body.fills_limits() and len(images) == 3:
        first, *others = (ends_along(n)[None] for n in sorted(images, key=lambda n: images[n]))
        return dataclasses.replace(body, limits=first.joined(*others), flat=flat)
    start = before(motion, frame)
    axis = next((n for n in images if body.is_uniform_along(n) and body.flat in (None, n)), None)
    if axis is None:
        surface = meshes.outwards(applied(motion, surface_of(body, start)))
        return FacetedBody.of(body.label, body.material, surface)

    def in_plane(points: Numbers) -> Numbers:
        moved = applied(motion, points.through(lambda own: np.insert(own, axis, 0, axis=1)))
        return moved[:, list(across(images[axis]))]

    limits = limits_along(images[axis], ends_along(axis))
    if isinstance(body, CylinderBody):
        profile = in_plane(body.profile[:1]).joined(body.profile[1:])
        return dataclasses.replace(body, limits=limits, axis=images[axis], profile=profile, flat=flat)
    return PrismBody(
        body.label, body.material, limits, images[axis], in_plane(outline_of(body, axis, start)), flat
    )


def inside(body: Body, other: Body, frame: np.ndarray) -> list[Body]:
    """The part of a body that lies within a solid, as far as the finite box `frame` holds them."""
    both = np.array([body.bounds(), other.bounds()])
    overlap = both[:, :, 1].min(axis=0) - both[:, :, 0].max(axis=0)
    if any(overlap[axis] < 0 if axis == body.flat else overlap[axis] <= 0 for axis in range(3)):
        return []
    limits = _common_limits(body.limits, other.limits)
    if body.fills_limits() and other.fills_limits():
        return [dataclasses.replace(body, limits=limits)]
    finite = np.where(np.isinf(both), frame, both)
    frame = np.column_stack([finite.min(axis=(0, 2)), finite.max(axis=(0, 2))])
    frames = [frame + margin * np.diff(frame) * [-1, 1] for margin in (0.1, 0.2)]  # so that no faces coincide
    for axis in range(3) if body.flat is None else [body.flat]:
        if body.is_uniform_along(axis) and other.is_uniform_along(axis):
            return _inside_extrusion((body, other), axis, limits[axis], frames)
    if body.flat is None:
        surface = meshes.common(surface_of(body, frames[0]), surface_of(other, frames[1]))
        return bodies_inside(body.label, body.material, surface) if len(surface.value) else []
    axis, outline = body.flat, outline_of(body, body.flat, frames[0])
    level = body.limits[axis, :1]
    surface = mapped(lambda own, at: own - at * np.eye(3)[axis], surface_of(other, frames[1]), level)
    region = shapely.intersection(shapely.Polygon(outline.value), facets.section(surface.value, axis, 0))
    sides = regions.sides_of([outline]).joined(section_sides(surface, axis, 0))
    return extrusions(body, axis, body.limits[axis], regions.outlines_of(region, sides))


def _inside_extrusion(
    pair: tuple[Body, Body], axis: int, ends: Numbers, frames: list[np.ndarray]
) -> list[Body]:
    body = pair[0]
    outlines = [outline_of(own, axis, frame) for own, frame in zip(pair, frames, strict=True)]
    polygons = [shapely.Polygon(outline.value) for outline in outlines]
    for inner, (own, outer) in zip(pair, (polygons, polygons[::-1]), strict=True):
        if not inner.fills_limits() and outer.covers(own):
            keys = {"label": body.label, "material": body.material, "flat": body.flat}
            return [dataclasses.replace(inner, limits=limits_along(axis, ends), **keys)]  # type: ignore[arg-type]
    region = shapely.intersection(*polygons)
    return extrusions(body, axis, ends, regions.outlines_of(region, regions.sides_of(outlines)))


def _common_limits(first: Numbers, second: Numbers) -> Numbers:
    is_second = (second.value > first.value) == [True, False]
    is_second &= second.value != first.value
    derivatives = {
        name: np.where(is_second, second.derivatives.get(name, 0.0), first.derivatives.get(name, 0.0))
        for name in {**first.derivatives, **second.derivatives}
    }
    return Numbers(np.where(is_second, second.value, first.value), nonzero(derivatives))
