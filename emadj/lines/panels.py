"""The boundary elements: each edge in panels that grow geometrically away from the corners.

A panel keeps its share of its edge, so the panels follow the shapes and the results are smooth in them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emadj.lines.outline import OUTSIDE, SectionEdges

LEWIN = 1 / (4 * np.pi * np.exp(np.pi))  # thicknesses from a sheet's edge at which its loss is cut off
# The first panel at a vertex, over its clearance. The charge grows as 1/√r at a sheet's edge, as r^(−1/3) or
# a little faster at a corner of metal, and slowly at one of a dielectric. Each leaves about 1e-5 in C.
_AT_TIP, _AT_CORNER, _AT_KINK = 1e-4, 1e-3, 0.1
_BELOW_LEWIN = 0.02  # the first panel over the cutoff, since the first few panels of an edge are inexact
_SMOOTH = 0.2  # radians; a smaller turn belongs to a curve
_TIP = 1.9 * np.pi  # a wider opening is the edge of a sheet


class Panels(NamedTuple):
    """Each lies on an edge of an outline, between two shares of its length."""

    edges: np.ndarray
    shares: np.ndarray  # [panel, start or stop]

    def ends(self, outline: SectionEdges) -> np.ndarray:
        """[panel, start or stop] from the outline's origin. Those of neighbours agree to the last bit."""
        start, stop = (outline.vertices - outline.origin)[outline.ends[self.edges]].T[..., None]
        return np.where(self.shares == 1, stop, start + self.shares * (stop - start))


def divided(outline: SectionEdges, foils: Mapping[str, float], growth: float) -> tuple[Panels, Panels]:
    """Coarse panels, and twice as many. `foils` holds the thickness of each metal with loss.

    `growth` is the size of a coarse panel over its distance from the nearest corner.
    """
    firsts, levels = _first_sizes(outline, foils), []
    # Shares of an edge at which the wanted size is sampled: densely at both ends, and evenly between.
    tail = np.geomspace(1e-12, 0.5, 160)
    even = np.concatenate([[0, 1], tail, 1 - tail, np.linspace(0, 1, 33)])
    for start, stop in outline.vertices[outline.ends]:
        length, places = abs(stop - start), (outline.vertices - start) / (stop - start)
        # A corner that lies close beside the edge needs samples of its own.
        reach = firsts / length / growth + abs(places.imag)
        is_close = (places.real > 0) & (places.real < 1) & (reach < 0.1)
        beside = places.real[is_close, None] + reach[is_close, None] * np.sinh(np.linspace(-12, 12, 49))
        shares = np.unique(np.clip(np.append(even, beside), 0, 1))
        sizes = (firsts / length + growth * abs(shares[:, None] - places)).min(axis=1)
        counts = np.append(0, np.cumsum(np.diff(shares) * 2 / (sizes[1:] + sizes[:-1])))
        steps = np.linspace(0, counts[-1], 2 * int(np.ceil(counts[-1] - 1e-3) or 1) + 1)
        levels.append(np.append(np.interp(steps[:-1], counts, shares), 1))
    coarse, fine = (
        Panels(
            np.concatenate([np.full(len(own) // every - (every == 1), n) for n, own in enumerate(levels)]),
            np.concatenate([np.column_stack([own[:-1:every], own[every::every]]) for own in levels]),
        )
        for every in (2, 1)
    )
    return coarse, fine


def _first_sizes(outline: SectionEdges, foils: Mapping[str, float]) -> np.ndarray:
    """The size of the panels at each vertex."""
    widest, count = np.zeros(len(outline.vertices)), len(outline.vertices)
    np.maximum.at(widest, outline.ends, outline.openings.max(axis=1))
    headings = outline.vertices[outline.ends[:, ::-1]] - outline.vertices[outline.ends]
    bends = np.zeros(count, complex)
    np.add.at(bends, outline.ends, headings / abs(headings))
    is_smooth = (np.bincount(outline.ends.ravel()) == 2) & (abs(bends) < _SMOOTH)
    # Where metal meets a magnetic wall the field is smooth, but the charges that stand for the wall are not.
    on_wall = outline.ends[(outline.media == OUTSIDE).any(axis=1) & ~outline.is_metal]
    is_mirrored = np.isin(np.arange(count), np.intersect1d(on_wall, outline.ends[outline.is_metal]))
    kinds = [outline.is_far, widest > _TIP, (widest > np.pi + _SMOOTH) | is_mirrored, ~is_smooth]
    sizes = outline.clearances() * np.select(kinds, [np.inf, _AT_TIP, _AT_CORNER, _AT_KINK], 1.0)
    for edge, end in np.argwhere(outline.openings.max(axis=1) > _TIP):
        if thickness := foils.get(outline.labels[edge]):
            vertex = outline.ends[edge, end]
            sizes[vertex] = min(sizes[vertex], _BELOW_LEWIN * LEWIN * thickness)
    return sizes


def loss_weights(outline: SectionEdges, panels: Panels, foils: Mapping[str, float]) -> np.ndarray:
    """[panel, side]: what turns the square of a panel's current into the integral of the density's square.

    At a corner the density grows as r^(ν−1), with ν = π/angle. At the edge of a sheet that integral has no
    limit, and stops where a real foil's would: Lewin, "A method of avoiding the edge current divergence in
    perturbation loss calculations".
    """
    lengths = abs(np.diff(outline.vertices[outline.ends], axis=1))[panels.edges]
    weights = outline.has_field[panels.edges] / (lengths * np.diff(panels.shares, axis=1))
    cutoffs = LEWIN * np.array([foils.get(label, np.inf) for label in outline.labels])[panels.edges, None]
    for end, distances in enumerate((panels.shares * lengths, (1 - panels.shares[:, ::-1]) * lengths)):
        near, far = distances[:, :1], distances[:, 1:]
        angle = outline.openings[panels.edges, :, end]
        order = np.pi / np.clip(angle, np.pi, _TIP)
        at_corner = np.where(near == 0, order**2 / (2 * order - 1), 1)
        beyond = np.log(far / np.clip(cutoffs, near, far)) / np.log(far / np.maximum(near, 1e-3 * far))
        weights = weights * np.where(angle > _TIP, np.minimum(beyond, 1), at_corner)
    return weights
