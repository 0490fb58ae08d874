"""Faces of metal polygons between two corners that lie so close that a cell may hold both, as at a blunt tip.

The corrections of the two edges then overlap, and no motion of the grid can carry one without the other.
"""

from collections.abc import Iterator

import numpy as np

from emadj.errors import warn
from emadj.geometry.bodies import METAL, Body, across
from emadj.geometry.outlines import SHARP_TURN, turns
from emadj.geometry.scene import Scene
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.grading import Zone
from emadj.model.values import AXES

_ALONG = 2  # cells along such a face
_PARTING = 0.3  # of the faster corner's speed; a parameter that parts them more slowly carries both


def short_face_zones(scene: Scene, largest: float, smallest: float) -> Iterator[tuple[int, Zone]]:
    """A zone, with its axis, across each face that cells from `smallest` to `largest` can resolve."""
    for body, ends in _faces(scene):
        points = body.corners().value[ends]
        if smallest <= (size := float(np.linalg.norm(points[1] - points[0])) / _ALONG) < largest:
            for axis, places in zip(across(body.axis), points.T, strict=True):
                yield axis, Zone(places.min(), places.max(), size, cause="tip")


def warn_of_short_faces(scene: Scene, mesh: Mesh, name: str) -> None:
    """Warn if the parameter parts two corners that lie within one cell."""
    for body, ends in _faces(scene):
        corners, plane = body.corners(), across(body.axis)
        if name in corners.derivatives:
            points, speeds = corners.value[ends], corners.derivatives[name][ends]
            cells = sum(np.ptp(mesh.index(axis, points[:, n])) for n, axis in enumerate(plane))
            if cells < 0.7 and np.linalg.norm(speeds[1] - speeds[0]) > _PARTING * abs(speeds).max():
                length = np.linalg.norm(points[1] - points[0])
                place = ", ".join(
                    f"{AXES[axis]} = {x:.6g}" for axis, x in zip(plane, points.mean(axis=0), strict=True)
                )
                warn(
                    f"parameters.{name}: it parts two corners of {body.label} that lie within one cell, so "
                    f"its derivative may be far off; join them, or add [[grid.regions]] with {place} and "
                    f"step = {length / _ALONG:.2g}"
                )
                return


def _faces(scene: Scene) -> Iterator[tuple[Body, list[int]]]:
    """Each face between two sharp corners within the domain, as its body and the numbers of the corners."""
    for body in scene.shapes:
        points = body.corners().value
        if body.material == METAL and body.flat is None and body.is_curved() and len(points):
            low, high = (scene.domain.value[list(across(body.axis))] + scene.tolerance * np.array([2, -2])).T
            is_corner = (turns(points) > SHARP_TURN) & ((points > low) & (points < high)).all(axis=1)
            for first in np.flatnonzero(is_corner & np.roll(is_corner, -1)).tolist():
                yield body, [first, (first + 1) % len(points)]
