"""A structure at given parameter values: numbers in place of expressions."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from emadj.errors import CaseError, located, warn
from emadj.grid.bodies import BOX, CIRCLE, METAL, POLYGON, Body, Numbers, across
from emadj.grid.claims import Claims, make_claims
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.shapes import Cylinder, Polygon, Shape
from emadj.model.structure import Structure
from emadj.model.values import AXES, Extent, ends
from emadj.parameters import Dual, Scope
from emadj.units import ETA0

ENDLESS = np.array([[-np.inf, np.inf]] * 3)


@dataclass(frozen=True)
class Scene:
    domain: Numbers  # [axis, low or high]
    walls: tuple[tuple[str, ...], ...]  # "pec", "pmc", "open" or "port"
    shapes: tuple[Body, ...]
    materials: Numbers  # rows of ε, μ, conductivity and loss tangent
    centre: float  # the wavenumber at which a loss tangent holds
    unit: str
    claims: Claims = dataclasses.field(default_factory=Claims)

    @cached_property
    def tolerance(self) -> float:
        """Coordinates closer than this differ by rounding alone."""
        return 1e-12 * float(abs(self.domain.value).max())

    def is_outlet(self, axis: int, side: int) -> bool:
        return self.walls[axis][side] in ("open", "port")

    def permittivity(self) -> np.ndarray:
        """Of each material, complex, at the centre of the band."""
        epsilon, _, sigma, tangent = self.materials.value.T
        return epsilon * (1 - 1j * tangent) - 1j * sigma / self.centre

    def permeability(self) -> np.ndarray:
        return self.materials.value[:, 1].copy()

    def moved(self, name: str, change: float) -> Scene:
        """The scene after a small change of a parameter, to first order."""
        return dataclasses.replace(
            self,
            domain=self.domain.moved(name, change),
            shapes=tuple(body.moved(name, change) for body in self.shapes),
            materials=self.materials.moved(name, change),
        )

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """The shapes, continued through the faces that they touch, and the walls between port guides."""
        return (*(part for shape in self.shapes for part in self._continued(shape)), *self._port_walls())

    def _continued(self, body: Body) -> Iterator[Body]:
        domain, limits, bounds = self.domain.value, body.limits.value.copy(), body.bounds()
        if not _meets(body, domain, self.tolerance):
            return
        for axis, side in itertools.product(range(3), range(2)):
            outwards, face = 2 * side - 1, domain[axis, side]
            if axis == body.flat or outwards * (bounds[axis, side] - face) < -self.tolerance:
                continue
            if body.kind == BOX or axis == body.axis:
                limits[axis, side] = outwards * np.inf
            elif self.is_outlet(axis, side):
                limits[axis, side] = face
                yield from self._extrusions(body, axis, side)
        yield dataclasses.replace(body, limits=Numbers(limits, body.limits.slopes))

    def _extrusions(self, body: Body, axis: int, side: int) -> Iterator[Body]:
        """Boxes that carry a profile's cut with an open face on beyond that face."""
        domain, outwards = self.domain.value, 2 * side - 1
        for chord in body.chords(axis, domain[axis, side] - outwards * self.tolerance):
            if chord[1] - chord[0] > 1e6 * self.tolerance:  # else only a vertex touches
                limits = body.limits.value.copy()
                limits[3 - axis - body.axis] = chord
                reached = (limits - domain) * [-1, 1] >= -self.tolerance
                if body.flat is not None:
                    reached[body.flat] = False
                limits[reached] = ENDLESS[reached]
                limits[axis] = sorted([domain[axis, side], outwards * np.inf])
                yield Body(body.label, body.material, Numbers(limits), flat=body.flat)

    def _port_walls(self) -> Iterator[Body]:
        faces = [(axis, side) for axis in range(3) for side in range(2) if self.walls[axis][side] == "port"]
        for pair in itertools.combinations(faces, 2):
            if pair[0][0] != pair[1][0]:
                limits = ENDLESS.copy()
                for axis, side in pair:
                    limits[axis, 1 - side] = self.domain.value[axis, side]
                yield Body("the wall between two port faces", METAL, Numbers(limits))


def make_scene(structure: Structure, scope: Scope, centre: float, allow_gain: bool = False) -> Scene:
    with located("domain"):
        domain = Numbers.of(_ranges(structure.domain, scope))
    materials = list(dict.fromkeys([VACUUM, PEC, *(shape.material for shape in structure.shapes)]))
    table = Numbers.of([_properties(material, scope, allow_gain) for material in materials])
    shapes = []
    for number, shape in enumerate(structure.shapes, 1):
        with located(label := f"shapes[{number}]"):
            shapes.append(_body(shape, label, materials.index(shape.material), scope))
    claims = make_claims(structure, scope, domain.value, _walls(structure), centre)
    scene = Scene(domain, _walls(structure), tuple(shapes), table, centre, scope.unit, claims)
    for body in shapes:
        if not _meets(body, domain.value, scene.tolerance):
            warn(f"{body.label} lies outside the domain and has no effect")
    return scene


def length_range(extent: Extent, scope: Scope) -> list[Dual]:
    given = ends(extent)
    found = [scope.evaluate(end, "length") for end in given]
    if len(found) == 2 and found[0].value >= found[1].value:
        text = f"[{given[0]}, {given[1]}] runs from {found[0].value:g} to {found[1].value:g}"
        if found[0].value == found[1].value:
            raise CaseError(f"the range {text} and is empty; a sheet is written as a single number")
        raise CaseError(f"the range {text} and is inverted; put the low end first")
    return found * (2 // len(found)) if found else [Dual(-math.inf, {}), Dual(math.inf, {})]


def _ranges(owner: object, scope: Scope) -> list[list[Dual]]:
    rows = []
    for axis in AXES:
        with located(axis):
            rows.append(length_range(getattr(owner, axis), scope))
    return rows


def _meets(body: Body, domain: np.ndarray, tolerance: float) -> bool:
    bounds = body.bounds()
    overlap = np.minimum(bounds[:, 1], domain[:, 1]) - np.maximum(bounds[:, 0], domain[:, 0])
    return all(overlap[axis] > (-tolerance if axis == body.flat else tolerance) for axis in range(3))


def _walls(structure: Structure) -> tuple[tuple[str, ...], ...]:
    given = structure.domain.walls()
    walls = [list(pair) for pair in given]
    for port in structure.ports:
        walls[port.axis][port.side] = "port"
    for number, port in enumerate(structure.ports, 1):
        if given[port.axis][port.side] != "pec" and any(p.axis != port.axis for p in structure.ports):
            raise CaseError(
                f"ports[{number}]: ports on adjoining faces need a metal wall between their guides; "
                f"make the boundary at {port.face} pec"
            )
    return tuple(tuple(pair) for pair in walls)


def _properties(material: Material, scope: Scope, allow_gain: bool) -> list[Dual]:
    row = []
    for key in ("epsilon", "mu", "sigma", "loss_tangent"):
        with located(f"materials.{material.name or 'unnamed'}.{key}"):
            found = scope.evaluate(
                getattr(material, key), "conductivity" if key == "sigma" else "plain number"
            )
            if found.value <= 0 and key in ("epsilon", "mu"):
                raise CaseError(f"it must be positive, but '{getattr(material, key)}' is {found.value:g}")
            if found.value < 0 and not allow_gain:
                raise CaseError(f"it may not be negative, but '{getattr(material, key)}' is {found.value:g}")
        scale = ETA0 * scope.metres if key == "sigma" else 1.0
        row.append(Dual(found.value * scale, {name: slope * scale for name, slope in found.slopes.items()}))
    return row


def _body(shape: Shape, label: str, material: int, scope: Scope) -> Body:
    rows = _ranges(shape, scope)
    if not isinstance(shape, Cylinder | Polygon):
        flat = next((axis for axis in range(3) if rows[axis][0].value == rows[axis][1].value), None)
        return Body(label, material, Numbers.of(rows), flat=flat)
    axis = AXES.index(shape.axis)
    if isinstance(shape, Cylinder):
        with located("radius"):
            radius = scope.evaluate(shape.radius, "length")
            if radius.value <= 0:
                raise CaseError(f"it must be positive, but '{shape.radius}' is {radius.value:g}")
        kind, profile = CIRCLE, Numbers.of([[rows[other][0] for other in across(axis)], [radius, radius]])
    else:
        with located("points"):
            kind, profile = POLYGON, _outline(shape, scope)
    limits = Numbers.of([rows[a] if a == axis else length_range(None, scope) for a in range(3)])
    is_sheet = rows[axis][0].value == rows[axis][1].value
    return Body(label, material, limits, kind, axis, profile, axis if is_sheet else None)


def _outline(shape: Polygon, scope: Scope) -> Numbers:
    points = [[scope.evaluate(coordinate, "length") for coordinate in point] for point in shape.points]
    # A repeated point, such as the first one given again at the end, adds nothing.
    points = [
        point for point, following in zip(points, points[1:] + points[:1], strict=True) if point != following
    ]
    outline = Numbers.of(points)
    if len(points) < 3 or not shapely.Polygon(outline.value).is_valid:
        raise CaseError("the outline crosses itself or has no area; list the points in order around it")
    return outline
