"""A mode that is found again by itself, on a changed section or at another frequency.

If it is the lowest of its mirror symmetry and no other of that symmetry lies near, a few steps of inverse
iteration on a half or a quarter of the section find it. That costs a tenth of a search for all modes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.grid.ports.mode_solver import CrossSection, Modes, factorised

_SYMMETRIC = 1e-9  # what rounding leaves between a mode, or an operator, and its image
_SHIFT = 2e-3  # of the distance to the next mode; each step then gains nearly three digits
_APART = 0.02  # of γ²; modes that lie closer may change places from one grid to the next
_ALIKE = 0.9  # the least cosine between a mode and the one that it follows
_SETTLED, _MOST_STEPS = 1e-13, 16


class LoneMode(NamedTuple):
    """How to tell a mode: by its `parities` along the two axes, 0 for none, and the `gap` in γ² around it."""

    parities: tuple[int, ...]
    gap: float

    @staticmethod
    def among(section: CrossSection, modes: Modes, number: int) -> LoneMode | None:
        """That of one of a section's modes, or None if it is not alone."""
        images = [section.images(place) for place in range(2)]
        parities = np.array([[_parity(voltage, image) for image in images] for voltage in modes.voltages.T])
        is_rival = (parities * parities[number] >= 0).all(axis=1) & (np.arange(len(parities)) != number)
        values = modes.gamma_squared.real - modes.gamma_squared[number].real
        if is_rival[modes.family <= modes.family[number]].any():
            return None
        # The list of an open line ends with its own modes. The next has about a half wave across the section.
        unlisted = values.max() if modes.family[-1] > modes.family[number] else section.span**-2
        gap = min([*values[is_rival], unlisted])
        if gap < _APART * abs(modes.gamma_squared[number]):
            return None
        return LoneMode(tuple(parities[number].tolist()), float(gap))

    def found(
        self, section: CrossSection, k: float, k_loss: float, guess: complex, like: np.ndarray | None = None
    ) -> tuple[complex, np.ndarray] | None:
        """γ² and the voltages [edge] near a `guess`, scaled to match `like`; None if that cannot be told."""
        operator, basis = section.operator(k, k_loss), self._basis(section)
        if basis is None:
            return None
        restriction = basis.T / abs(basis).sum(axis=0)[:, None]
        reduced = sparse.csc_array(restriction @ operator @ basis)
        vector = np.random.default_rng(0).standard_normal(basis.shape[1])
        whole = operator @ (basis @ vector)
        if np.linalg.norm(whole - basis @ (reduced @ vector)) > _SYMMETRIC * np.linalg.norm(whole):
            return None
        is_real = reduced.dtype.kind == "f"
        shift = (guess.real if is_real else guess) - _SHIFT * self.gap
        factors, vector = factorised(reduced, shift), vector.astype(reduced.dtype)
        for _ in range(_MOST_STEPS):
            raised = factors.solve(vector)
            growth = np.vdot(vector, raised) / np.vdot(vector, vector)
            change, vector = (
                np.linalg.norm(raised / growth - vector) / np.linalg.norm(vector),
                raised / growth,
            )
            vector /= np.linalg.norm(vector)
            if change < _SETTLED:
                break
        if change > 100 * _SETTLED or abs(shift + 1 / growth - guess) > self.gap / 4:
            return None
        voltage = basis @ vector + 0j
        if like is not None:
            if abs(overlap := np.vdot(like, voltage)) < _ALIKE * np.linalg.norm(like) * np.linalg.norm(
                voltage
            ):
                return None
            voltage *= np.vdot(like, like) / overlap
        return shift + 1 / growth, voltage

    def _basis(self, section: CrossSection) -> sparse.csr_array | None:
        """[edge, unknown]: ±1 where an edge has the voltage of an unknown. None without the symmetry."""
        count = len(section.lengths)
        owners, signs = np.arange(count), np.ones(count)
        for place, parity in enumerate(self.parities):
            if parity:
                if (image := section.images(place)) is None:
                    return None
                others, factors = image[0], parity * image[1] * signs[image[0]]
                is_later = owners > owners[others]
                signs = np.where(is_later, factors, signs * ((owners < owners[others]) | (factors == signs)))
                owners = np.minimum(owners, owners[others])
        kept = np.flatnonzero(signs)
        unknowns, numbers = np.unique(owners[kept], return_inverse=True)
        return sparse.csr_array((signs[kept], (kept, numbers)), (count, len(unknowns)))


def _parity(voltage: np.ndarray, image: tuple[np.ndarray, np.ndarray] | None) -> int:
    if image is None:
        return 0
    mirrored, size = voltage[image[0]] * image[1], np.linalg.norm(voltage)
    return next(
        (sign for sign in (1, -1) if np.linalg.norm(voltage - sign * mirrored) < _SYMMETRIC * size), 0
    )
