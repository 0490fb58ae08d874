"""Checks and conversions of the numbers and ranges that model objects are given."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from emadj.errors import CaseError, brief, located, suggestion
from emadj.parameters.expressions import Value, expression

AXES = ("x", "y", "z")
Extent: TypeAlias = Value | Sequence[Value] | None  # a range, a single number, or all of the domain
_Table = TypeVar("_Table")


def is_list(value: object) -> bool:
    """Whether the value is a list, a tuple or an array. Text is none."""
    return isinstance(value, list | tuple | np.ndarray)


def ends(extent: Extent) -> tuple[Value, ...]:
    """Two values for a range, one for a single number, none for an axis that is left out."""
    if extent is None:
        return ()
    if not is_list(extent):
        return (extent,)  # type: ignore[return-value]
    values = tuple(extent)  # type: ignore[arg-type]
    if len(values) != 2:
        hint = "; write decimals with a point" * (len(values) > 2)
        raise CaseError(
            f"a range has two ends, [low, high], but {brief(list(values))} has {len(values)}{hint}"
        )
    return values


def fold_words(owner: object, *keys: str, spell: Callable[[str], str] = str.lower) -> None:
    """Store the fixed words under these keys, such as "PEC" or ["+Z"], in their one spelling."""

    def folded(value: object) -> object:
        if isinstance(value, Mapping):
            table = {folded(key): folded(part) for key, part in value.items()}
            if len(table) < len(value):
                raise CaseError(f"{brief(value)} has one key twice")
            return table
        if isinstance(value, list | tuple):
            return type(value)(map(folded, value))
        return spell(value) if isinstance(value, str) else value

    for key in keys:
        object.__setattr__(owner, key, folded(getattr(owner, key)))


def check_values(owner: object, *keys: str) -> None:
    """Raise now, at the line that made the object, if a value cannot be parsed."""
    for key in keys:
        with located(key):
            expression(getattr(owner, key))


def check_extents(owner: object, *keys: str, ranges_only: bool = False) -> None:
    """Check that each of these keys holds a range, a single number or nothing, and store ranges as tuples."""
    for key in keys:
        with located(key):
            values = ends(getattr(owner, key))
            if ranges_only and len(values) == 1:
                raise CaseError(f"expected a range, [low, high], found {values[0]}")
            for value in values:
                expression(value)
        if len(values) == 2:
            object.__setattr__(owner, key, values)


def check_layers(owner: Any) -> None:
    """Check that the key `on` names a layer, or two, or nothing."""
    if (given := owner.on) is None or (isinstance(given, str) and given):
        return
    if not (is_list(given) and len(given) == 2 and all(isinstance(n, str) for n in given)):
        raise CaseError(f"on: expected the name of a layer, or two, found {brief(given)}")
    if given[0] == given[1]:
        raise CaseError(f"on: it names {given[0]} twice; name two layers")
    object.__setattr__(owner, "on", tuple(given))


def check_point(owner: object, *keys: str) -> None:
    """Check that each of these keys holds [x, y, z] or nothing, and store it as a tuple."""
    for key in (key for key in keys if getattr(owner, key) is not None):
        with located(key):
            if not is_list(point := getattr(owner, key)) or len(point) != 3:
                raise CaseError(f"expected three numbers, [x, y, z], found {brief(point)}")
            for coordinate in point:
                expression(coordinate)
        object.__setattr__(owner, key, tuple(point))


def check_tables(owner: object, key: str, kind: type) -> None:
    """Store what a key holds as a tuple of `kind`. It may be one or a list, of objects or of their tables."""
    if (given := getattr(owner, key)) is not None:
        made = []
        for number, item in enumerate(given if is_list(given) else [given], 1):
            with located(f"{key}[{number}]" if is_list(given) else key):
                made.append(item if isinstance(item, kind) else from_table(kind, item))
        object.__setattr__(owner, key, tuple(made))


def from_table(kind: type[_Table], table: Any) -> _Table:
    """The dataclass whose fields are the keys of a table, in any letter case."""
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    if not isinstance(table, Mapping):
        raise CaseError(f"expected a table with keys among {', '.join(fields)}, found {brief(table)}")
    keys = {str(key).lower(): value for key, value in table.items()}
    for key in sorted(keys.keys() - fields.keys()):
        raise CaseError(f"unknown key '{key}'{suggestion(key, fields)}")
    for name, field in fields.items():
        if field.default is dataclasses.MISSING and name not in keys:
            raise CaseError(f"the key '{name}' is missing")
    return kind(**keys)
