"""Plane outlines, as arrays [vertex, 2] or as segments [segment, end, 2]."""

from collections.abc import Iterator

import numpy as np
import shapely

# Radians (20°). The vertices of a finely drawn curve turn by less, and are not taken for edges: planes
# through them would blur its slant and cost an order of accuracy.
SHARP_TURN = 0.35


def rectangle(ranges: np.ndarray) -> shapely.Geometry:
    """The polygon over `ranges` [u or v, low or high], which is empty if they leave no area."""
    return shapely.box(*ranges.T.ravel()) if (ranges[:, 1] > ranges[:, 0]).all() else shapely.Polygon()


def polygons(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """Its polygons, without the lines and points that a boolean operation can leave."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def rings_of(region: shapely.Geometry) -> list[np.ndarray]:
    """Its outlines [vertex, 2], each with the region on its left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(region)))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]


def sides_of(geometry: shapely.Geometry) -> np.ndarray:
    """[side, end, 2] of the outlines of polygons, which lie to their left."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(geometry)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    sides = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    return sides[(sides[:, 0] != sides[:, 1]).any(axis=1)]


def normals_of(sides: np.ndarray) -> np.ndarray:
    """[side, 2]: the unit normals of `sides_of`, which point out of the polygons."""
    along = sides[:, 1] - sides[:, 0]
    return along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]


def turns(points: np.ndarray) -> np.ndarray:
    """The angle in radians by which an outline turns at each vertex, either way."""
    heading = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
    return abs(np.angle(heading * np.roll(heading, 1).conj()))


def subdivided(segments: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Pieces no longer than `spacing`: the segment of each, its centre, its unit tangent and its length."""
    sides = segments[:, 1] - segments[:, 0]
    lengths = np.hypot(*sides.T)
    counts = np.ceil(lengths / spacing).astype(int)
    segment = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment] + 0.5) / counts[segment]
    centres = segments[segment, 0] + along[:, None] * sides[segment]
    return segment, centres, sides[segment] / lengths[segment, None], lengths[segment] / counts[segment]


def smooth_runs(points: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """A closed outline as its straight sides and its curves, each with whether it is an arc of a circle.

    A curve has at least six short sides. It ends at a sharp vertex, at a side of another length, and where an
    arc ends.
    """
    lengths, bends = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1), turns(points)
    is_even = np.isclose(lengths, np.roll(lengths, 1), 1e-7, 0)
    # Within an arc, sides and turns are all equal.
    is_in_arc = is_even & (bends > 1e-9)
    is_in_arc &= np.isclose(bends, np.roll(bends, 1), 1e-6, 0) | np.isclose(
        bends, np.roll(bends, -1), 1e-6, 0
    )
    is_end = (bends > SHARP_TURN) | (abs(np.log(lengths / np.roll(lengths, 1))) > 1)
    is_end |= ~is_in_arc & (np.roll(is_in_arc, 1) | np.roll(is_in_arc, -1))
    starts = np.flatnonzero(is_end) if is_end.any() else np.zeros(1, int)
    for first, last in zip(starts, [*starts[1:], starts[0] + len(points)], strict=True):
        run = np.arange(first, last + 1) % len(points)
        if len(run) > 6 and bends[run[1:-1]].max() > 1e-9:
            yield points[run], bool(is_in_arc[run[1:-1]].all() and np.ptp(bends[run[1:-1]]) < 1e-6)
        else:
            yield from ((points[run[n : n + 2]], False) for n in range(len(run) - 1))
