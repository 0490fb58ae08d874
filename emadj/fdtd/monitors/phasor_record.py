"""A record of some runs' fields for their phasors at a few frequencies, by the extrapolating DFT."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.monitors.extrapolating_dft import GrowingDft
from emadj.fdtd.setup import DiscreteSystem

_WITNESSES = 512  # entries of each part, which are enough to show its ringing and its convergence


class PhasorRecord:
    """The entries of some named `parts` in each of the `runs`, which a `Recording` fills.

    Its transforms [entry, k] are sums over every step of the kernel's samples, with the phase of E.
    `columns` holds each part's places among the `probes`, and `witnesses` a few of them.
    """

    def __init__(
        self, system: DiscreteSystem, k: np.ndarray, parts: Mapping[str, Entries], runs: Sequence[int]
    ) -> None:
        setup, clock, rng = system.setup, system.clock, np.random.default_rng(0)
        self.runs, self._interval = runs, system.sample_interval
        self.probes = Probes(setup.lattice, *parts.values())
        self.columns = {name: self.probes.columns(entries) for name, entries in parts.items()}
        # At random, since a stride could meet only a component that symmetry leaves out.
        self.witnesses = {
            name: rng.choice(columns, min(len(columns), _WITNESSES), replace=False)
            for name, columns in self.columns.items()
        }
        self._seen = np.unique(np.concatenate(list(self.witnesses.values())))
        self._peaks = {run: np.zeros(len(self._seen)) for run in runs}
        dtype, capacity = setup.lattice.dtype, setup.accuracy.capacity
        self.most_bytes = len(runs) * self.probes.size * (capacity + 4 * len(k)) * dtype.itemsize
        self._given = clock.omega(k), self._interval * clock.dt, capacity, dtype, setup.accuracy.noise
        self._dfts: dict[int, GrowingDft] = {}

    def room(self) -> int:
        """How many samples each run may bring next; at least one. The first call takes the memory."""
        for run in self.runs if not self._dfts else ():
            self._dfts[run] = GrowingDft(self.probes.size, *self._given)
            self._dfts[run].witnesses = self._seen
        return min(len(dft.room()) for dft in self._dfts.values())

    def take(self, run: int, samples: np.ndarray) -> None:
        """Add a run's next samples [sample, probe]."""
        self._dfts[run].room()[: len(samples)] = samples
        self._dfts[run].took(len(samples))
        self._peaks[run] = np.maximum(self._peaks[run], abs(samples[:, self._seen]).max(axis=0, initial=0))

    def peak(self, run: int, part: str) -> float:
        """The largest sample so far among a part's witnesses."""
        return float(self._peaks[run][np.searchsorted(self._seen, self.witnesses[part])].max(initial=0))

    def transform(self, run: int, columns: slice | np.ndarray, fade: int) -> np.ndarray:
        """[column, k], where the last `fade` samples follow the pulse."""
        return self._dfts[run].transform(columns, fade, 1)[0] * self._interval

    def release(self) -> None:
        """Give back the memory of the samples."""
        self._dfts.clear()
