"""One-cell estimates beside the finite differences that they stand for.

On a staircase grid a dimension moves only by whole cells. So each derivative is compared with a forward,
backward or central difference of full solves one cell away.

A slanted or curved surface has a new staircase at each place, so its response climbs in uneven jumps, and one
difference may hold none of them or two. An estimate that disagrees with such a difference is judged by the
slope of a polynomial through several staircases, with a limit that allows for their scatter about it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from emadj.design.check import ROUNDING, TOLERANCES, Check, Comparison, all_responses, rms
from emadj.errors import CaseError, warn
from emadj.results.result import Result
from emadj.solver import Solver

# The mean of both sides is second order in the cell and one side only first order. With a dozen cells
# across a feature they differ from the differences by about a third of these limits.
CELL_TOLERANCES = {"central": 0.1, "forward": 0.3, "backward": 0.3}
FIT = "fit through"  # how the kind of such a comparison begins
# In steps. The jumps recur about once a step, so these meet five phases of them, each twice. Further out, the
# higher derivatives would bend the slope by more than the added staircases steady it.
_PLACES = 0.4 * np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
_FEWEST = 5  # one whole side; with the design itself, that leaves a cubic two degrees of freedom
_STANDARD_ERRORS = 3  # Student's t with eight degrees of freedom lies within this 98 times in 100
_WIDEST = 0.5  # a wider limit would let half the true derivative pass

Solves = list[tuple[float, Callable[[], Result]]]


@runtime_checkable
class Stepping(Protocol):
    """A solver whose dimensions move by whole cells."""

    def trials(self, name: str, result: Result) -> tuple[str, Solves]:
        """The kind of difference that matches a derivative of `result`, and its terms: weights and solves."""

    def smooth_trials(self, name: str, result: Result) -> Solves:
        """Those terms of `trials` in which every shape stays where it is."""

    def nearby(self, name: str, changes: Sequence[float], result: Result) -> Solves:
        """Those changes that the shapes can take, with their solves; none unless a step is rough."""


class _Reference(NamedTuple):
    """What solving again gives for a derivative, and its standard error."""

    derivative: np.ndarray
    scatter: float = 0.0


def check_cells(solver: Solver, stepping: Stepping) -> Check:
    """Compare every derivative of `solver` with the difference of the solves that `stepping` names."""
    start = time.perf_counter()
    result = solver.solve()
    middle = time.perf_counter()
    if not result.parameters:
        raise CaseError("parameters: there are none, so there is no derivative to check")
    comparisons = tuple(
        row
        for parameter in result.parameters
        for row in _comparisons(stepping, result, parameter, solver.difference_step(parameter))
    )
    seconds = middle - start, time.perf_counter() - middle
    return Check(result, comparisons, max(row.limit or 0 for row in comparisons), *seconds)


def _comparisons(stepping: Stepping, result: Result, parameter: str, step: float) -> Iterator[Comparison]:
    """Each response beside its difference, or beside a fit if that difference is rough and disagrees."""
    kind, terms = stepping.trials(parameter, result)
    precision, responses = result._numerics.precision, all_responses(result)
    is_estimate = kind != "smooth" and result._numerics.is_one_cell_estimate
    limit = CELL_TOLERANCES[kind] if is_estimate else TOLERANCES[precision]

    def compared(name: str, reference: _Reference, label: str) -> Comparison:
        adjoint, difference = responses[name].derivatives[parameter], reference.derivative
        noise = ROUNDING[precision] * rms(responses[name].value) / step
        size = max(rms(difference), noise / limit, float(np.finfo(float).tiny))
        error, widened = rms(adjoint - difference) / size, limit + _STANDARD_ERRORS * reference.scatter / size
        return Comparison(name, parameter, step, rms(adjoint), rms(difference), error, label, widened)

    label = "" if kind == "smooth" else f"one cell, {kind}"
    rows = [compared(name, _Reference(value), label) for name, value in _differences(result, terms).items()]
    differs = is_estimate and any(row.error > limit for row in rows)
    nearby = stepping.nearby(parameter, (step * _PLACES).tolist(), result) if differs else []
    if len(nearby) < _FEWEST:
        yield from rows
        return
    fits, smooth = (
        _fits(result, nearby, step),
        _differences(result, stepping.smooth_trials(parameter, result)),
    )
    for row in rows:
        if row.error <= limit:
            yield row
            continue
        slope, scatter = fits[row.response]
        fitted = compared(row.response, _Reference(slope + smooth[row.response], scatter), "")
        widened = fitted.limit or limit
        label = f"{FIT} {len(nearby) + 1} staircases, limit {widened:.2g}"
        if fitted.error <= widened and widened > _WIDEST:
            label += ", too rough to confirm"
            warn(
                f"parameters.{parameter}: its staircases scatter too much to confirm the derivative of "
                f"{row.response}; use a smaller step, or compare with FDTD's exact method"
            )
        yield replace(fitted, kind=label)


def _differences(result: Result, terms: Solves) -> dict[str, np.ndarray]:
    """For each response, the weighted sum of its changes."""
    solved = [(weight, all_responses(solve())) for weight, solve in terms]
    return {
        name: np.sum([weight * (others[name].value - response.value) for weight, others in solved], axis=0)
        for name, response in all_responses(result).items()
    }


def _fits(result: Result, nearby: Solves, step: float) -> dict[str, _Reference]:
    """For each response, the slope at `result` of a least-squares fit through all the staircases."""
    solved = [all_responses(result), *(all_responses(solve()) for _, solve in nearby)]
    places, fits = np.array([0, *(change / step for change, _ in nearby)]), {}
    for name in solved[0]:
        values = np.array([responses[name].value for responses in solved])
        coefficients, errors = _polynomial(places, values, 3)
        # A cubic term more than doubles the slope's scatter, so it is kept only where it stands out.
        if rms(coefficients[3]) <= _STANDARD_ERRORS * errors[3]:
            coefficients, errors = _polynomial(places, values, 2)
        fits[name] = _Reference(coefficients[1] / step, float(errors[1] / step))
    return fits


def _polynomial(places: np.ndarray, values: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients [power, ...] that fit `values` [place, ...], and their standard errors [power]."""
    powers = np.vander(places, degree + 1, increasing=True)
    inverse = np.linalg.pinv(powers)
    coefficients = np.tensordot(inverse, values, 1)
    residual = rms(values - np.tensordot(powers, coefficients, 1))
    deviation = residual * np.sqrt(len(places) / (len(places) - degree - 1))
    return coefficients, deviation * np.linalg.norm(inverse, axis=1)
