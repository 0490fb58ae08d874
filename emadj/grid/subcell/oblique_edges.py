"""The correction for edge singularities that are no right angle along the axes, as at a polygon's tip.

No table could hold every angle and heading, so each edge's static problem is solved on the cells around it.
"""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely

from emadj.errors import warn
from emadj.geometry import facets
from emadj.geometry.bodies import ENDLESS, METAL, Body, Numbers, PrismBody, across
from emadj.geometry.outlines import SHARP_TURN, turns
from emadj.geometry.scene import Scene
from emadj.geometry.sections import solid_region
from emadj.grid.cutcell.blocks import CutCells, snapped
from emadj.grid.cutcell.conformal import ConformalCells
from emadj.grid.mesh import Mesh
from emadj.grid.subcell import edge_strength

_NEEDLE = np.radians(30)
_PATCH = 12  # cells each way from the edge
_RECENTRE = 0.37  # the patch moves on when the edge passes this part of a cell, which round sizes never hit


def wedge_corrections(scene: Scene, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Boxes [edge, axis, low or high], counted in cells, and the γ that each adds to [edge, component]."""
    boxes, amounts = [], []
    for axis in _axes_of_edges(scene):
        plane, ends = list(across(axis)), mesh.lines[axis][[0, -1]]
        levels = np.unique(np.clip([*ends, *scene.planes[axis][0]], *ends))
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        for low, high in pairwise(levels):
            for wedge in _wedges(scene, mesh, axis, (low + high) / 2):
                if wedge.tobytes() not in known:
                    known[wedge.tobytes()] = _correction(scene, mesh, axis, wedge)
                for centre, gamma in zip(*known[wedge.tobytes()], strict=True):
                    box = np.empty((3, 2))
                    box[axis], box[plane] = (
                        mesh.index(axis, np.array([low, high])),
                        np.add.outer(centre, [-1, 1]),
                    )
                    boxes.append(box)
                    amounts.append(gamma * (np.arange(3) != axis))
    return np.reshape(boxes, (-1, 3, 2)), np.reshape(amounts, (-1, 3))


def leaning_correction(
    scene: Scene, lean: float, aspect: float, fill: float, sideways: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a rim whose metal lies towards +u and +v, with one face along u and the other along (lean, 1).

    Returns the squares' offsets from the edge in cells, and their mean γ over the fills `sideways` along u.
    """
    steps = np.arange(-2.0, 3.0)
    mesh, sizes = Mesh((aspect * steps, steps, np.array([0.0, 1.0]))), np.array([aspect, 1])
    faces, found = 4 * _PATCH * (1 + aspect) * np.array([[lean, 1], [0, 0], [1, 0]]), []
    for own in sideways:
        tip = -np.array([own, fill])
        centres, gammas = _correction(scene, mesh, 2, tip * sizes + faces)
        found.append(gammas)
    return centres - (tip - steps[0]), np.mean(found, axis=0)


def warn_of_needles(scene: Scene) -> None:
    """The correction holds a needle's length, but its sideways derivative can be a quarter off."""
    for body in scene.shapes:
        if body.material == METAL and body.flat is None:
            points = body.corners().value
            angles = np.pi - turns(points)
            low, high = scene.domain.value[list(across(body.axis))].T
            is_inside = ((points > low + scene.tolerance) & (points < high - scene.tolerance)).all(axis=1)
            for n in np.flatnonzero((angles < _NEEDLE) & is_inside & body.corners().moving().any(axis=1)):
                warn(
                    f"{body.label}: the tip at point {n + 1} is only {np.degrees(angles[n]):.0f}° wide, so "
                    "the derivative for moving it sideways is rough; blunt the tip, or make the shape a "
                    "sheet"
                )


def _axes_of_edges(scene: Scene) -> list[int]:
    """Those that a slanted face is parallel to."""
    axes = set()
    for body in scene.bodies:
        if len(slanted := body.slanted_facets()):
            axes |= set(np.flatnonzero((facets.facing(slanted) == 0).any(axis=0)).tolist())
        elif body.flat is None and len(body.corners().value) and body.is_curved():
            axes.add(body.axis)
    return sorted(axes)


def _oblique_outline(scene: Scene, axis: int, level: float) -> shapely.Geometry:
    """The cut through facets that are not parallel to the axis, whose corners are no edges along it."""
    slants = np.concatenate([np.empty((0, 3, 3)), *(body.slanted_facets() for body in scene.bodies)])
    ends = facets.cut(slants[facets.facing(slants)[:, axis] > 0], axis, level)[1]
    return shapely.MultiLineString(list(np.delete(ends, axis, axis=2)))


def _wedges(scene: Scene, mesh: Mesh, axis: int, level: float) -> Iterator[np.ndarray]:
    """Each sharp vertex of the metal's section between its neighbours, anticlockwise around the metal."""
    frame, plane, near = (
        np.array([line[[0, -1]] for line in mesh.lines]),
        list(across(axis)),
        2 * scene.tolerance,
    )
    faces = [np.sort([np.inf, *places[is_flat]]) for places, is_flat in (scene.planes[n] for n in plane)]
    oblique = _oblique_outline(scene, axis, level)
    for part in shapely.get_parts(solid_region(scene, axis, level, frame).simplify(near)):
        for number, ring in enumerate(shapely.get_rings(part)):
            points = shapely.get_coordinates(ring)[:-1][:: 1 if ring.is_ccw == (number == 0) else -1]
            triples = np.stack([np.roll(points, shift, axis=0) for shift in (1, 0, -1)], axis=1)
            sides = np.diff(triples, axis=1)
            bends = np.angle((sides[:, 1] @ [1, 1j]) / (sides[:, 0] @ [1, 1j]))
            on_faces = np.all(
                [np.isin(snapped(u, f, near), f) for u, f in zip(points.T, faces, strict=True)], axis=0
            )
            is_tabulated = on_faces & (abs(sides).min(axis=2) <= near).all(axis=1)
            is_inside = (abs(points[:, :, None] - frame[plane]) > near).all(axis=(1, 2))
            is_inside &= ~shapely.dwithin(oblique, shapely.points(points), 4 * near)
            yield from triples[(bends > SHARP_TURN) & is_inside & ~is_tabulated]


def _correction(scene: Scene, mesh: Mesh, axis: int, wedge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres, in cells, of squares two cells wide, and the γ of each."""
    tip, plane = wedge[1], across(axis)
    places = [float(mesh.index(n, place)) for n, place in zip(plane, tip, strict=True)]
    indices = [np.floor(place + _RECENTRE) + np.arange(-_PATCH, _PATCH + 1) for place in places]
    lines = [_extended(mesh.lines[n], index) for n, index in zip(plane, indices, strict=True)]
    before, after = (wedge[[0, 2]] - tip) @ [1, 1j]
    opening = np.angle(after / before) % (2 * np.pi)  # of the space around the edge, from the face before it
    sizes = np.array([mesh.size_at(n, place) for n, place in zip(plane, tip, strict=True)])
    centres, shares = _squares((wedge[[0, 2]] - tip) / sizes)
    centres += places
    spans = (np.diff(np.clip(index - centres[:, n, None], -1, 1)) for n, index in enumerate(indices))
    cover = np.einsum("m,mi,mj->ij", shares, *spans)
    far = 4 * max(np.ptp(line) for line in lines)
    outline = [
        0,
        *(far * np.exp(1j * (np.angle(before) + turn)) for turn in (opening, opening / 2 + np.pi, 0)),
    ]
    body = PrismBody(
        "", METAL, Numbers(ENDLESS), 2, Numbers(tip + np.array(outline).view(float).reshape(-1, 2))
    )
    position = (lines[0][:, None] - tip[0]) + 1j * (lines[1] - tip[1])
    angle, power = np.angle(position / before) % (2 * np.pi), np.pi / opening
    exact = np.where(angle < opening, abs(position) ** power * np.sin(power * angle), 0)
    plain, raised = _links(scene, body, lines, [1 + 0 * cover, 1 + cover])
    gamma = edge_strength.cancelling_strength(exact, plain, raised)
    # An edge fades out with its shorter face, as at a step much lower than a cell.
    return centres, shares * gamma * min(2 * min(abs(before), abs(after)) / np.hypot(*sizes), 1)


def _squares(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sharp tip holds no node, so a row of squares leads back to where the metal is a cell thick."""
    first, second = faces / np.hypot(*faces.T)[:, None]
    length = np.linalg.norm(first + second) / np.linalg.norm(first - second) - 1
    shares = np.clip(length + 1 - np.arange(_PATCH - 3), 0, 1)
    shares[0] = 1
    steps = np.flatnonzero(shares)
    return steps[:, None] * (first + second) / np.linalg.norm(first + second), shares[steps] / min(
        shares.sum(), 3
    )


def _extended(line: np.ndarray, indices: np.ndarray) -> np.ndarray:
    inside = np.clip(indices, 0, len(line) - 1).astype(int)
    return line[inside] + (indices - inside) * np.where(indices < 0, line[1] - line[0], line[-1] - line[-2])


def _links(
    scene: Scene, wedge: Body, lines: list[np.ndarray], gains: list[np.ndarray]
) -> Iterator[list[np.ndarray]]:
    """For each gain: the conductances between the patch's nodes, which are the reluctances of the faces."""
    lines = [*lines, np.array([0.0, 1.0])]
    domain = Numbers(np.array([line[[0, -1]] for line in lines]))
    cut_cells = CutCells(
        dataclasses.replace(scene, domain=domain, walls=(("pmc", "pmc"),) * 3, shapes=(wedge,)), lines
    )
    cells = ConformalCells(cut_cells, lines)
    for gain in gains:
        reluctance = cells.sums(np.tile(gain[:, :, None], (6, 1, 1, 1)), ())[0].reluctance
        yield [
            reluctance[1][:-1, :, 0] / np.diff(lines[0])[:, None] ** 2,
            reluctance[0][:, :-1, 0] / np.diff(lines[1]) ** 2,
        ]
