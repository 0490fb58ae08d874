"""Monte Carlo yield, by a checked model or by full solves, and how far it and the grid can be trusted.

Samples are drawn from the tolerances and judged by a surrogate, which is fitted to a few full solves and
their derivatives. Where solves are cheap, the samples themselves are solved until they bear the surrogate out
or can replace it. The errors of the sampling, of the surrogate and of the grid are stated apart.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.design.error_control.estimate import COARSER
from emadj.design.excess import Excess, Weighting, weigh
from emadj.design.learning import CHECKS as CHECKS
from emadj.design.learning import LARGEST_ROUND, MODEL_SHIFT, Learnt, Range, learn
from emadj.design.problem import Evaluation, Evaluator, Problem
from emadj.design.spread import Spread, spread
from emadj.design.surrogate import Surrogate, stacked_values
from emadj.design.tolerances import Tolerances
from emadj.errors import CaseError, EmadjError, warn
from emadj.model.goals import require_count
from emadj.results.numerics import Numerics
from emadj.solver import Progress
from emadj.support.workers import outcomes

GRID_SHIFT = 0.05  # the most that the grid's error may move the yield without a word of it
SAMPLES, MAX_SAMPLES = 20_000, 1_000_000
_Z95 = 1.959964  # standard deviations that hold 95 % of a normal distribution
_PRECISION = 0.015  # the half-width, at 95 %, at which full solves end; 3 points are then four deviations
_FIRST_SOLVES = 200  # if none of them contradicts the model, it is within that
_MOST_SOLVES = 4300  # they give any yield within that
_FEWEST_ALONE = 1000  # full solves that replace the model; fewer would draw a ragged spread
_UNSOLVED = 0.01  # the share of the samples that may count as failed because they cannot be solved


@dataclass(frozen=True, eq=False, kw_only=True)
class Yield:
    """`value` is the share of the samples that meet all goals. Margins are weighted, and in `unit`."""

    value: float
    interval: Range  # 95 % confidence, for the finite number of samples alone
    samples: int
    values: Mapping[str, float]
    goals: tuple[Spread, ...]
    shares: Mapping[str, float]  # each parameter's part in the variance of the margins; largest first
    margins: np.ndarray  # the worst of each sample; -inf if it cannot be solved
    unit: str
    checks: tuple[Range, ...]  # a sample's margin by the model and by a full solve; NaN if that failed
    model_range: Range | None  # the yields that the model's error allows; None without checks
    grid_error: float | None  # of the nominal margin; None without a grid or without checks
    grid_range: Range | None
    doubts: tuple[str, ...]  # why the yield cannot be trusted
    title: str = ""
    _all_solved: bool = False  # whether every sample is a full solve

    @property
    def trusted(self) -> bool:
        """Whether the model was checked against full solves, and nothing casts doubt on the yield."""
        return bool(self.checks) and not self.doubts


class Workers(NamedTuple):
    """Where the samples are solved in full, and the problem as it is solved there, without any progress."""

    executor: Executor | None
    problem: Problem
    progress: Progress | None


def require_counts(samples: int, seed: int, checks: int) -> None:
    """Refuse numbers of samples or of checks, or a seed, that are not whole or are out of range."""
    for name, count, least in (("samples", samples, 1), ("seed", seed, 0), ("checks", checks, 0)):
        require_count(name, count, least)
    if samples > MAX_SAMPLES:
        raise CaseError(f"samples: {samples:,} is too many; {MAX_SAMPLES:,} already give the yield to 0.001")


def estimate_yield(
    problem: Problem, samples: int, seed: int, checks: int, workers: Workers | None = None
) -> Yield:
    """The yield at the case's own values. What is solved depends on the case and the seed, on no clock."""
    require_counts(samples, seed, checks)
    tolerances, region = Tolerances.of(problem.region.scope), problem.region
    run = _MonteCarlo(problem, tolerances, samples, np.random.default_rng(seed), workers)
    if tolerances.are_below(run.nominal.cell):
        run.doubts.append("a staircase cannot follow tolerances below a cell; use exact derivatives on FDTD")
    elif checks:
        run.check(checks)
    margins = run.margins()
    value, goals = _share(margins), run.spreads()
    grid_error, grid_range = run.of_grid(value) if run.checks and run.nominal.gridded else (None, None)
    return Yield(
        value=value,
        interval=confidence_interval(value, len(margins)),
        samples=len(margins),
        values=region.values(run.nominal.design),
        goals=goals,
        shares=_overall_shares(goals, run.weighting),
        margins=margins,
        unit=run.weighting.unit,
        checks=tuple(run.checks),
        model_range=(max(0, value + run.shifts[0]), min(1, value + run.shifts[1])) if run.checks else None,
        grid_error=grid_error,
        grid_range=grid_range,
        doubts=tuple(run.doubts),
        _all_solved=run.solved is not None,
    )


def confidence_interval(share: float, samples: int) -> Range:
    """Wilson's score interval at 95 % for a share of the samples. It stays honest at a yield of 0 or 1."""
    pull = _Z95**2 / samples
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return max(0.0, (share + pull / 2 - half) / (1 + pull)), min(1.0, (share + pull / 2 + half) / (1 + pull))


def _share(margins: np.ndarray) -> float:
    return float((margins >= 0).mean())


def _overall_shares(goals: tuple[Spread, ...], weighting: Weighting) -> dict[str, float]:
    """Each goal counts by the samples that it fails. If none fails, the tightest goal decides."""
    failing = np.array([1 - goal.passing for goal in goals])
    if not failing.any():
        failing[np.argmin(np.multiply([goal.worst_case.margin for goal in goals], weighting.weights))] = 1
    shares = {
        name: float(np.average([goal.shares[name] for goal in goals], weights=failing))
        for name in goals[0].shares
    }
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


class _MonteCarlo:
    """The samples of one estimate. They are the model's, unless `check` puts full solves in `solved`."""

    def __init__(
        self,
        problem: Problem,
        tolerances: Tolerances,
        samples: int,
        generator: np.random.Generator,
        workers: Workers | None,
    ) -> None:
        self.problem, self.tolerances, self.generator = problem, tolerances, generator
        self.evaluator, self.workers = Evaluator(problem), workers or Workers(None, problem, None)
        self.nominal = self.evaluator.first(problem.region.start)
        self.weighting = weigh(problem.targets, self.nominal.readings)
        self.limits = Excess.of(problem.targets, self.nominal, self.weighting)
        self.changes, deviation = tolerances.draw(samples, generator), tolerances.deviation
        self.surrogate = Surrogate.fit(problem.targets, self.nominal, (), deviation, deviation > 0)
        self.solved: np.ndarray | None = None
        self.shifts: Range = 0.0, 0.0
        self.checks: list[Range] = []
        self.doubts: list[str] = []

    def margins(self, offset: np.ndarray | float = 0.0) -> np.ndarray:
        """The worst margin of each sample, with `offset` added to its subjects."""
        chunks = self.surrogate.chunks(self.changes) if self.solved is None else [self.solved]
        return np.concatenate([self.limits.margins(chunk + offset) for chunk in chunks])

    def spreads(self) -> tuple[Spread, ...]:
        """The spread of each goal's response over the samples."""
        goals, end = [], 0
        for target, reading in zip(self.problem.targets, self.nominal.readings, strict=True):
            points = slice(end, end := end + len(reading.value))
            surrogate, names = self.surrogate.of_points(points), self.problem.region.names
            solved = None if self.solved is None else self.solved[:, points]
            goals.append(spread(target, reading, surrogate, names, self.tolerances, self.changes, solved))
        return tuple(goals)

    def check(self, checks: int) -> None:
        """Fit and test the model, and go on to solve the samples themselves if that is cheap or needed."""
        learnt = learn(
            self.problem, self.nominal, self.limits, self.tolerances, self._solve_all, checks, self.generator
        )
        self.surrogate, self.shifts, self.checks = learnt.surrogate, learnt.shifts, list(learnt.checks)
        first = most = checks if checks > LARGEST_ROUND else 0
        if not self.problem.is_dear(self.nominal) and (self.problem.cost == "cheap" or not learnt.sound):
            first, most = max(first, _FIRST_SOLVES), max(most, _MOST_SOLVES)
        if first:
            self._solve_samples(learnt, min(first, len(self.changes)), min(most, len(self.changes)))
        elif not learnt.sound:
            self._doubt(learnt)

    def of_grid(self, value: float) -> tuple[float | None, Range | None]:
        """The grid's error in the nominal margin, and the range of yields that this allows.

        The error is estimated as that of a result is, from a coarser grid if there is one.
        """
        design, subjects = self.nominal.design, stacked_values(self.nominal)
        share = 1 / (COARSER**Numerics.order - 1)
        for refinement, factor in ((1 / COARSER, share), (COARSER, 1 + share)):
            other = Evaluator(self.problem, None, refinement).attempt(design, design, derivatives=False)
            if not other.failure:
                error = factor * (subjects - stacked_values(other))
                break
        else:
            warn(f"the grid's error is unknown, since no other grid can be solved: {other.failure}")
            return None, None
        yields = [value, _share(self.margins(error)), _share(self.margins(-error))]
        if max(max(yields) - value, value - min(yields)) > GRID_SHIFT:
            warn(
                f"the grid's error could put the yield anywhere from {100 * min(yields):.0f} to "
                f"{100 * max(yields):.0f} %; a smaller --accuracy narrows that"
            )
        margin, *moved = self.limits.margins(np.array([subjects, subjects + error, subjects - error]))
        return float(abs(np.array(moved) - margin).max()), (min(yields), max(yields))

    def _solve_samples(self, learnt: Learnt, count: int, most: int) -> None:
        """Solve the first `count` samples, and more until they bear the model out or can replace it."""
        subjects, failure = np.zeros((0, len(self.surrogate.value)), complex), ""
        while True:
            batch = self._solve_all(list(self.nominal.design + self.changes[len(subjects) : count]), False)
            unknown = np.full(subjects.shape[1], np.nan)
            subjects = np.vstack([subjects, *(unknown if s.failure else stacked_values(s) for s in batch)])
            failure = failure or next((solve.failure for solve in batch if solve.failure), "")
            solved = self.limits.margins(subjects)
            modelled = self.limits.margins(self.surrogate.at(self.changes[:count]))
            # The samples that the model judges wrongly are a Poisson count in each direction.
            bias = _share(solved) - _share(modelled)
            scatter = _Z95 * math.sqrt(1 + ((solved >= 0) != (modelled >= 0)).sum()) / count
            low, high = confidence_interval(_share(solved), count)
            is_borne_out = abs(bias) + scatter <= _PRECISION
            is_enough = count >= _FEWEST_ALONE and high - low <= 2 * _PRECISION
            if is_borne_out or is_enough or count == most:
                break
            count = min(most, count + min(count, _FEWEST_ALONE))
        unsolved = np.isnan(subjects[:, 0])
        self.checks += zip(modelled.tolist(), np.where(unsolved, np.nan, solved).tolist(), strict=True)
        if count == len(self.changes) or (is_enough and not is_borne_out):
            self.changes, self.solved, self.shifts = self.changes[:count], subjects, (0.0, 0.0)
        elif is_borne_out or not learnt.sound or abs(bias) - scatter > MODEL_SHIFT:
            self.shifts = min(0, bias - scatter), max(0, bias + scatter)
            if not is_borne_out:
                self._doubt(learnt)
        if unsolved.mean() > _UNSOLVED:
            self.doubts.append(f"{100 * unsolved.mean():.0f} % of the samples cannot be solved: {failure}")

    def _doubt(self, learnt: Learnt) -> None:
        if learnt.failure:
            self.doubts.append(f"a sample within the tolerances cannot be solved: {learnt.failure}")
            return
        miss = f"{learnt.miss:.2g} {self.weighting.unit}".rstrip()
        self.doubts.append(
            f"the model cannot follow the responses over these tolerances: it misses full solves by {miss}; "
            f"{LARGEST_ROUND} checks let it learn from more of them, and as many checks as samples solve all"
        )

    def _solve_all(self, designs: Sequence[np.ndarray], derivatives: bool = True) -> list[Evaluation]:
        """The evaluations of these designs on the nominal mesh, in order. Some may be failures."""
        executor, problem, progress = self.workers
        if self.problem.cost == "cheap" and not derivatives:  # sending these would cost more than solving
            executor = None
        # A long solve in this process shows its own progress. Of any others, the finished ones are counted.
        is_counted = executor is not None or not (derivatives or self.problem.is_dear(self.nominal))
        evaluator = Evaluator(problem) if is_counted else self.evaluator
        solve = functools.partial(evaluator.probe, anchor=self.nominal.design, derivatives=derivatives)
        solves = {}
        for index, outcome, _ in outcomes(executor, solve, designs):
            if isinstance(outcome, EmadjError):
                outcome = dataclasses.replace(self.nominal, readings=(), failure=str(outcome))
            solves[index] = outcome
            if progress and is_counted:
                progress(len(solves), len(designs))
        return [solves[index] for index in range(len(designs))]
