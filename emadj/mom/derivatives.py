"""The derivatives of S and of the far field, from the solution of the moment equations.

With Z x = −2 R, all rests on the residual r = −2 ∂R − ∂Z x. Since Z is symmetric, x is its own adjoint and
∂S = ∂Rᵀx − xᵀr/2. The far field takes ∂x = Z⁻¹r, for one substitution serves every direction, where an
adjoint would take one for each.
"""

import functools

import numpy as np

from emadj.adjoint import Factors
from emadj.mom.equations import MomentEquations
from emadj.mom.kernel_derivatives import add_near_changes, add_radiation_changes, voltage_changes
from emadj.mom.kernels import radiation
from emadj.mom.motion import Motion
from emadj.mom.near_pairs import near_corrections
from emadj.parameters.units import C0, ETA0

_RIGID = 1e-9  # of a speed: the rounding of its difference


class MomentDerivatives:
    """Arrays have the parameter first. `reference` [parameter, port] is that of the ports' resistances.

    It integrates the near pairs of the `equations` along with its own, in place of their `prepare`.
    """

    def __init__(self, equations: MomentEquations, motion: Motion) -> None:
        self._equations, self._motion = equations, motion
        ports = np.s_[:, equations.first_branch : equations.first_branch + equations.ports]
        self.reference: np.ndarray = functools.reduce(
            np.add, (d.weights[ports] * (d.above.reference - d.below.reference) for d in motion.differences)
        )
        self._readout = equations.readout * (self.reference / (2 * equations.reference))[:, None]
        self._integrate_near_pairs()

    def _integrate_near_pairs(self) -> None:
        equations, moves = self._equations, self._motion.velocities
        segments, count = equations.segments, len(equations.segments.radius)
        index = np.full((count, moves.parameters), -1, np.int32)  # of the moves; the last is one of rest
        index[np.repeat(np.arange(count), np.diff(moves.starts)), moves.parameter] = range(len(moves.growth))
        pair, row = np.nonzero((index >= 0)[equations.pairs[:, :2]].any(axis=1))
        both = index[equations.pairs[pair, :2], row[:, None]]
        images = equations.pairs[pair, 2:] * [0, 1]
        rates, growths = (
            np.pad(moves.ends, [(0, 1), *[(0, 0)] * 3])[both, images],
            np.r_[moves.growth, 0][both],
        )
        points = rates.reshape(-1, 12)
        bends = abs(points - np.tile(points[:, :3], 4)).max(axis=1) > _RIGID * abs(points).max(axis=1)
        kept = np.flatnonzero(bends | growths.any(axis=1))
        pair, row, images, rates, growths = (own[kept] for own in (pair, row, images, rates, growths))
        starts = np.searchsorted(pair, np.arange(len(equations.pairs) + 1))
        equations.corrections, changes = near_corrections(
            segments.images, segments.radius, equations.pairs, starts, rates, growths
        )
        ends = equations.pairs[pair, :2]
        chords, turns = (np.diff(own, axis=2)[:, :, 0] for own in (segments.images[images, ends], rates))
        along, turn = (chords[:, 0] * chords[:, 1]).sum(axis=1), (chords * turns[:, ::-1]).sum(axis=(1, 2))
        # As `fill` enters them: 1/R has the power 0 of k² and R the power 1, and the current has one more.
        terms, weights = np.zeros((len(pair), 3, 2, 2)), np.array([1, -0.5])[:, None, None]
        terms[:, :2] -= weights * changes.sum(axis=(2, 3), keepdims=True) * [[1, -1], [-1, 1]]
        terms[:, 1:] += weights * (along * changes.T + turn * equations.corrections[pair].T).T
        terms *= (segments.signs[images[:, 1]] / (1 + (ends[:, 0] == ends[:, 1])))[:, None, None, None]
        self._near = np.column_stack([row, ends]), terms

    def at(
        self, frequency: float, factors: Factors, x: np.ndarray, frame: np.ndarray | None
    ) -> list[np.ndarray]:
        """Those of S; and, with the `frame` of `unit_vectors`, of the far field and the radiated power."""
        equations, triangles = self._equations, self._equations.triangles
        local = functools.reduce(
            np.add,
            (
                d.weights[..., None] * (d.above.local(x, frequency) - d.below.local(x, frequency))
                for d in self._motion.differences
            ),
        )
        residual = -2 * self._readout - local
        residual[:, :triangles] -= self._voltages(equations.currents(x), 2 * np.pi * frequency / C0)
        s = self._readout.mT @ x - x.T @ residual / 2
        if frame is None:
            return [s]
        columns = factors.solve(np.hstack(list(residual)))
        change, drive, ddrive = (
            own.reshape(len(x), -1, equations.ports)[:triangles]
            for own in (columns, -equations.local(x, frequency), -equations.local(columns, frequency))
        )
        ddrive = ddrive - local[:, :triangles].swapaxes(0, 1)
        radiated = (change.conj() * drive + x[:triangles, None].conj() * ddrive).real.sum(axis=0)
        return [s, self._far_field(x, columns, frequency, frame), radiated]

    def _voltages(self, current: np.ndarray, k: float) -> np.ndarray:
        """[parameter, triangle, port]: the part of ∂Z x that comes from Green's function."""
        segments, moves = self._equations.segments, self._motion.velocities
        ends = voltage_changes(segments.images, segments.signs, segments.radius, moves, current, k)
        add_near_changes(ends, *self._near, current, k)
        by_end = np.moveaxis(ends, 0, 2).reshape(2 * len(current), -1)
        tested = (self._equations.mesh.testing @ by_end).reshape(-1, len(ends), current.shape[2])
        return 1j * ETA0 / (4 * np.pi * k) * tested.swapaxes(0, 1)

    def _far_field(
        self, x: np.ndarray, changes: np.ndarray, frequency: float, frame: np.ndarray
    ) -> np.ndarray:
        equations, k, outward = self._equations, 2 * np.pi * frequency / C0, frame[0].reshape(-1, 3)
        tubes = equations.segments.images, equations.segments.signs, equations.segments.radius
        moments = radiation(*tubes, equations.currents(changes), outward, k)
        by_parameter = moments.reshape(len(outward), -1, equations.ports, 3)
        add_radiation_changes(
            by_parameter, *tubes, self._motion.velocities, equations.currents(x), outward, k
        )
        return equations.field_of(moments, k, frame).reshape(-1, equations.ports, *frame.shape[1:3], 2)
