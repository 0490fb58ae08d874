"""The TLM solver behind the common interface."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from threadpoolctl import ThreadpoolController

from emadj.errors import CaseError, require_choice
from emadj.grid.cell_steps import CellSteps
from emadj.grid.memory import available_memory, format_bytes
from emadj.grid.ports import find_guides, make_terminals
from emadj.grid.preparation import with_ports
from emadj.grid.stair_medium import StairMedium
from emadj.grid.stair_plan import make_stair_plan
from emadj.grid.stair_solver import StairSolver
from emadj.model.structure import Structure
from emadj.parameters import Scope
from emadj.result import Response, Result
from emadj.solver import Settings
from emadj.tlm.dissection import factor_cost
from emadj.tlm.node import choose_node
from emadj.tlm.ports import Ports
from emadj.tlm.sweep import Sweep
from emadj.tlm.web import Web, find_absorbers, margins

_BYTES_PER_ENTRY = 30  # of the factors: a complex number, an index, and SuperLU's room to grow
_BYTES_PER_LINK = 1000  # the matrices and tables of one frequency
_MOST_ENTRIES = 5e8  # SuperLU counts in 32 bits
_MEMORY_SHARE = 0.7
_AUTOMATIC_3D = 0.6  # of FDTD's cells along each axis, since the work grows with the sixth power
_BLAS = ThreadpoolController()  # each frequency has a thread of its own


class TlmSolver(StairSolver):
    @_BLAS.wrap(limits=1)
    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        self.settings, self.frequency, self.method = settings, frequency, settings.method or "cell"
        _check_settings(settings, self.method)
        plan, _, self._guides = with_ports(make_stair_plan(structure, scope, frequency, settings), 100)
        if not plan.mesh.invariant and plan.resolution.step is None:
            coarser = dataclasses.replace(settings, refinement=_AUTOMATIC_3D * settings.refinement)
            with suppress(CaseError):  # a part that needs the finer grid keeps it
                plan, _, self._guides = with_ports(make_stair_plan(structure, scope, frequency, coarser), 100)
        self._adopt(plan, scope)
        self._band = float(plan.wavenumbers[0]), float(plan.wavenumbers[-1])
        self._node = choose_node(plan.mesh.invariant, self.medium.scene.walls)
        staircase = self.medium.staircase
        shape = staircase.cells.shape + margins(find_absorbers(staircase, self._guides, self._band)).sum(
            axis=1
        )
        self._cells = int(shape.prod())
        self._unknowns = self._cells * len(self._node.pairs)
        entries = factor_cost(shape.tolist(), 1 if plan.mesh.invariant else 2)[0]
        self._bytes = int(entries * _BYTES_PER_ENTRY + self._unknowns * _BYTES_PER_LINK)
        if entries > _MOST_ENTRIES or self._bytes > _MEMORY_SHARE * available_memory():
            raise CaseError(
                f"the TLM system of {self._cells:,} cells and {self._unknowns:,} unknowns is too large to "
                f"factor: it would take about {format_bytes(self._bytes)} for each frequency; use FDTD "
                "(--solver fdtd), or a larger step or a symmetry wall"
            )

    def forecast(self) -> dict[str, int | str]:
        return {
            "node": self._node.name,
            "cells": self._cells,
            "unknowns": self._unknowns,
            "factorisations": len(self.frequency),
            "memory": self._bytes * self._workers(),
        }

    def sweep(self, scope: Scope, medium: StairMedium, steps: CellSteps | None) -> Sweep:
        guides, top = self._guides, self._band[1]
        if medium is not self.medium:
            guides = find_guides(medium, self.plan.structure.ports, scope, top, top)
        web = Web(medium.staircase, guides, self._band)
        terminals = make_terminals(medium, guides, scope, self._band, lambda k: k)
        field = (self.settings.cell_field or "shifted") if self.method == "cell" else None
        return Sweep(web, Ports(web, guides, self._band), terminals, steps, field)

    @_BLAS.wrap(limits=1)
    def _solve(self, scope: Scope, medium: StairMedium, steps: CellSteps | None) -> Result:
        sweep = self.sweep(scope, medium, steps)
        values, slopes = np.moveaxis(np.array(self._spread(sweep)), 0, 2)
        slopes = slopes * self._band[1] / self.frequency[-1]
        return Result(
            frequency=self.frequency,
            s=values[0],
            ds=dict(zip(sweep.names, values[1:], strict=True)),
            s_slope=Response(slopes[0], dict(zip(sweep.names, slopes[1:], strict=True)), "1/Hz"),
            parameters=scope.values,
            solver="tlm",
            method=self.label(steps),
            details={
                "cells": self._cells,
                "dimensions": 3 - len(self.plan.mesh.invariant),
                "node": self._node.name,
                "unknowns": len(sweep.web.ends),
                "precision": "double",
            },
        )

    def _spread(self, sweep: Sweep) -> Sequence[np.ndarray]:
        """SuperLU and the assembly release the interpreter, so threads share the frequencies."""
        pool, found = ThreadPoolExecutor(self._workers()), []
        try:
            for one in pool.map(sweep.at, self.plan.wavenumbers.tolist()):
                found.append(one)
                if self.settings.progress:
                    self.settings.progress(len(found), len(self.frequency))
        finally:
            pool.shutdown(cancel_futures=True)
        return found

    def _workers(self) -> int:
        fitting = min(_MEMORY_SHARE * available_memory() / self._bytes, len(self.frequency))
        return max(min(self.settings.thread_count(), int(fitting)), 1)


def _check_settings(settings: Settings, method: str) -> None:
    require_choice("method", method, ("cell", "exact"))
    if settings.steps is not None:
        raise CaseError("steps: TLM solves each frequency directly and takes no time steps; leave it out")
    if settings.precision == "single":
        raise CaseError("precision: TLM works in double precision only; leave it out")
    if method == "exact" and settings.cell_field is not None:
        raise CaseError("cell_field: the exact method solves for the perturbed field; use the method cell")
