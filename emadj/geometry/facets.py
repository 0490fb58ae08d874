"""Closed surfaces of triangles, as arrays [facet, corner, axis] that run anticlockwise seen from outside."""

from functools import cache

import numpy as np
import shapely

# A round surface then strays from its facets by at most 0.02 % of a cone's radius, or 0.1 % of a sphere's.
_RING_SIDES = 128
_OCTANT_ROWS = 24
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Knuth's multiplicative hashing


def normals(facets: np.ndarray) -> np.ndarray:
    """[facet, axis]: the outward normals, each twice as long as its facet's area."""
    return np.cross(facets[:, 1] - facets[:, 0], facets[:, 2] - facets[:, 0])


def unit_normals(facets: np.ndarray) -> np.ndarray:
    """[facet, axis]: the outward normals of length 1, or 0 for a facet without area."""
    scaled = normals(facets)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)


def volume(facets: np.ndarray) -> float:
    """The volume that the surface encloses, by the divergence theorem."""
    return float(((facets[:, 0] - facets[0, 0]) * normals(facets)).sum() / 6)


def vertex_numbers(facets: np.ndarray) -> np.ndarray:
    """[facet, corner]: a number for each vertex, which is equal where corners coincide."""
    rows = facets.reshape(-1, facets.shape[2]) + 0.0
    # To sort a hash of each row is some twenty times as fast as to sort the rows.
    keys = np.zeros(len(rows), np.uint64)
    for column in np.ascontiguousarray(rows.T, float).view(np.uint64):
        keys = (keys ^ column) * _MIXER
        keys ^= keys >> np.uint64(32)
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    if (rows[first[numbers]] != rows).any():
        numbers = np.unique(rows, axis=0, return_inverse=True)[1]
    return numbers.reshape(-1, 3)


def hull(facets: np.ndarray) -> np.ndarray:
    """The bounding box, [axis, low or high]."""
    return np.array([[own.min(), own.max()] for own in np.moveaxis(facets, 2, 0)])


def level(facets: np.ndarray) -> np.ndarray:
    """[facet, axis]: whether that coordinate is the same at all corners, to within rounding."""
    a, b, c = facets.swapaxes(0, 1)
    return np.maximum(np.maximum(a, b), c) - np.minimum(np.minimum(a, b), c) <= 1e-13 * abs(facets).max()


def facing(facets: np.ndarray) -> np.ndarray:
    """[facet, axis]: the size of that component of the normal; zero if the facet is parallel to the axis."""
    components = abs(unit_normals(facets))
    return components * (components > 1e-9)


def creases(facets: np.ndarray, least_turn: float) -> np.ndarray:
    """[crease, end, axis]: the sides along an axis at which the surface turns by more than this angle."""
    sides = np.stack([facets, np.roll(facets, -1, axis=1)], axis=2)
    is_along = (abs(sides[:, :, 1] - sides[:, :, 0]) <= 1e-13 * abs(facets).max()).sum(axis=2) == 2
    is_along &= normals(facets).any(axis=1, keepdims=True)
    distinct, which = np.unique(np.sort(sides[is_along], axis=1) + 0.0, axis=0, return_inverse=True)
    sums = np.zeros((len(distinct), 3))
    np.add.at(sums, which.ravel(), unit_normals(facets[np.nonzero(is_along)[0]]))
    return distinct[np.linalg.norm(sums, axis=1) < np.bincount(which.ravel()) * np.cos(least_turn / 2)]


def corners(ranges: np.ndarray) -> np.ndarray:
    """The corners [4, 2] of the rectangle over `ranges` [u or v, low or high], anticlockwise."""
    return np.column_stack([ranges[0, [0, 1, 1, 0]], ranges[1, [0, 0, 1, 1]]])


@cache
def unit_ring() -> np.ndarray:
    """[vertex, 2]: a polygon with the unit circle's area, and with its mirror symmetries to the last bit."""
    turn = 2 * np.pi / _RING_SIDES
    sines = np.sin(turn * np.arange(_RING_SIDES // 4 + 1)) * np.sqrt(turn / np.sin(turn))
    quarter = sines[:0:-1] + 1j * sines[:-1]
    return np.concatenate([quarter * factor for factor in (1, 1j, -1, -1j)]).view(float).reshape(-1, 2)


@cache
def unit_sphere() -> np.ndarray:
    """The facets of a divided octahedron with the unit sphere's volume, which treats all axes alike."""
    rows = _OCTANT_ROWS
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(rows) for j in range(rows - i)]
    inverted = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(rows) for j in range(rows - i - 1)]
    steps = np.array(upright + inverted)
    octant = np.sin(np.pi / 2 / rows * np.dstack([steps, rows - steps.sum(axis=2)]))
    octant /= np.linalg.norm(octant, axis=2, keepdims=True)
    signs = 1 - 2 * np.array(list(np.ndindex(2, 2, 2)))
    facets = np.concatenate([(octant * sign)[:, :: sign.prod()] for sign in signs])
    return facets * np.cbrt(4 * np.pi / 3 / volume(facets))


def lofted(axis: int, ends: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The solid between two anticlockwise outlines [end, point, 2] at `ends`. It is linear in both."""
    low, high = (np.insert(ring, axis, end, axis=1) for ring, end in zip(outlines, ends, strict=True))
    next_low, next_high = np.roll(low, -1, axis=0), np.roll(high, -1, axis=0)
    low_hub, high_hub = (np.broadcast_to(ring[0], ring.shape) for ring in (low, high))
    parts = (low, next_low, next_high), (low, next_high, high), (low_hub, next_low, low)
    facets = np.concatenate([np.stack(part, axis=1) for part in (*parts, (high_hub, high, next_high))])
    return facets[:, ::-1] if axis == 1 else facets  # x, z and y are left-handed


def cut(facets: np.ndarray, axis: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The facets that cross a plane, and [facet, 2, column] where their outlines go up and down through it.

    Columns after the third are carried along. Facets that share a side get the very same point.
    """
    is_above = facets[:, :, axis] > level
    crossing = np.flatnonzero(is_above.any(axis=1) & ~is_above.all(axis=1))
    rises = np.diff(is_above[crossing][:, [0, 1, 2, 0]].astype(int), axis=1)
    up, down = rises.argmax(axis=1), rises.argmin(axis=1)
    below = facets[crossing[:, None], np.column_stack([up, (down + 1) % 3])]
    above = facets[crossing[:, None], np.column_stack([(up + 1) % 3, down])]
    share = (level - below[..., axis]) / (above[..., axis] - below[..., axis])
    points = below + share[..., None] * (above - below)
    points[..., axis] = level
    return crossing, points


def section(facets: np.ndarray, axis: int, level: float) -> shapely.Geometry:
    """The solid's cut with a plane, on the two other axes in x, y, z order."""
    segments = np.delete(cut(facets, axis, level)[1], axis, axis=2)
    outline = shapely.union_all(shapely.linestrings(segments[np.ptp(segments, axis=1).any(axis=1)]))
    areas = shapely.get_parts(shapely.polygonize(shapely.get_parts(outline)))
    offsets = segments - shapely.get_coordinates(shapely.point_on_surface(areas))[:, None, None]
    headings = offsets @ [1, 1j]
    winding = np.angle(headings[..., 1] * headings[..., 0].conj()).sum(axis=1)
    return shapely.union_all(areas[abs(winding) > np.pi]).simplify(1e-13 * abs(facets).max())


def extruded(facets: np.ndarray, axis: int, level: float, far: float) -> np.ndarray:
    """The solid with what lies beyond `level` replaced by its cut there, carried on to `far`."""
    if far < level:
        mirror = np.where(np.arange(facets.shape[2]) % 3 == axis, -1, 1)
        return (extruded((facets * mirror)[:, ::-1], axis, -level, -far) * mirror)[:, ::-1]
    is_above = facets[:, :, axis] > level
    crossing, points = cut(facets, axis, level)
    if not len(crossing):
        return facets
    up, down = points[:, 0], points[:, 1]
    rises = np.diff(is_above[crossing][:, [0, 1, 2, 0]].astype(int), axis=1)
    last, first = facets[crossing, rises.argmax(axis=1)], facets[crossing, (rises.argmin(axis=1) + 1) % 3]
    far_up, far_down = up.copy(), down.copy()
    for end in (far_up, far_down):
        end[:, axis::3], end[:, axis] = 0, far
    hub = np.broadcast_to(far_up[0], up.shape)
    parts = (last, up, down), (last, down, first), (up, far_up, far_down), (up, far_down, down)
    added = (np.stack(part, axis=1) for part in (*parts, (far_up, hub, far_down)))
    return np.concatenate([facets[~is_above.any(axis=1)], *added])
