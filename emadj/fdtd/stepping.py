"""Runs that advance together in blocks of steps, with every step sampled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emadj.fdtd.engine import Run, Team
from emadj.fdtd.entries import Probes
from emadj.fdtd.lattice import Lattice

_CELL_STEPS_PER_BLOCK = 1e8  # about a tenth of a second, so that progress and Ctrl-C are prompt
_VALUES_PER_BLOCK = 1e6  # of the meters, which keeps their work in cache
_STEPS = 16  # blocks are multiples of this, which fills the kernel's tiles on two threads


def block_steps(lattice: Lattice, metered: int) -> int:
    steps = min(_CELL_STEPS_PER_BLOCK / lattice.cells, _VALUES_PER_BLOCK / max(metered, 1), 512)
    return max(int(steps) // _STEPS, 1) * _STEPS


def advance(
    team: Team,
    runs: Sequence[Run],
    signals: Sequence[np.ndarray],
    probes: Probes,
    buffers: Sequence[np.ndarray],
) -> None:
    """As many steps as the buffers have rows."""
    workers, jobs = team.workers(probes.lattice, len(runs)), []
    for run, own, buffer in zip(runs, signals, buffers, strict=True):
        run.probes = probes.taps
        jobs.append(run.job(len(buffer), own, buffer, 0, 1, workers))
    team.advance(runs, jobs)
