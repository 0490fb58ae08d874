"""The moment equations Z I = V of one geometry, and what follows from their solution.

Z is the electric-field integral equation in its mixed-potential form, tested with the basis functions f
(Galerkin's method; see Harrington, "Field Computation by Moment Methods"):

    Z[m, n] = jη₀/(4πk) ∫∫ (k² f_m·f_n − f_m′ f_n′) exp(−jkR)/R dl dl′

The unknowns are the triangles' currents, the voltage of each gap, and the current of each branch that
bridges a gap, the ports' first. The matrix is symmetric. Amplitudes are root mean squares.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from emadj.mom.kernels import fill, radiation
from emadj.mom.mesh import WireMesh
from emadj.mom.near_pairs import near_corrections
from emadj.mom.parts import Branch
from emadj.mom.skeleton import Skeleton
from emadj.parameters.units import C0, ETA0, MU0


class MomentEquations:
    """The equations of a mesh on one skeleton. `pairs` is that of `near_pairs`.

    A solution x is [unknown, port], for a wave of unit power into each port in turn. `reference` [port] holds
    the ports' resistances, and `readout` [unknown, port] leads from x to S.
    """

    def __init__(self, mesh: WireMesh, skeleton: Skeleton, pairs: np.ndarray, ports: int) -> None:
        self.mesh, self.segments, self.ports = mesh, mesh.segments(skeleton), ports
        self.mirrors, self.pairs = skeleton.parts.mirrors, pairs
        self.triangles = mesh.basis.shape[1]
        feeds = list(zip(skeleton.parts.feeds, skeleton.gaps, strict=True))
        gaps: dict[frozenset[int], tuple[int, tuple[tuple[int, int], ...]]] = {}
        self.branches: list[Branch] = []
        bridged = []
        for feed, gap in feeds:
            number, first = gaps.setdefault(frozenset(dict(gap)), (len(gaps), gap))
            self.branches += feed.branches
            bridged += [(number, gap[0][1] * first[0][1])] * len(feed.branches)
        self.first_branch = self.triangles + len(gaps)
        self.size = self.first_branch + len(self.branches)
        self._links = np.zeros((len(gaps), self.size))  # the rows of the gaps' voltages
        for number, gap in gaps.values():
            self._links[number, : self.triangles] = -mesh.gap_weights(gap, self.segments.length)
        for row, (number, sense) in enumerate(bridged, self.first_branch):
            self._links[number, row] = -sense
        self._gaps = slice(self.triangles, self.first_branch)
        self.reference = np.array([branch.resistance for branch in self.branches[:ports]])
        # A wave of unit power has 2√R behind R, and the wave that leaves is that plus √R times the current.
        self.readout = np.eye(self.size, ports, -self.first_branch) * np.sqrt(self.reference)

    @property
    def segment_of(self) -> np.ndarray:
        """[unknown]: a segment on which it lies."""
        basis, segments = self.mesh.basis.tocoo(), np.empty(self.size, int)
        segments[basis.col] = basis.row // 2
        segments[self._gaps] = segments[abs(self._links[:, : self.triangles]).argmax(axis=1)]
        segments[self.first_branch :] = segments[self._gaps][
            abs(self._links[:, self.first_branch :]).argmax(axis=0)
        ]
        return segments

    def prepare(self) -> None:
        """Integrate the near pairs, which serves every frequency. It must come before `matrix`."""
        at_rest = np.zeros(len(self.pairs) + 1, np.int64), np.empty((0, 2, 2, 3)), np.empty((0, 2))
        self.corrections, _ = near_corrections(
            self.segments.images, self.segments.radius, self.pairs, *at_rest
        )

    def matrix(self, frequency: float) -> np.ndarray:
        """The dense symmetric matrix [unknown, unknown] at a frequency in Hz."""
        segments, basis, omega = self.segments, self.mesh.basis, 2 * np.pi * frequency
        matrix, k = np.zeros((self.size, self.size), complex), omega / C0
        halves = basis.indptr, basis.indices, basis.data
        fill(
            matrix, halves, segments.images, segments.signs, segments.radius, self.pairs, self.corrections, k
        )
        matrix *= 1j * ETA0 / (4 * np.pi * k)
        matrix[self._gaps], matrix[:, self._gaps] = self._links, self._links.T
        rows = np.arange(self.first_branch, self.size)
        matrix[rows, rows] = [branch.impedance(omega) for branch in self.branches]
        if segments.resistivity.any():
            inner = sparse.coo_array(self._metal(omega))
            matrix[inner.row, inner.col] += inner.data
        return matrix

    def local(self, x: np.ndarray, frequency: float) -> np.ndarray:
        """The matrix without Green's function, which leaves gaps, branches and metal, times columns x."""
        product, omega = self._links.T @ x[self._gaps], 2 * np.pi * frequency
        product[self._gaps] += self._links @ x
        impedances = np.array([branch.impedance(omega) for branch in self.branches])
        product[self.first_branch :] += impedances[:, None] * x[self.first_branch :]
        if self.segments.resistivity.any():
            product[: self.triangles] += self._metal(omega) @ x[: self.triangles]
        return product

    def _metal(self, omega: float) -> sparse.csr_array:
        """The internal impedance of round wires, at any skin depth, between the triangles."""
        segments, lossy = self.segments, self.segments.resistivity > 0
        radius, resistivity = segments.radius[lossy], segments.resistivity[lossy]
        x = radius * np.sqrt(1j * omega * MU0 * segments.mu[lossy] / resistivity)
        bessels = np.where(abs(x) < 1e6, special.ive(0, x) / special.ive(1, x), 1 + 0.5 / x)
        per_metre = np.zeros(len(lossy), complex)
        per_metre[lossy] = resistivity * x * bessels / (2 * np.pi * radius**2)
        # A wire that a plane of symmetry halves has half the metal.
        halved = (abs(segments.images - segments.images[0]).max(axis=(2, 3)) < 1e-3 * segments.radius).sum(
            axis=0
        )
        overlap = sparse.kron(sparse.diags_array(per_metre * segments.length * halved), [[2, 1], [1, 2]]) / 6
        return self.mesh.testing @ overlap @ self.mesh.basis

    def scattering(self, x: np.ndarray) -> np.ndarray:
        """S [out, in] of a solution."""
        return np.eye(self.ports) + self.readout.T @ x

    def currents(self, x: np.ndarray) -> np.ndarray:
        """The currents [segment, end, port] of a solution, in amperes."""
        return (self.mesh.basis @ x[: self.triangles]).reshape(-1, 2, x.shape[1])

    def radiated(self, x: np.ndarray, frequency: float) -> np.ndarray:
        """[port]: the power that the gaps give to the wires, less what their metal takes."""
        return -(x.conj() * self.local(x, frequency))[: self.triangles].real.sum(axis=0)

    def imbalance(self, matrix: np.ndarray, x: np.ndarray) -> float:
        """How far the power that S says is accepted differs from what the currents take, relatively."""
        taken = 0.0
        for rows in (slice(self.triangles), slice(self.first_branch + self.ports, None)):
            taken += (x[rows].conj() * (matrix[rows, rows].real @ x[rows])).real.sum(axis=0)
        accepted = 1 - (abs(self.scattering(x)) ** 2).sum(axis=0)
        return float(np.max(abs(accepted - taken) / np.maximum(taken, np.finfo(float).eps)))

    def far_field(self, x: np.ndarray, frequency: float, frame: np.ndarray) -> np.ndarray:
        """[port, theta, phi, θ or φ], as `Pattern` holds it. `frame` is that of `unit_vectors`."""
        segments, k, outward = self.segments, 2 * np.pi * frequency / C0, frame[0].reshape(-1, 3)
        moment = radiation(segments.images, segments.signs, segments.radius, self.currents(x), outward, k)
        return self.field_of(moment, k, frame)

    def field_of(self, moment: np.ndarray, k: float, frame: np.ndarray) -> np.ndarray:
        """The far field of what `radiation` returns."""
        copies, outward = 1, frame[0].reshape(-1, 3)
        for mirror in self.mirrors:
            if mirror.is_ground:
                moment[mirror.inwards * outward[:, mirror.axis] < -1e-9] = 0
            else:
                copies *= 2  # the mirror image of each port takes as much power
        scale = -1j * k * np.sqrt(ETA0 / (4 * np.pi * copies))
        return scale * np.einsum("tpna,ctpa->ntpc", moment.reshape(*frame.shape[1:3], -1, 3), frame[1:])
