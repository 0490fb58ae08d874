"""A mode monitor: the overlap of the field with a port's mode, at every frequency from one record.

The mode's weights w(k) change slowly with the wavenumber. A singular value decomposition over the band gives
a few real patterns that span them, so a run records only the field's products with the patterns.
"""

from collections.abc import Callable

import numpy as np

from emadj.fdtd.kernel.entries import Entries
from emadj.support.interpolation import ChebyshevFit

_NEGLIGIBLE = 1e-8  # of the largest shape; weaker patterns are dropped


class ModeMonitor:
    """Weights on some entries that change with k, as a mix of fixed `patterns` [pattern, entry].

    The patterns span `weights(k)` [entry] at the wavenumbers `ks`. Within a `band` those are smooth.
    """

    def __init__(
        self,
        components: np.ndarray,
        nodes: np.ndarray,
        weights: Callable[[float], np.ndarray],
        ks: np.ndarray,
        band: tuple[float, float] | None = None,
    ) -> None:
        self.components, self.nodes, self._weights = components, nodes, weights
        table = np.array([weights(k) for k in ks])
        middle = table[len(ks) // 2]
        # Only the shape matters. Taking out the mode's impedance leaves one pattern in most guides.
        reference = (middle / middle[abs(middle).argmax()]).real
        shapes = table * (1 / (table @ reference))[:, None]
        has_loss = bool(abs(shapes.imag).max() > _NEGLIGIBLE / 100 * abs(shapes.real).max())
        self.patterns = _spanning(np.vstack([shapes.real, *[shapes.imag] * has_loss]))
        self._readouts = ChebyshevFit(self._readout, band) if band else None
        self.shares = shapes @ self.patterns.T  # [k, pattern]

    @property
    def entries(self) -> Entries:
        """The entries that the patterns lie on."""
        return Entries(self.components, self.nodes)

    def readout(self, ks: np.ndarray) -> np.ndarray:
        """[k, pattern]: the factors that take a field's products with the patterns to its weighted sum."""
        return self._readouts(ks) if self._readouts else np.array([self._readout(k) for k in ks])

    def _readout(self, k: float) -> np.ndarray:
        weights = self._weights(k)
        return self.patterns @ weights.real + 1j * (self.patterns @ weights.imag)


def _spanning(rows: np.ndarray) -> np.ndarray:
    """Orthonormal patterns that span the rows, the strongest first. There are few, so they are peeled off."""
    left, basis = rows.copy(), np.empty((0, rows.shape[1]))
    least = _NEGLIGIBLE * np.linalg.norm(rows, axis=1).max()
    while (
        len(basis) < min(rows.shape) and (sizes := np.sqrt(np.einsum("ne,ne->n", left, left))).max() > least
    ):
        pattern = left[sizes.argmax()]
        pattern = pattern - basis @ pattern @ basis  # what rounding has left of the others
        basis = np.vstack([basis, pattern / np.linalg.norm(pattern)])
        left -= np.outer(left @ basis[-1], basis[-1])
    return np.linalg.svd(rows @ basis.T, full_matrices=False)[2] @ basis
