"""The coefficient assembly of the conformal grid: 1/ε on each edge and μ on each face.

As in finite integration, each cell adds its share of the capacitance of its twelve edges and of the
reluctance of its six faces. `cutcell.conformal` weighs those shares by the fractions that metal leaves free,
and the models of `subcell` correct them for edge singularities, sheets and films. The sums are then turned
into the materials that store the same energy on the fixed mesh. Last come the walls, thin wires, lumped parts
and design regions.

The result is diagonal, so the plain Yee update needs no case for any shape. Only curved dielectrics add
something to it (`interfaces`).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from emadj.geometry.bodies import across
from emadj.geometry.sections import sheet_planes
from emadj.grid.coefficients.interfaces import InterfaceNodes, interface_nodes
from emadj.grid.coefficients.mirrors import mirror_axes, mirrored_sample
from emadj.grid.coefficients.planes import with_planes
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.cutcell.conformal import ConformalCells
from emadj.grid.fit_checks import CoarseGridError
from emadj.grid.interface import BaseAssembly, Coefficients, Window
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.meshing.following import Following
from emadj.grid.meshing.grading import Zone
from emadj.grid.scene import GridScene
from emadj.grid.subcell.edge_singularity import edge_gains
from emadj.grid.subcell.films import FILM_REACH, FilmPlane
from emadj.grid.subcell.oblique_edges import wedge_corrections
from emadj.grid.subcell.sheets import Sheet
from emadj.grid.subcell.thin_parts import ThinPartModels
from emadj.grid.subcell.vias import ViaModels

_KEPT_NODES = 600_000  # whose coefficients take 30 to 40 MB
_KEPT_SHARE = 1 / 8  # of them; smaller windows are cut by themselves until a larger one is asked for


class Assembly(BaseAssembly):
    """The conformal coefficients, which go smoothly to zero as metal fills a cell.

    The lines of `actual` follow the scene. That too only changes the coefficients on the fixed `mesh`.
    """

    def __init__(
        self,
        scene: GridScene,
        mesh: Mesh,
        features: MeshFeatures | None = None,
        following: Following | None = None,
        lines: Mesh | None = None,
    ) -> None:
        """Without `following` the lines stay at `lines`, or else at `mesh`, but for those of `planes`."""
        self.following, self._lines = following, following.lines(scene) if following else lines or mesh
        self._kept: tuple[GridScene, Coefficients] | None = None
        super().__init__(scene, mesh, with_planes(scene, self._lines), features)

    def perturbed(self, scene: GridScene) -> Self:
        """The assembly of a slightly changed scene on the same mesh."""
        return type(self)(scene, self.mesh, None, self.following, self._lines)

    def standing(self) -> Self:
        """The same, but a perturbation of it leaves the lines where they are now."""
        return type(self)(self.scene, self.mesh, self._features, None, self.actual)

    def for_move(self, moved: GridScene) -> Self:
        """Itself, or `standing` if the lines follow this move too poorly."""
        if self.following is None or self.scene.is_algebraic:
            return self
        states = (self.scene, self._lines), (moved, self.following.lines(moved))
        return self if self.following.serves(states) else self.standing()

    @cached_property
    def interfaces(self) -> InterfaceNodes | None:
        """The series capacitors of the curved dielectric interfaces, if the scene has them."""
        return interface_nodes(self) if self.scene.has_tensors else None

    @cached_property
    def sheets(self) -> list[Sheet]:
        """One for each plane that holds metal sheets."""
        return [
            Sheet(self.scene, self.actual, axis, position) for axis, position, _ in sheet_planes(self.scene)
        ]

    @cached_property
    def _films(self) -> list[FilmPlane]:
        """One for each of `sheets`, if the scene has a film."""
        planes = zip(self.sheets, sheet_planes(self.scene), strict=True) if self.scene.metals.films else ()
        return [FilmPlane(self.scene, self.actual, sheet, position) for sheet, (_, position, _) in planes]

    @cached_property
    def thin_part_models(self) -> ThinPartModels:
        """The thin wires, lumped parts and shields on this mesh."""
        return ThinPartModels(self.scene, self.mesh, self.actual)

    @cached_property
    def via_models(self) -> ViaModels:
        """The vias and pins on this mesh."""
        return ViaModels(self.scene, self.actual)

    @cached_property
    def _oblique_edges(self) -> tuple[np.ndarray, np.ndarray]:
        return wedge_corrections(self.scene, self.actual)

    def require_sheets_resolved(self) -> None:
        """Raise CoarseGridError if a part of a sheet holds no whole edge."""
        for sheet, (_, position, body) in zip(self.sheets, sheet_planes(self.scene), strict=True):
            nodes = zip(sheet.lines, np.nonzero(sheet.holds_metal()), strict=True)
            centres = [via.body.profile.value[0] for via in self.via_models.through(sheet.axis, sheet.node)]
            u, v = np.vstack([np.column_stack([line[index] for line, index in nodes]), *centres]).T
            for part in shapely.get_parts(sheet.exposed()):
                if part.area > 0 and not shapely.intersects_xy(part, u, v).any():
                    size, bounds = 2 * part.area / part.length / 4, np.reshape(part.bounds, (2, 2)).T
                    needs = [(n, Zone(a, b, size)) for n, (a, b) in zip(sheet.plane, bounds, strict=True)]
                    needs.append((sheet.axis, Zone(position, position, size)))
                    raise CoarseGridError(
                        f"{body.label}: a part of the sheet in this plane is too narrow to cover a cell, "
                        "and would be lost",
                        needs,
                        size,
                    )

    def sample(self, window: Window, with_thin_parts: bool = True) -> Coefficients:
        """The coefficients at the nodes of a window. Only the cells around it are cut.

        The state that was surveyed is sampled by many, so on a small mesh it is cut once and kept.
        """
        nodes = math.prod(self.mesh.shape)
        is_worth = self._kept is not None or _KEPT_SHARE * nodes <= math.prod(map(len, window))
        if self._features and with_thin_parts and nodes <= _KEPT_NODES and is_worth:
            at = slice(None), *(slice(span.start, span.stop) for span in window)
            elastance, permeability, highest = self._whole()
            return Coefficients(elastance[at].astype(complex), permeability[at].copy(), highest)
        return self._mirrored(window, with_thin_parts)

    @cached_property
    def mirror_axes(self) -> tuple[int, ...]:
        """Those along which the coefficients are known to be their own image."""
        return mirror_axes(self.scene, (self.mesh, self.actual))

    def unmirrored(self) -> Self:
        """The same with every cell cut. Subcell models may differ from their images by a trace."""
        if not self.mirror_axes:
            return self
        whole = type(self)(self.scene, self.mesh, None, self.following, self._lines)
        whole.mirror_axes = ()
        return whole

    def _whole(self) -> Coefficients:
        kept = self._kept
        if kept is None or kept[0] is not self.scene:  # a copy may have been given other materials
            whole = self._mirrored(self.whole(), True)
            if not whole.elastance.imag.any():
                whole = whole._replace(elastance=whole.elastance.real.copy())
            kept = self._kept = self.scene, whole
        return kept[1]

    def _mirrored(self, window: Window, with_thin_parts: bool) -> Coefficients:
        if not self.mirror_axes:
            return self._cut(window, with_thin_parts)
        return mirrored_sample(
            functools.partial(self._cut, with_thin_parts=False), self.mesh.shape, self.mirror_axes, window
        )

    def _cut(self, window: Window, with_thin_parts: bool) -> Coefficients:
        lines, margin = self.actual.lines, FILM_REACH * bool(self.scene.metals.films)
        cells = [
            range(max(w.start - 1 - margin, 0), min(w.stop + margin, len(line) - 1))
            for w, line in zip(window, lines, strict=True)
        ]
        around = [line[max(c.start - 2, 0) : c.stop + 3] for c, line in zip(cells, lines, strict=True)]
        cut_cells = CutCells(self.scene, around, is_isotropic=self.scene.has_tensors)
        conformal = ConformalCells(
            cut_cells, [line[c.start : c.stop + 1] for c, line in zip(cells, lines, strict=True)]
        )
        gains = edge_gains(cut_cells, self.actual, cells, self._oblique_edges)
        metal = [plane.metal for plane in self._films] or self.sheets
        if any(body.depths.value.any() for body in self.scene.shapes):
            gains = np.concatenate([gains, np.ones_like(gains[:3])])
        for sheet in metal:
            sheet.raise_gains(gains, cells)
        out, highest = conformal.sums(gains, [axis for axis in range(3) if axis not in self.mesh.invariant])
        out = out._replace(capacitance=out.capacitance + 0j) if self._films else out
        plain = functools.cache(conformal.plain)
        models: Sequence[FilmPlane | Sheet] = self._films or self.sheets
        for sheet, own, model in zip(self.sheets, metal, models, strict=True):
            if cells[sheet.axis].start <= sheet.node <= cells[sheet.axis].stop:
                model.add_to(cells, out, plain())
                at = np.ix_(*(cells[n] for n in sheet.plane))
                highest = max(highest, sheet.highest[at].max(), own.highest[at].max())
        inner = (
            slice(None),
            *(slice(w.start - c.start, w.stop - c.start) for w, c in zip(window, cells, strict=True)),
        )
        elastance, permeability = (inverse_or_zero(total[inner]) for total in out)
        self._to_nominal(elastance, permeability, window)
        elastance = elastance.astype(complex, copy=False)
        if (axis := self.scene.half_wave) is not None:
            # Differences over n cells shorten π/a by sinc(1/2n). A medium that narrows the guide undoes it.
            narrowing = np.sinc(0.5 / (len(lines[axis]) - 1))
            factors = np.where(np.arange(3) == axis, 1 / narrowing, narrowing)[:, None, None, None]
            elastance, permeability, highest = (
                elastance / factors,
                permeability * factors,
                highest / narrowing**2,
            )
        self._close_walls(elastance, permeability, window)
        self.via_models.apply(window, elastance, permeability)
        if with_thin_parts:
            self.thin_part_models.apply(window, elastance, permeability)
        for fill in self.scene.constraints.fills:
            fill.add_to(elastance, self.mesh, window)
            highest *= fill.speed_up**2
        return Coefficients(elastance, permeability, float(np.sqrt(highest)))

    def _to_nominal(self, elastance: np.ndarray, permeability: np.ndarray, window: Window) -> None:
        """From sums over the actual cells to materials that give the same energy on the fixed mesh."""
        nominal, actual = Mesh(self.mesh.lines), Mesh(self.actual.lines)

        def along(axis: int, values: np.ndarray) -> np.ndarray:
            return values[window[axis].start : window[axis].stop].reshape(
                [-1 if n == axis else 1 for n in range(3)]
            )

        dual = [along(axis, nominal.dual(axis)) for axis in range(3)]
        length = [along(axis, actual.primal(axis) ** 2 / nominal.primal(axis)) for axis in range(3)]
        for axis in range(3):
            a, b = across(axis)
            elastance[axis] *= length[axis] * dual[a] * dual[b]
            permeability[axis] *= dual[axis] * length[a] * length[b]

    def _close_walls(self, elastance: np.ndarray, permeability: np.ndarray, window: Window) -> None:
        """Zero the tangential E and the normal H on pec walls, and what a 2-D grid does not carry."""
        for axis, walls in enumerate(self.scene.walls):
            if axis in self.mesh.invariant and walls[0] == "pmc":  # only H lies along it
                elastance[axis] = permeability[list(across(axis))] = 0
            for wall, node in zip(walls, (0, len(self.mesh.lines[axis]) - 1), strict=True):
                if wall == "pec" and node in window[axis]:
                    layer = node - window[axis].start
                    np.moveaxis(permeability[axis], axis, 0)[layer] = 0
                    for tangent in across(axis):
                        np.moveaxis(elastance[tangent], axis, 0)[layer] = 0


def inverse_or_zero(total: np.ndarray) -> np.ndarray:
    """1/total, but zero where its real part is infinite (metal) or not positive (beyond the last node)."""
    if total.dtype.kind == "c" and not total.imag.any():  # a complex division takes ten times as long
        return inverse_or_zero(total.real).astype(complex)
    return np.divide(
        1, total, out=np.zeros(total.shape, total.dtype), where=(total.real > 0) & (total.real < np.inf)
    )
