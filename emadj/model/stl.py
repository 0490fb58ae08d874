"""The triangles of an STL file, checked to enclose a solid."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from emadj.errors import CaseError
from emadj.model.paths import read_bytes
from emadj.model.stl_syntax import damaged, readings
from emadj.support.limits import DATA_BYTES

_DIGITS = 7  # that the format's single precision holds
_FAR = 100  # of its own sizes from the origin, beyond which those digits would not hold a part's details


def read_facets(path: Path) -> np.ndarray:
    """The triangles of a file, [facet, corner, axis], anticlockwise seen from outside the solid."""
    *longer, prescribed = readings(path.name, read_bytes(path, DATA_BYTES))
    for corners in longer:
        with suppress(CaseError):
            return _solid(path.name, corners)
    return _solid(path.name, prescribed)


def _solid(name: str, corners: np.ndarray) -> np.ndarray:
    """The facets of one reading of the file, checked to be closed and turned outwards."""
    from emadj.model import shells  # SciPy's graphs are slow to import

    if not (np.isfinite(corners).all() and corners.any() and abs(corners).max() < 1e30):
        raise damaged(name)
    flat = CaseError(f"{name} encloses no volume; thicken it, or draw it as a polygon sheet")
    corners = corners[(corners != np.roll(corners, 1, axis=1)).any(axis=2).all(axis=1)]
    if not len(corners):
        raise flat
    vertices, numbers = np.unique(_as_drawn(corners).reshape(-1, 3), axis=0, return_inverse=True)
    faces = numbers.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    if not len(faces):
        raise flat
    require_closed(name, vertices, *shells.edges_of(faces))
    facets = vertices[shells.outwards(vertices, faces)]
    if shells.volume(facets) <= 1e-12 * np.ptp(vertices, axis=0).max() ** 3:
        raise flat
    return facets


def _as_drawn(corners: np.ndarray) -> np.ndarray:
    """Back to the decimals that were drawn, so that a face at 22.86 meets a box or a wall there exactly."""
    reach, size = float(abs(corners).max()), float(np.ptp(corners, axis=(0, 1)).max())
    if reach > _FAR * size:  # as text, a number has the fewest digits that tell it from its neighbours
        corners, reach = corners.astype(str), size
    return corners.astype(float).round(_DIGITS - 1 - math.floor(math.log10(reach))) + 0.0


def require_closed(
    name: str, vertices: np.ndarray, pairs: np.ndarray, edges: np.ndarray, ways: np.ndarray
) -> None:
    """Refuse a surface in which an edge is not run through as often one way as the other."""
    counts, balance = np.bincount(edges), np.bincount(edges, ways)

    def first(chosen: np.ndarray) -> str:
        return "({:g}, {:g}, {:g})".format(*vertices[pairs[chosen][0]].mean(axis=0))

    if (is_open := counts % 2 == 1).any():
        raise CaseError(
            f"{name} is an open surface, so it has no inside: {is_open.sum()} edges border a hole, the first "
            f"at {first(is_open)}; close the holes or thicken the sheet, and export it as a solid"
        )
    if balance.any():
        raise CaseError(
            f"{name}: neighbouring triangles face opposite ways, first at {first(balance != 0)}; unify the "
            "normals, and export it again"
        )
