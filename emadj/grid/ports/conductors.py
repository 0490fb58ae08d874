"""The separate conductors in the cross-section of a line, and the current on each by Ampère's law.

A conductor is a connected set of metal edges. A guide with n of them has n − 1 quasi-TEM modes.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from emadj.geometry.bodies import across
from emadj.grid.interface import BaseAssembly
from emadj.grid.ports.mode_solver import CrossSection

_CONDUCTING_FILM = 1e-3  # 1/|ε − jσ/k| of an edge, below which a film carries a line's current as metal does


def conductor_currents(assembly: BaseAssembly, section: CrossSection, axis: int) -> sparse.csr_array:
    """[conductor, edge]: the signs with which the forces across a guide's edges circle each conductor."""
    mesh, plane, count = assembly.mesh, list(across(axis)), len(section.lengths)
    shape = [mesh.shape[n] for n in plane]
    if any(assembly.scene.walls[n][0] == "pec" for n in mesh.invariant):
        # The two walls are a line of their own, unless other metal joins them.
        return sparse.csr_array(np.outer([1.0, -1.0], np.ones(count))[: 1 + (count == max(shape))])
    window, cell = assembly.whole(), min(section.nodes[0, axis], mesh.shape[axis] - 2)
    window[axis] = range(cell, cell + 1)
    elastance = assembly.sample(window).elastance.squeeze(1 + axis)
    is_metal = abs(elastance) <= (_CONDUCTING_FILM if assembly.scene.metals.films else 0)
    numbers = np.arange(np.prod(shape)).reshape(shape)
    first, second = is_metal[plane[0], :-1], is_metal[plane[1], :, :-1]
    starts = np.concatenate([numbers[:-1][first], numbers[:, :-1][second]])
    ends = np.concatenate([numbers[1:][first], numbers[:, 1:][second]])
    links = sparse.coo_array((np.ones(len(starts)), (starts, ends)), (numbers.size, numbers.size))
    labels = np.where(is_metal[axis].ravel(), csgraph.connected_components(links, directed=False)[1], -1)
    low = numbers[*section.nodes[:, plane].T]
    touched = labels[np.concatenate([low, low + np.where(section.is_second, 1, shape[1])])]
    conductors, rows = np.unique(touched[touched >= 0], return_inverse=True)
    signs, edges = np.repeat([1.0, -1.0], count)[touched >= 0], np.tile(np.arange(count), 2)[touched >= 0]
    return sparse.csr_array((signs, (rows, edges)), (len(conductors), count))


def signal_conductors(section: CrossSection, conductors: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The rows of all conductors but the ground, which is the widest, and their centres [conductor, 2].

    They are in order along the axis on which their centres lie farthest apart.
    """
    around = [section.positions[conductors[[row]].indices] for row in range(conductors.shape[0])]
    if len(around) < 2:
        return np.zeros(0, int), np.zeros((0, 2))
    ground = np.argmax([np.ptp(places, axis=0).sum() if len(places) else 0 for places in around])
    rows = np.array([row for row, places in enumerate(around) if row != ground and len(places)], int)
    centres = np.reshape([(around[row].min(axis=0) + around[row].max(axis=0)) / 2 for row in rows], (-1, 2))
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable") if len(rows) else rows
    return rows[order], centres[order]
