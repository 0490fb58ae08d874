"""One layer of a DXF drawing, by ezdxf, as it is seen from above.

Lines of no width bound areas. Hatches, solids and polylines with a width are areas themselves.
"""

from __future__ import annotations

import cmath
import io
import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from emadj.errors import CaseError, missing_extra
from emadj.model.layouts.artwork import Arc, Artwork, as_points, filled, no_unit, sag
from emadj.model.layouts.layer_choice import chosen
from emadj.model.layouts.loops import enclosed_pieces
from emadj.support.limits import LAYOUT_FIGURES, require_at_most

# The mm in each unit that $INSUNITS can name, up to the decimetre.
_UNITS = {
    1: 25.4,
    2: 304.8,
    4: 1.0,
    5: 10.0,
    6: 1e3,
    8: 25.4e-6,
    9: 0.0254,
    10: 914.4,
    12: 1e-6,
    13: 1e-3,
    14: 100.0,
}
_DEEPEST = 30  # blocks within blocks
_MITRE = 4  # half widths, beyond which the corner of a wide polyline is cut off


def require_ezdxf() -> Any:
    """The library, which then logs nothing unless the program asks for it."""
    try:
        import ezdxf
    except ImportError:
        raise missing_extra("a DXF file", "ezdxf") from None
    if not (logger := logging.getLogger("ezdxf")).handlers:
        logger.addHandler(logging.NullHandler())
    return ezdxf


def read_dxf(path: Path, data: bytes, layer: str | None, unit: float | None, as_outline: bool) -> Artwork:
    """The areas of a layer; `as_outline` takes the centre lines of wide polylines.

    `data` is what the file holds, and `unit`, in mm, replaces its own.
    """
    ezdxf = require_ezdxf()
    try:
        document, caveats = _document(path, data)
        # For a file that states none, the library has a unit of its own.
        unit = unit or (_UNITS.get(document.units) if b"$INSUNITS" in data else None)
        if not unit:
            raise no_unit()
        layers, spellings = defaultdict[str, list[Any]](list), dict[str, str]()
        for count, (name, *placed) in enumerate(_entities(document.modelspace(), "0", np.eye(4), 0)):
            require_at_most(LAYOUT_FIGURES, count, "figures")
            layers[spellings.setdefault(name.casefold(), name)].append(placed)
        sheet = _Drawing(unit, as_outline)
        for entity, placing in layers[chosen("layer", layer, layers)]:
            sheet.add(entity, placing)
    except CaseError:
        raise
    except (ezdxf.DXFError, ValueError, LookupError, ArithmeticError, TypeError, StopIteration) as error:
        raise CaseError(f"it is not a whole DXF file ({error}); export it again") from None
    if sheet.left_out:
        kinds = ", ".join(f"{count} {kind}" for kind, count in sheet.left_out.items())
        caveats.append(f"what has no outline is left out: {kinds}; explode it to polylines if it is copper")
    return Artwork([*enclosed_pieces(sheet.lines), *((a, True) for a in sheet.areas if a.area)], caveats)


def _document(path: Path, data: bytes) -> tuple[Any, list[str]]:
    """The drawing, and a caveat if parts of it were damaged."""
    from ezdxf import recover
    from ezdxf.filemanagement import readfile

    if data.startswith(b"AutoCAD Binary DXF"):
        return readfile(path), []
    if b"EOF" not in data[-200:].upper():
        raise CaseError("it breaks off before its EOF; export or copy it again")
    lines = map(bytes.rstrip, data.removeprefix(b"\xef\xbb\xbf").splitlines())
    document, audit = recover.read(io.BytesIO(b"\n".join(lines)))
    lost = [fix.message for fix in audit.fixes if fix.message.startswith("Deleted")]
    return document, [f"{len(lost)} damaged parts are left out; the first: {lost[0]}"] if lost else []


def _entities(
    entities: Iterable[Any], inherited: str, placing: np.ndarray, depth: int
) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Each with its layer and the matrix [4, 4] that places its rows [x, y, z, 1]; blocks as their contents.

    Layer 0 within a block is that of its reference. The matrices are kept apart from the entities, since
    ezdxf does not mirror or scale the grid of an array within a block.
    """
    if depth > _DEEPEST:
        raise CaseError("one of its blocks holds itself")
    for entity in entities:
        layer = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        layer = inherited if layer == "0" else layer
        if entity.dxftype() == "ATTDEF" and depth:  # only the pattern of a reference's text
            continue
        if entity.dxftype() != "INSERT":
            yield layer, entity, placing
            continue
        if entity.block() is None or entity.block().block_record.is_xref:
            raise CaseError(f"the block {entity.dxf.name} is not in the file; bind it, and export again")
        if entity.has_extension_dict and "ACAD_FILTER" in entity.get_extension_dict():
            raise CaseError(f"the block {entity.dxf.name} is clipped; explode and trim it, or use within")
        yield from ((own.dxf.layer, own, placing) for own in entity.attribs)
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            matrix = np.array(list(copy.matrix44().rows())) @ placing
            yield from _entities(entity.block(), layer, matrix, depth + 1)


class _Drawing:
    """The lines and the areas of a layer, in mm."""

    def __init__(self, unit: float, as_outline: bool) -> None:
        self.file_unit, self.as_outline = unit, as_outline
        self.unit = (
            unit  # of the present entity, with the scale of its block, so that its arcs get enough sides
        )
        self.lines: list[np.ndarray] = []
        self.areas: list[shapely.Geometry] = []
        self.left_out = Counter[str]()

    def add(self, entity: Any, placing: np.ndarray) -> None:
        """Take in one entity that is no block, with the matrix that places it."""
        if abs(placing[:2, 2]).max() > 1e-9 * (scale := np.linalg.norm(placing[:2, :2], 2)):
            raise CaseError("a block does not lie in the plane of x and y; flatten the drawing")
        self.unit, lines, areas = self.file_unit * scale, len(self.lines), len(self.areas)
        self._draw(entity)

        def placed(points: np.ndarray) -> np.ndarray:
            return points @ placing[:2, :2] / scale + self.file_unit * placing[3, :2]

        self.lines[lines:] = map(placed, self.lines[lines:])
        self.areas[areas:] = [shapely.transform(area, placed) for area in self.areas[areas:]]

    def _draw(self, entity: Any) -> None:
        kind, keys = entity.dxftype(), entity.dxf
        if kind == "LINE":
            self.lines.append(self._points([keys.start, keys.end]))
        elif kind in ("ARC", "CIRCLE"):
            angles = (keys.start_angle, keys.end_angle) if kind == "ARC" else (0, 360)
            self.lines.append(self._arc(keys.center, keys.radius, *angles) * _facing(entity))
        elif kind in ("ELLIPSE", "SPLINE"):
            self.lines.append(self._curve(entity.construction_tool()))
        elif kind == "LWPOLYLINE":
            rows = [(x, y, a or keys.const_width, b or keys.const_width, c) for x, y, a, b, c in entity]
            self._polyline(rows, entity.closed, _facing(entity))
        elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
            widths = {"start_width": keys.default_start_width, "end_width": keys.default_end_width}
            rows = [
                (*vertex.location.vec2, *(vertex.get(*item) for item in widths.items()), vertex.bulge)
                for vertex in (own.dxf for own in entity.vertices)
                if not vertex.flags & 16  # the frame of a fitted spline
            ]
            self._polyline(rows, entity.is_closed, _facing(entity))
        elif kind in ("SOLID", "TRACE", "3DFACE"):
            self.areas.append(filled(self._points(entity.wcs_vertices())))
        elif kind in ("HATCH", "MPOLYGON"):
            self.areas.append(shapely.transform(self._hatch(entity), _facing(entity).__mul__))
        else:
            self.left_out[kind] += 1

    def _points(self, vertices: Iterable[Any]) -> np.ndarray:
        return self.unit * np.reshape([(vertex[0], vertex[1]) for vertex in vertices], (-1, 2))

    def _arc(self, centre: Any, radius: float, first: float, last: float) -> np.ndarray:
        middle, sweep = complex(*self._points([centre])[0]), (last - first) % 360 or 360 * (last != first)
        start, end = (middle + cmath.rect(radius * self.unit, math.radians(a % 360)) for a in (first, last))
        return Arc(start, start if sweep == 360 else end, middle, math.radians(sweep)).points()

    def _curve(self, curve: Any) -> np.ndarray:
        """An ellipse or a spline, which may stray as far as a circle of half its size."""
        rough = self._points(curve.flattening(1e9, 8))
        allowed = sag(np.ptp(rough, axis=0).max() / 4)
        points = self._points(curve.flattening(allowed / self.unit / 8))
        if math.dist(points[0], points[-1]) < allowed:
            points[-1] = points[0]
        return shapely.get_coordinates(shapely.simplify(shapely.LineString(points), allowed))

    def _spans(self, rows: Sequence[Sequence[float]], is_closed: bool) -> Iterator[tuple[np.ndarray, Any]]:
        """The vertices of each span of a polyline, with the row that starts it. A row ends in its bulge."""
        for row, following in itertools.pairwise([*rows, *rows[:is_closed]]):
            start, end = (complex(own[0], own[1]) * self.unit for own in (row, following))
            if start != end:
                is_bent = abs(row[-1]) > 1e-9
                yield Arc.bulging(start, end, row[-1]).points() if is_bent else as_points([start, end]), row

    def _polyline(self, rows: Sequence[Sequence[float]], is_closed: bool, facing: np.ndarray) -> None:
        """Each row holds x, y, the widths at the start and the end of its span, and the bulge."""
        spans = [(points * facing, row) for points, row in self._spans(rows, is_closed)]
        if not spans:
            self.left_out["POLYLINE of no length"] += 1
        elif self.as_outline or not any(row[2] or row[3] for _, row in spans):
            self.lines.append(np.concatenate([spans[0][0][:1], *(points[1:] for points, _ in spans)]))
        else:
            self.areas += _wide(
                [(p @ [1, 1j], self.unit * np.array(r[2:4]), r[4] * facing[0]) for p, r in spans]
            )
            self.left_out += Counter("span of no width" for _, row in spans if not (row[2] or row[3]))

    def _hatch(self, hatch: Any) -> shapely.Geometry:
        """What lies within an odd number of its boundaries, whatever its pattern."""
        area, style = shapely.Polygon(), hatch.dxf.hatch_style if hatch.dxftype() == "HATCH" else 0
        for path in hatch.paths.rendering_paths(style) if style else hatch.paths:
            if hasattr(path, "edges"):
                lines = [self._edge(edge) for edge in path.edges]
            else:
                lines = [points for points, _ in self._spans(path.vertices, True)]
            area ^= shapely.union_all([shapely.Polygon(), *(part for part, _ in enclosed_pieces(lines))])
        return area

    def _edge(self, edge: Any) -> np.ndarray:
        if hasattr(edge, "radius"):
            return self._arc(edge.center, edge.radius, edge.start_angle, edge.end_angle)
        if hasattr(edge, "construction_tool"):
            return self._curve(edge.construction_tool())
        return self._points([edge.start, edge.end])


def _facing(entity: Any) -> np.ndarray:
    """The factors of x and y: an entity that faces down, as a mirrored one does, has its x reversed."""
    normal = entity.dxf.extrusion
    if math.hypot(normal.x, normal.y) > 1e-9 * abs(normal.z):
        raise CaseError(f"a {entity.dxftype()} does not lie in the plane of x and y; flatten the drawing")
    return np.array([math.copysign(1, normal.z), 1])


def _wide(spans: list[tuple[np.ndarray, np.ndarray, float]]) -> list[shapely.Geometry]:
    """The areas of a polyline with square ends and mitred corners.

    Each span has its vertices as x + jy, its widths at both ends, and its bulge.
    """
    areas, ends = [], []
    for path, widths, bulge in spans:
        if abs(bulge) > 1e-9:
            lefts = Arc.bulging(path[0], path[-1], bulge).centre - path
            lefts *= math.copysign(1, bulge)
        else:
            lefts = np.full(2, 1j * (path[1] - path[0]))
        run = np.cumsum(abs(np.diff(path, prepend=path[0])))
        lefts *= np.interp(run, run[[0, -1]], widths) / 2 / abs(lefts)
        areas.append(filled(as_points([*(path + lefts), *(path - lefts)[::-1]])))
        ends.append((path[0], lefts[0], path[-1], lefts[-1]))
    for (_, _, corner, before), (start, after, _, _) in itertools.pairwise([*ends, ends[0]]):
        if corner == start and abs(turn := cmath.phase(after * before.conjugate())) > 1e-9:
            before, after = (-math.copysign(1, turn) * own for own in (before, after))
            tip = (before + after) / (1 + math.cos(turn)) if math.cos(turn / 2) > 1 / _MITRE else before
            areas.append(filled(as_points([corner, corner + before, corner + tip, corner + after])))
    return areas
