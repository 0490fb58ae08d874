"""The finite-difference mode solver: the modes of a cross-section, exactly as the Yee grid carries them.

With e the voltages on its edges and h the magnetomotive forces across them, a uniform guide along w obeys the
telegrapher's equations −∂e/∂w = Z h and −∂h/∂w = Y e. Its modes solve the eigenproblem Z Y e = γ² e, by
shift-and-invert Arnoldi iteration unless the section is small.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, eigs, splu

from emadj.geometry.bodies import across
from emadj.grid.coefficients.dispersion import Dispersive
from emadj.grid.interface import BaseAssembly
from emadj.grid.ports.incidence import incidence, scaled

_DEGENERATE = 4e-3  # cutoffs squared closer than this share are equal to within the grid's error
_DENSE = 250  # edges, up to which all modes are found by a dense solve


class Modes(NamedTuple):
    """Arrays [mode] in order of cutoff, with `voltages` [edge, mode]. Degenerate modes share a `family`."""

    gamma_squared: np.ndarray
    voltages: np.ndarray  # a column each
    cutoffs: np.ndarray  # wavenumbers
    family: np.ndarray


class _Line(NamedTuple):
    """A section's values at one frequency."""

    capacitance: np.ndarray
    node_capacitance: np.ndarray
    inductance: np.ndarray
    stiffness: sparse.csr_array


class CrossSection:
    """The free edges of one plane of nodes, and the operators on them."""

    def __init__(self, assembly: BaseAssembly, axis: int, node: int) -> None:
        mesh, (a, b) = assembly.mesh, across(axis)
        cell = min(node, mesh.shape[axis] - 2)
        window = assembly.whole()
        window[axis] = range(cell, cell + 1)
        sample, dispersive = assembly.sample(window), Dispersive(assembly)
        weights = dispersive.weights(window, sample)
        elastance, permeability, relaxing, *layers = (
            np.moveaxis(c, 1 + axis, 1).reshape(3, -1) for c in (*sample[:2], weights[0, :3], *weights[:, 3:])
        )
        surface = np.stack(layers, axis=2)  # [component, face, law]
        self.centre, self._relaxation = assembly.scene.centre_k, dispersive.relaxation
        self._surface_laws = [law.model for law in dispersive.laws if law.is_magnetic]
        count_a, count_b = mesh.shape[a], mesh.shape[b]
        primal_a, primal_b = np.repeat(mesh.primal(a), count_b), np.tile(mesh.primal(b), count_a)
        dual_a, dual_b = np.repeat(mesh.dual(a), count_b), np.tile(mesh.dual(b), count_a)
        free = np.flatnonzero(np.concatenate([elastance[a], elastance[b]]))
        aspect = np.concatenate([dual_b / primal_a, dual_a / primal_b])[free]
        faces = np.flatnonzero(permeability[axis])
        self._normal = (permeability[axis] * primal_a * primal_b)[faces]
        self._normal_surface = (surface[axis] * (primal_a * primal_b)[:, None])[faces]
        nodes = np.flatnonzero(elastance[axis])
        self._links = incidence(count_a, count_b, *(own.tobytes() for own in (free, faces, nodes)))
        self._node_capacitance = (dual_a * dual_b)[nodes] / elastance[axis, nodes]
        self._capacitance = aspect / np.concatenate([elastance[a], elastance[b]])[free]
        self._inductance = np.concatenate([permeability[b], permeability[a]])[free] / aspect
        self._node_relaxing = (dual_a * dual_b * relaxing[axis])[nodes]
        self._relaxing = aspect * np.concatenate([relaxing[a], relaxing[b]])[free]
        self._surface = np.concatenate([surface[b], surface[a]])[free] / aspect[:, None]
        self._index_squared = float((self._capacitance * self._inductance).real.max(initial=1))
        self._index_squared = min(
            self._index_squared, (assembly.scene.permittivity() * assembly.scene.permeability()).real.max()
        )
        self._line: tuple[float, _Line] | None = None  # the last that was asked for
        self._plane = [a, b]
        self.is_second = free >= count_a * count_b  # along the later of the two axes
        self.lengths = np.concatenate([primal_a, primal_b])[free]
        self.widths = np.concatenate([dual_b, dual_a])[free]
        self.nodes = np.zeros((len(free), 3), int)
        self.nodes[:, a], self.nodes[:, b] = np.divmod(free % (count_a * count_b), count_b)
        self.nodes[:, axis] = node
        self.components = np.where(self.is_second, b, a)
        self.positions = np.column_stack(
            [mesh.lines[n][self.nodes[:, n]] + (self.components == n) * self.lengths / 2 for n in (a, b)]
        )

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return self._links.stiffness(self._normal)

    @property
    def has_surface_impedance(self) -> bool:
        """Whether metal with loss bounds it."""
        return bool(self._surface.any())

    @cached_property
    def is_lossless(self) -> bool:
        """Whether its materials are the same at every frequency."""
        return not (self._capacitance.imag.any() or self._node_capacitance.imag.any() or self._surface_laws)

    @property
    def span(self) -> float:
        """Its largest width."""
        return float(np.ptp(self.positions, axis=0).max() or self.lengths.max())

    def images(self, place: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Each edge's mirror image along the first or second axis, and its sign; None if one has none."""
        is_along = np.array([~self.is_second, self.is_second])
        halves = 2 * self.nodes[:, self._plane].T + is_along
        mirrored = halves.copy()
        mirrored[place] = halves[place].min() + halves[place].max() - halves[place]
        numbers = np.full(halves.max(axis=1) + 1, -1)
        numbers[*halves] = np.arange(len(self.lengths))
        images = numbers[*mirrored]
        if (images < 0).any() or (self.is_second[images] != self.is_second).any():
            return None
        return images, 1 - 2 * is_along[place]

    def guides(self) -> np.ndarray:
        """For each edge, the number of the connected opening that it lies in."""
        return self._links.openings

    def part(self, kept: np.ndarray) -> CrossSection:
        """The section of only those edges that the mask `kept` marks."""
        if kept.all():
            return self
        part = copy.copy(self)
        part._links, part._line = self._links.part(kept), None
        vars(part).pop("_stiffness", None)
        for name in (
            "_capacitance",
            "_relaxing",
            "_surface",
            "_inductance",
            "is_second",
            "lengths",
            "widths",
            "nodes",
            "components",
            "positions",
        ):
            setattr(part, name, getattr(self, name)[kept])
        return part

    def same_as(self, other: CrossSection) -> bool:
        """Whether the two have the same edges and materials to rounding, and so the same modes."""
        names = ("_capacitance", "_inductance", "_node_capacitance", "positions", "_relaxing", "_surface")
        pairs = [(getattr(self, n), getattr(other, n)) for n in names]
        if not all(a.shape == b.shape and np.allclose(a, b, rtol=1e-11, atol=0) for a, b in pairs):
            return False
        if self._links is other._links:
            return np.allclose(self._normal, other._normal, rtol=1e-11, atol=0)
        return bool(abs(self._stiffness - other._stiffness).max() <= 1e-11 * abs(self._stiffness).max())

    def _at(self, k_loss: float) -> _Line:
        """A conductivity σ acts as −jσ/k_loss, and laws take their values at k_loss."""
        known = self._line
        if known is None or (known[0] != k_loss and not self.is_lossless):
            known = self._line = k_loss, self._evaluated(k_loss)
        return known[1]

    def _evaluated(self, k_loss: float) -> _Line:
        relaxation = self._relaxation.at(k_loss) if self._relaxation else 0
        edges, nodes = (
            capacitance.real + 1j * capacitance.imag * self.centre / k_loss + relaxing * relaxation
            if capacitance.imag.any()
            else capacitance.real
            for capacitance, relaxing in (
                (self._capacitance, self._relaxing),
                (self._node_capacitance, self._node_relaxing),
            )
        )
        if not self._surface_laws:
            return _Line(edges, nodes, self._inductance, self._stiffness)
        surface = np.array([law.at(k_loss) for law in self._surface_laws])
        stiffness = self._links.stiffness(self._normal + self._normal_surface @ surface)
        return _Line(edges, nodes, self._inductance + self._surface @ surface, stiffness)

    def operator(self, k: float, k_loss: float) -> sparse.csc_array:
        """Z Y."""
        line = self._at(k_loss)
        charge = scaled(self._links.gradient, None, 1 / line.node_capacitance) @ scaled(
            self._links.divergence, None, line.capacitance
        )
        inertia = sparse.diags_array(k**2 * line.inductance * line.capacitance, format="csr")
        operator = (scaled(line.stiffness, line.inductance, None) + charge - inertia).tocsc()
        # In a uniform filling the two components do not couple, and the factors are half the size.
        operator.data[abs(operator.data) < 1e-13 * abs(operator.diagonal())[operator.indices]] = 0
        operator.eliminate_zeros()
        return operator

    def apply(self, voltage: np.ndarray, k: float, k_loss: float) -> np.ndarray:
        """Z Y e, without forming the matrix."""
        line = self._at(k_loss)
        flux = line.capacitance * voltage
        potential = self._links.divergence @ flux / line.node_capacitance
        return line.inductance * (line.stiffness @ voltage - k**2 * flux) + self._links.gradient @ potential

    def current(self, voltage: np.ndarray, k: float, k_loss: float) -> np.ndarray:
        """Y e, which is γ h."""
        line = self._at(k_loss)
        return 1j * (k * line.capacitance * voltage - line.stiffness @ voltage / k)

    def modes(self, k: float, k_loss: float, count: int) -> Modes:
        """At least the first `count` modes if there are so many, and never a part of a family."""
        size, asked = len(self.lengths), count + 2
        while True:
            values, vectors = self._lowest(self.operator(k, k_loss), asked, k)
            energy = abs(self._capacitance[:, None] * vectors**2)
            index_squared = energy.sum(0) / (energy / abs(self._capacitance * self._inductance)[:, None]).sum(
                0
            )
            cutoffs = np.sqrt(np.maximum(k**2 + values.real / index_squared, 0))
            gaps = np.diff(values.real) > _DEGENERATE * (cutoffs**2 * index_squared)[1:] + 1e-9 * k**2
            family = np.cumsum([0, *gaps])
            whole = family < family[-1] + (len(values) == size)
            if whole.sum() >= min(count, size):
                break
            asked += 3
        values, vectors, cutoffs = values[whole], vectors[:, whole].astype(complex), cutoffs[whole]
        for number in np.flatnonzero(np.bincount(family[whole]) > 1):
            members = np.flatnonzero(family[whole] == number)
            rotation = self._polarise(vectors[:, members], k)
            vectors[:, members] = vectors[:, members] @ rotation
            for array in (values, cutoffs):
                mixed = np.diag(linalg.solve(rotation, array[members, None] * rotation))
                array[members] = mixed if np.iscomplexobj(array) else mixed.real
        return Modes(values, np.column_stack([self._upright(e) for e in vectors.T]), cutoffs, family[whole])

    def _lowest(self, operator: sparse.csc_array, count: int, k: float) -> tuple[np.ndarray, np.ndarray]:
        """The `count` lowest γ² and their vectors [edge, mode]."""
        size = operator.shape[0]
        if size <= max(_DENSE, 2 * count + 2):
            values, vectors = linalg.eig(operator.toarray())
        else:
            shift = -(k**2) * self._index_squared - (0.5 / self.span) ** 2  # below every mode
            factors = factorised(operator, shift)
            inverse = LinearOperator(operator.shape, factors.solve, dtype=operator.dtype)
            start = np.random.default_rng(0).standard_normal(size).astype(operator.dtype)
            inverted, vectors = eigs(inverse, count, v0=start, tol=1e-13)
            values = shift + 1 / inverted
        order = np.argsort(values.real, kind="stable")[:count]
        return values[order], vectors[:, order]

    def _polarise(self, vectors: np.ndarray, k: float) -> np.ndarray:
        """The combinations of a family that are pure: TE before TM, then E along the later axis first."""
        weight = self._capacitance.real[:, None]
        metric = vectors.conj().T @ (weight * vectors)
        twist, rotation = linalg.eigh(-vectors.conj().T @ (self._stiffness @ vectors), metric)
        u = (self.positions[:, 0] - self.positions[:, 0].mean()) / max(np.ptp(self.positions[:, 0]), 1e-300)
        preference = -(self.is_second * (1 + 0.3 * u**2))[:, None]
        is_te = twist < 0.5 * twist[0] - 1e-9 * k**2
        for group in (is_te, ~is_te):
            if group.sum() > 1:
                members = vectors @ rotation[:, group]
                rotation[:, group] = (
                    rotation[:, group] @ linalg.eigh(members.conj().T @ (preference * weight * members))[1]
                )
        return rotation

    def _upright(self, voltage: np.ndarray) -> np.ndarray:
        """The dominant component is positive, in its lobe nearest the low corner if it has several."""
        energy = abs(self._capacitance * voltage**2)
        dominant = self.is_second == (energy[self.is_second].sum() > 0.49 * energy.sum())
        place = (self.positions - self.positions.min(0)) / np.maximum(np.ptp(self.positions, axis=0), 1e-300)
        weight = dominant * np.exp(-place @ [3.0, 2.0]) * self.lengths * abs(self._capacitance)
        return voltage / (weight @ voltage)


def factorised(operator: sparse.csc_array, shift: complex) -> SuperLU:
    """Of an operator less a shift below its modes. That is all but definite, and needs no row exchanges."""
    shifted = operator - shift * sparse.eye_array(operator.shape[0], format="csc")
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
