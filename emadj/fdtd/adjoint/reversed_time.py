"""The reversed-time adjoint run, as the exact transpose of the time steps.

The method is that of eqs. 88-93 in Nikolova, Bandler and Bakr, "Adjoint techniques for sensitivity analysis
in high-frequency structure CAD" (2004). Write D x[n] = (x[n] − x[n−1])/dt and A x[n] = (x[n] + x[n−1])/2.
An entry is one component of E or H at one node. With its volume V, the curl C and the current moments J and
M, step n of the forward run solves

    V (μ D + σₘ A) H[n] + C E[n−1] = −M[n]
    V (ε D + σ A) E[n] − Cᵀ H[n]   = −J[n]

The adjoint field λ[n] is the derivative of a response F by the current moments of step n. It solves the
transposed system, from the end backwards. Negating the first line and shifting it by a step makes the system
symmetric in space, and its transpose in time is a reversal. So the adjoint problem is the forward one again,
loss included, and the same kernel and coefficients serve. For N steps and g = ∂F/∂(E, H), step m of the
adjoint run is driven, with g_H[N] = 0, by

    J[m] = g_E[N − 1 − m]        M[m] = −g_H[N − m]        (`AdjointRun.signals`)

and its fields Ê and Ĥ give

    λ_E[n] = Ê[N − 1 − n]        λ_H[n] = −Ĥ[N − n]

Inside a CPML these pass through the layer's filters too (`CpmlStretch`). A change of the materials acts as
the currents V (δε D + δσ A) E and V δμ D H, so one adjoint run gives the derivative by every parameter p:

    dF/dp = Σ V (∂ε/∂p Σₙ λ_E D E + ∂σ/∂p Σₙ λ_E A E + ∂μ/∂p Σₙ λ_H D H)

`Products` gathers the sums over n. `backward_run.py` drives both against the forward field, which `tape.py`
keeps. Nothing assumes that the fields have died away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from emadj.fdtd.adjoint.correlation import correlate, correlate_kept, respond
from emadj.fdtd.adjoint.cross_products import CrossForm, CrossProducts
from emadj.fdtd.kernel.coefficients import UpdateCoefficients
from emadj.fdtd.kernel.cpml_transpose import CpmlStretch
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.runs import Currents, Run, Sampling, ThreadPool, TimeSteps
from emadj.materials.pole_residue import PoleResidueModel


class Pairs(NamedTuple):
    """Entries of the adjoint field and of the forward one, to be multiplied pair by pair."""

    adjoint: Entries
    forward: Entries


class FilteredPairs(NamedTuple):
    """The numbers of pairs of an entry with itself, whose ε or μ holds the pole-residue model `law`."""

    law: PoleResidueModel
    pairs: np.ndarray


class AdjointRun:
    """A run that is driven backwards by ∂F/∂field at the entries `driven`, and samples λ at the `probes`.

    After it has gone back to step n, its E is λ of step n and its H is −λ of step n + 1. It holds up to
    `block` samples at a time.
    """

    def __init__(
        self,
        update_coefficients: UpdateCoefficients,
        dt: float,
        driven: Entries,
        probes: Probes,
        block: int,
    ) -> None:
        currents = Currents(*driven, np.ones(driven.size), np.arange(driven.size))
        self.run = Run(probes.lattice, update_coefficients, currents)
        self._is_magnetic, self._buffer = driven.is_magnetic, probes.buffer(block)
        self._cpml_stretch = CpmlStretch(probes, dt)

    def signals(self, derivatives: np.ndarray) -> np.ndarray:
        """The currents [step, driven entry], latest first.

        `derivatives` [step, driven entry] are ∂F/∂field of the steps to go back over, in rising order, and of
        the one after them.
        """
        if not self._is_magnetic.any():
            return derivatives[-2::-1]
        return np.where(self._is_magnetic, -derivatives[:0:-1], derivatives[-2::-1])

    def room(self, steps: int) -> np.ndarray:
        """The rows [sample, probe] that the kernel is to fill."""
        return self._buffer[:steps]

    def finished(self, steps: int) -> np.ndarray:
        """Those rows, once filled, after they have passed through the CPML's filters."""
        self._cpml_stretch.apply(self._buffer[:steps])
        return self._buffer[:steps]


def step_back(
    thread_pool: ThreadPool,
    runs: Sequence[AdjointRun],
    derivatives: Sequence[np.ndarray],
    probes: Probes,
    interval: int = 1,
) -> list[np.ndarray]:
    """Go back as many steps as each run's `derivatives` [step, driven entry] have rows, less one.

    Returns each run's samples [sample, probe], latest first: of the earliest step in every `interval`.
    """
    steps, work = len(derivatives[0]) - 1, []
    count = steps // interval
    for adjoint, by_field in zip(runs, derivatives, strict=True):
        sampling = Sampling(probes, adjoint.room(count), interval - 1, interval)
        work.append(TimeSteps(adjoint.run, steps, adjoint.signals(by_field), [sampling]))
    thread_pool.step(work)
    return [run.finished(count) for run in runs]


class Products:
    """For each pair, Σ λ[n]·(x[n] − x[n−1])/dt and Σ λ[n]·(x[n] + x[n−1])/2, where x is the forward field.

    They are the derivatives of the response by an entry's volume × ε (or μ), and by its volume × σ. After
    them come the `filtered` pairs, whose λ has gone backwards through their pole-residue model, less its
    constant.
    """

    def __init__(
        self,
        probes: Probes,
        pairs: Pairs,
        dt: float,
        filtered: Sequence[FilteredPairs] = (),
        cross: CrossForm | None = None,
    ) -> None:
        self._cross = cross and CrossProducts(probes, cross, dt)
        lattice, self._is_magnetic = probes.lattice, probes.entries.is_magnetic
        self._adjoint, self._forward = probes.columns(pairs.adjoint), probes.columns(pairs.forward)
        self._mixed = np.flatnonzero(self._adjoint != self._forward)
        self._same_sums, self._mixed_sums = (
            np.zeros((2, probes.entries.size)),
            np.zeros((2, len(self._mixed))),
        )
        signs = pairs.adjoint.signs(lattice) * pairs.forward.signs(lattice)
        self._factors = np.outer([1 / dt, 0.5], np.where(pairs.adjoint.is_magnetic, -signs, signs))
        self._filters = [_Filtered(group.law, self._adjoint[group.pairs], dt) for group in filtered]
        self._factors = np.hstack([self._factors, *(self._factors[:, group.pairs] for group in filtered)])

    def tasks(
        self, adjoint: np.ndarray, forward: np.ndarray, cuts: Sequence[slice]
    ) -> list[Callable[[], None]]:
        """Work that adds some steps to the sums, and may run side by side.

        `adjoint` [step, probe] runs backwards. `forward` [step, probe] runs forwards, and has one more row
        at either end. `cuts` share the probes out.
        """

        def same(cut: slice) -> Callable[[], None]:
            return lambda: correlate(
                adjoint, forward, self._is_magnetic, self._same_sums, cut.start, cut.stop
            )

        def mixed() -> None:
            left, right = self._adjoint[self._mixed], self._forward[self._mixed]
            picked = adjoint.take(left, axis=1), forward.take(right, axis=1)
            correlate(*picked, self._is_magnetic[left], self._mixed_sums, 0, len(left))

        filtered = [partial(one.add, adjoint, forward, self._is_magnetic) for one in self._filters]
        crossed = [partial(self._cross.add, adjoint, forward)] if self._cross else []
        return [*crossed, *map(same, cuts), *([mixed] if len(self._mixed) else []), *filtered]

    @property
    def is_diagonal(self) -> bool:
        """Whether every pair is an entry with itself, unfiltered."""
        return not (self._cross or len(self._mixed) or self._filters)

    def kept_tasks(
        self, adjoint: np.ndarray, record: np.ndarray, weights: np.ndarray, cuts: Sequence[slice]
    ) -> list[Callable[[], None]]:
        """If it `is_diagonal`, the work for some kept steps. The arrays are those of `correlate_kept`."""
        shared = adjoint, record, weights, self._is_magnetic, self._same_sums
        return [partial(correlate_kept, *shared, cut.start, cut.stop) for cut in cuts]

    def by_cross_terms(self) -> np.ndarray | float:
        """[parameter]: what the cross terms add to the derivatives."""
        return self._cross.derivatives() if self._cross else 0.0

    def sums(self) -> np.ndarray:
        """[by change or by mean, pair]: the sums so far, with the filtered pairs last."""
        sums = self._same_sums[:, self._adjoint]
        sums[:, self._mixed] = self._mixed_sums
        return np.hstack([sums, *(group.sums for group in self._filters)]) * self._factors


class _Filtered:
    """The sums of the pairs that share one pole-residue model, and the states of its ADE filter."""

    def __init__(self, model: PoleResidueModel, columns: np.ndarray, dt: float) -> None:
        implicit = np.linalg.inv(np.eye(2) - dt / 2 * model.rates)
        by_sample = dt / 2 * np.einsum("nab,nb->na", implicit, model.inputs)
        self._filter, self._columns = (float(model.conductance), implicit, by_sample, model.outputs), columns
        self._states, self.sums = np.zeros((len(columns), *by_sample.shape)), np.zeros((2, len(columns)))

    def add(self, adjoint: np.ndarray, forward: np.ndarray, is_magnetic: np.ndarray) -> None:
        """Pass the next adjoint samples through the filter, and correlate them with the forward field."""
        currents, columns = adjoint.take(self._columns, axis=1), self._columns
        respond(currents, self._filter, self._states)
        correlate(currents, forward.take(columns, axis=1), is_magnetic[columns], self.sums, 0, len(columns))
