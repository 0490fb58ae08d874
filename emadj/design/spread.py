"""How far each goal's response lies from its limits: at the design, and within the tolerances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emadj.design.excess import Excess, weigh
from emadj.design.targets import Reading, Target
from emadj.design.tolerances import Tolerances


@dataclass(frozen=True)
class Margin:
    """A goal at its worst point. `margin` is in the response's unit, unweighted, and negative on a miss."""

    response: str
    band: tuple[float, float] | None
    min: float  # -inf if there is no lower limit
    max: float
    unit: str
    frequency: float  # NaN if the response is no function of it
    value: float
    margin: float

    @property
    def met(self) -> bool:
        return self.margin >= 0


@dataclass(frozen=True, eq=False)
class Spread:
    """A goal's response within the tolerances. The arrays run over its points."""

    nominal: Margin
    worst_case: Margin
    passing: float  # the share of the samples that meet this goal
    shares: Mapping[str, float]  # of the variance where most samples fail, or come nearest; largest first
    frequency: np.ndarray
    value: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    critical: int  # the point that `shares` is for


def worst_margin(target: Target, reading: Reading, *responses: np.ndarray) -> Margin:
    """Over the points of all `responses`; by default over those of the reading itself."""
    values = np.concatenate(responses or [target.formed(reading.value).value])
    margins = target.margins(values)
    worst = margins.argmin()
    frequency = reading.frequency[worst % len(reading.frequency)]
    facts = target.response, target.band, target.low, target.high, reading.unit
    return Margin(*facts, float(frequency), float(values[worst]), float(margins[worst]))


def spread(
    target: Target, reading: Reading, names: Sequence[str], tolerances: Tolerances, changes: np.ndarray
) -> Spread:
    passes, columns = np.ones(len(changes), bool), []
    for value, slopes in zip(reading.value, reading.slopes, strict=True):
        responses = target.formed(value + changes @ slopes.real + _imaginary(changes, slopes)).value
        margins = target.margins(responses)
        passes &= margins >= 0
        with np.errstate(invalid="ignore"):  # a null that nothing moves is -inf dB in every sample
            columns.append((responses.mean(), responses.std(), (margins < 0).mean(), -margins.min()))
    mean, deviation, failing, nearness = np.array(columns).T
    critical = int(np.lexsort((nearness, failing))[-1])
    lowest, highest = extremes(target, reading.value, reading.slopes * tolerances.extreme)
    return Spread(
        nominal=worst_margin(target, reading),
        worst_case=worst_margin(target, reading, lowest, highest),
        passing=float(passes.mean()),
        shares=_shares(target, reading, critical, names, tolerances),
        frequency=reading.frequency,
        value=target.formed(reading.value).value,
        lowest=lowest,
        highest=highest,
        mean=mean,
        deviation=deviation,
        critical=critical,
    )


def _imaginary(changes: np.ndarray, slopes: np.ndarray) -> np.ndarray | float:
    return 1j * (changes @ slopes.imag) if np.iscomplexobj(slopes) else 0.0


def extremes(target: Target, z: np.ndarray, swings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact least and greatest response of z + Σ ±swings[point, parameter].

    These sums fill a convex polygon whose sides are the swings in the order of their angles.
    """
    swings = swings[:, swings.any(axis=0) | (np.arange(swings.shape[1]) == 0)]
    angles = np.angle(swings)
    upward = np.where((angles < 0) | (angles == np.pi), -swings, swings)
    upward = np.take_along_axis(upward, np.argsort(np.angle(upward + 0), axis=1), axis=1)
    sides = 2 * np.hstack([upward, -upward])
    corners = (z - upward.sum(axis=1))[:, None] + np.cumsum(sides, axis=1) - sides
    # The least size may lie along a side, or at a null inside.
    products = -corners * sides.conj()
    along = np.clip(products.real / np.where(sides == 0, 1, abs(sides) ** 2), 0, 1)
    inside = ((products.imag > 0) | (sides == 0)).all(axis=1) & sides.any(axis=1)
    points = np.column_stack([corners, corners + along * sides, np.where(inside, 0, z)])
    responses = target.formed(points).value
    lowest, highest = responses.min(axis=1), responses.max(axis=1)
    if target.form == "phase":  # around a null it takes every value
        return np.where(inside, target.centre - 180, lowest), np.where(inside, target.centre + 180, highest)
    return lowest, highest


def _shares(
    target: Target, reading: Reading, point: int, names: Sequence[str], tolerances: Tolerances
) -> dict[str, float]:
    row = Excess.of([target], [reading], weigh([target], [reading])).rows(np.array([point]))
    slopes = row.after(np.zeros(len(names)))[1][0]
    scatter = np.linalg.norm(reading.slopes[point] * tolerances.deviation)
    if target.form not in (None, "real", "imag") and abs(reading.value[point]) < scatter:
        # Around a null, a change in any direction counts.
        slopes = abs(reading.slopes[point])
    variances = (slopes * tolerances.deviation) ** 2
    shares = variances / (variances.sum() or 1)
    return {names[n]: float(shares[n]) for n in np.argsort(-shares, kind="stable") if tolerances.deviation[n]}
