"""Small operations on arrays that several models of the grid share."""

from collections.abc import Sequence

import numpy as np

_ROUNDING = 1e-12  # of a cell's free fraction


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing below."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def drops(free: np.ndarray, axis: int, closed: Sequence[bool]) -> np.ndarray:
    """By how much each cell is freer than its two neighbours along an axis."""
    padded = np.moveaxis(np.pad(free, [(int(n == axis),) * 2 for n in range(3)], "edge"), axis, 0)
    for end, is_closed in zip((0, -1), closed, strict=True):
        padded[end] *= not is_closed
    steps = np.diff(padded, axis=0)
    steps[abs(steps) < _ROUNDING] = 0
    return np.moveaxis(np.maximum(steps[:-1], 0) + np.maximum(-steps[1:], 0), 0, axis)
