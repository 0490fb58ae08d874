"""Records that keep each component at its place on the Yee grid, with the ε and μ that it saw there.

With the materials' derivatives and the cells' lengths, they are all that Tellegen's theorem needs.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Lattice
from emadj.fdtd.monitors.context import region_on
from emadj.fdtd.setup import DiscreteSystem
from emadj.grid.coefficients.dispersion import Dispersive, loadings
from emadj.grid.regions import GridRegion
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.staggering import alive_components, extents
from emadj.model.observers import Observer
from emadj.parameters.units import C0
from emadj.results.fields import SPACE, Field, derivative_name
from emadj.support.memory import require_memory

_MATERIALS = [f"{name}_{axis}" for name in ("epsilon", "mu") for axis in SPACE]


class Nodes:
    """The grid's nodes that enclose a region. It serves a recorder as a `RegionSampler` does."""

    def __init__(self, region: GridRegion, lattice: Lattice) -> None:
        mesh, self.window = region.mesh, []
        for axis, count in enumerate(mesh.shape):
            low, high = mesh.index(axis, region.bounds[axis])
            self.window.append(
                range(min(int(low + 1e-6), count - 1), min(int(np.ceil(high - 1e-6)) + 1, count))
            )
            if len(self.window[-1]) < min(3, count):
                raise CaseError(f"{SPACE[axis]}: a staggered record needs a range of at least two cells")
        self.points = [
            line[span.start : span.stop] for line, span in zip(mesh.lines, self.window, strict=True)
        ]
        self.cuts = [  # of the nodes' dual cells, as far as they lie in the region
            np.clip(extents(mesh, axis, False)[span.start : span.stop + 1], *region.bounds[axis])
            for axis, span in enumerate(self.window)
        ]
        self.shape = (6, *map(len, self.window))
        self.is_held = np.zeros(self.shape, bool)
        for component in np.flatnonzero(alive_components(mesh, region.assembly.scene.walls)):
            counts = [
                min(len(span) - (mid_cell and len(span) > 1), axis.count - axis.offset - span.start)
                for span, mid_cell, axis in zip(
                    self.window, IS_MID_CELL[component], lattice.axes, strict=True
                )
            ]
            self.is_held[component, : counts[0], : counts[1], : counts[2]] = True
        components, *nodes = np.nonzero(self.is_held)
        on_mesh = (index + span.start for index, span in zip(nodes, self.window, strict=True))
        self.entries = np.ravel_multi_index((components, *on_mesh), (6, *mesh.shape))

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """From [frequency, entry] to [frequency, component, x, y, z]."""
        boxes = np.zeros((len(values), *self.shape), values.dtype)
        boxes[:, self.is_held] = values
        return boxes

    def places(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these entries of the mesh it holds, and where those are among its `entries`."""
        places = np.searchsorted(self.entries, entries).clip(max=len(self.entries) - 1)
        held = self.entries[places] == entries
        return held, places[held]


def with_materials(
    fields: Mapping[str, Field],
    observers: Sequence[Observer],
    system: DiscreteSystem,
    jacobian: Jacobian | None,
) -> Iterator[tuple[str, Field]]:
    """Each staggered observer's name and field, with ε, μ, their derivatives and the lengths added."""
    for observer in (observer for observer in observers if observer.staggered):
        field, nodes = fields[observer.name], Nodes(region_on(system, observer), system.setup.lattice)
        hertz, metres, mesh = field.coordinates["frequency"], system.scope.metres, system.assembly.mesh
        k_loss, shape = system.clock.k_loss(2 * np.pi * hertz / C0 * metres), (len(hertz), *nodes.shape[1:])
        boxes = 2 + (len(jacobian.names) if jacobian else 0)
        require_memory(16 * 6 * boxes * int(np.prod(shape)), system.setup.lattice.cells)
        arrays = dict(
            zip(_MATERIALS, nodes.at_points(_materials(system, nodes, k_loss)).swapaxes(0, 1), strict=True)
        )
        for name, derivatives in _derivatives(system, nodes, k_loss, jacobian) if jacobian else ():
            arrays[derivative_name(name, "held")] = np.broadcast_to(float(derivatives is not None), shape)
            parts = () if derivatives is None else nodes.at_points(derivatives).swapaxes(0, 1)
            arrays |= {
                derivative_name(name, key): part
                for key, part in zip(_MATERIALS, parts, strict=False)
                if part.any()
            }
        units = {**field.units, **dict.fromkeys(arrays, "1")}
        for axis, span in enumerate(nodes.window):
            for key, lengths in (("length", mesh.primal(axis)), ("dual", mesh.dual(axis))):
                name, cells = f"{key}_{SPACE[axis]}", metres * lengths[span.start : span.stop]
                arrays[name], units[name] = np.broadcast_to(cells.reshape(-1, *[1] * (2 - axis)), shape), "m"
        yield observer.name, dataclasses.replace(field, arrays={**field.arrays, **arrays}, units=units)


def _materials(system: DiscreteSystem, nodes: Nodes, k_loss: np.ndarray) -> np.ndarray:
    """[frequency, entry]: ε or μ as the time steps see it. Metal has 0, and no field."""
    assembly, k = system.assembly, k_loss[:, None]
    sample, dispersive = assembly.sample(nodes.window), Dispersive(assembly)
    is_edge = nodes.entries < 3 * np.prod(assembly.mesh.shape)
    given = np.concatenate(sample[:2])[nodes.is_held]
    plain = np.divide(1, given, out=given.copy(), where=is_edge & (given != 0))
    values = plain.real + 1j * plain.imag * assembly.scene.centre_k / k
    weights = dispersive.weights(nodes.window, sample)[:, nodes.is_held]
    for model, layer, is_magnetic in dispersive.laws:
        values += model.at(k_loss)[:, None] * weights[layer] * (is_edge != is_magnetic)
    for load in loadings(assembly):
        held, places = nodes.places(load.entries)
        values[:, places] += load.law.at(k_loss)[:, None] * load.weights[held]
    return values


def _derivatives(
    system: DiscreteSystem, nodes: Nodes, k_loss: np.ndarray, jacobian: Jacobian
) -> Iterator[tuple[str, np.ndarray | None]]:
    """[frequency, entry] for each parameter, or None if the record cannot give all of its derivative."""
    lattice, scene = system.setup.lattice, system.assembly.scene
    by_epsilon, by_sigma, by_mu = jacobian.material_derivatives(lattice.mesh, scene.centre_k)
    held, places = nodes.places(jacobian.entries)
    component, *node = np.unravel_index(jacobian.entries, (6, *lattice.mesh.shape))
    # An entry counts if it holds a field; if a CPML repeats it, it reaches beyond any record.
    which, copies = lattice.copies(component, np.column_stack(node))
    is_lost = np.zeros(len(held), bool)
    is_lost[which] = ~held[which] & alive_components(lattice.mesh, scene.walls)[component[which]]
    is_lost[which[lattice.absorbs(component[which], copies)]] = True
    reach = jacobian.reach()
    for row, name in enumerate(jacobian.names):
        is_split = any(part.derivatives[[row]].count_nonzero() for part in jacobian.further)
        if is_split or name in system.port_changers or is_lost[reach[[row]].indices].any():
            yield name, None
            continue
        by_entry = (by_epsilon + by_mu)[[row]].toarray() - 1j * by_sigma[[row]].toarray() / k_loss[:, None]
        for model, entries, derivatives in jacobian.laws:
            by_entry[:, np.searchsorted(jacobian.entries, entries)] += (
                model.at(k_loss)[:, None] * derivatives[[row]].toarray()
            )
        recorded = np.zeros((len(k_loss), len(nodes.entries)), complex)
        recorded[:, places] = by_entry[:, held]
        yield name, recorded
