"""A staircase as coefficients on the Yee grid: the plain scheme, with no cut cells or subcell models.

Edges and faces in or on metal are zero. Materials still have true derivatives, which `material_jacobian`
gives; those by dimensions are the one-cell estimates of `cell_steps`.
"""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import across
from emadj.grid.coefficients.dispersion import Dispersive
from emadj.grid.interface import BaseAssembly, Coefficients, Window
from emadj.grid.scene import GridScene
from emadj.grid.sensitivity.jacobian import Jacobian, law_derivatives
from emadj.grid.sensitivity.perturbation import perturb
from emadj.grid.staggering import alive_components
from emadj.grid.staircase.cell_steps import material_derivatives
from emadj.grid.staircase.painting import Staircase

_MOVE = 1e-5  # as a share of a material's value; the central difference is then exact to about 1e-10


class _NoLumpedParts(NamedTuple):
    """The `LumpedParts` of a scene that has none."""

    footprints: tuple = ()


class StaircaseAssembly(BaseAssembly):
    """An edge takes the mean ε of its four cells, and a face the mean 1/μ of its two."""

    def __init__(self, staircase: Staircase) -> None:
        super().__init__(staircase.scene, staircase.mesh, staircase.mesh, None)
        self.staircase = staircase

    @property
    def thin_part_models(self) -> _NoLumpedParts:
        """Whole cells hold no wires, lumped ports or loads."""
        return _NoLumpedParts()

    def perturbed(self, scene: GridScene) -> Self:
        """The same cells with the materials of `scene`, since no shape can move by less than a cell."""
        return type(self)(Staircase(dataclasses.replace(scene, shapes=self.scene.shapes), self.mesh))

    def sample(self, window: Window) -> Coefficients:
        """The coefficients at the nodes of a window."""
        nodes = [np.arange(along.start, along.stop) for along in window]
        counts = self.staircase.cells.shape
        # Each node's cell below, and then the last node's cell above; an end repeats its only cell.
        around = [np.clip(np.append(n - 1, n[-1]), 0, c - 1) for n, c in zip(nodes, counts, strict=True)]
        cells = self.staircase.cells[np.ix_(*around)]
        sizes = [np.diff(line)[along] for line, along in zip(self.mesh.lines, around, strict=True)]
        epsilon, reluctivity = self.scene.permittivity()[cells], 1 / self.scene.permeability()[cells]
        elastance = [self._is_free(nodes, [n]) / _mean(epsilon, sizes, across(n)) for n in range(3)]
        permeability = [self._is_free(nodes, across(n)) / _mean(reluctivity, sizes, [n]) for n in range(3)]
        rates = [2 / sizes[axis].min() for axis in range(3) if axis not in self.mesh.invariant]
        highest = np.linalg.norm(rates) * np.sqrt(reluctivity.max() / epsilon.real.min())
        alive = alive_components(self.mesh, self.scene.walls)[:, None, None, None]
        return Coefficients(alive[:3] * elastance, alive[3:] * permeability, float(highest))

    def _is_free(self, nodes: list[np.ndarray], mid_cell: list[int] | tuple[int, ...]) -> np.ndarray:
        """[node]: 1 outside metal, half a cell on along the axes `mid_cell`; 0 beyond the last node."""
        metal = self.staircase.metal
        sites = [2 * along + (axis in mid_cell) for axis, along in enumerate(nodes)]
        kept = [along[along < count] for along, count in zip(sites, metal.shape, strict=True)]
        free = np.zeros([len(along) for along in sites])
        free[tuple(slice(len(along)) for along in kept)] = ~metal[np.ix_(*kept)]
        return free


def material_jacobian(assembly: StaircaseAssembly, names: tuple[str, ...]) -> Jacobian:
    """The part of each parameter's effect that comes from materials, which has a true derivative."""
    scene, shape = assembly.scene, (6, *assembly.mesh.shape)
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0), np.empty(0))]
    for row, name in enumerate(names):
        cells = np.argwhere(
            np.any(material_derivatives(scene, [name]), axis=(0, 1))[assembly.staircase.cells]
        )
        if len(cells) == 0:
            continue
        low, high = cells.min(axis=0), np.minimum(cells.max(axis=0) + 2, shape[1:])
        step, sides = perturb(assembly, name, _MOVE)
        (plus, above), (minus, below) = (_sampled(side, [*map(range, low, high)]) for side in sides)
        at = np.nonzero((plus != minus) | (above != below))
        entries = np.ravel_multi_index((at[0], *(np.array(at[1:]) + low[:, None])), shape)
        changes = ((plus - minus)[at] / (2 * step), (above - below)[at] / (2 * step))
        parts.append((np.full(len(entries), row), entries, *changes, (plus + minus)[at] / 2))
    rows, every, derivatives, by_law, values = map(np.concatenate, zip(*parts, strict=True))
    entries, first, columns = np.unique(every, return_index=True, return_inverse=True)
    matrix = sparse.csr_array((derivatives + 0j, (rows, columns)), (len(names), len(entries)))
    laws = law_derivatives(assembly, entries, [sparse.csr_array((by_law, (rows, columns)), matrix.shape)])
    return Jacobian(names, entries, matrix, values[first] + 0j, laws=laws)


def _sampled(assembly: StaircaseAssembly, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the weights of their laws."""
    sample = assembly.sample(window)
    return np.concatenate(sample[:2]), Dispersive(assembly).weights(window, sample)[0]


def with_materials_moved(assembly: StaircaseAssembly, name: str, change: float) -> StaircaseAssembly:
    """The assembly after a small change of a parameter, with every shape left where it is."""
    return assembly.perturbed(assembly.scene.moved(name, change))


def _mean(values: np.ndarray, sizes: list[np.ndarray], axes: list[int] | tuple[int, ...]) -> np.ndarray:
    """Over the two cells at each node along `axes`; along the others, the cell above the node."""
    for axis in range(3):
        layers, size = np.moveaxis(values, axis, -1), sizes[axis]
        share = size[:-1] / (size[:-1] + size[1:]) * (axis in axes)
        values = np.moveaxis(layers[..., 1:] + share * (layers[..., :-1] - layers[..., 1:]), -1, axis)
    return values
