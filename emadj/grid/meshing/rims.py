"""The cell sizes that sheet edges (rims) and vias want, whatever their direction.

Rays along a rim's normal measure the strip behind it and the gap in front. The error of the sheet model goes
with n₁²h₁² + n₂²h₂² for the normal n, so each axis gets fine cells only where rims run across it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
import shapely

from emadj.geometry.bodies import across
from emadj.geometry.outlines import normals_of, sides_of
from emadj.geometry.sections import solid_region
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.meshing.grading import Zone

_FACING = 0.9  # the cosine between two edges that bound a strip, and not a tip
_SLANTED = 1e-6  # of a normal's smaller component
_BINS = 8  # sizes that are told apart on slanted rims, for each doubling
_MOST_ACROSS = 12  # cells; a strip wider than so many of the finest has no say
# Four cells under a sheet whose height varies, so that those beside its edges need not be stretched.
_LIFTED = 8
_BRIDGED = 4  # cells; a zone keeps its size for half as many beyond its ends
_PAD = 4  # radii of a via, within which the edge of the metal that it joins is that of its pad
_BETWEEN_VIAS = 2.5  # cells, so that the weights of two hardly overlap


class Across(NamedTuple):
    """How many cells span a strip, or twice its height over the ground, and how many a gap."""

    strip: float
    gap: float
    of_pads: bool = True  # whether the pads of vias count


class _RimPieces(NamedTuple):
    """The rims of one plane, in short pieces."""

    normal: int
    position: float
    pieces: np.ndarray  # [piece, end, 2]
    strips: np.ndarray
    gaps: np.ndarray
    is_pad: np.ndarray  # whether it bounds the metal around a via


class RimSizes:
    """Those of a scene, measured for cells of at most `fine`."""

    def __init__(self, features: MeshFeatures, fine: float) -> None:
        self._features, self._fine = features, fine
        self._planes = [own for sheet in features.sheets if len((own := self._measured(*sheet)).pieces)]
        self._vias = self._around_vias()

    def __bool__(self) -> bool:
        return bool(self._planes)

    def zones(self, cells: Across, smallest: float) -> Iterator[tuple[int, Zone]]:
        """Each with its axis."""
        scene = self._features.scene
        lifted = {
            body.flat
            for body in scene.shapes
            if body.flat is not None and body.limits.moving()[body.flat].any()
        }
        for normal, position, pieces, strips, gaps, is_pad in self._planes:
            sizes = np.minimum(strips / cells.strip, gaps / cells.gap)
            sizes[is_pad & (not cells.of_pads)] = np.inf
            depth = sizes.min() * (max(min(cells.strip / _LIFTED, 1), 0.5) if normal in lifted else 1)
            yield normal, Zone(position, position, min(max(depth, smallest), self._fine), cause="rim")
            normals, sizes = abs(normals_of(pieces)), np.minimum(np.maximum(sizes, smallest), self._fine)
            for column, axis in enumerate(across(normal)):
                is_level, facing = normals[:, 1 - column] <= _SLANTED, normals[:, column]
                places, which = np.unique(pieces[is_level, 0, column], return_inverse=True)
                least = np.full(len(places), np.inf)
                np.minimum.at(least, which, sizes[is_level])
                yield from (
                    (axis, Zone(at, at, size, cause="rim")) for at, size in zip(places, least, strict=True)
                )
                is_slanted = ~is_level & (facing > _SLANTED)
                wanted = (sizes / np.sqrt(np.maximum(facing, _SLANTED) * normals.sum(axis=1)))[is_slanted]
                levels = np.round(_BINS * np.log2(wanted / self._fine))
                ranges = np.sort(pieces[is_slanted, :, column], axis=1)
                finer = np.empty((0, 2))
                for level in np.unique(levels):
                    size = self._fine * 2 ** (level / _BINS)
                    for low, high in _merged(ranges[levels == level], _BRIDGED * size):
                        if not ((finer[:, 0] <= low) & (finer[:, 1] >= high)).any():
                            yield axis, Zone(low, high, size, cause="narrow")
                    finer = np.array(_merged(ranges[levels <= level], _BRIDGED * size))
        for via, (apart, to_rim) in zip(scene.vias, self._vias, strict=True):
            size = min(
                apart / max(_BETWEEN_VIAS, cells.strip / 2), to_rim / max(cells.strip / 4, 1), self._fine
            )
            for axis, place in zip(across(via.axis), via.profile.value[0], strict=True):
                yield axis, Zone(place, place, max(size, smallest), cause=via.label)

    def _measured(self, normal: int, position: float, region: shapely.Geometry) -> _RimPieces:
        scene, plane = self._features.scene, list(across(normal))
        frame, sides = self._features.frame[plane], sides_of(region.simplify(scene.tolerance))
        ends = zip(scene.walls[normal], scene.domain.value[normal], strict=True)
        if any(wall == "pec" and abs(end - position) <= 2 * scene.tolerance for wall, end in ends):
            sides = sides[:0]
        sides = sides[~(abs(sides[..., None] - frame) <= 2 * scene.tolerance).all(axis=1).any(axis=(1, 2))]
        pieces = _pieces(sides, self._fine)
        obstacles, factors = [sides], [np.ones(len(sides))]
        for column, side in np.ndindex(2, 2):
            if not scene.is_outlet(plane[column], side):
                obstacles.append(np.where(np.arange(2) == column, frame[column, side], frame.T)[None])
                factors.append(np.array([2.0 if scene.walls[plane[column]][side] == "pmc" else 1.0]))
        rays = np.concatenate(obstacles), np.concatenate(factors), pieces.mean(axis=1)
        gaps, strips = (_widths(*rays, sign * normals_of(pieces), self._fine) for sign in (1, -1))
        is_pad = np.zeros(len(pieces), bool)
        for via in scene.vias:
            (low, high), (centre, (radius, _)) = via.limits.value[via.axis], via.profile.value
            if via.axis == normal and low - 2 * scene.tolerance <= position <= high + 2 * scene.tolerance:
                offsets = pieces.mean(axis=1) - centre
                is_pad |= (np.hypot(*offsets.T) < _PAD * radius) & (
                    (offsets * normals_of(pieces)).sum(axis=1) > 0
                )
        strips = np.minimum(strips, self._heights(normal, position, pieces))
        return _RimPieces(normal, position, pieces, strips, gaps, is_pad)

    def _heights(self, normal: int, position: float, pieces: np.ndarray) -> np.ndarray:
        """Twice the distance from each piece to a parallel sheet or pec wall, as to its image."""
        scene, frame = self._features.scene, self._features.frame
        walls = [
            abs(frame[normal, side] - position) for side in range(2) if scene.walls[normal][side] == "pec"
        ]
        heights = np.full(
            len(pieces), min((own for own in walls if own > 2 * scene.tolerance), default=np.inf)
        )
        middles = shapely.points(pieces.mean(axis=1))
        for axis, level, region in self._features.sheets:
            if axis == normal and 2 * scene.tolerance < (height := abs(level - position)) < heights.max(
                initial=0
            ):
                heights = np.minimum(heights, np.hypot(height, shapely.distance(region, middles)))
        return 2 * heights

    def _around_vias(self) -> list[tuple[float, float]]:
        """For each, the distance to the nearest other or to its image, and to the edge of other metal."""
        scene, found = self._features.scene, []
        edges: dict[tuple, list[shapely.Geometry]] = {}
        for via in scene.vias:
            plane, (low, high) = (
                list(across(via.axis)),
                np.clip(via.limits.value[via.axis], *scene.domain.value[via.axis]),
            )
            centre, radius = via.profile.value[0], via.profile.value[1, 0]
            others = [b.profile.value[0] for b in scene.vias if b.axis == via.axis]
            others += [
                part.end(0)[plane] for part in scene.thin_parts.parts if part.radius and part.axis == via.axis
            ]
            walls = (
                2
                * abs(scene.domain.value[plane] - centre[:, None])[
                    np.isin(scene.walls, ("pec", "pmc"))[plane]
                ]
            )
            distances = np.append(scipy.spatial.distance.cdist([centre], others), walls)
            near, key = 2 * scene.tolerance, (via.axis, low, high)
            if key not in edges:
                edges[key] = [
                    solid_region(scene, via.axis, (low + high) / 2, self._features.frame).boundary
                ] + [
                    shapely.multilinestrings(own.pieces[~own.is_pad])
                    for own in self._planes
                    if own.normal == via.axis
                    and not own.is_pad.all()
                    and low - near <= own.position <= high + near
                ]
            to_rim = np.fmin.reduce(shapely.distance(shapely.Point(centre), edges[key]), initial=np.inf)
            # Vias that overlap are as one.
            found.append((distances[distances > radius].min(initial=np.inf), max(to_rim, radius)))
        return found


def _pieces(sides: np.ndarray, length: float) -> np.ndarray:
    """The sides, in pieces no longer than this."""
    counts = np.ceil(np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1) / length).astype(int)
    side = np.repeat(np.arange(len(sides)), counts)
    shares = ((np.arange(len(side)) - (np.cumsum(counts) - counts)[side])[:, None] + [0, 1]) / counts[
        side, None
    ]
    return sides[side, :1] + shares[..., None] * np.diff(sides[side], axis=1)


def _widths(
    sides: np.ndarray, factors: np.ndarray, points: np.ndarray, headings: np.ndarray, fine: float
) -> np.ndarray:
    """How far each ray goes to a side that faces it, times that side's factor; infinite beyond some cells."""
    start, reach = 1e-6 * fine, _MOST_ACROSS * fine
    rays = shapely.linestrings(np.stack([points + start * headings, points + reach * headings], axis=1))
    ray, side = shapely.STRtree(shapely.linestrings(sides)).query(rays, predicate="intersects")
    normals = normals_of(sides[side])
    cosines = (normals * headings[ray]).sum(axis=1)
    distances = ((sides[side, 0] - points[ray]) * normals).sum(axis=1) / np.where(cosines == 0, 1, cosines)
    # A tip is ever narrower, so it counts as wide as it is some cells from its end.
    opening = 5 * fine * np.sqrt(np.maximum(1 - cosines**2, 0))
    widths = np.full(len(points), np.inf)
    lengths = np.maximum(distances * factors[side], opening)
    np.minimum.at(widths, ray, np.where(abs(cosines) > _FACING, lengths, np.inf))
    return widths


def _merged(ranges: np.ndarray, gap: float) -> list[tuple[float, float]]:
    """The union of [range, low or high], as ranges that lie more than `gap` apart."""
    ranges = ranges[np.argsort(ranges[:, 0])]
    reached = np.maximum.accumulate(ranges[:, 1])
    is_first = np.append(True, ranges[1:, 0] > reached[:-1] + gap)
    return list(zip(ranges[is_first, 0].tolist(), reached[np.roll(is_first, -1)].tolist(), strict=True))
