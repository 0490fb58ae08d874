"""The cell sizes that thin wires, lumped ports and loads want around them."""

from collections.abc import Iterator

import numpy as np

from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes
from emadj.geometry.thin_parts import ThinPart
from emadj.grid.meshing.grading import Anchor, Zone

_LEAST_RADII = 2.5  # in a cell across a wire
# The model ends at 1.36 radii. Cells that other things make finer than the first get the second.
_FEWEST_RADII, _FLOOR_RADII = 1.5, 1.8
_CELLS_APART = 3  # between a wire and the metal that it runs beside
_ALONG = {True: 4, False: 1}  # cells along a wire, and along a gap
_ACROSS_GAP = 4
# Cells from a gap's side. Half a cell would be exact, but the metal at a sheet's edge must reach the column
# too.
_OUTER_COLUMN = 0.6


def thin_part_zones(scene: Scene, fine: float, across_strips: float) -> Iterator[tuple[int, Zone]]:
    """Each with its axis. `fine` is the size of cells at metal edges, and a strip has so many across."""
    for part in scene.thin_parts.parts:
        limits = part.limits.value
        along = min(fine, (np.ptp(limits[part.axis]) or np.inf) / _ALONG[part.is_wire])
        yield from ((part.axis, Zone(end, end, along, cause=part.label)) for end in limits[part.axis])
        for axis in across(part.axis):
            size = min(fine, np.ptp(limits[axis]) / min(_ACROSS_GAP, across_strips) or np.inf)
            if part.radius:
                size = max(
                    min(size, _clearance(scene, part) / _CELLS_APART), _LEAST_RADII * part.radius.value.item()
                )
            yield axis, Zone(limits[axis, 0], limits[axis, 1], size, cause=part.label)


def gap_anchors(scene: Scene, axis: int) -> list[Anchor]:
    """At the sides of each lumped part, so that its outermost columns of current lie just within them."""
    return [
        Anchor(part.limits.value[axis, side], phase)
        for part in scene.thin_parts.parts
        if axis != part.axis and not part.is_single(axis)
        for side, phase in enumerate((1 - _OUTER_COLUMN, _OUTER_COLUMN))
    ]


def wire_floors(scene: Scene, axis: int, line: np.ndarray, largest: float) -> list[Zone]:
    """The least cells beside each wire for whose model those of `line` are too small, up to the largest."""
    floors = []
    for part in scene.thin_parts.parts:
        if part.radius and part.axis != axis and _FEWEST_RADII * part.radius.value.item() <= largest:
            place, radius = part.end(0)[axis], part.radius.value.item()
            node = abs(line - place).argmin()
            if np.diff(line[max(node - 1, 0) : node + 2]).min() < _FEWEST_RADII * radius:
                floors.append(
                    Zone(place - _FLOOR_RADII * radius, place + _FLOOR_RADII * radius, _FLOOR_RADII * radius)
                )
    return floors


def _clearance(scene: Scene, part: ThinPart) -> float:
    """The distance to the nearest wall, sheet or wire that is parallel to a wire."""
    plane, place = list(across(part.axis)), part.end(0)
    distances = [
        abs(scene.domain.value[axis, side] - place[axis])
        for axis in plane
        for side in range(2)
        if not scene.is_outlet(axis, side)
    ]
    distances += [abs(position - place[axis]) for axis, position, _ in sheet_planes(scene) if axis in plane]
    low, high = part.limits.value[part.axis]
    for other in scene.thin_parts.parts:
        own = other.limits.value[part.axis]
        if other.radius and other.axis == part.axis and own[0] < high and own[1] > low:
            distances.append(abs(other.end(0) - place)[plane].max())
    return min((d for d in distances if d > scene.thin_parts.near), default=np.inf)
