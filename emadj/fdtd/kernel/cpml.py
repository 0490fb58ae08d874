"""The convolutional PML (CPML) that ends open faces and the guides of wave ports.

A perfectly matched layer stretches the coordinate along its normal by a complex factor s, so each derivative
∂/∂x becomes (1/s)·∂/∂x. In the continuum no wave is reflected where the stretching starts, and a wave
exp(−γx) goes on as exp(−γ∫s dx). The factor here is the complex-frequency-shifted one of Roden and Gedney,
"Convolution PML (CPML): an efficient FDTD implementation of the CFS-PML for arbitrary media" (2000):

    s = 1 + σ/(α + jk)

The imaginary part of s absorbs travelling waves, and its real part speeds the decay of evanescent ones. The
usual real factor κ is left out, because the layer's cells themselves grow geometrically. With c = 1, σ and α
are per unit of length, like the wavenumber k.

In time, 1/s = 1 − σ/(σ + α + jk) is a convolution with a decaying exponential. So a derivative d becomes d +
ψ, with one number ψ of memory that each step updates:

    ψ ← decay·ψ + uptake·d        decay = exp(−(σ + α)·dt)        uptake = σ/(σ + α)·(decay − 1)

This module chooses the cells, σ and α. `lattice.py` adds the cells outside the mesh, fills them with the
material of the mesh's last cell and backs them with a metal wall. `yee.py` steps ψ, and `cpml_transpose.py`
holds what the adjoint needs.
"""

from dataclasses import dataclass

import numpy as np

_GROWTH = 0.42  # logarithm of the ratio of neighbouring cells, once under way
_RAMP = 3.0  # cells over which growth and loss set in
_DECAY = 4.5  # nepers, one way, for the least damped wave
ECHO = float(np.exp(-2 * _DECAY))  # what comes back of it
_FEWEST_CELLS, _MOST_CELLS = 6, 32


@dataclass(frozen=True)
class Cpml:
    """The profile of one CPML.

    The arrays hold values at depths of ½, 1, 1½, ... cells: in turn the middle of a cell and the node behind
    it.
    """

    lengths: np.ndarray  # in turn of a cell, and of the dual cell around a node
    sigma: np.ndarray
    alpha: float  # the same at every depth

    @property
    def cells(self) -> int:
        """The layer's thickness in cells."""
        return len(self.lengths) // 2


def design_cpml(step: float, band: tuple[float, float], gammas: np.ndarray, ks: np.ndarray) -> Cpml:
    """The thinnest CPML behind cells of size `step` that damps each of some waves by `_DECAY`.

    It has 6 to 32 cells, and with 32 it may fall short. The `band` is in wavenumbers.

    `gammas` [wave] are the waves' propagation constants along the normal, at the wavenumbers `ks` [wave]. On
    the grid a cell of stretched length h·s damps a wave by |Re 2·asinh(γ·h·s/2)| nepers. σ rises smoothly
    from zero to twice the top of the `band`, and α is 0.6 times its bottom.
    """
    depth = np.arange(1, 2 * _MOST_CELLS + 1) / 2
    lengths = step * np.exp(_GROWTH * (np.hypot(depth, _RAMP) - _RAMP))
    sigma, alpha = 2 * band[1] * (1 - np.exp(-((depth / _RAMP) ** 2))), 0.6 * band[0]
    stretched = lengths[::2] * (1 + sigma[::2] / (alpha + 1j * ks[:, None]))
    decay = np.cumsum(abs(2 * np.arcsinh(gammas[:, None] * stretched / 2).real), axis=1).min(axis=0)
    cells = int(np.clip(np.searchsorted(decay, _DECAY) + 1, _FEWEST_CELLS, _MOST_CELLS))
    return Cpml(lengths[: 2 * cells], sigma[: 2 * cells], alpha)


def recursion(sigma: np.ndarray, alpha: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """(decay, uptake) of ψ ← decay·ψ + uptake·d, each shaped as `sigma`. Where σ is 0, so is the uptake."""
    decay = np.exp(-(sigma + alpha) * dt)
    return decay, np.divide(sigma, sigma + alpha, out=np.zeros(len(sigma)), where=sigma > 0) * (decay - 1)
