"""The trust region: the scale of each parameter, and the step that is tried next.

The region is a ball in scaled variables. Its radius shrinks when a step gains less than a quarter of what the
model promised, and grows when the two agree. On a staircase grid, steps are whole cells.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from emadj.design.excess import NEPER, Excess
from emadj.design.merits import Merit, StepLimits
from emadj.design.problem import Evaluation
from emadj.design.region import Region
from emadj.design.shapes.manufacture import Walls
from emadj.design.targets import Reading
from emadj.errors import CaseError

FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 8.0
_REACH = 0.25  # of its range or size: the most that a parameter moves in a region of radius 1
_HALVINGS = 20
_ROUNDS = 6  # of walls against the shapes' limits, after which a step is only shortened
_FINEST_CELL = 1e-3  # of the radius: a least step below this, as of a material's value, is continuous
_SHARES = (1e-2, 1e-4)
_LEVEL = 1e-3  # a derivative this small, beside the largest, counts as none


@dataclass(frozen=True, eq=False)
class Proposal:
    """The design that the model suggests next."""

    design: np.ndarray
    length: float  # in the units of the radius
    gain: float  # as the model predicts it
    stops: Mapping[str, str] = field(
        default_factory=dict
    )  # for parameters, why a shape cannot be drawn further on


class Scales:
    """For each parameter, the change that moves a response by its own size, or a good part of its range.

    They make the search blind to units: picofarads and kilohms take steps of like effect.
    """

    def __init__(self, region: Region) -> None:
        self._range = region.span
        self._size = np.zeros(len(region.names))
        self._effect = np.zeros(len(region.names))

    def update(self, evaluation: Evaluation) -> np.ndarray:
        """Take an evaluation's derivatives and sizes in, and return the scales [parameter]."""
        effect = np.max([abs(r.derivatives).max(axis=0) / _size(r) for r in evaluation.readings], axis=0)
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
    """The change of a reading's subject that counts as large."""
    if np.iscomplexobj(reading.value):
        return float(abs(reading.value).max()) + (reading.unit in ("", "1", "dB", "deg"))  # S is of size 1
    return NEPER if reading.unit in ("dB", "dBi") else float(abs(reading.value).max()) or 1.0


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """A trust region: the designs `here.design + directions @ step`, for steps up to a length of 1."""

    merit: Merit
    region: Region
    here: Evaluation
    model: Excess
    directions: np.ndarray
    walls: Walls
    roughness: np.ndarray  # [row, variable]; its product with a step adds to the step's length

    def best(self, enough: float) -> Proposal:
        """The best design of the model. A null far smaller than the ball is found only in a smaller one."""
        proposal = self._best()
        for share in _SHARES:
            if proposal.gain <= enough and not self.here.cell.any():
                inner = dataclasses.replace(self, directions=share * self.directions)._best()
                if inner.gain > enough:
                    proposal = dataclasses.replace(inner, length=share * inner.length)
        return proposal

    def level_designs(self) -> list[np.ndarray]:
        """Designs either way along a direction in which the worst responses do not change, if there is one.

        At a saddle, such as an L-section of two elements at zero, the way on lies there.
        """
        model = self.model.along(self.directions).cautious()
        excess = model.at(model.z)
        derivatives = model.derivatives[excess >= excess.max() - 1e-3 * abs(excess.max())]
        square = (derivatives.conj().T @ derivatives).real
        sizes, vectors = np.linalg.eigh(square)
        if sizes[0] > _LEVEL**2 * sizes[-1] or self.here.cell.any():
            return []
        steps = (np.clip(sign * vectors[:, 0], *self._bounds.T) for sign in (1, -1))
        return [self._design(step) for step in steps if np.linalg.norm(step) > 0.1 and self._allows(step)]

    @property
    def _bounds(self) -> np.ndarray:
        return self.region.bounds(self.here.design, self.directions)

    def _best(self) -> Proposal:
        """The best design of the model in this ball, in whole cells where the grid demands them."""
        predicted, bounds = self.merit.predicted(self.model, self.directions), self._bounds
        try:
            conditions = self.region.conditions(self.here.design, self.directions)
            step, limits, walls = self._within_walls(StepLimits(np.clip(bounds, -1, 1), conditions))
            step = self._settled(step, predicted)
            cell = self.here.cell @ (self.directions > 0) / self.directions.max(axis=0)
            if (stepped := cell > _FINEST_CELL).any():
                step = _whole_cells(step, cell * stepped, bounds, predicted, self._allows)
                if not stepped.all():  # the others adapt to where the cells have fallen
                    tries = [self._around(held, stepped, limits) for held in (step, 0 * step)]
                    step = min([step, *filter(self._allows, tries)], key=predicted)
        except CaseError:  # a constraint has no value somewhere in the ball
            return Proposal(self.here.design, 0.5, np.nan)
        gain = self.merit.gain(predicted(0 * step), predicted(step))
        return Proposal(self._design(step), self._length(step), gain, self._stops(walls, step))

    def _within_walls(self, given: StepLimits) -> tuple[np.ndarray, StepLimits, Walls]:
        """The best step, once it has been given walls against each shape that it could not make."""
        walls, shapes, origin = self.walls, self.region.shapes, self.here.design
        square = np.eye(len(given.bounds)) + self.roughness.T @ self.roughness
        smooth = {
            "type": "ineq",
            "fun": lambda x: [1 - x @ square @ x],
            "jac": lambda x: -2 * (x @ square)[None],
        }
        for _ in range(_ROUNDS):
            conditions = given.conditions + walls.conditions(origin, self.directions)
            limits = StepLimits(given.bounds, conditions + [smooth] * bool(len(self.roughness)))
            step = self.merit.step(self.model, self.directions, limits)
            if not (more := shapes and shapes.obstacle(origin, self._design(step), self.directions)):
                break
            walls += more
        return step, limits, walls

    def _length(self, step: np.ndarray) -> float:
        return float(np.hypot(np.linalg.norm(step), np.linalg.norm(self.roughness @ step)))

    def _stops(self, walls: Walls, step: np.ndarray) -> dict[str, str]:
        stops: dict[str, str] = {}
        for n in np.flatnonzero(walls.rooms(self._design(step), self.directions) < _LEVEL):
            effects = abs(walls.normals[n]) * self.directions.max(axis=1)
            names = ", ".join(np.array(self.region.names)[effects > 0.1 * effects.max()])
            stops |= {names: walls.faults[n]} if walls.faults[n] else {}
        return stops

    def _settled(self, step: np.ndarray, predicted: Callable[[np.ndarray], float]) -> np.ndarray:
        """The step, halved until it is allowed and gains: an unfinished inner search may overshoot."""
        step, start = np.clip(step / max(1, self._length(step)), *self._bounds.T), predicted(0 * step)
        shorter = (step / 2**n for n in range(_HALVINGS))
        return next((s for s in shorter if predicted(s) < start and self._allows(s)), 0 * step)

    def _around(self, step: np.ndarray, held: np.ndarray, limits: StepLimits) -> np.ndarray:
        """The best step that agrees with this one where `held`."""
        bounds = np.where(held[:, None], step[:, None], limits.bounds)
        return np.clip(
            self.merit.step(self.model, self.directions, StepLimits(bounds, limits.conditions)), *bounds.T
        )

    def _allows(self, step: np.ndarray) -> bool:
        design, shapes = self.here.design + self.directions @ step, self.region.shapes
        try:
            free = np.flatnonzero(self.directions.any(axis=1))
            return not (self.region.broken(design) or (shapes and shapes.broken(design, free)))
        except CaseError:  # a constraint has no value there
            return False

    def _design(self, step: np.ndarray) -> np.ndarray:
        design = np.clip(self.here.design + self.directions @ step, self.region.low, self.region.high)
        for bound in (self.region.low, self.region.high):  # so that an element bounded at zero ends on it
            design = np.where(abs(design - bound) <= 1e-9 * self.directions.max(axis=1), bound, design)
        return design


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
    """The radius after a step of this `length`. `agreement` is its gain over the promised one."""
    if agreement < 0.25:
        return length * (0.5 if agreement > -1 else 0.25)
    if agreement > 0.7:
        return min(max(radius, 2 * length), _LARGEST_RADIUS)
    return radius
