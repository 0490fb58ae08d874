"""A box with faces normal to the axes, or a rectangular sheet."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import shapely

from emadj.geometry import facets
from emadj.geometry.bodies.body import (
    ENDLESS,
    NO_POINTS,
    Body,
    Coordinates,
    Primitive,
    across,
    common_shape,
    no_outline,
    no_planes,
)
from emadj.geometry.outlines import rectangle
from emadj.parameters.dual_arrays import Numbers


class BoxBody(Body):
    """All that lies within its limits. It has no profile."""

    def bounds(self) -> np.ndarray:
        """Its limits."""
        return self.limits.value

    def is_uniform_along(self, axis: int) -> bool:
        """It is uniform along every axis."""
        return True

    def is_curved(self) -> bool:
        """All its faces are normal to an axis."""
        return False

    def in_profile(self, coordinates: Coordinates, margin: float = 0.0) -> np.ndarray:
        """True for every point, since only its limits bound it."""
        return np.ones(common_shape(coordinates), bool)

    def section(self, axis: int, position: float, frame: np.ndarray) -> shapely.Geometry:
        """The same rectangle at every position."""
        return rectangle(self._limits_within(frame)[list(across(axis))])

    def surface(self, frame: np.ndarray) -> np.ndarray:
        """The triangles of its six faces."""
        outline = self.primitive(self.axis, frame).points
        return facets.lofted(self.axis, self._limits_within(frame)[self.axis], np.array([outline, outline]))

    def primitive(self, axis: int, frame: np.ndarray = ENDLESS) -> Primitive:
        """A rectangle, anticlockwise."""
        return Primitive(False, facets.corners(self._limits_within(frame)[list(across(axis))]))

    def continued(self, domain: np.ndarray, outlets: np.ndarray, tolerance: float) -> Iterator[Body]:
        """The box without an end at each face that it touches."""
        limits = self.limits.value.copy()
        for face in self._touched_faces(domain, tolerance):
            limits[face] = ENDLESS[face]
        yield dataclasses.replace(self, limits=Numbers(limits, self.limits.derivatives))

    def profile_planes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """It has none beside its limits."""
        return no_planes()

    def round_ends(self, axis: int) -> np.ndarray:
        """It has none."""
        return np.empty(0)

    def corners(self) -> Numbers:
        """It has none beside those of its limits."""
        return NO_POINTS

    def curved_outline(self, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """It has none."""
        return no_outline()

    def slanted_facets(self) -> np.ndarray:
        """It has none."""
        return np.empty((0, 3, 3))

    def creases(self) -> np.ndarray:
        """It has none beside the edges of its limits."""
        return np.empty((0, 2, 3))

    def profile_axes(self) -> np.ndarray:
        """Empty, as its profile is."""
        return np.empty((0, 2), int)

    def on_face(self) -> np.ndarray:
        """Empty, as its profile is."""
        return np.empty((0, 2), bool)

    def shift(self, slants: float, faces: np.ndarray | float = 0.0) -> np.ndarray:
        """Empty, as its profile is."""
        return np.empty((0, 2))

    def curved_runs(self, axis: int) -> list[np.ndarray]:
        """It has none."""
        return []

    def velocity(self, name: str, axis: int, points: np.ndarray, is_high_face: np.ndarray) -> np.ndarray:
        """That of its low or its high limit."""
        return self._limit_velocity(name, axis, is_high_face)
