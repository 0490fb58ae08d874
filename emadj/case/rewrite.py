"""A case with new values, in the user's own words: units, layout and comments are kept."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emadj.expressions import Quantity, Value, expression
from emadj.model.shapes import Stl
from emadj.parameters import Scope

if TYPE_CHECKING:
    from emadj.case.case import Case

_DIGITS = 12


def moved_to(case: Case, values: Mapping[str, float]) -> Case:
    """Unlike `with_values`, this keeps each value's unit, which tells a block that it is a length."""
    scope = case._scope()
    changed = {name: value for name, value in values.items() if value != scope.values.get(name)}
    return case.with_values(**{name: _as_written(scope, name, value) for name, value in changed.items()})


def _as_written(scope: Scope, name: str, value: float) -> float | str:
    first, *others = expression(
        scope.define[name] if name in scope.define else scope.parameters[name].value
    ).terms
    if isinstance(first, Quantity) and first.suffix and others in ([], ["neg"]):
        return f"{value / scope.constant(f'1 {first.suffix}'):.{_DIGITS}g} {first.suffix}"
    digits = f"{value:.{_DIGITS}g}"
    return f"{digits} {scope.unit}" if scope.evaluate(name).kind == "length" else float(digits)


def rewritten(case: Case, folder: Path | None = None) -> str:
    """The text of the file that the case came from, with its present values, for a file in `folder`."""
    import tomlkit

    elements = [element.moved(folder) if folder else element for element in case.elements]
    if not (text := case._source or case._origin):
        return dataclasses.replace(case, elements=elements).to_toml()
    document: Any = tomlkit.parse(text)
    for parameter in case.parameters:
        table = document["parameters"]
        if isinstance(table[parameter.name], Mapping):
            _put(table[parameter.name], "value", parameter.value)
        else:
            _put(table, parameter.name, parameter.value)
    for name, value in case.define.items():
        _put(document["define"], name, value)
    for index, element in enumerate(elements):
        if "file" in element.values:
            _put(document["elements"][index], "file", element.values["file"])
    for shape, table in zip(case.shapes, document.get("shapes", []), strict=True):
        if isinstance(shape, Stl) and folder and not Path(table["file"]).is_absolute():
            _put(table, "file", Path(os.path.relpath(shape.file, folder.resolve())).as_posix())
    return tomlkit.dumps(document)


def _put(table: Any, key: str, value: Value) -> None:
    if table[key] != value:
        table[key] = float(value) if isinstance(value, float | int) else str(value)
