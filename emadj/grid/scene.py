"""A structure at given parameter values: numbers in place of expressions."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emadj.errors import CaseError, located, warn
from emadj.grid.bodies import METAL, Body, Numbers
from emadj.grid.claims import Claims, make_claims
from emadj.grid.fittings import Fittings, make_fittings
from emadj.grid.laws import Law, flat_loss, skin_effect
from emadj.grid.metals import WALLS, Finish, Metals, is_conductor, least_extent, make_finish
from emadj.grid.shaping import ENDLESS, continued, make_body, meets, ranges_of
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.parameters import Dual, Scope
from emadj.units import ETA0

MOST_TANGENT = 0.4  # Debye terms for more would leave no ε at high frequencies; the rest is a conductivity

_MOST_ASPECT = 1e7  # positions are compared to a share of the longest side
PORT_WALL = "the wall between two port faces"


@dataclass(frozen=True)
class Scene:
    domain: Numbers  # [axis, low or high]
    walls: tuple[tuple[str, ...], ...]  # "pec", "pmc", "open" or "port"
    shapes: tuple[Body, ...]
    materials: Numbers  # rows of ε, μ, conductivity and loss tangent
    centre: float  # the wavenumber at which ε holds, and at which losses are given as conductivities
    unit: str
    claims: Claims = dataclasses.field(default_factory=Claims)
    fittings: Fittings = dataclasses.field(default_factory=Fittings)
    metals: Metals = dataclasses.field(default_factory=Metals)
    half_band: float = 0.0  # how far the band reaches to either side of the centre

    @cached_property
    def tolerance(self) -> float:
        """Coordinates closer than this differ by rounding alone."""
        return 1e-12 * float(abs(self.domain.value).max())

    def is_outlet(self, axis: int, side: int) -> bool:
        return self.walls[axis][side] in ("open", "port")

    def permittivity(self, k: float | None = None) -> np.ndarray:
        """Of each material, complex, at k or else at the centre of the band."""
        epsilon, _, sigma, tangent = self.materials.value.T
        central = epsilon * (1 - 1j * tangent) - 1j * sigma / self.centre
        return central if k is None else self.dispersed(central, self.relaxing(), k)

    def relaxing(self, name: str | None = None) -> np.ndarray:
        """The part of each material's ε″ that holds across the band, or its derivative by a parameter."""
        epsilon, _, _, tangent = self.materials.value.T
        held = np.minimum(tangent, MOST_TANGENT)
        if name is None:
            return epsilon * held
        by_epsilon, _, _, by_tangent = self.materials.slopes.get(name, 0 * self.materials.value).T
        return by_epsilon * held + epsilon * by_tangent * (tangent < MOST_TANGENT)

    def dispersed(self, central: Any, relaxing: Any, k: float) -> Any:
        """ε at k, from that at the centre and its relaxing part; or the same of changes of ε."""
        conducting, law = central.real + 1j * central.imag * self.centre / k, self.laws()[0]
        return conducting + relaxing * complex(law.at(k)) if law else conducting

    @property
    def span(self) -> tuple[float, float, float]:
        return self.centre - self.half_band, self.centre, self.centre + self.half_band

    def laws(self) -> tuple[Law | None, Law | None]:
        """That of ε which makes loss tangents hold, and that of μ at metal, where they are needed."""
        tables = (self.materials.value, *self.materials.slopes.values())
        relaxes = any(table[:, 3].any() for table in tables)
        return flat_loss(*self.span) if relaxes else None, skin_effect(*self.span) if self.metals else None

    def has_loss(self) -> bool:
        return bool(self.permittivity().imag.any() or self.metals)

    def permeability(self) -> np.ndarray:
        return self.materials.value[:, 1].copy()

    def moved(self, name: str, change: float) -> Scene:
        """The scene after a small change of a parameter, to first order."""
        return dataclasses.replace(
            self,
            domain=self.domain.moved(name, change),
            shapes=tuple(body.moved(name, change) for body in self.shapes),
            materials=self.materials.moved(name, change),
            fittings=self.fittings.moved(name, change),
            metals=self.metals.moved(name, change),
        )

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """The shapes, continued through the faces that they touch, and the walls between port guides."""
        return (*(part for shape in self.shapes for part in continued(shape, self)), *self._port_walls())

    def _port_walls(self) -> Iterator[Body]:
        faces = [(axis, side) for axis in range(3) for side in range(2) if self.walls[axis][side] == "port"]
        for pair in itertools.combinations(faces, 2):
            if pair[0][0] != pair[1][0]:
                limits = ENDLESS.copy()
                for axis, side in pair:
                    limits[axis, 1 - side] = self.domain.value[axis, side]
                yield Body(PORT_WALL, METAL, Numbers(limits))


def make_scene(
    structure: Structure, scope: Scope, centre: float, allow_gain: bool = False, half_band: float = 0.0
) -> Scene:
    with located("domain"):
        domain = Numbers.of(ranges_of(structure.domain, scope))
        sides = np.diff(domain.value).ravel()
        if sides.max() / _MOST_ASPECT > sides.min() > 0:
            raise CaseError(f"its sides run from {sides.min():g} to {sides.max():g}; check their units")
    used = [VACUUM, PEC, *(shape.material for shape in structure.shapes), structure.domain.material]
    properties = {material: _properties(material, scope, allow_gain) for material in used}
    conductors = {material for material, own in properties.items() if is_conductor(material, own, centre)}
    materials = [material for material in properties if material == PEC or material not in conductors]
    table = Numbers.of([properties[material] for material in materials])
    finishes: dict[str, Finish] = {}

    def add_metal(label: str, material: Material, drawn: float | None) -> None:
        if material not in conductors:
            raise CaseError("material: it must be pec or a metal, whose sigma is at least 10,000 times ωε")
        if material != PEC:
            finishes[label] = make_finish(material, properties[material], drawn, scope, centre - half_band)

    with located(WALLS):
        add_metal(WALLS, structure.domain.material, None)
    shapes = []
    for number, shape in enumerate(structure.shapes, 1):
        with located(label := f"shapes[{number}]"):
            if isinstance(shape, Wire):
                add_metal(label, shape.material, abs(scope.evaluate(shape.radius, "length").value) or None)
            elif shape.material in conductors:
                shapes.append(make_body(shape, label, METAL, scope))
                add_metal(label, shape.material, least_extent(shapes[-1].bounds()))
            else:
                shapes.append(make_body(shape, label, materials.index(shape.material), scope))
    claims = make_claims(structure, scope, domain.value, _walls(structure), centre)
    scene = Scene(
        domain,
        _walls(structure),
        tuple(shapes),
        table,
        centre,
        scope.unit,
        claims,
        make_fittings(structure, scope, domain),
        Metals(finishes),
        half_band,
    )
    for material in materials:
        if properties[material][3].value > MOST_TANGENT:
            warn(
                f"materials.{material.name or 'unnamed'}: only {MOST_TANGENT} of a loss tangent can hold "
                "across the band; the rest is a conductivity, and holds at its centre"
            )
    for body in shapes:
        if not meets(body, domain.value, scene.tolerance):
            warn(f"{body.label} lies outside the domain and has no effect")
    return scene


def _walls(structure: Structure) -> tuple[tuple[str, ...], ...]:
    given = structure.domain.walls()
    walls = [list(pair) for pair in given]
    for port in structure.wave_ports.values():
        walls[port.axis][port.side] = "port"
    for number, port in structure.wave_ports.items():
        adjoins = any(other.axis != port.axis for other in structure.wave_ports.values())
        if adjoins and given[port.axis][port.side] != "pec":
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
