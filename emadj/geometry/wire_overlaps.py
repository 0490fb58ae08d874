"""Straight wires that run within each other, cut and joined so that each stretch of metal counts once."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

_OFF_AXIS = 0.02  # radii by which two axes may differ, as by typed decimals, and still be one line

End = tuple[int, int]  # the number of a stretch, and 0 for its start or 1 for its end


class Stretch(NamedTuple):
    """A straight wire as it is drawn."""

    ends: np.ndarray  # [start or end, axis]
    radius: float
    material: Hashable


class WirePiece(NamedTuple):
    """A part of a line with the radius and material of the stretch `owner`, and running the same way."""

    owner: int
    ends: tuple[list[End], list[End]]  # those that lie at its start, and at its end


def without_overlaps(stretches: Sequence[Stretch], same: float) -> list[WirePiece]:
    """The pieces that show: where stretches overlap, the thickest, and of equal ones the last.

    The other stretches stay as they are. Points that are closer than `same` are one.
    """
    return [piece for group in overlapping(stretches, same) for piece in _pieces(stretches, group, same)]


def overlapping(stretches: Sequence[Stretch], same: float) -> list[list[int]]:
    """The stretches by their numbers, in groups that overlap along one line. Most are alone in theirs."""
    if not stretches:
        return []
    groups = scipy.cluster.hierarchy.DisjointSet(range(len(stretches)))
    ends, radii = (
        np.array([stretch.ends for stretch in stretches]),
        np.array([stretch.radius for stretch in stretches]),
    )
    for number, (start, end) in enumerate(ends):
        if (length := np.linalg.norm(end - start)) > same:
            tangent = (end - start) / length
            along = (ends - start) @ tangent
            aside = np.linalg.norm(ends - start - along[..., None] * tangent, axis=2).max(axis=1)
            shared = np.ptp(np.clip(along, 0, length), axis=1)
            for other in np.flatnonzero(
                (shared > same) & (aside < _OFF_AXIS * np.minimum(radii, radii[number]))
            ):
                groups.merge(number, int(other))
    return sorted(sorted(group) for group in groups.subsets())


def _pieces(stretches: Sequence[Stretch], group: list[int], same: float) -> Iterator[WirePiece]:
    """The pieces that show of one group of stretches along a line."""
    if len(group) == 1:
        yield WirePiece(group[0], ([(group[0], 0)], [(group[0], 1)]))
        return
    start, end = stretches[group[0]].ends
    along = {n: (stretches[n].ends - start) @ (end - start) / np.linalg.norm(end - start) for n in group}
    places = np.sort(np.concatenate(list(along.values())))
    places = places[np.diff(places, prepend=-np.inf) > same]
    shown = []
    for low, high in itertools.pairwise(places):
        covering = (n for n in group if along[n].min() < (low + high) / 2 < along[n].max())
        shown.append((max(covering, key=lambda n: (stretches[n].radius, n)), low, high))

    def ends_at(place: float, radius: float) -> list[End]:
        """The ends that set a piece's place. A thinner wire that happens to end there does not."""
        here = [(n, side) for n in group for side in (0, 1) if abs(along[n][side] - place) <= same]
        thickest = max(radius, *(stretches[n].radius for n, _ in here))
        return [(n, side) for n, side in here if stretches[n].radius == thickest] or here

    for (radius, _), run in itertools.groupby(shown, key=lambda part: stretches[part[0]][1:]):
        owners, lows, highs = zip(*run, strict=True)
        first, last = ends_at(lows[0], radius), ends_at(highs[-1], radius)
        owner = max(owners)
        yield WirePiece(owner, (first, last) if along[owner][0] < along[owner][1] else (last, first))
