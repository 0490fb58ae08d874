"""The curvature of the outlines and paths that shapes are drawn from, with its derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import located
from emadj.geometry.curves import Chain, chain_of, length_of
from emadj.geometry.outlines import SHARP_TURN
from emadj.model.shapes import Shape, Trace, Wire
from emadj.model.values import is_list
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope

_UNEVEN = 1.0  # the logarithm of a ratio of two sides, beyond which they belong to different pieces


class Bends(NamedTuple):
    """Some vertices of one outline. A curvature is a vector, which points to the centre of the bend."""

    label: str
    points: Numbers  # [vertex, coordinate]
    curvatures: Numbers
    lengths: np.ndarray  # of outline that each stands for


def drawn_chains(shapes: Sequence[tuple[str, Shape]], scope: Scope) -> Iterator[tuple[str, Chain]]:
    """Each outline or path of these labelled shapes, as it is drawn and before any transform."""
    for label, shape in shapes:
        closes, radius = not isinstance(shape, Trace | Wire), getattr(shape, "corner_radius", None)
        given = [(getattr(shape, key, None), radius) for key in ("points", "points_end")]
        given += [(hole, None if is_list(radius) else radius) for hole in getattr(shape, "holes", None) or ()]
        with located(label):
            chains = [chain_of(items, scope, closes, own) for items, own in given if items]
        yield from ((label, chain) for chain in chains)


def is_smooth(chain: Chain) -> np.ndarray:
    """[vertex]: whether it lies within a curve, and is no corner, no end and no joint of two pieces."""
    sides = np.roll(chain.points.value, -1, axis=0) - chain.points.value
    lengths = np.maximum(length_of(sides), 1e-300)
    cosines = (sides * np.roll(sides, 1, axis=0)).sum(axis=1) / (lengths * np.roll(lengths, 1))
    smooth = (cosines > np.cos(SHARP_TURN)) & (abs(np.log(lengths / np.roll(lengths, 1))) < _UNEVEN)
    smooth[[0, -1]] &= chain.is_closed
    return smooth


def bends(label: str, chain: Chain, chosen: np.ndarray) -> Bends:
    """At the `chosen` vertices: the turn of the tangent over the length."""

    def sides_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (points - np.roll(points, 1, axis=0))[chosen], (np.roll(points, -1, axis=0) - points)[chosen]

    def curvatures(points: np.ndarray) -> np.ndarray:
        before, after = sides_of(points)
        first, second = length_of(before)[:, None], length_of(after)[:, None]
        return (after / second - before / first) * 2 / (first + second)

    lengths = sum(map(length_of, sides_of(chain.points.value))) / 2
    return Bends(label, chain.points[chosen], mapped(curvatures, chain.points), np.asarray(lengths))
