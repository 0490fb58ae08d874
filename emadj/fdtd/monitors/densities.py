"""The densities of loss, energy and power flow in a record's cells.

They come from the staggered entries and the scheme's own coefficients, and not from interpolated fields. So
their sums are the responses `dissipation`, `stored_energy` and `flux`, in cut cells too.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emadj.fdtd.setup import DiscreteSystem
from emadj.grid.contents.cells import NODES, Cells
from emadj.grid.contents.record import LUMPED, material_names
from emadj.grid.contents.split import Contents, capacitor_sums, ratio
from emadj.grid.regions import flux_halves
from emadj.grid.staggering import along_axes, overlaps
from emadj.parameters.units import C0, ETA0
from emadj.results.fields import ENERGY, FLOWS, LOSS


class Densities:
    """`entries` are those of the mesh that it needs beyond a record's own."""

    def __init__(self, system: DiscreteSystem, cells: Cells) -> None:
        self._system, self._cells, region = system, cells, cells.region
        is_near = np.einsum("i,j,k", *(cells.evenly(NODES, axis).any(axis=0) for axis in range(3))).reshape(
            -1, 1
        )
        self._capacitors = (capacitor_sums(system.assembly, region.window) * is_near).tocsr()
        self._capacitors.eliminate_zeros()
        self.entries = np.unique(self._capacitors.indices)

    @cached_property
    def _contents(self) -> Contents:
        """Made after the run, so that it takes no memory from it."""
        return Contents(self._system.assembly, self._cells.region.window)

    def of(self, flat: np.ndarray, phasors: np.ndarray, k: np.ndarray) -> dict[str, np.ndarray]:
        """Arrays [frequency, x, y, z] in SI, from phasors [frequency, entry] in the grid's units."""
        region, scene = self._cells.region, self._system.assembly.scene
        every = np.array([region.entries(component) for component in range(6)])
        order = np.argsort(flat)
        places = order[np.searchsorted(flat[order], every).clip(max=len(flat) - 1)]
        is_held = (flat[places] == every) & region.is_free
        ones, rows = np.ones(len(scene.made_of)), np.arange(len(scene.made_of))
        tables: dict[object, np.ndarray] = {m: np.isin(rows, scene.rows_of(m)) * ones for m in scene.lossy()}
        tables |= {"free": ones, "epsilon": scene.permittivity().real, "mu": 1 / scene.permeability()}
        weights = {key: self._cells.weights(table) for key, table in tables.items()}
        capacitors, frames = self._capacitors[:, flat], []
        for own, wavenumber in zip(phasors, k, strict=True):
            fields = own[places] * is_held
            in_capacitors = abs(capacitors @ own).reshape(every.shape[1:]) ** 2 / wavenumber**2
            frames.append(dict(self._stored_and_lost(abs(fields) ** 2, in_capacitors, wavenumber, weights)))
            frames[-1] |= {name: self._flow(fields, axis) for axis, name in enumerate(FLOWS)}
        arrays = {name: np.array([frame[name] for frame in frames]) for name in frames[0]}
        return {name: values for name, values in arrays.items() if values.any() or not name.startswith(LOSS)}

    def _stored_and_lost(
        self, squares: np.ndarray, in_capacitors: np.ndarray, k: float, weights: dict[object, np.ndarray]
    ) -> Iterator[tuple[str, np.ndarray]]:
        system, contents, cells = self._system, self._contents, self._cells
        scene, k_loss = system.assembly.scene, float(system.clock.k_loss(np.array(k)))

        def spread(coefficients: np.ndarray, on_edges: np.ndarray, on_faces: np.ndarray) -> np.ndarray:
            parts = enumerate(coefficients * squares)
            return sum(
                (cells.spread(c, part, on_edges if c < 3 else on_faces) for c, part in parts if part.any()),
                np.zeros(cells.sizes(1).shape),
            )

        watts, names = k / k_loss / (2 * ETA0 * system.scope.metres), material_names(scene)
        for material in scene.lossy():
            own = weights[material]
            yield LOSS + names[material], watts * spread(contents.loss(k_loss, material), own, own)
        yield LOSS + LUMPED, watts * spread(contents.lumped_loss(k_loss), weights["free"], weights["free"])
        energy = spread(
            contents.energy(k_loss) + contents.lumped_energy(k_loss), weights["epsilon"], weights["mu"]
        )
        if in_capacitors.any():
            density = ratio(in_capacitors, cells.region.node_volumes())
            energy += cells.spread(NODES, density, np.ones(weights["free"].shape))
        yield ENERGY, energy / (4 * ETA0 * C0)

    def _flow(self, fields: np.ndarray, normal: int) -> np.ndarray:
        """Each half of a cell has the flux of the E plane and the H plane that bound it."""
        cells, region = self._cells, self._cells.region
        total, nodes = np.zeros(cells.sizes(1).shape), region.window[normal]
        if normal in region.mesh.invariant:
            return total
        line = region.mesh.lines[normal][nodes.start : nodes.stop]
        halves = np.arange(2 * len(line) - 1)  # the last starts at the window's last node
        if region.is_range[normal]:
            ends = np.interp(np.arange(len(halves) + 1) / 2, np.arange(len(line)), line)
            along = overlaps(cells.cuts[normal], ends)
            along = ratio(along, along.sum(axis=1, keepdims=True))
        else:
            along = np.zeros((1, len(halves)))
            for half, share in flux_halves(region, normal).items():
                along[0, half - 2 * nodes.start] = share
        for turn, sign in ((1, 1), (2, -1)):
            electric, magnetic = (normal + turn) % 3, 3 + (normal - turn) % 3
            products = (
                fields[electric].take((halves + 1) // 2, normal)
                * fields[magnetic].take(halves // 2, normal).conj()
            )
            matrices = [along if axis == normal else cells.evenly(electric, axis) for axis in range(3)]
            total += sign * along_axes(matrices, products.real)
        return total / (2 * ETA0)
