"""What all shapes have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from emadj.errors import CaseError, brief, require_choice
from emadj.model.materials import Material
from emadj.model.shapes.placement import Repeat, Transform
from emadj.model.values import AXES, Extent, check_extents, check_layers, check_tables, ends, fold_words


class _NoMaterial(Material):
    def __repr__(self) -> str:
        return "None"


NO_MATERIAL = _NoMaterial()  # of a shape that only bounds another


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A material, and on each axis a range, a single number or nothing.

    The shape is then transformed, repeated, and cut to what lies `within` another, in that order.
    """

    type: ClassVar[str]
    may_vanish: ClassVar[bool] = False  # of one that a board adds, of which cropping may leave nothing
    material: Material = NO_MATERIAL
    x: Extent = None
    y: Extent = None
    z: Extent = None
    transform: Sequence[Transform] | None = None
    repeat: Repeat | Sequence[Repeat] | None = None
    within: Shape | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise CaseError(f"material: expected a Material such as emadj.PEC, found {self.material!r}")
        check_extents(self, *AXES)
        if hasattr(self, "axis"):
            fold_words(self, "axis")
        check_tables(self, "transform", Transform)
        check_tables(self, "repeat", Repeat)
        if not isinstance(self.within, Shape | None):
            raise CaseError(f"within: expected a shape such as emadj.Cylinder, found {brief(self.within)}")
        if self.within and self.within.is_sheet:
            raise CaseError("within: a sheet has no inside; give it a range, or leave that axis out")

    @property
    def is_sheet(self) -> bool:
        """Whether the shape has no thickness."""
        return False

    @property
    def is_placed(self) -> bool:
        """Whether it lies elsewhere than its own numbers say, or only in part there."""
        return bool(self.transform or self.repeat or self.within)

    def _require_centre(self, axis: str | None = None) -> None:
        for other in AXES:
            if other != axis and len(ends(getattr(self, other))) != 1:
                along = f" along {axis}" if axis else ""
                raise CaseError(f"{other}: a {self.type}{along} needs its centre as a single number")

    def _require_length(self, axis: str) -> None:
        require_choice("axis", axis, AXES)
        if len(ends(getattr(self, axis))) != 2:
            raise CaseError(f"{axis}: a {self.type} along {axis} needs its two ends, as [low, high]")

    def _require_only(self, axis: str) -> None:
        """Refuse a place on another axis, for a shape whose points give those."""
        require_choice("axis", axis, AXES)
        for other in AXES:
            if other != axis and getattr(self, other) is not None:
                raise CaseError(f"{other}: the points already set {other}; only {axis} may be given")


@dataclass(frozen=True, kw_only=True)
class Layered(Shape):
    """A shape that may lie `on` a layer of the stack-up, or reach from one to another, in place of a z.

    It is then made of that layer's material, unless it has its own.
    """

    on: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_layers(self)
        if self.on is not None and self.z is not None:
            raise CaseError("z: on already sets its height; keep one or the other")
        if self.on is not None and getattr(self, "axis", None) not in (None, "", "z"):
            raise CaseError("axis: the layers of a stack-up lie across z; remove the key")
        if getattr(self, "axis", None) == "":
            if self.on is None:
                raise CaseError("the key 'axis' is missing")
            object.__setattr__(self, "axis", "z")
