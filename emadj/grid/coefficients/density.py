"""From a design region's densities to the permittivity of the edges, and the gradient's way back.

This is the density method of topology optimisation. The densities ρ are smoothed by a conic filter, and then
pushed towards 0 and 1 by the projection

    ρ̂ = 1/2 + tanh(β(ρ − 1/2)) / (2 tanh(β/2)),

with β the sharpness. The complex ε is linear in ρ̂, between that of the background and that of the material.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from emadj.errors import CaseError, located
from emadj.grid.mesh import Mesh
from emadj.grid.staggering import along_axes, shares
from emadj.materials.conductors import LEAST_CONDUCTION
from emadj.model.design_region import DesignRegion
from emadj.model.materials import Material
from emadj.parameters.scope import Scope
from emadj.parameters.units import ETA0


class Fill:
    """What a design region adds to its background, which the scene holds as a box."""

    def __init__(self, design: DesignRegion, bounds: np.ndarray, scope: Scope, centre: float) -> None:
        self.design, self.bounds = design, bounds
        self.cuts = [np.linspace(bounds[n, 0], bounds[n, 1], design.cells[n] + 1) for n in range(3)]
        self._radius = _not_negative(design, "radius", "length", scope)
        self._sharpness = _not_negative(design, "sharpness", "plain number", scope)
        (solid, mu), (empty, empty_mu) = (
            _constants(design, key, scope, centre) for key in ("material", "background")
        )
        if mu != empty_mu or solid == empty:
            raise CaseError("material and background must differ in epsilon or loss, and share their mu")
        self.empty, self.contrast = empty, solid - empty  # of ε − jσ/k at the band's centre
        if self.contrast.imag > 0 and scope.constant(design.background.loss_tangent, "plain number"):
            # A conductivity cannot take a tangent away across a band, and would leave gain.
            raise CaseError(
                "background: it has more loss than the material; swap them, or give its loss as sigma"
            )
        self.index = float(np.sqrt(max(abs(solid), abs(empty)) * mu))
        extremes = np.array([np.min(design.density, initial=0), np.max(design.density, initial=1)])
        least = (empty + self.contrast * extremes).real.min()
        if least <= 0:
            raise CaseError("density: it lies so far outside 0 to 1 that epsilon is not positive")
        self.speed_up = float(np.sqrt(empty.real / least))  # of waves, beside the background

    @cached_property
    def filled(self) -> np.ndarray:
        """[x, y, z]: the share of the material in each of the region's cells, filtered and projected."""
        if not self._sharpness:
            return self._smooth
        return 0.5 + np.tanh(self._sharpness * (self._smooth - 0.5)) / (2 * np.tanh(self._sharpness / 2))

    def add_to(self, elastance: np.ndarray, mesh: Mesh, window: Sequence[range]) -> None:
        """Add the region's ε to the `elastance` [axis, node of the window], in place."""
        if (filled := self.on_edges(mesh, window)).any():
            elastance /= 1 + elastance * self.contrast * filled

    def on_edges(self, mesh: Mesh, window: Sequence[range]) -> np.ndarray:
        """[axis, node of the window]: the share of the material at each edge."""
        filled = np.zeros((3, *map(len, window)))
        for axis in range(3):
            parts = shares(mesh, axis, self.cuts, window)
            if all(part.any() for part in parts):
                filled[axis] = along_axes(parts, self.filled)
        return filled

    def by_density(self, by_filled: np.ndarray) -> np.ndarray:
        """The chain rule through the projection and the filter, for an array [..., x, y, z]."""
        if self._sharpness:
            level = np.tanh(self._sharpness * (self._smooth - 0.5))
            by_filled = by_filled * self._sharpness * (1 - level**2) / (2 * np.tanh(self._sharpness / 2))
        return self._blurred(by_filled / self._cone_inside)

    @cached_property
    def _smooth(self) -> np.ndarray:
        return self._blurred(self.design.densities()) / self._cone_inside

    @cached_property
    def _cone_inside(self) -> np.ndarray:
        """Dividing by it keeps a uniform density uniform up to the region's faces."""
        return self._blurred(np.ones(self.design.cells))

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        """Convolution with the cone, which is its own transpose."""
        cells, sizes = self.design.cells, [cuts[1] - cuts[0] for cuts in self.cuts]
        reach = [min(int(self._radius / size), count - 1) for size, count in zip(sizes, cells, strict=True)]
        if not any(reach):
            return values
        offsets = np.ix_(*(np.arange(-n, n + 1) * size for n, size in zip(reach, sizes, strict=True)))
        cone = np.maximum(1 - np.sqrt(sum(offset**2 for offset in offsets)) / self._radius, 0)
        shape = [scipy.fft.next_fast_len(count + 2 * n) for count, n in zip(cells, reach, strict=True)]
        whole = scipy.fft.ifftn(scipy.fft.fftn(values, shape) * scipy.fft.fftn(cone, shape), shape)
        inner = whole[(..., *(slice(n, n + count) for n, count in zip(reach, cells, strict=True)))]
        return inner if np.iscomplexobj(values) else inner.real


def _not_negative(owner: object, key: str, kind: str, scope: Scope) -> float:
    with located(key):
        value = scope.constant(getattr(owner, key), kind)
        if value < 0:
            raise CaseError(f"it may not be negative, but '{getattr(owner, key)}' is {value:g}")
    return value


def _constants(design: DesignRegion, key: str, scope: Scope, centre: float) -> tuple[complex, float]:
    """The complex ε and the μ of one of the region's two materials."""
    material: Material = getattr(design, key)
    with located(key):
        epsilon, mu, tangent = (
            _not_negative(material, name, "plain number", scope) for name in ("epsilon", "mu", "loss_tangent")
        )
        sigma = _not_negative(material, "sigma", "conductivity", scope) * ETA0 * scope.metres
        if not epsilon * mu:
            raise CaseError("its epsilon and mu must be positive")
        if sigma >= LEAST_CONDUCTION * centre * epsilon:
            raise CaseError(
                "a density mixes ε and σ, so it needs a material that is no metal; lower its sigma"
            )
    return epsilon * (1 - 1j * tangent) - 1j * sigma / centre, mu
