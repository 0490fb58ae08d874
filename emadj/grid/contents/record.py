"""What a record of the field holds beside E and H, so that it can be integrated without the case."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping

import numpy as np

from emadj.geometry.scene import Scene
from emadj.grid.contents.cells import Cells
from emadj.materials.conductors import material_properties
from emadj.model.materials import PEC, Material
from emadj.parameters.scope import Scope
from emadj.parameters.units import ETA0
from emadj.results.fields import ENERGY, FLOWS, LOSS, SHARE, VOLUME, Field

LUMPED = "lumped"  # stands for the resistors of ports and loads, beside the materials' names
_SIZE_UNITS = ("1", "m", "m^2", "m^3")
_SUMS = (
    "An integral is the sum of volume times the integrand. share_NAME is the part of a sample's cell that "
    "the material NAME fills. epsilon, mu, sigma (S/m) and loss_tangent follow the order of materials."
)
_CONVENTIONS = {
    "frequency": (
        "Phasors are peak values with the time factor exp(+j omega t), so the mean power flow is "
        "Re(E x conj(H))/2. drive_power is the mean power in W that is incident on the ports, at each "
        "frequency: an amplitude of 1 is 0.5 W. Densities of loss, energy and flow are means over time."
    ),
    "time": (
        "Fields are instantaneous values, so the power flow is E x H. drive_power is the power in W that is "
        "incident on the ports' reference planes at each time: an amplitude of 1 is 1 W."
    ),
}
_ADJOINT = "This is an adjoint field: the change of a response for a unit of current moment at each place."


def material_names(scene: Scene) -> dict[Material, str]:
    """A name for each material of a scene that can stand in the name of an array."""
    names: dict[Material, str] = {}
    for material in scene.used():
        name = re.sub(r"[^\w.+-]", "_", material.name) or "material"
        while name in (LUMPED, *names.values()) or f"_{name}".endswith(("_real", "_imag")):
            name += f"_{len(names)}"
        names[material] = name
    return names


def described(
    field: Field,
    cells: Cells,
    scope: Scope,
    drive_power: np.ndarray | None,
    densities: Mapping[str, np.ndarray],
    is_adjoint: bool = False,
) -> Field:
    """The record with its samples' volumes, its materials, these densities and its conventions.

    `drive_power` is None if no port is driven.
    """
    region, (axis, samples) = cells.region, next(iter(field.coordinates.items()))
    names, sizes = material_names(region.assembly.scene), cells.sizes(scope.metres)
    shares = {SHARE + names[material]: share for material, share in cells.shares.items()}
    arrays = {VOLUME: np.broadcast_to(sizes, (len(samples), *sizes.shape)), **shares, **densities}
    units = {VOLUME: _SIZE_UNITS[region.is_range.sum()], **dict.fromkeys(shares, "1")}
    units |= {
        name: "W/m^2" if name in FLOWS else "J/m^3" if name == ENERGY else "W/m^3" for name in densities
    }
    listed = [m for m in names if m in cells.shares or LOSS + names[m] in densities]
    table = np.array([_properties(material, scope) for material in listed]).T
    attributes = {
        "conventions": f"{_ADJOINT if is_adjoint else _CONVENTIONS[axis]} {_SUMS}",
        "materials": [names[material] for material in listed],
        **dict(zip(("epsilon", "mu", "sigma", "loss_tangent"), table, strict=True)),
        **({} if drive_power is None else {"drive_power": drive_power}),
    }
    return dataclasses.replace(
        field, arrays={**field.arrays, **arrays}, units={**field.units, **units}, attributes=attributes
    )


def _properties(material: Material, scope: Scope) -> list[float]:
    epsilon, mu, sigma, tangent = (number.value for number in material_properties(material, scope, True))
    return [epsilon, mu, math.inf if material == PEC else sigma / (ETA0 * scope.metres), tangent]
