"""The layers of a circuit board, from the top down, and their heights as expressions."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from emadj.errors import CaseError, brief, located, require_choice
from emadj.model.catalogue import MATERIALS
from emadj.model.materials import Material
from emadj.model.shapes.layouts import BoardOutline, Layout
from emadj.model.values import Extent, check_extents, check_tables, check_values, fold_words, from_table
from emadj.parameters.expressions import NAME, Value, expression

LayoutFile = str | os.PathLike[str] | Mapping[str, Any] | Layout  # a path, or the keys of a layout


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One of copper, of dielectric or of solder mask. A mask may have the `openings` that a file draws."""

    name: str
    type: str
    thickness: Value
    material: Material | None = None  # copper, for a layer of that type
    openings: LayoutFile | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not NAME.fullmatch(self.name):
            raise CaseError(
                f"name: {brief(self.name)} cannot stand in an expression; use letters, digits and _"
            )
        fold_words(self, "type")
        require_choice("type", self.type, ("copper", "dielectric", "mask"))
        check_values(self, "thickness")
        if self.material is None and self.type != "copper":
            raise CaseError(f"material: it is missing; a {self.type} layer needs one")
        if not isinstance(self.material, Material | None):
            raise CaseError(f"material: expected a Material such as emadj.PEC, found {self.material!r}")
        if self.openings is not None and self.type != "mask":
            raise CaseError(f'openings: only a mask has them; draw a layout with on = "{self.name}"')
        _store_layout(self, "openings", Layout)

    @property
    def made_of(self) -> Material:
        """Its material."""
        return self.material or MATERIALS["copper"]

    @property
    def low(self) -> str:
        """The name of the height of its lower face."""
        return f"{self.name}_low"

    @property
    def high(self) -> str:
        """The name of the height of its upper face."""
        return f"{self.name}_high"


@dataclass(frozen=True, kw_only=True)
class Stackup:
    """`layers` from the top down, of which the lowest that is no mask starts at the height `z`.

    The board spans the domain, or the ranges x and y, or what the lines of the file `outline` enclose.
    """

    layers: Sequence[Layer]
    x: Extent = None
    y: Extent = None
    z: Value = 0
    outline: LayoutFile | None = None

    def __post_init__(self) -> None:
        check_tables(self, "layers", Layer)
        check_extents(self, "x", "y", ranges_only=True)
        check_values(self, "z")
        if self.outline is not None and (self.x is not None or self.y is not None):
            raise CaseError("outline: x and y already give the board's outline; keep one or the other")
        _store_layout(self, "outline", BoardOutline)
        if not self.layers or not self.laminate:
            raise CaseError("layers: it needs one of copper or of dielectric")
        for number, layer in enumerate(self.layers):
            with located(f"layers[{number + 1}]"):
                if layer.name in (own.name for own in self.layers[:number]):
                    raise CaseError(f"the name '{layer.name}' is taken by an earlier layer; choose another")
                if layer.type == "mask" and 0 < number < len(self.layers) - 1:
                    raise CaseError("a mask lies outermost; list it first or last")
                if number and layer.type == self.layers[number - 1].type == "copper":
                    raise CaseError("it touches the copper above it; list a dielectric between them")

    @property
    def laminate(self) -> list[Layer]:
        """The layers but for the masks."""
        return [layer for layer in self.layers if layer.type != "mask"]

    def layer(self, name: str) -> Layer:
        """The layer of this name."""
        by_name = {layer.name: layer for layer in self.layers}
        if name not in by_name:
            raise CaseError(f"the stack-up has no layer {brief(name)}; it has {', '.join(by_name)}")
        return by_name[name]

    def heights(self) -> dict[str, Value]:
        """The faces of all layers as defined names. A mask starts at the foot of the outer copper."""
        heights: dict[str, Value] = {}
        level = self.z
        for layer in reversed(self.laminate):
            heights |= {layer.low: level, layer.high: expression(layer.low) + layer.thickness}
            level = layer.high
        if (mask := self.layers[0]).type == "mask":
            outer = self.laminate[0]
            heights[mask.low] = outer.low if outer.type == "copper" else outer.high
            heights[mask.high] = expression(mask.low) + mask.thickness
        if (mask := self.layers[-1]).type == "mask":
            outer = self.laminate[-1]
            heights[mask.high] = outer.high if outer.type == "copper" else outer.low
            heights[mask.low] = expression(mask.high) - mask.thickness
        return heights

    def layouts(self) -> Iterator[Layout]:
        """Those of its outline and its openings."""
        given = (self.outline, *(layer.openings for layer in self.layers))
        return (layout for layout in given if isinstance(layout, Layout))


def _store_layout(owner: object, key: str, kind: type[Layout]) -> None:
    """Store the path, table or layout that a key holds as a layout of this kind."""
    if (given := getattr(owner, key)) is None or type(given) is kind:
        return
    if isinstance(given, Layout):
        given = {field.name: getattr(given, field.name) for field in fields(given)}
    with located(key):
        keys = dict(given) if isinstance(given, Mapping) else {"file": given}
        keys.pop("type", None)
        for taken in (own for own in ("z", "on") if keys.get(own) is not None):
            raise CaseError(f"{taken}: the stack-up sets its height; remove the key")
        object.__setattr__(owner, key, from_table(kind, keys))
