"""What stays fixed for a case, and the discrete system that is built on it for each set of values.

The grid, its CPML and the pulse are fixed, so that the responses are smooth in the parameters. The update
coefficients, the time step and the ports' modes follow the values.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.fdtd.clock import Clock
from emadj.fdtd.kernel.coefficients import CoefficientRows, UpdateCoefficients
from emadj.fdtd.kernel.cpml import ECHO, Cpml, design_cpml
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.simd import has_wide_registers
from emadj.fdtd.monitors.extrapolating_dft import ExtrapolatingDft
from emadj.fdtd.parallel.ranks import Ranks
from emadj.fdtd.parallel.subdomain import Subdomain
from emadj.fdtd.ports.lumped_port import LumpedPortSource
from emadj.fdtd.ports.port import FdtdPort
from emadj.fdtd.ports.wave_port import WavePortSource
from emadj.fdtd.sources.pulse import Pulse, bell_over
from emadj.grid.interface import BaseAssembly, Discretisation
from emadj.grid.ports.mode_tracking import propagation
from emadj.grid.ports.wave_ports import Guide, Terminal, find_guides, make_terminals
from emadj.grid.preparation import port_changers, with_ports
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.sensitivity.perturbation import perturb
from emadj.parameters.scope import Scope
from emadj.solver import Settings
from emadj.support.memory import require_memory

_STEEPEST = 0.25  # the cosine of the most grazing wave that an open face is sized for
_NEAR_CUTOFF = 0.03  # |γ|/k; a mode closer to its cutoff neither travels nor decays, and no CPML helps
# Radiation that enters the shield around an open line rings at the shield's cutoffs, which no CPML damps
# and no few waves describe. It moves S by some 1e-4, far less than the grid does, so it is not waited for.
_SHIELDED = 10
_WITH_METAL_LOSS = 5  # times as closely is S settled, since such loss is often only 1e-3 of it
_RECORD_BYTES = 512e6  # the default budget for the records of all runs
_INDEX_BYTES = 100  # what stays in memory of an entry whose record is on disk: its place and its weights
_CELL_STEPS_A_SECOND = 4e8  # of one AVX2 core in single precision, with cut cells and monitors
_MOST_TURN = 1.5  # radians in a time step, at the very end of the pulse's spectrum
_FIXED_MARGIN = 1.005  # a fixed time step may use half of the stability margin


class DifferenceLimits(NamedTuple):
    """The steps of a central difference at which rounding and curvature balance."""

    cells: float  # by which a face moves
    share: float  # of any other value
    change: float  # the largest of S, or the largest relative one of a response


class Accuracy(NamedTuple):
    """What a floating-point precision allows."""

    dtype: type
    tolerance: float  # of S; the other limits follow it
    reach: float  # of the pulse, in deviations
    # Deviations between the pulse's centre and 0 Hz. Below 2 a run gets no shorter, since the part rings on.
    # A short pulse wakes slow tails, which show in the differences that double precision is chosen for.
    clearance: float
    capacity: int  # samples that are kept
    # Ringing below this share is not extrapolated. It lies well above rounding, so that S stays smooth.
    noise: float
    differences: DifferenceLimits


_ACCURACY = {
    "single": Accuracy(np.float32, 1e-4, 5.0, 2.0, 160, 1e-6, DifferenceLimits(0.02, 4e-3, 1e-2)),
    "double": Accuracy(np.float64, 2e-7, 6.6, 4.5, 512, 1e-10, DifferenceLimits(2e-4, 4e-5, 3e-4)),
}


@dataclass(frozen=True)
class DesignPoint:
    """One set of values, with the coefficients that it gives on the fixed grid."""

    discretisation: Discretisation  # its structure has this point's densities
    scope: Scope
    spatial_scope: Scope  # the same, but only what sets something in space is a parameter
    assembly: BaseAssembly


@dataclass(frozen=True)
class DiscreteSystem:
    """All that the time loop needs at one set of parameter values."""

    setup: Setup
    scope: Scope
    assembly: BaseAssembly
    update_coefficients: UpdateCoefficients
    clock: Clock
    port_sources: Sequence[FdtdPort]
    port_changers: tuple[str, ...] = ()  # the parameters that change the cross-section of a port

    @property
    def sample_interval(self) -> int:
        """Steps between samples of a pulse's field. What it holds above the band must not fold into it."""
        return max(int(2 * np.pi / (self.setup.pulse.highest + self.setup.k[-1]) / self.clock.dt), 1)

    def terminals(self) -> list[Terminal]:
        """The modes of the wave ports, in their order."""
        return [port.terminal for port in self.port_sources if port.terminal]

    def moved(self, name: str, cells: float) -> tuple[float, list[BaseAssembly]]:
        """A small step of a parameter, and the coefficients that far ahead and behind."""
        return perturb(self.assembly, name, cells)


class Setup:
    """The fixed part of a solver. `scope` holds the parameters that will be differentiated."""

    def __init__(self, discretisation: Discretisation, scope: Scope, settings: Settings) -> None:
        self.settings, self.precision = settings, settings.precision or "single"
        ranks = None if settings.communicator is None else Ranks(settings.communicator)
        self._share = ranks.machine_share if ranks else 1.0
        self.accuracy = _ACCURACY[self.precision]
        self.k = discretisation.wavenumbers
        self.band = float(self.k[0]), float(self.k[-1])
        self._runs = max(len(discretisation.structure.ports), 1)
        self.discretisation, self.assembly, self._guides = with_ports(
            discretisation, 6 * np.dtype(self.accuracy.dtype).itemsize * self._runs * self._share
        )
        if self.discretisation.scope is not scope:  # a staircase is meshed for constants
            self.discretisation = dataclasses.replace(self.discretisation, scope=scope)
            self.assembly = self.discretisation.assembly(scope)
        if self.discretisation.shields:
            self.accuracy = self.accuracy._replace(tolerance=_SHIELDED * self.accuracy.tolerance)
        elif self.assembly.scene.metals:
            self.accuracy = self.accuracy._replace(tolerance=self.accuracy.tolerance / _WITH_METAL_LOSS)
        widths = ranks.each("the width of vectors", has_wide_registers()) if ranks else [has_wide_registers()]
        self.lattice = Lattice(
            self.discretisation.mesh,
            self.assembly.scene.walls,
            self._cpmls(self._guides),
            self.accuracy.dtype,
            all(widths),
        )
        self.subdomain = Subdomain(self.lattice, ranks) if ranks and ranks.size > 1 else None
        require_memory(self.memory(), self.lattice.cells)
        self.pulse = Pulse(*bell_over(self.band, self.accuracy.clearance), self.accuracy.reach)

    def memory(self, recorded: int = 0) -> int:
        """Bytes for the port runs, with so many entries recorded for derivatives."""
        records: float = self._runs * self._record(recorded)
        if self.is_filed(recorded, self._runs):  # unless some runs are mirror images, and the others fit
            records = self._runs * _INDEX_BYTES * recorded + self._budget * (not self.is_filed(recorded, 1))
        return int(self._share * (self._runs * self.lattice.state_bytes() + records))

    @property
    def _budget(self) -> float:
        return 1e9 * self.settings.memory if self.settings.memory else _RECORD_BYTES

    def seconds(self, steps: int, runs: int) -> float:
        """The time that so many steps of so many runs take on a usual machine."""
        rate = _CELL_STEPS_A_SECOND * 4 / self.lattice.dtype.itemsize * self.settings.thread_count() ** 0.8
        return self.lattice.cells * steps * runs / rate

    @property
    def boundary_error(self) -> float:
        """What the faces leave in S on any grid. The port runs remove the echoes of the ports' own modes."""
        if self.discretisation.shields:
            return _SHIELDED * ECHO
        return ECHO * any("open" in walls for walls in self.assembly.scene.walls)

    def is_filed(self, recorded: int, runs: int) -> bool:
        """Whether the records go to disk. Runs on workers must bring back many samples at once."""
        return self.settings.executor is None and runs * self._record(recorded) > self._budget

    def _record(self, recorded: int) -> int:
        return ExtrapolatingDft.bytes_needed(
            recorded, len(self.k), self.accuracy.capacity, self.lattice.dtype.itemsize
        )

    def system(
        self, scope: Scope, assembly: BaseAssembly, jacobian: Jacobian | None, fixed_step: float | None = None
    ) -> DiscreteSystem:
        """The system for these coefficients. `fixed_step` is a time step to keep if it is stable."""
        rows = CoefficientRows(self.subdomain.lattice if self.subdomain else self.lattice, assembly, jacobian)
        if self.subdomain:
            rows.time_step = min(self.subdomain.ranks.each("the time step", rows.time_step))
        if fixed_step is not None and fixed_step <= _FIXED_MARGIN * rows.time_step:
            clock = Clock(fixed_step)
        else:
            clock = Clock(min(rows.time_step, _MOST_TURN / self.pulse.highest))
        changers = port_changers(jacobian, assembly, self.discretisation.structure.ports) if jacobian else ()
        return DiscreteSystem(
            self,
            scope,
            assembly,
            rows.update_coefficients(clock.dt),
            clock,
            self.port_sources(scope, assembly, clock),
            changers,
        )

    def port_sources(
        self,
        scope: Scope,
        assembly: BaseAssembly,
        clock: Clock,
        kept: Sequence[FdtdPort] | None = None,
        near: Sequence[FdtdPort] = (),
    ) -> list[FdtdPort]:
        """In the order of the ports.

        The wave ports among those `kept` are known not to have changed, and those `near` only by a trace.
        """
        if kept is None:
            waves = iter(
                self._wave_ports(scope, assembly, clock, [p.terminal.guide for p in near if p.terminal])
            )
        else:
            waves = (port for port in kept if port.terminal)
        gaps = {gap.part.label: gap for gap in assembly.thin_part_models.footprints}
        labels = (f"ports[{number}]" for number in range(1, len(self.discretisation.structure.ports) + 1))
        return [
            LumpedPortSource(gaps[label], self.lattice, self.pulse, clock) if label in gaps else next(waves)
            for label in labels
        ]

    def _wave_ports(
        self, scope: Scope, assembly: BaseAssembly, clock: Clock, near: Sequence[Guide]
    ) -> list[FdtdPort]:
        guides = self._guides
        if assembly is not self.assembly or assembly.scene.has_loss():
            top = self.band[1]
            guides = find_guides(
                assembly,
                self.discretisation.structure.ports,
                scope,
                top,
                float(clock.k_loss(np.array(top))),
                near,
            )
        terminals = make_terminals(assembly, guides, scope, self.band, clock.k_loss)
        return [WavePortSource(terminal, self.lattice, self.band) for terminal in terminals]

    def _cpmls(self, guides: Sequence[Guide]) -> dict[tuple[int, int], Cpml]:
        """One for each open face or port face, by axis and side, sized for the modes that reach it."""
        scene, cpmls = self.assembly.scene, {}
        for axis, side in np.ndindex(3, 2):
            if scene.is_outlet(axis, side):
                at_face = [guide for guide in guides if (guide.port.axis, guide.port.side) == (axis, side)]
                cutoffs = np.concatenate([[], *(guide.modes.cutoffs for guide in at_face)])
                # The least damped waves are at the band's ends, and next to a cutoff within it.
                beside = np.searchsorted(self.k, cutoffs)[:, None] - np.arange(2)
                ks = self.k[np.unique([0, len(self.k) - 1, *beside.clip(0, len(self.k) - 1).ravel()])]
                squares, least = cutoffs[:, None] ** 2 - ks**2, (_NEAR_CUTOFF * ks) ** 2
                gammas = propagation(np.where(abs(squares) < least, least, squares))
                if any("open" in walls for walls in scene.walls):
                    gammas = np.vstack([gammas, 1j * _STEEPEST * ks])
                step = np.diff(self.discretisation.mesh.lines[axis])[-side]
                cpmls[axis, side] = design_cpml(step, self.band, gammas.ravel(), np.tile(ks, len(gammas)))
        return cpmls
