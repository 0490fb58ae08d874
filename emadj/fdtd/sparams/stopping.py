"""The stopping rule of the port runs: they end once S and every derivative have stopped changing.

Each check compares with the two before it, which span a fifth of the run. A resonance that still rings
changes S in that time by a good share of all that it has left to add. Derivatives weigh late fields more and
converge later; they also cost more to evaluate, so they are checked only once S is close.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from emadj.fdtd.sparams.port_runs import PortRuns

GROWTH = 1.12  # of the run's length from one check to the next
# Of the changes since the last check and the one before. A steady drift counts as over both; a result that
# is closing in fast need not wait for the older to be small.
_WEIGHTS = {1: (1.0,), 2: (1.7, 0.25)}
# Waves at a cutoff linger, and beat so slowly with a band this near that one check may miss a change of dS.
_NEAR_CUTOFF = 0.05
_MOST_PERIODS = 20_000  # enough for a loaded Q of several thousand
_SILENCE = 4  # a run gives up once it is this many times as long as its ports had a signal
_S, _BY_FREQUENCY, _DS = "S", "its derivative by frequency", "dS"

# From the number of samples since the pulse to named phasors, each with the size to judge its change by.
FieldStates = Callable[[int], Mapping[str, tuple[np.ndarray, float]]]


class PortStoppingRule:
    """With `steps`, the runs take exactly so many, and the last checks only judge their convergence.

    Any `fields` must converge as S does.
    """

    def __init__(self, runs: PortRuns, steps: int | None, fields: FieldStates | None = None) -> None:
        self._runs, self._steps, self._fields = runs, steps, fields
        tolerance = runs.system.setup.accuracy.tolerance
        self._limits = defaultdict(lambda: tolerance, {_BY_FREQUENCY: 30 * tolerance, _DS: 10 * tolerance})
        cutoff = max(
            (own.guide.modes.cutoffs[own.port.mode - 1] for own in runs.system.terminals()), default=0
        )
        beat = runs.system.setup.k[0] - cutoff
        self._ds_checks = 2 if beat < _NEAR_CUTOFF * cutoff and not steps else 1
        self._history: dict[str, list[np.ndarray]] = defaultdict(list)
        self._excesses: list[tuple[int, float]] = []  # at each check, the worst change over its limit
        self._worst = (_S, math.inf)
        self._first = runs.recording.pulse_steps + 8 * runs.recording.interval
        if self._ds_checks == 2:  # until the beat has turned by a radian, nothing tells the two apart
            self._first = max(self._first, int(1 / (beat * runs.system.clock.dt)))
        self._cause = "allow more steps" if steps else "the part rings too long or is too near a cutoff"
        self._has_converged = False

    def shortfall(self) -> str | None:
        """What had not converged at the last check, and why; None if all had."""
        if self._has_converged:
            return None
        name, change = self._worst
        return f"{name} was still changing{f' by {change:.1g}' if change < math.inf else ''}; {self._cause}"

    def residual(self) -> float:
        """What S may have left to add: its last change, or a tenth of that of dS."""
        return self._excesses[-1][1] * self._limits[_S] if self._excesses else 0.0

    def checks(self) -> Iterator[int]:
        """Time steps that grow geometrically from the end of the pulse."""
        system, steps = self._runs.system, self._steps
        longest = int(_MOST_PERIODS * 2 * np.pi / system.setup.pulse.centre / system.clock.dt)
        last = steps or self._runs.recording.pulse_steps + longest
        start: float = self._first
        count = max(int(math.log(last / start, GROWTH)), 0)
        if steps:  # only the last three matter
            count = min(count, 2)
            start = last / GROWTH**count
        yield from (start * GROWTH ** np.arange(count + 1)).round().astype(int).tolist()

    def expected_end(self, check: int) -> int:
        """The fixed number of steps, or else an extrapolation of how the changes have been falling."""
        return self._steps or max(self._extrapolated_end(), check, 2 * self._runs.recording.pulse_steps)

    def may_stop(self) -> bool:
        """True once all has converged, or once the fields have died away without that."""
        step = self._runs.step
        self._has_converged = self._is_steady() and self._steps in (None, step)
        if self._has_converged or self._steps is not None:
            return self._has_converged
        if step > _SILENCE * max(self._runs.recording.last_heard, self._first):
            self._cause = "the fields have died away, so rounding limits it; try a narrower band"
            return True
        return False

    def _is_steady(self) -> bool:
        runs = self._runs
        s, by_wavenumber = runs.measure(derivatives=False).s
        by_one_per_cent = by_wavenumber * runs.system.setup.pulse.centre / 100
        changes = {
            _S: self._change(_S, s, 2, _largest_change),
            _BY_FREQUENCY: self._change(_BY_FREQUENCY, by_one_per_cent[None], 2, relative_change),
        }
        for name, (phasors, size) in self._fields(runs.recording.fade()).items() if self._fields else ():
            changes[name] = self._change(name, phasors, 2, _largest_change) / (size or 1)
        if runs.reaction:
            last_change = abs(s - self._history[_S][-2]).max() if len(self._history[_S]) > 1 else math.inf
            if last_change < 3 * self._limits[_S]:
                may_end = bool(self._history[_DS]) and all(c <= self._limits[n] for n, c in changes.items())
                ds = runs.measure(derivatives=True, by_frequency=may_end).ds[0]  # the result will need both
                scaled = ds * runs.scales[:, None, None, None]
                changes[_DS] = self._change(_DS, scaled, self._ds_checks, relative_change)
            else:
                self._history[_DS].clear()
        name = max(changes, key=lambda name: changes[name] / self._limits[name])
        self._worst = name, changes[name]
        self._excesses.append((runs.step, changes[name] / self._limits[name]))
        return self._excesses[-1][1] <= 1

    def _change(
        self, name: str, new: np.ndarray, checks: int, measure: Callable[[np.ndarray, np.ndarray], float]
    ) -> float:
        """The largest change of a quantity since so many earlier checks; infinite before there are any."""
        history = self._history[name]
        pairs = zip(_WEIGHTS[checks], history[::-1], strict=False)
        change = (
            max(weight * measure(new, old) for weight, old in pairs) if len(history) >= checks else math.inf
        )
        history[:] = [*history[-1:], new]
        return float(change)

    def _extrapolated_end(self) -> int:
        step = self._runs.step
        known = [(at, excess) for at, excess in self._excesses if 0 < excess < math.inf][-4:]
        if len(known) < 2 or known[-1][1] >= known[0][1]:
            return 2 * step
        rate = math.log(known[0][1] / known[-1][1]) / (known[-1][0] - known[0][0])
        return int(np.clip(known[-1][0] + math.log(known[-1][1]) / rate, GROWTH * step, 10 * step))


def _largest_change(new: np.ndarray, old: np.ndarray) -> float:
    return float(abs(new - old).max(initial=0))


def relative_change(new: np.ndarray, old: np.ndarray) -> float:
    """The worst over the first axis. Both are per natural step, so that a size below 1e-3 means no effect."""
    sizes, changes = (np.sqrt((abs(x) ** 2).mean(axis=tuple(range(1, x.ndim)))) for x in (new, new - old))
    return float((changes / np.maximum(sizes, 1e-3)).max(initial=0))
