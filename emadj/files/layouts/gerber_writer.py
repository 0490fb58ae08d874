"""Copper and outlines as Gerber X2 files, and holes as Excellon files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.files.atomic import replacing
from emadj.files.authorship import SOLID_MARK
from emadj.geometry.boards.copper import Hole

_FARTHEST = 1e4  # mm, which four digits before the point can hold


def write_gerber(region: shapely.Geometry, function: str, path: Path) -> None:
    """A region as filled areas; or, if the file's `function` is that of a profile, as lines."""
    if abs(shapely.get_coordinates(region)).max(initial=0) >= _FARTHEST:
        raise CaseError("it lies over 10 m from the origin, which a Gerber file cannot hold; move it nearer")
    lines = [f"G04 {SOLID_MARK}*", f"%TF.FileFunction,{function}*%", "%TF.FilePolarity,Positive*%"]
    lines += ["%FSLAX46Y46*%", "%MOMM*%", "%ADD10C,0.050000*%", "D10*", "G01*"]
    # A hole clears all that is under it, so an island must come after the area around it.
    for part in sorted(shapely.get_parts(region), key=lambda own: -shapely.Polygon(own.exterior).area):
        for number, ring in enumerate(shapely.get_rings(part)):
            if function.startswith("Profile"):
                lines += _path(ring)
            else:
                lines += ["%LPC*%" if number else "%LPD*%", "G36*", *_path(ring), "G37*"]
    _write([*lines, "M02*"], path)


def write_excellon(holes: Sequence[Hole], function: str, path: Path) -> None:
    """Holes and slots, with a decimal point in every number, so that no reader has to guess its place."""
    diameters = sorted({round(hole.diameter, 6) for hole in holes})
    lines = ["M48", f"; {SOLID_MARK}", f"; #@! TF.FileFunction,{function}"]
    lines += [f";TYPE={'PLATED' if holes[0].is_plated else 'NON_PLATED'}", "FMAT,2", "METRIC"]
    lines += [*(f"T{tool}C{diameter:.6f}" for tool, diameter in enumerate(diameters, 1)), "%", "G05"]
    for tool, diameter in enumerate(diameters, 1):
        lines.append(f"T{tool}")
        for hole in (hole for hole in holes if round(hole.diameter, 6) == diameter):
            start, end = (f"X{x:.6f}Y{y:.6f}" for x, y in (hole.start, hole.end))
            lines += [start] if start == end else [f"G00{start}", "M15", f"G01{end}", "M16", "G05"]
    _write([*lines, "M30"], path)


def _path(ring: shapely.Geometry) -> Iterator[str]:
    points = np.rint(1e6 * shapely.get_coordinates(ring)).astype(int)
    return (f"X{x}Y{y}D0{1 if number else 2}*" for number, (x, y) in enumerate(points))


def _write(lines: list[str], path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="ascii")
