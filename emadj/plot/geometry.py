"""Cuts through a structure, with its grid and ports."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from emadj.errors import CaseError, warn
from emadj.geometry.bodies import METAL, VACUUM, across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import material_regions, sheet_traces
from emadj.model.ports import WavePort
from emadj.model.values import AXES
from emadj.plot.colours import MOVED, PORT, colour_of
from emadj.plot.figures import new_figure

_THIN_PART_COLOURS = {"shapes": "#6b3410", "ports": PORT, "loads": "#6a4c93"}
_NUDGE = 1e-5  # of the domain, by which the fastest face is moved to see which ones do
_VIEW_WIDTH = 6  # inches
_WALL_STYLES: dict[str, Any] = {"pec": "-", "pmc": "--", "open": ":"}


class GridLines(Protocol):
    """What a figure needs of a mesh."""

    @property
    def lines(self) -> Sequence[np.ndarray]:
        """The coordinates of the grid planes along x, y and z, in the case's unit."""

    @property
    def invariant(self) -> Sequence[int]:
        """The axes along which the field does not vary."""


class GriddedScene(Protocol):
    """A scene with the mesh that was laid over it."""

    @property
    def scene(self) -> Scene:
        """The bodies and the domain."""

    @property
    def mesh(self) -> GridLines:
        """The grid."""


def geometry_figure(assembly: GriddedScene, ports: Sequence[Any], title: str, below: float = 0) -> Figure:
    """The figure of `scene_figure` for a scene with its grid lines."""
    return scene_figure(assembly.scene, ports, title, assembly.mesh, below)


def scene_figure(
    scene: Scene,
    ports: Sequence[Any],
    title: str,
    mesh: GridLines | None = None,
    below: float = 0,
    parameter: str | None = None,
) -> Figure:
    """A cut normal to each axis, through the part, or only the plane of a 2-D grid; and a view beside them.

    `below` is the height in inches of a second subfigure, which is left empty and takes the view's place. The
    faces that `parameter` moves are marked.
    """
    from emadj.plot.perspective import draw_perspective

    normals, moved = (mesh and mesh.invariant) or (1, 0, 2), _nudged(scene, parameter)
    sizes = np.diff(scene.domain.value).ravel()
    shapes = [np.clip(np.divide(*sizes[list(drawn_axes(scene, normal))]), 0.5, 3) for normal in normals]
    height = 1.2 + sum(min(7 / shape, 4) + 0.6 for shape in shapes)
    if below:
        whole = new_figure(title or "Geometry", 9, height + below)
        parts: Any = whole.subfigures(2, height_ratios=[height, below])
    else:
        whole = new_figure(title or "Geometry", 8 + _VIEW_WIDTH, height)
        parts = whole.subfigures(1, 2, width_ratios=[8, _VIEW_WIDTH])
        try:
            draw_perspective(parts[1].subplots(), scene, ports, moved)
        except CaseError as error:
            parts[1].clear()
            parts[1].text(0.5, 0.5, f"no view of this part:\n{error}", ha="center", wrap=True)
    figure = parts[0]
    ratios = [min(7 / shape, 4) for shape in shapes]
    for panel, normal in zip(
        figure.subplots(len(normals), squeeze=False, height_ratios=ratios).flat, normals, strict=True
    ):
        level, (right, up) = telling_level(scene, normal), drawn_axes(scene, normal)
        draw_cut(panel, scene, normal, level, (right, up), filled=True)
        if mesh:
            spans = [line[[0, -1]] for line in mesh.lines]
            alpha = min(0.4, 80 / len(mesh.lines[right]))  # or a fine grid would hide the part
            panel.vlines(mesh.lines[right], *spans[up], color="black", linewidth=0.3, alpha=alpha)
            panel.hlines(mesh.lines[up], *spans[right], color="black", linewidth=0.3, alpha=alpha)
        _draw_thin_parts(panel, scene, (right, up))
        _draw_faces(panel, scene, ports, (right, up))
        if moved:
            _draw_moves(panel, scene, moved, normal, level, (right, up))
        is_from_above = (up - right) % 3 == 1
        if normal == 2 and not is_from_above:  # a board that is seen from below looks mirrored
            panel.invert_yaxis()
        side = f"{'+' if is_from_above or normal == 2 else '−'}{AXES[normal]}"
        panel.set_title(f"{AXES[normal]} = {level:.4g} {scene.unit}, seen from {side}", fontsize="medium")
        panel.set(xlabel=f"{AXES[right]} ({scene.unit})", ylabel=f"{AXES[up]} ({scene.unit})", aspect="equal")
    marks = [Patch(color=MOVED, label=f"moved by {parameter}")] if moved else []
    figure.legend(handles=[*_legend(scene), *marks], loc="outside lower center", ncols=5, frameon=False)
    return whole


def _nudged(scene: Scene, parameter: str | None) -> Scene | None:
    """The scene after a tiny change of a parameter, if that moves a face."""
    if parameter is None:
        return None
    numbers = [scene.domain, *(own for body in scene.shapes for own in (body.limits, body.profile))]
    speeds = [abs(own.derivatives[parameter]).max() for own in numbers if parameter in own.derivatives]
    if not speeds:
        warn(f"parameters.{parameter}: it moves no face of a solid or a sheet, so none is marked")
        return None
    return scene.moved(parameter, _NUDGE * np.diff(scene.domain.value).max() / max(speeds))


def _draw_moves(
    panel: Axes, scene: Scene, moved: Scene, normal: int, level: float, axes: tuple[int, int]
) -> None:
    """Mark the pieces of each outline that lie elsewhere in the moved scene."""
    size, order = np.diff(scene.domain.value).max(), [across(normal).index(axis) for axis in axes]
    # A sheet that is lifted takes the plane of its cut with it.
    pairs = zip(scene.shapes, moved.shapes, strict=True)
    lifted = (
        b.limits.value[normal, 0] for a, b in pairs if a.flat == normal and a.limits.value[normal, 0] == level
    )
    after = material_regions(moved, normal, next(lifted, level))
    for material, region in material_regions(scene, normal, level).items():
        if not (region.is_empty or after[material].is_empty):
            still = after[material].boundary.buffer(0.01 * _NUDGE * size, quad_segs=1)
            for line in shapely.get_parts(shapely.line_merge(shapely.difference(region.boundary, still))):
                if line.length > 3 * _NUDGE * size:
                    panel.plot(*shapely.get_coordinates(line)[:, order].T, color=MOVED, linewidth=3)


def draw_cut(
    panel: Axes, scene: Scene, normal: int, level: float, axes: tuple[int, int], filled: bool
) -> None:
    """The materials in a plane, filled or as outlines. `axes` run to the right and upwards."""
    order = [across(normal).index(axis) for axis in axes]
    for material, region in material_regions(scene, normal, level).items():
        rings = [
            ring for part in shapely.get_parts(shapely.normalize(region)) for ring in shapely.get_rings(part)
        ]
        if material != VACUUM and rings:
            path = Path.make_compound_path(
                *(Path(shapely.get_coordinates(r)[:, order], closed=True) for r in rings)
            )
            face = colour_of(material) if filled or material == METAL else "none"
            panel.add_patch(
                PathPatch(path, facecolor=face, edgecolor="none" if filled else "black", linewidth=0.8)
            )
    for trace in sheet_traces(scene, normal, level):
        panel.plot(*trace[:, order].T, color=colour_of(METAL), linewidth=2.5, solid_capstyle="butt")


def telling_level(scene: Scene, normal: int) -> float:
    """Of the shapes' middles along an axis, the one whose cut shows the most outline.

    A sheet whose outline holds a parameter comes first: a patch says more than its ground.
    """
    ends = scene.domain.value[normal]
    sheets = [body for body in scene.shapes if body.flat == normal]
    varied = [s for s in sheets if s.profile.moving().any() or np.delete(s.limits.moving(), normal, 0).any()]
    middles = [np.clip(body.bounds()[normal], *ends).mean() for body in (varied or scene.shapes)[:40]]
    middles = middles if varied else [ends.mean(), *middles]

    def outline(level: float) -> float:
        regions = material_regions(scene, normal, level).values()
        return round(sum(region.length for region in regions if not region.is_empty), 9)

    return float(max(dict.fromkeys(middles), key=outline))


def drawn_axes(scene: Scene, normal: int) -> tuple[int, int]:
    """The two axes of a cut, with the longer side first, so that it lies along the page."""
    a, b = across(normal)
    sizes = np.diff(scene.domain.value).ravel()
    return (a, b) if sizes[a] >= sizes[b] else (b, a)


def _draw_thin_parts(panel: Axes, scene: Scene, axes: tuple[int, int]) -> None:
    """Draw all wires and lumped parts as seen along the normal, since a cut would miss such thin parts."""
    for part in sorted(scene.thin_parts.parts, key=lambda part: not part.is_wire):
        (left, right), (low, high) = part.limits.value[list(axes)]
        kind, _, number = part.label.rstrip("]").partition("[")
        colour, marker = _THIN_PART_COLOURS[kind], "o" * (not part.is_wire or (left, low) == (right, high))
        outline = [left, right, right, left, left], [low, low, high, high, low]
        panel.plot(*outline, color=colour, linewidth=2, marker=marker, markersize=4)
        if kind == "ports":
            panel.annotate(number, (right, high), (4, 4), textcoords="offset points", color=colour)


def _draw_faces(panel: Axes, scene: Scene, ports: Sequence[WavePort], axes: tuple[int, int]) -> None:
    """Draw the walls of the domain, with the numbers of the wave ports on them."""
    for place, axis in enumerate(axes):
        for side, wall in enumerate(scene.walls[axis]):
            ends = scene.domain.value[list(axes)].copy()
            ends[place] = scene.domain.value[axis, side]
            colour = PORT if wall == "port" else "black"
            panel.plot(*ends, _WALL_STYLES.get(wall, "-"), color=colour, linewidth=2)
            numbers = [
                str(n)
                for n, port in enumerate(ports, 1)
                if isinstance(port, WavePort) and (port.axis, port.side) == (axis, side)
            ]
            if numbers:
                box = {"facecolor": "white", "edgecolor": colour}
                panel.text(
                    ends[0].mean(),
                    ends[1].mean(),
                    ", ".join(numbers),
                    color=colour,
                    ha="center",
                    va="center",
                    bbox=box,
                )


def _legend(scene: Scene) -> list[Patch | Line2D]:
    handles: list[Patch | Line2D] = []
    is_cropped = not any("open" in pair for pair in scene.walls)
    for material in sorted({body.material for body in scene.shapes} - {VACUUM})[:6]:
        label = "metal" if material == METAL else f"ε = {scene.materials.value[material, 0]:.3g}"
        handles.append(Patch(color=colour_of(material), label=label))
    for wall in dict.fromkeys(wall for pair in scene.walls for wall in pair):
        colour = PORT if wall == "port" else "black"
        handles.append(Line2D([], [], linestyle=_WALL_STYLES.get(wall, "-"), color=colour, label=wall))
    for kind, label in (("shapes", "wire"), ("ports", "lumped port"), ("loads", "load")):
        if any(part.label.startswith(kind) for part in scene.thin_parts.parts):
            handles.append(Line2D([], [], color=_THIN_PART_COLOURS[kind], linewidth=2, label=label))
    return [
        *handles,
        Line2D(
            [], [], color="grey", linewidth=0.5, label=f"grid{' (uniform guide needs none)' * is_cropped}"
        ),
    ]
