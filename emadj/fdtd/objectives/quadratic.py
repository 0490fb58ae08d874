"""Responses that integrate a quadratic form of the field over time, and their adjoint sources.

F = ∫ xᵀQx dt has the adjoint source 2Qx. These are eqs. 81 and 96 of Nikolova, Bandler and Bakr, "Adjoint
techniques for sensitivity analysis in high-frequency structure CAD" (2004).
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.objectives.quantities import Block, ObjectiveQuantity, ObjectiveValue
from emadj.fdtd.timeline import CENTRED, ELECTRIC, Span, Timeline
from emadj.support.compiled import kernel


class Quadratic(ObjectiveQuantity):
    """∫ xᵀ Q x dt. If `is_centred`, E is the mean of two steps, as it is beside H or in a loss."""

    def __init__(
        self, entries: Entries, form: sparse.csr_array, timeline: Timeline, span: Span, is_centred: bool
    ) -> None:
        self.entries, self.end, self._timeline, self._span = entries, span[1], timeline, span
        self._form, self._sizes = (form.indptr, form.indices, form.data), abs(form).sum(axis=0)
        self._older = np.where(entries.is_magnetic | (not is_centred), 0, 0.5)  # the step before's share
        self._offset = CENTRED if is_centred or entries.is_magnetic.any() else ELECTRIC
        self._previous, self._squares = np.zeros((2, entries.size))
        self._value, self._steps, self._products = 0.0, 0, np.zeros(1)

    def take(self, first: int, block: Block) -> None:
        """Add these steps to the integral."""
        self._steps = first + len(block.rows)
        gate = self._gate(first, len(block.rows))
        if self.paired:
            samples = np.vstack([self._previous, block.samples()])
            fields = (samples[1:] - self._older * np.diff(samples, axis=0)).T
            self._products = self._products + ((self.paired[0] @ fields) * (self.paired[1] @ fields)) @ gate
        self._value += _integrate(block, self._older, self._form, gate, self._previous, self._squares)

    def state(self) -> tuple[np.ndarray, float]:
        """The integral and its size without signs, since a net flux may pause while its field remains."""
        seen = self._sizes @ self._squares
        return np.array([self._value, seen]), seen

    def squares(self) -> np.ndarray:
        """[entry]: ∫ x² dt."""
        return self._squares

    def products(self) -> np.ndarray:
        """[term]: the integral over time of the product."""
        return self._products

    def finish(self) -> None:
        """Take the integral as the value, and estimate the source's strength from the mean square field."""
        self.reading = ObjectiveValue(self._value, np.empty((1, 0)))
        duration = self._timeline.dt * self._timeline.seconds
        self.strength = math.sqrt(self._squares.max() * duration / self._steps) * self._sizes.max() or 1.0

    def source(self, part: int, first: int, block: Block) -> np.ndarray:
        """2Qx times each step's duration in the span, over `strength`."""
        derivatives = np.empty((len(block.rows) - 1, self.entries.size), block.rows.dtype)
        _differentiate(
            block,
            self._older,
            self._form,
            2 / self.strength * self._gate(first, len(derivatives)),
            derivatives,
        )
        return derivatives

    def _gate(self, first: int, count: int) -> np.ndarray:
        """[step]: the seconds of each step that count."""
        steps = first + np.arange(count)
        return (
            self._timeline.gate(self._span, steps, self._offset)
            * (steps < self._steps)
            * self._timeline.seconds
        )


@kernel
def _gather(block: Block, row: int, older: np.ndarray, previous: np.ndarray, fields: np.ndarray) -> None:
    """Fill `fields` from one row, mixed with the share `older` of the `previous` one, and update that."""
    samples = block.rows[row]
    for n, column in enumerate(block.columns):
        value = samples[column] * block.factors[n]
        fields[n], previous[n] = value + older[n] * (previous[n] - value), value


@kernel
def _multiply(form: tuple, fields: np.ndarray, product: np.ndarray) -> None:
    """product = Q·fields, where `form` holds Q's compressed rows."""
    starts, columns, weights = form
    for n in range(len(fields)):
        total = 0.0
        for term in range(starts[n], starts[n + 1]):
            total += weights[term] * fields[columns[term]]
        product[n] = total


@kernel
def _integrate(
    block: Block, older: np.ndarray, form: tuple, gate: np.ndarray, previous: np.ndarray, squares: np.ndarray
) -> float:
    """Return Σ gate·xᵀQx over a block's rows, and add Σ gate·x² to `squares`."""
    fields, product, totals = np.zeros((3, len(older)))
    for row, weight in enumerate(gate):
        _gather(block, row, older, previous, fields)
        _multiply(form, fields, product)
        for n in range(len(older)):
            squares[n] += weight * fields[n] ** 2
            totals[n] += weight * fields[n] * product[n]
    return totals.sum()


@kernel
def _differentiate(
    block: Block, older: np.ndarray, form: tuple, gate: np.ndarray, derivatives: np.ndarray
) -> None:
    """Fill `derivatives` [step, entry] with gate·Qx, shared between the two steps that x is mixed from."""
    fields, product, previous = np.zeros((3, len(older)))
    _gather(block, 0, older, previous, fields)
    for row, weight in enumerate(gate):
        _gather(block, row + 1, older, previous, fields)
        _multiply(form, fields, product)
        for n in range(len(older)):
            derivatives[row, n] = weight * (1 - older[n]) * product[n]
        for n in range(len(older) if row else 0):
            derivatives[row - 1, n] += weight * older[n] * product[n]
