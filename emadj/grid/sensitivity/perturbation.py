"""The one way to perturb a scene: a small step of a parameter to either side, on the same mesh.

A scene carries the exact derivative of each of its numbers, so it is moved to first order without evaluating
the case again. Central differences between the two sides then differentiate anything that is made from it.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import Body, planes_of
from emadj.geometry.scene import Scene
from emadj.grid.fit_checks import varying_range
from emadj.grid.interface import BaseAssembly
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene

# In cells, or as a share of a material's value. A central difference over it is good to about 1e-9, and
# to a few 1e-6 at a sliver of a curved cut, whose weights bend sharply and round badly.
SMALL_MOVE = 3e-6

_Kind = TypeVar("_Kind", bound=BaseAssembly)


def natural_step(scene: GridScene, mesh: Mesh, name: str) -> float:
    """The change of a parameter that moves a face by one small cell, or a material by its own size."""
    bodies = *scene.shapes, *scene.vias
    lengths = [scene.domain, *(numbers for b in bodies for numbers in (b.limits, b.profile, b.depths))]
    rates = [
        abs(numbers.derivatives[name]).max() / mesh.smallest()
        for numbers in lengths
        if name in numbers.derivatives
    ]
    rates += scene.thin_parts.rates(name, mesh.smallest()) + scene.metals.rates(name)
    if name in scene.materials.derivatives:
        size = abs(scene.permittivity())
        scales = np.column_stack([scene.materials.value[:, :2], size * scene.centre_k, np.ones(len(size))])
        rates.append(abs(scene.materials.derivatives[name] / scales).max())
    if not rates:
        raise CaseError(
            f"parameters.{name}: it changes nothing; use it in a shape or material, or move it to [define]"
        )
    return 1 / max(rates)


def perturb(assembly: _Kind, name: str, share: float = SMALL_MOVE) -> tuple[float, list[_Kind]]:
    """That share of a parameter's natural step, and the assemblies so far ahead and behind."""
    step = share * natural_step(assembly.scene, assembly.mesh, name)
    scenes = [assembly.scene.moved(name, change) for change in (step, -step)]
    start = assembly.for_move(scenes[0])
    return step, [start.perturbed(scene) for scene in scenes]


def may_change_topology(scene: Scene, moved: Scene, mesh: Mesh, name: str, near: float) -> bool:
    """Whether a small move of a parameter could make a new face or wall. If not, it needs no survey.

    That takes two surfaces which lie within `near` of each other and move apart: those of shapes that touch,
    or that of a shape and a face of the domain or the end of the part of the mesh that may vary.
    """
    changed = abs(scene.materials.derivatives.get(name, 0 * scene.materials.value)).any(axis=1)
    bounds = np.reshape([body.bounds() for body in scene.shapes], (-1, 3, 2))
    is_curved = np.array([body.is_curved() for body in scene.shapes], bool)
    for n, body in enumerate(scene.shapes):
        is_moving = body.depends_on(name)
        if not (is_moving or changed[body.material] or name in scene.domain.derivatives):
            continue
        touches = (
            (bounds[:, :, 0] <= bounds[n, :, 1] + near) & (bounds[:, :, 1] >= bounds[n, :, 0] - near)
        ).all(axis=1)
        # Slanted surfaces can coincide anywhere, and planes do not show that.
        if is_curved[n] and (touches & is_curved).sum() > 1:
            return True
        others = [(scene.shapes[m], moved.shapes[m]) for m in np.flatnonzero(touches)]
        for axis in range(3):
            planes = _tracks([(body, moved.shapes[n])], axis)
            neighbours = _tracks(others, axis)
            if planes is None or neighbours is None:
                return True
            ends = [end for side, end in enumerate(varying_range(mesh, axis)) if scene.is_outlet(axis, side)]
            frame = [[*state.domain.value[axis], *ends] for state in (scene, moved)]
            before, after = planes[:, :, None] - np.hstack([neighbours, frame])[:, None, :]
            if ((abs(before) <= near) & (abs(after - before) > scene.tolerance)).any():
                return True
    return False


def _tracks(pairs: list[tuple[Body, Body]], axis: int) -> np.ndarray | None:
    """[before or after, plane]: where bodies begin, end or turn along an axis. None if the counts differ."""
    before, after = (planes_of([pair[side] for pair in pairs], axis)[0] for side in range(2))
    return np.array([before, after])[:, np.isfinite(before)] if len(before) == len(after) else None
