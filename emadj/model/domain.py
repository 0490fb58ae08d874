"""The region that is solved, and the user's wishes for its grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from emadj.errors import CaseError, brief, located, require_choice
from emadj.model.materials import PEC, Material
from emadj.model.values import AXES, Extent, check_extents, check_values, fold_words, is_list
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope
from emadj.solver import require_accuracy

WALLS = ("pec", "pmc", "open")


@dataclass(frozen=True, kw_only=True)
class Domain:
    """A box with a wall on each face. `invariant` names an axis along which nothing varies, for 2-D."""

    x: Sequence[Value]
    y: Sequence[Value]
    z: Sequence[Value]
    boundary: str | Mapping[str, str | Sequence[str]] = "pec"
    invariant: str | None = None
    material: Material = PEC  # of the metal walls

    def __post_init__(self) -> None:
        fold_words(self, "boundary", "invariant")
        check_extents(self, *AXES, ranges_only=True)
        with located("boundary"):
            walls = self.walls()
        if self.invariant is not None:
            require_choice("invariant axis", self.invariant, AXES)
            if walls[AXES.index(self.invariant)] not in (("pec", "pec"), ("pmc", "pmc")):
                raise CaseError(
                    f"invariant: both {self.invariant} walls must be pec (E along {self.invariant}) "
                    f"or both pmc (H along {self.invariant})"
                )

    def walls(self) -> tuple[tuple[str, str], ...]:
        """The wall at the low and the high end of each axis. An axis left out has pec walls."""
        by_axis = self.boundary if isinstance(self.boundary, Mapping) else dict.fromkeys(AXES, self.boundary)
        for axis in by_axis:
            require_choice("axis", axis, AXES)
        pairs = []
        for axis in AXES:
            given = by_axis.get(axis, "pec")
            pair = tuple(given) if is_list(given) else (given, given)
            if len(pair) != 2:
                raise CaseError(f"{axis}: give one wall, or two as [low, high]")
            for wall in pair:
                require_choice("wall", wall, WALLS)
            pairs.append((str(pair[0]), str(pair[1])))
        return tuple(pairs)


@dataclass(frozen=True, kw_only=True)
class GridRegion:
    """A box in which no cell is larger than `step` along the axes that it names."""

    x: Extent = None
    y: Extent = None
    z: Extent = None
    step: Value

    def __post_init__(self) -> None:
        check_extents(self, *AXES)
        check_values(self, "step")
        if all(getattr(self, axis) is None for axis in AXES):
            raise CaseError("it has no place; give its x, y or z, or set the step of [grid] itself")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """`step` is the largest cell and `smallest` the least; `uniform` makes every cell the largest.

    With an `accuracy`, the grid is refined or coarsened until the estimated error of S meets it.
    """

    step: Value | None = None
    uniform: bool = False
    smallest: Value | None = None
    regions: Sequence[GridRegion] = ()
    accuracy: Value | None = None

    def __post_init__(self) -> None:
        check_values(self, *(k for k in ("step", "smallest", "accuracy") if getattr(self, k) is not None))
        if not (is_list(self.regions) and all(isinstance(region, GridRegion) for region in self.regions)):
            raise CaseError(f"regions: expected a list of emadj.GridRegion, found {brief(self.regions)}")
        object.__setattr__(self, "regions", tuple(self.regions))
        if self.uniform and self.regions:
            raise CaseError("regions: a uniform grid has one cell size; leave out uniform, or the regions")

    def wanted_accuracy(self, scope: Scope) -> float | None:
        """The accuracy as a number."""
        if self.accuracy is None:
            return None
        with located("grid.accuracy"):
            require_accuracy(accuracy := scope.constant(self.accuracy))
        return accuracy
