"""The keys of a case file in any letter case. Names that the user chose keep theirs."""

from collections.abc import Callable
from typing import Any

from emadj.errors import CaseError, located

_NAMED = ("parameters", "define", "materials")  # their keys are the user's names
_OF_EVERY_ELEMENT = ("type", "nodes", "name", "file")
_DEPTH = 8  # as of shapes[1].within.within.type; what lies deeper is refused later


def with_lower_keys(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables with the format's keys in lower case. Two spellings of one key are refused."""
    tables = _lowered(tables)
    for key, table in tables.items():
        with located(key):
            if key in _NAMED and isinstance(table, dict):
                tables[key] = {name: _all_lowered(entry, 1) for name, entry in table.items()}
            elif key == "elements" and isinstance(table, list):
                tables[key] = [_element(entry) if isinstance(entry, dict) else entry for entry in table]
            else:
                tables[key] = _all_lowered(table, _DEPTH)
    return tables


def _element(table: dict[str, Any]) -> dict[str, Any]:
    """An element's table, with only the keys that every element has in lower case.

    The other keys depend on the type; those of a block are its own parameters, which may be `Name`.
    """
    free = {key for key in _OF_EVERY_ELEMENT if key not in table}
    if table.get("type") == "case":
        free.discard("name")
    return _lowered(table, lambda key: key in free)


def _all_lowered(value: Any, depth: int) -> Any:
    if depth and isinstance(value, dict):
        return {key: _all_lowered(entry, depth - 1) for key, entry in _lowered(value).items()}
    if depth and isinstance(value, list) and any(isinstance(entry, dict) for entry in value[:1]):
        return [_all_lowered(entry, depth - 1) for entry in value]
    return value


def _lowered(table: dict[str, Any], is_fixed: Callable[[str], bool] = bool) -> dict[str, Any]:
    spellings: dict[str, str] = {}
    for key in table:
        lower = key.lower() if is_fixed(key.lower()) else key
        if spellings.setdefault(lower, key) != key:
            raise CaseError(f"'{spellings[lower]}' and '{key}' are the same key; use one spelling, once")
    return {lower: table[key] for lower, key in spellings.items()}
