"""Slices of fields and maps, with the geometry on top."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from emadj.errors import CaseError
from emadj.geometry.scene import Scene
from emadj.parameters.units import format_frequency, frequency_unit
from emadj.plot.figures import new_figure
from emadj.plot.geometry import draw_cut, telling_level
from emadj.plot.quantities import shown, sliced, unit_of, vector
from emadj.results.fields import SPACE, Field

_FRAMES_TRIED = 40
_WIDTH = 6.0  # inches of a panel
_CLIPPED_FROM = 1.5  # a peak that stands out less than this takes no colour from the rest
_ARROWS = 24  # along the longer side
_TITLES = {
    "E": "|E|",
    "H": "|H|",
    "flow": "power flow",
    "loss": "loss density",
    "energy": "stored energy density",
    "epsilon": "derivative by ε",
    "sigma": "derivative by σ",
    "metal": "derivative by an outward move of the metal in a cell",
}


def field_figure(
    field: Field, scene: Scene, title: str, quantity: str | None, at: Mapping[str, float]
) -> Figure:
    """A slice of a field, with a panel for each quantity. What `at` leaves open is chosen to suit it."""
    names = shown(field, quantity)
    place, free = _slice(field, scene, names, at)
    slices = {name: sliced(field, name, place) for name in names}
    slices, units = (
        {name: values for name, values in slices.items() if values.any()} or slices,
        {**field.units, **{name: unit_of(field, name) for name in names}},
    )
    for name in slices.keys() & {"epsilon", "sigma"}:  # or large cells would stand out
        slices[name] = slices[name] / field.read("volume", **place)
        units[name] += f" per {units['volume']}"
    field = dataclasses.replace(field, units=units)
    if len(free) == 2 and np.ptp(field.coordinates[free[0]]) < np.ptp(field.coordinates[free[1]]):
        free, slices = free[::-1], {name: values.T for name, values in slices.items()}
    height = 2.4
    if len(free) == 2:
        height = (
            np.clip(0.75 * _WIDTH * np.divide(*(np.ptp(field.coordinates[a]) for a in free[::-1])), 1.2, 5)
            + 0.7
        )
    columns = 1 + (len(slices) > 3)
    rows = -(-len(slices) // columns)
    where = ", ".join(_described(axis, value, scene.unit) for axis, value in place.items())
    figure = new_figure(f"{title}\n{where}", (_WIDTH + 1) * columns, 0.7 + height * rows)
    for number, (name, values) in enumerate(slices.items()):
        panel = figure.add_subplot(rows, columns, 1 + number % rows * columns + number // rows)
        if len(free) == 2:
            _draw_plane(panel, field, name, values, free)
            if name == "flow":
                _draw_flow(panel, field, vector(field, name, place), free)
            _draw_geometry(panel, scene, free, place)
        else:
            _draw_curve(panel, field, name, values, free[0], scene.unit)
    return figure


def _slice(
    field: Field, scene: Scene, names: Sequence[str], at: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """The coordinates that are held, and the one or two axes that are drawn."""
    known = field.coordinates
    place = {axis: float(known[axis][field.nearest(axis, value)]) for axis, value in at.items()}
    free = [axis for axis in SPACE if axis not in place and len(known[axis]) > 1]
    if len(free) == 3:
        free.remove(normal := min(free, key=lambda axis: np.ptp(known[axis])))
        level = np.clip(telling_level(scene, SPACE.index(normal)), *known[normal][[0, -1]])
        place[normal] = float(known[normal][field.nearest(normal, level)])
    place |= {axis: float(known[axis][0]) for axis in SPACE if axis not in (*free, *place)}
    first = next(iter(known))
    if not free and (first in place or first in SPACE):
        raise CaseError("the slice is a single point, so there is nothing to draw; leave a coordinate open")
    if not free:
        return place, [first]
    if first == "frequency":
        place.setdefault(first, float(known[first][len(known[first]) // 2]))
    elif first == "time" and first not in place:
        tried = known[first][:: len(known[first]) // _FRAMES_TRIED + 1].tolist()
        place[first] = max(
            tried, key=lambda t: sum((sliced(field, n, {**place, "time": t}) ** 2).sum() for n in names)
        )
    return place, free


def _described(axis: str, value: float, unit: str) -> str:
    if axis in SPACE:
        return f"{axis} = {value:.4g} {unit}"
    return f"t = {value * 1e9:.4g} ns" if axis == "time" else format_frequency(value)


def _draw_plane(panel: Axes, field: Field, name: str, values: np.ndarray, free: Sequence[str]) -> None:
    title = _TITLES.get(name, name)
    if np.iscomplexobj(values):
        values, title = abs(values), f"size of the {title}" if name in _TITLES else f"|{name}|"
    # The field at a metal edge is singular, and would leave the rest without colour.
    top = np.quantile(abs(values[values != 0]), 0.995) if values.any() else 1.0
    if (peak := abs(values).max()) < _CLIPPED_FROM * top:
        top = peak or top
    colours, limits = ("RdBu_r", (-top, top)) if values.min() < 0 else ("YlGnBu", (0, top))
    right, up = (field.coordinates[axis] for axis in free)
    image: ScalarMappable = panel.pcolormesh(right, up, values.T, cmap=colours, rasterized=True)
    if name == "metal":  # the cells at a surface are too thin to see
        image.set_clim(*limits)
        strongest_last = np.argsort(abs(values), axis=None)[(abs(values) <= 0.02 * top).sum() :]
        i, j = np.unravel_index(strongest_last, values.shape)
        image = panel.scatter(right[i], up[j], 16, values[i, j], cmap=colours, linewidths=0, zorder=3)
    image.set_clim(*limits)
    if peak > top:
        title += f"\nthe colours end at {top:.3g}, the peak is {peak:.3g}"
    clipped = {(True, True): "both", (True, False): "min", (False, True): "max"}
    panel.figure.colorbar(
        image,
        extend=clipped.get((values.min() < -top, values.max() > top), "neither"),
        label="" if field.units[name] == "1" else field.units[name],
        cax=panel.inset_axes((1.03, 0, 0.03, 1)),
    )
    panel.set_title(title, fontsize="medium")


def _draw_flow(panel: Axes, field: Field, flow: np.ndarray, free: Sequence[str]) -> None:
    """Arrows for the part of the flow that lies in the plane, evenly spaced on a graded grid."""
    lines = [field.coordinates[axis] for axis in free]
    flow = flow if free[0] < free[1] else flow.swapaxes(1, 2)
    size, spacing = np.linalg.norm(flow, axis=0), np.ptp(lines[0]) / _ARROWS
    if size.any():
        at = np.ix_(*(evenly_spaced(line, spacing) for line in lines))
        top = np.maximum(size, np.quantile(size[size > 0], 0.9))
        arrows = [np.where(size > 0.02 * top, flow[SPACE.index(axis)] / top, np.nan)[at].T for axis in free]
        places = (line[index.ravel()] for line, index in zip(lines, at, strict=True))
        style: dict[str, Any] = {
            "color": "k",
            "edgecolor": "w",
            "linewidth": 0.4,
            "width": 0.004,
            "minlength": 0,
        }
        panel.quiver(*places, *arrows, pivot="mid", scale_units="x", scale=1.1 / spacing, **style)


def evenly_spaced(line: np.ndarray, spacing: float) -> np.ndarray:
    """The indices of the samples that are nearest to places so far apart."""
    return np.unique(abs(line[:, None] - np.arange(line[0] + spacing / 2, line[-1], spacing)).argmin(0))


def _draw_geometry(panel: Axes, scene: Scene, free: Sequence[str], place: Mapping[str, float]) -> None:
    right, up = map(SPACE.index, free)
    limits, normal = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}, 3 - right - up
    drawn = len(panel.patches)
    draw_cut(panel, scene, normal, place[SPACE[normal]], (right, up), filled=False)
    for patch in list(panel.patches)[drawn:]:  # what lies in a cell that metal cuts must show
        red, green, blue, opacity = to_rgba(patch.get_facecolor())
        patch.set_facecolor((red, green, blue, 0.35 * opacity))
    panel.set(
        xlabel=f"{free[0]} ({scene.unit})", ylabel=f"{free[1]} ({scene.unit})", aspect="equal", **limits
    )


def _draw_curve(panel: Axes, field: Field, name: str, values: np.ndarray, axis: str, unit: str) -> None:
    along, size = field.coordinates[axis], 1.0
    if axis not in SPACE:
        unit, size = ("ns", 1e-9) if axis == "time" else frequency_unit(along[-1])
    parts = {"size": abs(values), "real": values.real, "imaginary": values.imag}
    for label, part in parts.items() if np.iscomplexobj(values) else [("", values)]:
        panel.plot(along / size, part, label=label, marker="." * (len(along) <= 25))
    if np.iscomplexobj(values):
        panel.legend()
    panel.set(xlabel=f"{axis} ({unit})", ylabel=field.units[name])
    panel.set_title(_TITLES.get(name, name), fontsize="medium")
    panel.grid(alpha=0.3)
