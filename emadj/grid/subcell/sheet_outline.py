"""The outline of the sheets in one grid plane, pulled back from their free edges, and what it covers.

A grid makes a sheet look wider than its last line of metal, by a quarter of a cell's diagonal. So each free
sheet edge (rim) is moved inwards by that much before the cells are cut.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import shapely

from emadj.geometry.bodies import across
from emadj.geometry.offsets import grown
from emadj.geometry.outlines import polygons, rectangle, sides_of
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_region, sheet_traces, solid_region
from emadj.grid.mesh import Mesh
from emadj.grid.subcell.rim_statics import plain_pull_back
from emadj.support.compiled import kernel

_TERMINAL = 5.1  # pull-backs; a cell is at most four, so a whole face beside a wire's end stays metal
_MITRE = 4.9  # pull-backs by which the tip of a notch may deepen; one of under 23° is cut off there
_ON_OUTLINE = 1e-6  # cells; far above the rounding of the warp, and far below any pull-back
_SLANTED = 1e-9  # of a side's length; one that strays less from an axis lies along it


class SheetOutline:
    """Arrays of sides are [side, end, u or v], with the metal to their left."""

    def __init__(
        self, scene: Scene, mesh: Mesh, axis: int, position: float, held_by: Scene | None = None
    ) -> None:
        """A rim is not free where it meets a sheet of the scene `held_by`."""
        self.axis, self.plane = axis, across(axis)
        self.node = int(np.abs(mesh.lines[axis] - position).argmin())
        self.lines = [mesh.lines[n] for n in self.plane]
        self.depth = float(mesh.size_at(axis, np.array(position)))  # of the cells along the normal
        # In these coordinates the pull-back along either axis is 1 everywhere.
        self._warped = [
            np.cumsum([0, *(np.diff(line) / plain_pull_back(np.diff(line), self.depth))])
            for line in self.lines
        ]
        frame = np.array([line[[0, -1]] for line in mesh.lines])
        self._box = rectangle(frame[list(self.plane)])
        self._mirrors = [
            (column, frame[n, side])
            for column, n in enumerate(self.plane)
            for side in range(2)
            if scene.walls[n][side] == "pec" and n not in mesh.invariant
        ]
        self.region = sheet_region(scene, axis, position, frame)
        levels = position - 4 * scene.tolerance, position + 4 * scene.tolerance
        self.solid = shapely.union(*(solid_region(scene, axis, level, frame) for level in levels))
        held = [
            self._warp(self.region),
            self._warp(self.solid),
            *self._joints(held_by or scene, position, frame),
        ]
        self._feet: list[shapely.Geometry] = []  # of the lumped parts that have a width
        held += self._terminals(scene, position)
        ends = zip(scene.walls[axis], scene.domain.value[axis], strict=True)
        self.is_on_wall = any(
            wall == "pec" and abs(end - position) <= 2 * scene.tolerance for wall, end in ends
        )
        if self.is_on_wall:
            held.append(self._warp(self._box))
        if held_by:
            held.append(self._warp(sheet_region(held_by, axis, position, frame)))
        air = shapely.difference(self._warp(self._box), shapely.union_all(held))
        # Shrinking first removes the slivers of rounding between shapes that touch.
        rims = grown(air.buffer(-1e-8, join_style="mitre"), 1 + 1e-8, _MITRE)
        self.pulled_back = polygons(self._warp(shapely.difference(held[0], rims), inverse=True))

    def exposed(self) -> shapely.Geometry:
        """The sheet where it does not lie on or in solid metal."""
        return shapely.difference(self.region, self.solid)

    def fractions(self, geometry: shapely.Geometry) -> np.ndarray:
        """The share of each face of the plane that a geometry covers."""
        return covered_shares(sides_of(polygons(geometry)), *self.lines)

    def sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the exposed metal once pulled back, with which are rims, and which of these are free."""
        sides = sides_of(polygons(shapely.difference(self.pulled_back, self.solid)))
        middles, near = (
            shapely.points(sides.mean(axis=1)),
            _ON_OUTLINE * min(map(min, map(np.diff, self.lines))),
        )

        def lies_on(geometry: shapely.Geometry) -> np.ndarray:
            if geometry.is_empty:
                return np.zeros(len(sides), bool)
            shapely.prepare(outline := polygons(geometry).boundary)
            return shapely.dwithin(outline, middles, near)

        is_rim = ~(lies_on(self._box) | lies_on(self.solid))
        return sides, is_rim, is_rim & ~lies_on(self.region)

    def at_terminals(self, sides: np.ndarray) -> np.ndarray:
        """Whether each lies along a lumped part."""
        feet, near = shapely.GeometryCollection(self._feet), _ON_OUTLINE * self.depth
        return shapely.dwithin(feet, shapely.points(sides.mean(axis=1)), near)

    def facing(self) -> np.ndarray:
        """The sides of the drawn metal, and those of its images in the pec walls."""
        found = [sides := sides_of(polygons(self.region))]
        for column, wall in self._mirrors:
            images = sides[(abs(sides[..., column] - wall) > _ON_OUTLINE * self.depth).any(axis=1), ::-1]
            found.append(np.where(np.arange(2) == column, 2 * wall - images, images))
        return np.concatenate(found)

    def pushed_out(self, pieces: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Where these pieces of free rims, with normals [piece, 2], lay before the pull-back."""
        lines = list(zip(self.lines, self._warped, strict=True))
        middles = pieces.mean(axis=1).T
        cells = [
            np.diff(line)[np.searchsorted(line[1:-1], own)]
            for line, own in zip(self.lines, middles, strict=True)
        ]
        steps = normals.T * plain_pull_back(np.array(cells), self.depth)
        steps = steps[..., None] / np.linalg.norm(steps, axis=0)[:, None]
        ends = [
            np.interp(np.interp(pieces[..., c], *pair) + steps[c], *pair[::-1])
            for c, pair in enumerate(lines)
        ]
        return np.stack(ends, axis=2)

    def _warp(self, geometry: shapely.Geometry, inverse: bool = False) -> shapely.Geometry:
        old, new = (self._warped, self.lines) if inverse else (self.lines, self._warped)
        warped = shapely.transform(
            _with_crossings(geometry, old),
            lambda p: np.column_stack([np.interp(p[:, n], old[n], new[n]) for n in (0, 1)]),
        )
        return warped if warped.is_valid else shapely.make_valid(warped)

    def _joints(self, scene: Scene, position: float, frame: np.ndarray) -> list[shapely.Geometry]:
        """Strips along the sheets that stand on this one: a rim that ends there is not free."""
        traces = sheet_traces(scene, self.axis, position, frame)
        return [self._warp(shapely.LineString(trace)).buffer(1.01, cap_style="flat") for trace in traces]

    def _terminals(self, scene: Scene, position: float) -> list[shapely.Geometry]:
        """Nor is a rim free where a wire or a lumped part meets it."""
        found, near = [], scene.thin_parts.near
        for part in scene.thin_parts.parts:
            low, high = part.limits.value[self.axis]
            if not low - near <= position <= high + near:
                continue
            ranges = part.limits.value[list(self.plane)]
            singles = sum(map(part.is_single, self.plane))
            if singles < 2 and not part.radius:
                self._feet.append(shapely.MultiPoint(list(itertools.product(*ranges))).convex_hull)
            if singles == 0:
                found.append(self._warp(rectangle(ranges)))
            elif singles == 1 and part.axis == self.axis:
                found.append(self._warp(shapely.LineString(ranges.T)).buffer(1.01, cap_style="flat"))
            else:
                ends = self._warp(shapely.MultiPoint(ranges.T))
                found += [end.buffer(_TERMINAL, cap_style="square") for end in shapely.get_parts(ends)]
        return found


def split_at(sides: np.ndarray, lines: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The pieces into which the lines of two axes cut these sides, in order, and the side of each."""
    owners, shares = [np.arange(len(sides))], [np.zeros(len(sides))]
    for column, line in enumerate(lines):
        start, end = sides[:, :, column].T
        first = np.searchsorted(line, np.minimum(start, end), "right")
        counts = np.maximum(np.searchsorted(line, np.maximum(start, end)) - first, 0)
        own = np.repeat(owners[0], counts)
        crossed = line[np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts - first, counts)]
        owners.append(own)
        shares.append((crossed - start[own]) / (end - start)[own])
    owner, share = np.concatenate(owners), np.concatenate(shares)
    order = np.lexsort((share, owner))
    owner, share = owner[order], share[order]
    starts = sides[owner, 0] + share[:, None] * (sides[owner, 1] - sides[owner, 0])
    is_last = np.diff(owner, append=len(sides)) > 0
    return np.stack([starts, np.where(is_last[:, None], sides[owner, 1], np.roll(starts, -1, 0))], 1), owner


def _with_crossings(geometry: shapely.Geometry, lines: Sequence[np.ndarray]) -> shapely.Geometry:
    """With a vertex wherever a slanted side crosses a line, so that a warp of its vertices is exact."""

    def refined(ring: shapely.LinearRing) -> np.ndarray:
        points = shapely.get_coordinates(ring)
        sides, runs = np.stack([points[:-1], points[1:]], axis=1), abs(np.diff(points, axis=0))
        pieces, owner = split_at(sides, lines)
        is_slanted = runs.min(axis=1) > _SLANTED * runs.max(axis=1)
        return pieces[is_slanted[owner] | (np.diff(owner, prepend=-1) > 0), 0]

    if not geometry.area:
        return geometry
    rings = (list(map(refined, shapely.get_rings(part))) for part in shapely.get_parts(polygons(geometry)))
    return shapely.MultiPolygon([shapely.Polygon(own[0], own[1:]) for own in rings])


@kernel
def covered_shares(sides: np.ndarray, us: np.ndarray, vs: np.ndarray) -> np.ndarray:
    """Of each cell between these lines, by Green's theorem: each side adds or removes what lies below it."""
    areas = np.zeros((len(us) - 1, len(vs) - 1))
    for n in range(len(sides)):
        u0, v0, u1, v1 = sides[n, 0, 0], sides[n, 0, 1], sides[n, 1, 0], sides[n, 1, 1]
        for i in range(max(np.searchsorted(us, min(u0, u1)) - 1, 0), len(us) - 1):
            if us[i] >= max(u0, u1):
                break
            left, right = max(us[i], min(u0, u1)), min(us[i + 1], max(u0, u1))
            if right <= left:
                continue
            first, second = (
                (v0 + (left - u0) / (u1 - u0) * (v1 - v0)),
                (v0 + (right - u0) / (u1 - u0) * (v1 - v0)),
            )
            width = np.sign(u0 - u1) * (right - left) / (us[i + 1] - us[i])
            for j in range(len(vs) - 1):
                low, high = (
                    (min(first, second) - vs[j]) / (vs[j + 1] - vs[j]),
                    (max(first, second) - vs[j]) / (vs[j + 1] - vs[j]),
                )
                if high <= 0:
                    break
                a, b = min(max(low, 0.0), 1.0), min(high, 1.0)
                if low >= 1:
                    mean = 1.0
                elif high - low > 1e-9:
                    mean = ((b - a) * (a + b) / 2 + max(high - 1, 0.0)) / (high - low)
                else:
                    mean = (a + b) / 2
                areas[i, j] += width * mean
    return areas
