"""Copper, outlines and holes as the layers of one DXF file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from emadj.files.atomic import replacing
from emadj.files.authorship import SOLID_MARK
from emadj.geometry.boards.copper import Hole
from emadj.model.layouts.dxf import require_ezdxf

_MILLIMETRES = 4


def write_dxf(
    regions: Mapping[str, shapely.Geometry], drills: Mapping[str, Sequence[Hole]], path: Path
) -> None:
    """Each region as closed polylines, and each set of holes as their outlines, on a layer of its name."""
    document = require_ezdxf().new("R2010", units=_MILLIMETRES)
    space = document.modelspace()
    for number, name in enumerate([*regions, *drills]):
        document.layers.add(name, color=1 + number % 6)
    for name, region in regions.items():
        for ring in shapely.get_rings(shapely.get_parts(region)):
            space.add_lwpolyline(shapely.get_coordinates(ring)[:-1], close=True, dxfattribs={"layer": name})
    for name, holes in drills.items():
        for hole in holes:
            if hole.start == hole.end:
                space.add_circle(hole.start, hole.diameter / 2, dxfattribs={"layer": name})
                continue
            start, end = np.array(hole.start), np.array(hole.end)
            right = (end - start)[::-1] * [1, -1] * hole.diameter / 2 / np.hypot(*(end - start))
            rows = [(*start + right, 0), (*end + right, 1), (*end - right, 0), (*start - right, 1)]
            space.add_lwpolyline(rows, "xyb", close=True, dxfattribs={"layer": name})
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(f"999\n{SOLID_MARK}\n")  # a comment
        document.write(file)
