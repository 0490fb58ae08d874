"""Closed surfaces with their derivatives: skins over a series of outlines, and booleans by Manifold.

See Lalish, "Manifold", whose booleans keep a surface closed whatever the rounding.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.geometry import facets
from emadj.parameters.dual_arrays import Numbers, nonzero


def skin(rings: Numbers, ends: Sequence[np.ndarray] = (), is_warped: bool = False) -> Numbers:
    """The surface [facet, corner, axis] over rings [ring, point, axis], facing outwards.

    `ends` are the first and the last ring as plane outlines, which are then closed. Without them, the last
    ring is joined to the first. A quadrilateral that `is_warped` gets four facets, since two would bulge.
    """
    caps = [_triangles(outline) for outline in ends]

    def surface(points: np.ndarray) -> np.ndarray:
        low, high = (points[:-1], points[1:]) if caps else (points, np.roll(points, -1, axis=0))
        quad = [low, np.roll(low, -1, axis=1), np.roll(high, -1, axis=1), high]
        middle = (quad[0] + quad[2]) / 4 + (quad[1] + quad[3]) / 4
        triples = [(quad[n - 1], quad[n], middle) for n in range(4)]
        triples = triples if is_warped else [(quad[0], quad[1], quad[2]), (quad[0], quad[2], quad[3])]
        sides = [np.stack(triple, axis=2).reshape(-1, 3, 3) for triple in triples]
        return np.concatenate([*sides, points[0][caps[0][:, ::-1]], points[-1][caps[1]]] if caps else sides)

    return outwards(rings.through(surface))


def outwards(surface: Numbers) -> Numbers:
    """The closed surface, turned over if it faces inwards."""
    return surface[:, ::-1] if facets.volume(surface.value) < 0 else surface


def as_manifold(surface: np.ndarray, first_facet: int = 0) -> Any:
    """The solid inside a closed surface. Its facets are numbered from `first_facet` on."""
    import manifold3d

    vertices, numbers = np.unique(surface.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    faces = numbers.reshape(-1, 3).astype(np.uint64)
    kept = np.flatnonzero((faces != np.roll(faces, 1, axis=1)).all(axis=1))
    mesh = manifold3d.Mesh64(vertices, faces[kept], face_id=(first_facet + kept).astype(np.uint64))
    if (solid := manifold3d.Manifold(mesh)).status() != manifold3d.Error.NoError:
        raise CaseError("its surface touches itself, so it cannot be cut; draw it as several shapes")
    return solid


def facets_of(solid: Any) -> np.ndarray:
    """[facet, corner, axis] of one of Manifold's solids."""
    mesh = solid.to_mesh64()
    return np.array(mesh.vert_properties)[np.array(mesh.tri_verts, int).reshape(-1, 3), :3]


def common(first: Numbers, second: Numbers) -> Numbers:
    """The surface of what lies inside both. Each vertex goes where the facets that meet in it take it."""
    given = first.joined(second)
    mesh = (as_manifold(first.value) ^ as_manifold(second.value, len(first.value))).to_mesh64()
    faces, parents = np.array(mesh.tri_verts, int).reshape(-1, 3), np.array(mesh.face_id, int)
    points, sources = np.array(mesh.vert_properties)[:, :3], given.value[parents]
    if not len(faces):
        return Numbers(np.empty((0, 3, 3)))
    normals = facets.unit_normals(sources)
    shares = (points[faces] - sources[:, :1]) @ np.linalg.pinv(sources[:, 1:] - sources[:, :1])
    squares, counts = np.zeros((len(points), 3, 3)), np.bincount(faces.ravel(), minlength=len(points))
    np.add.at(squares, faces, (normals[:, :, None] * normals[:, None])[:, None])
    inverse = np.linalg.pinv(squares, 1e-8, hermitian=True)
    is_level = facets.level(sources)[:, None] & (facets.level(sources).sum(axis=1) == 1)[:, None, None]

    def at_corners(rates: np.ndarray) -> np.ndarray:
        own = rates[parents]
        wished = own[:, :1] + shares @ (own[:, 1:] - own[:, :1])
        mean, pulls = np.zeros((2, len(points), 3))
        np.add.at(mean, faces, wished / counts[faces, None])
        misses = ((wished - mean[faces]) * normals[:, None]).sum(axis=2, keepdims=True)
        np.add.at(pulls, faces, misses * normals[:, None])
        return _levelled(mean + np.einsum("vab,vb->va", inverse, pulls), faces, is_level, wished)

    value = _levelled(points, faces, is_level, sources)
    return Numbers(value, nonzero({name: at_corners(rates) for name, rates in given.derivatives.items()}))


def _levelled(vertices: np.ndarray, faces: np.ndarray, is_level: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The corners of the faces, with the `exact` coordinate wherever a face is normal to an axis."""
    facet, corner, axis = np.nonzero(np.broadcast_to(is_level, exact.shape))
    vertices = vertices.copy()
    vertices[faces[facet, corner], axis] = exact[facet, corner, axis]
    return vertices[faces]


def _triangles(outline: np.ndarray) -> np.ndarray:
    """[triangle, corner]: the points of a simple outline, in its own sense of turning."""
    import manifold3d

    if shapely.LinearRing(outline).is_ccw:
        return np.array(manifold3d.triangulate([np.ascontiguousarray(outline)]), int)
    return (len(outline) - 1 - _triangles(outline[::-1]))[:, ::-1]
