"""The keys of each type of shape in a case file."""

from pathlib import Path

from emadj.case.field_tables import Kind
from emadj.case.schema import Number, PlacedTable
from emadj.model.shapes import Box, Cylinder, Polygon, Wire


class BoxTable(PlacedTable):
    material: str


class CylinderTable(BoxTable):
    axis: str
    radius: Number


class PolygonTable(BoxTable):
    axis: str
    points: list[list[Number]]


class WireTable(BoxTable):
    radius: Number
    points: list[list[Number]] | None = None


def shape_kinds(folder: Path) -> dict[str, Kind]:
    """`folder` holds the case file, and the paths in it start there."""
    return {
        "box": (BoxTable, Box),
        "cylinder": (CylinderTable, Cylinder),
        "polygon": (PolygonTable, Polygon),
        "wire": (WireTable, Wire),
    }
