"""Mirror planes of a drawing and its mesh, beyond which no cell needs to be cut.

The test compares the bodies themselves, to the rounding of their coordinates. It knows only boxes and
extruded solids, and where it is in doubt all cells are cut.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from emadj.geometry.bodies import Body, across
from emadj.grid.interface import Coefficients, Window
from emadj.grid.mesh import Mesh
from emadj.grid.scene import GridScene
from emadj.grid.staggering import is_mid_cell

_MOST_BODIES = 40  # each is compared with each
_LEAST_CELLS = 20_000  # fewer are cut in less time than that takes


def mirror_axes(scene: GridScene, meshes: Sequence[Mesh]) -> tuple[int, ...]:
    """Those along which a scene and these meshes of it are their own image in the middle of the mesh."""
    thin = scene.thin_parts.parts or scene.thin_parts.shields or scene.vias or scene.constraints.fills
    if thin or scene.metals or scene.has_facets or meshes[0].cells < _LEAST_CELLS:
        return ()
    if len(scene.bodies) > _MOST_BODIES or any(body.flat is not None for body in scene.bodies):
        return ()
    frame, near = np.array([line[[0, -1]] for line in meshes[-1].lines]), scene.tolerance
    # Within a run of one material, the order of painting does not matter.
    runs = [list(run) for _, run in itertools.groupby(scene.bodies, lambda body: body.material)]
    return tuple(
        axis
        for axis in set(range(3)) - set(meshes[0].invariant)
        if scene.walls[axis][0] == scene.walls[axis][1]
        and all(np.ptp(mesh.lines[axis] + mesh.lines[axis][::-1]) <= near for mesh in meshes)
        and all(_is_own_image(run, axis, frame, near) for run in runs)
    )


def _is_own_image(bodies: Sequence[Body], axis: int, frame: np.ndarray, near: float) -> bool:
    marks = [_marks(body, frame) for body in bodies]
    for kind, *parts in marks:
        images = [np.where(np.arange(3) == axis, frame[axis].sum() - points, points) for points in parts]
        others = (other for own, *other in marks if own == kind)
        if not any(all(map(_are_same, images, other, [near] * len(other))) for other in others):
            return False
    return True


def _marks(body: Body, frame: np.ndarray) -> tuple:
    """Its kind, and sets of points [point, 3] that fix it: the corners of its limits, and its outline."""
    margin = np.diff(frame) * [-1, 1]
    limits = np.clip(body.limits.value, *np.hsplit(frame + margin, 2))
    corners = np.array(list(itertools.product(*limits)))
    if body.fills_limits() or not (outline := body.primitive(body.axis)):
        return None, corners
    points = outline.points
    if outline.is_circle:
        points = points[0] + points[1] * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    placed = np.tile(frame.mean(axis=1), (2, len(points), 1))
    placed[..., across(body.axis)] = points, (points + np.roll(points, 1, axis=0)) / 2  # these tell the order
    return (body.axis, outline.is_circle, len(points)), corners, *placed


def _are_same(first: np.ndarray, second: np.ndarray, near: float) -> bool:
    """Whether two sets of points are; they are sorted along a direction that no drawing favours."""
    ranked = [points[np.argsort(points @ np.sqrt([2, 3, 5]))] for points in (first, second)]
    return bool(abs(ranked[0] - ranked[1]).max() <= near)


def mirrored_sample(
    sample: Callable[[Window], Coefficients], shape: Sequence[int], axes: Sequence[int], window: Window
) -> Coefficients:
    """The coefficients of a window, from a `sample` of its part, or its image, below the planes."""
    places = {}  # by axis: [on nodes or mid-cell, node of the window]
    for axis in axes:
        nodes = np.array(window[axis])
        places[axis] = np.minimum(nodes, shape[axis] - 1 - np.arange(2)[:, None] - nodes)
    kept = [range(max(places[n].min(), 0), places[n].max() + 1) if n in axes else window[n] for n in range(3)]
    below, sizes = sample(kept), [len(span) for span in window]
    whole = [np.empty((3, *sizes), part.dtype) for part in below[:2]]
    for component in range(6):
        values = (*below.elastance, *below.permeability)[component]
        for axis in sorted(axes, reverse=True):
            own = places[axis][int(is_mid_cell(component, axis))]
            values = values.take(np.maximum(own - kept[axis].start, 0), axis)
            np.moveaxis(values, axis, 0)[own < 0] = 0  # no cell follows the last node
        whole[component // 3][component % 3] = values
    return Coefficients(whole[0], whole[1], below.highest)


def below_planes(mesh: Mesh, axes: Sequence[int], regions: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The bounds with what lies beyond the planes put in the place of its image."""
    for bounds in regions:
        bounds = np.array(bounds, float)
        for axis in axes:
            middle = mesh.lines[axis][[0, -1]].mean()
            depths = abs(bounds[axis] - middle)
            is_across = bounds[axis, 0] < middle < bounds[axis, 1]
            bounds[axis] = middle - depths.max(), middle - (0 if is_across else depths.min())
        yield bounds


def with_images(
    shape: Sequence[int], axes: Sequence[int], entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The flat entries below the planes with all their images, and which given one each stands for."""
    which = np.arange(len(entries))
    for axis in axes:
        stride = int(np.prod(shape[axis + 1 :]))
        mid_cell = np.array([is_mid_cell(component, axis) for component in range(6)])[
            entries // np.prod(shape)
        ]
        steps = shape[axis] - 1 - mid_cell - 2 * (entries // stride % shape[axis])
        entries = np.concatenate([entries[steps >= 0], (entries + stride * steps)[steps > 0]])
        which = np.concatenate([which[steps >= 0], which[steps > 0]])
    return entries, which
