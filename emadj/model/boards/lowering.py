"""A board as ordinary shapes, ports and loads, so that no solver knows of layers.

Heights stay expressions, and so keep their derivatives by the thicknesses.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from emadj.errors import CaseError, located
from emadj.model.boards.stackup import Layer, Stackup
from emadj.model.lumped import Lumped
from emadj.model.materials import VACUUM, Material
from emadj.model.shapes import NO_MATERIAL, Box, Layout, Shape, Via
from emadj.model.values import Extent, ends
from emadj.parameters.expressions import expression
from emadj.parameters.scope import Scope, positive

_Item = TypeVar("_Item")
_WITH_MASK = 0.5  # the turn after the layers, and before the first listed shape


class Painted(NamedTuple):
    """A shape with its label. It is painted in its `turn`: the number of a listed shape, or 0 for first."""

    label: str
    turn: float
    shape: Shape


def lowered_shapes(stackup: Stackup | None, shapes: Sequence[Shape], scope: Scope) -> list[Painted]:
    """The listed shapes at their heights, and then those that the layers and the drill files add."""
    board = _Board(stackup, scope) if stackup else None
    listed, added = [], list(board.slabs()) if board else []
    masks = [layer.name for layer in stackup.layers if layer.type == "mask"] if stackup else []
    names = [getattr(shape, "on", None) for shape in shapes]
    for number, (shape, on) in enumerate(zip(shapes, names, strict=True), 1):
        with located(label := f"shapes[{number}]"):
            shape = _with_bound_placed(shape, board)
            shape = _on(board).shape(shape) if on else shape
            if isinstance(shape, Via):
                shape, *holes = _by_plating(_changed(shape, board=stackup and board_outline(stackup)))
                added += [Painted(f"{label} (not plated)", number, _optional(own)) for own in holes]
        # A mask shares its level with the copper, which an opening in it must not cut.
        listed.append(Painted(label, _WITH_MASK if on in masks else number, shape))
    for number, on in enumerate(names):
        label, turn, shape = listed[number]
        if board and isinstance(on, str) and (filling := board.filling_of_clearance(shape, on)):
            patches = [own for own, name in zip(listed, names, strict=True) if name == filling.name]
            shape, others = board.filled(shape, on, filling, patches)
            listed[number] = Painted(label, turn, shape)
            added += [Painted(f"{label} ({name})", turn, _optional(own)) for name, own in others.items()]
    return listed + added


def lowered_parts(
    stackup: Stackup | None, key: str, parts: Sequence[_Item], scope: Scope
) -> tuple[_Item, ...]:
    """The ports or the loads, as `key` says, at their heights."""
    placed: list[Any] = list(parts)
    for number, part in enumerate(parts):
        if isinstance(part, Lumped) and part.on:
            with located(f"{key}[{number + 1}]"):
                placed[number] = _on(_Board(stackup, scope) if stackup else None).part(part)
    return tuple(placed)


def board_outline(stackup: Stackup) -> Shape | None:
    """The board as seen from above, without ends along z; None if it spans the domain."""
    if isinstance(stackup.outline, Layout):
        return stackup.outline
    return None if stackup.x is None and stackup.y is None else Box(x=stackup.x, y=stackup.y)


def _on(board: _Board | None) -> _Board:
    if board is None:
        raise CaseError("on: the case has no layers; add a [stackup], or give z in its place")
    return board


def _changed(shape: _Item, **keys: Any) -> _Item:
    """A copy that keeps what the shape has read from its file, which may be gone by now."""
    changed = copy.copy(shape)
    for key, value in keys.items():
        object.__setattr__(changed, key, value)
    return changed


def _optional(shape: Shape) -> Shape:
    return _changed(shape, may_vanish=True)


def _with_bound_placed(shape: Shape, board: _Board | None) -> Shape:
    """The shape, with all that it lies `within` at its height too."""
    if not isinstance(shape, Shape) or (bound := shape.within) is None:
        return shape
    with located("within"):
        if getattr(bound, "on", None):
            bound = _on(board).shape(bound)
            if bound.is_sheet:
                raise CaseError("on: that layer has no thickness, and so no inside; remove the key")
        return _changed(shape, within=_with_bound_placed(bound, board))


def _by_plating(via: Via) -> list[Shape]:
    """The via's metal, and then its empty holes, as far as it has each."""
    if via.file is None or via.plated is not None:
        return [_changed(via, material=VACUUM) if via.plated is False else via]
    kinds = [is_plated for is_plated, drills in via.drills.items() if drills.total] or [True]
    return [
        _changed(via, material=via.material if own else VACUUM, chosen=[via.drills[own]]) for own in kinds
    ]


def _bounded(shape: Shape, bound: Shape | None) -> Shape:
    """The part of a shape within one more."""
    if bound is None:
        return shape
    return _changed(shape, within=_bounded(shape.within, bound) if shape.within else bound)


@dataclass(frozen=True)
class _Board:
    """A stack-up at given values, which decide only which copper is a sheet."""

    stackup: Stackup
    scope: Scope

    def slabs(self) -> Iterator[Painted]:
        """The dielectrics and the masks. Those next to inner copper fill its level too."""
        for layer in self.stackup.layers:
            with located(label := f"stackup.{layer.name}"):
                extent = self._extent(layer)
                if layer.type == "dielectric":
                    held = [own for own in self.stackup.layers if own is layer or self._filling(own) is layer]
                    yield Painted(label, 0, self._slab(layer, (held[-1].low, held[0].high)))
                elif layer.type == "mask":
                    yield Painted(label, 0, self._slab(layer, extent))

    def shape(self, shape: Any) -> Shape:
        """A shape on its layers."""
        with located("on"):
            upper, lower = self._layers(shape.on)
            if isinstance(shape, Via) and upper is lower:
                raise CaseError('a via runs from one layer to another; name both, as in ["top", "ground"]')
            extent = self._extent(upper) if upper is lower else (lower.low, upper.high)
        material = shape.material
        if material == NO_MATERIAL and isinstance(shape, Via):
            material = next((own.made_of for own in (upper, lower) if own.type == "copper"), NO_MATERIAL)
        elif material == NO_MATERIAL and upper is lower:
            material = self._material(upper)
        placed = _changed(shape, on=None, z=extent, material=material)
        if (isinstance(shape, Box) and None in (shape.x, shape.y)) or getattr(shape, "is_negative", False):
            placed = _bounded(placed, board_outline(self.stackup))  # a plane ends with the board
        return placed

    def filling_of_clearance(self, shape: Shape, on: str) -> Layer | None:
        """The layer that runs into a shape on the layer `on`, if that is a clearance in thick copper."""
        is_clearance = shape.material == VACUUM and not shape.is_sheet
        return self._filling(self.stackup.layer(on)) if is_clearance else None

    def filled(
        self, clearance: Shape, on: str, filling: Layer, patches: list[Painted]
    ) -> tuple[Shape, dict[str, Shape]]:
        """A clearance with its filling; or an empty one, and by name all that restores a mask in it.

        `patches` are the listed shapes on the layer of the filling.
        """
        filled = _changed(clearance, material=self._material(filling))
        is_level = self._size(filling) >= self._size(self.stackup.layer(on))
        if filling.type == "dielectric" or (is_level and not filling.openings and not patches):
            return filled, {}
        mask = _changed(filled, z=self._extent(filling))
        return clearance, {
            "mask": _bounded(mask, self._slab(filling, None) if filling.openings else None),
            **{own.label: _bounded(own.shape, mask) for own in patches},
        }

    def part(self, part: Lumped) -> Lumped:
        """A port or load between the facing sides of two layers, or on the outer face of one."""
        with located("on"):
            upper, lower = self._layers(part.on)
            for layer in (own for own in (upper, lower) if own.type != "copper"):
                copper = ", ".join(own.name for own in self.stackup.layers if own.type == "copper")
                raise CaseError(
                    f"{layer.name} is no copper layer, so there is nothing to connect to; the stack-up has "
                    f"{copper or 'none'}. To reach a wall of the domain, list it as copper of thickness 0"
                )
        if upper is not lower:
            return dataclasses.replace(part, on=None, z=(lower.high, upper.low))
        is_below = upper is self.stackup.laminate[-1] and len(self.stackup.laminate) > 1
        face = expression(upper.low if is_below else upper.high)
        heights = [face - own if is_below else face + own for own in ends(part.z)] or [face]
        extent = heights[0] if len(heights) == 1 else heights[:: -1 if is_below else 1]
        return dataclasses.replace(part, on=None, z=extent)

    def _layers(self, names: Any) -> tuple[Layer, Layer]:
        """The upper and the lower of one or two."""
        layers = sorted(map(self.stackup.layer, map(str, ends(names))), key=self.stackup.layers.index)
        return layers[0], layers[-1]

    def _size(self, layer: Layer) -> float:
        return self.scope.evaluate(layer.thickness, "length").value

    def _extent(self, layer: Layer) -> Extent:
        """The layer's range on z, or the height of copper that has no thickness."""
        with located("thickness"):
            thickness = self.scope.evaluate(layer.thickness, "length")
        if layer.type == "copper" and not thickness.value and not thickness.derivatives:
            return layer.low
        positive("thickness", layer.thickness, "length", self.scope)
        return layer.low, layer.high

    def _filling(self, layer: Layer) -> Layer | None:
        """What lies beside the copper of a layer: its neighbour on the side of the nearer surface."""
        layers, laminate = self.stackup.layers, self.stackup.laminate
        if layer.type != "copper":
            return None
        is_upper = 2 * laminate.index(layer) < len(laminate)
        outwards = layers.index(layer) + (-1 if is_upper else 1)
        return layers[outwards] if 0 <= outwards < len(layers) else None

    def _material(self, layer: Layer) -> Material:
        return dataclasses.replace(layer.made_of, coating=True) if layer.type == "mask" else layer.made_of

    def _slab(self, layer: Layer, extent: Extent) -> Shape:
        outline = board_outline(self.stackup)
        if isinstance(layer.openings, Layout):
            slab = _bounded(_changed(layer.openings, negative=layer.openings.negative is not False), outline)
        else:
            slab = outline or Box()
        return _changed(slab, z=extent, material=self._material(layer))
