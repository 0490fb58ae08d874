#!/usr/bin/env python3
"""What one-cell sensitivities cost on top of a TLM solve. Exits 1 if the overhead misses its limit.

    python3 scripts/in_venv.py python scripts/benchmark_tlm.py

Solves with and without derivatives are timed in turn, on one thread, and the median of their ratios counts.
"""

import argparse
import dataclasses
import statistics
import sys
import time
from pathlib import Path

import emadj

FILTER = Path(__file__).resolve().parents[1] / "cases" / "filter_on_grid.toml"
LIMIT = 0.2


def seconds(action, *given, **named):
    """Of this process's own work, which other jobs on the machine disturb less than the clock's."""
    start = time.process_time()
    action(*given, **named)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--points", type=int, default=11, help="frequencies")
    parser.add_argument("--all-differences", action="store_true", help="time them all, not one parameter's")
    arguments = parser.parse_args()
    case = emadj.load(FILTER)
    case = dataclasses.replace(
        case, frequencies=dataclasses.replace(case.frequencies, points=arguments.points)
    )
    solver = case.prepare(emadj.Settings(solver="tlm", threads=1))
    result = solver.solve()
    pairs = [
        (seconds(solver.solve, derivatives=False), seconds(solver.solve)) for _ in range(arguments.rounds)
    ]
    plain, full = map(statistics.median, zip(*pairs, strict=True))
    overhead = statistics.median(second / first for first, second in pairs) - 1
    names = list(result.parameters)
    timed = names if arguments.all_differences else names[:1]
    changes = [
        {n: result.parameters[n] + sign * solver.difference_step(n)} for n in timed for sign in (1, -1)
    ]
    differences = (
        sum(seconds(solver.solve, own, derivatives=False) for own in changes) * len(names) / len(timed)
    )
    print(f"{len(names)} parameters, {result.details['unknowns']:,} unknowns, {arguments.points} frequencies")
    print(f"S alone                     {plain:7.2f} s")
    print(f"S and all sensitivities     {full:7.2f} s   {overhead:+.1%} (limit {LIMIT:.0%})")
    note = "" if arguments.all_differences else f", from those of {timed[0]}"
    print(f"S and central differences   {plain + differences:7.2f} s   {differences / plain:+.0%}{note}")
    return int(overhead > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
