"""The error of a result, from a second solve on a coarser grid.

If cells that are r times as large change a result by Δ, and its error falls with the order p, then that error
is Δ/(rᵖ − 1) (Richardson). What no grid changes, such as the end of a run, is added as the solver reports it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emadj.design.check import all_responses, rms
from emadj.design.error_control.extrapolation import extrapolated
from emadj.errors import EmadjError, SolverError, warnings_held
from emadj.parameters.units import C0, LENGTH_UNITS
from emadj.results.error import ErrorEstimate
from emadj.results.numerics import Numerics
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.support.progress import announcements

Resolve = Callable[[float], Result]  # the same case, with cells so many times as large

COARSER = 1.6  # costs 15 % in 3-D, and changes the result by about as much as it errs
# Some uniform grids hold a part only if they are nearly as fine as the first, or finer.
_RATIOS = (COARSER, 1.3, 1 / 1.3)
_LEAST_POWER = 0.6  # of the ratio asked for; a true one below it comes from planes that no grid can move
_NOTABLE = 0.01  # a derivative matters if a step of its parameter changes the response by this much
_STEP, _STEP_FROM_ZERO = 0.1, 0.01  # of the value, and in wavelengths


def with_estimate(result: Result, resolve: Resolve, may_improve: bool = False) -> Result:
    """The result with its `error`. Raises SolverError if no second grid can be solved."""
    causes: list[str] = []

    def attempt(ratio: float) -> Result | None:
        try:
            with warnings_held(), announcements(None):  # they concern a grid that nobody asked for
                other = resolve(ratio)
        except EmadjError as error:
            causes.append(str(error).partition(";")[0])
            return None
        causes.append("it did not converge")
        return other if other.converged else None

    for ratio in _RATIOS:
        if (other := attempt(ratio)) is not None:
            # Faces on the lines of a grid of whole cells often lie on those of every second line too.
            if _are_rounded_apart(result, other) and (half := attempt(2)) is not None:
                other, ratio = (other, ratio) if _are_rounded_apart(result, half) else (half, 2)
            result = replace(result, error=estimate(result, other, ratio))
            if may_improve and ratio == COARSER:
                return extrapolated(result, other, lambda: attempt(COARSER**2), COARSER)
            return result
    raise SolverError(f"no second grid could be solved ({causes[0]})")


def estimate(result: Result, other: Result, ratio: float) -> ErrorEstimate:
    """The errors of `result`, if `other` had cells `ratio` times as large."""
    numerics = result._numerics
    share, residual = (
        1 / abs(_true_ratio(numerics, other._numerics, ratio) ** numerics.order - 1),
        numerics.residual,
    )
    own, others = all_responses(result), all_responses(other)
    changes = {
        name: _change(response, others[name], result, other)
        for name, response in own.items()
        if name in others and np.shape(others[name].value) == np.shape(response.value)
    }

    def relative(change: np.ndarray, value: np.ndarray) -> float:
        return share * rms(change) / max(rms(value), np.finfo(float).tiny)

    derivatives = {
        name: {
            p: relative(d, own[name].derivatives[p]) + numerics.ds_residual
            for p, d in change.derivatives.items()
        }
        for name, change in changes.items()
    }
    s = np.zeros(len(result.frequency))
    if "S" in changes:
        s = share * abs(changes.pop("S").value).max(axis=(1, 2)) + residual
    gain = None
    if result.far_field is not None:
        peaks = [solved.pattern().value.max(axis=(2, 3)) for solved in (result, other)]
        gain = share * abs(peaks[0] - peaks[1]).max(axis=1) + 20 * np.log10(1 + residual)
    return ErrorEstimate(
        s=s,
        ds=derivatives.pop("S", {}),
        responses={name: relative(c.value, own[name].value) + residual for name, c in changes.items()},
        dresponses=derivatives,
        gain=gain,
    )


def notable(result: Result, response: Response, is_relative: bool, reach: float = 0.0) -> list[str]:
    """The parameters whose derivative matters. A dimension's step is at least `reach` wavelengths."""
    least = _NOTABLE * (abs(response.value).max() if is_relative else 1)
    wavelength = C0 / result.frequency[-1] / LENGTH_UNITS[result.unit]

    def step(name: str) -> float:
        own = _STEP * abs(result.parameters[name]) or _STEP_FROM_ZERO * wavelength
        return max(own, reach * wavelength * (name in result._numerics.dimensions))

    return [name for name, own in response.derivatives.items() if abs(own).max() * step(name) >= least]


def _change(own: Response, others: Response, result: Result, other: Result) -> Response:
    """From one grid to the other. That grids of whole cells round a dimension differently is left out."""
    change = own.value - others.value
    for name, derivative in own.derivatives.items():
        change = change - derivative * (_simulated(result, name) - _simulated(other, name))
    derivatives = {
        p: d - others.derivatives[p] for p, d in own.derivatives.items() if p in others.derivatives
    }
    return Response(change, derivatives)


def _simulated(result: Result, name: str) -> float:
    return result._numerics.simulated.get(name, result.parameters[name])


def _are_rounded_apart(result: Result, other: Result) -> bool:
    first, second = ([_simulated(own, name) for name in result.ds] for own in (result, other))
    return not np.allclose(first, second, atol=0)


def _true_ratio(first: Numerics, second: Numerics, ratio: float) -> float:
    """Lines must fit between the faces, so small cells often differ by less than was asked for."""
    ratios = [
        np.sqrt((1 / np.diff(own)).sum() / (1 / np.diff(other)).sum())
        for own, other in zip(first.lines, second.lines, strict=True)
        if len(own) != len(other)
    ]
    return float(np.clip(min(ratios, default=ratio), ratio**_LEAST_POWER, ratio)) if ratio > 1 else ratio
