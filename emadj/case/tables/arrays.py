"""Arrays of parameters in a case file, which are written out here as single ones before anything is built.

`h = { values = [...] }` stands for h_1, h_2 and so on. A point in which an array's name occurs stands for one
point for each of them, and a coordinate of it that is a range [from, to] is spread evenly over these.
"""

from collections.abc import Mapping
from typing import Any

from emadj.errors import CaseError, brief, located
from emadj.parameters.expressions import NAME, expression
from emadj.parameters.scope import member_names
from emadj.support.limits import PARAMETERS, require_at_most

_OF_POINTS = ("points", "points_end", "spline")
_DEEPEST = 12  # what lies deeper is refused later


def without_arrays(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables with each array, and each use of one, written out."""
    given = tables.get("parameters")
    if not isinstance(given, dict) or not any(isinstance(p, dict) and "values" in p for p in given.values()):
        return tables
    arrays: dict[str, list[str]] = {}
    parameters: dict[str, Any] = {}
    for name, table in given.items():
        if not (isinstance(table, dict) and "values" in table):
            parameters[name] = table
            continue
        with located(f"parameters.{name}"):
            values = table["values"]
            if not isinstance(values, list) or not values or "value" in table:
                raise CaseError(
                    f"values: expected a list of numbers in place of a value, found {brief(values)}"
                )
            require_at_most(PARAMETERS, len(values), "values")
            arrays[name] = member_names(name, len(values))
            for taken in (own for own in arrays[name] if own in given):
                raise CaseError(f"its member {taken} is a parameter of its own too; rename one")
            for number, member in enumerate(arrays[name]):
                parameters[member] = dict(_of_member(*item, number, len(values)) for item in table.items())
    written = {**tables, "parameters": parameters}
    if isinstance(shapes := tables.get("shapes"), list):
        written["shapes"] = []
        for number, shape in enumerate(shapes, 1):
            with located(f"shapes[{number}]"):
                written["shapes"].append(_written_out(shape, arrays, "", _DEEPEST))
    if isinstance(stages := tables.get("stages"), list):
        written["stages"] = [_stage(stage, arrays) for stage in stages]
    return written


def _of_member(key: str, given: Any, number: int, count: int) -> tuple[str, Any]:
    """A bound or a spread may be one for all, or one for each."""
    if isinstance(given, list) and len(given) != count:
        raise CaseError(f"{key}: expected one number, or one for each of the {count} values")
    return "value" if key == "values" else key, given[number] if isinstance(given, list) else given


def _stage(stage: Any, arrays: Mapping[str, list[str]]) -> Any:
    if not (isinstance(stage, dict) and isinstance(stage.get("vary"), list)):
        return stage
    return {**stage, "vary": [own for name in stage["vary"] for own in arrays.get(str(name), [name])]}


def _written_out(value: Any, arrays: Mapping[str, list[str]], key: str, depth: int) -> Any:
    if depth and isinstance(value, dict):
        return {own: _written_out(entry, arrays, own.lower(), depth - 1) for own, entry in value.items()}
    if not (depth and isinstance(value, list)):
        return value
    if key == "holes":
        return [_written_out(hole, arrays, "points", depth - 1) for hole in value]
    if key not in _OF_POINTS:
        return value
    items = []
    for item in value:
        items += (
            _points(item, arrays) if isinstance(item, list) else [_written_out(item, arrays, "", depth - 1)]
        )
    return items


def _points(point: list[Any], arrays: Mapping[str, list[str]]) -> list[Any]:
    names = {name for own in point if isinstance(own, str) for name in NAME.findall(own) if name in arrays}
    if not names:
        return [point]
    count, *others = {len(arrays[name]) for name in names}
    if others:
        raise CaseError(f"the arrays {' and '.join(sorted(names))} share a point, but differ in length")

    def coordinate(given: Any, number: int) -> Any:
        if isinstance(given, list) and len(given) == 2:
            low, high = map(expression, given)
            return str(low + (high - low) * number / max(count - 1, 1))
        if not isinstance(given, str):
            return given
        return NAME.sub(lambda name: arrays[name[0]][number] if name[0] in names else name[0], given)

    return [[coordinate(given, number) for given in point] for number in range(count)]
