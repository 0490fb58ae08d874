"""How a shape is moved, and repeated."""

from collections.abc import Sequence
from dataclasses import dataclass

from emadj.errors import CaseError, require_choice
from emadj.model.values import AXES, check_point, check_values, fold_words
from emadj.parameters.expressions import Value


@dataclass(frozen=True, kw_only=True)
class _Turn:
    """A right-handed turn by `angle` degrees, about the line along `rotate` through the point `about`."""

    rotate: str | None = None
    angle: Value | None = None
    about: Sequence[Value] | None = None
    move: Sequence[Value] | None = None

    def __post_init__(self) -> None:
        fold_words(self, "rotate")
        check_point(self, "about", "move")
        if self.rotate is not None:
            require_choice("axis to rotate about", self.rotate, AXES)
        elif self.angle is not None or self.about is not None:
            raise CaseError('angle and about belong to a turn; add its axis, as in rotate = "z"')
        if self.angle is not None:
            check_values(self, "angle")


@dataclass(frozen=True, kw_only=True)
class Transform(_Turn):
    """One step: a turn, a `move` by [x, y, z], or the image in the plane on which `mirror` is `at`."""

    mirror: str | None = None
    at: Value | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        fold_words(self, "mirror")
        if sum(step is not None for step in (self.rotate, self.move, self.mirror)) != 1:
            raise CaseError("a step is one of rotate, move and mirror; list several in their order")
        if self.rotate and self.angle is None:
            raise CaseError("the key 'angle' is missing")
        if self.mirror is not None:
            require_choice("axis to mirror", self.mirror, AXES)
        if self.at is not None:
            if self.mirror is None:
                raise CaseError("at: it is the place of a mirror; a turn has about")
            check_values(self, "at")


@dataclass(frozen=True, kw_only=True)
class Repeat(_Turn):
    """`count` in all, each turned and moved from the last. Without an angle, turns fill the circle."""

    count: int | str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, "count")
        if self.rotate is None and self.move is None:
            raise CaseError("the copies would all lie in one place; add move or rotate")
