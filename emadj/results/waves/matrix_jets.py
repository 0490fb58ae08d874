"""Matrices over the band that carry their derivatives: by the parameters, by frequency, and by both."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emadj.results.response import Response


@dataclass(frozen=True, eq=False)
class MatrixJet:
    """`terms` is [plain or ∂/∂f, plain and then each ∂/∂p, frequency, row, column]. NaN is not known."""

    terms: np.ndarray

    @classmethod
    def of(cls, plain: Response, slope: Response | None, names: Sequence[str]) -> MatrixJet:
        """From matrices [frequency, row, column] and their derivative by frequency, if that is known."""
        terms = np.full((2, 1 + len(names), *plain.value.shape), np.nan, complex)
        for level, own in enumerate([plain, slope] if slope else [plain]):
            terms[level] = [own.value, *(own.derivatives.get(name, np.nan * own.value) for name in names)]
        return cls(terms)

    @property
    def value(self) -> np.ndarray:
        """[frequency, row, column]."""
        return self.terms[0, 0]

    def response(self, names: Sequence[str], unit: str = "", level: int = 0) -> Response:
        """The matrices with their derivatives by the parameters; at level 1, those of their slope."""
        return Response(self.terms[level, 0], dict(zip(names, self.terms[level, 1:], strict=True)), unit)

    def constant(self, matrix: np.ndarray) -> MatrixJet:
        """A jet of the same size, for a matrix that nothing changes."""
        terms = np.zeros_like(self.terms)
        terms[0, 0] = matrix
        return MatrixJet(terms)

    def mapped(self, linear: Callable[[np.ndarray], np.ndarray]) -> MatrixJet:
        """After a linear map of the last two axes."""
        return MatrixJet(linear(self.terms))

    def where(self, mask: np.ndarray, other: MatrixJet) -> MatrixJet:
        """Its own entries where the mask holds, and else the other's."""
        return MatrixJet(np.where(mask, self.terms, other.terms))

    def diagonal(self) -> MatrixJet:
        """Without the entries off the diagonal."""
        return MatrixJet(np.where(np.eye(self.terms.shape[-1], dtype=bool), self.terms, 0))

    def __add__(self, other: MatrixJet) -> MatrixJet:
        return MatrixJet(self.terms + other.terms)

    def __sub__(self, other: MatrixJet) -> MatrixJet:
        return MatrixJet(self.terms - other.terms)

    def __matmul__(self, other: MatrixJet) -> MatrixJet:
        (a, a_slope), (b, b_slope) = self.terms, other.terms
        return MatrixJet(np.array([_product(a, b), _product(a_slope, b) + _product(a, b_slope)]))

    def inverse(self) -> MatrixJet:
        """Raises LinAlgError if a matrix is singular."""
        value = np.linalg.inv(self.value)
        plain = np.array([value, *(-value @ self.terms[0, 1:] @ value)])
        return MatrixJet(np.array([plain, -_product(_product(plain, self.terms[1]), plain)]))

    def power(self, exponent: float) -> MatrixJet:
        """That of a diagonal matrix."""
        (x, slope), unit = np.diagonal(self.terms, axis1=-2, axis2=-1), np.eye(self.terms.shape[-1])
        first = exponent * x[0] ** (exponent - 1)
        terms = np.array([x * first, slope * first])
        terms[0, 0] = x[0] ** exponent
        terms[1, 1:] += first * (exponent - 1) / x[0] * x[1:] * slope[0]
        return MatrixJet(np.where(unit.astype(bool), terms[..., None], 0))


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product rule, for arrays [plain and then each ∂/∂p, frequency, row, column]."""
    product = a @ b[0]
    product[1:] += a[0] @ b[1:]
    return product
