"""The built-in responses of the fields, each as an objective quantity.

Energy, intensity, Poynting flux, dissipation and stored energy are quadratic forms of the field, in time or
of its phasors. A mean field and a port's waves are linear in the phasors. The distance from a waveform needs
the whole record.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from emadj.errors import CaseError, located
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.objectives.contents import Content
from emadj.fdtd.objectives.pulse_shares import PulseShare
from emadj.fdtd.objectives.quadratic import Quadratic
from emadj.fdtd.objectives.quantities import History, ObjectiveQuantity, ObjectiveValue, Spectral
from emadj.fdtd.sources.waveforms import make_signal
from emadj.fdtd.timeline import CENTRED, ELECTRIC
from emadj.grid.regions import GridRegion, flux_pairs
from emadj.grid.staggering import FIELD_UNITS, SQUARED_UNITS, TO_SI
from emadj.model.observers import CONTENTS, PULSE_SHARES, FieldResponse, components_of
from emadj.parameters.units import ETA0


def make_objective(
    response: FieldResponse, context: MonitorContext, varied: np.ndarray, budget: float
) -> ObjectiveQuantity:
    """The quantity for a case's response.

    `varied` are the mesh's entries that a parameter changes. `budget` is a record's memory, in bytes.
    """
    if response.type in PULSE_SHARES:
        return PulseShare(response, context, budget)
    if response.type in ("energy", "intensity"):
        return _squared_field(response, context)
    if response.type == "flux":
        return _flux(response, context)
    if response.type in CONTENTS:
        return _content(response, context, varied)
    if response.type == "field":
        entries, weights, unit = _mean_field(response, context)
        return _linear(response, context, entries, weights, unit)
    if response.type == "waveform":
        return _waveform_distance(response, context, budget)
    entries, weights, known = _port_wave(response, context)
    return _linear(response, context, entries, weights, "sqrt(W)", known)


def _weighted(response: FieldResponse, region: GridRegion) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of a region's entries, and the length, area or volume that each stands for."""
    region.require_open()
    flat, weights = region.weighted(components_of(response.field or "E"))
    if not len(flat):
        raise CaseError(
            f"{response.field or 'E'} is zero there whatever the design, because of metal or of the case's "
            "symmetry; choose another place or component"
        )
    return flat, weights


def _squared_field(response: FieldResponse, context: MonitorContext) -> ObjectiveQuantity:
    """∫ E² over the region, and over time (eq. 94) unless there is a frequency."""
    region = context.fixed_region(response)
    flat, weights = _weighted(response, region)
    entries, dimensions = context.entries(flat), int(region.is_range.sum())
    weights = weights * TO_SI[entries.components] ** 2 * context.scope.metres**dimensions
    objective = _quadratic(response, context, entries, sparse.diags_array(weights, format="csr"), False)
    base = "A^2" if entries.is_magnetic.any() else "V^2"
    objective.unit = base + " s" * (response.frequency is None) + SQUARED_UNITS[dimensions]
    return objective


def _flux(response: FieldResponse, context: MonitorContext) -> ObjectiveQuantity:
    """∫ E × H over a plane, as a symmetric form."""
    region = context.region(response)
    region.require_open()
    electric, magnetic, areas = flux_pairs(region)
    if not len(areas):
        raise CaseError("no power can cross this plane, because of metal or of the case's symmetry; move it")
    flat, places = np.unique([electric, magnetic], return_inverse=True)
    form = sparse.csr_array(
        (areas * _watts(response, context), tuple(places.reshape(2, -1))), (len(flat),) * 2
    )
    objective = _quadratic(response, context, context.entries(flat), (form + form.T) / 2, True)
    objective.unit = "J" if response.frequency is None else "W"
    return objective


def _content(response: FieldResponse, context: MonitorContext, varied: np.ndarray) -> ObjectiveQuantity:
    """∫ σE², or ∫ (εE² + μH²)/2."""
    content = Content(response, context, varied)
    objective = _quadratic(response, context, context.entries(content.flat), content.form, True)
    objective.unit = "J" if response.frequency is None or content.is_energy else "W"
    objective.content = content
    return objective


def _watts(response: FieldResponse, context: MonitorContext) -> float:
    """From E·H·area on the grid. Phasors hold peak values."""
    return context.scope.metres**2 / ETA0 * (1 if response.frequency is None else 0.5)


def _quadratic(
    response: FieldResponse,
    context: MonitorContext,
    entries: Entries,
    form: sparse.csr_array,
    is_centred: bool,
) -> ObjectiveQuantity:
    """xᵀ·form·x, integrated over time, or of the phasors if the response has a frequency."""
    if response.frequency is None:
        return Quadratic(
            entries, form, context.timeline, context.timeline.span(response.time, context.scope), is_centred
        )

    def read(phasors: np.ndarray) -> ObjectiveValue:
        weighted = form @ phasors[0].conj()
        return ObjectiveValue(float((weighted @ phasors[0]).real), 2 * weighted[None, None])

    return _spectral(response, context, entries, read)


def _linear(
    response: FieldResponse,
    context: MonitorContext,
    entries: Entries,
    weights: np.ndarray,
    unit: str,
    known: complex = 0,
) -> ObjectiveQuantity:
    """The complex value Σ weights·phasors + known."""
    derivatives = np.array([[weights], [-1j * weights]])
    objective = _spectral(
        response,
        context,
        entries,
        lambda phasors: ObjectiveValue(complex(weights @ phasors[0] + known), derivatives),
    )
    objective.unit, objective.parts = unit, 2
    return objective


def _spectral(
    response: FieldResponse,
    context: MonitorContext,
    entries: Entries,
    read: Callable[[np.ndarray], ObjectiveValue],
) -> ObjectiveQuantity:
    assert response.frequency is not None
    with located("frequency"):
        return Spectral(entries, context.transform([response.frequency], entries), read)


def _mean_field(response: FieldResponse, context: MonitorContext) -> tuple[Entries, np.ndarray, str]:
    """Entries, the weights that give their mean over a region in SI, and its unit."""
    region = context.fixed_region(response)
    flat, weights = _weighted(response, region)
    entries = context.entries(flat)
    return entries, weights / region.size() * TO_SI[entries.components], FIELD_UNITS[entries.components[0]]


def _waveform_distance(response: FieldResponse, context: MonitorContext, budget: float) -> ObjectiveQuantity:
    """∫ (mean field − target)² dt."""
    entries, weights, _ = _mean_field(response, context)
    timeline, span = context.timeline, context.timeline.span(response.time, context.scope)
    assert response.target is not None
    with located("target"):
        target = make_signal(response.target, context.scope, context.system.setup.band)
        if min(target.end, span[1]) == np.inf:
            raise CaseError("a sine never ends; give the response a span of `time`")
    with located("amplitude"):
        amplitude = context.scope.constant(1 if response.amplitude is None else response.amplitude)
    is_magnetic = entries.is_magnetic.any()
    offset = CENTRED if is_magnetic else ELECTRIC

    def read(record: np.ndarray) -> ObjectiveValue:
        steps = np.arange(len(record))
        error = record - amplitude * target.at(timeline.at(steps, offset))
        weighted = error * timeline.gate(span, steps, offset) * timeline.seconds
        return ObjectiveValue(float(weighted @ error), 2 * weighted[None])

    objective = History(entries, (lambda x: x @ weights, lambda g: np.outer(g, weights)), read, budget)
    objective.unit, objective.end = f"{'A' if is_magnetic else 'V'}^2 s/m^2", span[1]
    objective.needs = min(target.end, span[1])
    return objective


def _port_wave(response: FieldResponse, context: MonitorContext) -> tuple[Entries, np.ndarray, complex]:
    """The weights on a port's entries, and a constant, that give one of its waves at the reference plane."""
    assert response.port is not None and response.frequency is not None
    system, port = context.system, context.system.port_sources[response.port - 1]
    with located("frequency"):
        k = context.excitation.wavenumbers([response.frequency])
    entries, weights, share = port.wave_weights(
        k, system.clock, system.assembly.scene, response.type == "outgoing"
    )
    known = share * context.excitation.incoming(response.port, k) if share else 0
    return entries, weights * (context.scope.metres / np.sqrt(ETA0)), known
