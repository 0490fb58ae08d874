"""Kernels that find the cells which solids of triangles cut, and measure what the solids leave of them.

Facets, [facet, corner, axis], are first sorted into the rows of cells that they meet, so that each box
looks only at those near it. `slicing` then measures its edges, faces and volume. A layer is one of the
solids that cut a box, counted from the topmost, or the background below them all.
"""

import numpy as np

from emadj.grid.cutcell.profiles import COLUMNS, EDGES, FACES, MIXED, VOLUME, across, mix
from emadj.grid.cutcell.slicing import add_faces, add_volumes, clip
from emadj.materials.table import METAL
from emadj.support.compiled import kernel

# Below this tilt, counted in cells, a surface fades into one that is parallel to the edge.
_PARALLEL = 0.1


@kernel
def _reach(facets: np.ndarray, n: int, a: int, b: int, low: float, high: float) -> tuple[float, float]:
    """The range along `b` of the part of a facet between `low` and `high` along `a`."""
    least, most = np.inf, -np.inf
    for corner in range(3):
        u0, v0 = facets[n, corner, a], facets[n, corner, b]
        u1, v1 = facets[n, (corner + 1) % 3, a], facets[n, (corner + 1) % 3, b]
        if low <= u0 <= high:
            least, most = min(least, v0), max(most, v0)
        for u in (low, high):
            if (u0 <= u) != (u1 <= u):
                v = v0 + (u - u0) / (u1 - u0) * (v1 - v0)
                least, most = min(least, v), max(most, v)
    return least, most


@kernel
def _columns(facets: np.ndarray, lines: tuple, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The facets that each row of cells along an axis meets: where its list starts, and the lists."""
    a, b = across(axis)
    first, second = lines[a], lines[b]
    starts, members = np.zeros(len(first) * len(second) + 2, np.int64), np.empty(0, np.int64)
    for is_filling in (False, True):
        for n in range(len(facets)):
            low = min(facets[n, 0, a], facets[n, 1, a], facets[n, 2, a])
            high = max(facets[n, 0, a], facets[n, 1, a], facets[n, 2, a])
            for i in range(max(np.searchsorted(first, low) - 1, 0), np.searchsorted(first[:-1], high)):
                least, most = _reach(facets, n, a, b, first[i], first[i + 1])
                for j in range(
                    max(np.searchsorted(second, least) - 1, 0), np.searchsorted(second[:-1], most)
                ):
                    row = i * len(second) + j
                    if is_filling:
                        members[starts[row + 1]] = n
                    starts[row + 1 if is_filling else row + 2] += 1
        if not is_filling:
            starts = np.cumsum(starts)
            members = np.empty(starts[-1], np.int64)
    return starts, members


@kernel
def _shrink(box: np.ndarray) -> None:
    """Move a box's faces inwards by rounding, which keeps a slice off a facet that lies in one of them."""
    for axis in range(3):
        inset = 1e-15 * max(abs(box[axis, 0]), abs(box[axis, 1]))
        box[axis, 0], box[axis, 1] = box[axis, 0] + inset, box[axis, 1] - inset


@kernel
def cut_cells(facets: np.ndarray, lines: tuple) -> np.ndarray:
    """Whether a facet passes through each cell [i, j, k] between the three arrays of `lines`."""
    x, y, z = lines
    is_cut = np.zeros((len(x) - 1, len(y) - 1, len(z) - 1), np.bool_)
    starts, members = _columns(facets, lines, 2)
    box, corners = np.empty((3, 2)), np.empty((2, 12, 3))
    for i, j in np.ndindex(len(x) - 1, len(y) - 1):
        box[0, 0], box[1, 0], box[2, 0] = x[i], y[j], z[0]
        box[0, 1], box[1, 1], box[2, 1] = x[i + 1], y[j + 1], z[-1]
        _shrink(box)
        for n in members[starts[i * len(y) + j] : starts[i * len(y) + j + 1]]:
            count = clip(facets, n, box, corners)
            if count > 0:
                low, high = corners[0, :count, 2].min(), corners[0, :count, 2].max()
                near = 1e-14 * max(abs(low), abs(high))
                first = max(np.searchsorted(z, low + near, side="right") - 1, 0)
                is_cut[i, j, first : np.searchsorted(z, high - near)] = True
    return is_cut


@kernel
def _gather(solids: tuple, rows: tuple, row: int, layers: np.ndarray, axis: int, end: float) -> np.ndarray:
    """Rows of (facet, layer) for the cutting solids' facets that a ray meets before `end`."""
    (facets, owners), (starts, members) = solids, rows
    near, count = np.empty((starts[row + 1] - starts[row], 2), np.int64), 0
    for n in members[starts[row] : starts[row + 1]]:
        if layers[owners[n]] >= 0 and min(facets[n, 0, axis], facets[n, 1, axis], facets[n, 2, axis]) <= end:
            near[count, 0], near[count, 1] = n, layers[owners[n]]
            count += 1
    return near[:count]


@kernel
def _level_out(free: np.ndarray) -> None:
    """Give edges and faces that the surface is parallel to the volume's share, as in a prism or a box."""
    tilts = np.abs(free[FACES + 1 : VOLUME : 2] - free[FACES:VOLUME:2])
    tilts = np.minimum(tilts / (_PARALLEL * max(np.sqrt((tilts**2).sum()), 1e-300)), 1)
    parallel, faces = 1 - tilts**2 * (3 - 2 * tilts), free[FACES:VOLUME].copy()
    for axis in range(3):
        a, b = across(axis)
        for corner in range(4):
            column = EDGES + 4 * axis + corner
            first, second = faces[2 * a + corner // 2], faces[2 * b + corner % 2]
            # A small free corner has far less volume than sides. Its edge would be so heavy that it
            # resonated in the band; this least share keeps that above six cells to the wavelength.
            least = first * second / (2 * max(first + second, 1e-300))
            free[column] += parallel[axis] * (max(free[VOLUME], least) - free[column])
        for column in range(FACES + 2 * axis, FACES + 2 * axis + 2):
            free[column] += parallel[a] * parallel[b] * (free[VOLUME] - free[column])


@kernel
def measure(solids: tuple, lines: tuple, cuts: tuple, media: np.ndarray, is_rough: bool) -> tuple:
    """The free fractions [box, column] and the mixed media [box, ε or μ, column] of the cut boxes.

    `solids` holds all facets and the rank of each, and `media[ε or μ, material]` is zero for metal. `cuts`
    holds the boxes, and for each the ranks of the solids that cut it and their materials, topmost first.
    Those rows end with −1 and the material below. A rough measure spares the cost of exact volumes.
    """
    facets, (boxes, cutting, materials) = solids[0], cuts
    along_z, along_x = _columns(facets, lines, 2), _columns(facets, lines, 0)
    most = max(np.diff(along_z[0]).max(), np.diff(along_x[0]).max())
    work = (
        np.empty((most, 5)),
        np.empty(8 * most + 2),
        np.empty((most, 2)),
        np.zeros(cutting.shape[1], np.int64),
    )
    free, mixed = np.zeros((len(boxes), COLUMNS)), np.empty((len(boxes), 2, MIXED), np.complex128)
    layers, cell = np.empty(solids[1].max() + 1, np.int64), np.empty(3, np.int64)
    for n in range(len(boxes)):
        box, count = boxes[n].copy(), 0
        layers[:] = -1
        while cutting[n, count] >= 0:
            layers[cutting[n, count]] = count
            count += 1
        for axis in range(3):
            cell[axis] = np.searchsorted(lines[axis], box[axis, 0], side="right") - 1
        _shrink(box)
        near = (
            _gather(solids, along_z, cell[0] * len(lines[1]) + cell[1], layers, 2, box[2, 1]),
            _gather(solids, along_x, cell[1] * len(lines[2]) + cell[2], layers, 0, box[0, 1]),
        )
        shares, values = np.zeros((count + 1, COLUMNS)), np.empty((2, count + 1), np.complex128)
        add_faces(facets, near, box, work, shares)
        if not is_rough:
            add_volumes(facets, near[0], box, work, shares)
        for layer in range(count + 1):
            if is_rough:
                shares[layer, VOLUME] = shares[layer, FACES:VOLUME].mean()
            material = materials[n, layer]
            values[0, layer], values[1, layer] = media[0, material], media[1, material]
            for column in range(COLUMNS if material != METAL else 0):
                free[n, column] += shares[layer, column]
        _level_out(free[n])
        mix(shares, values[0], box, mixed[n, 0])
        mix(shares, values[1], box, mixed[n, 1])
    return free, mixed
