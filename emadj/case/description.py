"""What a case says, and the model and the scope of names that follow from it. Nothing here solves."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar, cast

from emadj.case.writer import case_text
from emadj.errors import CaseError, located, require_choice, warn
from emadj.model.boards.lowering import lowered_parts, lowered_shapes
from emadj.model.boards.stackup import Stackup
from emadj.model.design_region import DesignRegion
from emadj.model.domain import Domain, Grid
from emadj.model.far_field import FarField
from emadj.model.frequencies import Frequencies
from emadj.model.goals import Constraint, Goal, Stage
from emadj.model.large_signal import CircuitResponse, HarmonicBalance, Questions, Transient
from emadj.model.lumped import Load, LumpedPort
from emadj.model.network import CircuitPort, Element, Network, real_constants
from emadj.model.observers import FieldResponse, Functional, Observer, SensitivityMap
from emadj.model.ports import WavePort
from emadj.model.shapes import Imported, Plotted, Shape, StandardPart
from emadj.model.sources import Source
from emadj.model.structure import Structure
from emadj.model.study import KINDS, Study
from emadj.model.values import is_list
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Parameter, Scope, parameters_in
from emadj.results.waves.pairs import Pairs, checked_pairs
from emadj.support.limits import require_counts


@dataclass(frozen=True, kw_only=True, eq=False)
class Description:
    """The data of a `Case`. The modules that its methods call take this, and so need not import it."""

    title: str = ""
    unit: str = "mm"
    parameters: Sequence[Parameter] = ()
    define: Mapping[str, Value] = field(default_factory=dict)
    frequencies: Frequencies
    domain: Domain | None = None
    grid: Grid = field(default_factory=Grid)
    stackup: Stackup | None = None
    shapes: Sequence[Shape] = ()
    elements: Sequence[Element] = ()
    ports: Sequence[WavePort | LumpedPort | CircuitPort] = ()
    loads: Sequence[Load] = ()
    far_field: FarField | None = None
    harmonic_balance: HarmonicBalance | None = None
    transient: Transient | None = None
    sources: Sequence[Source] = ()
    observers: Sequence[Observer] = ()
    responses: Sequence[FieldResponse | Functional | CircuitResponse] = ()
    maps: Sequence[SensitivityMap] = ()
    designs: Sequence[DesignRegion] = ()
    goals: Sequence[Goal] = ()
    constraints: Sequence[Constraint] = ()
    stages: Sequence[Stage] = ()
    pairs: Sequence[Sequence[int]] = ()  # the numbers of the positive and the negative port of each
    # The file's own words, comments included. A changed copy of the case has none.
    _source: str = field(default="", init=False, repr=False)
    _origin: str = field(default="", init=False, repr=False)  # those words, if only values have changed
    _unused: frozenset[str] = field(default=frozenset(), init=False, repr=False)  # of its defined names
    _path: Path | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.frequencies, Frequencies):
            raise CaseError("frequencies: expected emadj.Frequencies(start, stop, points) or (values=[...])")
        if not isinstance(self.stackup, Stackup | None):
            raise CaseError("stackup: expected emadj.Stackup(layers=[...])")
        object.__setattr__(self, "parameters", self._all_parameters())
        scope = self._scope()
        for name in scope.parameters:
            scope.bounds(name)
        self.frequencies.hertz(scope)
        self._model()
        self._pairs()
        require_counts(self)

    def with_values(self, /, **values: float | str) -> Self:
        """A copy with new values for parameters or defined names, or new densities for design regions."""
        if not values:
            return self
        if densities := {d.name: values.pop(d.name) for d in self.designs if d.name in values}:
            designs = self._study().with_densities(densities).designs
            return dataclasses.replace(self, designs=designs).with_values(**values)
        for name in self._unused.intersection(values):
            warn(f"define.{name}: nothing uses it, so its new value has no effect")
        scope = self._scope()
        values = {name: scope.typed(name, value) for name, value in values.items()}
        define = {name: values.get(name, value) for name, value in self.define.items()}
        for name in values.keys() - define.keys():
            require_choice("parameter or defined name", name, [*(p.name for p in self.parameters), *define])
        parameters = [p._moved(values[p.name]) if p.name in values else p for p in self.parameters]
        changed = dataclasses.replace(self, parameters=parameters, define=define)
        object.__setattr__(changed, "_origin", self._source or self._origin)
        object.__setattr__(changed, "_unused", self._unused)
        return changed

    def to_toml(self) -> str:
        """The text of a case file for this case."""
        return self._source or case_text(self)

    def _scope(self) -> Scope:
        """The values of the parameters and of the defined names that are real numbers."""
        names = [parameter.name for parameter in self.parameters]
        define = real_constants(self.define, names) if self._is_network() else self.define
        heights = self.stackup.heights() if self.stackup else {}
        for name in sorted(heights.keys() & {*names, *define}):
            raise CaseError(f"stackup: '{name}' is the height of a layer's face; give your own another name")
        return Scope(self.parameters, {**define, **heights}, self.unit)

    def _file_shapes(self) -> list[Imported | Plotted]:
        """The shapes that come from a file, with those that only bound another, and those of the stack-up."""
        found: list[Imported | Plotted] = []
        shape: Shape | None
        for shape in (*self.shapes, *(self.stackup.layouts() if self.stackup else ())):
            while shape is not None:
                found += [shape] if isinstance(shape, Imported | Plotted) and shape.file else []
                shape = shape.within
        return found

    def _is_network(self) -> bool:
        circuit_ports = any(isinstance(port, CircuitPort) for port in self.ports)
        return bool(self.elements) or (self.domain is None and circuit_ports)

    def _model(self) -> Structure | Network:
        """The structure or the network that the case describes. A mix of the two is refused."""
        if self._is_network():
            if (
                self.domain
                or self.shapes
                or self.stackup
                or self.loads
                or self.far_field
                or self.grid != Grid()
                or self._study()
            ):
                raise CaseError(
                    "elements: a network has no domain, shapes, grid or fields; put those in a case of their "
                    'own, and use it as an element of type "case"'
                )
            self._questions()
            return Network(tuple(self.elements), cast("tuple[CircuitPort, ...]", tuple(self.ports)))
        for key in ("harmonic_balance", "transient"):
            if getattr(self, key) is not None:
                raise CaseError(f"{key}: it belongs to a network of [[elements]], and this is a structure")
        if not isinstance(self.domain, Domain):
            raise CaseError(
                "domain: it is missing; give its x, y and z ranges, or [[elements]] for a network"
            )
        ports = cast("tuple[WavePort | LumpedPort, ...]", self._all_ports())
        study = self._study()
        scope = self._scope()
        painted = lowered_shapes(self.stackup, (*self.shapes, *(own.box() for own in study.designs)), scope)
        shapes, turns = tuple(own.shape for own in painted), tuple(own[:2] for own in painted)
        ports = lowered_parts(self.stackup, "ports", ports, scope)
        loads = lowered_parts(self.stackup, "loads", self.loads, scope)
        return Structure(self.domain, shapes, ports, self.grid, study, loads, self.far_field, turns)

    def _all_ports(self) -> tuple[WavePort | LumpedPort | CircuitPort, ...]:
        """The listed ports, and then those that the standard parts bring."""
        ports, parts = [*self.ports], [n for n, s in enumerate(self.shapes) if isinstance(s, StandardPart)]
        for number in parts if self.domain else ():
            with located(f"shapes[{number + 1}]"):
                ports += cast(StandardPart, self.shapes[number]).ports(
                    cast(Domain, self.domain), self._scope()
                )
        return tuple(ports)

    def _pairs(self) -> Pairs:
        return checked_pairs(self.pairs, len(self._all_ports()))

    def _study(self) -> Study:
        """The sources, observers, field responses, maps and design regions."""
        lists = {key: getattr(self, key) for key in KINDS if key != "responses" or not self._is_network()}
        return Study.of(lists, [*self.define, *(p.name for p in self.parameters)])

    def _questions(self) -> Questions:
        """The large-signal analyses and responses that are asked of a network."""
        if not is_list(self.responses):
            raise CaseError(f"responses: expected a list, found {self.responses!r}")
        responses = cast("tuple[CircuitResponse, ...]", tuple(self.responses))
        return Questions(responses, self.harmonic_balance, self.transient)

    def _all_parameters(self) -> tuple[Parameter, ...]:
        """Listed parameters, which take precedence, and then those that the model's expressions hold."""
        listed = {parameter.name: parameter for parameter in self.parameters}
        by_name: dict[str, Parameter] = {}
        for parameter in (*self.parameters, *(p for p in parameters_in(self) if p.name not in listed)):
            if repr(by_name.setdefault(parameter.name, parameter)) != repr(parameter):
                raise CaseError(
                    f"two parameters share one name: {by_name[parameter.name]!r} and {parameter!r}"
                )
        return tuple(by_name.values())


CaseT = TypeVar("CaseT", bound=Description)  # for a function that returns the kind of case it is given
