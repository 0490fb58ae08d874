"""Points, lines, planes and volumes on a mesh: which field entries they hold, and with what weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emadj.errors import CaseError
from emadj.grid.interface import BaseAssembly
from emadj.grid.staggering import alive_components, along_axes, extents, is_mid_cell, overlaps, positions


class GridRegion:
    """A box on the mesh, whose `bounds` [axis, low or high] are equal along the axes where it is flat.

    Entries are flat indices into [Ex, Ey, Ez, Hx, Hy, Hz][i, j, k], as in a Jacobian. `window` holds the
    nodes in and around the box, and `points` the middles of its cells along each axis.
    """

    def __init__(self, assembly: BaseAssembly, bounds: np.ndarray) -> None:
        self.assembly, self.mesh, self.bounds = assembly, assembly.mesh, bounds
        self.is_range = bounds[:, 1] > bounds[:, 0]
        self.window = [self._nodes(axis) for axis in range(3)]
        self.cuts = [self._cuts(axis) for axis in range(3)]  # of the cells' parts inside it
        self.points = [(cuts[1:] + cuts[:-1]) / 2 for cuts in self.cuts]

    @cached_property
    def is_free(self) -> np.ndarray:
        """[component, node of the window]: whether a field can exist there."""
        is_free = np.concatenate(self.assembly.sample(self.window)[:2]) != 0
        return is_free & alive_components(self.mesh, self.assembly.scene.walls)[:, None, None, None]

    def require_open(self) -> None:
        """Raise CaseError if it lies wholly in metal."""
        middles = np.stack(np.meshgrid(*(p[:: len(p) // 16 + 1] for p in self.points)), -1).reshape(-1, 3)
        in_metal = self.assembly.scene.is_metal(middles).all()
        if in_metal and (self.is_range.sum() < 2 or not self.weighted(range(6))[0].size):
            raise CaseError("it lies inside metal, where there is no field; move it out")

    def entries(self, component: int) -> np.ndarray:
        """[node of the window]: the entry of this component."""
        nodes = np.ix_(*(np.arange(along.start, along.stop) for along in self.window))
        return np.ravel_multi_index((component, *nodes), (6, *self.mesh.shape))

    def weights(self, component: int) -> list[np.ndarray]:
        """Along each axis: lengths for an integral over a range, or shares for a value at one place."""
        weights = []
        for axis, nodes in enumerate(self.window):
            mid_cell = is_mid_cell(component, axis)
            if self.is_range[axis]:
                weights.append(overlaps(extents(self.mesh, axis, mid_cell), self.bounds[axis])[nodes, 0])
            else:
                weights.append(self.interpolation(component, axis)[0])
        return weights

    def weighted(self, components: Sequence[int], also: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """The entries outside metal, or among `also`, and their weights in an integral over the region."""
        entries, weights = [], []
        for component in components:
            indices, product = self.entries(component), np.einsum("i,j,k", *self.weights(component))
            kept = (self.is_free[component] | (also is not None and np.isin(indices, also))) & (product > 0)
            entries.append(indices[kept])
            weights.append(product[kept])
        return np.concatenate(entries), np.concatenate(weights)

    def size(self) -> float:
        """Its length, area or volume; 1 for a point."""
        return float(np.diff(self.bounds)[self.is_range].prod())

    def entry_volumes(self, component: int) -> np.ndarray:
        """[node of the window]: the whole volume that each entry stands for."""
        return self._volumes([is_mid_cell(component, axis) for axis in range(3)])

    def node_volumes(self) -> np.ndarray:
        """[node of the window]: the volume of each node's dual cell."""
        return self._volumes([False] * 3)

    def _volumes(self, mid_cell: Sequence[bool]) -> np.ndarray:
        lengths = (np.diff(extents(self.mesh, axis, mid_cell[axis]))[self.window[axis]] for axis in range(3))
        return np.einsum("i,j,k", *lengths)

    def interpolation(self, component: int, axis: int) -> np.ndarray:
        """[point, node of the window]: `linear`, but exact for a field that is half a sine wave."""
        shares = self.linear(is_mid_cell(component, axis), axis)
        if axis != self.assembly.scene.half_wave:
            return shares
        angle = np.pi / (len(self.mesh.lines[axis]) - 1)
        return np.sin(angle * shares) / np.sin(angle)

    def linear(self, mid_cell: bool, axis: int) -> np.ndarray:
        """[point, node of the window]: linear between entries, and level beyond the outermost."""
        places = positions(self.mesh, axis, mid_cell)
        nodes = self.window[axis]
        index = np.interp(self.points[axis], places, np.arange(len(places)))
        shares = np.maximum(1 - abs(index[:, None] - np.arange(nodes.start, nodes.stop)), 0)
        return np.where(shares > 1e-9, shares, 0)

    def _nodes(self, axis: int) -> range:
        low, high = self.mesh.index(axis, self.bounds[axis])
        return range(max(int(low) - 1, 0), min(int(high) + 2, self.mesh.shape[axis]))

    def _cuts(self, axis: int) -> np.ndarray:
        line, (low, high) = self.mesh.lines[axis], self.bounds[axis]
        sliver = 1e-6 * np.diff(line).min()
        return np.concatenate([[low], line[(line > low + sliver) & (line < high - sliver)], [high]])


class RegionSampler:
    """Brings staggered components to common points: the middles of a region's cells."""

    def __init__(self, region: GridRegion, components: Sequence[int]) -> None:
        self.region, self.components = region, tuple(components)
        self._matrices = [[region.interpolation(c, axis) for axis in range(3)] for c in components]
        self._kept = np.array(
            [
                region.is_free[c] & np.einsum("i,j,k", *(m.any(axis=0) for m in matrices))
                for c, matrices in zip(components, self._matrices, strict=True)
            ]
        )
        self.entries = np.array([region.entries(c) for c in components])[self._kept]
        self.shape = (len(components), *map(len, region.points))

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """From [frame, entry] to [frame, component, x, y, z]."""
        boxes = np.zeros((len(values), *self._kept.shape), values.dtype)
        boxes[:, self._kept] = values
        return np.stack([along_axes(m, boxes[:, n]) for n, m in enumerate(self._matrices)], axis=1)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `at_points`: from [frame, component, x, y, z] to [frame, entry]."""
        boxes = [
            along_axes([m.T for m in matrices], values[:, n]) for n, matrices in enumerate(self._matrices)
        ]
        return np.stack(boxes, axis=1)[:, self._kept]


def flux_halves(region: GridRegion, normal: int) -> dict[int, float]:
    """The halves of cells, counted along the normal, whose fluxes make up a plane's; each with its share."""
    line = region.mesh.lines[normal]
    quarters = (line[:-1, None] + np.diff(line)[:, None] * [0.25, 0.75]).ravel()
    index = float(np.interp(region.bounds[normal, 0], quarters, np.arange(len(quarters))))
    return {half: 1 - abs(index - half) for half in (int(np.floor(index)), int(np.ceil(index)))}


def flux_pairs(region: GridRegion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Entries of E, of H, and areas, whose products sum to the flux along a plane's normal.

    An E plane and either H plane beside it carry exactly the power that the grid conserves. So these
    fluxes are interpolated, and not the fields.
    """
    mesh, normal = region.mesh, int(np.argmin(region.is_range))
    if normal in mesh.invariant:
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    nodes, parts = region.window[normal], []
    for half, share in flux_halves(region, normal).items():
        for turn, sign in ((1, 1), (2, -1)):
            electric, magnetic = (normal + turn) % 3, 3 + (normal - turn) % 3
            planes = (electric, (half + 1) // 2 - nodes.start), (magnetic, half // 2 - nodes.start)
            kept = np.logical_and(*(region.is_free[c].take(n, normal) for c, n in planes))
            areas = np.outer(*(w for axis, w in enumerate(region.weights(electric)) if axis != normal))
            kept &= areas > 0
            entries = [region.entries(c).take(n, normal)[kept] for c, n in planes]
            parts.append((*entries, sign * share * areas[kept]))
    electric_entries, magnetic_entries, weights = map(np.concatenate, zip(*parts, strict=True))
    return electric_entries, magnetic_entries, weights
