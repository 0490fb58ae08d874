"""The keys of each type of shape in a case file."""

from functools import partial
from pathlib import Path
from typing import Any

from pydantic import model_validator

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


class LayeredTable(ShapeTable):
    """The keys of the shapes that may lie on a layer, which then gives their material and their axis."""

    on: Any = None

    @model_validator(mode="before")
    @classmethod
    def _from_layer(cls, table: dict[str, Any]) -> dict[str, Any]:
        needed = [key for key, field in cls.model_fields.items() if field.is_required() and "on" in table]
        return {key: "" for key in ("material", "axis") if key in needed} | table

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, as arguments for the model class."""
        keys = super().given()
        return {
            key: own
            for key, own in keys.items()
            if not (self.on is not None and (key, own) == ("material", ""))
        }


class BoxTable(LayeredTable):
    """A shape of the type "box"."""

    corner_radius: Number = None
    axis: str | None = None


class CylinderTable(LayeredTable):
    """A shape of the type "cylinder"."""

    axis: str
    radius: Number


class OutlineTable(ShapeTable):
    """The keys of the shapes that are drawn by points in a plane."""

    axis: str
    points: list[Any]
    corner_radius: Any = None


class PolygonTable(LayeredTable, OutlineTable):
    """A shape of the type "polygon"."""

    holes: list[Any] | None = None


class RevolveTable(OutlineTable):
    """A shape of the type "revolve"."""

    angle: Extent = None


class LoftTable(OutlineTable):
    """A shape of the type "loft"."""

    points_end: list[Any] | None = None
    twist: Number = None


class TraceTable(LayeredTable, OutlineTable):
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


class PlottedTable(LayeredTable):
    """The keys that layouts and vias share."""

    unit: str | None = None
    offset: Number = None
    stretch: Any = None


class LayoutTable(PlottedTable):
    """A shape of the type "layout"."""

    file: str
    layer: Any = None
    cell: str | None = None
    negative: bool | None = None


class ViaTable(PlottedTable):
    """A shape of the type "via"."""

    file: str | None = None
    radius: Number = None
    plated: bool | None = None
    digits: Any = None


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
    shapes.Layout: LayoutTable,
    shapes.Via: ViaTable,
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
