"""S and its derivatives over a band, from as few factorisations as give a stated accuracy.

The factors at one frequency span a Krylov space, and the equations projected onto it are a small network.
Its response is the Padé approximant of the true one, without the ill-conditioned moments of the classical
form, and with the ports' square roots kept exact. The residual of the full equations checks every frequency.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from emadj.adjoint.factors import Factors
from emadj.adjoint.jets import Jet, Number, plain
from emadj.adjoint.slopes import Slope
from emadj.adjoint.system import LinearSystem
from emadj.fem.equations import Equations
from emadj.guides.network import times
from emadj.guides.tensors import WAVENUMBER, by_wavenumber, joined

TOLERANCE = 1e-7  # on the field, relative; dS errs by as much, and S by its square
_STEPS = 30  # for each factorisation
_MOST_VECTORS = 300
_VALUES_AT_ONCE = 4_000_000
_SLOPE_WEIGHT = 1e-3  # the field's slope is judged by what it adds over this share of the frequency


class Sweep:
    def __init__(
        self, equations: Equations, k: np.ndarray, progress: Callable[[int, int], None] | None
    ) -> None:
        self._equations, self._k, self._progress = equations, k, progress
        self.factorisations, self.error = 0, 0.0
        self._order = _elimination_order(equations)

    def transfer(self, is_pade: bool, derivatives: bool) -> Number:
        """BᵀA⁻¹B. Its derivatives are eq. 74, with the fields held in their small basis."""
        slopes = self._equations.slopes() if derivatives else None
        parts, done = [], []
        for chosen, basis in self._pade() if is_pade else self._points():
            network = self._equations.projected(basis, chosen, slopes)
            parts.append(network.transfer(network.states(range(len(chosen)))))
            done += chosen.tolist()
            if self._progress:
                self._progress(len(done), len(self._k))
        return joined(parts, 0)[np.argsort(done)]

    def _points(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for f in range(len(self._k)):
            yield np.array([f]), self._start(f)[1]

    def _pade(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each factorisation serves the frequencies that pass the check, and the rest get another."""
        waiting = [np.arange(len(self._k))]
        while waiting:
            band = waiting.pop()
            centre = int(band[len(band) // 2])
            factors, basis = self._start(centre)
            errors, watched = np.zeros(1), band[[0, -1]]
            for _ in range(3 * (len(band) > 1)):
                basis = self._grown(factors, basis, watched)
                errors = self._errors(factors, basis, band)
                if errors.max() <= TOLERANCE or basis.shape[1] >= _MOST_VECTORS:
                    break
                watched = band[np.argsort(errors)[-2:]]
            passed = (errors <= TOLERANCE) | (band == centre)
            self.error = max(self.error, errors[passed].max())
            yield band[passed], basis
            waiting += [
                own for own in (band[~passed & (band < centre)], band[~passed & (band > centre)]) if own.size
            ]

    def _start(self, f: int) -> tuple[Factors, np.ndarray]:
        """The factors at one frequency, and a basis for the fields there and their slopes."""
        self.factorisations += 1
        system = LinearSystem(Factors(self._matrix(f, plain), self._order), self._equations.sources)
        slope = system.direct({WAVENUMBER: Slope(self._matrix(f, by_wavenumber))})[WAVENUMBER]
        return system.factors, _extended(np.zeros((len(slope), 0)), np.hstack([system.x, slope]))

    def _matrix(self, f: int, part: Callable[[Number], np.ndarray]) -> sparse.csc_array:
        own = self._equations
        outlets = (own.vectors * part(own.loads)[f]) @ own.vectors.T
        return sparse.csc_array(
            sum((w * m for w, m in zip(part(own.weights)[f], own.matrices, strict=True)), outlets)
        )

    def _grown(self, factors: Factors, basis: np.ndarray, watched: np.ndarray) -> np.ndarray:
        """The factors applied to a residual give the next Krylov vectors."""
        for _ in range(_STEPS):
            corrections = self._corrections(factors, basis, watched)
            sizes = np.linalg.norm(corrections, axis=0)
            if sizes.max() <= TOLERANCE / 10 or basis.shape[1] >= _MOST_VECTORS:
                break
            worst = sizes.max(axis=1).argmax()
            basis = _extended(basis, corrections[:, worst, sizes[worst] > 0.1 * sizes.max()])
        return basis

    def _errors(self, factors: Factors, basis: np.ndarray, band: np.ndarray) -> np.ndarray:
        chunks = -(-len(band) * 2 * self._equations.sources.size // _VALUES_AT_ONCE)
        found = (
            self._corrections(factors, basis, own) for own in np.array_split(band, min(chunks, len(band)))
        )
        return np.concatenate([np.linalg.norm(own, axis=0).max(axis=1) for own in found])

    def _corrections(self, factors: Factors, basis: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """[unknown, f, field or slope of each port]: what the factors make of the residuals, over the field."""
        own = self._equations
        small: Jet = own.projected(basis, chosen).states(range(len(chosen)))
        x, slope = times(basis, plain(small)), times(basis, by_wavenumber(small))
        residual = own.sources[:, None] - self._applied(plain, chosen, x)
        of_slope = self._applied(plain, chosen, slope) + self._applied(by_wavenumber, chosen, x)
        both = np.concatenate([residual, _SLOPE_WEIGHT * self._k[-1] * of_slope], axis=2)
        both /= np.tile(np.linalg.norm(plain(small), axis=0), 2)
        return factors.solve(both.reshape(len(both), -1), refine=False).reshape(both.shape)

    def _applied(self, part: Callable[[Number], np.ndarray], chosen: np.ndarray, x: np.ndarray) -> np.ndarray:
        own = self._equations
        total = times(own.vectors, times(own.vectors.T, x) * part(own.loads)[chosen].T[:, :, None])
        for weights, matrix in zip(part(own.weights)[chosen].T, own.matrices, strict=True):
            if weights.any():
                total += times(matrix, x) * weights[:, None]
        return total


def _elimination_order(equations: Equations) -> np.ndarray:
    """Minimum degree for the symmetric pattern, which fills far less than an order that allows for pivoting."""
    pattern = sum((abs(own) for own in equations.matrices), abs(equations.vectors) @ abs(equations.vectors).T)
    dominant = sparse.csc_array(pattern + sparse.diags_array(pattern.sum(axis=0)))
    return np.argsort(
        splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c
    )


def _extended(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A real basis keeps the projected network reciprocal, and passive."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    new = np.hstack([columns.real, columns.imag])
    for least in (1e-10 if not basis.size else 1e-4, 0.5):
        new, sizes, _ = linalg.svd(new - basis @ (basis.T @ new), full_matrices=False)
        new = new[:, sizes > least * sizes.max()]
    return np.hstack([basis, new])
