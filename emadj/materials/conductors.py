"""Which materials are metals or resistive films, and the surface impedance of each shape and wall.

A good conductor is a boundary with Leontovich's surface impedance Zs = √(jkμ/σ), in units where c and the
impedance of free space are 1. A sheet that is thinner than two skin depths, δ = √(2/kμσ), or that conducts
poorly, lets a field through, and is a film with a sheet admittance.
"""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located
from emadj.materials.pole_residue import PoleResidueModel, rough_skin, skin_effect
from emadj.materials.roughness import Finish, roughness_of
from emadj.model.materials import PEC, Material
from emadj.parameters.dual_arrays import Numbers
from emadj.parameters.duals import Dual
from emadj.parameters.scope import Scope, positive
from emadj.parameters.units import ETA0

WALLS = "domain"  # the label of the domain's walls
LEAST_CONDUCTION = 1e4  # σ/ωε; the skin depth is then below a 400th of the wavelength
POOR_CONDUCTION = 1e2  # σ/ωε; the surface impedance is then that of a conductor to 0.5 %
FOIL = 35e-6  # metres: one ounce of copper on a square foot
_LEAST_DEPTHS = 2.0  # of thickness; thinner metal lets a field through
_SKINLESS = 0.28  # skin depths; in a thinner film, the skin effect is below a thousandth of the resistance
_OPAQUE = 8.0  # skin depths, through which nothing measurable passes


class Conductor(NamedTuple):
    """A metal with loss, or a film.

    A film is a line of the length t, with x = t·√(jkμσ). As a T network it has the shunt admittance
    σt·sinh(x)/x, and from one side the impedance x·coth(x)/σt. At the band's centre, the shunt has that
    size, and a skin on each side makes up that resistance.
    """

    material: Material
    values: Numbers  # [[σ, μ, thickness as a sheet]]
    film_k: float | None = None  # the band's centre, for a film
    spread: float = 0.0  # the band's width over its centre
    roughness: Numbers | None = None  # [[size, ratio]], if it is rough
    fitted: Finish | None = None  # its finish before any small move, for which the laws of FDTD are made
    smooth_size: float = 0.0  # its skin depth at the band's centre, beside which a roughness is small

    @property
    def finish(self) -> Finish | None:
        """Its rough surface, if it has one."""
        if self.roughness is None:
            return None
        (sigma, mu, _), (size, ratio) = self.values.value[0], self.roughness.value[0]
        return Finish(self.material.roughness is None, float(size * math.sqrt(mu * sigma)), float(ratio))

    @property
    def parameters(self) -> set[str]:
        """The names of those that change it."""
        return {*self.values.derivatives, *(self.roughness.derivatives if self.roughness else ())}

    def roughened(self, scope: Scope, centre: float, allow_gain: bool) -> Conductor:
        """With the roughness of its material. A film has none."""
        roughness = roughness_of(self.material, scope, allow_gain)
        if roughness is None or self.film_k is not None:
            return self
        rough = self._replace(roughness=roughness, smooth_size=self.thickness / self.depths(centre))
        return rough._replace(fitted=rough.finish)

    def impedance(self, k: np.ndarray) -> np.ndarray:
        """Its surface impedance at each wavenumber, over that of free space."""
        return self.depth * np.sqrt(1j * k) * (self.finish.factor(k) if self.finish else 1)

    def moved(self, name: str, change: float) -> Conductor:
        """The metal after a change of one parameter, to first order."""
        roughness = self.roughness and self.roughness.moved(name, change)
        return self._replace(values=self.values.moved(name, change), roughness=roughness)

    @property
    def depth(self) -> float:
        """The length that, times 1/√(jk), is the complex depth to which H enters it."""
        sigma, mu, _ = self.values.value[0]
        if self.film_k is None:
            return math.sqrt(mu / sigma)
        return (self._resistance(self.film_k) - (1 / self.admittance).real) / math.sqrt(self.film_k / 2)

    @property
    def thickness(self) -> float:
        """Its thickness as a sheet, in the case's unit."""
        return float(self.values.value[0, 2])

    @property
    def ohms(self) -> float:
        """Its sheet resistance for a direct current, in ohms a square."""
        return ETA0 / (self.values.value[0, 0] * self.thickness)

    @property
    def admittance(self) -> complex:
        """The sheet admittance of a film's shunt, over the admittance of free space."""
        assert self.film_k is not None
        depths = min(self.depths(self.film_k), _OPAQUE)
        # The phase stops short of 90°, where the shunt alone would have gain. It comes from a capacitor,
        # which would spoil the loss at the ends of a wide band, and so is given up there.
        phase = cmath.phase(_sinhc(min(depths, _LEAST_DEPTHS))) / (1 + (self.spread * depths**2) ** 2)
        return self.values.value[0, 0] * self.thickness * cmath.rect(abs(_sinhc(depths)), phase)

    def depths(self, k: float) -> float:
        """Its thickness in skin depths at the wavenumber k."""
        sigma, mu, thickness = self.values.value[0]
        return thickness * math.sqrt(k * mu * max(sigma, 0) / 2)

    def is_opaque(self, k: float) -> bool:
        """Whether it is thick enough at k to act as a surface, which no field crosses."""
        return self.depths(k) >= _LEAST_DEPTHS

    def has_skin(self) -> bool:
        """Whether the skin effect adds to its resistance."""
        return self.film_k is None or self.depths(self.film_k) > _SKINLESS

    def misfit(self, k: float) -> float:
        """By what share a film's resistance, seen from one side, is off at a wavenumber of the band."""
        assert self.film_k is not None
        if not self.has_skin():
            return 0.0
        shunt = complex(self.admittance.real, self.admittance.imag * k / self.film_k)
        return abs(((1 / shunt).real + self.depth * math.sqrt(k / 2)) / self._resistance(k) - 1)

    def _resistance(self, k: float) -> float:
        """The exact resistance of the film from one side, over the impedance of free space."""
        x = (1 + 1j) * self.depths(k)
        return (x / cmath.tanh(x)).real * self.ohms / ETA0


def _sinhc(depths: float) -> complex:
    """sinh(x)/x for x = (1 + j)·depths."""
    x = (1 + 1j) * depths
    return cmath.sinh(x) / x if depths else 1


@dataclass(frozen=True)
class Metals:
    """The lossy metals by the label of their shape; the rest is perfect. True if any has a skin effect."""

    conductors: Mapping[str, Conductor] = dataclasses.field(default_factory=dict)  # those with a skin effect
    films: Mapping[str, Conductor] = dataclasses.field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.conductors)

    def moved(self, name: str, change: float) -> Metals:
        """The metals after a change of one parameter, to first order."""
        return Metals(
            *(
                {label: metal.moved(name, change) for label, metal in table.items()}
                for table in (self.conductors, self.films)
            )
        )

    def materials(self) -> list[Material]:
        """Those of the metals and films, each once."""
        return list(dict.fromkeys(own.material for own in (*self.conductors.values(), *self.films.values())))

    def by_finish(self) -> list[Metals]:
        """The smooth metals and those of each rough material, each as if the rest were perfect."""
        groups: dict[Material | None, dict[str, Conductor]] = {}
        for label, metal in self.conductors.items():
            groups.setdefault(metal.material if metal.fitted else None, {})[label] = metal
        return [Metals(group, self.films) for group in groups.values()]

    def surface_laws(self, span: tuple[float, float, float]) -> list[tuple[PoleResidueModel, float]]:
        """For metals of one finish: the laws whose sum, with these factors, times `depth` is H's depth.

        If parameters change a rough finish, its law is followed by that law's derivatives. Their factors are
        zero until a parameter moves, so a derivative is one of weights, as that of any other coefficient is.
        """
        metal = next(iter(self.conductors.values()))
        fitted, finish = metal.fitted, metal.finish
        if not (fitted and finish):
            return [(skin_effect(*span), 1.0)]
        factors = [1.0, finish.scale - fitted.scale, finish.ratio - fitted.ratio]
        count = 2 + fitted.is_huray if any(own.parameters for own in self.conductors.values()) else 1
        return list(zip(rough_skin(*span, fitted), factors, strict=True))[:count]

    def changed_by(self, name: str) -> set[str]:
        """The labels of the metals and films that depend on a parameter."""
        return {
            label for label, metal in {**self.conductors, **self.films}.items() if name in metal.parameters
        }

    def rates(self, name: str) -> list[float]:
        """How fast a parameter changes each metal, relatively. A σ of 0 counts as 377 ohms a square."""
        rates = []
        for label in self.changed_by(name):
            conductor = self.films.get(label) or self.conductors[label]
            sizes = np.where(conductor.values.value > 0, conductor.values.value, 1 / conductor.thickness)
            rates.append(float(abs(conductor.values.derivatives.get(name, 0.0) / sizes).max()))
            if conductor.roughness:
                sizes = np.maximum(conductor.roughness.value, [conductor.smooth_size, 1])
                rates.append(float(abs(conductor.roughness.derivatives.get(name, 0.0) / sizes).max()))
        return rates

    def require_perfect(self, solver: str, advice: str) -> None:
        """Refuse any lossy metal, for values that a prepared solver is given later.

        The case's first values are judged in `abilities`.
        """
        for label in {**self.conductors, **self.films}:
            raise CaseError(f"{label}: {solver} does not model metal with loss; make it pec, or {advice}")


def material_properties(material: Material, scope: Scope, allow_gain: bool = False) -> list[Dual]:
    """A material's ε, μ, σ and loss tangent. σ is multiplied by η₀, and is per unit of length."""
    row = []
    for key in ("epsilon", "mu", "sigma", "loss_tangent"):
        with located(f"{material.label}.{key}"):
            number = scope.evaluate(
                getattr(material, key), "conductivity" if key == "sigma" else "plain number"
            )
            if number.value <= 0 and key in ("epsilon", "mu"):
                raise CaseError(f"it must be positive, but '{getattr(material, key)}' is {number.value:g}")
            if number.value < 0 and not allow_gain:
                raise CaseError(f"it may not be negative, but '{getattr(material, key)}' is {number.value:g}")
        scale = ETA0 * scope.metres if key == "sigma" else 1.0
        row.append(
            Dual(
                number.value * scale,
                {name: derivative * scale for name, derivative in number.derivatives.items()},
            )
        )
    return row


def is_conductor(
    material: Material, properties: Sequence[Dual], centre: float, least: float = LEAST_CONDUCTION
) -> bool:
    """Whether σ/ωε reaches `least` at the wavenumber `centre`. `properties` are its ε, μ and σ."""
    return material == PEC or properties[2].value >= least * centre * properties[0].value


def sheet_thickness(material: Material, scope: Scope) -> Dual:
    """The thickness of this material's sheets in the case's unit, by default that of copper foil."""
    if material.thickness is None:
        return Dual(FOIL / scope.metres, {})
    return positive(f"{material.label}.thickness", material.thickness, "length", scope)


def sheet_conductor(
    material: Material, properties: Sequence[Dual], scope: Scope, lowest: float, centre: float
) -> Conductor | None:
    """The metal or film that a sheet of this material is; None if it is pec or does not conduct."""
    _, mu, sigma = properties[:3]
    conducts = is_conductor(material, properties, centre, POOR_CONDUCTION)
    if material == PEC or not (
        conducts or (material.thickness is not None and (sigma.value or sigma.derivatives))
    ):
        return None
    conductor = Conductor(material, Numbers.of([[sigma, mu, sheet_thickness(material, scope)]]))
    return (
        conductor
        if conducts and conductor.is_opaque(lowest)
        else conductor._replace(film_k=centre, spread=2 * (1 - lowest / centre))
    )


def solid_conductor(
    material: Material, properties: Sequence[Dual], drawn: float | None, scope: Scope, lowest: float
) -> Conductor:
    """The metal of a solid, wire or wall, which must be opaque at the wavenumber `lowest`.

    `drawn` is the least extent of the solid or wire, and None for a wall.
    """
    _, mu, sigma = properties[:3]
    conductor = Conductor(material, Numbers.of([[sigma, mu, Dual(drawn or FOIL / scope.metres, {})]]))
    if drawn is not None and not conductor.is_opaque(lowest):
        raise CaseError(
            f"metal {drawn:.3g} {scope.unit} thick is no surface at the bottom of the band, where its skin "
            f"depth is {drawn / conductor.depths(lowest):.3g} {scope.unit}; make it thicker or pec, or raise "
            f"the band. Draw a film ({conductor.ohms:.3g} Ohm a square) as a sheet whose material has a "
            "thickness; such a wire needs the method of moments (--solver mom)"
        )
    return conductor


def least_extent(bounds: np.ndarray) -> float | None:
    """The shortest side of a box [axis, low or high], or None if it is endless on every axis."""
    least = float(np.diff(bounds).min())
    return least if least < math.inf else None
