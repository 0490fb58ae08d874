"""Observers and responses of the fields, in the steady state.

At each frequency one factorisation gives the field of the sources, and one more substitution for each
response gives its adjoint field. `FrequencySweep.estimates` pairs the two for the derivatives.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from emadj.adjoint import Factors
from emadj.errors import CaseError, located
from emadj.geometry.bodies import METAL
from emadj.grid.contents.cells import Cells
from emadj.grid.contents.record import described
from emadj.grid.meshing.constraints import bounds_of
from emadj.grid.regions import GridRegion
from emadj.grid.staggering import FIELD_UNITS, TO_SI, alive_components
from emadj.grid.staircase.assembly import StaircaseAssembly
from emadj.model.frequencies import in_band
from emadj.model.observers import COMPONENTS, FieldResponse, Observer, components_of
from emadj.model.sources import PortSource
from emadj.model.study import Study
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0, ETA0
from emadj.results.fields import SPACE, Field
from emadj.results.response import Response
from emadj.tlm.responses import Readout, densities, read, require_readable
from emadj.tlm.sampling import RECIPROCAL, NodeSampler, Solutions, driven
from emadj.tlm.sweep import FrequencySweep, LinkSystem
from emadj.tlm.web import Web


class FrequencyResult(NamedTuple):
    """The records and responses of one frequency, by name."""

    records: dict[str, dict[str, np.ndarray]]  # each with its arrays [x, y, z] in SI
    responses: dict[str, Response]


def _frequencies(item: Any) -> tuple:
    if isinstance(item, FieldResponse):
        return () if item.frequency is None else (item.frequency,)
    return tuple(item.frequencies or ())


class SteadyStudy:
    """A case's sources, observers and responses on one staircase. They need the `frequencies`, in Hz."""

    def __init__(
        self, study: Study, sweep: FrequencySweep, scope: Scope, assembly: StaircaseAssembly, band: np.ndarray
    ) -> None:
        """`band` holds the case's frequencies in Hz."""
        self._study, self._sweep, self._scope, self._assembly = study, sweep, scope, assembly
        self._hertz: dict[str, list[float]] = {}
        self._samplers: dict[str, NodeSampler] = {}
        for label, item in study.labelled("observers", "responses"):
            with located(label):
                self._hertz[item.name] = in_band(
                    [scope.constant(f, "frequency") for f in _frequencies(item)], band
                )
                if getattr(item, "port", None) is None:
                    self._samplers[item.name] = self._sampler(item)
                    if isinstance(item, FieldResponse):
                        require_readable(item, sweep.web, self._samplers[item.name], scope)
        self.frequencies = sorted({hertz for wanted in self._hertz.values() for hertz in wanted})
        for name in sweep.names if study.responses else ():
            if name in assembly.scene.domain.derivatives:
                raise CaseError(
                    f"parameters.{name}: it moves a face of the domain, for which the responses of the "
                    "fields have no derivative; move it to [define]"
                )
        self._wave_scale = np.sqrt(ETA0) / scope.metres  # from the root of a watt to the grid's units
        self._waves, self._moments = self._sources()

    def at(self, hertz: float) -> FrequencyResult:
        """Solve at one of `frequencies`, and read all that is due there."""
        sweep = self._sweep
        system = sweep.system(2 * np.pi * hertz * self._scope.metres / C0)
        factors = sweep.factor(system)
        state = self._original(sweep.web, system, factors)
        records = {
            observer.name: self._record(observer, system, state)
            for observer in self._study.observers
            if hertz in self._hertz[observer.name]
        }
        due = [response for response in self._study.responses if hertz in self._hertz[response.name]]
        return FrequencyResult(records, self._responses(due, system, factors, state) if due else {})

    def fields(self, results: list[FrequencyResult]) -> dict[str, Field]:
        """Each observer's field, from the results at each of `frequencies`."""
        fields, watts = {}, ((self._waves / self._wave_scale) ** 2).sum() / 2
        for name in (observer.name for observer in self._study.observers):
            frames = [result.records[name] for result in results if name in result.records]
            arrays = {key: np.array([frame[key] for frame in frames]) for key in frames[0]}
            units = {key: unit for key, unit in zip(COMPONENTS, FIELD_UNITS, strict=True) if key in arrays}
            region, hertz = self._samplers[name].region, np.array(self._hertz[name])
            coordinates = {"frequency": hertz, **dict(zip(SPACE, region.points, strict=True))}
            field = Field(coordinates, {key: arrays.pop(key) for key in units}, units)
            power = np.full(len(hertz), watts) if watts else None
            fields[name] = described(field, Cells(region), self._scope, power, arrays)
        return fields

    def _record(self, observer: Observer, system: LinkSystem, state: Solutions) -> dict[str, np.ndarray]:
        sampler, web = self._samplers[observer.name], self._sweep.web
        fields = state.fields(web, system.junctions, sampler.cells)[..., 0]
        arrays = {COMPONENTS[n]: fields[:, n] * TO_SI[n] for n in components_of(observer.field)}
        if len(arrays) == 6:
            rows, scene = web.materials[sampler.cells], self._assembly.scene
            arrays |= densities(fields, rows, scene, system.k, self._scope.metres)
        return {key: (sampler.matrix @ values).reshape(sampler.shape) for key, values in arrays.items()}

    def _sampler(self, item: Any) -> NodeSampler:
        region = GridRegion(self._assembly, bounds_of(item, self._scope, self._assembly.scene.domain.value))
        sampler = NodeSampler(self._sweep.web, region, getattr(item, "type", None) == "flux")
        if (self._sweep.web.materials[sampler.cells] == METAL).all():
            raise CaseError("it lies inside metal, where there is no field; move it out")
        return sampler

    def _sources(self) -> tuple[np.ndarray, np.ndarray]:
        """The wave into each port, and the current moments [cell, Jx to Mz, 1]."""
        web, metres = self._sweep.web, self._scope.metres
        waves, moments = np.zeros(self._sweep.port_count), np.zeros((len(web.kinds), 6, 1))
        source: Any
        for number, source in enumerate(self._study.drives(), 1):
            with located(f"sources[{number}]"):
                amplitude = self._scope.constant(source.amplitude)
                if isinstance(source, PortSource):
                    waves[source.port - 1] += amplitude * self._wave_scale
                    continue
                if not alive_components(self._assembly.mesh, self._assembly.scene.walls)[source.component]:
                    raise CaseError(
                        f"a current along {source.direction} drives no field in this 2-D case; turn it"
                    )
                sampler, along = self._sampler(source), source.component % 3
                length = (
                    np.ptp(sampler.region.bounds[along]) * metres if sampler.region.is_range[along] else 1
                )
                total = amplitude * length * (1 if source.magnetic else ETA0) / metres**2
                moments[sampler.cells, source.component, 0] += (
                    total * sampler.sizes / sampler.sizes.sum() @ sampler.matrix
                )
        if not (waves.any() or moments.any()):
            raise CaseError("sources: every amplitude is zero, so there is no field")
        return waves, moments

    def _original(self, web: Web, system: LinkSystem, factors: Factors) -> Solutions:
        rhs = system.rhs @ (self._waves * self._sweep.carry(system))[:, None]
        return Solutions(
            factors.solve(rhs + driven(web, system.junctions, self._moments, len(rhs))), self._moments
        )

    def _sampled(self, sampler: NodeSampler, web: Web, system: LinkSystem, state: Solutions) -> np.ndarray:
        return sampler.matrix @ state.fields(web, system.junctions, sampler.cells)[..., 0]

    def _read(self, response: Any, web: Web, system: LinkSystem, state: Solutions) -> Readout:
        if response.port is None:
            sampler = self._samplers[response.name]
            fields = self._sampled(sampler, web, system, state)
            return read(response, web, sampler, fields, self._scope.metres, self._sweep.names, system.k)
        port = response.port - 1
        carry, wave = self._sweep.carry(system)[port], self._waves[port]
        if response.type == "incoming":
            return Readout(complex(wave / self._wave_scale), np.zeros(()), "sqrt(W)")
        voltage = state.voltages[len(web.ends) + system.loads.columns[port], 0]
        return Readout(
            (voltage - wave * carry) * carry / self._wave_scale, carry / self._wave_scale, "sqrt(W)"
        )

    def _responses(
        self, due: list, system: LinkSystem, factors: Factors, state: Solutions
    ) -> dict[str, Response]:
        sweep = self._sweep
        readings = [self._read(response, sweep.web, system, state) for response in due]
        values, by_parameter = (
            np.array([readout.value for readout in readings]),
            np.zeros((len(sweep.names), len(due)), complex),
        )
        if sweep.names:
            adjoints = self._adjoints(due, readings, system, factors)
            moments = np.dstack([np.asarray(adjoints.moments), self._moments])
            both = Solutions(np.hstack([adjoints.voltages, state.voltages]), moments)
            by_parameter += 2 * sweep.estimates(system, both)[:, :-1, -1]
        for row, weight, web in sweep.trials:
            changed = system.refilled(web)
            moved = self._original(web, changed, factors.updated(changed.matrix - system.matrix))
            by_parameter[row] += weight * (
                np.array([self._read(item, web, changed, moved).value for item in due]) - values
            )
        responses = {}
        for response, reading, rates in zip(due, readings, by_parameter.T, strict=True):
            rates = (rates if isinstance(reading.value, complex) else rates.real) + reading.explicit
            derivatives = {
                name: np.asarray(derivative) for name, derivative in zip(sweep.names, rates, strict=True)
            }
            responses[response.name] = Response(np.asarray(reading.value), derivatives, reading.unit)
        return responses

    def _adjoints(
        self, due: list, readings: list[Readout], system: LinkSystem, factors: Factors
    ) -> Solutions:
        """Between its free unknowns the system is symmetric, so the adjoint is a field with other sources."""
        web, moments = self._sweep.web, np.zeros((len(self._moments), 6, len(due)), complex)
        rhs = np.zeros((len(system.rhs), len(due)), complex)
        for n, (response, reading) in enumerate(zip(due, readings, strict=True)):
            if response.port is None:
                sampler = self._samplers[response.name]
                moments[sampler.cells, :, n] = -RECIPROCAL * (sampler.matrix.T @ reading.derivatives)
            else:
                rhs[:, n] = reading.derivatives * system.rhs[:, response.port - 1] / 2
        return Solutions(factors.solve(rhs + driven(web, system.junctions, moments, len(rhs))), moments)
