"""The items of an outline or a path: points, splines through points, and curves from a formula."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from emadj.errors import CaseError, brief, located
from emadj.model.values import check_extents, check_values, ends, from_table, is_list
from emadj.parameters.expressions import NAME, Value, expression

Point: TypeAlias = Sequence[Value]


@dataclass(frozen=True)
class Spline:
    """A cubic spline through these points. If the last is the first again, it closes smoothly."""

    spline: Sequence[Point]

    def __post_init__(self) -> None:
        with located("spline"):
            if not is_list(self.spline) or len(self.spline) < 2:
                raise CaseError("expected a list of at least two points")
            object.__setattr__(self, "spline", tuple(map(_point, self.spline)))


@dataclass(frozen=True)
class Curve:
    """A formula for each coordinate, in a `variable` that runs over `range`, drawn with `count` sides."""

    curve: Point
    variable: str = "s"
    range: Sequence[Value] = (0, 1)
    count: int | str = 128

    def __post_init__(self) -> None:
        with located("curve"):
            object.__setattr__(self, "curve", _point(self.curve))
        if not (isinstance(self.variable, str) and NAME.fullmatch(self.variable)):
            raise CaseError(f"variable: expected a name, found {brief(self.variable)}")
        if not any(n.name == self.variable for own in self.curve for n in expression(own).names()):
            raise CaseError(f"curve: no formula holds its variable, '{self.variable}'")
        check_extents(self, "range", ranges_only=True)
        check_values(self, "count")


Points: TypeAlias = Sequence[Point | Spline | Curve]


def checked_points(key: str, items: object, width: int, least: int) -> Points:
    """The items as tuples, splines and curves, each with `width` coordinates; `least` points or a curve."""
    is_enough = is_list(items) and (len(items) >= least or not all(map(is_list, items)))  # type: ignore[arg-type, call-overload]
    if not is_enough:
        raise CaseError(f"{key}: expected a list of at least {('two', 'three')[least - 2]} points")
    checked = []
    for number, item in enumerate(items, 1):  # type: ignore[var-annotated, arg-type]
        with located(f"{key}[{number}]"):
            if isinstance(item, Mapping):
                item = from_table(Curve if "curve" in map(str.lower, item) else Spline, item)
            checked.append(item if isinstance(item, Spline | Curve) else _point(item))
            for point in [item.curve] if isinstance(item, Curve) else given_points(checked[-1:]):
                if len(point) != width:
                    words = "two coordinates" if width == 2 else "three coordinates, [x, y, z]"
                    raise CaseError(f"a point has {words}, found {brief(list(point))}")
    return tuple(checked)


def given_points(items: Points) -> Iterator[Point]:
    """The points that an outline passes through by name. A formula has none."""
    for item in items:
        if not isinstance(item, Curve):
            yield from item.spline if isinstance(item, Spline) else [item]


def check_corner_radius(owner: object, items: Points) -> None:
    """It is one number, or one for each item of the points."""
    with located("corner_radius"):
        given = owner.corner_radius  # type: ignore[attr-defined]
        if is_list(given):
            if len(given) != len(items):
                raise CaseError(f"expected one number, or one for each of the {len(items)} points")
            object.__setattr__(owner, "corner_radius", _point(given))
        else:
            for radius in ends(given):
                expression(radius)


def _point(point: object) -> Point:
    if not is_list(point):
        raise CaseError(f"a point is a list of its coordinates, found {brief(point)}")
    for coordinate in (coordinates := tuple(point)):  # type: ignore[var-annotated, arg-type]
        expression(coordinate)
    return coordinates
