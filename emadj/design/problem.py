"""A design problem, and its evaluations: each on a known grid, and stored as it finishes.

A design is an array of all parameters. It is solved on the fixed mesh that was made for another design, its
anchor, so that the responses stay smooth from step to step. A mesh that was made for the design itself is
called fresh.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from emadj.design.region import Region
from emadj.design.targets import Reading, Target
from emadj.errors import (
    CaseError,
    OffGridError,
    SolverError,
    warn,
    warnings_held,
    warnings_ignored,
)
from emadj.results.result import Result
from emadj.solver import Selective, Solver


@dataclass(frozen=True, eq=False)
class Problem:
    """The goals, the region of allowed designs, and the means to solve a design."""

    targets: Sequence[Target]
    region: Region
    frequency: np.ndarray
    prepare: Callable[[Mapping[str, float], float], Solver]  # a grid for these values, at this refinement
    on_grid: np.ndarray  # for each parameter, whether a grid depends on it
    cost: Literal["cheap", "moderate", "dear"] = "moderate"  # of a solve, by its kind and size
    # Where `prepare` leaves out what no goal needs, the same with all that a result must hold.
    prepare_whole: Callable[[Mapping[str, float], float], Solver] | None = None

    def is_dear(self, evaluation: Evaluation) -> bool:
        """Whether thousands of solves are out of reach, as they are on any grid of cells."""
        return self.cost == "dear" or evaluation.gridded


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One solve of a design: what each goal reads from it, or why it failed. Arrays are [parameter]."""

    design: np.ndarray
    anchor: np.ndarray  # the design that its grid was made for
    cell: np.ndarray  # with one-cell estimates, each parameter's least step; otherwise zero
    readings: Sequence[Reading] = ()
    failure: str = ""
    seconds: float = 0.0
    gridded: bool = False
    result: Result | None = None  # kept if it is whole and could be the answer
    caveats: Sequence[str] = ()  # the warnings of that result's grid and solve


class Store(Protocol):
    """Where evaluations are kept by their number, so that a search can be resumed."""

    def load(self, number: int) -> Evaluation | None:
        """The evaluation of this number, or None if there is none."""

    def save(self, number: int, evaluation: Evaluation) -> None:
        """Keep an evaluation under its number."""


@dataclass(frozen=True)
class _Probes:
    """The part of a store whose numbers no search reaches."""

    store: Store
    first = 1_000_000

    def load(self, number: int) -> Evaluation | None:
        """The probe of this number, or None if there is none."""
        return self.store.load(self.first + number)

    def save(self, number: int, evaluation: Evaluation) -> None:
        """Keep a probe under its number."""
        self.store.save(self.first + number, evaluation)


@dataclass
class _MeshedSolver:
    """A solver on one fixed mesh, with the warnings that making it gave."""

    solver: Solver
    caveats: list[str]
    is_used: bool = False


@contextmanager
def _warnings_noted() -> Iterator[list[str]]:
    """Collect the warnings of a block, and give them all the same."""
    caveats: list[str] = []
    try:
        with warnings_held() as caveats:
            yield caveats
    finally:
        for caveat in caveats:
            warn(caveat)


@contextmanager
def caveats_known() -> Iterator[None]:
    """Drop the warnings of a block. It is for solves after the first, which has shown those of the design."""
    with warnings_ignored(), warnings_held():
        yield


class Evaluator:
    """Evaluations in order. A search repeats itself exactly, so to resume is to replay the stored ones."""

    def __init__(self, problem: Problem, store: Store | None = None, refinement: float = 1.0) -> None:
        self.problem, self.store, self.refinement = problem, store, refinement
        self.count = 0
        self.replayed = 0
        self.warned: list[str] = []  # of the start
        self._grids: dict[bytes, _MeshedSolver] = {}

    def first(self, design: np.ndarray) -> Evaluation:
        """The evaluation of the start. Its errors and warnings reach the user, unlike those of a trial."""

        def solve() -> Evaluation:
            with (
                _warnings_noted() as self.warned
            ):  # apart, so that the grid's warnings come before a long solve
                self.solver(design)
            with _warnings_noted() as caveats:
                evaluation = self.solve(design, design)
            self.warned += caveats
            return evaluation

        return self._recorded(design, solve)

    def trial(self, design: np.ndarray, anchor: np.ndarray) -> Evaluation:
        """An attempt that is counted and stored."""
        return self._recorded(design, lambda: self.attempt(design, anchor))

    def attempt(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool = True) -> Evaluation:
        """A design on the grid of `anchor`, or on its own if that cannot hold it. It may be a failure."""
        try:
            with caveats_known():
                return self.solve(design, anchor, derivatives)
        except (CaseError, SolverError) as error:
            return Evaluation(design, anchor, 0 * design, failure=" ".join(str(error).splitlines()))

    def probe(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool = True) -> Evaluation:
        """An attempt at a sample within the tolerances, of which only the readings are kept."""
        return dataclasses.replace(self.attempt(design, anchor, derivatives), result=None, caveats=())

    def recorded_probe(self, design: np.ndarray, anchor: np.ndarray) -> Evaluation:
        """A probe that is counted and stored."""
        return self._recorded(design, lambda: self.probe(design, anchor))

    def prober(self) -> Evaluator:
        """An evaluator on the same grids for the samples of a centring, which are no steps of the search."""
        store = None if self.store is None or self.problem.cost == "cheap" else _Probes(self.store)
        prober = Evaluator(self.problem, store, self.refinement)
        prober._grids = self._grids
        return prober

    def is_fresh(self, evaluation: Evaluation) -> bool:
        """Whether the evaluation's mesh is the one that a run of its design would make."""
        moved = abs(evaluation.design - evaluation.anchor) > evaluation.cell / 2
        return not (evaluation.gridded and (moved & self.problem.on_grid).any())

    def solve(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool = True) -> Evaluation:
        """One evaluation that is neither counted nor stored."""
        start, problem = time.perf_counter(), self.problem
        try:
            result, caveats = self._result(design, anchor, derivatives)
        except OffGridError:
            anchor, (result, caveats) = design, self._result(design, design, derivatives)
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
                [result._numerics.simulated.get(n, x) for n, x in zip(names, design, strict=True)]
            )
        whole = result.s.size or not isinstance(self.solver(anchor), Selective)
        seconds = time.perf_counter() - start
        evaluation = Evaluation(design, anchor, cell, readings, "", seconds, result._numerics.cells > 0)
        if not (whole and self.is_fresh(evaluation)) or problem.prepare_whole:
            return evaluation
        return dataclasses.replace(evaluation, result=result, caveats=tuple(caveats))

    def as_run(self, evaluation: Evaluation) -> tuple[Result, list[str], bool]:
        """The whole result, the warnings that a run of this design gets, and whether such a run succeeds.

        On a fresh grid the evaluation was that run. Any other solver is cheap enough to start anew.
        """
        values, result = self.problem.region.values(evaluation.design), evaluation.result
        caveats, succeeds = list(evaluation.caveats), self.is_fresh(evaluation)
        if not evaluation.gridded or self.problem.prepare_whole:
            with warnings_held() as caveats:
                try:
                    run = self.run_at(values, self.refinement)
                    result, succeeds = result or run, run.converged and (succeeds or not evaluation.gridded)
                except (CaseError, SolverError) as error:
                    caveats.append(f"a run of this design fails: {error}")
                    succeeds = False
        if result is None and self.problem.prepare_whole:
            with caveats_known():
                anchor = self.problem.region.values(evaluation.anchor)
                result = self.problem.prepare_whole(anchor, self.refinement).solve(values)
        with caveats_known():
            return result or self.solver(evaluation.anchor).solve(values), caveats, succeeds

    def run_at(self, values: Mapping[str, float], refinement: float) -> Result:
        """The whole result of a design on a grid of its own."""
        return (self.problem.prepare_whole or self.problem.prepare)(values, refinement).solve(values)

    def solver(self, anchor: np.ndarray) -> Solver:
        """The solver on the mesh that is made for `anchor`."""
        return self._grid(anchor).solver

    def _grid(self, anchor: np.ndarray) -> _MeshedSolver:
        key = anchor[self.problem.on_grid].tobytes()
        if (grid := self._grids.pop(key, None)) is None:
            with _warnings_noted() as caveats:
                grid = _MeshedSolver(
                    self.problem.prepare(self.problem.region.values(anchor), self.refinement), caveats
                )
        # One more is kept, to go back to if a trial on a new grid is rejected.
        for older in list(self._grids)[:-1]:
            del self._grids[older]
        self._grids[key] = grid
        return grid

    def _result(self, design: np.ndarray, anchor: np.ndarray, derivatives: bool) -> tuple[Result, list[str]]:
        """The result, and the warnings of its grid and its solve."""
        grid, values = self._grid(anchor), self.problem.region.values(design)
        with _warnings_noted() as caveats:
            if isinstance(grid.solver, Selective):
                subjects = dict.fromkeys(target.subject for target in self.problem.targets)
                result = grid.solver.solve_for(list(subjects), values, derivatives=derivatives)
            else:
                result = grid.solver.solve(values, derivatives=derivatives)
        # A network makes the grids of its blocks at its first solve, and then keeps their results.
        if not grid.is_used and np.array_equal(design, anchor):
            grid.caveats += caveats
        grid.is_used = True
        result = dataclasses.replace(result, unit=self.problem.region.scope.unit)
        return result, list(dict.fromkeys(grid.caveats + caveats))

    def _recorded(self, design: np.ndarray, evaluate: Callable[[], Evaluation]) -> Evaluation:
        """The next stored evaluation if it is of this design, or else a new one, which is then stored."""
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
