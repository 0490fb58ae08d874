"""The areas of a layout file, painted into as few and as clean outlines as they allow."""

import itertools
from functools import lru_cache

import numpy as np
import shapely

from emadj.geometry.outlines import polygons
from emadj.model.layouts.artwork import Artwork

# mm. The digits of a file leave slants, steps and cracks of a few nm, which are no features for a mesh.
HAIR = 2e-5
_DIGITS = 5  # of a mm, at which a side along an axis lies
_LONGEST_MITRE = 1e3  # of the closing of cracks, so that it keeps every corner of over 0.1°


def image_of(artwork: Artwork, window: np.ndarray | None) -> shapely.Geometry:
    """What it draws, in mm: all, or at least what lies in `window` [x or y, low or high]."""
    if window is None:
        return _image(artwork, None)
    # A window on a coarse raster stays the same while the parameters change.
    step = 2 ** np.floor(np.log2(np.ptp(window, axis=1).max() / 8))
    return _image(artwork, (*(step * np.floor(window[:, 0] / step)), *(step * np.ceil(window[:, 1] / step))))


@lru_cache(64)
def _image(artwork: Artwork, bounds: tuple[float, ...] | None) -> shapely.Geometry:
    box = None if bounds is None else shapely.box(*bounds)
    chosen = range(len(artwork.pieces)) if box is None else np.sort(artwork.tree.query(box))
    image = shapely.Polygon()
    for is_dark, run in itertools.groupby((artwork.pieces[n] for n in chosen), lambda piece: piece[1]):
        areas = [area if box is None or box.contains(area) else polygons(area & box) for area, _ in run]
        image = polygons((shapely.union if is_dark else shapely.difference)(image, shapely.union_all(areas)))
    for distance in (HAIR / 2, -HAIR, HAIR / 2):  # closes cracks, and then removes hairs
        image = shapely.buffer(image, distance, join_style="mitre", mitre_limit=_LONGEST_MITRE)
    return straightened(image, HAIR, _DIGITS)


def straightened(region: shapely.Geometry, near: float, digits: int | None = None) -> shapely.MultiPolygon:
    """The region without vertices within `near` of a straight line, and with level sides exactly so.

    Level sides that are within `near` of each other get one place, which is rounded to these `digits`.
    """

    def levelled(points: np.ndarray) -> np.ndarray:
        points, steps = points.copy(), abs(np.diff(points, axis=0))
        for column in range(2):
            is_level = (steps[:, column] < near) & (steps[:, 1 - column] > near)
            ends = np.flatnonzero(np.append(is_level, False) | np.append(False, is_level))
            places = np.unique(points[ends, column])
            first = places[np.diff(places, prepend=-np.inf) >= near]
            # By value, since the last point of a ring repeats its first.
            is_held = np.isin(points[:, column], places)
            kept = first[np.searchsorted(first, points[is_held, column], "right") - 1]
            points[is_held, column] = kept if digits is None else np.round(kept, digits)
        return points

    region = _valid(shapely.transform(_simplified(region, near), levelled))
    return _simplified(region, near)


def _simplified(region: shapely.Geometry, near: float) -> shapely.MultiPolygon:
    def is_wide(ring: shapely.Geometry) -> bool:
        return bool(shapely.Polygon(ring).area > near * ring.length / 2)

    parts = [
        shapely.Polygon(from_corner(part.exterior), [from_corner(h) for h in part.interiors if is_wide(h)])
        for part in polygons(region).geoms
        if is_wide(part.exterior)
    ]
    return _valid(shapely.simplify(shapely.MultiPolygon(parts), near, preserve_topology=False))


def _valid(region: shapely.Geometry) -> shapely.MultiPolygon:
    if not region.is_valid:
        region = shapely.make_valid(region, method="structure", keep_collapsed=False)
    return polygons(region)


def rank_of(points: np.ndarray) -> np.ndarray:
    """An order of points [..., 2] that small moves keep, since no regular pattern has a row of equal rank."""
    return points @ [1.0, np.e / 10]


def from_corner(ring: shapely.Geometry) -> np.ndarray:
    """The vertices of a ring from that of the least rank, which is a true corner."""
    points = shapely.get_coordinates(ring)[:-1]
    return np.roll(points, -rank_of(points).argmin(), axis=0)
