"""Design centring: the yield of the sensitivity model, made smooth so that a search can raise it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emadj.design.excess import Excess
from emadj.design.merits import Room, Smooth, smooth_step
from emadj.design.tolerances import Tolerances

_PAIRS = 2000  # each sample comes with its mirror image, which takes most of the bias out of the centre
_SEED = 1970  # not that of the estimate, which must not judge a design by the samples that chose it
_BLUR = 0.1  # of the spread of the worst excess: how far a sample passes or fails by degrees


@dataclass(frozen=True, eq=False)
class Centring:
    """The log of the odds of failing. Unlike the yield, it has a slope even where all samples agree."""

    changes: np.ndarray
    blur: float
    resolution = 0.01  # moves a yield by at most 0.0025, which is less than the samples can tell

    @classmethod
    def around(cls, evaluated: Excess, tolerances: Tolerances) -> Centring:
        half = tolerances.draw(_PAIRS, np.random.default_rng(_SEED))
        changes = np.concatenate([half, -half])
        spread = evaluated.at(evaluated.z + changes @ evaluated.slopes.T).max(axis=1).std()
        return cls(changes, _BLUR * float(spread) or 1.0)

    def actual(self, evaluated: Excess) -> float:
        return self.predicted(evaluated, np.zeros((self.changes.shape[1], 1)))(np.zeros(1))

    def predicted(self, evaluated: Excess, directions: np.ndarray) -> Callable[[np.ndarray], float]:
        odds = self._odds(evaluated, directions)
        return lambda step: odds(step)[0]

    def step(self, evaluated: Excess, directions: np.ndarray, room: Room) -> np.ndarray:
        return smooth_step(self._odds(evaluated, directions), room, precision=1e-4)

    def gain(self, before: float, after: float) -> float:
        return before - after

    def _odds(self, evaluated: Excess, directions: np.ndarray) -> Smooth:
        from scipy.special import expit, log_expit, logsumexp, softmax

        samples = evaluated.z + self.changes @ evaluated.slopes.T
        slopes, each = evaluated.slopes @ directions, np.arange(len(samples))

        def odds(step: np.ndarray) -> tuple[float, np.ndarray]:
            z = samples + slopes @ step
            excess = evaluated.at(z)
            worst = excess.argmax(axis=1)
            level = excess[each, worst] / self.blur
            fails, passes = log_expit(level), log_expit(-level)
            shares = softmax(fails) * expit(-level) + softmax(passes) * expit(level)
            rates = evaluated.rows(worst).rates(z[each, worst])
            return logsumexp(fails) - logsumexp(passes), ((shares * rates) @ slopes[worst]).real / self.blur

        return odds
