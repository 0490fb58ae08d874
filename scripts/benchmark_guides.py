#!/usr/bin/env python3
"""What the derivatives of mode matching and finite elements cost, beside one solve and beside differences.

    python3 scripts/in_venv.py python scripts/benchmark_guides.py

Times are of one thread over the case's whole band, on a prepared solver, and the best of a few runs.
"""

import argparse
import timeit
from pathlib import Path

import emadj

CASES = Path(__file__).resolve().parents[1] / "cases"
RUNS = {"modematch": ("iris", "window", "filter"), "fem": ("iris", "post", "filter")}


def row(solver_name, name, repeat):
    solver = emadj.load(CASES / f"{name}.toml").prepare(emadj.Settings(solver=solver_name, threads=1))
    result = solver.solve()

    def differences():
        solver.solve(derivatives=False)
        for parameter, value in result.parameters.items():
            for sign in (1, -1):
                solver.solve({parameter: value + sign * solver.difference_step(parameter)}, derivatives=False)

    plain, whole, central = (
        min(timeit.repeat(action, number=1, repeat=repeat))
        for action in (lambda: solver.solve(derivatives=False), solver.solve, differences)
    )
    sizes = f"{solver_name} | {name} | {len(result.frequency)} | {len(result.ds)}"
    return f"| {sizes} | {plain:.3f} s | {whole:.3f} s | {central:.2f} s | {central / whole:.1f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeat", type=int, default=3)
    repeat = parser.parse_args().repeat
    print("| Solver | Case | Frequencies | Parameters | One solve | With derivatives | Differences | Ratio |")
    print("|---" * 8 + "|")
    for solver_name, names in RUNS.items():
        for name in names:
            print(row(solver_name, name, repeat), flush=True)


if __name__ == "__main__":
    main()
