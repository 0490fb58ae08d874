"""An estimate of the grid's error, from a second solve on a finer grid."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from emadj.design.check import rms
from emadj.errors import CaseError
from emadj.result import Result
from emadj.solver import Settings, Solver

FACTOR = 1.6
# Smooth fields converge with order 2, and slopes at metal edges with order 1 or so. The order of an
# uncorrected edge lies between: it overstates the former 1.8 times and understates the latter 1.5 times.
ORDER = 4 / 3


@dataclass(frozen=True)
class Refinement:
    """`result` is the finer solve, and the errors are estimates for it."""

    result: Result
    coarse: Result
    s_error: float  # largest absolute error of any entry
    ds_errors: Mapping[str, float]  # relative, over the band and the matrix
    response_errors: Mapping[str, float]  # relative, of the values of the named responses


def refine(prepare: Callable[[Settings], Solver], settings: Settings) -> Refinement:
    if settings.steps is not None:
        raise CaseError("a finer grid needs more time steps, so it cannot be given a fixed number of them")
    coarse = prepare(settings).solve()
    if "cells" not in coarse.details:
        raise CaseError(f"the {coarse.solver} solver has no grid to refine")
    fine = prepare(dataclasses.replace(settings, refinement=settings.refinement * FACTOR)).solve()
    share = 1 / (FACTOR**ORDER - 1)
    s_error = share * float(np.abs(fine.s - coarse.s).max(initial=0))
    ds_errors = {
        name: share * rms(slope - coarse.ds[name]) / max(rms(slope), np.finfo(float).tiny)
        for name, slope in fine.ds.items()
        if slope.size
    }
    response_errors = {
        name: share
        * rms(own.value - coarse.responses[name].value)
        / max(rms(own.value), np.finfo(float).tiny)
        for name, own in fine.responses.items()
    }
    details = {
        **fine.details,
        "error of S": s_error,
        **{f"error of dS/d{p}": e for p, e in ds_errors.items()},
        **{f"error of {name}": error for name, error in response_errors.items()},
    }
    result = dataclasses.replace(fine, converged=fine.converged and coarse.converged, details=details)
    return Refinement(result, coarse, s_error, ds_errors, response_errors)
