"""The shapes of a circuit board that may come from its files: a layer of a layout, and vias."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from emadj.errors import CaseError, brief, located, warn
from emadj.model.layouts.artwork import Artwork, Drills
from emadj.model.layouts.excellon import DIGITS
from emadj.model.layouts.reading import read_artwork, read_drills
from emadj.model.paths import read_bytes
from emadj.model.shapes.imported import Stretch
from emadj.model.shapes.shape import Layered, Shape
from emadj.model.values import check_tables, check_values, ends, is_list
from emadj.parameters.expressions import Value
from emadj.parameters.units import length_unit
from emadj.support.limits import DATA_BYTES


@dataclass(frozen=True, kw_only=True)
class Plotted(Layered):
    """What a file draws in the plane of x and y, with its origin at the single numbers x and y.

    `unit` replaces the file's own. The boxes of `stretch` choose from the figures as they are placed, and
    then `offset` moves every edge outwards.
    """

    file: str | os.PathLike[str] | None = None
    unit: str | None = None
    offset: Value | None = None
    stretch: Sequence[Stretch] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for axis in (axis for axis in "xy" if is_list(getattr(self, axis))):
            raise CaseError(f"{axis}: expected a single number that places it; to crop it, use within")
        if self.offset is not None:
            check_values(self, "offset")
        check_tables(self, "stretch", Stretch)
        for number, stretch in enumerate(self.stretch or (), 1):
            if stretch.z is not None or stretch.move[2] != 0:
                raise CaseError(
                    f"stretch[{number}]: a {self.type} is flat; leave z out, and move by [dx, dy, 0]"
                )
        if self.unit is not None:
            with located("unit"):
                object.__setattr__(self, "unit", length_unit(self.unit))
        if self.file is not None:
            if not isinstance(self.file, str | os.PathLike):
                raise CaseError(f"file: {brief(self.file)} is not a path")
            object.__setattr__(self, "file", str(Path(self.file).resolve()))

    @property
    def path(self) -> Path:
        """That of its file."""
        return Path(self.file or "")

    @property
    def digest(self) -> bytes:
        """Of its file, as it was loaded."""
        return hashlib.sha256(self._data).digest()

    @cached_property
    def _data(self) -> bytes:
        return read_bytes(self.path, DATA_BYTES)

    def _warn(self, caveats: Sequence[str], is_empty: bool) -> None:
        for caveat in [*caveats, *["it draws nothing"] * is_empty]:
            warn(f"{self.path.name}: {caveat}")


@dataclass(frozen=True, kw_only=True)
class Layout(Plotted):
    """A Gerber file, or a `layer` of a DXF file or of a `cell` of a GDSII file: a prism along z, or a sheet.

    If it is `negative`, the material is where the file draws nothing. A Gerber file may say so itself.
    """

    type = "layout"
    is_outline: ClassVar[bool] = False
    file: str | os.PathLike[str]
    layer: str | int | None = None
    cell: str | None = None
    negative: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.file is None:
            raise CaseError("the key 'file' is missing")
        if isinstance(self.layer, bool) or not isinstance(self.layer, str | int | None):
            raise CaseError(
                f'layer: expected a name, or one such as "1/0" for GDSII, found {brief(self.layer)}'
            )
        _check_kind(self, "cell", str, "a name")
        _check_kind(self, "negative", bool, "true or false")
        with located("file"):
            self._warn(self.artwork.caveats, not (self.artwork.pieces or self.is_negative))

    @cached_property
    def artwork(self) -> Artwork:
        """What its file draws."""
        layer = None if self.layer is None else str(self.layer)
        return read_artwork(self.path, self._data, layer, self.cell, self.unit, self.is_outline)

    @property
    def is_negative(self) -> bool:
        """Whether the material is where the file draws nothing."""
        shows_absence = self.artwork.is_negative if self.negative is None else self.negative
        return shows_absence != self.artwork.is_inverted

    @property
    def is_sheet(self) -> bool:
        """Whether z is a single number."""
        return len(ends(self.z)) == 1


@dataclass(frozen=True, kw_only=True)
class BoardOutline(Layout):
    """What the centre lines of a file's strokes enclose."""

    is_outline = True


@dataclass(frozen=True, kw_only=True)
class Via(Plotted):
    """A round post of this `radius` along z, at x and y; or one for each hole and slot of a drill `file`.

    A hole that is not `plated` is empty; a file may say so itself. `digits`, such as "2.4 TZ", serves a file
    that does not say how to read its numbers.
    """

    type = "via"
    radius: Value | None = None
    plated: bool | None = None
    digits: str | None = None
    board: ClassVar[Shape | None] = None  # the outline of the stack-up, once the via is placed on it

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_kind(self, "plated", bool, "true or false")
        if self.on is None and len(ends(self.z)) != 2:
            raise CaseError(
                'z: a via needs its two ends, as [low, high], or its layers, as on = ["top", "ground"]'
            )
        if self.file is None:
            for key in (key for key in ("x", "y", "radius") if getattr(self, key) is None):
                raise CaseError(f"{key}: it is missing; a via needs x, y and radius, or a drill file")
            for key in (key for key in ("unit", "digits", "stretch") if getattr(self, key) is not None):
                raise CaseError(f"{key}: only a via with a drill file has it; remove the key")
            check_values(self, "radius")
            return
        if self.radius is not None:
            raise CaseError("radius: the drill file gives each its own; use offset to change them")
        if self.digits is not None and not (isinstance(self.digits, str) and DIGITS.fullmatch(self.digits)):
            raise CaseError(
                f'digits: expected text such as "3.3", "2.4 TZ" or "2.4 LZ", found {brief(self.digits)}'
            )
        with located("file"):
            self._warn(self.drills[True].slots.caveats, not any(own.total for own in self.drills.values()))

    @cached_property
    def drills(self) -> dict[bool, Drills]:
        """Those of its file, by whether that calls them plated."""
        return read_drills(self.path, self._data, self.unit, self.digits)

    @cached_property
    def chosen(self) -> list[Drills]:
        """Those that it makes. The plated and the other holes of one file become two shapes."""
        return list(self.drills.values()) if self.file else []


def _check_kind(shape: Plotted, key: str, kind: type, words: str) -> None:
    if (given := getattr(shape, key)) is not None and not isinstance(given, kind):
        raise CaseError(f"{key}: expected {words}, found {brief(given)}")
