"""The bodies of a layout and of vias. Only those that reach into a given box are made."""

import numpy as np
import shapely

from emadj.errors import CaseError, warn
from emadj.geometry.boards.image import image_of
from emadj.geometry.boards.moving import Placement, outlines_in
from emadj.geometry.bodies import Body, BoxBody, CylinderBody, PrismBody
from emadj.geometry.bodies.conversion import extrusions, limits_along
from emadj.geometry.shaping import ranges_of
from emadj.model.shapes import Layout, Via
from emadj.model.shapes.layouts import Plotted
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope, positive

_MOVE_IT = "x and y place the file's origin"


def plotted_bodies(shape: Plotted, label: str, material: int, scope: Scope, box: np.ndarray) -> list[Body]:
    """Those of the shape, before it is transformed, that reach into `box` as it is seen along z."""
    placement, ends = Placement.of(shape, scope), Numbers.of(ranges_of(shape, scope))[2]
    limits, window = limits_along(2, ends), box[:2]
    if isinstance(shape, Layout):
        if shape.stretch:
            placement.require_held(shapely.get_coordinates(image_of(shape.artwork, None)), "vertex")
        outlines = outlines_in(shape.artwork, shape.is_negative, placement, window)
        if shape.is_outline:  # most boards are boxes
            return extrusions(BoxBody(label, material, limits), 2, ends, outlines)
        return [PrismBody(label, material, limits, 2, own, 2 if shape.is_sheet else None) for own in outlines]
    assert isinstance(shape, Via)
    placement.require_held(_points_of(shape), "drill")
    circles = drill_circles(shape, scope)
    centres, radii = circles.value[:, 0], circles.value[:, 1]
    is_near = ((centres + radii > window[:, 0]) & (centres - radii < window[:, 1])).all(axis=1)
    kept = np.flatnonzero(is_near | (shape.file is None))
    bodies: list[Body] = [CylinderBody(label, material, limits, 2, circles[n]) for n in kept]
    for drills in (own for own in shape.chosen if own.slots.pieces):
        outlines = outlines_in(drills.slots, False, placement, window)
        bodies += [PrismBody(label, material, limits, 2, outline) for outline in outlines]
    return bodies


def drill_circles(via: Via, scope: Scope) -> Numbers:
    """[hole, 2, 2]: the centre of each round hole, and twice its radius, as the profile of a cylinder."""
    placement = Placement.of(via, scope)
    if via.radius is not None:
        holes, radii = np.zeros((1, 3)), Numbers.of([[positive("radius", via.radius, "length", scope)]])[0]
    else:
        holes = np.concatenate([drills.holes for drills in via.chosen])
        radii = Numbers(placement.scale * holes[:, 2])
    if (least := radii.value.min(initial=np.inf)) + placement.offset.value[0] <= 0:
        raise CaseError(f"offset: {placement.offset.value[0]:g} closes a hole of the radius {least:g}")
    return mapped(
        lambda centres, own, offset: np.stack([centres, np.outer(own + offset, [1, 1])], axis=1),
        placement.placed(holes[:, :2]),
        radii,
        placement.offset,
    )


def drill_marks(via: Via, scope: Scope) -> tuple[Numbers, np.ndarray]:
    """A point [x, y, 0] of each hole and each slot, and how far the drill reaches from it."""
    circles = drill_circles(via, scope).value
    slots = [area for drills in via.chosen for area, _ in drills.slots.pieces]
    placement = Placement.of(via, scope)
    middles = placement.placed(shapely.get_coordinates(shapely.centroid(slots))).value
    reaches = placement.scale * shapely.minimum_bounding_radius(slots)
    return Numbers(np.insert(np.concatenate([circles[:, 0], middles]), 2, 0, axis=1)), np.append(
        circles[:, 1, 0], reaches
    )


def check_drills(centres: np.ndarray, reaches: np.ndarray, board: shapely.Geometry, label: str) -> None:
    """Warn of drills that miss the board. If most do, the file has another origin, and is refused."""
    if not (is_outside := ~shapely.dwithin(board, shapely.points(centres), reaches)).any():
        return
    (x, y), count = centres[is_outside.argmax()], int(is_outside.sum())
    fault = f"the drill at ({x:.6g}, {y:.6g}) lies outside the board"
    fault += f", as do {count - 1} more of the {len(centres)}" * (count > 1)
    if 2 * count <= len(centres):
        warn(f"{label}: {fault}; to leave {'them' if count > 1 else 'it'} out, use within")
        return
    span = "; the board spans x = {0:.6g} to {2:.6g} and y = {1:.6g} to {3:.6g}".format(*board.bounds)
    raise CaseError(f"{fault}{span * (not board.is_empty)}" + f", and {_MOVE_IT}" * (len(centres) > 1))


def warn_of_nothing(shape: Plotted, label: str, scope: Scope) -> None:
    """Say where a file lies, of which nothing is in the domain."""
    placement = Placement.of(shape, scope)
    if len(points := _points_of(shape)):
        cause = ", or the offset removes it" * bool(placement.offset.value[0] < 0)
        warn(
            f"{label}: nothing of {shape.path.name} lies in the domain{cause}; {placement.span(points)}, "
            f"and {_MOVE_IT}"
        )


def _points_of(shape: Plotted) -> np.ndarray:
    """[n, 2] in the file: the corners of a layout's bounds, or the holes and the vertices of the slots."""
    if isinstance(shape, Layout):
        return shape.artwork.bounds.T if shape.artwork.pieces else np.zeros((0, 2))
    assert isinstance(shape, Via)
    drills = shape.drills.values() if shape.file else ()
    slots = shapely.get_coordinates([area for own in drills for area, _ in own.slots.pieces])
    return np.concatenate([slots, *(own.holes[:, :2] for own in drills)])
