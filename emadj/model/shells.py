"""The closed shells of a surface of triangles, each turned so that it faces out of the solid."""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse import csgraph

_SAMPLES = 24  # facets of a shell at which it is tested for lying within others
_NUDGE = 1e-4  # of a facet's size: from the facet to a point beside it


def outwards(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The faces of a closed surface, [face, corner], anticlockwise seen from outside.

    A shell within the solid of larger ones keeps its sense relative to the one around it, so a cavity stays
    one. Any other shell is a body, whichever way it faces.
    """
    patches, shells = _patches_and_shells(faces)
    faces, is_kept = faces.copy(), np.ones(len(faces), bool)
    order = np.argsort(shells, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(shells[order])) + 1)
    for shell in members:
        if np.ptp(patches[shell]):
            is_kept[shell], is_turned = _agreement(vertices[faces[shell]], patches[shell])
            faces[shell[is_turned]] = faces[shell[is_turned], ::-1]
    members = [shell[is_kept[shell]] for shell in members if is_kept[shell].any()]
    volumes = np.array([volume(vertices[faces[shell]]) for shell in members])
    if (volumes >= 0).all():
        return faces[is_kept]
    low, high = (
        np.array([end(vertices[faces[s]], axis=(0, 1)) for s in members]) for end in (np.min, np.max)
    )
    is_done, is_flipped = np.zeros((2, len(members)), bool)
    for n in np.argsort(-abs(volumes), kind="stable"):
        around = np.flatnonzero(is_done & (low < high[n]).all(axis=1) & (high > low[n]).all(axis=1))
        is_flipped[n] = volumes[n] < 0
        if len(around):
            points = _inner_points(vertices[faces[members[n]]], np.sign(volumes[n]))
            windings = np.array([_winding(vertices[faces[members[other]]], points) for other in around])
            if (windings.sum(axis=0) > 0).all():
                holders = around[(windings > 0).any(axis=1)]
                is_flipped[n] = is_flipped[holders[abs(volumes[holders]).argmin()]]
        if is_flipped[n]:
            faces[members[n]] = faces[members[n], ::-1]
        is_done[n] = True
    return faces[is_kept]


def volume(facets: np.ndarray) -> float:
    """The volume that facets[facet, corner, axis] enclose. It is negative if they face inwards."""
    return float(np.linalg.det(facets - facets[:1, :1]).sum() / 6)


def edges_of(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of each edge; and for each side of each face, its edge and the way that it runs, as ±1."""
    sides = np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)
    ends, edges = np.unique(np.sort(sides), axis=0, return_inverse=True)
    return ends, edges.ravel(), np.sign(sides[:, 1] - sides[:, 0])


def _patches_and_shells(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each face's patch, which ends where more than two faces meet, and its shell of whole patches."""
    ends, edges, ways = edges_of(faces)
    owners = np.repeat(np.arange(len(faces)), 3)

    def connected(is_link: np.ndarray) -> np.ndarray:
        links = (np.ones(is_link.sum()), (owners[is_link], len(faces) + edges[is_link]))
        graph = sparse.coo_array(links, (len(faces) + len(ends),) * 2)
        return csgraph.connected_components(graph, directed=False)[1][: len(faces)]

    is_plain = np.bincount(edges)[edges] == 2
    patches = connected(is_plain)
    pairs = np.unique(patches[owners].astype(np.int64) * len(ends) + edges, return_inverse=True)[1]
    return patches, connected(is_plain | (np.bincount(pairs, ways)[pairs] != 0))


def _agreement(facets: np.ndarray, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of bodies that share faces and disagree in sense: the facets to keep, and those to turn over."""
    _, first, numbers = np.unique(patches, return_index=True, return_inverse=True)
    front, back = (
        _winding(facets, facets[first].mean(axis=1) + way * _steps(facets[first])) for way in (1, -1)
    )
    if min(front.min(), back.min()) >= 0 or max(front.max(), back.max()) <= 0:
        return np.ones(len(facets), bool), np.zeros(len(facets), bool)
    return ((front == 0) != (back == 0))[numbers], (front < 0)[numbers]


def _steps(facets: np.ndarray) -> np.ndarray:
    """A short way along each facet's normal."""
    normals = np.cross(facets[:, 1] - facets[:, 0], facets[:, 2] - facets[:, 0])
    return _NUDGE * normals / np.sqrt(np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))


def _inner_points(facets: np.ndarray, sense: float) -> np.ndarray:
    """Points just inside a shell: near the corners of its outermost facets, and of some others."""
    outermost = [pick(facets.reshape(-1, 3), axis=0) // 3 for pick in (np.argmin, np.argmax)]
    chosen = facets[np.union1d(outermost, np.linspace(0, len(facets) - 1, _SAMPLES).astype(int))]
    chosen = chosen[_steps(chosen).any(axis=1)]
    points = 0.97 * chosen + 0.03 * chosen.mean(axis=1, keepdims=True) - sense * _steps(chosen)[:, None]
    return points.reshape(-1, 3)


def _winding(facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How often the surface wraps each point, from the solid angles of Van Oosterom and Strackee."""
    angles = []
    for point in points:
        a, b, c = np.moveaxis(facets - point, 1, 0)
        la, lb, lc = (np.linalg.norm(ray, axis=1) for ray in (a, b, c))
        below = la * lb * lc + (a * b).sum(axis=1) * lc + (b * c).sum(axis=1) * la + (c * a).sum(axis=1) * lb
        angles.append(np.arctan2((a * np.cross(b, c)).sum(axis=1), below).sum())
    return np.rint(np.array(angles) / (2 * np.pi))


def welded(corners: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and the faces of triangles, with corners that differ only by rounding made one."""
    vertices, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    pairs = scipy.spatial.KDTree(vertices).query_pairs(1e-8 * size, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(vertices),) * 2)
    _, first, groups = np.unique(
        csgraph.connected_components(links, directed=False)[1], return_index=True, return_inverse=True
    )
    faces = groups[numbers.reshape(-1, 3)]
    return vertices[first], faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
