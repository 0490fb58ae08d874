"""Pole-residue models: how a part of ε or μ changes with frequency, as a rational function of s = jk.

FDTD follows such a model in time by auxiliary differential equations (ADE; Taflove and Hagness,
Computational Electrodynamics). A constant loss tangent and the skin effect are not rational, so they are
fitted over the band by Debye terms a·p/(p + s). Least squares places the poles p, and non-negative least
squares gives the amounts a, which keeps the model passive. A lumped RLC load is rational as it stands.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy

from emadj.materials.roughness import Finish

_MISFIT = 3e-3  # of a loss, anywhere in the band
_LEAST_SPAN = 1.1  # of a fit, to either side of the centre
_POLE_REACH = 3.0  # beyond the band; a faster pole would take more of ε from the time step
_MOST_POLES = 16


@dataclass(frozen=True, eq=False)
class PoleResidueModel:
    """constant + (conductance + Σ outputs·(s − rates)⁻¹·inputs)/s, at s = jk.

    The sum runs over sections of two states: `rates` is [section, 2, 2], and the others are [section, 2].
    """

    constant: float = 0.0
    conductance: float = 0.0
    rates: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2, 2)))
    inputs: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))
    outputs: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))

    def at(self, k: np.ndarray | float) -> np.ndarray:
        """Its complex value at each wavenumber."""
        s = 1j * np.asarray(k)
        return self.constant + (self.conductance + self._response(s, 1)) / s

    def derivative(self, k: np.ndarray) -> np.ndarray:
        """Its derivative by the wavenumber, at each one."""
        return -(self.at(k) - self.constant + self._response(1j * k, 2)) / k

    def loss(self, k: float) -> float:
        """The conductivity that would lose as much at k."""
        return float(-k * self.at(k).imag)

    def change_from(self, other: PoleResidueModel, step: float) -> PoleResidueModel:
        """The difference quotient (self − other)/step, as a model with the sections of both."""
        return PoleResidueModel(
            (self.constant - other.constant) / step,
            (self.conductance - other.conductance) / step,
            np.concatenate([self.rates, other.rates]),
            np.concatenate([self.inputs, other.inputs]),
            np.concatenate([self.outputs, -other.outputs]) / step,
        )

    def _response(self, s: np.ndarray, power: int) -> np.ndarray:
        """Σ outputs·(s − rates)^(−power)·inputs, at each s."""
        resolvent = np.linalg.matrix_power(s[..., None, None, None] * np.eye(2) - self.rates, -power)
        return np.einsum("na,...nab,nb->...", self.outputs, resolvent, self.inputs)


@cache
def flat_loss(low: float, centre: float, high: float) -> PoleResidueModel:
    """What turns the conductivity that gives ε″ = 1 at the centre into Debye terms that give it in the band.

    Causality then makes ε′ fall by 2/π for each factor of e in frequency. The model is zero at the centre.
    """
    model = _fitted(lambda k: -1j - 2 / np.pi * np.log(k), low / centre, high / centre, -1)
    model = _scaled(model, -1 / float(model.at(1.0).imag), centre)
    constant = model.constant - float(model.at(centre).real)
    return dataclasses.replace(model, constant=constant, conductance=model.conductance - centre)


@cache
def skin_effect(low: float, centre: float, high: float) -> PoleResidueModel:
    """A fit of 1/√s over the band. Times √(μ/σ), that is the complex depth to which H enters a metal."""
    return _scaled(_fitted(lambda k: (1j * k) ** -0.5, low / centre, high / centre, 1), centre**-0.5, centre)


@lru_cache(256)  # a search meets a new finish at each step
def rough_skin(low: float, centre: float, high: float, finish: Finish) -> tuple[PoleResidueModel, ...]:
    """A fit of K/√s for a rough surface, and its derivatives by the finish's `scale` and `ratio`.

    The poles depend on the band alone. The amounts are then linear in K, so these are the exact derivatives
    of the fit.
    """
    low, high = min(low / centre, 1 / _LEAST_SPAN), max(high / centre, _LEAST_SPAN)
    k = np.geomspace(low, high, 80)
    factors = np.column_stack([finish.factor(k * centre), *finish.factor_derivatives(k * centre)])
    targets = factors / np.sqrt(1j)  # they and the basis are weighed by √k, the reciprocal of a smooth loss
    rhs = np.vstack([targets.real, targets.imag])
    for count in range(2, 2 * _MOST_POLES + 1, 2):
        poles = np.geomspace(low / _POLE_REACH, high * _POLE_REACH, count)
        basis = _debye_basis(k, poles, 1) * np.sqrt(k)[:, None]
        matrix, amounts = np.vstack([basis.real, basis.imag]), np.zeros((count + 2, 3))
        sizes = np.linalg.norm(matrix, axis=0)
        is_used = scipy.optimize.nnls(matrix / sizes, rhs[:, 0], maxiter=100 * count)[0] > 0
        amounts[is_used] = np.linalg.lstsq((matrix / sizes)[:, is_used], rhs)[0] / sizes[is_used, None]
        misfit = abs(basis @ amounts - targets)
        if (misfit <= _MISFIT * np.column_stack([-targets[:, 0].imag, 3 * abs(targets[:, 1:])])).all():
            break
    return tuple(_scaled(_debye_sum(poles, own, 1), centre**-0.5, centre) for own in amounts.T)


def circuit(resistance: float, inductance: float, capacitance: float, *, in_series: bool) -> PoleResidueModel:
    """The admittance over s of R, L and C in series or in parallel. An absent element has the value 0."""
    first = np.array([[1.0, 0.0]])
    conductance = 1 / resistance if resistance else 0.0
    if not in_series:
        if not inductance:
            return PoleResidueModel(capacitance, conductance)
        return PoleResidueModel(capacitance, conductance, np.zeros((1, 2, 2)), first / inductance, first)
    elastance = 1 / capacitance if capacitance else 0.0
    if inductance:  # the states are the current and the capacitor's voltage
        rates = np.array([[[-resistance / inductance, -1 / inductance], [elastance, 0]]])
        return PoleResidueModel(0.0, 0.0, rates, first / inductance, first)
    if resistance and capacitance:
        rate = conductance * elastance
        return PoleResidueModel(0.0, conductance, -rate * np.eye(2)[None], rate * first, -conductance * first)
    return PoleResidueModel(capacitance, conductance)


def _scaled(model: PoleResidueModel, size: float, centre: float) -> PoleResidueModel:
    """The model of size × model(k/centre)."""
    return PoleResidueModel(
        model.constant * size,
        model.conductance * size * centre,
        model.rates * centre,
        model.inputs * centre,
        model.outputs * size * centre,
    )


def _fitted(
    wanted: Callable[[np.ndarray], np.ndarray], low: float, high: float, sign: int
) -> PoleResidueModel:
    """A fit to `wanted` by a constant of this sign, a conductivity and the fewest passive Debye terms."""
    low, high = min(low, 1 / _LEAST_SPAN), max(high, _LEAST_SPAN)
    k = np.geomspace(low, high, 60)
    target, bounds = wanted(k), np.log([low / _POLE_REACH, high * _POLE_REACH])

    def solved(log_poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best amounts for these poles, and the misfit as a share of the loss."""
        basis = _debye_basis(k, np.exp(log_poles), sign)
        basis, goal = basis / abs(target.imag)[:, None], target / abs(target.imag)
        matrix, rhs = np.vstack([basis.real, basis.imag]), np.concatenate([goal.real, goal.imag])
        amounts = scipy.optimize.nnls(matrix, rhs)[0]
        return amounts, matrix @ amounts - rhs

    for count in range(2, _MOST_POLES + 1, 2):
        start = np.linspace(bounds[0], bounds[1], 2 * count + 1)[1::2]
        log_poles = scipy.optimize.least_squares(lambda x: solved(x)[1], start, bounds=bounds, max_nfev=30).x
        amounts, misfit = solved(log_poles)
        if abs(misfit).max() < _MISFIT:
            break
    return _debye_sum(np.exp(log_poles), amounts, sign)


def _debye_basis(k: np.ndarray, poles: np.ndarray, sign: int) -> np.ndarray:
    """[wavenumber, term]: a constant of this sign, a conductivity, and a Debye term for each pole."""
    return np.column_stack([sign + 0 * k, 1 / (1j * k), poles / (poles + 1j * k[:, None])])


def _debye_sum(poles: np.ndarray, amounts: np.ndarray, sign: int) -> PoleResidueModel:
    """The model with these amounts of the terms of `_debye_basis`. The poles come in pairs."""
    poles = poles.reshape(-1, 2)
    strengths = amounts[2:].reshape(-1, 2) * poles
    constant = sign * amounts[0]
    return PoleResidueModel(
        constant, amounts[1] + strengths.sum(), -poles[:, None] * np.eye(2), poles, -strengths
    )
