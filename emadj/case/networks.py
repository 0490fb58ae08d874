"""The solver of a network, which is handed its blocks already loaded."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from emadj.case.blocks import with_blocks
from emadj.case.description import Description
from emadj.case.multisolver.block_solvers import BlockKey, block_settings, named_solver
from emadj.errors import CaseError, located, require_choice
from emadj.model.network import Network
from emadj.network.circuit import ForeignCase, Netlist, build_circuit
from emadj.network.driven.solver import DrivenSolver
from emadj.network.idle_keys import warn_of_idle_keys
from emadj.network.solver import NetworkSolver
from emadj.network.system import ROUTES
from emadj.parameters.scope import Parameter
from emadj.results.result import Result
from emadj.solver import Settings, Solver
from emadj.support.limits import ELEMENTS, require_at_most

Prepare = Callable[[Description, Settings], Solver]  # makes the solver of a full-wave block


def network_solver(
    case: Description, frequency: np.ndarray, settings: Settings, prepare: Prepare
) -> NetworkSolver | DrivenSolver:
    """The linear or the driven solver of a network, at these frequencies in Hz.

    The network takes the settings that are its own, and each full-wave block those that suit its solver.
    """
    route = settings.method if settings.method in ROUTES else None
    others = dataclasses.replace(
        settings,
        solver=None if settings.solver == "network" else settings.solver,
        method=None if route else settings.method,
    )
    whole = with_blocks(case)
    netlist = _Loader(frequency, block_settings(whole, frequency, others), prepare).netlist(whole)
    circuit = build_circuit(netlist).with_modes_joined(frequency)
    questions = case._questions()
    warn_of_idle_keys(circuit.parts, frequency, questions)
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
    """Draw the schematic into an image file, and return the sizes of the network and of its result."""
    from emadj.plot.figures import save_figure
    from emadj.plot.schematic import schematic_figure

    circuit, count = solver.circuit, len(solver.frequency)
    save_figure(schematic_figure(circuit.parts, title), path)
    # S and its derivative by frequency, and both again for each parameter.
    megabytes = 2 * 16 * count * circuit.ports**2 * (1 + len(circuit.values)) / 1e6
    return {
        "solver": "network",
        "elements": len(circuit.parts) - circuit.ports,
        "nodes": len(circuit.nodes),
        "ports": circuit.ports,
        "parameters": len(circuit.values),
        "frequencies": count,
        **{f"solver of {part.name}": block.solver_name for part, block in circuit.solved_blocks()},
        "topology": "branched cascade" if circuit.graph.sections else "with loops",
        "result": f"{megabytes:,.0f} MB" if megabytes >= 1 else "under 1 MB",
    }


def _element_count(netlist: Netlist) -> int:
    """The number of elements, with those of the blocks. It counts only until the limit is passed."""
    count = len(netlist.network.elements)
    for block in netlist.blocks.values():
        if isinstance(block, Netlist) and count <= ELEMENTS:
            count += _element_count(block)
    return count


@dataclasses.dataclass(frozen=True)
class _Loader:
    """Turns a case and its blocks into netlists, and into solvers for the blocks that are structures."""

    frequency: np.ndarray
    settings: Mapping[BlockKey, Settings]
    prepare: Prepare
    netlists: dict[BlockKey, Netlist] = dataclasses.field(default_factory=dict)

    def netlist(self, case: Description, solver: str | None = None) -> Netlist:
        """The netlist of a case whose blocks have been read. `solver` is for those that name none."""
        network, blocks = case._model(), {}
        assert isinstance(network, Network)
        for index, element in enumerate(network.elements):
            if (block := element.block()) is not None:
                with located(f"elements[{index + 1}] ({element.name or element.type})"):
                    is_table = isinstance(block, Result)
                    blocks[index] = block if is_table else self._inner(block, named_solver(element, solver))
        netlist = Netlist(network, case._scope(), case.define, blocks)
        require_at_most(ELEMENTS, _element_count(netlist), "elements, with those of all blocks,")
        return netlist

    def _inner(self, inner: Description, solver: str | None) -> Netlist | ForeignCase:
        key = id(inner), solver
        if not isinstance(model := inner._model(), Network):
            settings = self.settings[key]
            prepare = partial(self._prepare, inner, settings)
            return ForeignCase(len(inner.ports), inner._scope(), prepare, model, settings.solver or "")
        if key not in self.netlists:  # blocks of blocks would otherwise be built exponentially often
            with located(inner._path.name if inner._path else "block"):
                self.netlists[key] = self.netlist(inner, solver)
        return self.netlists[key]

    def _prepare(
        self, inner: Description, settings: Settings, values: Mapping[str, float], varied: Sequence[str]
    ) -> Solver:
        """The block at the network's frequencies. A defined name that varies becomes a parameter."""
        scope, inner = inner._scope(), inner.with_values(**values)
        promoted = [name for name in varied if name in inner.define]
        inner = dataclasses.replace(
            inner,
            parameters=[
                *inner.parameters,
                *(Parameter(name, scope.typed(name, values[name])) for name in promoted),
            ],
            define={name: value for name, value in inner.define.items() if name not in promoted},
            frequencies=type(inner.frequencies)(values=self.frequency.tolist()),
        )
        return self.prepare(inner, settings)
