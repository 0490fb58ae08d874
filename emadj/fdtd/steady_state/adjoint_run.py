"""The adjoint field of a response at one frequency, from a pulse, and its reaction with the forward field.

If dF = Σ G·dX for the phasors X, the adjoint field λ is the steady state of the current moments J = G on E
and M = −G on H. By reciprocity

    dF/dp = jk Σ volume·(λ_E δε E − λ_H δμ H),

which is −2 times the reaction integral of dS. So a complex response takes no more than a real one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emadj.fdtd.driver import drive
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.runs import Currents, ThreadPool
from emadj.fdtd.monitors.extrapolating_dft import Spectra
from emadj.fdtd.monitors.phasor_record import PhasorRecord
from emadj.fdtd.parallel.placement import recording_for
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.reciprocity import ReactionIntegral, combine
from emadj.fdtd.sparams.stopping import GROWTH, relative_change
from emadj.solver import Settings

_MOST_CHECKS = 22  # by then the run is ten times as long as the port runs


class _KnownSpectra(NamedTuple):
    values: np.ndarray  # [entry, frequency]

    def transform(self, columns: slice | np.ndarray, fade: int, orders: int) -> list[np.ndarray]:
        return [self.values[columns]]


def react(
    system: DiscreteSystem,
    reaction: ReactionIntegral,
    k: np.ndarray,
    adjoint: np.ndarray,
    forward: np.ndarray,
) -> np.ndarray:
    """Σ G·dX [parameter] at a single k, from fields [entry of the reaction] as the kernel samples them."""
    fields = [Spectra(_KnownSpectra(np.asarray(field, complex)[:, None])) for field in (adjoint, forward)]
    products = reaction.products(fields, np.arange(len(forward)), k, system.clock, 0, 1, [(0, 1)])
    return -2 * combine(products[0], k, system.clock)[:, 0, 0, 1]


class PulsedAdjoint:
    """A run whose currents at the single `k` are those of G = `weights` on the entries `driven`."""

    def __init__(
        self,
        system: DiscreteSystem,
        k: np.ndarray,
        driven: Entries,
        weights: np.ndarray,
        recorded: Entries,
        settings: Settings,
    ) -> None:
        setup, clock, self._settings = system.setup, system.clock, settings
        omega, self._limit = clock.omega(k), 10 * setup.accuracy.tolerance  # as for dS
        # A magnetic current acts half a step before the electric one of the same step.
        moments = np.where(driven.is_magnetic, -np.exp(-0.5j * omega * clock.dt), 1) * weights
        level = abs(moments / setup.lattice.volumes(*driven)).max()  # so that single precision holds it
        # The second signal is the pulse a quarter period later, which is −j times the first at this k.
        signals = setup.pulse.delayed(clock.dt, np.array([0, np.pi / 2 / omega[0]]))
        amplitudes = np.array([moments.real, -moments.imag]) / level
        columns, which = np.nonzero(amplitudes)
        currents = Currents(*driven.part(which), amplitudes[columns, which], columns)
        self._factor = complex(level / setup.pulse.spectrum(clock.dt, omega)[0])
        self._record = PhasorRecord(system, k, {"": recorded}, [0])
        monitors = [port.voltage for port in system.port_sources]  # they show if the run is unstable
        self.recording = recording_for(setup)(
            system, [(currents, signals)], monitors, None, None, self._record
        )

    def field(self) -> np.ndarray:
        """λ [recorded entry] as the run has it now, and as the kernel samples it."""
        transform = self._record.transform(0, slice(None), self.recording.fade())
        return transform[self._record.columns[""], 0].astype(complex) * self._factor

    def run(self, measure: Callable[[np.ndarray], np.ndarray], steps: int, is_fixed: bool) -> float | None:
        """Take so many steps and, unless that `is_fixed`, more until `measure` of the field has converged.

        Returns its last relative change if it has not, and else None.
        """
        rule = _AdjointStoppingRule(lambda: measure(self.field()), self._limit, steps, is_fixed)
        with ThreadPool(self._settings.thread_count()) as thread_pool:
            drive(self.recording, rule, thread_pool, self._settings.progress)
        return None if rule.change <= self._limit else rule.change


class _AdjointStoppingRule:
    """The part rings as long as in the port runs, so the first verdict comes at their length, `steps`."""

    def __init__(self, measure: Callable[[], np.ndarray], limit: float, steps: int, is_fixed: bool) -> None:
        self._measure, self._limit, self._steps = measure, limit, steps
        self._count = 3 if is_fixed else 2 + _MOST_CHECKS
        self._history: list[np.ndarray] = []
        self.change = np.inf

    def checks(self) -> Iterator[int]:
        return (round(self._steps * GROWTH ** (n - 2)) for n in range(self._count))

    def expected_end(self, check: int) -> int:
        return max(check, self._steps)

    def may_stop(self) -> bool:
        new = self._measure()[:, None]
        if len(self._history) >= 2:
            self.change = max(relative_change(new, old) for old in self._history[-2:])
        self._history.append(new)
        return self.change <= self._limit
