"""Linear networks behind the interface that all solvers share."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from emadj.adjoint.jets import OUTER, Number, plain, split
from emadj.errors import CaseError
from emadj.network.analysis import Analysis, checked_values, frequency_derivative
from emadj.network.blocks import SolvedBlock
from emadj.network.circuit import Circuit
from emadj.network.parts import Part
from emadj.network.system import System, accumulate
from emadj.results.data import WavePorts
from emadj.results.names import is_s_entry, split_response
from emadj.results.numerics import Numerics, of_blocks
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Solver


class NetworkSolver:
    """The solver of a linear circuit at `frequency` in Hz. Without a `route`, it chooses one."""

    def __init__(self, circuit: Circuit, frequency: np.ndarray, route: str | None = None) -> None:
        if route == "chain" and circuit.graph.sections is None:
            raise CaseError(
                "method: this network has a loop, so it is no branched cascade; use voltage or wave"
            )
        self.circuit = circuit
        self.frequency = frequency
        self.route = route

    def _system(self, values: Mapping[str, float] | None = None) -> System:
        return System(
            self.circuit, checked_values(values or {}, self.circuit.values), self.frequency, self.route
        )

    def analyze(self) -> Analysis:
        """The analysis of the network at its start values."""
        return Analysis(self._system())

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """Return all of S, with its derivatives by frequency, by the parameters, and by both."""
        start = time.perf_counter()
        system, ports = self._system(values), range(self.circuit.ports)
        blocks = system.prepare_blocks(derivatives)
        s = system.scattering(ports, ports, "frequency")
        totals: dict[str, Number] = {}
        if derivatives:
            for _, name, share in system.shares(ports, ports, "frequency"):
                accumulate(totals, name, share)
            totals = {name: totals[name] if name in totals else 0 * plain(s) for name in system.values}
        ds, mixed = {}, {}
        for name in list(totals):
            total = totals.pop(name)
            ds[name], mixed[name] = _by_frequency(plain(total)), _by_frequency(frequency_derivative(total))
        numerics = of_blocks([block._numerics for block in blocks], tuple(system.values))
        return Result(
            frequency=self.frequency,
            s=_by_frequency(plain(s)),
            ds=ds,
            parameters=system.values,
            solver="network",
            method=next((block.method for block in blocks if block.method != "exact"), "exact"),
            converged=all(block.converged for block in blocks),
            s_slope=Response(_by_frequency(frequency_derivative(s)), mixed, "1/Hz"),
            impedance=system.impedance,
            dimpedance=system.impedance_derivatives() if derivatives else None,
            _wave_ports=WavePorts(np.array(self.circuit.modal)) if any(self.circuit.modal) else None,
            _inputs=self.circuit.inputs,
            _numerics=numerics,
            details={**self._details(system, numerics), "seconds": time.perf_counter() - start},
        )

    def solve_for(
        self, names: Sequence[str], values: Mapping[str, float], *, derivatives: bool = True
    ) -> Result:
        """Return a result with the named responses, solving only for the ports that they need."""
        entries = all(is_s_entry(split_response(name)[1]) for name in names)
        if not entries or any(self.circuit.solved_blocks()):  # beside a full-wave block, all of S is cheap
            return self.solve(values, derivatives=derivatives)
        analysis = Analysis(self._system(values))
        return Result(
            frequency=self.frequency,
            s=np.zeros((len(self.frequency), 0, 0), complex),
            ds={},
            parameters=analysis.parameters,
            solver="network",
            responses={name: analysis.response(name, derivatives=derivatives) for name in names},
            _inputs=self.circuit.inputs,
        )

    def _details(self, system: System, numerics: Numerics) -> dict[str, int | float | str]:
        return {
            "route": system.route.name,
            "elements": len(self.circuit.parts) - self.circuit.ports,
            "precision": numerics.precision,
            **({"cells": numerics.cells} if numerics.cells else {}),
            **{f"solver of {part.name}": block.solver_name for part, block in self.circuit.solved_blocks()},
        }

    def pinned(self, result: Result) -> Solver:
        """A solver whose full-wave blocks repeat the adaptive choices that they made for `result`."""
        results = self._system(result.parameters).prepare_blocks(derivatives=False)
        blocks = zip(self.circuit.solved_blocks(), results, strict=True)
        laws = {part: block.pinned(solved) for (part, block), solved in blocks}
        return NetworkSolver(self.circuit.with_laws(laws), self.frequency, self.route) if laws else self

    def difference_step(self, name: str) -> float:
        """The step of a full-wave block that the parameter moves, or else one that moves S a little."""
        point = self._system().jets("nothing", derivatives=True)
        steps = [
            block.solver.difference_step(inner) / abs(rate)
            for part, block in self._coarsest(name)
            for inner, value in part.values(point)["parameters"].items()
            if (rate := split(value, OUTER)[1].get(name))
        ]
        if steps:
            return float(min(steps))
        # A change of 1e-6 in S leaves rounding and curvature near 1e-10 each. Beside a full-wave block
        # the check allows for single precision, and only a larger change tests anything.
        change = 1e-3 if any(self.circuit.solved_blocks()) else 1e-6
        size, peak = abs(self.circuit.values[name]), self._peaks.get(name, 0.0)
        step = change / peak if peak else change * (size or 1)
        return float(min(step, 1e-3 * size) if size else step)

    def stepped_parameters(self) -> set[str]:
        """Those that move a block whose dimensions change only by whole cells."""
        return {
            name for (part, _), result in self._solved if result.method == "cell" for name in part.parameters
        }

    def _coarsest(self, name: str) -> list[tuple[Part, SolvedBlock]]:
        """The blocks that set a parameter's step. Whole cells and single precision would miss the others'."""
        blocks = list(self.circuit.solved_blocks())
        if len({block.solver_name for _, block in blocks}) < 2:
            return blocks
        stepped = [
            pair for pair, result in self._solved if result.method == "cell" and name in pair[0].parameters
        ]
        single = [pair for pair, result in self._solved if result._numerics.precision == "single"]
        return stepped or single or blocks

    @cached_property
    def _solved(self) -> list[tuple[tuple[Part, SolvedBlock], Result]]:
        """Each full-wave block with its result at the start values."""
        results = self._system().prepare_blocks(derivatives=True)
        return list(zip(self.circuit.solved_blocks(), results, strict=True))

    @cached_property
    def _peaks(self) -> dict[str, float]:
        """The largest share of any element in each parameter's derivative."""
        system, ports = self._system(), range(self.circuit.ports)
        system.prepare_blocks(derivatives=True)
        peaks: dict[str, float] = {}
        for _, name, share in system.shares(ports, ports):
            peaks[name] = max(peaks.get(name, 0.0), float(abs(share).max()))
        return peaks


def _by_frequency(matrices: np.ndarray) -> np.ndarray:
    """From [out, in, f] to [f, out, in]."""
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))
