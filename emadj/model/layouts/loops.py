"""Areas from lines of no width, which must join into closed outlines. An outline within another is a hole."""

from collections.abc import Sequence

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.model.layouts.artwork import Piece, filled, place

JOIN = 2e-3  # mm; ends that are closer meet, as those of an arc and a line do after rounding
_SAME = 1e-6  # mm


def enclosed_pieces(lines: Sequence[np.ndarray], gap: float = JOIN) -> list[Piece]:
    """The areas within these polylines [vertex, 2].

    Outlines that overlap or share a side are joined, and one that is drawn twice counts once.
    """
    is_closed = [len(line) > 3 and (line[0] == line[-1]).all() for line in lines]
    areas = [filled(line) for line, closed in zip(lines, is_closed, strict=True) if closed]
    if loose := [line for line, closed in zip(lines, is_closed, strict=True) if not closed]:
        areas += [shapely.Polygon(face.exterior) for face in _faces(loose, gap)]
    return _nested([area for area in areas if area.area > 0])


def _faces(lines: list[np.ndarray], gap: float) -> list[shapely.Polygon]:
    ends = np.array([line[[0, -1]] for line in lines]).reshape(-1, 2)
    ends = _merged(ends, _SAME)
    # Only ends that meet nothing look further, since the lines of a fine curve may be shorter than the gap.
    _, kinds, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    is_loose = counts[kinds.ravel()] % 2 == 1
    ends[is_loose] = _merged(ends[is_loose], gap)
    met = ends.reshape(-1, 2, 2)
    joined = [shapely.LineString([a, *line[1:-1], b]) for line, (a, b) in zip(lines, met, strict=True)]
    network = shapely.union_all([line for line in joined if line.length > 0])
    faces, bridges, dangles, _ = shapely.polygonize_full(shapely.get_parts(network))
    if stray := [*dangles.geoms, *bridges.geoms]:
        tips = shapely.get_coordinates(shapely.boundary(network))
        tips = tips[shapely.intersects_xy(shapely.MultiLineString(stray), *tips.T)]
        where = " and ".join(map(place, tips[:2] if len(tips) else stray[0].coords[:1]))
        raise CaseError(
            f"an outline is open: it ends at {where}{', and elsewhere' * (len(tips) > 2)}; close it, or "
            "move lines that bound nothing to another layer"
        )
    return list(faces.geoms)


def _merged(points: np.ndarray, gap: float) -> np.ndarray:
    """The points, with each moved to the first of those that lie within `gap`, directly or through others."""
    own, other = shapely.STRtree(places := shapely.points(points)).query(places, "dwithin", gap)
    first = np.arange(len(points))
    np.minimum.at(first, own, other)
    while (first[first] != first).any():
        first = first[first]
    return points[first]


def _nested(areas: list[shapely.Geometry]) -> list[Piece]:
    """The areas that lie within an even number of others, each without those that lie within it."""
    areas = sorted(areas, key=lambda area: -area.area)
    tree, depths, pieces = shapely.STRtree(areas), np.zeros(len(areas), int), []
    for outer, area in enumerate(areas):
        holes = []
        for inner in tree.query(area, "covers"):
            # The tolerance keeps a second copy, whose digits differ, from clearing the first.
            is_copy = area.area - areas[inner].area < JOIN * area.length / 4
            is_hole = not is_copy and not shapely.intersection(area.boundary, areas[inner].boundary).length
            depths[inner] = max(depths[inner], depths[outer] + is_hole)
            holes += [areas[inner]] * is_hole
        if depths[outer] % 2 == 0:
            pieces.append((area - shapely.union_all(holes) if holes else area, True))
    return pieces
