"""The edges of a cross-section: straight pieces between two media, and the conductors that they bound."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from emadj.geometry.bodies import METAL, VACUUM
from emadj.geometry.scene import Scene
from emadj.lines.regions import SectionCut, SectionPart, domain_of, frame_of, painted_at, patches_of
from emadj.materials.conductors import WALLS

OUTSIDE = -1  # the medium behind a magnetic wall, which no flux enters
_GRID = 2.0**-40  # of the section's size; coordinates are rounded to it, so that shapes that touch do
_BESIDE = 2.0**-30  # of that size; this far from an edge, its media are looked up
_STRAIGHT = 1e-7  # radians


@dataclass(frozen=True)
class SectionEdges:
    """Points are complex numbers, u + jv. The left of an edge is that seen from its first end."""

    vertices: np.ndarray
    ends: np.ndarray  # [edge, 2]: numbers of vertices
    media: np.ndarray  # [edge, left or right]: a row of the scene's table, or OUTSIDE
    labels: np.ndarray  # of the shape or wall whose metal each edge is; "" between dielectrics
    pieces: np.ndarray  # for each edge, the number of its connected piece of metal, or −1
    is_far: np.ndarray  # for each vertex, whether it lies on the frame of an open side
    origin: complex  # a point among the vertices; the least panels keep their digits if measured from it

    @property
    def is_metal(self) -> np.ndarray:
        """For each edge, whether it is the surface of a solid, a wall or a sheet."""
        return self.pieces >= 0

    @property
    def has_field(self) -> np.ndarray:
        """[edge, side]: whether a dielectric lies there."""
        return (self.media != METAL) & (self.media != OUTSIDE)

    @cached_property
    def openings(self) -> np.ndarray:
        """[edge, side, end]: the angle through the field from an edge of metal to the next, around that end.

        A magnetic wall is a mirror, so the angle to it counts twice.
        """
        angles = np.full((len(self.ends), 2, 2), np.pi)
        is_bound = self.is_metal | ~self.has_field.all(axis=1)
        headings = np.angle(self.vertices[self.ends[:, ::-1]] - self.vertices[self.ends])
        for edge, end in np.argwhere(np.repeat(self.is_metal[:, None], 2, axis=1)):
            others = np.nonzero((self.ends == self.ends[edge, end]) & is_bound[:, None])
            for side in np.flatnonzero(self.has_field[edge]):
                turns = (headings[others] - headings[edge, end]) * (1 if side == end else -1) % (2 * np.pi)
                turns[others[0] == edge] = 2 * np.pi
                angles[edge, side, end] = turns.min() * (1 if self.is_metal[others[0][turns.argmin()]] else 2)
        return angles

    def bounds(self, piece: int) -> np.ndarray:
        """[u or v, low or high] of a piece of metal."""
        points = self.vertices[self.ends[self.pieces == piece]]
        return np.array([[part.min(), part.max()] for part in (points.real, points.imag)])

    def clearances(self) -> np.ndarray:
        """For each vertex, the distance to the nearest other vertex, or edge that does not end in it."""
        start, stop = self.vertices[self.ends].T
        along = (self.vertices[:, None] - start) / (stop - start)
        distances = abs(along - np.clip(along.real, 0, 1)) * abs(stop - start)
        distances[self.ends.T, np.arange(len(start))] = abs(stop - start)
        return distances.min(axis=1)

    def shifts_to(self, other: SectionEdges) -> np.ndarray | None:
        """How far each vertex has gone in a slightly changed outline; None if that has other edges."""
        if (len(other.vertices), len(other.ends)) != (len(self.vertices), len(self.ends)):
            return None
        nearest = KDTree(_pairs(other.vertices)).query(_pairs(self.vertices))[1]
        if set(map(frozenset, nearest[self.ends].tolist())) != set(map(frozenset, other.ends.tolist())):
            return None
        return other.vertices[nearest] - self.vertices

    def shifted(self, shifts: np.ndarray) -> SectionEdges:
        """The same edges between vertices that have moved."""
        return dataclasses.replace(self, vertices=self.vertices + shifts)


def outline_of(scene: Scene, cut: SectionCut) -> SectionEdges:
    """The edges that show after painting, each as long as it is straight and has the same media."""
    patches, frame, size = patches_of(scene, cut), frame_of(scene, cut), cut.size
    scale = 2.0 ** np.ceil(np.log2(max(size, abs(frame).max() / 1000)))
    box = shapely.box(*frame.T.ravel())
    lines = [box.boundary, *(p.shape if p.is_sheet else p.shape.boundary for p in patches)]
    noded = shapely.get_parts(shapely.union_all(lines, grid_size=_GRID * scale))
    points, line = shapely.get_coordinates(noded, return_index=True)
    points = points @ [1, 1j]
    segments = np.column_stack([points[:-1], points[1:]])[line[:-1] == line[1:]]
    media, labels = _media(segments, patches, frame, cut, _BESIDE * scale)
    has_field = ((media != METAL) & (media != OUTSIDE)).any(axis=1)
    shows = has_field & ((media[:, 0] != media[:, 1]) | (labels != ""))
    segments, media, labels = _joined(segments[shows], media[shows], labels[shows])
    vertices, ends = np.unique(segments, return_inverse=True)
    pieces = _pieces(segments, labels, patches, _BESIDE * scale)
    on_frame = abs(_pairs(vertices)[..., None] - frame) < _BESIDE * scale
    is_far = (on_frame & (np.array(cut.walls) == "open")).any(axis=(1, 2))
    return SectionEdges(
        vertices,
        ends.reshape(-1, 2),
        media,
        labels,
        pieces,
        is_far,
        domain_of(scene, cut).mean(axis=1) @ [1, 1j],
    )


def _pairs(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def _media(
    segments: np.ndarray, patches: Sequence[SectionPart], frame: np.ndarray, cut: SectionCut, beside: float
) -> tuple[np.ndarray, np.ndarray]:
    """[segment, side] of the media, and the label of the metal that each segment is."""
    middles, heading = segments.mean(axis=1), np.diff(segments, axis=1)
    points = _pairs(middles[:, None] + beside * heading / abs(heading) * [1j, -1j]).reshape(-1, 2)
    shown = painted_at(patches, points)
    media = np.array([*(patch.material for patch in patches), VACUUM])[shown]
    names = np.array([*(patch.label for patch in patches), ""], object)[shown]
    for column, side in np.ndindex(2, 2):
        is_beyond = (points[:, column] - frame[column, side]) * (2 * side - 1) > 0
        media[is_beyond] = METAL if cut.walls[column][side] == "pec" else OUTSIDE
        names[is_beyond], shown[is_beyond] = WALLS, -1
    media, shown = media.reshape(-1, 2), shown.reshape(-1, 2)
    sheets, centres = np.full(len(segments), "", object), shapely.points(_pairs(middles))
    for number, patch in enumerate(patches):
        if patch.is_sheet:  # a later solid removes it, unless it only touches it
            is_on = shapely.dwithin(patch.shape, centres, beside / 2)
            is_on &= (shown[:, 0] != shown[:, 1]) | (shown[:, 0] < number)
            sheets[is_on] = patch.label if patch.material == METAL else ""
    solids = np.where(media == METAL, names.reshape(-1, 2), "").sum(axis=1)
    return media, np.where((media == METAL).any(axis=1), solids, sheets)


def _joined(segments: np.ndarray, media: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Without the vertices that hidden shapes and facets have left in the middle of an edge."""
    segments, media, is_kept = segments.copy(), media.copy(), np.ones(len(segments), bool)
    meeting: dict[complex, list[int]] = {}
    for number, pair in enumerate(segments.tolist()):
        for point in pair:
            meeting.setdefault(point, []).append(number)
    for point, edges in meeting.items():
        if len(edges) != 2:
            continue
        first, second = edges
        for edge, end in ((first, 1), (second, 0)):
            if segments[edge, end] != point:
                segments[edge], media[edge] = segments[edge, ::-1].copy(), media[edge, ::-1].copy()
        turn = np.angle((segments[second, 1] - point) / (point - segments[first, 0]))
        if abs(turn) < _STRAIGHT and (*media[first], labels[first]) == (*media[second], labels[second]):
            segments[first, 1], is_kept[second] = segments[second, 1], False
            further = meeting[segments[second, 1]]
            further[further.index(second)] = first
    return segments[is_kept], media[is_kept], labels[is_kept]


def _pieces(
    segments: np.ndarray, labels: np.ndarray, patches: Sequence[SectionPart], beside: float
) -> np.ndarray:
    """The connected piece of metal of each edge, numbered along u and then along v; −1 for no metal."""
    solid = shapely.Polygon()
    for patch in (patch for patch in patches if not patch.is_sheet):
        solid = solid.union(patch.shape) if patch.material == METAL else solid.difference(patch.shape)
    is_metal = labels != ""
    surfaces = shapely.multilinestrings(_pairs(segments[is_metal])) if is_metal.any() else shapely.Polygon()
    # Painting can leave slivers of rounding's width, which must not join two conductors.
    grown = [solid.buffer(-beside, join_style="mitre").buffer(2 * beside), surfaces.buffer(beside, 1)]
    parts = sorted(shapely.get_parts(shapely.union_all(grown)), key=lambda part: part.bounds)
    pieces, middles = np.full(len(segments), -1), _pairs(segments.mean(axis=1))
    for part in parts:
        pieces[is_metal & shapely.intersects_xy(part, *middles.T)] = pieces.max() + 1
    return pieces
