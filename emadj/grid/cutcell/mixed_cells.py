"""The cells that hold more than one material, with their free fractions and their mean ε and μ.

A block is a part of a cell between flat faces (`blocks.py`). Dielectrics are averaged over the free blocks: ε
in series along an edge and in parallel across it, and μ likewise along a face's normal. Blocks count more for
the edge or face that they are nearer to, which keeps the derivative of second order.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import METAL, across
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.cutcell.profiles import COLUMNS, FACES, VOLUME

Cells = tuple[np.ndarray, ...]  # their indices along each axis


class MixedCells(NamedTuple):
    """Arrays are [cell, column], with the columns of `profiles`."""

    cells: Cells
    free: np.ndarray
    media: np.ndarray  # ε of each edge and 1/μ of each face; 1 where all is metal
    is_slanted: np.ndarray  # [cell]: whether a round or slanted surface of metal cuts it


def mixed_cells(cut_cells: CutCells, starts: Sequence[np.ndarray]) -> MixedCells:
    """Among the cells whose blocks begin at these `starts`."""
    counts = [np.diff(first) for first in starts]
    material = cut_cells.material[tuple(slice(first[0], first[-1]) for first in starts)]
    firsts = [first[:-1] - first[0] for first in starts]
    leading = material[
        np.ix_(*(np.repeat(first, count) for first, count in zip(firsts, counts, strict=True)))
    ]
    is_mixed = np.zeros([len(count) for count in counts], bool)
    owners = [np.repeat(np.arange(len(count)), count) for count in counts]
    odd = np.nonzero((material != leading) | (material < 0))
    is_mixed[tuple(own[at] for own, at in zip(owners, odd, strict=True))] = True
    cells = np.nonzero(is_mixed)
    sizes = np.array([count[at] for count, at in zip(counts, cells, strict=True)])  # [axis, cell], in blocks
    cell, number = _runs(sizes.prod(axis=0))
    places = np.array([number // sizes[n + 1 :].prod(axis=0)[cell] % sizes[n, cell] for n in range(3)])
    blocks = [first[at[cell]] + own for first, at, own in zip(starts, cells, places, strict=True)]
    shares, middles = np.ones(len(cell)), []
    for cuts, first, at, block in zip(cut_cells.cuts, starts, cells, blocks, strict=True):
        low, size = cuts[first[at]][cell], np.diff(cuts[first])[at][cell]
        shares *= np.diff(cuts)[block] / size
        middles.append(((cuts[block] + cuts[block + 1]) / 2 - low) / size)
    rows = cut_cells.material[*blocks]  # a cut block's ~row counts from the end of these tables
    whole = np.repeat((np.arange(cut_cells.media.shape[1]) != METAL)[:, None], COLUMNS, axis=1)
    of_blocks = np.concatenate([whole, cut_cells.free[::-1]])[rows]
    free = _sums(cell, len(cells[0]), shares) @ of_blocks
    is_slanted = (np.bincount(cell, rows < 0, len(free)) > 0) & (free[:, :VOLUME].min(axis=1) < 1 - 1e-12)
    table = np.concatenate([np.repeat(cut_cells.media.T[:, :, None], 3, axis=2), cut_cells.mixed[::-1]])
    table = table if table.imag.any() else table.real
    volumes = shares * of_blocks[:, VOLUME]
    kept = np.flatnonzero(volumes > 0)
    parts = cell[kept], places[:, kept], np.array(middles)[:, kept], volumes[kept]
    return MixedCells(cells, free, _averaged(sizes, *parts, table[rows[kept]]), is_slanted)


def _averaged(
    sizes: np.ndarray,
    cell: np.ndarray,
    places: np.ndarray,
    middles: np.ndarray,
    volumes: np.ndarray,
    media: np.ndarray,
) -> np.ndarray:
    """`MixedCells.media` from the free blocks, whose `media` are [block, ε or μ, axis]."""
    count = sizes.shape[1]
    means = np.ones((count, VOLUME), media.dtype)
    if not len(cell) or (media == media[0, :, :1]).all():
        if len(cell):
            means[cell] = np.repeat([media[0, 0, 0], 1 / media[0, 1, 0].real], [FACES, VOLUME - FACES])
        return means

    def reciprocal(totals: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each block, 1 over the mean of the values in its group."""
        groups = (np.cumsum(totals) - totals)[cell] + numbers
        summing = _sums(groups, totals.sum(), volumes)
        return (summing @ np.ones(len(cell)))[groups] / (summing @ values)[groups]

    summing = _sums(cell, count, volumes)
    for axis in range(3):
        a, b = across(axis)
        epsilon = reciprocal(
            sizes[a] * sizes[b], places[a] * sizes[b, cell] + places[b], 1 / media[:, 0, axis]
        )
        nu = reciprocal(sizes[axis], places[axis], media[:, 1, axis].real)
        u, v, w = ((1 - middles[n], middles[n]) for n in (a, b, axis))
        for first, values, weights in (
            (4 * axis, epsilon, np.column_stack([p * q for p, q in itertools.product(u, v)])),
            (FACES + 2 * axis, nu, np.column_stack(w)),
        ):
            total, own = summing @ weights, means[:, first : first + weights.shape[1]]
            own[total > 0] = (summing @ (weights * values[:, None]))[total > 0] / total[total > 0]
    return means


def _runs(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths one after another: the run of each item, and its place in that."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]


def _sums(groups: np.ndarray, count: int, weights: np.ndarray) -> sparse.csc_array:
    """[group, item]: the matrix that sums weighted items by their groups."""
    return sparse.csc_array((weights, groups, np.arange(len(groups) + 1)), (count, len(groups)))


def onto_edges(axis: int, even: np.ndarray, cells: Cells, listed: np.ndarray) -> np.ndarray:
    """[node]: the sums over the four cells at each edge along an axis.

    Each cell gives its `even` to all of them, but the `cells` give `listed` [cell, corner]; there `even` is
    set to zero.
    """
    return _onto_nodes(across(axis), even, cells, listed)


def onto_faces(axis: int, even: np.ndarray, cells: Cells, listed: np.ndarray) -> np.ndarray:
    """The same over the two cells at each face."""
    return _onto_nodes((axis,), even, cells, listed)


def _onto_nodes(axes: Sequence[int], even: np.ndarray, cells: Cells, listed: np.ndarray) -> np.ndarray:
    even[cells] = 0
    sums = np.zeros([count + 1 for count in even.shape], np.result_type(even, listed))
    for corner, steps in enumerate(itertools.product(range(2), repeat=len(axes))):
        shift = [dict(zip(axes, steps, strict=True)).get(n, 0) for n in range(3)]
        moved = sums[tuple(slice(step, step + count) for step, count in zip(shift, even.shape, strict=True))]
        moved += even
        moved[cells] += listed[:, corner]
    return sums
