"""Shapes that an outline or a path sweeps out."""

from collections.abc import Sequence
from dataclasses import dataclass

from emadj.errors import CaseError, require_choice
from emadj.model.shapes.curves import Points, check_corner_radius, checked_points
from emadj.model.shapes.shape import Layered, Shape
from emadj.model.values import AXES, check_extents, check_values, ends, is_list
from emadj.parameters.expressions import Value


@dataclass(frozen=True, kw_only=True)
class Revolve(Shape):
    """An outline of `points`, each [radius, place on the axis], turned about `axis`.

    The centre is on the two other axes. `angle` is [from, to] in degrees, right-handed from the axis that
    follows `axis` in the cycle x, y, z.
    """

    type = "revolve"
    axis: str
    points: Points
    angle: Sequence[Value] | None = None
    corner_radius: Value | Sequence[Value] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("axis", self.axis, AXES)
        self._require_centre(self.axis)
        if getattr(self, self.axis) is not None:
            raise CaseError(f"{self.axis}: the points already set {self.axis}; remove the key")
        object.__setattr__(self, "points", checked_points("points", self.points, 2, 3))
        check_corner_radius(self, self.points)
        check_extents(self, "angle", ranges_only=True)


@dataclass(frozen=True, kw_only=True)
class Loft(Shape):
    """The solid from the outline `points` at the low end of `axis` to `points_end` at the high end.

    On the way it turns by `twist` degrees, right-handed. The points count from the single numbers on the two
    other axes, which are 0 if left out, and it turns about these.
    """

    type = "loft"
    axis: str
    points: Points
    points_end: Points | None = None
    twist: Value | None = None
    corner_radius: Value | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_length(self.axis)
        for other in AXES:
            if other != self.axis and is_list(getattr(self, other)):
                raise CaseError(f"{other}: expected a single number, the place from which the points count")
        if self.points_end is None and self.twist is None:
            raise CaseError("a loft needs points_end or a twist; without them it is a polygon")
        for key in ("points", "points_end")[: 1 + (self.points_end is not None)]:
            object.__setattr__(self, key, checked_points(key, getattr(self, key), 2, 3))
        check_values(self, *(key for key in ("twist", "corner_radius") if getattr(self, key) is not None))


@dataclass(frozen=True, kw_only=True)
class Trace(Layered):
    """A strip of this `width` along the path `points`, placed as a polygon is. Its ends are square.

    `corner_radius` is that of the middle of the strip. If the last point is the first, it is a ring.
    """

    type = "trace"
    axis: str = ""
    points: Points
    width: Value
    corner_radius: Value | Sequence[Value] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_only(self.axis)
        object.__setattr__(self, "points", checked_points("points", self.points, 2, 2))
        check_values(self, "width")
        check_corner_radius(self, self.points)

    @property
    def is_sheet(self) -> bool:
        """Whether it has a single number along its axis."""
        return len(ends(getattr(self, self.axis))) == 1
