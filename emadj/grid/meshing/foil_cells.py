"""The cells beside a foil, which must be higher than the metal that they hold."""

from collections.abc import Iterator

import numpy as np

from emadj.geometry.scene import Scene
from emadj.grid.mesh import Mesh

_ROOM = 1.5  # thicknesses in the cell, so that a parameter can thicken the foil on a fixed mesh
_WORTHWHILE = 1.15  # times the cell that is there; a lower one costs under 6 % of the time step
_LEAST_ROOM = 1.1
_THICKEST_COAT = 10  # thicknesses of the foil; beyond it, the first cell lies all within the coat
_MOST_CELLS = 2.4  # in a foil's thickness, from which it is better resolved as a solid


def foil_cells(scene: Scene, axis: int, line: np.ndarray) -> list[tuple[float, float]]:
    """The plane of each foil that needs a higher cell than this `line` gives it, and where that cell ends."""
    coats = np.reshape([b.bounds()[axis] for b in scene.shapes if scene.made_of[b.material].coating], (-1, 2))
    rooms: dict[tuple[float, int], float] = {}
    for body in (body for body in scene.shapes_inside() if body.flat == axis):
        place = body.limits.value[axis, 0]
        for side in np.flatnonzero(depths := body.depths.value).tolist():
            own = np.diff(coats[abs(coats[:, 1 - side] - place) <= 2 * scene.tolerance])
            room = _ROOM * depths[side] + own[own < _THICKEST_COAT * depths[side]].max(initial=0)
            cell = np.pad(np.diff(line), 1, "edge")[abs(line - place).argmin() + side]
            # A cell of this height has the time step of a free one.
            room = max(room, depths[side] / 2 + np.hypot(depths[side] / 2, cell))
            if room > _WORTHWHILE * cell:
                rooms[place, side] = max(rooms.get((place, side), 0), room)
    return [(place, place + (2 * side - 1) * room) for (place, side), room in rooms.items()]


def outgrown(scene: Scene, mesh: Mesh, scale: float) -> Iterator[str]:
    """The labels of the foils that find no room on a mesh, or that its cells would resolve if so scaled."""
    for body in scene.shapes_inside():
        if body.flat is not None and (depths := body.depths.value).any():
            node = abs(mesh.lines[body.flat] - body.limits.value[body.flat, 0]).argmin()
            cells = np.pad(mesh.sizes[body.flat], 2, "symmetric")[node : node + 4]
            if (cells[1:3] < _LEAST_ROOM * depths).any() or depths.sum() > _MOST_CELLS * scale * cells.min():
                yield body.label
