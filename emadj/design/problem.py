"""A design problem, and its evaluations: each on a known grid, and stored as it finishes."""

from __future__ import annotations

import dataclasses
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emadj.design.region import Region
from emadj.design.targets import Reading, Target
from emadj.errors import CaseError, EmadjWarning, OffGridError, SolverError
from emadj.result import Result
from emadj.solver import Selective, Solver


@dataclass(frozen=True, eq=False)
class Problem:
    targets: Sequence[Target]
    region: Region
    frequency: np.ndarray
    prepare: Callable[[Mapping[str, float], float], Solver]  # a grid for these values, at this refinement
    on_grid: np.ndarray  # for each parameter, whether a grid depends on it


@dataclass(frozen=True, eq=False)
class Evaluation:
    design: np.ndarray
    anchor: np.ndarray  # the design that its grid was made for
    cell: np.ndarray  # with one-cell estimates, each parameter's least step; otherwise zero
    readings: Sequence[Reading] = ()
    failure: str = ""
    seconds: float = 0.0
    gridded: bool = False
    result: Result | None = None  # kept if it is whole and could be the answer


class Store(Protocol):
    def load(self, number: int) -> Evaluation | None: ...

    def save(self, number: int, evaluation: Evaluation) -> None: ...


@contextmanager
def caveats_known() -> Iterator[None]:
    """For solves after the first, which has shown the warnings that concern the user's own design."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmadjWarning)
        yield


class Evaluator:
    """Evaluations in order. A search repeats itself exactly, so to resume is to replay the stored ones."""

    def __init__(self, problem: Problem, store: Store | None = None, refinement: float = 1.0) -> None:
        self.problem, self.store, self.refinement = problem, store, refinement
        self.count = 0
        self.replayed = 0
        self._solvers: dict[bytes, Solver] = {}

    def first(self, design: np.ndarray) -> Evaluation:
        """The start, whose faults are the user's to see."""
        return self._recorded(design, lambda: self.solve(design, design))

    def trial(self, design: np.ndarray, anchor: np.ndarray) -> Evaluation:
        """A design on the grid of `anchor`, or on its own if that cannot hold it. It may be a failure."""

        def attempt() -> Evaluation:
            try:
                with caveats_known():
                    return self.solve(design, anchor)
            except (CaseError, SolverError) as error:
                return Evaluation(design, anchor, 0 * design, failure=" ".join(str(error).splitlines()))

        return self._recorded(design, attempt)

    def is_fresh(self, evaluation: Evaluation) -> bool:
        moved = abs(evaluation.design - evaluation.anchor) > evaluation.cell / 2
        return not (evaluation.gridded and (moved & self.problem.on_grid).any())

    def solve(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool = True) -> Evaluation:
        """One evaluation that is neither counted nor stored."""
        start, problem = time.perf_counter(), self.problem
        try:
            result = self._result(design, anchor, derivatives)
        except OffGridError:
            anchor, result = design, self._result(design, design, derivatives)
        if not result.converged:
            raise SolverError("the solve did not converge, so its responses cannot be judged")
        names = problem.region.names
        readings = [target.read(result, names if derivatives else ()) for target in problem.targets]
        cell = np.zeros(len(names))
        if result.method == "cell":
            for index in np.flatnonzero(problem.on_grid):
                cell[index] = self.solver(anchor).difference_step(names[index])
            # A staircase rounds a dimension to its cells, and the design is what was simulated.
            design = np.array(
                [result.details.get(f"simulated {n}", x) for n, x in zip(names, design, strict=True)]
            )
        whole = result.s.size or not isinstance(self.solver(anchor), Selective)
        seconds = time.perf_counter() - start
        found = Evaluation(design, anchor, cell, readings, "", seconds, "cells" in result.details)
        return dataclasses.replace(found, result=result) if whole and self.is_fresh(found) else found

    def whole_result(self, evaluation: Evaluation) -> Result:
        values = self.problem.region.values(evaluation.design)
        return evaluation.result or self.solver(evaluation.anchor).solve(values)

    def solver(self, anchor: np.ndarray) -> Solver:
        key = anchor[self.problem.on_grid].tobytes()
        solver = self._solvers.pop(key, None) or self.problem.prepare(
            self.problem.region.values(anchor), self.refinement
        )
        # One more is kept, to go back to if a trial on a new grid is rejected.
        self._solvers = {**dict(list(self._solvers.items())[-1:]), key: solver}
        return solver

    def _result(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool) -> Result:
        solver, values = self.solver(anchor), self.problem.region.values(design)
        if isinstance(solver, Selective):
            subjects = dict.fromkeys(target.subject for target in self.problem.targets)
            return solver.solve_for(list(subjects), values, derivatives=derivatives)
        return solver.solve(values, derivatives=derivatives)

    def _recorded(self, design: np.ndarray, evaluate: Callable[[], Evaluation]) -> Evaluation:
        self.count += 1
        if self.store is not None and self.replayed == self.count - 1:
            stored = self.store.load(self.count)
            # Another machine may round the steps differently.
            if stored and np.allclose(stored.design, design, rtol=1e-7, atol=stored.cell / 2):
                self.replayed += 1
                return stored
        evaluation = evaluate()
        if self.store is not None:
            self.store.save(self.count, evaluation)
        return evaluation
