"""Checks that a fixed mesh can still hold a scene whose parameters have moved. They raise OffGridError."""

import math
from collections.abc import Sequence

import numpy as np

from emadj.errors import OffGridError
from emadj.geometry.bodies import across
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.meshing.grading import Zone
from emadj.model.values import AXES

_IN_WALL = 2.1  # cells, of which one then lies whole within it


class CoarseGridError(OffGridError):
    """The mesh is too coarse for the scene. `needs` are cells that may mend it, each with its axis.

    No cell larger than `step` would do so too.
    """

    def __init__(
        self, cause: str, needs: Sequence[tuple[int, Zone]], step: float, other_advice: str = ""
    ) -> None:
        digit = 10.0 ** (math.floor(math.log10(step)) - 2)
        self.cause, self.needs, self.step = cause, tuple(needs), math.floor(step / digit + 1e-6) * digit
        super().__init__(f"{cause}; use a step of at most {self.step:.3g}{other_advice}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return OffGridError, (str(self),)


def require_uniform_parts(features: MeshFeatures, mesh: Mesh, half_wave: int | None = None) -> None:
    """Nothing may vary along an invariant axis, nor from the last two cells at an outlet onwards."""
    for axis in mesh.invariant if half_wave is None else [half_wave]:
        if label := varying_shape(features, axis):
            raise OffGridError(
                f"{label} varies along the invariant axis {AXES[axis]}; let it span the domain"
            )
    for axis in range(3):
        changes, (low, high) = features.changes(axis), varying_range(mesh, axis)
        for side, beyond in enumerate((changes[changes < low], changes[changes > high])):
            if features.scene.is_outlet(axis, side) and len(beyond):
                raise OffGridError(
                    f"{features.labels_at(axis, beyond[0], beyond[0])}: a face at {AXES[axis]} = "
                    f"{beyond[0]:g} lies beyond the part of the domain that the grid covers"
                )


def require_tight_walls(features: MeshFeatures, mesh: Mesh, cells_in_curved_wall: float) -> None:
    """No metal may leak: a flat wall must fill a cell, and a curved one be so many cells thick."""
    scene, thin, needs = features.scene, [], []
    for wall in features.walls():
        line = mesh.lines[wall.axis]
        if ((line >= wall.low - scene.tolerance) & (line <= wall.high + scene.tolerance)).sum() < 2:
            thin.append((wall.scale, features.labels_at(*wall[:3])))
            needs.append((wall.axis, Zone(wall.low, wall.high, wall.scale / _IN_WALL)))
    for body, thickness in features.curved_walls():
        bounds = np.clip(body.bounds(), -1e300, 1e300)
        if thickness < cells_in_curved_wall * max(
            mesh.size_at(n, bounds[n]).max() for n in across(body.axis)
        ):
            thin.append((thickness, body.label))
            needs += [(n, Zone(bounds[n, 0], bounds[n, 1], thickness / _IN_WALL)) for n in across(body.axis)]
    if thin:
        thickness, label = min(thin)
        cause = (
            f"{label}: metal {thickness:.3g} {scene.unit} thick fills no whole cell, so waves would "
            "leak through it"
        )
        raise CoarseGridError(cause, needs, thickness / 2, ", or make it a sheet")


def varying_range(mesh: Mesh, axis: int) -> tuple[float, float]:
    """The lines two cells in from either end of an axis. Beyond them, a port's guide must be uniform."""
    line = mesh.lines[axis]
    return line[min(2, len(line) - 1)], line[-3:][0]


def varying_shape(features: MeshFeatures, axis: int) -> str | None:
    """The label of something that varies along an axis, or None if nothing does."""
    changes = features.changes(axis)
    if len(changes):
        return features.labels_at(axis, changes[0], changes[0])
    return features.scene.constraints.varying[axis]
