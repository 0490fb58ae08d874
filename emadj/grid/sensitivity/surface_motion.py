"""How the coefficients change as every metal surface moves outwards, into the field.

Sensitivity maps need this derivative by a normal displacement of the surface. It is a one-sided difference
of the assembled coefficients, over a move of a tiny share of a cell. Each plane of faces and each curved
outline is moved by itself, so that shapes which touch stay joined. Where it bounds metal on different
sides, each part takes the direction in which its metal grows.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy

from emadj.errors import CaseError, OffGridError
from emadj.geometry.bodies import Body, Numbers
from emadj.grid.coefficients.assembly import Assembly, Window
from emadj.grid.scene import GridScene

_MOVE = 1e-5  # in cells
_REACH = 3  # cells from a surface within which it changes coefficients
_NOISE = 1e-12  # a relative change that rounding alone can make
_JUMP = 500 * _MOVE  # no coefficient changes this fast by a continuous move
Move = Callable[[float], GridScene]


def bare_metal(assembly: Assembly) -> Assembly:
    """The same metal in vacuum. Its coefficients are the weights that metal puts on ε and 1/μ."""
    scene = assembly.scene
    vacuum = Numbers(np.tile([1.0, 1, 0, 0], (len(scene.materials.value), 1)))
    bare = dataclasses.replace(scene, materials=vacuum, constraints=scene.constraints._replace(fills=()))
    return assembly.standing().perturbed(bare)


def growth_rates(assembly: Assembly, window: Window) -> np.ndarray:
    """[component, node of the window]: the relative change of 1/ε or μ for each unit of outward move."""
    bare, step = bare_metal(assembly), _MOVE * assembly.mesh.smallest()
    rates = np.zeros((6, *map(len, window)))
    for bounds, move in _moves(bare):
        places = [np.round(assembly.mesh.index(axis, bounds[axis])).astype(int) for axis in range(3)]
        near = [
            range(max(low - _REACH, nodes.start), min(high + _REACH + 1, nodes.stop))
            for (low, high), nodes in zip(places, window, strict=True)
        ]
        if all(near):
            at = (
                slice(n.start - nodes.start, n.stop - nodes.start)
                for n, nodes in zip(near, window, strict=True)
            )
            rates[(slice(None), *at)] += _growth(bare, move, step, near) / step
    return rates


def _growth(bare: Assembly, move: Move, step: float, window: Window) -> np.ndarray:
    """[component, node of the window]: the relative change in one move, made the way that metal grows."""
    try:
        base, ahead, behind = (
            np.concatenate(assembly.sample(window)[:2]).real
            for assembly in (bare, bare.perturbed(move(step)), bare.perturbed(move(-step)))
        )
    except OffGridError as error:
        raise CaseError(f"its metal cannot move, because then {error}") from None
    is_ahead = (
        scipy.ndimage.uniform_filter((ahead - behind)[3:].sum(axis=0), 2 * _REACH - 1, mode="constant") < 0
    )
    change = np.where(is_ahead, ahead, behind) - base
    if (abs(change) > _JUMP * np.maximum(base, 1))[base != 0].any():
        raise CaseError("the least move of its metal closes a gap between shapes; let them overlap")
    return np.divide(change, base, out=np.zeros_like(base), where=(base != 0) & (abs(change) > _NOISE * base))


def _moves(assembly: Assembly) -> Iterator[tuple[np.ndarray, Move]]:
    """A move for each plane of faces and each curved body, with the bounds of what it moves."""
    scene = assembly.scene
    for axis in set(range(3)) - set(assembly.mesh.invariant):
        ends = scene.domain.value[axis]
        places = np.sort(np.concatenate([[], *(_faces(body, axis) for body in scene.shapes)]))
        places = places[abs(places - ends.mean()) < np.ptp(ends) / 2 - 2 * scene.tolerance]
        walls = [end for end, wall in zip(ends, scene.walls[axis], strict=True) if wall == "pec"]
        for place in (*places[np.diff(places, prepend=-np.inf) > 2 * scene.tolerance], *walls):
            bounds = np.array([[place] * 2 if n == axis else [-np.inf, np.inf] for n in range(3)])
            yield bounds, partial(_with_plane_moved, scene, axis, place)
    for number, body in enumerate(scene.shapes):
        if body.is_curved():
            yield body.bounds(), partial(_with_outline_moved, scene, "shapes", number)
    for number, via in enumerate(scene.vias):
        yield via.bounds(), partial(_with_outline_moved, scene, "vias", number)


def _on_faces(body: Body, axis: int) -> np.ndarray:
    """Which numbers of the profile place a face normal to this axis."""
    return body.on_face() & (body.profile_axes() == axis)


def _faces(body: Body, axis: int) -> np.ndarray:
    """The places of a solid's faces, or of a sheet's edges, that are normal to an axis."""
    limits = body.limits.value[axis] if axis != body.flat else []
    return np.concatenate([limits, body.profile.value[_on_faces(body, axis)]])


def _with_plane_moved(scene: GridScene, axis: int, place: float, step: float) -> GridScene:
    """The scene with all faces that lie in one plane moved along its normal."""

    def shifted(numbers: Numbers, chosen: np.ndarray) -> Numbers:
        return Numbers(numbers.value + step * (chosen & (abs(numbers.value - place) <= 2 * scene.tolerance)))

    on_axis = (np.arange(3) == axis)[:, None]
    shapes = [
        dataclasses.replace(
            body,
            limits=shifted(body.limits, on_axis & (axis != body.flat)),
            profile=_followed(body, shifted(body.profile, _on_faces(body, axis))),
        )
        for body in scene.shapes
    ]
    domain, thin_parts = shifted(scene.domain, on_axis), scene.thin_parts
    if (domain.value != scene.domain.value).any():  # a wall takes its grid plane, and what ends on it, along
        parts = [dataclasses.replace(part, limits=shifted(part.limits, on_axis)) for part in thin_parts.parts]
        thin_parts = dataclasses.replace(thin_parts, parts=tuple(parts))
    return dataclasses.replace(scene, domain=domain, shapes=tuple(shapes), thin_parts=thin_parts)


def _followed(body: Body, moved: Numbers) -> Numbers:
    """The profile with its faces as in `moved`. The corners of facets slide along the slants beside them."""
    change = moved.value - body.profile.value
    return Numbers(body.profile.value + body.shift(0, change))


def _with_outline_moved(scene: GridScene, group: str, number: int, step: float) -> GridScene:
    """The scene with the curved surface of one of its "shapes" or "vias" moved along its normal."""
    bodies = list(getattr(scene, group))
    body = bodies[number]
    bodies[number] = dataclasses.replace(body, profile=Numbers(body.profile.value + step * body.shift(1.0)))
    changes: dict[str, Any] = {group: tuple(bodies)}
    return dataclasses.replace(scene, **changes)
