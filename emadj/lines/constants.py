"""The constants of a line, R, L, G and C, from its cross-section; and the modes that follow from them.

Here c and the impedance of free space are 1, and lengths are in the case's unit. The metal's surface
impedance is a small change to the field of perfect metal, so it adds Zs·∮ J² to the series impedance.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emadj.geometry.scene import Scene
from emadj.lines.charges import REACH, Charges, ChargeSeries, Influence
from emadj.lines.outline import SectionEdges
from emadj.lines.panels import Panels, loss_weights
from emadj.parameters.units import C0, ETA0

_DECIBELS = 20 / np.log(10)  # in a neper


class Constants(NamedTuple):
    """Matrices [signal, signal], some of them for each frequency."""

    capacitance: np.ndarray  # without loss, with ε of the band's centre
    inductance: np.ndarray  # of the field outside the metal
    shunt: np.ndarray  # the complex capacitance, C + G/jk
    surface: np.ndarray  # the impedance that the metal adds


class SeriesCentre(NamedTuple):
    """Permittivities for which the field is solved, and the frequencies that a series reaches from there."""

    k: float | None  # at which they are taken; None for those of the band's centre, without their loss
    reached: np.ndarray


def permittivities(scene: Scene, wavenumbers: np.ndarray) -> np.ndarray:
    """[frequency, row of the table]."""
    return np.array([scene.permittivity(k) for k in wavenumbers])


def expansions(scene: Scene, outline: SectionEdges, wavenumbers: np.ndarray) -> list[SeriesCentre]:
    """One serves any board. A substrate that conducts, as silicon does, needs more."""
    rows = np.unique(outline.media[outline.has_field])
    epsilons, centre = permittivities(scene, wavenumbers)[:, rows], scene.permittivity().real[rows]
    chosen, is_left, k = [], np.ones(len(wavenumbers), bool), None
    while True:
        is_reached = is_left & (abs(epsilons / centre - 1).max(axis=1) <= REACH)
        chosen.append(SeriesCentre(k, np.flatnonzero(is_reached)))
        if not (is_left := is_left & ~is_reached).any():
            return chosen
        k, centre = wavenumbers[is_left.argmax()], epsilons[is_left.argmax()]


def foils_of(scene: Scene) -> dict[str, float]:
    """The thickness of each metal with loss, by its label."""
    return {label: metal.thickness for label, metal in scene.metals.conductors.items()}


class Discretised(NamedTuple):
    """What stays the same while the parameters change."""

    panels: Panels
    signals: np.ndarray  # the pieces of metal that are no ground
    wavenumbers: np.ndarray
    expansions: list[SeriesCentre]

    def constants(self, scene: Scene, outline: SectionEdges, matrices: Influence) -> Constants:
        """For the materials of `scene`, on an outline whose panels have these `matrices`."""
        driven = outline.pieces[self.panels.edges, None] == self.signals
        problem = outline, self.panels, matrices, driven
        epsilons = permittivities(scene, self.wavenumbers)
        shunt = np.empty((len(epsilons), len(self.signals), len(self.signals)), complex)
        for k, reached in self.expansions:
            series = ChargeSeries(*problem, scene.permittivity().real if k is None else scene.permittivity(k))
            shunt[reached] = series.capacitances(epsilons[reached])
            if k is None:
                capacitance = series.capacitance()
        magnetic = Charges(*problem, 1 / scene.permeability())
        inductance = np.linalg.inv(magnetic.capacitance())
        currents = magnetic.on_sides() @ inductance  # for a unit current in each signal
        weights = loss_weights(outline, self.panels, foils_of(scene))[magnetic.kept]
        labels, surface = outline.labels[self.panels.edges][magnetic.kept], np.zeros_like(shunt)
        for label in sorted(set(labels) & set(scene.metals.conductors)):
            on = labels == label
            squares = np.einsum("ps,psa,psb->ab", weights[on], currents[on], currents[on])
            surface += scene.metals.conductors[label].impedance(self.wavenumbers)[:, None, None] * squares
        return Constants(capacitance, inductance, shunt, surface)


def quantities(constants: Constants, k: np.ndarray, metres: float) -> dict[tuple[str, str], np.ndarray]:
    """All that is reported, by the mode ("" for the matrices) and the name. The matrices are per metre."""
    capacitance, inductance, shunt, surface = constants
    series = inductance + surface / (1j * k[:, None, None])
    found = {
        ("", "capacitance"): capacitance / (ETA0 * C0),
        ("", "inductance"): inductance * ETA0 / C0,
        ("", "resistance"): surface.real * ETA0 / metres,
        ("", "conductance"): -k[:, None, None] * shunt.imag / (ETA0 * metres),
    }
    for mode, scale, (c, l, c_at, l_at) in _drives(capacitance, inductance, shunt, series):  # noqa: E741
        index, impedance = np.sqrt(l_at * c_at), np.sqrt(l_at / c_at)
        loss = -k * index.imag * _DECIBELS
        # Each takes the share of the loss that it has of the power.
        in_metal, in_dielectric = -l_at.imag, -c_at.imag * abs(impedance) ** 2
        total = np.where(loss == 0, 1, in_metal + in_dielectric)
        values = {
            "impedance": scale * ETA0 * np.sqrt(l / c),
            "effective_permittivity": l * c,
            "complex_impedance": scale * ETA0 * impedance,
            "delay": index.real * metres / C0,
            "loss": loss + 0.0,
            "conductor_loss": loss * in_metal / total + 0.0,
            "dielectric_loss": loss * in_dielectric / total + 0.0,
        }
        found |= {(mode, name): np.asarray(value) for name, value in values.items()}
    return found


def _drives(*matrices: np.ndarray) -> Iterator[tuple[str, float, list[np.ndarray]]]:
    """Each mode's name, the factor of its impedance, and its scalars for matrices of C, L, C and L."""
    if matrices[0].shape == (1, 1):
        yield "single", 1.0, [matrix[..., 0, 0] for matrix in matrices]
    if matrices[0].shape == (2, 2):
        # A differential drive has opposite currents, and a common one equal voltages.
        opposite, equal = np.array([1, -1]), np.array([1, 1])
        differential, common = (
            [
                1 / (np.linalg.inv(matrix) @ drive @ drive) if n % 2 == inverted else matrix @ drive @ drive
                for n, matrix in enumerate(matrices)
            ]
            for drive, inverted in ((opposite, 0), (equal, 1))
        )
        yield from (("differential", 1.0, differential), ("common", 1.0, common))
        yield from (("odd", 0.5, differential), ("even", 2.0, common))
