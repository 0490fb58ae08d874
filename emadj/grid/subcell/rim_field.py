"""The static field of a true sheet edge (a rim), with its thickness, its dielectrics and its ground.

The cross-section is half a period of a grating whose strips are at ±1 V in turn: from the middle of a strip
to the middle of a gap. Without thickness and ground it has a closed form, and the rest comes from finite
differences on a graded mesh. y runs across the rim, and z along the sheet's normal. Energies are doubled, and
for ε₀ = 1.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

_DEPTH = 2.5  # half periods to either side, where the energy has fallen by e⁻⁸
# The finer of two meshes starts at this share of the least feature, and has so many cells outwards and in
# half a thickness. Twice as many move a rim by under 0.5 % of what its thickness does.
_FINEST, _OUTWARDS, _IN_METAL = 2e-3, 36, 12
_DENSER = 6  # a substrate of ε = 2.2 leaves the air 1 %, and nothing jumps where two dielectrics are equal
_RECESSION = 1e-2  # of a foil's thickness, for a central difference that is good to 1e-4


class RimSection(NamedTuple):
    """What lies along the normal of a sheet."""

    cells: tuple[float, ...]  # the two cells below its plane and the two above, in order
    metal: tuple[float, float]  # how far the metal reaches below the plane and above
    levels: tuple[float, ...]  # of the interfaces, rising; the plane is one of them
    epsilons: tuple[float, ...]  # below, between and above these
    coat: float = 0.0  # the far face of a layer on the plane that also covers the metal; 0 if there is none
    grounds: tuple[float, float] = (math.inf, math.inf)  # how far other metal lies below the plane and above

    def is_plain(self) -> bool:
        """Whether it is a sheet without thickness between two half spaces, whose model has a closed form."""
        return not any(self.metal) and len(self.levels) == 1

    def in_vacuum(self) -> RimSection:
        """The section whose electric problem is this one's magnetic problem."""
        return RimSection(self.cells, self.metal, (0.0,), (1.0, 1.0), 0.0, self.grounds)

    def means(self, lines: np.ndarray, power: int) -> np.ndarray:
        """The mean of ε or 1/ε between each two of the rising `lines`, beside the metal."""
        return np.array(self.epsilons) ** power @ self._overlaps(lines) / np.diff(lines)

    def filled(self, side: int) -> float:
        """The share of the elastance of the cell below (0) or above (1) that the metal takes away."""
        sign, thickness = 2 * side - 1, self.metal[side]
        if not thickness:
            return 0.0
        # A coat is lifted whole, so the metal takes the place of what lies beyond it.
        start = self.coat if sign * self.coat > 0 else 0.0
        taken = thickness * self.means(np.sort([start, start + sign * thickness]), -1)[0]
        size = self.cells[1 + side]
        return float(taken / (size * self.means(np.sort([0, sign * size]), -1)[0]))

    def denser_share(self) -> float:
        """Near 1 if the cell above the plane has much the higher ε, and near 0 if that below has."""
        below, above = self.means(np.array([-self.cells[1], 0, self.cells[2]]), 1)
        return float(1 / (1 + (below / above) ** _DENSER))

    def _overlaps(self, lines: np.ndarray) -> np.ndarray:
        ends = np.array([-np.inf, *self.levels, np.inf])
        return np.diff(np.clip(lines, ends[:-1, None], ends[1:, None]))


@lru_cache(maxsize=4096)
def true_energy(section: RimSection, length: float, rim: float) -> float:
    """For half a period of this length, in which the metal reaches to `rim`."""
    thin = RimSection((), (0.0, 0.0), (0.0,), (section.epsilons[0], section.epsilons[-1]))
    angle = math.pi * rim / length / 2
    exact = (
        sum(thin.epsilons)
        * scipy.special.ellipkm1(math.cos(angle) ** 2)
        / scipy.special.ellipkm1(math.sin(angle) ** 2)
    )
    if section.is_plain() and min(section.grounds) == math.inf:
        return float(exact)
    # The thin strip is solved on a like mesh, so that the error far from the rim cancels.
    coarse, fine = (
        _mesh_energy(section, section, length, rim, step) - _mesh_energy(thin, section, length, rim, step)
        for step in (2, 1)
    )
    return float(exact + (4 * fine - coarse) / 3)


def true_loss(section: RimSection, length: float, rim: float) -> float:
    """How fast that energy falls in vacuum as all faces of the metal recede, which is Wheeler's rule."""
    thickness, total = sum(section.metal), 0.0
    step = _RECESSION * min(thickness, length - rim)
    for growth in (step, -step):
        foot = section.metal[0] + growth
        grounds = section.grounds[0] - foot, section.grounds[1] + foot
        grown = RimSection((), (0.0, thickness + 2 * growth), (0.0,), (1.0, 1.0), 0.0, grounds)
        total += true_energy(grown, length, rim + growth) / (2 * growth)
    return total


def bands(along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three diagonals of a net of conductances [row, node], in which each row's last link is earthed."""
    diagonal = along + np.pad(along[:, :-1], ((0, 0), (1, 0)))
    diagonal[:-1] += across
    diagonal[1:] += across
    return diagonal.ravel(), -np.pad(along[:, :-1], ((0, 0), (0, 1))).ravel()[:-1], -across.ravel()


def _mesh_energy(section: RimSection, meshed: RimSection, length: float, rim: float, step: int) -> float:
    """On every `step`th line of a mesh that suits `meshed`, and moves smoothly with its lengths."""
    features = [*meshed.metal, *map(abs, meshed.levels), length - rim]
    least = _FINEST / sum(1 / size for size in features if size)

    def graded(span: float, count: int) -> np.ndarray:
        return least * np.sinh(np.linspace(0, np.arcsinh(span / least), count // step + 1))

    ys = np.concatenate([rim - graded(rim, _OUTWARDS)[:0:-1], rim + graded(length - rim, _OUTWARDS)])
    faces, spans = (
        np.unique([-meshed.metal[0], 0, meshed.metal[1]]),
        np.subtract(section.grounds, meshed.metal),
    )
    below, above = (graded(min(span, _DEPTH * length), _OUTWARDS) for span in spans)
    parts = [faces[0] - below[::-1]]
    for low, high in pairwise(faces):
        half = graded((high - low) / 2, _IN_METAL)
        parts += [low + half[1:], high - half[-2::-1]]
    zs = np.concatenate([*parts, faces[-1] + above[1:]])
    along, across = _conductances(section, ys, zs, rim)
    given = np.outer((zs >= -section.metal[0]) & (zs <= section.metal[1]), ys[:-1] <= rim).ravel()
    # So far out, the potential has died away without a ground too.
    is_fixed = given | np.isin(zs, zs[[0, -1]]).repeat(len(ys) - 1)
    diagonal, beside, upwards = bands(along, across)
    matrix, load = np.zeros((len(ys), len(diagonal))), np.zeros(len(diagonal))
    matrix[0] = np.where(is_fixed, 1, diagonal)
    for offset, links in ((1, beside), (len(ys) - 1, upwards)):
        load[offset:] -= links * given[:-offset]
        load[:-offset] -= links * given[offset:]
        matrix[offset, :-offset] = links * ~(is_fixed[offset:] | is_fixed[:-offset])
    potential = linalg.solveh_banded(matrix, np.where(is_fixed, given, load), lower=True).reshape(along.shape)
    # As a sum of squares, the energy has only the square of the solve's rounding error.
    drops = np.diff(potential, axis=1, append=0), np.diff(potential, axis=0)
    return float((along * drops[0] ** 2).sum() + (across * drops[1] ** 2).sum())


def _conductances(
    section: RimSection, ys: np.ndarray, zs: np.ndarray, rim: float
) -> tuple[np.ndarray, np.ndarray]:
    """[z, y] of the links along y, and of those across."""
    widths, heights, side = np.diff(ys), np.diff(zs)[:, None], int(section.coat > 0)
    lift = (2 * side - 1) * section.metal[side]
    coated = section._replace(levels=tuple(z + lift * (z * section.coat > 0) for z in section.levels))
    share = np.diff(np.minimum(ys, rim + abs(section.coat))) / widths
    means = [[own.means(zs, power)[:, None] for own in (coated, section)] for power in (1, -1)]
    along = heights / widths / (share / means[0][0] + (1 - share) / means[0][1]) / 2
    across = widths / heights * (share / means[1][0] + (1 - share) / means[1][1]) / 2
    along = np.pad(along, ((1, 0), (0, 0))) + np.pad(along, ((0, 1), (0, 0)))
    return along, across + np.pad(across[:, :-1], ((0, 0), (1, 0)))
