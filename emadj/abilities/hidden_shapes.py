"""Warnings of shapes that leave no trace in the painted scene, which is judged on plane cuts through them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import shapely

from emadj.geometry.bodies import METAL, Body
from emadj.geometry.drawing import frame_around
from emadj.geometry.scene import Scene
from emadj.geometry.sections import solid_region
from emadj.geometry.shaping import ranges_of
from emadj.geometry.wire_overlaps import Stretch, overlapping, without_overlaps
from emadj.geometry.wires import wire_paths
from emadj.model.materials import PEC
from emadj.model.shapes import Shape, Wire
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope

_TRACE = 1e-9  # of a cut's area: what rounding leaves of one that is covered
_CURVED_CUTS = 9  # between two faces, where a cut changes on the way


def hidden_shapes(structure: Structure, scene: Scene) -> Iterator[str]:
    """A warning for each shape without effect. Those outside the domain have theirs from the scene."""
    bodies = scene.shapes_inside()
    bounds = np.array([body.bounds() for body in bodies]).reshape(-1, 3, 2)
    bounds = np.clip(bounds, scene.domain.value[:, :1], scene.domain.value[:, 1:])
    shapes = dict(structure.labelled())
    caveats: dict[str, str | None] = {}  # a shape has no effect only if none of its bodies has any
    for number, body in enumerate(bodies):
        shape = shapes[body.label]
        # The layer of a sheet is judged as that sheet.
        if caveats.get(body.label, "") is not None and not (shape.is_sheet and body.flat is None):
            gaps = np.maximum(bounds[:, :, 0], bounds[number, :, 0])
            gaps -= np.minimum(bounds[:, :, 1], bounds[number, :, 1])
            near = np.flatnonzero((gaps <= 2 * scene.tolerance).all(axis=1))
            around = [bodies[n] for n in near if n < number], [bodies[n] for n in near if n > number]
            caveats[body.label] = _caveat(shape, body, *around, bounds[number], scene)
    added = structure.added_labels()
    yield from (f"{label}: {caveat}" for label, caveat in caveats.items() if caveat and label not in added)
    for part in (part for part in scene.thin_parts.parts if part.is_wire):
        if scene.is_metal(np.linspace(part.end(0), part.end(1), 257)[1:-1]).all():
            yield f"{part.label}: it has no effect, since the wire lies within solid metal; move or remove it"


def _caveat(
    shape: Shape, body: Body, earlier: Sequence[Body], later: Sequence[Body], bounds: np.ndarray, scene: Scene
) -> str | None:
    """Why a body has no effect among those that touch it, if it has none."""
    if _is_covered(body, later, bounds, scene):
        return "it has no effect, since later shapes replace all of it; list it after them"
    if body.flat is None:
        return None
    if body.material == METAL:
        if shape.material != PEC and _lies_on_metal(body, [*earlier, *later], scene):
            return (
                "its loss has no effect, since the sheet lies on or in solid metal or a pec wall; give the "
                "material to that solid, or to the domain"
            )
    elif shape.material.thickness is None and not _cuts(body, earlier, scene):
        return (
            "it has no effect, since this sheet has no thickness and cuts no metal sheet; give its material "
            "a thickness, or draw it with a range on every axis"
        )
    return None


def _is_covered(body: Body, later: Sequence[Body], bounds: np.ndarray, scene: Scene) -> bool:
    """Whether later bodies hold all of every cut through it."""
    frame, near = scene.domain.value, 2 * scene.tolerance
    axis = body.axis if body.flat is None else body.flat
    later = [other for other in later if other.flat in (None, body.flat)]
    if not later:
        return False
    levels = bounds[axis, :1]
    if body.flat is None:
        faces = np.unique(np.clip([other.bounds()[axis] for other in (body, *later)], *bounds[axis]))
        is_even = all(other.is_uniform_along(axis) for other in (body, *later))
        shares = np.linspace(0, 1, 3 if is_even else _CURVED_CUTS + 2)[1:-1]
        levels = np.ravel([low + shares * (high - low) for low, high in pairwise(faces) if high - low > near])
    is_cut = False
    for level in levels.tolist():
        cut = body.section(axis, level, frame)
        covers = [
            other.section(axis, level, frame)
            for other in later
            if (
                other.flat is None and other.bounds()[axis, 0] + near < level < other.bounds()[axis, 1] - near
            )
            or (other.flat is not None and abs(other.bounds()[axis, 0] - level) <= near)
        ]
        if shapely.difference(cut, shapely.union_all(covers)).area > _TRACE * cut.area:
            return False
        is_cut |= cut.area > 0
    return is_cut


def _lies_on_metal(sheet: Body, touching: Sequence[Body], scene: Scene) -> bool:
    """Whether all of a sheet lies on a pec wall, or on or in solid metal."""
    assert sheet.flat is not None
    axis, frame, near = sheet.flat, scene.domain.value, 4 * scene.tolerance
    level = sheet.bounds()[axis, 0]
    if any(
        wall == "pec" and abs(end - level) <= near
        for wall, end in zip(scene.walls[axis], frame[axis], strict=True)
    ):
        return True
    if not any(body.flat is None and body.material == METAL for body in touching):
        return False
    solid = shapely.union(*(solid_region(scene, axis, level + step, frame) for step in (-near, near)))
    region = sheet.section(axis, level, frame)
    return shapely.difference(region, solid).area <= _TRACE * region.area


def _cuts(sheet: Body, earlier: Sequence[Body], scene: Scene) -> bool:
    """Whether it overlaps an earlier conducting sheet in its plane."""
    assert sheet.flat is not None
    axis, frame, level = sheet.flat, scene.domain.value, sheet.bounds()[sheet.flat, 0]
    region = sheet.section(axis, level, frame)
    return any(
        shapely.intersection(region, other.section(axis, level, frame)).area > _TRACE * region.area
        for other in earlier
        if other.flat == axis and other.material == METAL
    )


def repeated_wires(structure: Structure, scope: Scope) -> Iterator[str]:
    """A warning for each wire without which the metal would be the same."""
    domain = np.array([[end.value for end in row] for row in ranges_of(structure.domain, scope)])
    stretches, numbers = [], []
    for number, wire in enumerate(structure.shapes, 1):
        if isinstance(wire, Wire):
            radius = scope.evaluate(wire.radius, "length").value
            for path in wire_paths(wire, scope, frame_around(domain)):
                points = path.value if wire.points or wire.transform else np.clip(path.value, *domain.T)
                stretches += [Stretch(np.array(ends), radius, wire.material) for ends in pairwise(points)]
                numbers += [number] * (len(points) - 1)
    same, groups = 1e-9 * float(np.diff(domain).max()), defaultdict(list)
    for group in overlapping(stretches, same):
        for number in {numbers[n] for n in group}:
            groups[number].append(group)

    def metal(group: list[int], without: set[int]) -> Counter[tuple]:
        """The length of each kind of wire, in units of `same`."""
        kept, lengths = [stretches[n] for n in group if numbers[n] not in without], Counter[tuple]()
        for owner, ends in without_overlaps(kept, same):
            start, end = (kept[n].ends[side] for (n, side), *_ in ends)
            lengths[kept[owner][1:]] += round(np.linalg.norm(end - start) / same)
        return lengths

    repeated: set[int] = set()
    for number in sorted(groups, reverse=True):
        if all(metal(group, repeated) == metal(group, repeated | {number}) for group in groups[number]):
            repeated.add(number)
            yield f"shapes[{number}]: it has no effect, since all of it runs within other wires; remove it"
