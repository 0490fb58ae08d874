"""From far fields to a result's pattern: the radiated power, and which route gives the derivatives."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np

from emadj.errors import warn
from emadj.fdtd.farfield.radiation import Radiation
from emadj.fdtd.sparams.port_runs import PortRuns, Scattering
from emadj.fdtd.sparams.renormalisation import References
from emadj.grid.interface import Discretisation
from emadj.model.far_field import AimedFarField
from emadj.model.structure import Structure
from emadj.results.antenna import EFFICIENCIES, accepted_power
from emadj.results.needs import needed_waves
from emadj.results.pattern import Pattern
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings, Solver

_IMBALANCE = 0.05  # of the incident power; a sound grid stays within 0.02


class FarFieldRoute(Enum):
    """How the derivatives of a far field are computed."""

    NONE = auto()
    ADJOINT = auto()
    DIFFERENCES = auto()


def far_field_route(discretisation: Discretisation) -> FarFieldRoute:
    """An adjoint run serves one direction. For many, or for the power in all, differences cost less."""
    structure, far = discretisation.structure, discretisation.structure.far_field
    if far is None or far.derivatives == "none":
        return FarFieldRoute.NONE
    adjoint_runs = len(far.theta) * len(far.phi) * (1 + (far.derivatives == "all"))
    needs_power = far.derivatives == "all"
    if isinstance(far, AimedFarField):  # its runs are counted once the field is known
        adjoint_runs, needs_power = (
            0,
            any(own.quantity in ("directivity", *EFFICIENCIES) for own in far.requests),
        )
    if (needs_power and not is_lossless(structure)) or adjoint_runs > _runs_of_differences(discretisation):
        return FarFieldRoute.DIFFERENCES
    return FarFieldRoute.ADJOINT


def _runs_of_differences(discretisation: Discretisation) -> int:
    return 2 * len(discretisation.scope.parameters) * len(discretisation.structure.ports)


def needs_differences(result: Result, discretisation: Discretisation) -> bool:
    """Whether the far field of a result is still without the derivatives that the case asks for."""
    is_wanted = bool(result.ds) and far_field_route(discretisation) is not FarFieldRoute.NONE
    return is_wanted and result.far_field is not None and not result.far_field.field.derivatives


def is_lossless(structure: Structure) -> bool:
    """Whether all power that the ports accept is radiated."""
    materials = [structure.domain.material, *(shape.material for shape in structure.shapes)]
    return not any(m.sigma or m.loss_tangent for m in materials) and all(
        load.resistance is None for load in structure.loads
    )


def with_far_field(
    result: Result,
    radiation: Radiation,
    runs: PortRuns,
    references: References,
    modal: Scattering,
    settings: Settings,
) -> Result:
    """The result with its pattern. `modal` is S in the ports' own modes, as the runs have it."""
    k, ports = runs.system.setup.k, result.s.shape[1]

    def renormalised(
        field: np.ndarray, derivatives: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = np.hstack([modal.s[0], field])
        changes = (
            np.zeros((0, *rows.shape))
            if derivatives is None
            else np.concatenate([modal.ds[0], derivatives], axis=2)
        )
        new, dnew = references.renormalised(k, rows, changes)
        return new[:, ports:], dnew[:, :, ports:]

    discretisation, field = runs.system.setup.discretisation, radiation.field(runs)
    flat, far_field = field.reshape(len(k), -1, ports), discretisation.structure.far_field
    power = (abs(renormalised(radiation.on_sphere(runs))[0]) ** 2).sum(axis=1)
    result = _with_pattern(result, discretisation.structure, radiation, renormalised(flat)[0], power)
    if not radiation.has_derivatives:
        return result
    waves = radiation.waves(field)
    if isinstance(far_field, AimedFarField):
        waves = needed_waves(dataclasses.replace(result, unit=runs.system.scope.unit), far_field.requests)
        if len(waves) > _runs_of_differences(discretisation):
            return result
    derivatives = radiation.derivatives(runs, waves, settings.thread_count(), settings.progress)
    derivatives = renormalised(flat, derivatives.reshape(len(derivatives), *flat.shape))[1]
    far = result.far_field
    assert far is not None
    by_name = {name: _arranged(own, radiation) for name, own in zip(runs.names, derivatives, strict=True)}
    return dataclasses.replace(
        result,
        far_field=dataclasses.replace(far, field=Response(far.field.value, by_name)),
        details={**result.details, "adjoint runs": len(waves)},
        converged=result.converged and radiation.shortfall is None,
    )


def _arranged(field: np.ndarray, radiation: Radiation) -> np.ndarray:
    """As a pattern holds it, from [frequency, direction × polarisation, port]."""
    return field.swapaxes(1, 2).reshape(len(field), -1, len(radiation.theta), len(radiation.phi), 2)


def _with_pattern(
    result: Result,
    structure: Structure,
    radiation: Radiation,
    field: np.ndarray,
    power: np.ndarray,
) -> Result:
    """`field` is [frequency, direction × polarisation, port], and `power` its integral over the sphere."""
    assert structure.far_field is not None
    accepted, radiated = accepted_power(result), Response(power, {})
    # Where nothing is lost the ports say what is radiated, with its derivatives, and the integral is a check.
    excess = power - accepted.value
    if is_lossless(structure):
        radiated, excess = accepted, abs(excess)
    if excess.max() > _IMBALANCE and result.converged:
        warn(
            f"far_field: the pattern's power differs from what the ports accept by {excess.max():.0%} of the "
            "incident power; leave more room around the antenna, keep the ranges of an open port tight, and "
            "give every mode that travels a port"
        )
    pattern = Pattern(
        theta=radiation.theta,
        phi=radiation.phi,
        field=Response(_arranged(field, radiation), {}),
        mirrors=structure.mirrors(radiation.symmetry, radiation.scope, result.ds),
        radiated=radiated,
        both_polarisations=structure.far_field.derivatives == "all",
    )
    balance = float(power.sum() / accepted.value.sum())
    return dataclasses.replace(
        result, far_field=pattern, details={**result.details, "radiated share": balance}
    )


def with_differences(result: Result, pinned: Solver, solves: int) -> Result:
    """The result of so many `solves`, with its pattern's derivatives by differences on the fixed mesh."""
    step = pinned.difference_step
    assert result.far_field is not None
    fields, powers = {}, {}
    for name in result.ds:
        ahead, behind = (_pattern_at(pinned, result.parameters, name, sign * step(name)) for sign in (1, -1))
        fields[name] = (ahead.field.value - behind.field.value) / (2 * step(name))
        powers[name] = (ahead.radiated.value - behind.radiated.value) / (2 * step(name))
    far = result.far_field
    far = dataclasses.replace(
        far,
        field=Response(far.field.value, fields),
        radiated=Response(far.radiated.value, far.radiated.derivatives or powers),
        both_polarisations=True,
    )
    details = {**result.details, "solves": solves + 2 * len(fields)}
    return dataclasses.replace(result, far_field=far, details=details)


def _pattern_at(solver: Solver, values: Mapping[str, float], name: str, change: float) -> Pattern:
    pattern = solver.solve({**values, name: values[name] + change}, derivatives=False).far_field
    assert pattern is not None
    return pattern
