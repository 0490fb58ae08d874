"""Mirror symmetry of a grid whose coefficients no rank holds in full."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emadj.fdtd.kernel.coefficients import UpdateCoefficients
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.mirror import is_symmetric, is_symmetric_across
from emadj.fdtd.kernel.runs import Currents
from emadj.fdtd.parallel.subdomain import Subdomain
from emadj.fdtd.sparams.symmetry import Mirrors


class SplitMirrors(Mirrors):
    """Along its planes each subdomain is its own image. Across them, ranks compare digests."""

    def __init__(
        self,
        lattice: Lattice,
        update_coefficients: UpdateCoefficients,
        excitations: Sequence[tuple[Currents, np.ndarray]],
        finds_images: bool,
        subdomain: Subdomain,
    ) -> None:
        self._subdomain = subdomain
        super().__init__(lattice, update_coefficients, excitations, finds_images, finds_folds=False)
        subdomain.ranks.each(f"the mirror images {self.images}")

    def _is_symmetric(self, update_coefficients: UpdateCoefficients, axis: int) -> bool:
        part = self._subdomain.lattice
        if axis == self._lattice.split_axis:
            is_even = is_symmetric_across(self._lattice, part, update_coefficients, self._gather)
        else:
            is_even = is_symmetric(part, update_coefficients, axis)
        return all(self._subdomain.ranks.each(f"the symmetry along axis {axis}", is_even))

    def _gather(self, digests: np.ndarray) -> np.ndarray:
        owned = self._subdomain.without_ghosts(digests)
        return np.concatenate(self._subdomain.ranks.each("the digests of the rows", owned))
