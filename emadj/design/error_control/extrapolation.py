"""Richardson's extrapolation to cells of no size, where three grids show that it is safe.

An error of second order makes the change between two grids r² times that between the next finer pair, and
points both the same way. S and each derivative are extrapolated only if they pass this test. On three
axes a third grid costs more and round edges seldom pass, so it is tried only where the error is large.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emadj.results.response import Response
from emadj.results.result import Result

_GROWTH = (0.78, 1.3)  # of r², between which the growth of the change must lie
_MOST_ASIDE = 0.3  # of the coarser change, that may point another way
_MOST_CHANGE = 0.05  # of S; beyond it, a change of phase is no longer a straight line
_WORTH_IN_3D = 0.006  # of S; an estimate below this is that of a usual default grid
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
    if has_more or not (error and numerics.is_conformal) or abs(result.s - coarse.s).max() > _MOST_CHANGE:
        return result
    if not numerics.is_plane and error.s.max() < _WORTH_IN_3D:
        return result
    if (third := coarser()) is None:
        return result
    has_s = _is_smooth(result.s, coarse.s, third.s, ratio)
    names = [
        name for name, own in result.ds.items() if _is_smooth(own, coarse.ds[name], third.ds[name], ratio)
    ]
    if not (has_s or names):
        return result

    def beyond(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first + (first - second) / (ratio**2 - 1)

    def powers(name: str | None) -> np.ndarray:
        first, second = (_powers(own.s, own.ds[name] if name else own.s) for own in (result, coarse))
        return beyond(first, second) if (name in names if name else has_s) else first

    def limit(fine: Response, other: Response) -> Response:
        derivatives = {name: beyond(fine.derivatives[name], other.derivatives[name]) for name in names}
        value = beyond(fine.value, other.value) if has_s else fine.value
        return Response(value, {**fine.derivatives, **derivatives}, fine.unit)

    # A straight line from one phase to another leaves the unit circle. That would swamp a small loss, and
    # give a lossless part derivatives of its power.
    rough = limit(Response(result.s, result.ds), Response(coarse.s, coarse.ds))
    s = rough.value + _correction(rough.value, rough.value, powers(None)) / 2
    ds = {name: own + _correction(s, own, powers(name)) for name, own in rough.derivatives.items()}
    s_error = error.s - has_s * (1 - _LEFT) * (error.s - numerics.residual)
    ds_errors = {
        name: error.ds[name] - (1 - _LEFT) * (error.ds[name] - numerics.ds_residual) for name in names
    }
    return replace(
        result,
        s=s,
        ds=ds,
        s_slope=result.s_slope and coarse.s_slope and limit(result.s_slope, coarse.s_slope),
        error=replace(error, s=s_error, ds={**error.ds, **ds_errors}),
        details={**result.details, "extrapolated": ", ".join(["S"] * has_s + [f"dS/d{n}" for n in names])},
    )


def _powers(s: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The derivatives of SᴴS and of SSᴴ, if `other` is that of S; twice these themselves, if it is S."""
    halves = np.array([s.conj().mT @ other, other @ s.conj().mT])
    return halves + halves.conj().mT


def _correction(s: np.ndarray, other: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """What `other` lacks for these `_powers`, if S is nearly unitary. It keeps a reciprocal part so."""
    right, left = powers - _powers(s, other)
    return (s @ right + left @ s) / 4


def _is_smooth(fine: np.ndarray, coarse: np.ndarray, coarser: np.ndarray, ratio: float) -> bool:
    first, second = fine - coarse, coarse - coarser
    if not first.any():
        return False
    growth = np.vdot(first, second).real / np.vdot(first, first).real
    is_along = np.linalg.norm(second - growth * first) < _MOST_ASIDE * np.linalg.norm(second)
    return bool(is_along and _GROWTH[0] < growth / ratio**2 < _GROWTH[1])
