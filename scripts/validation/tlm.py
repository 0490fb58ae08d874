"""TLM and the one-cell estimates, beside mode matching and beside solving again."""

from scripts.measured_page import table
from scripts.validation.common import FIGURES, commands, compared, convergence, of_derivatives, per_cent
from tests.parts import reference

TITLE = "TLM and one-cell estimates"
CASE = "iris_on_grid"
CELLS = (48, 96, 144)  # across the guide; with these the iris's faces lie on the grid


def study():
    rows, panels = [], []
    for label, solver in (("TLM", "tlm"), ("FDTD on whole cells", "fdtd")):
        runs = compared(CASE, solvers=[solver], methods=["cell"], over={"n": CELLS})
        panels.append(
            (label, "cells across the guide", CELLS, ([run.result for run in runs], reference(CASE)))
        )
        for n, run in zip(CELLS[:-1], runs, strict=False):
            ds = (per_cent(of_derivatives(run, own)) for own in ("from_reference", "from_differences"))
            rows.append((label, n, f"{run.quantities['S'].from_reference:.4f}", *ds))
    return [
        "`iris_on_grid` beside mode matching. Its derivatives are [one-cell estimates](one-cell.md), so the\n"
        "differences are over whole cells. [The TLM page](tlm.md#accuracy) has a part in 3-D.",
        commands(CASE, "--solvers tlm,fdtd --methods cell --over n=48,96"),
        table(("Solver", "Cells across", "Error of S", "Error of each dS/dp", "Against differences"), rows),
        convergence(FIGURES / "tlm.png", panels),
    ]
