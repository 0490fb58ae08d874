"""What a design must do, and how the search for it goes."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from emadj.errors import CaseError, located, require_choice
from emadj.model.values import Extent, check_extents, check_values, fold_words, is_list
from emadj.parameters.expressions import Value, expression

_METHODS = ("minimax", "least_pth", "yield")
_SHAPE_LIMITS = ("bend_radius", "gap", "width")


@dataclass(frozen=True)
class Goal:
    """Limits on a response over a `band`: [low, high], one frequency, or by default all of them."""

    response: str
    band: Extent = None
    min: Value | None = None
    max: Value | None = None
    weight: Value = 1.0
    resolution: Value | None = None  # a smaller gain is not worth a solve; in the response's unit

    def __post_init__(self) -> None:
        if not isinstance(self.response, str):
            raise CaseError(f'response: expected a name such as "db(S11)", found {self.response!r}')
        check_extents(self, "band")
        check_values(self, "weight")
        for key in (*_limits(self), *["resolution"] * (self.resolution is not None)):
            with located(key):
                expression(split_limit(getattr(self, key))[0])


@dataclass(frozen=True)
class Constraint:
    """Limits on an expression of the parameters. Equal limits make an equation.

    With a `type` in place of a value, `min` is the least bend radius, gap or width that the parameters may
    leave, in all shapes or in those of these numbers.
    """

    value: Value | None = None
    min: Value | None = None
    max: Value | None = None
    _: KW_ONLY
    type: str | None = None
    shapes: Sequence[int] | None = None

    def __post_init__(self) -> None:
        fold_words(self, "type")
        if (self.value is None) == (self.type is None):
            raise CaseError(f"give either a value or a type, which is one of {', '.join(_SHAPE_LIMITS)}")
        check_values(self, *["value"] * (self.type is None), *_limits(self))
        if self.type is not None:
            require_choice("type", self.type, _SHAPE_LIMITS)
            if self.max is not None:
                raise CaseError(f"max: a {self.type} has only a min; remove the key")
        if self.shapes is not None:
            if self.type is None:
                raise CaseError("shapes: only a constraint with a type has them; remove the key")
            if not (is_list(self.shapes) and len(self.shapes)):
                raise CaseError(
                    f"shapes: expected a list of their numbers, such as [2], found {self.shapes!r}"
                )
            for number in self.shapes:
                require_count("shapes: each", number, 1)


@dataclass(frozen=True)
class Stage:
    """One search, which starts where the last ended. `vary` holds names, or patterns such as "M*_1"."""

    method: str = "minimax"
    p: float | Sequence[float] | None = None
    vary: Sequence[str] | None = None
    evaluations: int | None = None  # at most, for each p
    smooth: bool = True  # whether steps that ripple an outline are kept short

    def __post_init__(self) -> None:
        fold_words(self, "method")
        require_choice("method", self.method, _METHODS)
        if self.p is not None:
            if self.method != "least_pth":
                raise CaseError(f'p: {self.method} has none; remove it, or set method = "least_pth"')
            if not self.powers() or not all(_is_power(p) for p in self.powers()):
                raise CaseError(f"p: expected a number of at least 1, or a list of them, found {self.p!r}")
        if self.vary is not None and not (
            is_list(self.vary) and len(self.vary) and all(isinstance(name, str) for name in self.vary)
        ):
            raise CaseError(f'vary: expected a list of names such as ["w", "l*"], found {self.vary!r}')
        if not isinstance(self.smooth, bool):
            raise CaseError(f"smooth: expected true or false, found {self.smooth!r}")
        if self.evaluations is not None:
            require_count("evaluations", self.evaluations, 1)

    def powers(self) -> tuple[float, ...]:
        """Each p in turn."""
        if self.p is None:
            return 2, 8, 32, 128
        return tuple(self.p) if is_list(self.p) else (self.p,)  # type: ignore[arg-type, return-value]


def split_limit(limit: Value) -> tuple[Value, str]:
    """A limit without its "dB" or "deg", which expressions do not know, and that unit if it has one."""
    if isinstance(limit, str) and (match := re.fullmatch(r"([-+\d.eE\s]*\d\.?)\s*(dB|deg)[im]?\s*", limit)):
        return match[1], match[2]
    return limit, ""


def require_count(name: str, count: object, least: int) -> None:
    """Refuse a count that is not a whole number of at least `least`."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < least:
        raise CaseError(f"{name} must be a whole number of at least {least}, not {count!r}")


def _is_power(p: object) -> bool:
    return isinstance(p, numbers.Real) and not isinstance(p, bool) and 1 <= float(p) < math.inf


def _limits(owner: Goal | Constraint) -> list[str]:
    """Which of the keys "min" and "max" are given. At least one must be."""
    given = [key for key in ("min", "max") if getattr(owner, key) is not None]
    if not given:
        raise CaseError("it has no limit; give min, max or both")
    return given
