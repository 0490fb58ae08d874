"""Solids from the files of other programs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from emadj.errors import CaseError, brief, located
from emadj.model.shapes.shape import Shape
from emadj.model.step import read_solids
from emadj.model.stl import read_facets
from emadj.model.values import AXES, Extent, check_extents, check_point, check_tables, is_list
from emadj.parameters.expressions import Value, expression


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """All vertices in a box `move` by [x, y, z]. An axis that is left out does not bound the box."""

    x: Extent = None
    y: Extent = None
    z: Extent = None
    move: Sequence[Value]

    def __post_init__(self) -> None:
        check_extents(self, *AXES, ranges_only=True)
        check_point(self, "move")


@dataclass(frozen=True, kw_only=True)
class Imported(Shape):
    """A file's solids, multiplied by `scale`, which is one factor or one for each axis.

    The file's origin is then put at the single numbers x, y and z, which are 0 if left out. The boxes of
    `stretch` choose from the solids as they lie after that.
    """

    file: str | os.PathLike[str]
    scale: Value | Sequence[Value] = 1
    stretch: Sequence[Stretch] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for axis in AXES:
            if is_list(getattr(self, axis)):
                raise CaseError(f"{axis}: expected a single number, the place of the file's origin")
        with located("scale"):
            if len(self.factors) != 3:
                raise CaseError(f"expected one factor, or three for x, y and z, found {self.scale!r}")
            for factor in self.factors:
                expression(factor)
        check_tables(self, "stretch", Stretch)
        object.__setattr__(self, "scale", self.factors if is_list(self.scale) else self.scale)
        object.__setattr__(self, "file", str(Path(self.file).resolve()))
        with located("file"):
            self.surfaces  # noqa: B018 - read it now, at the line that names it

    @property
    def factors(self) -> tuple[Value, ...]:
        """The scale factors along x, y and z."""
        return tuple(self.scale) if is_list(self.scale) else (self.scale,) * 3  # type: ignore[arg-type, return-value]

    @property
    def facets(self) -> np.ndarray:
        """The file's triangles [facet, corner, axis], before they are scaled and moved."""
        return np.concatenate(self.surfaces)

    @property
    def digest(self) -> bytes:
        """What tells its solids from others, as they were loaded."""
        return self.facets.tobytes()

    @cached_property
    def surfaces(self) -> list[np.ndarray]:
        """The same for each solid that the format tells apart."""
        return self._read(Path(self.file))

    def unit(self, metres: float) -> float:
        """That of the facets, in a case's unit of so many metres."""
        return 1.0

    def _read(self, path: Path) -> list[np.ndarray]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Stl(Imported):
    """The solid inside the closed surface of an STL file, whose numbers are in the case's unit."""

    type = "stl"

    def _read(self, path: Path) -> list[np.ndarray]:
        return [read_facets(path)]


@dataclass(frozen=True, kw_only=True)
class Step(Imported):
    """The solids of a STEP file, in the file's own unit: all, or those that `solids` names."""

    type = "step"
    solids: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.solids is not None:
            names = (self.solids,) if isinstance(self.solids, str) else self.solids
            if not (is_list(names) and len(names) and all(isinstance(name, str) for name in names)):
                raise CaseError(f"solids: expected a name or a list of names, found {brief(self.solids)}")
            object.__setattr__(self, "solids", tuple(names))
        super().__post_init__()

    def unit(self, metres: float) -> float:
        """The facets are in mm."""
        return 1e-3 / metres

    def _read(self, path: Path) -> list[np.ndarray]:
        return read_solids(path, self.solids)
