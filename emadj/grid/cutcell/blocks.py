"""The solids of a scene painted onto blocks, from which the conformal coefficients are made.

The grid's lines and the planes of all flat faces divide each cell into blocks, so boxes fill whole blocks
and are measured exactly. Bodies are painted in order: a body's rank is its place in the scene, from 1, and
the highest rank shows. A block that a round or slanted surface passes through is a cut block. It gets the
fractions of its 12 edges, 6 faces and volume that are free of metal, and a mixed ε and μ for each axis.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import METAL, VACUUM, Body, Primitive, across, planes_of
from emadj.geometry.rays import contains_lattice
from emadj.geometry.scene import Scene
from emadj.grid.cutcell import polyhedra, profiles

_MAX_BLOCKS = 200_000_000  # each array of ranks or materials then takes 0.8 GB


class CutCells:
    """The blocks between `lines`, and what fills each.

    `cuts[axis]` holds the blocks' planes, and `is_face[axis]` marks those in which a flat face lies.
    `material[i, j, k]` is a row of the material table, or for a cut block ~row of two further tables:
    `free[row, column]`, with the columns of `profiles`, and `mixed[row, ε or μ, axis]`, of which `blends` has
    the further columns.
    `media[ε or μ, material]` holds the values of whole blocks, and zero for metal.
    """

    def __init__(
        self, scene: Scene, lines: Sequence[np.ndarray], is_rough: bool = False, is_isotropic: bool = False
    ) -> None:
        """With `is_rough`, the volumes that facets cut off are only estimated, which is quicker.

        With `is_isotropic`, a cut block has its mean ε along every axis, to which `interfaces` adds the rest.
        """
        self.scene, self._lines, self._is_rough = scene, lines, is_rough
        planes = scene.planes
        self.cuts = tuple(merged(lines[a], planes[a][0], scene.tolerance) for a in range(3))
        self.is_face = tuple(
            np.isin(self.cuts[a], self.snap(a, planes[a][0][planes[a][1]])) for a in range(3)
        )
        shape = tuple(len(cuts) - 1 for cuts in self.cuts)
        if math.prod(shape) > _MAX_BLOCKS:
            raise CaseError(
                f"the shapes have too many distinct faces ({' by '.join(map(str, shape))}); align them"
            )
        self.media = np.array([scene.permittivity(), scene.permeability()])
        self.media[:, METAL] = 0
        self.free = np.zeros((0, profiles.COLUMNS))
        self.mixed = np.zeros((0, 2, profiles.MIXED), complex)
        box = np.array([line[[0, -1]] for line in lines])
        self._paint([body for body in scene.bodies_near(box) if body.flat is None], shape)
        self.blends, self.mixed = self.mixed, self.mixed[:, :, :3].copy()
        if is_isotropic:
            self.mixed[:, 0] = self.blends[:, 0, profiles.MEAN, None]

    def snap(self, axis: int, values: np.ndarray) -> np.ndarray:
        """The places along an axis, each put on the plane of blocks that it equals but for rounding."""
        return snapped(values, self.cuts[axis], self.scene.tolerance)

    def arrays(self) -> tuple:
        """The tuple that the kernels of `conformal` take: cuts, material, media, free and mixed."""
        return self.cuts, self.material, self.media, self.free, self.mixed

    def starts(self, lines: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """For each axis, the index of the block that starts at each of these lines."""
        return tuple(np.searchsorted(cuts, line) for cuts, line in zip(self.cuts, lines, strict=True))

    def metal(self) -> np.ndarray:
        """The fraction of each block's volume that is metal, [i, j, k]."""
        fraction = (self.material == METAL).astype(float)
        is_cut = self.material < 0
        fraction[is_cut] = 1 - self.free[~self.material[is_cut], profiles.VOLUME]
        return fraction

    def epsilon(self) -> np.ndarray:
        """The mean ε′ of each block's free part, [i, j, k]."""
        table = np.concatenate([self.media[0], self.blends[::-1, 0, profiles.MEAN]]).real
        return table[self.material]  # a cut block's ~row counts from the end

    def has_interface(self) -> np.ndarray:
        """[i, j, k]: whether a round or slanted surface parts two dielectrics of different ε in a block."""
        blends = abs(self.blends[:, 0])
        is_mixed = np.append(blends[:, profiles.MEAN] * blends[:, profiles.INVERSE] > 1 + 1e-12, False)
        return is_mixed[np.where(self.material < 0, ~self.material, -1)]

    def _paint(self, solids: list[Body], shape: tuple[int, ...]) -> None:
        """Set `material`, `free` and `mixed`. Boxes come first, and then the blocks of all other solids."""
        ranks, near_prism = np.zeros(shape, np.int32), np.zeros(shape, bool)
        bounds = np.array([body.bounds() for body in solids]).reshape(-1, 3, 2)
        for axis in range(3):
            bounds[:, axis] = self.snap(axis, bounds[:, axis])
        spans = np.stack([np.searchsorted(self.cuts[axis], bounds[:, axis]) for axis in range(3)], axis=1)
        spans = np.minimum(spans, np.array(shape)[:, None])
        prisms = []
        for n in np.flatnonzero((spans[:, :, 1] > spans[:, :, 0]).all(axis=1)).tolist():
            region = tuple(slice(*span) for span in spans[n])
            near_prism[region] = not solids[n].fills_limits()
            if solids[n].fills_limits():
                ranks[region] = n + 1
            else:
                prisms.append(n)
        by_rank = np.array([VACUUM, *(body.material for body in solids)], np.int32)
        if not prisms:
            self.material = by_rank[ranks]
            return
        # One model for all the curved solids of a scene, so that nothing jumps where two of them meet.
        if self.scene.has_facets:
            self._paint_facets({n + 1: (solids[n], spans[n]) for n in prisms}, ranks, by_rank)
            return
        packed = self._pack(solids, prisms, spans)
        blocks = np.ascontiguousarray(np.argwhere(near_prism))
        blocks = blocks[profiles.paint_prisms(packed, blocks, ranks)]
        self.material, at = by_rank[ranks], tuple(blocks.T)
        self.free, self.mixed = profiles.measure_cuts(
            packed, blocks, ranks[at], self.material[at], self.media
        )
        self.material[at] = ~np.arange(len(blocks))

    def _paint_facets(
        self, solids: dict[int, tuple[Body, np.ndarray]], ranks: np.ndarray, by_rank: np.ndarray
    ) -> None:
        """Paint solids by their facets, over the `ranks` of the boxes.

        `solids` holds each body and its span of blocks by its rank, and `by_rank` each rank's material.
        """
        frame = np.array([cuts[[0, -1]] + np.ptp(cuts) * np.array([-1, 1]) for cuts in self.cuts])
        surfaces, cut_blocks = {}, {}
        for rank, (body, span) in solids.items():
            given = body.surface(frame)
            surfaces[rank] = np.stack([self.snap(axis, given[:, :, axis]) for axis in range(3)], axis=2)
            is_inside, is_cut = self._classify(body, surfaces[rank], span)
            shown = ranks[tuple(slice(*ends) for ends in span)]
            shown[is_inside & ~is_cut & (shown < rank)] = rank
            cut_blocks[rank] = np.ravel_multi_index((np.argwhere(is_cut) + span[:, 0]).T, ranks.shape)
        self.material = by_rank[ranks]
        cut_blocks = {rank: cut[ranks.flat[cut] < rank] for rank, cut in cut_blocks.items()}
        blocks = np.unique(np.concatenate(list(cut_blocks.values())))
        if not len(blocks):
            return
        at, counts = np.unravel_index(blocks, ranks.shape), np.zeros(len(blocks), int)
        boxes = np.tile([-np.inf, np.inf], (len(blocks), 3, 1))
        cutting = np.full((len(blocks), np.bincount(np.concatenate(list(cut_blocks.values()))).max() + 1), -1)
        for rank in reversed(solids):
            rows = np.searchsorted(blocks, cut_blocks[rank])
            cutting[rows, counts[rows]] = rank
            counts[rows] += 1
            body, span = solids[rank]
            pieces = np.stack(
                [self._pieces([body], n, span[[n]])[at[n][rows] - span[n, 0]] for n in range(3)], 1
            )
            boxes[rows] = np.clip(boxes[rows], pieces[:, :, :1], pieces[:, :, 1:])
        materials = by_rank[np.where(cutting < 0, ranks[at][:, None], cutting)]
        owners = np.repeat(list(surfaces), [len(surface) for surface in surfaces.values()])
        self.free, self.mixed = polyhedra.measure(
            (np.concatenate(list(surfaces.values())), owners),
            tuple(np.array(line) for line in self._lines),
            (boxes, cutting, materials),
            self.media,
            self._is_rough,
        )
        self.material[at] = ~np.arange(len(blocks))

    def _classify(self, body: Body, surface: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the blocks of its span: whether the middle of their piece is inside, and whether it is cut."""
        pieces = [self._pieces([body], axis, span[[axis]]) for axis in range(3)]
        lines = tuple(np.unique(ends) for ends in pieces)
        at = np.ix_(*(np.searchsorted(line, ends[:, 0]) for line, ends in zip(lines, pieces, strict=True)))
        is_inside = contains_lattice(surface, *((line[1:] + line[:-1]) / 2 for line in lines))
        return is_inside[at], polyhedra.cut_cells(surface, lines)[at]

    def _pack(self, solids: list[Body], prisms: list[int], spans: np.ndarray) -> tuple[np.ndarray, ...]:
        """The circles and polygons as `profiles` takes them: table, spans, points, pieces and tiles."""
        table, points, count = [], [], 0
        for n in prisms:
            body = solids[n]
            is_circle, outline = cast(Primitive, body.primitive(body.axis))
            if not is_circle:
                outline = np.column_stack(
                    [self.snap(a, u) for a, u in zip(across(body.axis), outline.T, strict=True)]
                )
            table.append((n + 1, is_circle, body.axis, body.material, count, count + len(outline)))
            points.append(outline)
            count += len(outline)
        bodies, own = [solids[n] for n in prisms], spans[prisms]
        pieces, sizes = [self._pieces(bodies, n, own[:, n]) for n in range(3)], np.diff(own)[..., 0].T
        starts = (np.cumsum(sizes).reshape(sizes.shape) - sizes).T - own[:, :, 0]
        tiles = profiles.by_tiles(own, np.array([len(cuts) - 1 for cuts in self.cuts]))
        return (
            np.array(table, np.int64),
            own,
            np.concatenate(points),
            np.concatenate(pieces),
            starts.copy(),
            *tiles,
        )

    def _pieces(self, bodies: Sequence[Body], axis: int, spans: np.ndarray) -> np.ndarray:
        """For the blocks of each body's span in turn: the interval around each that only lines and it cut."""
        cuts, sizes = self.cuts[axis], spans[:, 1] - spans[:, 0]
        places = [np.append(planes_of([body], axis)[0], cuts[[0, -1]]) for body in bodies]
        offsets = len(cuts) * np.arange(len(bodies))  # which keep the planes of the bodies apart in one list
        planes = np.searchsorted(cuts, self.snap(axis, np.clip(np.concatenate(places), *cuts[[0, -1]])))
        planes = np.sort(planes + np.repeat(offsets, list(map(len, places))))
        blocks = np.arange(sizes.sum()) + np.repeat(spans[:, 1] - np.cumsum(sizes), sizes)
        offsets, lines = np.repeat(offsets, sizes), np.searchsorted(cuts, self.snap(axis, self._lines[axis]))
        own, cell = (
            np.searchsorted(planes, blocks + offsets, "right"),
            np.searchsorted(lines, blocks, "right"),
        )
        low, high = (
            np.maximum(planes[own - 1] - offsets, lines[cell - 1]),
            np.minimum(planes[own] - offsets, lines[cell]),
        )
        return np.column_stack([cuts[low], cuts[high]])


def snapped(values: np.ndarray, targets: np.ndarray, tolerance: float) -> np.ndarray:
    """Replace each value by the one of the sorted `targets` that equals it to within rounding, if any."""
    nearest = targets[np.minimum(np.searchsorted(targets, values - 2 * tolerance), len(targets) - 1)]
    return np.where(abs(nearest - values) <= 2 * tolerance, nearest, values)


def merged(lines: np.ndarray, places: np.ndarray, tolerance: float) -> np.ndarray:
    """The sorted lines together with the places between them, without those that differ by rounding."""
    inner = snapped(places[(places > lines[0]) & (places < lines[-1])], lines, tolerance)
    every = np.unique(np.concatenate([lines, inner]))
    return every[np.diff(every, prepend=-np.inf) > 2 * tolerance]
