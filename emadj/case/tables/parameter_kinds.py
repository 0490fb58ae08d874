"""What each parameter of a result measures, which a figure needs to compare like with like."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from emadj.case.tables.syntax import parse
from emadj.errors import CaseError, warnings_held
from emadj.model.network import real_constants
from emadj.network.equations import TYPES
from emadj.parameters.dimensions import POWERS, Doubt
from emadj.parameters.scope import Parameter, Scope
from emadj.results.result import Result

_LENGTH_KEYS = (
    *("x", "y", "z", "x_end", "y_end", "z_end", "radius", "points", "thickness", "corner_radius", "holes"),
    *("points_end", "width", "size", "wall", "tip", "spline", "move", "about", "at"),
    *("transform", "repeat", "within", "stretch", "offset", "layers", "roughness", "nodule_radius"),
)
_USES_TRIED = 8  # of each parameter


def parameter_kinds(result: Result) -> dict[str, str]:
    """The kind of each parameter that shows one by its unit, or is used as a length."""
    kinds: dict[str, str] = {}
    with warnings_held(), suppress(CaseError, LookupError):  # a result need not hold a case
        tables = parse(result.case)
        typed = {name: p["value"] if isinstance(p, dict) else p for name, p in tables["parameters"].items()}
        define = tables.get("define", {})
        define = real_constants(define, list(typed)) if "elements" in tables else define
        layers = tables.get("stackup", {}).get("layers", [])
        # Only the kind of a layer's heights matters here.
        define = {
            f"{own['name']}_{end}": f"1 {result.unit}" for own in layers for end in ("low", "high")
        } | define
        scope = Scope([Parameter(*item) for item in typed.items()], define, result.unit)
        kinds = {name: kind for name in typed if (kind := scope.evaluate(name).kind)}
        uses: dict[str, list[str]] = {}
        for formula in dict.fromkeys(_lengths(tables)):
            with suppress(CaseError):  # a network's may depend on frequency
                for name in scope.evaluate(formula).derivatives.keys() - kinds.keys():
                    uses.setdefault(name, []).append(formula)
        kinds |= {name: "length" for name in uses if _is_length(scope, name, uses[name][:_USES_TRIED])}
    return kinds


def _is_length(scope: Scope, name: str, lengths: list[str]) -> bool:
    """As w is in "(a - w)/2", and neither k in "k * a" nor eps in "a / sqrt(eps)"."""
    with suppress(CaseError):
        probe = scope.at({**scope.values, name: f"{scope.values[name]!r} {scope.unit}"})
        dimensions = (probe.evaluate(formula).dimension for formula in lengths)
        return any(d.powers == POWERS["length"] and d.doubt is not Doubt.ANY for d in dimensions)
    return False


def _lengths(tables: dict[str, Any]) -> Iterator[str]:
    """The expressions under all keys that are lengths."""
    stackup = tables.get("stackup", {})
    placed = [table for key in ("shapes", "ports", "loads", "sources") for table in tables.get(key, [])]
    for table in (tables.get("domain", {}), stackup, *tables.get("materials", {}).values(), *placed):
        yield from _texts(table)
    for table in tables.get("elements", []):
        if element := TYPES.get(table["type"].lower()):
            yield from _texts([v for key, v in table.items() if element.kinds.get(key.lower()) == "length"])


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for part in value:
            yield from _texts(part)
    elif isinstance(value, dict):
        yield from _texts([value.get(key) for key in _LENGTH_KEYS])
