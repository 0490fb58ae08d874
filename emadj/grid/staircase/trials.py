"""The staircases one step away: painted from the shapes, and checked for a step that changes too much.

A one-cell estimate assumes that a step only moves faces by a cell. Painting the stepped shapes shows where
it would do more, such as close an aperture, remove a thin wall or change a port's guide.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from emadj.geometry.bodies import METAL, Body, Numbers
from emadj.grid.staircase.layers import Layer
from emadj.grid.staircase.painting import (
    CELLS,
    Staircase,
    coordinates,
    curve_of,
    on_grid,
    snapped_scene,
    with_coordinates,
)
from emadj.model.ports import FACES, WavePort

_EQUAL = 1e-6  # steps this close are one
_OUTLET_CELLS = 2  # at a port or an open face, which must stay as all that lies beyond them


class SteppedStaircase(NamedTuple):
    """A staircase in which some faces have taken one step."""

    staircase: Staircase
    step: float  # the change of the parameter that it stands for


def paint_trials(staircase: Staircase, name: str, sign: int) -> list[SteppedStaircase]:
    """The staircases in which the faces that a parameter moves have gone to their next lines.

    `sign` is the direction of the step. Faces that need different steps to get there are in separate trials.
    """
    scene = staircase.scene
    moves = [_next_lines(staircase, body, name, sign) for body in scene.shapes]
    curve_steps = [_curve_step(staircase, body, name) for body in scene.shapes]
    steps = np.unique(np.concatenate([curve_steps, *(needed for needed, _ in moves)]))
    steps = steps[np.isfinite(steps)]
    trials = []
    for step in steps[np.diff(steps, prepend=0) > _EQUAL * steps]:
        shapes = list(scene.shapes)
        for n, (needed, lines) in enumerate(moves):
            if (is_due := abs(needed - step) <= _EQUAL * step).any():
                shapes[n] = with_coordinates(
                    shapes[n], np.where(is_due, lines, coordinates(shapes[n])[0].value)
                )
            if abs(curve_steps[n] - step) <= _EQUAL * step:
                curve = Numbers(
                    curve_of(shapes[n]).moved(name, sign * step).value, shapes[n].profile.derivatives
                )
                shapes[n] = dataclasses.replace(shapes[n], profile=curve)
        moved = Staircase(dataclasses.replace(scene, shapes=tuple(shapes)), staircase.mesh)
        if any(_changed(staircase, moved, kind).any() for kind in staircase.materials):
            trials.append(SteppedStaircase(moved, sign * float(step)))
    return trials


def is_rough(layers: Sequence[Layer], step: float) -> bool:
    """Whether this change of a parameter moves a curved surface by parts of a cell, and so redraws it."""
    return any(not layer.is_flat() and (abs(layer.rates * step - 1) > _EQUAL).any() for layer in layers)


def paint_nearby(
    staircase: Staircase, name: str, changes: Sequence[float], ports: Sequence[WavePort]
) -> Iterator[SteppedStaircase]:
    """The staircases after these changes of a parameter, but for those that are no longer the same part."""
    scene, regions = staircase.scene, _regions(staircase)
    for change in changes:
        shapes = tuple(body.moved(name, change) for body in scene.shapes)
        moved = Staircase(
            snapped_scene(dataclasses.replace(scene, shapes=shapes), staircase.mesh), staircase.mesh
        )
        touches = any(
            any(_touched_outlets(staircase, _changed(staircase, moved, kind), ports))
            for kind in staircase.materials
        )
        if not (touches or moved.lost_from(scene)) and _regions(moved) == regions:
            yield SteppedStaircase(moved, change)


def _next_lines(staircase: Staircase, body: Body, name: str, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """For each coordinate of a flat face, the step that takes it to the next line, and that line."""
    if not body.depends_on(name):
        return np.empty(0), np.empty(0)
    places, axes = coordinates(body)
    speeds = sign * places.derivatives.get(name, np.zeros(len(axes)))
    steps, lines = np.full(len(axes), np.inf), places.value.copy()
    for n in np.flatnonzero((speeds != 0) & on_grid(staircase.scene, staircase.mesh, places.value, axes)):
        line = staircase.mesh.lines[axes[n]]
        lines[n] = line[abs(line - lines[n]).argmin() + int(np.sign(speeds[n]))]
        steps[n] = (lines[n] - places.value[n]) / speeds[n]
    return steps, lines


def _curve_step(staircase: Staircase, body: Body, name: str) -> float:
    """The step that moves a curved outline by one of the cells at its middle."""
    if name not in (derivatives := curve_of(body).derivatives):
        return np.inf
    axes = [axis for axis in range(3) if not body.is_uniform_along(axis)]
    sizes = [staircase.mesh.size_at(axis, body.bounds()[axis].mean()) for axis in axes]
    return float(1 / abs(derivatives[name] / sizes).max())


def _changed(before: Staircase, after: Staircase, kind: int) -> np.ndarray:
    """Whether each piece of this kind has another material after the step."""
    return before.materials[kind] != after.materials.get(kind, 0)


def obstacles(
    staircase: Staircase,
    layers: Sequence[Layer],
    trials: Sequence[SteppedStaircase],
    ports: Sequence[WavePort],
) -> Iterator[str]:
    """What the step would do beyond moving faces, as words that follow "it would"."""
    for trial in trials:
        for body in trial.staircase.lost_from(staircase.scene):
            yield f"remove {body.label}" if body.material == METAL else f"close {body.label}"
    for kind in staircase.materials:
        of_kind = [layer for layer in layers if layer.kind == kind]
        changed = np.zeros(staircase.materials[kind].shape, bool)
        for trial in trials:
            changed |= _changed(staircase, trial.staircase, kind)
        entered = np.zeros_like(changed)
        for layer in of_kind:
            entered[tuple(layer.pieces.T)] = True
        yield from _touched_outlets(staircase, entered | changed, ports)
        yield from _pinches(staircase, of_kind)
        if not _explains(of_kind, entered, changed, trials):
            yield "open a gap or leave a skin between shapes that touch"
    regions = _regions(staircase)
    if any(_regions(trial.staircase) != regions for trial in trials):
        yield "close an aperture or open a new one"


def _touched_outlets(staircase: Staircase, changed: np.ndarray, ports: Sequence[WavePort]) -> Iterator[str]:
    """The obstacles of changing the cells next to a port or an open face."""
    for axis, side in np.ndindex(3, 2):
        outermost = np.moveaxis(changed, axis, 0)[:: 1 - 2 * side][:_OUTLET_CELLS]
        if staircase.scene.is_outlet(axis, side) and outermost.any():
            face = FACES[2 * axis + side]
            numbers = [number for number, port in enumerate(ports, 1) if port.face == face]
            yield f"touch ports[{numbers[0]}]" if numbers else f"change what runs into the open face {face}"


def _pinches(staircase: Staircase, layers: Sequence[Layer]) -> Iterator[str]:
    """The obstacles of thin metal and narrow gaps.

    The field around a face can only move with it if the cells ahead and behind are as those beside it.
    """
    for axis in {layer.axis for layer in layers}:
        flat = [layer for layer in layers if layer.axis == axis and layer.is_flat()]
        if not flat:
            continue
        before = staircase.materials[flat[0].kind] == METAL
        after = before.copy()
        for layer in flat:
            after[tuple(layer.pieces.T)] = layer.new == METAL
        for layer in flat:
            closes, opens = layer.new == METAL, layer.old == METAL
            ahead = _is_metal(staircase, after, layer.pieces + layer.shift, axis)
            if (closes & ahead).any():
                yield f"close the aperture at {layer.body.label}"
            if (opens & ~ahead).any():
                yield f"remove metal at {layer.body.label} that is too thin to spare a cell"
            if (opens & _is_metal(staircase, before, layer.pieces - 2 * layer.shift, axis)).any():
                yield f"need the field inside a gap at {layer.body.label} that is only one cell wide"


def _is_metal(staircase: Staircase, metal: np.ndarray, pieces: np.ndarray, axis: int) -> np.ndarray:
    """Whether `pieces` [n, 3] are metal. Beyond a pec wall all is; any other face mirrors the last cell."""
    low, high = (wall == "pec" for wall in staircase.scene.walls[axis])
    is_wall = (low & (pieces[:, axis] < 0)) | (high & (pieces[:, axis] >= metal.shape[axis]))
    return is_wall | metal[tuple(np.clip(pieces, 0, np.array(metal.shape) - 1).T)]


def _explains(
    layers: Sequence[Layer], entered: np.ndarray, changed: np.ndarray, trials: Sequence[SteppedStaircase]
) -> bool:
    """Whether the layers are what painting changes, but for the corners where two of them meet."""
    strays = np.argwhere(changed & ~entered)
    is_near = np.zeros(len(strays), bool)
    reach = 1 if all(layer.is_flat() for layer in layers) else 2
    for offset in np.ndindex(*[2 * reach + 1] * 3 if len(strays) else [0]):
        is_near |= entered[tuple(np.clip(strays + offset - reach, 0, np.array(entered.shape) - 1).T)]
    for layer in layers:
        at, agrees = tuple(layer.pieces.T), np.zeros(len(layer.new), bool)
        for trial in trials:
            agrees |= trial.staircase.materials[layer.kind][at] == layer.new
        if layer.is_flat() and agrees.mean() < 0.5:
            return False
    return bool(is_near.all())


def _regions(staircase: Staircase) -> int:
    """The number of open spaces that metal keeps apart."""
    if len(staircase.materials) == 1:
        return scipy.ndimage.label(staircase.materials[CELLS] != METAL)[1]
    return scipy.ndimage.label(~staircase.metal)[1]
