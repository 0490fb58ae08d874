"""Dispersive ε and μ by auxiliary differential equations (ADE), as filters packed for the kernel.

A pole-residue model draws from a field x the current

    J = constant·dx/dt + conductance·x + outputs·q        dq/dt = rates·q + inputs·x

with two states q for each section. The trapezoidal rule integrates this, which keeps a passive model passive
at any time step. So at the wavenumber k a model acts as it would at `Clock.k_loss(k)`, as a conductivity
does. The part of J that follows the new field goes into the update's gain and loss, and the rest is an
explicit filter of the old field.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.lattice import Lattice, aligned
from emadj.materials.pole_residue import PoleResidueModel


class Filter(NamedTuple):
    """A pole-residue model over one time step.

    From the field x before the step, its current is instant·(change of x)/dt + direct·x + outputs·q. The
    states then change by changes·q + inputs·x.
    """

    instant: float
    direct: float
    changes: np.ndarray  # [section, 2, 2]
    inputs: np.ndarray  # [section, 2]
    outputs: np.ndarray  # [section, 2]

    @staticmethod
    def of(model: PoleResidueModel, dt: float) -> Filter:
        """The trapezoidal rule's filter for a model and a time step."""
        implicit = np.linalg.inv(np.eye(2) - dt / 2 * model.rates)
        once = np.einsum("nab,nb->na", implicit, model.inputs)
        twice = np.einsum("nab,nb->na", implicit, once)
        mean = model.conductance + dt / 2 * (model.outputs * once).sum()
        return Filter(
            model.constant + mean * dt / 2,
            mean + dt / 2 * (model.outputs * twice).sum(),
            dt * implicit @ model.rates,
            dt * twice,
            np.einsum("na,nab->nb", model.outputs, implicit),
        )

    def packed(self) -> np.ndarray:
        """The direct term, and then for each section its four changes, two inputs and two outputs."""
        sections = np.hstack([self.changes.reshape(-1, 4), self.inputs, self.outputs])
        return np.concatenate([[self.direct], sections.ravel()])


class ModelWeights(NamedTuple):
    """Where one model acts. Its `values` [vector, lane] are its weights over the entries' ε or μ."""

    model: PoleResidueModel
    places: tuple[np.ndarray, ...]  # the distinct row, vector and component of each
    values: np.ndarray


def pack_filters(
    lattice: Lattice, index: np.ndarray, parts: Sequence[tuple[Filter, ModelWeights]]
) -> arrays.AdeFilters:
    """All filters in the kernel's form, row by row.

    Here the weights' values are what a unit current adds to the field. `index` [i, j] gives each row's
    distinct row.
    """
    weights = aligned((sum(len(share.values) for _, share in parts), lattice.lanes), lattice.dtype)
    filters, table, first = [np.zeros(0)], [np.zeros((6, 0), int)], 0
    for ade_filter, share in parts:
        count = len(share.values)
        weights[first : first + count] = share.values
        constants = np.repeat([[sum(map(len, filters))], [len(ade_filter.inputs)]], count, axis=1)
        table.append(np.vstack([*share.places, first + np.arange(count), constants]))
        filters.append(ade_filter.packed())
        first += count
    every = np.hstack(table)
    halves = {arrays.FOR_H: every[:, every[2] >= 3], arrays.FOR_E: every[:, every[2] < 3]}
    blocks, starts, done = [], np.zeros((2, index.size + 1 if parts else 0), np.int64), 0
    for half, chosen in halves.items() if parts else ():
        by_row = chosen[:, np.lexsort(chosen[2::-1])]  # the filters of one vector come together
        low, high = (np.searchsorted(by_row[0], index.ravel(), side) for side in ("left", "right"))
        ends = np.cumsum([0, *(high - low)])
        rows = np.repeat(np.arange(index.size), high - low)
        places = (low - ends[:-1])[rows] + np.arange(len(rows))
        _, vector, component, weight, start, sections = by_row[:, places]
        i, j = np.divmod(rows, index.shape[1])
        at = (i + 1, j + (lattice.mode == arrays.FULL), vector, component, 0)
        offsets, size = np.ravel_multi_index(at, lattice.field_shape), 2 * sections + (half == arrays.FOR_E)
        blocks.append(np.column_stack([offsets, weight * lattice.lanes, start, sections, size]))
        starts[half], done = done + ends, done + len(rows)
    table_of_blocks = np.vstack([np.zeros((1, 5), np.int64), *blocks])
    ends = np.cumsum(table_of_blocks[:, -1]) * lattice.lanes
    table_of_blocks[1:, -1] = ends[:-1]
    return arrays.AdeFilters(
        starts, table_of_blocks[1:], weights, np.concatenate(filters).astype(lattice.dtype), int(ends[-1])
    )
