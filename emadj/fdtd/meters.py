"""The three ways in which a response depends on a record. Each owns its value and its adjoint source."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.errors import CaseError
from emadj.fdtd.entries import Entries
from emadj.fdtd.timeline import CENTRED, ELECTRIC, Span, Timeline, Transform


class Reading(NamedTuple):
    value: float | complex
    slopes: np.ndarray  # [real part, and imaginary if there is one; then as what the value was taken from]
    explicit: Mapping[str, float] = {}  # derivatives by parameters, with the field held


class Meter(ABC):
    """Samples are [step, entry], in the grid's units. Values are in SI."""

    entries: Entries
    unit = ""
    parts = 1  # 2 if the value is complex
    is_in_time = True
    end = math.inf  # after this time nothing counts
    needs = 0.0  # the run must reach this time
    loss_weights: np.ndarray | None = None  # if the value is Σ weight·σ·square
    # After `finish`:
    reading: Reading
    strength: float  # about the largest adjoint source

    def aim(self, steps: int) -> None:  # noqa: B027
        """The next look is after so many steps."""

    @abstractmethod
    def take(self, first: int, samples: np.ndarray) -> None:
        """The samples of the steps from `first` on."""

    @abstractmethod
    def state(self) -> tuple[np.ndarray, float]:
        """What must stop changing before the run may end, and the size against which it is judged."""

    @abstractmethod
    def finish(self) -> None: ...

    @abstractmethod
    def source(self, part: int, first: int, samples: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """∂(real or imaginary part)/∂samples of `count` steps from `first` on; on the last step, only H's.

        `samples()` gives those steps and the one before them.
        """

    def squares(self) -> np.ndarray:
        """Of each entry: integrated over time, or of its phasor's size."""
        raise NotImplementedError


class Quadratic(Meter):
    """∫ xᵀ Q x dt (eq. 81). Where E meets H or a loss, it is the mean of two steps, as the scheme's is."""

    def __init__(
        self, entries: Entries, form: sparse.csr_array, timeline: Timeline, span: Span, is_centred: bool
    ) -> None:
        self.entries, self.end, self._form = entries, span[1], form
        self._diagonal = form.diagonal() if form.nnz == np.count_nonzero(form.diagonal()) else None
        self._older = np.where(entries.is_magnetic, 0, 0.5) if is_centred else None
        offset = CENTRED if is_centred or entries.is_magnetic.any() else ELECTRIC
        self._gate = lambda first, count: (
            timeline.gate(span, first + np.arange(count), offset) * timeline.seconds
        )
        self._previous, self._squares = np.zeros((2, entries.size))
        self._value = self._peak = 0.0
        self._steps, self._duration = 0, timeline.dt * timeline.seconds

    def take(self, first: int, samples: np.ndarray) -> None:
        fields = samples if self._older is None else self._centred(np.vstack([self._previous, samples]))
        gate = self._gate(first, len(samples))
        squares = gate @ fields**2
        if self._diagonal is None:
            self._value += gate @ np.einsum("ne,ne->n", fields, fields @ self._form)
        else:
            self._value += squares @ self._diagonal
        self._squares += squares
        self._peak = max(self._peak, math.sqrt(squares.max() / (gate.sum() or 1)))
        self._previous, self._steps = samples[-1], first + len(samples)

    def state(self) -> tuple[np.ndarray, float]:
        """A net flux may be zero, or pause, while the field that carries it is still there."""
        seen = abs(self._form).sum(axis=0) @ self._squares
        return np.array([self._value, seen]), seen

    def squares(self) -> np.ndarray:
        return self._squares

    def finish(self) -> None:
        self.reading = Reading(float(self._value), np.empty((1, 0)))
        self.strength = self._peak * abs(self._form).max() * self._duration

    def source(self, part: int, first: int, samples: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """2 Q x, which is eq. 96."""
        fields = samples()[1:] if self._older is None else self._centred(samples())
        gate = 2 * self._gate(first, count) * (first + np.arange(count) < self._steps)
        slopes = gate[:, None] * (fields @ self._form if self._diagonal is None else fields * self._diagonal)
        if self._older is not None:
            slopes[:-1] += self._older * np.diff(slopes, axis=0)
        return slopes

    def _centred(self, samples: np.ndarray) -> np.ndarray:
        return samples[1:] - self._older * np.diff(samples, axis=0)


class Spectral(Meter):
    """A function of phasors [frequency, entry]. Its slopes G are such that d(part) = Re Σ G·dX."""

    is_in_time = False

    def __init__(self, entries: Entries, transform: Transform, read: Callable[[np.ndarray], Reading]) -> None:
        self.entries, self.transform, self._read = entries, transform, read
        self._peak = 0.0

    def aim(self, steps: int) -> None:
        self.transform.aim(steps)

    def take(self, first: int, samples: np.ndarray) -> None:
        self.transform.take(first + np.arange(len(samples)), samples)
        self._peak = max(self._peak, abs(samples).max(initial=0))

    def state(self) -> tuple[np.ndarray, float]:
        return settling_state(self.transform.phasors(), self._peak)

    def squares(self) -> np.ndarray:
        return abs(self.transform.phasors()[0]) ** 2

    def finish(self) -> None:
        self.reading = self._read(self.transform.phasors())
        self.strength = max(
            abs(self.transform.transposed(np.arange(8), g)).max() for g in self.reading.slopes
        )

    def source(self, part: int, first: int, samples: Callable[[], np.ndarray], count: int) -> np.ndarray:
        return self.transform.transposed(first + np.arange(count), self.reading.slopes[part])


class History(Meter):
    """A function of the whole record [step, ...] of some linear features of the field."""

    def __init__(
        self,
        entries: Entries,
        features: tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]],
        read: Callable[[np.ndarray], Reading],
        budget: float,
    ) -> None:
        """`features` are a map from samples, and its transpose."""
        self.entries, (self._reduce, self._expand), self._read = entries, features, read
        self._blocks: list[np.ndarray] = []
        self._room, self._seen = budget / 4, 0.0  # the record, its slopes and the function's own copies

    def take(self, first: int, samples: np.ndarray) -> None:
        self._blocks.append(self._reduce(samples))
        self._seen += float((samples**2).sum())
        self._room -= self._blocks[-1].nbytes
        if self._room < 0:
            raise CaseError(
                f"its record outgrows the memory budget at step {first:,}; give it a smaller region, "
                "fewer components or frequencies, or allow more memory"
            )

    def state(self) -> tuple[np.ndarray, float]:
        """The function may be linear in the field, so the field's size must settle and not its square."""
        last = math.sqrt(float((self._blocks[-1] ** 2).mean()))
        peak = max(math.sqrt(float((block**2).mean())) for block in self._blocks)
        return np.array([self._seen, self._seen * last / (peak or 1)]), self._seen

    def finish(self) -> None:
        record, self._blocks = np.concatenate(self._blocks), []
        self.reading = self._read(record)
        slopes = self.reading.slopes[0]
        strongest = int(abs(slopes).reshape(len(slopes), -1).max(axis=1).argmax())
        self.strength = abs(self._expand(slopes[strongest : strongest + 1])).max()

    def source(self, part: int, first: int, samples: Callable[[], np.ndarray], count: int) -> np.ndarray:
        slopes = self._expand(self.reading.slopes[part, first : first + count])
        return np.pad(slopes, ((0, count - len(slopes)), (0, 0)))


def settling_state(phasors: np.ndarray, peak: float) -> tuple[np.ndarray, float]:
    """In a null, phasors are judged against the field that passes in time."""
    return phasors, max(float(abs(phasors).max(initial=0)), 0.01 * peak)
