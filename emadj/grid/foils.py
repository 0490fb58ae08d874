"""Foils: metal that is too thin for cells of its own, and so becomes a sheet on one grid plane.

The sheet remembers how far the metal reaches to either side. The conformal grid puts that thickness into its
coefficients (`subcell.sheets`), and the staircase leaves it out.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from emadj.errors import CaseError, OffGridError, warn
from emadj.geometry.bodies import METAL, VACUUM, Body, Numbers, across
from emadj.geometry.scene import Scene
from emadj.grid.meshing.features import MeshFeature, MeshFeatures
from emadj.grid.scene import GridScene

_MOST_GROWTH = 4  # of a foil's thickness on a fixed mesh, by which it is told from the shape's other bodies
_TRACE = 1e-9  # of an area; what the rounding of two outlines leaves between them
_PROBE = 1e-3  # of a foil's thickness, beyond its faces


class Foil(NamedTuple):
    """A layer of a shape that is flattened into a sheet."""

    label: str
    axis: int  # the sheet's normal
    ends: tuple[float, float]  # on that axis, at the values for which the mesh was made
    level: float  # where the sheet lies, from 0 at the low face to 1 at the high one

    @property
    def thickness(self) -> float:
        """In the case's unit."""
        return self.ends[1] - self.ends[0]


def find_foils(scene: Scene, thinnest: float, on_board: float) -> tuple[Foil, ...]:
    """The free-standing metal that is thinner than `thinnest`, or than `on_board` on a dielectric."""
    layers: dict[tuple[int, float, float], list[int]] = {}
    for number, body in enumerate(scene.shapes):
        axis = int(np.diff(body.bounds()).argmin())
        low, high = body.bounds()[axis]
        if (
            body.material == METAL
            and body.flat is None
            and body.is_uniform_along(axis)
            and high - low < on_board
        ):
            alike = (key for key in layers if key[0] == axis and _same(scene, key[1:], (low, high)).all())
            layers.setdefault(next(alike, (axis, low, high)), []).append(number)
    foils: list[Foil] = []
    for (axis, low, high), members in layers.items():
        beside = {n: _epsilons_beside(scene, scene.shapes[n], axis) for n in members}
        members = [n for n in members if len(beside[n]) and not _is_notched(scene, n, axis)]
        if not members:
            continue
        epsilons = np.concatenate([beside[n] for n in members]).mean(axis=0)
        if high - low < thinnest or epsilons.max() > 1:
            others = np.reshape([body.limits.value[axis] for body in scene.shapes], (-1, 2))
            others = others[~_same(scene, others, (low, high)).all(axis=1)].ravel()
            is_shared = _same(scene, others[:, None], (low, high)).any(axis=0)
            # It stays on its substrate.
            is_shared |= np.isinf(epsilons)
            level = float(np.where(is_shared, epsilons, 0).argmax()) if is_shared.any() else 0.5
            foils += [Foil(scene.shapes[n].label, axis, (low, high), level) for n in members]
    return tuple(dict.fromkeys(foils))


def foils_without_thickness(features: MeshFeatures, thinnest: float) -> tuple[Foil, ...]:
    """The shapes that form metal walls thinner than `thinnest`, for a grid that drops their thickness."""
    scene, foils = features.scene, []
    for wall in (wall for wall in features.walls() if wall.scale < thinnest):
        members = _members(features, wall)
        others = [b.limits.value[wall.axis] for b in scene.shapes if not any(b is own for own in members)]
        is_shared = _same(scene, np.reshape(others, (-1, 1)), (wall.low, wall.high)).any(axis=0)
        level = float(is_shared.argmax()) if is_shared.any() else 0.5  # it stays on its substrate
        labels = list(dict.fromkeys(body.label for body in members if body.material == METAL))
        warn(
            f"{' and '.join(labels)}: metal {wall.scale:.3g} {scene.unit} thick is modelled as a "
            "sheet without thickness"
        )
        foils += [Foil(label, wall.axis, (wall.low, wall.high), level) for label in labels]
    return tuple(foils)


def require_whole_walls(features: MeshFeatures, thinnest: float) -> None:
    """Refuse a wall thinner than this that is only what other shapes have left of a thick one."""
    for wall in features.walls():
        if wall.scale < thinnest:
            _members(features, wall)


def warn_of_bare_metal(scene: Scene) -> None:
    """A coating climbs only over foils."""
    for coat in (body for body in scene.shapes if scene.made_of[body.material].coating):
        axis = int(np.diff(coat.bounds()).argmin())
        for body in scene.shapes:
            beyond = (body.bounds()[axis] - coat.bounds()[axis]) * [-1, 1]
            is_solid = body.material == METAL and body.flat is None
            if (
                is_solid
                and _overlap(scene, body.bounds(), coat.bounds()).all()
                and _same(scene, beyond, [0]).any()
            ):
                warn(
                    f"{coat.label}: it does not climb over {body.label}, which is thick enough for "
                    "cells of its own; draw the coat there as a shape"
                )
                return


def with_foils(scene: GridScene, foils: Sequence[Foil]) -> GridScene:
    """The scene with these foils flat. What pierces one cuts its sheet, and what rests on it joins that."""
    if not foils:
        return scene
    flats = {n: flat for n, body in enumerate(scene.shapes) if (flat := _as_sheet(body, foils))}
    layers, shapes = _Layers(scene, flats), []
    for number, body in enumerate(scene.shapes):
        if number in flats:
            shapes.append(flats[number])
        elif body.material == METAL or body.flat is not None:
            shapes.append(
                dataclasses.replace(body, limits=layers.seated(body.limits, body.bounds(), body.flat))
            )
        else:
            shapes += [body, *layers.cutters(body, number)]  # a dielectric in a hole keeps its volume
    parts = tuple(
        dataclasses.replace(part, limits=layers.seated(part.limits, part.limits.value, is_whole=True))
        for part in scene.thin_parts.parts
    )
    thin_parts = dataclasses.replace(scene.thin_parts, parts=parts)
    return dataclasses.replace(scene, shapes=tuple(shapes), thin_parts=thin_parts)


class _Layers:
    """The flattened foils of a scene, by their number among its shapes."""

    def __init__(self, scene: Scene, flats: dict[int, Body]) -> None:
        self._scene, self._numbers, self._flats = scene, np.array(list(flats), int), list(flats.values())
        self._bounds = np.reshape([scene.shapes[number].bounds() for number in flats], (-1, 3, 2))

    def seated(
        self, limits: Numbers, bounds: np.ndarray, flat: int | None = None, is_whole: bool = False
    ) -> Numbers:
        """These limits, with those that lie within a foil put on its sheet.

        Unless `is_whole`, an end that has reached the sheet already stays where it is.
        """
        for _, sheet, ends in self._touched(bounds):
            axis, near = sheet.flat, 2 * self._scene.tolerance
            own = limits.value[axis]
            is_moved = (own >= ends[0] - near) & (own <= ends[1] + near)
            if not (is_whole or flat == axis):
                is_moved &= (own - sheet.limits.value[axis]) * [1, -1] > near
            chosen = np.outer(np.arange(3) == axis, is_moved)
            limits = Numbers.where(chosen, sheet.limits, limits) if is_moved.any() else limits
        return limits

    def cutters(self, body: Body, number: int) -> Iterator[Body]:
        """The holes that a solid which is no metal makes in the sheets of the foils before it."""
        done = set()
        for foil, sheet, ends in self._touched(body.bounds(), number):
            assert sheet.flat is not None
            axis, place = sheet.flat, sheet.limits.value[sheet.flat, 0]
            if (axis, place) not in done and _overlap(self._scene, body.bounds()[axis], ends):
                if not _pierces(self._scene, body, axis, ends):
                    if _lies_in_hole(self._scene, number, foil, axis):
                        continue
                    raise OffGridError(
                        f"{body.label} cuts through only a part of the thickness of {sheet.label}"
                    )
                if body.is_uniform_along(axis):
                    done.add((axis, place))
                    limits = Numbers.where((np.arange(3) == axis)[:, None], sheet.limits, body.limits)
                    yield dataclasses.replace(body, limits=limits, flat=axis)

    def _touched(self, bounds: np.ndarray, before: float = np.inf) -> Iterator[tuple[int, Body, np.ndarray]]:
        """The number, the sheet and the range of each foil whose bounds touch these."""
        near = 2 * self._scene.tolerance
        touches = (self._bounds[:, :, 0] <= bounds[:, 1] + near) & (
            self._bounds[:, :, 1] >= bounds[:, 0] - near
        )
        for n in np.flatnonzero(touches.all(axis=1) & (self._numbers < before)):
            yield self._numbers[n], self._flats[n], self._bounds[n, self._flats[n].flat]


def _as_sheet(body: Body, foils: Sequence[Foil]) -> Body | None:
    """Its sheet, if it is a foil."""
    if body.material != METAL or body.flat is not None:
        return None
    ranges = body.limits.value
    own = [
        foil
        for foil in foils
        if foil.label == body.label and np.ptp(ranges[foil.axis]) < _MOST_GROWTH * foil.thickness
    ]
    if not own:
        return None
    _, axis, _, level = min(own, key=lambda foil: abs(ranges[foil.axis].sum() - sum(foil.ends)))

    def flat(limits: np.ndarray) -> np.ndarray:
        limits = limits.copy()
        limits[axis] = limits[axis] @ [1 - level, level]
        return limits

    depths = body.limits.through(lambda limits: np.diff(limits[axis]) * [level, 1 - level])
    return dataclasses.replace(body, limits=body.limits.through(flat)[...], flat=axis, depths=depths[...])


def _members(features: MeshFeatures, wall: MeshFeature) -> list[Body]:
    """The shapes whose two faces are those of the wall, of which one must be metal."""
    scene, ends = features.scene, (wall.low, wall.high)
    members = [body for body in scene.shapes if _same(scene, body.limits.value[wall.axis], ends).all()]
    if not any(body.material == METAL for body in members):
        raise CaseError(
            f"{features.labels_at(*wall[:3])}: they leave metal {wall.scale:.3g} {scene.unit} thick, which "
            "is too thin for the grid; make it a sheet, or a box of its own"
        )
    return members


def _same(scene: Scene, first: Sequence[float] | np.ndarray, second: Sequence[float]) -> np.ndarray:
    return abs(np.subtract(first, second)) <= 2 * scene.tolerance


def _overlap(scene: Scene, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether ranges [..., low or high] share more than an end."""
    return np.minimum(first, second)[..., 1] - np.maximum(first, second)[..., 0] > 2 * scene.tolerance


def _pierces(scene: Scene, body: Body, axis: int, ends: np.ndarray) -> bool:
    """Whether a solid goes right through a range, so that a plane within that shows its cut."""
    beyond = (body.bounds()[axis] - ends) * [-1, 1]
    return bool(beyond.min() > 2 * scene.tolerance * (-1 if body.is_uniform_along(axis) else 1))


def _lies_in_hole(scene: Scene, number: int, foil: int, axis: int) -> bool:
    """Whether a shape lies within holes through a foil, as a mask does that runs into a clearance."""
    body, domain, ends = scene.shapes[number], scene.domain.value, scene.shape_bounds[foil, axis]
    near = np.flatnonzero(_overlap(scene, scene.shape_bounds, body.bounds()).all(axis=1))
    holes = [
        other.section(axis, ends.mean(), domain)
        for n in near[near > foil]
        if (other := scene.shapes[n]).material != METAL and _pierces(scene, other, axis, ends)
    ]
    own = body.section(axis, np.clip(body.bounds()[axis], *ends).mean(), domain)
    return body.is_uniform_along(axis) and own.difference(shapely.union_all(holes)).area <= _TRACE * own.area


def _is_notched(scene: Scene, number: int, axis: int) -> bool:
    """Whether a later shape takes only a part of its thickness away."""
    ends = scene.shape_bounds[number, axis]
    overlapping = np.flatnonzero(_overlap(scene, scene.shape_bounds, scene.shape_bounds[number]).all(axis=1))
    return any(
        scene.shapes[n].material != METAL
        and not (_pierces(scene, scene.shapes[n], axis, ends) or _lies_in_hole(scene, n, number, axis))
        for n in overlapping[overlapping > number]
    )


def _epsilons_beside(scene: Scene, body: Body, axis: int) -> np.ndarray:
    """[point, below or above]: ε just beyond its faces, at points where neither touches other metal."""
    domain, (low, high) = scene.domain.value, body.bounds()[axis]
    levels = np.array([low, high]) + _PROBE * (high - low) * np.array([-1, 1])
    section = body.section(axis, (low + high) / 2, domain)
    is_beyond = (levels - domain[axis]) * [-1, 1] > 0
    is_wall = _same(scene, (low, high), domain[axis]) & (np.array(scene.walls[axis]) == "pec")
    if not section.area or (is_beyond & ~is_wall).any():
        return np.empty((0, 2))
    inner = section.buffer(-0.1 * section.area / section.length, quad_segs=1)
    places = shapely.get_coordinates([inner.segmentize(inner.length / 16), section.representative_point()])
    places = places[:: 1 + len(places) // 64]
    points = np.zeros((len(places), 2, 3))
    points[:, :, list(across(axis))], points[:, :, axis] = places[:, None], levels
    materials = np.full(points.shape[:2], VACUUM)
    for other in scene.bodies_near(np.column_stack([points.min(axis=(0, 1)), points.max(axis=(0, 1))])):
        materials[other.contains(points.reshape(-1, 3)).reshape(-1, 2)] = other.material
    materials[:, is_wall] = VACUUM
    epsilons = scene.materials.value[materials[(materials != METAL).all(axis=1)], 0]
    # On a wall it is only a board's ground, and that wall takes the sheet.
    return np.where(is_wall, np.inf, epsilons[epsilons.max(axis=1) > is_wall.any()])
