"""An outline before and after a search, and the gradient of a response along it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from emadj.design.shapes.outline_gradient import OutlineGradient
from emadj.geometry.bodies import across
from emadj.geometry.clearances import CutPlane, outlines
from emadj.geometry.scene import Scene
from emadj.model.values import AXES
from emadj.plot.geometry import draw_cut, drawn_axes

_ARROWS = 40
_LONGEST_ARROW = 0.06  # of the longer side of the cut


def aspect_of(scene: Scene, cut: CutPlane) -> float:
    """The height of a cut's panel over its width."""
    return float(np.divide(*np.diff(scene.domain.value)[list(drawn_axes(scene, cut.axis))[::-1], 0]))


def draw_change(panel: Axes, before: Scene, after: Scene, cut: CutPlane) -> None:
    """The cut after a search, under the outlines from before it."""
    order = _draw_scene(panel, after, cut)
    sides = np.concatenate([own.sides[own.is_real] for own in outlines(before, cut).values()])[..., order]
    # One line with gaps, so that the dashes run on from side to side.
    joins = np.append((sides[1:, 0] == sides[:-1, 1]).all(axis=1), False)
    path = [
        p
        for side, is_joined in zip(sides, joins, strict=True)
        for p in (side[:1] if is_joined else [*side, [np.nan] * 2])
    ]
    panel.plot(*np.transpose(path), "k--", linewidth=1, label="before")
    panel.set_title(
        f"the outline after the search, and before it (dashed), at {_plane(after, cut)}", fontsize="medium"
    )


def draw_gradient(panel: Axes, scene: Scene, gradient: OutlineGradient, subject: str, unit: str) -> None:
    """Colours along the outline, with arrows for the move that raises the `subject` fastest."""
    order = _draw_scene(panel, scene, gradient.cut)
    points, density = gradient.points[:, order], gradient.density
    dots = panel.scatter(
        points[:, 0], points[:, 1], 14, density, cmap="RdBu_r", norm=CenteredNorm(), linewidths=0, zorder=3
    )
    some, size = slice(None, None, len(points) // _ARROWS + 1), np.ptp(panel.get_xlim())
    arrows = gradient.normals[:, order] * density[:, None] * _LONGEST_ARROW * size / (abs(density).max() or 1)
    panel.quiver(
        *points[some].T, *arrows[some].T, angles="xy", scale_units="xy", scale=1, width=0.002, zorder=4
    )
    label = f"{unit or 1} per {scene.unit}² added"
    panel.figure.colorbar(dots, label=label, cax=panel.inset_axes((1.02, 0, 0.02, 1)))
    panel.set_title(f"the move that raises {subject}, at {_plane(scene, gradient.cut)}", fontsize="medium")


def _draw_scene(panel: Axes, scene: Scene, cut: CutPlane) -> list[int]:
    """Fill the cut, and return the places of the panel's two axes among its own."""
    right, up = drawn_axes(scene, cut.axis)
    draw_cut(panel, scene, cut.axis, cut.level(scene), (right, up), filled=True)
    panel.set(xlim=scene.domain.value[right], ylim=scene.domain.value[up], aspect="equal")
    panel.set(xlabel=f"{AXES[right]} ({scene.unit})", ylabel=f"{AXES[up]} ({scene.unit})")
    return [across(cut.axis).index(axis) for axis in (right, up)]


def _plane(scene: Scene, cut: CutPlane) -> str:
    return f"{AXES[cut.axis]} = {round(cut.level(scene) / scene.size, 4) * scene.size + 0:.3g} {scene.unit}"
