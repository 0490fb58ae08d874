"""The solids of a STEP file as triangles, by Open CASCADE. They are in mm, whatever the file's unit."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, missing_extra, suggestion
from emadj.model.paths import read_bytes
from emadj.model.stl import require_closed
from emadj.support.limits import DATA_BYTES, FACETS, require_at_most

_TURN = 0.1  # radians; a circle then gets 126 sides, which stray from it by 0.03 % of its radius
_SAG = 2e-4  # of a solid's size, by which facets may stray from a face that is nearly flat
_DIGITS = 10  # that are kept, so that a face at 22.86 meets a wall there exactly
_MOST_NAMED = 12


def require_kernel() -> None:
    """Load Open CASCADE, and keep it from printing."""
    try:
        from OCP.Message import Message
    except ImportError:
        raise missing_extra("a STEP file", "cadquery-ocp-novtk") from None
    Message.DefaultMessenger_s().ChangePrinters().Clear()


def read_solids(path: Path, names: Sequence[str] | None) -> list[np.ndarray]:
    """The facets [facet, corner, axis] of each solid, or of those with one of these names."""
    solids = list(_named_solids(path))
    if not solids:
        raise CaseError(f"{path.name} holds no solid; close its surfaces, and export them as solids")
    known = list(dict.fromkeys(name for own, _ in solids for name in own))
    for name in names or ():
        if name not in known:
            listed = ", ".join(map(repr, known[:_MOST_NAMED])) + ", ..." * (len(known) > _MOST_NAMED)
            hint = suggestion(name, known) if len(known) > _MOST_NAMED else ""
            raise CaseError(f"{path.name} has no solid named {name!r}; it has {listed or 'no names'}{hint}")
    surfaces = []
    for own, solid in solids:
        if names is None or set(own) & set(names):
            surfaces.append(_facets(solid, f"{path.name}{f' ({own[-1]})' if own else ''}"))
            require_at_most(FACETS, sum(map(len, surfaces)), f"facets of {path.name}")
    return surfaces


def _named_solids(path: Path) -> Iterator[tuple[list[str], Any]]:
    """Each solid in its place, with the names of the assemblies and the part that hold it, and its own."""
    data = read_bytes(path, DATA_BYTES)
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16", "replace").encode()
    if not (start := re.search(rb"ISO-10303-21\s*;", data[:4096])):
        raise CaseError(f"{path.name} is no STEP file, which would start with ISO-10303-21")
    if not (end := re.search(rb"END-ISO-10303-21\s*;", data)):
        raise CaseError(f"{path.name} is cut short, since its last line is missing; export or copy it again")
    require_kernel()
    from OCP.collections import Sequence_TDF_Label
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPCAFControl import STEPCAFControl_Reader
    from OCP.TCollection import TCollection_ExtendedString
    from OCP.TDocStd import TDocStd_Document
    from OCP.TopLoc import TopLoc_Location
    from OCP.XCAFDoc import XCAFDoc_DocumentTool

    reader, document = STEPCAFControl_Reader(), TDocStd_Document(TCollection_ExtendedString("BinXCAF"))
    with tempfile.TemporaryDirectory() as folder:  # the kernel takes neither a byte-order mark nor any name
        (plain := Path(folder, "part.step")).write_bytes(data[start.start() : end.end()] + b"\n")
        is_read = reader.ReadFile(str(plain)) == IFSelect_RetDone
    if not is_read or _is_damaged(reader.Reader().WS().ModelCheckList(False)):
        raise CaseError(f"{path.name} is damaged: some of its entries cannot be read; export it again")
    if reader.Transfer(document):
        roots = Sequence_TDF_Label()
        XCAFDoc_DocumentTool.ShapeTool_s(document.Main()).GetFreeShapes(roots)
        for root in roots:
            yield from _within(root, TopLoc_Location(), [], reader.Reader().WS().TransferReader())


def _is_damaged(checks: Any) -> bool:
    """A file with a lost line still gives solids, without some faces. Faults in its colours do no harm."""
    checks.Start()
    while checks.More():
        if checks.Value().HasFailed() and not type(checks.Value().Entity()).__name__.startswith("StepVisual"):
            return True
        checks.Next()
    return False


def _within(label: Any, place: Any, names: list[str], transfer: Any) -> Iterator[tuple[list[str], Any]]:
    from OCP.collections import Sequence_TDF_Label
    from OCP.TDataStd import TDataStd_Name
    from OCP.TDF import TDF_Label
    from OCP.TopAbs import TopAbs_SOLID
    from OCP.XCAFDoc import XCAFDoc_ShapeTool as Tool

    if Tool.GetReferredShape_s(label, part := TDF_Label()):
        yield from _within(part, place * Tool.GetLocation_s(label), names, transfer)
        return
    if label.IsAttribute(TDataStd_Name.GetID_s()) and label.FindAttribute(
        TDataStd_Name.GetID_s(), name := TDataStd_Name()
    ):
        names = [*names, name.Get().ToExtString()]
    if Tool.GetComponents_s(label, components := Sequence_TDF_Label()):
        for component in components:
            yield from _within(component, place, names, transfer)
        return
    for solid in parts_of(Tool.GetShape_s(label), TopAbs_SOLID):
        entity = transfer.EntityFromShapeResult(solid, 1)
        own = entity.Name().ToCString() if hasattr(entity, "Name") and entity.Name() else ""
        yield [name for name in (*names, own) if name not in ("", "NONE")], solid.Moved(place)


def parts_of(shape: Any, kind: Any) -> Iterator[Any]:
    """The solids, faces or the like of one of the kernel's shapes."""
    from OCP.TopExp import TopExp_Explorer

    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _facets(solid: Any, name: str) -> np.ndarray:
    from OCP.BRep import BRep_Tool
    from OCP.BRepGProp import BRepGProp
    from OCP.BRepMesh import BRepMesh_IncrementalMesh
    from OCP.GProp import GProp_GProps
    from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED
    from OCP.TopLoc import TopLoc_Location
    from OCP.TopoDS import TopoDS

    from emadj.model import shells

    BRepGProp.SurfaceProperties_s(solid, properties := GProp_GProps())
    size = abs(properties.Mass()) ** 0.5
    BRepMesh_IncrementalMesh(solid, _SAG * size, False, _TURN, False)
    triangles = [np.empty((0, 3, 3))]
    for face in map(TopoDS.Face, parts_of(solid, TopAbs_FACE)):
        if (mesh := BRep_Tool.Triangulation_s(face, place := TopLoc_Location())) is not None:
            motion, turn = place.Transformation(), -1 if face.Orientation() == TopAbs_REVERSED else 1
            nodes = np.array([mesh.Node(n + 1).Transformed(motion).Coord() for n in range(mesh.NbNodes())])
            corners = np.array([mesh.Triangle(n + 1).Get() for n in range(mesh.NbTriangles())]) - 1
            triangles.append(nodes[corners[:, ::turn]])
    if not len(points := np.concatenate(triangles).reshape(-1, 3)):
        raise CaseError(f"{name} has no surface; export it again")
    vertices, faces = shells.welded(points.round(_DIGITS - int(np.ceil(np.log10(abs(points).max())))), size)
    require_closed(name, vertices, *shells.edges_of(faces))
    return vertices[shells.outwards(vertices, faces)]
