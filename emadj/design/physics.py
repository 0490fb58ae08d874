"""A grid's derivatives beside the physics, as far as that can be had.

Differences on one grid share all of its faults. So the derivatives are compared with those of another method
where one fits. Otherwise the part is meshed afresh a long step to either side, and the change of each
response is compared with the integral of its derivative over that span, by Simpson's rule.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emadj.design.check import Check, Comparison, all_responses, rms
from emadj.errors import EmadjError, warnings_held
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings

Solve = Callable[[Settings, Mapping[str, float]], Result]  # on a grid that is made for those values

FRESH_GRIDS = "fresh grids"
_JUDGES = {"modematch": "mode matching", "fem": "finite elements"}
_LIMIT = 0.05  # twice what a default grid leaves on ordinary parts
# A derivative can be no better than its response. On coarse grids and at resonances, its relative error is up
# to this many times the error of S.
_BY_ERROR_OF_S = 10
_WEAK = 0.1  # a derivative is judged against at least this share of the strongest, each times its step
_CHANGE = 0.1  # of a response, that a long step aims for
_MOST_STEP = 0.1  # of the parameter's value
_IN_A_CELL = {"single": 50, "double": 5000}  # small steps; a parameter whose value is 0 moves by a cell
_REMESHING = 1e-3  # of a response: what a new grid changes, unless the solves show more


def with_physics(check: Check, solve: Solve, settings: Settings) -> Check:
    """The check with comparisons for the dimensions of a conformal grid, if its result has any."""
    result, start = check.result, time.perf_counter()
    small = {row.parameter: row.step for row in check.comparisons}
    names = [name for name in result._numerics.dimensions if name not in result._numerics.sides]
    steps = {
        name: _long_step(result, name, _IN_A_CELL[result._numerics.precision] * small[name]) for name in names
    }
    rows = _comparisons(solve, settings, result, steps)
    return replace(
        check, physics=tuple(rows), difference_seconds=check.difference_seconds + time.perf_counter() - start
    )


def _comparisons(
    solve: Solve, settings: Settings, result: Result, steps: Mapping[str, float]
) -> list[Comparison]:
    settings = replace(settings, precision=None)
    with warnings_held():  # those of other solvers and other designs say nothing about this result
        for solver, label in _JUDGES.items() if steps else ():
            with suppress(EmadjError):
                if (judge := solve(Settings(solver=solver, threads=settings.threads), {})).converged:
                    return _beside_judge(result, judge, steps, label)
        return [row for name in steps for row in _over_fresh_grids(solve, settings, result, name, steps)]


def _long_step(result: Result, name: str, cell: float) -> float:
    """One that changes the responses by far more than a new grid does, but keeps the part what it is."""
    step = max(_MOST_STEP * abs(result.parameters[name]), cell * (result.parameters[name] == 0))
    for response in all_responses(result).values():
        if rate := rms(response.derivatives[name]):
            step = min(step, max(_CHANGE * rms(response.value) / rate, step / 30))
    return step


def _least_size(response: Response, name: str, steps: Mapping[str, float]) -> float:
    strongest = max(rms(response.derivatives[other]) * step for other, step in steps.items())
    return max(_WEAK * strongest / steps[name], np.finfo(float).tiny)


def _beside_judge(result: Result, judge: Result, steps: Mapping[str, float], label: str) -> list[Comparison]:
    limit, rows = _LIMIT + _BY_ERROR_OF_S * float(abs(result.s - judge.s).max()), []
    for name, step in steps.items():
        own, right = result.ds[name], judge.ds[name]
        size = max(rms(right), _least_size(Response(judge.s, judge.ds), name, steps), _REMESHING / step)
        rows.append(Comparison("S", name, step, rms(own), rms(right), rms(own - right) / size, label, limit))
    return rows


def _over_fresh_grids(
    solve: Solve, settings: Settings, result: Result, name: str, steps: Mapping[str, float]
) -> Iterator[Comparison]:
    """Nothing, if no design so far away can be solved."""
    for step in steps[name] / np.array([1, 4]):
        with suppress(EmadjError):
            ends = [solve(settings, {name: result.parameters[name] + sign * step}) for sign in (1, -1)]
            if all(end.converged for end in ends):
                break
    else:
        return
    above, below = map(all_responses, ends)
    for key, middle in all_responses(result).items():
        if (
            key in above
            and key in below
            and above[key].value.shape == below[key].value.shape == middle.value.shape
        ):
            high, low, own = above[key], below[key], middle.derivatives[name]
            curvature = high.derivatives[name] - 2 * own + low.derivatives[name]
            difference = (high.value - low.value) / (2 * step) - curvature / 6
            # A smooth response would leave nothing of this, so it shows what the new grids have changed.
            rough = (
                high.value
                - 2 * middle.value
                + low.value
                - step * (high.derivatives[name] - low.derivatives[name]) / 2
            )
            size = max(rms(difference), _least_size(middle, name, steps))
            limit = _LIMIT + max(rms(rough), _REMESHING * rms(middle.value)) / float(step * size)
            yield Comparison(
                key,
                name,
                float(step),
                rms(own),
                rms(difference),
                rms(own - difference) / size,
                FRESH_GRIDS,
                limit,
            )
