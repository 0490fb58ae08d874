"""Which materials are metals, and what the surface of each shape and wall is made of."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.grid.bodies import Numbers
from emadj.model.materials import PEC, Material
from emadj.parameters import Dual, Scope, positive
from emadj.units import ETA0

WALLS = "domain"  # the label of the domain's walls
LEAST_CONDUCTION = 1e4  # σ/ωε; the skin depth is then below a 400th of the wavelength
_LEAST_DEPTHS = 2.0  # of thickness; thinner metal lets a field through
_FOIL = 35e-6  # metres: one ounce of copper on a square foot


class Finish(NamedTuple):
    """A metal with loss."""

    material: Material
    values: Numbers  # [[σ, μ, thickness as a sheet]]

    @property
    def depth(self) -> float:
        """Times 1/√(jk), the complex depth to which H enters it."""
        sigma, mu, _ = self.values.value[0]
        return math.sqrt(mu / sigma)

    @property
    def thickness(self) -> float:
        return float(self.values.value[0, 2])


@dataclass(frozen=True)
class Metals:
    """By the label of a shape. Metal that is not listed is perfect."""

    finishes: Mapping[str, Finish] = dataclasses.field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.finishes)

    def moved(self, name: str, change: float) -> Metals:
        items = self.finishes.items()
        return Metals({label: own._replace(values=own.values.moved(name, change)) for label, own in items})

    def changed_by(self, name: str) -> set[str]:
        return {label for label, own in self.finishes.items() if name in own.values.slopes}

    def rates(self, name: str) -> list[float]:
        """How fast a parameter changes each metal, in its own size."""
        changed = (self.finishes[label].values for label in self.changed_by(name))
        return [float(abs(own.slopes[name] / own.value).max()) for own in changed]

    def require_perfect(self, solver: str, advice: str) -> None:
        for label in self.finishes:
            raise CaseError(f"{label}: {solver} does not model metal with loss; make it pec, or {advice}")


def is_conductor(material: Material, properties: Sequence[Dual], centre: float) -> bool:
    """`properties` are its ε, μ and σ."""
    return material == PEC or properties[2].value >= LEAST_CONDUCTION * centre * properties[0].value


def make_finish(
    material: Material, properties: Sequence[Dual], drawn: float | None, scope: Scope, lowest: float
) -> Finish:
    """`drawn` is the least extent of the shape: 0 for a sheet, and None for a wall."""
    thickness = Dual(drawn or _FOIL / scope.metres, {})
    if drawn == 0 and material.thickness is not None:
        place = f"materials.{material.name or 'unnamed'}.thickness"
        thickness = positive(place, material.thickness, "length", scope)
    _, mu, sigma = properties[:3]
    depth = math.sqrt(2 / (lowest * mu.value * sigma.value))
    if drawn is not None and thickness.value < _LEAST_DEPTHS * depth:
        ohms = ETA0 / (sigma.value * thickness.value)
        raise CaseError(
            f"metal {thickness.value:.3g} {scope.unit} thick is no surface at the bottom of the band, where "
            f"its skin depth is {depth:.3g} {scope.unit}; make it thicker or pec, raise the band, or model a "
            f"resistive film ({ohms:.3g} Ohm a square) as a load"
        )
    return Finish(material, Numbers.of([[sigma, mu, thickness]]))


def least_extent(bounds: np.ndarray) -> float | None:
    least = float(np.diff(bounds).min())
    return least if least < math.inf else None
