"""A smooth velocity on the nodes of a window, whose normal part on every surface is that surface's speed.

Any such velocity gives the same derivative in the limit. The best is rigid across an edge, where the field is
singular, and ends a few cells away. So a surface that moves as a whole first takes its surroundings along
rigidly. The rest is fitted by moving least squares, level by level: each node takes the velocity that best
explains what is left of the speeds around it, within a reach that shrinks from level to level.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from emadj.grid.mesh import Mesh
from emadj.grid.sensitivity.surfaces import SurfacePoints
from emadj.support.arrays import numbered

# Against the weight of a whole surface through a node. In the first sweep it sets where the velocity falls
# off, at about two thirds of the reach. Later it keeps the corrections close to the surfaces.
_FIRST_DAMPING, _DAMPING = 0.03, 0.1
_SWEEPS, _SHRINKING = 3, 0.6  # on each level; of the reach, from one level to the next
_RIGID_REACH = 0.3  # of the reach, within which a rigid motion is whole
_MOST_BENDING = 0.3  # of a surface's speeds, which a rigid motion may leave unexplained
_ROWS, _COLUMNS = np.array([[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])  # of a symmetric matrix
_BLOCK = 32  # nodes along an axis that are smoothed at once


def smooth_step(share: np.ndarray) -> np.ndarray:
    """From 0 at 0 and below to 1 at 1 and above, with no kink."""
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


def _smoothed(values: np.ndarray, axis: int, radius: float) -> np.ndarray:
    """Convolved along an axis with a bell of this radius. A product with blocks of its matrix is fastest."""
    count, reach, smooth = values.shape[axis], int(np.ceil(radius)), np.empty_like(values)
    source, target = (
        own.reshape(-1, count, int(np.prod(values.shape[axis + 1 :]))) for own in (values, smooth)
    )
    for start in range(0, count, _BLOCK):
        rows, columns = slice(start, start + _BLOCK), slice(max(start - reach, 0), start + _BLOCK + reach)
        offsets = np.subtract.outer(np.arange(count)[rows], np.arange(count)[columns]) / radius
        bell = (np.maximum(1 - offsets**2, 0) ** 3).astype(values.dtype)
        if source.shape[2] == 1:
            np.matmul(source[:, columns, 0], bell.T, out=target[:, rows, 0])
        else:
            np.matmul(bell, source[:, columns], out=target[:, rows])
    return smooth


def _inverse(entries: np.ndarray) -> np.ndarray:
    """[a, b, node] of symmetric matrices, from their `entries` [one of `_ROWS` and `_COLUMNS`, node]."""
    xx, yy, zz, xy, xz, yz = entries
    cofactors = np.array(
        [
            yy * zz - yz**2,
            xx * zz - xz**2,
            xx * yy - xy**2,
            xz * yz - xy * zz,
            xy * yz - xz * yy,
            xy * xz - xx * yz,
        ]
    )
    cofactors /= xx * cofactors[0] + xy * cofactors[3] + xz * cofactors[4]
    return cofactors[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


class VelocityFit:
    """`blend` [point, node] interpolates to the surface points; `corners` are their cells' nodes."""

    def __init__(self, mesh: Mesh, window: Sequence[range], found: SurfacePoints) -> None:
        self._found, self._shape = found, tuple(map(len, window))
        self._lines = [line[span.start : span.stop] for line, span in zip(mesh.lines, window, strict=True)]
        shape = np.array(self._shape)
        places = np.column_stack(
            [mesh.index(n, found.points[:, n]) - span.start for n, span in enumerate(window)]
        )
        places = np.clip(places, 0, shape - 1)
        low, weights = np.minimum(places.astype(int), np.maximum(shape - 2, 0)), np.ones((len(places), 1))
        offsets = np.array(list(itertools.product(*(range(min(count, 2)) for count in shape))))
        for share in (places - low).T[shape > 1]:
            weights = (weights[:, :, None] * np.column_stack([1 - share, share])[:, None]).reshape(
                len(low), -1
            )
        self.corners = np.add.outer(
            *(np.ravel_multi_index(tuple(own.T), self._shape) for own in (low, offsets))
        )
        parts = weights.ravel(), self.corners.ravel(), weights.shape[1] * np.arange(len(places) + 1)
        self.blend = sparse.csr_array(parts, (len(places), int(shape.prod())))
        # Single precision leaves a noise far below the strains that the volume form keeps.
        self._touched, numbers = numbered(self.corners.ravel())
        parts = weights.ravel().astype(np.float32), numbers, parts[2]
        self._near = sparse.csr_array(parts, (len(weights), len(self._touched)))

    def solve(
        self, is_moving: np.ndarray, is_movable: np.ndarray, reach: float, finest: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The velocity [axis, i, j, k] within `reach` cells of the moving points, and its misfits.

        It has no detail finer than so many cells.
        """
        normals, free = self._found.normals.astype(np.float32), is_movable.reshape(3, -1).T
        is_far = np.ones(self._shape, bool)
        is_far.flat[self.corners[is_moving]] = False
        distances = scipy.ndimage.distance_transform_edt(is_far)
        velocity = self._rigid(is_moving, distances / reach) * free
        support = self._gathered(is_moving[:, None].astype(np.float32), reach) > 0
        velocity, free = np.ascontiguousarray(velocity.T, np.float32), free.T
        levels = [(reach, _FIRST_DAMPING, 1), (reach, _DAMPING, _SWEEPS)]
        while levels[-1][0] > finest:
            levels.append((_SHRINKING * levels[-1][0], _DAMPING, _SWEEPS))
        products, known = normals[:, _ROWS] * normals[:, _COLUMNS], None
        for radius, damping, sweeps in levels:
            if radius != known:
                squares, known = self._gathered(products, radius), radius
                traces = squares[:3].sum(axis=0)
                # No point is within reach of the other nodes.
                typical, own = (
                    np.median(traces[~is_far.ravel() & (traces > 0)]),
                    free & support & (traces > 0),
                )
                squares *= own[_ROWS] & own[_COLUMNS]
            inverse = _inverse(squares / typical + np.float32(damping) * (_ROWS == _COLUMNS)[:, None]) * (
                own / typical
            )
            for _ in range(sweeps):
                wanted = self._gathered(normals * self._misfit(velocity, normals)[:, None], radius)
                velocity += np.einsum("abn,bn->an", inverse, wanted)
        return velocity.reshape(3, *self._shape).astype(float), self._misfit(velocity, normals)

    def _misfit(self, velocity: np.ndarray, normals: np.ndarray) -> np.ndarray:
        speeds = self._near @ velocity.take(self._touched, axis=1).T
        return self._found.moves.astype(np.float32) - np.einsum("na,na->n", normals, speeds)

    def _gathered(self, values: np.ndarray, radius: float) -> np.ndarray:
        """[column, node]: the weighted sums of the points' values [point, column] around each node."""
        sums = np.zeros((values.shape[1], *self._shape), np.float32)
        sums.reshape(len(sums), -1)[:, self._touched] = (self._near.T @ values).T
        for axis in (axis for axis in range(3) if self._shape[axis] > 1 and radius > 1):
            sums = _smoothed(sums, 1 + axis, radius)
        return sums.reshape(len(sums), -1)

    def _rigid(self, is_moving: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """[node, axis]: a shift and a turn around each rigid surface. `distances` are in reaches."""
        groups, count = scipy.ndimage.label(distances < 1)
        envelope = smooth_step((1 - distances) / (1 - _RIGID_REACH)).ravel()
        velocity = np.zeros((distances.size, 3))
        for group in range(1, count + 1):
            points, normals, moves = (
                part[is_moving & (groups.flat[self.corners[:, 0]] == group)] for part in self._found
            )
            centre, size = points.mean(axis=0), np.ptp(points, axis=0).max() or 1.0
            matrix = np.hstack([normals, np.cross(points - centre, normals) / size])
            motion = np.linalg.lstsq(matrix, moves, rcond=0.02)[0]  # a slide along the surface is left out
            if np.linalg.norm(matrix @ motion - moves) <= _MOST_BENDING * np.linalg.norm(moves):
                nodes = np.flatnonzero(groups == group)
                places = np.column_stack(
                    [
                        line[n]
                        for line, n in zip(self._lines, np.unravel_index(nodes, self._shape), strict=True)
                    ]
                )
                velocity[nodes] = (motion[:3] + np.cross(motion[3:], places - centre) / size) * envelope[
                    nodes, None
                ]
        return velocity
