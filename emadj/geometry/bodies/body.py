"""The interface of a body: the geometric facts and operations that every kind of body answers.

A body is the part of an endless form, given by its `profile`, that lies within the box `limits`. Both are
arrays with derivatives, so a body knows where its surface is and how each parameter moves it. It knows no
grid. Lengths are in the case's unit, and a box is always an array [axis, low or high].
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import shapely

from emadj.parameters.dual_arrays import Numbers

Coordinates = Sequence[np.ndarray] | np.ndarray  # x, y and z

ENDLESS = np.array([[-np.inf, np.inf]] * 3)  # the limits of a body that has none
NO_POINTS = Numbers(np.zeros((0, 2)))
NO_DEPTHS = Numbers(np.zeros(2))
TOUCH = 1e6  # tolerances; a cut with a face that is narrower than this is only a tip that touches it
_CIRCLE_SIDES = 128  # of the polygon that stands for a circle, which strays by 0.02 % of the radius


def across(axis: int) -> tuple[int, int]:
    """The two other axes, in x, y, z order."""
    return ((1, 2), (0, 2), (0, 1))[axis]


class Primitive(NamedTuple):
    """An exact cross-section, packed as compiled kernels and the finite elements' outline take it."""

    is_circle: bool
    points: np.ndarray  # [vertex, 2] of a polygon; for a circle, its centre and (radius, radius)

    def polygon(self) -> np.ndarray:
        """Its vertices, [vertex, 2]. A circle gives those of a polygon of equal area."""
        if not self.is_circle:
            return self.points
        turn = 2 * np.pi / _CIRCLE_SIDES
        angles = turn * (np.arange(_CIRCLE_SIDES) + 0.5)
        centre, radius = self.points
        return centre + radius * np.sqrt(turn / np.sin(turn)) * np.column_stack(
            [np.cos(angles), np.sin(angles)]
        )


@dataclass(frozen=True)
class Body(ABC):
    """A solid or a sheet of one material. A new kind implements every abstract method, in a new module."""

    label: str  # the shape's place in the case, such as "shapes[2]"
    material: int  # a row of the scene's material table
    limits: Numbers  # [axis, low or high]; infinite where the body has no end
    axis: int = 0  # along which the profile is extruded, if it is
    profile: Numbers = NO_POINTS  # the numbers that give its form; each kind says what they are
    flat: int | None = None  # the normal of a sheet, and None for a solid
    depths: Numbers = NO_DEPTHS  # of a sheet that stands for a foil: how far that reaches below it and above

    # Where it is.

    @abstractmethod
    def bounds(self) -> np.ndarray:
        """The smallest box that holds it."""

    @abstractmethod
    def is_uniform_along(self, axis: int) -> bool:
        """Whether, between its limits, all its cross-sections normal to `axis` are the same."""

    @abstractmethod
    def is_curved(self) -> bool:
        """Whether any part of its surface is round or slanted, and so not normal to an axis."""

    @abstractmethod
    def in_profile(self, coordinates: Coordinates, margin: float = 0.0) -> np.ndarray:
        """Whether points lie within its form, grown by a tiny `margin`, whatever its limits are.

        `coordinates` holds x, y and z as arrays that broadcast, such as those of `np.ix_`. The result has
        their common shape.
        """

    @abstractmethod
    def section(self, axis: int, position: float, frame: np.ndarray) -> shapely.Geometry:
        """Its cut with a plane, on the two other axes and within the finite box `frame`.

        The caller checks that the plane lies within its bounds.
        """

    @abstractmethod
    def surface(self, frame: np.ndarray) -> np.ndarray:
        """Its closed surface as triangles, [facet, corner, axis]. If it has no end, it stops at `frame`."""

    @abstractmethod
    def primitive(self, axis: int, frame: np.ndarray = ENDLESS) -> Primitive | None:
        """Its cross-section, if that is one circle or polygon along `axis`. An endless one fills `frame`."""

    @abstractmethod
    def continued(self, domain: np.ndarray, outlets: np.ndarray, tolerance: float) -> Iterator[Body]:
        """The bodies that carry it on, unchanged in cross-section, through the faces of `domain` it touches.

        `outlets[axis, side]` marks the faces that let waves out, beyond which a guide must stay uniform.
        """

    # Its features.

    @abstractmethod
    def profile_planes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Where its form begins, ends or turns along an axis, and which of those places are flat faces."""

    @abstractmethod
    def round_ends(self, axis: int) -> np.ndarray:
        """Its two bounds along an axis if a round surface may touch them, or else no place."""

    @abstractmethod
    def corners(self) -> Numbers:
        """The vertices [vertex, 2] of its profile across `self.axis`, in order, if that is a polygon."""

    @abstractmethod
    def curved_outline(self, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The round or slanted parts of an extruded profile, in pieces no longer than `spacing`.

        Returns their centres [piece, 2], unit tangents [piece, 2] and lengths, across `self.axis`.
        """

    @abstractmethod
    def slanted_facets(self) -> np.ndarray:
        """[facet, corner, axis]: the slanted parts of its surface that `curved_outline` does not describe."""

    @abstractmethod
    def creases(self) -> np.ndarray:
        """[crease, end, axis]: the sharp edges along an axis beside those of its limits and `corners`."""

    # How it moves.

    @abstractmethod
    def profile_axes(self) -> np.ndarray:
        """For each number of the profile, the axis on which it places a vertex, or −1 if it places none."""

    @abstractmethod
    def on_face(self) -> np.ndarray:
        """For each number of the profile, whether it places a face normal to its axis, for any parameters."""

    @abstractmethod
    def shift(self, slants: float, faces: np.ndarray | float = 0.0) -> np.ndarray:
        """The change of the profile that moves the curved surface along its normal by `slants`.

        The numbers that are `on_face` change by `faces`, which is one number or has the profile's shape.
        """

    @abstractmethod
    def velocity(self, name: str, axis: int, points: np.ndarray, is_high_face: np.ndarray) -> np.ndarray:
        """The velocity along `axis`, per unit of a parameter, of the surface nearest to `points` [n, 3].

        `is_high_face[n]` tells whether the surface there bounds the body from above along that axis.
        """

    @abstractmethod
    def curved_runs(self, axis: int) -> list[np.ndarray]:
        """For each smooth piece of round or slanted surface, the places in `coordinates` of its points."""

    # What follows from these.

    def coordinates(self, axis: int) -> Numbers:
        """All that place it along an axis: its two limits, and then those of its profile."""
        return self.limits.through(lambda ends: ends[axis]).joined(
            self._profile_coordinates(self.profile, axis)
        )

    def coordinate_values(self, axis: int) -> np.ndarray:
        """The same without their derivatives, which is quicker."""
        plain = Numbers(self.profile.value)
        return np.append(self.limits.value[axis], self._profile_coordinates(plain, axis).value)

    def flat_faces(self, axis: int) -> np.ndarray:
        """The places in `coordinates` of its faces and sheet edges that are normal to an axis."""
        return np.flatnonzero(np.append([True, True], self.on_face()[self.profile_axes() == axis]))

    def moved(self, name: str, change: float) -> Self:
        """The body after a change of one parameter, to first order."""
        if not self.depends_on(name):
            return self
        limits, profile = self.limits.moved(name, change), self.profile.moved(name, change)
        return dataclasses.replace(
            self, limits=limits, profile=profile, depths=self.depths.moved(name, change)
        )

    def depends_on(self, name: str) -> bool:
        """Whether that parameter moves any part of it."""
        return any(name in numbers.derivatives for numbers in (self.limits, self.profile, self.depths))

    def fills_limits(self) -> bool:
        """Whether it is all of the box of its limits."""
        return all(self.is_uniform_along(axis) for axis in range(3))

    def is_extruded(self) -> bool:
        """Whether it is one cross-section drawn out along `self.axis`."""
        return self.is_uniform_along(self.axis)

    def meets(self, domain: np.ndarray, tolerance: float) -> bool:
        """Whether its bounds reach into the box `domain`. A sheet may also lie in one of its faces."""
        bounds = self.bounds()
        overlap = np.minimum(bounds[:, 1], domain[:, 1]) - np.maximum(bounds[:, 0], domain[:, 0])
        return all(overlap[axis] > (-tolerance if axis == self.flat else tolerance) for axis in range(3))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of `points` [n, 3] lies inside it. A sheet contains none."""
        bounds = self.bounds()
        inside = np.logical_and.reduce((points > bounds[:, 0]) & (points < bounds[:, 1]), axis=1)
        if inside.any():
            inside[inside] = self.in_profile(points[inside].T)
        return inside

    def face_places(self, axis: int) -> np.ndarray:
        """The sorted places at which its profile has faces normal to an axis."""
        return np.unique(self.profile.value[self.on_face() & (self.profile_axes() == axis)])

    def _profile_coordinates(self, profile: Numbers, axis: int) -> Numbers:
        chosen = self.profile_axes() == axis
        return profile.through(lambda numbers: numbers[chosen])

    def _limit_velocity(self, name: str, axis: int, is_high_face: np.ndarray) -> np.ndarray:
        return self.limits.derivatives.get(name, np.zeros((3, 2)))[axis, is_high_face.astype(int)]

    def _limits_within(self, frame: np.ndarray) -> np.ndarray:
        return np.clip(self.limits.value, frame[:, :1], frame[:, 1:])

    def _touched_faces(self, domain: np.ndarray, tolerance: float) -> list[tuple[int, int]]:
        """The axis and side of each face of the domain that it reaches, except one that a sheet lies in."""
        bounds = self.bounds()
        return [
            (axis, side)
            for axis in range(3)
            for side in range(2)
            if axis != self.flat and (2 * side - 1) * (bounds[axis, side] - domain[axis, side]) >= -tolerance
        ]


def common_shape(coordinates: Coordinates) -> tuple[int, ...]:
    """The shape to which arrays of x, y and z broadcast."""
    return np.broadcast_shapes(*(values.shape for values in coordinates))


def no_planes() -> tuple[np.ndarray, np.ndarray]:
    """What `Body.profile_planes` returns along an axis on which the form does not change."""
    return np.empty(0), np.empty(0, bool)


def no_outline() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `Body.curved_outline` returns for a body without one."""
    return np.empty((0, 2)), np.empty((0, 2)), np.empty(0)


def planes_of(bodies: Sequence[Body], axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the bodies begin, end or turn along an axis, and which of those places are flat faces."""
    places: list[float] = []
    flat: list[bool] = []
    for body in bodies:
        inner, is_flat = body.profile_planes(axis)
        places.extend((*body.limits.value[axis], *inner))
        flat.extend((True, True, *is_flat))
    return np.array(places, float), np.array(flat, bool)
