"""What cylinders and prisms share: a plane profile that is drawn out along an axis."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import shapely

from emadj.geometry import facets
from emadj.geometry.bodies.body import ENDLESS, TOUCH, Body, Coordinates, Primitive, across, common_shape
from emadj.geometry.bodies.box import BoxBody
from emadj.geometry.outlines import rectangle
from emadj.parameters.dual_arrays import Numbers


class ExtrudedBody(Body):
    """A body whose profile lies in the plane (u, v) of the two axes across `axis`, in x, y, z order."""

    @abstractmethod
    def _primitive(self) -> Primitive:
        """The profile."""

    @abstractmethod
    def _extent(self) -> np.ndarray:
        """Points [n, 2] that have the same bounds as the profile."""

    @abstractmethod
    def _ring(self) -> np.ndarray:
        """The anticlockwise outline [vertex, 2] from which its facets are made."""

    @abstractmethod
    def _encloses(self, u: np.ndarray, v: np.ndarray, margin: float) -> np.ndarray:
        """Whether the profile, grown by `margin`, holds each point."""

    @abstractmethod
    def _chords(self, column: int, position: float) -> np.ndarray:
        """[chord, end]: where the profile meets the line on which u (column 0) or v (1) is `position`."""

    @abstractmethod
    def _outline_velocity(self, rates: np.ndarray, column: int, points: np.ndarray) -> np.ndarray:
        """The velocity along u or v near `points` [n, 2], if that column of the profile moves at `rates`."""

    def bounds(self) -> np.ndarray:
        """Its limits, narrowed to the profile."""
        return self._bounds

    @cached_property
    def _bounds(self) -> np.ndarray:
        bounds, plane, points = self.limits.value.copy(), list(across(self.axis)), self._extent()
        bounds[plane, 0] = np.maximum(bounds[plane, 0], points.min(axis=0))
        bounds[plane, 1] = np.minimum(bounds[plane, 1], points.max(axis=0))
        bounds.flags.writeable = False
        return bounds

    def is_uniform_along(self, axis: int) -> bool:
        """It is uniform along its axis only."""
        return axis == self.axis

    def in_profile(self, coordinates: Coordinates, margin: float = 0.0) -> np.ndarray:
        """Decided in the plane of the profile, and repeated along the axis."""
        u, v = (coordinates[axis] for axis in across(self.axis))
        return np.broadcast_to(self._encloses(u, v, margin), common_shape(coordinates))

    def section(self, axis: int, position: float, frame: np.ndarray) -> shapely.Geometry:
        """The profile for a plane across its axis, and else a strip for each chord."""
        plane, limits = list(across(axis)), self._limits_within(frame)
        window = rectangle(limits[plane])
        if axis == self.axis:
            return shapely.intersection(shapely.Polygon(self._primitive().polygon()), window)
        strips = []
        for chord in self._chords(across(self.axis).index(axis), position):
            limits[3 - axis - self.axis] = chord
            strips.append(rectangle(limits[plane]))
        return shapely.intersection(shapely.union_all(strips), window)

    def surface(self, frame: np.ndarray) -> np.ndarray:
        """The whole profile, lofted between its two ends."""
        outline = self._ring()
        return facets.lofted(self.axis, self._limits_within(frame)[self.axis], np.array([outline, outline]))

    def primitive(self, axis: int, frame: np.ndarray = ENDLESS) -> Primitive | None:
        """The whole profile, along its axis."""
        return self._primitive() if axis == self.axis else None

    def continued(self, domain: np.ndarray, outlets: np.ndarray, tolerance: float) -> Iterator[Body]:
        """It goes on along its axis. At an outlet to its side it stops, and boxes carry its cut on."""
        limits = self.limits.value.copy()
        for face in self._touched_faces(domain, tolerance):
            if face[0] == self.axis:
                limits[face] = ENDLESS[face]
            elif outlets[face]:
                limits[face] = domain[face]
                yield from self._boxes_beyond(*face, domain, tolerance)
        yield dataclasses.replace(self, limits=Numbers(limits, self.limits.derivatives))

    def slanted_facets(self) -> np.ndarray:
        """It has none, since its profile describes all of its side."""
        return np.empty((0, 3, 3))

    def creases(self) -> np.ndarray:
        """It has none, since its profile describes all of its side."""
        return np.empty((0, 2, 3))

    def velocity(self, name: str, axis: int, points: np.ndarray, is_high_face: np.ndarray) -> np.ndarray:
        """That of an end along its axis, and else that of its outline."""
        if axis == self.axis:
            return self._limit_velocity(name, axis, is_high_face)
        plane = across(self.axis)
        column = plane.index(axis)
        rates = self.profile.derivatives.get(name, np.zeros(self.profile.value.shape))[:, column]
        return self._outline_velocity(rates, column, points[:, plane])

    def _boxes_beyond(self, axis: int, side: int, domain: np.ndarray, tolerance: float) -> Iterator[Body]:
        """Boxes that carry the profile's cut with a face of the domain on beyond that face."""
        outwards = 2 * side - 1
        for chord in self._chords(across(self.axis).index(axis), domain[axis, side] - outwards * tolerance):
            if chord[1] - chord[0] > TOUCH * tolerance:
                limits = self.limits.value.copy()
                limits[3 - axis - self.axis] = chord
                reached = (limits - domain) * [-1, 1] >= -tolerance
                if self.flat is not None:
                    reached[self.flat] = False
                limits[reached] = ENDLESS[reached]
                limits[axis] = sorted([domain[axis, side], outwards * np.inf])
                yield BoxBody(self.label, self.material, Numbers(limits), flat=self.flat, depths=self.depths)
