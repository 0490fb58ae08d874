"""The search: trust-region steps on a fixed mesh, stage by stage, and confirmation on a fresh mesh.

Each step minimises the merit of the sensitivity model within the trust region, and is then solved. It is
accepted if the merit falls, and the ratio of the actual to the predicted gain sets the next radius (Nocedal
and Wright, "Numerical Optimization", chapter 4). A stage ends when the model promises too little.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from emadj.design.centring import Centring
from emadj.design.curvature import Curvature
from emadj.design.excess import Excess, weigh
from emadj.design.merits import LeastPth, Merit, Minimax
from emadj.design.problem import Evaluation, Evaluator
from emadj.design.resolution import Resolution
from emadj.design.shapes.manufacture import Walls
from emadj.design.tolerances import Tolerances
from emadj.design.trust import FIRST_RADIUS, Proposal, Scales, TrustRegion, next_radius
from emadj.errors import located, warn
from emadj.model.goals import Stage

# Without a grid, a promised gain below this share of the response is not worth a solve. It leaves a minimax
# optimum good to about seven digits.
_SETTLED = 1e-10
_SETTLED_ON_THE_WAY = 1e-3  # for a search that only prepares the next
_SETTLED_AT_A_STOP = 1e-4  # where a shape can no longer be drawn, which is found only to about this
_EVALUATIONS_ON_GRID, _EVALUATIONS = 40, 300
_SMALLEST_RADIUS = 1e-9
_FAINT = 0.01  # far from a resonance, this share of such a gain still shows the way
_MOST_FAILURES = 8  # in a row, by when a step is some ten thousand times shorter than the first
_FRESH_GRIDS_IF_MET, _FRESH_GRIDS = 2, 4


@dataclass(frozen=True)
class Trial:
    """One line of the history. `margin` is the worst weighted margin, and NaN if the solve failed."""

    number: int
    stage: str
    values: Mapping[str, float]
    margin: float
    unit: str
    outcome: str  # "start", "accepted", "rejected", "fresh grid", or "failed: " and the cause
    seconds: float
    replayed: bool


class Search:
    """One search through all stages. `here` is the best evaluation so far; `history` lists all."""

    def __init__(
        self,
        evaluator: Evaluator,
        stages: Sequence[Stage],
        limit: int | None = None,
        watch: Callable[[Trial], None] | None = None,
    ) -> None:
        self.evaluator, self.problem, self.watch = evaluator, evaluator.problem, watch
        self.limit = limit or math.inf
        self.history: list[Trial] = []
        self.shortfall = ""  # why the search ended before it had settled
        self.stops: Mapping[str, str] = {}  # as in the last `Proposal`
        self._failures: list[str] = []  # of the trials since the radius last served a step
        self._walls: tuple[Evaluation | None, Walls] = None, Walls.none(0)  # of the shapes, with their design
        self._stages = []
        for number, stage in enumerate(stages, 1):
            with located(f"stages[{number}]" if stage.vary else "parameters"):
                self._stages.append((stage, self.problem.region.free(stage.vary)))
            if stage.method == "yield":
                Tolerances.of(self.problem.region.scope)  # refuses a case without any, before a solve
        self._prober: Evaluator | None = None
        self._label, self._free, self._is_smooth = "", self._stages[0][1], True
        self._scales, self._radius = Scales(self.problem.region), FIRST_RADIUS
        self.ever_free = np.unique(np.concatenate([free for _, free in self._stages]))
        self._first_design = self.problem.region.feasible_start(self.ever_free)

    @property
    def settled(self) -> bool:
        """Whether the search ended because no step promised enough."""
        return not self.shortfall

    def run(self) -> Evaluation:
        """The best design. It is on a grid of its own unless that grid cannot be solved."""
        self.start = self.here = self.evaluator.first(self._first_design)
        self.weighting = weigh(self.problem.targets, self.start.readings)
        self._curvature = Curvature(self.model(self.start))
        self._resolution = Resolution(self.problem.targets, self.weighting, self.model(self.start))
        self._learn(self.start)
        self._note(self.start, "start")
        for number, (stage, free) in enumerate(self._stages, 1):
            self._free, self._is_smooth, self._walls = free, stage.smooth, (None, self._walls[1])
            rounds = self._rounds(stage)
            for turn, (label, make_merit) in enumerate(rounds, 1):
                merit, self._label = make_merit(), label
                last = (number, turn) == (len(self._stages), len(rounds))
                if isinstance(merit, Centring):
                    self._centre(merit, stage.evaluations, last)
                else:
                    self._descend(merit, stage.evaluations, last)
        for target in self._resolution.unmoved():
            warn(f"{target.place}: no parameter that the search varies moves {target.response}")
        return self._confirmed(merit, stage.evaluations)

    def model(self, evaluation: Evaluation) -> Excess:
        """The sensitivity model at an evaluation, with this search's weighting."""
        return Excess.of(self.problem.targets, evaluation, self.weighting)

    def _rounds(self, stage: Stage) -> list[tuple[str, Callable[[], Merit]]]:
        """The label and the maker of each merit that a stage lowers in turn."""
        weighting = self.weighting
        if stage.method == "least_pth":
            return [(f"least pth, p = {p:g}", partial(LeastPth, weighting, p)) for p in stage.powers()]
        minimax = "minimax", partial(Minimax, weighting)
        if stage.method == "minimax":
            return [minimax]
        # Where no sample passes, the yield shows no way forward.
        first = [minimax] if self.model(self.here).worst() > 0 else []
        self._prober = prober = self._prober or self.evaluator.prober()
        centring = partial(Centring, prober, self._free)
        return [*first, ("yield", lambda: centring(self.model(self.here)))]

    def _centre(self, merit: Centring, evaluations: int | None, last: bool) -> None:
        """Raise the yield.

        A model that was sound at the start is tested again at the end, and improved while it fails.
        """
        first = self.evaluator.count
        while True:
            start, left = self.here, evaluations and evaluations - (self.evaluator.count - first)
            self._descend(merit, left, last)
            is_spent = not self.settled or self.evaluator.count - first == evaluations
            if self.here is start or is_spent or not merit.learn_at(self.model(self.here)):
                break
        if not merit.is_sound:
            warn(
                "the model cannot follow the responses over these tolerances, so the centred design may "
                "not be the best; compare its yield with that of the start"
            )

    def _descend(self, merit: Merit, evaluations: int | None, last: bool) -> None:
        """Take trust-region steps until they promise too little or the evaluations are spent."""
        on_grid = self.here.gridded and self.problem.on_grid[self._free].any()
        exact = None if on_grid else _SETTLED if last else _SETTLED_ON_THE_WAY
        allowed = evaluations or (_EVALUATIONS_ON_GRID if on_grid else _EVALUATIONS)
        # The last evaluation is kept for a fresh grid.
        end = min(
            self.evaluator.count + allowed, self.limit - (self.here.gridded and any(self.problem.on_grid))
        )
        self.shortfall, self._radius, self._failures = "", max(self._radius, FIRST_RADIUS / 8), []
        tried = set()
        while self._radius > _SMALLEST_RADIUS and len(self._failures) < _MOST_FAILURES:
            enough = max(self._resolution.enough(self.model(self.here), exact), merit.resolution)
            step = self._trust_region(merit, self._radius).best(enough)
            self.stops = step.stops
            enough = max(enough, _SETTLED_AT_A_STOP) if step.stops else enough
            if step.gain <= enough * (_FAINT if self._is_far(step.length) else 1):
                if self._failures and step.length > 0.9:
                    break
                if not (last and self._leaves_saddle(merit, end, enough)):
                    return
            elif math.isnan(step.gain) or step.design.tobytes() in tried:
                self._radius /= 2
            elif self.evaluator.count >= end:
                self.shortfall = (
                    "the limit on evaluations ended the search; more of them may improve the design"
                )
                return
            else:
                tried.add(step.design.tobytes())
                self._step(merit, step)
        if self._failures:
            self.shortfall = (
                f"the search has NOT SETTLED, since no longer step can be solved: {self._failures[-1]}"
            )

    def _step(self, merit: Merit, step: Proposal) -> None:
        """Try a step, and suit the trust region to how that went."""
        origin = self.here.design
        agreement, failure = (
            self._try(merit, step.design) / step.gain,
            self.history[-1].outcome.partition("failed: ")[2],
        )
        culprits = [
            n for n, name in enumerate(self.problem.region.names) if failure.startswith(f"parameters.{name}:")
        ]
        if culprits and (move := (step.design - origin)[culprits[0]]):
            # The other parameters need not hold back for the one that the solver names.
            normal = -np.sign(move) * np.eye(len(origin))[culprits]
            wall = Walls(normal, normal @ origin - abs(move) / 4, (failure,))
            self._walls = self.here, self._walls[1] + wall
            self._failures.append(failure)
            return
        radius, self._radius = self._radius, next_radius(self._radius, self._radius * step.length, agreement)
        if failure:
            self._failures.append(failure)
        elif self._radius < radius or step.length < 0.9:  # now the model limits the step, and no failure
            self._failures = []
        else:
            self._failures = self._failures[-1:]

    def _is_far(self, length: float) -> bool:
        """Whether a goal is missed, and only an untested radius holds the step back."""
        return length > 0.9 and self._radius >= FIRST_RADIUS and self.model(self.here).worst() > 0

    def _trust_region(self, merit: Merit, radius: float) -> TrustRegion:
        # Whatever the radius, there is room for two parameters to move by a cell.
        reach = np.maximum(radius * self._scales.update(self.here), 1.5 * self.here.cell)
        model = self._curvature.added_to(self.model(self.here))
        design, directions, shapes = (
            self.here.design,
            np.diag(reach)[:, self._free],
            self.problem.region.shapes,
        )
        if self._walls[0] is not self.here:
            self._walls = self.here, shapes.walls(design, self._free) if shapes else Walls.none(len(design))
        is_smooth = self._is_smooth and not self.here.cell.any()
        roughness = shapes.roughness(design, directions) if shapes and is_smooth else directions[:0]
        return TrustRegion(
            merit, self.problem.region, self.here, model, directions, self._walls[1], roughness
        )

    def _learn(self, evaluation: Evaluation) -> None:
        self._resolution.learn(
            self.model(evaluation), np.diag(self._scales.update(self.here))[:, self.ever_free]
        )

    def _leaves_saddle(self, merit: Merit, end: float, enough: float) -> bool:
        """Before giving up on a goal, try where the derivatives vanish. Returns whether that gained."""
        if self.model(self.here).worst() <= 0:
            return False
        for design in self._trust_region(merit, FIRST_RADIUS).level_designs():
            if self.evaluator.count < end and self._try(merit, design, enough) > enough:
                self._radius = FIRST_RADIUS
                return True
        return False

    def _try(self, merit: Merit, design: np.ndarray, needed: float = 0.0) -> float:
        """Evaluate a design, move there if it is better, and return the gain."""
        trial, gain = self.evaluator.trial(design, self.here.anchor), -math.inf
        if not trial.failure:
            before, after = self.model(self.here), self.model(trial)
            self._learn(trial)
            gain = merit.gain(merit.actual(before), merit.actual(after))
            if (step := trial.design - self.here.design).any():
                self._curvature.learn(before, after, step, self._scales.update(self.here))
        self._note(trial, "accepted" if gain > needed else "rejected")
        if gain > needed:
            self.here = trial
        return gain

    def _confirmed(self, merit: Merit, evaluations: int | None) -> Evaluation:
        """The best of the designs that were solved on a fresh mesh.

        A new grid shifts the responses a little, so the search goes on from it while that pays.
        """
        confirmed: list[Evaluation] = []
        while not self.evaluator.is_fresh(self.here) and len(confirmed) < _FRESH_GRIDS:
            fresh = self.evaluator.trial(self.here.design, self.here.design)
            self._note(fresh, "fresh grid")
            if fresh.failure:
                warn(f"the last design cannot be solved on a grid of its own: {fresh.failure}")
                break
            confirmed.append(fresh)
            on_fixed_mesh, worst = self.model(self.here).worst(), self.model(fresh).worst()
            self.here = fresh
            # What a new grid takes from an ample margin is the grid's own error, and not worth chasing.
            is_ample = worst < 0 and abs(worst - on_fixed_mesh) < -worst / 2
            wanted = 1 if is_ample else _FRESH_GRIDS if worst > 0 else _FRESH_GRIDS_IF_MET
            if len(confirmed) < wanted and self.settled:
                self._descend(merit, evaluations, last=True)
        if self.evaluator.is_fresh(self.here):
            confirmed += [self.here, self.start]
        return min(confirmed, key=lambda evaluation: merit.actual(self.model(evaluation)), default=self.here)

    def _note(self, evaluation: Evaluation, outcome: str) -> None:
        """Add an evaluation to the history, and show it to the watcher."""
        number, failure = self.evaluator.count, evaluation.failure
        trial = Trial(
            number,
            self._label,
            self.problem.region.values(evaluation.design),
            math.nan if failure else -self.model(evaluation).worst(),
            self.weighting.unit,
            f"failed: {failure}" if failure else outcome,
            evaluation.seconds,
            number <= self.evaluator.replayed,
        )
        self.history.append(trial)
        if self.watch:
            self.watch(trial)
