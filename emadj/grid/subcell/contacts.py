"""What the ends of thin wires, lumped ports and loads touch: metal, another part, or nothing."""

import numpy as np
import shapely

from emadj.errors import CaseError, warn
from emadj.geometry.bodies import METAL, across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.seating import contact_bounds


def is_tip(scene: Scene, part: ThinPart, side: int) -> bool:
    """Whether that end of a wire is free."""
    at_face = abs(part.end(side) - scene.domain.value[:, side])[part.axis] <= scene.thin_parts.near
    return part.is_wire and not (at_face or _is_connected(scene, part, side))


def check_contacts(scene: Scene) -> None:
    near = scene.thin_parts.near
    for part in scene.thin_parts.parts:
        if part.is_wire:
            _require_unpainted(scene, part)
        elif part.is_single(part.axis):
            holders = [own for own in scene.thin_parts.parts if own.is_wire and own.holds(part.end(0), near)]
            at_tip = len(holders) == 1 and any(part.holds(holders[0].end(side), near) for side in range(2))
            if at_tip and not _touches_body(scene, part, 0):
                warn(f"{part.label}: it touches no metal beyond the wire's tip, and acts as an open circuit")
        else:
            loose = [
                name for side, name in enumerate(("low", "high")) if not _is_connected(scene, part, side)
            ]
            if loose and not part.radius:  # the middle of an end may be free where a part of it is not
                loose = [
                    name
                    for side, name in enumerate(("low", "high"))
                    if np.isnan(contact_bounds(scene, part, side)).any()
                ]
                if not loose and not _is_seated(scene, part):
                    warn(
                        f"{part.label}: its ends touch metal at places that do not face each other, so much "
                        "of it is an open circuit; move it onto both pads"
                    )
            if loose:
                ends = "either end" if len(loose) == 2 else f"its {loose[0]} end"
                warn(
                    f"{part.label}: it touches no metal at {ends}, so it is an open circuit; check its range"
                )


def _is_seated(scene: Scene, part: ThinPart) -> bool:
    """Whether the metal at each end spans all of it."""
    own = part.limits.value[list(across(part.axis))]
    return all(
        ((contact_bounds(scene, part, side) - own) * [1, -1] <= scene.thin_parts.near).all()
        for side in range(2)
    )


def _is_connected(scene: Scene, part: ThinPart, side: int) -> bool:
    return scene.thin_parts.joins(part, side) or _touches_body(scene, part, side)


def _touches_body(scene: Scene, part: ThinPart, side: int) -> bool:
    point, near = part.end(side), scene.thin_parts.near
    on_wall = (abs(point[:, None] - scene.domain.value) <= near) & (np.array(scene.walls) == "pec")
    if on_wall.any():
        return True
    around = point + 1e3 * near * np.vstack(
        [np.eye(3), -np.eye(3), (2 * side - 1) * np.eye(3)[part.axis] + 0.1]
    )
    if scene.is_metal(around).any():
        return True
    return any(
        sheet_region(scene, axis, position, scene.domain.value).dwithin(
            shapely.Point(point[list(across(axis))]), near
        )
        for axis, position, _ in sheet_planes(scene)
        if abs(point[axis] - position) <= near
    )


def _require_unpainted(scene: Scene, wire: ThinPart) -> None:
    """Later shapes replace earlier ones, but a wire is no volume that could be cut."""

    def number(label: str) -> int:
        return int(label.partition("[")[2].partition("]")[0])

    low, high = wire.limits.value.T
    for body in scene.shapes:
        is_solid = body.flat is None and body.label not in scene.metals.films
        if body.material != METAL and is_solid and number(body.label) > number(wire.label):
            bounds, near = body.bounds(), scene.thin_parts.near
            if ((high > bounds[:, 0] + near) & (low < bounds[:, 1] - near)).all():
                raise CaseError(
                    f"{body.label}: it would replace a part of the wire {wire.label}; list the wire later, "
                    "or end the wire there"
                )
