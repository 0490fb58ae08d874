"""Mesh grading: the lines of a nonuniform grid along one axis.

Each zone wishes for a cell size, which may grow linearly with the distance from it. The lines divide the
integral of 1/size evenly between the fixed planes, and anchors put faces on a line or mid-cell.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

GROWTH = 0.15  # of the cell size from one cell to the next
_PLATEAU = 2.0  # cells beside a feature that keep its size, since the edge corrections assume even cells
_LEAST_SQUEEZE = 0.62  # a face that would need smaller cells than this share lies where it falls


class Zone(NamedTuple):
    low: float
    high: float
    size: float
    growth: float = GROWTH
    cause: str = ""  # what asks for it, for people


class Anchor(NamedTuple):
    position: float
    phase: float  # 0 on a line, 0.5 in the middle of a cell


def graded_line(
    planes: Sequence[float],
    anchors: Sequence[Anchor],
    zones: Sequence[Zone],
    largest: float,
    refinement: float,
    floors: Sequence[Zone] = (),
    smallest: float = 0.0,
) -> np.ndarray:
    """Lines through all `planes`, the outermost two being the ends. Earlier anchors take precedence.

    Cells are no smaller than `floors` ask, nor anywhere than `smallest` unless two planes lie closer.
    The refinement divides neither.
    """
    floors = [
        floor._replace(size=floor.size * refinement) for floor in (*floors, Zone(-np.inf, np.inf, smallest))
    ]
    places, counts = _cell_count(min(planes), max(planes), zones, largest, floors)
    counts *= refinement
    sizes = np.diff(places) / np.maximum(np.diff(counts), 1e-300)

    def cells_between(first: tuple[float, float], second: tuple[float, float]) -> float:
        """The fewest that give both their phases and make no cell too large, nor any too small."""
        half, span = (second[1] - first[1]) % 1, second[0] - first[0]
        cells = max(math.ceil(span - half - 1e-6) + half, half or 1)
        return cells - 1 if cells > 1 and cells > room(first, second) else cells

    def room(first: tuple[float, float], second: tuple[float, float]) -> float:
        """The most cells that keep the smallest size."""
        if not smallest:
            return np.inf
        within = sizes[(counts[1:] > first[0]) & (counts[:-1] < second[0])]
        return (second[0] - first[0]) * within.min(initial=1e300) / smallest + 1e-6

    def fits(first: tuple[float, float], second: tuple[float, float]) -> bool:
        cells = cells_between(first, second)
        return second[0] - first[0] >= _LEAST_SQUEEZE * cells and cells <= room(first, second)

    marks = sorted((float(np.interp(plane, places, counts)), 0.0) for plane in planes)
    for anchor in anchors:
        mark = (float(np.interp(anchor.position, places, counts)), anchor.phase)
        at = bisect.bisect(marks, mark)
        if 0 < at < len(marks) and fits(marks[at - 1], mark) and fits(mark, marks[at]):
            marks.insert(at, mark)
    indices = np.cumsum([0, *map(cells_between, marks, marks[1:])])
    line = np.interp(
        np.interp(np.arange(round(indices[-1]) + 1), indices, [m[0] for m in marks]), counts, places
    )
    for exact in (*planes, *(anchor.position for anchor in anchors)):
        nearest = np.abs(line - exact).argmin()
        if abs(line[nearest] - exact) < 1e-9 * largest:
            line[nearest] = exact
    return line


def count_cells(low: float, high: float, zones: Sequence[Zone], largest: float) -> float:
    return float(_cell_count(low, high, zones, largest)[1][-1])


def _cell_count(
    low: float, high: float, zones: Sequence[Zone], largest: float, floors: Sequence[Zone] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Sample places, and the number of cells wanted from the low end up to each."""
    samples = [np.linspace(low, high, 65)]
    for zone in zones:
        distances = zone.size * (_PLATEAU + (1.3 ** np.arange(30) - 1) / zone.growth)
        samples += [zone.low - distances, zone.high + distances]
    for floor in floors:
        distances = np.linspace(0, floor.high - floor.low, 9) if np.isfinite(floor.low) else np.zeros(1)
        samples += [floor.low - distances, floor.high + distances]
    places = np.unique(np.clip(np.concatenate(samples), low, high))
    middles = (places[1:] + places[:-1]) / 2
    size = np.full(len(middles), largest)
    for zone in zones:
        distance = np.maximum(zone.low - middles, middles - zone.high) - _PLATEAU * zone.size
        size = np.minimum(size, zone.size + zone.growth * np.maximum(distance, 0))
    for floor in floors:  # each fades out over its own length
        distance = np.maximum(np.maximum(floor.low - middles, middles - floor.high), 0)
        size = np.maximum(size, floor.size * (1 - distance / (floor.high - floor.low)))
    return places, np.concatenate([[0], np.cumsum(np.diff(places) / size)])
