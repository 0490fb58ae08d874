"""One step of each parameter on a staircase: which way it goes, and the places that it changes.

A step moves each surface that a parameter sets by a cell, and so metallizes cells, de-metallizes them, or
refills them with another dielectric. The one-cell estimate of its effect is ΔF = −λᵀ ΔA x', with the change
ΔA of the system, the adjoint field λ, and a guess x' of the field after the step (Nikolova, Bandler and Bakr,
"Adjoint Techniques for Sensitivity Analysis in High-Frequency Structure CAD", section V-D). So −ΔA x' are the
currents that stand for the step. This module finds where ΔA is not zero and where x' is taken from.
`fdtd.one_cell.estimate` and `tlm.sensitivity` form the product.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.errors import CaseError, located, warn
from emadj.geometry.bodies import METAL
from emadj.geometry.scene import Scene
from emadj.grid.staircase.layers import Front, Layer, entered_layers, find_fronts
from emadj.grid.staircase.painting import CELLS, Staircase, coordinates
from emadj.grid.staircase.trials import SteppedStaircase, obstacles, paint_trials
from emadj.model.ports import WavePort

_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
_WORDS = {1: "forwards", -1: "backwards"}


class Step(NamedTuple):
    """One cell forwards (`sign` = 1) or backwards (−1)."""

    sign: int
    layers: list[Layer]
    trials: list[SteppedStaircase]

    def describe(self) -> str:
        """In words, how many cells or faces it metallizes, de-metallizes and refills."""
        # On a curved surface a cell may be entered from two sides.
        rows = [np.column_stack([layer.sites(), layer.old, layer.new]) for layer in self.layers]
        old, new = np.unique(np.concatenate(rows), axis=0)[:, 3:].T == METAL
        counts = {"metallized": new.sum(), "de-metallized": old.sum(), "refilled": (~old & ~new).sum()}
        return ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)


class Places(NamedTuple):
    """A derivative is the sum of `weights` times the change of the response that each site brings."""

    sites: np.ndarray  # [n, 3]
    origins: np.ndarray  # the sites whose field moves here with the face
    weights: sparse.csr_array  # [parameter, n]


@dataclass(frozen=True)
class CellSteps:
    """`steps[name]` holds both steps for a mean, one for one side, and none if no face moves."""

    staircase: Staircase
    steps: dict[str, list[Step]]

    def metallized(self) -> Places:
        """The free sites that become metal."""
        return self._surface(True)

    def freed(self) -> Places:
        """The metal sites that become free."""
        return self._surface(False)

    def refilled(self) -> Places:
        """The cells that go from one dielectric to another."""
        parts = []
        for row, share, step in self._shares():
            for layer in step.layers:
                is_dielectric = (layer.old != METAL) & (layer.new != METAL)
                parts.append(
                    (row, layer.sites()[is_dielectric], layer.shift, share * layer.rates[is_dielectric])
                )
        return self._places(parts)

    def _shares(self) -> list[tuple[int, float, Step]]:
        """Each step with its parameter's row, and its signed share of that derivative."""
        return [
            (row, step.sign / len(sides), step)
            for row, sides in enumerate(self.steps.values())
            for step in sides
        ]

    def _surface(self, closing: bool) -> Places:
        metal, parts = self.staircase.metal, []
        for row, share, step in self._shares():
            for shift in {tuple(layer.shift) for layer in step.layers}:
                sites, rates = _closure(
                    [layer for layer in step.layers if tuple(layer.shift) == shift], closing
                )
                here, back = metal[tuple(sites.T)], metal[tuple((sites - np.multiply(2, shift)).T)]
                changes = (back == closing) & (here != closing)
                flat, which = np.unique(
                    np.ravel_multi_index(sites[changes].T, metal.shape), return_inverse=True
                )
                mean = np.bincount(which, rates[changes]) / np.bincount(which)
                parts.append((row, np.column_stack(np.unravel_index(flat, metal.shape)), shift, share * mean))
        return self._places(parts)

    def _places(self, parts: Sequence[tuple]) -> Places:
        """From parts that each hold a row, sites [n, 3], their shift in cells, and weights [n]."""
        none = np.empty((0, 3), int)
        sites = np.concatenate([none, *(changed for _, changed, _, _ in parts)])
        origins = np.concatenate([none, *(changed - np.multiply(2, shift) for _, changed, shift, _ in parts)])
        rows = np.repeat(
            [row for row, *_ in parts], [len(changed) for _, changed, _, _ in parts] or 0
        ).astype(int)
        weights = np.concatenate([[], *(rates for *_, rates in parts)])
        shape = len(self.steps), len(sites)
        return Places(sites, origins, sparse.csr_array((weights, (rows, np.arange(len(sites)))), shape))


def warn_of_unmoved_field(steps: CellSteps) -> None:
    """Warn of the steps in which the paper leaves the field as it was, though it changes by its own size."""
    closing, refilling = [], []
    for name, sides in steps.steps.items():
        layers = [layer for step in sides for layer in step.layers if layer.kind == CELLS]
        if any((layer.new == METAL).any() for layer in layers):
            closing.append(name)
        if any(((layer.old != METAL) & (layer.new != METAL)).any() for layer in layers):
            refilling.append(name)
    for names, fault in (
        (closing, "metallizing is typically 30 % off at an edge, and half the cell removes a fifth of that"),
        (refilling, "moving a dielectric face that E crosses does not converge on finer grids"),
    ):
        if names:
            warn(f"cell_field: for {', '.join(names)}, the paper's estimate of {fault}; use shifted")


def _closure(layers: Sequence[Layer], closing: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sites in and on the pieces that gain or lose metal, with repeats, and their rates."""
    sites, rates = [], []
    for layer in layers:
        changes = (layer.new if closing else layer.old) == METAL
        around = _AROUND[(_AROUND * (np.arange(3) == layer.kind) == 0).all(axis=1)]
        sites.append((layer.sites()[changes, None] + around).reshape(-1, 3))
        rates.append(np.repeat(layer.rates[changes], len(around)))
    return np.concatenate(sites), np.concatenate(rates)


def find_steps(staircase: Staircase, names: Sequence[str], side: str, ports: Sequence[WavePort]) -> CellSteps:
    """The steps of the named parameters.

    `side` is "metallize", "demetallize" or "mean". A side that cannot be taken gives way to the other.
    """
    fronts, steps = find_fronts(staircase), {}
    for name in names:
        with located(f"parameters.{name}"):
            _require_fixed_walls(staircase.scene, name)
            steps[name] = _steps_of(staircase, name, fronts.get(name, []), side, ports)
            _require_effect(staircase, name, bool(steps[name]), ports)
    return CellSteps(staircase, steps)


def _steps_of(
    staircase: Staircase, name: str, fronts: list[Front], side: str, ports: Sequence[WavePort]
) -> list[Step]:
    if not any(body.depends_on(name) for body in staircase.scene.shapes):
        return []
    layers = {sign: entered_layers(staircase, fronts, sign) for sign in (1, -1)}
    gain = sum(int((layer.new == METAL).sum() - (layer.old == METAL).sum()) for layer in layers[1])
    metallizing = 1 if gain >= 0 else -1
    signs = [-metallizing, metallizing] if side == "demetallize" else [metallizing, -metallizing]
    taken: list[Step] = []
    refused = {}
    for sign in signs:
        if side == "mean" or not taken:
            trials = paint_trials(staircase, name, sign)
            if obstacle := next(obstacles(staircase, layers[sign], trials, ports), None):
                refused[sign] = f"one cell {_WORDS[sign]} would {obstacle}"
            else:
                taken.append(Step(sign, layers[sign], trials))
    if not taken or (refused and not fronts):
        raise CaseError(
            f"{', and '.join(refused.values())}; use a smaller step, keep the shapes clear of each other and "
            "of the ports, or move the name to [define]"
        )
    for cause in refused.values():
        warn(f"parameters.{name}: {cause}, so only the step {_WORDS[taken[0].sign]} is used")
    return taken if fronts else []


def _require_fixed_walls(scene: Scene, name: str) -> None:
    is_wall = np.array([[not scene.is_outlet(axis, side) for side in range(2)] for axis in range(3)])
    is_port = np.array(scene.walls) == "port"
    carries_wall = is_port & (is_port.any(axis=1).sum() > 1)  # that between port faces which meet
    if scene.domain.derivatives.get(name, np.zeros((3, 2)))[is_wall | carries_wall].any():
        raise CaseError(
            "it moves a wall of the domain, beyond which there are no cells to free; draw that wall as a pec "
            "box inside a larger domain, or use FDTD with the exact method"
        )
    for body in (body for body in scene.shapes if body.depends_on(name)):
        places, axes = coordinates(body)
        touches = abs(places.value[:, None] - scene.domain.value[axes]) <= 2 * scene.tolerance
        if places.derivatives.get(name, np.zeros(len(axes)))[(touches & is_wall[axes]).any(axis=1)].any():
            raise CaseError(
                f"it moves a face of {body.label} that lies on the domain's wall on this grid, where a step "
                "would make or remove a part; move the face at least two cells in, or use a smaller step"
            )


def _require_effect(staircase: Staircase, name: str, moves: bool, ports: Sequence[WavePort]) -> None:
    """Refuse a derivative that would be a silent zero, or would miss a port's own change."""
    scene = staircase.scene
    varies = np.any(material_derivatives(scene, [name]), axis=(0, 1))[staircase.cells]
    for number, port in enumerate(ports, 1):
        if np.take(varies, -port.side, port.axis).any():
            raise CaseError(
                f"it changes the cross-section of ports[{number}], for which there is no derivative; move it "
                "to [define], or end the shape before the port's face"
            )
    planes = scene.domain.derivatives.get(name, np.zeros((3, 2)))
    if not (moves or varies.any() or any(planes[port.axis, port.side] for port in ports)):
        raise CaseError(
            "it changes nothing, because it is unused, or what it sets is hidden by a later shape or lies "
            "outside the domain; move it to [define]"
        )


def material_derivatives(scene: Scene, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """[parameter, material]: the derivatives of the complex ε at the band's centre, and of μ."""
    epsilon, _, _, tangent = scene.materials.value.T
    derivatives = [scene.materials.derivatives.get(name, 0 * scene.materials.value) for name in names]
    by_epsilon, by_mu, by_sigma, by_tangent = np.reshape(
        derivatives, (len(names), len(epsilon), 4)
    ).transpose(2, 0, 1)
    return by_epsilon * (1 - 1j * tangent) - 1j * (epsilon * by_tangent + by_sigma / scene.centre_k), by_mu
