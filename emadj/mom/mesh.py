"""Segments along the spans of wire, and the triangle (piecewise linear) basis functions on them.

The segments are graded towards tips, gaps and steps of radius. Walls are modelled by image theory.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emadj.mom.parts import Mirror
from emadj.mom.skeleton import Skeleton

_TIP_RADII = 0.05  # the segment at a tip, where charge gathers
_STEP_RADII = 1.0  # at a gap's edge, or a change of radius
_FINEST = 1e-3  # of the largest segment; the charge on less is negligible
_GROWTH = 1.0  # of a segment's length with its distance from such a place


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments in metres. `images` holds the antenna itself first, and then its mirror images."""

    images: np.ndarray  # [image, segment, end, axis]
    signs: np.ndarray  # [image]: of the current from the first end to the second
    radius: np.ndarray
    resistivity: np.ndarray
    mu: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """The lengths [segment]."""
        return np.linalg.norm(self.images[0, :, 1] - self.images[0, :, 0], axis=1)

    def differing(self, other: Segments) -> np.ndarray:
        """[segment]: whether its place or radius is not the same in `other`."""
        return (self.images != other.images).any(axis=(0, 2, 3)) | (self.radius != other.radius)


class WireMesh:
    """Each span is divided in fixed shares, so that the segments follow the parameters smoothly.

    `span` [segment] is the span of each segment, and `shares` [segment, end] its place along that span.
    `largest` is the longest segment in metres, before `refinement` divides it.
    """

    def __init__(self, skeleton: Skeleton, largest: float, refinement: float) -> None:
        finest, in_gap = _finest(skeleton, largest), {span for gap in skeleton.gaps for span, _ in gap}
        shares = []
        for number, span in enumerate(skeleton.spans):
            longest = min(largest, span.length / 2) if number in in_gap else largest
            shares.append(_divided(span.length, [finest[node] for node in span.nodes], longest, refinement))
        self.span = np.repeat(np.arange(len(shares)), [len(cuts) - 1 for cuts in shares])
        self.shares = np.array([pair for cuts in shares for pair in itertools.pairwise(cuts)])
        self.basis = self._triangles(skeleton)  # [2·segment + end, unknown]: the current at each end
        self.testing = sparse.csr_array(self.basis.T)

    def _triangles(self, skeleton: Skeleton) -> sparse.csr_array:
        """Each unknown flows into a node along one segment, and out along another or into the ground."""
        triangles = [[(2 * n + 1, 1), (2 * n + 2, 1)] for n in np.flatnonzero(np.diff(self.span) == 0)]
        meeting = defaultdict(list)
        for number, span in enumerate(skeleton.spans):
            first, last = np.searchsorted(self.span, [number, number + 1])
            meeting[span.nodes[0]].append((2 * first, -1))
            meeting[span.nodes[1]].append((2 * last - 1, 1))
        for node, halves in meeting.items():
            if node in skeleton.grounded:
                triangles += [[half] for half in halves]
            else:
                triangles += [[halves[0], (half, -sign)] for half, sign in halves[1:]]
        rows, columns, signs = np.array([(h, n, s) for n, pair in enumerate(triangles) for h, s in pair]).T
        return sparse.csr_array((signs.astype(float), (rows, columns)), (2 * len(self.span), len(triangles)))

    def segments(self, skeleton: Skeleton) -> Segments:
        """The segments of this mesh on a skeleton, which may be one at other parameter values."""
        start, end = np.array([(span.start, span.end) for span in skeleton.spans])[self.span].swapaxes(0, 1)
        images, signs = _mirrored(
            start[:, None] + self.shares[..., None] * (end - start)[:, None], skeleton.parts.mirrors
        )
        properties = np.array([(s.wire.radius, s.wire.resistivity, s.wire.mu) for s in skeleton.spans])[
            self.span
        ]
        return Segments(images, signs, *map(np.ascontiguousarray, properties.T))

    def gap_weights(self, gap: tuple[tuple[int, int], ...], length: np.ndarray) -> np.ndarray:
        """[unknown]: its mean current across a gap, and so its share of a field that is even there."""
        sense = sum(sign * (self.span == span) for span, sign in gap)
        return self.testing @ np.repeat(sense * length / (2 * abs(sense) @ length), 2)


def _mirrored(ends: np.ndarray, mirrors: tuple[Mirror, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The segments with their images in all mirrors, and the sign of each image's current."""
    images, signs = ends[None], np.ones(1)
    for mirror in mirrors:
        behind = images.copy()
        behind[..., mirror.axis] = 2 * mirror.level - behind[..., mirror.axis]
        images, signs = np.concatenate([images, behind]), np.r_[signs, -signs if mirror.electric else signs]
    return images, signs


def _finest(skeleton: Skeleton, largest: float) -> dict[int, float]:
    """The length of the segments at each node."""
    radii = defaultdict(list)
    for span in skeleton.spans:
        for node in span.nodes:
            radii[node].append(span.wire.radius)
    at_gaps = {node for gap in skeleton.gaps for span, _ in gap for node in skeleton.spans[span].nodes}
    sizes = {}
    for node, meeting in radii.items():
        size = largest / (2 if len(meeting) > 2 else 1)
        if node in skeleton.tips:
            size = _TIP_RADII * meeting[0]
        elif node in at_gaps or min(meeting) < max(meeting):
            size = _STEP_RADII * min(meeting)
        sizes[node] = min(max(size, _FINEST * largest), largest)
    return sizes


def _divided(length: float, finest: list[float], largest: float, refinement: float) -> np.ndarray:
    """The ends of the segments as shares of a span. They grow from `finest` at its ends to `largest`."""
    half = np.r_[0, np.geomspace(min(*finest, length) / 20, length / 2, 400)]
    places = np.r_[half, length - half[-2::-1]]
    middles = (places[1:] + places[:-1]) / 2
    size = np.minimum(finest[0] + _GROWTH * middles, finest[1] + _GROWTH * (length - middles))
    count = np.r_[0, np.cumsum(np.diff(places) / np.minimum(size, largest))]
    wanted = max(math.ceil(count[-1] * refinement - 1e-6), 1)
    return np.interp(np.linspace(0, count[-1], wanted + 1), count, places) / length
