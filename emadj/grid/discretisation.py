"""The conformal grid: lines from the rules of `meshing`, and cells that metal and dielectrics may cut."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from emadj.errors import CaseError
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.fit_checks import require_tight_walls, require_uniform_parts
from emadj.grid.foils import find_foils, require_whole_walls, warn_of_bare_metal
from emadj.grid.interface import Discretisation, GridRequest, Subcells
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.meshing.foil_cells import outgrown
from emadj.grid.meshing.following import Following
from emadj.grid.meshing.prisms import is_layer
from emadj.grid.meshing.rules import Resolution
from emadj.grid.pins import find_vias
from emadj.grid.scene import GridScene
from emadj.grid.subcell.contacts import check_contacts
from emadj.grid.subcell.oblique_edges import warn_of_needles
from emadj.grid.topology import require_drawn_topology
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import Numbers
from emadj.parameters.scope import Scope
from emadj.solver import Settings

_CELLS_IN_CURVED_WALL = 1.5  # just over a cell's diagonal, so that no cell reaches through it


class ConformalDiscretisation(Discretisation[Assembly]):
    """A fixed mesh on which every face of the scene can move smoothly."""

    def assembly(self, scope: Scope, allow_gain: bool = False) -> Assembly:
        """The coefficients at these parameter values. Raises OffGridError if this grid cannot hold them."""
        scene, features = self.scene(scope, allow_gain), self.mesh_features(scope, allow_gain)
        following, has_tensors = self._fixed
        scene = dataclasses.replace(
            scene,
            has_tensors=has_tensors,
            is_algebraic=self.is_algebraic,
            half_wave=self.resolution.half_wave,
        )
        assembly = Assembly(scene, self.mesh, features, following)
        require_uniform_parts(features, assembly.actual, self.resolution.half_wave)
        require_tight_walls(features, assembly.actual, _CELLS_IN_CURVED_WALL)
        assembly.require_sheets_resolved()
        require_drawn_topology(assembly)
        _require_open_gaps(assembly)
        return assembly

    def cause_of_smallest(self) -> str:
        """What sets the smallest cell, in words."""
        return Resolution(*self.resolution).cause_of_smallest(self.mesh_features(self.scope), self.mesh)

    def with_half_wave(self, axis: int) -> Self:
        """The same with a few cells along an axis, on which that half wave is exact all the same.

        Records of the field, loss in the walls and tensors of ε would all need more cells, or other values.
        """
        request, has_metals = self.resolution, bool(self.scene(self.scope).metals)
        is_steered = request.step or any(own == axis for own, _ in request.regions)
        if self.structure.study or has_metals or self._fixed[1] or is_steered:
            return self
        return dataclasses.replace(self, resolution=request._replace(half_wave=axis)).resolving()

    @cached_property
    def _fixed(self) -> tuple[Following, bool]:
        """What is settled at the mesh's own values: how its lines follow, and whether ε is a tensor."""
        features = self.mesh_features(self.scope)
        return Following(self.scene(self.scope), self.mesh, features), _has_tensors(features, self.structure)

    @staticmethod
    def _subcells(request: GridRequest, drawn: GridScene) -> Subcells:
        thinnest, on_board, thickest_via = Resolution(*request).subcell_sizes(drawn)
        flat = Subcells(find_foils(drawn, thinnest, on_board), seats_parts=True)
        return flat._replace(vias=find_vias(flat.applied_to(drawn), thickest_via))

    @staticmethod
    def _kept(subcells: Subcells, request: GridRequest, modelled: GridScene, mesh: Mesh) -> Subcells:
        # The coarser grid of the estimate must model the same.
        labels = set(outgrown(modelled, mesh, min(request.refinement, 1)))
        return subcells._replace(foils=tuple(foil for foil in subcells.foils if foil.label not in labels))

    @staticmethod
    def _lines(request: GridRequest, features: MeshFeatures, invariant: tuple[int, ...]) -> list[np.ndarray]:
        return Resolution(*request).lines(features, invariant)

    @staticmethod
    def _check_shapes(request: GridRequest, modelled: MeshFeatures) -> None:
        require_whole_walls(modelled, Resolution(*request).subcell_sizes(modelled.scene)[0])
        warn_of_needles(modelled.scene)
        warn_of_bare_metal(modelled.scene)
        check_contacts(modelled.scene.with_vias_drawn())


def discretise(
    structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings
) -> Discretisation:
    """The conformal grid of a structure, for frequencies in Hz."""
    return ConformalDiscretisation.of(structure, scope, frequency, settings)


def _has_tensors(features: MeshFeatures, structure: Structure) -> bool:
    """Whether curved dielectric interfaces get their whole tensor.

    Port modes, the PML, maps and staggered records know only diagonal coefficients.
    """
    study, scene = structure.study, features.scene
    if study.maps or study.designs or any(observer.staggered for observer in study.observers):
        return False
    # A permittivity that a parameter sets may start at that of its surroundings.
    table = scene.materials.value.copy()
    table[:, 0] *= 1 + scene.materials.moving()[:, 0] * (1 + np.arange(len(table))) / 1000
    if not any(body.flat is None and body.is_curved() and not is_layer(scene, body) for body in scene.shapes):
        return False
    cut_cells = features.cut_cells
    if (table != scene.materials.value).any() and len(cut_cells.free):
        cut_cells = CutCells(dataclasses.replace(scene, materials=Numbers(table)), cut_cells.cuts, True)
    is_cut = cut_cells.has_interface()
    outlets = [(axis, side) for axis, side in np.ndindex(3, 2) if scene.is_outlet(axis, side)]
    return bool(is_cut.any()) and not any(is_cut.take(-side, axis).any() for axis, side in outlets)


def _require_open_gaps(assembly: Assembly) -> None:
    """Refuse a lumped part if metal covers any of its edges."""
    for gap in assembly.thin_part_models.footprints:
        low, high = gap.nodes.min(axis=0), gap.nodes.max(axis=0)
        elastance = assembly.sample([range(a, b + 1) for a, b in zip(low, high, strict=True)]).elastance
        if not elastance[gap.part.axis, *(gap.nodes - low).T].all():
            raise CaseError(
                f"{gap.part.label}: metal shorts it; let its range along {AXES[gap.part.axis]} bridge just "
                "the gap between two conductors, and keep its sides clear of metal"
            )
