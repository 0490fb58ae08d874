"""The cut of a scene with a plane, as polygons and sheets' traces in the order of painting.

Coordinates are those of the two axes across the line, in x, y, z order. An open side is moved far out, and
what touches it goes along.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from emadj.errors import CaseError, warn
from emadj.geometry.bodies import METAL, VACUUM, Body, across
from emadj.geometry.painting import solids_of
from emadj.geometry.scene import PORT_WALL, Scene

_FAR = 300  # sizes of the section; a line's field falls as a dipole's, so a wall there changes C by 1e-5
_NEAR = 1e-9  # of that size; places that are closer count as one


class SectionCut(NamedTuple):
    """Where a line is cut, and what bounds the section."""

    axis: int  # along the line
    level: float
    walls: tuple[tuple[str, ...], ...]  # [u or v][side]: "pec", "pmc" or "open"
    size: float  # the longer side of the domain's section


class SectionPart(NamedTuple):
    """The polygon of a solid, or the lines of a sheet."""

    label: str
    material: int  # a row of the scene's table
    shape: shapely.Geometry
    is_sheet: bool = False


def domain_of(scene: Scene, cut: SectionCut) -> np.ndarray:
    """[u or v, low or high] of the domain's section."""
    return scene.domain.value[list(across(cut.axis))]


def frame_of(scene: Scene, cut: SectionCut) -> np.ndarray:
    """[u or v, low or high] of the region that is solved."""
    return domain_of(scene, cut) + (np.array(cut.walls) == "open") * [-1, 1] * _FAR * cut.size


def patches_of(scene: Scene, cut: SectionCut) -> list[SectionPart]:
    """All that the plane meets. Later ones replace earlier ones."""
    frame = scene.domain.value.copy()
    frame[list(across(cut.axis))] = frame_of(scene, cut)
    labels = {body.label for body in scene.shapes}
    wires = [body for body in solids_of(scene) if body.label not in labels]
    patches = []
    for body in (*scene.bodies, *wires):
        low, high = body.bounds()[cut.axis]
        if body.label == PORT_WALL or not low < cut.level < high:
            continue
        shape = body.section(cut.axis, cut.level, frame) if body.flat is None else _trace(body, cut, frame)
        parts = [p for p in shapely.get_parts(shape) if (p.area if body.flat is None else p.length) > 0]
        if parts and body.label in scene.metals.films:
            raise CaseError(
                f"{body.label}: the line calculator does not model a resistive film, nor metal that is under "
                "two skin depths thick; raise the lowest frequency, make it pec, or use `emadj run`"
            )
        patches += [SectionPart(body.label, body.material, part, body.flat is not None) for part in parts]
    return list(_coated(patches, scene, _NEAR * cut.size))


def painted_at(patches: Sequence[SectionPart], points: np.ndarray) -> np.ndarray:
    """The number of the solid that shows at each of `points` [n, 2], or −1."""
    shown = np.full(len(points), -1)
    for number, patch in enumerate(patches):
        if not patch.is_sheet:
            shown[shapely.contains_xy(patch.shape, *points.T)] = number
    return shown


def _trace(sheet: Body, cut: SectionCut, frame: np.ndarray) -> shapely.Geometry:
    """The lines in which a sheet that runs along the line meets the plane."""
    assert sheet.flat is not None
    along, position = 3 - sheet.flat - cut.axis, sheet.limits.value[sheet.flat, 0]
    ends = np.empty((2, 3))
    ends[:, along], ends[:, cut.axis], ends[:, sheet.flat] = frame[along], cut.level, position
    ray = shapely.LineString(ends[:, list(across(sheet.flat))])
    pieces = []
    for part in shapely.get_parts(sheet.section(sheet.flat, position, frame).intersection(ray)):
        if part.length > 0:
            ends[:, along] = np.reshape(part.bounds, (2, 2))[:, across(sheet.flat).index(along)]
            pieces.append(ends[:, list(across(cut.axis))])
    return shapely.MultiLineString(pieces)


def _coated(patches: Sequence[SectionPart], scene: Scene, near: float) -> Iterator[SectionPart]:
    """The patches, and after each layer of a coating its covers of the conductors that stand in it."""
    metals = [(n, p) for n, p in enumerate(patches) if p.material == METAL and not p.is_sheet]
    for number, layer in enumerate(patches):
        yield layer
        if layer.is_sheet or layer.material == METAL or not scene.made_of[layer.material].coating:
            continue
        earlier = shapely.union_all([metal.shape for n, metal in metals if n < number])
        if layer.shape.intersection(earlier).area > near * layer.shape.length:
            warn(f"{layer.label}: this coating replaces the metal in it; list it before that metal")
        for _, metal in metals:
            cover = _cover(layer, metal, patches, near).difference(earlier)
            yield from (layer._replace(shape=part) for part in shapely.get_parts(cover) if part.area > 0)


def _cover(
    layer: SectionPart, metal: SectionPart, patches: Sequence[SectionPart], near: float
) -> shapely.Geometry:
    """The conductor, grown by the layer's thickness, if its foot lies in a face of the layer."""
    box, held = (np.reshape(patch.shape.bounds, (2, 2)) for patch in (layer, metal))  # [low or high, u or v]
    normal = int(np.diff(box, axis=0).argmin())
    thickness = box[1, normal] - box[0, normal]
    feet = [side for side in (0, 1) if abs(box[side, normal] - held[side, normal]) <= near]
    if not feet or not layer.shape.intersects(metal.shape):
        return shapely.Polygon()
    if len(feet) == 2:  # it is as thick as the layer, and stands on the side that has a board
        below = held.mean(axis=0)
        below[normal] = box[0, normal] - 10 * near
        (support,) = painted_at(patches, below[None])
        feet = [int(support < 0 or patches[support].material == VACUUM)]
    free, outwards = 1 - feet[0], 1 - 2 * feet[0]
    # Plating, or any other metal that is drawn on top of it, belongs to the conductor.
    standing = [
        own.shape.buffer(near, join_style="mitre")
        for own in patches
        if own.material == METAL and not own.is_sheet
        if outwards * (own.shape.bounds[2 * feet[0] + normal] - box[feet[0], normal]) >= -near
    ]
    whole = next(
        part for part in shapely.get_parts(shapely.union_all(standing)) if part.intersects(metal.shape)
    )
    grown = whole.buffer(thickness - near, join_style="mitre")
    box[free, normal] = grown.bounds[2 * free + normal]
    return grown.intersection(shapely.box(*box.ravel()))
