"""The solids that are left once all bodies are painted, as closed surfaces, for pictures and for export."""

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from emadj.geometry import meshes
from emadj.geometry.bodies import METAL, Body, BoxBody, CylinderBody, Numbers, across
from emadj.geometry.bodies.conversion import limits_along, surface_of
from emadj.geometry.drawing import frame_around
from emadj.geometry.scene import Scene

Key = TypeVar("Key", bound=Hashable)
Solid = TypeVar("Solid")


def solids_of(scene: Scene) -> list[Body]:
    """The solids within the domain, and after them each thin wire as a cylinder."""
    bodies = [body for body in scene.shapes_inside() if body.flat is None]
    for wire in (part for part in scene.thin_parts.parts if part.is_wire and part.radius):
        profile = np.array([wire.end(0)[list(across(wire.axis))], [wire.radius.value.item()] * 2])  # type: ignore[union-attr]
        limits = limits_along(wire.axis, Numbers(wire.limits.value[wire.axis]))
        bodies.append(CylinderBody(wire.label, METAL, limits, wire.axis, Numbers(profile)))
    return bodies


def painted(
    layers: Sequence[tuple[Key, Solid]],
    join: Callable[[list[Solid]], Solid],
    cut: Callable[[Solid, Solid], Solid],
) -> dict[Key, Solid]:
    """What shows of each key, by any kernel's union and difference. A later layer replaces an earlier one."""
    shown: dict[Key, Solid] = {}
    for key, run in itertools.groupby(layers, lambda layer: layer[0]):
        solids = [solid for _, solid in run]
        added = solids[0] if len(solids) == 1 else join(solids)
        shown = {other: solid if other == key else cut(solid, added) for other, solid in shown.items()}
        shown[key] = join([shown[key], added]) if key in shown else added
    return shown


def painted_surfaces(
    scene: Scene, key: Callable[[Body], Key], housing: Sequence[Body] = ()
) -> Iterator[tuple[Key, np.ndarray]]:
    """The facets [facet, corner, axis] of each key, within the domain. A `housing` is added outside it."""
    from manifold3d import Manifold, OpType

    def solid(body: Body) -> Any:
        plain = {name: Numbers(getattr(body, name).value) for name in ("limits", "profile")}
        return meshes.as_manifold(surface_of(dataclasses.replace(body, **plain), frame).value)  # type: ignore[arg-type]

    frame = frame_around(scene.domain.value)
    domain = solid(BoxBody("", METAL, scene.domain))
    layers = [(key(body), solid(body) ^ domain) for body in solids_of(scene)]
    layers += [(key(body), solid(body) - domain) for body in housing]
    for name, shown in painted(
        layers, lambda own: Manifold.batch_boolean(own, OpType.Add), Manifold.__sub__
    ).items():
        if not shown.is_empty():
            yield name, meshes.facets_of(shown)
