"""Standard parts: guides and a probe, which bring their own walls, conductors and ports.

The walls of all parts are painted before any shape, so that guides which meet open into each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from emadj.errors import CaseError, brief, located, require_choice
from emadj.model.domain import Domain
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.ports import WavePort
from emadj.model.shapes.plain import Box, Cylinder
from emadj.model.shapes.shape import Shape
from emadj.model.values import AXES, check_extents, check_values, ends, is_list
from emadj.parameters.expressions import Expression, Value, expression
from emadj.parameters.scope import Scope, positive


@dataclass(frozen=True, kw_only=True)
class StandardPart(Shape):
    """A guide along `axis` that `material` fills, placed as a cylinder is.

    `wall` is the thickness of the metal around it; left out, that metal reaches the sides of the domain. Each
    end that reaches a face of the domain gets a port for each of its first `modes`, which may be 0.
    """

    material: Material = VACUUM
    axis: str
    wall: Value | None = None
    modes: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("axis", self.axis, AXES)
        self._require_centre(self.axis)
        check_extents(self, self.axis, ranges_only=True)
        if self.wall is not None:
            check_values(self, "wall")
        if isinstance(self.modes, bool) or not isinstance(self.modes, int) or not 0 <= self.modes <= 100:
            raise CaseError(f"modes: expected a count from 0 to 100, found {brief(self.modes)}")
        if self.modes and self.is_placed:
            raise CaseError(
                "its ports cannot follow transform, repeat or within; set modes = 0, and add them"
            )

    def housing(self, scope: Scope) -> Shape:
        """The metal that is painted first."""
        if self.wall is None:
            return Box(material=PEC, **self._keys(**dict.fromkeys(self._across)))
        positive("wall", self.wall, "length", scope)
        return self._section(PEC, expression(self.wall))

    def pieces(self, scope: Scope) -> Iterator[Shape]:
        """What is painted in the part's own turn."""
        yield self._section(self.material, expression(0))

    def ports(self, domain: Domain, scope: Scope) -> Iterator[WavePort]:
        """Those of its low end, and then those of its high end."""
        own, faces = (
            [scope.evaluate(end, "length").value for end in ends(getattr(item, self.axis))]
            for item in (self, domain)
        )
        for side, sign in enumerate("-+"):
            if not own or (2 * side - 1) * (own[side] - faces[side]) >= -1e-12 * max(map(abs, faces)):
                for mode in range(1, self.modes + 1):
                    yield WavePort(face=sign + self.axis, mode=mode, **self._ranges(expression(0)))

    @property
    def _across(self) -> list[str]:
        return [axis for axis in AXES if axis != self.axis]

    def _halves(self) -> Sequence[Expression]:
        """Half of the guide's size along the two other axes."""
        raise NotImplementedError

    def _section(self, material: Material, margin: Expression) -> Shape:
        """The guide's own solid, grown by a margin."""
        return self._rod(material, self._halves()[0] + margin)

    def _rod(self, material: Material, radius: Value, **ranges: Any) -> Shape:
        return Cylinder(material=material, axis=self.axis, radius=radius, **self._keys(**ranges))

    def _ranges(self, margin: Expression) -> dict[str, Any]:
        return {
            axis: (getattr(self, axis) - (half + margin), getattr(self, axis) + (half + margin))
            for axis, half in zip(self._across, self._halves(), strict=True)
        }

    def _keys(self, **changes: Any) -> dict[str, Any]:
        return {key: getattr(self, key) for key in (*AXES, "transform", "repeat", "within")} | changes


@dataclass(frozen=True, kw_only=True)
class RectangularGuide(StandardPart):
    """`size` holds its inner sides along the two other axes, in x, y, z order."""

    type = "rectangular_guide"
    size: Sequence[Value]

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_pair(self, "size", "its sides along the two other axes")

    def housing(self, scope: Scope) -> Shape:
        """The metal that is painted first."""
        for side in self.size:
            positive("size", side, "length", scope)
        return super().housing(scope)

    def _halves(self) -> Sequence[Expression]:
        return [expression(side) / 2 for side in self.size]

    def _section(self, material: Material, margin: Expression) -> Shape:
        return Box(material=material, **self._keys(**self._ranges(margin)))


@dataclass(frozen=True, kw_only=True)
class RoundGuide(StandardPart):
    """A hollow pipe of this inner `radius`."""

    type = "round_guide"
    radius: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "radius")

    def _halves(self) -> Sequence[Expression]:
        return [expression(self.radius)] * 2


@dataclass(frozen=True, kw_only=True)
class CoaxialLine(StandardPart):
    """`radius` holds that of the inner conductor, and the inner one of the outer conductor."""

    type = "coaxial_line"
    radius: Sequence[Value]

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_pair(self, "radius", "that of the inner and that of the outer conductor")

    def pieces(self, scope: Scope) -> Iterator[Shape]:
        """The filling, and the inner conductor."""
        inner, outer = (positive("radius", radius, "length", scope).value for radius in self.radius)
        if inner >= outer:
            raise CaseError(f"radius: the inner conductor, {inner:g}, fills the outer; put the smaller first")
        yield from super().pieces(scope)
        yield self._rod(PEC, self.radius[0], **{self.axis: self._pin(scope)})

    def _pin(self, scope: Scope) -> Any:
        return getattr(self, self.axis)

    def _halves(self) -> Sequence[Expression]:
        return [expression(self.radius[1])] * 2


@dataclass(frozen=True, kw_only=True)
class CoaxialProbe(CoaxialLine):
    """A coaxial line whose inner conductor goes on beyond one end, to the place `tip` on its axis."""

    type = "coaxial_probe"
    tip: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_length(self.axis)
        check_values(self, "tip")

    def _pin(self, scope: Scope) -> Any:
        low, high = getattr(self, self.axis)
        with located("tip"):
            start, end, tip = (scope.evaluate(place, "length").value for place in (low, high, self.tip))
            if start <= tip <= end:
                raise CaseError(f"{tip:g} lies within the line, {start:g} to {end:g}; put it beyond an end")
        return (low, self.tip) if tip > end else (self.tip, high)


def _check_pair(part: StandardPart, key: str, meaning: str) -> None:
    if not is_list(given := getattr(part, key)) or len(given) != 2:
        raise CaseError(f"{key}: expected two numbers, {meaning}, found {brief(given)}")
    check_extents(part, key)
