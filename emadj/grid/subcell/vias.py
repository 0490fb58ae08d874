"""Vias and pins of about a cell or less, which lie anywhere between the grid lines.

Around a via the potential, and the vector potential too, is ln(ρ/r). The nearest line of edges is metal, and
so is any that lies within the via. Each edge nearby is weighted so that this field, which has its own drop
along the edge, also has its own flux through the edge's dual face. It then solves the grid's equations
exactly, and the via has its true inductance, capacitance and place. See Shorthouse and Railton, "The
incorporation of static field solutions into the finite difference time domain algorithm".
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import Body, across
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene

# Cells from the via's surface within which the weights are whole, and at which they have faded.
_WHOLE, _FADED = 1.0, 2.5
VIA_REACH = 4  # cells from its surface within which it changes coefficients
# A via in the middle of a cell takes the line below, and still does after a small move.
_NEAREST = 0.47
_ON_NODE = 1e-9  # cells


class ViaModel(NamedTuple):
    """Factors on 1/ε and μ, [u, v] over a window of nodes across the via. They are 0 in metal."""

    body: Body
    window: list[range]  # of nodes; along its axis, from end to end
    anchor: tuple[int, ...]  # the node that stands for it
    spokes: np.ndarray  # [u or v, u, v]: of the edges across it, and of the faces that stand on them
    recession: np.ndarray  # the same: by what share μ grows as the radius shrinks by a unit
    along: np.ndarray  # of the edges along it
    level: np.ndarray  # of the faces across it

    def overlap(
        self, window: Sequence[range]
    ) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...], range]]:
        """If it meets a window: the part of that with the axis first, its own part, and the nodes."""
        order = (self.body.axis, *across(self.body.axis))
        both = [
            range(max(window[n].start, self.window[n].start), min(window[n].stop, self.window[n].stop))
            for n in order
        ]
        if all(both):
            theirs, own = (
                tuple(
                    slice(part.start - whole[n].start, part.stop - whole[n].start)
                    for n, part in zip(order, both, strict=True)
                )
                for whole in (window, self.window)
            )
            yield theirs, own[1:], both[0]

    def add_skin(self, shares: np.ndarray, window: Sequence[range], depth: float) -> None:
        """Add to the share of μ of the faces [axis, node of the window]: H enters the via to that depth."""
        axis = self.body.axis
        for theirs, own, nodes in self.overlap(window):
            faces = np.moveaxis(shares, 1 + axis, 1)[:, *theirs]
            for recession, n in zip(self.recession, across(axis), strict=True):
                faces[3 - axis - n] += depth * recession[own] * self.spans(nodes)

    def spans(self, nodes: range) -> np.ndarray:
        """[node, 1, 1]: whether the via fills the cell that starts at each of these nodes of its axis."""
        own = self.window[self.body.axis]
        return (np.array(nodes) < max(own.stop - 1, own.start + 1))[:, None, None]


class ViaModels:
    """The vias of a scene on a mesh."""

    def __init__(self, scene: GridScene, mesh: Mesh) -> None:
        self._mesh, self.models = mesh, [_model(body, mesh) for body in scene.vias]

    def apply(self, window: Sequence[range], elastance: np.ndarray, permeability: np.ndarray) -> None:
        """Change the coefficients of a window. No face outweighs its edges, so the time step stays."""
        for model in self.models:
            axis = model.body.axis
            for theirs, own, nodes in model.overlap(window):
                edges, faces = (
                    np.moveaxis(values, 1 + axis, 1)[:, *theirs] for values in (elastance, permeability)
                )
                spans, last = model.spans(nodes), len(self._mesh.lines[axis]) - 1
                # Beyond an end the faces are plain, so the edges there may be no lighter.
                ends = [end for end in (model.window[axis][0], model.window[axis][-1]) if 0 < end < last]
                is_end = np.isin(nodes, ends)[:, None, None]
                edges[axis] *= np.where(spans, model.along[own], 1)
                faces[axis] *= np.where(is_end, 1, model.level[own])
                for spokes, n in zip(model.spokes, across(axis), strict=True):
                    edges[n] *= np.where(is_end, np.minimum(spokes[own], 1), spokes[own])
                    faces[3 - axis - n] *= np.where(spans, spokes[own], 1)

    def through(self, axis: int, node: int) -> list[ViaModel]:
        """Those that pass through a grid plane, or end in it."""
        return [model for model in self.models if model.body.axis == axis and node in model.window[axis]]


def _model(body: Body, mesh: Mesh) -> ViaModel:
    axis, plane = body.axis, across(body.axis)
    centre, radius = body.profile.value[0], body.profile.value[1, 0]
    window = [range(*ends) for ends in mesh.box_around(body.bounds(), VIA_REACH - 1)]
    low, high = mesh.index(axis, np.clip(body.limits.value[axis], -1e300, 1e300))
    window[axis] = range(math.floor(low + _ON_NODE), min(math.ceil(high - _ON_NODE) + 1, mesh.shape[axis]))
    anchor = tuple(
        math.floor(mesh.index(n, place) + _NEAREST) for n, place in zip(plane, centre, strict=True)
    )
    # With one node more at either end, beyond the mesh as its mirror image.
    us, vs = (
        np.pad(mesh.lines[n], 1, "reflect", reflect_type="odd")[window[n].start : window[n].stop + 2] - place
        for n, place in zip(plane, centre, strict=True)
    )
    at = tuple(node - window[n].start + 1 for node, n in zip(anchor, plane, strict=True))
    potential = np.log(np.maximum(np.hypot(us[:, None], vs) / radius, 1))
    potential[at] = 0
    sizes = [float(mesh.size_at(n, place)) for n, place in zip(plane, centre, strict=True)]
    first = _spokes(us, vs, potential, at, radius, sizes)
    second = _spokes(vs, us, potential.T, at[::-1], radius, sizes[::-1]).transpose(0, 2, 1)
    spokes = np.array([first[0, 1:], second[0, :, 1:]])
    around = [*spokes, first[0, :-1], second[0, :, :-1]]
    along = np.min([*around, 1.0 * (potential[1:-1, 1:-1] > 0)], axis=0)
    beyond = np.pad(spokes, ((0, 0), (0, 1), (0, 1)), constant_values=1)
    level = np.max([*spokes, beyond[0, :-1, 1:], beyond[1, 1:, :-1], np.ones(along.shape)], axis=0)
    return ViaModel(body, window, anchor, spokes, np.array([first[1, 1:], second[1, :, 1:]]), along, level)


def _spokes(
    us: np.ndarray,
    vs: np.ndarray,
    potential: np.ndarray,
    anchor: tuple[int, ...],
    radius: float,
    sizes: list[float],
) -> np.ndarray:
    """[factor or recession, edge along u, inner node of v], for nodes at `us` and `vs` from the centre."""
    middles, borders = (us[1:, None] + us[:-1, None]) / 2, (vs[1:] + vs[:-1]) / 2
    corners = middles + 1j * borders
    fluxes = np.angle(corners[:, 1:] * corners[:, :-1].conj())
    # The anchor's dual cell holds the whole charge, even where the centre has just left it.
    for edge, sign in ((anchor[0] - 1, -1), (anchor[0], 1)):
        fluxes[edge, anchor[1] - 1] = sign * ((sign * fluxes[edge, anchor[1] - 1]) % (2 * np.pi))
    inner = potential[:, 1:-1]
    drops, is_metal = np.diff(inner, axis=0), inner == 0
    plain = np.diff(borders) / np.diff(us)[:, None]
    is_spoke = is_metal[1:] != is_metal[:-1]
    # Between two free nodes, drop and flux both vanish abeam of the via, so each is taken over the offset.
    squares = us[:-1, None] ** 2 + vs[1:-1] ** 2 + (radius * 1e-9) ** 2
    growth = 2 * middles * np.diff(us)[:, None] / squares
    dots = middles**2 + borders[1:] * borders[:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        is_abeam = (abs(growth) < 1e-6) & (dots > 0)
        abeam = dots / squares / (1 + growth / 2)
        factors = np.where(is_abeam & ~is_spoke, abeam, drops * plain / fluxes)
        recession = np.where(is_spoke, 1 / (radius * abs(drops)), 0)
    distances = np.hypot(middles, vs[1:-1])
    cells = np.hypot(middles / sizes[0], vs[1:-1] / sizes[1]) * (1 - radius / np.maximum(distances, radius))
    share = np.where(is_spoke, 1, np.clip((_FADED - cells) / (_FADED - _WHOLE), 0, 1))
    factors = np.where(np.isfinite(factors) & (factors > 0), factors, 1) ** share
    return np.array([np.where(is_metal[1:] & is_metal[:-1], 0, factors), recession])
