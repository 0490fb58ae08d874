"""The paths of a wire, and what a grid makes of them: thin wires along its axes, or else a round solid."""

import numpy as np

from emadj.errors import CaseError
from emadj.geometry import facets, meshes
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.conversion import bodies_inside
from emadj.geometry.curves import chain_of, length_of
from emadj.geometry.motions import applied, before, motions_of
from emadj.geometry.shaping import make_bodies, ranges_of
from emadj.model.shapes import Wire
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope, positive

_SHARPEST = np.cos(np.radians(150))  # a sharper turn would reach out by four radii


def wire_paths(wire: Wire, scope: Scope, frame: np.ndarray) -> list[Numbers]:
    """The points [point, axis] of each copy. One without ends reaches through the finite box `frame`."""
    path, paths = _path(wire, scope), []
    for motion in motions_of(wire, scope):
        ends = before(motion, frame).T[: len(path.value)] if np.isinf(path.value).any() else 0
        paths.append(
            applied(motion, Numbers(np.where(np.isinf(path.value), ends, path.value), path.derivatives))
        )
    return paths


def thin_pieces(wire: Wire, scope: Scope, frame: np.ndarray) -> list[tuple[int, Numbers]] | None:
    """The axis and limits of each straight piece; None unless all lie along an axis for any parameters."""
    if wire.within:
        return None
    pieces = []
    for path in wire_paths(wire, scope, frame):
        is_level = np.all(
            [
                abs(np.diff(p, axis=0)) <= 1e-12 * abs(p).max()
                for p in (path.value, *path.derivatives.values())
            ],
            0,
        )
        if (is_level.sum(axis=1) < 2).any():
            return None
        for n, axis in zip(*np.nonzero(~is_level), strict=True):
            order = n + np.argsort(path.value[n : n + 2, axis])
            at = np.where(np.arange(3)[:, None] == axis, order, n), np.arange(3)[:, None]
            pieces.append((int(axis), path[at]))
    return pieces


def _path(wire: Wire, scope: Scope) -> Numbers:
    if wire.points is None:
        return Numbers.of(ranges_of(wire, scope)).through(np.transpose)
    points, is_closed = chain_of(wire.points, scope, False)
    return points.joined(points[:1]) if is_closed else points


@make_bodies.register
def _rod(wire: Wire, label: str, material: int, scope: Scope) -> list[Body]:
    """A round solid with flat ends and mitred bends."""
    path, radius = _path(wire, scope), Numbers.of([[positive("radius", wire.radius, "length", scope)]])
    if np.isinf(path.value).any():
        raise CaseError("a wire that is turned or cut needs its two ends; give its range")
    path = path[np.append(True, length_of(np.diff(path.value, axis=0)) > 0)]
    headings = np.diff(path.value, axis=0) / length_of(np.diff(path.value, axis=0))[:, None]
    if ((headings[1:] * headings[:-1]).sum(axis=1) < _SHARPEST).any():
        raise CaseError("points: it turns too sharply to be a round solid; draw it as two wires")
    sideways = np.eye(3)[abs(headings[0]).argmin()]

    def rings(points: np.ndarray, size: np.ndarray) -> np.ndarray:
        along = np.diff(points, axis=0)
        along = along / length_of(along)[:, None]
        first = np.cross(along[0], sideways)
        first = first / length_of(first)
        series = [points[0] + size * facets.unit_ring() @ np.array([first, np.cross(along[0], first)])]
        # Each ring is the last one, carried along the wire to the plane that halves the next bend.
        for point, heading, normal in zip(
            points[1:], along, along + np.vstack([along[1:], along[-1]]), strict=True
        ):
            series.append(
                series[-1] + ((point - series[-1]) @ normal / (heading @ normal))[:, None] * heading
            )
        return np.array(series)

    series = mapped(rings, path, radius)
    if ((np.diff(series.value, axis=0) * headings[:, None]).sum(axis=2) <= 0).any():
        raise CaseError("points: it bends too tightly for its radius")
    return bodies_inside(label, material, meshes.skin(series, [facets.unit_ring()] * 2))
