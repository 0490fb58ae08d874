"""A structure at given parameter values: its domain, walls, bodies and thin parts, with their materials.

Every number carries its derivatives by the parameters. Bodies are painted in order, so a later one replaces
what it overlaps. All field solvers but the method of moments start from a scene.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from emadj.errors import CaseError, located, warn
from emadj.geometry.bodies import ENDLESS, METAL, VACUUM, Body, BoxBody, Numbers, planes_of
from emadj.geometry.drawing import frame_around, placed_bodies
from emadj.geometry.shaping import ranges_of, thickened
from emadj.geometry.thin_parts import ThinParts, make_thin_parts
from emadj.geometry.wires import thin_pieces
from emadj.materials.conductors import WALLS, least_extent
from emadj.materials.table import Materials, MaterialsBuilder
from emadj.model.materials import Material
from emadj.model.shapes import Shape, Wire
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope

_MOST_ASPECT = 1e7  # positions are compared to a share of the longest side
_FARTHEST = 1e7  # longest sides from the origin, where positions are told apart to 1e-5 of that side
PORT_WALL = "the wall between two port faces"
Face = tuple[int, int]  # an axis, and 0 for its low end or 1 for its high one


@dataclass(frozen=True, kw_only=True)
class Scene(Materials):
    """The geometry of a structure, on top of the table of its materials. Lengths are in `unit`."""

    domain: Numbers  # [axis, low or high]
    walls: tuple[tuple[str, ...], ...]  # [axis][side]: "pec", "pmc", "open" or "port"
    shapes: tuple[Body, ...]  # as they are drawn
    unit: str
    thin_parts: ThinParts = dataclasses.field(default_factory=ThinParts)
    open_ports: frozenset[Face] = frozenset()  # the port faces of an open domain whose boundary is open

    @cached_property
    def tolerance(self) -> float:
        """Coordinates closer than this differ by rounding alone."""
        return 1e-12 * float(abs(self.domain.value).max())

    @cached_property
    def size(self) -> float:
        """The largest coordinate, or for a part far from the origin, a few times its longest side."""
        return float(min(abs(self.domain.value).max(), 4 * np.diff(self.domain.value).max()))

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """The shapes, continued through the faces that they touch, and the walls between port guides."""
        outlets = np.array([[self.is_outlet(axis, side) for side in range(2)] for axis in range(3)])
        domain, tolerance = self.domain.value, self.tolerance
        parts = (
            part for shape in self.shapes_inside() for part in shape.continued(domain, outlets, tolerance)
        )
        return (*parts, *self._port_walls())

    @cached_property
    def bounds(self) -> np.ndarray:
        """[body, axis, low or high] of `bodies`."""
        return np.reshape([body.bounds() for body in self.bodies], (-1, 3, 2))

    @cached_property
    def shape_bounds(self) -> np.ndarray:
        """[shape, axis, low or high] of `shapes`."""
        return np.reshape([body.bounds() for body in self.shapes], (-1, 3, 2))

    @cached_property
    def planes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """`planes_of` its bodies, for each axis."""
        return [planes_of(self.bodies, axis) for axis in range(3)]

    @cached_property
    def has_facets(self) -> bool:
        """Whether a solid is no extrusion."""
        return any(body.flat is None and not body.is_extruded() for body in self.bodies)

    def bodies_near(self, box: np.ndarray) -> list[Body]:
        """Those whose bounds touch a box [axis, low or high], in their order."""
        touches = (self.bounds[:, :, 0] <= box[:, 1]) & (self.bounds[:, :, 1] >= box[:, 0])
        return [self.bodies[n] for n in np.flatnonzero(touches.all(axis=1))]

    def shapes_inside(self) -> list[Body]:
        """The shapes that reach into the domain, as they are drawn."""
        return [body for body in self.shapes if body.meets(self.domain.value, self.tolerance)]

    def material_of(self, body: Body) -> Material:
        """What a body is made of."""
        own = self.metals.conductors.get(body.label) or self.metals.films.get(body.label)
        return own.material if own else self.made_of[body.material]

    def used(self) -> list[Material]:
        """Vacuum, and then the materials of its shapes, wires and walls, each once."""
        drawn = map(self.material_of, self.shapes)
        return list(dict.fromkeys([self.made_of[VACUUM], *drawn, *self.metals.materials()]))

    def is_outlet(self, axis: int, side: int) -> bool:
        """Whether waves leave the domain through that face."""
        return self.walls[axis][side] in ("open", "port")

    def is_open_beside(self, port_face: Face, face: Face) -> bool:
        """Whether no wall bounds the guide beyond a port's face on the side of an adjoining face."""
        return self.walls[face[0]][face[1]] == "open" or {port_face, face} <= self.open_ports

    def is_metal(self, points: np.ndarray) -> np.ndarray:
        """Whether each of `points` [n, 3] lies in solid metal."""
        in_metal = np.zeros(len(points), bool)
        for body in self.bodies_near(
            np.column_stack([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)])
        ):
            in_metal[body.contains(points)] = body.material == METAL
        return in_metal

    def moved(self, name: str, change: float) -> Self:
        """The scene after a small change of a parameter, to first order."""
        return dataclasses.replace(
            self,
            domain=self.domain.moved(name, change),
            shapes=tuple(body.moved(name, change) for body in self.shapes),
            materials=self.materials.moved(name, change),
            thin_parts=self.thin_parts.moved(name, change),
            metals=self.metals.moved(name, change),
        )

    def with_sheets_removed(self, labels: Collection[str]) -> Self:
        """The scene in which these sheets no longer conduct, but still cut the earlier ones they overlap."""
        shapes = (
            dataclasses.replace(body, material=VACUUM)
            if body.flat is not None and body.label in labels
            else body
            for body in self.shapes
        )
        return dataclasses.replace(self, shapes=tuple(shapes))

    def _port_walls(self) -> Iterator[Body]:
        """Metal in the corner beyond each two adjoining port faces, which keeps their guides apart.

        Open lines need none, since each gets a shield.
        """
        faces = [(axis, side) for axis in range(3) for side in range(2) if self.walls[axis][side] == "port"]
        for pair in itertools.combinations(faces, 2):
            if pair[0][0] != pair[1][0] and not self.is_open_beside(*pair):
                limits = ENDLESS.copy()
                for axis, side in pair:
                    limits[axis, 1 - side] = self.domain.value[axis, side]
                yield BoxBody(PORT_WALL, METAL, Numbers(limits))


def make_scene(
    structure: Structure, scope: Scope, centre: float, allow_gain: bool = False, half_band: float = 0.0
) -> Scene:
    """The scene at the values of `scope`, for the wavenumbers within `half_band` of `centre`.

    `allow_gain` lets a loss be negative, as one side of a central difference about zero needs.
    """
    with located("domain"):
        domain = Numbers.of(ranges_of(structure.domain, scope))
        sides = np.diff(domain.value).ravel()
        if sides.max() / _MOST_ASPECT > sides.min() > 0:
            raise CaseError(f"its sides run from {sides.min():g} to {sides.max():g}; check their units")
        require_near_origin(domain.value)
    drawn, frame = structure.drawn(scope), frame_around(domain.value)
    used = [*(shape.material for _, shape in drawn), structure.domain.material]
    materials = MaterialsBuilder(used, scope, centre, half_band, allow_gain)
    with located(WALLS):
        materials.add_metal(WALLS, structure.domain.material, None)
    shapes: list[Body] = []
    for label, shape in drawn:
        with located(label):
            shapes += _bodies_of(shape, label, materials, scope, frame)
    scene = Scene(
        domain=domain,
        walls=(walls := _walls(structure)),
        open_ports=_open_ports(structure, walls),
        shapes=tuple(shapes),
        unit=scope.unit,
        thin_parts=make_thin_parts(structure, scope, domain),
        materials=materials.table({body.material for body in shapes}),
        made_of=tuple(materials.made_of),
        metals=materials.metals(),
        centre_k=centre,
        half_band=half_band,
    )
    materials.warn_of_large_tangents()
    shown = {body.label for body in scene.shapes_inside()} | structure.added_labels()
    for label in dict.fromkeys(body.label for body in shapes if body.label not in shown):
        warn(f"{label} lies outside the domain and has no effect")
    return scene


def _bodies_of(
    shape: Shape, label: str, materials: MaterialsBuilder, scope: Scope, frame: np.ndarray
) -> list[Body]:
    """None for a thin wire; a sheet within a dielectric layer has that too. Its metal is recorded."""
    if isinstance(shape, Wire):
        materials.add_metal(label, shape.material, abs(scope.evaluate(shape.radius, "length").value) or None)
        is_thin = thin_pieces(shape, scope, frame) is not None
        return [] if is_thin else placed_bodies(shape, label, METAL, scope, frame)
    if not (bodies := placed_bodies(shape, label, METAL, scope, frame)):
        return []
    if shape.is_sheet:
        row, layer = materials.add_sheet(label, shape.material)
        layers = [thickened(body, *layer) for body in bodies] if layer else []
        return layers + [dataclasses.replace(body, material=row) for body in bodies]
    if materials.is_metal(shape.material):
        materials.add_metal(label, shape.material, least_extent(bodies[0].bounds()))
        return bodies
    row = materials.row(shape.material)
    return [dataclasses.replace(body, material=row) for body in bodies]


def require_near_origin(domain: np.ndarray) -> None:
    """Raise CaseError if rounding would hide the details of a domain, [axis, low or high]."""
    if abs(domain).max() > _FARTHEST * np.diff(domain).max():
        raise CaseError("it lies so far from the origin that rounding hides its details; move the part there")


def _walls(structure: Structure) -> tuple[tuple[str, ...], ...]:
    """The wall at [axis][side], with "port" in place of the boundary that a wave port takes."""
    given = structure.domain.walls()
    walls = [list(pair) for pair in given]
    for port in structure.wave_ports.values():
        walls[port.axis][port.side] = "port"
    for number, port in structure.wave_ports.items():
        adjoins = any(other.axis != port.axis for other in structure.wave_ports.values())
        if adjoins and given[port.axis][port.side] == "pmc":
            raise CaseError(
                f"ports[{number}]: ports on adjoining faces cannot have a magnetic wall between their "
                f"guides; make the boundary at {port.face} pec or open"
            )
    return tuple(tuple(pair) for pair in walls)


def _open_ports(structure: Structure, walls: tuple[tuple[str, ...], ...]) -> frozenset[Face]:
    """Empty if ports take all the open faces. Their shields would then close the domain, as walls do."""
    if not any("open" in pair for pair in walls):
        return frozenset()
    given, faces = structure.domain.walls(), [(p.axis, p.side) for p in structure.wave_ports.values()]
    return frozenset((axis, side) for axis, side in faces if given[axis][side] == "open")
