"""Outlines and paths as chains of points with their derivatives: splines, formulas and rounded corners.

The number of points follows from the drawing and not from its values, so that a held grid can follow them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located
from emadj.model.shapes.curves import Curve, Points, Spline
from emadj.model.values import is_list
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.duals import Dual
from emadj.parameters.expressions import Expression, Name, Value, expression
from emadj.parameters.scope import Scope
from emadj.support.limits import CURVE_SIDES

_SPLINE_SIDES, _LEAST_IN_SPAN = 192, 2  # a half circle would stray by 0.003 % of its radius
_ARC_SIDES = 16  # a quarter circle strays by 0.08 % of its radius, in the mean
_SAME = 1e-12  # of the largest coordinate


class Chain(NamedTuple):
    """Points [point, coordinate], of which the last is joined to the first if it `is_closed`."""

    points: Numbers
    is_closed: bool


def chain_of(
    items: Points,
    scope: Scope,
    closes: bool,
    radius: Value | Sequence[Value] | None = None,
    sides: int = _SPLINE_SIDES,
) -> Chain:
    """An outline if it `closes`; else a path, which is closed only if it ends where it starts.

    `radius` rounds the corners between straight sides. It is one number, or one for each item. `sides` is
    the least number of them for a spline.
    """
    with located("points"):
        parts = [_sampled(item, scope, sides) for item in items]
    points, sizes = parts[0].joined(*parts[1:]), [len(part.value) for part in parts]
    owners, is_plain = np.repeat(np.arange(len(parts)), sizes), np.repeat(np.equal(sizes, 1), sizes)
    is_repeat = _equals_next(points)
    is_closed = closes or bool(is_repeat[-1] and (~is_repeat).sum() > 2)
    is_repeat[-1] &= is_closed
    is_plain &= ~np.roll(is_repeat & ~is_plain, 1)  # a point in which a curve ends
    points, owners, is_plain = points[~is_repeat], owners[~is_repeat], is_plain[~is_repeat]
    if len(owners) < 2 + is_closed:
        raise CaseError("points: the outline has no area" if closes else "points: they all lie in one place")
    if radius is not None:
        with located("corner_radius"):
            given = radius if is_list(radius) else [radius] * len(items)
            radii = [scope.evaluate(given[n], "length") for n in owners]  # type: ignore[index]
            is_plain[[0, -1]] &= is_closed
            points = rounded(
                points, [r if own else Dual(0, {}) for r, own in zip(radii, is_plain, strict=True)]
            )
    return Chain(points, is_closed)


def rounded(points: Numbers, radii: Sequence[Dual]) -> Numbers:
    """The closed chain with an arc in place of each corner that has a radius."""
    for radius in radii:
        if radius.value < 0 or (radius.value == 0 and radius.derivatives):
            raise CaseError(f"it must be positive, but is {radius.value:g}")
    sizes = Numbers.of([radii])[0]
    before, after = _headings(points.value)
    is_round = (sizes.value > 0) & (abs(_cross(before, after)) > 1e-9)
    if not is_round.any():
        return points
    reach, lengths = np.zeros(len(is_round)), length_of(np.roll(points.value, -1, axis=0) - points.value)
    reach[is_round] = sizes.value[is_round] * abs(_half_tangents(before[is_round], after[is_round]))
    needed = reach + np.roll(reach, -1)
    if (needed > lengths * (1 + 1e-9)).any():
        n = int(np.argmax(needed / np.maximum(lengths, 1e-300)))
        largest, start = sizes.value[[n, (n + 1) % len(reach)]].max(), points.value[n]
        raise CaseError(
            f"{largest:g} does not fit the side of {lengths[n]:.4g} from ({start[0]:.4g}, {start[1]:.4g}); "
            f"it may be at most {np.floor(1e3 * largest * lengths[n] / needed[n] + 1e-6) / 1e3:g}"
        )
    counts = np.where(is_round, _ARC_SIDES + 1, 1)

    def with_arcs(corners: np.ndarray, radius: np.ndarray) -> np.ndarray:
        incoming, outgoing = (own[is_round] for own in _headings(corners))
        tangent = _half_tangents(incoming, outgoing)
        signed = (radius[is_round] * np.sign(tangent.real))[:, None]
        starts = corners[is_round] - signed * tangent[:, None] * incoming
        angles = 2 * np.arctan(tangent)[:, None, None] * np.linspace(0, 1, _ARC_SIDES + 1)[:, None]
        offsets = np.sin(angles) * incoming[:, None] + (1 - np.cos(angles)) * left_of(incoming)[:, None]
        arcs = starts[:, None] + signed[:, None] * offsets
        arcs[:, -1] = corners[is_round] + signed * tangent[:, None] * outgoing  # so a level side stays so
        chain = np.repeat(corners, counts, axis=0)
        chain[np.repeat(is_round, counts)] = arcs.reshape(-1, 2)
        return chain

    return without_empty_sides(mapped(with_arcs, points, sizes))


def without_empty_sides(points: Numbers) -> Numbers:
    """The closed chain with each two points made one that meet, as do arcs that take a whole side."""
    is_empty = length_of(np.roll(points.value, -1, axis=0) - points.value) <= 1e-9 * np.ptp(points.value)
    if not is_empty.any():
        return points
    follows = np.roll(is_empty, 1)[:, None]
    return points.through(lambda own: np.where(follows, (own + np.roll(own, 1, axis=0)) / 2, own))[~is_empty]


def length_of(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis, in a form that the complex step can differentiate."""
    return np.sqrt((vectors * vectors).sum(axis=-1))


def left_of(headings: np.ndarray) -> np.ndarray:
    """Each of [n, 2], turned by a right angle."""
    return headings[..., ::-1] * [-1, 1]


def _headings(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors into and out of each point of a closed chain."""
    sides = np.roll(points, -1, axis=0) - points
    lengths = length_of(sides)[:, None]
    after = sides / np.where(lengths.real > 0, lengths, 1)
    return np.roll(after, 1, axis=0), after


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (left_of(first) * second).sum(axis=1)


def _half_tangents(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The tangent of half of each turn, which is positive to the left."""
    return _cross(before, after) / (1 + (before * after).sum(axis=1))


def _equals_next(points: Numbers) -> np.ndarray:
    """Whether each point is the next, or the last is the first, for any parameters."""
    is_same = np.ones(len(points.value), bool)
    for own in (points.value, *points.derivatives.values()):
        is_same &= abs(np.roll(own, -1, axis=0) - own).max(axis=1) <= _SAME * abs(own).max()
    return is_same


def _sampled(item: Sequence[Value] | Spline | Curve, scope: Scope, sides: int) -> Numbers:
    if isinstance(item, Curve):
        return _formula(item, scope)
    given = item.spline if isinstance(item, Spline) else [item]
    points = Numbers.of([[scope.evaluate(value, "length") for value in point] for point in given])
    return _spline(points, sides) if isinstance(item, Spline) else points


def _formula(curve: Curve, scope: Scope) -> Numbers:
    name = curve.variable
    if name in scope.parameters or name in scope.define:
        raise CaseError(
            f"'{name}' is the variable of a curve and a name of the case; give it another variable"
        )
    with located("count"):
        count = scope.count(curve.count, CURVE_SIDES)
    (low, high), formulas, rows = map(expression, curve.range), list(map(expression, curve.curve)), []
    for share in np.linspace(0, 1, count + 1).tolist():
        place = (low if share == 0 else high if share == 1 else low + (high - low) * share).terms
        filled = (
            tuple(t for term in own.terms for t in (place if _is_name(term, name) else [term]))
            for own in formulas
        )
        rows.append(
            [scope.evaluate(Expression(t, own.text)) for t, own in zip(filled, formulas, strict=True)]
        )
    return Numbers.of(rows)


def _is_name(term: object, name: str) -> bool:
    return isinstance(term, Name) and term.name == name


def _spline(knots: Numbers, sides: int) -> Numbers:
    """The cubic spline by chord length; periodic if it closes, and else with not-a-knot ends (de Boor)."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    if (is_empty := length_of(np.diff(knots.value, axis=0)) <= _SAME * abs(knots.value).max()).any():
        raise CaseError(f"spline: its points {is_empty.argmax() + 1} and {is_empty.argmax() + 2} are one")
    spans = len(knots.value) - 1
    if spans == 1:
        return knots
    is_periodic, inner = spans > 2 and bool(_equals_next(knots)[-1]), np.arange(1, spans)
    shares = np.linspace(0, 1, max(-(-sides // spans), _LEAST_IN_SPAN), endpoint=False)[:, None]

    def sampled(points: np.ndarray) -> np.ndarray:
        h = length_of(np.diff(points, axis=0))
        slopes = np.diff(points, axis=0) / h[:, None]
        loads = np.zeros_like(points)
        loads[1:-1] = 6 * np.diff(slopes, axis=0)
        if is_periodic:
            ends = [(0, spans - 1, h[-1]), (0, 0, 2 * (h[-1] + h[0])), (0, 1, h[0])]
            ends += [(spans, 0, 1), (spans, spans, -1)]
            loads[0] = 6 * (slopes[0] - slopes[-1])
        elif spans == 2:  # a parabola
            ends = [(0, 0, 1), (0, 1, -1), (2, 2, 1), (2, 1, -1)]
        else:
            ends = [(0, 0, h[1]), (0, 1, -h[0] - h[1]), (0, 2, h[0])]
            ends += [(spans, spans, h[-2]), (spans, spans - 1, -h[-1] - h[-2]), (spans, spans - 2, h[-1])]
        rows, columns, values = zip(*ends, strict=True)
        places = np.concatenate([inner] * 3 + [rows]), np.concatenate([inner - 1, inner, inner + 1, columns])
        matrix = sparse.csc_array((np.concatenate([h[:-1], 2 * (h[:-1] + h[1:]), h[1:], values]), places))
        bends = spsolve(matrix, loads)[:, None]  # the second derivatives at the knots
        bulges = ((1 - shares) ** 3 - (1 - shares)) * bends[:-1] + (shares**3 - shares) * bends[1:]
        curve = (
            (1 - shares) * points[:-1, None] + shares * points[1:, None] + bulges * h[:, None, None] ** 2 / 6
        )
        return np.concatenate([curve.reshape(-1, points.shape[1]), points[-1:]])

    return mapped(sampled, knots)
