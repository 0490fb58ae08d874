"""Curved and slanted dielectric interfaces to second order: the whole tensor, as series capacitors.

Across an interface with the normal n, a cell has the inverse permittivity

    1/ε = 1/⟨ε⟩ + (⟨1/ε⟩ − 1/⟨ε⟩)·n nᵀ

(Kottke, Farjadpour and Johnson, "Perturbation theory for anisotropic dielectric interfaces"). Its diagonal
alone is only first order. Here the edges take the mean ⟨ε⟩, which is exact for the tangential E, and each
node near the interface gets the second term as a capacitor of its own. That stores the energy V·s·Dₙ², where
s ≥ 0 is what the means of the node's six edges miss of ⟨1/ε⟩. The normal flux density comes from their
fields as Dₙ = n·Ē/m, with m = Σ nₐ²/εₐ, so a tangential field does not charge it at all.

The flux through an edge is the integral in time of the circulation of H. So a capacitor is one more unknown
y, with dy/dt = c·H over the twelve faces at its node, and it drives H by −c·y. That is symmetric and
passive, whatever loss the edges have.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import across
from emadj.grid.cutcell.cell_media import CellMedia, cell_media
from emadj.grid.interface import BaseAssembly, Window
from emadj.grid.mesh import Mesh
from emadj.support.arrays import numbered

_FADE = 1e-4  # of ε times a cell's section: an interface that only grazes a cell fades in with its area
_LEVEL = 1e-9  # a normal with less than this along an axis belongs to a surface that is extruded along it
_OCTANTS = np.array(list(itertools.product(range(2), repeat=3)))


class InterfaceNodes(NamedTuple):
    """The capacitors of a scene on its fixed mesh."""

    nodes: np.ndarray  # flat indices into the mesh, rising
    faces: sparse.csr_array  # [node, flat entry]: c
    normals: np.ndarray  # [node, axis]
    highest: float  # a bound on the wavenumber of any oscillation of their cells


def interface_nodes(assembly: BaseAssembly) -> InterfaceNodes:
    """Those around all curved solids."""
    mesh, actual = assembly.mesh, assembly.actual
    no_faces = sparse.csr_array((0, 6 * int(np.prod(mesh.shape))))
    parts = [InterfaceNodes(np.empty(0, int), no_faces, np.empty((0, 3)), 0.0)]
    bounds = [body.bounds() for body in assembly.scene.bodies if body.flat is None and body.is_curved()]
    parts += [_in_window(assembly, window) for window in actual.windows(bounds, reach=2)]
    nodes, first = np.unique(np.concatenate([part.nodes for part in parts]), return_index=True)
    faces = sparse.vstack([part.faces for part in parts], format="csr")[first]
    normals = np.concatenate([part.normals for part in parts])[first]
    return InterfaceNodes(nodes, faces, normals, max(part.highest for part in parts))


def _in_window(assembly: BaseAssembly, window: Window) -> InterfaceNodes:
    mesh, actual = assembly.mesh, assembly.actual
    first = np.array([max(span.start - 1, 0) for span in window])
    lines = [line[low : span.stop + 1] for line, low, span in zip(actual.lines, first, window, strict=True)]
    media = cell_media(assembly.scene, lines)
    cut = np.argwhere(media.gradient.any(axis=0)) + first
    corners = np.ravel_multi_index(tuple((cut[:, None] + _OCTANTS).reshape(-1, 3).T), mesh.shape, "clip")
    nodes = np.column_stack(np.unravel_index(numbered(corners)[0], mesh.shape))
    nodes = nodes[np.all([np.isin(nodes[:, n], window[n]) for n in range(3)], axis=0)]
    volumes, epsilon, inverse, normals = _around(media, nodes - first, mesh)
    weights = _edge_weights(volumes, epsilon, inverse, normals)
    span = [range(low, stop.stop) for low, stop in zip(first, window, strict=True)]
    sample = assembly.sample(span)
    elastance, nominal, moved = abs(sample.elastance), Mesh(mesh.lines), Mesh(actual.lines)
    rows, columns, values = [], [], []
    diagonal, series = np.zeros((2, len(nodes), 6))
    for axis, side in itertools.product(set(range(3)) - set(mesh.invariant), range(2)):
        edges = nodes + (side - 1) * np.eye(3, dtype=int)[axis]
        edges[:, axis] = np.maximum(edges[:, axis], 0)  # one beyond a wall has no weight
        stretch = moved.primal(axis)[edges[:, axis]] / nominal.primal(axis)[edges[:, axis]]
        duals = [[grid.dual(n)[edges[:, n]] for n in across(axis)] for grid in (mesh, actual)]
        own = elastance[axis, *(edges - first).T]
        by_charge = weights[:, axis, side] * own / stretch / np.prod(duals[0], axis=0)
        volume = moved.primal(axis)[edges[:, axis]] * np.prod(duals[1], axis=0)
        diagonal[:, 2 * axis + side] = own / stretch * np.prod(duals[1], axis=0) / np.prod(duals[0], axis=0)
        series[:, 2 * axis + side] = by_charge * np.prod(duals[1], axis=0) / np.sqrt(volume)
        for normal, sign in (((axis + 2) % 3, 1), ((axis + 1) % 3, -1)):
            along = 3 - axis - normal
            for back in () if along in mesh.invariant else (0, 1):
                faces = edges - back * np.eye(3, dtype=int)[along]
                exists = (faces[:, along] >= 0) & (faces[:, along] < mesh.shape[along] - 1) & (by_charge != 0)
                exists[exists] = sample.permeability[normal, *(faces[exists] - first).T] != 0
                rows.append(np.flatnonzero(exists))
                columns.append(np.ravel_multi_index((3 + normal, *faces[exists].T), (6, *mesh.shape)))
                values.append(
                    (sign * (1 - 2 * back) * by_charge * mesh.dual(normal)[edges[:, normal]])[exists]
                )
    shape = len(nodes), 6 * int(np.prod(mesh.shape))
    matrix = sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape
    )
    kept = np.flatnonzero(np.diff(matrix.indptr))
    highest = _highest(assembly, nodes[kept], diagonal[kept], series[kept])
    return InterfaceNodes(
        np.ravel_multi_index(tuple(nodes[kept].T), mesh.shape), matrix[kept], normals[kept], highest
    )


def _around(media: CellMedia, nodes: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, ...]:
    """Of the cells around each node, [node, (axis,) 2, 2, 2]: free volume, |ε| and ⟨1/ε⟩; and the normal."""
    cells = nodes[:, None] - 1 + _OCTANTS
    cells[:, :, list(mesh.invariant)] = 0
    exists = ((cells >= 0) & (cells < media.volume.shape)).all(axis=2)
    at = tuple(np.moveaxis(np.clip(cells, 0, np.array(media.volume.shape) - 1), 2, 0))
    volume, epsilon = media.volume[at] * exists, np.moveaxis(abs(media.epsilon)[:, *at], 0, 1)
    gradient = (media.gradient[:, *at] * exists).sum(axis=2).T
    sizes = [np.diff(line).min() for axis, line in enumerate(mesh.lines) if axis not in mesh.invariant]
    least = _FADE * volume.max(axis=1) / min(sizes) * epsilon.max(axis=(1, 2))
    normal = gradient / np.maximum(np.hypot(np.linalg.norm(gradient, axis=1), least), 1e-300)[:, None]
    cube = (-1, 2, 2, 2)
    return (
        (volume / 8).reshape(cube),
        epsilon.reshape(-1, 3, 2, 2, 2),
        media.inverse[at].reshape(cube),
        normal,
    )


def _edge_weights(
    volume: np.ndarray, epsilon: np.ndarray, inverse: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """[node, axis, side]: the root of the capacitor's energy, for a unit E on each of the node's edges."""
    length = np.linalg.norm(normal, axis=1, keepdims=True)
    unit = normal / np.maximum(length, 1e-300)
    stiffness = np.zeros(len(volume))
    # Along an extruded surface, layers lie in parallel. So there each side of the node counts by itself.
    is_level = abs(unit) < _LEVEL
    for kind in np.unique(is_level, axis=0):
        nodes = np.flatnonzero((is_level == kind).all(axis=1))
        for sides in itertools.product(*([np.s_[:1], np.s_[1:]] if own else [np.s_[:]] for own in kind)):
            at: Any = ..., *sides
            part, media = volume[nodes][at], epsilon[nodes][at]
            resisting, (through, missing) = part * inverse[nodes][at], np.zeros((2, len(nodes)))
            total = part.sum(axis=(1, 2, 3))
            for axis in np.flatnonzero(~kind).tolist():
                others = tuple(1 + n for n in across(axis))
                of_edges = part.sum(axis=others) ** 2 / np.maximum(
                    (part * media[:, axis]).sum(axis=others), 1e-300
                )
                scale = unit[nodes, axis] ** 2 / np.maximum(total, 1e-300)
                through += scale * of_edges.sum(axis=1)
                missing += scale * (resisting.sum(axis=others) - of_edges).sum(axis=1)
            stiffness[nodes] += total * np.maximum(missing, 0) / np.maximum(through, 1e-100) ** 2
    shares = np.stack([volume.sum(axis=tuple(1 + n for n in across(axis))) for axis in range(3)], axis=1)
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    return (np.sqrt(stiffness)[:, None] * normal * (abs(unit) >= _LEVEL))[:, :, None] * shares


def _highest(assembly: BaseAssembly, nodes: np.ndarray, diagonal: np.ndarray, series: np.ndarray) -> float:
    """From the largest 1/ε that any flux on the six edges of a node sees. An edge has two nodes."""
    if not len(nodes):
        return 0.0
    empty = np.zeros(len(nodes))
    for axis in set(range(3)) - set(assembly.mesh.invariant):
        sizes = np.pad(np.diff(assembly.actual.lines[axis]), 1, mode="edge")
        empty += 4 / np.minimum(sizes[:-1], sizes[1:])[nodes[:, axis]] ** 2
    least_mu = assembly.scene.permeability().min()
    # The largest eigenvalue lies between the largest term of the diagonal and the sum of both parts' own.
    least, most = (diagonal + 2 * series**2).max(axis=1), diagonal.max(axis=1) + 2 * (series**2).sum(axis=1)
    kept = most * empty >= (least * empty).max()
    tensors = diagonal[kept, :, None] * np.eye(6) + 2 * series[kept, :, None] * series[kept, None]
    return float(np.sqrt((np.linalg.eigvalsh(tensors)[:, -1] * empty[kept]).max() / least_mu))
