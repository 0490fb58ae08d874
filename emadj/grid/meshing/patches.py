"""The connected slanted parts of a faceted body, and the sizes that a grid has to resolve at each.

Rays along the normals measure the thickness of the metal behind a patch, and the gap in front of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emadj.geometry import facets
from emadj.geometry.bodies import METAL, Body, BoxBody
from emadj.geometry.rays import nearest_hits
from emadj.geometry.scene import Scene

_RAYS = 600
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])  # of points that fill a square evenly
_MOST_CROSSED = 12  # hidden surfaces that a ray is followed through
# A ray that leaves within about 6° of the normal has crossed a wall, and within 18° a gap. Others have
# crossed a tip or a crevice, which no cell is small enough for, and so only the thinnest tenth is ignored.
_WALL, _GAP, _IGNORED = 0.995, 0.95, 0.1
_PROBE = 1e-6  # of the body's size


class SlantedPatch(NamedTuple):
    label: str
    bounds: np.ndarray  # within the domain
    facing: np.ndarray  # the largest component of its normal along each axis
    width: float  # the diameter of its tightest bend
    wall: float  # the thickness of the metal behind it
    gap: float  # the distance to the metal that it faces
    # Each convex metal edge that it forms with a face: the face's axis and place, and the edge's bounds.
    rims: list[tuple[int, float, np.ndarray]]


def slanted_range(body: Body, axis: int) -> np.ndarray:
    """The ends of the stretch over which slanted facets change the cross-section; empty if none do."""
    slanted = body.slanted_facets()
    own = slanted[facets.facing(slanted)[:, axis] > 0, :, axis]
    return np.array([own.min(), own.max()] if own.size else [])


def find_patches(scene: Scene, body: Body) -> Iterator[SlantedPatch]:
    domain, slanted = scene.domain.value, body.slanted_facets()
    reaches = (slanted.max(axis=1) > domain[:, 0] + 2 * scene.tolerance).all(axis=1)
    slanted = slanted[reaches & (slanted.min(axis=1) < domain[:, 1] - 2 * scene.tolerance).all(axis=1)]
    if not len(slanted):
        return
    vertices = facets.vertex_numbers(slanted)
    links = sparse.coo_array(
        (np.ones(vertices.size), (vertices.ravel(), np.roll(vertices, 1, axis=1).ravel()))
    )
    groups = connected_components(links, directed=False)[1][vertices[:, 0]]
    obstacles = _obstacles(scene)
    for group in np.unique(groups):
        own = slanted[groups == group]
        bounds = np.clip(facets.hull(own), domain[:, :1], domain[:, 1:])
        probe = _PROBE * float(np.linalg.norm(np.diff(bounds)))
        wall, gap = _clearances(scene, obstacles, own, probe)
        rims = list(_rims(scene, own, bounds, probe))
        yield SlantedPatch(body.label, bounds, facets.facing(own).max(axis=0), _width(own), wall, gap, rims)


def _width(surface: np.ndarray) -> float:
    """A patch that does not turn back, such as a fillet, counts as four times as wide."""
    turns, sizes = np.ptp(facets.unit_normals(surface), axis=0), np.diff(facets.hull(surface)).ravel()
    is_round = turns > turns.max() * 0.7
    if turns.max() < 0.1:
        return np.inf
    return float((2 * sizes[is_round] / turns[is_round]).min() * (1 if turns.max() > 1.2 else 4))


def _obstacles(scene: Scene) -> np.ndarray:
    """The facets of all solids, and of the domain."""
    domain = scene.domain.value
    frame = domain + np.diff(domain) * [-1, 1]
    solids = [BoxBody("", METAL, scene.domain), *(body for body in scene.bodies if body.flat is None)]
    return np.concatenate([body.surface(frame) for body in solids])


def _samples(surface: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points that are spread evenly over the area, and their normals."""
    areas, steps = np.cumsum(np.linalg.norm(facets.normals(surface), axis=1)), np.arange(_RAYS) + 0.5
    own = surface[np.searchsorted(areas, areas[-1] * steps / _RAYS)]
    shares = steps[:, None] * _STRIDES % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    return own[:, 0] + np.einsum("ns,nsa->na", shares, own[:, 1:] - own[:, :1]), facets.unit_normals(own)


def _clearances(
    scene: Scene, obstacles: np.ndarray, surface: np.ndarray, probe: float
) -> tuple[float, float]:
    points, normals = _samples(surface)
    ahead, behind = (scene.is_metal(points + sign * probe * normals) for sign in (1, -1))
    is_seen = (ahead != behind) & _within(scene, points)
    if not is_seen.any():
        return np.inf, np.inf
    points, inwards = points[is_seen], np.where(ahead[:, None], normals, -normals)[is_seen]
    walls, leaving = _run(scene, obstacles, points, inwards, probe, in_metal=True)
    gaps, arriving = _run(scene, obstacles, points, -inwards, probe, in_metal=False)
    wall = min(np.quantile(walls, _IGNORED, method="lower"), walls[leaving > _WALL].min(initial=np.inf))
    return wall, np.quantile(np.where(arriving > _GAP, gaps, np.inf), _IGNORED, method="lower")


def _run(
    scene: Scene,
    obstacles: np.ndarray,
    points: np.ndarray,
    headings: np.ndarray,
    probe: float,
    in_metal: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """How far each ray goes before the metal ends or begins, and the cosine of its incidence there."""
    lengths, cosines = np.full(len(points), np.inf), np.zeros(len(points))
    rays, after = np.arange(len(points)), np.full(len(points), probe)
    is_pec = np.array(scene.walls) == "pec"
    for _ in range(_MOST_CROSSED):
        met, distances, _ = nearest_hits(obstacles, points[rays], headings[rays], after)
        rays, met, distances = (own[np.isfinite(distances)] for own in (rays, met, distances))
        beyond = points[rays] + (distances + probe)[:, None] * headings[rays]
        has_left = (beyond[:, :, None] - scene.domain.value) * [-1, 1] > 0
        goes_on = ~has_left.any(axis=(1, 2))
        ends = np.where(
            goes_on,
            scene.is_metal(beyond) != in_metal,
            (has_left & is_pec).any(axis=(1, 2)) & (not in_metal),
        )
        lengths[rays[ends]] = distances[ends]
        cosines[rays[ends]] = abs((facets.unit_normals(obstacles[met]) * headings[rays]).sum(axis=1))[ends]
        rays, after = rays[goes_on & ~ends], distances[goes_on & ~ends] + probe
    return lengths, cosines


def _within(scene: Scene, points: np.ndarray) -> np.ndarray:
    low, high = scene.domain.value.T
    return ((points > low) & (points < high)).all(axis=1)


def _rims(
    scene: Scene, surface: np.ndarray, bounds: np.ndarray, probe: float
) -> Iterator[tuple[int, float, np.ndarray]]:
    for axis, upwards in enumerate(np.eye(3)):
        places, is_flat = scene.planes[axis]
        for level in np.unique(places[is_flat & (abs(places - np.clip(places, *bounds[axis])) < probe)]):
            for offset in (-1e-3 * probe, 1e-3 * probe):
                ends = facets.cut(surface, axis, level + offset)[1]
                points, normals = ends.mean(axis=1), np.cross(ends[:, 1] - ends[:, 0], upwards)
                normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
                around = [points + probe * (m * normals + n * upwards) for m in (-1, 1) for n in (-1, 1)]
                is_convex = np.sum([scene.is_metal(own) for own in around], axis=0) == 1
                is_convex &= np.all([_within(scene, own) for own in around], axis=0)
                if is_convex.any():
                    yield axis, float(level), facets.hull(ends[is_convex])
