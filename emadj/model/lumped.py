"""Lumped ports and loads: circuit elements that bridge a gap in a structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from emadj.errors import CaseError, require_choice
from emadj.model.values import AXES, Extent, check_extents, check_layers, check_values, ends, fold_words
from emadj.parameters.expressions import Value

DIRECTIONS = tuple(sign + axis for sign in ("", "+", "-") for axis in AXES)
_ELEMENTS = ("resistance", "inductance", "capacitance")


@dataclass(frozen=True, kw_only=True)
class Lumped:
    """A box, a sheet, a thin probe (two single numbers) or a gap in a wire (three).

    It lies `on` the outer face of a copper layer, from which z then counts outwards, or between two.
    """

    x: Extent = None
    y: Extent = None
    z: Extent = None
    direction: str
    radius: Value | None = None
    on: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        fold_words(self, "direction")
        require_choice("direction", self.direction, DIRECTIONS)
        check_extents(self, *AXES)
        check_layers(self)
        if isinstance(self.on, tuple) and self.z is not None:
            raise CaseError("z: on already sets both of its ends; keep one or the other")
        if isinstance(self.on, str) and self.z is None and self.axis == 2:
            raise CaseError(
                'on: along z it runs from one layer to another; name both, as in ["top", "ground"]'
            )
        if self.radius is not None:
            check_values(self, "radius")
            if self.singles() != 2 or self.is_single(self.axis):
                raise CaseError("radius: only a probe has one: a range along its direction, and two numbers")
        if self.is_single(self.axis) and self.singles() < 3:
            raise CaseError(
                f"{AXES[self.axis]}: give the range that it bridges along its direction, as [low, high]"
            )

    @property
    def axis(self) -> int:
        """The index of the axis along which the current flows."""
        return AXES.index(self.direction[-1])

    @property
    def sign(self) -> int:
        """1 if the positive terminal is at the high end, and otherwise −1."""
        return -1 if self.direction[0] == "-" else 1

    def is_single(self, axis: int) -> bool:
        """Whether the extent along the axis of this index is a single number."""
        return len(ends(getattr(self, AXES[axis]))) == 1

    def singles(self) -> int:
        """The number of axes on which the extent is a single number: 0 for a box, and 3 for a gap."""
        return sum(map(self.is_single, range(3)))


@dataclass(frozen=True, kw_only=True)
class LumpedPort(Lumped):
    """A source behind `impedance`. `direction` points from its negative terminal to its positive one."""

    type: ClassVar[str] = "lumped"
    impedance: Value = 50.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "impedance")


@dataclass(frozen=True, kw_only=True)
class Load(Lumped):
    """Any of a resistor, an inductor and a capacitor, in series or in parallel."""

    resistance: Value | None = None
    inductance: Value | None = None
    capacitance: Value | None = None
    connection: str = "series"

    def __post_init__(self) -> None:
        super().__post_init__()
        fold_words(self, "connection")
        require_choice("connection", self.connection, ("series", "parallel"))
        given = [key for key in _ELEMENTS if getattr(self, key) is not None]
        if not given:
            raise CaseError("it has no value; give a resistance, an inductance or a capacitance")
        check_values(self, *given)
