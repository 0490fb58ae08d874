"""A staircase as coefficients on the staggered grid: the plain scheme, with no part-filled cells."""

import numpy as np

from emadj.grid.bodies import across
from emadj.grid.medium import Coefficients, Medium, Window
from emadj.grid.staircase import Staircase


class StairMedium(Medium):
    """An edge takes the mean ε of its four cells, and a face the mean 1/μ of its two."""

    def __init__(self, staircase: Staircase) -> None:
        self.staircase = staircase
        self.scene, self.mesh, self.actual = staircase.scene, staircase.mesh, staircase.mesh

    def sample(self, window: Window) -> Coefficients:
        nodes = [np.arange(own.start, own.stop) for own in window]
        counts = self.staircase.cells.shape
        # Each node's cell below, and then the last node's cell above; an end repeats its only cell.
        around = [np.clip(np.append(n - 1, n[-1]), 0, c - 1) for n, c in zip(nodes, counts, strict=True)]
        cells = self.staircase.cells[np.ix_(*around)]
        sizes = [np.diff(line)[own] for line, own in zip(self.mesh.lines, around, strict=True)]
        epsilon, reluctivity = self.scene.permittivity()[cells], 1 / self.scene.permeability()[cells]
        elastance = [self._is_free(nodes, [n]) / _mean(epsilon, sizes, across(n)) for n in range(3)]
        permeability = [self._is_free(nodes, across(n)) / _mean(reluctivity, sizes, [n]) for n in range(3)]
        rates = [2 / sizes[axis].min() for axis in range(3) if axis not in self.mesh.invariant]
        highest = np.linalg.norm(rates) * np.sqrt(reluctivity.max() / epsilon.real.min())
        return Coefficients(np.array(elastance), np.array(permeability), float(highest))

    def _is_free(self, nodes: list[np.ndarray], mid_cell: list[int] | tuple[int, ...]) -> np.ndarray:
        """What would lie beyond the last node counts as metal."""
        metal = self.staircase.metal
        sites = [2 * own + (axis in mid_cell) for axis, own in enumerate(nodes)]
        kept = [own[own < count] for own, count in zip(sites, metal.shape, strict=True)]
        free = np.zeros([len(own) for own in sites])
        free[tuple(slice(len(own)) for own in kept)] = ~metal[np.ix_(*kept)]
        return free


def _mean(values: np.ndarray, sizes: list[np.ndarray], axes: list[int] | tuple[int, ...]) -> np.ndarray:
    """Over the two cells at each node along `axes`; along the others, the cell above the node."""
    for axis in range(3):
        layers, size = np.moveaxis(values, axis, -1), sizes[axis]
        share = size[:-1] / (size[:-1] + size[1:]) * (axis in axes)
        values = np.moveaxis(layers[..., 1:] + share * (layers[..., :-1] - layers[..., 1:]), -1, axis)
    return values
