"""What the grid makes of a scene: the geometry, with port shields and the constraints on the mesh."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from emadj.geometry.bodies import Body, across
from emadj.geometry.scene import Scene, make_scene
from emadj.geometry.thin_parts import ThinParts
from emadj.grid.meshing.constraints import MeshConstraints, make_constraints
from emadj.model.materials import Material
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope

Drift = Callable[[np.ndarray], np.ndarray]  # a tiny displacement at any points [..., axis]


class Shield(NamedTuple):
    """A metal tube around an open line, from the port's face outwards. It gives the line a mode."""

    axis: int
    side: int
    bounds: np.ndarray  # [axis, low or high]; infinite where the domain has a wall there

    def holds(self, axis: int, side: int, point: np.ndarray) -> bool:
        """Whether a point on that face lies within it."""
        low, high = self.bounds[list(across(axis))].T
        return (axis, side) == (self.axis, self.side) and bool(((point > low) & (point < high)).all())


@dataclass(frozen=True)
class GridThinParts(ThinParts):
    """The thin parts, with the shields that a grid puts around open ports."""

    shields: tuple[Shield, ...] = ()

    def rates(self, name: str, cell: float) -> list[float]:
        """How fast a parameter moves each part, in cells of this size, and changes its values, relatively."""
        moves = [part.limits.derivatives[name] for part in self.parts if name in part.limits.derivatives]
        moves += [self.shifts.derivatives[name]] if name in self.shifts.derivatives else []
        rates = [abs(derivative).max() / cell for derivative in moves]
        for numbers in (self.references, *(n for part in self.parts for n in (part.radius, part.values))):
            if numbers and name in numbers.derivatives:
                given = numbers.value != 0
                rates.append(abs(numbers.derivatives[name][given] / numbers.value[given]).max())
        return rates

    def affected(self, name: str) -> Iterator[np.ndarray]:
        """The bounds of the thin parts that a parameter changes."""
        for part in self.parts:
            if any(table and name in table.derivatives for table in (part.limits, part.radius, part.values)):
                bounds = part.limits.value.copy()
                if part.is_wire:  # it may run on through a face
                    bounds[part.axis] = -np.inf, np.inf
                yield bounds

    def planes(self, axis: int) -> list[tuple[float, str]]:
        """The places on an axis where grid planes must lie, each with its part's label.

        Only the free tip of a wire needs none.
        """
        return [
            (part.limits.value[axis, side], part.label)
            for part in self.parts
            for side in range(2)
            if part.is_single(axis) or (axis == part.axis and (not part.is_wire or self.joins(part, side)))
        ]


@dataclass(frozen=True, kw_only=True)
class GridScene(Scene):
    """A scene with all that only a grid needs."""

    thin_parts: GridThinParts = dataclasses.field(default_factory=GridThinParts)
    constraints: MeshConstraints = dataclasses.field(default_factory=MeshConstraints)
    vias: tuple[Body, ...] = ()  # metal cylinders that cut no cells, and so are not among the shapes
    drift: Drift | None = None  # of the free edges of sheets, beside what their shapes say
    has_tensors: bool = False  # whether curved dielectric interfaces get their whole tensor, or its diagonal
    is_algebraic: bool = False  # whether derivatives are the gridded response's, even where that is rough
    half_wave: int | None = None  # an axis of equal cells, along which every field is half a sine wave

    def moved(self, name: str, change: float) -> Self:
        """The scene after a small change of a parameter, to first order."""
        vias = tuple(via.moved(name, change) for via in self.vias)
        return dataclasses.replace(super().moved(name, change), vias=vias)

    def with_vias_drawn(self) -> Self:
        """The scene with its vias back among the shapes."""
        return dataclasses.replace(self, shapes=(*self.shapes, *self.vias), vias=()) if self.vias else self

    def used(self) -> list[Material]:
        """Those of the design regions too."""
        return list(dict.fromkeys([*super().used(), *(f.design.material for f in self.constraints.fills)]))

    def lossy(self) -> list[Material]:
        """Those of `used` that absorb."""
        absorbing = {self.made_of[row] for row in np.flatnonzero(self.permittivity().imag)}
        absorbing |= {f.design.material for f in self.constraints.fills if (f.empty + f.contrast).imag}
        return [own for own in self.used() if own in absorbing or own in self.metals.materials()]


def make_grid_scene(
    structure: Structure, scope: Scope, centre: float, allow_gain: bool = False, half_band: float = 0.0
) -> GridScene:
    """The scene at the values of `scope`, for the wavenumbers within `half_band` of `centre`."""
    scene = make_scene(structure, scope, centre, allow_gain, half_band)
    constraints = make_constraints(structure, scope, scene.domain.value, scene.walls, centre)
    geometry = _fields(scene)
    geometry["thin_parts"] = GridThinParts(**_fields(scene.thin_parts))
    return GridScene(**geometry, constraints=constraints)


def _fields(record: Scene | ThinParts) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
