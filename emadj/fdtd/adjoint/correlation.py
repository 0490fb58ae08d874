"""The compiled sums over time of `reversed_time.py`: λ times the forward field's change, and its mean."""

import numpy as np

from emadj.support.compiled import inlined, kernel

_TILE = 512  # columns whose partial sums stay in the nearest cache
_NEGLIGIBLE = 1e-12  # the rounding of a zero of the interpolating sinc


@inlined
def _add_step(
    adjoint: np.ndarray,
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    is_magnetic: np.ndarray,
    partial: np.ndarray,
) -> None:
    """Add one step of a tile to its `partial` sums, given the forward field at that step and beside it."""
    changes, totals = partial[0], partial[1]
    for n in range(len(adjoint)):
        first, second, third = before[n], now[n], after[n]
        old, new = (second, third) if is_magnetic[n] else (first, second)
        changes[n] += adjoint[n] * (new - old)
        totals[n] += adjoint[n] * (new + old)


@inlined
def _add_tile(partial: np.ndarray, sums: np.ndarray, start: int, stop: int) -> None:
    for n in range(stop - start):
        sums[0, start + n] += partial[0, n]
        sums[1, start + n] += partial[1, n]


@kernel
def correlate(
    adjoint: np.ndarray, forward: np.ndarray, is_magnetic: np.ndarray, sums: np.ndarray, low: int, high: int
) -> None:
    """Add λ[n]·(x[n] − x[n−1]) and λ[n]·(x[n] + x[n−1]) to the two rows of `sums`, for some columns.

    `adjoint` runs backwards over the inner rows of `forward`, and its H belongs to the step after its E.
    """
    count = len(adjoint)
    partial = np.empty((2, _TILE), adjoint.dtype)
    for start in range(low, high, _TILE):
        stop = min(start + _TILE, high)
        magnetic = is_magnetic[start:stop]
        partial[:] = 0
        for row in range(count):
            weights, before = adjoint[row, start:stop], forward[count - row - 1, start:stop]
            now, after = forward[count - row, start:stop], forward[count - row + 1, start:stop]
            _add_step(weights, before, now, after, magnetic, partial)
        _add_tile(partial, sums, start, stop)


@kernel
def correlate_kept(
    adjoint: np.ndarray,
    record: np.ndarray,
    weights: np.ndarray,
    is_magnetic: np.ndarray,
    sums: np.ndarray,
    low: int,
    high: int,
) -> None:
    """The same for the kept steps of a decimated `record` [row, column].

    `weights` [row of `adjoint`, before or now or after, row of the record] interpolate the forward field.
    """
    partial, fields = np.empty((2, _TILE), adjoint.dtype), np.empty((3, _TILE), adjoint.dtype)
    for start in range(low, high, _TILE):
        stop = min(start + _TILE, high)
        magnetic = is_magnetic[start:stop]
        before, now, after = fields[0], fields[1], fields[2]
        partial[:] = 0
        for row in range(len(adjoint)):
            fields[:] = 0
            for kept in range(len(record)):
                values = record[kept, start:stop]
                back, here, forth = weights[row, 0, kept], weights[row, 1, kept], weights[row, 2, kept]
                for n in range(stop - start if abs(back) + abs(forth) > _NEGLIGIBLE else 0):
                    before[n] += back * values[n]
                    after[n] += forth * values[n]
                for n in range(stop - start if abs(here) > _NEGLIGIBLE else 0):
                    now[n] += here * values[n]
            _add_step(adjoint[row, start:stop], before, now, after, magnetic, partial)
        _add_tile(partial, sums, start, stop)


@kernel
def respond(samples: np.ndarray, model: tuple, states: np.ndarray) -> None:
    """Replace each column by the current that it drives through an ADE filter, by the trapezoidal rule.

    `model` holds the conductance and, for each section, the matrices from its states and from a sample to the
    states' mean over a step, and from that mean to the current. `samples` are [step, column], and `states`
    [column, section, 2].
    """
    conductance, by_states, by_sample, outputs = model
    for row in range(len(samples)):
        for column in range(samples.shape[1]):
            value, column_states = samples[row, column], states[column]
            current = conductance * value
            for n in range(len(outputs)):
                p, q = column_states[n, 0], column_states[n, 1]
                for m in range(2):
                    mean = by_states[n, m, 0] * p + by_states[n, m, 1] * q + by_sample[n, m] * value
                    current += outputs[n, m] * mean
                    column_states[n, m] = 2 * mean - column_states[n, m]
            samples[row, column] = current
