"""Mirror images of entries, and whether the update coefficients are their own mirror image.

The mirror plane is the middle of the lattice along one of the mesh's axes. Cell lengths, CPMLs, gains, losses
and ADE filters must all match, to within rounding.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emadj.fdtd.kernel.arrays import AdeFilters, UpdateCoefficients
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Lattice
from emadj.support.arrays import numbered

_PRESENT = 1000.0  # added to a logarithm, so that no coefficient looks like none
_GRAZING = 1e-4
_DEVIATIONS = 4  # of a sum of roundings
_ROWS_AT_ONCE = 256  # distinct rows, which bounds the memory


def mirrored(
    lattice: Lattice, components: np.ndarray, nodes: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of these entries' images, and the signs of their fields; 0 on a wall, which has none."""
    line, places = lattice.axes[axis], nodes.copy()
    mid_cell = IS_MID_CELL[components, axis]
    image = line.cells - mid_cell - nodes[:, axis]
    exists = (image >= 0) & (image < line.count)
    places[exists, axis] = image[exists]
    return places, np.where(mid_cell, -1, 1) * exists


def are_equal(lattice: Lattice, first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> bool:
    """Compare two sets of (components, nodes, values), in which repeated entries add up."""
    keys = np.concatenate([Entries(*side[:2]).keys(lattice) for side in (first, second)])
    difference = np.bincount(numbered(keys)[1], np.append(first[2], -second[2]))
    return bool(abs(difference).max(initial=0) <= 100 * _limit(lattice) * abs(first[2]).max(initial=0))


def is_symmetric(lattice: Lattice, update_coefficients: UpdateCoefficients, axis: int) -> bool:
    """Whether the time steps are the same when mirrored along this axis of the mesh."""
    if not _has_even_cells(lattice, axis):
        return False
    for channels, image, exists in _images(lattice, axis):
        if not _has_even_rows(
            lattice, update_coefficients, lattice.order.index(axis), channels, image, exists
        ):
            return False
    components, nodes, values = _extra_terms(lattice, update_coefficients)
    places, signs = mirrored(lattice, components, nodes, axis)
    return are_equal(lattice, (components, nodes, values), (components, places, values * abs(signs)))


def is_symmetric_across(
    whole: Lattice,
    part: Lattice,
    update_coefficients: UpdateCoefficients,
    gather: Callable[[np.ndarray], np.ndarray],
) -> bool:
    """The same along `split_axis`, given only the coefficients of the subdomain `part`.

    Digests are compared in their place. `gather` joins those of all subdomains, each [plane, ...].
    """
    if not _has_even_cells(whole, whole.split_axis):
        return False
    for channels, image, exists in _images(whole, whole.split_axis):
        digests = gather(_digests(part, update_coefficients, channels))
        limit = _DEVIATIONS * _limit(whole) * np.sqrt(len(channels) * whole.counts[2])
        if not abs(digests - digests[image] * exists[:, None]).max() <= limit:
            return False
    return True


def _limit(lattice: Lattice) -> float:
    """A relative difference above the rounding of cut cells, and below what a run converges to."""
    return max(4 * float(np.finfo(lattice.dtype).eps), 2e-8)


def _images(lattice: Lattice, axis: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For fields on nodes, then mid-cell: their coefficients, each index's image, and if it has one."""
    count, place = lattice.axes[axis].count, lattice.order.index(axis)
    along = np.zeros((count, 3), int)
    along[:, axis] = np.arange(count)
    for mid_cell, component in enumerate(((axis + 1) % 3, axis)):
        places, signs = mirrored(lattice, np.full(count, component), along, axis)
        yield np.flatnonzero(np.tile(IS_MID_CELL[:, place], 2) == mid_cell), places[:, axis], signs != 0


def _has_even_cells(lattice: Lattice, axis: int) -> bool:
    """Whether the lengths of the cells and the CPMLs along an axis are symmetric."""
    line = lattice.axes[axis]
    return all(
        np.allclose(values[mid_cell][image], values[mid_cell], rtol=_limit(lattice), atol=0)
        for mid_cell, (_, image, _) in enumerate(_images(lattice, axis))
        for values in (line.lengths, line.sigma, line.alpha)
    )


def _has_even_rows(
    lattice: Lattice,
    update_coefficients: UpdateCoefficients,
    place: int,
    channels: np.ndarray,
    image: np.ndarray,
    exists: np.ndarray,
) -> bool:
    """Whether these gains and losses are symmetric along the kernel's axis `place`."""

    def rows(numbers: np.ndarray) -> np.ndarray:
        padded = lattice.by_rows(update_coefficients.coefficients[numbers][:, :, channels])
        return padded[..., : lattice.counts[2]]

    if place == 2:
        pairs = np.tile(np.unique(update_coefficients.rows), (2, 1))
    else:
        index = np.moveaxis(update_coefficients.rows, place, 0)
        if not exists.all() and rows(np.unique(index[~exists])).any():
            return False
        count = len(update_coefficients.kinds)
        pairs = np.array(np.divmod(np.unique((index * count + index[image])[index != index[image]]), count))
    for part in np.array_split(pairs, pairs.shape[1] // _ROWS_AT_ONCE + 1, axis=1):
        first, second = rows(part[0]), rows(part[1])
        if not np.allclose(first, second[..., image] * exists if place == 2 else second, _limit(lattice), 0):
            return False
    return True


def _extra_terms(lattice: Lattice, update_coefficients: UpdateCoefficients) -> list[np.ndarray]:
    """Components, nodes and sizes of what acts beside gain and loss: ADE filters, and capacitors."""
    driving = update_coefficients.capacitors.driving
    lines = np.repeat(np.arange(len(driving.targets)), np.diff(driving.ends))
    sizes = np.bincount(lines, abs(driving.weights), len(driving.targets))
    # Where an interface only grazes a cell, rounding decides its tiny weights.
    kept = sizes > _GRAZING * sizes.max(initial=0)
    driven = *lattice.entries_at(driving.targets[kept]), sizes[kept]
    filtered = _filtered_entries(lattice, update_coefficients.ade_filters)
    return [np.concatenate(pair) for pair in zip(filtered, driven, strict=True)]


def _filtered_entries(lattice: Lattice, filters: AdeFilters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Components and nodes with an ADE filter, and their weights times a mark that tells filters apart."""
    weights = filters.weights[filters.blocks[:, 1] // lattice.lanes]
    block, lane = np.nonzero(weights)
    marks = 2 + np.sin(filters.blocks[block, 2])
    return *lattice.entries_at(filters.blocks[block, 0] + lane), weights[block, lane] * marks


def _digests(lattice: Lattice, update_coefficients: UpdateCoefficients, channels: np.ndarray) -> np.ndarray:
    """[i, j]: sums of logarithms with random weights, which any relative change moves alike."""
    table, rng = update_coefficients.coefficients, np.random.default_rng(0)
    shape = 2, *table.shape[1:]
    weights = rng.choice([-1, 1], shape) * rng.uniform(0.5, 1.5, shape)
    weights *= np.isin(np.arange(shape[2]), channels)[:, None]
    parts = np.array_split(table, len(table) // _ROWS_AT_ONCE + 1)
    digests = np.concatenate([(_levels(part) * weights[0]).sum(axis=(1, 2, 3)) for part in parts])
    digests = digests[update_coefficients.rows]
    components, nodes, values = _extra_terms(lattice, update_coefficients)
    i, j, *within = lattice.kernel_index(components, nodes)
    np.add.at(digests, (i, j), _levels(values) * weights[1][tuple(within)])
    return digests


def _levels(values: np.ndarray) -> np.ndarray:
    """The logarithm of each size plus `_PRESENT`, and 0 for a zero."""
    sizes = abs(values).astype(float)
    return np.log(sizes, out=np.full(sizes.shape, -_PRESENT), where=sizes > 0) + _PRESENT
