"""Round and slanted prisms as the mesher sees them: how wide they are, and what lies near them."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import shapely

from emadj.geometry.bodies import METAL, VACUUM, Body, Primitive, across, planes_of
from emadj.geometry.scene import Scene
from emadj.grid.cutcell.blocks import CutCells

_NEIGHBOURS = 4  # that are looked at, beside those whose bounds touch; further ones leave wider gaps
_LAYER = 1 / 100  # wavelengths
_FULL_CONTRAST = 4 / 3  # of the index over 1, from which a dielectric scatters as strongly as metal


class Clearance(NamedTuple):
    """From a body's outline to another, or to the walls."""

    distance: float
    is_wall: bool  # whether metal fills it
    material: int  # of the other
    narrows: list[np.ndarray]  # [axis of the plane, low or high] of each stretch that is nearly as close


def is_curved_solid(body: Body) -> bool:
    """Whether it is a prism with a round or slanted outline."""
    return body.flat is None and body.is_extruded() and body.is_curved()


def is_layer(scene: Scene, body: Body) -> bool:
    """Whether it is a dielectric as thin as a solder mask, whose outline hardly shows in the field."""
    wavelength = min(2 * np.pi / scene.span[2], 4 * np.diff(scene.domain.value).max())
    is_thin = np.ptp(body.limits.value[body.axis]) < _LAYER * wavelength
    if body.material == METAL or not (body.is_extruded() and is_thin):
        return False
    # Through solid metal it is a hole, however thin that is.
    return not any(
        other.material == METAL and other.flat is None for other in scene.bodies_near(body.bounds())
    )


def width_of(body: Body) -> float:
    """A circle's diameter, a square's side, or twice the width of a long strip."""
    outline = shapely.Polygon(_polygon(body))
    return 4 * outline.area / outline.length


def contrast_of(scene: Scene, material: int) -> float:
    """How strongly a face of this material scatters, from near 0 to 1 for metal and for a hole."""
    if material in (METAL, VACUUM):
        return 1.0
    epsilon, mu = abs(scene.permittivity()[material]), abs(scene.permeability()[material])
    return float(np.clip((np.sqrt(epsilon * mu) - 1) / _FULL_CONTRAST, 0.25, 1))


class Surroundings:
    """What lies around the prisms of a scene, within a `frame` [axis, low or high] that `cut_cells` fill."""

    def __init__(self, scene: Scene, frame: np.ndarray, cut_cells: CutCells) -> None:
        self._scene, self._frame, self._cut_cells = scene, frame, cut_cells
        self._clearances: dict[int, list[Clearance]] = {}  # by the body's id

    def lines_metal(self, body: Body) -> bool:
        """Whether it is metal, or metal lies against its outline or against an end of it."""
        if body.material == METAL or body.flat is not None:
            return True
        low, high = np.clip(body.bounds()[body.axis], *self._frame[body.axis])
        cuts = np.unique(np.clip(self._cut_cells.cuts[body.axis], low, high))
        probe, profile, width = 1e3 * self._scene.tolerance, shapely.Polygon(_polygon(body)), width_of(body)
        rings = [profile.buffer(sign * 2e-3 * width).boundary.segmentize(width / 8) for sign in (1, -1)]
        beside = shapely.get_coordinates(rings)
        return any(
            self._scene.is_metal(np.insert(beside, body.axis, level, axis=1)).any()
            for level in (*(cuts[1:] + cuts[:-1]) / 2, low - probe, high + probe)
        )

    def dielectric_ends(self, axis: int) -> np.ndarray:
        """The places along an axis at which nothing ends but round dielectrics that touch no metal."""
        free, others = [np.empty(0)], [np.empty(0)]
        for body in self._scene.bodies:
            is_free = is_curved_solid(body) and not self.lines_metal(body)
            (free if is_free else others).append(planes_of([body], axis)[0])
        snap = self._cut_cells.snap
        return np.setdiff1d(snap(axis, np.concatenate(free)), snap(axis, np.concatenate(others)))

    def clearances(self, body: Body) -> list[Clearance]:
        """To each outline or wall nearby that one of the scene's bodies does not cross."""
        if id(body) not in self._clearances:
            self._clearances[id(body)] = list(self._measured(body))
        return self._clearances[id(body)]

    def _measured(self, body: Body) -> Iterator[Clearance]:
        own, plane = shapely.LinearRing(_polygon(body)), list(across(body.axis))
        for outline, level, material in self._outlines_beside(body):
            # Less than this is the error of a circle drawn as a polygon: the two touch.
            if outline is None or outline.is_empty or (gap := own.distance(outline)) <= 1e-3 * width_of(body):
                continue
            middle = np.full(3, level)
            ends = shapely.get_coordinates(shapely.shortest_line(own, outline))
            middle[plane] = ends.mean(axis=0)
            is_wall = bool(self._scene.is_metal(middle[None])[0])
            # Nothing can leak through metal that reaches the domain's boundary.
            if not is_wall or abs(ends[1, :, None] - self._frame[plane]).min() > 2 * self._scene.tolerance:
                close = shapely.get_parts(shapely.line_merge(own.intersection(outline.buffer(2 * gap))))
                narrows = [np.reshape(part.bounds, (2, 2)).T + gap * np.array([-1, 1]) for part in close]
                yield Clearance(gap, is_wall, material, narrows)

    def _outlines_beside(self, body: Body) -> Iterator[tuple[shapely.Geometry | None, float, int]]:
        """Those of the frame and of the other solids, each with its level on the body's axis and material."""
        axis, frame = body.axis, self._frame
        ends = np.clip(body.bounds()[axis], *frame[axis])
        yield shapely.box(*frame[list(across(axis))].T.ravel()).exterior, ends.mean(), METAL
        bounds, own = self._scene.bounds, body.bounds()
        gaps = np.maximum(bounds[:, :, 0], own[:, 0]) - np.minimum(bounds[:, :, 1], own[:, 1])
        distances = np.where(gaps[:, axis] < 0, np.linalg.norm(np.maximum(gaps, 0), axis=1), np.inf)
        count = min((distances == 0).sum() + _NEIGHBOURS, len(distances))
        for other in (self._scene.bodies[n] for n in np.sort(np.argpartition(distances, count - 1)[:count])):
            low, high = max(other.bounds()[axis, 0], ends[0]), min(other.bounds()[axis, 1], ends[1])
            if other is not body and other.flat is None and high - low > self._scene.tolerance:
                yield other.section(axis, (low + high) / 2, frame).boundary, (low + high) / 2, other.material


def _polygon(body: Body) -> np.ndarray:
    """The profile of an extruded body, as vertices."""
    return cast(Primitive, body.primitive(body.axis)).polygon()
