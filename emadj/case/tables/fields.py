"""The tables of a case file that concern its fields."""

from collections.abc import Callable, Mapping
from typing import Any

from emadj.case import schema
from emadj.case.schema import Extent, Number, Whole
from emadj.errors import CaseError, located
from emadj.model.design_region import DesignRegion
from emadj.model.observers import FieldResponse, Functional, Observer, SensitivityMap
from emadj.model.sources import CurrentSource, PortSource, Waveform

Kind = tuple[type[schema.Table], Callable[..., Any]]  # a table's keys, and what they are passed to


class WaveformTable(schema.Table):
    """The waveform of a source, or the target of a response."""

    type: str = "pulse"
    frequency: Number = None
    width: Number = None
    delay: Number = None
    times: list[Number] | None = None
    values: list[Number] | None = None


class PortSourceTable(schema.Table):
    """An entry of [[sources]] of the type "port"."""

    type: str
    port: Whole
    amplitude: Number = None
    waveform: dict | None = None


class CurrentSourceTable(schema.PlacedTable):
    """An entry of [[sources]] of the type "current"."""

    direction: str
    magnetic: bool = False
    amplitude: Number = None
    waveform: dict | None = None


class NamedTable(schema.Table):
    """The keys of all that has a name and a place in the field."""

    name: str
    x: Extent = None
    y: Extent = None
    z: Extent = None


class ObserverTable(NamedTable):
    """An entry of [[observers]]."""

    field: Any = None
    frequencies: list[Number] | None = None
    time: Extent = None
    interval: Number = None
    adjoint: str | None = None
    staggered: bool = False


class ResponseTable(NamedTable):
    """An entry of a structure's [[responses]]."""

    type: str
    field: str | None = None
    frequency: Number = None
    time: Extent = None
    target: dict | None = None
    amplitude: Number = None
    port: Whole | None = None
    material: str | None = None
    function: str | None = None  # only in the text that a result keeps of a case made in Python
    frequencies: list[Number] | None = None
    unit: str | None = None

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with the type, which is an argument here."""
        return {**super().given(), "type": self.type}


class MapTable(NamedTable):
    """An entry of [[maps]]."""

    response: str


class DesignTable(NamedTable):
    """An entry of [[designs]]."""

    material: str
    cells: list[Whole]
    background: str | None = None
    density: Any = None
    radius: Number = None
    sharpness: Number = None


def _with_waveform(make: Callable[..., Any], key: str) -> Callable[..., Any]:
    """`make`, with the table under `key` turned into a Waveform first."""

    def made(**keys: Any) -> Any:
        if key in keys:
            with located(key):
                table = schema.validate(WaveformTable, keys[key])
                keys[key] = Waveform(type=table.type, **table.given())
        return make(**keys)

    return made


def _response(**keys: Any) -> FieldResponse:
    if keys["type"].lower() == Functional.type:
        raise CaseError(
            "a functional is a Python function, so it cannot stand in a file; use emadj.Functional"
        )
    for key in keys.keys() & {"function", "frequencies", "unit"}:
        raise CaseError(f"unknown key '{key}'" + "; a response has one 'frequency'" * (key == "frequencies"))
    return FieldResponse(**keys)


TABLES: dict[str, Kind | Mapping[str, Kind]] = {
    "sources": {
        "current": (CurrentSourceTable, _with_waveform(CurrentSource, "waveform")),
        "port": (PortSourceTable, _with_waveform(PortSource, "waveform")),
    },
    "observers": (ObserverTable, Observer),
    "responses": (ResponseTable, _with_waveform(_response, "target")),
    "maps": (MapTable, SensitivityMap),
    "designs": (DesignTable, DesignRegion),
}
