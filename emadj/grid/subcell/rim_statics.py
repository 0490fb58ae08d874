"""The constants of the sheet model, from the static field across a sheet edge (a rim).

A rim's field is singular, so thick copper, a solder mask or a narrow slot changes it on a scale that no cell
resolves. The cross-section of `rim_field` is therefore solved on the grid too, and the constants of the model
in `sheets` are chosen so that both store the same energy: in vacuum for the inductance, and in the
dielectrics for the capacitance. Lengths are in units of the mean of the two cells beside the sheet's plane.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from emadj.grid.subcell.rim_field import RimSection, bands, true_energy, true_loss
from emadj.support.arrays import ratio

_CELLS = 24  # in half a period; the grid's error of second order then moves a rim by 0.001 cells
HANDOVER = 4  # the power of a face's cover by which it hands the loss of a rim on to the next face
LEAST_GAIN = 0.25  # on the cells at a rim; no foil that a mesh keeps needs less


class RimWeights(NamedTuple):
    """How a rim weighs 1/μ, or ε, for one cell size."""

    kappa: float = 1.0  # where a face is half covered, over that of a plain sheet
    slope: float = 0.0  # of its logarithm, by the share that is covered
    gain: float = 1.0  # on the cells at the rim. That is on the denser side, which has time step to spare


class RimConstants(NamedTuple):
    """Of the model, for one cell size."""

    pull_back: float = 1.0  # over that of a plain sheet
    loss: float = (
        0.0  # of a foil: how many times `recession` its rim loses, beyond the faces beside the plane
    )
    magnetic: RimWeights = RimWeights()
    electric: RimWeights = RimWeights()

    def numbers(self) -> list[float]:
        """All in a row."""
        return [self.pull_back, self.loss, *self.magnetic, *self.electric]


def plain_pull_back(size: np.ndarray, depth: float = 1.0) -> np.ndarray:
    """How much wider than its last line of metal a plain sheet looks, in cells `size` by `depth`."""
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
    bare = _Grating(section.in_vacuum(), octave, section.denser_share())
    rim, size = bare.count // 2, bare.size
    pull_back, places = bare.true_rim(bare.energy(rim, RimWeights())) - rim * size, (rim + 0.25, rim + 0.75)

    def weighting(lattice: _Grating, gain: float) -> RimWeights:
        def matched(place: float) -> float:
            wanted = lattice.true_energy(place * size + pull_back)
            return _root(lambda kappa: lattice.energy(place, RimWeights(kappa, 0, gain)) - wanted, 0.05, 20)

        low, high = map(matched, places)
        return RimWeights(math.sqrt(low * high), 2 * math.log(high / low), gain)

    magnetic = electric = weighting(bare, 1)
    if len(set(section.epsilons)) > 1:
        # Both problems share one outline, so a gain moves the electric rim to its own place.
        filled = _Grating(section, octave, section.denser_share())
        on_line = filled.true_energy(rim * size + pull_back)
        electric = weighting(
            filled, _root(lambda gain: filled.energy(rim, RimWeights(gain=gain)) - on_line, LEAST_GAIN, 20)
        )
    loss = 0.0
    if any(section.metal):
        sides, rims = np.sum([bare.losses(place, magnetic) for place in places], axis=0)
        loss = (2 * bare.true_loss((rim + 0.5) * size + pull_back) - sides) / rims
    return RimConstants(pull_back / float(plain_pull_back(np.array(size))), loss, magnetic, electric)


@lru_cache(maxsize=1024)
def terminal_gain(section: RimSection, octave: int) -> float:
    """On ε at a rim that is not pulled back, because a lumped part on its grid line must touch it.

    It is only as low as the denser side allows without a shorter time step.
    """
    lattice, sides = (
        _Grating(section, octave, section.denser_share()),
        (section.epsilons[0], section.epsilons[-1]),
    )
    rim, least = lattice.count // 2, max(min(sides) / max(sides), LEAST_GAIN)
    wanted = lattice.true_energy(rim * lattice.size)
    return _root(lambda gain: lattice.energy(rim, RimWeights(gain=gain)) - wanted, least, 20)


@lru_cache(maxsize=4096)
def slot_factors(section: RimSection, octave: int, narrowness: int) -> tuple[float, ...]:
    """On the loss, and on κ and the gain of 1/μ and then of ε, for rims that are 2**−narrowness cells apart.

    The slot may lie around a grid line or between two. These are the extremes, and their errors cancel. A
    gain acts alike wherever the slot lies, but only κ can hold the field of one that is narrower than a cell.
    """
    constants, gap = rim_constants(section, octave), 2.0**-narrowness
    half = gap / 2 + constants.pull_back * float(plain_pull_back(np.array(1.0), 2.0**-octave))

    def lattices(own: RimSection) -> list[_Grating]:
        return [_Grating(own, octave, section.denser_share(), is_mid_cell) for is_mid_cell in (False, True)]

    def matched(both: list[_Grating], alone: RimWeights) -> RimWeights:
        def scaled(factor: float) -> RimWeights:
            return (
                alone._replace(kappa=factor * alone.kappa)
                if gap < 1
                else alone._replace(gain=factor * alone.gain)
            )

        wanted = sum(each.slot_energy(gap * each.size) for each in both)
        ends = (0.02, 1e6) if gap < 1 else (LEAST_GAIN, 20)
        return scaled(
            _root(
                lambda factor: sum(each.energy(each.span - half, scaled(factor)) for each in both) - wanted,
                *ends,
            )
        )

    magnetic = electric = matched(bare := lattices(section.in_vacuum()), constants.magnetic)
    if len(set(section.epsilons)) > 1:
        electric = matched(lattices(section), constants.electric)
    loss = 1.0
    if constants.loss:
        sides, rims = np.sum([each.losses(each.span - half, magnetic) for each in bare], axis=0)
        wanted = sum(each.true_loss((each.span - gap / 2) * each.size) for each in bare)
        loss = max((wanted - sides) / rims / constants.loss, 0.01)
    pairs = (magnetic, constants.magnetic), (electric, constants.electric)
    return loss, *(factor for new, old in pairs for factor in (new.kappa / old.kappa, new.gain / old.gain))


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function of a positive number is zero, or else the end that comes nearest."""
    if function(low) >= 0:
        return low
    if function(high) <= 0:
        return high
    return math.exp(scipy.optimize.brentq(lambda x: function(math.exp(x)), *np.log([low, high]), xtol=1e-14))


class _Grating:
    """The model on even cells, from the middle of a strip to the middle of a gap, where the potential is 0.

    Its unknowns lie on the sheet's plane and the two beside it. The endless grid beyond these acts on each
    cosine by itself.
    """

    def __init__(self, section: RimSection, octave: int, upper: float, is_mid_cell: bool = False) -> None:
        """That share of a gain lies above. With `is_mid_cell` the gap's middle lies between two lines."""
        self.section, self.size, self._shares = section, 2.0**octave, (1 - upper, upper)
        self._drawn = section._replace(cells=())
        self._whole = _CELLS * 2 ** max(-octave, 0)
        self.count, self.span = self._whole + is_mid_cell, self._whole + is_mid_cell / 2
        duals = np.append(0.5, np.ones(self.count - 1))
        turns = (np.arange(self.count) + 0.5) * np.pi / self.span
        modes = np.cos(np.outer(np.arange(self.count), turns))
        modes *= duals[:, None] / np.sqrt(duals @ modes**2)
        self._beyond = []
        for end in (0, -1):
            aspect = section.cells[end] / self.size
            sines = 2 * aspect * np.sin(turns / 2)
            admittance = section.epsilons[end] * sines * np.hypot(1, sines / 2) / aspect
            rungs = max((section.grounds[end] - section.cells[1 - end]) / section.cells[end], 1e-6)
            admittance /= np.tanh(2 * rungs * np.arcsinh(sines / 2))
            self._beyond.append((modes * admittance) @ modes.T)

    def true_energy(self, rim: float) -> float:
        """Of the true metal, whose rim lies within a cell of the middle."""
        return float(self._true(rim))

    def true_rim(self, energy: float) -> float:
        """The inverse of `true_energy`."""
        ends = self.size * self._whole / 2 + max(self.size, 1) * np.array([-4, 5])
        return scipy.optimize.brentq(lambda rim: self._true(rim) - energy, *ends, xtol=1e-15)

    def slot_energy(self, gap: float) -> float:
        """Of the true metal, with so narrow a gap."""
        length = self.span * self.size
        return true_energy(self._drawn, length, length - gap / 2)

    def true_loss(self, rim: float) -> float:
        """Of the true metal."""
        return true_loss(self._drawn, self.span * self.size, rim)

    @cached_property
    def _true(self) -> np.polynomial.Polynomial:
        rims = self.size * self._whole / 2 + max(self.size, 1) * np.array([-0.5, 0.5, 1.5])
        return np.polynomial.Polynomial.fit(
            rims, [true_energy(self._drawn, self._whole * self.size, rim) for rim in rims], 2
        )

    def losses(self, rim: float, weighting: RimWeights) -> np.ndarray:
        """Those of the model: by the faces beside the plane, and by the `recession` of those at the rim."""
        _, cover, on_plane, across = self._solved(rim, weighting)
        sides = 0.0
        for side, height in enumerate(self.section.cells[1:3]):
            shares = cover / (1 - cover * self.section.filled(side)) / height
            sides += across[side] @ (shares + np.append(shares[0], shares[:-1])) / 2
        cell, lengths = math.floor(rim), np.zeros(self.count + 2)
        lengths[cell : cell + 2] = 1 - cover[cell] ** HANDOVER, cover[cell] ** HANDOVER
        images = lengths[np.minimum(round(2 * self.span) - 1 - np.arange(self.count), self.count + 1)]
        rates = recession(cover, weighting.kappa * plain_kappa(np.array(self.size))) * (lengths[:-2] + images)
        return np.array([sides, on_plane @ rates / self.size])

    def energy(self, rim: float, weighting: RimWeights) -> float:
        """Of the model, with its pulled-back rim so many cells from the start."""
        return self._solved(rim, weighting)[0]

    def _solved(self, rim: float, weighting: RimWeights) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """That energy, the cover of each cell, and the energies of the links on the plane and across."""
        section, count, size = self.section, self.count, self.size
        starts, image = np.arange(count), 2 * self.span - rim
        cover = np.clip(rim - starts, 0, 1) + np.clip(starts + 1 - image, 0, 1)
        density = sum(np.maximum(1 - abs(starts + 0.5 - own), 0) for own in (rim, image))
        along, across, plain = np.zeros((3, count)), np.zeros((2, count)), 0.0
        for side, height in enumerate(section.cells[1:3]):
            gains = np.maximum(1 + (weighting.gain - 1) * density * self._shares[side], LEAST_GAIN)
            near, far = _weighted_means(section, (2 * side - 1) * height)
            plain += near * height / 2 / size
            along[1] += gains * near * height / 2 / size
            along[2 * side] += gains * far * height / 2 / size
            gains = gains / (1 - cover * section.filled(side))
            series = section.means(np.sort([0, (2 * side - 1) * height]), -1)[0]
            across[side] = (gains + np.append(0, gains[:-1])) / 2 * size / height / series
        kappa = weighting.kappa * np.exp(weighting.slope * (cover - 0.5)) * plain_kappa(np.array(size))
        along[1] += plain * kappa * np.where(cover < 1, cover / np.maximum(1 - cover, 1e-300), 0)
        along[:, -1] /= self.span - (count - 1)
        matrix = _dense(along, across)
        matrix[:count, :count] += self._beyond[0]
        matrix[-count:, -count:] += self._beyond[1]
        is_metal = np.zeros(3 * count, bool)
        is_metal[count : count + math.floor(rim) + 1] = True
        potential = 1.0 * is_metal
        free = matrix[np.ix_(~is_metal, ~is_metal)]
        potential[~is_metal] = linalg.solve(
            free, -(matrix @ potential)[~is_metal], assume_a="pos", check_finite=False
        )
        rows = potential.reshape(3, count)
        links = along[1] * np.diff(rows[1], append=0) ** 2, across * np.diff(rows, axis=0) ** 2
        return float(potential @ matrix @ potential), cover, *links


def _weighted_means(section: RimSection, end: float) -> tuple[float, float]:
    """The ε of a cell from the plane to `end`, for its edges on the plane and for those at the end."""
    lines = np.unique(np.clip([0, *section.levels, end], min(0, end), max(0, end)))
    shares, places = np.diff(lines) / abs(end), (lines[1:] + lines[:-1]) / 2 / end
    epsilons = section.means(lines, 1)
    return float(2 * (shares * (1 - places)) @ epsilons), float(2 * (shares * places) @ epsilons)


def _dense(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    diagonal, beside, above = bands(along, across)
    upper = np.diag(beside, 1) + np.diag(above, along.shape[1])
    return np.diag(diagonal) + upper + upper.T
