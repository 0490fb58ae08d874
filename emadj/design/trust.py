"""The trust region: the scale of each parameter, and the step that is tried next."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emadj.design.excess import NEPER, Excess
from emadj.design.merits import Merit, Room
from emadj.design.problem import Evaluation
from emadj.design.region import Region
from emadj.design.targets import Reading
from emadj.errors import CaseError

FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 8.0
_REACH = 0.25  # of its range or size: the most that a parameter moves in a region of radius 1
_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Proposal:
    design: np.ndarray
    length: float  # in the units of the radius
    gain: float  # as the model predicts it


class Scales:
    """For each parameter, the change that moves a response by its own size, or a good part of its range.

    They make the search blind to units: picofarads and kilohms take steps of like effect.
    """

    def __init__(self, region: Region) -> None:
        self._range = region.high - region.low
        self._size = np.zeros(len(region.names))
        self._effect = np.zeros(len(region.names))

    def update(self, evaluation: Evaluation) -> np.ndarray:
        effect = np.max([abs(r.slopes).max(axis=0) / _size(r) for r in evaluation.readings], axis=0)
        self._effect = np.maximum(self._effect, effect)
        self._size = np.maximum(self._size, abs(evaluation.design))
        with np.errstate(divide="ignore"):
            by_effect = 1 / self._effect
        natural = np.where(np.isfinite(self._range), self._range, self._size)
        # A parameter at zero without bounds has no size but that which its effect gives it.
        self._size = np.where(natural > 0, self._size, np.where(self._effect > 0, by_effect, 0))
        natural = np.where(natural > 0, natural, np.where(self._size > 0, self._size, 1.0))
        return np.minimum(by_effect, _REACH * natural)


def _size(reading: Reading) -> float:
    if np.iscomplexobj(reading.value):
        return float(abs(reading.value).max()) + (reading.unit in ("", "1", "dB", "deg"))  # S is of size 1
    return NEPER if reading.unit in ("dB", "dBi") else float(abs(reading.value).max()) or 1.0


def propose(
    merit: Merit, region: Region, here: Evaluation, model: Excess, directions: np.ndarray
) -> Proposal:
    """The best design of the model in the unit ball of `directions`. Its length is a share of that ball."""
    predicted = merit.predicted(model, directions)
    origin, none = here.design, np.zeros(directions.shape[1])
    bounds = region.bounds(origin, directions)

    def allowed(step: np.ndarray) -> bool:
        try:
            return not region.broken(origin + directions @ step)
        except CaseError:  # its expression has no value there
            return False

    try:
        step = merit.step(
            model, directions, Room(np.clip(bounds, -1, 1), region.conditions(origin, directions))
        )
    except CaseError:
        return Proposal(origin, 0.5, np.nan)
    step = np.clip(step / max(1, np.linalg.norm(step)), *bounds.T)
    # An inner search that stopped early may have overshot.
    shorter = (step / 2**n for n in range(_HALVINGS))
    step = next((s for s in shorter if predicted(s) < predicted(none) and allowed(s)), none)
    if (cell := here.cell @ (directions > 0) / directions.max(axis=0)).any():
        step = _whole_cells(step, cell, bounds, predicted, allowed)
    design = np.clip(origin + directions @ step, region.low, region.high)
    for bound in (region.low, region.high):  # so that an element at its bound of zero is exactly zero
        design = np.where(abs(design - bound) <= 1e-12 * directions.max(axis=1), bound, design)
    return Proposal(design, float(np.linalg.norm(step)), merit.gain(predicted(none), predicted(step)))


def _whole_cells(
    step: np.ndarray,
    cell: np.ndarray,
    bounds: np.ndarray,
    predicted: Callable[[np.ndarray], float],
    allowed: Callable[[np.ndarray], bool],
) -> np.ndarray:
    """The best step of whole cells near `step`, found by moving one or two parameters at a time."""
    stepped, unit = cell > 0, np.where(cell > 0, cell, 1.0)

    def cost(candidate: np.ndarray) -> float:
        inside = (bounds[:, 0] - 1e-9 <= candidate) & (candidate <= bounds[:, 1] + 1e-9)
        trusted = np.linalg.norm(candidate) <= 1 + 1e-9
        return predicted(candidate) if inside.all() and trusted and allowed(candidate) else np.inf

    singles = [sign * move for move in np.diag(cell)[stepped] for sign in (1, -1)]
    moves: Sequence[np.ndarray] = [*singles, *(a + b for a, b in itertools.combinations(singles, 2))]
    starts = [np.where(stepped, whole(step / unit) * unit, step) for whole in (np.round, np.trunc)]
    best = min([np.zeros(len(step)), *starts], key=cost)
    while cost(better := min((best + move for move in moves), key=cost)) < cost(best):
        best = better
    return np.where(stepped, np.round(best / unit) * unit, best)


def next_radius(radius: float, length: float, agreement: float) -> float:
    """`agreement` is the gain of a step over the gain that the model promised."""
    if agreement < 0.25:
        return length * (0.5 if agreement > -1 else 0.25)
    if agreement > 0.7:
        return min(max(radius, 2 * length), _LARGEST_RADIUS)
    return radius
