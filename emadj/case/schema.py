"""The tables and keys of a case file. The model's own classes check what the values mean."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from emadj.errors import brief, listed, suggestion
from emadj.model.values import ends
from emadj.parameters.expressions import expression
from emadj.parameters.scope import percentage
from emadj.parameters.units import length_unit


def _number(value: Any) -> Any:
    expression(value)
    return value


def _spread(value: Any) -> Any:
    return _number(value) if percentage(value) is None else value


def _extent(value: Any) -> Any:
    for end in ends(value):
        expression(end)
    return value


def _whole(value: Any) -> Any:
    """A count in quotes as an integer. Other numbers may stand in quotes, so people quote counts too."""
    return int(value) if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", value) else value


Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[Any, AfterValidator(_number)]
Spread = Annotated[Any, AfterValidator(_spread)]
Extent = Annotated[Any, AfterValidator(_extent)]


class Table(BaseModel):
    """The keys that one table may have. Unknown keys are refused, and no value is converted silently."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, as arguments for the model class."""
        return {key: value for key, value in self if key in self.model_fields_set and key != "type"}


class ParameterTable(Table):
    """An entry of [parameters]."""

    value: Number
    min: Number = None
    max: Number = None
    tolerance: Spread = None
    sigma: Spread = None


class FrequenciesTable(Table):
    """The keys of [frequencies]."""

    start: Number = None
    stop: Number = None
    points: Number = None
    values: list[Number] | None = None


class DomainTable(Table):
    """The keys of [domain]."""

    x: Extent
    y: Extent
    z: Extent
    boundary: Any = None
    invariant: str | None = None
    material: str = "pec"


class GridTable(Table):
    """The keys of [grid]."""

    step: Number = None
    uniform: bool = False
    smallest: Number = None
    regions: list[dict] = []
    accuracy: Number = None


class GridRegionTable(Table):
    """An entry of [[grid.regions]]."""

    x: Extent = None
    y: Extent = None
    z: Extent = None
    step: Number


class PlacedTable(Table):
    """The keys that shapes, wave ports and currents share: a type, and an extent on each axis."""

    type: str
    x: Extent = None
    y: Extent = None
    z: Extent = None


class WavePortTable(PlacedTable):
    """An entry of [[ports]] of the type "wave"."""

    face: str
    mode: Whole = 1
    impedance: Number = None
    shift: Number = None


class LumpedTable(Table):
    """The keys that lumped ports and loads share."""

    x: Extent = None
    y: Extent = None
    z: Extent = None
    direction: str
    radius: Number = None
    on: Any = None


class LumpedPortTable(LumpedTable):
    """An entry of [[ports]] of the type "lumped"."""

    type: str
    impedance: Number = None


class LoadTable(LumpedTable):
    """An entry of [[loads]]."""

    resistance: Number = None
    inductance: Number = None
    capacitance: Number = None
    connection: str = "series"


class FarFieldTable(Table):
    """The keys of [far_field]."""

    theta: list[Number]
    phi: list[Number]
    derivatives: str = "gain"
    symmetry: list[str] | None = None


class CircuitPortTable(Table):
    """An entry of a network's [[ports]]."""

    node: Any
    impedance: Number = None
    power: Any = None
    phase: Number = None
    harmonic: Number = None
    delay: Number = None
    rise: Number = None
    duration: Number = None


class HarmonicBalanceTable(Table):
    """The keys of [harmonic_balance]."""

    harmonics: Whole | None = None
    tolerance: Any = None


class TransientTable(Table):
    """The keys of [transient]."""

    stop: Number
    frequency: Number = None
    steps: Whole | None = None
    tolerance: Any = None


class CircuitResponseTable(Table):
    """An entry of a network's [[responses]]."""

    name: str
    type: str
    node: Any = None
    element: str | None = None
    port: Whole | None = None
    harmonic: Whole | None = None
    time: Extent = None

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with the type, which is an argument here."""
        return {**super().given(), "type": self.type}


class ElementTable(Table):
    """An entry of [[elements]]. Its other keys depend on the type, and the network checks them."""

    model_config = ConfigDict(extra="allow")
    type: str
    nodes: Any

    def given(self) -> dict[str, Any]:
        """All keys of the table, with the type and those that depend on it."""
        return dict(self)


class GoalTable(Table):
    """An entry of [[goals]]."""

    response: str
    band: Extent = None
    min: Any = None
    max: Any = None
    weight: Number = None
    resolution: Any = None


class ConstraintTable(Table):
    """An entry of [[constraints]]."""

    value: Number = None
    min: Number = None
    max: Number = None
    type: str | None = None
    shapes: list[Whole] | None = None

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with the type, which is an argument here."""
        return {**super().given(), "type": self.type}


class StageTable(Table):
    """An entry of [[stages]]."""

    method: str = "minimax"
    p: Any = None
    vary: Any = None
    evaluations: Whole | None = None
    smooth: bool = True


class CaseTable(Table):
    """The top level. Each table below it is validated by itself, so that faults name its own keys."""

    title: str = ""
    unit: Annotated[str, AfterValidator(length_unit)] = "mm"
    parameters: dict[
        str, Annotated[dict, BeforeValidator(lambda p: p if type(p) is dict else {"value": p})]
    ] = {}
    define: dict[str, Number] = {}
    frequencies: dict
    domain: dict | None = None
    grid: dict = {}
    materials: dict[str, dict] = {}
    stackup: dict | None = None
    shapes: list[dict] = []
    elements: list[dict] = []
    ports: list[dict] = []
    pairs: list[Any] = []
    loads: list[dict] = []
    far_field: dict | None = None
    harmonic_balance: dict | None = None
    transient: dict | None = None
    sources: list[dict] = []
    observers: list[dict] = []
    responses: list[dict] = []
    maps: list[dict] = []
    designs: list[dict] = []
    goals: list[dict] = []
    constraints: list[dict] = []
    stages: list[dict] = []


T = TypeVar("T", bound=Table)
_EXPECTED = {
    "dict_type": "a table",
    "list_type": "a list (a list of tables is written with [[double brackets]])",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "int_type": "a whole number",
}


def validate(schema: type[T], table: dict[str, Any]) -> T:
    """The table as an instance of its schema, or one CaseError with a line for every fault."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        raise listed([_describe(fault, schema) for fault in error.errors()]) from None


def _describe(fault: Any, schema: type[Table]) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
    if fault["type"] == "extra_forbidden":
        return f"unknown key '{key}'{suggestion(key, schema.model_fields)}"
    if fault["type"] == "missing":
        return f"the key '{key}' is missing"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    expected = _EXPECTED.get(fault["type"]) or fault["msg"].removeprefix("Input should be ")
    return f"{key}: expected {expected}, found {brief(fault['input'])}"
