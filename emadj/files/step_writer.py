"""Painted bodies as the named solids of a STEP file, in mm, by Open CASCADE.

Boxes, cylinders and prisms become exact solids, with true arcs and splines. If there is any other body, all
are written as the flat facets that the solver sees.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, SolverError
from emadj.files.atomic import replacing
from emadj.files.authorship import SOLID_MARK
from emadj.geometry.bodies import METAL, Body, BoxBody
from emadj.geometry.drawing import frame_around
from emadj.geometry.outlines import smooth_runs
from emadj.geometry.painting import painted, painted_surfaces, solids_of
from emadj.geometry.scene import Scene
from emadj.model.step import parts_of, require_kernel


def write_step(
    scene: Scene, name: Callable[[Body], str | None], housing: Sequence[Body], millimetres: float, path: Path
) -> None:
    """One part for each name; a body without one only removes. `millimetres` is the scene's unit."""
    require_kernel()
    from OCP.BRepAlgoAPI import BRepAlgoAPI_Common, BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse

    if all(body.is_extruded() for body in solids_of(scene)):
        frame = frame_around(scene.domain.value)
        domain = _extrusion(BoxBody("", METAL, scene.domain), frame, millimetres)
        layers = [
            (name(body), _boolean(operation, _extrusion(body, frame, millimetres), domain))
            for operation, bodies in ((BRepAlgoAPI_Common, solids_of(scene)), (BRepAlgoAPI_Cut, housing))
            for body in bodies
        ]
        shown = painted(
            layers, lambda own: _boolean(BRepAlgoAPI_Fuse, *own), lambda *own: _boolean(BRepAlgoAPI_Cut, *own)
        )
    else:
        surfaces = painted_surfaces(scene, name, housing)
        shown = {key: _faceted(surface * millimetres) for key, surface in surfaces if key}
    _write({key: shape for key, shape in shown.items() if key}, path)


def _boolean(operation: Any, first: Any, *others: Any) -> Any:
    from OCP.collections import List_TopoDS_Shape

    lists, builder = (List_TopoDS_Shape(), List_TopoDS_Shape()), operation()
    for number, shape in enumerate((first, *others)):
        lists[number > 0].Append(shape)
    builder.SetArguments(lists[0])
    builder.SetTools(lists[1])
    builder.Build()
    if not builder.IsDone():
        raise SolverError("the CAD kernel cannot join these shapes; export them as .stl")
    builder.SimplifyResult()
    return builder.Shape()


def _extrusion(body: Body, frame: np.ndarray, scale: float) -> Any:
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
    from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism
    from OCP.gp import gp_Ax2, gp_Circ, gp_Dir, gp_Pnt, gp_Vec

    primitive, along = body.primitive(body.axis, frame), np.eye(3)[body.axis]
    assert primitive
    low, high = scale * np.clip(body.limits.value[body.axis], *frame[body.axis])
    points, wire = scale * primitive.points, BRepBuilderAPI_MakeWire()

    def placed(plane: np.ndarray) -> list[Any]:
        return [gp_Pnt(*point) for point in np.insert(plane, body.axis, low, axis=1)]

    if primitive.is_circle:
        wire.Add(
            BRepBuilderAPI_MakeEdge(gp_Circ(gp_Ax2(placed(points)[0], gp_Dir(*along)), points[1, 0])).Edge()
        )
    else:
        for run, is_arc in smooth_runs(points):
            for edge in _edges(placed(run), is_arc):
                wire.Add(edge)
    face = BRepBuilderAPI_MakeFace(wire.Wire(), True).Face()
    return BRepPrimAPI_MakePrism(face, gp_Vec(*(high - low) * along)).Shape()


def _edges(points: list[Any], is_arc: bool) -> Iterator[Any]:
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge
    from OCP.collections import HArray1_gp_Pnt
    from OCP.GC import GC_MakeArcOfCircle
    from OCP.GeomAPI import GeomAPI_Interpolate

    if len(points) == 2:
        yield BRepBuilderAPI_MakeEdge(*points).Edge()
    elif is_arc:  # a whole circle takes two
        last = len(points) - 1
        for first, end in itertools.pairwise(
            [0, last // 2, last] if points[0].IsEqual(points[-1], 0) else [0, last]
        ):
            yield BRepBuilderAPI_MakeEdge(
                GC_MakeArcOfCircle(points[first], points[(first + end) // 2], points[end]).Value()
            ).Edge()
    else:
        is_closed = points[0].IsEqual(points[-1], 0)
        array = HArray1_gp_Pnt(1, len(points) - is_closed)
        for number, point in enumerate(points[: len(points) - is_closed], 1):
            array.SetValue(number, point)
        (spline := GeomAPI_Interpolate(array, is_closed, 1e-9)).Perform()
        yield BRepBuilderAPI_MakeEdge(spline.Curve()).Edge()


def _faceted(surface: np.ndarray) -> Any:
    """The solids inside facets, with those that lie in one plane joined."""
    from OCP.BRep import BRep_Builder
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakePolygon, BRepBuilderAPI_Sewing
    from OCP.gp import gp_Pnt
    from OCP.ShapeFix import ShapeFix_Solid
    from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
    from OCP.TopAbs import TopAbs_SHELL
    from OCP.TopoDS import TopoDS_Solid

    sewing = BRepBuilderAPI_Sewing(1e-7 * np.ptp(surface, axis=(0, 1)).max(), True, True, False)
    for corners in surface.tolist():
        polygon = BRepBuilderAPI_MakePolygon(*(gp_Pnt(*corner) for corner in corners), True)
        if polygon.IsDone() and (face := BRepBuilderAPI_MakeFace(polygon.Wire(), True)).IsDone():
            sewing.Add(face.Face())
    sewing.Perform()
    if sewing.NbFreeEdges():
        raise SolverError("the CAD kernel cannot close the surface of these shapes; export them as .stl")
    (builder := BRep_Builder()).MakeSolid(solid := TopoDS_Solid())
    for shell in parts_of(sewing.SewedShape(), TopAbs_SHELL):
        builder.Add(solid, shell)
    (fix := ShapeFix_Solid(solid)).Perform()  # it tells cavities from solids that lie apart
    (joined := ShapeUpgrade_UnifySameDomain(fix.Shape())).Build()
    return joined.Shape()


def _write(shapes: Mapping[str, Any], path: Path) -> None:
    from OCP.APIHeaderSection import APIHeaderSection_MakeHeader
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPCAFControl import STEPCAFControl_Writer
    from OCP.TCollection import TCollection_ExtendedString, TCollection_HAsciiString
    from OCP.TDataStd import TDataStd_Name
    from OCP.TDocStd import TDocStd_Document
    from OCP.TopAbs import TopAbs_SOLID
    from OCP.XCAFDoc import XCAFDoc_DocumentTool

    document, writer = TDocStd_Document(TCollection_ExtendedString("BinXCAF")), STEPCAFControl_Writer()
    solids = [(name, solid) for name, shape in shapes.items() for solid in parts_of(shape, TopAbs_SOLID)]
    if not solids:
        raise CaseError("the case has no solid to export; give it walls, as with --wall")
    for name, solid in solids:
        label = XCAFDoc_DocumentTool.ShapeTool_s(document.Main()).AddShape(solid, False)
        TDataStd_Name.Set_s(label, TCollection_ExtendedString(name, True))
    writer.Transfer(document)
    APIHeaderSection_MakeHeader(writer.ChangeWriter().Model()).SetName(TCollection_HAsciiString(SOLID_MARK))
    with replacing(path) as scratch:
        if writer.Write(str(scratch)) != IFSelect_RetDone:
            raise CaseError(f"cannot write {path}")
