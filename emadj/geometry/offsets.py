"""Offsets of plane regions, with mitred corners.

Each side moves along its normal. The moved sides form a raw curve that may cross itself; the region is where
its winding number is positive (Chen and McMains, "Polygon offsetting by computing winding numbers").

The result follows its input continuously, so a difference of two states is a derivative. Shapely's `buffer`
does not: it first drops vertices within 1 % of the distance, and rounding decides which.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from emadj.geometry.curves import length_of
from emadj.geometry.outlines import polygons, rings_of, turns

MITRE = 2.5  # offsets by which a side may grow at a corner; one that is sharper than 44° is cut off there
# Of the distance. A shorter side may be mere rounding, whose direction would put a spike on the result.
_STEP = 1e-7
_STRAIGHT = 1e-8  # radians; far above rounding, and far below what the move of a difference makes
_CLIPPER_SIZE = 2.0**24  # manifold3d before 4.0 keeps eight decimals: at this size, all that a double holds


def grown(region: shapely.Geometry, distance: float, mitre: float = MITRE) -> shapely.Geometry:
    """The region with its sides moved outwards. Each may grow by `mitre` times the distance at a corner."""
    if not (rings := _corners(region, distance)):
        return shapely.MultiPolygon()
    following = following_of(np.array([len(ring) for ring in rings]))
    wider = wound(raw_curve(np.concatenate(rings), following, np.array(distance), mitre), following)
    return _nested([shapely.Polygon(ring) for ring in _corners(wider, distance)])


def _corners(region: shapely.Geometry, distance: float) -> list[np.ndarray]:
    """The outlines without those vertices that come and go with rounding."""
    rings = rings_of(polygons(shapely.remove_repeated_points(region, _STEP * distance)))
    return [corners for ring in rings if len(corners := ring[turns(ring) > _STRAIGHT]) > 2]


def following_of(sizes: np.ndarray) -> np.ndarray:
    """The index of the next vertex, for rings of these sizes that are listed one after another."""
    following = np.arange(1, sizes.sum() + 1)
    following[np.cumsum(sizes) - 1] -= sizes
    return following


def ring_ends(following: np.ndarray) -> np.ndarray:
    """The index after the last vertex of each ring."""
    return np.flatnonzero(following <= np.arange(len(following))) + 1


def _turns(points: np.ndarray, following: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direction of each side, and the tangent of half of the turn to the left at its end."""
    along = points[following] - points
    along = along / length_of(along)[:, None]
    sines = along[:, 0] * along[following, 1] - along[:, 1] * along[following, 0]
    return along, sines / (1 + 1e-15 + (along * along[following]).sum(axis=1))


def is_bevel(points: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Whether the corner at the end of each side is so sharp that its mitre is cut off."""
    return abs(_turns(points, following)[1]) > MITRE


def raw_curve(
    points: np.ndarray, following: np.ndarray, offset: np.ndarray, mitre: float = MITRE
) -> np.ndarray:
    """[side, 5, 2]: both ends of each moved side, a point on the way to the next, and both ends of that way.

    Where two moved sides part, both grow to meet. Where they cross, the way leads back to their old vertex.
    """
    along, tangents = _turns(points, following)
    parts = tangents.real * offset.real > 0
    growth = (parts * np.where(abs(tangents.real) > mitre, mitre * np.sign(tangents.real), tangents))[:, None]
    outwards = along[:, ::-1] * [1, -1]
    start = points + offset * (outwards - growth[np.argsort(following)] * along)
    end = points[following] + offset * (outwards + growth * along)
    way = np.where(parts[:, None], end, points[following])
    return np.stack([start, end, way, end, np.where(parts[:, None], start[following], end)], axis=1)


def wound(raw: np.ndarray, following: np.ndarray) -> shapely.Geometry:
    """Where the winding number of the raw curve is positive."""
    from manifold3d import CrossSection

    scale = _CLIPPER_SIZE / 2 ** np.ceil(np.log2(abs(raw).max()))
    curves = [scale * ring.reshape(-1, 2) for ring in np.split(raw[:, :3], ring_ends(following)[:-1])]
    rings = [shapely.Polygon(ring / scale) for ring in CrossSection(curves).to_polygons()]
    return _nested(rings)


def _nested(rings: Sequence[shapely.Polygon]) -> shapely.Geometry:
    """The region within anticlockwise rings, but for the clockwise ones that each holds."""
    is_outer = shapely.is_ccw(shapely.get_exterior_ring(rings)) if rings else np.zeros(0, bool)
    areas = shapely.make_valid(np.array(rings, object), method="structure", keep_collapsed=False)
    outers, holes, sizes = areas[is_outer], areas[~is_outer], shapely.area(areas[is_outer])
    own, around = shapely.STRtree(outers).query(shapely.point_on_surface(holes), "within")
    owners = {}
    for hole, outer in sorted(zip(own, around, strict=True), key=lambda pair: -sizes[pair[1]]):
        if sizes[outer] > holes[hole].area:  # else it is an island in that hole
            owners[hole] = outer
    for outer in set(owners.values()):
        outers[outer] -= shapely.union_all(holes[[hole for hole in owners if owners[hole] == outer]])
    return polygons(shapely.union_all(outers))
