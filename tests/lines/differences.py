"""A judge for rectangles that shares nothing with the solver: finite differences on a graded grid."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tests.lines.closed_forms import ETA


def capacitance(size, layers, traces, cells):
    """Over ε₀, of the `traces` at their voltages in a grounded box.

    Each of `layers` and `traces` is (u range, v range, ε or voltage).
    """
    share = np.linspace(0, 1, cells + 1)[:-1]
    share = share**3 / (share**3 + (1 - share) ** 3)  # which keeps the second order at the corners
    lines = []
    for axis in (0, 1):
        faces = np.unique(np.round([*size[axis], *(e for box in (*layers, *traces) for e in box[axis])], 12))
        lines.append(np.append([a + (b - a) * share for a, b in itertools.pairwise(faces)], faces[-1]))

    def inside(box, places):
        return np.outer(*((p > box[n][0] - 1e-11) & (p < box[n][1] + 1e-11) for n, p in enumerate(places)))

    epsilon = np.ones([len(line) - 1 for line in lines], complex)
    for box in layers:
        epsilon[inside(box, [(line[1:] + line[:-1]) / 2 for line in lines])] = box[2]
    du, dv = map(np.diff, lines)
    steps = [sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(d), len(d) + 1)) for d in (du, dv)]
    by_u = sparse.kron(steps[0], sparse.eye_array(len(dv) + 1))
    by_v = sparse.kron(sparse.eye_array(len(du) + 1), steps[1])
    along_u = (epsilon * dv / du[:, None]) @ abs(steps[1]) / 2
    along_v = abs(steps[0]).T @ (epsilon * du[:, None] / dv) / 2
    matrix = ((by_u.T * along_u.ravel()) @ by_u + (by_v.T * along_v.ravel()) @ by_v).tocsr()
    potential = np.pad(np.full([len(line) - 2 for line in lines], np.nan + 0j), 1)
    for box in traces:
        potential[inside(box, lines)] = box[2]
    free, potential = np.isnan(potential).ravel(), np.nan_to_num(potential).ravel()
    potential[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ potential)[free])
    return potential @ matrix @ potential


def extrapolated(size, layers, traces, cells=10):
    coarse, fine = (capacitance(size, layers, traces, count) for count in (cells, 2 * cells))
    return fine + (fine - coarse) / 3


def differential_impedance(size, layers, traces, cells=10):
    """Of two traces at ±1/2 V."""
    return (
        ETA / np.sqrt(extrapolated(size, layers, traces, cells) * extrapolated(size, [], traces, cells)).real
    )
