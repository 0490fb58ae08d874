"""The outlines of a layout as they are placed, stretched, offset and cropped, with their derivatives.

Gaps close and necks open as in etching. Each side of the offset region lies on a moved side, and takes its
derivatives from it.
"""

from typing import NamedTuple

import numpy as np
import shapely

from emadj.errors import CaseError, located
from emadj.geometry import facets
from emadj.geometry.boards.image import from_corner, image_of, rank_of, straightened
from emadj.geometry.offsets import MITRE, following_of, is_bevel, raw_curve, ring_ends, wound
from emadj.geometry.outlines import rectangle, rings_of
from emadj.geometry.regions import outlines_of, sides_of
from emadj.geometry.shaping import origin_of, ranges_of
from emadj.model.layouts.artwork import Artwork
from emadj.model.shapes.layouts import Plotted
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope

_MARGIN = 0.0137  # of the window, by which the crop lies outside it; no drawn side is likely to lie there
_ROUNDING = 1e-11  # of the coordinates


class Placement(NamedTuple):
    """The evaluated keys of a shape that a file draws, in the case's unit."""

    scale: float  # of a mm
    origin: Numbers  # [2]
    offset: Numbers  # [1]
    stretches: list[tuple[np.ndarray, Numbers]]  # each box [x or y, low or high], and its move [2]

    @staticmethod
    def of(shape: Plotted, scope: Scope) -> "Placement":
        """At the values of `scope`."""
        with located("offset"):
            offset = Numbers.of([[scope.evaluate(shape.offset or 0, "length")]])[0]
        stretches = []
        for number, stretch in enumerate(shape.stretch or (), 1):
            with located(f"stretch[{number}]"):
                move = Numbers.of([[scope.evaluate(value, "length") for value in stretch.move[:2]]])[0]
                stretches.append((Numbers.of(ranges_of(stretch, scope)).value[:2], move))
        return Placement(1e-3 / scope.metres, origin_of(shape, scope)[:2], offset, stretches)

    def placed(self, points: np.ndarray) -> Numbers:
        """Points [n, 2] of the file, where they lie in the case."""
        moved = mapped(lambda origin: origin + self.scale * points, self.origin)
        for is_held, (_, move) in zip(self._held(points), self.stretches, strict=True):
            moved = mapped(lambda own, by, where=is_held: own + where[:, None] * by, moved, move)
        return moved

    def require_held(self, points: np.ndarray, things: str) -> None:
        """Refuse a stretch whose box holds none of these points of the file."""
        for number, is_held in enumerate(self._held(points), 1):
            if not is_held.any():
                raise CaseError(f"stretch[{number}]: its box holds no {things}; {self.span(points)}")

    def span(self, points: np.ndarray) -> str:
        """Where points of the file lie before any stretch, for messages."""
        if not len(points):
            return "the file draws nothing"
        low, high = (self.origin.value + self.scale * end for end in (points.min(axis=0), points.max(axis=0)))
        return f"the file spans x = {low[0]:.6g} to {high[0]:.6g} and y = {low[1]:.6g} to {high[1]:.6g}"

    def _held(self, points: np.ndarray) -> list[np.ndarray]:
        start = self.origin.value + self.scale * points
        near = 1e-9 * abs(start).max(initial=0)
        return [
            ((start >= box[:, 0] - near) & (start <= box[:, 1] + near)).all(1) for box, _ in self.stretches
        ]


def outlines_in(
    artwork: Artwork, is_negative: bool, placement: Placement, window: np.ndarray
) -> list[Numbers]:
    """Simple outlines that fill the material in `window` [x or y, low or high], and a little beyond it.

    They and their vertices keep their order while the parameters change, as a mesh that follows them needs.
    """
    margin, offset = _MARGIN * np.ptp(window, axis=1).max(), placement.offset
    crop, outwards = window + margin * np.array([-1, 1]), 2 * margin + 2 * MITRE * abs(offset.value[0])
    reach = window + outwards * np.array([-1, 1])
    near = _ROUNDING * max(abs(reach).max(), abs(placement.origin.value).max())
    # A stretch may bring in what lies far off, or tilt a long side.
    wanted = None if placement.stretches else (reach - placement.origin.value[:, None]) / placement.scale
    points, following = _placed_rings(rings_of(image_of(artwork, wanted)), placement, reach)
    region, sides = shapely.MultiPolygon(), sides_of([Numbers(facets.corners(crop))])
    if len(following):
        if offset.value[0] or offset.derivatives:
            points, following = _through_faces(points, following, window, outwards, near)
        raw = mapped(lambda own, by: raw_curve(own, following, -by if is_negative else by), points, offset)
        region = wound(raw.value, following)
        moved = raw[:, :2].joined(raw[:, 3:][is_bevel(points.value, following)])
        sides = sides.joined(moved[np.ptp(moved.value, axis=1).max(axis=1) > near])
    region = straightened(rectangle(crop) - region if is_negative else rectangle(crop) & region, near)
    inside = rectangle(window + near * np.array([1, -1]))
    parts = [
        shapely.Polygon(part.exterior, sorted(part.interiors, key=lambda hole: rank_of(from_corner(hole)[0])))
        for part in region.geoms
        if part.intersects(inside)
    ]
    outlines = map(_in_order, outlines_of(shapely.MultiPolygon(parts), sides))
    kept = [outline for outline in outlines if shapely.Polygon(outline.value).intersects(inside)]
    return sorted(kept, key=lambda outline: rank_of(outline.value[0]))


def _placed_rings(
    rings: list[np.ndarray], placement: Placement, reach: np.ndarray
) -> tuple[Numbers, np.ndarray]:
    """The vertices of the rings that come into the box `reach`, and the index of the next after each."""
    sizes, given = np.array([len(ring) for ring in rings], int), np.concatenate([np.zeros((0, 2)), *rings])
    points, following = placement.placed(given), following_of(sizes)
    if not rings:
        return points, following
    onwards = ((given[following] - given) * (points.value[following] - points.value)).sum(axis=1)
    if (onwards <= 0).any():
        x, y = points.value[onwards.argmin()]
        raise CaseError(
            f"stretch: it turns the outline inside out near ({x:.6g}, {y:.6g}); move less, or widen its box"
        )
    starts = np.cumsum(sizes) - sizes
    low, high = np.minimum.reduceat(points.value, starts), np.maximum.reduceat(points.value, starts)
    is_near = ((low <= reach[:, 1]) & (high >= reach[:, 0])).all(axis=1)
    return points[np.repeat(is_near, sizes)], following_of(sizes[is_near])


def _through_faces(
    points: Numbers, following: np.ndarray, window: np.ndarray, distance: float, near: float
) -> tuple[Numbers, np.ndarray]:
    """The rings with each side that ends the material on a face of the window pushed out through that face.

    What touches a face goes on through it, so an offset must not pull it away.
    """
    start, end = points.value, points.value[following]
    pushes = np.zeros(start.shape)
    for column, side in np.ndindex(2, 2):
        is_on = (abs(start[:, column] - window[column, side]) < near) & (abs(end - start)[:, column] < near)
        faces_out = (end - start)[:, 1 - column] * (1 - 2 * column) * (2 * side - 1) > 0
        pushes[is_on & faces_out, column] = (2 * side - 1) * distance
    before = pushes[np.argsort(following)]
    is_pushed = np.array([before.any(axis=1), pushes.any(axis=1)])
    # A vertex between a pushed side and another stays, and gets a twin. One between two goes with both.
    shifts = np.stack([before + pushes * is_pushed[0][:, None], pushes], axis=1)
    is_kept = np.column_stack([np.ones(len(start), bool), is_pushed[0] != is_pushed[1]])
    twins = points[np.nonzero(is_kept)[0]]
    sizes = np.diff(np.cumsum(is_kept.sum(axis=1))[ring_ends(following) - 1], prepend=0)
    return Numbers(twins.value + shifts[is_kept], twins.derivatives), following_of(sizes)


def _in_order(outline: Numbers) -> Numbers:
    """Anticlockwise, from the vertex of the least rank."""
    order = np.arange(len(outline.value))[:: 1 if shapely.LinearRing(outline.value).is_ccw else -1]
    return outline[np.roll(order, -rank_of(outline.value[order]).argmin())]
