"""The transmission-line matrix (TLM) method in the frequency domain, as a backend of the staircase solver.

Each frequency takes one sparse factorisation, which serves every port, source and adjoint.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from emadj.errors import CaseError, TooLargeError
from emadj.grid.interface import Discretisation
from emadj.grid.ports.wave_ports import Guide, find_guides, make_terminals
from emadj.grid.preparation import with_ports
from emadj.grid.staircase.assembly import StaircaseAssembly
from emadj.grid.staircase.cell_steps import CellSteps
from emadj.grid.staircase.discretisation import discretise_staircase
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from emadj.results.numerics import Numerics
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings
from emadj.support.memory import available_memory, format_bytes
from emadj.support.workers import gathered
from emadj.tlm.dissection import factor_entries
from emadj.tlm.node import choose_node
from emadj.tlm.ports import Ports
from emadj.tlm.study import SteadyStudy
from emadj.tlm.sweep import FrequencySweep
from emadj.tlm.web import Web, find_pmls, margins

Solution = TypeVar("Solution")

# For each entry of L and U: SuperLU's number, index and room to grow, or half a front and its workspace.
_BYTES_PER_ENTRY = {2: 30, 3: 20}
_BYTES_PER_UNKNOWN = 1200  # the matrices and tables of one frequency
_MOST_ENTRIES = 1e9  # SuperLU counts in 32 bits, and dense fronts would take many minutes a frequency
_MOST_PAINTED = 5e7  # cells; a larger grid is judged before it is known whether 2-D would do
_MEMORY_SHARE = 0.7
_AUTOMATIC_3D = 0.6  # of FDTD's cells along each axis, since the work grows with the sixth power
_BLAS = ThreadpoolController()  # each frequency has a thread of its own


class TlmBackend:
    """Solves the staircases of a `StaircaseSolver` by TLM."""

    smooth_step = 1e-5  # where rounding in double precision and curvature balance

    @_BLAS.wrap(limits=1)
    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        if settings.method == "exact" and settings.cell_field is not None:
            raise CaseError(
                "cell_field: the exact method solves for the perturbed field; use the method cell"
            )
        self.settings, self.frequency = settings, frequency
        self.perturbed_field = "solved" if settings.method == "exact" else settings.cell_field or "shifted"
        self._has_s = bool(structure.ports) and settings.s_parameters
        if not (self._has_s or structure.study.drives()):
            raise CaseError("without S-parameters there is nothing to solve for; add observers or responses")
        discretisation, self._guides = self._make_grid(structure, scope)
        self.discretisation = dataclasses.replace(discretisation, scope=scope)
        assembly = self.discretisation.assembly(scope)
        assert isinstance(assembly, StaircaseAssembly)
        self.assembly = assembly
        self._band = float(discretisation.wavenumbers[0]), float(discretisation.wavenumbers[-1])
        self._node = choose_node(discretisation.mesh.invariant, self.assembly.scene.walls)
        layers = margins(find_pmls(self.assembly.staircase, self._guides, self._band)).sum(axis=1)
        shape = self.assembly.staircase.cells.shape + layers
        self._cells = int(shape.prod())
        self._bytes = _require_factorable(shape.tolist(), 3 - len(discretisation.mesh.invariant))

    def _make_grid(self, structure: Structure, scope: Scope) -> tuple[Discretisation, list[Guide]]:
        def made(settings: Settings) -> tuple[Discretisation, list[Guide]]:
            discretisation = discretise_staircase(structure, scope, self.frequency, settings)
            if discretisation.mesh.cells > _MOST_PAINTED:
                _require_factorable(
                    [len(line) - 1 for line in discretisation.mesh.lines],
                    3 - len(discretisation.mesh.invariant),
                )
            return with_ports(discretisation, 0)[::2]

        discretisation, guides = made(self.settings)
        if not discretisation.mesh.invariant and discretisation.resolution.step is None:
            with suppress(CaseError):  # a part that needs the finer grid keeps it
                return made(
                    dataclasses.replace(self.settings, refinement=_AUTOMATIC_3D * self.settings.refinement)
                )
        return discretisation, guides

    def forecast(self, scope: Scope, steps: CellSteps) -> dict[str, int | str]:
        """What a run would take, which neither the values nor their steps change."""
        return {
            **self._sizes(),
            "factorisations": len(self.frequency),
            "memory": self._bytes * self._workers(),
        }

    def sweep(self, scope: Scope, assembly: StaircaseAssembly, steps: CellSteps | None) -> FrequencySweep:
        """The TLM network of a staircase, ready to be solved at any frequency."""
        guides, top = self._guides, self._band[1]
        if assembly is not self.assembly and guides:
            guides = find_guides(assembly, self.discretisation.structure.ports, scope, top, top)
        web = Web(assembly.staircase, guides, self._band)
        terminals = make_terminals(assembly, guides, scope, self._band, lambda k: k)
        field = None if self.perturbed_field == "solved" else self.perturbed_field
        return FrequencySweep(web, Ports(web, guides, self._band), terminals, steps, field)

    @_BLAS.wrap(limits=1)
    def solve(
        self, scope: Scope, assembly: StaircaseAssembly, steps: CellSteps | None, pinned_to: Result | None
    ) -> Result:
        """The responses, with derivatives if there are `steps`. Nothing is adaptive, so nothing is pinned."""
        sweep, wanted = self.sweep(scope, assembly, steps), self.discretisation.structure.study
        study = SteadyStudy(wanted, sweep, scope, assembly, self.frequency) if wanted.drives() else None
        by_frequency = np.zeros((len(self.frequency), 2, 1 + len(sweep.names), 0, 0), complex)
        if self._has_s:
            by_frequency = np.array(self._spread(sweep.at, self.discretisation.wavenumbers.tolist()))
        values, derivatives = np.moveaxis(by_frequency, 0, 2)
        derivatives = derivatives * self._band[1] / self.frequency[-1]
        outcomes = self._spread(study.at, study.frequencies) if study else []
        responses = {name: response for outcome in outcomes for name, response in outcome.responses.items()}
        return Result(
            frequency=self.frequency,
            s=values[0],
            ds=dict(zip(sweep.names, values[1:], strict=True)),
            s_slope=Response(derivatives[0], dict(zip(sweep.names, derivatives[1:], strict=True)), "1/Hz"),
            parameters=scope.values,
            solver="tlm",
            responses={response.name: responses[response.name] for response in wanted.responses},
            fields=study.fields(outcomes) if study else {},
            _numerics=Numerics(cells=self._cells, is_refinable=True, memory=self._bytes),
            details={
                **self._sizes(),
                "dimensions": 3 - len(self.discretisation.mesh.invariant),
                "precision": "double",
            },
        )

    def _sizes(self) -> dict[str, int | str]:
        return {
            "node": self._node.name,
            "cells": self._cells,
            "unknowns": self._cells * len(self._node.pairs),
        }

    def _spread(self, solve: Callable[[float], Solution], frequencies: Sequence[float]) -> list[Solution]:
        """The factorisations and the assembly release the interpreter, so threads share the frequencies."""
        if self.settings.executor:
            alone = functools.partial(_with_one_thread, solve)
            return gathered(self.settings.executor, alone, frequencies, self.settings.progress)
        pool, solutions = ThreadPoolExecutor(self._workers()), []
        try:
            for one in pool.map(solve, frequencies):
                solutions.append(one)
                if self.settings.progress:
                    self.settings.progress(len(solutions), len(frequencies))
        finally:
            pool.shutdown(cancel_futures=True)
        return solutions

    def _workers(self) -> int:
        fitting = min(_MEMORY_SHARE * available_memory() / self._bytes, len(self.frequency))
        return max(min(self.settings.thread_count(), int(fitting)), 1)


def _with_one_thread(solve: Callable[[float], Solution], frequency: float) -> Solution:
    with _BLAS.limit(limits=1):
        return solve(frequency)


def _require_factorable(shape: Sequence[int], dimensions: int) -> int:
    """Returns the bytes that one frequency takes."""
    cells, entries = int(np.prod(shape, dtype=float)), factor_entries(shape, dimensions - 1)
    unknowns = cells * dimensions * (dimensions - 1)
    needed = entries * _BYTES_PER_ENTRY[dimensions] + unknowns * _BYTES_PER_UNKNOWN
    if entries > _MOST_ENTRIES or needed > _MEMORY_SHARE * available_memory():
        raise TooLargeError(
            f"the TLM system of {cells:,} cells and {unknowns:,} unknowns is too large to factor: it would "
            f"take about {format_bytes(needed)} for each frequency; use FDTD (--solver fdtd), or a larger "
            "step or a symmetry wall"
        )
    return int(needed)
