"""From a case file to a Case."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from emadj.case import schema
from emadj.case.description import CaseT, Description
from emadj.case.tables.fields import TABLES, Kind
from emadj.case.tables.materials import MaterialTable
from emadj.case.tables.shapes import shape_kinds
from emadj.case.tables.stackup import LayerTable, StackupTable, with_files
from emadj.case.tables.syntax import parse, tidied
from emadj.errors import CaseError, listed, located, require_choice, warn
from emadj.files.text import read_text
from emadj.model.boards.stackup import Layer, Stackup
from emadj.model.catalogue import MATERIALS
from emadj.model.domain import Domain, Grid, GridRegion
from emadj.model.far_field import FarField
from emadj.model.frequencies import Frequencies
from emadj.model.goals import Constraint, Goal, Stage
from emadj.model.large_signal import CircuitResponse, HarmonicBalance, Transient
from emadj.model.lumped import Load, LumpedPort
from emadj.model.materials import BUILT_IN, Material
from emadj.model.network import CircuitPort, Element
from emadj.model.ports import WavePort
from emadj.network.equations import TYPES
from emadj.parameters.expressions import NAME
from emadj.parameters.scope import Parameter
from emadj.support.limits import require_counts

PORTS: dict[str, Kind] = {
    "wave": (schema.WavePortTable, WavePort),
    "lumped": (schema.LumpedPortTable, LumpedPort),
}
CIRCUIT_PORT: Kind = (schema.CircuitPortTable, CircuitPort)
CIRCUIT_TABLES: dict[str, Kind] = {"responses": (schema.CircuitResponseTable, CircuitResponse)}
OPTIONAL_TABLES: dict[str, Kind] = {
    "domain": (schema.DomainTable, Domain),
    "far_field": (schema.FarFieldTable, FarField),
    "harmonic_balance": (schema.HarmonicBalanceTable, HarmonicBalance),
    "transient": (schema.TransientTable, Transient),
}


def read_case(path: str | os.PathLike[str], case_type: type[CaseT]) -> CaseT:
    """The case in a TOML file, as a `case_type`. One error lists the faults of all its tables."""
    text = tidied(read_text(Path(path)))
    with located(str(path)):
        tables = parse(text)
        case = _CaseBuilder(Path(path).absolute().parent).case(
            schema.validate(schema.CaseTable, tables), case_type
        )
    unused = _unused_names(tables)
    for name in unused["materials"]:
        warn(f"{Path(path).name}: materials.{name}: nothing is made of it; use it, or leave it out")
    object.__setattr__(case, "_unused", frozenset(unused["define"]))
    # A result keeps the case's text, and has to find an imported file from any folder.
    object.__setattr__(case, "_origin" if case._file_shapes() else "_source", text)
    object.__setattr__(case, "_path", Path(path).resolve())
    return case


def read_geometry(text: str) -> Description:
    """The case that a result keeps, with nothing that only Python could give it."""
    tables = {key: value for key, value in parse(text).items() if key not in ("responses", "maps", "goals")}
    tables["observers"] = [{"name": "_"}]  # sources need something to see them
    return _CaseBuilder(Path()).case(schema.validate(schema.CaseTable, tables), Description)


def _unused_names(tables: dict[str, Any]) -> dict[str, list[str]]:
    """The materials and defined names that no value of the case mentions, by their table."""
    texts, pending = set(), [table for key, table in tables.items() if key != "title"]
    while pending:
        if isinstance(value := pending.pop(), str):
            texts.add(value)
        elif isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value
    mentioned = {
        "define": {name for text in texts for name in NAME.findall(text)},
        "materials": texts | {text.lower() for text in texts},
    }
    return {
        key: [name for name in tables.get(key, {}) if name not in used] for key, used in mentioned.items()
    }


class _CaseBuilder:
    """Builds every table before it complains, so that the user sees all faults at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.faults: list[str] = []
        self.materials: dict[str, Material] = {**MATERIALS, **BUILT_IN}

    def case(self, top: schema.CaseTable, case_type: type[CaseT]) -> CaseT:
        """The case that the top-level table describes, or an error with every fault that was met."""
        require_counts(top)
        for name, table in top.materials.items():
            if name in BUILT_IN:
                self.faults.append(f"materials.{name}: '{name}' is built in; choose another name")
            made = self.one(f"materials.{name}", table, (MaterialTable, partial(Material, name=name)))
            self.materials[name] = made or Material()
        is_network = bool(top.elements) or (top.domain is None and any("node" in port for port in top.ports))
        lists = {**TABLES, **(CIRCUIT_TABLES if is_network else {})}
        parts: dict[str, Any] = {
            "parameters": [
                self.one(f"parameters.{name}", table, (schema.ParameterTable, partial(Parameter, name)))
                for name, table in top.parameters.items()
            ],
            "frequencies": self.one("frequencies", top.frequencies, (schema.FrequenciesTable, Frequencies)),
            "goals": self.many("goals", top.goals, (schema.GoalTable, Goal)),
            "constraints": self.many("constraints", top.constraints, (schema.ConstraintTable, Constraint)),
            "stages": self.many("stages", top.stages, (schema.StageTable, Stage)),
            "grid": self.one("grid", top.grid, (schema.GridTable, self.grid)),
            "shapes": self.many("shapes", top.shapes, shape_kinds(self.folder)),
            "loads": self.many("loads", top.loads, (schema.LoadTable, Load)),
            "elements": self.many("elements", top.elements, (schema.ElementTable, self.element)),
            "ports": self.many("ports", top.ports, CIRCUIT_PORT if is_network else PORTS),
            **{key: self.many(key, getattr(top, key), kinds) for key, kinds in lists.items()},
        }
        optional: dict[str, Kind] = {**OPTIONAL_TABLES, "stackup": (StackupTable, self.stackup)}
        for key, kind in optional.items():
            if getattr(top, key) is not None:
                parts[key] = self.one(key, getattr(top, key), kind)
        if self.faults:
            raise listed(self.faults)
        return case_type(title=top.title, unit=top.unit, define=top.define, pairs=top.pairs, **parts)

    def grid(self, /, regions: Sequence[dict[str, Any]] = (), **keys: Any) -> Grid:
        """A grid, without those of its regions that have a fault."""
        made = self.many("grid.regions", list(regions), (schema.GridRegionTable, GridRegion))
        return Grid(regions=list(filter(None, made)), **keys)

    def stackup(self, /, layers: list[dict[str, Any]], **keys: Any) -> Stackup | None:
        """A stack-up whose files are looked for beside the case; None if a layer has a fault."""
        made = self.many("stackup.layers", layers, (LayerTable, partial(with_files, Layer, self.folder)))
        return with_files(Stackup, self.folder, layers=made, **keys) if all(made) else None

    def element(self, /, **keys: Any) -> Element:
        """An element whose file, if it has one, is looked for beside the case."""
        if keys["type"] not in TYPES:  # one that a user has registered may have capitals
            keys["type"] = keys["type"].lower()
        return Element(**keys).within(self.folder)

    def material(self, name: str) -> Material:
        """The material of this name. The user's names keep their letter case; emadj's own take any."""
        if name not in self.materials and name.lower() in (*MATERIALS, *BUILT_IN):
            name = name.lower()
        require_choice("material", name, self.materials)
        return self.materials[name]

    def many(self, key: str, tables: list[dict[str, Any]], kinds: Kind | Mapping[str, Kind]) -> list[Any]:
        """The object of each table in the list under `key`, or None for one that has a fault."""
        return [self.one(f"{key}[{number}]", table, kinds) for number, table in enumerate(tables, 1)]

    def one(self, place: str, table: dict[str, Any], kind: Kind | Mapping[str, Kind]) -> Any:
        """The object that a table describes. If it has a fault, that is noted and None is returned."""
        try:
            with located(place):
                keys, make = _kind_of(table, kind) if isinstance(kind, Mapping) else kind
                arguments = schema.validate(keys, table).given()
                for key in arguments.keys() & {"material", "background"}:
                    arguments[key] = self.material(arguments[key])
                if "within" in arguments:
                    bound = {"material": "vacuum", **arguments["within"]}  # which plays no part
                    arguments["within"] = self.one(f"{place}: within", bound, kind)
                return make(**arguments)
        except CaseError as error:
            self.faults.append(str(error))
            return None


def _kind_of(table: dict[str, Any], kinds: Mapping[str, Kind]) -> Kind:
    if "type" not in table:
        raise CaseError(f"the key 'type' is missing; it is one of {', '.join(kinds)}")
    word = table["type"].lower() if isinstance(table["type"], str) else table["type"]
    require_choice("type", word, kinds)
    return kinds[word]
