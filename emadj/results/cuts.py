"""Cuts through a far field, made whole by its planes of symmetry.

In a mirror image, each component of the field keeps its size, and the sign between Eθ and Eφ turns over.
That is all that gain and polarisation need. The common phase of an image is not kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emadj.results.pattern import Pattern
from emadj.results.response import Response, mapped

SAME_ANGLE = 1e-3  # degrees


class Angles(NamedTuple):
    """Values of theta or of phi in degrees: those of a pattern, and then their images."""

    values: np.ndarray
    sources: np.ndarray  # the index in the pattern that gives each
    signs: np.ndarray  # −1 after an odd number of reflections

    def place(self, angle: float) -> int | None:
        """The first place of this angle among the values, if it has one."""
        places = np.flatnonzero(are_same(self.values, angle))
        return int(places[0]) if len(places) else None

    def with_images(self, images: np.ndarray) -> Angles:
        """With those of its `images`, one for each value, that it lacks."""
        new = ~np.isin(_keys(images), _keys(self.values))
        more = images[new], self.sources[new], -self.signs[new]
        return Angles(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))


class Cut(NamedTuple):
    """Directions against θ in a plane of φ (an elevation), or against φ on a cone of θ."""

    is_elevation: bool
    fixed: float  # the other angle
    angles: np.ndarray  # degrees, rising. In an elevation, negative ones lie beyond the axis
    theta: np.ndarray  # indices into the pattern
    phi: np.ndarray
    signs: np.ndarray  # between the two components
    azimuths: np.ndarray  # the φ to which the components refer

    @property
    def is_closed(self) -> bool:
        """Whether it goes all the way round."""
        return len(self.angles) > 2 and bool(360 - np.ptp(self.angles) <= np.diff(self.angles).max() + 1e-6)

    def of(self, field: Response) -> Response:
        """[..., angle, θ or φ] from [..., theta, phi, θ or φ]."""
        signs = np.column_stack([np.ones(len(self.signs)), self.signs])
        return mapped(field, lambda values: values[..., self.theta, self.phi, :] * signs)


def are_same(angles: np.ndarray, angle: float) -> np.ndarray:
    """A mask of the `angles` that equal `angle`, modulo 360°."""
    return abs((angles - angle + 180) % 360 - 180) < SAME_ANGLE


def whole_angles(far: Pattern) -> tuple[Angles, Angles]:
    """The values of theta and of phi at which the field is known."""
    theta, phi = (Angles(own, np.arange(len(own)), np.ones(len(own))) for own in (far.theta, far.phi))
    in_x, in_y, in_z = far.is_mirrored
    phi = phi.with_images(180 - phi.values) if in_x else phi
    phi = phi.with_images(-phi.values) if in_y else phi
    return theta.with_images(np.copysign(180, theta.values) - theta.values) if in_z else theta, phi


def elevation(far: Pattern, plane: float) -> Cut:
    """The cut in the plane of this φ, which is one of the pattern's, on both sides of the axis."""
    theta, phi = whole_angles(far)
    sides = [(sign, n) for sign, turn in ((1, 0), (-1, 180)) if (n := phi.place(plane + turn)) is not None]
    angles = np.concatenate([sign * theta.values for sign, _ in sides])
    rows, columns = np.tile(np.arange(len(theta.values)), len(sides)), [n for _, n in sides]
    return _cut(True, plane, angles, (theta, rows), (phi, np.repeat(columns, len(theta.values))))


def cone(far: Pattern, opening: float) -> Cut:
    """The cut on the cone of this θ, which is one of the pattern's."""
    theta, phi = whole_angles(far)
    columns = np.arange(len(phi.values))
    return _cut(
        False, opening, phi.values, (theta, np.full(len(columns), theta.place(opening))), (phi, columns)
    )


def _cut(is_elevation: bool, fixed: float, angles: np.ndarray, *places: tuple[Angles, np.ndarray]) -> Cut:
    """With each direction once, and with the widest gap between them at the ends."""
    keys, order = np.unique(_keys(angles), return_index=True)
    gaps = np.diff(keys, prepend=keys[-1] - round(360 / SAME_ANGLE))
    # Of gaps that are equally wide, the one that ends nearest to the back is taken.
    order = np.roll(order, -int(np.lexsort((abs(keys * SAME_ANGLE - 180), -gaps))[0]))
    rising = angles[order[0]] + (angles[order] - angles[order[0]]) % 360
    rising -= 360 * np.round((rising[0] + rising[-1]) / 2 / 360)
    (theta, rows), (phi, columns) = ((own, at[order]) for own, at in places)
    signs = theta.signs[rows] * phi.signs[columns]
    return Cut(
        is_elevation, fixed, rising, theta.sources[rows], phi.sources[columns], signs, phi.values[columns]
    )


def _keys(angles: np.ndarray) -> np.ndarray:
    return np.round(angles / SAME_ANGLE).astype(np.int64) % round(360 / SAME_ANGLE)
