"""The check that gridded metal has the topology of the drawn metal.

Two grids can agree on a trace that both have broken, so no estimate of the error would show it. Each plane
that holds a sheet, and one through each round or slanted solid, is therefore compared twice over: as exact
polygons, and as the edges that the coefficients make metal. Each drawn conductor must be one gridded
conductor that reaches all of it and the ports, loads and wires on it, and no two conductors, or two openings
between them, may be joined. Flat walls of solids are the matter of `fit_checks`.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy
import shapely

from emadj.geometry.bodies import METAL, across
from emadj.geometry.outlines import polygons, rectangle
from emadj.geometry.sections import sheet_planes, sheet_region, sheet_traces, solid_region
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.fit_checks import CoarseGridError
from emadj.grid.meshing.grading import Zone
from emadj.grid.subcell.thin_wire import node_of
from emadj.grid.subcell.vias import ViaModel
from emadj.model.values import AXES

_TOUCH = 1e-7  # of the domain's size; metal that meets in less may count as joined or as apart
_REACH = 4  # cells, within which a conductor follows its outline wherever that is no tip
_TIP = np.radians(30)  # a sharper tip is narrower than two cells even that far from its end
_SHRINKING = 0.65  # of the cells at a fault, for the next try

Fault = tuple[str, np.ndarray]  # what is wrong, and the points [n, 2] at which


def require_drawn_topology(assembly: Assembly) -> None:
    """Raise CoarseGridError, with cells that may mend it, if a plane of the grid differs from the drawing."""
    for axis, node in _planes(assembly):
        plane = _Plane(assembly, axis, node)
        if faults := list(plane.faults()):
            what, points = faults[0]
            place = ", ".join(f"{AXES[n]} = {x:.4g}" for n, x in zip(across(axis), points[0], strict=True))
            needs = list(plane.needs(np.concatenate([points for _, points in faults])))
            raise CoarseGridError(
                f"{plane.label_near(points[0])}: on this grid {what} near {place}",
                needs,
                plane.safe_step(points),
            )


def _planes(assembly: Assembly) -> Iterator[tuple[int, int]]:
    """The normal and the node of each plane to compare."""
    scene, mesh, planes = assembly.scene, assembly.actual, set()
    if any(scene.walls[axis][0] == "pec" for axis in mesh.invariant):
        return  # all currents run along that axis, and none in the plane
    for axis, position, _ in sheet_planes(scene):
        planes.add((axis, int(abs(mesh.lines[axis] - position).argmin())))
    faceted = [body.bounds() for body in scene.bodies if len(body.slanted_facets())]
    has_metal = any(body.material == METAL and body.flat is None for body in scene.bodies)
    for body in scene.bodies if has_metal else ():
        if body.flat is None and body.is_extruded() and body.is_curved():
            line, (low, high) = mesh.lines[body.axis][: mesh.shape[body.axis]], body.bounds()[body.axis]
            is_inside = (line > low) & (line < high)
            for bounds in faceted:  # their sections hold slivers that are no parts of their own
                is_inside &= (line < bounds[body.axis, 0]) | (line > bounds[body.axis, 1])
            if len(nodes := np.flatnonzero(is_inside)):
                planes.add((body.axis, int(nodes[len(nodes) // 2])))
    for axis, node in sorted(planes):
        ends = (0, len(mesh.lines[axis]) - 1)
        if set(mesh.invariant) - {axis}:
            continue  # a sheet of a 2-D grid is a line, which cannot break
        if not any(node == end and wall == "pec" for end, wall in zip(ends, scene.walls[axis], strict=True)):
            yield axis, node


class _Plane:
    """The metal of one grid plane, as it is drawn and as it is gridded."""

    def __init__(self, assembly: Assembly, axis: int, node: int) -> None:
        self._assembly, self._axis, self._node = assembly, axis, node
        scene, mesh = assembly.scene, assembly.actual
        self._lines, self._level = [mesh.lines[n] for n in across(axis)], float(mesh.lines[axis][node])
        self._touch = _TOUCH * scene.size
        frame = np.array([line[[0, -1]] for line in mesh.lines])
        self._box = rectangle(frame[list(across(axis))])
        frame = frame + np.diff(frame) * [-0.1, 0.1]
        sheets = sheet_region(scene.with_sheets_removed(scene.metals.films), axis, self._level, frame)
        sides = (self._level + sign * 4 * scene.tolerance for sign in (-1, 1))
        solids = shapely.union_all([solid_region(scene, axis, level, frame) for level in sides])
        inner = self._box.buffer(10 * self._touch, join_style="mitre")
        drawn = shapely.union_all(
            [shapely.intersection(shapely.union(sheets, solids), inner), *self._walls()]
        )
        self._vias: list[ViaModel] = []  # that touch metal here
        self._strays: list[np.ndarray] = []  # the centres of those whose node lies in other metal
        drawn = self._with_vias(drawn)
        self._thinned = polygons(drawn.buffer(-self._touch, join_style="mitre", mitre_limit=1e3))
        traces = [shapely.LineString(trace) for trace in sheet_traces(scene, axis, self._level, frame)]
        self._thickened = shapely.union_all([drawn, *traces]).buffer(self._touch, quad_segs=1)
        # The section of a faceted solid may be a sliver, so beside one only what holds a sheet is judged.
        self._judged = sheets if any(len(body.slanted_facets()) for body in scene.bodies) else drawn
        self._image = self._gridded()
        self._nodes = np.stack(np.meshgrid(*self._lines, indexing="ij"), axis=-1)
        self._conductors = scipy.ndimage.label(self._image)[0][::2, ::2]

    def faults(self) -> Iterator[Fault]:
        """All that differs."""
        for part in shapely.get_parts(self._thinned):
            if part.intersects(self._judged):
                yield from self._of_conductor(part)
        if self._strays:
            yield "a via touches metal that it should clear", np.array(self._strays)
        yield from self._shorts()
        yield from self._leaks()

    def needs(self, points: np.ndarray) -> Iterator[tuple[int, Zone]]:
        """Smaller cells around these points, each with its axis."""
        sizes = []
        for column, (axis, line) in enumerate(zip(across(self._axis), self._lines, strict=True)):
            cells = np.unique(np.clip(np.searchsorted(line, points[:, column]) - 1, 0, len(line) - 2))
            sizes += (_SHRINKING * np.diff(line)[cells]).tolist()
            yield from (
                (axis, Zone(line[n], line[n + 1], _SHRINKING * (line[n + 1] - line[n]))) for n in cells
            )
        yield self._axis, Zone(self._level, self._level, float(np.median(sizes)))

    def safe_step(self, points: np.ndarray) -> float:
        """A cell size that holds the metal there: a third of its least width."""
        size = min(
            float(self._assembly.actual.size_at(n, points[0, c])) for c, n in enumerate(across(self._axis))
        )
        window = shapely.Point(points[0]).buffer(4 * size)
        near = shapely.intersection(self._thinned, window.buffer(size))
        pieces = len(shapely.get_parts(polygons(shapely.intersection(near, window))))
        for width in 1.5 * size * 0.8 ** np.arange(40):  # the widest that erodes no piece away, nor in two
            eroded = shapely.intersection(near.buffer(-width / 2), window)
            if len(shapely.get_parts(polygons(eroded))) == pieces:
                break
        return float(width / 3)

    def label_near(self, point: np.ndarray) -> str:
        """That of the shape whose outline is nearest to a point."""
        scene, near = self._assembly.scene, 4 * self._assembly.scene.tolerance
        distances = {}
        for body in scene.shapes:
            low, high = body.bounds()[self._axis]
            if low - near <= self._level <= high + near:
                section = body.section(self._axis, float(np.clip(self._level, low, high)), scene.domain.value)
                if not section.is_empty:
                    distances[body.label] = section.boundary.distance(shapely.Point(point))
        return min(distances, key=lambda label: distances[label], default="shapes")

    def _with_vias(self, drawn: shapely.Geometry) -> shapely.Geometry:
        """The drawn metal with each via that touches it, and a link to the node that stands for that via."""
        parts, links = shapely.STRtree(shapely.get_parts(drawn)), []
        for via in self._assembly.via_models.through(self._axis, self._node):
            centre, (radius, _) = via.body.profile.value
            anchor = np.array([line[n] for line, n in zip(self._lines, via.anchor, strict=True)])
            touched = parts.query(shapely.Point(centre), "dwithin", radius)
            if len(np.setdiff1d(parts.query(shapely.Point(anchor), "dwithin", self._touch), touched)):
                self._strays.append(centre)
            elif len(touched):
                self._vias.append(via)
                links.append(shapely.Point(centre).buffer(radius))
                links.append(
                    shapely.LineString([centre, anchor]).buffer(min(radius, 10 * self._touch), quad_segs=1)
                )
        return shapely.union_all([drawn, *links]) if links else drawn

    def _walls(self) -> Iterator[shapely.Geometry]:
        """A strip of metal behind each pec wall."""
        ends = np.array([line[[0, -1]] for line in self._lines])
        for column, side in np.ndindex(2, 2):
            if self._assembly.scene.walls[across(self._axis)[column]][side] == "pec":
                strip = ends + 10 * self._touch * np.array([-1, 1])
                strip[column, 1 - side] = ends[column, side]
                yield rectangle(strip)

    def _gridded(self) -> np.ndarray:
        """Whether nodes and edges are metal, as an image in which nodes have even indices."""
        window = self._assembly.whole()
        window[self._axis] = range(self._node, self._node + 1)
        is_metal = self._assembly.sample(window, with_thin_parts=False).elastance.take(0, 1 + self._axis) == 0
        first, second = (is_metal[n] for n in across(self._axis))
        image = np.zeros([2 * len(line) - 1 for line in self._lines], bool)
        image[1::2, ::2], image[::2, 1::2] = first[:-1], second[:, :-1]
        image[::2, ::2] = scipy.ndimage.binary_dilation(image)[::2, ::2]
        for via in self._vias:
            image[::2, ::2][via.anchor] = True
        return image

    def _box_around(self, part: shapely.Geometry, margin: int) -> tuple[slice, ...]:
        """The nodes within its bounds, and so many more each way."""
        low, high = np.reshape(part.bounds, (2, 2)) + 3 * self._touch * np.array([[-1], [1]])
        ends = (np.searchsorted(line, [low[n], high[n]]) for n, line in enumerate(self._lines))
        return tuple(slice(max(first - margin, 0), last + margin) for first, last in ends)

    def _within(self, part: shapely.Geometry, box: tuple[slice, ...]) -> np.ndarray:
        """In a box of nodes: the gridded conductor of each that lies in a drawn one, and else 0."""
        shapely.prepare(grown := part.buffer(3 * self._touch, quad_segs=1))
        return self._conductors[box] * shapely.contains_xy(grown, *np.moveaxis(self._nodes[box], -1, 0))

    def _of_conductor(self, part: shapely.Polygon) -> Iterator[Fault]:
        box = self._box_around(part, 4 * _REACH)
        counts = np.bincount(self._within(part, box).ravel(), minlength=2)[1:]
        rings = [self._outline(ring) for ring in shapely.get_rings(part)]
        if not counts.any():
            if len(points := np.concatenate([points[is_seen] for points, is_seen, _ in rings])):
                yield "a piece of metal is lost", points
            return
        main = 1 + counts.argmax()
        distances = scipy.ndimage.distance_transform_edt(self._conductors[box] != main)
        for points, is_seen, is_tip in rings:
            at = self._nearest(points)
            from_main = distances[at[0] - box[0].start, at[1] - box[1].start]
            is_far = is_seen & (from_main > _REACH + self._pull_back(points))
            runs = scipy.ndimage.label(is_far)[0]
            if is_far[0] and is_far[-1]:
                runs[runs == runs[-1]] = runs[0]
            for run in np.unique(runs[is_far]):
                own = runs == run
                # Past a tip's thin end there is nothing, and past a break there is metal again.
                if not (is_tip & own).any() or self._is_near_bulk[at][own].any():
                    near = scipy.ndimage.binary_dilation(own, iterations=4 * _REACH) & is_seen
                    is_weak = near & (~self._is_near_bulk[at] | (abs(from_main - _REACH / 2) < _REACH / 2))
                    yield "the metal falls apart", points[is_weak if is_weak.any() else own]
        for label, nodes in self._terminals:
            points = self._nodes[nodes]
            if (
                shapely.dwithin(part, shapely.points(points), 3 * self._touch).any()
                and main not in self._conductors[nodes]
            ):
                yield f"{label} does not touch its metal", points

    @cached_property
    def _is_near_bulk(self) -> np.ndarray:
        """For each node, whether a block of two by two metal faces lies beside it."""
        is_middle = scipy.ndimage.binary_erosion(self._conductors > 0, np.ones((3, 3)))
        return scipy.ndimage.binary_dilation(is_middle, np.ones((5, 5)))

    def _outline(self, ring: shapely.LinearRing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points along a ring, at most a cell apart, and whether each is on the grid and is a tip."""
        corners = shapely.get_coordinates(ring)
        sides, places = np.diff(corners, axis=0), self._indices(corners)
        headings = sides / np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1e-300)
        is_sharp = -(headings * np.roll(headings, 1, axis=0)).sum(axis=1) > np.cos(_TIP)
        counts = 1 + (2 * abs(np.diff(places, axis=0)).sum(axis=1)).astype(int)
        side = np.repeat(np.arange(len(sides)), counts)
        step = np.arange(len(side)) - np.repeat(np.cumsum(counts) - counts, counts)
        points = corners[side] + sides[side] * (step / counts[side])[:, None]
        low, high = np.reshape(self._box.bounds, (2, 2))
        is_seen = ((points > low - 2 * self._touch) & (points < high + 2 * self._touch)).all(axis=1)
        return points, is_seen, is_sharp[side] & (step == 0)

    def _pull_back(self, points: np.ndarray) -> np.ndarray:
        """The cells by which the sheet model takes back an edge, which is more where they are flat."""
        mesh = self._assembly.actual
        sizes = np.minimum(*(mesh.size_at(n, points[:, c]) for c, n in enumerate(across(self._axis))))
        return np.hypot(1, mesh.size_at(self._axis, np.array(self._level)) / sizes) / 2

    @cached_property
    def _terminals(self) -> list[tuple[str, tuple[np.ndarray, ...]]]:
        """The nodes in this plane at which each end of a port, a load, a wire or a via lies."""
        assembly, plane = self._assembly, list(across(self._axis))
        ends = []
        for gap in assembly.thin_part_models.footprints:
            along, first = np.eye(3, dtype=int)[gap.part.axis], gap.nodes[:, gap.part.axis]
            ends += [(gap.part.label, gap.nodes[first == first.min()])]
            ends += [(gap.part.label, gap.nodes[first == first.max()] + along)]
        for wire in (part for part in assembly.scene.thin_parts.parts if part.is_wire):
            ends += [(wire.label, node_of(assembly.actual, wire.end(side))[None]) for side in range(2)]
        ends = [(label, nodes[nodes[:, self._axis] == self._node]) for label, nodes in ends]
        found = [(label, tuple(nodes[:, plane].T)) for label, nodes in ends if len(nodes)]
        return found + [(via.body.label, tuple(np.array([via.anchor]).T)) for via in self._vias]

    def _shorts(self) -> Iterator[Fault]:
        """Gridded conductors that lie in two drawn ones."""
        parts = shapely.get_parts(self._thickened)
        owners = np.zeros(self._conductors.shape, int)
        for number, part in enumerate(parts if len(parts) > 1 else (), 1):
            box = self._box_around(part, 0)
            owners[box][self._within(part, box) > 0] = number
        for axis, edges in enumerate((self._image[1::2, ::2], self._image[::2, 1::2])):
            low, high = (np.delete(owners, end, axis) for end in (-1, 0))
            if (is_short := edges & (low != high) & (low > 0) & (high > 0)).any():
                yield "a gap between two conductors closes", np.delete(self._nodes, -1, axis)[is_short]

    def _leaks(self) -> Iterator[Fault]:
        """Free edges between two openings that metal parts, as where a ring is broken."""
        parts = shapely.get_parts(polygons(shapely.difference(self._box, self._thinned)))
        if len(parts) < 2:
            return
        middles = np.meshgrid(*((line[1:] + line[:-1]) / 2 for line in self._lines), indexing="ij")
        owners = np.zeros(middles[0].shape, int)
        for number, part in enumerate(parts, 1):
            shapely.prepare(part)
            box = self._box_around(part, 1)
            owners[box][shapely.contains_xy(part, middles[0][box], middles[1][box])] = number
        openings = scipy.ndimage.label(~self._image)[0][1::2, 1::2]
        pairs = np.unique(np.stack([openings, owners])[:, owners > 0], axis=1)
        for opening in np.flatnonzero(np.bincount(pairs[0]) > 1):
            is_own = openings == opening
            nearest = scipy.ndimage.distance_transform_edt(~(is_own & (owners > 0)), return_indices=True)[1]
            spread = owners[tuple(nearest)]
            is_border = np.zeros(owners.shape, bool)
            is_border[1:] = is_own[1:] & (spread[1:] != spread[:-1]) & ~self._image[2:-1:2, 1::2]
            is_border[:, 1:] |= is_own[:, 1:] & (spread[:, 1:] != spread[:, :-1]) & ~self._image[1::2, 2:-1:2]
            yield "waves leak through the metal", np.stack(middles, axis=-1)[is_border]

    def _indices(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [np.interp(points[:, n], line, np.arange(len(line))) for n, line in enumerate(self._lines)]
        )

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.rint(self._indices(points)).astype(int).T)
