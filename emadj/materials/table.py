"""The table of a scene's materials, and their permittivity and permeability across the band.

With the time dependence exp(jωt), and in units where c and the impedance of free space are 1, the relative
permittivity at the wavenumber k₀ of the band's centre is

    ε(k₀) = ε′·(1 − j·tan δ) − jσ/k₀.

Away from the centre, σ stays constant, and the loss ε′·tan δ is held constant by the Debye terms of
`pole_residue.flat_loss`. Metal is not a row of numbers: it is a boundary, perfect unless `metals` gives its
surface an impedance.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emadj.errors import CaseError, warn
from emadj.materials.conductors import (
    Conductor,
    Metals,
    is_conductor,
    material_properties,
    sheet_conductor,
    sheet_thickness,
    solid_conductor,
)
from emadj.materials.pole_residue import PoleResidueModel, flat_loss
from emadj.model.materials import PEC, Material
from emadj.model.materials import VACUUM as FREE_SPACE
from emadj.parameters.dual_arrays import Numbers
from emadj.parameters.duals import Dual
from emadj.parameters.scope import Scope

VACUUM, METAL = 0, 1  # the first two rows of every table
MOST_TANGENT = 0.4  # Debye terms for more would leave no ε at high frequencies; the rest is a conductivity


class MediumLaw(NamedTuple):
    """A pole-residue model in ε or in μ. Each law in μ has a layer of weights of its own."""

    model: PoleResidueModel
    layer: int
    is_magnetic: bool

    @property
    def components(self) -> slice:
        """Those of [Ex, Ey, Ez, Hx, Hy, Hz] on which it acts."""
        return slice(3, 6) if self.is_magnetic else slice(0, 3)


@dataclass(frozen=True, kw_only=True)
class Materials:
    """What a scene is made of, in one band. Wavenumbers are in radians per unit of length."""

    materials: Numbers  # [material, column]: ε′, μ, σ and tan δ
    centre_k: float  # the wavenumber at which ε holds, and at which losses are given as conductivities
    half_band: float = 0.0  # how far the band reaches to either side of the centre
    metals: Metals = dataclasses.field(default_factory=Metals)
    made_of: tuple[Material, ...] = (FREE_SPACE, PEC)  # the material of each row

    def rows_of(self, material: Material) -> list[int]:
        """None for a metal, and a second one for the layer around a film."""
        return [row for row, own in enumerate(self.made_of) if own == material and row != METAL]

    @property
    def span(self) -> tuple[float, float, float]:
        """The lowest, the central and the highest wavenumber."""
        return self.centre_k - self.half_band, self.centre_k, self.centre_k + self.half_band

    def permittivity(self, k: float | None = None) -> np.ndarray:
        """The complex relative ε of each material, at k or else at the centre of the band."""
        epsilon, _, sigma, tangent = self.materials.value.T
        central = epsilon * (1 - 1j * tangent) - 1j * sigma / self.centre_k
        return central if k is None else self.dispersed(central, self.relaxing(), k)

    def permeability(self) -> np.ndarray:
        """The relative μ of each material."""
        return self.materials.value[:, 1].copy()

    def relaxing(self, name: str | None = None) -> np.ndarray:
        """The part of each material's ε″ that holds across the band, or its derivative by a parameter."""
        epsilon, _, _, tangent = self.materials.value.T
        held = np.minimum(tangent, MOST_TANGENT)
        if name is None:
            return epsilon * held
        by_epsilon, _, _, by_tangent = self.materials.derivatives.get(name, 0 * self.materials.value).T
        return by_epsilon * held + epsilon * by_tangent * (tangent < MOST_TANGENT)

    def dispersed(self, central: Any, relaxing: Any, k: float) -> Any:
        """ε at k, from that at the centre and its relaxing part. It is linear, so derivatives map alike."""
        conducting, debye = central.real + 1j * central.imag * self.centre_k / k, self._relaxation()
        return conducting + relaxing * complex(debye.at(k)) if debye else conducting

    def laws(self) -> list[MediumLaw]:
        """The pole-residue models of loss tangents and of the skin effect, as far as they are used."""
        surfaces = [law for metals in self.metals.by_finish() for law, _ in metals.surface_laws(self.span)]
        relaxation = [MediumLaw(model, 0, False)] if (model := self._relaxation()) else []
        return [*relaxation, *(MediumLaw(law, layer, True) for layer, law in enumerate(surfaces))]

    def _relaxation(self) -> PoleResidueModel | None:
        tables = (self.materials.value, *self.materials.derivatives.values())
        return flat_loss(*self.span) if any(table[:, 3].any() for table in tables) else None

    def has_loss(self) -> bool:
        """Whether any dielectric, metal or film absorbs."""
        return bool(self.permittivity().imag.any() or self.metals or self.metals.films)


class MaterialsBuilder:
    """Sorts the materials of a structure into rows of the table, metals and films, shape by shape."""

    def __init__(
        self, used: Iterable[Material], scope: Scope, centre: float, half_band: float, allow_gain: bool
    ) -> None:
        self._scope, self._centre, self._lowest = scope, centre, centre - half_band
        self._allow_gain = allow_gain
        self._properties = {m: material_properties(m, scope, allow_gain) for m in (FREE_SPACE, PEC, *used)}
        self._listed = [m for m in self._properties if m == PEC or not self.is_metal(m)]
        self._rows = [self._properties[material] for material in self._listed]
        self.made_of = list(self._listed)
        self._conductors: dict[str, Conductor] = {}
        self._films: dict[str, Conductor] = {}

    def is_metal(self, material: Material) -> bool:
        """Whether a solid of this material is a boundary, which no field enters."""
        return is_conductor(material, self._properties[material], self._centre)

    def row(self, material: Material) -> int:
        """The row of a material that is no metal."""
        return self._listed.index(material)

    def add_metal(self, label: str, material: Material, drawn: float | None) -> None:
        """Record the metal of a solid, wire or wall. `drawn` is its least extent, and None for a wall."""
        if not self.is_metal(material):
            raise CaseError("material: it must be pec or a metal, whose sigma is at least 10,000 times ωε")
        if material != PEC:
            properties = self._properties[material]
            conductor = solid_conductor(material, properties, drawn, self._scope, self._lowest)
            self._conductors[label] = conductor.roughened(self._scope, self._centre, self._allow_gain)

    def add_sheet(self, label: str, material: Material) -> tuple[int, tuple[int, Dual] | None]:
        """Record a sheet. Returns its row, and the row and thickness of the layer around it, if it has one.

        A conducting sheet has the outline of metal. Its ε and μ are those of that thin solid layer.
        """
        properties, layer = self._properties[material], None
        conductor = sheet_conductor(material, properties, self._scope, self._lowest, self._centre)
        is_opaque = material == PEC or (conductor is not None and conductor.film_k is None)
        epsilon, mu, _, tangent = properties
        insulator = [epsilon, mu, Dual(0.0, {}), tangent]
        is_empty = [n.value for n in insulator] == [1, 1, 0, 0] and not any(n.derivatives for n in insulator)
        if not is_opaque and material.thickness is not None and not is_empty:
            if (material, insulator) not in zip(self.made_of, self._rows, strict=True):
                self._rows.append(insulator)
                self.made_of.append(material)
            row = list(zip(self.made_of, self._rows, strict=True)).index((material, insulator))
            layer = row, sheet_thickness(material, self._scope)
        if conductor and conductor.has_skin():
            self._conductors[label] = conductor.roughened(self._scope, self._centre, self._allow_gain)
        if conductor and not is_opaque:
            self._films[label] = conductor
        return METAL if is_opaque or conductor else self.row(material), layer

    def metals(self) -> Metals:
        """The metals and films that have been recorded."""
        return Metals(self._conductors, self._films)

    def table(self, in_use: set[int]) -> Numbers:
        """The table, [material, column]. `in_use` holds the rows that bodies are made of."""
        # The σ of a sheet is in its `Conductor`. In the table it would count as that of a solid.
        of_sheets = self.metals().materials()
        rows = list(self._rows)
        for row, material in enumerate(self._listed):
            if row not in in_use and material in of_sheets:
                rows[row] = self._properties[FREE_SPACE]
        return Numbers.of(rows)

    def warn_of_large_tangents(self) -> None:
        """Warn of each loss tangent that cannot hold across the band."""
        for material in self._listed:
            if self._properties[material][3].value > MOST_TANGENT:
                warn(
                    f"{material.label}: only {MOST_TANGENT} of a loss tangent can hold "
                    "across the band; the rest is a conductivity, and holds at its centre"
                )
