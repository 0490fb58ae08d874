"""Shapes. In a list of them, a later one replaces what it overlaps."""

from emadj.model.shapes.curves import Curve, Spline
from emadj.model.shapes.imported import Imported, Step, Stl, Stretch
from emadj.model.shapes.layouts import Layout, Plotted, Via
from emadj.model.shapes.placement import Repeat, Transform
from emadj.model.shapes.plain import Box, Cone, Cylinder, Polygon, Sphere, Taper, Wire
from emadj.model.shapes.shape import NO_MATERIAL, Shape
from emadj.model.shapes.standard import CoaxialLine, CoaxialProbe, RectangularGuide, RoundGuide, StandardPart
from emadj.model.shapes.swept import Loft, Revolve, Trace

__all__ = [
    "NO_MATERIAL",
    "Box",
    "CoaxialLine",
    "CoaxialProbe",
    "Cone",
    "Curve",
    "Cylinder",
    "Imported",
    "Layout",
    "Loft",
    "Plotted",
    "Polygon",
    "RectangularGuide",
    "Repeat",
    "Revolve",
    "RoundGuide",
    "Shape",
    "Sphere",
    "Spline",
    "StandardPart",
    "Step",
    "Stl",
    "Stretch",
    "Taper",
    "Trace",
    "Transform",
    "Via",
    "Wire",
]
