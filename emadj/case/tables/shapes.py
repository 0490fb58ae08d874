"""The keys of each type of shape in a case file."""

from functools import partial
from pathlib import Path
from typing import Any

from emadj.case.schema import Extent, Number, PlacedTable, Whole
from emadj.case.tables.fields import Kind
from emadj.model import shapes
from emadj.model.paths import named_file


class ShapeTable(PlacedTable):
    """The keys of every shape."""

    material: str
    transform: Any = None
    repeat: Any = None
    within: dict | None = None


class BoxTable(ShapeTable):
    """A shape of the type "box"."""

    corner_radius: Number = None
    axis: str | None = None


class CylinderTable(ShapeTable):
    """A shape of the type "cylinder"."""

    axis: str
    radius: Number


class OutlineTable(ShapeTable):
    """The keys of the shapes that are drawn by points in a plane."""

    axis: str
    points: list[Any]
    corner_radius: Any = None


class PolygonTable(OutlineTable):
    """A shape of the type "polygon"."""

    holes: list[Any] | None = None


class RevolveTable(OutlineTable):
    """A shape of the type "revolve"."""

    angle: Extent = None


class LoftTable(OutlineTable):
    """A shape of the type "loft"."""

    points_end: list[Any] | None = None
    twist: Number = None


class TraceTable(OutlineTable):
    """A shape of the type "trace"."""

    width: Number


class WireTable(ShapeTable):
    """A shape of the type "wire"."""

    radius: Number
    points: list[Any] | None = None


class SphereTable(ShapeTable):
    """A shape of the type "sphere"."""

    radius: Number


class ConeTable(ShapeTable):
    """A shape of the type "cone"."""

    axis: str
    radius: Extent


class TaperTable(ShapeTable):
    """A shape of the type "taper"."""

    axis: str
    x_end: Extent = None
    y_end: Extent = None
    z_end: Extent = None


class StlTable(ShapeTable):
    """A shape of the type "stl"."""

    file: str
    scale: Any = 1
    stretch: Any = None


class StepTable(StlTable):
    """A shape of the type "step"."""

    solids: Any = None


class StandardPartTable(ShapeTable):
    """The keys of all standard parts."""

    material: str = "vacuum"
    axis: str
    wall: Number = None
    modes: Whole = 1


class RectangularGuideTable(StandardPartTable):
    """A shape of the type "rectangular_guide"."""

    size: Extent


class RoundGuideTable(StandardPartTable):
    """A shape of the type "round_guide"."""

    radius: Number


class CoaxialLineTable(StandardPartTable):
    """A shape of the type "coaxial_line"."""

    radius: Extent


class CoaxialProbeTable(CoaxialLineTable):
    """A shape of the type "coaxial_probe"."""

    tip: Number


_TABLES: dict[type[shapes.Shape], type[ShapeTable]] = {
    shapes.Box: BoxTable,
    shapes.Cylinder: CylinderTable,
    shapes.Polygon: PolygonTable,
    shapes.Wire: WireTable,
    shapes.Sphere: SphereTable,
    shapes.Cone: ConeTable,
    shapes.Taper: TaperTable,
    shapes.Revolve: RevolveTable,
    shapes.Loft: LoftTable,
    shapes.Trace: TraceTable,
    shapes.Stl: StlTable,
    shapes.Step: StepTable,
    shapes.RectangularGuide: RectangularGuideTable,
    shapes.RoundGuide: RoundGuideTable,
    shapes.CoaxialLine: CoaxialLineTable,
    shapes.CoaxialProbe: CoaxialProbeTable,
}


def shape_kinds(folder: Path) -> dict[str, Kind]:
    """The keys and the class of each type of shape. Paths start in `folder`, which holds the case file."""
    return {kind.type: (table, partial(_shape, kind, folder)) for kind, table in _TABLES.items()}


def _shape(kind: type[shapes.Shape], folder: Path, **keys: Any) -> shapes.Shape:
    if "file" in keys:
        keys["file"] = named_file(folder, keys["file"])
    return kind(**keys)
