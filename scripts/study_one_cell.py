#!/usr/bin/env python3
"""The tables of docs/one-cell.md and docs/tlm.md: estimates beside solving again, on finer and finer grids.

    python3 scripts/in_venv.py python scripts/study_one_cell.py [fields] [3d] [window]

Each error is the norm of the estimate minus the difference, relative to the difference.
"""

import dataclasses
import sys
from pathlib import Path

import emadj
from emadj import Box, Parameter, Settings

IRIS = Path(__file__).resolve().parents[1] / "cases" / "iris_on_grid.toml"
SOLVERS = {"TLM": Settings(solver="tlm"), "FDTD": Settings(method="cell")}
A = 22.86


def errors(case, settings, **changes):
    rows = case.check(dataclasses.replace(settings, **changes)).comparisons
    return ", ".join(f"{row.parameter} {100 * row.error:.{1 if row.error < 0.1 else 0}f} %" for row in rows)


def quarter(cells, is_window):
    """A quarter of a window or of an E-plane iris, in 3-D. Its faces lie on lines if 16 divides `cells`."""
    w, g, t = Parameter("w", 5 * A / 8), Parameter("g", A / 4), Parameter("t", A / 8)
    hole = Box(material=emadj.VACUUM, x=((A - w) / 2, A) if is_window else None, y=(0, g / 2), z=(0, t))
    return emadj.Case(
        frequencies=emadj.Frequencies(values=["9.4 GHz", "11.4 GHz"]),
        domain=emadj.Domain(x=(0, A / 2), y=(0, A / 4), z=(-A, A), boundary={"x": ["pec", "pmc"]}),
        grid=emadj.Grid(step=A / cells, uniform=True),
        shapes=[Box(material=emadj.PEC, z=(0, t)), hole],
        ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")],
    )


def fields():
    print("| Solver | Field | Cells across | metallize | demetallize | mean |")
    for name, settings in SOLVERS.items():
        for field in ("paper", "shifted"):
            for cells in (48, 96):
                case = emadj.load(IRIS).with_values(n=cells)
                sides = ("metallize", "demetallize", "mean")
                found = [errors(case, settings, cell_field=field, cell_side=side) for side in sides]
                print(f"| {name} | {field} | {cells} | {' | '.join(found)} |", flush=True)


def in_3d():
    print("| Part | Cells across | TLM | FDTD |")
    for part, is_window in (("window", True), ("E-plane iris", False)):
        for cells in (32, 48, 64):
            found = [errors(quarter(cells, is_window), settings) for settings in SOLVERS.values()]
            print(f"| {part} | {cells} | {' | '.join(found)} |", flush=True)


def window():
    """The largest distance of S from that of FDTD's exact method on a fine graded grid."""
    fine = dataclasses.replace(quarter(16, True), grid=emadj.Grid())
    wanted = fine.prepare(Settings(refinement=2)).solve(derivatives=False).s
    print("| Cells across | TLM | FDTD on whole cells | FDTD |")
    for cells in (16, 32, 48, 64):
        solvers = [quarter(cells, True).prepare(settings) for settings in (*SOLVERS.values(), None)]
        found = [f"{abs(solver.solve(derivatives=False).s - wanted).max():.4f}" for solver in solvers]
        print(f"| {cells} | {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    studies = {"fields": fields, "3d": in_3d, "window": window}
    for chosen in sys.argv[1:] or studies:
        if chosen not in studies:
            sys.exit(__doc__)
        studies[chosen]()
        print()
