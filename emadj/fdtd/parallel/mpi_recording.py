"""Port runs on a grid that MPI ranks share.

Each records its planes, and only small sums pass between them.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emadj.errors import SolverError
from emadj.fdtd.kernel.runs import Currents, Run, ThreadPool, TimeSteps
from emadj.fdtd.monitors.ringdown import witnesses
from emadj.fdtd.parallel.mpi_symmetry import SplitMirrors
from emadj.fdtd.parallel.subdomain import Subdomain
from emadj.fdtd.ports.mode_monitor import ModeMonitor
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.band_products import BandFields
from emadj.fdtd.sparams.reciprocity import Fields, Pairs, ReactionIntegral
from emadj.fdtd.sparams.recording import Recording
from emadj.fdtd.sparams.symmetry import Mirrors
from emadj.support.memory import compact


class SplitReaction(ReactionIntegral):
    """A rank's entries of a reaction, whose products are those of the whole."""

    def __init__(self, whole: ReactionIntegral, subdomain: Subdomain) -> None:
        vars(self).update(vars(whole))
        self._threads = 1  # the ranks must meet in order
        self._ranks, rank = subdomain.ranks, subdomain.ranks.rank
        # Entries go plane by plane, so a rank's lie together.
        self._owned = owned = slice(*np.searchsorted(subdomain.owners(whole.nodes), [rank, rank + 1]))
        self.whole = copy.copy(whole)  # only for the places of its entries
        del self.whole.weights
        self.components, self.nodes = whole.components[owned], whole.nodes[owned]
        self.weights = whole.weights[:, owned]

    def _diagonal_products(self, *given: Any) -> np.ndarray:
        """The sums over this rank's entries, added up over all ranks."""
        sums = np.ascontiguousarray(super()._diagonal_products(*given))
        self._ranks.add_up("the derivatives", sums)
        return sums

    def _is_plain(self, spectra: int) -> bool:
        """Each rank would find patterns of its own."""
        return True

    def _cross_products(self, fields: Fields, shape: tuple[int, ...], pairs: Pairs) -> np.ndarray:
        """A cross term may join the entries of two ranks, so every rank gets them all."""
        orders, frequencies, runs, _ = shape

        def of_all_ranks(entries: np.ndarray) -> list[BandFields]:
            is_owned = (entries >= self._owned.start) & (entries < self._owned.stop)
            values = np.zeros((runs, len(entries), orders * frequencies), complex)
            if is_owned.any():
                values[:, is_owned] = [run.values for run in fields(entries[is_owned] - self._owned.start)]
            self._ranks.add_up("the derivatives", values)
            return [BandFields(own.astype(np.result_type(self._lattice.dtype, 1j)), orders) for own in values]

        return super()._cross_products(of_all_ranks, shape, pairs)


class SplitRecording(Recording):
    """A rank's records: its planes' probes, and those few from which one process would judge the ringing."""

    copies_images = True  # the image of a probe may lie with another rank

    def __init__(self, system: DiscreteSystem, *others: Any) -> None:
        assert system.setup.subdomain is not None
        self._subdomain, self._ranks = system.setup.subdomain, system.setup.subdomain.ranks
        self.cell_steps_per_call *= self._ranks.size
        super().__init__(system, *others)
        for number, record in self._records.items():
            record.witnesses = self._shared
            record.follows = self._records[self._copies[number][0]] if number in self._copies else None

    def _mirrors(self, excitations: Sequence[tuple[Currents, np.ndarray]], finds_images: bool) -> Mirrors:
        return SplitMirrors(
            self._system.setup.lattice,
            self._system.update_coefficients,
            excitations,
            finds_images,
            self._subdomain,
        )

    def _place_probes(
        self, mode_monitors: Sequence[ModeMonitor], reaction: ReactionIntegral | None, mirrors: Mirrors
    ) -> sparse.csr_array:
        """Place the whole lattice's probes, and keep those that this rank records."""
        self._require_same(mode_monitors)
        assert reaction is None or isinstance(reaction, SplitReaction)
        projection = super()._place_probes(mode_monitors, reaction.whole if reaction else None, mirrors)
        owners = self._subdomain.owners(self.probes.list_entries().nodes)
        is_owned, shared = owners == self._ranks.rank, np.arange(len(owners))[witnesses(len(owners))]
        kept = np.union1d(np.flatnonzero(is_owned), shared)
        self.probes = self.probes.part(kept)
        self.columns = compact(np.searchsorted(kept, self.columns[is_owned[self.columns]]))
        self._shared, self._is_owned = np.searchsorted(kept, shared), is_owned[shared]
        self._routes = {
            number: _routes(self._ranks.rank, owners, kept, columns)
            for number, (_, columns, _) in self._copies.items()
        }
        self._copies = {n: (source, kept[:0], signs[kept]) for n, (source, _, signs) in self._copies.items()}
        return sparse.csr_array(projection * is_owned)[:, kept]

    def _require_same(self, mode_monitors: Sequence[ModeMonitor]) -> None:
        """Refuse ranks whose modes differ: each finds them itself, and a library may flip a sign."""
        marks = np.concatenate(
            [
                mode_monitor.patterns @ np.cos(np.arange(len(mode_monitor.nodes)))
                for mode_monitor in mode_monitors
            ]
        )
        first, *others = self._ranks.each(f"{len(marks)} patterns of the ports", marks)
        if not all(np.allclose(first, other, rtol=0, atol=1e-3) for other in others):
            raise SolverError(
                "the ranks found different port modes; give all the same versions of the libraries and the "
                "same kind of processor"
            )

    def _start(self, currents: Currents) -> Run:
        return self._subdomain.start(self._system.update_coefficients, currents)

    def _perform(self, thread_pool: ThreadPool, work: Sequence[TimeSteps]) -> None:
        self._subdomain.step(thread_pool, work)

    def _copy_images(self, buffers: Mapping[int, np.ndarray]) -> None:
        for number, (source, _, signs) in self._copies.items():
            routes, image = self._routes[number], buffers[number]
            borders = {
                rank: (
                    [buffers[source].take(sent, axis=1)],
                    [np.empty((len(image), len(filled)), image.dtype)],
                )
                for rank, (sent, filled) in routes.items()
            }
            self._ranks.swap(borders)
            for rank, (_, filled) in routes.items():
                image[:, filled] = borders[rank][1][0] * signs[filled]

    def _complete(self, taken: int) -> None:
        for record in (*self._voltages, *self._surface_records):
            self._ranks.add_up("the ports' samples", record.room()[:taken])
        for record in self._records.values():
            samples = np.where(self._is_owned, record.room()[:taken, self._shared], 0)
            self._ranks.add_up("the fields' samples", samples)
            record.room()[:taken, self._shared] = samples


def _routes(
    rank: int, owners: np.ndarray, kept: np.ndarray, sources: np.ndarray
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each rank that trades an image's samples with this one, the columns to send and those to fill."""
    givers, routes = owners[sources], {}
    for other in np.union1d(owners[givers == rank], givers[owners == rank]).tolist():
        sent, filled = sources[(givers == rank) & (owners == other)], (owners == rank) & (givers == other)
        routes[other] = np.searchsorted(kept, sent), np.searchsorted(kept, np.flatnonzero(filled))
    return routes
