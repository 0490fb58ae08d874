"""One kind of body as another: its outline or its surface with their derivatives, and back again.

Boxes, cylinders and prisms are measured exactly, may allow a 2-D grid, and suit the solvers without a grid.
So a surface that is only a stack of them is turned into these.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import shapely

from emadj.geometry import facets, meshes, regions
from emadj.geometry.bodies.body import ENDLESS, Body, across
from emadj.geometry.bodies.box import BoxBody
from emadj.geometry.bodies.cylinder import CylinderBody
from emadj.geometry.bodies.faceted import FacetedBody
from emadj.geometry.bodies.prism import PrismBody
from emadj.parameters.dual_arrays import Numbers, mapped, nonzero

_MOST_LAYERS = 24
_UPRIGHT = 1e-6  # the share of a normal along the axis that the digits of a file may leave
_CIRCLE_SIDES, _ROUND = 96, 2e-6  # so many vertices on one circle, to this share of its radius, stand for it


def finite_limits(body: Body, frame: np.ndarray) -> Numbers:
    """Its limits, with those of `frame` where it has none."""
    return Numbers(np.where(np.isinf(body.limits.value), frame, body.limits.value), body.limits.derivatives)


def outline_of(body: Body, axis: int, frame: np.ndarray) -> Numbers:
    """[vertex, 2] of a body that is uniform along the axis. If it has no end, it stops at `frame`."""
    if body.fills_limits():
        return finite_limits(body, frame)[list(across(axis))].through(facets.corners)
    if isinstance(body, CylinderBody):
        return body.profile.through(lambda rows: rows[0] + rows[1] * facets.unit_ring())
    return body.corners()


def surface_of(body: Body, frame: np.ndarray) -> Numbers:
    """[facet, corner, axis] of a solid. If it has no end, it stops at `frame`."""
    if not body.is_extruded():
        return body.profile
    axis, outline = body.axis, outline_of(body, body.axis, frame)

    def rings(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.array([np.insert(points, axis, end, axis=1) for end in ends])

    return meshes.skin(mapped(rings, outline, finite_limits(body, frame)[axis]), [outline.value] * 2)


def limits_along(axis: int, ends: Numbers) -> Numbers:
    """The limits of a body that has these two ends on one axis, and none on the others."""
    is_own = (np.arange(3) == axis)[:, None]
    return Numbers(
        np.where(is_own, ends.value, ENDLESS), {p: is_own * d for p, d in ends.derivatives.items()}
    )


def extrusions(like: Body, axis: int, ends: Numbers, outlines: Sequence[Numbers]) -> list[Body]:
    """The plainest body over each outline, between these ends, with the label and material of `like`."""
    limits, flat = limits_along(axis, ends), axis if ends.value[0] == ends.value[1] else None
    bodies: list[Body] = []
    for outline in outlines:
        prism = PrismBody(like.label, like.material, limits, axis, outline, flat)
        if len(outline.value) == 4 and not prism.is_curved():
            at = np.array([outline.value.argmin(axis=0), outline.value.argmax(axis=0)]).T, [[0], [1]]
            box = mapped(lambda sides, own: np.insert(sides, axis, own, axis=0), outline[at], ends)
            bodies.append(BoxBody(like.label, like.material, box, flat=flat))
        elif circle := _circle(outline):
            bodies.append(CylinderBody(like.label, like.material, limits, axis, circle, flat))
        else:
            bodies.append(prism)
    return bodies


def bodies_inside(label: str, material: int, surface: Numbers) -> list[Body]:
    """The solid inside a closed surface: a stack of extrusions if it is one, and else a faceted body."""
    body = FacetedBody.of(label, material, surface)
    value, stacks = body.profile.value, []
    facing, is_level = facets.facing(value), facets.level(value)
    for axis in range(3):
        is_flat = is_level[:, axis] & (facing[:, axis] > 0)
        if (is_flat | (facing[:, axis] < _UPRIGHT)).all():
            levels = np.flatnonzero(is_flat)[np.unique(value[is_flat, 0, axis], return_index=True)[1]]
            stacks.append((len(levels), np.ptp(value[:, :, axis]), axis, levels.tolist()))
    # The thinnest way first, since only a prism that is thin along its axis can become a sheet.
    for count, _, axis, levels in sorted(stacks):
        if count <= _MOST_LAYERS and (bodies := _stack(body, axis, body.profile[levels, 0, axis])):
            return bodies
    return [body]


def section_sides(surface: Numbers, axis: int, level: float) -> Numbers:
    """[side, end, 2] of the cut of a surface with a plane that stands still."""
    stacked = np.concatenate([surface.value, *surface.derivatives.values()], axis=2)
    crossing, ends = facets.cut(stacked, axis, level)
    normals, plane = facets.unit_normals(surface.value[crossing])[:, None], list(across(axis))
    slides = normals[..., plane] * normals[..., [axis]] / np.maximum(1 - normals[..., [axis]] ** 2, 1e-12)
    value, *rates = np.split(ends, stacked.shape[2] // 3, axis=2)
    moves = (own[..., plane] + own[..., [axis]] * slides for own in rates)
    return Numbers(value[..., plane], nonzero(dict(zip(surface.derivatives, moves, strict=True))))


def _stack(body: Body, axis: int, levels: Numbers) -> list[Body]:
    """The layers between these levels; none if a parameter would bend or tilt a face of them."""
    surface, layers = body.profile, []
    for low, high in itertools.pairwise(range(len(levels.value))):
        middle = float(levels.value[[low, high]].mean())
        if len((sides := section_sides(surface, axis, middle)).value):
            region = shapely.simplify(facets.section(surface.value, axis, middle), 1e-9 * np.ptp(sides.value))
            layers.append((levels[[low, high]], regions.outlines_of(region, sides)))
    # Two moments of the volume, whose derivatives differ if the stack does not move as the surface does.
    origin, size = surface.value.mean(axis=(0, 1)), np.ptp(surface.value, axis=(0, 1)).max()
    frame, parts = np.zeros((3, 2)), [surface[:, ::-1]]
    for ends, outlines in layers if surface.derivatives else ():
        limits = limits_along(axis, ends)
        parts += [surface_of(PrismBody("", 0, limits, axis, outline), frame) for outline in outlines]
    misses = mapped(lambda own: _moments((own - origin) / size), parts[0].joined(*parts[1:]))
    if any(
        abs(d).max() > 1e-7 * abs(surface.derivatives[p]).max() / size for p, d in misses.derivatives.items()
    ):
        return []
    return [part for ends, outlines in layers for part in extrusions(body, axis, ends, outlines)]


def _moments(surface: np.ndarray) -> np.ndarray:
    """The volume, and its first and second moments, from the tetrahedra between the origin and each facet."""
    volumes, sums = (
        (surface[:, 0] * np.cross(surface[:, 1], surface[:, 2])).sum(axis=1) / 6,
        surface.sum(axis=1),
    )
    squares = np.einsum("nca,ncb->nab", surface, surface) + sums[:, :, None] * sums[:, None]
    return np.concatenate([[volumes.sum()], volumes @ sums / 4, volumes @ squares.reshape(-1, 9) / 20])


def _circle(outline: Numbers) -> Numbers | None:
    """The profile of the circle on which the vertices lie, and stay for any parameters, if there is one."""
    points = outline.value
    if len(points) < _CIRCLE_SIDES:
        return None
    middle = points.mean(axis=0)
    terms = np.column_stack([2 * (points - middle), np.ones(len(points))])
    centre = middle + np.linalg.lstsq(terms, ((points - middle) ** 2).sum(axis=1))[0][:2]
    radii = np.linalg.norm(points - centre, axis=1)
    steps = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
    if np.ptp(radii) > _ROUND * radii.mean() or steps.max() > 2.1 * np.pi / _CIRCLE_SIDES * radii.mean():
        return None
    normals, derivatives = (points - centre) / radii[:, None], {}
    terms = np.column_stack([normals, np.ones(len(points))])
    for name, rates in outline.derivatives.items():
        wanted = (rates * normals).sum(axis=1)
        fit = np.linalg.lstsq(terms, wanted)[0]
        if abs(terms @ fit - wanted).max() > 10 * _ROUND * abs(rates).max():
            return None
        derivatives[name] = np.where(abs(fit) > _ROUND * abs(rates).max(), fit, 0)[[[0, 1], [2, 2]]]
    digits = 9 - int(np.floor(np.log10(radii.mean())))  # a fit is not exact, but a symmetric part should be
    return Numbers(np.round([centre, [radii.mean()] * 2], digits) + 0.0, nonzero(derivatives))
