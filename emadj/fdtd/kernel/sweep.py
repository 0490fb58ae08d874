"""The compiled time loop: the order in which rows are updated, with sources, ADE filters and probes.

A plain sweep reads the whole grid from memory at every step. Here the rows are cut along j into tiles, and a
tile takes a block of several steps in one visit (time skewing, or wavefront tiling). Each step trails the one
before it by one row along i and along j, which is as far as the Yee stencil reaches, so the rows stay in
cache. Threads take the tiles in turn, each trailing the one before. Every order gives the same bits as the
plain sweep.

One step of a strip of rows is: the ADE currents of μ, the magnetic sources, the update of H and E (`yee.py`),
the electric sources, the ADE currents of ε, and the probes. The capacitors of curved dielectrics act just
before and after the update (`capacitors.py`).
"""

from typing import Any

import numpy as np

from emadj.fdtd.kernel.arrays import (
    COUNTER_SPACING,
    E_ALONG_J,
    FOR_E,
    FOR_H,
    FULL,
    H_ALONG_J,
    AdeFilters,
    FieldState,
    Job,
    Sampler,
    SourceTaps,
    SparseRows,
    UpdateCoefficients,
)
from emadj.fdtd.kernel.simd import (
    FLUSH_DENORMALS,
    acquire,
    lanes_of,
    load,
    read,
    release,
    spread,
    store,
    swap_float_mode,
    widened,
    write,
    yield_core,
)
from emadj.fdtd.kernel.yee import OPTIONS, inlined, layer, update_rows
from emadj.support.kernel_cache import cached_kernel

_entry = cached_kernel(nogil=True, **OPTIONS)


@inlined
def _inject(
    drive: SourceTaps, fields: np.ndarray, first: int, last: int, signals: np.ndarray, step: int
) -> None:
    """Add the sources that lie in the rows first ≤ row < last to the fields."""
    row = step * signals.shape[1]
    for n in range(drive.taps.starts[first], drive.taps.starts[last]):
        at, signal = read(drive.taps.offsets, n), read(signals, row + read(drive.columns, n))
        write(fields, at, read(fields, at) + read(drive.amplitudes, n) * signal)


@inlined
def _filtered(ade_filters: AdeFilters, state: FieldState, block: int) -> tuple[Any, int]:
    """Step a block's filter. Returns what its current adds to the field, and where its states end."""
    blocks, table, states, lanes = (
        ade_filters.blocks,
        ade_filters.filters,
        state.ade_filters,
        lanes_of(state.fields),
    )
    x = load(state.fields, read(blocks, 5 * block))
    c, at = read(blocks, 5 * block + 2), read(blocks, 5 * block + 4)
    current = spread(table, c) * x
    for _ in range(read(blocks, 5 * block + 3)):
        p, q = load(states, at), load(states, at + lanes)
        current = current + spread(table, c + 7) * p + spread(table, c + 8) * q
        by_p = spread(table, c + 1) * p + spread(table, c + 2) * q + spread(table, c + 5) * x
        by_q = spread(table, c + 3) * p + spread(table, c + 4) * q + spread(table, c + 6) * x
        store(states, at, p + by_p)
        store(states, at + lanes, q + by_q)
        c, at = c + 8, at + 2 * lanes
    return load(ade_filters.weights, read(blocks, 5 * block + 1)) * current, at


@inlined
def _filter_h(ade_filters: AdeFilters, state: FieldState, first: int, last: int) -> None:
    """Add the currents of the ADE filters of μ to H, before its update.

    Where metals of different roughness meet, several filters follow each other on one vector. All of them
    must read it before it changes.
    """
    block, stop = ade_filters.starts[FOR_H, first], ade_filters.starts[FOR_H, last]
    while block < stop:
        at = read(ade_filters.blocks, 5 * block)
        field = load(state.fields, at)
        while block < stop and read(ade_filters.blocks, 5 * block) == at:
            field = field + _filtered(ade_filters, state, block)[0]
            block += 1
        store(state.fields, at, field)


@inlined
def _filter_e(ade_filters: AdeFilters, state: FieldState, first: int, last: int) -> None:
    """Add the ADE currents that are due to E, and find those of the next step.

    The update of H needs the old E unchanged, so the currents wait for a step. Two models may share an edge,
    so all currents are added before any filter reads E.
    """
    blocks, lanes = ade_filters.blocks, lanes_of(state.fields)
    for block in range(ade_filters.starts[FOR_E, first], ade_filters.starts[FOR_E, last]):
        at, due = (
            read(blocks, 5 * block),
            read(blocks, 5 * block + 4) + 2 * lanes * read(blocks, 5 * block + 3),
        )
        store(state.fields, at, load(state.fields, at) + load(state.ade_filters, due))
    for block in range(ade_filters.starts[FOR_E, first], ade_filters.starts[FOR_E, last]):
        change, due = _filtered(ade_filters, state, block)
        store(state.ade_filters, due, change)


@inlined
def _add_product(matrix: SparseRows, source: np.ndarray, target: np.ndarray, first: int, last: int) -> None:
    """Add the matrix times `source` to `target`, for its lines in the rows first ≤ row < last."""
    for line in range(read(matrix.starts, first), read(matrix.starts, last)):
        total = matrix.weights.dtype.type(0)
        for term in range(read(matrix.ends, line), read(matrix.ends, line + 1)):
            total += read(matrix.weights, term) * read(source, read(matrix.sources, term))
        write(target, read(matrix.targets, line), read(target, read(matrix.targets, line)) + total)


@inlined
def _sample(sampler: Sampler, fields: np.ndarray, first: int, last: int, step: int) -> None:
    """Copy the probes in the rows first ≤ row < last to the samples, if this step is one to record."""
    starts, offsets = sampler.probes
    if step >= sampler.first and starts[last] > starts[first]:
        sample, remainder = divmod(step - sampler.first, sampler.interval)
        if remainder == 0 and sample < len(sampler.samples):
            row = sample * sampler.samples.shape[1]
            for n in range(starts[first], starts[last]):
                write(sampler.samples, row + n, read(fields, read(offsets, n)))


@layer
def _update_strip(
    update_coefficients: UpdateCoefficients,
    state: FieldState,
    job: Job,
    step: int,
    i: int,
    low: int,
    high: int,
    mode: int,
) -> None:
    """One step of the rows (i, low ≤ j < high). None of them reads another's new E, or an H not yet due."""
    width = update_coefficients.rows.shape[1]
    first, last = i * width + low, i * width + high
    driven, has_filters = step < job.signals.shape[0], len(update_coefficients.ade_filters.blocks) > 0
    if has_filters:
        _filter_h(update_coefficients.ade_filters, state, first, last)
    if driven:
        _inject(job.magnetic, state.fields, first, last, job.signals, step)
    if len(state.capacitors):
        _add_product(update_coefficients.capacitors.driving, state.capacitors, state.fields, first, last)
    update_rows(update_coefficients, state, i, low, high, mode)
    if len(state.capacitors):
        _add_product(update_coefficients.capacitors.charging, state.fields, state.capacitors, first, last)
    if driven:
        _inject(job.electric, state.fields, first, last, job.signals, step)
    if has_filters:
        _filter_e(update_coefficients.ade_filters, state, first, last)
    _sample(job.samplers[0], state.fields, first, last, step)
    _sample(job.samplers[1], state.fields, first, last, step)


@inlined
def _wait(counters: np.ndarray, mine: int, turn: int, fronts: int, needed: int) -> None:
    """Wait until `needed` fronts of that turn are done, or until this worker is asked to give up."""
    theirs = turn * COUNTER_SPACING % len(counters)
    while acquire(counters, theirs) < turn * fronts + needed and not acquire(counters, mine + 1):
        yield_core()


@layer
def _advance(
    update_coefficients: UpdateCoefficients, state: FieldState, job: Job, worker: int, mode: int
) -> None:
    """Do one worker's share of a job.

    A turn takes a tile through a block of steps, front by front along i.
    """
    count_i, count_j = update_coefficients.rows.shape
    workers, mine = len(job.counters) // COUNTER_SPACING, worker * COUNTER_SPACING
    tiles, fronts = len(job.edges), count_i + job.depth - 1
    lead = job.depth + 1
    old_mode = swap_float_mode(FLUSH_DENORMALS)
    for turn in range(worker, ((job.steps - 1) // job.depth + 1) * tiles, workers):
        block, tile = divmod(turn, tiles)
        first, is_last = block * job.depth, tile == tiles - 1
        for front in range(fronts):
            if workers > 1 and block > 0:  # by the end of the block before, the next tile had slid over ours
                _wait(
                    job.counters,
                    mine,
                    turn - tiles + (not is_last),
                    fronts,
                    min(front + lead, fronts),
                )
            if workers > 1 and tile > 0:
                _wait(job.counters, mine, turn - 1, fronts, front + 1)
            for t in range(max(0, front - count_i + 1), min(job.depth, job.steps - first, front + 1)):
                low = max(job.edges[tile] - t, 0)
                high = count_j if is_last else min(job.edges[tile + 1] - t, count_j)
                if low < high:
                    _update_strip(update_coefficients, state, job, first + t, front - t, low, high, mode)
            release(job.counters, mine, turn * fronts + front + 1)
    swap_float_mode(old_mode)


@_entry
def _advance_full(update_coefficients: UpdateCoefficients, state: FieldState, job: Job, worker: int) -> None:
    _advance(update_coefficients, state, job, worker, FULL)


@_entry
def advance_wide(update_coefficients: UpdateCoefficients, state: FieldState, job: Job, worker: int) -> None:
    """The full mode, on arrays that are laid out in wide vectors."""
    _advance(widened(update_coefficients), widened(state), job, worker, FULL)


@_entry
def _advance_e_along_j(
    update_coefficients: UpdateCoefficients, state: FieldState, job: Job, worker: int
) -> None:
    _advance(update_coefficients, state, job, worker, E_ALONG_J)


@_entry
def _advance_h_along_j(
    update_coefficients: UpdateCoefficients, state: FieldState, job: Job, worker: int
) -> None:
    _advance(update_coefficients, state, job, worker, H_ALONG_J)


ADVANCE = (_advance_full, _advance_e_along_j, _advance_h_along_j)  # by mode
