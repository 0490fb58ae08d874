"""A round cylinder along an axis, or a disc."""

import numpy as np

from emadj.geometry import facets
from emadj.geometry.bodies.body import NO_POINTS, Primitive, across, no_planes
from emadj.geometry.bodies.extruded import ExtrudedBody
from emadj.parameters.dual_arrays import Numbers


class CylinderBody(ExtrudedBody):
    """Its profile is [[u, v] of the centre, [radius, radius]]."""

    def is_curved(self) -> bool:
        """Its side is round."""
        return True

    def profile_planes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The two planes that touch its side, which are no faces."""
        return no_planes() if axis == self.axis else (self.bounds()[axis], np.zeros(2, bool))

    def round_ends(self, axis: int) -> np.ndarray:
        """Its bounds on the axes across it."""
        return self.profile_planes(axis)[0]

    def corners(self) -> Numbers:
        """It has none."""
        return NO_POINTS

    def curved_outline(self, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Equal arcs. Their number is a multiple of eight, which keeps the circle's mirror symmetries."""
        centre, radii = self.profile.value
        count = 8 * int(np.ceil(np.pi * radii[0] / spacing / 4))
        angles = 2 * np.pi * (np.arange(count) + 0.5) / count
        outwards = np.column_stack([np.cos(angles), np.sin(angles)])
        lengths = np.full(count, 2 * np.pi * radii[0] / count)
        return centre + radii * outwards, outwards[:, ::-1] * [-1, 1], lengths

    def profile_axes(self) -> np.ndarray:
        """Neither the centre nor the radius places a vertex."""
        return np.full((2, 2), -1)

    def on_face(self) -> np.ndarray:
        """Its profile places no face."""
        return np.zeros((2, 2), bool)

    def shift(self, slants: float, faces: np.ndarray | float = 0.0) -> np.ndarray:
        """The radius grows by `slants`."""
        return np.array([[0, 0], [slants, slants]])

    def curved_runs(self, axis: int) -> list[np.ndarray]:
        """Its side, between the two planes that touch it."""
        return [] if axis == self.axis else [np.array([2, 3])]

    def _profile_coordinates(self, profile: Numbers, axis: int) -> Numbers:
        if axis == self.axis:
            return super()._profile_coordinates(profile, axis)
        column = across(self.axis).index(axis)
        return profile.through(lambda rows: rows[0, column] + rows[1, column] * np.array([-1, 1]))

    def _primitive(self) -> Primitive:
        return Primitive(True, self.profile.value)

    def _extent(self) -> np.ndarray:
        centre, radii = self.profile.value
        return np.array([centre - radii, centre + radii])

    def _ring(self) -> np.ndarray:
        centre, radii = self.profile.value
        return centre + radii * facets.unit_ring()

    def _encloses(self, u: np.ndarray, v: np.ndarray, margin: float) -> np.ndarray:
        (u0, v0), (radius, _) = self.profile.value
        return np.hypot(u - u0, v - v0) < radius + margin

    def _chords(self, column: int, position: float) -> np.ndarray:
        centre, (radius, _) = self.profile.value
        squared = radius**2 - (position - centre[column]) ** 2
        if squared > 1e-8 * radius**2:  # else the line is a tangent
            return centre[1 - column] + np.sqrt([[squared]]) * [-1, 1]
        return np.zeros((0, 2))

    def _outline_velocity(self, rates: np.ndarray, column: int, points: np.ndarray) -> np.ndarray:
        outwards = points - self.profile.value[0]
        return rates[0] + rates[1] * outwards[:, column] / np.maximum(np.hypot(*outwards.T), 1e-300)
