"""A structure seen from a corner, as a picture with hidden surfaces removed by a depth buffer.

Only surfaces that face the viewer are drawn, and no metal that covers a near face of the domain, so one looks
into a closed part as into a doll's house.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from emadj.geometry import facets
from emadj.geometry.bodies import METAL, VACUUM, BoxBody
from emadj.geometry.painting import painted_surfaces
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region
from emadj.model.ports import WavePort
from emadj.model.values import AXES
from emadj.plot.colours import MOVED, PORT, WALL, colour_of
from emadj.support.compiled import kernel

_PIXELS = 900  # along the longer side
_COVERED = 0.6  # of a face of the domain; more metal than this would hide the part
_CLEAR = 0.35  # how much of what lies behind a dielectric shows through
_LEAST_SPEED = 0.02  # of the fastest surface in view


class View:
    """A parallel projection from the side of +x, +y and +z. It is right-handed, so nothing is mirrored."""

    def __init__(self, scene: Scene) -> None:
        self.domain = scene.domain.value
        up = 1 if "port" in scene.walls[2] else 2
        self.toward = np.array([0.7, 0.5, 0.5] if up == 1 else [0.5, 0.62, 0.6])
        self.toward /= np.linalg.norm(self.toward)
        right = np.cross(np.eye(3)[up], self.toward)
        right /= np.linalg.norm(right)
        self.axes = np.array([right, np.cross(self.toward, right), self.toward])
        corners = self.projected(np.array(np.meshgrid(*self.domain)).reshape(3, -1).T)[:, :2]
        self.low, self.size = corners.min(axis=0), np.ptp(corners, axis=0)
        self.pixel = self.size.max() / _PIXELS

    def projected(self, points: np.ndarray) -> np.ndarray:
        """[..., right, up or towards the viewer]."""
        return (points - self.domain.mean(axis=1)) @ self.axes.T

    def nearest(self, surface: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pixel [row, column]: the height of the nearest facet, and its number or 0."""
        corners = self.projected(surface)
        corners[..., :2] = (corners[..., :2] - self.low) / self.pixel
        columns, rows = (self.size / self.pixel).astype(int) + 1
        return _rastered(np.ascontiguousarray(corners), int(rows), int(columns))


def draw_perspective(panel: Axes, scene: Scene, ports: Sequence[Any], moved: Scene | None) -> None:
    """With the surfaces marked that lie elsewhere in `moved`, a scene after a tiny change."""
    view = View(scene)
    layers, image = _layers(view, scene), None
    shifts = [np.zeros(heights.shape) for heights, _, _ in layers]
    for shift, (heights, normals, _), after in zip(
        shifts, layers, _layers(view, moved) if moved else (), strict=False
    ):
        is_same = np.isfinite(heights + after[0]) & ((normals * after[1]).sum(axis=2) > 0.999)
        shift[is_same] = abs((after[0][is_same] - heights[is_same]) * (normals[is_same] @ view.toward))
    speeds = np.array(shifts)[np.array(shifts) > 1e3 * scene.tolerance]
    fastest = np.quantile(speeds, 0.98) if len(speeds) else np.inf  # a pixel may fall off an edge
    light = np.array([0.15, 0.55, 0.82]) @ view.axes
    for shift, (heights, normals, colours) in zip(shifts, layers, strict=True):
        colours[shift > _LEAST_SPEED * fastest] = to_rgb(MOVED)
        shaded = colours * (0.55 + 0.45 * abs(normals @ light))[..., None]
        if image is None:
            image, opaque = np.where(np.isfinite(heights)[..., None], shaded, 1.0), heights
        else:
            is_ahead = heights > opaque + 1e3 * scene.tolerance
            image[is_ahead] = _CLEAR * image[is_ahead] + (1 - _CLEAR) * shaded[is_ahead]
    assert image is not None
    (left, bottom), (right, top) = view.low, view.low + view.pixel * np.array(image.shape[1::-1])
    panel.imshow(image, origin="lower", extent=(left, right, bottom, top))
    _draw_lines(panel, view, scene, ports)
    panel.set_axis_off()
    panel.margins(0.05)


def _layers(view: View, scene: Scene) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The height, the normal and the colour at each pixel: of all that is opaque, and of the dielectrics."""
    surfaces, layers = list(_surfaces(view, scene)), []
    for is_clear in (False, True):
        parts = [("white", np.zeros((1, 3, 3))), *(part[:2] for part in surfaces if part[2] == is_clear)]
        surface = np.concatenate([own for _, own in parts])
        colours = np.repeat([to_rgb(colour) for colour, _ in parts], [len(own) for _, own in parts], axis=0)
        heights, numbers = view.nearest(surface)
        layers.append((heights, facets.unit_normals(surface)[numbers], colours[numbers]))
    return layers


def _surfaces(view: View, scene: Scene) -> Iterator[tuple[str, np.ndarray, bool]]:
    """The colour and the facets of each thing that is drawn, and whether one sees through it."""
    domain = scene.domain.value
    box = BoxBody("", METAL, scene.domain).surface(domain)
    for axis in (axis for axis in range(3) if scene.walls[axis][0] == "pec"):
        behind = 1e-4 * np.diff(domain).max() * np.eye(3)[axis]
        yield WALL, box[(box[:, :, axis] == domain[axis, 0]).all(axis=1)][:, ::-1] - behind, False
    for material, surface in painted_surfaces(scene, lambda body: body.material):
        surface = surface[facets.normals(surface) @ view.toward > 0]
        for axis in range(3) if material == METAL else ():
            is_cover = (surface[:, :, axis] >= domain[axis, 1] - 1e3 * scene.tolerance).all(axis=1)
            area = facets.normals(surface[is_cover])[:, axis].sum() / 2
            if area > _COVERED * np.delete(np.diff(domain), axis).prod():
                surface = surface[~is_cover]
        if material != VACUUM:
            yield colour_of(material), surface, material != METAL
    for axis, level, _ in sheet_planes(scene):
        triangles = shapely.get_parts(
            shapely.constrained_delaunay_triangles(sheet_region(scene, axis, level, domain))
        )
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        yield colour_of(METAL), np.insert(corners, axis, level + 1e-4 * np.diff(domain).max(), axis=2), False


def _draw_lines(panel: Axes, view: View, scene: Scene, ports: Sequence[Any]) -> None:
    """The edges of the domain with the names of its axes, the thin parts, and the ports."""

    def line(points: Any, **style: Any) -> None:
        panel.plot(*view.projected(np.array(points, float))[:, :2].T, **style)

    def label(point: np.ndarray, text: str, **style: Any) -> None:
        panel.annotate(
            text, tuple(view.projected(point)[:2]), ha="center", va="center", annotation_clip=False, **style
        )

    domain, box = scene.domain.value, {"facecolor": "white", "edgecolor": PORT}
    for axis, first, second in np.ndindex(3, 2, 2):
        corner = np.delete(domain, axis, 0)[[0, 1], [first, second]]
        line([np.insert(corner, axis, end) for end in domain[axis]], color="grey", linewidth=0.5)
    for axis, name in enumerate(AXES):
        tip = domain[:, 0] + (np.diff(domain).ravel() + 0.04 * np.diff(domain).max()) * np.eye(3)[axis]
        label(tip, f"+{name}", color="dimgrey")
    for part in scene.thin_parts.parts:
        is_port = part.label.startswith("ports")
        line(
            [part.end(0), part.end(1)],
            color=PORT if is_port else "#6b3410",
            linewidth=2,
            marker="o" * is_port,
            markersize=3,
        )
        if is_port:
            label(part.end(1), part.label[6:-1], color=PORT, xytext=(9, 9), textcoords="offset points")
    for face in dict.fromkeys((port.axis, port.side) for port in ports if isinstance(port, WavePort)):
        ring = np.insert(facets.corners(np.delete(domain, face[0], 0)), face[0], domain[face], axis=1)
        line([*ring, ring[0]], color=PORT, linewidth=1.5)
        middles = (ring + np.roll(ring, 1, axis=0)) / 2  # its number stands on the outermost
        numbers = [
            str(n) for n, p in enumerate(ports, 1) if isinstance(p, WavePort) and (p.axis, p.side) == face
        ]
        label(
            middles[abs(view.projected(middles)[:, 1]).argmax()],
            ", ".join(numbers),
            color=PORT,
            bbox=box,
        )


@kernel
def _rastered(corners: np.ndarray, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """`corners` are [facet, corner, column, row or height]."""
    heights, numbers = np.full((rows, columns), -np.inf), np.zeros((rows, columns), np.int64)
    for n in range(len(corners)):
        u, v, w = corners[n, 0, 0], corners[n, 0, 1], corners[n, 0, 2]
        du1, dv1, dw1 = corners[n, 1, 0] - u, corners[n, 1, 1] - v, corners[n, 1, 2] - w
        du2, dv2, dw2 = corners[n, 2, 0] - u, corners[n, 2, 1] - v, corners[n, 2, 2] - w
        area = du1 * dv2 - du2 * dv1
        if area == 0:
            continue
        for row in range(max(int(v + min(0, dv1, dv2)), 0), min(int(v + max(0, dv1, dv2)) + 1, rows)):
            for column in range(
                max(int(u + min(0, du1, du2)), 0), min(int(u + max(0, du1, du2)) + 1, columns)
            ):
                first = ((column + 0.5 - u) * dv2 - du2 * (row + 0.5 - v)) / area
                second = (du1 * (row + 0.5 - v) - (column + 0.5 - u) * dv1) / area
                height = w + first * dw1 + second * dw2
                if min(first, second, 1 - first - second) >= -1e-9 and height > heights[row, column]:
                    heights[row, column], numbers[row, column] = height, n
    return heights, numbers
