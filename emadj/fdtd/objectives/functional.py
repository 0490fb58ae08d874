"""A response that the user writes in Python, as an objective quantity.

The function sees the field interpolated to points, in SI. The derivative that it returns goes back through
the transpose of that interpolation, and becomes the adjoint source.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from emadj.errors import CaseError, located, require_choice
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.objectives.quantities import History, ObjectiveQuantity, ObjectiveValue, Spectral
from emadj.fdtd.timeline import ELECTRIC
from emadj.grid.contents.cells import Cells
from emadj.grid.regions import RegionSampler
from emadj.grid.staggering import TO_SI
from emadj.model.observers import COMPONENTS, Functional, components_of
from emadj.results.fields import Samples


def functional_objective(functional: Functional, context: MonitorContext, budget: float) -> ObjectiveQuantity:
    """A function of phasors if it has frequencies, else of a record that must fit `budget` bytes."""
    adapter = _Adapter(functional, context)
    entries = context.entries(adapter.sampler.entries)
    objective: ObjectiveQuantity
    if functional.frequencies is None:
        objective = History(entries, (adapter.at_points, adapter.transposed), adapter.read_record, budget)
        objective.end = adapter.span[1]
    else:
        with located("frequencies"):
            objective = Spectral(
                entries, context.transform(functional.frequencies, entries), adapter.read_phasors
            )
    objective.unit = functional.unit
    return objective


class _Adapter:
    """Between the staggered grid and the user's plain arrays in SI."""

    def __init__(self, functional: Functional, context: MonitorContext) -> None:
        self._functional, self._context = functional, context
        region, components = context.fixed_region(functional), components_of(functional.field)
        region.require_open()
        self.sampler = RegionSampler(region, components)
        if not len(self.sampler.entries):
            raise CaseError("its components are zero there whatever the design; choose others")
        self.span = context.timeline.span(functional.time, context.scope)
        self._si = TO_SI[list(components)][:, None, None, None]
        self._later = np.where(np.array(components) >= 3, 0.5, 0)[:, None, None, None]

    def at_points(self, samples: np.ndarray) -> np.ndarray:
        """From samples [step or frequency, entry] to [step or frequency, component, x, y, z] in SI."""
        return self.sampler.at_points(samples) * self._si

    def transposed(self, derivatives: np.ndarray) -> np.ndarray:
        """The transpose of `at_points`."""
        return self.sampler.transposed(derivatives * self._si)

    def read_phasors(self, phasors: np.ndarray) -> ObjectiveValue:
        """The function's value at the phasors [frequency, entry], and its derivative by them."""
        hertz = np.array(
            [self._context.scope.constant(value) for value in self._functional.frequencies or ()]
        )
        value, derivatives, explicit = self._call(self.at_points(phasors), None, hertz)
        return ObjectiveValue(value, self.transposed(derivatives.conj())[None], explicit)

    def read_record(self, record: np.ndarray) -> ObjectiveValue:
        """The function's value and its derivative. H is brought to E's times by the mean of two steps."""
        timeline = self._context.timeline
        time = timeline.at(np.arange(len(record) - 1), ELECTRIC)
        steps = np.flatnonzero((time >= self.span[0]) & (time <= self.span[1]))
        if not len(steps):
            raise CaseError("time: the run has no step in this span; widen it, or allow more steps")
        values = record[steps] * (1 - self._later) + record[steps + 1] * self._later
        value, by_values, explicit = self._call(values, time[steps] * timeline.seconds, None)
        derivatives = np.zeros_like(record)
        derivatives[steps] = by_values * (1 - self._later)
        derivatives[steps + 1] += by_values * self._later
        return ObjectiveValue(value, derivatives[None], explicit)

    def _call(
        self, values: np.ndarray, time: np.ndarray | None, frequency: np.ndarray | None
    ) -> tuple[float, np.ndarray, Mapping[str, float]]:
        region, scope = self.sampler.region, self._context.scope
        samples = Samples(
            values=values,
            components=tuple(COMPONENTS[n] for n in self.sampler.components),
            time=time,
            frequency=frequency,
            weights=Cells(region).sizes(scope.metres),
            parameters=dict(scope.values),
            **dict(zip("xyz", region.points, strict=True)),
        )
        return _checked(self._functional.function(samples), values, scope.values)


def _checked(
    returned: Any, values: np.ndarray, parameters: Mapping[str, float]
) -> tuple[float, np.ndarray, Mapping[str, float]]:
    """What the function returned, as (value, derivative, explicit derivatives), or an error."""
    if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
        raise CaseError("the function must return (value, derivative) or (value, derivative, explicit)")
    value, derivatives, explicit = (
        returned[0],
        np.asarray(returned[1]),
        returned[2] if len(returned) == 3 else {},
    )
    _require_number("the function's value", value)
    if derivatives.shape != values.shape:
        raise CaseError(
            f"the function's derivative has the shape {derivatives.shape}, but the samples {values.shape}"
        )
    if not np.can_cast(derivatives.dtype, values.dtype, "same_kind"):
        raise CaseError(
            f"the function's derivative holds {derivatives.dtype}, but the samples {values.dtype}"
        )
    if not np.isfinite(derivatives).all():
        place = tuple(np.argwhere(~np.isfinite(derivatives))[0].tolist())
        raise CaseError(
            f"the function's derivative is {derivatives[place]} at {place}; the field may be zero there"
        )
    if not isinstance(explicit, Mapping):
        raise CaseError("the function's third item must map names of parameters to derivatives")
    for name, derivative in explicit.items():
        require_choice("parameter", name, parameters)
        _require_number(f"the function's explicit derivative by '{name}'", derivative)
    return float(value), derivatives, explicit


def _require_number(what: str, value: Any) -> None:
    number = value[()] if isinstance(value, np.ndarray) else value
    if not isinstance(number, Real) or not math.isfinite(number):
        given = f"an array of shape {np.shape(number)}" if isinstance(number, np.ndarray) else repr(number)
        raise CaseError(f"{what} must be one finite real number, not {given}")
