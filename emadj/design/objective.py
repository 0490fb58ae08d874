"""The goals as one smooth function with its gradient, for any optimiser."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from emadj.design.excess import Excess, weigh
from emadj.design.merits import LeastPth
from emadj.design.problem import Evaluator, Problem
from emadj.design.trust import Scales
from emadj.errors import CaseError, warn
from emadj.model.goals import Stage


class Objective:
    """Call it with x for the least pth excess and its gradient, as `minimize(..., jac=True)` wants them.

    x holds the parameters in `names`, each divided by its entry of `scales`.
    """

    def __init__(self, problem: Problem, p: float, vary: Sequence[str] | None) -> None:
        stage, region = Stage("least_pth", [p], vary), problem.region
        self._problem, self._evaluator, self._free = problem, Evaluator(problem), region.free(stage.vary)
        self._last = self._evaluator.first(region.feasible_start(self._free))
        self._start = self._last.design
        self._merit = LeastPth(weigh(problem.targets, self._last.readings), p)
        # A first step of SciPy's is about 1 long, and powers of two divide without rounding.
        scales = 2 ** np.round(np.log2(Scales(region).update(self._last) / 4))
        self._directions = np.diag(scales)[:, self._free]
        held = self._start.copy()
        held[self._free] = 0
        self._held = held
        self.names = [region.names[index] for index in self._free]
        self.scales: np.ndarray = scales[self._free]
        self.x0: np.ndarray = self._start[self._free] / self.scales
        self.bounds = [(low, high) for low, high in region.bounds(held, self._directions).tolist()]
        self.constraints = region.conditions(held, self._directions)
        self.constraints += region.shapes.conditions(held, self._directions) if region.shapes else []
        self.evaluations = 1

    def __call__(self, x: ArrayLike) -> tuple[float, np.ndarray]:
        weighting = self._merit.weighting
        value, gradient = self._merit.norm(*self._model(x).after(np.zeros(len(self._free))))
        size = 1.0 if weighting.decibels else weighting.size  # seconds would pass for zero
        return value / size, gradient / size

    def values(self, x: ArrayLike) -> dict[str, float]:
        """All parameters at x, in the case's units. It warns if they cannot be built."""
        design, region = self._design(x), self._problem.region
        for fault in dict.fromkeys(region.physical.faults(design)):
            warn(f"at these values, {fault}; an optimiser must be given `bounds` and `constraints`")
        return region.values(design)

    def margin(self, x: ArrayLike) -> float:
        """The worst weighted margin at x. The goals are met if it is not negative."""
        return -self._model(x).worst()

    def _design(self, x: ArrayLike) -> np.ndarray:
        """The values of all parameters at x, in the case's units."""
        if np.shape(x) != self.x0.shape or not np.isfinite(x).all():
            raise CaseError(f"x must hold a finite number for each of {', '.join(self.names)}, not {x!r}")
        return self._held + self._directions @ np.asarray(x, float)

    def _model(self, x: ArrayLike) -> Excess:
        """The sensitivity model in the variables x. It solves only if x differs from the last one."""
        if not np.array_equal(design := self._design(x), self._last.design):
            self._last = self._evaluator.solve(design, self._last.anchor)
            self.evaluations += 1
        model = Excess.of(self._problem.targets, self._last, self._merit.weighting)
        return model.along(self._directions)
