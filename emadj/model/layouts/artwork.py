"""What a layout file draws, and the plane figures from which the readers make it. Lengths are in mm.

Arcs become chords whose ends lie on them at whole shares of a turn. So two arcs of one circle share their
vertices, and their union has no more than either.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import shapely

from emadj.errors import CaseError

_SAG, _SAG_SHARE = 5e-4, 1e-3  # a chord may stray by 0.5 µm or by 0.1 % of the radius, whichever is more
_FEWEST_SIDES = 24  # so that no vertex of a circle counts as a corner
_SHORTEST_CHORD = 0.2  # of a whole one, at the end of an arc
Piece = tuple[shapely.Geometry, bool]  # an area, and whether it adds to the image or clears it


@dataclass(frozen=True, eq=False)
class Artwork:
    """Areas that are painted in order."""

    pieces: Sequence[Piece]
    caveats: Sequence[str] = ()
    is_inverted: bool = False  # the image is all that they leave
    is_negative: bool = False  # the file says that its image shows where the material is missing

    @cached_property
    def tree(self) -> shapely.STRtree:
        """The areas, by their place."""
        return shapely.STRtree([area for area, _ in self.pieces])

    @cached_property
    def bounds(self) -> np.ndarray:
        """[x or y, low or high] of all areas."""
        return shapely.total_bounds(self.tree.geometries).reshape(2, 2).T


class Drills(NamedTuple):
    """The holes of one kind, plated or not."""

    holes: np.ndarray  # [hole, 3]: x, y and the radius
    slots: Artwork

    @property
    def total(self) -> int:
        """Of the holes and the slots."""
        return len(self.holes) + len(self.slots.pieces)


def sag(radius: float) -> float:
    """How far a chord may stray from a curve of this radius."""
    return max(_SAG, _SAG_SHARE * radius)


def sides_of_circle(radius: float) -> int:
    """A multiple of eight, which gives a vertex to each side of a trace at a multiple of 45°."""
    needed = math.pi / math.acos(1 - sag(radius) / max(radius, _SAG))
    return max(_FEWEST_SIDES, 8 * math.ceil(needed / 8))


def directions(angles: np.ndarray) -> np.ndarray:
    """Unit vectors [n, 2], which are exact along the axes."""
    return np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15)


@cache
def _unit_circle(sides: int) -> np.ndarray:
    return directions(2 * np.pi * np.arange(sides) / sides)


def circle(radius: float) -> np.ndarray:
    """The vertices of a circle about the origin."""
    return radius * _unit_circle(sides_of_circle(radius))


def disc(radius: float, centre: Sequence[float] = (0, 0)) -> shapely.Geometry:
    """A filled circle."""
    return shapely.Polygon(circle(radius) + centre) if radius > 0 else shapely.Polygon()


class Arc(NamedTuple):
    """From `start` to `end` about `centre`, all as x + jy, through `sweep` radians anticlockwise."""

    start: complex
    end: complex
    centre: complex
    sweep: float

    @staticmethod
    def about(start: complex, end: complex, centre: complex, is_clockwise: bool) -> Arc:
        """The arc that runs this way round. One that ends where it starts is a whole circle."""
        sign = -1 if is_clockwise else 1
        turn = sign * float(np.angle((end - centre) * (start - centre).conjugate())) % math.tau
        return Arc(start, end, centre, sign * (math.tau if start == end else turn))

    @staticmethod
    def bulging(start: complex, end: complex, bulge: float) -> Arc:
        """The arc whose `bulge` is the tangent of a quarter of its sweep."""
        centre = (start + end) / 2 + 1j * (end - start) * (1 - bulge**2) / (4 * bulge)
        return Arc(start, end, centre, 4 * math.atan(bulge))

    def points(self, outwards: float = 0.0) -> np.ndarray:
        """Its vertices [n, 2], or those of the arc that lies so much further from the centre."""
        spokes = self.start - self.centre, self.end - self.centre
        first, step = np.angle(spokes[0]), math.tau / sides_of_circle(max(abs(spokes[0]) + outwards, 0))
        low, high = sorted((first / step, (first + self.sweep) / step))
        inner = step * np.arange(math.ceil(low + _SHORTEST_CHORD), math.floor(high - _SHORTEST_CHORD) + 1)
        angles = np.array([first, *inner[:: 1 if self.sweep > 0 else -1], first + self.sweep])
        # The digits of a file leave the two ends at slightly different radii.
        shares = np.array([0, *(angles[1:-1] - first) / (self.sweep or 1), 1])
        radii = np.maximum(abs(spokes[0]) + shares * (abs(spokes[1]) - abs(spokes[0])) + outwards, 0)
        points = radii[:, None] * directions(angles) + [self.centre.real, self.centre.imag]
        if not outwards:
            points[[0, -1]] = as_points([self.start, self.end])
        return points

    def stroke(self, width: float) -> shapely.Geometry:
        """What a round pen of this width covers."""
        band = filled(np.concatenate([self.points(width / 2), self.points(-width / 2)[::-1]]))
        return shapely.union_all([band, *(disc(width / 2, end) for end in as_points(self[:2]))])


def as_points(places: Sequence[complex]) -> np.ndarray:
    """[n, 2] of these x + jy."""
    return np.array(places, complex).view(float).reshape(-1, 2)


def stroke(start: complex, end: complex, width: float) -> shapely.Geometry:
    """What a round pen of this width covers along a straight line."""
    pen = circle(width / 2)
    if start != end:
        beside = 0.5j * width * (end - start) / abs(end - start)
        pen = np.concatenate([pen, as_points([beside, -beside])])
    return swept(pen, start, end)


def swept(pen: np.ndarray, start: complex, end: complex) -> shapely.Geometry:
    """What a convex pen with these vertices covers along a straight line."""
    return shapely.convex_hull(shapely.linestrings((as_points([start, end])[:, None] + pen).reshape(-1, 2)))


def filled(points: np.ndarray) -> shapely.Geometry:
    """What an outline encloses. It may touch itself, as where a cut of no width leads to a hole."""
    if len(points) < 3:
        return shapely.Polygon()
    polygon = shapely.Polygon(points)
    return (
        polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    )


def no_unit() -> CaseError:
    """The error for a file that does not say what its numbers mean."""
    return CaseError('it states no unit; add the key unit, such as unit = "mm" or unit = "in"')


def place(point: Sequence[float] | np.ndarray) -> str:
    """A point, for messages."""
    return f"({point[0]:.6g}, {point[1]:.6g}) mm"
