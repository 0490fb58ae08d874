"""Grid lines that follow the geometry, so that each face and edge keeps its place in its cell.

The error of a grid depends on where a metal edge lies in its cell. An edge that moves through a fixed grid
therefore has a derivative that does not converge. If the lines move with it, x → x + Vx(x) and likewise along
y and z, the derivative converges as the response does, and only the diagonal coefficients change.

A landmark is a flat face, a vertex, or a round or slanted piece of surface that a parameter only shifts and
scales along the axis. Each claims the lines that enclose it. Where two claim one line and move differently,
the first keeps it, and the other lags behind: it moves through its cells. The free cells between landmarks
take up the difference.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import METAL, VACUUM, Body, Numbers, across
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.scene import GridScene

_OUTLET_LINES = 3  # that stay, since a port measures on the outermost two and needs uniform guide
_HELD_MARGIN = 2  # lines around a source or monitor, from which it interpolates
_ROOM = 5  # cells between two edges, for the middle one to be stretched clear of their singular fields
_AGREEMENT = 1e-6  # of velocities that are the same but for the rounding of a small move
# A small move stretches one or two cells, so that few fields are recorded for its derivative. A long one
# spreads over this many times its length, which strains no cell by more than a sixth.
_SPREAD = 6.0
_MOST_STRAIN = (-0.5, 1.0)  # of any cell; beyond that the lines stay behind

Claims = tuple[np.ndarray, np.ndarray]  # for each line: two coordinates [line, 2], and its place between them


class Landmark(NamedTuple):
    """Coordinates on one axis that are followed together. A flat face has one."""

    axis: int
    places: np.ndarray  # in `coordinates`


def coordinates(scene: GridScene, axis: int) -> list[Numbers]:
    """What places the domain, each thin part, each shape and each via along an axis, in that order."""
    boxes = [scene.domain, *(part.limits for part in scene.thin_parts.parts)]
    return [
        *(box.through(lambda ends: ends[axis]) for box in boxes),
        *(body.coordinates(axis) for body in scene.shapes),
        *(_centre(via, axis) for via in scene.vias),
    ]


def _centre(via: Body, axis: int) -> Numbers:
    """Its model holds any radius, so the lines only carry it from place to place."""
    return via.profile[0][np.array(across(via.axis)) == axis]


def _positions(scene: GridScene, axis: int) -> np.ndarray:
    """The values of all `coordinates`. Endless limits count as far away."""
    boxes = [scene.domain, *(part.limits for part in scene.thin_parts.parts)]
    values = [*(box.value[axis] for box in boxes), *(b.coordinate_values(axis) for b in scene.shapes)]
    values += [_centre(via, axis).value for via in scene.vias]
    return np.clip(np.concatenate(values), -1e300, 1e300)


class Following:
    """How the lines of a mesh move with the scene for which it was made."""

    def __init__(self, scene: GridScene, mesh: Mesh, features: MeshFeatures) -> None:
        self._mesh, self._near = mesh, 2 * scene.tolerance
        self._start = [_positions(scene, axis) for axis in range(3)]
        self._axes = [axis for axis in range(3) if axis not in mesh.invariant]
        numbers = [coordinates(scene, axis) for axis in range(3)]
        self._first = [np.cumsum([0, *(len(part.value) for part in parts)]) for parts in numbers]
        self._velocities = _mixed_velocities(numbers)
        self._claims: list[Claims] = [
            (np.full((len(line), 2), len(start)), np.zeros(len(line)))
            for line, start in zip(mesh.lines, self._start, strict=True)
        ]
        self._offset = 1 + len(scene.thin_parts.parts)  # of the shapes among the owners of coordinates
        self._runs = [
            (number, Landmark(axis, self._first[axis][self._offset + number] + run))
            for number, body in enumerate(scene.shapes)
            for axis in self._axes
            for run in body.curved_runs(axis)
        ]
        self._is_shown = [
            np.isin(features.cut_cells.snap(axis, start), features.changes(axis))
            for axis, start in enumerate(self._start)
        ]
        bounds = [scene.domain.value, *(part.limits.value for part in scene.thin_parts.parts)]
        bounds += [body.bounds() for body in (*scene.shapes, *scene.vias)]
        self._boxes = np.array([mesh.box_around(box, 0) for box in bounds])
        self._leaves = [_reaches_outlet(scene, box) for box in bounds]
        self._hold_fixed_parts(scene)
        for group in self._landmarks(scene):
            self._claim(group)

    def lines(self, scene: GridScene) -> Mesh:
        """The mesh with its lines moved along with the scene, as far as its cells can be strained."""
        mesh = self._mesh
        for axis in self._axes:
            line, positions = mesh.lines[axis], _positions(scene, axis)
            if len(positions) == len(self._start[axis]):  # else a polygon has lost a repeated vertex
                shifts = _interpolated(self._claims[axis], positions - self._start[axis])
                shifts = _with_free_lines(line, shifts, self._near / 200)
                excess = np.diff(shifts) / np.diff(line) / np.array(_MOST_STRAIN)[:, None]
                mesh = mesh.with_line(axis, line + shifts / max(excess.max(), 1))
        return mesh

    def serves(self, states: Sequence[tuple[GridScene, Mesh]]) -> bool:
        """Whether the lines' motion between two states helps the derivative, or is better left out.

        Its stretched cells would kink a curved surface that lags, and may lie beside a metal edge that does.
        But only the lines can carry what runs into a port.
        """
        (scene, _), (moved, _) = states
        # Stretched cells do a foil no harm, and its straight edges are better followed than cut.
        if all(scene.shapes[number].depths.value.any() for number in self.lagging(states)):
            return True
        if self.lagging(states, curved_only=True):
            return False
        moving = [
            n
            for n, (body, after) in enumerate(zip(scene.shapes, moved.shapes, strict=True))
            if body is not after
        ]
        metal = (scene.shapes[number].material in (METAL, VACUUM) for number in self.lagging(states))
        return any(self._leaves[self._offset + number] for number in moving) or not any(metal)

    def lagging(self, states: Sequence[tuple[GridScene, Mesh]], curved_only: bool = False) -> list[int]:
        """The shapes that move through their cells between two states of a scene and its lines."""
        (scene, before), (moved, after) = states
        moves = [_positions(moved, axis) - _positions(scene, axis) for axis in range(3)]
        least = max(_AGREEMENT * max(abs(move).max() for move in moves), self._near / 200)
        shapes: set[int] = set()
        for axis in self._axes:
            line, positions = before.lines[axis], _positions(scene, axis)
            if len(positions) != len(self._start[axis]):
                return list(range(len(scene.shapes)))
            shifts = after.lines[axis] - line
            lags = abs(moves[axis] - np.interp(positions, line, shifts)) > least
            depths = np.minimum(positions - line[0], line[-1] - positions)
            lags &= depths + abs(moves[axis]) > self._near
            owners = self._owner(axis, np.flatnonzero(lags)) - self._offset
            shapes |= (
                set() if curved_only else set(owners[(owners >= 0) & (owners < len(scene.shapes))].tolist())
            )
            for number, (_, places) in (run for run in self._runs if run[1].axis == axis):
                ends = places[[positions[places].argmin(), positions[places].argmax()]]
                inside = (line > positions[ends[0]] - self._near) & (line < positions[ends[1]] + self._near)
                wanted = np.interp(line[inside], positions[ends], moves[axis][ends])
                if lags[places].any() or (abs(shifts[inside] - wanted) > least).any():
                    shapes.add(number)
        return sorted(shapes)

    def _hold_fixed_parts(self, scene: GridScene) -> None:
        """Claim the lines of the outlets, and of the sources, monitors and shields, which never move."""
        for axis in self._axes:
            sources, line = self._claims[axis][0], self._mesh.lines[axis]
            for side in (side for side in range(2) if scene.is_outlet(axis, side)):
                sources[:: 1 - 2 * side][:_OUTLET_LINES] = -1
            for bounds in scene.constraints.held:
                lines = self._enclosing(axis, bounds[axis])
                sources[max(lines.start - _HELD_MARGIN, 0) : lines.stop + _HELD_MARGIN] = -1
            for shield in scene.thin_parts.shields:
                for place in shield.bounds[axis][np.isfinite(shield.bounds[axis])]:
                    sources[abs(line - place).argmin()] = -1

    def _landmarks(self, scene: GridScene) -> Iterator[list[Landmark]]:
        """Groups that are followed wholly or not at all, the most urgent first.

        What cannot cut a cell comes first, and metal before dielectrics. What is fixed comes before what
        moves, since one face that lags is easier to make up for than all those that it would drag along.
        """
        ranked: list[tuple[tuple[int, int], Landmark]] = []
        for axis in self._axes:
            first, start = self._first[axis], self._start[axis]
            ranked += [
                ((0, False), Landmark(axis, np.array([n]))) for n in (0, 1) if not scene.is_outlet(axis, n)
            ]
            for part, at in zip(scene.thin_parts.parts, first[1:], strict=False):
                groups = [[at], [at + 1]] if axis == part.axis else [[at, at + 1]]
                ranked += [((0, False), Landmark(axis, np.array(group))) for group in groups]
            for body, at in zip(scene.shapes, first[self._offset :], strict=False):
                ends = [run[[0, -1]] for run in body.curved_runs(axis) if len(body.corners().value)]
                for places, rank in (
                    (body.flat_faces(axis), _face_rank(body, axis)),
                    (np.concatenate([np.empty(0, int), *ends]), _VERTICES),
                ):
                    places = at + places[np.unique(start[at + places], return_index=True)[1]]
                    for place in places[self._is_shown[axis][places]]:
                        # No local velocity can make up for a lag at a port.
                        turn = (
                            -1
                            if self._leaves[self._owner(axis, place)]
                            else bool(self._velocities[axis][place])
                        )
                        ranked.append(((rank, turn), Landmark(axis, place[None])))
        groups_by_rank = [(rank, [landmark]) for rank, landmark in ranked]
        for number, body in enumerate(scene.shapes):
            if runs := [landmark for owner, landmark in self._runs if owner == number]:
                rank = _MOVING_CURVES if body.profile.derivatives else _FIXED_CURVES
                groups_by_rank.append(((rank, False), runs))
        yield from (group for _, group in sorted(groups_by_rank, key=lambda pair: pair[0]))
        for axis in self._axes:
            first = self._first[axis][self._offset + len(scene.shapes)]
            for place in first + np.flatnonzero(self._velocities[axis][first:]):
                yield [Landmark(axis, place[None])]

    def _claim(self, group: list[Landmark]) -> None:
        """Give the group its lines, unless it bends, or an earlier landmark moves one of them otherwise."""
        claims = {axis: tuple(array.copy() for array in self._claims[axis]) for axis, _ in group}
        for axis, places in group:
            start, velocities = self._start[axis], self._velocities[axis]
            ends = places[[start[places].argmin(), start[places].argmax()]]
            lines, width = self._enclosing(axis, start[ends]), np.ptp(start[ends])
            scale = 1 / width if width > self._near else 0.0
            shares = (self._mesh.lines[axis][lines] - start[ends[0]]) * scale
            wanted, straight = (
                velocities[ends[0]] + np.diff(velocities[ends]) * along
                for along in (shares, (start[places] - start[ends[0]]) * scale)
            )
            sources, given = claims[axis]
            present = _interpolated((sources[lines], given[lines]), velocities)
            if (abs(np.append(straight - velocities[places], wanted - present)) > _AGREEMENT).any():
                return
            if self._is_crowded(axis, ends, lines, wanted):
                return
            free = np.isnan(present)
            sources[lines][free], given[lines][free] = ends, shares[free]
        for axis, (sources, given) in claims.items():
            self._claims[axis] = sources, given

    def _is_crowded(self, axis: int, ends: np.ndarray, lines: slice, velocities: np.ndarray) -> bool:
        """Whether a distant part that moves otherwise holds lines just beside these.

        The cells between the two would be stretched right at their edges, though nothing is between them.
        """
        owner, (sources, given) = self._owner(axis, ends[0]), self._claims[axis]
        if owner == 0 or self._leaves[owner] or not len(velocities):
            return False
        present = _interpolated((sources, given), self._velocities[axis])
        for line, outwards, velocity in (
            (lines.start, -1, velocities[0]),
            (lines.stop - 1, 1, velocities[-1]),
        ):
            beside = line + outwards * np.arange(_ROOM)
            beside = beside[(beside >= 0) & (beside < len(present))]
            for other in beside[~np.isnan(present[beside])][:1]:
                if sources[other, 0] >= 0 and abs(present[other] - velocity) > _AGREEMENT:
                    boxes = np.delete(
                        self._boxes[[owner, self._owner(axis, sources[other, 0])]], axis, axis=1
                    )
                    if (boxes[:, :, 0].max(axis=0) - boxes[:, :, 1].min(axis=0)).max() > _ROOM:
                        return True
        return False

    def _owner(self, axis: int, places: np.ndarray) -> np.ndarray:
        """The number, in the order of `coordinates`, of what these places belong to."""
        return np.searchsorted(self._first[axis], places, "right") - 1

    def _enclosing(self, axis: int, ends: np.ndarray) -> slice:
        """The fewest lines that enclose a range, as far as it lies on the mesh."""
        line = self._mesh.lines[axis]
        first = np.searchsorted(line, ends[0] + self._near, "right") - 1
        return slice(max(int(first), 0), min(int(np.searchsorted(line, ends[1] - self._near)) + 1, len(line)))


_SHEET_PLANES, _FIXED_CURVES, _METAL_FACES, _MOVING_CURVES, _DIELECTRIC_FACES, _VERTICES = range(6)


def _reaches_outlet(scene: GridScene, bounds: np.ndarray) -> bool:
    beyond = (bounds - scene.domain.value) * [-1, 1] >= -scene.tolerance
    return any(beyond[face] and scene.is_outlet(*face) for face in np.ndindex(3, 2))


def _face_rank(body: Body, axis: int) -> int:
    if body.flat == axis:
        return _SHEET_PLANES
    return _METAL_FACES if body.material in (METAL, VACUUM) else _DIELECTRIC_FACES


def _mixed_velocities(numbers: list[list[Numbers]]) -> list[np.ndarray]:
    """[axis][coordinate]: the velocities for one random mix of the parameters, each of a size near 1.

    Two coordinates that move alike in this mix do so for every parameter.
    """
    joined = [parts[0].joined(*parts[1:]) for parts in numbers]
    velocities, rng = [np.zeros(len(part.value)) for part in joined], np.random.default_rng(0)
    for name in sorted({name for part in joined for name in part.derivatives}):
        rates = [part.derivatives.get(name, np.zeros(1)) for part in joined]
        weight = rng.uniform(0.5, 1.5) / (max(abs(rate).max() for rate in rates) or 1)
        velocities = [total + weight * rate for total, rate in zip(velocities, rates, strict=True)]
    return velocities


def _interpolated(claims: Claims, moves: np.ndarray) -> np.ndarray:
    """The shift of each line for these moves of the coordinates; NaN for a line that nothing claims."""
    first, second = np.append(moves, [np.nan, 0.0])[claims[0].T]
    return first + claims[1] * (second - first)


def _with_free_lines(line: np.ndarray, shifts: np.ndarray, least: float) -> np.ndarray:
    """The shifts of all lines. The cells midway between two landmarks take up their difference."""
    claimed = np.flatnonzero(~np.isnan(shifts))
    filled = shifts[claimed[np.maximum(np.searchsorted(claimed, np.arange(len(line)), "right") - 1, 0)]]
    is_strained = (np.diff(claimed) > 1) & (abs(np.diff(shifts[claimed])) > least)
    for first, last in zip(claimed[:-1][is_strained], claimed[1:][is_strained], strict=True):
        sizes, change = np.diff(line[first : last + 1]), shifts[last] - shifts[first]
        distances = abs(np.arange(len(sizes)) - (len(sizes) - 1) / 2)
        middle = sizes[distances < 1].mean()
        reach = np.hypot(1 + distances.min(), _SPREAD * change / middle)
        weights = sizes * np.maximum(1 - (distances / reach) ** 2, 0) ** 3
        filled[first + 1 : last] += change * np.cumsum(weights)[:-1] / weights.sum()
    return filled
