"""TLM and the one-cell estimates, beside mode matching and beside solving again."""

from scripts.measured_page import table
from scripts.validation.common import FIGURES, convergence, errors, per_cent
from tests.parts import reference, sample
from tests.tlm.parts import CELL, TLM

TITLE = "TLM and one-cell estimates"
CELLS = (48, 96, 144)  # across the guide; with these the iris's faces lie on the grid


def study():
    case, wanted, rows, panels = sample("iris_on_grid"), reference("iris_on_grid"), [], []
    for label, settings in (("TLM", TLM), ("FDTD on whole cells", CELL)):
        checks = [case.with_values(n=n).check(settings) for n in CELLS[:-1]]
        results = [*(own.result for own in checks), case.solve(settings, n=CELLS[-1])]
        panels.append((label, "cells across the guide", CELLS, (results, wanted)))
        for n, check in zip(CELLS, checks, strict=False):
            s, ds = errors(check.result, *wanted)
            own = {row.parameter: row.error for row in check.comparisons}
            rows.append((label, n, f"{s:.4f}", per_cent(ds), per_cent(own)))
    return [
        "`iris_on_grid` beside mode matching. Its derivatives are [one-cell estimates](one-cell.md), so the\n"
        "differences are over whole cells. [The TLM page](tlm.md#accuracy) has a part in 3-D.",
        table(("Solver", "Cells across", "Error of S", "Error of each dS/dp", "Against differences"), rows),
        convergence(FIGURES / "tlm.png", panels),
    ]
