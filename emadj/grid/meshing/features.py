"""Mesh features: the faces, metal edges, sheet edges, curves and thin walls that a grid has to resolve.

The scene is painted onto the coarsest cut cells that hold it. Runs of metal and of free blocks then give
each feature its scale, and `rules` turns the scales into cell sizes.

The staircase reads these features too, and its lines are pinned in `tests/grid/staircase`. Before changing
what counts as a feature, or its scale, give the staircase the present version.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import shapely

from emadj.geometry.bodies import METAL, VACUUM, Body, BoxBody, Numbers, across
from emadj.geometry.outlines import SHARP_TURN, turns
from emadj.geometry.sections import sheet_planes, sheet_region
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.meshing.patches import SlantedPatch, find_patches, slanted_range
from emadj.grid.meshing.prisms import Surroundings, contrast_of, is_curved_solid, is_layer, width_of
from emadj.grid.scene import GridScene

_SPLITS = np.array([0.04, 0.13, 0.29, 0.71, 0.87, 0.96])
_UNNAMED = "the shapes"
_MOST_SPLIT = 8  # curved bodies; more would multiply the blocks


class MeshFeature(NamedTuple):
    """A stretch of an axis, or a single place on it, near which the field varies over `scale`."""

    axis: int
    low: float
    high: float
    scale: float
    kind: str  # "edge", "rim", "curve" or "wall"
    face: float = np.inf  # the length of the shorter face at an edge
    is_opening: bool = False  # whether a curve is the outline of a hole through metal


class MeshFeatures:
    """The scene on the coarsest blocks that hold it, with a margin beyond each outlet."""

    def __init__(self, scene: GridScene) -> None:
        self.scene = scene
        domain = scene.domain.value
        outlets = np.array([[scene.is_outlet(axis, side) for side in range(2)] for axis in range(3)])
        self.frame = domain + 0.1 * np.diff(domain) * outlets * [-1, 1]
        self.cut_cells = CutCells(scene, [self._lines(axis) for axis in range(3)], is_rough=True)
        self.cuts, self._around = self.cut_cells.cuts, Surroundings(scene, self.frame, self.cut_cells)
        self._state = np.where(self.cut_cells.material < 0, -1, self.cut_cells.material == METAL)

    def changes(self, axis: int) -> np.ndarray:
        """The places along an axis at which the cross-section changes, in order."""
        material = np.moveaxis(self._signature, axis, 0)
        differs = (material[1:] != material[:-1]).any(axis=(1, 2))
        slanted = self._slanted_along(axis).sum(axis=(1, 2)) > 0
        differs |= slanted[1:] | slanted[:-1]
        found = [self.cuts[axis][1:-1][differs]]
        for via in self.scene.vias:
            ends, (low, high) = via.bounds()[axis], self.scene.domain.value[axis]
            found.append(ends[(ends > low + self.scene.tolerance) & (ends < high - self.scene.tolerance)])
        for normal, position, region in self.sheets:
            found.append(
                np.array([position])
                if normal == axis
                else self._outline(region, across(normal).index(axis), axis)
            )
        return np.unique(self.cut_cells.snap(axis, np.concatenate(found)))

    def faces(self, axis: int) -> np.ndarray:
        """The changes that are flat faces or rims, or the extremes of a round body."""
        changes = self.changes(axis)
        round_bodies = [body.round_ends(axis) for body in self.scene.bodies]
        kept = [self.cuts[axis][self.cut_cells.is_face[axis]], *round_bodies]
        return changes[np.isin(changes, self.cut_cells.snap(axis, np.concatenate(kept)))]

    def tips(self, axis: int) -> np.ndarray:
        """Where the sharp vertices of polygons lie, if a parameter moves them along this axis."""
        found = [np.empty(0)]
        for body in self._curved_solids:
            if body.axis != axis:
                normal, corners = across(body.axis).index(axis), body.corners()
                is_tip = (turns(corners.value) > SHARP_TURN) & corners.moving()[:, normal]
                found.append(corners.value[is_tip, normal])
        for body in self._faceted:
            creases = body.creases()[:, :, axis]
            places = creases[np.ptp(creases, axis=1) <= self.scene.tolerance, 0]
            found.append(places[self.is_moving(axis, self.cut_cells.snap(axis, places))])
        return self.cut_cells.snap(axis, np.concatenate(found))

    def is_moving(self, axis: int, places: np.ndarray) -> np.ndarray:
        """Whether a parameter or a curved outline can shift what lies at each place."""
        moving = [np.empty(0)]
        for body in self.scene.bodies:
            moving.append(body.limits.value[axis][body.limits.moving()[axis]])
            if body.profile.derivatives:
                moving.append(body.profile.value[body.profile.moving() & (body.profile_axes() == axis)])
            if len(ends := body.round_ends(axis)):
                moving.append(np.setdiff1d(ends, body.face_places(axis)))
        return np.isin(places, self.cut_cells.snap(axis, np.concatenate(moving)))

    def walls(self) -> list[MeshFeature]:
        """Stretches of solid metal with open space on both sides, through which a coarse grid would leak."""
        found = []
        for axis in range(3):
            state = np.moveaxis(self._state, axis, 0)
            first, last = _runs(state)
            before = np.take_along_axis(state, np.maximum(first - 1, 0), 0)
            after = np.take_along_axis(state, np.minimum(last + 1, len(state) - 1), 0)
            walled = (state == 1) & (before == 0) & (after == 0)
            for start, end in sorted(set(zip(first[walled].tolist(), last[walled].tolist(), strict=True))):
                low, high = self.cuts[axis][[start, end + 1]]
                found.append(MeshFeature(axis, low, high, high - low, "wall"))
        return found

    def features(self, is_lean: bool = False) -> list[MeshFeature]:
        """With `is_lean`, narrow gaps count only where they are, and faint dielectrics count less."""
        curves = self._curves(self.scene.bodies, is_lean)
        return [*self.walls(), *self._edges(), *self._rims(), *curves, *self._slants()]

    def of_solids(self, is_lean: bool) -> list[MeshFeature]:
        """The same without those of sheets and of thin layers."""
        return [*self.walls(), *self._edges(), *self._curves(self.bulk, is_lean), *self._slants()]

    @cached_property
    def bulk(self) -> list[Body]:
        """The solids, but for curved layers that are too thin to matter."""
        solids = (body for body in self.scene.bodies if body.flat is None)
        return [body for body in solids if not (body.is_curved() and is_layer(self.scene, body))]

    def faceted_rims(self) -> Iterator[MeshFeature]:
        """The ranges, in its own plane, of each edge in which slanted facets meet a face."""
        for axis, _, bounds in (rim for patch in self._patches for rim in patch.rims):
            for n in across(axis):
                yield MeshFeature(n, bounds[n, 0], bounds[n, 1], np.inf, "edge")

    def sharp_tips(self) -> Iterator[tuple[int, float, float]]:
        """The axis, place and angle in radians of each acute vertex of a metal polygon within the domain."""
        for body in (body for body in self._curved_solids if body.material == METAL):
            points, plane = body.corners().value, list(across(body.axis))
            low, high = (self.scene.domain.value[plane] + self.scene.tolerance * np.array([2, -2])).T
            for point, angle in zip(points, np.pi - turns(points), strict=True):
                if angle < np.pi / 2 - SHARP_TURN and (point > low).all() and (point < high).all():
                    yield from ((axis, place, angle) for axis, place in zip(plane, point, strict=True))

    def curved_walls(self) -> Iterator[tuple[Body, float]]:
        """Each curved solid that bounds metal, with the least thickness of that metal."""
        for body in self._curved_solids:
            if body.material == METAL:
                yield body, width_of(body)
            yield from ((body, near.distance) for near in self._around.clearances(body) if near.is_wall)
        for patch in self._patches:
            parallel = int(patch.facing.argmin())
            yield BoxBody(patch.label, METAL, Numbers(patch.bounds), axis=parallel), patch.wall

    def labels_at(self, axis: int, low: float, high: float) -> str:
        def touches(body: Body) -> bool:
            return bool(np.isin(self.cut_cells.snap(axis, body.bounds()[axis]), (low, high)).any())

        return (
            " and ".join(
                list(dict.fromkeys(b.label for b in (*self.scene.bodies, *self.scene.vias) if touches(b)))[:3]
            )
            or _UNNAMED
        )

    def labels_near(self, axis: int, low: float, high: float) -> str:
        """The shapes that end at either place, or else the smallest that reaches between them."""
        if (labels := self.labels_at(axis, low, high)) != _UNNAMED:
            return labels
        ranges = [(body.bounds()[axis], body.label) for body in self.scene.bodies]
        spans = [(ends[1] - ends[0], label) for ends, label in ranges if ends[0] <= high and low <= ends[1]]
        return min(spans, default=(0, _UNNAMED))[1]

    def _lines(self, axis: int) -> np.ndarray:
        """The frame, and a few planes through curved bodies, so that what lies inside them is seen."""
        low, high = self.frame[axis]
        spans = [body.bounds()[axis] for body in self._curved_solids if body.axis != axis]
        slants = [own for body in self._faceted if len(own := slanted_range(body, axis))]
        spans += [np.clip(own, low, high) for own in slants]
        inner = np.concatenate([[], *(np.interp(_SPLITS, [0, 1], span) for span in spans[:_MOST_SPLIT])])
        inner = np.unique(np.round((inner - low) / (high - low), 6))
        lines = np.array([low, *(low + (high - low) * inner[(inner > 0) & (inner < 1)]), high])
        lines = np.union1d(lines, np.clip(slants, low, high))
        return lines[np.diff(lines, prepend=-np.inf) > 2 * self.scene.tolerance]

    @cached_property
    def _signature(self) -> np.ndarray:
        """A number for each block that is equal where blocks hold the same."""
        cut_cells = self.cut_cells
        rows = np.column_stack([cut_cells.free, cut_cells.mixed.reshape(-1, 6).view(float)]).round(9)
        kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        signature = cut_cells.material.copy()
        signature[signature < 0] = ~kinds[~signature[signature < 0]]
        return signature

    def _slanted_along(self, axis: int) -> np.ndarray:
        """Blocks that a surface cuts which is not parallel to the axis; that axis comes first."""
        near = np.zeros(self._state.shape, bool)
        for body in self._curved_solids:
            near[self._blocks_of(body)] |= body.axis != axis
        for body in self._faceted:
            if len(own := slanted_range(body, axis)):
                blocks = list(self._blocks_of(body))
                blocks[axis] = slice(*np.searchsorted(self.cuts[axis], self.cut_cells.snap(axis, own)))
                near[tuple(blocks)] = True
        return np.moveaxis(near & (self._state < 0), axis, 0)

    def _blocks_of(self, body: Body) -> tuple[slice, ...]:
        bounds = body.bounds()
        return tuple(
            slice(*np.searchsorted(self.cuts[n], self.cut_cells.snap(n, bounds[n]))) for n in range(3)
        )

    @cached_property
    def sheets(self) -> list[tuple[int, float, shapely.Geometry]]:
        """The normal, the position and the metal of each plane that holds sheets."""
        regions = [(a, p, sheet_region(self.scene, a, p, self.frame)) for a, p, _ in sheet_planes(self.scene)]
        return [sheet for sheet in regions if not sheet[2].is_empty]

    @cached_property
    def _curved_solids(self) -> list[Body]:
        """The prisms among them."""
        return [b for b in self.scene.bodies if is_curved_solid(b)]

    @cached_property
    def _faceted(self) -> list[Body]:
        return [body for body in self.scene.bodies if len(body.slanted_facets())]

    @cached_property
    def _patches(self) -> list[SlantedPatch]:
        return [patch for body in self._faceted for patch in find_patches(self.scene, body)]

    def _outline(self, region: shapely.Geometry, column: int, axis: int) -> np.ndarray:
        places = shapely.get_coordinates(region.simplify(self.scene.tolerance))[:, column]
        return places[(places > self.frame[axis, 0]) & (places < self.frame[axis, 1])]

    def _run_lengths(self, state: np.ndarray, dimension: int, axis: int) -> np.ndarray:
        """For each block, how far its state lasts along an axis; mirrored at a pmc wall."""
        first, last = _runs(np.moveaxis(state, dimension, 0))
        cuts = self.cuts[axis]
        lengths = cuts[last + 1] - cuts[first]
        for side, reached in enumerate((first == 0, last == len(cuts) - 2)):
            lengths[reached] *= {"pec": 1, "pmc": 2}.get(self.scene.walls[axis][side], np.inf)
        return np.moveaxis(np.where(np.moveaxis(state, dimension, 0) < 0, np.inf, lengths), 0, dimension)

    def _edges(self) -> Iterator[MeshFeature]:
        lengths = [self._run_lengths(self._state, axis, axis) for axis in range(3)]
        for axis in range(3):
            a, b = across(axis)
            state = self._state.transpose(a, b, axis)
            least = np.minimum(lengths[a], lengths[b]).transpose(a, b, axis)
            around = list(itertools.product((slice(None, -1), slice(1, None)), repeat=2))
            corners = np.array([state[q] for q in around])
            convex = ((corners == 1).sum(axis=0) == 1) & ((corners == 0).sum(axis=0) == 3)
            scale = np.min([least[q] for q in around], axis=0)
            for i, j in zip(*np.nonzero(np.any(convex, axis=2)), strict=True):
                face = self._shorter_face(state[:, :, convex[i, j]], (a, b), (i, j))
                for n, place in ((a, self.cuts[a][i + 1]), (b, self.cuts[b][j + 1])):
                    yield MeshFeature(n, place, place, scale[i, j][convex[i, j]].min(), "edge", face)

    def _shorter_face(self, state: np.ndarray, axes: tuple[int, int], at: tuple[int, int]) -> float:
        """Of the edge after the blocks `at`, in the cross-sections `state` [u, v, section] that have it."""
        lengths = [np.inf]
        for turned, axis, (i, j) in ((state, axes[0], at), (state.swapaxes(0, 1), axes[1], at[::-1])):
            is_face = turned[:, j] + turned[:, j + 1] == 1
            first, last = _runs(is_face)
            sizes = self.cuts[axis][last[i : i + 2] + 1] - self.cuts[axis][first[i : i + 2]]
            lengths += sizes[is_face[i : i + 2]].tolist()
        return min(lengths)

    def _rims(self) -> Iterator[MeshFeature]:
        for normal, position, region in self.sheets:
            plane = across(normal)
            centres = [(self.cuts[n][1:] + self.cuts[n][:-1]) / 2 for n in plane]
            state = shapely.contains_xy(region, *np.meshgrid(*centres, indexing="ij")).astype(int)
            clearance = self._clearance_of_plane(normal, position)
            for dimension, axis in enumerate(plane):
                lengths = np.moveaxis(self._run_lengths(state, dimension, axis), dimension, 0)
                is_rim = np.diff(np.moveaxis(state, dimension, 0), axis=0) != 0
                for i in np.flatnonzero(is_rim.any(axis=1) & self.cut_cells.is_face[axis][1:-1]):
                    scale = min(np.minimum(lengths[i], lengths[i + 1])[is_rim[i]].min(), clearance)
                    yield MeshFeature(axis, self.cuts[axis][i + 1], self.cuts[axis][i + 1], scale, "rim")
                    yield MeshFeature(normal, position, position, scale, "rim")

    def _clearance_of_plane(self, axis: int, position: float) -> float:
        """Twice the distance to the nearest parallel sheet or pec wall, as for a strip and its image."""
        walls = [self.frame[axis, side] for side in range(2) if self.scene.walls[axis][side] == "pec"]
        distances = abs(np.array([*walls, *(p for a, p, _ in self.sheets if a == axis)]) - position)
        return 2 * float(distances[distances > 2 * self.scene.tolerance].min(initial=np.inf))

    def _curves(self, bodies: Sequence[Body], is_lean: bool) -> Iterator[MeshFeature]:
        walls = self.walls() if is_lean else []

        @cache
        def levels_along(axis: int) -> np.ndarray:
            faces = self.faces(axis)
            return np.setdiff1d(faces, self._around.dielectric_ends(axis)) if is_lean else faces

        for body in bodies:
            if not (body.is_extruded() and body.is_curved()):
                continue
            bounds = np.clip(body.bounds(), self.frame[:, :1], self.frame[:, 1:])
            # A gap wants a third of the cells that a body does, and a wall an eighth.
            near = self._around.clearances(body) if body.flat is None else ()
            contrast = (
                contrast_of(self.scene, body.material)
                if is_lean and not self._around.lines_metal(body)
                else 1.0
            )
            scale = width = width_of(body) / contrast
            for gap in near:
                weight = (
                    min(contrast, contrast_of(self.scene, gap.material)) ** 3
                    if is_lean and not gap.is_wall
                    else 1
                )
                scale = min(scale, own := (8 if gap.is_wall else 3) * gap.distance / weight)
                for ranges in gap.narrows if is_lean and own < width else ():
                    for axis, (low, high) in zip(across(body.axis), ranges, strict=True):
                        yield MeshFeature(axis, low, high, own, "curve")
            is_opening = body.flat is None and body.material == VACUUM and scale == width
            for axis in across(body.axis):
                whole = width if is_lean else scale
                yield MeshFeature(
                    axis, bounds[axis, 0], bounds[axis, 1], whole, "curve", is_opening=is_opening
                )
            if body.flat is None and not (
                self._around.lines_metal(body) if is_lean else self._touches_metal(body)
            ):
                continue
            levels = levels_along(body.axis)
            low, high = self.cut_cells.snap(body.axis, bounds[body.axis])
            levels = levels[(levels >= low) & (levels <= high)]
            for level in levels:
                yield MeshFeature(body.axis, level, level, scale, "curve", is_opening=is_opening)
                # The rims of a hole need as many cells between them as the edges of a wall do.
                plates = [w.scale for w in walls if w.axis == body.axis and level in (w.low, w.high)]
                yield MeshFeature(body.axis, level, level, min(plates, default=np.inf), "edge")
            if len(levels) or len(body.corners().value):
                yield from (
                    MeshFeature(n, bounds[n, 0], bounds[n, 1], np.inf, "edge") for n in across(body.axis)
                )

    def _slants(self) -> Iterator[MeshFeature]:
        for patch in self._patches:
            scale = min(patch.width, 3 * patch.gap, 8 * patch.wall)
            for axis in np.flatnonzero(patch.facing).tolist():
                yield MeshFeature(axis, patch.bounds[axis, 0], patch.bounds[axis, 1], scale, "curve")
            for axis, level, _ in patch.rims:
                yield MeshFeature(axis, level, level, scale, "curve")
                yield MeshFeature(axis, level, level, np.inf, "edge")

    def _touches_metal(self, body: Body) -> bool:
        return body.material == METAL or bool(self.cut_cells.metal()[self._blocks_of(body)].any())


def _runs(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last index, along axis 0, of the run of equal values that each entry lies in."""
    index = np.arange(len(state)).reshape(-1, *[1] * (state.ndim - 1))
    differs, edge = state[1:] != state[:-1], np.ones_like(state[:1], bool)
    first = np.maximum.accumulate(np.where(np.concatenate([edge, differs]), index, 0), axis=0)
    last = np.minimum.accumulate(np.where(np.concatenate([differs, edge]), index, len(state))[::-1], axis=0)
    return first, last[::-1]
