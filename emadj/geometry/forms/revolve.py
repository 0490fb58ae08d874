"""An outline that is turned about an axis."""

import numpy as np

from emadj.errors import CaseError, located
from emadj.geometry import facets, meshes
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.conversion import bodies_inside
from emadj.geometry.curves import chain_of
from emadj.geometry.motions import cosine_and_sine
from emadj.geometry.regions import with_holes
from emadj.geometry.shaping import make_bodies, origin_of
from emadj.model.shapes import Revolve
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope

_SECTOR_SIDES = 128
_SPLINE_SIDES = 64  # as fine for a half circle as the rings are; each side becomes 256 facets


@make_bodies.register
def _revolve(shape: Revolve, label: str, material: int, scope: Scope) -> list[Body]:
    axis = AXES.index(shape.axis)
    outline = chain_of(shape.points, scope, True, shape.corner_radius, _SPLINE_SIDES).points
    with located("points"):
        if (least := outline.value[:, 0].min()) < -1e-12 * abs(outline.value).max():
            raise CaseError(f"each is [radius, place on the axis], and a radius of {least:g} is negative")
        pieces = with_holes(outline)
    is_off_axis = outline.value[:, 0].max() * 1e-12
    order = np.argsort([axis, (axis + 1) % 3, (axis + 2) % 3])

    def rings(points: np.ndarray, headings: np.ndarray, centre: np.ndarray) -> np.ndarray:
        radii = points[:, 0] - points[:, 0].real * (points[:, 0].real <= is_off_axis)
        places = np.broadcast_to(points[:, 1:], (len(headings), len(points), 1))
        return np.concatenate([places, radii[:, None] * headings[:, None]], axis=2)[..., order] + centre

    headings, is_whole = _headings(shape, scope)
    bodies = []
    for piece in pieces:
        ends = () if is_whole else (piece.value, piece.value)
        surface = meshes.skin(mapped(rings, piece, headings, origin_of(shape, scope)), ends)
        bodies += bodies_inside(label, material, surface)
    return bodies


def _headings(shape: Revolve, scope: Scope) -> tuple[Numbers, bool]:
    """[ring, 2]: the directions away from the axis, and whether they go all round."""
    with located("angle"):
        ends = Numbers.of([[scope.evaluate(end, "angle") for end in shape.angle or (0, 360)]])[0]
        span = ends.value[1] - ends.value[0]
        if not 0 < span <= 360 + 1e-9:
            raise CaseError(f"it spans {span:g} degrees, but must rise by at most 360")
    if span > 360 - 1e-9:
        return Numbers(facets.unit_ring()), True

    def headings(own: np.ndarray) -> np.ndarray:
        step = (own[1] - own[0]) / _SECTOR_SIDES
        return np.column_stack(cosine_and_sine(own[0] + step * np.arange(_SECTOR_SIDES + 1)))

    return mapped(headings, ends), False
