"""Shapes that a few numbers or a plane outline describe."""

from collections.abc import Sequence
from dataclasses import dataclass

from emadj.errors import CaseError, brief, require_choice
from emadj.model.shapes.curves import Points, check_corner_radius, checked_points
from emadj.model.shapes.shape import Layered, Shape
from emadj.model.values import AXES, Extent, check_extents, check_values, ends, is_list
from emadj.parameters.expressions import Value


@dataclass(frozen=True, kw_only=True)
class Box(Layered):
    """A box. An axis left out spans the domain, and a single number makes a sheet.

    `corner_radius` rounds the four edges that run along `axis`, which for a sheet is its normal.
    """

    type = "box"
    corner_radius: Value | None = None
    axis: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        flat = [axis for axis in AXES if len(ends(getattr(self, axis))) == 1]
        if flat and self.on is not None:
            raise CaseError(f"{flat[0]}: a box on a layer needs a range, or no {flat[0]} to span the board")
        if len(flat) > 1:
            raise CaseError(f"{' and '.join(flat)} are single numbers, which leaves no area; give a range")
        if self.corner_radius is None:
            if self.axis is not None:
                raise CaseError("axis: a box needs it only for a corner_radius; remove the key")
            return
        check_values(self, "corner_radius")
        others = [axis for axis in AXES if len(ends(getattr(self, axis))) != 2]
        if self.axis is None and len(others) != 1:
            raise CaseError("axis: it is missing; corner_radius rounds the edges that run along it")
        object.__setattr__(self, "axis", self.axis or others[0])
        require_choice("axis", self.axis, AXES)
        for other in (axis for axis in others if axis != self.axis):
            raise CaseError(f"{other}: a box needs a range on it to have edges along {self.axis} to round")

    @property
    def is_sheet(self) -> bool:
        """Whether one axis has a single number."""
        return any(len(ends(getattr(self, axis))) == 1 for axis in AXES)


@dataclass(frozen=True, kw_only=True)
class Cylinder(Layered):
    """A round cylinder along `axis`, centred at the single numbers on the two other axes."""

    type = "cylinder"
    axis: str = ""
    radius: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("axis", self.axis, AXES)
        check_values(self, "radius")
        self._require_centre(self.axis)

    @property
    def is_sheet(self) -> bool:
        """Whether it is a disc, with a single number along its axis."""
        return len(ends(getattr(self, self.axis))) == 1


@dataclass(frozen=True, kw_only=True)
class Sphere(Shape):
    """A sphere, centred at the single numbers x, y and z."""

    type = "sphere"
    radius: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "radius")
        self._require_centre()


@dataclass(frozen=True, kw_only=True)
class Cone(Shape):
    """Placed like a cylinder. `radius` holds that at the low end and that at the high end; one may be 0."""

    type = "cone"
    axis: str
    radius: Sequence[Value]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_length(self.axis)
        self._require_centre(self.axis)
        if not is_list(self.radius) or len(self.radius) != 2:
            raise CaseError(f"radius: a cone needs two, at its low and its high end, found {self.radius!r}")
        check_extents(self, "radius")


@dataclass(frozen=True, kw_only=True)
class Taper(Shape):
    """A box whose cross-section changes linearly along `axis`.

    The two other ranges hold at the low end, and `x_end`, `y_end` or `z_end` at the high end. One that is
    left out does not change, and a single number makes an edge or a tip.
    """

    type = "taper"
    axis: str
    x_end: Extent = None
    y_end: Extent = None
    z_end: Extent = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_length(self.axis)
        check_extents(self, *(f"{axis}_end" for axis in AXES))
        if self.axis in self.flared:
            raise CaseError(f"{self.axis}_end: {self.axis} already holds both ends of the taper; remove it")
        if not self.flared:
            keys = " or ".join(f"{axis}_end" for axis in AXES if axis != self.axis)
            raise CaseError(f"a taper needs {keys}, the range at its high end; without them it is a box")
        for axis in self.flared:
            if getattr(self, axis) is None:
                raise CaseError(f"{axis}: it is missing; {axis}_end needs the range at the low end too")
        for axis in AXES:
            if len(ends(getattr(self, axis))) == 1 and len(ends(getattr(self, f"{axis}_end"))) < 2:
                raise CaseError(f"{axis}: the taper has no width at either end; give a range, or a polygon")

    @property
    def flared(self) -> list[str]:
        """The names of the axes along which the cross-section changes."""
        return [axis for axis in AXES if getattr(self, f"{axis}_end") is not None]


@dataclass(frozen=True, kw_only=True)
class Polygon(Layered):
    """A prism along `axis`, or a sheet normal to it. `points` hold the two other axes in x, y, z order."""

    type = "polygon"
    axis: str = ""
    points: Points
    holes: Sequence[Points] | None = None  # through which what lies under it shows
    corner_radius: Value | Sequence[Value] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_only(self.axis)
        object.__setattr__(self, "points", checked_points("points", self.points, 2, 3))
        check_corner_radius(self, self.points)
        if self.holes is not None:
            if not is_list(self.holes):
                raise CaseError(f"holes: expected a list of outlines, found {brief(self.holes)}")
            holes = (checked_points(f"holes[{n}]", hole, 2, 3) for n, hole in enumerate(self.holes, 1))
            object.__setattr__(self, "holes", tuple(holes))

    @property
    def is_sheet(self) -> bool:
        """Whether it has a single number along its axis."""
        return len(ends(getattr(self, self.axis))) == 1


@dataclass(frozen=True, kw_only=True)
class Wire(Shape):
    """A thin wire: a range on one axis and single numbers on the others, or `points` to join."""

    type = "wire"
    radius: Value
    points: Points | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "radius")
        if self.points is not None:
            for axis in AXES:
                if getattr(self, axis) is not None:
                    raise CaseError(f"{axis}: the points already set {axis}; remove the key")
            object.__setattr__(self, "points", checked_points("points", self.points, 3, 2))
        elif sum(len(ends(getattr(self, axis))) == 1 for axis in AXES) != 2:
            raise CaseError("a wire needs a range on one axis and single numbers on the two others")
