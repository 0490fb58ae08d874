"""The filter tuned with adjoint derivatives, with finite differences, and by Nelder-Mead."""

import dataclasses
import time
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

import emadj
from emadj.case.problem import make_problem
from emadj.design.excess import Excess, weigh
from emadj.design.problem import Evaluator
from emadj.design.search import Search
from scripts.measured_page import table
from tests.parts import sample

TITLE = "Optimisation"
REFINEMENT = 0.2  # so that the slowest ends in minutes
MOST_SOLVES = 150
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
        solved = evaluator.solve(design, region.start, derivatives=False)
        excess = Excess.of(problem.targets, solved, weigh(problem.targets, solved.readings)).worst()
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


def study():
    case, settings = sample("filter_start"), emadj.Settings(refinement=REFINEMENT, threads=1)
    cells = case.solve(settings).details["cells"]  # this also loads the kernels
    problem, rows = make_problem(case, settings), []
    for name, run in {
        "minimax, adjoint": lambda: minimax(problem, differences=False),
        "minimax, forward differences": lambda: minimax(problem, differences=True),
        "Nelder-Mead, stopped when met": lambda: nelder_mead(problem, MOST_SOLVES),
    }.items():
        tally, total = run()
        costs = (f"{cost[0]} solves, {cost[1]:.1f} s" if cost else "never" for cost in (tally.met, total))
        rows.append((name, *costs, f"{tally.margin:.2f} dB"))
    return [
        f"`filter_start` by FDTD, on a coarse grid of {cells:,} cells and one thread; one run each.",
        table(("Search", "Until the goals are met", "In all", "Worst margin"), rows),
    ]
