"""Monte Carlo yield from the sensitivity model, and how far the model and the grid can be trusted."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.design.excess import Excess, Weighting, weigh
from emadj.design.problem import Evaluation, Evaluator, Problem, caveats_known
from emadj.design.refine import FACTOR, SHARE
from emadj.design.spread import Spread, spread
from emadj.design.targets import Reading
from emadj.design.tolerances import Tolerances
from emadj.errors import CaseError, EmadjError, SolverError, warn
from emadj.model.goals import require_count
from emadj.solver import Progress
from emadj.workers import outcomes

TRUSTED_SHIFT = 0.05  # the most that an error may move the yield without a word of it
SAMPLES, CHECKS = 20_000, 4
MAX_SAMPLES = 1_000_000
_Z95 = 1.959964
_CHUNK = 500_000  # entries of [sample, row] at a time
Range = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Yield:
    """`value` is the share of the samples that meet all goals. Margins are weighted, and in `unit`."""

    value: float
    interval: Range  # 95 % confidence, for the finite number of samples alone
    samples: int
    values: Mapping[str, float]
    goals: tuple[Spread, ...]
    shares: Mapping[str, float]  # each parameter's part in the variance of the margins; largest first
    margins: np.ndarray  # the worst of each sample
    unit: str
    checks: tuple[Range, ...]  # a sample's margin by the model and by a full solve; NaN if that failed
    model_range: Range | None  # the yields that the model's error allows; None without checks
    grid_error: float | None  # of the nominal margin; None without a grid or without checks
    grid_range: Range | None
    doubts: tuple[str, ...]  # why the model cannot be trusted
    title: str = ""

    @property
    def trusted(self) -> bool:
        return bool(self.checks) and not self.doubts


class Workers(NamedTuple):
    """Where the samples are solved in full, and the problem as a worker solves it."""

    executor: Executor
    problem: Problem
    progress: Progress | None


def require_counts(samples: int, seed: int, checks: int) -> None:
    for name, count, least in (("samples", samples, 1), ("seed", seed, 0), ("checks", checks, 0)):
        require_count(name, count, least)
    if samples > MAX_SAMPLES:
        raise CaseError(f"samples: {samples:,} is too many; {MAX_SAMPLES:,} already give the yield to 0.001")


def estimate_yield(
    problem: Problem, samples: int, seed: int, checks: int, workers: Workers | None = None
) -> Yield:
    require_counts(samples, seed, checks)
    tolerances, evaluator, region = Tolerances.of(problem.region.scope), Evaluator(problem), problem.region
    nominal = evaluator.first(region.start)
    weighting = weigh(problem.targets, nominal.readings)
    changes = tolerances.draw(samples, np.random.default_rng(seed))
    model = Excess.of(problem.targets, nominal.readings, weighting)
    margins = sample_margins(model, changes)
    value = float((margins >= 0).mean())
    goals = tuple(
        spread(target, reading, region.names, tolerances, changes)
        for target, reading in zip(problem.targets, nominal.readings, strict=True)
    )
    audit = _Audit(evaluator, nominal, weighting, model, changes, margins)
    if (tolerances.extreme < nominal.cell)[tolerances.extreme > 0].any():
        audit.doubts.append(
            "a staircase cannot follow tolerances below a cell; use exact derivatives on FDTD"
        )
        checks = 0
    solved, model_range = audit.of_model(checks, workers) if checks else ((), None)
    grid_error, grid_range = audit.of_grid() if checks and nominal.gridded else (None, None)
    return Yield(
        value=value,
        interval=confidence_interval(value, samples),
        samples=samples,
        values=region.values(nominal.design),
        goals=goals,
        shares=_overall_shares(goals, weighting),
        margins=margins,
        unit=weighting.unit,
        checks=solved,
        model_range=model_range,
        grid_error=grid_error,
        grid_range=grid_range,
        doubts=tuple(audit.doubts),
    )


def sample_margins(model: Excess, changes: np.ndarray) -> np.ndarray:
    """The worst margin of each sample."""
    chunks = np.array_split(changes, 1 + len(changes) * len(model.z) // _CHUNK)
    return -np.concatenate([model.at(model.z + c @ model.slopes.T).max(axis=1) for c in chunks])


def confidence_interval(share: float, samples: int) -> Range:
    """Wilson's score interval, which stays honest at a yield of 0 or 1."""
    pull = _Z95**2 / samples
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return max(0.0, (share + pull / 2 - half) / (1 + pull)), min(1.0, (share + pull / 2 + half) / (1 + pull))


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


def _readings(evaluator: Evaluator, anchor: np.ndarray, design: np.ndarray) -> Sequence[Reading]:
    return evaluator.solve(design, anchor, derivatives=False).readings


class _Audit:
    """Full solves that test an estimate. What speaks against the model is noted in `doubts`."""

    def __init__(
        self,
        evaluator: Evaluator,
        nominal: Evaluation,
        weighting: Weighting,
        model: Excess,
        changes: np.ndarray,
        margins: np.ndarray,
    ) -> None:
        self.evaluator, self.nominal, self.weighting = evaluator, nominal, weighting
        self.model, self.changes, self.margins = model, changes, margins
        self.doubts: list[str] = []

    def of_model(self, checks: int, workers: Workers | None) -> tuple[tuple[Range, ...], Range]:
        """The samples nearest to their limits decide the yield, so those are the ones that are solved."""
        pairs, faults = [], []
        samples = np.argsort(abs(self.margins), kind="stable")[:checks]
        designs = list(self.nominal.design + self.changes[samples])
        for sample, readings in zip(samples, self._read_all(designs, workers), strict=True):
            if isinstance(readings, EmadjError):
                margin = math.nan
                faults.append(f"a sample within the tolerances cannot be solved: {readings}")
            else:
                margin = -Excess.of(self.evaluator.problem.targets, readings, self.weighting).worst()
            pairs.append((float(self.margins[sample]), margin))
        self.doubts += faults[:1]
        errors = [solved - modelled for modelled, solved in pairs if not math.isnan(solved)]
        error = math.sqrt(np.mean(np.square(errors))) if errors else math.inf
        found = self._range(self.margins - error, self.margins + error)
        if errors and self._shakes(found):
            self.doubts.append(
                "the responses are not linear enough over these tolerances: the model misses full solves "
                f"by {error:.2g} {self.weighting.unit}".rstrip()
            )
        return tuple(pairs), found

    def of_grid(self) -> tuple[float | None, Range | None]:
        """The error is estimated as `refine` does it, from a coarser grid if there is one."""
        for refinement, factor in ((1 / FACTOR, SHARE), (FACTOR, 1 + SHARE)):
            try:
                other = self._solved(Evaluator(self.evaluator.problem, None, refinement), self.nominal.design)
                change = factor * (self.model.z - other.z)
                break
            except (CaseError, SolverError) as error:
                fault = str(error)
        else:
            warn(f"the grid's error is unknown, since no other grid can be solved: {fault}")
            return None, None
        moved = [dataclasses.replace(self.model, z=self.model.z + sign * change) for sign in (1, -1)]
        found = self._range(*(sample_margins(model, self.changes) for model in moved))
        if self._shakes(found):
            warn(
                f"the grid's error could put the yield anywhere from {100 * found[0]:.0f} to "
                f"{100 * found[1]:.0f} %; a smaller step narrows that"
            )
        return max(abs(model.worst() - self.model.worst()) for model in moved), found

    def _read_all(
        self, designs: list[np.ndarray], workers: Workers | None
    ) -> list[Sequence[Reading] | EmadjError]:
        evaluator = Evaluator(workers.problem) if workers else self.evaluator
        read, found = functools.partial(_readings, evaluator, self.nominal.design), {}
        for index, readings, _ in outcomes(workers.executor if workers else None, read, designs):
            found[index] = readings
            if workers and workers.progress:
                workers.progress(len(found), len(designs))
        return [found[index] for index in range(len(designs))]

    def _solved(self, evaluator: Evaluator, design: np.ndarray) -> Excess:
        with caveats_known():
            readings = _readings(evaluator, self.nominal.design, design)
        return Excess.of(evaluator.problem.targets, readings, self.weighting)

    def _range(self, *others: np.ndarray) -> Range:
        yields = [float((margins >= 0).mean()) for margins in (self.margins, *others)]
        return min(yields), max(yields)

    def _shakes(self, found: Range) -> bool:
        return bool(abs(np.array(found) - (self.margins >= 0).mean()).max() > TRUSTED_SHIFT)
