"""A prism over a polygon, or a polygonal sheet."""

from functools import cached_property

import numpy as np
import shapely

from emadj.geometry.bodies.body import Primitive, across, no_planes
from emadj.geometry.bodies.extruded import ExtrudedBody
from emadj.geometry.outlines import SHARP_TURN, subdivided, turns
from emadj.parameters.dual_arrays import Numbers

_NEARLY_LEVEL = 0.03  # the sine of the angle within which a side counts as normal to an axis, for its planes


class PrismBody(ExtrudedBody):
    """Its profile holds the vertices [vertex, 2], in either direction. Side n runs from vertex n to n + 1."""

    def is_curved(self) -> bool:
        """Whether any side is slanted."""
        return not self._level_sides.any(axis=1).all()

    def profile_planes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Its bounds, its sharp vertices, and the ends of the sides that are nearly normal to the axis."""
        if axis == self.axis:
            return no_planes()
        points, column, sides = self.profile.value, across(self.axis).index(axis), self._sides()
        is_level = abs(sides[:, column]) <= _NEARLY_LEVEL * np.hypot(*sides.T)
        kept = is_level | np.roll(is_level, 1) | (turns(points) > SHARP_TURN)
        return (
            np.concatenate([self.bounds()[axis], points[kept, column]]),
            np.concatenate([[False, False], self._level_sides[kept, column]]),
        )

    def round_ends(self, axis: int) -> np.ndarray:
        """It has none."""
        return np.empty(0)

    def corners(self) -> Numbers:
        """Its profile."""
        return self.profile

    def curved_outline(self, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pieces of its slanted sides."""
        points = self.profile.value
        segments = np.stack([points, np.roll(points, -1, axis=0)], axis=1)
        return subdivided(segments[~self._level_sides.any(axis=1)], spacing)[1:]

    def profile_axes(self) -> np.ndarray:
        """The two axes across it, for each vertex."""
        return np.broadcast_to(across(self.axis), self.profile.value.shape)

    def on_face(self) -> np.ndarray:
        """The constant coordinate at both ends of each side that is normal to an axis."""
        is_level = self._level_sides
        return is_level | np.roll(is_level, 1, axis=0)

    def shift(self, slants: float, faces: np.ndarray | float = 0.0) -> np.ndarray:
        """Slanted sides move to their right, which is outwards if the vertices run anticlockwise."""
        change = self.on_face() * faces
        if not slants:
            return change
        sides = self._sides()
        normals = sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True)
        amounts = slants * ~self._level_sides.any(axis=1)
        meeting = np.stack([normals, np.roll(normals, 1, axis=0)], axis=1)
        return change + np.einsum("vcs,sv->vc", np.linalg.pinv(meeting, 1e-9), [amounts, np.roll(amounts, 1)])

    def curved_runs(self, axis: int) -> list[np.ndarray]:
        """The chains of slanted sides between its sharp vertices."""
        if axis == self.axis:
            return []
        is_slanted, count = np.logical_and.reduce(~self._level_sides, axis=1), len(self.profile.value)
        starts = np.flatnonzero(
            (turns(self.profile.value) > SHARP_TURN) | ~is_slanted | ~np.roll(is_slanted, 1)
        )
        starts = starts if len(starts) else np.zeros(1, int)
        chains = zip(starts, [*starts[1:], starts[0] + count], strict=True)
        return [2 + np.arange(first, last + 1) % count for first, last in chains if is_slanted[first]]

    def _sides(self) -> np.ndarray:
        return np.roll(self.profile.value, -1, axis=0) - self.profile.value

    @cached_property
    def _level_sides(self) -> np.ndarray:
        """[side, u or v]: whether that coordinate is constant along the side, for any parameters."""
        is_level = abs(self._sides()) <= 1e-12 * abs(self.profile.value).max()
        sides, columns = np.nonzero(is_level)
        here = 2 * sides + columns
        following = (here + 2) % is_level.size
        for rates in self.profile.derivatives.values() if len(here) else ():
            if (change := rates.take(following) - rates.take(here)).any():
                is_level[sides, columns] &= abs(change) <= 1e-12 * abs(rates).max()
        return is_level

    def _primitive(self) -> Primitive:
        return Primitive(False, self.profile.value)

    def _extent(self) -> np.ndarray:
        return self.profile.value

    def _ring(self) -> np.ndarray:
        points = self.profile.value
        return points if shapely.LinearRing(points).is_ccw else points[::-1]

    def _encloses(self, u: np.ndarray, v: np.ndarray, margin: float) -> np.ndarray:
        polygon = shapely.Polygon(self.profile.value)
        return shapely.contains_xy(polygon.buffer(margin, join_style="mitre") if margin else polygon, u, v)

    def _chords(self, column: int, position: float) -> np.ndarray:
        u, v = self.profile.value[:, column], self.profile.value[:, 1 - column]
        u_next, v_next = np.roll(u, -1), np.roll(v, -1)
        crossed = (u <= position) != (u_next <= position)
        share = (position - u[crossed]) / (u_next - u)[crossed]
        return np.sort(v[crossed] + share * (v_next - v)[crossed]).reshape(-1, 2)

    def _outline_velocity(self, rates: np.ndarray, column: int, points: np.ndarray) -> np.ndarray:
        sides, offsets = self._sides(), points[:, None] - self.profile.value
        along = np.clip((offsets * sides).sum(-1) / np.maximum((sides**2).sum(-1), 1e-300), 0, 1)
        distances = np.linalg.norm(offsets - along[..., None] * sides, axis=-1)
        distances[:, sides[:, 1 - column] == 0] = np.inf  # a side along the axis does not face it
        nearest = distances.argmin(axis=1)
        share = along[np.arange(len(points)), nearest]
        return (1 - share) * rates[nearest] + share * np.roll(rates, -1)[nearest]
