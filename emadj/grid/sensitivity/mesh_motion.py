"""A smooth velocity of the nodes that carries along the surfaces which the grid lines leave behind.

`velocity_fit` finds it. Some things must not be deformed: outlets, sources, monitors, design regions and thin
parts. Nor can the nodes carry two surfaces that part within one cell. Where a surface meets either, the
velocity fades out along it, and the cut cells take over.

Where only sheet edges lag, the velocity is just their smooth common motion. The cut cells add whatever it
leaves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
import shapely

from emadj.geometry.bodies import METAL, VACUUM, across
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.mesh import Mesh
from emadj.grid.scene import Drift
from emadj.grid.sensitivity.sides import Sides
from emadj.grid.sensitivity.surfaces import SurfacePoints, surface_points
from emadj.grid.sensitivity.velocity_fit import VelocityFit, smooth_step

# The velocity reaches this far, in cells and in wavelengths. The second makes the derivative converge on fine
# grids, where a fixed number of cells would stay within the singular field.
_LEAST_REACH, _REACH_IN_WAVES, _MOST_REACH = 5, 1 / 25, 24
_STILL = 1e-5  # of the fastest surface: a lag below this is rounding
_MOST_MISFIT = 0.1  # of the largest lag; beyond it the cut cells are the better judge
_STEEPEST = 0.6  # of the largest lag, within one cell that a surface cuts; likewise
_OPPOSED = 0.1  # of the largest lag, by which some metal must grow and other metal shrink
_FADE = 3  # cells, within which a velocity that is added fades out before what must stay
_SLIGHT = 1e-2  # of the largest lag; a still surface that the velocity moves by less may stay
# A failure counts if, within so many cells of it, this share of the moving surface fails too.
_STEP_WIDTH, _WIDESPREAD = 5, 0.6
_CLEARANCE = 0.4  # of the reach, around a failure; the velocity then fades in over one more reach
_OUTLET_NODES = 3  # on which a port or a Huygens box reads its fields


class MeshMotion(NamedTuple):
    """On the nodes of a window, for a unit of one parameter."""

    window: list[range]
    velocity: np.ndarray  # [axis, i, j, k], beside that of the grid lines; it has faded already
    share: np.ndarray  # [i, j, k]: of the derivative that the volume form gives
    carried: float  # the mean of that share over the moving surfaces
    is_added: bool = (
        False  # whether it has no share, but leaves the rest of the sheet edges' motion to the cells
    )

    def drift(self, mesh: Mesh, change: float) -> Drift:
        """The displacement that undoes it, over a change of the parameter."""

        def displacement(points: np.ndarray) -> np.ndarray:
            places = [mesh.index(n, points[..., n]) - span.start for n, span in enumerate(self.window)]
            speeds = [
                scipy.ndimage.map_coordinates(own, places, order=1, mode="nearest") for own in self.velocity
            ]
            return -change * np.stack(speeds, axis=-1)

        return displacement


def mesh_motion(
    assembly: Assembly, sides: Sides, lagging: Sequence[int], is_pinned: bool
) -> MeshMotion | None:
    """For these lagging shapes; None if no part of them that shows is left behind.

    With `is_pinned` it keeps clear of the sources and monitors of a study.
    """
    mesh, shapes = assembly.actual, [assembly.scene.shapes[number] for number in lagging]
    (moving, _, moves), least = _moving_points(mesh, sides, {body.label for body in shapes})
    # Sheet edges pass through the cells so evenly that only a difference between two of them needs more.
    of_sheets = all(body.flat is not None for body in shapes)
    of_sheets &= not assembly.scene.metals.films
    if not len(moving) or (of_sheets and min(moves.max(), -moves.min()) < _OPPOSED * abs(moves).max()):
        return None
    reach = _reach(assembly, moving)
    box = mesh.box_around(np.column_stack([moving.min(axis=0), moving.max(axis=0)]), int(reach) + 3)
    window, found = [range(*ends) for ends in box], _lags(sides, box, None)
    fit, is_held = VelocityFit(mesh, window, found), _held_nodes(assembly, window, is_pinned)
    is_moving = abs(found.moves) > least
    is_movable = _movable(assembly, window) & ~is_held
    if of_sheets:
        velocity, misfit = fit.solve(is_moving, is_movable, reach, reach)
        is_held.flat[fit.corners[~_on_rims(assembly, found) & (abs(misfit) > _SLIGHT * abs(moves).max())]] = (
            True
        )
        velocity *= (
            smooth_step(scipy.ndimage.distance_transform_edt(~is_held) / _FADE) if is_held.any() else 1
        )
        return MeshMotion(window, velocity, np.zeros(is_held.shape), 1.0, is_added=True)
    velocity, misfit = fit.solve(is_moving, is_movable, reach)
    fails = _failures(fit, found, is_moving, velocity, misfit)
    # Cut cells move a dielectric to second order, which a velocity that is cut short does not.
    if fails.any() and all(body.material not in (METAL, VACUUM) for body in shapes):
        return None
    fails |= is_moving & scipy.ndimage.maximum_filter(is_held, 3).ravel()[fit.corners].any(axis=1)
    share = np.ones(is_held.shape)
    if fails.any():
        share.flat[fit.corners[fails]] = 0
        share = smooth_step(scipy.ndimage.distance_transform_edt(share) / reach - _CLEARANCE)
    carried = np.average((fit.blend @ share.ravel())[is_moving], weights=abs(found.moves[is_moving]))
    return MeshMotion(window, velocity * share, share * ~is_held, float(carried))


def _on_rims(assembly: Assembly, found: SurfacePoints) -> np.ndarray:
    """Whether each point lies on the edge of a sheet."""
    is_on = np.zeros(len(found.points), bool)
    for sheet in assembly.sheets:
        level = assembly.actual.lines[sheet.axis][sheet.node]
        is_level = abs(found.points[:, sheet.axis] - level) < _SLIGHT * sheet.depth
        is_on |= is_level & (found.normals[:, sheet.axis] == 0)
    return is_on


def _moving_points(mesh: Mesh, sides: Sides, labels: set[str]) -> tuple[SurfacePoints, float]:
    """The points on these shapes that lag, and the least speed that counts as a lag."""
    before, after = sides.behind.scene.bodies, sides.ahead.scene.bodies
    bounds = np.array([body.bounds() for body in before if body.label in labels])
    if not len(bounds) or [b.profile.value.shape for b in before] != [b.profile.value.shape for b in after]:
        return SurfacePoints(np.empty((0, 3)), np.empty((0, 3)), np.empty(0)), 0.0
    hull = np.column_stack([bounds[:, :, 0].min(axis=0), bounds[:, :, 1].max(axis=0)])
    found = _lags(sides, mesh.box_around(hull, 2), labels)
    old, new = (np.clip([body.bounds() for body in bodies], -1e300, 1e300) for bodies in (before, after))
    least = _STILL * max(abs(new - old).max() / sides.span, abs(found.moves).max(initial=0))
    return SurfacePoints(*(own[abs(found.moves) > least] for own in found)), least


def _failures(
    fit: VelocityFit, found: SurfacePoints, is_moving: np.ndarray, velocity: np.ndarray, misfit: np.ndarray
) -> np.ndarray:
    """The points around which the velocity misses most of the surface, or is too steep for the cells.

    Where a moving face merely adjoins a still one, the fit rounds the step off, and the misfits cancel.
    """

    def around(chosen: np.ndarray) -> np.ndarray:
        counts = (fit.blend.T @ (1.0 * chosen)).reshape(velocity.shape[1:])
        return fit.blend @ scipy.ndimage.uniform_filter(counts, 2 * _STEP_WIDTH + 1, mode="constant").ravel()

    largest = abs(found.moves).max()
    along_normal = np.einsum("anc,na->nc", velocity.reshape(3, -1)[:, fit.corners], found.normals)
    fails = (abs(misfit) > _MOST_MISFIT * largest) | (np.ptp(along_normal, axis=1) > _STEEPEST * largest)
    return fails & (around(fails) > _WIDESPREAD * around(fails | is_moving))


def _lags(sides: Sides, box: np.ndarray, labels: set[str] | None) -> SurfacePoints:
    """The surfaces within a box of nodes, with their speeds against the grid lines."""
    before, after = sides.behind.actual, sides.ahead.actual
    lines = [line if n in before.invariant else line[slice(*box[n])] for n, line in enumerate(before.lines)]
    found = surface_points(sides.behind.scene, sides.ahead.scene, lines, labels)
    carried = [np.interp(found.points[:, n], old, after.lines[n] - old) for n, old in enumerate(before.lines)]
    return found._replace(moves=(found.moves - np.einsum("an,na->n", carried, found.normals)) / sides.span)


def _reach(assembly: Assembly, points: np.ndarray) -> float:
    """In cells, from these moving points."""
    scene, mesh = assembly.scene, assembly.actual
    length = _REACH_IN_WAVES * min(2 * np.pi / scene.span[2], 4 * np.diff(scene.domain.value).max())
    cells = [
        np.median(mesh.index(n, points[:, n] + length) - mesh.index(n, points[:, n] - length)) / 2
        for n in range(3)
    ]
    varies = ~np.isin(np.arange(3), mesh.invariant)
    return float(np.clip(np.array(cells)[varies].min(), _LEAST_REACH, _MOST_REACH))


def _movable(assembly: Assembly, window: Sequence[range]) -> np.ndarray:
    """[axis, node of the window]: False for the normal of a wall or a sheet, which stays on its plane."""
    mesh = assembly.actual
    is_movable = np.ones((3, *map(len, window)), bool)
    for axis, span in enumerate(window):
        np.moveaxis(is_movable[axis], axis, 0)[np.isin(span, (0, mesh.shape[axis] - 1))] = False
    for sheet in (sheet for sheet in assembly.sheets if sheet.node in window[sheet.axis]):
        places = np.meshgrid(
            *(mesh.lines[n][window[n].start : window[n].stop] for n in across(sheet.axis)), indexing="ij"
        )
        is_on = scipy.ndimage.binary_dilation(
            shapely.intersects_xy(sheet.region, *places), np.ones((3, 3), bool)
        )
        np.moveaxis(is_movable[sheet.axis], sheet.axis, 0)[sheet.node - window[sheet.axis].start] &= ~is_on
    return is_movable


def _held_nodes(assembly: Assembly, window: Sequence[range], is_pinned: bool) -> np.ndarray:
    """[node of the window]: whether it must not move. Neither may those on the window's open sides."""
    scene, mesh = assembly.scene, assembly.actual
    is_held, first = np.zeros([len(span) for span in window], bool), [[span.start] for span in window]
    boxes = [mesh.box_around(part.limits.value, 1) for part in scene.thin_parts.parts]
    boxes += [mesh.box_around(via.bounds(), 1) for via in scene.vias]
    regions = [fill.bounds for fill in scene.constraints.fills] + [
        box for _, box in scene.constraints.pinned if is_pinned
    ]
    boxes += [mesh.box_around(bounds, 2) for bounds in regions]
    for box in boxes:
        is_held[tuple(slice(*ends) for ends in np.maximum(box - first, 0))] = True
    for axis, span in enumerate(window):
        for side, inwards in enumerate((np.array(span), mesh.shape[axis] - 1 - np.array(span))):
            layers = np.moveaxis(is_held, axis, 0)
            layers[-side] |= inwards[-side] > 0
            layers[inwards < _OUTLET_NODES * scene.is_outlet(axis, side)] = True
    return is_held
