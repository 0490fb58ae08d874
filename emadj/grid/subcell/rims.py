"""The sheet edges (rims) of one plane: where each acts, and how they run through each face.

All of it changes continuously as the outline moves, so that a difference of two states is a derivative.
"""

from typing import NamedTuple

import numpy as np
import scipy
import shapely

from emadj.geometry.outlines import normals_of
from emadj.grid.mesh import Mesh
from emadj.grid.scene import Drift
from emadj.grid.subcell.rim_sections import WIDEST_SLOT, RimSections
from emadj.grid.subcell.rim_statics import plain_pull_back
from emadj.grid.subcell.sheet_outline import SheetOutline, split_at

_ALIGNMENT = 100  # the power of cos 2θ by which a rim counts as lying along an axis; it has faded by 5°
# How much the cells around a rim add to its pull-back, as found by stretching each in a static problem.
_FELT = np.array([0.01, 0.025, 0.06, 0.81, 0.06, 0.025, 0.01])
_SLIVER = 1e-5  # cells; the direction of a shorter side may be mere rounding
_BLUNTEST = 0.5  # 1 + the cosine of a corner's turn, below which its mitre is cut short
_FACING = 8  # the power of the cosine between two rims by which they count as a slot; it has faded by 45°


class Rims(NamedTuple):
    """At each face [u, v]. Each piece of rim is shared among the four nearest faces."""

    squares: np.ndarray  # [axis, u, v]: the mean square of the normal
    product: np.ndarray  # the mean product of its two components
    size: np.ndarray  # of the cells across them
    alignment: np.ndarray  # 1 along an axis
    density: np.ndarray  # of those that are free, for the width of a cell
    terminal_density: np.ndarray  # the same of those that a lumped part holds
    slot_factors: np.ndarray  # [factor, u, v], for the rims that they face
    pieces: np.ndarray  # [piece, end, 2] of those that are free
    normals: np.ndarray


def rims_of(
    outline: SheetOutline, mesh: Mesh, sections: RimSections, drift: Drift | None
) -> tuple[np.ndarray, Rims]:
    """The sides [side, end, 2] of the metal as it is to cut the cells, and its rims."""
    sides, is_rim, is_free = outline.sides()
    pieces, owner = split_at(sides, outline.lines)
    normals, is_rim, is_free = normals_of(sides)[owner], is_rim[owner], is_free[owner]
    moved, slots = pieces.copy(), np.zeros((5, len(pieces)))
    if is_free.any():
        free, outwards = pieces[is_free], normals[is_free]
        drawn = outline.pushed_out(free, outwards)
        sizes = np.array([_felt_sizes(line, drawn[..., c]) for c, line in enumerate(outline.lines)])
        squares = outwards.T[..., None] ** 2
        middles = zip(outline.lines, free.mean(axis=1).T, strict=True)
        numbers = sections.number[tuple(np.searchsorted(line[1:-1], places) for line, places in middles)]
        across_rim = np.linalg.norm(squares * sizes, axis=0)
        ratios = sections.constants(numbers.repeat(2), across_rim.ravel())[0].reshape(-1, 2)
        wanted = ratios * plain_pull_back(across_rim, outline.depth)
        given = ((drawn - free) * outwards[:, None]).sum(axis=2)
        free = free + (given - wanted)[..., None] * outwards[:, None]
        moved[is_free] = free
        if drift:
            points = np.insert(free, outline.axis, mesh.lines[outline.axis][outline.node], axis=2)
            advance = (drift(points)[..., list(outline.plane)] * outwards[:, None]).sum(axis=2)
            moved[is_free] += advance[..., None] * outwards[:, None]
        across_rim, wanted = across_rim.mean(axis=1), wanted.mean(axis=1)
        piece, shares, distances = _faced(free, outwards, wanted + WIDEST_SLOT * across_rim, outline.facing())
        factors = sections.slot_factors(numbers[piece], across_rim[piece], distances - wanted[piece])
        np.add.at(slots.T, np.flatnonzero(is_free)[piece], (shares * np.log(factors)).T)
    joins = np.stack([pieces[:, 0], moved[:, 0]], 1), np.stack([moved[:, 1], pieces[:, 1]], 1)
    mitres = _mitres(pieces[is_free], moved[is_free], normals[is_free], _SLIVER * outline.depth)
    squares = normals.T**2
    is_terminal = ~is_free
    is_terminal[~is_free] = outline.at_terminals(pieces[~is_free])
    slant = 1 - (squares[0] - squares[1]) ** _ALIGNMENT
    values = np.array([*squares, *squares**2, slant, is_free, normals.prod(axis=1), is_terminal, *slots])
    sums = _by_face(moved[is_rim], values[:, is_rim], outline, mesh)
    sizes = np.array(np.meshgrid(*map(np.diff, outline.lines), indexing="ij"))
    trace = 1e-14 * sizes[0]  # of rims along both axes, which stands in where there are none
    total = sums[0] + sums[1] + 2 * trace
    squares, fourths = (sums[:2] + trace) / total, (sums[2:4] + trace) / total
    size = np.sqrt((fourths * sizes**2).sum(axis=0))
    per_length = size / sizes.prod(axis=0)
    return np.concatenate([joins[0], moved, joins[1], mitres]), Rims(
        squares,
        sums[6] / total,
        size,
        1 - sums[4] / total,
        sums[5] * per_length,
        sums[7] * per_length,
        np.exp(sums[8:] / total),
        moved[is_free],
        normals[is_free],
    )


def _mitres(pieces: np.ndarray, moved: np.ndarray, normals: np.ndarray, sliver: float) -> np.ndarray:
    """The sides of what fills the corners between pieces that have each moved along their own normal."""
    is_long = np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1) > sliver
    pieces, moved, normals = pieces[is_long], moved[is_long], normals[is_long]
    if not len(pieces):
        return np.empty((0, 2, 2))
    distances, following = scipy.spatial.KDTree(pieces[:, 0]).query(
        pieces[:, 1], distance_upper_bound=3 * sliver
    )
    first, second = np.flatnonzero(np.isfinite(distances)), following[np.isfinite(distances)]
    corners, steps = (
        pieces[first, 1],
        (moved[first, 1] - pieces[first, 1], moved[second, 0] - pieces[second, 0]),
    )
    turns = np.maximum(1 + (normals[first] * normals[second]).sum(axis=1), _BLUNTEST)
    loop = corners + np.array([0 * corners, steps[0], (steps[0] + steps[1]) / turns[:, None], steps[1]])
    return np.stack([loop, np.roll(loop, -1, axis=0)], axis=2).reshape(-1, 2, 2)


def _felt_sizes(line: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The size of the even cells in which a rim would act as it does at these places."""
    sizes = scipy.ndimage.correlate1d(np.diff(line), _FELT, mode="reflect")
    return np.interp(places, (line[1:] + line[:-1]) / 2, sizes)


def _faced(
    pieces: np.ndarray, normals: np.ndarray, reach: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each side of the metal that faces a piece: the piece, the share of it, and the distance."""
    ahead = pieces + (reach[:, None] * normals)[:, None]
    views = shapely.multipoints(np.concatenate([pieces, ahead], axis=1))
    piece, side = shapely.STRtree(shapely.linestrings(sides)).query(views)
    cosines = -(normals[piece] * normals_of(sides)[side]).sum(axis=1)
    piece, side, cosines = (own[cosines > 0.3] for own in (piece, side, cosines))
    tangents, offsets = normals[piece, ::-1] * [-1, 1], sides[side] - pieces[piece, :1]
    along, away = (np.einsum("nec,nc->ne", offsets, own) for own in (tangents, normals[piece]))
    lengths = np.maximum(np.linalg.norm(np.diff(pieces[piece], axis=1), axis=(1, 2)), 1e-300)
    common = np.clip(along, 0, lengths[:, None])
    overlaps, runs = abs(np.diff(common)[:, 0]), np.diff(along)[:, 0]
    slopes = np.diff(away)[:, 0] / np.where(runs == 0, 1, runs)
    distances = away[:, 0] + slopes * (common.mean(axis=1) - along[:, 0])
    kept = (overlaps > 0) & (distances > 0)
    return piece[kept], (overlaps / lengths * cosines**_FACING)[kept], distances[kept]


def _by_face(pieces: np.ndarray, values: np.ndarray, outline: SheetOutline, mesh: Mesh) -> np.ndarray:
    """[quantity, u, v]: the integrals of `values` [quantity, piece] along the pieces.

    They are exact, so a further vertex on a straight rim changes nothing.
    """
    halves = [np.sort([*line, *(line[1:] + line[:-1]) / 2]) for line in outline.lines]
    pieces, owner = split_at(pieces, halves)
    values = values[:, owner] * np.hypot(*(pieces[:, 1] - pieces[:, 0]).T)
    shape = tuple(len(line) - 1 for line in outline.lines)
    sums = np.zeros((len(values), shape[0] * shape[1]))
    ends = np.array([mesh.index(n, pieces[..., c]) - 0.5 for c, n in enumerate(outline.plane)])
    places, runs = ends.mean(axis=2), np.diff(ends)[..., 0]
    for corner in np.ndindex(2, 2):
        faces = np.floor(places) + np.array(corner)[:, None]
        flat = np.ravel_multi_index(tuple(faces.astype(int)), shape, mode="clip")
        shares = np.prod(1 - abs(places - faces), axis=0) + (-1) ** sum(corner) * runs.prod(axis=0) / 12
        np.add.at(sums.T, flat, (values * shares).T)
    return sums.reshape(-1, *shape)
