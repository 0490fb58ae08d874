"""Richardson's extrapolation to cells of no size, where three grids show that it is safe.

An error of second order makes the change between two grids r² times that between the next finer pair, and
points both the same way. S and each derivative are extrapolated only if they pass this test. On three axes a
third grid costs too much, and round edges seldom pass, so only grids that are fine along two are tried.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emadj.results.response import Response
from emadj.results.result import Result

_GROWTH = (0.78, 1.3)  # of r², between which the growth of the change must lie
_MOST_ASIDE = 0.3  # of the coarser change, that may point another way
_MOST_CHANGE = 0.05  # of S; extrapolation may add about its square to the power that leaves the ports
# Of the estimated error. On random parts, nine in ten extrapolations left less than this.
_LEFT = 0.4


def extrapolated(
    result: Result, coarse: Result, coarser: Callable[[], Result | None], ratio: float
) -> Result:
    """The result, improved where that is safe. Each of the other two grids has cells `ratio` times as large.

    One that holds more than S is left as it is, since its parts would no longer agree.
    """
    numerics, error = result._numerics, result.error
    has_more = result.responses or result.fields or result.designs or result.far_field or result._wave_ports
    if has_more or not (numerics.is_plane and error) or abs(result.s - coarse.s).max() > _MOST_CHANGE:
        return result
    if (third := coarser()) is None:
        return result
    has_s = _is_smooth(result.s, coarse.s, third.s, ratio)
    names = [
        name for name, own in result.ds.items() if _is_smooth(own, coarse.ds[name], third.ds[name], ratio)
    ]
    if not (has_s or names):
        return result

    def limit(fine: Response, other: Response) -> Response:
        def beyond(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return first + (first - second) / (ratio**2 - 1)

        derivatives = {name: beyond(fine.derivatives[name], other.derivatives[name]) for name in names}
        value = beyond(fine.value, other.value) if has_s else fine.value
        return Response(value, {**fine.derivatives, **derivatives}, fine.unit)

    s = limit(Response(result.s, result.ds), Response(coarse.s, coarse.ds))
    s_error = error.s - has_s * (1 - _LEFT) * (error.s - numerics.residual)
    ds_errors = {
        name: error.ds[name] - (1 - _LEFT) * (error.ds[name] - numerics.ds_residual) for name in names
    }
    return replace(
        result,
        s=s.value,
        ds=s.derivatives,
        s_slope=result.s_slope and coarse.s_slope and limit(result.s_slope, coarse.s_slope),
        error=replace(error, s=s_error, ds={**error.ds, **ds_errors}),
        details={**result.details, "extrapolated": ", ".join(["S"] * has_s + [f"dS/d{n}" for n in names])},
    )


def _is_smooth(fine: np.ndarray, coarse: np.ndarray, coarser: np.ndarray, ratio: float) -> bool:
    first, second = fine - coarse, coarse - coarser
    if not first.any():
        return False
    growth = np.vdot(first, second).real / np.vdot(first, first).real
    is_along = np.linalg.norm(second - growth * first) < _MOST_ASIDE * np.linalg.norm(second)
    return bool(is_along and _GROWTH[0] < growth / ratio**2 < _GROWTH[1])
