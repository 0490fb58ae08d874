"""Walls, sheets and thin parts cannot cut a cell, so a grid plane must lie on each.

Lines that follow the scene are there already. Where they do not, the nearest line is moved by up to half a
cell.
"""

import numpy as np

from emadj.errors import OffGridError
from emadj.geometry.sections import sheet_planes
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene
from emadj.model.values import AXES

_MOST_SHIFT = 0.45  # cells


def with_planes(scene: GridScene, mesh: Mesh) -> Mesh:
    """The mesh with a line moved onto each wall, sheet and thin part. Raises OffGridError if none can be."""
    for axis, nominal in enumerate(mesh.lines):
        constraints = [
            (side * (len(nominal) - 1), scene.domain.value[axis, side], "the domain's wall")
            for side in range(2)
            if not scene.is_outlet(axis, side)
        ]
        planes = [(p, body.label) for n, p, body in sheet_planes(scene) if n == axis]
        planes += scene.thin_parts.planes(axis)
        constraints += [(int(abs(nominal - p).argmin()), p, label) for p, label in planes]
        line, owners = nominal.copy(), dict[int, str]()
        for node, position, label in constraints:
            if node in owners and abs(line[node] - position) > 2 * scene.tolerance:
                raise OffGridError(
                    f"{label} and {owners[node]} need two grid planes within one cell of {AXES[axis]}"
                )
            if (
                abs(position - nominal[node])
                > _MOST_SHIFT * np.diff(nominal)[max(node - 1, 0) : node + 1].min()
            ):
                raise OffGridError(f"{label} has moved too far from its grid plane along {AXES[axis]}")
            line[node], owners[node] = position, label
        mesh = mesh.with_line(axis, _with_neighbours(nominal, line, list(owners), scene, axis))
    return mesh


def _with_neighbours(
    nominal: np.ndarray, line: np.ndarray, pinned: list[int], scene: GridScene, axis: int
) -> np.ndarray:
    """The cells beside a sheet or a wire move with it whole, because its corrections assume even cells."""
    shifts, counts = np.zeros((2, len(line)))
    inner = [node for node in pinned if 0 < node < len(line) - 1]
    shifts[inner], counts[inner] = (line - nominal)[inner], 1
    shifts, counts = (np.pad(values, 1)[2:] + np.pad(values, 1)[:-2] for values in (shifts, counts))
    fixed = [
        *pinned,
        *(end for side in range(2) if scene.is_outlet(axis, side) for end in ((0, 1), (-1, -2))[side]),
    ]
    shifts[fixed] = 0
    return line + shifts / np.maximum(counts, 1)
