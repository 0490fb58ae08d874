"""A case as the text of a case file."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from emadj.model.materials import BUILT_IN, Material
from emadj.model.network import Element
from emadj.model.values import is_list
from emadj.parameters.expressions import Expression, expression


def case_text(case: Any) -> str:
    """The TOML text of a case.

    Model fields are named as the file's keys, so one walk writes every kind of object.
    """
    materials: dict[str, Material] = {}
    document = {"unit": case.unit, **_table(case, materials)}
    document["parameters"] = {
        p.name: _plain({"value": p.value, **p.options()} if p.options() else p.value, materials)
        for p in case.parameters
    }
    document["materials"] = {
        name: _table(dataclasses.replace(material, name=""), materials)
        for name, material in materials.items()
    }
    asked = {"harmonic_balance"}  # says something even when it is empty
    return tomli_w.dumps({k: value for k, value in document.items() if value not in ({}, []) or k in asked})


def _table(item: Any, materials: dict[str, Material]) -> dict[str, Any]:
    """The fields of a model object that differ from their defaults. Its materials join `materials`."""
    table = {"type": item.type} if getattr(item, "type", None) else {}
    for field in dataclasses.fields(item):
        value = getattr(item, field.name)
        if field.init and value is not None and (is_list(value) or value != field.default):
            table[field.name] = _plain(value, materials)
    return table


def _plain(value: Any, materials: dict[str, Material]) -> Any:
    """A value in the types that TOML can hold."""
    if isinstance(value, Material):
        return _material_name(value, materials)
    if isinstance(value, Expression | complex):
        return str(expression(value))
    if isinstance(value, np.ndarray) and value.dtype == float:
        return value.tolist()
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    if isinstance(value, Element):
        return _plain(value.table(), materials)
    if dataclasses.is_dataclass(value):
        return _table(value, materials)
    if isinstance(value, Mapping):
        return {key: _plain(part, materials) for key, part in value.items()}
    if is_list(value):
        return [_plain(part, materials) for part in value]
    if isinstance(value, bool | str):
        return value
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _material_name(material: Material, materials: dict[str, Material]) -> str:
    """The name of a material in the file. A new one is added to `materials`, under a name that is free."""
    taken = {**BUILT_IN, **materials}
    for name, known in taken.items():
        if known == material:
            return name
    name = material.name or "material"
    while name in taken:
        name += f"_{len(materials) + 1}"
    materials[name] = material
    return name
