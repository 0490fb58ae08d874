"""From a netlist to a flat list of parts, with subcircuits inlined. Done once, for any number of solves."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, located, require_choice, warn
from emadj.model.network import GROUND, Element, Network, node_name
from emadj.model.structure import Structure
from emadj.network.blocks import AT_DC, SolvedBlock, TabulatedBlock
from emadj.network.elements.devices import TONE_KINDS, generator
from emadj.network.elements.waves import termination
from emadj.network.equations import BLOCKS, REQUIRED, TYPES, Law
from emadj.network.formulas import HERTZ, Formula, Names, Point, variable
from emadj.network.nodes import check_nodes
from emadj.network.openings import wave_port_openings
from emadj.network.parts import Branch, Part, argument, arguments_of, branches_of, checked_keys
from emadj.network.routes.wave_graph import WaveGraph
from emadj.network.wave_ports import joined_mode_to_mode
from emadj.parameters.expressions import NAME, Value, expression
from emadj.parameters.scope import Scope
from emadj.parameters.units import RADIANS
from emadj.results.result import Result
from emadj.solver import Solver


@dataclass(frozen=True)
class Netlist:
    """A network with its names, and under the index of each block what its file holds."""

    network: Network
    scope: Scope
    define: Mapping[str, Value]
    blocks: Mapping[int, Result | Netlist | ForeignCase]


@dataclass(frozen=True)
class ForeignCase:
    """A case for another solver. `prepare` takes the values of some names, and those of them that vary."""

    ports: int
    scope: Scope
    prepare: Callable[[Mapping[str, float], Sequence[str]], Solver]
    structure: Structure | None = None
    solver_name: str = ""


@dataclass(frozen=True, eq=False)
class Circuit:
    """The parts of a network, and the start values of its parameters.

    The first `ports` parts are the terminations of the ports.
    """

    parts: tuple[Part, ...]
    ports: int
    values: Mapping[str, float]
    patterns: dict[str, Any] = field(default_factory=dict)  # what a route has learnt about the topology
    modal: tuple[bool, ...] = ()  # the ports that look into a guide's mode

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files of its tables, which no result may replace."""
        return tuple(
            path
            for part in self.parts
            if isinstance(part.law, TabulatedBlock)
            for path in part.law.data._inputs
        )

    @cached_property
    def graph(self) -> WaveGraph:
        """The circuit as vertices that are joined port to port, for the routes in wave variables."""
        return WaveGraph([part.branches for part in self.parts])

    @cached_property
    def nodes(self) -> list[str]:
        """The names of all nodes but ground, in the order of their first use."""
        used = (node for part in self.parts for branch in part.branches for node in branch)
        return [node for node in dict.fromkeys(used) if node != GROUND]

    def solved_blocks(self) -> Iterator[tuple[Part, SolvedBlock]]:
        """Yield each part that another solver computes, with its block."""
        return ((part, part.law) for part in self.parts if isinstance(part.law, SolvedBlock))

    def with_modes_joined(self, frequency: np.ndarray) -> Circuit:
        """The circuit with its guides joined to the wave ports of its blocks, mode to mode."""
        start = {name: np.float64(value) for name, value in self.values.items()}
        parts, modal = joined_mode_to_mode(self.parts, Point({**start, HERTZ: frequency}))
        return dataclasses.replace(
            self, parts=parts, modal=tuple(p.name in modal for p in parts[: self.ports])
        )

    def with_laws(self, laws: Mapping[Part, Law]) -> Circuit:
        """A copy in which some parts have other laws."""
        parts = tuple(dataclasses.replace(p, law=laws[p]) if p in laws else p for p in self.parts)
        return dataclasses.replace(self, parts=parts)


def build_circuit(netlist: Netlist) -> Circuit:
    """Return the checked circuit of a netlist, with a termination or a generator at each port."""
    scope = netlist.scope
    names = Names(scope, netlist.define, {name: variable(name) for name in scope.parameters})
    ports = []
    for number, port in enumerate(netlist.network.ports, 1):
        place = f"ports[{number}]"
        with located(f"{place}: impedance"):
            arguments = {"impedance": names.formula(port.impedance, "resistance")}  # type: ignore[arg-type]
        for key, value in port.drive().items():
            with located(f"{place}: {key}"):
                arguments[key] = names.formula(value, TONE_KINDS.get(key, "plain number"))
        driven = port.power is not None
        law: Law = generator if driven else termination
        ports.append(Part(f"port{number}", place, "port", (port.nodes(),), law, arguments, False, driven))
    parts = (*ports, *_PartBuilder(netlist, names, Point(scope.values)).parts())
    for name, count in Counter(part.name for part in parts).items():
        if count > 1:
            places = [part.place for part in parts if part.name == name]
            raise CaseError(f"{places[1]}: {places[0]} already has the name '{name}'; choose another")
    check_nodes(parts, len(ports))
    used = frozenset().union(*(part.parameters for part in parts))
    if idle := [name for name in scope.parameters if name not in used]:
        warn(f"no element or port uses {', '.join(idle)}, so nothing changes with it")
    return Circuit(parts, len(ports), dict(scope.values))


@dataclass(frozen=True)
class _PartBuilder:
    """Makes the parts of one case, which may be a block of another."""

    netlist: Netlist
    names: Names
    start: Point

    def parts(self) -> list[Part]:
        """The parts of all elements. The faults of all of them are raised together."""
        parts: list[Part] = []
        faults = []
        counts: Counter[str] = Counter()
        for index, element in enumerate(self.netlist.network.elements):
            if element.type not in TYPES and element.type.lower() in TYPES:
                element = Element(element.type.lower(), element.nodes, name=element.name, **element.values)
            counts[element.type] += 1
            place = f"elements[{index + 1}] ({element.name or element.type})"
            name = element.name or f"{element.type}{counts[element.type]}"
            try:
                with located(place):
                    parts += self._parts(index, element, Part(name, place, element.type, (), termination, {}))
            except CaseError as error:
                faults.append(str(error))
        if faults:
            raise CaseError("\n".join(faults))
        return parts

    def _parts(self, index: int, element: Element, blank: Part) -> list[Part]:
        require_choice("type", element.type, [*TYPES, *BLOCKS])
        if element.type in TYPES:
            kind = TYPES[element.type]
            arguments, ports = arguments_of(element.values, kind, self.names)
            branches = branches_of(element.nodes, ports, kind.paired)
            changes = {"law": kind.law, "arguments": arguments, "paired": kind.paired}
            changes["large_signal"] = kind.large_signal
            return [dataclasses.replace(blank, branches=branches, **changes)]  # type: ignore[arg-type]
        block = self.netlist.blocks[index]
        if isinstance(block, Result):
            return [self._tabulated(element, block, blank)]
        if isinstance(block, Netlist):
            return self._inlined(element, block, blank)
        return [self._solved(element, block, blank)]

    def _tabulated(self, element: Element, block: Result, blank: Part) -> Part:
        """The part for a Touchstone file."""
        element, ports = _with_keys(element, "dc", "impedance"), block.s.shape[1]
        if (dc := element.values.get("dc")) is not None:
            require_choice("dc", dc := dc.lower() if isinstance(dc, str) else dc, AT_DC)
        arguments = self._references(element, ports)
        # Where the file names no wave port, the key says that all are.
        modal = block._wave_ports.mask if block._wave_ports else np.full(ports, bool(arguments))
        law = TabulatedBlock(block, element.values["file"], dc, tuple(modal.tolist()))
        return dataclasses.replace(
            blank, branches=_block_branches(element, ports), law=law, arguments=arguments
        )

    def _references(self, element: Element, ports: int) -> dict[str, Any]:
        """The argument `impedance` of a block, which stands for its wave ports' modes, if it is given."""
        if "impedance" not in element.values:
            return {}
        with located("impedance"):
            return {"impedance": argument(element.values["impedance"], "impedances", self.names, ports)}

    def _inlined(self, element: Element, block: Netlist, blank: Part) -> list[Part]:
        """A network inside a network brings its elements, and leaves its ports' terminations behind."""
        element = _with_keys(element, "parameters", "solver")
        branches = _block_branches(element, len(block.network.ports))
        given = self._given(element, block.scope, [*block.scope.parameters, *block.define])
        if idle := given.keys() - _names_in_use(block, given):
            warn(
                f"{blank.place}: parameters: no element of {element.values['file']} uses "
                f"{', '.join(sorted(idle))}, so it has no effect; a block's ports play no part"
            )
        file = element.values["file"]
        with located(file):
            inner = _PartBuilder(block, Names(block.scope, block.define, given), self.start).parts()
        has_field_solver = any(isinstance(part.law, SolvedBlock) for part in inner)
        if (element.values.get("solver") or "network").lower() != "network" and not has_field_solver:
            warn(f"{blank.place}: solver has no effect, since {file} holds no full-wave block")
        outside, links = {GROUND: branches[0][1]}, []
        for port, branch in zip(block.network.ports, branches, strict=True):
            plus, minus = port.nodes()
            if minus == GROUND and plus not in outside:
                outside[plus] = branch[0]
            else:
                links.append((branch, (plus, minus)))

        def renamed(branch: Branch) -> Branch:
            plus, minus = (outside.get(node, f"{blank.name}.{node}") for node in branch)
            return plus, minus

        parts = [
            dataclasses.replace(
                part,
                name=f"{blank.name}.{part.name}",
                place=f"{blank.place}: {file}: {part.place}",
                branches=tuple(map(renamed, part.branches)),
            )
            for part in inner
        ]
        # A floating port, or a second one on the same node, is joined through a 1:1 transformer.
        link = dataclasses.replace(
            blank, law=TYPES["transformer"].law, arguments={"ratio": self.names.formula(1)}
        )
        return parts + [
            dataclasses.replace(
                link, name=f"{blank.name}.link{number}", branches=(outer, renamed(inner_branch))
            )
            for number, (outer, inner_branch) in enumerate(links, 1)
        ]

    def _solved(self, element: Element, block: ForeignCase, blank: Part) -> Part:
        """The part for a case that another solver computes."""
        element = _with_keys(element, "parameters", "impedance", "solver")
        branches = _block_branches(element, block.ports)
        given = self._given(element, block.scope, [*block.scope.parameters, *block.scope.define])
        values = {}
        for name, formula in given.items():
            if HERTZ in formula.variables or np.iscomplexobj(value := self.start.value(formula)):
                raise CaseError(f"parameters.{name}: a full-wave case needs a real value that is free of f")
            values[name] = float(value)
        varied = {name: formula for name, formula in given.items() if formula.variables}
        arguments = {"parameters": varied, **self._references(element, block.ports)}
        openings = wave_port_openings(block.structure, block.scope.at(values)) if block.structure else {}
        if "impedance" in arguments and block.structure and not openings:
            warn(
                f"{blank.place}: impedance has no effect, since each port of {element.values['file']} has "
                "its own in ohms"
            )
        law = SolvedBlock(
            partial(block.prepare, values, list(varied)), openings, solver_name=block.solver_name
        )
        return dataclasses.replace(blank, branches=branches, law=law, arguments=arguments)

    def _given(self, element: Element, inner: Scope, known: Sequence[str]) -> dict[str, Formula]:
        """The values that a block is passed, with lengths in the block's own unit."""
        table, outer = element.values.get("parameters", {}), self.names.scope
        with located("parameters"):
            given = argument(table, "table", self.names, 0)
            for name in given:
                require_choice("parameter or defined name of the block", name, known)
        kinds = {name: self.names.kind(value) for name, value in table.items()}
        for name in (name for name in given if name in inner.parameters or name in inner.define):
            with located(f"parameters.{name}"):
                needed = inner.evaluate(name).kind
                self.names.kinds.require(expression(table[name]), needed)
                if kinds[name] == RADIANS and needed is None:
                    raise CaseError(
                        f"'{table[name]}' is an angle, but the block's {name} has no unit, and may be in "
                        "degrees or in radians; give it a unit there too"
                    )
        if inner.unit == outer.unit:
            return given
        if bare := [name for name, kind in kinds.items() if kind is None]:
            warn(
                f"{element.values['file']} measures in {inner.unit}, not in {outer.unit}, and is passed "
                f"{', '.join(bare)} without a unit; a length among them is read in {inner.unit}"
            )
        ratio = outer.metres / inner.metres
        return {name: f.scaled(ratio) if kinds[name] == "length" else f for name, f in given.items()}


def _with_keys(element: Element, *optional: str) -> Element:
    """A block with its keys checked, and in lower case."""
    values = checked_keys(element.values, {"file": REQUIRED, "common": GROUND, **dict.fromkeys(optional)})
    return Element(element.type, element.nodes, name=element.name, **values)


def _names_in_use(netlist: Netlist, given: Collection[str]) -> set[str]:
    """The words in its elements' values, and in the defined names that those lead to."""
    words = NAME.findall(" ".join(str(v) for e in netlist.network.elements for v in e.values.values()))
    used = set(words)
    for word in words:
        if word in netlist.define and word not in given:
            more = set(NAME.findall(str(netlist.define[word]))) - used
            used |= more
            words += more
    return used


def _block_branches(element: Element, ports: int) -> tuple[Branch, ...]:
    if len(element.nodes) != ports:
        file = element.values["file"]
        raise CaseError(f"nodes: it needs {ports}, one for each port of {file}, but has {len(element.nodes)}")
    with located("common"):
        common = node_name(element.values.get("common", GROUND))
    return tuple((node, common) for node in element.nodes)
