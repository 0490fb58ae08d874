#!/usr/bin/env python3
"""Tune the waveguide filter with adjoint derivatives, with finite differences, and by Nelder-Mead.

    python3 scripts/in_venv.py python scripts/benchmark_design.py

All three run the same FDTD model on one thread. The grid is coarse, so that the slowest ends in minutes;
--refinement 1 is the default grid. Exits 1 unless the adjoint search meets the goals with the fewest solves.
"""

import argparse
import dataclasses
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import emadj
from emadj.case.designing import make_problem
from emadj.design.excess import Excess, weigh
from emadj.design.problem import Evaluator
from emadj.design.search import Search

FILTER = Path(__file__).resolve().parents[1] / "cases" / "filter_start.toml"
SIMPLEX = 0.1  # mm: about the distance to the optimum, which favours Nelder-Mead


class Tally:
    """Solves and seconds: in all, and until the goals were first met."""

    def __init__(self):
        self.solves, self.start, self.met, self.margin = 0, time.perf_counter(), None, -np.inf

    def so_far(self):
        return self.solves, time.perf_counter() - self.start

    def see(self, margin):
        self.margin = max(self.margin, margin)
        if margin >= 0 and self.met is None:
            self.met = self.so_far()


@dataclasses.dataclass
class Counted:
    solver: object
    tally: Tally
    differences: bool

    def solve(self, values, *, derivatives=True):
        self.tally.solves += 1
        result = self.solver.solve(values, derivatives=derivatives and not self.differences)
        if not (derivatives and self.differences):
            return result
        pinned, ds = self.solver.pinned(result), {}
        for name, value in values.items():
            step = pinned.difference_step(name)
            ds[name] = (pinned.solve({**values, name: value + step}, derivatives=False).s - result.s) / step
            self.tally.solves += 1
        return dataclasses.replace(result, ds=ds, s_slope=None)


def evaluator_for(problem, tally, differences=False):
    def prepare(values, refinement):
        return Counted(problem.prepare(values, refinement), tally, differences)

    return Evaluator(dataclasses.replace(problem, prepare=prepare))


def minimax(problem, differences):
    tally = Tally()
    evaluator = evaluator_for(problem, tally, differences)
    search = Search(evaluator, [emadj.Stage()], watch=lambda trial: tally.see(trial.margin))
    tally.margin = -search.model(search.run()).worst()
    return tally, tally.so_far()


def nelder_mead(problem, limit):
    """On one grid, and only until the goals are met."""
    tally, region = Tally(), problem.region
    evaluator = evaluator_for(problem, tally)

    def worst(design):
        readings = evaluator.solve(design, region.start, derivatives=False).readings
        excess = Excess.of(problem.targets, readings, weigh(problem.targets, readings)).worst()
        tally.see(-excess)
        if tally.met or tally.solves >= limit:
            raise StopIteration
        return excess

    simplex = region.start + SIMPLEX * np.eye(len(region.start) + 1, len(region.start), -1)
    with suppress(StopIteration):
        bounds = list(zip(region.low, region.high, strict=True))
        minimize(
            worst, region.start, method="Nelder-Mead", bounds=bounds, options={"initial_simplex": simplex}
        )
    return tally, tally.so_far()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--refinement", type=float, default=0.2, help="of the default grid (default: 0.2)")
    parser.add_argument("--solves", type=int, default=150, help="the most for Nelder-Mead (default: 150)")
    arguments = parser.parse_args()
    case, settings = emadj.load(FILTER), emadj.Settings(refinement=arguments.refinement, threads=1)
    print(f"{case.solve(settings).details['cells']:,} cells")  # this also compiles the kernels
    problem = make_problem(case, settings)
    print(f"{'':28}{'until the goals are met':>24}{'in all':>22}{'worst margin':>15}")
    counts = []
    for name, run in {
        "minimax, adjoint": lambda: minimax(problem, differences=False),
        "minimax, forward differences": lambda: minimax(problem, differences=True),
        "Nelder-Mead": lambda: nelder_mead(problem, arguments.solves),
    }.items():
        tally, total = run()
        met, whole = (
            f"{cost[0]} solves, {cost[1]:5.1f} s" if cost else "never" for cost in (tally.met, total)
        )
        print(f"{name:28}{met:>24}{whole:>22}{tally.margin:12.2f} dB", flush=True)
        counts.append(tally.met[0] if tally.met else np.inf)
    return 0 if counts[0] < min(counts[1:]) else 1


if __name__ == "__main__":
    sys.exit(main())
