"""The Huygens box of the near-to-far transform, and the image planes that close it.

By the surface equivalence theorem, the tangential fields on a closed surface around all sources give the
field outside it (Taflove and Hagness, Computational Electrodynamics). Where the domain has a wall, image
theory closes the surface: the box stops at the wall, and its mirror image is the other half.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import METAL, VACUUM, across
from emadj.grid.interface import BaseAssembly
from emadj.grid.scene import GridScene
from emadj.model.ports import FACES
from emadj.model.values import AXES


class ImagePlane(NamedTuple):
    """A wall or an endless metal face that is normal to an axis, and mirrors the fields."""

    side: int
    place: float
    wall: str  # "pec" or "pmc"
    is_ground: bool  # and not a plane of symmetry, so nothing lies behind it


class HuygensBox:
    """A box that lies one cell inside the PML, and is open towards each image plane.

    `ends[axis, side]` holds the nodes of its faces, and `mirrors[axis]` the image plane, if there is one.
    """

    def __init__(self, assembly: BaseAssembly, symmetry: Sequence[str]) -> None:
        self.mesh, self._walls = assembly.actual, assembly.scene.walls
        self.mirrors = [_mirror(assembly.scene, axis, symmetry) for axis in range(3)]
        self.ends = np.array([[1, count - 2] for count in self.mesh.shape])
        for axis, mirror in enumerate(self.mirrors):
            if mirror:
                self.ends[axis, mirror.side] += 2 * mirror.side - 1

    def faces(self) -> list[tuple[int, int]]:
        """The axis and the side of each face that it has."""
        return [
            (n, side)
            for n, mirror in enumerate(self.mirrors)
            for side in range(2)
            if not mirror or mirror.side != side
        ]

    def indices(self, axis: int, mid_cell: bool) -> np.ndarray:
        """The cells (with `mid_cell`) or the nodes along an axis that hold a field on the box."""
        first, last = self.ends[axis]
        if mid_cell:
            return np.arange(first, last)
        return np.arange(first + (self._walls[axis][0] == "pec"), last + (self._walls[axis][1] != "pec"))

    def places(self, axis: int, mid_cell: bool) -> np.ndarray:
        """The coordinates of those cells' middles or of those nodes."""
        line, indices = self.mesh.lines[axis], self.indices(axis, mid_cell)
        return (line[indices] + line[indices + mid_cell]) / 2

    def centre(self, axis: int) -> float:
        """The place of the image plane on an axis, or else the middle of the mesh."""
        mirror = self.mirrors[axis]
        return mirror.place if mirror else float(self.mesh.lines[axis][[0, -1]].mean())

    def parity(self, axis: int, mid_cell: bool) -> int:
        """The sign of the image of a field that lies mid-cell or on nodes along the axis; 0 for no image."""
        mirror = self.mirrors[axis]
        return 0 if mirror is None else 1 if mid_cell == (mirror.wall == "pec") else -1

    def images(self, axis: int, mid_cell: bool, places: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """The places with the sign 1, and, if the axis has an image plane, their images with their sign."""
        sign = self.parity(axis, mid_cell)
        return [(places, 1), (2 * self.centre(axis) - places, sign)][: 1 + abs(sign)]

    def visible(self, outward: np.ndarray) -> np.ndarray:
        """Which directions `outward` [..., axis] do not point into a ground."""
        is_visible = np.ones(outward.shape[:-1], bool)
        for axis, mirror in enumerate(self.mirrors):
            if mirror and mirror.is_ground:
                is_visible &= outward[..., axis] * (2 * mirror.side - 1) < 1e-9
        return is_visible

    def count(self, grounds: bool) -> int:
        """The number of image planes that are grounds, or else of those that are planes of symmetry."""
        return sum(mirror is not None and mirror.is_ground == grounds for mirror in self.mirrors)


def require_enclosed(scene: GridScene, symmetry: Sequence[str]) -> None:
    """Refuse what reaches the Huygens box, for its far field would be wrong."""
    mirrors = [_mirror(scene, axis, symmetry) for axis in range(3)]
    for face in symmetry:
        axis, side = divmod(FACES.index(face), 2)
        if scene.is_outlet(axis, side):
            raise CaseError(f"far_field.symmetry: the face {face} is no wall; make its boundary pec or pmc")
    reaches = [
        (body.label, body.bounds())
        for body in (*scene.shapes, *scene.vias)
        if body.material != VACUUM and not any(_lies_behind(body.bounds(), mirrors, scene))
    ]
    reaches += [(part.label, part.limits.value) for part in scene.thin_parts.parts]
    for label, bounds in reaches:
        for axis, side in np.ndindex(3, 2):
            beyond = (bounds[axis, side] - scene.domain.value[axis, side]) * (2 * side - 1)
            if scene.walls[axis][side] == "open" and beyond >= -scene.tolerance:
                raise CaseError(
                    f"{label}: it touches the open face {FACES[2 * axis + side]}, on which the far field is "
                    "gathered; enlarge the domain or end the shape inside it. For an endless ground, make "
                    "that boundary pec"
                )
    for shield in scene.thin_parts.shields:
        for axis in across(shield.axis):
            if (shield.bounds[axis] == scene.domain.value[axis]).any():
                raise CaseError(
                    f"far_field: the open port at {FACES[2 * shield.axis + shield.side]} reaches an open "
                    f"face, and would take in what is radiated; bound it with a range on {AXES[axis]}"
                )


def _lies_behind(bounds: np.ndarray, mirrors: Sequence[ImagePlane | None], scene: GridScene) -> list[bool]:
    """For each image plane, whether these bounds lie wholly behind it."""
    return [
        (bounds[axis, 1 - mirror.side] - mirror.place) * (2 * mirror.side - 1) >= -scene.tolerance
        for axis, mirror in enumerate(mirrors)
        if mirror
    ]


def _mirror(scene: GridScene, axis: int, symmetry: Sequence[str]) -> ImagePlane | None:
    """The image plane on an axis: a wall, or the face of metal that fills one end, such as a flange."""
    planes = []
    for side, wall in enumerate(scene.walls[axis]):
        outwards = np.array([-np.inf, np.inf])
        slabs = [
            body.limits.value[axis, 1 - side]
            for body in scene.bodies
            if body.material == METAL
            and body.fills_limits()
            and body.limits.value[axis, side] == outwards[side]
            if (body.limits.value[list(across(axis))] == outwards).all()
        ]
        if slabs:
            planes.append(ImagePlane(side, min(slabs) if side else max(slabs), "pec", True))
        elif not scene.is_outlet(axis, side):
            is_ground = wall == "pec" and FACES[2 * axis + side] not in symmetry
            planes.append(ImagePlane(side, scene.domain.value[axis, side], wall, is_ground))
    if len(planes) == 2:
        raise CaseError(
            f"far_field: nothing radiates to infinity between two walls along {AXES[axis]}; make the "
            "boundary of at least one of them open"
        )
    return planes[0] if planes else None
