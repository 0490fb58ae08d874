"""The solver of a network, which is handed its blocks already loaded."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emadj.errors import CaseError, located, require_choice
from emadj.files.touchstone_reader import read_touchstone
from emadj.limits import BLOCK_DEPTH, ELEMENTS, require_at_most
from emadj.model.network import Network
from emadj.network.circuit import ForeignCase, Netlist, build_circuit
from emadj.network.driven.solver import DrivenSolver
from emadj.network.solver import NetworkSolver
from emadj.network.system import ROUTES
from emadj.parameters import Parameter
from emadj.result import Result
from emadj.solver import Settings, Solver

if TYPE_CHECKING:
    from emadj.case.case import Case


def network_solver(case: Case, frequency: np.ndarray, settings: Settings) -> NetworkSolver | DrivenSolver:
    """The network takes the settings that are its own, and its full-wave blocks take the others."""
    route = settings.method if settings.method in ROUTES else None
    others = dataclasses.replace(
        settings,
        solver=None if settings.solver == "network" else settings.solver,
        method=None if route else settings.method,
    )
    circuit = build_circuit(_Loader(frequency, others).netlist(case))
    questions = case._questions()
    driven = bool(questions) or any(part.large_signal for part in circuit.parts)
    if not any(circuit.solved_blocks()):
        require_choice("solver for a network", others.solver or "network", ["network"])
        require_choice(
            "method for a network", others.method or "exact", ["exact", *ROUTES] + ["direct"] * driven
        )
        if questions.transient and others.steps is not None:
            questions = dataclasses.replace(
                questions, transient=dataclasses.replace(questions.transient, steps=others.steps)
            )
            others = dataclasses.replace(others, steps=None)
        if others.step is not None or others.steps is not None or others.precision == "single":
            raise CaseError("a network has no grid and no time steps; leave out step, steps and precision")
    if driven:
        direct = settings.method == "direct"
        return DrivenSolver(
            circuit, frequency, case._scope(), questions, route, direct, settings.s_parameters
        )
    return NetworkSolver(circuit, frequency, route)


def preview_network(solver: NetworkSolver | DrivenSolver, title: str, path: Path) -> dict[str, int | str]:
    from emadj.plot.figures import save_figure
    from emadj.plot.schematic import schematic_figure

    circuit, count = solver.circuit, len(solver.frequency)
    save_figure(schematic_figure(circuit.parts, title), path)
    # S and its slope, and both again for each parameter.
    megabytes = 2 * 16 * count * circuit.ports**2 * (1 + len(circuit.values)) / 1e6
    return {
        "solver": "network",
        "elements": len(circuit.parts) - circuit.ports,
        "nodes": len(circuit.nodes),
        "ports": circuit.ports,
        "parameters": len(circuit.values),
        "frequencies": count,
        "topology": "branched cascade" if circuit.graph.sections else "with loops",
        "result": f"{megabytes:,.0f} MB" if megabytes >= 1 else "under 1 MB",
    }


def _element_count(netlist: Netlist) -> int:
    """It counts only until the limit is passed."""
    count = len(netlist.network.elements)
    for block in netlist.blocks.values():
        if isinstance(block, Netlist) and count <= ELEMENTS:
            count += _element_count(block)
    return count


@dataclasses.dataclass(frozen=True)
class _Loader:
    frequency: np.ndarray
    settings: Settings
    tables: dict[Path, Result] = dataclasses.field(default_factory=dict)
    netlists: dict[Path, Netlist] = dataclasses.field(default_factory=dict)

    def netlist(self, case: Case, inside: tuple[Path, ...] = ()) -> Netlist:
        """`inside` holds the files of the blocks that enclose this case."""
        network, blocks = case._model(), {}
        assert isinstance(network, Network)
        inside = (*inside, case._path) if case._path else inside
        for index, element in enumerate(network.elements):
            with located(f"elements[{index + 1}] ({element.name or element.type})"):
                if element.type in ("touchstone", "case"):
                    path = element.path()
                    blocks[index] = self._case(path, inside) if element.type == "case" else self._table(path)
        netlist = Netlist(network, case._scope(), case.define, blocks)
        require_at_most(ELEMENTS, _element_count(netlist), "elements, with those of all blocks,")
        return netlist

    def _table(self, path: Path) -> Result:
        if path not in self.tables:
            self.tables[path] = dataclasses.replace(read_touchstone(path), _inputs=(path.resolve(),))
        return self.tables[path]

    def _case(self, path: Path, inside: tuple[Path, ...]) -> Netlist | ForeignCase:
        from emadj.case.reader import read_case

        if path in self.netlists:  # blocks of blocks would otherwise be read exponentially often
            return self.netlists[path]
        inner = read_case(path)
        if inner._path in inside:
            circle = " -> ".join(file.name for file in (*inside[inside.index(inner._path) :], path))
            raise CaseError(f"{path.name} includes itself ({circle}); a block must be another case")
        if len(inside) > BLOCK_DEPTH:
            raise CaseError(f"blocks are nested more than {BLOCK_DEPTH} deep")
        if isinstance(inner._model(), Network):
            with located(path.name):
                return self.netlists.setdefault(path, self.netlist(inner, inside))
        return ForeignCase(len(inner.ports), inner._scope(), partial(self._prepare, inner))

    def _prepare(self, inner: Case, values: Mapping[str, float], varied: Sequence[str]) -> Solver:
        """The block at the network's frequencies. A defined name that varies becomes a parameter."""
        inner = inner.with_values(**values)
        promoted = [name for name in varied if name in inner.define]
        inner = dataclasses.replace(
            inner,
            parameters=[*inner.parameters, *(Parameter(name, values[name]) for name in promoted)],
            define={name: value for name, value in inner.define.items() if name not in promoted},
            frequencies=type(inner.frequencies)(values=self.frequency.tolist()),
        )
        return inner.prepare(self.settings)
