"""A strip of even width along a path."""

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.geometry.bodies import Body
from emadj.geometry.curves import chain_of, left_of, length_of
from emadj.geometry.regions import with_holes
from emadj.geometry.shaping import make_bodies, prisms
from emadj.model.shapes import Trace
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope, positive

_SHARPEST = np.cos(np.radians(170))  # a sharper turn would reach out by a dozen widths


@make_bodies.register
def _trace(shape: Trace, label: str, material: int, scope: Scope) -> list[Body]:
    path, is_closed = chain_of(shape.points, scope, False, shape.corner_radius)
    width = Numbers.of([[positive("width", shape.width, "length", scope)]])

    def headings(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Into and out of each point."""
        sides = np.diff(points, axis=0, append=points[:1]) if is_closed else np.diff(points, axis=0)
        sides = sides / length_of(sides)[:, None]
        if is_closed:
            return np.roll(sides, 1, axis=0), sides
        return np.concatenate([sides[:1], sides]), np.concatenate([sides, sides[-1:]])

    def edges(points: np.ndarray, size: np.ndarray) -> np.ndarray:
        before, after = headings(points)
        mitres = size / 2 * left_of(before + after) / (1 + (before * after).sum(axis=1, keepdims=True))
        return np.array([points + mitres, points - mitres])

    steps = np.diff(path.value, axis=0)
    if not length_of(steps).all():
        _refuse("two of its points are one", path.value[length_of(steps).argmin()])
    if (cosines := np.prod(headings(path.value), axis=0).sum(axis=1)).min() < _SHARPEST:
        _refuse("it turns back on itself", path.value[cosines.argmin()])
    both = mapped(edges, path, width)
    if (onwards := (np.diff(both.value, axis=1) * steps).sum(axis=2).min(axis=0)).min() <= 0:
        _refuse(
            "it bends too tightly for its width; a radius must pass half of it", path.value[onwards.argmin()]
        )
    try:
        if is_closed:
            outer, inner = sorted((both[0], both[1]), key=lambda edge: -shapely.Polygon(edge.value).area)
            outlines = with_holes(outer, [inner])
        else:
            outlines = with_holes(both[0].joined(both[1, ::-1]))
    except CaseError:
        raise CaseError("points: the trace runs over itself; draw it as two traces") from None
    return prisms(shape, label, material, scope, outlines)


def _refuse(cause: str, place: np.ndarray) -> None:
    raise CaseError(f"points: at ({place[0]:.4g}, {place[1]:.4g}) {cause}")
