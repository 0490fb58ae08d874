"""The search for a grid on which the estimated error meets a given accuracy.

It starts from a grid that suits the request, and each step aims a little below it. Where the solver has a
rectangular grid, a step shares the new cells out by the profiles of `profiles`.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from emadj.design.error_control.caveat import worst_error
from emadj.design.error_control.estimate import COARSER, estimate, notable, with_estimate
from emadj.design.error_control.profiles import Profile
from emadj.errors import TooLargeError, warn, warnings_held
from emadj.model.domain import GridRegion
from emadj.model.values import AXES
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.support.machine import available_memory
from emadj.support.memory import format_bytes
from emadj.support.progress import announce, announcements, format_duration

_USUAL_ERROR = 0.002  # of a default grid
_COARSEST = 0.6  # of the default; below it, the second grid loses thin pins and the estimate is far too high
_AIM = 0.75  # of the accuracy, so that a step seldom falls just short
_LEAST_STEP, _MOST_STEP = 1.25, 2.5  # by which cells shrink
_MOST_STEPS = 7
_LONGEST = 24 * 3600  # seconds; a longer solve is nothing to start unasked
_ORDER = 2  # with which errors fall, unless the solver's is higher
_EVEN = 0.4  # the share of the error that is taken as spread evenly, since the profiles are rough
_PROMISED_S, _PROMISED_DS = 0.02, 0.05  # by an automatic grid, at the worst
_REACH = 0.1  # wavelengths, by which a search may well move a face
_CHEAP = 2e10  # cell-steps of one run, which take under a minute
_STRETCHES = 3  # cells that share a region


class GridChoice(NamedTuple):
    """How a grid differs from the case's own."""

    refinement: float = 1.0
    regions: tuple[GridRegion, ...] = ()  # whose steps the refinement divides too


class Refinable(Protocol):
    """A case that can be solved on other grids."""

    @property
    def scales_whole(self) -> bool:
        """Whether a refinement shrinks every cell."""

    def solve(self, choice: GridChoice, ratio: float = 1.0) -> Result:
        """On that grid, but with all cells `ratio` times as large."""

    def profiles(self, choice: GridChoice, result: Result) -> dict[int, Profile]:
        """Where the error of the result on that grid arises; nothing if the solver cannot tell."""


def to_accuracy(case: Refinable, accuracy: float) -> tuple[Result, GridChoice]:
    """The first result that meets the accuracy, or else the best one, as not converged and with a warning."""
    choice = GridChoice(float(np.clip((_USUAL_ERROR / accuracy) ** 0.5, _COARSEST, 1)))
    with warnings_held() as caveats:
        result = _estimated(case, choice)
    best, errors, obstacle = (result, choice, caveats), [], ""
    while result.error and worst_error(result) > accuracy:
        errors.append(worst_error(result))
        if obstacle := _obstacle(result, accuracy, errors):
            break
        step = float(np.clip(_shrinking(result, accuracy), _LEAST_STEP, _MOST_STEP))
        finer, growth = _refined(choice, step, result, case.profiles(choice, result))
        announce(
            f"step {len(errors)}", f"the error is about {errors[-1]:.2g}; refining, {_cost(result, growth)}"
        )
        is_similar = case.scales_whole and finer.regions == choice.regions
        try:
            with warnings_held() as caveats, announcements(None):
                result = _estimated(case, finer, result if is_similar else None, step)
        except (TooLargeError, MemoryError):
            obstacle = "the next grid does not fit in memory"
            break
        choice = finer
        if result.error is None:
            obstacle = "the solve on the next grid did not converge"
        elif worst_error(result) < min(errors):
            best = result, choice, caveats
    result, choice, caveats = best
    for caveat in caveats:
        warn(caveat)
    if obstacle:
        warn(
            f"not converged: the estimated error is {worst_error(result):.2g}, and an accuracy of "
            f"{accuracy:g} cannot be reached, since {obstacle}"
        )
    return replace(result, converged=result.converged and not obstacle), choice


def is_worth_refining(result: Result) -> bool:
    """Whether the result of an automatic grid misses what that promises, and a finer one comes cheaply.

    No rule of meshing foresees a sharp resonance, or a derivative in which two strong terms cancel.
    """
    numerics, error = result._numerics, result.error
    if not (error and result.s.size and numerics.is_conformal and numerics.is_plane and numerics.steps):
        return False
    names = notable(result, Response(result.s, result.ds), False, _REACH)
    misses = error.s.max() > _PROMISED_S or any(error.ds[name] > _PROMISED_DS for name in names)
    return misses and numerics.cells * numerics.steps * _uniform_growth(result, COARSER).work < _CHEAP


def _estimated(
    case: Refinable, choice: GridChoice, last: Result | None = None, step: float = COARSER
) -> Result:
    """The result on a grid. One that is the `last` grid with cells `step` times smaller needs no second."""
    result = case.solve(choice)
    if not (result.converged and result._numerics.is_refinable):
        return result
    if last is not None:
        return replace(result, error=estimate(result, last, step))
    return with_estimate(result, lambda ratio: case.solve(choice, ratio))


def _shrinking(result: Result, accuracy: float) -> float:
    """By how much all cells must shrink."""
    numerics = result._numerics
    left = max(accuracy - numerics.residual, accuracy / 10)
    excess = max(worst_error(result) - numerics.residual, 0) / (_AIM * left)
    return excess ** (1 / max(numerics.order, _ORDER))


def _obstacle(result: Result, accuracy: float, errors: list[float]) -> str:
    """Why no further step will meet the accuracy, or nothing. `errors` are those of the grids so far."""
    numerics = result._numerics
    if numerics.residual > accuracy:
        advice = "; try --precision double" * (numerics.precision == "single")
        return f"the ports and the end of the solve alone leave {numerics.residual:.1g}{advice}"
    if len(errors) > _MOST_STEPS or (len(errors) > 2 and min(errors[-2:]) > 0.8 * min(errors[:-2])):
        return "finer grids no longer lower it; if [grid] smallest is set, lower it"
    growth = _uniform_growth(result, _shrinking(result, accuracy))
    # A first estimate may be far too high, so only what is out of all reach is not tried.
    if (needed := growth.cells * numerics.memory) > 8 * available_memory():
        return f"its grid would need about {format_bytes(needed)} of memory"
    if (seconds := growth.work * numerics.seconds) > _LONGEST:
        return f"its solve would take about {format_duration(seconds)}"
    return ""


class _Growth(NamedTuple):
    """Of the number of cells, and of the cells times the time steps."""

    cells: float
    work: float


def _uniform_growth(result: Result, step: float) -> _Growth:
    dimensions = sum(len(line) > 2 for line in result._numerics.lines) or 2
    return _Growth(step**dimensions, step ** (dimensions + 1))


def _cost(result: Result, growth: _Growth) -> str:
    numerics = result._numerics
    size = f"{float(f'{growth.cells * numerics.cells:.2g}'):,.0f} cells" if numerics.cells else ""
    memory = format_bytes(growth.cells * numerics.memory) if numerics.memory else ""
    seconds = growth.work * numerics.seconds if numerics.seconds else 0
    rest = float(result.details.get("seconds", 0)) - numerics.seconds
    time = format_duration(seconds + max(rest, 0) * growth.cells)
    return f"which will take about {', '.join(filter(None, [size, memory, time]))}"


def _refined(
    choice: GridChoice, step: float, result: Result, profiles: dict[int, Profile]
) -> tuple[GridChoice, _Growth]:
    """The cheapest grid found that lowers the error as much as cells `step` times smaller would."""
    best = choice._replace(refinement=choice.refinement * step), _uniform_growth(result, step)
    lines = {axis: result._numerics.lines[axis] for axis in profiles}
    if not lines:
        return best
    shares = {
        axis: (1 - _EVEN) * profiles[axis].on(line) + _EVEN / len(lines) / (len(line) - 1)
        for axis, line in lines.items()
    }
    total = sum(own.sum() for own in shares.values())
    for focus in (0.5, 1):
        # The fewest cells for an error come with factors in proportion to this (equidistribution).
        factors = {axis: (own * len(own)) ** (focus / (_ORDER + 1)) for axis, own in shares.items()}
        for _ in range(20):  # no cell can grow, so the scale is found by iteration
            left = sum((shares[n] / np.maximum(own, 1) ** _ORDER).sum() for n, own in factors.items()) / total
            factors = {axis: own * step * left ** (1 / _ORDER) for axis, own in factors.items()}
        factors = {axis: np.maximum(own, 1) for axis, own in factors.items()}
        sizes = {axis: np.diff(lines[axis]) / own for axis, own in factors.items()}
        cells = float(np.prod([own.mean() for own in factors.values()]))
        growth = _Growth(cells, cells * _courant(sizes.values()) / _courant(map(np.diff, lines.values())))
        if growth.work < 0.8 * best[1].work:  # a new shape of grid needs a second solve of its own
            refinement = choice.refinement * min(own.min() for own in factors.values())
            regions = (r for axis in lines for r in _regions(axis, lines[axis], sizes[axis] * refinement))
            best = GridChoice(refinement, tuple(regions)), growth
    return best


def _courant(sizes: Iterable[np.ndarray]) -> float:
    """The inverse of the time step that cells of these sizes along each axis allow."""
    return float(np.sqrt(sum(own.min() ** -2.0 for own in sizes)))


def _regions(axis: int, line: np.ndarray, sizes: np.ndarray) -> list[GridRegion]:
    starts = np.arange(0, len(sizes), _STRETCHES)
    ends = np.append(line[starts], line[-1]).tolist()
    return [
        GridRegion(**{AXES[axis]: (low, high)}, step=float(sizes[start : start + _STRETCHES].mean()))
        for start, low, high in zip(starts, ends, ends[1:], strict=False)
    ]
