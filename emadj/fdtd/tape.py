"""The original field where the gradient needs it, kept within a budget of memory.

The record is cut into windows, of which one is held at a time. If there are several, the states at
their starts are checkpoints from which the others are run again. Where even those are too many, every
second one is dropped, and made anew by bisection on the way back.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.engine import Run
from emadj.fdtd.entries import Probes
from emadj.grid.memory import format_bytes

_WINDOW_SHARE = 0.75  # of the budget; the rest holds checkpoints
_LEAST_CHECKPOINTS, _LEAST_WINDOW = 2, 8
_OVERLAP = 2  # a step's terms need the steps before and after it
Replay = Callable[[int, int, np.ndarray | None], None]  # the first step, the last plus one, their buffer


class Tape:
    """Window w holds the steps from w·length to (w + 1)·length + 1."""

    def __init__(self, probes: Probes, budget: float, steps: int, is_exact: bool) -> None:
        """The run takes `steps` steps, or at most that many if it is not `is_exact`."""
        self.probes, state = probes, probes.lattice.state_bytes()
        row = max(probes.entries.size, 1) * probes.lattice.dtype.itemsize
        self.length = steps
        if (steps + _OVERLAP) * row > budget:
            self.length = (
                int(min(_WINDOW_SHARE * budget, budget - _LEAST_CHECKPOINTS * state) / row) - _OVERLAP
            )
            if self.length < _LEAST_WINDOW:
                least = _LEAST_CHECKPOINTS * state + (_LEAST_WINDOW + _OVERLAP) * row / _WINDOW_SHARE
                raise CaseError(
                    f"memory: the gradient needs {format_bytes(least - budget)} more than it allows"
                )
        windows = max(math.ceil((steps - 1) / self.length), 1)
        if is_exact:  # equal windows, of which the last is kept from the original run
            self.length = max(math.ceil((steps - 1) / windows), 1)
            windows = max(math.ceil((steps - 1) / self.length), 1)
        self._held = windows - 1 if is_exact else 0
        self._record = probes.buffer(self.length + _OVERLAP)  # untouched pages cost nothing
        self._slots = int((budget - self._record.nbytes) // state)
        self._checkpoints: dict[int, list[np.ndarray]] = {}
        self._stride, self._is_exact = 1, is_exact
        self.replayed = 0  # steps

    def next_stop(self, done: int) -> int:
        """After how many steps the original run must next call `passed`."""
        ends = self._held * self.length + len(self._record)
        following = done + self.length - done % self.length
        return min(following, ends) if ends > done else following

    def room(self, first: int, last: int) -> np.ndarray | None:
        """The rows for these steps of the original run, if they are to be kept."""
        first, last = (step - self._held * self.length for step in (first, last))
        return self._record[first:last] if 0 <= first < len(self._record) else None

    def passed(self, done: int, run: Run) -> None:
        window, within = divmod(done, self.length)
        if within or (self._is_exact and window >= self._held):
            return
        if window % self._stride == 0 and len(self._checkpoints) >= self._slots:
            self._stride *= 2
            self._checkpoints = {w: state for w, state in self._checkpoints.items() if w % self._stride == 0}
        if window % self._stride == 0:
            self._save(window, run)

    def backwards(self, steps: int, run: Run, replay: Replay) -> Iterator[tuple[int, np.ndarray]]:
        """Each window's first step and its rows, from the last window to the first."""
        for window in reversed(range(math.ceil((steps - 1) / self.length))):
            first = window * self.length
            count = min(len(self._record), steps - first)
            if window != self._held:
                self._rewind(window, run, replay)
                replay(first, first + count, self._record[:count])
                self._held, self.replayed = window, self.replayed + count
            self._record[count : count + 1] = 0  # the step after the last
            yield first, self._record[: count + 1]

    def _rewind(self, window: int, run: Run, replay: Replay) -> None:
        """Bring the run to the start of a window."""
        self._checkpoints = {w: state for w, state in self._checkpoints.items() if w <= window}
        at = max(self._checkpoints, default=0)
        for n, array in enumerate(run.state):
            array[...] = self._checkpoints[at][n] if at else 0
        while at < window:
            has_room = len(self._checkpoints) < self._slots
            stop = (at + window + 1) // 2 if has_room else window
            replay(at * self.length, stop * self.length, None)
            self.replayed, at = self.replayed + (stop - at) * self.length, stop
            if at < window:
                self._save(at, run)

    def _save(self, window: int, run: Run) -> None:
        self._checkpoints[window] = [array.copy() for array in run.state]
