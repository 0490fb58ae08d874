"""The grid of whole cells, and how it rounds a case's dimensions.

Its lines follow the rules of `lines`. For each set of values, the flat faces are put on their nearest lines,
and values at which that would lose a part or a gap are refused.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from emadj.errors import CaseError, OffGridError, warn
from emadj.geometry.bodies import METAL, Body
from emadj.grid.fit_checks import require_tight_walls, require_uniform_parts
from emadj.grid.foils import foils_without_thickness
from emadj.grid.interface import Discretisation, GridRequest, Subcells
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.scene import GridScene
from emadj.grid.staircase.assembly import StaircaseAssembly
from emadj.grid.staircase.lines import staircase_lines, thinnest_metal
from emadj.grid.staircase.painting import (
    Staircase,
    coordinates,
    curve_of,
    nearest_lines,
    on_grid,
    snapped_scene,
)
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.scope import Scope
from emadj.solver import Settings

_ON_LINE = 1e-4  # cells; a value typed with a few digits still counts as on the grid
_MOST_NAMED = 3  # faces in one warning
_CELLS_IN_CURVED_WALL = 1.5  # just over a cell's diagonal, so that its steps leave no opening


class StaircaseDiscretisation(Discretisation[StaircaseAssembly]):
    """A fixed mesh on whose lines every flat face of the scene is put."""

    def assembly(self, scope: Scope, allow_gain: bool = False) -> StaircaseAssembly:
        """The staircase nearest to these values. Raises OffGridError if it would lose a part or a gap."""
        scene = self.scene(scope, allow_gain)
        scene.metals.require_perfect("a grid of whole cells", "use FDTD with the method exact")
        self._require_walls_in_place(scene)
        self._require_kept_apart(self.mesh_features(scope, allow_gain))
        staircase = Staircase(snapped_scene(scene, self.mesh), self.mesh)
        for body in staircase.lost_from(scene):
            raise OffGridError(
                f"{body.label}: it holds no whole cell, so it would be lost; use a smaller step"
            )
        assembly = StaircaseAssembly(staircase)
        require_uniform_parts(assembly.mesh_features, self.mesh)
        require_tight_walls(assembly.mesh_features, self.mesh, _CELLS_IN_CURVED_WALL)
        return assembly

    @staticmethod
    def _subcells(request: GridRequest, drawn: GridScene) -> Subcells:
        features = MeshFeatures(drawn)
        return Subcells(foils_without_thickness(features, thinnest_metal(request, features)))

    @staticmethod
    def _lines(request: GridRequest, features: MeshFeatures, invariant: tuple[int, ...]) -> list[np.ndarray]:
        return staircase_lines(request, features, invariant)

    def _require_walls_in_place(self, scene: GridScene) -> None:
        for axis, side in np.ndindex(3, 2):
            shift = scene.domain.value[axis, side] - self.mesh.lines[axis][-side]
            if not scene.is_outlet(axis, side) and abs(shift) > 2 * scene.tolerance:
                raise OffGridError(f"the domain's wall has left its grid plane along {AXES[axis]}")

    def _require_kept_apart(self, mesh_features: MeshFeatures) -> None:
        scene = mesh_features.scene
        for axis in range(3):
            for (low, high), what in _stretches(mesh_features, axis):
                ends = nearest_lines(scene, self.mesh, np.array([low, high]), np.array([axis, axis]))
                if ends[1] - ends[0] <= 2 * scene.tolerance:
                    raise OffGridError(
                        f"{mesh_features.labels_at(axis, low, high)}: {what} of {high - low:.3g} "
                        f"{scene.unit} along {AXES[axis]} holds no whole cell, so it would be lost; use a "
                        f"step of at most {(high - low) / 2:.3g}"
                    )


def _stretches(mesh_features: MeshFeatures, axis: int) -> list[tuple[np.ndarray, str]]:
    """Each stretch of metal between openings along an axis, and each opening between metal or pec walls."""
    material = np.moveaxis(mesh_features.cut_cells.material, axis, -1)
    state = np.where(material < 0, -1, material == METAL).reshape(-1, material.shape[-1])
    ends = [1 if wall == "pec" else -1 for wall in mesh_features.scene.walls[axis]]
    stretches = set()
    for row in np.unique(state, axis=0):
        row = np.array([ends[0], *row, ends[1]])
        cuts = np.flatnonzero(np.diff(row))
        for first, last in pairwise(cuts):
            if row[last] >= 0 and row[first] == row[last + 1] == 1 - row[last]:
                stretches.add((first, last, "metal" if row[last] else "a gap"))
    return [(mesh_features.cuts[axis][[first, last]], what) for first, last, what in sorted(stretches)]


def discretise_staircase(
    structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings
) -> Discretisation:
    """The staircase grid of a structure, for frequencies in Hz.

    Its scope has the parameters as constants, since no face moves by less than a cell.
    """
    return StaircaseDiscretisation.of(structure, scope.without(scope.values), frequency, settings)


def report_rounding(discretisation: Discretisation, scope: Scope, staircase: Staircase) -> dict[str, float]:
    """Warn of dimensions that are off the grid. Returns the values simulated, where they differ."""
    scene, near = discretisation.scene(scope, True), _ON_LINE * discretisation.mesh.smallest()
    wanted = _places(staircase.scene.shapes)[0]
    if np.allclose(_places(scene.shapes)[0], wanted, rtol=0, atol=near):
        return {}
    values = _fitted(discretisation, scope, scene, wanted, near)
    for name, value in values.items():
        warn(f"parameters.{name}: {scope.values[name]:g} is off the grid; {value:.6g} is simulated")
    _report_faces(discretisation, discretisation.scene(scope.at(values), True), staircase.scene, near)
    return values


def _places(shapes: Sequence[Body], names: Sequence[str] = ()) -> tuple[np.ndarray, np.ndarray]:
    """All coordinates of flat faces, and their derivatives [coordinate, parameter]."""
    rows = [coordinates(body)[0] for body in shapes]
    places = np.concatenate([[], *(row.value for row in rows)])
    derivatives = [
        np.concatenate([[], *(r.derivatives.get(n, np.zeros(len(r.value))) for r in rows)]) for n in names
    ]
    return np.where(np.isfinite(places), places, 0), np.reshape(derivatives, (len(names), len(places))).T


def _fitted(
    discretisation: Discretisation, scope: Scope, start: GridScene, wanted: np.ndarray, near: float
) -> dict[str, float]:
    """The parameters that put their faces where the staircase has them, by Gauss-Newton steps."""
    # What also sets a material, a curve or the domain is simulated as given there, so it has no one value.
    curves = [curve_of(body) for body in start.shapes]
    names = [
        n
        for n in scope.values
        if not any(n in x.derivatives for x in (start.materials, start.domain, *curves))
    ]
    given = values = np.array([scope.values[name] for name in names])
    with suppress(CaseError):
        for _ in range(4):
            scene = discretisation.scene(scope.at(dict(zip(names, values.tolist(), strict=True))), True)
            places, derivatives = _places(scene.shapes, names)
            values = values + np.linalg.lstsq(derivatives, wanted - places)[0]
        is_met = ~((derivatives != 0).T & (abs(places - wanted) > near)).any(axis=1)
        has_moved = abs(derivatives * (values - given)).max(axis=0) > near
        return {names[n]: float(values[n]) for n in np.flatnonzero(is_met & has_moved)}
    return {}


def _report_faces(discretisation: Discretisation, scene: GridScene, snapped: GridScene, near: float) -> None:
    moves: dict[str, str] = {}
    for body, simulated in zip(scene.shapes, snapped.shapes, strict=True):
        (given, axes), rounded = coordinates(body), coordinates(simulated)[0].value
        for n in np.flatnonzero(on_grid(scene, discretisation.mesh, given.value, axes)):
            if abs(given.value[n] - rounded[n]) > near:
                moves.setdefault(
                    f"{AXES[axes[n]]} = {given.value[n]:.6g} is simulated at {rounded[n]:.6g}", body.label
                )
    if moves:
        named = "; ".join(f"{label}: {move}" for move, label in list(moves.items())[:_MOST_NAMED])
        more = f" (and {len(moves) - _MOST_NAMED} more)" if len(moves) > _MOST_NAMED else ""
        warn(f"faces are off the grid: {named}{more}")
