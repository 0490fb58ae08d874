"""Objective quantities: how a response depends on a record of the field.

Each takes the samples of the forward run and gives its value F. In the backward run it gives ∂F/∂samples,
which is the adjoint source.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.errors import CaseError
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.fixed_dft import FixedDft, convergence_state
from emadj.fdtd.objectives.contents import Content


class ObjectiveValue(NamedTuple):
    """A response's value, and its derivatives by the record or the phasors that it was taken from."""

    value: float | complex
    # [real part, and imaginary if there is one; then as what the value was taken from]
    derivatives: np.ndarray
    explicit: Mapping[str, float] = {}  # derivatives by parameters, with the field held


class Block(NamedTuple):
    """Samples `rows` [step, probe], with the `columns` and `factors` that give a quantity's entries."""

    rows: np.ndarray
    columns: np.ndarray
    factors: np.ndarray

    def samples(self) -> np.ndarray:
        """[step, entry]: the field in the grid's units."""
        return self.rows.take(self.columns, axis=1) * self.factors


class ObjectiveQuantity(ABC):
    """A response with its adjoint source. Samples are [step, entry] in the grid's units; values are in SI."""

    entries: Entries
    unit = ""
    parts = 1  # 2 if the value is complex
    is_in_time = True
    end = math.inf  # after this time nothing counts
    needs = 0.0  # the run must reach this time
    content: Content | None = None  # if the value is a loss or a stored energy
    paired: tuple[sparse.csr_array, sparse.csr_array] | None = None  # each [term, entry]; set before the run
    # After `finish`:
    reading: ObjectiveValue
    strength: float  # about the largest adjoint source, so that single precision holds it in any units

    def aim(self, steps: int) -> None:  # noqa: B027
        """Note that the next convergence check is after so many steps."""

    @abstractmethod
    def take(self, first: int, block: Block) -> None:
        """Take in the samples of the steps from `first` on."""

    @abstractmethod
    def state(self) -> tuple[np.ndarray, float]:
        """What must stop changing before the run may end, and the size against which it is judged."""

    @abstractmethod
    def finish(self) -> None:
        """Set `reading` and `strength`, once the forward run has ended."""

    @abstractmethod
    def source(self, part: int, first: int, block: Block) -> np.ndarray:
        """∂(real or imaginary part)/∂samples, over `strength`, of the steps from `first` on.

        `block` starts one step earlier. Of its last step only H's derivative is used.
        """

    def squares(self) -> np.ndarray:
        """[entry]: the squared field integrated over time, or the squared size of its phasor."""
        raise NotImplementedError

    def products(self) -> np.ndarray:
        """[term]: the same for the product of the two weighted sums of entries in `paired`."""
        raise NotImplementedError


class Spectral(ObjectiveQuantity):
    """A function of phasors X [frequency, entry]. Its derivatives G are such that d(part) = Re Σ G·dX."""

    is_in_time = False
    settled: np.ndarray  # the final phasors

    def __init__(
        self, entries: Entries, transform: FixedDft, read: Callable[[np.ndarray], ObjectiveValue]
    ) -> None:
        self.entries, self.transform, self._read = entries, transform, read
        self._peak = 0.0

    def aim(self, steps: int) -> None:
        """End the DFT's window after so many steps."""
        self.transform.aim(steps)

    def take(self, first: int, block: Block) -> None:
        """Add these steps to the DFT."""
        samples = block.samples()
        self.transform.take(first + np.arange(len(samples)), samples)
        self._peak = max(self._peak, abs(samples).max(initial=0))

    def state(self) -> tuple[np.ndarray, float]:
        """The phasors so far, and their size."""
        return convergence_state(self.transform.phasors(), self._peak)

    def squares(self) -> np.ndarray:
        """[entry]: |X|² at the first frequency."""
        return abs(self.settled[0]) ** 2

    def products(self) -> np.ndarray:
        """[term]: the real part of one sum's phasor times the conjugate of the other's."""
        assert self.paired is not None
        left, right = (side @ self.settled[0] for side in self.paired)
        return (left * right.conj()).real

    def settle(self, phasors: np.ndarray) -> None:
        """Set `reading` from these final phasors [frequency, entry], wherever they were taken."""
        self.settled, self.reading = phasors, self._read(phasors)

    def finish(self) -> None:
        """Evaluate the function, and take the source's strength from its first steps."""
        self.settle(self.transform.phasors())
        self.strength = abs(self.transform.transposed(np.arange(8), self.reading.derivatives[0])).max() or 1.0

    def source(self, part: int, first: int, block: Block) -> np.ndarray:
        """G through the transpose of the DFT, over `strength`."""
        return self.transform.transposed(
            first + np.arange(len(block.rows) - 1), self.reading.derivatives[part] / self.strength
        )


class History(ObjectiveQuantity):
    """A function of the whole record [step, ...] of some linear features of the field."""

    def __init__(
        self,
        entries: Entries,
        features: tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]],
        read: Callable[[np.ndarray], ObjectiveValue],
        budget: float,
    ) -> None:
        """`features` are a map from samples, and its transpose."""
        self.entries, (self._reduce, self._expand), self._read = entries, features, read
        self._blocks: list[np.ndarray] = []
        self._room, self._seen = budget / 4, 0.0  # the record, its derivatives and the function's own copies

    def take(self, first: int, block: Block) -> None:
        """Keep the features of these steps, as long as they fit the budget."""
        samples = block.samples()
        self._blocks.append(self._reduce(samples))
        self._seen += float((samples**2).sum())
        self._room -= self._blocks[-1].nbytes
        if self._room < 0:
            raise CaseError(
                f"its record outgrows the memory budget at step {first:,}; give it a smaller region, "
                "fewer components or frequencies, or allow more memory"
            )

    def state(self) -> tuple[np.ndarray, float]:
        """The function may be linear in the field, so the field's size must converge and not its square."""
        last = math.sqrt(float((self._blocks[-1] ** 2).mean()))
        peak = max(math.sqrt(float((block**2).mean())) for block in self._blocks)
        return np.array([self._seen, self._seen * last / (peak or 1)]), self._seen

    def finish(self) -> None:
        """Evaluate the function on the whole record, and take the strength from its strongest step."""
        record, self._blocks = np.concatenate(self._blocks), []
        self.reading = self._read(record)
        derivatives = self.reading.derivatives[0]
        strongest = int(abs(derivatives).reshape(len(derivatives), -1).max(axis=1).argmax())
        self.strength = abs(self._expand(derivatives[strongest : strongest + 1])).max() or 1.0

    def source(self, part: int, first: int, block: Block) -> np.ndarray:
        """The function's derivatives at these steps, through the features' transpose, over `strength`."""
        count = len(block.rows) - 1
        derivatives = self._expand(self.reading.derivatives[part, first : first + count] / self.strength)
        return np.pad(derivatives, ((0, count - len(derivatives)), (0, 0)))
