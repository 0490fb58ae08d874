"""The generalised admittance matrix of a uniform section, between the functions on its apertures.

Admittances are in units of that of vacuum. The many modes far below cutoff depend on frequency only through
κ² = k²εμ, and smoothly, so their sum is formed at a few values of κ² and interpolated. The others are lines,
each with a current of its own as an unknown: their admittances have poles, which this keeps out of the matrix.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emadj.adjoint.jets import Number, cosh_root, plain
from emadj.guides.network import Subnetwork
from emadj.guides.rectangle import Mode, propagation
from emadj.guides.tensors import bilinear, joined, linear, stacked
from emadj.modematch.apertures import Expansion, tail_weights, transposed
from emadj.modematch.cascade import Section

_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2  # Chebyshev's; they leave 1e-7
_OUT_OF_SIGHT = 40.0  # nepers


@dataclass(frozen=True, eq=False)
class Patch:
    """One component of E on one aperture, as a section sees it."""

    component: int
    end: int
    overlaps: tuple[Number, Number]  # [mode, function] on each cross axis

    @property
    def size(self) -> int:
        return int(np.prod([plain(own).shape[1] for own in self.overlaps]))


def overlaps(
    section: Section, axis: int, index: np.ndarray, expansion: Expansion, count: int, normal: bool, only: bool
) -> Number:
    """`only` says that the part is uniform along this axis, so that `index` holds all the modes there are."""
    guide = section.spans[axis]
    if expansion.is_modal:
        exists = guide.amplitudes(index, normal) > 0
        return np.eye(len(index))[:, exists & (only | (index < count))]
    weights = np.sqrt(tail_weights(len(index), expansion.exponent))
    return expansion.overlaps(guide, index, count, normal) * weights[:, None]


class Admittance:
    def __init__(
        self,
        section: Section,
        patches: Sequence[Patch],
        indices: Sequence[np.ndarray],
        lines: Sequence[Mode],
        reach: float,
    ) -> None:
        self._section, self._patches, self._indices = section, patches, indices
        self._lines, self._reach = lines, reach
        self._length = section.length
        if self._length is not None and section.magnetic_end:  # half of an even field
            self._length = 2 * self._length
        self._parities = (1,) if self._length is None or section.magnetic_end else (1, -1)
        self.currents = len(lines) * len(self._parities)

    def subnetwork(self, unknowns: np.ndarray, k: Number, epsilon: Number, mu: Number) -> Subnetwork:
        """`unknowns` are those of the patches, and then the lines' currents.

        A line of admittance y adds −1 to its terminals, and a current through 1/(y + 1), which is finite.
        """
        voltages = joined([self.voltages(self._lines, parity) for parity in self._parities])
        count, size = plain(voltages).shape[0], len(unknowns)
        among_lines = -bilinear(lambda a, b: a @ b.T, voltages, voltages)
        corner = np.zeros((self.currents, self.currents))
        constant = linear(lambda a, b, c: np.block([[a, b], [b.T, c]])[None], among_lines, voltages, corner)
        padded = linear(lambda a: np.pad(a, [(0, 0), (0, size - count), (0, size - count)]), self._remote())
        share = k * k * epsilon * mu / self._reach
        weights = [_lagrange(share, node) / (1j * k * mu) for node in _NODES]
        loads = -self._line_impedances(*(linear(lambda a: a[:, None], x) for x in (k, epsilon, mu)))
        return Subnetwork(
            unknowns,
            stacked([*weights, np.ones(1, complex)]),
            joined([padded, constant], 0),
            loads,
            np.eye(size)[:, count:],
        )

    def voltages(self, modes: Sequence[Mode], parity: int = 1) -> Number:
        """[function, mode]: each mode's voltage, or the even or odd part of those at the two ends."""
        rows, k = self._rows(modes), self._across(modes)
        is_tm, is_tem = np.array([mode.is_tm for mode in modes], bool), plain(k[0] + k[1]) == 0
        inverse = (k[0] * k[0] + k[1] * k[1] + is_tem) ** -0.5
        shares = [
            (k[0] * is_tm + k[1] * ~is_tm) * inverse + is_tem,
            (k[1] * is_tm - k[0] * ~is_tm) * inverse + is_tem,
        ]
        found = [np.zeros((0, len(modes)))]
        for patch in self._patches:
            u, v = (own[row] for own, row in zip(patch.overlaps, rows, strict=True))
            product = bilinear(lambda a, b: np.einsum("mi,mj->ijm", a, b), u, v)
            product = linear(lambda a: a.reshape(a.shape[0] * a.shape[1], -1), product)
            found.append(product * shares[patch.component] * (parity**patch.end / len(self._parities) ** 0.5))
        return joined(found, 0)

    def gamma_squared(self, modes: Sequence[Mode], k: Number, epsilon: Number, mu: Number) -> Number:
        ku, kv = self._across(modes)
        return ku * ku + kv * kv - k * k * epsilon * mu

    def _across(self, modes: Sequence[Mode]) -> list[Number]:
        index = np.array([mode.index for mode in modes], int).reshape(-1, 2)
        return [span.wavenumbers(own) for span, own in zip(self._section.spans, index.T, strict=True)]

    def _rows(self, modes: Sequence[Mode]) -> list[np.ndarray]:
        return [
            np.searchsorted(own, [mode.index[n] for mode in modes]) for n, own in enumerate(self._indices)
        ]

    def _line_impedances(self, k: Number, epsilon: Number, mu: Number) -> Number:
        """1/(y + 1) [f, current], with y as a ratio of two finite terms."""
        squared, is_tm = (
            self.gamma_squared(self._lines, k, epsilon, mu),
            np.array([m.is_tm for m in self._lines], bool),
        )
        series, shunt = 1j * k * mu, 1j * k * epsilon
        if self._length is None:
            gamma = propagation(squared)
            ratios = [(gamma, series, shunt, gamma)]
        else:
            decay = propagation(plain(squared)).real * plain(self._length) / 2
            half = self._length / 2 * (_OUT_OF_SIGHT / np.maximum(decay, _OUT_OF_SIGHT))
            cosh, sinh = (
                cosh_root(squared * half * half),
                half * cosh_root(squared * half * half, 1),
            )  # sinh/γ
            ratios = [
                (squared * sinh, series * cosh, shunt * sinh, cosh),
                (cosh, series * sinh, shunt * cosh, squared * sinh),
            ][: len(self._parities)]
        found = []
        for te_top, te_bottom, tm_top, tm_bottom in ratios:
            top, bottom = te_top * ~is_tm + tm_top * is_tm, te_bottom * ~is_tm + tm_bottom * is_tm
            found.append(bottom / (top + bottom))
        return joined(found)

    def _remote(self) -> Number:
        """[node, function, function]: jkμ times the admittance of all modes that are not lines."""
        if not self._patches:
            return np.zeros((len(_NODES), 0, 0))
        (u, v), (m, n) = self._section.spans, self._indices
        ku, kv = u.wavenumbers(m[:, None]), v.wavenumbers(n[None, :])
        is_remote = (u.amplitudes(m, True)[:, None] * v.amplitudes(n, False) > 0) | (
            u.amplitudes(m, False)[:, None] * v.amplitudes(n, True) > 0
        )
        is_remote[tuple(self._rows(self._lines))] = False
        squared = self._reach * _NODES[:, None, None]
        gamma = np.sqrt((ku * ku + kv * kv - squared) * is_remote + ~is_remote)
        ends = [is_remote / gamma]  # between functions on the same end, and on opposite ends
        if self._length is not None and len(self._parities) == 1:
            ends = [ends[0] * np.tanh(gamma * (self._length / 2))]
        elif self._length is not None:
            coth = 1 / np.tanh(gamma * self._length)
            ends = [ends[0] * coth, -ends[0] * (coth + 1) * np.exp(-gamma * self._length)]
        dyad = [kv * kv - squared, -ku * kv, ku * ku - squared]  # uu, uv and vv
        kernels: dict[tuple[int, bool], Number] = {}
        blocks: dict[tuple[int, int], Number] = {}
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(self._patches), 2):
            key = a.component + b.component, a.end != b.end
            if key not in kernels:
                kernels[key] = dyad[key[0]] * ends[key[1]]
            blocks[i, j] = _summed(kernels[key], a, b)
            blocks[j, i] = transposed(blocks[i, j])
        count = range(len(self._patches))
        return joined([joined([blocks[i, j] for j in count]) for i in count], 1)


def _summed(kernel: Number, a: Patch, b: Patch) -> Number:
    """Σ over both mode indices of the kernel [node, m, n] times the overlaps of two patches."""

    def pairs(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x[:, :, None] * y[:, None, :]).reshape(len(x), -1)

    def in_order(x: np.ndarray) -> np.ndarray:
        shape = [plain(patch.overlaps[axis]).shape[1] for axis in range(2) for patch in (a, b)]
        return x.reshape(-1, *shape).transpose(0, 1, 3, 2, 4).reshape(-1, a.size, b.size)

    u, v = (bilinear(pairs, a.overlaps[axis], b.overlaps[axis]) for axis in range(2))
    if len(plain(u)) < len(plain(v)):  # the longer sum first
        return linear(in_order, bilinear(np.matmul, transposed(u), bilinear(np.matmul, kernel, v)))
    return linear(in_order, bilinear(np.matmul, bilinear(np.matmul, transposed(u), kernel), v))


def _lagrange(x: Number, node: float) -> Number:
    product: Number = 1.0
    for other in _NODES[_NODES != node]:
        product = product * ((x - other) * (1 / (node - other)))
    return product
