"""Closed surfaces as an STL file."""

from pathlib import Path

import numpy as np

from emadj.files.atomic import replacing
from emadj.files.authorship import SOLID_MARK
from emadj.geometry.facets import unit_normals

_FACET = (
    " facet normal %.6g %.6g %.6g\n  outer loop\n"
    + "   vertex %.12g %.12g %.12g\n" * 3
    + "  endloop\n endfacet"
)


def write_stl(surface: np.ndarray, title: str, path: Path) -> None:
    """Facets [facet, corner, axis] as text, which keeps more digits than the binary form."""
    rows = np.column_stack([unit_normals(surface), surface.reshape(-1, 9)]) + 0.0
    with replacing(path) as scratch:
        ends = {"header": f"solid {title}, {SOLID_MARK}", "footer": "endsolid", "comments": ""}
        np.savetxt(scratch, rows, _FACET, encoding="ascii", **ends)
