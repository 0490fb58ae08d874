"""The two states between which a parameter is differenced: a little ahead of its value, and a little behind.

Where faces meet exactly, a parameter may do one thing as it rises and another as it falls: a gap opens, or a
shape sinks into its neighbour. The derivative then has two sides, and the present state is one of the two.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import OffGridError
from emadj.geometry.bodies import METAL, VACUUM, planes_of
from emadj.geometry.scene import Scene
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.fit_checks import require_uniform_parts
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.sensitivity.perturbation import SMALL_MOVE, may_change_topology, natural_step

_SKIN = 10 * SMALL_MOVE  # cells; a wall this thin is an artefact of the move
_MOST_APPROACH = 5 * SMALL_MOVE  # cells; two circles near each other by their centres and radii: 4 moves
_KINK = 1e-3  # of the volume that a move sweeps; a smooth one differs between its sides by 1e-5
_OFF_CENTRE = (0.382, 0.293, 0.449)  # of a block: a place on no diagonal, tangent or tip of a regular shape


class NoDerivativeError(Exception):
    """The least move changes the structure in kind. Its text is the cause."""


class Sides(NamedTuple):
    """Assemblies whose parameter differs by `span`. `side` is 0, or ±1 for a one-sided difference."""

    span: float
    ahead: Assembly
    behind: Assembly
    side: int


def sides_to_try(assembly: Assembly, name: str, thinnest: float) -> Iterator[Sides | NoDerivativeError]:
    """The central difference if it serves, and then the one-sided ones, or why each does not.

    `thinnest` is the scene's thinnest wall.
    """
    scene, mesh = assembly.scene, assembly.actual
    step = SMALL_MOVE * natural_step(scene, assembly.mesh, name)
    skin, near = _SKIN * mesh.smallest(), (_SKIN + _MOST_APPROACH) * mesh.smallest()
    scenes = {side: scene.moved(name, side * step) for side in (1, -1)}
    start, moved, is_delicate = assembly.for_move(scenes[1]), {}, False
    for side, state in scenes.items():
        try:
            perturbed = start.perturbed(state)
            if thinnest < near or may_change_topology(scene, state, mesh, name, near):
                is_delicate, features = True, MeshFeatures(state)
                require_uniform_parts(features, perturbed.actual)
                if any(wall.scale < skin for wall in features.walls()):
                    yield NoDerivativeError("the least change leaves a skin of metal across an opening")
                    continue
            moved[side] = perturbed
        except OffGridError as error:
            yield NoDerivativeError(f"after the least change, {error}")
    swept = {1: 1.0, -1: 1.0}
    if len(moved) == 2:
        is_smooth = True
        if is_delicate:
            is_smooth, swept[1], swept[-1] = _sweeps([scene, scenes[1], scenes[-1]], name, near)
        if is_smooth:
            yield Sides(2 * step, moved[1], moved[-1], 0)
    for side in sorted(moved, key=lambda side: swept[side] == 0):  # one that changes nothing says least
        pair = (moved[side].unmirrored(), start.unmirrored())[::side]
        yield Sides(step, pair[0], pair[1], side)


def _sweeps(scenes: Sequence[Scene], name: str, near: float) -> tuple[bool, float, float]:
    """Of a scene, ahead and behind: whether both moves trade the same materials, and the volume of each."""
    bounds = [body.bounds() for scene in scenes for body in scene.shapes if body.depends_on(name)]
    bounds += [scene.domain.value for scene in scenes if name in scene.domain.derivatives]
    if not bounds:
        return True, 0.0, 0.0
    frames = np.array([scene.domain.value for scene in scenes])
    cuts = []
    for axis in range(3):
        low, high = (
            max(min(box[axis, 0] for box in bounds), frames[:, axis, 0].min()),
            min(max(box[axis, 1] for box in bounds), frames[:, axis, 1].max()),
        )
        places = [frames[:, axis].ravel(), *(planes_of(scene.shapes, axis)[0] for scene in scenes)]
        line = np.unique(np.clip(np.concatenate(places), low, max(low, high)))
        cuts.append(line[np.diff(line, prepend=-np.inf) > 2 * scenes[0].tolerance])
    points = [line[:-1] + share * np.diff(line) for line, share in zip(cuts, _OFF_CENTRE, strict=True)]
    volumes = np.einsum("i,j,k", *map(np.diff, cuts)).ravel()
    # What is thin along two axes is of second order.
    volumes *= (
        np.add.outer(
            np.add.outer(*(1 * (np.diff(line) < near) for line in cuts[:2])), np.diff(cuts[2]) < near
        ).ravel()
        < 2
    )
    present, ahead, behind = (_painted(scene, points).ravel() for scene in scenes)
    swept = [volumes[state != present].sum() for state in (ahead, behind)]
    count = len(scenes[0].materials.value) + 1
    gains = [
        np.bincount(state, volumes * (state != present), count)
        - np.bincount(present, volumes * (state != present), count)
        for state in (ahead, behind)
    ]
    return bool(abs(gains[0] + gains[1]).max() <= _KINK * max(swept)), swept[0], swept[1]


def _painted(scene: Scene, points: Sequence[np.ndarray]) -> np.ndarray:
    """The material at a lattice of points. Beyond a wall that is not pec it is one past the table."""
    table = scene.materials
    # Rows that are equal for all parameters are one material.
    kinds = np.unique(np.hstack([table.value, *table.derivatives.values()]), axis=0, return_inverse=True)[
        1
    ].ravel()
    rows = np.array(
        [METAL if row == METAL else np.flatnonzero(kinds == kind)[0] for row, kind in enumerate(kinds)]
    )
    materials = np.full([len(line) for line in points], VACUUM)
    for body in (body for body in scene.shapes if body.flat is None):
        at = tuple(
            slice(*np.searchsorted(line, ends)) for line, ends in zip(points, body.bounds(), strict=True)
        )
        if materials[at].size:
            inside = body.in_profile(np.ix_(*(line[part] for line, part in zip(points, at, strict=True))))
            materials[at][inside] = rows[body.material]
    for axis, side in np.ndindex(3, 2):
        beyond = (points[axis] - scene.domain.value[axis, side]) * (2 * side - 1) > 0
        np.moveaxis(materials, axis, 0)[beyond] = METAL if scene.walls[axis][side] == "pec" else len(rows)
    return materials
