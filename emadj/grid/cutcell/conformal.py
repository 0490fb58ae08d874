"""Conformal FDTD: what each cell adds to the capacitance of its edges and the reluctance of its faces.

A cell of the volume V gives each of its 12 edges and each of its 6 faces

    capacitance += ε·V/4 · g/f,        reluctance += (1/μ)·V/2 · g/f,

where f is the fraction of that edge or face which is free of metal, and g corrects for a nearby edge
singularity. These sums are ε and 1/μ weighted by volume: a capacitance times the edge's length squared, and
the like for a face. A wholly metal edge has an infinite one, and holds E = 0. Free lengths and areas are also
the weights of Dey and Mittra's locally conformal FDTD. Unlike there, an edge or a face that is parallel to
the surface takes the free fraction of the cell's volume (see `polyhedra._level_out`). As a flat wall fills
the cell, its impedance then falls to zero while its wave speed, and so the time step, stays that of the empty
cell. On a sliver that a slanted cut leaves, 1/f of the edges is raised (`_weigh`), so that the cell's highest
frequency at most doubles.

A block is a part of a cell between flat faces (`blocks.py`). Dielectrics are averaged over the free blocks: ε
in series along an edge and in parallel across it, and μ likewise along a face's normal. In the kernels, a
cell is the `count` blocks from `start` along each axis, and `rates` holds 1/size along each axis on which the
field varies, and else 0.
"""

import numpy as np

from emadj.grid.cutcell.profiles import COLUMNS, EDGES, FACES, VOLUME, across
from emadj.materials.table import METAL
from emadj.support.compiled import inlined, kernel

# A slanted cut can leave a face far smaller than its edges. Their ε is raised until the cell's highest
# frequency squared is at most this many times an empty cell's: less costs accuracy, more costs time.
_SLIVER_BUDGET = 4.0


@kernel
def _free_and_media(
    cut_cells: tuple, start: np.ndarray, count: np.ndarray, free: np.ndarray, blocks: np.ndarray
) -> bool:
    """Put the cell's free fractions in `free`, and each block's free volume, ε and μ in `blocks`.

    Returns whether the cell holds a cut block.
    """
    cuts, material, media, cut_free, cut_mixed = cut_cells
    free[:] = 0.0
    slanted = False
    for i in range(count[0]):
        for j in range(count[1]):
            for k in range(count[2]):
                share = 1.0
                for axis, n in enumerate((i, j, k)):
                    line, first = cuts[axis], start[axis]
                    share *= (line[first + n + 1] - line[first + n]) / (
                        line[first + count[axis]] - line[first]
                    )
                m = material[start[0] + i, start[1] + j, start[2] + k]
                slanted |= m < 0
                for column in range(COLUMNS):
                    free[column] += share * (cut_free[~m, column] if m < 0 else 1.0 * (m != METAL))
                blocks[i, j, k, 0] = share * (cut_free[~m, VOLUME] if m < 0 else 1.0 * (m != METAL))
                for n in range(6):
                    blocks[i, j, k, 1 + n] = cut_mixed[~m, n // 3, n % 3] if m < 0 else media[n // 3, m]
    return slanted


@kernel
def _position(cuts: tuple, start: np.ndarray, count: np.ndarray, axis: int, n: int) -> float:
    """The place of a block's centre in its cell along an axis, from 0 to 1."""
    line, first = cuts[axis], start[axis]
    return ((line[first + n] + line[first + n + 1]) / 2 - line[first]) / (
        line[first + count[axis]] - line[first]
    )


@kernel
def _block(blocks: np.ndarray, axis: int, along: int, p: int, q: int, column: int) -> complex:
    """An entry of the block at `along` on the axis, and at p and q on the two others."""
    if axis == 0:
        return blocks[along, p, q, column]
    return blocks[p, along, q, column] if axis == 1 else blocks[p, q, along, column]


@kernel
def _average(
    cuts: tuple,
    start: np.ndarray,
    count: np.ndarray,
    blocks: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Put in `values` the ε of each edge (in series along it) and 1/μ of each face (in parallel on it).

    Blocks count more for the edge or face that they are nearer to, which keeps the derivative of second
    order. `sums` is room for the weights.
    """
    values[:] = 0.0
    sums[:] = 0.0
    for axis in range(3):
        a, b = across(axis)
        for p in range(count[a]):
            for q in range(count[b]):
                volume, series = 0.0, 0j
                for n in range(count[axis]):
                    share = _block(blocks, axis, n, p, q, 0).real
                    if share > 0:
                        volume += share
                        series += share / _block(blocks, axis, n, p, q, 1 + axis)
                u, v = _position(cuts, start, count, a, p), _position(cuts, start, count, b, q)
                for corner in range(4 if volume > 0 else 0):
                    weight = volume * (u if corner // 2 else 1 - u) * (v if corner % 2 else 1 - v)
                    values[EDGES + 4 * axis + corner] += weight * volume / series
                    sums[EDGES + 4 * axis + corner] += weight
        for n in range(count[axis]):
            volume, parallel = 0.0, 0.0
            for p in range(count[a]):
                for q in range(count[b]):
                    share = _block(blocks, axis, n, p, q, 0).real
                    volume += share
                    parallel += share * _block(blocks, axis, n, p, q, 4 + axis).real
            u = _position(cuts, start, count, axis, n)
            for side in range(2 if volume > 0 else 0):
                weight = volume * (u if side else 1 - u)
                values[FACES + 2 * axis + side] += weight * volume / parallel
                sums[FACES + 2 * axis + side] += weight
    for column in range(VOLUME):
        values[column] = values[column] / sums[column] if sums[column] > 0 else 1.0


@kernel
def _stiffness(weights: np.ndarray, free: np.ndarray, rates: np.ndarray, edge: int) -> float:
    """A bound on an edge's frequency squared times its weight, by Cauchy's inequality on its two faces.

    A face's stiffness is shared among its edges by the roots of their free lengths.
    """
    axis, total = edge // 4, 0.0
    for place in range(2):
        normal, other = across(axis)[place], across(axis)[1 - place]
        side, shares = (edge % 4 // 2 if place == 0 else edge % 2), 0.0
        for along, rate in ((axis, rates[other]), (other, rates[axis])):
            for end in range(2):
                corner = 2 * side + end if across(along)[0] == normal else 2 * end + side
                shares += rate * np.sqrt(max(free[EDGES + 4 * along + corner], 0.0))
        if rates[other] > 0:
            face = weights[FACES + 2 * normal + side]
            total += 2 * face * rates[other] * shares / np.sqrt(free[edge])
    return total


@kernel
def _weigh(free: np.ndarray, rates: np.ndarray, slanted: bool, weights: np.ndarray) -> None:
    """Put 1/f in `weights`, raised on the edges of a sliver that would shorten the time step too much."""
    for column in range(VOLUME):
        weights[column] = 1 / free[column] if free[column] > 1e-14 else np.inf
    if slanted:
        budget = _SLIVER_BUDGET * 4 * (rates[0] ** 2 + rates[1] ** 2 + rates[2] ** 2)
        for edge in range(FACES):
            if weights[edge] < np.inf:
                weights[edge] = max(weights[edge], _stiffness(weights, free, rates, edge) / budget)


@kernel
def _deposit(
    i: int, j: int, k: int, amounts: np.ndarray, capacitance: np.ndarray, reluctance: np.ndarray
) -> None:
    """Add the `amounts` of cell (i, j, k) to its edges and faces, in arrays [axis, i, j, k]."""
    for corner in range(4):
        p, q = corner // 2, corner % 2
        capacitance[0, i, j + p, k + q] += amounts[EDGES + corner]
        capacitance[1, i + p, j, k + q] += amounts[EDGES + 4 + corner]
        capacitance[2, i + p, j + q, k] += amounts[EDGES + 8 + corner]
    for side in range(2):
        reluctance[0, i + side, j, k] += amounts[FACES + side].real
        reluctance[1, i, j + side, k] += amounts[FACES + 2 + side].real
        reluctance[2, i, j, k + side] += amounts[FACES + 4 + side].real


@inlined
def _deposit_even(
    i: int, j: int, k: int, corrections: tuple, epsilon: complex, nu: float, out: tuple
) -> None:
    """`_deposit` for a cell of one material, which most are. `epsilon` and `nu` are V·ε and V/μ."""
    capacitance, reluctance = out
    for axis in range(3):
        correction, (a, b) = corrections[axis], across(axis)
        edge = complex(epsilon.real * correction / 4, epsilon.imag * correction / 4 if epsilon.imag else 0.0)
        for p in range(2):
            reluctance[axis, i + p * (axis == 0), j + p * (axis == 1), k + p * (axis == 2)] += (
                nu * corrections[3 + axis] / 2
            )
            for q in range(2):
                capacitance[axis, i + p * (a == 0), j + p * (a == 1) + q * (b == 1), k + q * (b == 2)] += edge


@kernel
def accumulate(
    cut_cells: tuple, starts: tuple, corrections: np.ndarray, varies: np.ndarray, out: tuple, plain: tuple
) -> float:
    """Add every cell's volume-weighted ε and 1/μ to `out`, and to `plain` as if there were no metal.

    Both are pairs (capacitance, reluctance) of arrays [axis, i, j, k] over the nodes; `plain` may be empty.
    `cut_cells` and `starts` come from `CutCells`. `corrections[component, i, j, k]` is g for nearby edge
    singularities. It may have three more components: by what factor a foil shortens the cell along each axis,
    which weighs the edges along that axis and the faces beside them. `varies[axis]` is 0 along an invariant
    axis and else 1. Returns a bound on the grid's highest wavenumber squared, the largest of those of the
    single cells, which sets the time step.
    """
    cuts, material, media = cut_cells[:3]
    start, count, rates = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3)
    most = [np.diff(first).max() for first in starts]
    blocks = np.empty((most[0], most[1], most[2], 7), np.complex128)
    free, weights = np.empty(COLUMNS), np.empty(COLUMNS)
    values, amounts = np.empty(COLUMNS, np.complex128), np.empty(COLUMNS, np.complex128)
    highest = 0.0
    for i, j, k in np.ndindex(corrections.shape[1:]):
        volume = 1.0
        for axis, n in enumerate((i, j, k)):
            start[axis], count[axis] = starts[axis][n], starts[axis][n + 1] - starts[axis][n]
            size = cuts[axis][start[axis] + count[axis]] - cuts[axis][start[axis]]
            rates[axis], volume = varies[axis] / size, volume * size
        m = material[start[0], start[1], start[2]]
        empty = 4 * (rates[0] ** 2 + rates[1] ** 2 + rates[2] ** 2)
        shorter = further = (1.0, 1.0, 1.0)  # the factors on the edges, and on the faces
        if len(corrections) > 6:
            x, y, z = shorter = corrections[6, i, j, k], corrections[7, i, j, k], corrections[8, i, j, k]
            further = y * z, x * z, x * y
            empty = 4 * (x * rates[0] ** 2 + y * rates[1] ** 2 + z * rates[2] ** 2)
        if m >= 0 and count[0] * count[1] * count[2] == 1:
            epsilon, nu = (1 + 0j, 1.0) if m == METAL else (media[0, m], 1 / media[1, m].real)
            if plain[0].size:
                _deposit_even(i, j, k, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0), epsilon * volume, nu * volume, plain)
            of_edges = corrections[0, i, j, k], corrections[1, i, j, k], corrections[2, i, j, k]
            of_faces = corrections[3, i, j, k], corrections[4, i, j, k], corrections[5, i, j, k]
            on_edges = of_edges[0] * shorter[0], of_edges[1] * shorter[1], of_edges[2] * shorter[2]
            on_faces = of_faces[0] * further[0], of_faces[1] * further[1], of_faces[2] * further[2]
            _deposit_even(
                i,
                j,
                k,
                (np.inf, np.inf, np.inf, np.inf, np.inf, np.inf) if m == METAL else on_edges + on_faces,
                epsilon * volume,
                nu * volume,
                out,
            )
            if m != METAL:
                highest = max(highest, empty * nu * max(of_faces) / (epsilon.real * min(of_edges)))
            continue
        slanted = _free_and_media(cut_cells, start, count, free, blocks)
        _average(cuts, start, count, blocks, values, weights)
        _weigh(free, rates, slanted, weights)
        for column in range(VOLUME):
            values[column] *= volume / 4 if column < FACES else volume / 2
        if plain[0].size:
            _deposit(i, j, k, values, plain[0], plain[1])
        least_edge, most_face, is_open = np.inf, 0.0, False
        for column in range(VOLUME):
            correction = corrections[column // 4 if column < FACES else 3 + (column - FACES) // 2, i, j, k]
            weight, value = weights[column] * correction, values[column]
            weight *= shorter[column // 4] if column < FACES else further[(column - FACES) // 2]
            amounts[column] = complex(value.real * weight, value.imag * weight) if weight < np.inf else np.inf
            if column < FACES:
                least_edge, is_open = min(least_edge, value.real * correction), is_open or weight < np.inf
            else:
                most_face = max(most_face, value.real * correction)
        _deposit(i, j, k, amounts, out[0], out[1])
        if is_open:
            budget = _SLIVER_BUDGET if slanted and free[:VOLUME].min() < 1 - 1e-12 else 1.0
            highest = max(highest, empty * most_face / (2 * least_edge) * budget)
    return highest
