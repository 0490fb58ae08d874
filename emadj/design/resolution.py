"""The least gain that is worth another solve, from the scale of the goal that is worst.

A reflection changes by its own size, but the energy that a good match transmits hardly changes at all. So
a goal's scale is how far the parameters have been able to move it, and how far it still is from its limit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from emadj.design.excess import Excess, Weighting
from emadj.design.targets import Target

# Of a response. A grid's own error is larger than the first. Single precision and the end of a run leave a
# little less than the second.
_ON_GRID, _NOISE = 3e-3, 2e-5
_OF_SWING, _OF_MISS = 1e-2, 0.1
_UNMOVED = 1e-9  # of a response; rounding changes it by less


class Resolution:
    """Gains are shares of `Weighting.size`, as those of a merit are."""

    def __init__(self, targets: Sequence[Target], weighting: Weighting, start: Excess) -> None:
        self._targets, self._weighting, self._start = targets, weighting, start.z
        ends = np.cumsum([len(reading.value) for reading in start.source.readings])
        self._goals = np.searchsorted(ends, start.point, side="right")  # of each row
        self._swings, self._moves = np.zeros(len(start.z)), np.zeros(len(start.z), bool)

    def learn(self, model: Excess, directions: np.ndarray) -> None:
        """Take in an evaluation. `directions` [parameter, variable] span a trust region of radius 1."""
        along = model.along(directions)
        rates = along.cautious().after(np.zeros(directions.shape[1]))[1]
        self._swings = np.maximum(self._swings, np.linalg.norm(rates, axis=1))
        change = abs(model.z - self._start) + abs(along.derivatives).max(axis=1)
        self._moves |= change > _UNMOVED * abs(model.z)

    def unmoved(self) -> list[Target]:
        """The goals that neither a step nor a derivative has changed."""
        return [target for n, target in enumerate(self._targets) if not self._moves[self._goals == n].any()]

    def enough(self, model: Excess, exact: float | None) -> float:
        """The goal's own resolution if it has one; else `exact`, for a solver without a grid that moves."""
        excess, size = model.at(model.z), self._weighting.size
        row = int(excess.argmax())
        if (given := self._targets[self._goals[row]].resolution) is not None:
            # Once it is met, a gain in decibels counts as a share of the limit.
            below = math.exp(min(excess[row], 0) / size) if self._weighting.decibels else 1
            return given * self._weighting.weights[self._goals[row]] / size * below
        if exact is not None:
            return exact
        miss = excess[row] if excess[row] > 0 else math.inf
        noise = _NOISE * min(abs(model.rates(model.z)[row] * model.z[row]) / size, 1)
        return float(max(noise, min(_ON_GRID, _OF_SWING * self._swings[row] / size, _OF_MISS * miss / size)))
