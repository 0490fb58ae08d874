"""A case, with all that a user can do with it: solve, check, compare, refine, optimise, sweep and draw."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from emadj.case import designing, solving, sweeping
from emadj.case.checking import beside_differences
from emadj.case.description import Description
from emadj.case.problem import make_problem
from emadj.design.check import Check
from emadj.design.comparison.compare import SolverComparison
from emadj.design.objective import Objective
from emadj.design.optimum import Optimum
from emadj.design.physics import with_physics
from emadj.design.refine import Refinement, refine
from emadj.design.search import Trial
from emadj.design.sweep import Sweep
from emadj.design.yields import CHECKS, SAMPLES, Yield
from emadj.errors import CaseError, require_choice
from emadj.model.goals import Stage
from emadj.results.result import Result
from emadj.solver import Settings, Solver
from emadj.support.progress import announcements

if TYPE_CHECKING:
    from emadj.lines.result import Line
    from emadj.network.analysis import Analysis
    from emadj.network.driven.solver import DrivenSolver
    from emadj.network.solver import NetworkSolver


@dataclass(frozen=True, kw_only=True, eq=False)
class Case(Description):
    """Everything that a case file says. Parameters that the model uses need not be listed."""

    def solve(self, settings: Settings | None = None, /, **values: float | str) -> Result:
        """The responses and all their derivatives with their estimated errors, on a grid for these values."""
        return solving.solve(self.with_values(**values), settings or Settings())

    def prepare(self, settings: Settings | None = None) -> Solver:
        """A solver that keeps one grid while the parameters change. It estimates no error."""
        return solving.prepare(self, settings or Settings())

    def analyze(self, settings: Settings | None = None, /, **values: float | str) -> Analysis:
        """A network in depth: single responses, Hessians, and the voltages and waves at its elements."""
        if not self._is_network():
            raise CaseError("only a network can be analysed by element; use solve for a structure")
        return self.with_values(**values)._network_solver(self._settled(settings)).analyze()

    def check(self, settings: Settings | None = None) -> Check:
        """The derivatives beside differences of the responses, and those of FDTD beside the physics too."""
        settings = replace(self._settled(settings), estimate=False)
        found = beside_differences(self, settings)
        if not (found.result.converged and found.result._numerics.is_conformal) or settings.steps:
            return found
        return with_physics(found, lambda chosen, values: self.solve(chosen, **values), settings)

    def compare(
        self,
        settings: Settings | None = None,
        *,
        solvers: Sequence[str] | None = None,
        methods: Sequence[str] | None = None,
        cell_sizes: Sequence[float | str] | None = None,
        refinements: Sequence[float] | None = None,
        over: Mapping[str, Iterable[float | str]] | None = None,
        responses: Sequence[str] = (),
        reference: str | os.PathLike[str] | Result | None = None,
        differences: bool = True,
    ) -> SolverComparison:
        """Solve by each solver and method on each grid, beside a reference and beside finite differences.

        `over` holds values of defined names. The `reference` is a solver, a run's label, a file or a result.
        """
        from emadj.case.multisolver.comparing import Variants, compare_case

        variants = Variants(
            solvers=solvers, methods=methods, cell_sizes=cell_sizes, refinements=refinements, over=over
        )
        return compare_case(self, settings or Settings(), variants, responses, reference, differences)

    def refine(self, settings: Settings | None = None) -> Refinement:
        """The result on a finer grid, with an estimate of the error that the grid leaves in it."""
        return refine(self.prepare, self._settled(settings))

    def optimize(
        self,
        settings: Settings | None = None,
        *,
        stages: Sequence[Stage] | None = None,
        evaluations: int | None = None,
        journal: str | os.PathLike[str] | None = None,
        resume: bool = False,
        watch: Callable[[Trial], None] | None = None,
    ) -> Optimum[Case]:
        """Search for the design that meets the goals best, in the case's own stages unless others are given.

        Each evaluation is stored in the folder `journal`, from which `resume` goes on, and shown to `watch`.
        """
        chosen = stages or self.stages or [Stage()]
        return designing.optimize(self, self._settled(settings), chosen, evaluations, journal, resume, watch)

    def objective(
        self, settings: Settings | None = None, *, p: float = 32, vary: Sequence[str] | None = None
    ) -> Objective:
        """The goals as a function with its gradient, for `scipy.optimize.minimize(..., jac=True)`."""
        return Objective(make_problem(self, self._settled(settings)), p, vary)

    def estimate_yield(
        self, settings: Settings | None = None, *, samples: int = SAMPLES, seed: int = 0, checks: int = CHECKS
    ) -> Yield:
        """The spread and yield within the tolerances, with `checks` of the samples solved in full."""
        return designing.find_yield(self, self._settled(settings), samples, seed, checks)

    def sweep(
        self,
        settings: Settings | None = None,
        *,
        grid: sweeping.Columns | None = None,
        table: sweeping.Columns | str | os.PathLike[str] | None = None,
        journal: str | os.PathLike[str] | None = None,
        resume: bool = False,
        watch: Callable[[int, Result], None] | None = None,
    ) -> Sweep:
        """Solve at every combination of the `grid`'s values, for each row of a `table` or CSV file.

        Each point is stored in the folder `journal`, from which `resume` goes on, and shown to `watch`.
        """
        return sweeping.sweep(self, self._settled(settings), grid, table, journal, resume, watch)

    def line(
        self,
        *,
        port: int | None = None,
        at: Mapping[str, float | str] | None = None,
        ground: Sequence[int] = (),
        impedance: float | str | None = None,
        vary: str | None = None,
        mode: str | None = None,
    ) -> Line:
        """The impedance, permittivity and loss of the cross-section at a wave port, or `at` a place.

        With an `impedance`, the parameter `vary` first gets the value at which the `mode` has it.
        """
        from emadj.case.lines.calculating import line_solver
        from emadj.case.lines.sizing import sized

        if impedance is None and (vary or mode):
            raise CaseError(f"{'vary' if vary else 'mode'}: it belongs to a wanted impedance; give that too")
        solver_of = partial(line_solver, port=port, at=at, ground=ground)
        case = self if impedance is None else sized(self, solver_of, impedance, vary, mode)
        return solver_of(case).solve([parameter.name for parameter in case.parameters])

    def export(self, path: str | os.PathLike[str], *, wall: float | str | None = None) -> list[Path]:
        """Write the solids as .step or .stl, or the copper as .dxf or .gbr, and return the files.

        `wall` adds metal behind the pec faces of solids.
        """
        from emadj.case.exporting import export

        return export(self, Path(path), wall)

    def show(
        self, path: str | os.PathLike[str], settings: Settings | None = None, *, parameter: str | None = None
    ) -> dict[str, int | str]:
        """Draw the model into an image file, and return what a run would take. Solves nothing.

        The faces that `parameter` moves are marked.
        """
        if parameter is not None:
            require_choice("parameter", parameter, [own.name for own in self.parameters])
        if self._is_network():
            from emadj.case.networks import preview_network

            return preview_network(self._network_solver(settings or Settings()), self.title, Path(path))
        from emadj.case.preview import preview

        settings = settings or Settings()
        with announcements(None):
            facts = preview(self._solver(settings), self.title, Path(path), parameter)
        if settings.accuracy or self.grid.accuracy:
            facts["accuracy"] = "a run refines or coarsens this grid to meet it"
        return facts

    def _settled(self, settings: Settings | None) -> Settings:
        return solving.settled(self, settings or Settings())

    def _solver(self, settings: Settings) -> Solver:
        return solving.solver_for(self, settings)

    def _network_solver(self, settings: Settings) -> NetworkSolver | DrivenSolver:
        return solving.network_solver_for(self, settings)
