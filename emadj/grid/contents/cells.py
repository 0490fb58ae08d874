"""The cells of a region: their sizes, the materials in them, and their part of what an entry holds.

An entry on an interface reaches into both materials. What it holds goes to the side where the material is, so
a region may end on the face of a dielectric or of metal.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import METAL, Numbers
from emadj.geometry.scene import Scene
from emadj.grid.contents.split import ratio
from emadj.grid.cutcell.blocks import CutCells, merged
from emadj.grid.interface import BaseAssembly
from emadj.grid.regions import GridRegion
from emadj.grid.staggering import along_axes, extents, is_mid_cell, overlaps
from emadj.grid.staircase.assembly import StaircaseAssembly
from emadj.materials.conductors import material_properties
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.observers import FieldResponse
from emadj.parameters.scope import Scope

NODES = 6  # in place of a component, for what lies on the nodes
_TRACE = 1e-12  # of the largest weight: where nothing else weighs, sizes decide
_ROUNDING = 1e-9  # of a share
_SLAB = 1e-3  # of a cell: the thickness over which the materials on a plane are taken


class Cells:
    """The cells between `cuts`, by default the region's own. `assembly` may be a perturbed one."""

    def __init__(
        self,
        region: GridRegion,
        cuts: Sequence[np.ndarray] | None = None,
        assembly: BaseAssembly | None = None,
    ) -> None:
        self.region, self.cuts, self._assembly = region, cuts or region.cuts, assembly or region.assembly
        self._pieces = [self._pieces_along(axis) for axis in range(3)]

    def sizes(self, metres: float) -> np.ndarray:
        """[x, y, z]: the volume, area or length of each cell in SI; 1 for a point."""
        spans = zip(self.cuts, self.region.is_range, strict=True)
        return np.einsum(
            "i,j,k", *(np.diff(cuts) * metres if is_range else [1.0] for cuts, is_range in spans)
        )

    @cached_property
    def shares(self) -> dict[Material, np.ndarray]:
        """[x, y, z]: the part of each cell that a material fills, for those that fill any."""
        scene, shares = self._assembly.scene, {}
        for material in scene.used()[1:]:  # vacuum has the rest
            solids = {body.label for body in scene.shapes if scene.material_of(body) == material}
            if any(body.flat is None and body.label in solids for body in scene.shapes):
                by_row = np.isin(np.arange(len(scene.made_of)), scene.rows_of(material)) * 1.0
                shares[material] = self._in_cells(self._means(by_row, solids))
        for fill in scene.constraints.fills:
            own = [overlaps(pieces, cuts) for pieces, cuts in zip(self._pieces, fill.cuts, strict=True)]
            filled = self._in_cells(
                along_axes(own, fill.filled) / np.einsum("i,j,k", *map(np.diff, self._pieces))
            )
            for material, sign in ((fill.design.material, 1), (fill.design.background, -1)):
                if material != VACUUM:
                    shares[material] = shares.get(material, 0) + sign * filled
        shares = {VACUUM: np.ones(self.sizes(1).shape) - sum(shares.values()), **shares}
        shares = {material: np.where(abs(share) > _ROUNDING, share, 0) for material, share in shares.items()}
        return {material: share for material, share in shares.items() if share.any()}

    def weights(self, by_row: np.ndarray) -> np.ndarray:
        """What `inside` and `spread` go by: the mean of a positive number for each row of the materials."""
        by_row = np.where(np.arange(len(by_row)) == METAL, 0, abs(by_row))
        free = np.arange(len(by_row)) != METAL
        return self._means(by_row / (by_row.max() or 1) + _TRACE * free) + _TRACE**2

    def inside(self, component: int, weights: np.ndarray | None = None) -> np.ndarray:
        """[node of the window]: the part of each entry that lies in the region, which must be a volume."""
        weights = np.ones([len(pieces) - 1 for pieces in self._pieces]) if weights is None else weights
        reach = [self._reach(component, axis) for axis in range(3)]
        within = [part * self._cells_of(axis).any(axis=0) for axis, part in enumerate(reach)]
        return ratio(along_axes(within, weights), along_axes(reach, weights))

    def spread(self, component: int, density: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From a density [node of the window] to that in the cells [x, y, z], with the same integral."""
        means, back = [], []
        for axis, pieces in enumerate(self._pieces):
            if self.region.is_range[axis]:
                reach = self._reach(component, axis)
                means.append(ratio(reach, reach.sum(axis=1, keepdims=True)))
                back.append((reach / np.diff(pieces)).T)
            else:
                back.append(self.region.linear(_is_mid_cell(component, axis), axis))
                means.append(np.ones(back[-1].T.shape))
        return self._in_cells(weights * along_axes(back, ratio(density, along_axes(means, weights))))

    def evenly(self, component: int, axis: int) -> np.ndarray:
        """[cell, node of the window]: the same along one axis, for a density that no material weighs."""
        if not self.region.is_range[axis]:
            return self.region.linear(_is_mid_cell(component, axis), axis)
        return self._cells_of(axis) @ (self._reach(component, axis) / np.diff(self._pieces[axis])).T

    def _pieces_along(self, axis: int) -> np.ndarray:
        """The cuts and the grid lines, as far as the window's entries reach; a thin slab where it is flat."""
        mesh, nodes, cuts = self.region.mesh, self.region.window[axis], self.cuts[axis]
        line = mesh.lines[axis]
        if not self.region.is_range[axis]:
            return np.clip(cuts[0] + _SLAB * mesh.size_at(axis, cuts[0]) * np.array([-1, 1]), *line[[0, -1]])
        return merged(line[max(nodes.start - 1, 0) : nodes.stop + 1], cuts, 1e-6 * np.diff(line).min())

    def _reach(self, component: int, axis: int) -> np.ndarray:
        """[node of the window, piece]: their common length."""
        nodes, ends = self.region.window[axis], extents(self.region.mesh, axis, _is_mid_cell(component, axis))
        return overlaps(ends[nodes.start : nodes.stop + 1], self._pieces[axis])

    def _cells_of(self, axis: int) -> np.ndarray:
        """[cell, piece]: the part of the cell that the piece makes up."""
        if not self.region.is_range[axis]:
            return np.ones((1, 1))
        pieces, cuts = self._pieces[axis], self.cuts[axis]
        middles = (pieces[1:] + pieces[:-1]) / 2
        lengths = np.diff(pieces) * ((cuts[:-1, None] <= middles) & (middles < cuts[1:, None]))
        return ratio(lengths, lengths.sum(axis=1, keepdims=True))

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        return along_axes([self._cells_of(axis) for axis in range(3)], values)

    def _means(self, by_row: np.ndarray, metals: Collection[str] = ()) -> np.ndarray:
        """In each piece, the mean of a number for each row. The metals with these labels have 1."""
        assembly, scene = self._assembly, self._assembly.scene
        moved = zip(self._pieces, assembly.mesh.lines, assembly.actual.lines, strict=True)
        lines = [np.interp(pieces, nominal, actual) for pieces, nominal, actual in moved]
        volumes = np.einsum("i,j,k", *map(np.diff, lines))
        if isinstance(assembly, StaircaseAssembly):
            common = [overlaps(own, line) for own, line in zip(lines, assembly.mesh.lines, strict=True)]
            values = np.where(np.arange(len(by_row)) == METAL, bool(metals) and not by_row.any(), by_row)
            return along_axes(common, values[assembly.staircase.cells]) / volumes
        # Each number stands in for an ε, whose mean the cut blocks know. Metal gets two rows at the end.
        table = np.tile([1.0, 1, 0, 0], (len(by_row) + 2, 1))
        table[:, 0] = np.maximum([*by_row, 0, 1], _TRACE**2)
        shapes = tuple(
            dataclasses.replace(body, material=len(by_row) + (body.label in metals))
            if body.material == METAL
            else body
            for body in scene.shapes
        )
        blocks = CutCells(dataclasses.replace(scene, shapes=shapes, materials=Numbers(table)), lines)
        totals = blocks.epsilon() * np.einsum("i,j,k", *map(np.diff, blocks.cuts))
        for axis, starts in enumerate(blocks.starts(lines)):
            totals = np.add.reduceat(totals, starts[:-1], axis)
        return totals / volumes


def _is_mid_cell(component: int, axis: int) -> bool:
    return component != NODES and is_mid_cell(component, axis)


def require_measurable(
    response: FieldResponse, region: GridRegion, scope: Scope, on_surface: bool = False
) -> None:
    """Refuse a loss or a stored energy that would be zero whatever the design.

    `on_surface` tells whether the material is there as a sheet, a wire or a wall.
    """
    material, is_loss = response.material, response.type == "dissipation"
    if not region.is_range.all():
        what = "power is lost" if is_loss else "energy is stored"
        raise CaseError(f"{what} in a volume; give a range on each axis, or leave the axis out")
    if material is None:
        return
    name, scene = material.name or "this material", region.assembly.scene
    if material == PEC:
        raise CaseError("material: pec holds no field, so it stores and loses nothing; name another")
    if not (on_surface or material in Cells(region).shares):
        raise CaseError(f"material: there is no {name} in this region; {_present(scene)}")
    if is_loss and not any(n.value or n.derivatives for n in material_properties(material, scope, True)[2:]):
        raise CaseError(f"material: {name} has no loss; give it a sigma or a loss_tangent, or name another")
    for fill in scene.constraints.fills:
        meets = (
            np.minimum(fill.bounds, region.bounds)[:, 1] > np.maximum(fill.bounds, region.bounds)[:, 0]
        ).all()
        if meets and material in (fill.design.material, fill.design.background):
            raise CaseError(
                f"material: the design region '{fill.design.name}' mixes {name} with another; leave out the "
                "key, or keep the response clear of that region"
            )


def _present(scene: Scene) -> str:
    return "widen it, or name another of " + ", ".join(m.name or "unnamed" for m in scene.used() if m != PEC)
