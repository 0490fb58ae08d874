"""A case's derivatives beside differences of its responses, in the way that suits its solver."""

from collections.abc import Sequence
from dataclasses import replace

from emadj.case.description import Description
from emadj.case.solving import LabelledSolver, prepare, solver_for
from emadj.design.cell_check import CELL_TOLERANCES, Stepping, check_cells
from emadj.design.check import Check, check
from emadj.design.comparison.responses import Responding, RespondingTrials
from emadj.errors import warnings_held
from emadj.parameters.expressions import NAME
from emadj.solver import Settings, Solver, algebraic


def beside_differences(case: Description, settings: Settings, responses: Sequence[str] = ()) -> Check:
    """The check on one grid, of the case's own responses and of these. The settings must be settled."""
    solver = solver_for(case, settings)
    labelled = LabelledSolver(case, solver)
    if isinstance(solver, Stepping):
        # A trial moves cells and keeps the values, so it would miss a parameter's own term in an expression.
        parameters = {parameter.name for parameter in case.parameters}
        names = [name for name in responses if parameters.isdisjoint(NAME.findall(name))]
        return check_cells(Responding(labelled, names), RespondingTrials(solver, names))
    found = check(
        Responding(labelled, responses), lambda: Responding(prepare(case, algebraic(settings)), responses)
    )
    if found.result.method == "cell":
        return _with_cell_limits(found, solver, settings)
    differing = {row.parameter for row in found.comparisons if not found.agrees(row)}
    is_in_doubt = differing & set(found.result._numerics.dimensions) and found.result.converged
    if is_in_doubt and settings.precision is None:
        # Single precision needs a step so long that the kinks of the cut cells can lie within it.
        return beside_differences(case, replace(settings, precision="double"), responses)
    return found


def _with_cell_limits(found: Check, solver: Solver, settings: Settings) -> Check:
    """The check of a network, with the limit of a one-cell estimate for what moves a block of whole cells."""
    from emadj.network.solver import NetworkSolver

    with warnings_held():  # the check has given them
        stepped = solver.stepped_parameters() if isinstance(solver, NetworkSolver) else set()
    limit = CELL_TOLERANCES["central" if settings.cell_side in (None, "mean") else "forward"]
    rows = (
        replace(row, kind="one cell, central", limit=limit) if row.parameter in stepped else row
        for row in found.comparisons
    )
    return replace(found, comparisons=tuple(rows))
