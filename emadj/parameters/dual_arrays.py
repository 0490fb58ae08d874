"""Arrays that carry their first derivatives by the parameters, as forward-mode differentiation does."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emadj.parameters.duals import Dual


@dataclass(frozen=True)
class Numbers:
    """An array, with a derivative of the same shape for each parameter that it depends on."""

    value: np.ndarray
    derivatives: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @staticmethod
    def of(rows: Sequence[Sequence[Dual]]) -> Numbers:
        """The array [row, column] of these dual numbers. Derivatives that are zero throughout are dropped."""
        names = dict.fromkeys(name for row in rows for number in row for name in number.derivatives)
        derivatives = {
            name: np.array([[n.derivatives.get(name, 0.0) for n in row] for row in rows]) for name in names
        }
        value = np.array([[number.value for number in row] for row in rows], float)
        return Numbers(value, nonzero(derivatives))

    def through(self, linear: Callable[[np.ndarray], np.ndarray]) -> Numbers:
        """The image under a linear map, which acts on the derivatives as it does on the value.

        Any other map would give wrong derivatives, so it is refused. Doubling is exact in floating point.
        """
        value = linear(self.value)
        if self.derivatives and not np.allclose(linear(2 * self.value), 2 * value, 1e-12, 0, equal_nan=True):
            raise ValueError("the map is not linear; do other arithmetic on the Duals, before Numbers.of")
        return Numbers(value, {name: linear(derivative) for name, derivative in self.derivatives.items()})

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


def nonzero(derivatives: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The derivatives without those that are zero throughout."""
    return {name: derivative for name, derivative in derivatives.items() if derivative.any()}
