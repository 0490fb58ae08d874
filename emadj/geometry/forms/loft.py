"""The solid between two outlines, which may twist."""

import numpy as np
import shapely

from emadj.errors import CaseError, located
from emadj.geometry import meshes
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.conversion import bodies_inside
from emadj.geometry.curves import chain_of, left_of, length_of
from emadj.geometry.motions import cosine_and_sine
from emadj.geometry.shaping import make_bodies, origin_of, ranges_of
from emadj.model.shapes import Loft
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope

_AROUND = 64  # the fewest points of a ring whose sides warp
_RINGS_A_QUARTER = 40  # of a turn; a corner then strays by 0.02 % of its radius
_RINGS_UNTWISTED = 8


@make_bodies.register
def _loft(shape: Loft, label: str, material: int, scope: Scope) -> list[Body]:
    axis = AXES.index(shape.axis)
    first, last = _matched(*(_outline(shape, key, scope) for key in ("points", "points_end")))
    with located("twist"):
        twist = Numbers.of([[scope.evaluate(shape.twist or 0, "angle")]])[0]
        if abs(twist.value[0]) > 3600:
            raise CaseError(f"{twist.value[0]:g} degrees are more than the limit of ten turns")
    # A parameter may take a twist a fair way past a right angle before the number of rings changes.
    count = (
        _RINGS_UNTWISTED
        if shape.twist is None
        else _RINGS_A_QUARTER * max(round(abs(twist.value[0]) / 90), 1)
    )
    shares, pieces = np.linspace(0, 1, count + 1)[:, None, None], -(-_AROUND // len(first.value))

    def divided(points: np.ndarray) -> np.ndarray:
        sides = (np.roll(points, -1, axis=0) - points)[:, None]
        return (points[:, None] + np.arange(pieces)[:, None] / pieces * sides).reshape(-1, 2)

    first, last = first.through(divided), last.through(divided)
    if not shapely.is_valid(shapely.polygons(first.value + shares * (last.value - first.value))).all():
        raise CaseError(
            "it crosses itself between its ends; start both outlines at points that belong together"
        )

    def rings(
        low: np.ndarray, high: np.ndarray, angle: np.ndarray, ends: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        flat, (cosine, sine) = low + shares * (high - low), cosine_and_sine(shares * angle)
        flat = cosine * flat + sine * left_of(flat) * (-1 if axis == 1 else 1)  # x, z and y are left-handed
        places = np.broadcast_to((1 - shares) * ends[0] + shares * ends[1], (*flat.shape[:2], 1))
        return np.concatenate([flat[..., :axis], places, flat[..., axis:]], axis=2) + at * (
            np.arange(3) != axis
        )

    ends = Numbers.of(ranges_of(shape, scope))[axis]
    series = mapped(rings, first, last, twist, ends, origin_of(shape, scope))
    return bodies_inside(label, material, meshes.skin(series, (first.value, last.value), is_warped=True))


def _outline(shape: Loft, key: str, scope: Scope) -> Numbers:
    """Anticlockwise, from its first point."""
    try:
        outline = chain_of(getattr(shape, key) or shape.points, scope, True, shape.corner_radius).points
    except CaseError as error:
        raise CaseError(str(error).replace("points:", f"{key}:", 1)) from None
    if not shapely.Polygon(outline.value).is_valid:
        raise CaseError(
            f"{key}: the outline crosses itself or has no area; list the points in order around it"
        )
    is_ccw = shapely.LinearRing(outline.value).is_ccw
    return outline if is_ccw else outline[-np.arange(len(outline.value))]


def _matched(first: Numbers, last: Numbers) -> tuple[Numbers, Numbers]:
    """The outlines with points that belong together: their own if they have equally many.

    Else the one with fewer gets more, at the shares of its length at which the other has them. The two start
    where they come nearest, and its corners take the places of the nearest new points.
    """
    if len(first.value) == len(last.value):
        return first, last
    if len(first.value) > len(last.value):
        return _matched(last, first)[::-1]
    centred = [own.value - own.value.mean(axis=0) for own in (first, last)]
    start = (centred[1] @ centred[0][0] / np.maximum(length_of(centred[1]), 1e-300)).argmax()
    last, count = last[np.roll(np.arange(len(last.value)), -start)], len(last.value)
    own, others = (_shares_of_length(outline.value) for outline in (first, last))
    places = abs(others[:, None] - own).argmin(axis=0)
    order = np.arange(len(places))
    places = np.minimum(np.maximum.accumulate(places - order), count - order[-1]) + order  # each its own
    spots = np.interp(np.arange(count), places, order)
    side, share = spots.astype(int), spots[:, None] % 1
    return first.through(lambda p: p[side] + share * (np.roll(p, -1, axis=0) - p)[side]), last


def _shares_of_length(points: np.ndarray) -> np.ndarray:
    """At each point of a closed outline, and at the first again."""
    lengths = np.cumsum([0, *length_of(np.roll(points, -1, axis=0) - points)])
    return lengths / lengths[-1]
