"""How a system changes with a parameter: by its derivatives, or by difference matrices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from emadj.adjoint.arrays import Matrix, as_matrix, as_numbers
from emadj.errors import CaseError, located, require_choice


@dataclass(frozen=True, eq=False)
class Slope:
    """∂A/∂p and ∂b/∂p for one parameter, or ΔA/Δp and Δb/Δp. What is left out is zero."""

    matrix: Matrix | None = None
    rhs: np.ndarray | None = None


def difference_slopes(
    build: Callable[[Mapping[str, float]], tuple[Matrix, np.ndarray]],
    values: Mapping[str, float],
    steps: Mapping[str, float],
    *,
    central: bool = True,
) -> dict[str, Slope]:
    """ΔA/Δp and Δb/Δp for each name in `steps`, where `build(values)` returns A and b. Nothing is solved.

    Unless `central`, each difference runs from the present value to one step on; a step may be negative.
    """

    def built(name: str, change: float) -> tuple[Matrix, np.ndarray]:
        with located(f"the system at {name} = {values[name] + change:g}"):
            matrix, rhs = build({**values, name: values[name] + change})
            return as_matrix(matrix, "the matrix"), as_numbers(rhs, "the right-hand side")

    slopes, present = {}, None
    for name, step in steps.items():
        require_choice("parameter", name, values)
        if not math.isfinite(step) or values[name] + step == values[name]:
            raise CaseError(f"the step {step:g} does not change {name} = {values[name]:g} by a finite amount")
        start = built(name, -step) if central else (present := present or built(name, 0))
        end, span = built(name, step), step * (1 + central)
        if any(after.shape != before.shape for after, before in zip(end, start, strict=True)):
            raise CaseError(
                f"a step of {name} changes the size of the system; enlarge it to hold the unknowns of both"
            )
        slopes[name] = Slope((end[0] - start[0]) / span, (end[1] - start[1]) / span)
    return slopes
