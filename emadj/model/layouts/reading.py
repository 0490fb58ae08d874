"""A layout or drill file, whose kind is told by what it holds. Each content is parsed once."""

import re
from functools import lru_cache
from pathlib import Path

from emadj.errors import CaseError, located
from emadj.model.layouts.artwork import Artwork, Drills
from emadj.model.layouts.dxf import read_dxf
from emadj.model.layouts.excellon import read_excellon
from emadj.model.layouts.gds import read_gds
from emadj.model.layouts.gerber import read_gerber
from emadj.parameters.units import LENGTH_UNITS

_KEPT = 32  # the files of a large board
_MARKS = {
    "GDSII": rb"\A\x00\x06\x00\x02",
    "DXF": rb"\AAutoCAD Binary DXF|\bSECTION\s+2\s+(HEADER|ENTITIES|TABLES|BLOCKS)",
    "Gerber": rb"%\s*(FS|MO|AD)|D0?[123]\*",
    "Excellon": rb"(?i)M48|M30|[\r\n]T\d+|[\r\n]X[-+\d.]+Y[-+\d.]+\s",
}


@lru_cache(_KEPT)
def read_artwork(
    path: Path, data: bytes, layer: str | None, cell: str | None, unit: str | None, as_outline: bool
) -> Artwork:
    """What a file that holds `data` draws; or `as_outline`, what the centre lines of its strokes enclose."""
    with located(path.name):
        if (kind := _kind(data)) == "Excellon":
            raise CaseError('it is a drill file; give it to a shape of the type "via"')
        if cell is not None and kind != "GDSII":
            raise CaseError(f"a {kind} file has no cells; remove the key cell")
        if kind == "GDSII":
            artwork = read_gds(path, data, layer, cell, _mm(unit))
        elif kind == "DXF":
            artwork = read_dxf(path, data, layer, _mm(unit), as_outline)
        elif layer is not None:
            raise CaseError(
                f'a Gerber file is one layer, and has no layer "{layer}"; remove the key, or write '
                f'on = "{layer}" for that layer of the stack-up'
            )
        else:
            artwork = read_gerber(_text(data), _mm(unit), as_outline)
        if as_outline and not artwork.pieces:
            raise CaseError("it draws no outline")
    return artwork


@lru_cache(_KEPT)
def read_drills(path: Path, data: bytes, unit: str | None, digits: str | None) -> dict[bool, Drills]:
    """The drills of a file that holds `data`, by whether they are plated."""
    with located(path.name):
        if (kind := _kind(data)) != "Excellon":
            raise CaseError(
                f'it is a {kind} file; export the drills as Excellon, or make the shape a "layout"'
            )
        return read_excellon(_text(data), _mm(unit), digits, path.name)


def _kind(data: bytes) -> str:
    for kind, mark in _MARKS.items():
        if re.search(mark, data[:100_000]):
            return kind
    hint = "; unpack it first" if data.startswith((b"PK", b"\x1f\x8b")) else ""
    hint += "; save it as ASCII or UTF-8" * (b"\0" in data[:4] and not hint)
    raise CaseError(f"it is {'no Gerber, Excellon, DXF or GDSII file' if data.strip() else 'empty'}{hint}")


def _text(data: bytes) -> str:
    return "\n".join(data.decode("utf-8-sig", "replace").splitlines())


def _mm(unit: str | None) -> float | None:
    return round(LENGTH_UNITS[unit] * 1e3, 12) if unit else None
