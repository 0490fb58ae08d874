"""A case with new values, in the user's own words: units, layout and comments are kept."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emadj.case.description import CaseT, Description
from emadj.model.paths import path_from
from emadj.model.shapes import Imported, Plotted, Shape
from emadj.parameters.expressions import Quantity, Value, expression
from emadj.parameters.scope import Scope, member_names
from emadj.parameters.units import RADIANS

_DIGITS = 12


def moved_to(case: CaseT, values: Mapping[str, float]) -> CaseT:
    """The case in which each of these names has its value, whatever it is linked to.

    Unlike `with_values`, this keeps each value's unit, which tells a block that it is a length. A parameter
    keeps its own words, such as "a/2", only if they give its value once the defined names have changed.
    """
    scope = case._scope()
    changes = {name: _as_written(scope, name, values[name]) for name in values if name in scope.define}
    linked = scope.at(changes).values
    for name, value in values.items():
        if name not in changes and value != linked[name]:
            changes[name] = _as_written(scope, name, value)
    return case.with_values(**changes)


def _as_written(scope: Scope, name: str, value: float) -> float | str:
    """`value` in the unit in which the case gives `name`."""
    first, *others = expression(
        scope.define[name] if name in scope.define else scope.parameters[name].value
    ).terms
    if isinstance(first, Quantity) and first.suffix and others in ([], ["neg"]):
        unit = first.suffix
    else:  # a length or an angle would mean something else as a bare number
        unit = {"length": scope.unit, RADIANS: "deg"}.get(scope.evaluate(name).kind or "", "")
    if not unit:
        return float(f"{value:.{_DIGITS}g}")
    return f"{value / scope.constant(f'1 {unit}'):.{_DIGITS}g} {unit}"


def rewritten(case: Description, folder: Path | None = None) -> str:
    """The text of the file that the case came from, with its present values, for a file in `folder`."""
    import tomlkit

    elements = [element.moved(folder) if folder else element for element in case.elements]
    if not (text := case._source or case._origin):
        return dataclasses.replace(case, elements=elements).to_toml()
    document = tomlkit.parse(text)
    parameters, define = _entry(document, "parameters"), _entry(document, "define")
    values = {parameter.name: parameter.value for parameter in case.parameters}
    for name in list(parameters):
        if not isinstance(table := parameters[name], Mapping):
            _put(parameters, name, values[name])
        elif array := _entry(table, "values"):
            for number, member in enumerate(member_names(name, len(array))):
                _put(array, number, values[member])
        else:
            _put(table, _spelling(table, "value"), values[name])
    for name, value in case.define.items():
        _put(define, name, value)
    for element, table in zip(elements, _entry(document, "elements"), strict=True):
        if "file" in element.values:
            _put(table, _spelling(table, "file"), element.values["file"])
    for shape, table in zip(case.shapes, _entry(document, "shapes"), strict=True):
        _repoint(shape, table, folder)
    if case.stackup:
        stackup = _entry(document, "stackup")
        _repoint_key(case.stackup.outline, stackup, "outline", folder)
        for layer, table in zip(case.stackup.layers, _entry(stackup, "layers"), strict=True):
            _repoint_key(layer.openings, table, "openings", folder)
    return tomlkit.dumps(document)


def _repoint(shape: Shape, table: Any, folder: Path | None) -> None:
    """Name the files of a shape as a case in `folder` must."""
    _repoint_key(shape, table, "file", folder)
    if shape.within:
        _repoint(shape.within, _entry(table, "within"), folder)


def _repoint_key(shape: object, table: Any, key: str, folder: Path | None) -> None:
    """The same for a key that holds the path of the shape's file, or a table with it."""
    if not (isinstance(shape, Imported | Plotted) and shape.file and folder):
        return
    if isinstance(_entry(table, key), Mapping):
        table, key = _entry(table, key), "file"
    if not Path(_entry(table, key)).is_absolute():
        _put(table, _spelling(table, key), path_from(folder, Path(shape.file)))


def _spelling(table: Any, key: str) -> str:
    """A key of the format, in the letter case that the user gave it."""
    return next((written for written in table if written.lower() == key), key)


def _entry(table: Any, key: str) -> Any:
    """What stands under a key of the format, or an empty list."""
    return table.get(_spelling(table, key), [])


def _put(table: Any, key: str | int, value: Value) -> None:
    if table[key] != value:
        table[key] = float(value) if isinstance(value, float | int) else str(value)
