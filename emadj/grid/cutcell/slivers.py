"""Slivers: a slanted cut can leave a face far smaller than its edges, which then oscillate very fast.

By Cauchy's inequality, a face's stiffness may be shared among its edges in any proportion; here it is by the
roots of their free lengths. An edge's share over its capacitance then bounds the square of its frequency.
Where that is too high the capacitance is raised. The four cells at an edge count together, so a sliver first
uses what its neighbours have to spare, and few edges change at all.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import across
from emadj.grid.cutcell.mixed_cells import MixedCells
from emadj.grid.cutcell.profiles import FACES

# An edge's frequency squared is at most this many times that of its cells without metal. At 2.5, the error of
# a pin of six cells grows by half; at 1.5, S moves by 1e-3 on default grids.
_BUDGET = 3.0
_PLAIN = 1.37  # the most by which the shares of a cell without metal overstate its frequency squared


class Shares(NamedTuple):
    """What the cells give to their edges and faces."""

    even: Sequence[np.ndarray]  # [component][i, j, k], of those of one material
    listed: np.ndarray  # [cell, column], of the mixed ones, were they free of metal
    weighted: np.ndarray  # the same over the free fractions
    bounds: np.ndarray  # [i, j, k]: on the frequency squared, without metal
    rates: Sequence[np.ndarray]  # 1/size along each axis on which the field varies, and else 0


def with_slow_slivers(capacitance: np.ndarray, mixed: MixedCells, shares: Shares) -> float:
    """Raise the `capacitance` [axis, node] where needed. Returns the cuts' highest frequency squared."""
    if not mixed.is_slanted.any():
        return 0.0
    shape, highest = shares.bounds.shape, 0.0
    numbers = np.full(shape, -1)
    numbers[mixed.cells] = np.arange(len(mixed.free))
    rates = [rate.ravel() for rate in shares.rates]
    of_mixed = _stiffness(
        shares.weighted, mixed.free, [r[at] for r, at in zip(rates, mixed.cells, strict=True)]
    )
    slanted = np.array(mixed.cells)[:, mixed.is_slanted]
    for axis in range(3):
        (a, b), is_near = across(axis), np.zeros(capacitance.shape[1:], bool)
        steps = np.array(list(itertools.product(range(2), repeat=2))) @ np.eye(3, dtype=int)[[a, b]]
        for step in steps:
            is_near[*(slanted + step[:, None])] = True
        edges = np.array(np.nonzero(is_near & (capacitance[axis].real < np.inf)))
        stiffness, plain, plain_stiffness = np.zeros((3, edges.shape[1]))
        for corner, step in enumerate(steps):
            cells = edges - step[:, None]
            exists = np.flatnonzero(((cells >= 0) & (cells < np.array(shape)[:, None])).all(axis=0))
            at = tuple(cells[:, exists])
            number, bound, r = numbers[at], shares.bounds[at], [rates[n][at[n]] for n in range(3)]
            even = sum(2 * shares.even[3 + n][at] * r[o] * (r[o] + r[axis]) for n, o in ((a, b), (b, a)))
            stiffness[exists] += np.where(number < 0, even, of_mixed[number, 4 * axis + corner])
            own = np.where(number < 0, shares.even[axis][at], shares.listed[number, 4 * axis + corner])
            plain[exists] += own
            plain_stiffness[exists] += own * bound
            highest = max(highest, _PLAIN * bound.max(initial=0))  # for the further edges of these cells
        # An edge along the surface takes its cell's free volume, so only a closed face shows it to be metal.
        is_open = np.isfinite(stiffness)
        capacitance[axis, *edges[:, ~is_open]] = np.inf
        edges = edges[:, is_open]
        stiffness, plain, plain_stiffness = (own[is_open] for own in (stiffness, plain, plain_stiffness))
        present = capacitance[axis, *edges].real
        raised = np.maximum(present, stiffness * plain / (_BUDGET * plain_stiffness))
        capacitance[axis, *edges] *= raised / present
        highest = max(highest, (stiffness / raised).max(initial=0))
    return highest


def _stiffness(weighted: np.ndarray, free: np.ndarray, rates: Sequence[np.ndarray]) -> np.ndarray:
    """[cell, edge]: the shares of the mixed cells' faces; infinite at a face that is all metal."""
    roots, stiffness = np.sqrt(np.maximum(free[:, :FACES], 0)), np.zeros((len(free), FACES))
    for normal, side in np.ndindex(3, 2):
        edges = [
            (
                4 * along + (2 * side + end if across(along)[0] == normal else 2 * end + side),
                3 - normal - along,
            )
            for along in across(normal)
            for end in range(2)
        ]
        total = sum(rates[other] * roots[:, edge] for edge, other in edges)
        face = weighted[:, FACES + 2 * normal + side]
        total = total * np.where(np.isfinite(face), face, 0)
        for edge, other in edges:
            stiffness[:, edge] += np.where(np.isinf(face) & (rates[other] > 0), np.inf, total * rates[other])
    return stiffness / np.maximum(roots, 1e-7)
