"""Conformal FDTD: what each cell adds to the capacitance of its edges and the reluctance of its faces.

A cell of the volume V gives each of its 12 edges and each of its 6 faces

    capacitance += ε·V/4 · g/f,        reluctance += (1/μ)·V/2 · g/f,

where f is the fraction of that edge or face which is free of metal, and g corrects for a nearby edge
singularity. These sums are ε and 1/μ weighted by volume: a capacitance times the edge's length squared, and
the like for a face. A wholly metal edge has an infinite one, and holds E = 0. Free lengths and areas are also
the weights of Dey and Mittra's locally conformal FDTD. Unlike there, an edge or a face that is parallel to
the surface takes the free fraction of the cell's volume (see `polyhedra._level_out`). As a flat wall fills
the cell, its impedance then falls to zero while its wave speed, and so the time step, stays that of the empty
cell. A slanted cut leaves slivers that would shorten the time step, which `slivers` prevents.

Most cells hold one material, and are summed as whole arrays. The others are listed (`mixed_cells`).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emadj.geometry.bodies import METAL, across
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.cutcell.mixed_cells import MixedCells, mixed_cells, onto_edges, onto_faces
from emadj.grid.cutcell.profiles import FACES, VOLUME
from emadj.grid.cutcell.slivers import Shares, with_slow_slivers

_OF_COLUMN = np.repeat(np.arange(6), [4, 4, 4, 2, 2, 2])  # the component of each edge and face of a cell


class Sums(NamedTuple):
    """Arrays [axis, i, j, k] over the nodes. The first is real unless a dielectric has loss."""

    capacitance: np.ndarray
    reluctance: np.ndarray


class ConformalCells:
    """The cells between `lines`, which are among those of the cut cells."""

    def __init__(self, cut_cells: CutCells, lines: Sequence[np.ndarray]) -> None:
        self._sizes = np.ix_(*map(np.diff, lines))
        starts = cut_cells.starts(lines)
        self._mixed: MixedCells = mixed_cells(cut_cells, starts)
        materials = cut_cells.material[np.ix_(*(first[:-1] for first in starts))]
        materials[self._mixed.cells] = METAL
        self._is_metal = materials == METAL
        self._is_metal[self._mixed.cells] = False
        media = cut_cells.media if cut_cells.media.imag.any() else cut_cells.media.real
        media = np.where(np.arange(media.shape[1]) == METAL, 1, media)
        self._volume = self._sizes[0] * self._sizes[1] * self._sizes[2]
        # V·ε/4 and V/2μ of the cells of one material, and likewise [cell, column] of the others.
        self._edge, self._face = (
            own[materials] * self._volume for own in (media[0] / 4, 0.5 / media[1].real)
        )
        self._listed = self._mixed.media * np.outer(
            self._volume[self._mixed.cells], np.where(_OF_COLUMN < 3, 1 / 4, 1 / 2)
        )

    def plain(self) -> Sums:
        """The sums as if there were no metal."""
        return self._summed([self._edge.copy()] * 3 + [self._face.copy()] * 3, self._listed)

    def sums(self, corrections: np.ndarray, varying: Sequence[int]) -> tuple[Sums, float]:
        """The sums, and a bound on the square of their highest wavenumber, which sets the time step.

        `corrections[component, i, j, k]` is g for nearby edge singularities. It may have three more
        components: by what factor a foil shortens the cell along each axis, which weighs the edges along that
        axis and the faces beside them. The field varies along the axes `varying`.
        """
        cells, free, gains = self._mixed.cells, self._mixed.free[:, :VOLUME], corrections[:6]
        shorter = corrections[6:] if len(corrections) > 6 else [1.0] * 3
        rates = [(axis in varying) / size for axis, size in enumerate(self._sizes)]
        empty = 4 * sum(factor * rate**2 for factor, rate in zip(shorter, rates, strict=True))
        at: Any = slice(None), *cells
        listed = self._listed.real * gains[at].T[:, _OF_COLUMN]
        bounds = self._face * gains[3:].max(axis=0) / (self._edge.real * gains[:3].min(axis=0))
        bounds[cells] = listed[:, FACES:].max(axis=1) / listed[:, :FACES].min(axis=1)
        bounds *= empty / 2
        if len(corrections) > 6:
            gains = gains * [*shorter, *(shorter[a] * shorter[b] for a, b in map(across, range(3)))]
        even = [gain * own for gain, own in zip(gains, [self._edge] * 3 + [self._face] * 3, strict=True)]
        listed = self._listed * gains[at].T[:, _OF_COLUMN]
        is_free = free > 1e-14
        weighted = np.where(is_free, listed / np.where(is_free, free, 1), np.inf)
        is_open = ~self._is_metal
        is_open[cells] = is_free[:, :FACES].any(axis=1)
        shares = Shares([own.real for own in even], listed.real, weighted.real, bounds, rates)
        sums = self._summed([np.where(self._is_metal, np.inf, own) for own in even], weighted)
        of_slivers = with_slow_slivers(sums.capacitance, self._mixed, shares) if varying else 0.0
        return sums, max(bounds.max(where=is_open, initial=0), of_slivers)

    def _summed(self, even: Sequence[np.ndarray], listed: np.ndarray) -> Sums:
        """From the shares of the cells of one material, which it spoils, and those of the others."""
        cells = self._mixed.cells
        capacitance = [onto_edges(n, even[n], cells, listed[:, 4 * n : 4 * n + 4]) for n in range(3)]
        faces = listed[:, FACES:].real
        reluctance = [onto_faces(n, even[3 + n], cells, faces[:, 2 * n : 2 * n + 2]) for n in range(3)]
        return Sums(np.array(capacitance, np.result_type(self._edge, listed)), np.array(reluctance))
