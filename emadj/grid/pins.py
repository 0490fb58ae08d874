"""Which metal cylinders are vias or pins, and so lie below the cell (`subcell.vias`).

Such a cylinder is thin, and runs from metal to metal. Its model holds the field of its current and its
charge, but not that of a field across it, so it must also be short or belong to a board.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from emadj.geometry.bodies import METAL, Body, Numbers, across
from emadj.geometry.sections import sheet_planes
from emadj.grid.scene import GridScene

_LONGEST = 1 / 4  # wavelengths between two solids, across which all fields are then normal to them
_PROBE = 1e-3  # of its radius, beyond an end


def find_vias(scene: GridScene, thickest: float) -> dict[str, float]:
    """For each shape that has vias of at most this radius: the radius below which a cylinder of it is one."""
    radii: dict[str, list[float]] = {}
    for number, body in enumerate(scene.shapes):
        if _as_via(scene, number):
            radii.setdefault(body.label, []).append(_radius(body))
    return {
        # The limit lies well clear of both kinds, so that a parameter can change a radius.
        label: float(np.sqrt(max(thin) * min((r for r in own if r > thickest), default=np.inf)))
        for label, own in radii.items()
        if (thin := [r for r in own if r <= thickest])
    }


def with_vias(scene: GridScene, limits: Mapping[str, float]) -> GridScene:
    """The scene with those cylinders moved from its shapes to its vias."""
    vias = {
        number: via
        for number, body in enumerate(scene.shapes)
        if body.label in limits and (via := _as_via(scene, number)) and _radius(via) < limits[body.label]
    }
    if not vias:
        return scene
    shapes = tuple(body for number, body in enumerate(scene.shapes) if number not in vias)
    return dataclasses.replace(scene, shapes=shapes, vias=tuple(vias.values()))


def _radius(body: Body) -> float:
    return float(body.profile.value[1, 0])


def _as_via(scene: GridScene, number: int) -> Body | None:
    """The shape with its ends on the sheets that it joins, if it can be a via."""
    body, domain = scene.shapes[number], scene.domain.value
    if body.material != METAL or body.flat is not None or not body.is_extruded():
        return None
    if not ((section := body.primitive(body.axis)) and section.is_circle):
        return None
    plane, bounds, near = list(across(body.axis)), body.bounds(), 2 * scene.tolerance
    centre, is_mirror = body.profile.value[0], np.array(scene.walls)[plane] == "pmc"
    # It may stand on a mirror, and must else be clear of the sides.
    clearances = (domain[plane] - centre[:, None]) * [-1, 1]
    if not ((clearances > 1.5 * _radius(body)) | (is_mirror & (abs(clearances) <= near))).all():
        return None
    if np.isfinite(body.limits.value[plane]).any() or any(_spoilers(scene, number)):
        return None
    sheets = [_sheet_at(scene, body, side) for side in range(2)]
    for side, sheet in enumerate(sheets):
        end = np.insert(centre, body.axis, bounds[body.axis, side] + (2 * side - 1) * _PROBE * _radius(body))
        if (end[body.axis] - domain[body.axis, side]) * (2 * side - 1) > 0:
            if scene.walls[body.axis][side] != "pec":
                return None
        elif not (sheet or scene.is_metal(end[None])[0]):
            return None
    if (
        not any(sheets)
        and np.ptp(np.clip(bounds, domain[:, :1], domain[:, 1:])[body.axis])
        > _LONGEST * 2 * np.pi / scene.span[2]
    ):
        return None
    limits = body.limits
    for side, sheet in enumerate(sheets):
        if sheet:
            is_end = np.outer(np.arange(3) == body.axis, np.arange(2) == side)
            limits = Numbers.where(is_end, sheet.limits, limits)
    return dataclasses.replace(body, limits=limits) if np.ptp(limits.value[body.axis]) > near else None


def _spoilers(scene: GridScene, number: int) -> Iterator[bool]:
    """For each other solid, whether it takes a part of the cylinder away or is metal at its side."""
    body = scene.shapes[number]
    bounds, others = body.bounds(), scene.shape_bounds
    overlaps = np.minimum(others, bounds)[:, :, 1] - np.maximum(others, bounds)[:, :, 0]
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = body.profile.value[0] + 1.01 * _radius(body) * np.column_stack([np.cos(turns), np.sin(turns)])
    for n in np.flatnonzero((overlaps > 2 * scene.tolerance).all(axis=1)):
        other = scene.shapes[n]
        if n != number and (n > number or other.material == METAL):
            ends = np.clip(np.clip(others[n, body.axis], *bounds[body.axis]), *scene.domain.value[body.axis])
            points = np.insert(np.vstack([ring, body.profile.value[0]]), body.axis, ends.mean(), axis=1)
            is_inside = other.contains(points)
            if other.material == METAL:
                is_inside = scene.is_metal(points[:-1])
                yield bool(is_inside.any() and not is_inside.all())
            else:
                yield bool(is_inside.any())


def _sheet_at(scene: GridScene, body: Body, side: int) -> Body | None:
    """A sheet in whose plane, or in a face of whose foil, that end lies for all parameters."""
    end = body.limits[body.axis, side]
    for axis, position, _ in sheet_planes(scene):
        for sheet in scene.shapes if axis == body.axis else ():
            if sheet.flat == axis and abs(sheet.limits.value[axis, 0] - position) <= 2 * scene.tolerance:
                for reach in ((0, 0), (-1, 0), (0, 1)):
                    value = position + sheet.depths.value @ reach - end.value
                    rates = [
                        sheet.limits.derivatives.get(name, np.zeros((3, 2)))[axis, 0]
                        + sheet.depths.derivatives.get(name, np.zeros(2)) @ reach
                        - end.derivatives.get(name, 0.0)
                        for name in {*end.derivatives, *sheet.limits.derivatives, *sheet.depths.derivatives}
                    ]
                    if abs(value) <= 2 * scene.tolerance and np.allclose(rates, 0, atol=1e-12):
                        return sheet
    return None
