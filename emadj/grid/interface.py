"""What the conformal grid and the staircase have in common: all that ports, regions and solvers use.

A `Discretisation` is a fixed mesh for one structure. For each set of parameter values it gives a
`BaseAssembly`, which samples ε and μ on the edges and faces of that mesh. The two kinds differ in where they
put their lines and in how they fill a cell, and neither rule is found here: see `discretisation` with
`coefficients.assembly` for the conformal grid, and `staircase` for whole cells.
"""

from __future__ import annotations

import dataclasses
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np

from emadj.grid.fit_checks import varying_shape
from emadj.grid.foils import Foil, with_foils
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.meshing.grading import Zone
from emadj.grid.meshing.wishes import region_zones, smallest_cell
from emadj.grid.pins import with_vias
from emadj.grid.scene import GridScene, Shield, make_grid_scene
from emadj.grid.seating import with_seated_parts
from emadj.model.ports import WavePort
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.scope import Scope, positive
from emadj.parameters.units import C0
from emadj.solver import Settings

Window = Sequence[range]  # of nodes, along each axis


class Coefficients(NamedTuple):
    """The materials of a window, as arrays [axis, i, j, k] that are zero in metal."""

    elastance: np.ndarray  # 1/(ε − jσ/k) of each edge, at the scene's central k
    permeability: np.ndarray  # μ of each face
    highest: float  # a bound on the wavenumber of any oscillation of these cells, which sets the time step


class LumpedParts(Protocol):
    """The lumped ports and loads of a scene, as they lie on the mesh."""

    @property
    def footprints(self) -> Sequence[Any]:
        """The `LumpedEdges` of each."""


class BaseAssembly(ABC):
    """A scene as diagonal coefficients on a mesh. Solvers see these, and never a shape.

    The coefficients belong to the fixed `mesh`. `actual` is where its lines lie in the scene.
    """

    def __init__(self, scene: GridScene, mesh: Mesh, actual: Mesh, features: MeshFeatures | None) -> None:
        """`features` are those of the scene, if it has been surveyed already."""
        self.scene, self.mesh, self.actual, self._features = scene, mesh, actual, features

    @abstractmethod
    def sample(self, window: Window) -> Coefficients:
        """The coefficients at the nodes of a window."""

    @abstractmethod
    def perturbed(self, scene: GridScene) -> Self:
        """The assembly on the same mesh of a scene that differs by far less than a cell."""

    def for_move(self, moved: GridScene) -> Self:
        """The assembly whose `perturbed` suits the derivative by this small move."""
        return self

    @property
    def interfaces(self) -> Any:
        """The `InterfaceNodes` of curved dielectrics, or None."""
        return None

    @property
    @abstractmethod
    def thin_part_models(self) -> LumpedParts:
        """The lumped ports and loads."""

    @cached_property
    def mesh_features(self) -> MeshFeatures:
        """The faces, walls and corners of the scene."""
        return self._features or MeshFeatures(self.scene)

    def whole(self) -> list[range]:
        """The window of all nodes."""
        return [range(count) for count in self.mesh.shape]


AssemblyT = TypeVar("AssemblyT", bound=BaseAssembly, covariant=True)


class PortGuide(NamedTuple):
    """A range of an axis across which the mode of a port varies."""

    axis: int
    low: float
    high: float
    wavenumber: float  # of that variation
    margin: float  # (f/cutoff)² − 1 at the lowest frequency


class GridRequest(NamedTuple):
    """How fine the case and the settings want the grid. Lengths are in the case's unit."""

    wavelength: float  # the shortest in vacuum
    step: float | None  # the largest cell, or None for the automatic grid
    uniform: bool
    refinement: float  # a factor on the number of cells along each axis
    regions: tuple[tuple[int, Zone], ...] = ()  # the user's, each with its axis
    smallest: float = 0.0  # the user's least cell
    guides: tuple[PortGuide, ...] = ()
    needs: tuple[tuple[int, Zone], ...] = ()  # without which the metal would not hold, at any refinement
    half_wave: int | None = None  # an axis along which every field is half a sine wave


class Subcells(NamedTuple):
    """The shapes that a grid models below its cells, which are chosen once for a mesh."""

    foils: tuple[Foil, ...] = ()
    vias: Mapping[str, float] = {}  # as `find_vias` gives them
    seats_parts: bool = False  # whether lumped parts are narrowed to their contacts

    def applied_to(self, scene: GridScene) -> GridScene:
        """The scene as it is modelled."""
        scene = with_foils(scene, self.foils)
        return with_vias(with_seated_parts(scene) if self.seats_parts else scene, self.vias)


class _Evaluation:
    """A scene, with the objects that it was made from. It is surveyed when that is first needed."""

    def __init__(self, scene: GridScene, inputs: tuple = ()) -> None:
        self.scene, self.inputs = scene, inputs

    @cached_property
    def features(self) -> MeshFeatures:
        """The scene's mesh features."""
        return MeshFeatures(self.scene)


@dataclass(frozen=True)
class Discretisation(ABC, Generic[AssemblyT]):
    """A fixed mesh for a structure, made for the values of `scope`."""

    structure: Structure
    scope: Scope
    wavenumbers: np.ndarray  # of the case's frequencies, per unit of length
    resolution: GridRequest
    subcells: Subcells
    mesh: Mesh
    shields: tuple[Shield, ...] = ()  # around open lines at their ports
    is_algebraic: bool = False  # as in `GridScene`
    # The last scene that was asked for. Copies share it, so it is only used for the very same inputs.
    _last: list[_Evaluation] = dataclasses.field(default_factory=list, repr=False, compare=False)

    @classmethod
    def of(cls, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> Self:
        """Make the mesh for frequencies in Hz, which ascend."""
        wavenumbers = 2 * np.pi * frequency / C0 * scope.metres
        step = _step(structure, scope, settings)
        drawn = _scene(structure, scope, wavenumbers, allow_gain=False)
        request = GridRequest(
            wavelength := 2 * np.pi / wavenumbers[-1],
            step,
            structure.grid.uniform,
            settings.refinement,
            tuple(region_zones(structure.grid, scope, drawn.domain.value, wavelength)),
            smallest_cell(structure.grid, scope, step) / min(settings.refinement, 1),
        )
        invariant = () if structure.domain.invariant is None else (AXES.index(structure.domain.invariant),)
        subcells, kept = None, cls._subcells(request, drawn)
        while kept != subcells:
            subcells, modelled = kept, _Evaluation(kept.applied_to(drawn))
            mesh = Mesh(tuple(cls._lines(request, modelled.features, invariant)), invariant)
            kept = cls._kept(subcells, request, modelled.scene, mesh)
        cls._check_shapes(request, modelled.features)
        made = cls(structure, scope, wavenumbers, request, kept, mesh, is_algebraic=settings._is_algebraic)
        return made._remembering(modelled)

    @abstractmethod
    def assembly(self, scope: Scope, allow_gain: bool = False) -> AssemblyT:
        """The coefficients at these parameter values. Raises OffGridError if this grid cannot hold them."""

    @staticmethod
    @abstractmethod
    def _subcells(request: GridRequest, drawn: GridScene) -> Subcells:
        """The shapes that are too small for cells of their own."""

    @staticmethod
    def _kept(subcells: Subcells, request: GridRequest, modelled: GridScene, mesh: Mesh) -> Subcells:
        """Those of them that still are, on the mesh that was made without them."""
        return subcells

    @staticmethod
    @abstractmethod
    def _lines(request: GridRequest, features: MeshFeatures, invariant: tuple[int, ...]) -> list[np.ndarray]:
        """The grid lines along each axis."""

    @staticmethod
    def _check_shapes(request: GridRequest, modelled: MeshFeatures) -> None:
        """Refuse or warn of what this kind of grid models badly."""

    def scene(self, scope: Scope, allow_gain: bool = False) -> GridScene:
        """The scene at these values, with its subcells and shields. `allow_gain` admits negative loss."""
        scene = self._evaluated(scope, allow_gain).scene
        if not self.shields:
            return scene
        return dataclasses.replace(
            scene, thin_parts=dataclasses.replace(scene.thin_parts, shields=self.shields)
        )

    def mesh_features(self, scope: Scope, allow_gain: bool = False) -> MeshFeatures:
        """The faces, walls and corners of the scene at these values."""
        return self._evaluated(scope, allow_gain).features

    def uniform_axes(self) -> list[int]:
        """The axes along which the structure allows a 2-D solution."""
        features = self.mesh_features(self.scope)
        if features.scene.thin_parts.parts or self.structure.far_field:
            return []
        closed = [
            n for n, walls in enumerate(features.scene.walls) if walls in (("pec", "pec"), ("pmc", "pmc"))
        ]
        return [axis for axis in closed if varying_shape(features, axis) is None]

    def invariant_along(self, axis: int, modes: Sequence[int]) -> Self:
        """The same on a 2-D grid, which is also finer. `modes` are the ports' numbers among 2-D modes."""
        evaluation = self._evaluated(self.scope, allow_gain=False)
        mesh = Mesh(tuple(self._lines(self.resolution, evaluation.features, (axis,))), (axis,))
        ports = tuple(
            dataclasses.replace(cast(WavePort, port), mode=mode)
            for port, mode in zip(self.structure.ports, modes, strict=True)
        )
        structure = dataclasses.replace(self.structure, ports=ports)
        # The number of a port's mode is no part of a scene.
        return dataclasses.replace(self, structure=structure, mesh=mesh)._remembering(evaluation)

    def cause_of_smallest(self) -> str:
        """What sets the smallest cell, in words; nothing if this kind of grid cannot tell."""
        return ""

    def with_half_wave(self, axis: int) -> Self:
        """The same on a grid that suits fields which are half a sine wave along an axis, if it has one."""
        return self

    def resolving(self, guides: Sequence[PortGuide] = (), needs: Sequence[tuple[int, Zone]] = ()) -> Self:
        """The same with cells that suit the ports' guides and meet the needs. It keeps a mesh that does."""
        request, invariant = self.resolution, self.mesh.invariant
        request = request._replace(guides=(*request.guides, *guides), needs=(*request.needs, *needs))
        lines = self._lines(request, self.mesh_features(self.scope), invariant)
        mesh = (
            self.mesh if all(map(np.array_equal, lines, self.mesh.lines)) else Mesh(tuple(lines), invariant)
        )
        return dataclasses.replace(self, resolution=request, mesh=mesh)

    def _inputs(self, scope: Scope, allow_gain: bool) -> tuple:
        return self.structure, scope, self.wavenumbers, self.subcells, allow_gain

    def _remembering(self, evaluation: _Evaluation) -> Self:
        """Itself, once it has taken this as the scene at its own values."""
        evaluation.inputs = self._inputs(self.scope, False)
        self._last[:] = [evaluation]
        return self

    def _evaluated(self, scope: Scope, allow_gain: bool) -> _Evaluation:
        for last in self._last[:]:
            # A scene that has passed the check for gain also serves where gain is allowed.
            if any(all(map(operator.is_, last.inputs, self._inputs(scope, g))) for g in {allow_gain, False}):
                return last
        scene = self.subcells.applied_to(_scene(self.structure, scope, self.wavenumbers, allow_gain))
        evaluation = _Evaluation(scene, self._inputs(scope, allow_gain))
        self._last[:] = [evaluation]
        return evaluation


def _scene(structure: Structure, scope: Scope, wavenumbers: np.ndarray, allow_gain: bool) -> GridScene:
    low, high = float(wavenumbers[0]), float(wavenumbers[-1])
    return make_grid_scene(structure, scope, (high + low) / 2, allow_gain, (high - low) / 2)


def _step(structure: Structure, scope: Scope, settings: Settings) -> float | None:
    """The step that the settings ask for, or else the case."""
    given = structure.grid.step if settings.step is None else settings.step
    if given is None:
        return None
    return positive("grid.step" if settings.step is None else "step", given, "length", scope).value
