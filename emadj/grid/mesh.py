"""A graded rectilinear mesh, and the primal and dual lengths of the Yee grid on it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_SLAB_CELLS = 125_000  # nodes sampled at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Mesh:
    """The grid lines along x, y and z, ascending, in the case's unit.

    Arrays on a mesh have the shape (3, *shape): an edge or face belongs to the node at its low corner. An
    invariant axis has one cell and one node, and nothing varies along it.
    """

    lines: tuple[np.ndarray, ...]
    invariant: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(1 if axis in self.invariant else len(line) for axis, line in enumerate(self.lines))

    @property
    def cells(self) -> int:
        """The number of cells in all."""
        return math.prod(len(line) - 1 for line in self.lines)

    @cached_property
    def sizes(self) -> list[np.ndarray]:
        """Those of the cells along each axis."""
        return [np.diff(line) for line in self.lines]

    @cached_property
    def _middles(self) -> list[np.ndarray]:
        return [(line[1:] + line[:-1]) / 2 for line in self.lines]

    @cached_property
    def _numbers(self) -> list[np.ndarray]:
        return [np.arange(float(len(line))) for line in self.lines]

    def primal(self, axis: int) -> np.ndarray:
        """The length of the edge that starts at each node; the last node repeats its neighbour's."""
        steps = np.diff(self.lines[axis])
        return steps if axis in self.invariant else np.append(steps, steps[-1])

    def dual(self, axis: int) -> np.ndarray:
        """The length that belongs to each node: half of each adjoining cell."""
        steps = np.diff(self.lines[axis])
        return steps if axis in self.invariant else np.convolve(steps, [0.5, 0.5])

    def smallest(self) -> float:
        """The shortest side of any cell."""
        return min(float(sizes.min()) for sizes in self.sizes)

    def index(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """Positions counted in cells."""
        return np.interp(positions, self.lines[axis], self._numbers[axis])

    def size_at(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """The cell size, interpolated so that it does not jump at the lines."""
        return np.interp(positions, self._middles[axis], self.sizes[axis])

    def windows(self, regions: Iterable[np.ndarray], reach: int) -> Iterator[list[range]]:
        """Boxes of nodes that hold these bounds and `reach` cells around them, in slabs of a bounded size."""
        boxes: list[np.ndarray] = []
        for bounds in regions:
            box = self.box_around(bounds, reach)
            for other in [old for old in boxes if _volume(_hull(box, old)) <= _volume(box) + _volume(old)]:
                box = _hull(box, other)
                boxes = [kept for kept in boxes if kept is not other]
            boxes.append(box)
        for box in boxes:
            axis = int(np.diff(box).argmax())
            depth = max(_SLAB_CELLS // _volume(np.delete(box, axis, 0)), 1)
            for start in range(box[axis, 0], box[axis, 1], depth):
                window = [range(*ends) for ends in box]
                window[axis] = range(start, min(start + depth, box[axis, 1]))
                yield window

    def box_around(self, bounds: np.ndarray, reach: int) -> np.ndarray:
        """[axis, start or stop]: the nodes within `reach` cells of these bounds."""
        places = np.round([self.index(axis, bounds[axis]) for axis in range(3)]).astype(int)
        return np.clip(places + np.array([-reach, reach + 1]), 0, np.array(self.shape)[:, None])

    def with_line(self, axis: int, line: np.ndarray) -> Mesh:
        """The mesh with other lines along one axis."""
        return dataclasses.replace(
            self, lines=tuple(line if n == axis else old for n, old in enumerate(self.lines))
        )

    def bisected(self, axis: int) -> Mesh:
        """The mesh with every cell halved along an axis, unless that is invariant."""
        if axis in self.invariant:
            return self
        line = self.lines[axis]
        return self.with_line(axis, np.interp(np.arange(2 * len(line) - 1) / 2, np.arange(len(line)), line))


def _hull(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.column_stack([np.minimum(first[:, 0], second[:, 0]), np.maximum(first[:, 1], second[:, 1])])


def _volume(box: np.ndarray) -> int:
    return int(np.prod(box[:, 1] - box[:, 0]))
