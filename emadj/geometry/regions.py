"""Plane regions that come from boolean operations, as simple outlines with their derivatives.

Each side of such a region lies on a side of one of the outlines that it was made from, and moves as that one
does along its normal. A vertex goes where its two sides take it. A region with holes is cut into pieces along
lines that stand still.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.parameters.dual_arrays import Numbers, nonzero

_NEAR = 1e-9  # of the size of the outlines
_OFF_CENTRE = 0.382  # of a hole: a place at which no vertex of a regular one lies


def sides_of(rings: Sequence[Numbers]) -> Numbers:
    """[side, end, 2] of closed outlines."""
    first, *others = (ring.through(lambda p: np.stack([p, np.roll(p, -1, axis=0)], axis=1)) for ring in rings)
    return first.joined(*others)


def enclosed(ring: Numbers) -> shapely.Geometry:
    """What an outline encloses. It may touch itself, as where a cut of no width leads to a hole."""
    polygon = shapely.Polygon(ring.value)
    region = polygon if polygon.is_valid else shapely.MultiPolygon(list(_parts(shapely.make_valid(polygon))))
    if not region.area > 0 or abs(region.area - polygon.area) > _NEAR * region.area:
        place = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon)) if region.area else None
        near = f" near ({float(place[1]):.4g}, {float(place[2]):.4g})" if place else ""
        raise CaseError(
            f"the outline crosses itself{near} or has no area; list the points in order around it, and "
            "leave room for a spline to swing out"
        )
    return region


def with_holes(outline: Numbers, holes: Sequence[Numbers] = ()) -> list[Numbers]:
    """Simple outlines that together fill this one, but for its holes."""
    region = enclosed(outline)
    if not holes and shapely.Polygon(outline.value).is_valid:
        return [outline]
    for number, hole in enumerate(holes, 1):
        try:
            opening = enclosed(hole)
        except CaseError as error:
            raise CaseError(f"holes[{number}]: {error}") from None
        if not shapely.intersection(region, opening).area > 0:
            raise CaseError(f"holes[{number}] lies outside the outline, or within an earlier hole")
        region = shapely.difference(region, opening)
    if not (pieces := outlines_of(region, sides_of([outline, *holes]))):
        raise CaseError("the holes leave nothing of the outline")
    return pieces


def outlines_of(region: shapely.Geometry, sides: Numbers) -> list[Numbers]:
    """Simple outlines that together fill a region, which is bounded by pieces of these `sides`."""
    sides = sides[np.ptp(sides.value, axis=1).any(axis=1)]
    tree, near = (
        shapely.STRtree(shapely.linestrings(sides.value)),
        _NEAR * np.ptp(sides.value, axis=(0, 1)).max(),
    )
    outlines = []
    for piece in _without_holes(region):
        points = shapely.get_coordinates(piece.exterior)[:-1]
        points = points[np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1) > near]
        if len(points) > 2 and piece.area > near * piece.length:
            outlines.append(_moving(points, sides, tree, near))
    return outlines


def _parts(region: shapely.Geometry) -> Iterator[shapely.Polygon]:
    return (part for part in shapely.get_parts(shapely.get_parts(region)) if part.area > 0)


def _without_holes(region: shapely.Geometry) -> Iterator[shapely.Polygon]:
    pending = list(_parts(region))
    while pending:
        if not (polygon := pending.pop()).interiors:
            yield polygon
            continue
        (low, _, high, _), (left, bottom, right, top) = polygon.interiors[0].bounds, polygon.bounds
        seam, margin = low + _OFF_CENTRE * (high - low), right - left + top - bottom
        for start, end in ((left - margin, seam), (seam, right + margin)):
            pending += _parts(
                shapely.intersection(polygon, shapely.box(start, bottom - margin, end, top + margin))
            )


def _moving(points: np.ndarray, sides: Numbers, tree: shapely.STRtree, near: float) -> Numbers:
    """Where two of the `sides` coincide, the outline gets the mean of their motions."""
    ends = np.stack([points, np.roll(points, -1, axis=0)], axis=1)
    own, parent = tree.query(shapely.points(ends.mean(axis=1)), "dwithin", near)
    along, given = ends[:, 1] - ends[:, 0], sides.value[parent, 1] - sides.value[parent, 0]
    normals = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
    is_along = abs((normals[own] * given).sum(axis=1)) < 1e-3 * np.linalg.norm(given, axis=1)
    own, parent, given = own[is_along], parent[is_along], given[is_along]
    shares = (
        np.einsum("nec,nc->ne", ends[own] - sides.value[parent, :1], given) / (given**2).sum(axis=1)[:, None]
    )
    meeting = np.stack([np.roll(normals, 1, axis=0), normals], axis=1)  # [vertex, side, 2]
    inverse, counts = np.linalg.pinv(meeting, 1e-7), np.maximum(np.bincount(own, minlength=len(points)), 1)

    def at_vertices(rates: np.ndarray) -> np.ndarray:
        moves = np.zeros(ends.shape)
        np.add.at(moves, own, rates[parent, :1] + shares[..., None] * np.diff(rates[parent], axis=1))
        moves /= counts[:, None, None]
        wished = np.stack([np.roll(moves[:, 1], 1, axis=0), moves[:, 0]], axis=1)
        mean = wished.mean(axis=1)
        moves = mean + np.einsum("vcs,vs->vc", inverse, (meeting * (wished - mean[:, None])).sum(axis=2))
        return np.where(abs(moves) > 1e-12 * abs(rates).max(), moves, 0)

    return Numbers(points, nonzero({name: at_vertices(rates) for name, rates in sides.derivatives.items()}))
