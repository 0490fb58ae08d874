"""The apertures of a Gerber file: the four standard ones, and macros. Lengths are in mm."""

import re
from collections.abc import Sequence

import numpy as np
import shapely
from shapely import affinity

from emadj.errors import CaseError, located
from emadj.model.layouts.artwork import as_points, directions, disc, filled, stroke
from emadj.parameters.scope import Scope

_LEAST_NUMBERS = {"C": 1, "R": 2, "O": 2, "P": 2}
_MOST_RINGS = 1000
_ARITHMETIC = Scope((), {}, "mm")


def standard_aperture(kind: str, numbers: Sequence[float], unit: float) -> shapely.Geometry:
    """A circle, rectangle, obround or polygon, with its hole. `unit` is that of the numbers, in mm."""
    if len(numbers) < _LEAST_NUMBERS[kind]:
        raise CaseError(f"an aperture {kind} needs {_LEAST_NUMBERS[kind]} sizes")
    sizes = [number * unit for number in numbers]
    if kind == "C":
        area, hole = disc(sizes[0] / 2), sizes[1:]
    elif kind == "R":
        area, hole = _rectangle(sizes[0], sizes[1]), sizes[2:]
    elif kind == "O":
        width = min(sizes[:2])
        reach = complex(sizes[0] - width, sizes[1] - width) / 2
        area, hole = stroke(-reach, reach, width), sizes[2:]
    else:
        area, hole = _turned(_regular(numbers[1], sizes[0]), [*numbers, 0][2]), sizes[3:]
    if not area.area:
        return shapely.Polygon()
    if hole and min(hole) > 0:  # older files may have a rectangular one
        return area - (disc(hole[0] / 2) if len(hole) == 1 else _rectangle(hole[0], hole[1]))
    return area


def macro_aperture(statements: Sequence[str], numbers: Sequence[float], unit: float) -> shapely.Geometry:
    """What the statements of a macro draw, with `numbers` as $1, $2 and so on."""
    variables, area = dict(enumerate(numbers, 1)), shapely.Polygon()

    def value(text: str) -> float:
        text = re.sub(r"\$(\d+)", lambda name: f"({variables.get(int(name[1]), 0.0)!r})", text)
        return _ARITHMETIC.constant(re.sub("[xX]", "*", text))

    for statement in statements:
        if not statement or statement.startswith("0"):  # a comment
            continue
        with located(f"its macro, at '{statement[:40]}'"):
            if assigned := re.fullmatch(r"\$(\d+)=(.*)", statement):
                variables[int(assigned[1])] = value(assigned[2])
                continue
            code, *values = (value(text) for text in statement.split(",") if text)
            is_exposed = code in (6, 7) or bool(values and values[0])
            part = _primitive(code, values, unit)
        if part.area:
            area = area | part if is_exposed else area - part
    return area


def _primitive(code: float, values: list[float], unit: float) -> shapely.Geometry:
    """One figure of a macro. It turns about the macro's origin, by its last number, which may be missing."""
    corners = int(values[1]) + 1 if code == 4 and len(values) > 1 else 0
    counts: dict[float, int] = {1: 4, 2: 6, 20: 6, 21: 5, 22: 5, 4: 2 + 2 * corners, 5: 5, 6: 8, 7: 5}
    if code not in counts:
        raise CaseError(f"{code:g} is no figure of the Gerber format")
    if len(values) < counts[code]:
        raise CaseError(f"figure {code:g} needs {counts[code]} numbers, and has {len(values)}")
    mm = [value * unit for value in values[: counts[code]]]
    if code == 1:
        area = disc(mm[1] / 2, mm[2:])
    elif code in (2, 20):
        start, end = complex(*mm[2:4]), complex(*mm[4:6])
        beside = 0.5j * mm[1] * (end - start) / (abs(end - start) or 1)
        area = filled(as_points([start + beside, start - beside, end - beside, end + beside]))
    elif code == 21:
        area = affinity.translate(_rectangle(mm[1], mm[2]), *mm[3:])
    elif code == 22:
        area = shapely.box(mm[3], mm[4], mm[3] + mm[1], mm[4] + mm[2])
    elif code == 4:
        area = filled(np.reshape(mm[2:], (-1, 2)))
    elif code == 5:
        area = affinity.translate(_regular(values[1], mm[4]), *mm[2:4])
    elif code == 6:
        radii = mm[2] / 2 - (mm[3] + mm[4]) * np.arange(min(int(values[5]), _MOST_RINGS))
        rings = [disc(radius) - disc(radius - mm[3]) for radius in radii]
        area = affinity.translate(shapely.union_all([*rings, _cross(mm[7], mm[6])]), *mm[:2])
    else:
        area = affinity.translate(disc(mm[2] / 2) - disc(mm[3] / 2) - _cross(2 * mm[2], mm[4]), *mm[:2])
    return _turned(area, [*values, 0][counts[code]])


def _rectangle(width: float, height: float) -> shapely.Geometry:
    return (
        shapely.box(-width / 2, -height / 2, width / 2, height / 2) if width * height else shapely.Polygon()
    )


def _cross(length: float, width: float) -> shapely.Geometry:
    return _rectangle(length, width) | _rectangle(width, length)


def _regular(corners: float, diameter: float) -> shapely.Geometry:
    if corners not in range(3, 101):
        raise CaseError(f"a regular polygon cannot have {corners:g} corners")
    return filled(diameter / 2 * directions(2 * np.pi * np.arange(corners) / corners))


def _turned(area: shapely.Geometry, degrees: float) -> shapely.Geometry:
    return affinity.rotate(area, degrees, (0, 0)) if degrees else area
