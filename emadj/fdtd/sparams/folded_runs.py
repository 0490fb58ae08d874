"""Runs on a half or a quarter of the lattice, whose samples stand for those of the whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.folding import Fold, FoldedLattice, folded_entries
from emadj.fdtd.kernel.runs import Currents, Run, Sampling
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.symmetry import Mirrors
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.support.compiled import kernel

_LEAST_CELLS = 20_000  # on fewer, the time steps take less time than looking for a mirror plane


def may_fold(system: DiscreteSystem) -> bool:
    """Whether it is worth looking. Ranks hold no whole lattice that they could fold."""
    return system.setup.lattice.cells >= _LEAST_CELLS and not system.setup.subdomain


def for_port_runs(system: DiscreteSystem, jacobian: Jacobian) -> Jacobian:
    """The same reaction between the port runs, from only the entries below the planes that all of them share.

    A parameter need not keep the symmetry: the terms of an entry and of its image are added up.
    """
    lattice = system.setup.lattice
    if not (may_fold(system) and len(jacobian.entries)):
        return jacobian
    excitations = [port.excitation(system.setup.pulse, system.clock) for port in system.port_sources]
    first, *others = Mirrors(lattice, system.update_coefficients, excitations, finds_images=False).folds
    if not (folds := [fold for fold in first if all(fold in own for own in others)]):
        return jacobian
    images, factors = folded_entries(lattice, folds, Entries.on_mesh(lattice, jacobian.entries))
    nodes = images.nodes - lattice.from_mesh(np.zeros(3, int))
    places = np.ravel_multi_index((images.components, *nodes.T), (6, *lattice.mesh.shape), mode="clip")
    return jacobian.merged(places, factors * (nodes >= 0).all(axis=1))


class _Unfolding(NamedTuple):
    probes: Probes  # on the folded lattice
    columns: np.ndarray  # among those, for each of the whole lattice's probes
    factors: np.ndarray


class FoldedRuns:
    """Starts the runs that have the same `folds`, and takes samples for them."""

    def __init__(self, system: DiscreteSystem, folds: Sequence[Fold]) -> None:
        self._folded = FoldedLattice(system.setup.lattice, system.update_coefficients, system.clock.dt, folds)
        self._unfoldings: dict[Probes, _Unfolding] = {}

    def start(self, currents: Currents) -> Run:
        """A run for currents of the whole lattice."""
        return Run(self._folded.lattice, self._folded.update_coefficients, self._folded.currents(currents))

    def sampling(self, whole: Sampling, count: int) -> Sampling:
        """What such a run takes in place of the next `count` samples of the whole lattice."""
        if whole.probes not in self._unfoldings:
            images, factors = self._folded.images(whole.probes.list_entries())
            probes, columns = Probes.with_columns(self._folded.lattice, images)
            self._unfoldings[whole.probes] = _Unfolding(probes, columns, factors.astype(whole.rows.dtype))
        probes = self._unfoldings[whole.probes].probes
        return whole._replace(probes=probes, rows=probes.buffer(count))

    def unfold(self, taken: Sampling, whole: Sampling) -> None:
        """Fill the rows of the whole lattice's sampling from the one that was taken in its place."""
        _, columns, factors = self._unfoldings[whole.probes]
        _gather(taken.rows, columns, factors, whole.rows)


@kernel
def _gather(rows: np.ndarray, columns: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for row in range(min(len(rows), len(out))):
        for n in range(len(columns)):
            out[row, n] = factors[n] * rows[row, np.uintp(columns[n])]
