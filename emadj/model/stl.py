"""The triangles of an STL file, checked to enclose a solid."""

import io
import math
from pathlib import Path

import numpy as np

from emadj.errors import CaseError, missing_extra
from emadj.limits import DATA_BYTES
from emadj.model.paths import read_bytes

_DIGITS = 7  # that the format's single precision holds


def read_facets(path: Path) -> np.ndarray:
    """[facet, corner, axis], anticlockwise seen from outside the solid."""
    try:
        import trimesh
    except ImportError:
        raise missing_extra("an STL file", "trimesh") from None
    data = read_bytes(path, DATA_BYTES)
    try:
        corners = np.asarray(trimesh.load_mesh(io.BytesIO(data), "stl", process=False).triangles, float)
    except (ValueError, ImportError):  # the second from its guess at the encoding of what is not text
        corners = np.empty(0)
    if not (np.isfinite(corners).all() and corners.any()):
        raise CaseError(f"{path.name} is damaged or is no STL file; export it again, as binary or text STL")
    # Back to the decimals that were drawn, so that a face at 22.86 meets a box or a wall there exactly.
    corners = corners.round(_DIGITS - 1 - math.floor(math.log10(abs(corners).max()))) + 0.0
    vertices, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    faces = numbers.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    _require_closed(path.name, vertices, faces)
    return _outwards(path.name, vertices[faces])


def _require_closed(name: str, vertices: np.ndarray, faces: np.ndarray) -> None:
    """Each side must be run through as often one way as the other."""
    sides = np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)
    pairs, which, counts = np.unique(np.sort(sides), axis=0, return_inverse=True, return_counts=True)
    balance = np.bincount(which.ravel(), np.sign(sides[:, 1] - sides[:, 0]), len(pairs))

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


def _outwards(name: str, facets: np.ndarray) -> np.ndarray:
    volume = np.linalg.det(facets - facets[:1, :1]).sum() / 6
    if not len(facets) or abs(volume) <= 1e-12 * np.ptp(facets, axis=(0, 1)).max() ** 3:
        raise CaseError(f"{name} encloses no volume; thicken it, or draw it as a polygon sheet")
    return facets if volume > 0 else facets[:, ::-1]
