"""Derivatives of S from the fields of the port runs, by reciprocity (the self-adjoint method).

In a reciprocal structure the adjoint field of S[i, j] is the field of port i, so

    dS[i, j] = −(jk/2) Σ volume·(Eᵢ δε Eⱼ − Hᵢ δμ Hⱼ)

over the entries that a parameter touches. This is eq. 74 of Nikolova, Bandler and Bakr, "Adjoint techniques
for sensitivity analysis in high-frequency structure CAD" (2004). Inside a CPML the volume includes its
complex stretch.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Axis, Lattice
from emadj.fdtd.monitors.extrapolating_dft import Spectra
from emadj.grid.sensitivity.jacobian import BY_INDUCTION, BY_MAGNETIC_LOSS, BY_MU, KINDS, CrossTerms, Jacobian
from emadj.materials.pole_residue import PoleResidueModel
from emadj.support.memory import compact

_CHUNK_VALUES = 100_000  # entries × frequencies at a time, to stay in cache
_CROSS_VALUES = 1_000_000  # terms × frequencies at a time; more, since neighbouring chunks share entries
_SPARSE = 4  # if no more than one column in so many is wanted, it pays to pick them out first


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
        self._absorbed = lattice.absorbs(self.components, self.nodes)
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
        products = self._diagonal_products(spectra, columns, k, clock, fade, orders, pairs)
        if self.cross:
            sums = self._cross_products(spectra, columns, len(k), fade, orders, pairs)
            sums = sums.reshape(orders, KINDS, *products.shape[2:])
            products += sums[:, :3]
            products[:, BY_MU] -= sums[:, BY_INDUCTION] / k[:, None, None] ** 2
            products[1:, BY_MU] += 2 * sums[0, BY_INDUCTION] / (k**2 * clock.k_loss(k))[:, None, None]
            products[:, BY_MU] -= 1j * sums[:, BY_MAGNETIC_LOSS] / k[:, None, None]
            products[1:, BY_MU] += 1j * sums[0, BY_MAGNETIC_LOSS] / k[:, None, None] ** 2
        return products

    def _spectra(
        self,
        spectra: Sequence[Spectra],
        columns: np.ndarray,
        which: np.ndarray,
        fade: int,
        orders: int,
    ) -> np.ndarray:
        """[run, order, entry, frequency] of some entries, whose numbers rise."""
        wanted = columns[which]
        if wanted[-1] - wanted[0] > _SPARSE * len(wanted):
            return np.array([run.transform(wanted, fade, orders) for run in spectra])
        span, picked = slice(wanted[0], wanted[-1] + 1), wanted - wanted[0]
        return np.array([[x[picked] for x in run.transform(span, fade, orders)] for run in spectra])

    def _cross_products(
        self,
        spectra: Sequence[Spectra],
        columns: np.ndarray,
        frequencies: int,
        fade: int,
        orders: int,
        pairs: Sequence[tuple[int, int]],
    ) -> np.ndarray:
        """[order, kind and parameter, frequency, run, run] of the cross terms. None lies in a CPML."""
        assert self.cross is not None
        left, right, weights = self.cross
        sums = np.zeros((orders, weights.shape[0], frequencies, len(spectra), len(spectra)), complex)
        size = max(_CROSS_VALUES // frequencies, 4096)
        for part in (slice(start, start + size) for start in range(0, left.shape[0], size)):
            both = sparse.vstack([left[part], right[part]], format="csr")
            which, places = np.unique(both.indices, return_inverse=True)
            fields = self._spectra(spectra, columns, which, fade, orders)
            real = fields.real.dtype
            both = sparse.csr_array(
                (both.data.astype(real), places, both.indptr), (both.shape[0], len(which))
            )
            sides = [
                [(both @ x.view(real)).view(x.dtype).reshape(2, -1, frequencies) for x in run]
                for run in fields
            ]
            of_part = weights[:, part].astype(real)
            for (i, j), order in itertools.product(pairs, range(orders)):
                term = np.sum(
                    [sides[i][n] * sides[j][order - n][::-1] for n in range(order + 1)], axis=(0, 1)
                )
                sums[order, :, :, i, j] += (of_part @ term.view(real)).view(term.dtype)
        for i, j in pairs:
            sums[..., j, i] = sums[..., i, j]
        return sums

    def _diagonal_products(
        self,
        spectra: Sequence[Spectra],
        columns: np.ndarray,
        k: np.ndarray,
        clock: Clock,
        fade: int,
        orders: int,
        pairs: Sequence[tuple[int, int]],
    ) -> np.ndarray:
        runs, omega, size = len(spectra), clock.omega(k), max(_CHUNK_VALUES // len(k), 256)
        dtype = np.result_type(self._lattice.dtype, 1j)
        axes = self._lattice.axes if self._absorbed.any() else []
        tables = [_stretch_roots(axis, omega, clock.dt).astype(dtype) for axis in axes]

        def chunk(start: int) -> np.ndarray:
            part, sums = (
                slice(start, start + size),
                np.zeros((orders, self.weights.shape[0], len(k), runs, runs), complex),
            )
            wanted = columns[part]
            # Other probes lie between ours; reading past them is faster than picking ours out.
            span, picked = slice(wanted[0], wanted[-1] + 1), wanted - wanted[0]
            fields = [[x[picked] for x in run.transform(span, fade, orders)] for run in spectra]
            self._stretch(fields, part, tables)
            weights = self.weights[:, part].astype(fields[0][0].real.dtype)
            for i, j in pairs:
                terms = [fields[i][0] * fields[j][0]]
                if orders == 2:
                    terms.append(fields[i][1] * fields[j][0] + fields[i][0] * fields[j][1])
                for order, term in enumerate(terms):
                    sums[order, :, :, i, j] = (weights @ term.view(weights.dtype)).view(term.dtype)
                sums[..., j, i] = sums[..., i, j]
            return sums

        with ThreadPoolExecutor(self._threads) as pool:  # summed in order, so threads change no bit
            sums = functools.reduce(np.add, pool.map(chunk, range(0, len(self.nodes), size)))
        products = sums[:, : 3 * self.count].reshape(orders, 3, self.count, len(k), runs, runs)
        k_loss = clock.k_loss(k)
        for number, (model, kind, row) in enumerate(self.laws, 3 * self.count):
            products[:, kind, row] += model.at(k_loss)[:, None, None] * sums[:, number]
            derivative = model.derivative(k_loss) * (k_loss / k) ** 2  # by ω
            products[1:, kind, row] += derivative[:, None, None] * sums[0, number]
        return products

    def _stretch(self, fields: list[list[np.ndarray]], part: slice, tables: Sequence[np.ndarray]) -> None:
        """Multiply each field in a CPML by the root of its volume's complex stretch, in place."""
        inside = np.flatnonzero(self._absorbed[part])
        if len(inside):
            mid_cell = IS_MID_CELL[self.components[part][inside]].T.astype(int)
            places = zip(tables, mid_cell, self.nodes[part][inside].T, strict=True)
            x, y, z = (table[: len(fields[0]), kind, nodes] for table, kind, nodes in places)
            root = x[0] * y[0] * z[0]
            for field in fields:
                if len(field) == 2:
                    field[1][inside] += field[0][inside] * (x[1] + y[1] + z[1])
                for values in field:
                    values[inside] *= root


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
    place = np.zeros(len(entries), int)
    place[which] = np.arange(len(which))
    left, right = (
        sparse.csr_array(
            (m.data, place[np.searchsorted(entries, m.indices)], m.indptr), (m.shape[0], len(which))
        )
        for m in cross[:2]
    )
    order = np.argsort(left.indices[left.indptr[:-1]], kind="stable")
    return CrossTerms(left[order], right[order], cross.weights.tocsc()[:, order])


def _stretch_roots(axis: Axis, omega: np.ndarray, dt: float) -> np.ndarray:
    """[root of an axis's stretch or its relative derivative by ω, on nodes or mid-cell, n, frequency]."""
    at, change = np.indices(axis.lengths.shape).reshape(2, -1), 1e-6 * omega
    factor, above, below = (
        axis.stretch(at[0], at[1], w * dt, dt) for w in (omega, omega + change, omega - change)
    )
    return np.array([np.sqrt(factor), (above - below) / (4 * change * factor)]).reshape(2, 2, axis.count, -1)


def combine(products: np.ndarray, k: np.ndarray, clock: Clock) -> np.ndarray:
    """dS [parameter, frequency, run, run] from the sums for ε, σ and μ, before the runs are normalised."""
    by_epsilon, by_sigma, by_mu = products
    k, k_loss, omega = (values[:, None, None] for values in (k, clock.k_loss(k), clock.omega(k)))
    half_steps = np.exp(1j * omega * clock.dt)  # each H is sampled half a step before its E
    return -0.5j * k * (by_epsilon - 1j * by_sigma / k_loss - half_steps * by_mu)
