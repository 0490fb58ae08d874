"""What the sources, responses and observers of a run share: its discrete system and its excitation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.fixed_dft import FixedDft
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sources.excitation import Excitation
from emadj.grid.meshing.constraints import bounds_of
from emadj.grid.regions import GridRegion
from emadj.model.sources import Source
from emadj.parameters.expressions import Value
from emadj.support.memory import require_memory

_BYTES_A_PHASOR = 96  # the sums, those of earlier checks, and the copies that are made of them
_NUDGE = 1e-6  # of a cell: a move that shows which grid lines follow a parameter


class MonitorContext:
    """Places a case's regions on the lattice, and makes DFTs that suit its sources."""

    def __init__(self, system: DiscreteSystem, sources: Sequence[Source]) -> None:
        self.system, self.lattice, self.scope = system, system.setup.lattice, system.scope
        self.excitation = Excitation(system, sources, self.fixed_region)
        self.timeline = self.excitation.timeline

    def region(self, item: Any) -> GridRegion:
        """The part of the grid that an item's `x`, `y` and `z` give."""
        return region_on(self.system, item)

    def fixed_region(self, item: Any) -> GridRegion:
        """The same, but refused if a parameter stretches its cells, which would scale E and H there."""
        region, assembly = self.region(item), self.system.assembly
        scene, mesh = assembly.scene, assembly.mesh
        sheets = [body.limits for body in scene.shapes if body.flat is not None]
        sheets += [part.limits for part in scene.thin_parts.parts]
        for name in {name for numbers in (scene.domain, *sheets) for name in numbers.derivatives}:
            rate = max(
                abs(n.derivatives[name]).max() for n in (scene.domain, *sheets) if name in n.derivatives
            )
            moved = assembly.perturbed(scene.moved(name, _NUDGE * mesh.smallest() / rate)).actual
            for axis, nodes in enumerate(region.window):
                near = slice(nodes.start, nodes.stop + (axis in mesh.invariant))
                if (moved.lines[axis][near] != assembly.actual.lines[axis][near]).any():
                    raise CaseError(
                        f"the parameter '{name}' moves a wall or a sheet, a wire or a lumped part within two "
                        "cells of it, for which it has no derivative; keep it clear of them, or move that "
                        "name to [define]"
                    )
        return region

    def entries(self, flat: np.ndarray) -> Entries:
        """The entries at flat indices into the mesh."""
        return Entries.on_mesh(self.lattice, flat)

    def transform(self, frequencies: Sequence[Value], entries: Entries, interval: int = 1) -> FixedDft:
        """A DFT that gives the phasors of the steady state, from a sample every `interval` steps."""
        k, clock = self.excitation.wavenumbers(frequencies), self.system.clock
        require_memory(_BYTES_A_PHASOR * len(k) * entries.size, self.lattice.cells)
        factors = interval * clock.dt / self.excitation.spectrum(k)
        return FixedDft(self.timeline, clock.omega(k), entries.is_magnetic, factors, self.excitation.steps)


def region_on(system: DiscreteSystem, item: Any) -> GridRegion:
    """An item's region. An axis that is left out spans the domain for which the grid was made."""
    return GridRegion(
        system.assembly, bounds_of(item, system.scope, system.setup.assembly.scene.domain.value)
    )
