"""Derivatives of S from the fields of the port runs, by reciprocity (the self-adjoint method).

In a reciprocal structure the adjoint field of S[i, j] is the field of port i, so

    dS[i, j] = −(jk/2) Σ volume·(Eᵢ δε Eⱼ − Hᵢ δμ Hⱼ)

over the entries that a parameter touches. This is eq. 74 of Nikolova, Bandler and Bakr, "Adjoint techniques
for sensitivity analysis in high-frequency structure CAD" (2004). Inside a CPML the volume includes its
complex stretch.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Axis, Lattice
from emadj.fdtd.monitors.extrapolating_dft import Spectra
from emadj.fdtd.sparams.band_products import MOST_PLAIN, BandFields, RunFields, weighted_products
from emadj.grid.sensitivity.jacobian import BY_INDUCTION, BY_MAGNETIC_LOSS, BY_MU, KINDS, CrossTerms, Jacobian
from emadj.materials.pole_residue import PoleResidueModel
from emadj.support.arrays import numbered
from emadj.support.memory import compact

Fields = Callable[[np.ndarray], list[BandFields]]  # of each run, at some entries whose numbers rise
Pairs = Sequence[tuple[int, int]]  # of runs

_CHUNK_VALUES = 3_000_000  # spectra at a time, which bounds the memory
_MOST_IN_CHUNK, _FEWEST_IN_CHUNK = 32_768, 4096  # entries; the first keeps a few frequencies in cache


class _Chunk(NamedTuple):
    """Some entries, or the cross terms that read them. `weights` has a row for each of `rows` of the sums."""

    entries: np.ndarray
    weights: sparse.csr_array
    rows: np.ndarray
    halves: np.ndarray | None = (
        None  # [axis, row]: where its entries lie in the CPMLs, in half cells; else −1
    )
    sides: tuple[sparse.csr_array, ...] = ()  # [term, entry]


class ReactionIntegral:
    """The reaction of two runs' fields through each parameter's change of ε, σ and μ.

    `components` and `nodes` are the entries to record, in the order of the records' columns. `weights`
    [row, entry] holds volume × derivative, with `count` rows for each of ε, σ and μ, and then one for each of
    `laws`. The terms of `cross` count the entries in that order too.
    """

    cross: CrossTerms | None = None

    def __init__(self, lattice: Lattice, jacobian: Jacobian, centre: float, threads: int = 1) -> None:
        self._threads = threads
        self._lattice, self.count = lattice, len(jacobian.names)
        which, self.components, self.nodes = _places(lattice, jacobian.entries)
        # [ε, σ or μ, then parameter; entry]
        derivatives = [matrix.copy() for matrix in jacobian.material_derivatives(lattice.mesh, centre)]
        # Then a row for each pole-residue model and parameter that changes it: (model, ε or μ, parameter).
        self.laws: list[tuple[PoleResidueModel, int, int]] = []
        for model, entries, by_entry in jacobian.laws:
            rows, places = (
                np.flatnonzero(abs(by_entry).sum(axis=1)),
                np.searchsorted(jacobian.entries, entries),
            )
            self.laws += [
                (model, 2 * int(entries[0] >= 3 * math.prod(lattice.mesh.shape)), row)
                for row in rows.tolist()
            ]
            by_entry = by_entry[rows]
            derivatives.append(
                sparse.csr_array(
                    (by_entry.data, places[by_entry.indices], by_entry.indptr),
                    (len(rows), len(jacobian.entries)),
                )
            )
        volumes = lattice.volumes(self.components, self.nodes)
        for matrix in derivatives:
            matrix.eliminate_zeros()
        weights = sparse.vstack(derivatives, format="csc")[:, which]
        values = weights.data * np.repeat(volumes, np.diff(weights.indptr))
        self.weights = sparse.csc_array(
            (values, compact(weights.indices), compact(weights.indptr)), weights.shape
        )
        self._chunks: dict[tuple[bool, int], list[_Chunk]] = {}  # by whether they are cross terms, and size
        self.size = len(self.nodes)  # on all ranks together
        self.cross = jacobian.cross and _renumbered(jacobian.cross, jacobian.entries, which)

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
        """[order, ε or σ or μ, parameter, frequency, run, run]: weighted sums, and their derivative by ω.

        `columns` says where the entries lie in each run's record. `fade` and `orders` are those of its
        transform. With `pairs`, only those pairs of runs are formed, in both orders; the others stay zero.
        """
        if pairs is None:
            pairs = list(itertools.combinations_with_replacement(range(len(spectra)), 2))
        with ThreadPoolExecutor(self._threads) as pool:
            runs = RunFields(spectra, fade, orders, self._is_plain(len(k) * orders), pool)

        def fields(entries: np.ndarray) -> list[BandFields]:
            return runs.at(columns[entries])

        shape = orders, len(k), len(spectra), len(spectra)
        products = self._diagonal_products(fields, shape, pairs, k, clock)
        if self.cross:
            sums = self._cross_products(fields, shape, pairs)
            sums = sums.reshape(orders, KINDS, *products.shape[2:])
            products += sums[:, :3]
            products[:, BY_MU] -= sums[:, BY_INDUCTION] / k[:, None, None] ** 2
            products[1:, BY_MU] += 2 * sums[0, BY_INDUCTION] / (k**2 * clock.k_loss(k))[:, None, None]
            products[:, BY_MU] -= 1j * sums[:, BY_MAGNETIC_LOSS] / k[:, None, None]
            products[1:, BY_MU] += 1j * sums[0, BY_MAGNETIC_LOSS] / k[:, None, None] ** 2
        return products

    def _is_plain(self, spectra: int) -> bool:
        return spectra <= MOST_PLAIN

    def _cross_products(self, fields: Fields, shape: tuple[int, ...], pairs: Pairs) -> np.ndarray:
        """[order, kind and parameter, frequency, run, run] of the cross terms. None lies in a CPML."""
        assert self.cross is not None

        def of_chunk(chunk: _Chunk) -> list[np.ndarray]:
            sides = [[run.combined(side) for side in chunk.sides] for run in fields(chunk.entries)]
            return [
                2 * weighted_products(chunk.weights, *sides[i])
                if i == j
                else np.add(
                    *(weighted_products(chunk.weights, sides[i][n], sides[j][1 - n]) for n in range(2))
                )
                for i, j in pairs
            ]

        return self._summed(
            of_chunk, self._chunks_of(True, shape[1]), self.cross.weights.shape[0], shape, pairs
        )

    def _summed(
        self,
        products: Callable[[_Chunk], list[np.ndarray]],
        chunks: list[_Chunk],
        rows: int,
        shape: tuple[int, ...],
        pairs: Pairs,
    ) -> np.ndarray:
        """[order, row, frequency, run, run]. The chunks are added in order, so threads change no bit."""
        sums = np.zeros((shape[0], rows, *shape[1:]), complex)
        with ThreadPoolExecutor(self._threads) as pool:
            for chunk, by_pair in zip(
                chunks, (pool.map if self._threads > 1 else map)(products, chunks), strict=True
            ):
                firsts = np.flatnonzero(np.diff(chunk.rows, prepend=-1))
                for (i, j), own in zip(pairs, by_pair, strict=True):
                    sums[..., i, j][:, chunk.rows[firsts]] += np.add.reduceat(own, firsts, 1, complex)
        for i, j in pairs:
            sums[..., j, i] = sums[..., i, j]
        return sums

    def _chunks_of(self, is_cross: bool, frequencies: int) -> list[_Chunk]:
        size = int(np.clip(_CHUNK_VALUES // frequencies, _FEWEST_IN_CHUNK, _MOST_IN_CHUNK))
        if (is_cross, size) not in self._chunks:
            count = self.cross.left.shape[0] if self.cross and is_cross else len(self.nodes)
            parts = (slice(start, min(start + size, count)) for start in range(0, count, size))
            chunks = map(self._cross_chunk if is_cross else self._diagonal_chunk, parts)
            self._chunks[is_cross, size] = [chunk for chunk in chunks if len(chunk.rows)]
        return self._chunks[is_cross, size]

    def _cross_chunk(self, part: slice) -> _Chunk:
        assert self.cross is not None
        left, right, dtype = self.cross.left[part], self.cross.right[part], self._lattice.dtype
        entries, places = numbered(np.concatenate([left.indices, right.indices]))
        sides = tuple(
            sparse.csr_array(
                (side.data.astype(dtype), compact(own), side.indptr), (side.shape[0], len(entries))
            )
            for side, own in zip((left, right), np.split(places, [left.nnz]), strict=True)
        )
        weights = sparse.csr_array(self.cross.weights[:, part], dtype=dtype)
        rows = np.flatnonzero(np.diff(weights.indptr))
        return _Chunk(compact(entries), weights[rows], rows, sides=sides)

    def _diagonal_chunk(self, part: slice) -> _Chunk:
        """Entries that are stretched alike share a row, so that the stretch multiplies only their sum."""
        weights, axes = self.weights[:, part].tocoo(), self._lattice.axes
        used, entry = numbered(weights.col)
        halves = 2 * self.nodes[part][used].T + IS_MID_CELL[self.components[part][used]].T
        halves = np.array(
            [(own + 1) * (axis.sigma.T.ravel()[own] > 0) for axis, own in zip(axes, halves, strict=True)]
        )
        shape = weights.shape[0], *(2 * axis.count + 1 for axis in axes)
        keys, group = numbered(np.ravel_multi_index((weights.row, *halves[:, entry]), shape))
        rows, *places = np.unravel_index(keys, shape)
        parts = weights.data.astype(self._lattice.dtype), (compact(group), compact(entry))
        matrix = sparse.csr_array(parts, (len(keys), len(used)))
        return _Chunk(
            compact(part.start + used), matrix, rows, np.array(places) - 1 if np.any(places) else None
        )

    def _diagonal_products(
        self, fields: Fields, shape: tuple[int, ...], pairs: Pairs, k: np.ndarray, clock: Clock
    ) -> np.ndarray:
        (orders, _, runs, _), chunks = shape, self._chunks_of(False, len(k))
        axes = self._lattice.axes if any(chunk.halves is not None for chunk in chunks) else []
        tables = [_stretches(axis, clock.omega(k), clock.dt) for axis in axes]

        def of_chunk(chunk: _Chunk) -> list[np.ndarray]:
            own = fields(chunk.entries)
            by_pair = [weighted_products(chunk.weights, own[i], own[j]).astype(complex) for i, j in pairs]
            if chunk.halves is not None:
                x, y, z = (table[:, at] for table, at in zip(tables, chunk.halves, strict=True))
                for sums in by_pair:
                    sums[1:] += sums[0] * (x[1] + y[1] + z[1])
                    sums *= x[0] * y[0] * z[0]
            return by_pair

        sums = self._summed(of_chunk, chunks, self.weights.shape[0], shape, pairs)
        products = sums[:, : 3 * self.count].reshape(orders, 3, self.count, len(k), runs, runs)
        k_loss = clock.k_loss(k)
        for number, (model, kind, row) in enumerate(self.laws, 3 * self.count):
            products[:, kind, row] += model.at(k_loss)[:, None, None] * sums[:, number]
            derivative = model.derivative(k_loss) * (k_loss / k) ** 2  # by ω
            products[1:, kind, row] += derivative[:, None, None] * sums[0, number]
        return products


def _places(lattice: Lattice, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the mesh's entries, its component and its node, for each copy in the order of the fields."""
    component, *node = np.unravel_index(entries, (6, *lattice.mesh.shape))
    component, nodes = component.astype(np.int8), compact(np.column_stack(node))
    del node
    which, nodes = lattice.copies(component, nodes)
    order = lattice.sampling_order(component[which], nodes)
    return which[order], component[which[order]], nodes[order]


def _renumbered(cross: CrossTerms, entries: np.ndarray, which: np.ndarray) -> CrossTerms:
    """The terms by the places of their entries in the order of the fields, and sorted likewise."""
    place = np.empty(entries[-1] + 1, np.int32)  # only the pages that hold entries take memory
    place[entries[which]] = np.arange(len(which))
    left, right = (
        sparse.csr_array((m.data, place[m.indices], m.indptr), (m.shape[0], len(which))) for m in cross[:2]
    )
    order = np.argsort(left.indices[left.indptr[:-1]], kind="stable")
    return CrossTerms(left[order], right[order], cross.weights.tocsc()[:, order])


def _stretches(axis: Axis, omega: np.ndarray, dt: float) -> np.ndarray:
    """[an axis's stretch or its relative derivative by ω, half cell, frequency]. The last is that of none."""
    (nodes, mid_cell), change = np.divmod(np.arange(2 * axis.count), 2), 1e-6 * omega
    factor, above, below = (
        np.vstack([axis.stretch(mid_cell, nodes, w * dt, dt), np.ones(len(omega))])
        for w in (omega, omega + change, omega - change)
    )
    return np.array([factor, (above - below) / (2 * change * factor)])


def combine(products: np.ndarray, k: np.ndarray, clock: Clock) -> np.ndarray:
    """dS [parameter, frequency, run, run] from the sums for ε, σ and μ, before the runs are normalised."""
    by_epsilon, by_sigma, by_mu = products
    k, k_loss, omega = (values[:, None, None] for values in (k, clock.k_loss(k), clock.omega(k)))
    half_steps = np.exp(1j * omega * clock.dt)  # each H is sampled half a step before its E
    return -0.5j * k * (by_epsilon - 1j * by_sigma / k_loss - half_steps * by_mu)
