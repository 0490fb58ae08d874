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
from scipy import ndimage, sparse

from emadj.grid.mesh import Mesh
from emadj.grid.sensitivity.surfaces import SurfacePoints

# Against the weight of a whole surface through a node. In the first sweep it sets where the velocity falls
# off, at about two thirds of the reach. Later it keeps the corrections close to the surfaces.
_FIRST_DAMPING, _DAMPING = 0.03, 0.1
_SWEEPS, _SHRINKING = 3, 0.6  # on each level; of the reach, from one level to the next
_RIGID_REACH = 0.3  # of the reach, within which a rigid motion is whole
_MOST_BENDING = 0.3  # of a surface's speeds, which a rigid motion may leave unexplained


def smooth_step(share: np.ndarray) -> np.ndarray:
    """From 0 at 0 and below to 1 at 1 and above, with no kink."""
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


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
        low = np.minimum(places.astype(int), np.maximum(shape - 2, 0))
        nodes = low[:, None] + np.array(list(itertools.product(*(range(min(count, 2)) for count in shape))))
        weights = (1 - abs(places[:, None] - nodes)).prod(axis=2)
        self.corners = np.ravel_multi_index(tuple(np.moveaxis(nodes, 2, 0)), self._shape)
        parts = weights.ravel(), self.corners.ravel(), weights.shape[1] * np.arange(len(places) + 1)
        self.blend = sparse.csr_array(parts, (len(places), int(shape.prod())))

    def solve(
        self, is_moving: np.ndarray, is_movable: np.ndarray, reach: float, finest: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The velocity [axis, i, j, k] within `reach` cells of the moving points, and its misfits.

        It has no detail finer than so many cells.
        """
        normals, free = self._found.normals, is_movable.reshape(3, -1).T
        is_far = np.ones(self._shape, bool)
        is_far.flat[self.corners[is_moving]] = False
        distances = ndimage.distance_transform_edt(is_far)
        velocity = self._rigid(is_moving, distances / reach) * free
        support = np.flatnonzero(self._gathered(1.0 * is_moving[:, None], reach))
        mask = free[support, :, None] * free[support, None]
        levels = [(reach, _FIRST_DAMPING, 1), (reach, _DAMPING, _SWEEPS)]
        while levels[-1][0] > finest:
            levels.append((_SHRINKING * levels[-1][0], _DAMPING, _SWEEPS))
        for radius, damping, sweeps in levels:
            squares = self._gathered((normals[:, :, None] * normals[:, None]).reshape(-1, 9), radius)
            traces = squares[~is_far.ravel(), ::4].sum(axis=1)
            damped = squares[support].reshape(-1, 3, 3) * mask + damping * np.median(
                traces[traces > 0]
            ) * np.eye(3)
            inverse = np.linalg.inv(damped) * mask
            for _ in range(sweeps):
                wanted = self._gathered(normals * self._misfit(velocity)[:, None], radius)
                velocity[support] += np.einsum("nab,nb->na", inverse, wanted[support])
        return velocity.T.reshape(3, *self._shape), self._misfit(velocity)

    def _misfit(self, velocity: np.ndarray) -> np.ndarray:
        return self._found.moves - ((self.blend @ velocity) * self._found.normals).sum(axis=1)

    def _gathered(self, values: np.ndarray, radius: float) -> np.ndarray:
        """[node, column]: the weighted sums of the points' values around each node."""
        sums = (self.blend.T @ values).reshape(*self._shape, -1)
        offsets = np.arange(1 - np.ceil(radius), np.ceil(radius)) / radius
        for axis in (axis for axis in range(3) if self._shape[axis] > 1 and radius > 1):
            sums = ndimage.convolve1d(sums, (1 - offsets**2) ** 3, axis, mode="constant")
        return sums.reshape(-1, sums.shape[-1])

    def _rigid(self, is_moving: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """[node, axis]: a shift and a turn around each rigid surface. `distances` are in reaches."""
        groups, count = ndimage.label(distances < 1)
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
