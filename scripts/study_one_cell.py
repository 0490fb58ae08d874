#!/usr/bin/env python3
"""The tables of docs/one-cell.md and docs/tlm.md: estimates beside solving again, on finer and finer grids.

    python3 scripts/in_venv.py python scripts/study_one_cell.py [fields] [paper] [rough] [3d] [window]

Each error is the norm of the estimate minus the difference, relative to the difference.
"""

import dataclasses
import sys
import warnings
from pathlib import Path

import numpy as np

import emadj
from emadj import Box, Cylinder, Parameter, Polygon, Settings

IRIS = Path(__file__).resolve().parents[1] / "cases" / "iris_on_grid.toml"
SOLVERS = {"TLM": Settings(solver="tlm"), "FDTD": Settings(method="cell")}
A = 22.86


def errors(case, settings, **changes):
    rows = case.check(dataclasses.replace(settings, **changes)).comparisons
    rows = [row for row in rows if row.response == "S"]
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


def flat(cells, plane, shape):
    """A shape in the H-plane of WR-90, or in the E-plane between parallel plates."""
    walls = {"invariant": "y"} if plane == "H" else {"invariant": "x", "boundary": {"x": "pmc"}}
    return emadj.Case(
        frequencies=emadj.Frequencies(values=["9.4 GHz", "11.4 GHz"]),
        domain=emadj.Domain(x=(0, A), y=(0, A / 2), z=(-A, A), **walls),
        grid=emadj.Grid(step=A / cells, uniform=True),
        shapes=[shape],
        ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")],
    )


def paper():
    g, t = Parameter("g", A / 4), Parameter("t", A / 8)
    iris = Box(material=emadj.PEC, y=(g, A), z=(0, t))
    block = Box(material=emadj.Material(epsilon=3), y=(0, g), z=(0, A / 4))
    parts = [
        *(("`iris_on_grid`, shunt", n, emadj.load(IRIS).with_values(n=n)) for n in (48, 96, 192)),
        *(("E-plane iris, series", n, flat(n, "E", iris)) for n in (48, 96, 192)),
        *(("window, condensed", n, quarter(n, True)) for n in (16, 32, 48)),
        *(("dielectric block, series", n, flat(n, "E", block)) for n in (48, 96, 192)),
    ]
    print("| Part and node | Cells across | metallize | demetallize |")
    for part, cells, case in parts:
        sides = ("metallize", "demetallize")
        found = [errors(case, SOLVERS["TLM"], cell_field="paper", cell_side=side) for side in sides]
        print(f"| {part} | {cells} | {' | '.join(found)} |", flush=True)


def rough():
    """Wedges with their tips on a node, and a post, at 48 cells across."""
    h, shapes = A / 48, {}
    for angle, base in ((53, 5), (90, 10), (113, 15)):
        points = [(A, -base * h), (A - Parameter("tip", 10 * h), 0), (A, base * h)]
        shapes[f"wedge of {angle}°"] = Polygon(material=emadj.PEC, axis="y", points=points)
    shapes["post"] = Cylinder(material=emadj.PEC, axis="y", x=A / 4, z=0, radius=Parameter("r", 2.0))
    print("| Part | Compared with | Error | Limit | Error beside finite elements |")
    for part, shape in shapes.items():
        case = flat(48, "H", shape)
        check = case.check(SOLVERS["TLM"])
        (row,) = check.comparisons
        fem = dataclasses.replace(case, grid=emadj.Grid()).solve(Settings(solver="fem"))
        own, right = check.result.ds[row.parameter], fem.ds[row.parameter]
        miss = np.linalg.norm(own - right) / np.linalg.norm(right)
        print(f"| {part} | {row.kind} | {row.error:.0%} | {row.limit:.0%} | {miss:.0%} |", flush=True)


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
    warnings.filterwarnings("ignore", ".*the paper's estimate")
    studies = {"fields": fields, "paper": paper, "rough": rough, "3d": in_3d, "window": window}
    for chosen in sys.argv[1:] or studies:
        if chosen not in studies:
            sys.exit(__doc__)
        studies[chosen]()
        print()
