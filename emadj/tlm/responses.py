"""Responses of the field at one frequency, each with its adjoint source. Phasors hold peak values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.grid.contents.cells import require_measurable
from emadj.grid.contents.record import material_names
from emadj.grid.scene import GridScene
from emadj.grid.staggering import FIELD_UNITS, SQUARED_UNITS, TO_SI, alive_components
from emadj.grid.staircase.cell_steps import material_derivatives
from emadj.model.observers import CONTENTS, FieldResponse, components_of
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0, ETA0
from emadj.results.fields import ENERGY, FLOWS, LOSS
from emadj.tlm.sampling import NodeSampler
from emadj.tlm.web import Web


class Readout(NamedTuple):
    """A response with its adjoint source.

    The change of `value` is Σ derivatives·δfields, or the real part of that if the value is real.
    """

    value: float | complex
    derivatives: np.ndarray  # [point, Ex to Hz]
    unit: str
    explicit: np.ndarray | float = 0.0  # its derivative by each parameter at fixed fields


def require_readable(response: FieldResponse, web: Web, sampler: NodeSampler, scope: Scope) -> None:
    """Raise CaseError for a response that would be zero whatever the design."""
    if response.type in CONTENTS:
        require_measurable(response, sampler.region, scope)
    alive = alive_components(web.staircase.mesh, web.staircase.scene.walls)
    if response.field and not alive[list(components_of(response.field))].any():
        raise CaseError(f"{response.field} is zero in this 2-D case whatever the design; choose another")


def read(
    response: FieldResponse,
    web: Web,
    sampler: NodeSampler,
    fields: np.ndarray,
    metres: float,
    names: list[str],
    k: float,
) -> Readout:
    """A mean field, an intensity, a flux, a dissipated power or a stored energy, in SI.

    `fields` are [point, Ex to Hz] in the grid's units, and `metres` is the length of the case's unit.
    """
    sizes, dimensions = sampler.sizes[:, None], int(sampler.region.is_range.sum())
    components = components_of(response.field or "E")
    chosen = np.isin(np.arange(6), components) * TO_SI
    if response.type == "field":
        derivatives = chosen * sizes / sizes.sum()
        return Readout(complex((derivatives * fields).sum()), derivatives, FIELD_UNITS[components[0]])
    if response.type == "intensity":
        unit = ("A^2" if components[-1] >= 3 else "V^2") + SQUARED_UNITS[dimensions]
        return _quadratic(fields, fields * chosen**2 * sizes * metres**dimensions, unit)
    watts = sizes * metres**2 / ETA0 / 2
    if response.type == "flux":
        normal = np.eye(3)[sampler.region.is_range.argmin()]
        paired = np.hstack([np.cross(fields[:, 3:], normal), np.cross(normal, fields[:, :3])])
        return _quadratic(fields, paired * watts / 2, "W")
    scene, materials = web.staircase.scene, web.materials[sampler.cells]
    by_epsilon, by_mu = material_derivatives(scene, names)
    relaxing = np.reshape([scene.relaxing(name) for name in names], by_epsilon.shape)
    # [value, and then each parameter; row of the materials]
    epsilon = np.vstack([scene.permittivity(k), scene.dispersed(by_epsilon, relaxing, k)])
    is_loss = response.type == "dissipation"
    tables = _coefficients(is_loss, epsilon, np.vstack([scene.permeability(), by_mu.real]), k)[:, materials]
    if response.material is not None:
        watts = watts * np.isin(materials, scene.rows_of(response.material))[:, None]
    weighted = fields * (watts if is_loss else watts * metres / C0 / 2)
    explicit = np.einsum("npc,pc->n", tables[1:], (weighted * fields.conj()).real)
    return _quadratic(fields, weighted * tables[0], "W" if is_loss else "J")._replace(explicit=explicit)


def densities(
    fields: np.ndarray, rows: np.ndarray, scene: GridScene, k: float, metres: float
) -> dict[str, np.ndarray]:
    """[cell]: those of loss, energy and power flow in SI, from fields [cell, Ex to Hz] on the grid."""
    tables = (
        _coefficients(is_loss, scene.permittivity(k), scene.permeability(), k) for is_loss in (True, False)
    )
    lost, stored = ((table[rows] * abs(fields) ** 2).sum(axis=1) for table in tables)
    names, flow = material_names(scene), np.cross(fields[:, :3], fields[:, 3:].conj()).real / (2 * ETA0)
    present = {material: np.isin(rows, scene.rows_of(material)) for material in scene.lossy()}
    losses = {
        LOSS + names[m]: lost * is_in / (2 * ETA0 * metres) for m, is_in in present.items() if is_in.any()
    }
    return {**losses, ENERGY: stored / (4 * ETA0 * C0), **dict(zip(FLOWS, flow.T, strict=True))}


def _coefficients(is_loss: bool, epsilon: np.ndarray, mu: np.ndarray, k: float) -> np.ndarray:
    """[..., Ex to Hz]: what multiplies each squared component in a loss, or else in a stored energy."""
    pair = (-k * epsilon.imag, 0 * mu) if is_loss else (epsilon.real, mu)
    return np.repeat(np.stack(pair, axis=-1), 3, axis=-1)


def _quadratic(fields: np.ndarray, weighted: np.ndarray, unit: str) -> Readout:
    """The readout of a real symmetric form, given its product with the fields."""
    return Readout(float(np.vdot(weighted, fields).real), 2 * weighted.conj(), unit)
