"""The keys of a board's stack-up in a case file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from emadj.case.schema import Extent, Number, Table
from emadj.errors import located
from emadj.model.paths import named_file

_Made = TypeVar("_Made")


class StackupTable(Table):
    """The keys of [stackup]."""

    layers: list[dict]
    x: Extent = None
    y: Extent = None
    z: Number = 0
    outline: Any = None


class LayerTable(Table):
    """An entry of [[stackup.layers]]."""

    name: str
    type: str
    thickness: Number
    material: str | None = None
    openings: Any = None

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with the type, which is an argument here."""
        return {**super().given(), "type": self.type}


def with_files(make: Callable[..., _Made], folder: Path, /, **keys: Any) -> _Made:
    """A stack-up or a layer whose paths start in `folder`, which holds the case file."""
    for key in keys.keys() & {"outline", "openings"}:
        with located(key):
            table = keys[key] if isinstance(keys[key], dict) else {"file": keys[key]}
            keys[key] = {**table, "file": named_file(folder, table["file"])} if "file" in table else table
    return make(**keys)
