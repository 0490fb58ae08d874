"""A solid inside a closed surface of triangles: a sphere, a cone, a pyramid or an imported STL file.

`rays` is imported where it is used, since it loads Numba, which the solvers without a grid can spare.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from emadj.geometry import facets
from emadj.geometry.bodies.body import (
    ENDLESS,
    NO_POINTS,
    TOUCH,
    Body,
    Coordinates,
    across,
    common_shape,
    no_outline,
)
from emadj.geometry.outlines import SHARP_TURN, rectangle
from emadj.parameters.dual_arrays import Numbers

_FAR = 10  # sizes of the domain by which it goes on beyond an outlet


@dataclass(frozen=True)
class FacetedBody(Body):
    """Its profile is its surface, [facet, corner, axis], and it has no limits. Build it with `of`."""

    # What `on_face` returns. It is fixed when the body is built, so that no small move changes it.
    face_coordinates: np.ndarray = field(kw_only=True)

    @staticmethod
    def of(label: str, material: int, surface: Numbers) -> FacetedBody:
        """The solid inside `surface`, without the facets that have two corners in one for any parameters."""
        stacked = np.concatenate([surface.value, *surface.derivatives.values()], axis=2)
        vertices = facets.vertex_numbers(stacked)
        is_kept = (vertices != np.roll(vertices, 1, axis=1)).all(axis=1)
        surface, vertices = surface.through(lambda corners: corners[is_kept]), vertices[is_kept]
        is_level = np.all([facets.level(c) for c in (surface.value, *surface.derivatives.values())], axis=0)
        is_level &= (is_level.sum(axis=1) == 1)[:, None]  # else it has no area
        on_face = np.stack([np.isin(vertices, vertices[is_level[:, axis]]) for axis in range(3)], axis=2)
        return FacetedBody(label, material, Numbers(ENDLESS), profile=surface, face_coordinates=on_face)

    def bounds(self) -> np.ndarray:
        """Those of its vertices."""
        return self._hull

    def is_uniform_along(self, axis: int) -> bool:
        """It counts as uniform along no axis, whatever its facets are."""
        return False

    def is_curved(self) -> bool:
        """Whether any facet is slanted."""
        return len(self._slanted) > 0

    def in_profile(self, coordinates: Coordinates, margin: float = 0.0) -> np.ndarray:
        """Decided by the winding number. A margin moves the surface each way along each axis."""
        if not margin:
            return _encloses(self.profile.value, coordinates)
        shifts = margin * np.concatenate([np.eye(3), -np.eye(3)])
        inside = np.array([_encloses(self.profile.value + shift, coordinates) for shift in shifts])
        return np.any(inside, axis=0) if margin > 0 else np.all(inside, axis=0)

    def section(self, axis: int, position: float, frame: np.ndarray) -> shapely.Geometry:
        """The polygons that the cuts of its facets enclose."""
        window = rectangle(self._limits_within(frame)[list(across(axis))])
        return shapely.intersection(facets.section(self.profile.value, axis, position), window)

    def surface(self, frame: np.ndarray) -> np.ndarray:
        """Its profile."""
        return self.profile.value

    def primitive(self, axis: int, frame: np.ndarray = ENDLESS) -> None:
        """It has none, so it is measured by its `surface`."""

    def continued(self, domain: np.ndarray, outlets: np.ndarray, tolerance: float) -> Iterator[Body]:
        """One body, in which the cut with each outlet is drawn out far beyond it."""
        surface = self.profile
        given = stacked = np.concatenate([surface.value, *surface.derivatives.values()], axis=2)
        for axis, side in itertools.product(range(3), range(2)):
            outwards = 2 * side - 1
            level = domain[axis, side] - outwards * tolerance
            if outlets[axis, side] and outwards * (self._hull[axis, side] - level) > 0:
                outline = facets.cut(stacked[:, :, :3], axis, level)[1]
                if len(outline) and np.sort(np.ptp(outline, axis=(0, 1)))[1] > TOUCH * tolerance:
                    far = level + outwards * _FAR * np.diff(domain).max()
                    stacked = facets.extruded(stacked, axis, level, far)
        if stacked is given:
            yield self
            return
        value, *derivatives = map(np.ascontiguousarray, np.split(stacked, stacked.shape[2] // 3, axis=2))
        surface = Numbers(value, dict(zip(surface.derivatives, derivatives, strict=True)))
        yield FacetedBody.of(self.label, self.material, surface)

    def profile_planes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Its faces, the ends of its creases, and its bounds."""
        faces = self.face_places(axis)
        places = np.concatenate([faces, np.unique(self._creases[:, :, axis]), self._hull[axis]])
        return places, np.arange(len(places)) < len(faces)

    def round_ends(self, axis: int) -> np.ndarray:
        """Its bounds, since facets may stand for a round surface."""
        return self._hull[axis]

    def corners(self) -> Numbers:
        """It has none, since its profile is no polygon."""
        return NO_POINTS

    def curved_outline(self, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """It has none, since it is not extruded."""
        return no_outline()

    def slanted_facets(self) -> np.ndarray:
        """The facets that are not part of a face normal to an axis."""
        return self._slanted

    def creases(self) -> np.ndarray:
        """The sides along an axis at which its surface turns sharply."""
        return self._creases

    def profile_axes(self) -> np.ndarray:
        """The three axes, for each corner of each facet."""
        return np.broadcast_to(np.arange(3), self.profile.value.shape)

    def on_face(self) -> np.ndarray:
        """The constant coordinate at each vertex of a facet that is normal to an axis."""
        return self.face_coordinates

    def shift(self, slants: float, faces: np.ndarray | float = 0.0) -> np.ndarray:
        """Each vertex moves so that its slanted facets go outwards by `slants`, in the least squares.

        So the corners of a face that moves slide along the slanted facets beside it.
        """
        on_face = self.face_coordinates
        held = on_face * faces
        vertices, normals = facets.vertex_numbers(self.profile.value), facets.unit_normals(self.profile.value)
        rows = normals[:, None] * ~on_face * self._is_slanted[:, None, None]
        wanted = slants - (normals[:, None] * held).sum(axis=2, keepdims=True)
        squares, sums = np.zeros((vertices.max() + 1, 3, 3)), np.zeros((vertices.max() + 1, 3))
        np.add.at(squares, vertices, rows[..., None] * rows[..., None, :])
        np.add.at(sums, vertices, rows * wanted)
        solved = np.einsum("vab,vb->va", np.linalg.pinv(squares, 1e-6, hermitian=True), sums)
        return np.where(on_face, held, solved[vertices])

    def curved_runs(self, axis: int) -> list[np.ndarray]:
        """All the slanted facets that face along the axis, as one."""
        is_facing = self._is_slanted & (facets.facing(self.profile.value)[:, axis] > 0)
        return [2 + np.flatnonzero(np.repeat(is_facing, 3))] if is_facing.any() else []

    def velocity(self, name: str, axis: int, points: np.ndarray, is_high_face: np.ndarray) -> np.ndarray:
        """Interpolated between the corners of the nearest facet along the axis."""
        from emadj.geometry.rays import nearest_hits

        if name not in self.profile.derivatives:
            return np.zeros(len(points))
        directions = np.tile(np.eye(3)[axis], (len(points), 1))
        met, _, shares = nearest_hits(self.profile.value, points, directions, np.full(len(points), -np.inf))
        return (shares * self.profile.derivatives[name][met, :, axis]).sum(axis=1)

    @cached_property
    def _hull(self) -> np.ndarray:
        return facets.hull(self.profile.value)

    @cached_property
    def _is_slanted(self) -> np.ndarray:
        is_level = facets.level(self.profile.value) & self.face_coordinates.all(axis=1)
        return ~is_level.any(axis=1) & facets.normals(self.profile.value).any(axis=1)

    @cached_property
    def _slanted(self) -> np.ndarray:
        return self.profile.value[self._is_slanted]

    @cached_property
    def _creases(self) -> np.ndarray:
        return facets.creases(self.profile.value, SHARP_TURN)


def _encloses(surface: np.ndarray, coordinates: Coordinates) -> np.ndarray:
    """Whether the surface encloses each point. A lattice from `np.ix_` takes one ray for each of its rows."""
    from emadj.geometry.rays import contains, contains_lattice

    if all(c.ndim == 3 and c.size == c.shape[axis] for axis, c in enumerate(coordinates)):
        return contains_lattice(surface, *(np.array(values, float).ravel() for values in coordinates))
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).reshape(-1, 3)
    return contains(surface, np.ascontiguousarray(points, float)).reshape(common_shape(coordinates))
