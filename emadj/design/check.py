"""Adjoint derivatives beside central differences of the responses.

Each parameter p is moved by ±h on the same mesh, with the solver's adaptive choices pinned, and (R(p + h) −
R(p − h))/2h is compared with the derivative of each response R. A design region is moved along one random
direction. That confirms the algebra; `physics.py` compares with the physics.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emadj.errors import CaseError, warnings_held
from emadj.results.antenna import accepted_power
from emadj.results.pattern import intensity, ratio
from emadj.results.response import Response, picked
from emadj.results.result import Result
from emadj.results.waves.pairs import MixedMode, pairs_of
from emadj.solver import Solver

# Differences of single-precision runs carry about 1e-3 of rounding and curvature; both limits catch 1 %.
TOLERANCES = {"single": 5e-3, "double": 1e-4}
# A derivative below this share of value / step is lost in the rounding of the two solves.
ROUNDING = {"single": 1e-6, "double": 2e-12}
# Differences of second order, as pairs of a place in steps and a weight: central, and to either side. The
# one-sided ones leave out the value itself, at which faces meet and the gridded response may jump by a trace.
_DIFFERENCES = {
    0: ((1, 0.5), (-1, -0.5)),
    1: ((1, -2.5), (2, 4), (3, -1.5)),
    -1: ((-1, 2.5), (-2, -4), (-3, 1.5)),
}
_SHORTER = 30  # a second step is this much shorter, which double precision still resolves
_ASIDE = 370  # steps, which is about a fourteenth of a cell
_SIDE_NAMES = {0: "", 1: "forward", -1: "backward"}


@dataclass(frozen=True)
class Comparison:
    """One response and parameter. Sizes are root mean squares over the response's entries."""

    response: str
    parameter: str
    step: float
    adjoint: float
    difference: float
    error: float  # size of adjoint − difference, relative to the difference
    kind: str = ""  # of the difference, unless it is a small central one
    limit: float | None = None  # on the error, where it is not the check's own


@dataclass(frozen=True)
class Check:
    """The comparisons for every response and parameter, and the seconds that each method took."""

    result: Result
    comparisons: tuple[Comparison, ...]
    tolerance: float
    adjoint_seconds: float
    difference_seconds: float
    physics: tuple[Comparison, ...] = ()  # with another solver or over fresh grids; `kind` says which

    @property
    def passed(self) -> bool:
        """Whether the solve converged and every derivative agrees in every comparison."""
        return self.result.converged and all(map(self.agrees, (*self.comparisons, *self.physics)))

    def agrees(self, row: Comparison) -> bool:
        """Whether the error of one comparison is within its limit."""
        return row.error <= (row.limit or self.tolerance)


class _Variation(NamedTuple):
    """A parameter, or one direction of a design region, with the responses that have a derivative by it."""

    name: str
    value: Any
    direction: Any
    responses: Mapping[str, Response]


def check(solver: Solver, algebraic: Callable[[], Solver] | None = None) -> Check:
    """Solve once with derivatives and twice more for each parameter, and compare the two.

    Where a derivative is better than the fixed mesh's own, `algebraic` gives a solver for the latter.
    """
    start = time.perf_counter()
    result = solver.solve()
    middle = time.perf_counter()
    if not (result.parameters or result.designs):
        raise CaseError("parameters: there are none, so there is no derivative to check")
    precision = result._numerics.precision
    gridded = result
    if algebraic and result._numerics.deformed:
        with warnings_held():  # they have just been given
            gridded = (solver := algebraic()).solve()
    pinned = solver.pinned(gridded)
    variations = {variation.name: variation for variation in _variations(gridded)}
    steps = {name: pinned.difference_step(name) for name in variations}
    rows = {name: _compared(pinned, gridded, variations[name], steps[name]) for name in variations}
    comparisons = _with_excuses(rows, TOLERANCES[precision])
    # A surface that moves through its cells meets a kink at every node. One may lie within the step, or,
    # where a slanted face runs through nodes, at the value itself.
    for name in result._numerics.dimensions if precision == "double" else ():
        if any(row.parameter == name and row.error > TOLERANCES[precision] for row in comparisons):
            nearby, variation = gridded, variations[name]
            if name in result._numerics.deformed:
                nearby = pinned.solve({name: variation.value + _ASIDE * steps[name]})
                variation = next(other for other in _variations(nearby) if other.name == name)
            rows[name] = _compared(pinned, nearby, variation, steps[name] / _SHORTER)
    seconds = middle - start, time.perf_counter() - middle
    return Check(result, _with_excuses(rows, TOLERANCES[precision]), TOLERANCES[precision], *seconds)


def _compared(pinned: Solver, result: Result, variation: _Variation, step: float) -> list[Comparison]:
    """The derivatives of all responses by one parameter, beside their differences over this step."""
    (parameter, value, direction, responses), precision = variation, result._numerics.precision
    side, rows = result._numerics.sides.get(parameter, 0), []
    terms = [
        (weight, all_responses(pinned.solve({parameter: value + at * step * direction}, derivatives=False)))
        for at, weight in _DIFFERENCES[side]
    ]
    for name, response in responses.items():
        adjoint = response.derivatives[parameter]
        difference = np.sum([weight * solved[name].value for weight, solved in terms], axis=0) / step
        noise = ROUNDING[precision] * rms(response.value) / step
        scale = max(rms(difference), noise / TOLERANCES[precision], np.finfo(float).tiny)
        error = rms(adjoint - difference) / scale
        rows.append(
            Comparison(name, parameter, step, rms(adjoint), rms(difference), error, _SIDE_NAMES[side])
        )
    return rows


def _with_excuses(rows: Mapping[str, list[Comparison]], tolerance: float) -> tuple[Comparison, ...]:
    every = [row for of_parameter in rows.values() for row in of_parameter]
    return tuple(_excused(row, every, tolerance) for row in every)


def _excused(row: Comparison, rows: list[Comparison], tolerance: float) -> Comparison:
    """The comparison, with a smaller error if its derivative is negligible.

    A derivative that symmetry makes zero has no size of its own, and is judged beside the strongest.
    """
    strongest = (
        max(other.difference * other.step for other in rows if other.response == row.response) / row.step
    )
    size = row.adjoint + row.difference
    return replace(row, error=min(row.error, size / strongest)) if size < tolerance * strongest else row


def rms(values: np.ndarray) -> float:
    """The root mean square of the sizes of all entries."""
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _variations(result: Result) -> Iterator[_Variation]:
    """Each parameter, and one random direction of each design region."""
    responses = all_responses(result)
    for name, value in result.parameters.items():
        yield _Variation(name, value, 1.0, responses)
    for name, design in result.designs.items():
        direction = np.random.default_rng(0).uniform(-1, 1, design.density.shape)
        along = {
            key: Response(responses[key].value, {name: np.tensordot(direction, gradient, 3)})
            for key, gradient in design.gradients.items()
        }
        yield _Variation(name, design.density, direction, along)


def all_responses(result: Result) -> Mapping[str, Response]:
    """Every response whose derivatives the result holds; all of them if it was solved without."""
    responses = {"S": Response(result.s, result.ds)} if result.s.size else {}
    built_in = {}
    for name, line in (("Zline", result.line_impedance), ("epsilon_eff", result.effective_permittivity)):
        if line is not None and (known := np.isfinite(line.value)).any():
            built_in[name] = picked(line, known)
    if result.line_impedance is not None and pairs_of(result):
        for name, by_pair in MixedMode(result).line_impedances().items():
            if lines := list(by_pair.values()):
                derivatives = {
                    p: np.array([own.derivatives[p] for own in lines]) for p in lines[0].derivatives
                }
                built_in[name] = Response(np.array([own.value for own in lines]), derivatives, "ohm")
    if (far := result.far_field) is not None:
        if far.field.derivatives or not result.ds:  # as a power ratio, which is smooth through a null
            accepted = picked(accepted_power(result), np.s_[..., None, None])
            built_in["gain"] = ratio(intensity(far.field), accepted)
        if far.both_polarisations or not result.ds:
            built_in |= {"far_field": far.field, "total_efficiency": far.radiated}
    responses |= {
        name: response for name, response in built_in.items() if response.derivatives or not result.ds
    }
    return {**responses, **result.responses}
