"""Checks and conversions of the numbers and ranges that model objects are given."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from emadj.errors import CaseError, brief, located
from emadj.expressions import Value, expression

AXES = ("x", "y", "z")
Extent: TypeAlias = Value | Sequence[Value] | None  # a range, a single number, or all of the domain


def is_list(value: object) -> bool:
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


def check_values(owner: object, *keys: str) -> None:
    """Raise now, at the line that made the object, if a value cannot be parsed."""
    for key in keys:
        with located(key):
            expression(getattr(owner, key))


def check_extents(owner: object, *keys: str, ranges_only: bool = False) -> None:
    for key in keys:
        with located(key):
            values = ends(getattr(owner, key))
            if ranges_only and len(values) == 1:
                raise CaseError(f"expected a range, [low, high], found {values[0]}")
            for value in values:
                expression(value)
        if len(values) == 2:
            object.__setattr__(owner, key, values)
