"""The user's wishes for the cells of a grid, beside its step: local regions and a smallest cell."""

from collections.abc import Iterator

import numpy as np

from emadj.errors import CaseError, located
from emadj.grid.meshing.grading import Zone
from emadj.model.domain import Grid
from emadj.model.values import AXES, ends
from emadj.parameters.scope import Scope, positive

_FINEST = 1e5  # cells in a wavelength, or in the domain; the shortest run then takes millions of steps


def region_zones(
    grid: Grid, scope: Scope, domain: np.ndarray, wavelength: float
) -> Iterator[tuple[int, Zone]]:
    """A zone with its axis, for each axis that a region names. `domain` is [axis, low or high]."""
    for number, region in enumerate(grid.regions, 1):
        with located(f"grid.regions[{number}]"):
            step = positive("step", region.step, "length", scope).value
            if step < (least := min(wavelength, np.ptp(domain, axis=1).max()) / _FINEST):
                raise CaseError(
                    f"step: {step:g} {scope.unit} is too small for any run to end; check its unit, or give "
                    f"at least {1.05 * least:.2g}"
                )
            for axis, name in enumerate(AXES):
                with located(name):
                    given = [scope.evaluate(end, "length").value for end in ends(getattr(region, name))]
                    if given:
                        _require_within(given[0], given[-1], domain[axis], scope.unit)
                if given:
                    yield axis, Zone(given[0], given[-1], step, cause=f"grid.regions[{number}]")


def smallest_cell(grid: Grid, scope: Scope, step: float | None) -> float:
    """The least cell size, or 0 if the mesher may choose."""
    if grid.smallest is None:
        return 0.0
    smallest = positive("grid.smallest", grid.smallest, "length", scope).value
    if step is not None and smallest > step:
        raise CaseError(f"grid.smallest: {smallest:g} is more than the largest cell, {step:g}; lower it")
    return smallest


def _require_within(low: float, high: float, ends: np.ndarray, unit: str) -> None:
    if low > high:
        raise CaseError(f"the range from {low:g} to {high:g} is empty; put the low end first")
    if high < ends[0] or low > ends[1]:
        place = f"{low:g}" + f" to {high:g}" * (high > low)
        raise CaseError(
            f"{place} lies outside the domain, which spans {ends[0]:g} to {ends[1]:g} {unit}; move it in"
        )
