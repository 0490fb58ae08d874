"""The current on flat metal, from the jump of a recorded H across it: J = n × (H above − H below)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure

from emadj.errors import CaseError
from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region, solid_region
from emadj.parameters.units import format_frequency
from emadj.plot.fields import evenly_spaced
from emadj.plot.figures import new_figure
from emadj.plot.geometry import draw_cut
from emadj.results.fields import SPACE, Field

_ARROWS = 26  # along the longer side
_NUDGE = 1e-7  # of the domain's size: to either side of a surface


class FlatMetal(NamedTuple):
    """A sheet or a face of metal in the plane at `level` along the axis `normal`."""

    normal: int
    level: float
    metal: np.ndarray  # at the samples of the two other axes
    sides: dict[int, int]  # for each side, −1 or 1, that has a field: the index of its nearest sample


def find_flat_metal(field: Field, scene: Scene, at: Mapping[str, float], is_2d: bool) -> FlatMetal:
    """The flat metal nearest to a coordinate; else the smallest sheet, if no ground, or largest face."""
    given = [axis for axis in SPACE if axis in at]
    if len(given) > 1:
        raise CaseError(f"a surface has one normal; give only one of {' and '.join(given)}")
    sheets = [(axis, float(level)) for axis, level, _ in sheet_planes(scene)]
    faces = [
        (a, float(end)) for b in scene.shapes for a in range(3) for end in b.bounds()[a] if np.isfinite(end)
    ]
    walls = [(a, float(scene.domain.value[a, side])) for a in range(3) for side in range(2)]
    candidates = [
        surface
        for axis, level in dict.fromkeys([*sheets, *faces, *walls])
        if (not given or SPACE[axis] == given[0]) and (surface := _surface(field, scene, axis, level, is_2d))
    ]
    if not candidates:
        raise CaseError(
            "no flat metal lies in this record; give the observer a range across a sheet or a face, with a "
            "cell on each side that has a field, or put it on a pec wall"
        )
    if given:
        return min(candidates, key=lambda candidate: abs(candidate.level - at[given[0]]))

    def area(candidate: FlatMetal) -> float:
        return float(
            candidate.metal.mean()
            * np.prod([np.ptp(field.coordinates[SPACE[a]]) for a in across(candidate.normal)])
        )

    if thin := [candidate for candidate in candidates if (candidate.normal, candidate.level) in sheets]:
        return min(thin, key=area)
    return max(candidates, key=lambda candidate: round(area(candidate), 9))


def _surface(field: Field, scene: Scene, normal: int, level: float, is_2d: bool) -> FlatMetal | None:
    """The metal in one plane, or None if there is none or the record has no samples close beside it."""
    points, frame = field.coordinates[SPACE[normal]], scene.domain.value
    u, v = np.meshgrid(*(field.coordinates[SPACE[axis]] for axis in across(normal)), indexing="ij")
    nudge = _NUDGE * float(np.ptp(frame[normal]))
    if min(u.shape) < 2 or not frame[normal, 0] - nudge < level < frame[normal, 1] + nudge:
        return None
    filled, sides = [], {}
    for side, wall, end in zip((-1, 1), scene.walls[normal], frame[normal], strict=True):
        if abs(level - end) < nudge:
            if wall != "pec":
                return None
            filled.append(np.ones(u.shape, bool))
        else:
            filled.append(shapely.contains_xy(solid_region(scene, normal, level + side * nudge, frame), u, v))
    metal = filled[0] ^ filled[1]
    metal |= shapely.contains_xy(sheet_region(scene, normal, level, frame), u, v) & ~filled[0]
    on_wall = abs(frame[normal] - level).min() < nudge
    for side, solid in zip((-1, 1), filled, strict=True):
        if (metal & ~solid).any():
            ahead = side * (points - level)
            ahead = np.where(ahead > (-nudge if on_wall else nudge), ahead, np.inf)
            # One sample alone must be closer than a cell is wide, or it says little of the surface.
            cell = (
                np.diff(points).max() if len(points) > 1 else max(np.diff(u[:, 0]).max(), np.diff(v[0]).max())
            )
            if not (ahead.min() <= cell or (is_2d and on_wall)):  # in 2-D, it holds from wall to wall
                return None
            sides[side] = int(ahead.argmin())
    return FlatMetal(normal, level, metal, sides) if metal.any() else None


def surface_current(field: Field, surface: FlatMetal, sample: int) -> np.ndarray:
    """[the two axes of the plane, u, v]: n × (H above − H below) in A/m, which is the sum of both faces."""
    plane, jump = across(surface.normal), np.zeros((3, *surface.metal.shape), complex)
    for axis in plane:
        if (name := f"H{SPACE[axis]}") not in field.arrays:
            raise CaseError(f'the current needs {name}; record it with field = "H"')
        for side, index in surface.sides.items():
            place = [index if dimension == surface.normal else slice(None) for dimension in range(3)]
            jump[axis] += side * field.arrays[name][(sample, *place)]
    return np.cross(np.eye(3)[surface.normal], jump, axisb=0, axisc=0)[list(plane)] * surface.metal


def current_figure(field: Field, scene: Scene, title: str, at: Mapping[str, float], is_2d: bool) -> Figure:
    """The size of the current, with arrows for its direction at the phase at which it is strongest."""
    first, samples = next(iter(field.coordinates.items()))
    if first in SPACE or field.is_staggered:
        raise CaseError("J needs an observer's record of H, and one that is not staggered")
    surface = find_flat_metal(field, scene, at, is_2d)
    if first in at or first == "frequency":
        sample = field.nearest(first, at.get(first, samples[len(samples) // 2]))
    else:
        tried = range(0, len(samples), len(samples) // 40 + 1)
        sample = max(tried, key=lambda n: float(np.linalg.norm(surface_current(field, surface, n))))
    current, axes = surface_current(field, surface, sample), across(surface.normal)
    if np.ptp(field.coordinates[SPACE[axes[0]]]) < np.ptp(field.coordinates[SPACE[axes[1]]]):
        current, axes, metal = current[::-1].swapaxes(1, 2), axes[::-1], surface.metal.T
    else:
        metal = surface.metal
    right, up = (field.coordinates[SPACE[axis]] for axis in axes)
    rows, columns = (slice(max(indices.min() - 2, 0), indices.max() + 3) for indices in np.nonzero(metal))
    right, up, metal, current = right[rows], up[columns], metal[rows, columns], current[:, rows, columns]
    when = f"t = {samples[sample] * 1e9:.4g} ns" if first == "time" else format_frequency(samples[sample])
    where = f"{SPACE[surface.normal]} = {surface.level:.4g} {scene.unit}"
    height = 1.4 + float(np.clip(5.8 * np.ptp(up) / np.ptp(right), 1.5, 5.8))
    figure = new_figure(f"{title}\nsurface current at {where}, {when}", 8, height)
    figure.set_layout_engine("compressed")
    panel, size = figure.subplots(), np.linalg.norm(current, axis=0)
    top = np.quantile(size[metal], 0.98) or 1.0  # it is singular at an edge
    image = panel.pcolormesh(
        right, up, np.where(metal, size, np.nan).T, cmap="YlOrRd", vmin=0, vmax=top, rasterized=True
    )
    limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
    spacing = np.ptp(right) / _ARROWS
    picked = [evenly_spaced(line, spacing) for line in (right, up)]
    now = (current * np.exp(-0.5j * np.angle((current**2).sum()))).real / np.maximum(size, top)
    arrows = np.where(metal, now, np.nan)[:, picked[0]][:, :, picked[1]].swapaxes(1, 2)
    panel.quiver(
        right[picked[0]], up[picked[1]], *arrows, pivot="mid", scale_units="x", scale=1 / spacing, width=0.003
    )
    draw_cut(panel, scene, surface.normal, surface.level, axes, filled=False)
    for patch in panel.patches:
        patch.set_facecolor("none")
    labels = {
        f"{letter}label": f"{SPACE[axis]} ({scene.unit})" for letter, axis in zip("xy", axes, strict=True)
    }
    panel.set(aspect="equal", **limits, **labels)
    peak = size[metal].max()
    note = f"the colours end at {top:.3g}, the peak is {peak:.3g}" * bool(peak > top)
    figure.colorbar(image, label="A/m", extend="max" if note else "neither")
    panel.set_title(note, fontsize="medium")
    return figure
