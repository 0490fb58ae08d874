"""The arrays that the compiled time loop reads and writes, and their layout in memory.

The kernel calls the mesh's axes i, j and k, in the order that `Lattice` finds fastest. A row is the line of
cells along k at one (i, j), and a 2-D grid has a single j. A row is stored in SIMD vectors of 4 to 16 lanes,
the six components of each vector together, so that nearly every address is a constant offset. Rows with equal
coefficients share one "distinct row" of them. A "half" is FOR_H or FOR_E. An offset is an index into an array
taken as flat.
"""

from typing import NamedTuple

import numpy as np

EI, EJ, EK, HI, HJ, HK = range(6)  # the order of a row's fields, and of its gains; its losses follow
FOR_H, FOR_E = range(2)  # the halves of a step
METAL_ROW, LOSSLESS_ROW, LOSSY_ROW, UNIFORM_ROW = range(4)  # a uniform row is of one lossless material
FULL, E_ALONG_J, H_ALONG_J = range(3)  # the modes: 3-D, and the two polarisations in 2-D
COUNTER_SPACING = 16  # a cache line apart; the entry after a worker's counter asks it to give up


class AdeFilters(NamedTuple):
    """The ADE filters of dispersive ε and μ. A block is one vector of one component with one filter."""

    starts: np.ndarray  # [half, row + 1]: each row's first block
    # [block, 5]: offsets into the fields, `weights` and `filters`; the count of sections; offset of states
    blocks: np.ndarray
    weights: np.ndarray  # [vector, lane]: what a unit current adds to the field
    filters: np.ndarray  # for each filter a direct term, and then eight numbers a section
    size: int  # of the states


class SparseRows(NamedTuple):
    """A sparse matrix whose lines are grouped by the rows of the lattice."""

    starts: np.ndarray  # [row + 1]: each row's first line
    targets: np.ndarray  # [line]: the offset of what it adds to
    ends: np.ndarray  # [line + 1]: each line's first term
    sources: np.ndarray  # [term]: the offset of what it reads
    weights: np.ndarray  # [term]


class Capacitors(NamedTuple):
    """The series capacitors of curved dielectric interfaces. Each belongs to the row of its node."""

    charging: SparseRows  # from H to their voltages
    driving: SparseRows  # from those back to H


class UpdateCoefficients(NamedTuple):
    """All that a time step needs beside the fields. Code outside the kernel only passes it on."""

    rows: np.ndarray  # [i, j]: which distinct row of coefficients
    kinds: np.ndarray  # [distinct row]: METAL_ROW, LOSSLESS_ROW, LOSSY_ROW or UNIFORM_ROW
    spans: np.ndarray  # [distinct row, start or stop]: its vectors, but for those in metal at either end
    coefficients: np.ndarray  # [distinct row, vector, six gains and six losses, lane]
    uniform_gains: np.ndarray  # [distinct row, half], where they are the same all along it; negative for H
    metric_i: np.ndarray  # [i, half × (1/length, the CPML's decay, its uptake over the length)]
    metric_j: np.ndarray
    metric_k: np.ndarray  # [vector, half × 3, lane]
    slot_i: np.ndarray  # [i]: where a layer of the CPML keeps its ψ, else −1
    slot_j: np.ndarray
    slot_k: np.ndarray  # for each vector of a row
    ade_filters: AdeFilters
    capacitors: Capacitors

    def has_loss(self) -> bool:
        """Whether any entry has a conductivity, electric or magnetic. ADE filters and CPMLs do not count."""
        return bool(self.coefficients[:, :, 6:].any())


class FieldState(NamedTuple):
    """All that a run carries from one step to the next. A CPML has two ψ for H and two for E in a cell."""

    fields: np.ndarray  # [i, j, vector, 6, lane] with a border of zero rows
    memory_i: np.ndarray  # [slot, j, vector, 4, lane]: ψ of the CPMLs along i
    memory_j: np.ndarray  # [i, slot, vector, 4, lane]
    memory_k: np.ndarray  # [i, j, slot, 4, lane]
    ade_filters: np.ndarray  # for each block two vectors a section and, for E, the change that is due
    capacitors: np.ndarray  # their voltages


class Taps(NamedTuple):
    """Entries of the fields, grouped by row: those of row r are offsets[starts[r] : starts[r + 1]]."""

    starts: np.ndarray
    offsets: np.ndarray


class SourceTaps(NamedTuple):
    """At each step, entry n gains amplitudes[n] × signals[step, columns[n]]."""

    taps: Taps
    amplitudes: np.ndarray
    columns: np.ndarray


class Sampler(NamedTuple):
    """Probes that are read every `interval` steps, until `samples` is full."""

    probes: Taps
    samples: np.ndarray  # [sample, probe]
    first: int  # the step after which samples[0] is taken
    interval: int


class Job(NamedTuple):
    """Some time steps of one run, with their tiling, their sources and their probes."""

    steps: int
    depth: int  # steps in a block
    edges: np.ndarray  # the j at which each tile starts a block; at least `depth` apart
    electric: SourceTaps  # added after the update
    magnetic: SourceTaps  # added before it
    signals: np.ndarray  # [step, column]; may end before the steps do
    samplers: tuple[Sampler, ...]  # always two, so that one compiled kernel serves
    counters: np.ndarray  # how far each worker has come, COUNTER_SPACING apart
