"""A case on other grids than its own, for the estimate of its error and for a given accuracy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from emadj.case.description import Description
from emadj.design.error_control.accuracy import GridChoice, is_worth_refining, to_accuracy
from emadj.design.error_control.caveat import excesses, too_coarse
from emadj.design.error_control.estimate import COARSER, Resolve, with_estimate
from emadj.design.error_control.profiles import Profile, described, error_profiles
from emadj.errors import EmadjError, SolverError, warn, warnings_held
from emadj.model.domain import Grid
from emadj.model.observers import Functional, Observer
from emadj.model.sources import PortSource
from emadj.model.values import AXES
from emadj.results.result import Result
from emadj.solver import Settings, Solver
from emadj.support.progress import announcements

MakeSolver = Callable[[Description, Settings], Solver]

_MOST_UNASKED = 2  # so an automatic grid is refined at most twice
_DOUBLE_BELOW = 3e-4  # an accuracy of which the end of a run in single precision could take a third


@dataclass(frozen=True)
class RefinableCase:
    """`settings` ask for no accuracy. With `is_local`, a search may add regions to the grid."""

    case: Description
    settings: Settings
    make_solver: MakeSolver
    is_local: bool = True

    @property
    def scales_whole(self) -> bool:
        """Whether a refinement shrinks every cell."""
        return self.case.grid.smallest is None

    def solve(self, choice: GridChoice, ratio: float = 1.0) -> Result:
        """On that grid, but with all cells `ratio` times as large."""
        try:
            return self.make_solver(*self._on(choice, ratio)).solve()
        except Exception as error:
            if ratio == 1 or not any(isinstance(r, Functional) for r in self.case.responses):
                raise
            # A user's function may be written for the samples of one grid.
            raise SolverError(f"a functional fails on it with {error!r}") from error

    def improved(self, choice: GridChoice) -> Result:
        """The result on that grid with its estimate, and extrapolated where that is safe."""
        return estimated(self.solve(choice), self.settings, partial(self.solve, choice), may_improve=True)

    def profiles(self, choice: GridChoice, result: Result) -> dict[int, Profile]:
        """Where the error arises, if regions can mend it there."""
        return self._located(choice, result) if self.is_local and not self.case.grid.uniform else {}

    def place(self, choice: GridChoice, result: Result) -> str:
        """Where the error arises, in words; nothing if that cannot be told."""
        if self.case._is_network():
            return "in the blocks that a field solver computes"
        return described(self._located(choice, result), self.case.unit)

    def _on(self, choice: GridChoice, ratio: float) -> tuple[Description, Settings]:
        case, grid, refinement = self.case, self.case.grid, self.settings.refinement * choice.refinement
        if choice.regions:
            grid = replace(grid, regions=(*grid.regions, *choice.regions))
        if grid.smallest is not None and ratio != 1:  # or the two grids would share the error of those cells
            smallest = case._scope().constant(grid.smallest, "length") / min(refinement, 1)
            grid = replace(grid, smallest=smallest * ratio * min(refinement / ratio, 1))
        case = case if grid is case.grid else replace(case, grid=grid)
        return case, replace(self.settings, refinement=refinement / ratio)

    def _located(self, choice: GridChoice, result: Result) -> dict[int, Profile]:
        """From the field on the second grid, at the frequency of the largest error."""
        numerics = result._numerics
        if not (numerics.lines and result.error) or self.settings.communicator is not None:
            return {}
        case, settings = self._on(choice, COARSER)
        assert case.domain
        extents = []
        for name, line in zip(AXES, numerics.lines, strict=True):
            low, high = (case._scope().evaluate(end, "length").value for end in getattr(case.domain, name))
            extents.append((max(float(line[0]), low), min(float(line[-1]), high)))
        worst = float(result.frequency[result.error.s.argmax() if result.s.size else -1])
        observer = Observer(name="field", frequencies=[worst], x=extents[0], y=extents[1], z=extents[2])
        sources = [PortSource(port=1)] if result.s.size else case.sources
        settings = replace(
            settings, s_parameters=False, steps=numerics.steps and int(numerics.steps / COARSER)
        )
        try:
            with warnings_held(), announcements(None):
                case = replace(
                    case, observers=[observer], sources=sources, responses=(), maps=(), far_field=None
                )
                field = self.make_solver(case, settings).solve(derivatives=False).fields["field"]
        except EmadjError:
            return {}
        return error_profiles(field)


def solve(case: Description, settings: Settings, make_solver: MakeSolver) -> Result:
    """The result with its estimated error, on a grid that meets the accuracy if one is asked for."""
    accuracy, choice, result = _accuracy(case, settings), GridChoice(), None
    refinable = RefinableCase(case, _fixed(case, settings, accuracy), make_solver)
    if accuracy:
        searched = replace(refinable, settings=replace(refinable.settings, refinement=1.0))
        result, choice = to_accuracy(searched, accuracy)
    if result is None or settings.refinement != 1:
        result = refinable.improved(choice)
        is_automatic = case.grid == Grid() and settings.step is None and settings.refinement == 1
        while is_automatic and choice.refinement < _MOST_UNASKED and is_worth_refining(result):
            finer = GridChoice(choice.refinement * COARSER)
            with warnings_held():  # the first grid has given them
                better = refinable.improved(finer)
            if better.error is None:
                break
            result, choice = better, finer
    elif not settings.estimate:
        result = replace(result, error=None)
    if result.converged and excesses(result):
        warn(too_coarse(result, refinable.place(choice, result)))
    return result


def estimated(result: Result, settings: Settings, resolve: Resolve, may_improve: bool = False) -> Result:
    """The result with its error, if that is wanted and it can have one."""
    is_wanted = settings.estimate and settings.steps is None and (result.s.size or result.responses)
    if not (is_wanted and result.converged and result._numerics.is_refinable):
        return result
    try:
        return with_estimate(result, resolve, may_improve)
    except SolverError as error:
        warn(f"the error of this result is unknown, since {error}; --no-estimate leaves this warning out")
        return result


def settled(case: Description, settings: Settings, make_solver: MakeSolver) -> Settings:
    """Settings whose refinement meets the accuracy at the case's own values, for jobs of many solves.

    They get no regions, which would stay behind as the shapes move.
    """
    fixed = _fixed(case, settings, accuracy := _accuracy(case, settings))
    if not accuracy:
        return fixed
    refinable = RefinableCase(case, replace(fixed, refinement=1.0), make_solver, is_local=False)
    return replace(fixed, refinement=settings.refinement * to_accuracy(refinable, accuracy)[1].refinement)


def _accuracy(case: Description, settings: Settings) -> float | None:
    """That of the settings, or else of the case."""
    if settings.accuracy is not None:
        return settings.accuracy if settings.accuracy < math.inf else None
    if case.grid.accuracy is None:
        return None
    if settings.steps is not None:
        warn("grid.accuracy: it has no effect with a fixed number of time steps; leave out --steps")
        return None
    return case.grid.wanted_accuracy(case._scope())


def _fixed(case: Description, settings: Settings, accuracy: float | None) -> Settings:
    """The settings for the solves of a search, which must start none of their own."""
    if settings.accuracy is None and case.grid.accuracy is None:
        return settings
    needs_double = accuracy is not None and accuracy < _DOUBLE_BELOW
    return replace(
        settings, accuracy=math.inf, precision=settings.precision or ("double" if needs_double else None)
    )
