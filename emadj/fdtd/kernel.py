"""The time steps. Axes are called i, j and k here; rows run along k, and a 2-D grid has one j.

    H ← H − loss·H − gain·curl E        E ← E − loss·E + gain·curl H

A row's H and then its E are updated in one visit. Rows are visited in tiles that advance several steps,
skewed by one row a step, so that they stay in cache. Threads take the blocks of steps in turn, each
trailing the one before. Every order gives the same bits as the plain sweep.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from emadj.fdtd.simd import (
    FLUSH_DENORMALS,
    VECTOR_BYTES,
    acquire,
    following,
    load,
    preceding,
    release,
    spread,
    store,
    swap_float_mode,
    yield_core,
    zero,
)

EI, EJ, EK, HI, HJ, HK = range(6)  # the order of a row's fields, and of its gains; its losses follow
FOR_H, FOR_E = 0, 3  # rows of a metric: 1/length, and the absorber's decay and uptake, for each update
METAL_ROW, LOSSLESS_ROW, LOSSY_ROW = range(3)
FULL, E_ALONG_J, H_ALONG_J = range(3)
COUNTER_SPACING = 16  # a cache line apart; the entry after a worker's counter asks it to give up

# Nothing is allocated here, and without reference counts a row's call costs nothing.
_part = numba.njit(forceinline=True, _nrt=False, error_model="numpy")
_entry = numba.njit(cache=True, nogil=True, _nrt=False, error_model="numpy")


class Scheme(NamedTuple):
    rows: np.ndarray  # [i, j]: which distinct row of coefficients
    kinds: np.ndarray  # of each distinct row
    coefficients: np.ndarray  # [distinct row, 12, k]
    metric_i: np.ndarray
    metric_j: np.ndarray
    metric_k: np.ndarray
    slot_i: np.ndarray  # where an absorbing layer keeps its memory, else −1
    slot_j: np.ndarray
    slot_k: np.ndarray  # for each vector of a row


class State(NamedTuple):
    fields: np.ndarray  # [i, j, 6, k] with a border of zero rows
    memory_i: np.ndarray  # [slot, j, 4, k]
    memory_j: np.ndarray  # [i, slot, 4, k]
    memory_k: np.ndarray  # [i, j, slot, 4, lane]


class Taps(NamedTuple):
    """Entries of the fields, grouped by row."""

    starts: np.ndarray
    offsets: np.ndarray


class Drive(NamedTuple):
    """At each step, entry n gains amplitudes[n] × signals[step, columns[n]]."""

    taps: Taps
    amplitudes: np.ndarray
    columns: np.ndarray


class Job(NamedTuple):
    steps: int
    depth: int  # steps in a block
    tile: int  # rows of j in a tile
    electric: Drive  # added after the update
    magnetic: Drive  # added before it
    signals: np.ndarray  # may end before the steps do
    probes: Taps
    samples: np.ndarray  # [sample, probe]
    first_sample: int  # the step after which samples[0] is taken
    interval: int
    counters: np.ndarray


@_part
def _absorbed(slope: Any, memory: np.ndarray, at: int, decay: Any, uptake: Any) -> Any:
    held = decay * load(memory, at) + uptake * slope
    store(memory, at, held)
    return slope + held


@_part
def _across(slope: Any, metric: np.ndarray, row: int, n: int, memory: np.ndarray, at: int) -> Any:
    """A difference along i or j as a derivative, stretched if it lies in an absorber (at ≥ 0)."""
    count = metric.shape[1]
    slope = slope * spread(metric, row * count + n)
    if at < 0:
        return slope
    return _absorbed(
        slope, memory, at, spread(metric, (row + 1) * count + n), spread(metric, (row + 2) * count + n)
    )


@_part
def _along(slope: Any, metric: np.ndarray, row: int, k: int, memory: np.ndarray, at: int) -> Any:
    count = metric.shape[1]
    slope = slope * load(metric, row * count + k)
    if at < 0:
        return slope
    return _absorbed(
        slope, memory, at, load(metric, (row + 1) * count + k), load(metric, (row + 2) * count + k)
    )


@_part
def _stepped(
    fields: np.ndarray, at: int, old: Any, curl: Any, table: np.ndarray, gain: int, loss: int
) -> Any:
    if loss >= 0:
        old = old - load(table, loss) * old
    new = old + load(table, gain) * curl
    store(fields, at, new)
    return new


@_part
def _update_row(scheme: Scheme, state: State, i: int, j: int, mode: int, plain: bool) -> None:
    """`mode` and `plain` (no loss, no absorber) are constants after inlining, so their tests cost nothing."""
    f, table, mi, mj, mk = (
        state.fields,
        scheme.coefficients,
        scheme.metric_i,
        scheme.metric_j,
        scheme.metric_k,
    )
    size, lanes = f.shape[3], VECTOR_BYTES // f.itemsize
    next_j = 6 * size
    next_i = f.shape[1] * next_j
    own = (i + 1) * next_i + (j + (mode == FULL)) * next_j
    gains = scheme.rows[i, j] * 12 * size
    far = -(1 << 40)  # keeps an offset negative
    losses = gains + 6 * size if not plain and scheme.kinds[scheme.rows[i, j]] == LOSSY_ROW else far
    slot_i, slot_j = (-1, -1) if plain else (scheme.slot_i[i], scheme.slot_j[j])
    in_i = (slot_i * state.memory_i.shape[1] + j) * 4 * size if slot_i >= 0 else far
    in_j = (i * state.memory_j.shape[1] + slot_j) * 4 * size if slot_j >= 0 else far
    row_k = (i * state.memory_k.shape[1] + j) * state.memory_k.shape[2]
    none = zero(f)
    ei, ej, hi_before, hj_before = load(f, own + EI * size), load(f, own + EJ * size), none, none
    for k in range(0, size, lanes):
        at, g, loss = own + k, gains + k, losses + k if losses >= 0 else far
        ai, aj = (in_i + k if in_i >= 0 else far), (in_j + k if in_j >= 0 else far)
        slot_k = -1 if plain else scheme.slot_k[k // lanes]
        ak = (row_k + slot_k) * 4 * lanes if slot_k >= 0 else far
        ei_after = load(f, at + EI * size + lanes) if k + lanes < size else none
        ej_after = load(f, at + EJ * size + lanes) if k + lanes < size else none
        ek = load(f, at + EK * size)
        hi = hj = hk = none
        if mode != H_ALONG_J:
            curl_i = _along(following(ej, ej_after) - ej, mk, FOR_H, k, state.memory_k, ak)
            curl_k = _across(ej - load(f, at + next_i + EJ * size), mi, FOR_H, i, state.memory_i, ai)
            if mode == FULL:
                curl_i = curl_i - _across(
                    load(f, at + next_j + EK * size) - ek, mj, FOR_H, j, state.memory_j, aj
                )
                curl_k = curl_k + _across(
                    load(f, at + next_j + EI * size) - ei, mj, FOR_H, j, state.memory_j, aj + size
                )
            hi = _stepped(
                f, at + HI * size, load(f, at + HI * size), curl_i, table, g + HI * size, loss + HI * size
            )
            hk = _stepped(
                f, at + HK * size, load(f, at + HK * size), curl_k, table, g + HK * size, loss + HK * size
            )
            curl_j = _along(hi - preceding(hi_before, hi), mk, FOR_E, k, state.memory_k, ak + lanes)
            curl_j = curl_j - _across(
                hk - load(f, at - next_i + HK * size), mi, FOR_E, i, state.memory_i, ai + size
            )
            _stepped(f, at + EJ * size, ej, curl_j, table, g + EJ * size, loss + EJ * size)
        if mode != E_ALONG_J:
            curl_j = _across(
                load(f, at + next_i + EK * size) - ek, mi, FOR_H, i, state.memory_i, ai + 2 * size
            )
            curl_j = curl_j - _along(
                following(ei, ei_after) - ei, mk, FOR_H, k, state.memory_k, ak + 2 * lanes
            )
            hj = _stepped(
                f, at + HJ * size, load(f, at + HJ * size), curl_j, table, g + HJ * size, loss + HJ * size
            )
            curl_i = _along(preceding(hj_before, hj) - hj, mk, FOR_E, k, state.memory_k, ak + 3 * lanes)
            curl_k = _across(
                hj - load(f, at - next_i + HJ * size), mi, FOR_E, i, state.memory_i, ai + 3 * size
            )
            if mode == FULL:
                curl_i = curl_i + _across(
                    hk - load(f, at - next_j + HK * size), mj, FOR_E, j, state.memory_j, aj + 2 * size
                )
                curl_k = curl_k - _across(
                    hi - load(f, at - next_j + HI * size), mj, FOR_E, j, state.memory_j, aj + 3 * size
                )
            _stepped(f, at + EI * size, ei, curl_i, table, g + EI * size, loss + EI * size)
            _stepped(f, at + EK * size, ek, curl_k, table, g + EK * size, loss + EK * size)
        ei, ej, hi_before, hj_before = ei_after, ej_after, hi, hj


@_part
def _inject(drive: Drive, flat: np.ndarray, first: int, last: int, signals: np.ndarray, step: int) -> None:
    for n in range(drive.taps.starts[first], drive.taps.starts[last]):
        flat[drive.taps.offsets[n]] += drive.amplitudes[n] * signals[step, drive.columns[n]]


@_part
def _update_strip(
    scheme: Scheme, state: State, job: Job, step: int, i: int, low: int, high: int, mode: int
) -> None:
    """One step of the rows (i, low ≤ j < high). None of them reads another's new E, or an H not yet due."""
    flat, first, last = state.fields.flat, i * scheme.rows.shape[1] + low, i * scheme.rows.shape[1] + high
    driven = step < job.signals.shape[0]
    if driven:
        _inject(job.magnetic, flat, first, last, job.signals, step)
    absorbs = scheme.slot_i[i] >= 0 or state.memory_k.shape[2] > 0
    for j in range(low, high):
        kind = scheme.kinds[scheme.rows[i, j]]
        if kind == LOSSLESS_ROW and not absorbs and scheme.slot_j[j] < 0:
            _update_row(scheme, state, i, j, mode, True)
        elif kind != METAL_ROW:
            _update_row(scheme, state, i, j, mode, False)
    if driven:
        _inject(job.electric, flat, first, last, job.signals, step)
    if job.probes.starts[last] > job.probes.starts[first] and step >= job.first_sample:
        sample, remainder = divmod(step - job.first_sample, job.interval)
        if remainder == 0:
            for n in range(job.probes.starts[first], job.probes.starts[last]):
                job.samples[sample, n] = flat[job.probes.offsets[n]]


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
