"""Shapes. In a list of them, a later one replaces what it overlaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from emadj.errors import CaseError, located, require_choice
from emadj.expressions import Value, expression
from emadj.model.materials import Material
from emadj.model.values import AXES, Extent, check_extents, check_values, ends, is_list
from emadj.model.wire_path import checked_path


@dataclass(frozen=True, kw_only=True)
class Shape:
    type: ClassVar[str]
    material: Material
    x: Extent = None
    y: Extent = None
    z: Extent = None

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise CaseError(f"material: expected a Material such as emadj.PEC, found {self.material!r}")
        check_extents(self, *AXES)


@dataclass(frozen=True, kw_only=True)
class Box(Shape):
    """A box. An axis left out spans the domain, and a single number makes a sheet."""

    type = "box"

    def __post_init__(self) -> None:
        super().__post_init__()
        flat = [axis for axis in AXES if len(ends(getattr(self, axis))) == 1]
        if len(flat) > 1:
            raise CaseError(f"{' and '.join(flat)} are single numbers, which leaves no area; give a range")


@dataclass(frozen=True, kw_only=True)
class Cylinder(Shape):
    """A round cylinder along `axis`, centred at the single numbers on the two other axes."""

    type = "cylinder"
    axis: str
    radius: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("axis", self.axis, AXES)
        check_values(self, "radius")
        for other in AXES:
            if other != self.axis and len(ends(getattr(self, other))) != 1:
                raise CaseError(f"{other}: a cylinder along {self.axis} needs its centre as a single number")


@dataclass(frozen=True, kw_only=True)
class Polygon(Shape):
    """A prism along `axis`, or a sheet normal to it. `points` hold the two other axes in x, y, z order."""

    type = "polygon"
    axis: str
    points: Sequence[Sequence[Value]]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("axis", self.axis, AXES)
        for other in AXES:
            if other != self.axis and getattr(self, other) is not None:
                raise CaseError(f"{other}: the points already set {other}; only {self.axis} may be given")
        if not is_list(self.points) or len(self.points) < 3:
            raise CaseError("points: a polygon needs a list of at least three points")
        for number, point in enumerate(self.points, 1):
            with located(f"points[{number}]"):
                if not is_list(point) or len(point) != 2:
                    raise CaseError(f"a point has two coordinates, found {point!r}")
                for coordinate in point:
                    expression(coordinate)
        object.__setattr__(self, "points", tuple(tuple(point) for point in self.points))


@dataclass(frozen=True, kw_only=True)
class Wire(Shape):
    """A thin metal rod: a range on one axis and single numbers on the others, or `points` to join."""

    type = "wire"
    radius: Value
    points: Sequence[Sequence[Value]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "radius")
        if self.points is not None:
            object.__setattr__(self, "points", checked_path(self, self.points))
        elif sum(len(ends(getattr(self, axis))) == 1 for axis in AXES) != 2:
            raise CaseError("a wire needs a range on one axis and single numbers on the two others")

    @property
    def along(self) -> int:
        return next(n for n, axis in enumerate(AXES) if len(ends(getattr(self, axis))) != 1)
