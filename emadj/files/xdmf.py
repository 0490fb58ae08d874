"""XDMF side files, which show ParaView where each field lies in a result file."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from emadj.errors import warn
from emadj.files.atomic import replacing
from emadj.files.field_groups import stored_names
from emadj.results.fields import SPACE, Field
from emadj.results.labels import one_line
from emadj.results.result import Result

# Frames are the viewer's time steps, in ps or GHz: it takes times within 1e-7 of each other for one.
_STEP_UNITS = {"time": 1e-12, "frequency": 1e9}


def side_files(result: Result, path: Path) -> dict[str, Path]:
    """The path of each field's side file, beside the result at `path`; none if XDMF cannot name that.

    Each field has its own, because a viewer has a single axis of time.
    """
    if ":" in path.name or path.name != one_line(path.name, 255):
        return {}
    return {name: path.with_suffix(f".{name}.xdmf") for name in result.fields}


def write_side_files(result: Result, path: Path) -> None:
    """Write the side files for the result file at `path`."""
    if result.fields and not side_files(result, path):
        warn(
            f"XDMF cannot name {path.name!r}, so there is no side file; keep colons and odd spaces out of it"
        )
    for name, side in side_files(result, path).items():
        root = Element("Xdmf", Version="2.0")
        _add_field(SubElement(root, "Domain"), name, result.fields[name], f"{path.name}:/fields/{name}")
        ElementTree.indent(root)
        with replacing(side) as scratch:
            ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)


def _add_field(domain: Element, name: str, field: Field, group: str) -> None:
    axis = next(iter(field.coordinates))
    if axis in SPACE:
        _add_grid(domain, name, field, group, None)
        return
    series = SubElement(domain, "Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    for frame, value in enumerate(field.coordinates[axis]):
        SubElement(
            _add_grid(series, name, field, group, frame), "Time", Value=f"{value / _STEP_UNITS[axis]:.9g}"
        )


def _add_grid(parent: Element, name: str, field: Field, group: str, frame: int | None) -> Element:
    shape = [len(field.coordinates[axis]) for axis in reversed(SPACE)]
    grid = SubElement(parent, "Grid", Name=name, GridType="Uniform")
    SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=_words(shape))
    geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for axis in SPACE:
        _add_dataset(geometry, f"{group}/{axis}", [len(field.coordinates[axis])], 8)
    for quantity, array in field.arrays.items():
        size = np.zeros(0, array.dtype).real.itemsize
        for key in stored_names(quantity, array):
            holder = SubElement(grid, "Attribute", Name=key, AttributeType="Scalar", Center="Node")
            if frame is not None and len(array.shape) > 3:
                holder = SubElement(holder, "DataItem", ItemType="HyperSlab", Dimensions=_words(shape))
                selection = SubElement(holder, "DataItem", Dimensions="3 4", NumberType="Int", Format="XML")
                selection.text = _words([frame, 0, 0, 0, 1, 1, 1, 1, 1, *shape])  # start, stride and count
            _add_dataset(holder, f"{group}/{key}", [*array.shape[:-3], *shape], size)
    return grid


def _add_dataset(parent: Element, place: str, shape: list[int], size: int) -> None:
    keys = {"Dimensions": _words(shape), "NumberType": "Float", "Precision": str(size), "Format": "HDF"}
    SubElement(parent, "DataItem", keys).text = place


def _words(numbers: list[int]) -> str:
    return " ".join(map(str, numbers))
