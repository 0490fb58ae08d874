"""What a figure can show of a record: its arrays, and the sizes and sums that are made of them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emadj.errors import CaseError, require_choice
from emadj.model.observers import COMPONENTS
from emadj.results.fields import FLOWS, LOSS, SPACE, VOLUME, Field

_DERIVED = ("E", "H", "flow", "loss")


def shown(field: Field, quantity: str | None) -> list[str]:
    """The quantity that is asked for; else an observer's components, or all arrays of a map."""
    is_observer = any(name in field.arrays for name in COMPONENTS)
    if quantity is None:
        return [name for name in field.arrays if (name in COMPONENTS if is_observer else name != VOLUME)]
    require_choice("quantity", quantity, [*field.arrays, *_DERIVED * is_observer])
    if missing := [name for name in _parts(field, quantity) if name not in field.arrays]:
        raise CaseError(f"{quantity} needs {', '.join(missing)}; record all of its components")
    if quantity == "loss" and not _parts(field, quantity):
        if FLOWS[0] in field.arrays:
            raise CaseError("nothing in this record has a loss")
        raise CaseError("loss needs a record of all of E and H at frequencies; give the observer those")
    return [quantity]


def sliced(field: Field, name: str, place: Mapping[str, float]) -> np.ndarray:
    """A slice of an array, of the whole loss, or of the size of a vector."""
    if name in field.arrays:
        values = field.read(name, **place)
        return np.broadcast_to(
            values, [len(own) for axis, own in field.coordinates.items() if axis not in place]
        )
    if name == "loss":
        return np.sum([field.read(part, **place) for part in _parts(field, name)], axis=0)
    return np.linalg.norm(vector(field, name, place), axis=0)


def vector(field: Field, name: str, place: Mapping[str, float]) -> np.ndarray:
    """[axis, ...]: a slice of E, of H or of the power flow."""
    parts = np.array([field.read(part, **place) for part in _parts(field, name)])
    if len(parts) == 3:
        return parts
    return np.cross(parts[:3], parts[3:].conj(), axis=0).real / (2 if "frequency" in field.coordinates else 1)


def unit_of(field: Field, name: str) -> str:
    """That of an array, or of what is made of some."""
    return "W/m^2" if name == "flow" else field.units[_parts(field, name)[0]]


def _parts(field: Field, name: str) -> list[str]:
    """The arrays from which a quantity is made."""
    if name in field.arrays:
        return [name]
    if name == "loss":
        return [key for key in field.arrays if key.startswith(LOSS)]
    if name == "flow":
        return list(FLOWS if FLOWS[0] in field.arrays else COMPONENTS)
    return [name + axis for axis in SPACE]
