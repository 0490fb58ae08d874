"""Fields at the nodes, and their values at a region's points."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import METAL
from emadj.grid.regions import GridRegion
from emadj.grid.staggering import overlaps, positions
from emadj.tlm.node import Junctions
from emadj.tlm.web import Web

# Makes the electric and the magnetic half of a formula alike: reciprocity has E·J − H·M.
RECIPROCAL = np.array([1, 1, 1, -1, -1, -1])


class Solutions(NamedTuple):
    """Solutions side by side, in the last axis."""

    voltages: np.ndarray  # [unknown, solution]
    moments: np.ndarray | None = None  # [cell, Jx to Mz, solution]: currents that drive the nodes

    def fields(self, web: Web, junctions: Junctions, cells: np.ndarray) -> np.ndarray:
        """[cell, Ex to Hz, solution]: the fields at the centres of these cells, which are zero in metal."""
        kinds = web.kinds[cells]
        fields = junctions.fields[kinds] @ self.voltages[web.links[cells]]
        if self.moments is not None:
            fields -= junctions.self_fields[kinds, :, None] * self.moments[cells]
        return fields * (web.materials[cells] != METAL)[:, None, None]


def driven(web: Web, junctions: Junctions, moments: np.ndarray, size: int) -> np.ndarray:
    """The right-hand side for currents at the nodes: by reciprocity, the transpose of reading fields."""
    cells, rhs = np.flatnonzero(moments.any(axis=(1, 2))), np.zeros((size, moments.shape[2]), complex)
    shares = junctions.fields[web.kinds[cells]].transpose(0, 2, 1) @ (RECIPROCAL[:, None] * moments[cells])
    np.subtract.at(rhs, web.links[cells], shares)
    rhs[: len(web.ends)][web.is_metal] = 0
    return rhs


class NodeSampler:
    """`matrix` takes values at `cells` to the region's points; `sizes` weigh those in an integral."""

    def __init__(self, web: Web, region: GridRegion, at_nodes: bool = False) -> None:
        """With `at_nodes` the points are the cells' centres, so an integral interpolates its integrand."""
        self.region, self.shape = region, tuple(map(len, region.points))
        parts = [_shares(region, axis) for axis in range(3)]
        used = [np.flatnonzero(part.any(axis=0)) for part in parts]
        self.cells = web.number(np.stack(np.meshgrid(*used, indexing="ij"), axis=-1).reshape(-1, 3))
        matrices = [sparse.csr_array(part[:, columns]) for part, columns in zip(parts, used, strict=True)]
        self.matrix = functools.reduce(functools.partial(sparse.kron, format="csr"), matrices)
        lengths = [
            np.diff(cuts) if spans else np.ones(1)
            for cuts, spans in zip(region.cuts, region.is_range, strict=True)
        ]
        self.sizes = np.einsum("i,j,k", *lengths).ravel()
        if at_nodes:
            self.sizes, self.matrix = (
                self.sizes @ self.matrix,
                sparse.eye_array(len(self.cells), format="csr"),
            )


def _shares(region: GridRegion, axis: int) -> np.ndarray:
    """[point, cell]: along a range each point lies in one cell; a single place lies between two nodes."""
    if region.is_range[axis]:
        common = overlaps(region.cuts[axis], region.mesh.lines[axis])
        return np.eye(common.shape[1])[common.argmax(axis=1)]
    centres = positions(region.mesh, axis, True)
    index = np.interp(region.points[axis], centres, np.arange(len(centres)))
    shares = 1 - abs(index[:, None] - np.arange(len(centres)))
    return np.where(shares > 1e-9, shares, 0)
