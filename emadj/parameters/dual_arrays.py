"""Arrays that carry their first derivatives by the parameters, as forward-mode differentiation does."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emadj.parameters.duals import Dual

_TINY = 2.0**-100  # the imaginary step, whose square no sum can hold


@dataclass(frozen=True)
class Numbers:
    """An array, with a derivative of the same shape for each parameter that it depends on."""

    value: np.ndarray
    derivatives: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @staticmethod
    def of(rows: Sequence[Sequence[Dual]]) -> Numbers:
        """The array [row, column] of these dual numbers. Derivatives that are zero throughout are dropped."""
        names = dict.fromkeys(name for row in rows for number in row for name in number.derivatives)
        value = np.array([[number.value for number in row] for row in rows], float)
        derivatives = {name: np.zeros(value.shape) for name in names}
        for place in np.ndindex(value.shape) if names else ():
            for name, derivative in rows[place[0]][place[1]].derivatives.items():
                derivatives[name][place] = derivative
        return Numbers(value, nonzero(derivatives))

    @staticmethod
    def where(chosen: np.ndarray, first: Numbers, second: Numbers) -> Numbers:
        """The first where `chosen`, and else the second, whose shape it has."""
        zeros = np.zeros(second.value.shape)
        derivatives = {
            name: np.where(chosen, first.derivatives.get(name, 0.0), second.derivatives.get(name, zeros))
            for name in dict.fromkeys([*first.derivatives, *second.derivatives])
        }
        return Numbers(np.where(chosen, first.value, second.value), nonzero(derivatives))

    def through(self, linear: Callable[[np.ndarray], np.ndarray]) -> Numbers:
        """The image under a linear map, which acts on the derivatives as it does on the value.

        Any other map would give wrong derivatives, so it is refused. Doubling is exact in floating point.
        """
        value = linear(self.value)
        if self.derivatives and not np.allclose(linear(2 * self.value), 2 * value, 1e-12, 0, equal_nan=True):
            raise ValueError("the map is not linear; do other arithmetic on the Duals, before Numbers.of")
        return Numbers(value, {name: linear(derivative) for name, derivative in self.derivatives.items()})

    def __getitem__(self, index: Any) -> Numbers:
        derivatives = {name: derivative[index] for name, derivative in self.derivatives.items()}
        return Numbers(self.value[index], nonzero(derivatives))

    def joined(self, *others: Numbers) -> Numbers:
        """This array and the others, end to end along their first axis."""
        parts = self, *others
        derivatives = {
            name: np.concatenate([part.derivatives.get(name, np.zeros(part.value.shape)) for part in parts])
            for name in dict.fromkeys(name for part in parts for name in part.derivatives)
        }
        return Numbers(np.concatenate([part.value for part in parts]), derivatives)

    def moved(self, name: str, change: float) -> Numbers:
        """The array after a change of one parameter, to first order."""
        if name not in self.derivatives:
            return self
        return Numbers(self.value + change * self.derivatives[name], self.derivatives)

    def moving(self) -> np.ndarray:
        """Whether any parameter changes each entry."""
        is_moving = np.zeros(self.value.shape, bool)
        for derivative in self.derivatives.values():
            is_moving |= derivative != 0
        return is_moving


def mapped(function: Callable[..., np.ndarray], *inputs: Numbers) -> Numbers:
    """Any smooth function of the arrays, with its exact derivatives by the complex step.

    See Squire and Trapp, "Using complex variables to estimate derivatives of real functions". The function
    must be analytic as it is written: no `abs`, norm or conjugate, and decisions only by real parts.
    """
    derivatives = {
        name: function(*(_stepped(own, name) for own in inputs)).imag / _TINY
        for name in dict.fromkeys(name for own in inputs for name in own.derivatives)
    }
    return Numbers(function(*(own.value for own in inputs)), nonzero(derivatives))


def _stepped(numbers: Numbers, name: str) -> np.ndarray:
    stepped = numbers.value.astype(complex)
    stepped.imag = _TINY * numbers.derivatives.get(name, 0.0)
    return stepped


def nonzero(derivatives: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The derivatives without those that are zero throughout."""
    return {name: derivative for name, derivative in derivatives.items() if derivative.any()}
