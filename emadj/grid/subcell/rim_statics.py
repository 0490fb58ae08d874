"""The static field across a sheet edge (a rim), solved for the true metal and for its model on the grid.

A rim's field is singular, so thick copper, a solder mask or a narrow slot changes it on a scale that no cell
resolves. Both problems are therefore solved in a cross-section, and the constants of the model in `sheets` are
chosen so that the two store the same energy: in vacuum for the inductance, and in the dielectrics for the
capacitance.

The cross-section is half a period of a grating whose strips are at ±1 V in turn. Its strips are so wide that
only the rim matters, and without thickness it has a closed form. Lengths are in units of the mean of the two
cells beside the sheet's plane; y runs across the rim, and z along the sheet's normal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from emadj.support.arrays import ratio

_CELLS = 24  # in half a period; the grid's error of second order then moves a rim by 0.001 cells
_DEPTH = 2.5  # half periods to either side, where the energy has fallen by e⁻⁸
# The fine mesh starts at this share of the least feature, and has so many cells outwards and in half a
# thickness. Twice as many move a rim by 0.5 % of what its thickness does.
_FINEST, _OUTWARDS, _IN_METAL = 2e-3, 36, 12
_MOST_GAIN = 6.0
HANDOVER = 4  # the power of a face's cover by which it hands the loss of a rim on to the next face
_RECESSION = 1e-2  # of a foil's thickness, for a central difference that is good to 1e-4
LEAST_GAIN = 0.4  # on a capacitance; less would cost too much of the time step


class RimSection(NamedTuple):
    """What lies along the normal of a sheet."""

    cells: tuple[float, ...]  # the two cells below its plane and the two above, in order
    metal: tuple[float, float]  # how far the metal reaches below the plane and above
    levels: tuple[float, ...]  # of the interfaces, rising; the plane is one of them
    epsilons: tuple[float, ...]  # below, between and above these
    coat: float = 0.0  # the far face of a layer on the plane that also covers the metal; 0 if there is none

    def is_plain(self) -> bool:
        """Whether it is a sheet without thickness between two half spaces, whose model has a closed form."""
        return not any(self.metal) and len(self.levels) == 1

    def in_vacuum(self) -> RimSection:
        """The section whose electric problem is this one's magnetic problem."""
        return RimSection(self.cells, self.metal, (0.0,), (1.0, 1.0))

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

    def thinner_side(self) -> int:
        """0 if the cell below the plane has the lower ε, and else 1. Of equal ones, that with more metal."""
        below, above = self.means(np.array([-self.cells[1], 0, self.cells[2]]), 1)
        return int((above, -self.metal[1]) <= (below, -self.metal[0]))

    def _overlaps(self, lines: np.ndarray) -> np.ndarray:
        ends = np.array([-np.inf, *self.levels, np.inf])
        return np.diff(np.clip(lines, ends[:-1, None], ends[1:, None]))


class RimConstants(NamedTuple):
    """Of the model, for one cell size. The pull-back and the κ are relative to those of a plain sheet."""

    pull_back: float = 1.0
    # ε and 1/μ grow by these shares in the cells at the rim. That is on the side with the lower ε, where the
    # rim has all of the field to itself, while the other has that of the ground too.
    magnetic_gain: float = 0.0
    electric_gain: float = 0.0
    magnetic: float = 1.0  # κ of the faces, where they are half covered
    magnetic_slope: float = 0.0  # of its logarithm, by the share that is covered
    electric: float = 1.0  # the same for the edges
    electric_slope: float = 0.0
    loss: float = (
        0.0  # of a foil: how many times `recession` its rim loses, beyond the faces beside the plane
    )


def plain_pull_back(size: np.ndarray, depth: float = 1.0) -> np.ndarray:
    """How much wider than its last line of metal a plain sheet looks, in cells `size` wide and `depth` high."""
    return np.hypot(size, depth) / 4


def plain_kappa(aspect: np.ndarray) -> np.ndarray:
    """The κ of the weight κ·s/(1 − s) that moves a plain rim by just the share s of a cell."""
    return aspect + np.hypot(1, aspect)


def recession(cover: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """How fast the logarithm of a face's reluctance grows with its cover; 0 where that is whole."""
    return ratio(kappa, (1 - cover + kappa * cover) * (1 - cover))


@lru_cache(maxsize=1024)
def rim_constants(section: RimSection, octave: int) -> RimConstants:
    """For cells that are 2**octave wide across the rim."""
    if section.is_plain():
        return RimConstants()
    side = section.thinner_side()
    bare, filled = _Lattice(section.in_vacuum(), octave, side), _Lattice(section, octave, side)
    rim, size = bare.count // 2, bare.size

    def pull_back(lattice: _Lattice, factor: float) -> float:
        return lattice.true_rim(lattice.energy(rim, gain=factor - 1)) - rim * size

    def kappa(lattice: _Lattice, factor: float) -> tuple[float, float]:
        def matched(place: float) -> float:
            wanted = lattice.true_energy(place * size + common)
            return _root(lambda own: lattice.energy(place, own, 0, factor - 1) - wanted, 0.05, 20)

        low, high = matched(rim + 0.25), matched(rim + 0.75)
        return math.sqrt(low * high), 2 * math.log(high / low)

    both = electric = 1.0
    if is_filled := len(set(section.epsilons)) > 1:
        # Both problems share one outline. A gain on both moves the magnetic rim more, and keeps the time step.
        both = _root(lambda factor: pull_back(bare, factor) - pull_back(filled, factor), 1, _MOST_GAIN)
    common = pull_back(bare, both)
    if is_filled:
        electric = _root(lambda factor: pull_back(filled, factor) - common, LEAST_GAIN * both, 4 * _MOST_GAIN)
    magnetic, loss = kappa(bare, both), 0.0
    if any(section.metal):
        places = rim + np.array([0.25, 0.75])
        sides, rims = sum(bare.losses(place, *magnetic, both - 1) for place in places)
        loss = (2 * bare.true_loss((rim + 0.5) * size + common) - sides) / rims
    share = common / float(plain_pull_back(np.array(size)))
    return RimConstants(share, both - 1, electric - 1, *magnetic, *kappa(filled, electric), loss)


@lru_cache(maxsize=4096)
def slot_factors(section: RimSection, octave: int, narrowness: int) -> tuple[float, float, float]:
    """On the magnetic and the electric κ, and on the loss, for two rims that are 2**−narrowness cells apart.

    The slot may lie around a grid line or between two. These are the extremes, and their errors cancel.
    """
    constants, gap = rim_constants(section, octave), 2.0**-narrowness
    half = gap / 2 + constants.pull_back * float(plain_pull_back(np.array(1.0), 2.0**-octave))

    def factor(own: RimSection, alone: float, slope: float, gain: float) -> float:
        lattices = [
            _Lattice(own, octave, section.thinner_side(), is_mid_cell) for is_mid_cell in (False, True)
        ]
        wanted = sum(lattice.slot_energy(gap * lattice.size) for lattice in lattices)
        return _root(
            lambda m: (
                sum(each.energy(each.span - half, m * alone, slope, gain) for each in lattices) - wanted
            ),
            0.02,
            1e6,
        )

    magnetic = factor(
        section.in_vacuum(), constants.magnetic, constants.magnetic_slope, constants.magnetic_gain
    )
    electric, loss = magnetic, 1.0
    if not (section.is_plain() or len(set(section.epsilons)) == 1):
        electric = factor(section, constants.electric, constants.electric_slope, constants.electric_gain)
    if constants.loss:
        lattices = [
            _Lattice(section.in_vacuum(), octave, section.thinner_side(), own) for own in (False, True)
        ]
        model = magnetic * constants.magnetic, constants.magnetic_slope, constants.magnetic_gain
        sides, rims = sum(each.losses(each.span - half, *model) for each in lattices)
        wanted = 2 * lattices[0].true_loss((lattices[0].span - gap / 2) * lattices[0].size)
        loss = max((wanted - sides) / rims / constants.loss, 0.01)
    return magnetic, electric, loss


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function of a positive number is zero, or else the end that comes nearest."""
    if function(low) >= 0:
        return low
    if function(high) <= 0:
        return high
    return math.exp(optimize.brentq(lambda x: function(math.exp(x)), *np.log([low, high]), xtol=1e-14))


def _thin_energy(share: float) -> float:
    """Twice the energy on one side of strips without thickness that cover this share, for ε = 1."""
    parameter = math.sin(math.pi * share / 2) ** 2
    return float(special.ellipkm1(math.cos(math.pi * share / 2) ** 2) / special.ellipkm1(parameter))


class _Lattice:
    """The model on even cells, from the middle of a strip to the middle of a gap, where the potential is 0.

    Its unknowns lie on the sheet's plane and the two beside it. The endless grid beyond these acts on each
    cosine by itself.
    """

    def __init__(self, section: RimSection, octave: int, side: int, is_mid_cell: bool = False) -> None:
        """The gains lie on this `side`. With `is_mid_cell` the gap's middle lies between two lines."""
        self.section, self.size, self._side = section, 2.0**octave, side
        self._whole = _CELLS * 2 ** max(-octave, 0)
        self.count, self.span = self._whole + is_mid_cell, self._whole + is_mid_cell / 2
        self._outer = section.epsilons[0] + section.epsilons[-1]
        duals = np.append(0.5, np.ones(self.count - 1))
        turns = (np.arange(self.count) + 0.5) * np.pi / self.span
        modes = np.cos(np.outer(np.arange(self.count), turns))
        modes *= duals[:, None] / np.sqrt(duals @ modes**2)
        self._beyond = []
        for end in (0, -1):
            aspect = section.cells[end] / self.size
            sines = 2 * aspect * np.sin(turns / 2)
            admittance = section.epsilons[end] * sines * np.hypot(1, sines / 2) / aspect
            self._beyond.append((modes * admittance) @ modes.T)

    def true_energy(self, rim: float) -> float:
        """Of the true metal, whose rim lies near the middle. It acts as a thin strip that is wider."""
        return self._outer * _thin_energy(rim / (self.span * self.size) + self._widening())

    def true_rim(self, energy: float) -> float:
        """The inverse of `true_energy`."""
        return (self._share(energy) - self._widening()) * self.span * self.size

    def slot_energy(self, gap: float) -> float:
        """Of the true metal, with so narrow a gap."""
        length = self._whole * self.size
        excess = _excess(self.section._replace(cells=()), length, length - gap / 2)
        return self._outer * _thin_energy(1 - gap / 2 / (self.span * self.size)) + excess

    def true_loss(self, rim: float) -> float:
        """How fast the true energy falls as all faces of the metal recede, which is Wheeler's rule."""
        length, thickness = self._whole * self.size, sum(self.section.metal)
        step, total = _RECESSION * min(thickness, length - rim), 0.0
        for sign in (1, -1):
            grown = RimSection((), (0.0, thickness + 2 * sign * step), (0.0,), (1.0, 1.0))
            total += sign * (
                2 * _thin_energy((rim + sign * step) / length) + _excess(grown, length, rim + sign * step)
            )
        return total / (2 * step)

    def losses(self, rim: float, factor: float, slope: float, gain: float) -> np.ndarray:
        """The same of the model: by the faces beside the plane, and by the `recession` of those at the rim."""
        _, cover, on_plane, across = self._solved(rim, factor, slope, gain)
        sides = 0.0
        for side, height in enumerate(self.section.cells[1:3]):
            shares = cover / (1 - cover * self.section.filled(side)) / height
            sides += across[side] @ (shares + np.append(shares[0], shares[:-1])) / 2
        cell, lengths = math.floor(rim), np.zeros(self.count + 2)
        lengths[cell : cell + 2] = 1 - cover[cell] ** HANDOVER, cover[cell] ** HANDOVER
        images = lengths[np.minimum(round(2 * self.span) - 1 - np.arange(self.count), self.count + 1)]
        rates = recession(cover, factor * plain_kappa(np.array(self.size))) * (lengths[:-2] + images)
        return np.array([sides, on_plane @ rates / self.size])

    def energy(self, rim: float, factor: float = 1.0, slope: float = 0.0, gain: float = 0.0) -> float:
        """Of the model, with its pulled-back rim so many cells from the start, and this κ and gain."""
        return self._solved(rim, factor, slope, gain)[0]

    def _solved(
        self, rim: float, factor: float, slope: float, gain: float
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """That energy, the cover of each cell, and the energies of the links on the plane and of those across."""
        section, count, size = self.section, self.count, self.size
        starts, image = np.arange(count), 2 * self.span - rim
        cover = np.clip(rim - starts, 0, 1) + np.clip(starts + 1 - image, 0, 1)
        density = sum(np.maximum(1 - abs(starts + 0.5 - own), 0) for own in (rim, image))
        along, across, plain = np.zeros((3, count)), np.zeros((2, count)), 0.0
        for side, height in enumerate(section.cells[1:3]):
            gains = np.maximum(1 + gain * density * (side == self._side), LEAST_GAIN)
            near, far = _weighted_means(section, (2 * side - 1) * height)
            plain += near * height / 2 / size
            along[1] += gains * near * height / 2 / size
            along[2 * side] += gains * far * height / 2 / size
            gains = gains / (1 - cover * section.filled(side))
            series = section.means(np.sort([0, (2 * side - 1) * height]), -1)[0]
            across[side] = (gains + np.append(0, gains[:-1])) / 2 * size / height / series
        kappa = factor * np.exp(slope * (cover - 0.5)) * plain_kappa(np.array(size))
        along[1] += plain * kappa * np.where(cover < 1, cover / np.maximum(1 - cover, 1e-300), 0)
        along[:, -1] /= self.span - (count - 1)
        matrix = _dense(along, across)
        matrix[:count, :count] += self._beyond[0]
        matrix[-count:, -count:] += self._beyond[1]
        is_metal = np.zeros(3 * count, bool)
        is_metal[count : count + math.floor(rim) + 1] = True
        potential = 1.0 * is_metal
        free = matrix[np.ix_(~is_metal, ~is_metal)]
        potential[~is_metal] = linalg.solve(free, -(matrix @ potential)[~is_metal], assume_a="pos")
        rows = potential.reshape(3, count)
        links = along[1] * np.diff(rows[1], append=0) ** 2, across * np.diff(rows, axis=0) ** 2
        return float(potential @ matrix @ potential), cover, *links

    def _share(self, energy: float) -> float:
        return optimize.brentq(lambda x: self._outer * _thin_energy(x) - energy, 1e-3, 0.999, xtol=1e-16)

    def _widening(self) -> float:
        length = self._whole * self.size
        return self._share(self._outer + _excess(self.section._replace(cells=()), length, length / 2)) - 0.5


def _weighted_means(section: RimSection, end: float) -> tuple[float, float]:
    """The ε of a cell from the plane to `end`, for its edges on the plane and for those at the end."""
    lines = np.unique(np.clip([0, *section.levels, end], min(0, end), max(0, end)))
    shares, places = np.diff(lines) / abs(end), (lines[1:] + lines[:-1]) / 2 / end
    epsilons = section.means(lines, 1)
    return float(2 * (shares * (1 - places)) @ epsilons), float(2 * (shares * places) @ epsilons)


def _bands(along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three diagonals of a net of conductances [row, node], in which each row's last link is earthed."""
    diagonal = along + np.pad(along[:, :-1], ((0, 0), (1, 0)))
    diagonal[:-1] += across
    diagonal[1:] += across
    return diagonal.ravel(), -np.pad(along[:, :-1], ((0, 0), (0, 1))).ravel()[:-1], -across.ravel()


def _dense(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    diagonal, beside, above = _bands(along, across)
    upper = np.diag(beside, 1) + np.diag(above, along.shape[1])
    return np.diag(diagonal) + upper + upper.T


@lru_cache(maxsize=1024)
def _excess(section: RimSection, length: float, rim: float) -> float:
    """What thickness and thin layers add to the energy of a thin strip between two half spaces.

    Both are solved on one fine mesh, so that its error cancels. The mesh moves smoothly with every length.
    """
    if section.is_plain():
        return 0.0
    features = [*section.metal, *map(abs, section.levels), length - rim]
    least = _FINEST / sum(1 / size for size in features if size)

    def graded(span: float, count: int) -> np.ndarray:
        return least * np.sinh(np.linspace(0, np.arcsinh(span / least), count + 1))

    ys = np.concatenate([rim - graded(rim, _OUTWARDS)[:0:-1], rim + graded(length - rim, _OUTWARDS)])
    faces, far = np.unique([-section.metal[0], 0, section.metal[1]]), graded(_DEPTH * length, _OUTWARDS)
    parts = [faces[0] - far[::-1]]
    for low, high in pairwise(faces):
        half = graded((high - low) / 2, _IN_METAL)
        parts += [low + half[1:], high - half[-2::-1]]
    zs = np.concatenate([*parts, faces[-1] + far[1:]])
    thin = RimSection((), (0.0, 0.0), (0.0,), (section.epsilons[0], section.epsilons[-1]))
    ratio = _fine_energy(section, ys, zs) / _fine_energy(thin, ys, zs)
    return sum(thin.epsilons) * _thin_energy(rim / length) * (ratio - 1)


def _fine_energy(section: RimSection, ys: np.ndarray, zs: np.ndarray) -> float:
    """By finite differences. The rim lies on the middle line of `ys`."""
    rim, widths, heights = ys[_OUTWARDS], np.diff(ys), np.diff(zs)[:, None]
    coated, side = section, int(section.coat > 0)
    if section.coat:
        lift = (2 * side - 1) * section.metal[side]
        coated = section._replace(levels=tuple(z + lift * (z * section.coat > 0) for z in section.levels))
    share = np.diff(np.minimum(ys, rim + abs(section.coat))) / widths
    means = [[own.means(zs, power)[:, None] for own in (coated, section)] for power in (1, -1)]
    along = heights / widths / (share / means[0][0] + (1 - share) / means[0][1]) / 2
    across = widths / heights * (share / means[1][0] + (1 - share) / means[1][1]) / 2
    along = np.pad(along, ((1, 0), (0, 0))) + np.pad(along, ((0, 1), (0, 0)))
    across = across + np.pad(across[:, :-1], ((0, 0), (1, 0)))
    is_metal = np.outer((zs >= -section.metal[0]) & (zs <= section.metal[1]), ys[:-1] <= rim).ravel()
    diagonal, beside, above = _bands(along, across)
    bands, load = np.zeros((len(widths) + 1, len(diagonal))), np.zeros(len(diagonal))
    bands[0] = np.where(is_metal, 1, diagonal)
    for step, links in ((1, beside), (len(widths), above)):
        load[step:] -= links * is_metal[:-step]
        load[:-step] -= links * is_metal[step:]
        bands[step, :-step] = links * ~(is_metal[step:] | is_metal[:-step])
    potential = linalg.solveh_banded(bands, np.where(is_metal, 1, load), lower=True).reshape(along.shape)
    # As a sum of squares, the energy has only the square of the solve's rounding error.
    drops = np.diff(potential, axis=1, append=0), np.diff(potential, axis=0)
    return float((along * drops[0] ** 2).sum() + (across * drops[1] ** 2).sum())
