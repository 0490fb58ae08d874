"""What is too thin to be painted: wires, lumped ports and loads, and the shields of open ports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emadj.grid.bodies import Numbers
from emadj.model.structure import Structure
from emadj.parameters import Scope

if TYPE_CHECKING:
    from emadj.grid.medium import Medium, Window
    from emadj.grid.mesh import Mesh
    from emadj.grid.scene import Scene


@dataclass(frozen=True)
class Fittings:
    def moved(self, name: str, change: float) -> Fittings:
        return self

    def rates(self, name: str, mesh: Mesh) -> list[float]:
        """How fast a parameter changes each fitting, in cells or in its own size."""
        return []

    def affected(self, name: str) -> Iterator[np.ndarray]:
        """The bounds of the fittings that a parameter changes."""
        yield from ()

    def planes(self, scene: Scene, axis: int) -> list[tuple[float, str]]:
        """Where grid planes must lie, each with the label of what needs it."""
        return []

    def apply(self, medium: Medium, window: Window, elastance: np.ndarray, permeability: np.ndarray) -> None:
        """Change the coefficients of a window. No oscillation becomes faster."""


def make_fittings(structure: Structure, scope: Scope, domain: Numbers) -> Fittings:
    return Fittings()
