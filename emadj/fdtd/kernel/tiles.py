"""The sizes of the tiles of `sweep.py`, chosen so that their rows stay in a cache. They change no result."""

import functools
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.lattice import Lattice

_PRIVATE_BYTES, _SHARED_BYTES = 700_000, 4_000_000  # what a tile may fill of a private or shared cache
_CACHED_BYTES = 12_000_000  # fields up to this size stay in the shared cache
# About how long a row takes, from profiles.
_ROW_COSTS = {arrays.METAL_ROW: 0.0, arrays.UNIFORM_ROW: 1.0, arrays.LOSSLESS_ROW: 1.2, arrays.LOSSY_ROW: 1.7}
_CPML_FACTOR = 1.2
_CAPACITOR_COST = 3.0  # vectors of a uniform row


def block_depth(lattice: Lattice) -> int:
    """The steps that a tile takes in one visit."""
    (count_i, count_j, _), rows = lattice.counts, _rows_in_cache(lattice)
    depth = max(min(rows // count_j - 1, 8), min(math.isqrt(rows // 3), count_j // 6), 2)
    # Fields that stay in the shared cache gain little from deep tiles, whose wide borders pass between cores.
    most = 4 if count_j > 1 and lattice.state_bytes() <= _CACHED_BYTES else 16
    return min(depth, most, max(count_i // 6, 1))


def work_along_j(update_coefficients: arrays.UpdateCoefficients) -> np.ndarray:
    """[j]: the time that a step of all rows at each j takes, in units of a uniform row's."""
    costs = np.array([_ROW_COSTS[kind] for kind in range(len(_ROW_COSTS))])[
        update_coefficients.kinds[update_coefficients.rows]
    ]
    absorbs = (update_coefficients.slot_i[:, None] >= 0) | (update_coefficients.slot_j >= 0)
    costs = costs * np.where(absorbs, _CPML_FACTOR, 1)
    starts, vectors = (
        update_coefficients.capacitors.charging.starts,
        update_coefficients.coefficients.shape[1],
    )
    if len(starts) > 1:
        costs += _CAPACITOR_COST * np.diff(starts).reshape(costs.shape) / vectors
    return costs.sum(axis=0)


def tile_edges(lattice: Lattice, loads: np.ndarray, workers: int) -> np.ndarray:
    """Where tiles of equal work start along j, given the work at each j.

    With as many tiles for each worker, each keeps its own, and only their borders pass between cores.
    """
    count_j, depth = lattice.counts[1], block_depth(lattice)
    widest = max(_rows_in_cache(lattice) // (depth + 1), 2 * depth)
    tiles = max(min(math.ceil(count_j / widest / workers) * workers, count_j // max(depth, 4)), 1)
    total = np.cumsum(loads + 1)
    # A tile slides back by a row a step, so it starts half a block ahead of its share.
    edges = np.searchsorted(total, total[-1] * np.arange(tiles) / tiles) + (depth + 1) // 2
    edges[0], least = 0, depth * np.arange(tiles)
    return np.maximum.accumulate(edges - least) + least


def _rows_in_cache(lattice: Lattice) -> int:
    """How many rows a tile may hold."""
    size = _SHARED_BYTES if lattice.state_bytes() > _most_for_own_cache() else _PRIVATE_BYTES
    return size * lattice.counts[0] * lattice.counts[1] // lattice.state_bytes()


@functools.cache
def _most_for_own_cache() -> float:
    """The bytes of fields up to which tiles in a core's level-2 cache beat deep ones in the shared cache.

    Beside 1 MB of it, own tiles won at 15 MB and lost at 30 MB. A larger one is taken to hold deep tiles.
    """
    with suppress(OSError, ValueError):
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        if (kilobytes := int(size.strip().removesuffix("K"))) <= 1024:
            return _CACHED_BYTES * max(kilobytes / 512, 1)
    return math.inf
