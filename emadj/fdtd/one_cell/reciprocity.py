"""One-cell estimates of dS from the fields of the port runs.

By reciprocity the adjoint field of S[i, j] is the field of port i. The form of `estimate.py` is taken between
that and the field of port j. It pairs different entries, so it is not symmetric in i and j.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.monitors.extrapolating_dft import Spectra
from emadj.fdtd.one_cell.estimate import CellForm
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.grid.sensitivity.jacobian import Jacobian

_CHUNK_VALUES = 100_000  # pairs × frequencies at a time, to stay in cache


class CellReaction(ReactionIntegral):
    """The exact terms of the materials, and then those of the form. No changed cell lies in a CPML."""

    def __init__(self, lattice: Lattice, jacobian: Jacobian, centre: float, form: CellForm) -> None:
        self._materials = ReactionIntegral(lattice, jacobian, centre) if len(jacobian.entries) else None
        self.count = len(jacobian.names)
        varied = (
            Entries(self._materials.components, self._materials.nodes)
            if self._materials
            else Entries.joined()
        )
        probes = Probes(lattice, varied, *form.pairs)
        self.components, self.nodes = probes.entries
        self.size = len(self.nodes)
        self._material_columns, self._sides = (
            probes.columns(varied),
            [probes.columns(side) for side in form.pairs],
        )
        is_magnetic = form.pairs.adjoint.is_magnetic
        signs = form.pairs.adjoint.signs(lattice) * form.pairs.forward.signs(lattice)
        by_curl = form.by_curl * np.where(is_magnetic, -signs, signs)
        parts = form.by_rate * ~is_magnetic, form.by_loss, form.by_rate * is_magnetic, by_curl
        self.weights = sparse.vstack(parts, format="csc")

    def products(
        self,
        spectra: Sequence[Spectra],
        columns: np.ndarray,
        k: np.ndarray,
        clock: Clock,
        fade: int,
        orders: int,
        pairs: Sequence[tuple[int, int]] | None = None,
    ) -> np.ndarray:
        """The sums of `ReactionIntegral.products`, for all pairs of runs, whichever are asked for."""
        runs, size = len(spectra), max(_CHUNK_VALUES // len(k), 256)
        sums = np.zeros((orders, 4 * self.count, len(k) * runs**2), complex)
        for start in range(0, self.weights.shape[1], size):
            part = slice(start, start + size)
            adjoint, moved = (
                np.stack([run.transform(columns[side[part]], fade, orders) for run in spectra], axis=-1)
                for side in self._sides
            )
            terms = adjoint[..., :, None] * moved[0][..., None, :]
            terms[1:] += adjoint[0][..., :, None] * moved[1:][..., None, :]
            for order, term in enumerate(terms):
                sums[order] += self.weights[:, part] @ term.reshape(len(term), -1)
        sums = sums.reshape(orders, 4, self.count, len(k), runs, runs)
        products, curls = sums[:, :3], sums[:, 3]
        # A curl acts as an ε over jk, and its H was sampled half a step early.
        factor = (np.exp(0.5j * clock.omega(k) * clock.dt) / (1j * k))[:, None, None]
        products[:, 0] += factor * curls
        products[1:, 0] += factor * (0.5j * clock.dt - 1 / clock.k_loss(k))[:, None, None] * curls[0]
        if self._materials:
            products += self._materials.products(
                spectra, columns[self._material_columns], k, clock, fade, orders
            )
        return products
