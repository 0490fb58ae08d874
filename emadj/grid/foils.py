"""Metal too thin for any grid, which is modelled as a sheet without thickness."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, warn
from emadj.geometry.bodies import METAL, Body
from emadj.grid.meshing.features import MeshFeature, MeshFeatures
from emadj.grid.scene import GridScene


class Foil(NamedTuple):
    """A shape that is flattened into a sheet."""

    shape: int  # its place among the scene's shapes
    axis: int  # the sheet's normal
    level: float  # where the sheet lies, from 0 at the low face to 1 at the high one


def find_foils(features: MeshFeatures, thinnest: float) -> tuple[Foil, ...]:
    """The shapes that form metal walls thinner than `thinnest`, and the holes in them. Warns of each wall."""
    walls = [wall for wall in features.walls() if wall.scale < thinnest]
    return tuple(foil for wall in walls for foil in _foils_of(features, wall))


def with_foils(scene: GridScene, foils: tuple[Foil, ...]) -> GridScene:
    """The scene with these shapes flattened."""
    if not foils:
        return scene
    shapes = [[body] for body in scene.shapes]
    for foil in foils:
        body = scene.shapes[foil.shape]
        # A dielectric in a hole keeps its volume, and also cuts the sheet.
        shapes[foil.shape] = [*([] if body.material == METAL else [body]), _flattened(body, foil)]
    return dataclasses.replace(scene, shapes=tuple(body for bodies in shapes for body in bodies))


def _foils_of(features: MeshFeatures, wall: MeshFeature) -> list[Foil]:
    """The shapes whose two faces are those of the wall."""
    scene, axis = features.scene, wall.axis
    ends = [features.cut_cells.snap(axis, body.limits.value[axis]).tolist() for body in scene.shapes]
    members = [n for n, body in enumerate(scene.shapes) if ends[n] == [wall.low, wall.high]]
    labels = " and ".join(scene.shapes[n].label for n in members if scene.shapes[n].material == METAL)
    if not labels:
        raise CaseError(
            f"{features.labels_at(*wall[:3])}: they leave metal {wall.scale:.3g} {scene.unit} thick, which "
            "is too thin for the grid; make it a sheet, or a box of its own"
        )
    for body in (scene.shapes[n] for n in members):
        for name, derivative in body.limits.derivatives.items():
            if abs(derivative[axis, 1] - derivative[axis, 0]) > 1e-12 * abs(derivative).max():
                raise CaseError(
                    f"{body.label}: metal {wall.scale:.3g} {scene.unit} thick is too thin for the grid and "
                    f"can only be a sheet, which has no derivative for its thickness '{name}'; move that "
                    "name to [define]"
                )
    others = [end for n, pair in enumerate(ends) if n not in members for end in pair]
    level = 0.0 if wall.low in others else 1.0 if wall.high in others else 0.5  # it stays on its substrate
    warn(f"{labels}: metal {wall.scale:.3g} {scene.unit} thick is modelled as a sheet without thickness")
    return [Foil(n, axis, level) for n in members]


def _flattened(body: Body, foil: Foil) -> Body:
    def flat(limits: np.ndarray) -> np.ndarray:
        limits = limits.copy()
        limits[foil.axis] = limits[foil.axis] @ [1 - foil.level, foil.level]
        return limits

    return dataclasses.replace(body, limits=body.limits.through(flat), flat=foil.axis)
