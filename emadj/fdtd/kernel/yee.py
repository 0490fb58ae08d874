"""The Yee update of one row of cells, in explicit SIMD vectors, with loss and the CPML.

This is the leapfrog scheme of Yee, with loss taken at the mean of the old and the new field (Taflove and
Hagness, "Computational Electrodynamics", chapter 3). With c = 1 and H in the unit of E,

    H ← H − loss·H − gain·curl E        E ← E − loss·E + gain·curl H
    gain = (dt/ε) / (1 + σ·dt/2ε)       loss = σ·gain

and likewise for H with μ. Metal has a gain of zero. Conformal (cut) cells and subcell models need no code
here, because they only change ε, μ and σ. Inside a CPML each derivative d in the curl becomes d + ψ, with ψ ←
decay·ψ + uptake·d (`cpml.py`).

A row's H and then its E are updated in one visit. That works because H needs the old E of the rows ahead, and
E the new H of the rows behind. `arrays.py` says what each array holds, and `sweep.py` in which order the rows
are visited.
"""

from typing import Any

import numba
import numpy as np

from emadj.fdtd.kernel.arrays import (
    E_ALONG_J,
    EI,
    EJ,
    EK,
    FOR_E,
    FOR_H,
    FULL,
    H_ALONG_J,
    HI,
    HJ,
    HK,
    LOSSLESS_ROW,
    LOSSY_ROW,
    METAL_ROW,
    UNIFORM_ROW,
    FieldState,
    UpdateCoefficients,
)
from emadj.fdtd.kernel.simd import (
    following,
    lanes_of,
    load,
    negative_zero,
    one,
    preceding,
    read,
    spread,
    store,
    zero,
)

# Nothing is allocated here, and without reference counts a row's call costs nothing.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)
layer = numba.njit(inline="always")  # around the rows; if `inlined`, each would compile them once more


@inlined
def _cpml_terms(memory: np.ndarray, at: int, changes: Any, decay: Any, uptake: Any, used: Any) -> Any:
    """Step the CPML's ψ of two differences along its axis, and return both. `used` says which exist."""
    first, second, lanes = zero(memory), zero(memory), lanes_of(memory)
    if used[0]:
        first = decay * load(memory, at) + uptake * changes[0]
        store(memory, at, first)
    if used[1]:
        second = decay * load(memory, at + lanes) + uptake * changes[1]
        store(memory, at + lanes, second)
    return first, second


@inlined
def _plus_curl(
    update_coefficients: UpdateCoefficients,
    state: FieldState,
    sums: Any,
    gain: Any,
    changes: Any,
    place: Any,
    half: int,
    used: Any,
) -> Any:
    """Return sums + gain·curl, with the CPML's terms.

    `changes` are a field's differences along i (of its j and k parts), along j (k, i) and along k (i, j).
    `place` holds the vector's indices, and where each CPML keeps its ψ. `used` says whether the field's j
    part, and whether its i and k parts, exist in this mode.
    """
    (x, y, z), (along_i, along_j, along_k), (index, slots) = sums, changes, place
    lanes, mi, mj, mk = (
        lanes_of(state.fields),
        update_coefficients.metric_i,
        update_coefficients.metric_j,
        update_coefficients.metric_k,
    )
    i, j, k = 6 * index[0] + 3 * half, 6 * index[1] + 3 * half, (6 * index[2] + 3 * half) * lanes
    by_i, by_j, by_k, in_slot = gain[1], gain[2], gain[0] * load(mk, k), 2 * half * lanes
    y, z = y - by_i * along_i[1], z + by_i * along_i[0]
    if used[0] and used[1]:
        z, x = z - by_j * along_j[1], x + by_j * along_j[0]
    x, y = x - by_k * along_k[1], y + by_k * along_k[0]
    if slots[0] >= 0:
        psi = _cpml_terms(
            state.memory_i, slots[0] + in_slot, along_i, spread(mi, i + 1), spread(mi, i + 2), used
        )
        y, z = y - gain[0] * psi[1], z + gain[0] * psi[0]
    if slots[1] >= 0:
        psi = _cpml_terms(
            state.memory_j, slots[1] + in_slot, along_j, spread(mj, j + 1), spread(mj, j + 2), used
        )
        z, x = z - gain[0] * psi[1], x + gain[0] * psi[0]
    if slots[2] >= 0:
        decay, uptake = load(mk, k + lanes), load(mk, k + 2 * lanes)
        psi = _cpml_terms(state.memory_k, slots[2] + in_slot, along_k, decay, uptake, (used[1], used[0]))
        x, y = x - gain[0] * psi[1], y + gain[0] * psi[0]
    return x, y, z


@inlined
def _stepped(old: Any, curl: Any, table: np.ndarray, gains: int, part: int, lossy: bool) -> Any:
    """Return old − loss·old ± gain·curl for one vector of one component."""
    lanes = lanes_of(table)
    if lossy:
        old = old - load(table, gains + (6 + part) * lanes) * old
    change = load(table, gains + part * lanes) * curl
    return old + change if part < HI else old - change


@inlined
def _update_half(
    update_coefficients: UpdateCoefficients,
    state: FieldState,
    at: Any,
    gain: Any,
    changes: Any,
    place: Any,
    half: int,
    used: Any,
    kind: int,
) -> Any:
    """Update the three components of H or of E in one vector, and return them.

    `at` holds the vector's offsets into the fields and into the coefficients.
    """
    f, table, part = state.fields, update_coefficients.coefficients, HI if half == FOR_H else EI
    lanes, nothing, lossy = lanes_of(f), negative_zero(f), kind == LOSSY_ROW
    first = at[0] + part * lanes
    old = load(f, first), load(f, first + lanes), load(f, first + 2 * lanes)
    sums = old if kind == UNIFORM_ROW else (nothing, nothing, nothing)
    x, y, z = _plus_curl(update_coefficients, state, sums, gain, changes, place, half, used)
    if kind != UNIFORM_ROW:
        x = _stepped(old[0], x, table, at[1], part, lossy)
        y = _stepped(old[1], y, table, at[1], part + 1, lossy)
        z = _stepped(old[2], z, table, at[1], part + 2, lossy)
    if used[0]:
        store(f, first, x)
        store(f, first + 2 * lanes, z)
    if used[1]:
        store(f, first + lanes, y)
    return x, y, z


@inlined
def _gain(update_coefficients: UpdateCoefficients, row: int, i: int, j: int, half: int, kind: int) -> Any:
    """The factor on a whole row's curl, and that over the lengths along i and along j."""
    table = update_coefficients.uniform_gains
    gain = spread(table, 2 * row + half) if kind == UNIFORM_ROW else one(table)
    by_i, by_j = (
        spread(update_coefficients.metric_i, 6 * i + 3 * half),
        spread(update_coefficients.metric_j, 6 * j + 3 * half),
    )
    return gain, gain * by_i, gain * by_j


@inlined
def _update_row(
    update_coefficients: UpdateCoefficients,
    state: FieldState,
    i: int,
    j: int,
    row: int,
    mode: int,
    kind: int,
    has_cpml: Any,
) -> None:
    """Take the row (i, j) through one time step, with the coefficients of the distinct row `row`.

    `has_cpml` says whether to look for a CPML along i or j, and along k. It and `mode` are constants after
    inlining, so their tests cost nothing. So is `kind` in the short updates; in the general one it is tested
    at run time, to tell lossy rows from lossless ones.
    """
    f = state.fields
    vectors, lanes, none = f.shape[2], lanes_of(f), zero(f)
    step_k = 6 * lanes
    step_j = vectors * step_k
    step_i = f.shape[1] * step_j
    start, stop = read(update_coefficients.spans, 2 * row), read(update_coefficients.spans, 2 * row + 1)
    at = (i + 1) * step_i + (j + (mode == FULL)) * step_j + start * step_k
    gains = 2 * (row * step_j + start * step_k)
    slot_i = read(update_coefficients.slot_i, i) if has_cpml[0] else -1
    slot_j = read(update_coefficients.slot_j, j) if has_cpml[0] and mode == FULL else -1
    in_i = (slot_i * state.memory_i.shape[1] + j) * vectors
    in_j = (i * state.memory_j.shape[1] + slot_j) * vectors
    in_k = (i * state.memory_k.shape[1] + j) * state.memory_k.shape[2]
    for_h, for_e = (
        _gain(update_coefficients, row, i, j, FOR_H, kind),
        _gain(update_coefficients, row, i, j, FOR_E, kind),
    )
    has_ej, has_hj = mode != H_ALONG_J, mode != E_ALONG_J
    ei, ej, hi_before, hj_before = load(f, at + EI * lanes), load(f, at + EJ * lanes), none, none
    for k in range(start, stop):
        slot_k = read(update_coefficients.slot_k, k) if has_cpml[1] else -1
        slots = (
            (in_i + k) * 4 * lanes if slot_i >= 0 else -1,
            (in_j + k) * 4 * lanes if slot_j >= 0 else -1,
            (in_k + slot_k) * 4 * lanes if slot_k >= 0 else -1,
        )
        place = (i, j, k), slots
        ek, ei_after, ej_after = load(f, at + EK * lanes), none, none
        if k + 1 < stop:
            ei_after, ej_after = load(f, at + step_k + EI * lanes), load(f, at + step_k + EJ * lanes)
        ahead_i, ahead_j = at + step_i, at + (step_j if mode == FULL else 0)
        changes = (
            (load(f, ahead_i + EJ * lanes) - ej, load(f, ahead_i + EK * lanes) - ek),
            (load(f, ahead_j + EK * lanes) - ek, load(f, ahead_j + EI * lanes) - ei),
            (following(ei, ei_after) - ei, following(ej, ej_after) - ej),
        )
        hi, hj, hk = _update_half(
            update_coefficients, state, (at, gains), for_h, changes, place, FOR_H, (has_ej, has_hj), kind
        )
        behind_i, behind_j = at - step_i, at - (step_j if mode == FULL else 0)
        changes = (
            (hj - load(f, behind_i + HJ * lanes), hk - load(f, behind_i + HK * lanes)),
            (hk - load(f, behind_j + HK * lanes), hi - load(f, behind_j + HI * lanes)),
            (hi - preceding(hi_before, hi), hj - preceding(hj_before, hj)),
        )
        _update_half(
            update_coefficients, state, (at, gains), for_e, changes, place, FOR_E, (has_hj, has_ej), kind
        )
        ei, ej, hi_before, hj_before = ei_after, ej_after, hi, hj
        at, gains = at + step_k, gains + 2 * step_k


@layer
def update_rows(
    update_coefficients: UpdateCoefficients, state: FieldState, i: int, low: int, high: int, mode: int
) -> None:
    """Take the rows (i, low ≤ j < high) through one time step, each by the shortest update that suits it."""
    in_i, in_k = read(update_coefficients.slot_i, i) >= 0, state.memory_k.shape[2] > 0
    for j in range(low, high):
        row = read(update_coefficients.rows, i * update_coefficients.rows.shape[1] + j)
        kind, across = read(update_coefficients.kinds, row), in_i or read(update_coefficients.slot_j, j) >= 0
        if mode == FULL and kind == UNIFORM_ROW:
            if across:
                _update_row(update_coefficients, state, i, j, row, mode, UNIFORM_ROW, (True, True))
            elif in_k:
                _update_row(update_coefficients, state, i, j, row, mode, UNIFORM_ROW, (False, True))
            else:
                _update_row(update_coefficients, state, i, j, row, mode, UNIFORM_ROW, (False, False))
        elif mode == FULL and kind == LOSSLESS_ROW and not across:
            if in_k:
                _update_row(update_coefficients, state, i, j, row, mode, LOSSLESS_ROW, (False, True))
            else:
                _update_row(update_coefficients, state, i, j, row, mode, LOSSLESS_ROW, (False, False))
        elif kind != METAL_ROW:
            varied = LOSSY_ROW if kind == LOSSY_ROW else LOSSLESS_ROW
            _update_row(update_coefficients, state, i, j, row, mode, varied, (True, True))
