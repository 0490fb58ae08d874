"""The loss and the stored energy of each entry, and the part of them that belongs to one material.

In a cut cell the field differs between the materials, so their volumes do not tell their parts. The scheme's
own mixing does: a material holds the share φ = ∂ln ε/∂ln εₘ of an edge's energy, which is exact for layers in
series and in parallel. φ is taken from a lossless twin of the scene, by a complex step.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import Numbers
from emadj.grid.coefficients.assembly import Assembly, inverse_or_zero
from emadj.grid.coefficients.dispersion import Dispersive, loadings
from emadj.grid.interface import BaseAssembly, Window
from emadj.grid.scene import GridThinParts
from emadj.grid.subcell.surface_impedance import SurfaceImpedance
from emadj.grid.subcell.thin_parts import within
from emadj.materials.conductors import Conductor, Metals
from emadj.model.materials import Material

_COMPLEX_STEP = 1e-8
_REAL_STEP = 1e-3  # central and in the logarithm, so it errs by 1e-7, and can be differenced again


class Contents:
    """Arrays are [component, node of the window], and k is the wavenumber at which the laws are taken.

    Times its volume and its squared peak field, an entry loses `loss`/2 and stores `energy`/4.
    """

    def __init__(self, assembly: BaseAssembly, window: Window) -> None:
        self.assembly, self.window, self._scene = assembly, window, assembly.scene
        self._sample = sample = assembly.sample(window)
        self.is_open = np.concatenate(sample[:2]) != 0
        self._epsilon, self._weights = (
            inverse_or_zero(sample.elastance),
            Dispersive(assembly).weights(window, sample),
        )
        self._edge_shares: dict[int, np.ndarray] = {}
        self._skin_weights: dict[tuple[str, ...], np.ndarray] = {}

    def loss(self, k: float, material: Material | None = None) -> np.ndarray:
        """The conductivity that loses as much at k; of one material, or of all with the lumped parts."""
        scene = self._scene
        total = self._with_laws(-scene.centre_k * self._epsilon.imag, 0, lambda law: law.loss(k))
        if material is None:
            return total + self._of_loads(lambda load: load.law.loss(k))
        by_row = -scene.permittivity(k).imag / abs(scene.permittivity())
        of_all = sum(self._edge_share(row) * by_row[row] for row in np.flatnonzero(by_row).tolist())
        own = sum(self._edge_share(row) * by_row[row] for row in scene.rows_of(material) if by_row[row])
        added, of_fills = self._of_fills(material, lambda epsilon: -scene.centre_k * epsilon.imag)
        bulk = total[:3] - self._of_ports[:3] - self._of_films - added
        films = self._of_films * self._film_shares.get(material, 0)
        skin = total[3:] * self._skin_share(material, lambda law: law.loss(k))
        return np.concatenate([bulk * ratio(own, of_all) + of_fills + films, skin])

    def lumped_loss(self, k: float) -> np.ndarray:
        """The part of `loss` that is in the resistors of ports and loads."""
        return self._of_ports + self._of_loads(lambda load: load.law.loss(k))

    def energy(self, k: float, material: Material | None = None) -> np.ndarray:
        """ε′ and μ′ at k; of one material, or of all. The loads have `lumped_energy`."""
        scene, permeability = self._scene, self._sample.permeability
        total = self._with_laws(self._epsilon.real, permeability, lambda law: law.at(k).real)
        if material is None:
            return total
        by_row, rows = scene.permittivity(k).real / abs(scene.permittivity()), scene.rows_of(material)
        of_all = 1 + sum(
            self._edge_share(row) * (by_row[row] - 1) for row in np.flatnonzero(by_row != 1).tolist()
        )
        own = sum(self._edge_share(row) * by_row[row] for row in rows)
        added, of_fills = self._of_fills(material, np.real)
        skin = (total[3:] - permeability) * self._skin_share(material, lambda law: law.at(k).real)
        return np.concatenate(
            [(total[:3] - added) * own / of_all + of_fills, permeability * self._face_share(rows) + skin]
        )

    def lumped_energy(self, k: float) -> np.ndarray:
        """The ε′ that would store as much as the inductors and capacitors of the loads."""
        return self._of_loads(lambda load: load.storage(k))

    def presence(self, material: Material) -> np.ndarray:
        """The share of an edge's loss that a material would have if all had one loss tangent."""
        edges = sum(map(self._edge_share, self._scene.rows_of(material)), np.zeros(self._epsilon.shape))
        return np.concatenate([edges, 0 * edges])

    def is_dispersive(self) -> np.ndarray:
        """Whether an entry's loss depends on frequency."""
        return (self._weights != 0).any(axis=0) | (self._of_loads(lambda load: 1.0) != 0)

    def capacitors(self, material: Material | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two matrices [node of the window, flat entry] for the capacitors of curved dielectrics.

        Each stores the product of its two weighted sums of H, over 4k².
        """
        whole = capacitor_sums(self.assembly, self.window)
        if material is None or not whole.nnz:
            return whole, whole
        sides = []
        for step in (_REAL_STEP, -_REAL_STEP):
            table = self._scene.materials.value.copy()
            table[np.ix_(self._scene.rows_of(material), [0, 2])] *= np.exp(step)
            sides.append(capacitor_sums(self._changed(materials=Numbers(table)), self.window))
        return whole, (sides[1] - sides[0]) / _REAL_STEP

    def _with_laws(
        self, edges: np.ndarray, faces: np.ndarray | float, part: Callable[[Any], Any]
    ) -> np.ndarray:
        total = np.concatenate([edges, np.broadcast_to(faces, edges.shape)])
        for law in self._scene.laws():
            total[law.components] += float(part(law.model)) * self._weights[law.layer, law.components]
        return total

    def _on_entries(self, parts: Iterator[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The sum of some values at flat entries of the mesh."""
        total = np.zeros(self.is_open.shape)
        for entries, values in parts:
            component, *nodes = np.unravel_index(entries, (6, *self.assembly.mesh.shape))
            inside, places = within(self.window, np.column_stack(nodes))
            total[component[inside], *places[inside].T] += values[inside]
        return total * self.is_open

    def _of_loads(self, part: Callable[[Any], float]) -> np.ndarray:
        return self._on_entries((load.entries, part(load) * load.weights) for load in loadings(self.assembly))

    @cached_property
    def _of_ports(self) -> np.ndarray:
        """The conductivity of the lumped ports' resistors."""
        mesh, gaps = self.assembly.mesh, self.assembly.thin_part_models.footprints
        return self._on_entries(
            (gap.entries(mesh), gap.port_conductivity(mesh)) for gap in gaps if gap.is_port
        )

    def _of_fills(self, material: Material, part: Callable[[Any], Any]) -> tuple[Any, Any]:
        """A part of the ε that the design regions add to the edges: in all, and to this material."""
        added = own = 0.0
        for fill in self._scene.constraints.fills:
            filled = fill.on_edges(self.assembly.mesh, self.window) * self.is_open[:3]
            added = added + part(fill.contrast) * filled
            own = own + part(fill.contrast + fill.empty) * filled * (material == fill.design.material)
            own = own - part(fill.empty) * filled * (material == fill.design.background)
        return added, own

    def _changed(self, **changes: Any) -> BaseAssembly:
        """The assembly of a scene with other materials, whose grid lines stay where they are."""
        assembly = self.assembly.standing() if isinstance(self.assembly, Assembly) else self.assembly
        return assembly.perturbed(dataclasses.replace(self._scene, **changes))

    def _twin(self, table: np.ndarray, films: Mapping[str, Conductor]) -> BaseAssembly:
        """The same solids and sheets with this table, only these films, and no thin parts or densities."""
        scene = self._scene
        return self._changed(
            materials=Numbers(table),
            shapes=scene.with_sheets_removed(scene.metals.films.keys() - films.keys()).shapes,
            metals=Metals(films=films),
            thin_parts=GridThinParts(),
            constraints=scene.constraints._replace(fills=()),
        )

    def _lossless(self) -> np.ndarray:
        size = abs(self._scene.permittivity())
        return np.column_stack([size, self._scene.permeability(), 0 * size, 0 * size])

    def _edge_share(self, row: int) -> np.ndarray:
        if row not in self._edge_shares:
            table = self._lossless()
            table[row, 3] = _COMPLEX_STEP
            elastance = self._twin(table, {}).sample(self.window).elastance
            self._edge_shares[row] = ratio(elastance.imag, elastance.real) / _COMPLEX_STEP
        return self._edge_shares[row]

    def _face_share(self, rows: list[int]) -> np.ndarray | float:
        if not rows:
            return 0.0
        sides = []
        for step in (_REAL_STEP, -_REAL_STEP):  # μ is real in the assembly
            table = self._lossless()
            table[rows, 1] *= np.exp(step)
            sides.append(self._twin(table, {}).sample(self.window).permeability)
        return np.log1p(ratio(sides[0] - sides[1], sides[1])) / (2 * _REAL_STEP)

    def _film_loss(self, films: Mapping[str, Conductor]) -> np.ndarray:
        table = self._scene.materials.value * [1, 1, 0, 0]
        elastance = self._twin(table, films).sample(self.window).elastance
        return -self._scene.centre_k * inverse_or_zero(elastance).imag * self.is_open[:3]

    @cached_property
    def _of_films(self) -> np.ndarray | float:
        return self._film_loss(self._scene.metals.films) if self._scene.metals.films else 0.0

    @cached_property
    def _film_shares(self) -> dict[Material, Any]:
        return _shares(self._scene.metals.films, self._film_loss)

    def _skin_share(self, material: Material, part: Callable[[Any], Any]) -> Any:
        """A material's share in this part of the metals' laws."""

        def alone(conductors: Mapping[str, Conductor]) -> np.ndarray:
            metals, labels = Metals(conductors, self._scene.metals.films), tuple(conductors)
            if labels not in self._skin_weights:
                changed = self._changed(metals=metals)
                assert isinstance(changed, Assembly)  # a staircase refuses metal with loss
                surface = SurfaceImpedance(changed)
                self._skin_weights[labels] = surface.weights(self.window, self._sample.permeability)
            laws = metals.surface_laws(self._scene.span)
            return self._skin_weights[labels] * sum(float(part(law)) * factor for law, factor in laws)

        return _shares(self._scene.metals.conductors, alone).get(material, 0)


def capacitor_sums(assembly: BaseAssembly, window: Window) -> sparse.csr_array:
    """[node of the window, flat entry]: the sum of H that charges the capacitor of a curved dielectric."""
    if not (interfaces := assembly.interfaces):
        return sparse.csr_array((math.prod(map(len, window)), 6 * math.prod(assembly.mesh.shape)))
    return capacitor_places(assembly, window) @ interfaces.faces


def capacitor_places(assembly: BaseAssembly, window: Window) -> sparse.csr_array:
    """[node of the window, capacitor]: 1 where it lies."""
    nodes, shape = assembly.interfaces.nodes, tuple(map(len, window))
    inside, places = within(window, np.column_stack(np.unravel_index(nodes, assembly.mesh.shape)))
    at = np.ravel_multi_index(tuple(places[inside].T), shape), np.flatnonzero(inside)
    return sparse.csr_array((np.ones(inside.sum()), at), (math.prod(shape), len(nodes)))


def _shares(
    conductors: Mapping[str, Conductor], loss_of: Callable[[Mapping[str, Conductor]], np.ndarray]
) -> dict[Material, Any]:
    """Each material's share in the loss of these conductors, from the loss that it would have alone."""
    groups: dict[Material, dict[str, Conductor]] = {}
    for label, conductor in conductors.items():
        groups.setdefault(conductor.material, {})[label] = conductor
    if len(groups) < 2:
        return dict.fromkeys(groups, 1.0)
    alone = {material: loss_of(group) for material, group in groups.items()}
    return {material: ratio(loss, sum(alone.values())) for material, loss in alone.items()}


def ratio(part: Any, whole: Any) -> np.ndarray:
    """Zero where the whole is."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole != 0)
