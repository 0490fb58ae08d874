"""The correction for convex metal edges, whose singular field a grid cannot follow.

Within a cell of an edge, the components of ε and 1/μ across it are multiplied by 1 + γ.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from emadj.grid import corner
from emadj.grid.bodies import CIRCLE, METAL, Body, across
from emadj.grid.compiled import kernel
from emadj.grid.layout import Layout, is_metal
from emadj.grid.mesh import Mesh

# The edge of a step lower than this many cells fades out with it. Not 1, which real sizes often hit.
_REACH = 0.93
_LEAST_GAIN = 0.4  # overlapping corrections must not cost the time step more than this
_AVERAGED_FILLS = (np.arange(4) + 0.5) / 4


def edge_gains(
    layout: Layout, mesh: Mesh, cells: Sequence[range], wedges: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """[axis, i, j, k] over `cells`. The layout must reach two cells beyond them where the mesh does."""
    gains = np.ones((3, *map(len, cells)))
    if not any(body.material == METAL and body.flat is None for body in layout.scene.bodies):
        return gains
    metal = layout.metal()
    places = [mesh.index(axis, cuts) - cells[axis].start for axis, cuts in enumerate(layout.cuts)]
    for axis in range(3):
        _add_straight_edges(gains, layout, mesh, metal, places, axis)
    for body in layout.scene.bodies:
        if body.flat is None and body.is_curved():
            _add_curved_rims(gains, layout, mesh, body, cells)
    _spread(gains, wedges[0] - [[own.start] for own in cells], wedges[1])
    return np.maximum(gains, _LEAST_GAIN)


def _add_straight_edges(
    gains: np.ndarray, layout: Layout, mesh: Mesh, metal: np.ndarray, places: list[np.ndarray], axis: int
) -> None:
    a, b = across(axis)
    if not (layout.is_face[a][1:-1].any() and layout.is_face[b][1:-1].any()):
        return
    closed = np.array([[wall == "pec" for wall in layout.scene.walls[n]] for n in (a, b)])
    turned = np.ascontiguousarray(metal.transpose(a, b, axis))
    found = _find_edges(turned, (layout.is_face[a], layout.is_face[b]), (places[a], places[b]), closed)
    i, j, k, high_u, high_v = found[:, :5].astype(int).T
    u, v = places[a][i], places[b][j]
    aspect = mesh.size_at(a, layout.cuts[a][i]) / mesh.size_at(b, layout.cuts[b][j])
    amount = found[:, 5] * corner.strength(np.where(high_u, -u, u) % 1, np.where(high_v, -v, v) % 1, aspect)
    boxes, amounts = np.empty((len(found), 3, 2)), np.zeros((len(found), 3))
    boxes[:, a], boxes[:, b] = u[:, None] + [-1, 1], v[:, None] + [-1, 1]
    boxes[:, axis] = np.column_stack([places[axis][k], places[axis][k + 1]])
    amounts[:, a] = amounts[:, b] = amount
    _spread(gains, boxes, amounts)


@kernel
def _find_edges(metal: np.ndarray, is_face: tuple, places: tuple, closed: np.ndarray) -> np.ndarray:
    """Rows of (cut, cut, block along the edge, metal's side on both axes, how fully it is an edge)."""
    rows = []
    for i in np.flatnonzero(is_face[0][1:-1]) + 1:
        for j in np.flatnonzero(is_face[1][1:-1]) + 1:
            for k, p, q in np.ndindex(metal.shape[2], 2, 2):
                weight = 1.0
                for m, n in np.ndindex(2, 2):
                    fill = metal[i - 1 + m, j - 1 + n, k]
                    weight *= fill == ((m, n) == (p, q))
                if weight > 0:
                    for m, n in np.ndindex(2, 2):
                        fill = _quadrant(metal[:, :, k], places, (i, j), (m, n), closed)
                        weight *= fill if (m, n) == (p, q) else 1 - fill
                    rows.append((float(i), float(j), float(k), float(p), float(q), weight))
    found = np.empty((len(rows), 6))
    for n, row in enumerate(rows):
        for column in range(6):
            found[n, column] = row[column]
    return found


@kernel
def _quadrant(metal: np.ndarray, places: tuple, at: tuple, sides: tuple, closed: np.ndarray) -> float:
    """The metal fraction of a square beside the edge; beyond a pec wall all is metal."""
    u_low, v_low = places[0][at[0]] - _REACH * (1 - sides[0]), places[1][at[1]] - _REACH * (1 - sides[1])
    widths = np.diff(np.minimum(np.maximum(places[0], u_low), u_low + _REACH))
    heights = np.diff(np.minimum(np.maximum(places[1], v_low), v_low + _REACH))
    free = 0.0
    for i in np.flatnonzero(widths):
        for j in np.flatnonzero(heights):
            free += widths[i] * heights[j] * (1 - metal[i, j])
    width = _REACH if closed[0, sides[0]] else widths.sum()
    return 1 - free / (width * (_REACH if closed[1, sides[1]] else heights.sum()))


@kernel
def _spread(gains: np.ndarray, boxes: np.ndarray, amounts: np.ndarray) -> None:
    """Add each amount to the cells under its box, in proportion to the part covered."""
    for n in range(len(boxes)):
        box = boxes[n]
        first = [max(0, int(np.floor(box[axis, 0]))) for axis in range(3)]
        last = [min(gains.shape[1 + axis], int(np.ceil(box[axis, 1]))) for axis in range(3)]
        for i in range(first[0], last[0]):
            for j in range(first[1], last[1]):
                for k in range(first[2], last[2]):
                    cover = 1.0
                    for axis, cell in enumerate((i, j, k)):
                        cover *= min(box[axis, 1], cell + 1) - max(box[axis, 0], cell)
                    for axis in range(3):
                        gains[axis, i, j, k] += cover * amounts[n, axis]


def _add_curved_rims(
    gains: np.ndarray, layout: Layout, mesh: Mesh, body: Body, cells: Sequence[range]
) -> None:
    """Where a curved side meets a flat face. Along it the edge passes all fractions, so γ is their mean."""
    scene, axis, plane = layout.scene, body.axis, list(across(body.axis))
    low, high = body.limits.value[axis] + [-scene.tolerance, scene.tolerance]
    levels = layout.cuts[axis][1:-1][layout.is_face[axis][1:-1]]
    levels = levels[(levels >= low) & (levels <= high)]
    if not len(levels):
        return
    centres, tangents, lengths = np.empty((0, 2)), np.empty((0, 2)), np.empty(0)
    for piece in _rim_pieces(body, 0.47 * min(np.diff(mesh.lines[n]).min() for n in plane)):
        centres, tangents, lengths = (
            np.concatenate(pair) for pair in zip((centres, tangents, lengths), piece, strict=True)
        )
    points, normals = np.zeros((len(centres), 3)), np.zeros((len(centres), 3))
    points[:, plane], normals[:, plane] = centres, tangents[:, ::-1] * [1, -1]
    sizes = np.column_stack([mesh.size_at(n, points[:, n]) for n in plane])
    size_along, size_across = np.hypot(*(tangents * sizes).T), np.hypot(*(normals[:, plane] * sizes).T)
    upwards = np.eye(3)[axis]
    for level in levels:
        points[:, axis] = level
        size = mesh.size_at(axis, np.array(level))
        probes = [1e-3 * size * (m * normals + n * upwards) for n in (-1, 1) for m in (-1, 1)]
        quadrants = np.array([is_metal(scene, points + probe) for probe in probes])
        convex = quadrants.sum(axis=0) == 1
        places = np.column_stack([mesh.index(n, points[:, n]) - cells[n].start for n in range(3)])
        fill = np.where(quadrants[2:].any(axis=0), -places[:, axis], places[:, axis]) % 1
        gamma = np.mean(
            [corner.strength(np.full(len(fill), u), fill, size_across / size) for u in _AVERAGED_FILLS], 0
        )
        inside = np.all(
            [(points[:, n] > mesh.lines[n][0]) & (points[:, n] < mesh.lines[n][-1]) for n in plane], 0
        )
        # The box is two cells long, so each cell along the rim gets half from each of two stretches.
        amounts = (gamma * convex * inside * lengths / size_along / 2)[:, None] * (normals**2 + upwards)
        _spread(gains, np.ascontiguousarray(places[:, :, None] + [-1.0, 1.0]), amounts)


def _rim_pieces(body: Body, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Centres, tangents and lengths of short pieces of the sides that are not normal to an axis."""
    points = body.profile.value
    if body.kind == CIRCLE:
        count = 8 * int(np.ceil(np.pi * points[1, 0] / spacing / 4))
        angles = 2 * np.pi * (np.arange(count) + 0.5) / count
        outwards = np.column_stack([np.cos(angles), np.sin(angles)])
        yield (
            points[0] + points[1] * outwards,
            outwards[:, ::-1] * [-1, 1],
            np.full(count, 2 * np.pi * points[1, 0] / count),
        )
        return
    slanted = ~body.level_sides().any(axis=1)
    for start, side in zip(points[slanted], (np.roll(points, -1, axis=0) - points)[slanted], strict=True):
        if (length := np.hypot(*side)) > 0:
            count = int(np.ceil(length / spacing))
            along = (np.arange(count)[:, None] + 0.5) / count
            yield start + along * side, np.tile(side / length, (count, 1)), np.full(count, length / count)
