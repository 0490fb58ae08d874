"""The weights of the thin-wire model, which make a line of metal edges act as a wire of any radius.

A bare line acts as a wire of about a fifth of a cell in radius. Weights on the edges that leave it set
its capacitance per length, and the same weights on the faces that circle it set its inductance. Its tip
is matched, in statics, to that of a real rod.
"""

from functools import lru_cache

import numpy as np
import scipy

MOST_WEIGHT = 6.0  # beyond it, the wire all but reaches the next grid line
_CELLS = 16  # of the rod on which tips are matched
_CAP = 0.1  # radii by which a flat end makes a rod seem longer than an open tube
_PANELS = 48
_RING = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])

Sizes = tuple[float, float, float]  # of a cell: across, across and along


def radial_weights(first: np.ndarray, second: np.ndarray, radius: float) -> np.ndarray:
    """[first or second axis, ...] for cells of these sizes across. Infinite if the wire is too thick."""
    natural = np.exp(-np.euler_gamma) * np.hypot(first, second) / 4
    ratios = np.array([first / second, second / first])
    drops = ratios * np.arctan(1 / ratios) / np.pi  # of potential, to the next node, for a unit charge
    wanted = drops + np.log(natural / radius) / (2 * np.pi)
    return np.divide(drops, wanted, out=np.full(drops.shape, np.inf), where=wanted > 0)


@lru_cache(maxsize=256)
def overhang(sizes: Sizes, radius: float) -> float:
    """How much further than its last node a line of edges seems to reach."""
    length = _CELLS * sizes[2]
    short, long = (_tube_capacitance(length + n * sizes[2], radius) for n in (0, 2))
    return (_capacitance(sizes, radius, 0.0, 0.0) - short) / (long - short) * sizes[2] - _CAP * radius


@lru_cache(maxsize=256)
def tip_factor(sizes: Sizes, radius: float, share: float) -> float:
    """On the elastance of an edge that the wire enters by `share`, so that its charge grows evenly."""
    bare, once, whole = (_capacitance(sizes, radius, share, added) for added in (0.0, 1.0, np.inf))
    start, end = _capacitance(sizes, radius, 0.0, 0.0), _capacitance(sizes, radius, 1.0, np.inf)
    wanted = start + share * (end - start)
    # The capacitance is a Möbius function of what is added to one edge.
    halfway = (whole - once) / (once - bare)
    return float(np.clip((whole - wanted) / (whole - wanted + halfway * (wanted - bare)), 0, 1))


def _capacitance(sizes: Sizes, radius: float, share: float, added: float) -> float:
    """Of the rod, with the weight of the edge beyond each tip raised by the factor 1 + `added`."""
    bonds, count = np.prod(sizes) / np.square(sizes), _CELLS + 3
    cover = np.concatenate([[share], np.ones(count - 2), [share]])
    radial = 1 + cover * (radial_weights(np.array(sizes[0]), np.array(sizes[1]), radius)[:, None] - 1)
    axial = np.maximum(np.minimum(radial[:, 1:], radial[:, :-1]), 1)
    own = axial.max(axis=0) * (1 + (added if added < np.inf else 0))
    matrix, nodes = _free_space(sizes).copy(), np.arange(5 * count).reshape(5, count)

    def join(first: np.ndarray, second: np.ndarray, change: np.ndarray) -> None:
        for row, column, sign in (
            (first, first, 1),
            (second, second, 1),
            (first, second, -1),
            (second, first, -1),
        ):
            matrix[row, column] += sign * change

    join(nodes[0, 1:], nodes[0, :-1], bonds[2] * (own - 1))
    for ring, axis in zip(nodes[1:], (0, 0, 1, 1), strict=True):
        join(nodes[0], ring, bonds[axis] * (radial[axis] - 1))
        join(ring[1:], ring[:-1], bonds[2] * (axial[axis] - 1))
    is_metal = np.isin(nodes.ravel(), nodes[0] if added == np.inf else nodes[0, 1:-1])
    charge = matrix @ is_metal
    free = matrix[np.ix_(~is_metal, ~is_metal)]
    return float(charge[is_metal].sum() - charge[~is_metal] @ np.linalg.solve(free, charge[~is_metal]))


@lru_cache(maxsize=16)
def _free_space(sizes: Sizes) -> np.ndarray:
    """The capacitance matrix of the rod's nodes and their neighbours, in an endless lattice."""
    bonds, count, step = np.prod(sizes) / np.square(sizes), _CELLS + 3, 0.3
    time = np.exp(np.arange(-24, 18, step)) / bonds.sum()
    x, y, z = (
        scipy.special.ive(np.arange(n)[:, None], 2 * c * time)
        for n, c in zip((3, 3, count), bonds, strict=True)
    )
    weights = step * time
    weights[-1] /= 1 - np.exp(-step / 2)  # the tail falls as a power
    green = np.einsum("it,jt,kt->ijk", x, y, z * weights)
    places = np.column_stack([np.repeat(_RING, count, axis=0), np.tile(np.arange(count), 5)])
    return np.linalg.inv(green[*np.moveaxis(abs(places[:, None] - places), -1, 0)])


def _tube_capacitance(length: float, radius: float) -> float:
    """By collocation on rings that crowd towards the ends."""
    marks = np.linspace(0, 1, 2 * _PANELS + 1)
    places = length / 2 * (1 - (1 - marks) ** 4)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    turn = (nodes + 1) / 2
    chords, weights = 2 * radius * np.sin(np.pi / 2 * turn**4), weights * 2 * turn**3
    ends, points = places[::2], places[1::2, None]
    primitive = sum(np.arcsinh((ends + sign * points)[..., None] / chords) @ weights for sign in (-1, 1))
    density = np.linalg.solve(np.diff(primitive) / (4 * np.pi), np.ones(_PANELS))
    return float(2 * density @ np.diff(ends))
