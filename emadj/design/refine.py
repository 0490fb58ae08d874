"""The result on a finer grid, whose error is estimated from the first."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from emadj.design.error_control.estimate import COARSER, estimate
from emadj.errors import CaseError
from emadj.results.result import Result
from emadj.solver import Settings, Solver


@dataclass(frozen=True)
class Refinement:
    """`result` is the finer solve, and the errors are estimates for it."""

    result: Result
    coarse: Result
    s_error: float  # largest absolute error of any entry
    ds_errors: Mapping[str, float]  # relative, over the band and the matrix
    response_errors: Mapping[str, float]  # relative, of the values of the named responses
    gain_error: float | None = None  # dB, in the direction of the greatest gain; the worst over the band


def refine(prepare: Callable[[Settings], Solver], settings: Settings) -> Refinement:
    """Solve with the settings and again on a grid that is COARSER times finer, and estimate the errors."""
    if settings.steps is not None:
        raise CaseError("a finer grid needs more time steps, so it cannot be given a fixed number of them")
    coarse = prepare(settings).solve()
    if not coarse._numerics.is_refinable:
        raise CaseError(f"the {coarse.solver} solver has no grid to refine")
    fine = prepare(dataclasses.replace(settings, refinement=settings.refinement * COARSER)).solve()
    error = estimate(fine, coarse, COARSER)
    s_error = float(error.s.max())
    response_errors = {
        name: own
        for name, own in error.responses.items()
        if name in (*fine.responses, "Zline", "epsilon_eff", "Zdiff", "Zcomm")
    }
    gain_error = None if error.gain is None else float(error.gain.max())
    if gain_error is not None:
        response_errors |= {f"dgain/d{name}": own for name, own in error.dresponses.get("gain", {}).items()}
    details = {
        **fine.details,
        "error of S": s_error,
        **({} if gain_error is None else {"error of gain": gain_error}),
        **{f"error of dS/d{name}": own for name, own in error.ds.items()},
        **{f"error of {name}": own for name, own in response_errors.items()},
    }
    converged = fine.converged and coarse.converged
    result = dataclasses.replace(fine, converged=converged, details=details, error=error)
    return Refinement(result, coarse, s_error, error.ds, response_errors, gain_error)
