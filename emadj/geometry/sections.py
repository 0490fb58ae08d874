"""Exact cuts of a scene with a plane normal to an axis, as polygons on the two other axes.

The bodies are painted in order by boolean operations. `frame` is a finite box that bounds the result.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from emadj.geometry.bodies import METAL, Body, across
from emadj.geometry.outlines import polygons
from emadj.geometry.scene import Scene


def sheet_planes(scene: Scene) -> list[tuple[int, float, Body]]:
    """The normal, position and first body of each plane that holds a metal sheet."""
    planes: list[tuple[int, float, Body]] = []
    for body in scene.bodies:
        if body.flat is not None and body.material == METAL:
            position = body.limits.value[body.flat, 0]
            if not any(a == body.flat and abs(p - position) <= 2 * scene.tolerance for a, p, _ in planes):
                planes.append((body.flat, position, body))
    return planes


def sheet_region(scene: Scene, axis: int, position: float, frame: np.ndarray) -> shapely.Geometry:
    """The sheet metal in a plane, after painting. A solid that only touches the plane removes none."""
    near, layers = 2 * scene.tolerance, []
    for body in scene.bodies:
        low, high = body.bounds()[axis]
        pierces = body.flat is None and body.material != METAL and low + near < position < high - near
        if pierces or (body.flat == axis and abs(low - position) <= near):
            layers.append((body.section(axis, position, frame), body.material == METAL))
    return _region_of(layers, near)


def solid_region(
    scene: Scene, axis: int, level: float, frame: np.ndarray, material: int = METAL
) -> shapely.Geometry:
    """The part of a plane that solids of one material fill."""
    layers = [
        (body.section(axis, level, frame), body.material == material)
        for body in scene.bodies
        if body.flat is None and body.bounds()[axis, 0] < level < body.bounds()[axis, 1]
    ]
    return _region_of(layers, 2 * scene.tolerance)


def material_regions(scene: Scene, axis: int, level: float) -> dict[int, shapely.Geometry]:
    """The region of each material but vacuum in the domain. Metal comes last, and includes the sheets."""
    frame = scene.domain.value
    materials = [*range(2, len(scene.materials.value)), METAL]
    regions = {material: solid_region(scene, axis, level, frame, material) for material in materials}
    regions[METAL] = polygons(shapely.union(regions[METAL], sheet_region(scene, axis, level, frame)))
    return regions


def sheet_traces(
    scene: Scene, axis: int, level: float, frame: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The segments [end, 2] in which the sheets that stand on a plane meet it."""
    frame = scene.domain.value if frame is None else frame
    for normal, position, _ in sheet_planes(scene):
        if normal != axis:
            along, ends = 3 - normal - axis, np.empty((2, 3))
            ends[:, along], ends[:, axis], ends[:, normal] = frame[along], level, position
            region = sheet_region(scene, normal, position, frame).buffer(
                4 * scene.tolerance, join_style="mitre"
            )
            for part in shapely.get_parts(
                region.intersection(shapely.LineString(ends[:, list(across(normal))]))
            ):
                if part.length > 0:
                    ends[:, along] = np.reshape(part.bounds, (2, 2))[:, across(normal).index(along)]
                    yield ends[:, list(across(axis))]


def sheet_edge_sides(scene: Scene, axis: int, places: np.ndarray) -> np.ndarray:
    """At each place, 1 if the sheets' edges there face up the axis, −1 if down, and 0 for both or none."""
    faces = np.zeros((2, len(places)), bool)
    for normal, position, _ in sheet_planes(scene):
        if normal != axis:
            region, column = (
                sheet_region(scene, normal, position, scene.domain.value),
                across(normal).index(axis),
            )
            for ring in shapely.get_rings([orient(part) for part in shapely.get_parts(region)]):
                points = shapely.get_coordinates(ring)
                at = abs(points[:, column, None] - places) <= 2 * scene.tolerance
                runs = (at[1:] & at[:-1]) * np.diff(points[:, 1 - column])[:, None] * (1 - 2 * column)
                faces |= [(runs > 0).any(axis=0), (runs < 0).any(axis=0)]
    return faces[0].astype(int) - faces[1]


def _region_of(layers: list[tuple[shapely.Geometry, bool]], near: float) -> shapely.Geometry:
    """What is left once each section is added or taken away, in turn."""
    region = shapely.MultiPolygon()
    for adds, run in itertools.groupby(layers, lambda layer: layer[1]):
        sections = np.array([section for section, _ in run], object)
        # Those that touch no other of their run, as the copies in an array, go in at once.
        first, second = shapely.STRtree(sections).query(
            shapely.buffer(shapely.envelope(sections), near, quad_segs=1)
        )
        is_alone = ~np.isin(np.arange(len(sections)), first[first != second])
        for section in (polygons(shapely.geometrycollections(sections[is_alone])), *sections[~is_alone]):
            region = region if section.is_empty else _painted(region, section, adds, near)
    return region


def _painted(
    region: shapely.Geometry, section: shapely.Geometry, adds: bool, near: float
) -> shapely.Geometry:
    """The region with a section added or taken away. Vertices within `near` of each other become one."""
    if region.is_empty:
        return polygons(section) if adds else region
    section = shapely.snap(section, region, near)
    region = shapely.snap(region, section, near)
    return polygons(shapely.union(region, section) if adds else shapely.difference(region, section))
