"""The dispersive parts of an assembly: loss tangents, the surface impedance of metal, and lumped loads.

Each follows a pole-residue model, its `law`. At the wavenumber k, an entry's ε or μ is that of its
coefficient, with σ as −jσ/k, plus weight × law(k). FDTD steps the laws as auxiliary differential equations
(ADE), and the mode solver evaluates them.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import Numbers
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.interface import BaseAssembly, Coefficients, Window
from emadj.grid.sensitivity.surface_motion import bare_metal
from emadj.grid.subcell.surface_impedance import SurfaceImpedance
from emadj.materials.conductors import Metals
from emadj.materials.pole_residue import PoleResidueModel, circuit
from emadj.materials.table import MOST_TANGENT
from emadj.model.lumped import Load


class Loading(NamedTuple):
    """A load on the mesh. `entries` index the flattened [Ex, Ey, Ez, Hx, Hy, Hz][i, j, k]."""

    law: PoleResidueModel
    entries: np.ndarray
    weights: np.ndarray
    values: tuple[float, ...]  # R, L and C
    in_series: bool

    def storage(self, k: float) -> float:
        """The capacitance that would store as much at k as its L and C do, at the same voltage."""
        _, inductance, capacitance = self.values
        if self.in_series:
            squared_current = abs(k * complex(self.law.at(k))) ** 2
            return squared_current * (inductance + (1 / (k**2 * capacitance) if capacitance else 0))
        return capacitance + (1 / (k**2 * inductance) if inductance else 0)


class Dispersive:
    """The weights of the `laws` of a scene: that of ε on the edges and those of μ on the faces.

    Smooth metal has one law in μ, and each rough material has its own. The object is false without any law.
    """

    def __init__(self, assembly: BaseAssembly) -> None:
        scene, self._assembly = assembly.scene, assembly
        self.laws = scene.laws()
        self.layers = 1 + max((law.layer for law in self.laws), default=0)
        self.relaxation = next((law.model for law in self.laws if not law.is_magnetic), None)
        self._surfaces, self._bare = [], None
        if scene.metals:
            assert isinstance(assembly, Assembly)  # a staircase refuses metal with loss
            for metals in (groups := scene.metals.by_finish()):
                alone = with_metals(assembly, metals) if len(groups) > 1 else assembly
                factors = [factor for _, factor in metals.surface_laws(scene.span)]
                self._surfaces.append((SurfaceImpedance(alone), factors))
            self._bare = bare_metal(assembly) if (scene.permeability() != 1).any() else None
        self._conducting = copy.copy(assembly)
        table = scene.materials.value.copy()
        table[:, 3] = np.maximum(table[:, 3] - MOST_TANGENT, 0)
        self._conducting.scene = dataclasses.replace(scene, materials=Numbers(table))

    def __bool__(self) -> bool:
        return bool(self.laws)

    def weights(self, window: Window, sample: Coefficients) -> np.ndarray:
        """[layer, component, node of the window], given the assembly's `sample` of that window."""
        weights = np.zeros((self.layers, 6, *sample.elastance.shape[1:]))
        if self.relaxation and sample.elastance.imag.any():
            is_open = sample.elastance != 0
            without = self._conducting.sample(window).elastance[is_open]
            weights[0, :3][is_open] = (1 / without - 1 / sample.elastance[is_open]).imag
        if self._surfaces:
            bare = self._bare.sample(window) if self._bare else sample
            depths = [(own.weights(window, bare.permeability), factors) for own, factors in self._surfaces]
            weights[:, 3:] = [factor * depth for depth, factors in depths for factor in factors]
        return weights


def with_metals(assembly: Assembly, metals: Metals) -> Assembly:
    """The same grid and shapes, in which only these metals have loss."""
    alone = copy.copy(assembly)
    alone.scene = dataclasses.replace(assembly.scene, metals=metals)
    return alone


def loadings(assembly: BaseAssembly) -> list[Loading]:
    """Each lumped load of the assembly, as the admittance that it adds to its edges."""
    loads = []
    for gap in assembly.thin_part_models.footprints if assembly.scene.thin_parts.parts else ():
        if isinstance(load := gap.part.source, Load):
            values = tuple(gap.part.values.value[0].tolist())
            in_series, mesh = load.connection == "series", assembly.mesh
            law = circuit(*values, in_series=in_series)
            loads.append(Loading(law, gap.entries(mesh), gap.admittance_factors(mesh), values, in_series))
    return loads
