"""The rigid motions of `transform` and `repeat`, as matrices [3, 4] that take x to M[:, :3] x + M[:, 3]."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from emadj.errors import CaseError, located
from emadj.model.shapes import Repeat, Shape, Transform
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope
from emadj.support.limits import SHAPES, require_at_most


def motions_of(shape: Shape, scope: Scope) -> list[Numbers]:
    """The motion of each copy of a shape."""
    motion = Numbers(np.eye(3, 4))
    for number, step in enumerate(shape.transform or (), 1):
        with located(f"transform[{number}]"):
            motion = mapped(_after, _step(step, scope), motion)
    motions = [motion]
    for repeat in cast("Sequence[Repeat]", shape.repeat or ()):
        with located("repeat"):
            with located("count"):
                count = scope.count(repeat.count, SHAPES)
            require_at_most(SHAPES, count * len(motions), "copies")
            numbers = _numbers(repeat, 360 / count, scope)
            if count > 1 and not (numbers.value[0, 0] % 360 or numbers.value[2].any()):
                raise CaseError("the copies all lie in one place; give a move or an angle that is not 0")
            steps = [mapped(partial(_screw, repeat.rotate, n), numbers) for n in range(count)]
            motions = [mapped(_after, step, motion) for step in steps for motion in motions]
    return motions


def applied(motion: Numbers, points: Numbers) -> Numbers:
    """Points [..., axis] after a motion."""
    return mapped(lambda matrix, own: own @ matrix[:, :3].T + matrix[:, 3], motion, points)


def before(motion: Numbers, box: np.ndarray) -> np.ndarray:
    """A box [axis, low or high] that holds all which the motion takes into this one."""
    turn, shift = motion.value[:, :3], motion.value[:, 3]
    centre, halves = turn.T @ (box.mean(axis=1) - shift), abs(turn.T) @ np.diff(box).ravel() / 2
    return np.column_stack([centre - halves, centre + halves])


def cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact at right angles, so that a face which is turned onto an axis lies on it."""
    quarters = np.rint(degrees.real / 90).astype(int)
    rest = (degrees - 90 * quarters) * (np.pi / 180)
    rest = rest - rest.real * (abs(rest.real) < 1e-14)
    cycle = np.array([np.cos(rest), -np.sin(rest), -np.cos(rest), np.sin(rest)])
    return np.choose(quarters % 4, cycle), np.choose((quarters - 1) % 4, cycle)


def _after(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    return second[:, :3] @ first + second * [0, 0, 0, 1]


def _step(step: Transform, scope: Scope) -> Numbers:
    if step.mirror is None:
        return mapped(partial(_screw, step.rotate, 1), _numbers(step, 0, scope))
    with located("at"):
        place, normal = (
            Numbers.of([[scope.evaluate(step.at or 0, "length")]]),
            np.eye(3)[AXES.index(step.mirror)],
        )
    return mapped(lambda at: np.column_stack([np.diag(1 - 2 * normal), 2 * at[0] * normal]), place)


def _numbers(step: Transform | Repeat, usual: float, scope: Scope) -> Numbers:
    """Rows of three: the angle in degrees, the point `about`, and the move."""
    with located("angle"):
        angle: Value = 0 if step.rotate is None else usual if step.angle is None else step.angle
        rows = [[scope.evaluate(angle, "angle")] * 3]
    for key in ("about", "move"):
        with located(key):
            rows.append([scope.evaluate(value, "length") for value in getattr(step, key) or (0, 0, 0)])
    return Numbers.of(rows)


def _screw(axis: str | None, times: int, numbers: np.ndarray) -> np.ndarray:
    """So many times the turn, and then so many times the move."""
    (angle, _, _), about, move = numbers
    turn = np.eye(3, dtype=numbers.dtype)
    if axis is not None:
        a, b = (AXES.index(axis) + 1) % 3, (AXES.index(axis) + 2) % 3
        cosine, sine = cosine_and_sine(np.array(times * angle))
        turn[[a, a, b, b], [a, b, a, b]] = cosine, -sine, sine, cosine
    return np.column_stack([turn, about - turn @ about + times * move])
