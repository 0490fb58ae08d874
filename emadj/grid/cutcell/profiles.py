"""Kernels that paint extruded circles and polygons, and measure what they leave of the boxes that they cut.

The free length of each edge comes from its exact crossings with the profiles. Areas and the volume follow
from those lengths, as if the cut were plane. A layer is one of the prisms that cut a box, counted from the
topmost, or the background below them all.

`prisms` is the tuple (table, spans, points, pieces, starts, tiles, members). A row of the table describes one
prism: its rank in painting order, whether it is a circle, its axis, its material and its slice of `points`,
which are those of a `Primitive`. `spans[prism, axis]` is its range of blocks. `_cutting` explains `pieces`
and `starts`, and `by_tiles` the last two.
"""

import numpy as np

from emadj.materials.table import METAL
from emadj.support.compiled import kernel, lean

RANK, IS_CIRCLE, AXIS, MATERIAL, FIRST, LAST = range(6)
OUTSIDE, INSIDE, CUT = range(3)
# Columns of a cut box's free fractions: 4 edges along each axis, 2 faces normal to each, the volume.
EDGES, FACES, VOLUME, COLUMNS = 0, 12, 18, 19
# Columns of a cut box's mixed medium: its value along each axis, its mean, the mean of 1/|value|, and the
# mean gradient of |value|.
MEAN, INVERSE, GRADIENT, MIXED = 3, 4, 5, 8
_TILE = 32  # blocks along each axis


@kernel
def across(axis: int) -> tuple[int, int]:
    """The two other axes, in x, y, z order, for use in kernels."""
    return (1 if axis == 0 else 0), (1 if axis == 2 else 2)


@lean
def _contains(prism: np.ndarray, points: np.ndarray, at: np.ndarray) -> bool:
    """Whether a prism's profile holds the point `at`; for a polygon, by the even-odd rule."""
    first, last = prism[FIRST], prism[LAST]
    a, b = across(prism[AXIS])
    u, v = at[a], at[b]
    if prism[IS_CIRCLE]:
        return (u - points[first, 0]) ** 2 + (v - points[first, 1]) ** 2 < points[first + 1, 0] ** 2
    inside = False
    u0, v0 = points[last - 1, 0], points[last - 1, 1]
    for n in range(first, last):
        u1, v1 = points[n, 0], points[n, 1]
        if (v0 <= v) != (v1 <= v) and u < u0 + (v - v0) / (v1 - v0) * (u1 - u0):
            inside = not inside
        u0, v0 = u1, v1
    return inside


@lean
def _classify(prism: np.ndarray, points: np.ndarray, box: np.ndarray, centre: np.ndarray) -> int:
    """Whether a box lies OUTSIDE a prism's profile, INSIDE it, or is CUT by it."""
    first, last = prism[FIRST], prism[LAST]
    a, b = across(prism[AXIS])
    half_u, half_v = (box[a, 1] - box[a, 0]) / 2, (box[b, 1] - box[b, 0]) / 2
    if prism[IS_CIRCLE]:
        du, dv = abs(centre[a] - points[first, 0]), abs(centre[b] - points[first, 1])
        squared = points[first + 1, 0] ** 2
        if max(du - half_u, 0.0) ** 2 + max(dv - half_v, 0.0) ** 2 >= squared:
            return OUTSIDE
        return INSIDE if (du + half_u) ** 2 + (dv + half_v) ** 2 <= squared else CUT
    u0, v0 = points[last - 1, 0], points[last - 1, 1]
    for n in range(first, last):
        u1, v1 = points[n, 0], points[n, 1]
        if max(u0, u1) > box[a, 0] and min(u0, u1) < box[a, 1] and max(v0, v1) > box[b, 0]:
            offset = (centre[a] - u0) * (v1 - v0) - (centre[b] - v0) * (u1 - u0)
            if min(v0, v1) < box[b, 1] and abs(offset) < half_u * abs(v1 - v0) + half_v * abs(u1 - u0):
                return CUT
        u0, v0 = u1, v1
    return INSIDE if _contains(prism, points, centre) else OUTSIDE


@lean
def _add_crossings(
    prism: np.ndarray, points: np.ndarray, at: np.ndarray, axis: int, out: np.ndarray, n: int
) -> int:
    """Append where the line through `at` along `axis` meets the profile; return the new count."""
    if axis == prism[AXIS]:
        return n
    first, last = prism[FIRST], prism[LAST]
    along = 0 if axis == across(prism[AXIS])[0] else 1
    level = at[3 - axis - prism[AXIS]]
    if prism[IS_CIRCLE]:
        half = np.sqrt(max(points[first + 1, 0] ** 2 - (level - points[first, 1 - along]) ** 2, 0.0))
        out[n], out[n + 1] = points[first, along] - half, points[first, along] + half
        return n + 2
    u0, v0 = points[last - 1, along], points[last - 1, 1 - along]
    for index in range(first, last):
        u1, v1 = points[index, along], points[index, 1 - along]
        if (v0 <= level) != (v1 <= level):
            out[n] = u0 + (level - v0) / (v1 - v0) * (u1 - u0)
            n += 1
        u0, v0 = u1, v1
    return n


@lean
def _edge_shares(
    cutting: np.ndarray,
    points: np.ndarray,
    box: np.ndarray,
    shares: np.ndarray,
    at: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Fill shares[layer, column] with the part of each edge of the box on which that layer shows.

    `at` [3] and `stops` [two more than the points] are scratch.
    """
    inset = 0.0  # keeps a ray off a side that lies in the box's face
    for place in box.flat:
        inset = max(inset, 1e-15 * abs(place))
    for axis in range(3):
        a, b = across(axis)
        for corner in range(4):
            at[a] = box[a, 1] - inset if corner // 2 else box[a, 0] + inset
            at[b] = box[b, 1] - inset if corner % 2 else box[b, 0] + inset
            count = 0
            for prism in cutting:
                count = _add_crossings(prism, points, at, axis, stops, count)
            _paint_edge(
                cutting, points, at, axis, box[axis], stops[:count], shares[:, EDGES + 4 * axis + corner]
            )


@lean
def _paint_edge(
    cutting: np.ndarray,
    points: np.ndarray,
    at: np.ndarray,
    axis: int,
    ends: np.ndarray,
    stops: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Add to shares[layer] the part of one edge on which it shows. `stops` are the edge's crossings."""
    start, length = ends[0], ends[1] - ends[0]
    first = layer = -1
    enters, leaves = ends[1], ends[0]  # the span of all that is not the first layer
    while start < ends[1]:
        stop = ends[1]
        for crossing in stops:
            if start < crossing < stop:
                stop = crossing
        at[axis] = (start + stop) / 2
        layer = 0
        while layer < len(cutting) and not _contains(cutting[layer], points, at):
            layer += 1
        shares[layer] += (stop - start) / length
        if first < 0:
            first = layer
        elif layer != first:
            enters, leaves = min(enters, start), stop
        start = stop
    if layer == first and leaves > enters:
        # A grazing chord grows as a square root, with an infinite derivative. Fade it in.
        kept = (leaves - enters) / (leaves - enters + min(enters - ends[0], ends[1] - leaves))
        for other in range(len(shares)):
            shares[other] = kept * shares[other] + (1 - kept) * (other == first)


@lean
def _complete(row: np.ndarray, varies: np.ndarray) -> None:
    """Fill in the faces and the volume from the edges: exactly for a plane cut, continuously for any.

    `varies` marks the axes along which a cutting surface is not uniform.
    """
    for axis in range(3):
        a, b = across(axis)
        for side in range(2):
            first = second = 0.0
            for other in range(2):
                first += row[EDGES + 4 * a + (2 * side + other if axis < b else 2 * other + side)] / 2
                second += row[EDGES + 4 * b + (2 * side + other if axis < a else 2 * other + side)] / 2
            if not (varies[a] and varies[b]):
                area = first if varies[a] else second
            elif first <= 0.5 and second <= 0.5:
                area = 2 * first * second
            elif first >= 0.5 and second >= 0.5:
                area = 1 - 2 * (1 - first) * (1 - second)
            else:
                area = first + second - 0.5
            row[FACES + 2 * axis + side] = area
    row[VOLUME] = row[FACES:VOLUME].mean()
    for axis in range(3):
        if not varies[axis]:  # such an edge is all in or all out, and would jump as the surface passes
            row[VOLUME] = row[FACES + 2 * axis]
            row[EDGES + 4 * axis : EDGES + 4 * axis + 4] = row[VOLUME]


@kernel
def mix(shares: np.ndarray, values: np.ndarray, box: np.ndarray, out: np.ndarray) -> None:
    """Put in out[axis] the effective ε or μ of the layers that are not metal, whose `values` are not 0.

    It is the harmonic mean along the interface's normal n, and the arithmetic mean across it:
    1/ε = n²·⟨1/ε⟩ + (1 − n²)/⟨ε⟩ for each component of n. That is the diagonal of the subpixel smoothing of
    Farjadpour et al., "Improving accuracy by subpixel smoothing in the finite-difference time domain". The
    normal comes from how the layers' shares differ between opposite faces. The further columns of `out` are
    what `coefficients.interfaces` needs for the whole tensor.
    """
    volume, mean, inverse = 0.0, 0j, 0j
    normal = np.zeros(3)
    for layer in range(len(shares)):
        if values[layer] != 0:
            share = shares[layer, VOLUME]
            volume, mean, inverse = (
                volume + share,
                mean + share * values[layer],
                inverse + share / values[layer],
            )
            for axis in range(3):
                jump = shares[layer, FACES + 2 * axis + 1] - shares[layer, FACES + 2 * axis]
                normal[axis] += (jump / (box[axis, 1] - box[axis, 0])) ** 2
    for axis in range(3):
        weight = normal[axis] / normal.sum() if normal.sum() > 0 else 1 / 3
        out[axis] = 1 / (weight * inverse / volume + (1 - weight) * volume / mean) if volume > 0 else 1.0
    out[MEAN], out[INVERSE:] = mean / volume if volume > 0 else 1.0, 0.0
    level = 0.0
    for layer in range(len(shares) if volume > 0 else 0):
        if values[layer] != 0:
            level += shares[layer, VOLUME] / volume * abs(values[layer])
            out[INVERSE] += shares[layer, VOLUME] / volume / abs(values[layer])
    for layer in range(len(shares) if volume > 0 else 0):
        for axis in range(3 if values[layer] != 0 else 0):
            jump = shares[layer, FACES + 2 * axis + 1] - shares[layer, FACES + 2 * axis]
            out[GRADIENT + axis] += (abs(values[layer]) - level) * jump / (box[axis, 1] - box[axis, 0])


def by_tiles(spans: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prisms that reach each tile of blocks, as [i, j, k, first or last] places in a list of them."""
    numbers = np.arange(np.prod(counts := -(-shape // _TILE))).reshape(counts)
    reached = [
        numbers[tuple(slice(low // _TILE, -(-high // _TILE)) for low, high in own)].ravel() for own in spans
    ]
    tiles, prisms = np.concatenate(reached), np.repeat(np.arange(len(spans)), list(map(len, reached)))
    order = np.argsort(tiles, kind="stable")
    return np.searchsorted(tiles[order], numbers[..., None] + [0, 1]), prisms[order]


@lean
def _cutting(
    prisms: tuple, block: np.ndarray, rank: int, boxes: np.ndarray, centre: np.ndarray, out: np.ndarray
) -> tuple[int, int]:
    """Put the prisms that cut a block in `out`, topmost first; return their count and the rank below them.

    A prism is judged on its piece of the cell, `pieces[starts[prism, axis] + block]`, not on the block. So
    the planes of other bodies, which split blocks far from those bodies, do not change its model.
    boxes[0] becomes what the pieces of the cutting prisms have in common; boxes[1] and `centre` are scratch.
    """
    table, spans, points, pieces, starts, tiles, members = prisms
    first, last = tiles[block[0] // _TILE, block[1] // _TILE, block[2] // _TILE]
    box, piece, count = boxes[0], boxes[1], 0
    for axis in range(3):
        box[axis, 0], box[axis, 1] = -np.inf, np.inf
    for n in members[first:last][::-1]:
        if table[n, RANK] < rank:
            break
        within = True
        for axis in range(3):
            within &= spans[n, axis, 0] <= block[axis] < spans[n, axis, 1]
        for axis in range(3 if within else 0):
            at = starts[n, axis] + block[axis]
            piece[axis, 0], piece[axis, 1] = pieces[at, 0], pieces[at, 1]
            centre[axis] = (piece[axis, 0] + piece[axis, 1]) / 2
        state = _classify(table[n], points, piece, centre) if within else OUTSIDE
        if state == INSIDE:
            return count, table[n, RANK]
        if state == CUT:
            for column in range(6):
                out[count, column] = table[n, column]
            for axis in range(3):
                box[axis, 0], box[axis, 1] = (
                    max(box[axis, 0], piece[axis, 0]),
                    min(box[axis, 1], piece[axis, 1]),
                )
            count += 1
    return count, rank


@kernel
def paint_prisms(prisms: tuple, blocks: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Raise the ranks of the blocks that prisms cover. Return which of `blocks` a prism cuts."""
    boxes, centre, cutting = np.empty((2, 3, 2)), np.empty(3), np.empty_like(prisms[0])
    is_cut = np.zeros(len(blocks), np.bool_)
    for n in range(len(blocks)):
        i, j, k = blocks[n, 0], blocks[n, 1], blocks[n, 2]
        count, ranks[i, j, k] = _cutting(prisms, blocks[n], ranks[i, j, k], boxes, centre, cutting)
        is_cut[n] = count > 0
    return is_cut


@kernel
def measure_cuts(
    prisms: tuple, blocks: np.ndarray, ranks: np.ndarray, below: np.ndarray, media: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The free fractions [block, column] and the mixed media [block, ε or μ, column] of the cut `blocks`.

    `ranks` and `below` hold the rank and the material under the prisms that cut each block, and
    `media[ε or μ, material]` is zero for metal.
    """
    boxes, centre, cutting = np.empty((2, 3, 2)), np.empty(3), np.empty_like(prisms[0])
    points, box, stops = prisms[2], boxes[0], np.empty(len(prisms[2]) + 2)
    free, mixed = np.zeros((len(blocks), COLUMNS)), np.empty((len(blocks), 2, MIXED), np.complex128)
    for n in range(len(blocks)):
        count, _ = _cutting(prisms, blocks[n], ranks[n], boxes, centre, cutting)
        shares, values = np.zeros((count + 1, COLUMNS)), np.empty((2, count + 1), np.complex128)
        varies = np.zeros(3, np.bool_)
        _edge_shares(cutting[:count], points, box, shares, centre, stops)
        for layer in range(count + 1):
            material = cutting[layer, MATERIAL] if layer < count else below[n]
            values[0, layer], values[1, layer] = media[0, material], media[1, material]
            if layer < count:
                a, b = across(cutting[layer, AXIS])
                varies[a] = varies[b] = True
            if material != METAL:
                for column in range(FACES):
                    free[n, column] += shares[layer, column]
        _complete(free[n], varies)
        for layer in range(count + 1):
            _complete(shares[layer], varies)
        mix(shares, values[0], box, mixed[n, 0])
        mix(shares, values[1], box, mixed[n, 1])
    return free, mixed
