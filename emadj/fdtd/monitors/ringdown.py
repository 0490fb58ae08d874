"""Extrapolation of the ring-down: weights on a record's last samples that stand for all still to come.

After the pulse a record is a sum of decaying waves z^n. A mean of its last partial Fourier sums, with
weights c that add up to 1, misses the full sum by Σ c[n]·(z·exp(−jωT))^n for each wave. A smooth fade makes
that small for waves far from ω. Here c is the nearest to that fade which also cancels the waves that the
record holds, so a resonance need not die away first. No pole is ever computed, and none can be unstable.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SPAN = 0.75  # of the samples; the rest gives the shifted copies that show which waves there are
_CHANNELS = 16  # random mixtures of the columns, which hold the same waves at less cost
_MOST_COLUMNS = 512  # of a record, that are read for them
_FEWEST_SAMPLES = 4


def witnesses(columns: int) -> slice:
    """The columns of a record that are enough to show its waves."""
    return slice(None, None, columns // _MOST_COLUMNS + 1)


def tail_weights(samples: np.ndarray, phase: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """[last samples, frequency]: weights, and their derivative by the phase ωT of one sample.

    `samples` [sample, column] follow the pulse; what is below `noise` times their largest value is left.
    """
    length = int(_SPAN * len(samples))
    if length < _FEWEST_SAMPLES:
        return np.ones((0, len(phase))), np.zeros((0, len(phase)))
    n = np.arange(length)[:, None]
    turns, keep = np.exp(1j * n * phase), _ringing_remover(samples, length, noise)
    faded, free = keep @ (_fade(length)[:, None] / turns) * turns, keep @ (1 / turns) * turns
    shares = faded + free * (1 - faded.sum(axis=0)) / free.sum(axis=0)
    derivatives = 1j * shares * (n - (n * shares).sum(axis=0))
    return np.cumsum(shares[::-1], axis=0)[::-1], np.cumsum(derivatives[::-1], axis=0)[::-1]


def _fade(length: int) -> np.ndarray:
    """A bell whose width balances its own leakage against the step that is left at its ends."""
    bell = np.exp(-((np.clip(np.sqrt(length) / 3, 2.0, 4.2) * np.linspace(-1, 1, length)) ** 2))
    return bell / bell.sum()


def _ringing_remover(samples: np.ndarray, length: int, noise: float) -> np.ndarray:
    """Takes out of a filter whatever responds to these samples by more than their noise would."""
    channels = samples.astype(float)
    if channels.shape[1] > _CHANNELS:
        channels = channels @ np.random.default_rng(0).standard_normal((channels.shape[1], _CHANNELS))
    if not channels.any():
        return np.eye(length)
    pieces = sliding_window_view(channels / abs(channels).max(), length, axis=0).reshape(-1, length)
    floor = noise * np.sqrt(len(pieces))
    damped = np.linalg.qr(np.vstack([pieces, floor * np.eye(length)]), mode="r")
    _, sizes, directions = np.linalg.svd(damped)
    return directions.T * (floor / sizes) ** 2 @ directions
