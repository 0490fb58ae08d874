"""The local width of sheet metal and of the gaps in it, where their edges are round or slanted.

A ray along the normal of an edge finds the edge that faces it. The cells that a strip with the normal n
spans number w/(|n₁|h₁ + |n₂|h₂), so each axis gets fine cells only where the strip runs across it.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from emadj.geometry.bodies import across
from emadj.grid.meshing.grading import Zone

# Cells across. The sheet model takes about a third of a cell from each side, and the rest holds a chain of
# whole faces if it is two cells wide.
_ACROSS = 4
_FACING = 0.9  # the cosine between two edges that bound a strip, and not a tip
_SLANTED = 1e-6  # of a normal's smaller component
_BINS = 8  # sizes that are told apart, for each doubling


def width_zones(
    normal: int, position: float, region: shapely.Geometry, largest: float, smallest: float
) -> Iterator[tuple[int, Zone]]:
    """The zones, each with its axis, for the sheet metal `region` in a plane."""
    sides = _sides(region)
    normals = _normals(sides)
    slanted = np.flatnonzero(abs(normals).min(axis=1) > _SLANTED)
    if not len(slanted):
        return
    pieces = _sides(shapely.segmentize(shapely.multilinestrings(sides[slanted]), largest / 2))
    own = _normals(pieces)
    widths = np.minimum(*(_widths(pieces.mean(axis=1), sign * own, sides, largest) for sign in (1, -1)))
    roots = np.sqrt(abs(own))
    sizes = np.maximum(widths[:, None] / (_ACROSS * roots * roots.sum(axis=1, keepdims=True)), smallest)
    if (finest := max(widths.min() / _ACROSS, smallest)) < largest:
        yield normal, Zone(position, position, finest)
    for column, axis in enumerate(across(normal)):
        is_fine = sizes[:, column] < largest
        levels = np.floor(_BINS * np.log2(sizes[is_fine, column] / largest))
        ranges = np.sort(pieces[is_fine, :, column], axis=1)
        for level in np.unique(levels):
            for low, high in _merged(ranges[levels == level]):
                yield axis, Zone(low, high, largest * 2 ** (level / _BINS))


def _sides(geometry: shapely.Geometry) -> np.ndarray:
    """[side, end, 2]: the straight pieces of an outline or of lines."""
    lines = shapely.get_parts(geometry.boundary if geometry.area else geometry)
    points, line = shapely.get_coordinates(lines, return_index=True)
    sides = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    return sides[(sides[:, 0] != sides[:, 1]).any(axis=1)]


def _normals(sides: np.ndarray) -> np.ndarray:
    along = sides[:, 1] - sides[:, 0]
    return along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)


def _widths(points: np.ndarray, headings: np.ndarray, sides: np.ndarray, largest: float) -> np.ndarray:
    """How far each ray goes to a side that faces it; infinite if there is none within some cells."""
    start, reach = 1e-6 * largest, 2 * _ACROSS * largest
    rays = shapely.linestrings(np.stack([points + start * headings, points + reach * headings], axis=1))
    ray, side = shapely.STRtree(shapely.linestrings(sides)).query(rays, predicate="intersects")
    normals = _normals(sides[side])
    cosines = (normals * headings[ray]).sum(axis=1)
    distances = ((sides[side, 0] - points[ray]) * normals).sum(axis=1) / np.where(cosines == 0, 1, cosines)
    # A tip is ever narrower, so it counts as wide as it is two cells from its end.
    opening = 2 * largest * np.sqrt(np.maximum(1 - cosines**2, 0))
    widths = np.full(len(points), np.inf)
    np.minimum.at(widths, ray, np.where(abs(cosines) > _FACING, np.maximum(distances, opening), np.inf))
    return widths


def _merged(ranges: np.ndarray) -> list[tuple[float, float]]:
    """The union of [range, low or high], as ranges that lie apart."""
    ranges = ranges[np.argsort(ranges[:, 0])]
    reached = np.maximum.accumulate(ranges[:, 1])
    is_first = np.append(True, ranges[1:, 0] > reached[:-1])
    return list(zip(ranges[is_first, 0].tolist(), reached[np.roll(is_first, -1)].tolist(), strict=True))
