"""The time steps. Axes are called i, j and k here; rows run along k, and a 2-D grid has one j.

    H ← H − loss·H − gain·curl E        E ← E − loss·E + gain·curl H

A row's H and then its E are updated in one visit. Rows are visited in tiles that advance several steps,
skewed by one row a step, so that they stay in cache. Threads take the blocks of steps in turn, each
trailing the one before. Every order gives the same bits as the plain sweep. A row is stored a vector
at a time, its six fields together, so that nearly every address is a constant offset.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from emadj.fdtd.simd import (
    FLUSH_DENORMALS,
    acquire,
    following,
    lanes_of,
    load,
    preceding,
    read,
    release,
    spread,
    store,
    swap_float_mode,
    yield_core,
    zero,
)

EI, EJ, EK, HI, HJ, HK = range(6)  # the order of a row's fields, and of its gains; its losses follow
FOR_H, FOR_E = range(2)  # the halves of a step
METAL_ROW, LOSSLESS_ROW, LOSSY_ROW = range(3)
FULL, E_ALONG_J, H_ALONG_J = range(3)
COUNTER_SPACING = 16  # a cache line apart; the entry after a worker's counter asks it to give up

# Nothing is allocated here, and without reference counts a row's call costs nothing.
_part = numba.njit(forceinline=True, _nrt=False, error_model="numpy")
_entry = numba.njit(cache=True, nogil=True, _nrt=False, error_model="numpy")


class Lags(NamedTuple):
    """Vectors of the fields whose ε or μ follows a law in frequency, by half of the step and by row."""

    starts: np.ndarray
    blocks: np.ndarray  # rows of offsets into the fields, `weights` and `filters`; sections; offset of states
    weights: np.ndarray
    filters: np.ndarray  # each a direct term, and then eight numbers a section
    size: int  # of the states


class Scheme(NamedTuple):
    rows: np.ndarray  # [i, j]: which distinct row of coefficients
    kinds: np.ndarray  # of each distinct row
    coefficients: np.ndarray  # [distinct row, vector, 12, lane]
    metric_i: np.ndarray  # [i, half, (1/length, the absorber's decay, its uptake)]
    metric_j: np.ndarray
    metric_k: np.ndarray  # [vector, half, 3, lane]
    slot_i: np.ndarray  # where an absorbing layer keeps its memory, else −1
    slot_j: np.ndarray
    slot_k: np.ndarray  # for each vector of a row
    lags: Lags


class State(NamedTuple):
    fields: np.ndarray  # [i, j, vector, 6, lane] with a border of zero rows
    memory_i: np.ndarray  # [slot, j, vector, 4, lane]
    memory_j: np.ndarray  # [i, slot, vector, 4, lane]
    memory_k: np.ndarray  # [i, j, slot, 4, lane]
    lags: np.ndarray  # for each block two vectors a section and, for E, the change that is due


class Taps(NamedTuple):
    """Entries of the fields, grouped by row."""

    starts: np.ndarray
    offsets: np.ndarray


class Drive(NamedTuple):
    """At each step, entry n gains amplitudes[n] × signals[step, columns[n]]."""

    taps: Taps
    amplitudes: np.ndarray
    columns: np.ndarray


class Sampler(NamedTuple):
    """It stops when its samples are full."""

    probes: Taps
    samples: np.ndarray  # [sample, probe]
    first: int  # the step after which samples[0] is taken
    interval: int


class Job(NamedTuple):
    steps: int
    depth: int  # steps in a block
    tile: int  # rows of j in a tile
    electric: Drive  # added after the update
    magnetic: Drive  # added before it
    signals: np.ndarray  # may end before the steps do
    samplers: tuple[Sampler, ...]  # always two, so that one compiled kernel serves
    counters: np.ndarray


@_part
def _stretched(memory: np.ndarray, at: int, slopes: Any, decay: Any, uptake: Any, used: Any) -> Any:
    """Two derivatives along one axis, as an absorber stretches them."""
    first, second = slopes
    if used[0]:
        held = decay * load(memory, at) + uptake * first
        store(memory, at, held)
        first = first + held
    if used[1]:
        held = decay * load(memory, at + lanes_of(memory)) + uptake * second
        store(memory, at + lanes_of(memory), held)
        second = second + held
    return first, second


@_part
def _curl(scheme: Scheme, state: State, changes: Any, place: Any, slots: Any, half: int, used: Any) -> Any:
    """From the changes of a field along i (of its j, k parts), along j (k, i) and along k (i, j).

    `used` says whether the field's j part, and whether its i and k parts, are alive.
    """
    lanes, (along_i, along_j, along_k) = lanes_of(state.fields), changes
    i, j, k = 6 * place[0] + 3 * half, 6 * place[1] + 3 * half, (6 * place[2] + 3 * half) * lanes
    mi, mj, mk, memory = scheme.metric_i, scheme.metric_j, scheme.metric_k, 2 * half * lanes
    by_i = along_i[0] * spread(mi, i), along_i[1] * spread(mi, i)
    by_j = along_j[0] * spread(mj, j), along_j[1] * spread(mj, j)
    by_k = along_k[0] * load(mk, k), along_k[1] * load(mk, k)
    if slots[0] >= 0:
        by_i = _stretched(state.memory_i, slots[0] + memory, by_i, spread(mi, i + 1), spread(mi, i + 2), used)
    if slots[1] >= 0:
        by_j = _stretched(state.memory_j, slots[1] + memory, by_j, spread(mj, j + 1), spread(mj, j + 2), used)
    if slots[2] >= 0:
        decay, uptake = load(mk, k + lanes), load(mk, k + 2 * lanes)
        by_k = _stretched(state.memory_k, slots[2] + memory, by_k, decay, uptake, (used[1], used[0]))
    if used[0] and used[1]:
        return by_j[0] - by_k[1], by_k[0] - by_i[1], by_i[0] - by_j[1]
    return zero(mk) - by_k[1], by_k[0] - by_i[1], by_i[0]


@_part
def _stepped(f: np.ndarray, at: int, table: np.ndarray, gains: int, part: int, curl: Any, lossy: bool) -> Any:
    lanes = lanes_of(f)
    value, change = load(f, at + part * lanes), load(table, gains + part * lanes) * curl
    if lossy:
        value = value - load(table, gains + (6 + part) * lanes) * value
    value = value + change if part < HI else value - change
    store(f, at + part * lanes, value)
    return value


@_part
def _update_row(scheme: Scheme, state: State, i: int, j: int, mode: int, plain: bool) -> None:
    """`mode` and `plain` (no loss, no absorber) are constants after inlining, so their tests cost nothing."""
    f, table = state.fields, scheme.coefficients
    vectors, lanes, none = f.shape[2], lanes_of(f), zero(f)
    step_k = 6 * lanes
    step_j = vectors * step_k
    step_i = f.shape[1] * step_j
    row = read(scheme.rows, i * scheme.rows.shape[1] + j)
    at, gains = (i + 1) * step_i + (j + (mode == FULL)) * step_j, row * 2 * step_j
    lossy = not plain and read(scheme.kinds, row) == LOSSY_ROW
    slot_i = -1 if plain else read(scheme.slot_i, i)
    slot_j = -1 if plain or mode != FULL else read(scheme.slot_j, j)
    in_i = (slot_i * state.memory_i.shape[1] + j) * vectors
    in_j = (i * state.memory_j.shape[1] + slot_j) * vectors
    in_k = (i * state.memory_k.shape[1] + j) * state.memory_k.shape[2]
    has_ej, has_hj = mode != H_ALONG_J, mode != E_ALONG_J
    ei, ej, hi_before, hj_before = load(f, at + EI * lanes), load(f, at + EJ * lanes), none, none
    for k in range(vectors):
        slot_k = -1 if plain else read(scheme.slot_k, k)
        slots = (
            (in_i + k) * 4 * lanes if slot_i >= 0 else -1,
            (in_j + k) * 4 * lanes if slot_j >= 0 else -1,
            (in_k + slot_k) * 4 * lanes if slot_k >= 0 else -1,
        )
        ek, ei_after, ej_after, hi, hj, hk = load(f, at + EK * lanes), none, none, none, none, none
        if k + 1 < vectors:
            ei_after, ej_after = load(f, at + step_k + EI * lanes), load(f, at + step_k + EJ * lanes)
        ahead_i, ahead_j = at + step_i, at + (step_j if mode == FULL else 0)
        changes = (
            (load(f, ahead_i + EJ * lanes) - ej, load(f, ahead_i + EK * lanes) - ek),
            (load(f, ahead_j + EK * lanes) - ek, load(f, ahead_j + EI * lanes) - ei),
            (following(ei, ei_after) - ei, following(ej, ej_after) - ej),
        )
        curl = _curl(scheme, state, changes, (i, j, k), slots, FOR_H, (has_ej, has_hj))
        if has_ej:
            hi = _stepped(f, at, table, gains, HI, curl[0], lossy)
            hk = _stepped(f, at, table, gains, HK, curl[2], lossy)
        if has_hj:
            hj = _stepped(f, at, table, gains, HJ, curl[1], lossy)
        behind_i, behind_j = at - step_i, at - (step_j if mode == FULL else 0)
        changes = (
            (hj - load(f, behind_i + HJ * lanes), hk - load(f, behind_i + HK * lanes)),
            (hk - load(f, behind_j + HK * lanes), hi - load(f, behind_j + HI * lanes)),
            (hi - preceding(hi_before, hi), hj - preceding(hj_before, hj)),
        )
        curl = _curl(scheme, state, changes, (i, j, k), slots, FOR_E, (has_hj, has_ej))
        if has_hj:
            _stepped(f, at, table, gains, EI, curl[0], lossy)
            _stepped(f, at, table, gains, EK, curl[2], lossy)
        if has_ej:
            _stepped(f, at, table, gains, EJ, curl[1], lossy)
        ei, ej, hi_before, hj_before = ei_after, ej_after, hi, hj
        at, gains = at + step_k, gains + 2 * step_k


@_part
def _inject(drive: Drive, flat: np.ndarray, first: int, last: int, signals: np.ndarray, step: int) -> None:
    for n in range(drive.taps.starts[first], drive.taps.starts[last]):
        flat[drive.taps.offsets[n]] += drive.amplitudes[n] * signals[step, drive.columns[n]]


@_part
def _filtered(lags: Lags, state: State, block: int) -> tuple[Any, int]:
    """Step a block's filter. Returns what its current adds to the field, and where its states end."""
    blocks, table, held, lanes = lags.blocks, lags.filters, state.lags, lanes_of(state.fields)
    x = load(state.fields, read(blocks, 5 * block))
    c, at = read(blocks, 5 * block + 2), read(blocks, 5 * block + 4)
    current = spread(table, c) * x
    for _ in range(read(blocks, 5 * block + 3)):
        p, q = load(held, at), load(held, at + lanes)
        current = current + spread(table, c + 7) * p + spread(table, c + 8) * q
        by_p = spread(table, c + 1) * p + spread(table, c + 2) * q + spread(table, c + 5) * x
        by_q = spread(table, c + 3) * p + spread(table, c + 4) * q + spread(table, c + 6) * x
        store(held, at, p + by_p)
        store(held, at + lanes, q + by_q)
        c, at = c + 8, at + 2 * lanes
    return load(lags.weights, read(blocks, 5 * block + 1)) * current, at


@_part
def _lag_h(lags: Lags, state: State, first: int, last: int) -> None:
    for block in range(lags.starts[FOR_H, first], lags.starts[FOR_H, last]):
        at = read(lags.blocks, 5 * block)
        store(state.fields, at, load(state.fields, at) + _filtered(lags, state, block)[0])


@_part
def _lag_e(lags: Lags, state: State, first: int, last: int) -> None:
    """The update of H needs the old E unchanged, so its currents wait for a step. Laws may share an edge."""
    blocks, lanes = lags.blocks, lanes_of(state.fields)
    for block in range(lags.starts[FOR_E, first], lags.starts[FOR_E, last]):
        at, due = (
            read(blocks, 5 * block),
            read(blocks, 5 * block + 4) + 2 * lanes * read(blocks, 5 * block + 3),
        )
        store(state.fields, at, load(state.fields, at) + load(state.lags, due))
    for block in range(lags.starts[FOR_E, first], lags.starts[FOR_E, last]):
        change, due = _filtered(lags, state, block)
        store(state.lags, due, change)


@_part
def _sample(sampler: Sampler, fields: np.ndarray, first: int, last: int, step: int) -> None:
    starts, offsets = sampler.probes
    if step >= sampler.first and starts[last] > starts[first]:
        sample, remainder = divmod(step - sampler.first, sampler.interval)
        if remainder == 0 and sample < len(sampler.samples):
            for n in range(starts[first], starts[last]):
                sampler.samples[sample, n] = read(fields, read(offsets, n))


@_part
def _update_strip(
    scheme: Scheme, state: State, job: Job, step: int, i: int, low: int, high: int, mode: int
) -> None:
    """One step of the rows (i, low ≤ j < high). None of them reads another's new E, or an H not yet due."""
    flat, first, last = state.fields.flat, i * scheme.rows.shape[1] + low, i * scheme.rows.shape[1] + high
    driven, lagging = step < job.signals.shape[0], len(scheme.lags.blocks) > 0
    if lagging:
        _lag_h(scheme.lags, state, first, last)
    if driven:
        _inject(job.magnetic, flat, first, last, job.signals, step)
    absorbs = scheme.slot_i[i] >= 0 or state.memory_k.shape[2] > 0
    for j in range(low, high):
        kind = read(scheme.kinds, read(scheme.rows, first - low + j))
        if kind == LOSSLESS_ROW and not absorbs and read(scheme.slot_j, j) < 0:
            _update_row(scheme, state, i, j, mode, True)
        elif kind != METAL_ROW:
            _update_row(scheme, state, i, j, mode, False)
    if driven:
        _inject(job.electric, flat, first, last, job.signals, step)
    if lagging:
        _lag_e(scheme.lags, state, first, last)
    _sample(job.samplers[0], state.fields, first, last, step)
    _sample(job.samplers[1], state.fields, first, last, step)


@_part
def _advance(scheme: Scheme, state: State, job: Job, worker: int, mode: int) -> None:
    count_i, count_j = scheme.rows.shape
    workers = len(job.counters) // COUNTER_SPACING
    mine, leader = worker * COUNTER_SPACING, (worker - 1) % workers * COUNTER_SPACING
    tiles = 1 if job.tile >= count_j else (count_j + job.depth - 2) // job.tile + 1
    fronts = count_i + job.depth - 1
    stages = tiles * fronts
    lag = job.depth + 1 + (fronts if tiles > 1 else 0)
    old_mode = swap_float_mode(FLUSH_DENORMALS)
    for block in range(worker, (job.steps - 1) // job.depth + 1, workers):
        first = block * job.depth
        for stage in range(stages):
            if workers > 1:
                needed = (block - 1) * stages + min(stage + lag, stages)
                while acquire(job.counters, leader) < needed and not acquire(job.counters, mine + 1):
                    yield_core()
            tile, front = divmod(stage, fronts)
            for t in range(max(0, front - count_i + 1), min(job.depth, job.steps - first, front + 1)):
                low = max(tile * job.tile - t, 0)
                high = count_j if tile == tiles - 1 else min((tile + 1) * job.tile - t, count_j)
                if low < high:
                    _update_strip(scheme, state, job, first + t, front - t, low, high, mode)
            release(job.counters, mine, block * stages + stage + 1)
    swap_float_mode(old_mode)


@_entry
def _advance_full(scheme: Scheme, state: State, job: Job, worker: int) -> None:
    _advance(scheme, state, job, worker, FULL)


@_entry
def _advance_e_along_j(scheme: Scheme, state: State, job: Job, worker: int) -> None:
    _advance(scheme, state, job, worker, E_ALONG_J)


@_entry
def _advance_h_along_j(scheme: Scheme, state: State, job: Job, worker: int) -> None:
    _advance(scheme, state, job, worker, H_ALONG_J)


ADVANCE = (_advance_full, _advance_e_along_j, _advance_h_along_j)  # by mode
