"""Small operations on arrays that several models of the grid share."""

import numpy as np

_SPARSEST = 20  # places for each index, beyond which sorting takes less time and memory than marking


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing below."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def numbered(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct indices, rising, and the place of each among them.

    It is `np.unique` with its inverse, but many times as fast where the indices lie close together.
    """
    low, high = (int(indices.min()), int(indices.max())) if len(indices) else (0, 0)
    if not 0 < high - low < _SPARSEST * len(indices):
        return np.unique(indices, return_inverse=True)
    is_present, shifted = np.zeros(high - low + 1, bool), indices - low
    is_present[shifted] = True
    distinct, places = (
        np.flatnonzero(is_present),
        np.empty(len(is_present), np.min_scalar_type(-len(indices))),
    )
    places[distinct] = np.arange(len(distinct))
    return distinct + low, places[shifted].astype(np.intp)
