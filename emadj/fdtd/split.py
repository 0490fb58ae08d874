"""Port runs on a grid that ranks share. Each records its own planes; only small sums pass between them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from emadj.errors import SolverError
from emadj.fdtd import kernel
from emadj.fdtd.engine import Currents, Run, Team
from emadj.fdtd.launch import Gauge
from emadj.fdtd.reaction import Reaction
from emadj.fdtd.recording import Recording
from emadj.fdtd.ringdown import witnesses
from emadj.fdtd.setup import Stage
from emadj.fdtd.slab import Slab
from emadj.fdtd.spectra import Spectra
from emadj.fdtd.surface import Surface


class SplitReaction(Reaction):
    """A rank's entries of a reaction, whose products are those of the whole."""

    def __init__(self, whole: Reaction, slab: Slab) -> None:
        vars(self).update(vars(whole))
        self._ranks, own = slab.ranks, np.flatnonzero(slab.owns(whole.nodes))
        self.all_entries = whole.components.astype(np.int8), whole.nodes.astype(np.int32)
        self.components, self.nodes = whole.components[own], whole.nodes[own]
        self.weights, self._absorbed = whole.weights[:, own], whole._absorbed[own]

    def products(
        self, spectra: Sequence[Spectra], columns: np.ndarray, k: np.ndarray, *more: Any, **named: Any
    ) -> np.ndarray:
        found = super().products(spectra, columns, k, *more, **named) if len(self.nodes) else None
        shapes = self._ranks.each("the derivatives", None if found is None else found.shape)
        if found is None:
            found = np.zeros(next(filter(None, shapes)), complex)
        self._ranks.add_up("the derivatives", found)
        return found


class SplitRecording(Recording):
    def __init__(
        self,
        stage: Stage,
        excitations: Sequence[tuple[Currents, np.ndarray]],
        gauges: Sequence[Gauge],
        reaction: Reaction | None,
        threads: int,
        surface: Surface | None = None,
    ) -> None:
        assert stage.setup.slab is not None
        self._slab, lattice = stage.setup.slab, stage.setup.lattice
        self.cell_steps_per_call *= self._slab.ranks.size
        self._require_same(gauges)
        own = [_cut(gauge, self._slab.owns(gauge.nodes)) for gauge in gauges]
        # Every rank also records the entries from which one process would judge the ringing.
        entries = [(gauge.components, gauge.nodes) for gauge in gauges]
        entries += [reaction.all_entries] if isinstance(reaction, SplitReaction) else []
        components, nodes = map(np.concatenate, zip(*entries, strict=True))
        chosen = lattice.taps(components, nodes)[1][witnesses(len(nodes))]
        shared = copy.copy(gauges[0])
        shared.components, shared.nodes = components[chosen], nodes[chosen]
        shared.patterns = np.zeros((0, len(chosen)))
        super().__init__(stage, excitations, [*own, shared], reaction, threads, surface)
        self._shared = np.searchsorted(
            self.probes.offsets, lattice.taps(shared.components, shared.nodes)[0][1]
        )
        self._is_own = self._slab.owns(shared.nodes)
        for record in self.fields:
            record.witnesses = self._shared

    def _require_same(self, gauges: Sequence[Gauge]) -> None:
        """Each rank finds the modes itself, and another library may give a pattern the other sign."""
        marks = np.concatenate([gauge.patterns @ np.cos(np.arange(len(gauge.nodes))) for gauge in gauges])
        first, *others = self._slab.ranks.each(f"{len(marks)} patterns of the ports", marks)
        if not all(np.allclose(first, other, rtol=0, atol=1e-3) for other in others):
            raise SolverError(
                "the ranks found different port modes; give all the same versions of the libraries and the "
                "same kind of processor"
            )

    def _start(self, currents: Currents) -> Run:
        return self._slab.start(self._stage.scheme, currents, self.probes)

    def _perform(self, team: Team, jobs: Sequence[kernel.Job]) -> None:
        self._slab.advance(team, self.runs, jobs)

    def _complete(self, taken: int) -> None:
        ranks = self._slab.ranks
        for record in (*self._voltages, *self._skins):
            ranks.add_up("the ports' samples", record.room()[:taken])
        for record in self.fields:
            samples = np.where(self._is_own, record.room()[:taken, self._shared], 0)
            ranks.add_up("the fields' samples", samples)
            record.room()[:taken, self._shared] = samples


def _cut(gauge: Gauge, kept: np.ndarray) -> Gauge:
    part = copy.copy(gauge)
    part.components, part.nodes, part.patterns = (
        gauge.components[kept],
        gauge.nodes[kept],
        gauge.patterns[:, kept],
    )
    return part
