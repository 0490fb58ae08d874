"""The correction for edge singularities: convex metal edges, whose field a grid cannot follow.

At a right-angled edge the field grows as r^(−1/3). Within a cell of an edge, the components of ε and 1/μ
across it are multiplied by 1 + γ, with the γ of `edge_strength` or `oblique_edges`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.geometry import facets
from emadj.geometry.bodies import METAL, Body, across
from emadj.geometry.outlines import SHARP_TURN, subdivided
from emadj.geometry.scene import Scene
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.mesh import Mesh
from emadj.grid.subcell import edge_strength
from emadj.grid.subcell.oblique_edges import leaning_correction

# The edge of a step lower than this many cells fades out with it. Not 1, which real sizes often hit.
_REACH = 0.93
_LEAST_GAIN = 0.4  # overlapping corrections must not cost the time step more than this
_SAME = 1e-9  # dielectrics that differ by less are one
_AVERAGED_FILLS = (np.arange(4) + 0.5) / 4


def edge_gains(
    cut_cells: CutCells, mesh: Mesh, cells: Sequence[range], wedges: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """[component of E or H, i, j, k] over `cells`. The cut cells reach two further, where the mesh does."""
    gains, excess = np.ones((3, *map(len, cells))), np.zeros((3, *map(len, cells)))
    if not any(body.material == METAL and body.flat is None for body in cut_cells.scene.bodies):
        return np.concatenate([gains, gains])
    metal = cut_cells.metal()
    places = [mesh.index(axis, cuts) - cells[axis].start for axis, cuts in enumerate(cut_cells.cuts)]
    for axis in range(3):
        _add_straight_edges((gains, excess), cut_cells, mesh, metal, places, axis)
    for body in cut_cells.scene.bodies_near(np.array([cuts[[0, -1]] for cuts in cut_cells.cuts])):
        if body.flat is None and body.is_curved():
            for rim in _rims(cut_cells, mesh, body):
                _add_rim(gains, cut_cells.scene, mesh, rim, cells)
    _spread(gains, wedges[0] - [[own.start] for own in cells], wedges[1])
    return np.maximum(np.concatenate([gains + excess, gains]), _LEAST_GAIN)


def _add_straight_edges(
    out: tuple[np.ndarray, np.ndarray],
    cut_cells: CutCells,
    mesh: Mesh,
    metal: np.ndarray,
    places: list[np.ndarray],
    axis: int,
) -> None:
    """Add their γ to the first of `out`, and to the second what E needs beyond that on dielectrics."""
    a, b = across(axis)
    if not (cut_cells.is_face[a][1:-1].any() and cut_cells.is_face[b][1:-1].any()):
        return
    closed = np.array([[wall == "pec" for wall in cut_cells.scene.walls[n]] for n in (a, b)])
    turned = metal.transpose(a, b, axis)
    found = _find_edges(turned, (cut_cells.is_face[a], cut_cells.is_face[b]), (places[a], places[b]), closed)
    if not len(found):
        return
    i, j, k, high_u, high_v = found[:, :5].astype(int).T
    u, v = places[a][i], places[b][j]
    aspect = mesh.size_at(a, cut_cells.cuts[a][i]) / mesh.size_at(b, cut_cells.cuts[b][j])
    fills = np.where(high_u, -u, u) % 1, np.where(high_v, -v, v) % 1
    amount = found[:, 5] * edge_strength.strength(*fills, aspect)
    boxes, amounts = np.empty((len(found), 3, 2)), np.zeros((len(found), 3))
    boxes[:, a], boxes[:, b] = u[:, None] + [-1, 1], v[:, None] + [-1, 1]
    boxes[:, axis] = np.column_stack([places[axis][k], places[axis][k + 1]])
    amounts[:, a] = amounts[:, b] = amount
    _spread(out[0], boxes, amounts)
    if np.ptp((epsilon := cut_cells.epsilon().transpose(a, b, axis))[turned < 1]) > 0:
        media = _quadrant_means(epsilon, 1 - turned, (places[a], places[b]), found)
        amount = np.zeros(len(found))
        for n in np.flatnonzero(np.ptp(media, axis=1) > _SAME * media.max(axis=1)):
            amount[n] = found[n, 5] * edge_strength.dielectric_excess(
                fills[0][n], fills[1][n], aspect[n], media[n]
            )
        amounts[:, a] = amounts[:, b] = amount
        _spread(out[1], boxes, amounts)


def _find_edges(metal: np.ndarray, is_face: tuple, places: tuple, closed: np.ndarray) -> np.ndarray:
    """Rows of (cut, cut, block along the edge, metal's side on both axes, how fully it is an edge)."""
    us, vs = (np.flatnonzero(own[1:-1]) + 1 for own in is_face)
    fills = np.array([metal[np.ix_(us - 1 + m, vs - 1 + n)] for m, n in np.ndindex(2, 2)])
    i, j, k = np.nonzero(((fills == 1).sum(axis=0) == 1) & ((fills == 0).sum(axis=0) == 3))
    corner, i, j, weights = fills[:, i, j, k].argmax(axis=0), us[i], vs[j], np.ones(len(k))
    for quadrant, sides in enumerate(np.ndindex(2, 2) if len(k) else ()):
        blocks, (widths, heights) = _square(places, (i, j), sides)
        free = np.einsum("nu,nv,nuv->n", widths, heights, 1 - metal[*blocks, k[:, None, None]])
        for axis, lengths in enumerate((widths, heights)):  # beyond a pec wall all is metal
            free /= _REACH if closed[axis, sides[axis]] else lengths.sum(axis=1)
        weights *= np.where(corner == quadrant, 1 - free, free)
    return np.column_stack([i, j, k, *np.divmod(corner, 2), weights])


def _quadrant_means(epsilon: np.ndarray, free: np.ndarray, places: tuple, edges: np.ndarray) -> np.ndarray:
    """[edge, 3]: the mean ε of the free squares beside each edge, in the order of `solve_strength`."""
    (i, j, k, p, q), means = edges[:, :5].astype(int).T, []
    for sides in ((1 - p, q), (1 - p, 1 - q), (p, 1 - q)):
        blocks, (widths, heights) = _square(places, (i, j), sides)
        at = *blocks, k[:, None, None]
        volumes = widths[:, :, None] * heights[:, None] * free[at]
        means.append((volumes * epsilon[at]).sum(axis=(1, 2)) / volumes.sum(axis=(1, 2)))
    return np.column_stack(means)


def _square(places: tuple, cuts: tuple, sides: tuple) -> tuple[tuple[np.ndarray, ...], list[np.ndarray]]:
    """The blocks [edge, u, v] within reach of each edge on these sides, and their lengths along both axes."""
    lows = [own[at] - _REACH * (1 - side) for own, at, side in zip(places, cuts, sides, strict=True)]
    (us, widths), (vs, heights) = (
        _covered(own, low, low + _REACH) for own, low in zip(places, lows, strict=True)
    )
    return (us[:, :, None], vs[:, None]), [widths, heights]


def _covered(line: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[range, n]: the intervals of a line that each range may cover, and how much of each it does."""
    first = np.maximum(np.searchsorted(line, lows, "right") - 1, 0)
    most = max((np.minimum(np.searchsorted(line, highs), len(line) - 1) - first).max(), 1)
    ends = np.minimum(first[:, None] + np.arange(most + 1), len(line) - 1)
    return np.minimum(ends[:, :-1], len(line) - 2), np.diff(
        np.clip(line[ends], lows[:, None], highs[:, None])
    )


def _spread(gains: np.ndarray, boxes: np.ndarray, amounts: np.ndarray) -> None:
    """Add each amount to the cells under its box, in proportion to the part covered."""
    is_within = ((boxes[:, :, 1] > 0) & (boxes[:, :, 0] < gains.shape[1:])).all(axis=1)
    longest = np.diff(boxes)[..., 0].argmax(axis=1)  # boxes of one shape are taken together
    for chosen in (is_within & (longest == axis) for axis in np.unique(longest[is_within])):
        lines = (np.arange(count + 1.0) for count in gains.shape[1:])
        (i, u), (j, v), (k, w) = (_covered(line, *boxes[chosen, n].T) for n, line in enumerate(lines))
        cells = (i[:, :, None, None] * gains.shape[2] + j[:, None, :, None]) * gains.shape[3] + k[
            :, None, None
        ]
        covers = np.einsum("ni,nj,nk->nijk", u, v, w).reshape(len(u), -1)
        for own, amount in zip(gains, amounts[chosen].T, strict=True):
            np.add.at(own.reshape(-1), cells.ravel(), (covers * amount[:, None]).ravel())


class _Rim(NamedTuple):
    """Short pieces of the line in which a curved side meets a plane of faces."""

    axis: int
    level: float
    centres: np.ndarray
    tangents: np.ndarray
    lengths: np.ndarray
    leans: np.ndarray | None = None  # [piece, 2]: how far facets shift in the plane for a step along the axis
    sides: tuple[int, ...] = (0, 1)  # of the plane, on which the curved side lies


def _rims(cut_cells: CutCells, mesh: Mesh, body: Body) -> Iterator[_Rim]:
    near = cut_cells.scene.tolerance
    for axis in [body.axis] if body.is_extruded() else range(3):
        low, high = body.bounds()[axis] + [-near, near]
        levels = cut_cells.cuts[axis][1:-1][cut_cells.is_face[axis][1:-1]]
        for level in levels[(levels >= low) & (levels <= high)]:
            spacing = 0.47 * min(mesh.sizes[n].min() for n in across(axis))
            if body.is_extruded():
                yield _Rim(axis, level, *body.curved_outline(spacing))
            else:
                yield from (_facet_rim(body, axis, level, side, near, spacing) for side in range(2))


def _facet_rim(body: Body, axis: int, level: float, side: int, near: float, spacing: float) -> _Rim:
    crossing, ends = facets.cut(body.slanted_facets(), axis, level + (8 * side - 4) * near)
    plane, own = list(across(axis)), body.slanted_facets()[crossing]
    facing = facets.facing(own)
    # A rim along an axis is a wedge, and has the correction of one.
    is_kept = facing[:, plane].all(axis=1) & (facing[:, axis] < np.cos(SHARP_TURN))
    segment, *pieces = subdivided(ends[is_kept][:, :, plane], spacing)
    normals = facets.unit_normals(own[is_kept])[segment]
    leans = -normals[:, plane] * (normals[:, axis] / (1 - normals[:, axis] ** 2))[:, None]
    return _Rim(axis, level, pieces[0], pieces[1], pieces[2], leans, (side,))


def _add_rim(gains: np.ndarray, scene: Scene, mesh: Mesh, rim: _Rim, cells: Sequence[range]) -> None:
    """Along it the edge passes all fractions, so γ is their mean."""
    axis, plane, tangents = rim.axis, list(across(rim.axis)), rim.tangents
    if not len(tangents):
        return
    points, (normals, leans) = np.full((len(tangents), 3), rim.level), np.zeros((2, len(tangents), 3))
    points[:, plane], normals[:, plane] = rim.centres, tangents[:, ::-1] * [1, -1]
    leans[:, plane] = 0 if rim.leans is None else rim.leans
    sizes = np.column_stack([mesh.size_at(n, points[:, n]) for n in range(3)])
    size_along, size_across = (
        np.hypot(*(tangents * sizes[:, plane]).T),
        np.linalg.norm(normals * sizes, axis=1),
    )
    upwards, size = np.eye(3)[axis], sizes[0, axis]
    probes = [[1e-3 * size * (m * normals + n * (upwards + leans)) for m in (-1, 1)] for n in (-1, 1)]
    quadrants = np.array([[scene.is_metal(points + probe) for probe in pair] for pair in probes])
    is_edge = (quadrants.sum(axis=(0, 1)) == 1) & quadrants[list(rim.sides)].any(axis=(0, 1))
    for n in plane:
        is_edge &= (points[:, n] > mesh.lines[n][0]) & (points[:, n] < mesh.lines[n][-1])
    if not is_edge.any():
        return
    places = np.column_stack([mesh.index(n, points[:, n]) - cells[n].start for n in range(3)])
    fill, aspect = (
        np.where(quadrants[1].any(axis=0), -places[:, axis], places[:, axis]) % 1,
        size_across / size,
    )
    # A square is two cells long, so each cell along the rim gets half from each of two stretches.
    amounts = (is_edge * rim.lengths / size_along / 2)[:, None] * (normals**2 + upwards)
    if rim.leans is None:
        gamma = np.mean(
            [edge_strength.strength(np.full(len(fill), u), fill, aspect) for u in _AVERAGED_FILLS], 0
        )
        _spread(gains, places[:, :, None] + [-1.0, 1.0], gamma[:, None] * amounts)
        return
    inwards, rise = np.where(quadrants[:, 1, :, None].any(axis=0), normals, -normals), 2 * rim.sides[0] - 1
    means = np.average([rise * (leans * inwards).sum(axis=1), aspect], 1, is_edge * rim.lengths)
    squares = leaning_correction(scene, means[0], means[1], fill[is_edge][0], _AVERAGED_FILLS)
    for (sideways, up), gamma in zip(*squares, strict=True):
        centres = places + sideways * inwards * size_across[:, None] / sizes + up * rise * upwards
        _spread(gains, centres[:, :, None] + [-1.0, 1.0], gamma * amounts)
