"""Rough metal: the complex factor K by which its surface impedance exceeds that of smooth metal.

Both models give the loss alone. The factors here are the causal functions of s = jk that have that loss, so
they hold the rough surface's reactance too. With w = size·√(sμσ), which is (1 + j)·size/δ:

    Hammerstad   loss 1 + (2/π)·atan(1.4·(size/δ)²)
                 K = 1 + (2/π)·(ln(1 + v) − ln(1 + v²)/2 + atan v), where v = √0.7·w
    Huray        loss 1 + (3/2)·ratio/(1 + δ/size + δ²/2size²)
                 K = 1 + (3/2)·ratio·w/(1 + w)

The loss is Re((1 + j)·K). Re K is positive along the negative axis of s, so K/√s is a sum of Debye terms
with positive amounts, and is passive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located
from emadj.model.materials import Material
from emadj.parameters.dual_arrays import Numbers
from emadj.parameters.duals import Dual
from emadj.parameters.scope import Scope

_ROUGHEST = 1e-4  # metres; the roughest foils have a tenth of it, so more is a slip of the unit


class Finish(NamedTuple):
    """A rough surface, in the two numbers on which its factor depends."""

    is_huray: bool
    scale: float  # size·√(μσ)
    ratio: float  # the nodules' area over the flat area; 1 for Hammerstad's model

    def factor(self, k: np.ndarray) -> np.ndarray:
        """K at each wavenumber."""
        return 1 + self.ratio * self._excess(k)[0]

    def factor_derivatives(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of K by `scale` and by `ratio`."""
        excess, by_w = self._excess(k)
        return self.ratio * by_w * np.sqrt(1j * k), excess

    def _excess(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K − 1 for a ratio of 1, and its derivative by w."""
        w = self.scale * np.sqrt(1j * k)
        if self.is_huray:
            return 1.5 * w / (1 + w), 1.5 / (1 + w) ** 2
        v = np.sqrt(0.7) * w
        excess = np.log(1 + v) - np.log(1 + v**2) / 2 + np.arctan(v)
        return 2 / np.pi * excess, 4 / np.pi * np.sqrt(0.7) / ((1 + v) * (1 + v**2))


def roughness_of(material: Material, scope: Scope, allow_gain: bool = False) -> Numbers | None:
    """[[size, ratio]], with the size in the case's unit; None if it is smooth for any parameters."""
    numbers = []
    for key in material.roughness_keys:
        given, is_size = getattr(material, key), key != "surface_ratio"
        with located(f"{material.label}.{key}"):
            number = scope.evaluate(given, "length" if is_size else "plain number")
            if number.value < 0 and not allow_gain:
                raise CaseError(f"it may not be negative, but '{given}' is {number.value:g}")
            if is_size and number.value * scope.metres > _ROUGHEST:
                raise CaseError(
                    f"{number.value:g} {scope.unit} is no roughness but a shape; give it its unit, as in "
                    '"0.5 um", or draw it'
                )
        numbers.append(number)
    if not numbers or any(not (number.value or number.derivatives) for number in numbers):
        return None
    return Numbers.of([[*numbers, Dual(1.0, {})][:2]])
