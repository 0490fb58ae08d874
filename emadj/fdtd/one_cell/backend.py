"""FDTD on a staircase of whole cells, with the one-cell estimates in place of exact derivatives.

A dimension cannot move by less than a cell there, so its derivative is estimated for one whole step: cells
that become metal (metallize) or stop being metal (de-metallize). `estimate` derives the currents that stand
for such a step. Here they take the place of the Jacobian, in the port runs and in the reversed-time run.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.reversed_time import Pairs
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.linearisation import ExactLinearisation
from emadj.fdtd.one_cell.estimate import CellForm, cell_form
from emadj.fdtd.one_cell.reciprocity import CellReaction
from emadj.fdtd.setup import DesignPoint, DiscreteSystem
from emadj.fdtd.solver import make_fdtd_solver
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.staircase.assembly import StaircaseAssembly, material_jacobian
from emadj.grid.staircase.cell_steps import CellSteps
from emadj.grid.staircase.discretisation import discretise_staircase
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from emadj.results.result import Result
from emadj.solver import Settings

_EXACT = ExactLinearisation()  # serves the materials, which have true derivatives on a staircase too


class OneCellLinearisation:
    """The exact change of the materials, and the currents that stand for one step of each dimension."""

    is_exact = False

    def __init__(self, stepped: CellForm | None) -> None:
        self._stepped = stepped

    def jacobian(self, point: DesignPoint, is_pinned: bool = False) -> Jacobian:
        """That of the materials alone."""
        assert isinstance(point.assembly, StaircaseAssembly)
        return material_jacobian(point.assembly, tuple(point.spatial_scope.parameters))

    def reaction(self, system: DiscreteSystem, jacobian: Jacobian, threads: int) -> ReactionIntegral | None:
        """The reaction of the port runs with the changed materials and with the steps' currents."""
        if self._stepped is None or self._stepped.pairs.adjoint.size == 0:
            return _EXACT.reaction(system, jacobian, threads)
        return CellReaction(system.setup.lattice, jacobian, system.assembly.scene.centre_k, self._stepped)

    def form(self, system: DiscreteSystem, jacobian: Jacobian | None) -> BilinearForm:
        """The materials' pairs of field entries, followed by those of the steps."""
        exact, stepped = _EXACT.form(system, jacobian), self._stepped
        if stepped is None or jacobian is None:
            return exact
        # The H that drives an E is the later of the two that its products hold, and the E that drives an H
        # is the earlier: the mean, plus or minus half the change.
        half_steps = np.where(stepped.pairs.adjoint.is_magnetic, -0.5, 0.5) * system.clock.dt
        return BilinearForm(
            exact.names,
            Pairs(*map(Entries.joined, exact.pairs, stepped.pairs)),
            sparse.hstack([exact.by_change, stepped.by_rate + stepped.by_curl * half_steps], format="csr"),
            sparse.hstack([exact.by_mean, stepped.by_loss + stepped.by_curl], format="csr"),
            exact.laws,
        )


class FdtdBackend:
    """Lets a `StaircaseSolver` hand its staircases to the FDTD solver."""

    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        self._solver = make_fdtd_solver(structure, scope, frequency, settings, discretise_staircase)
        self.discretisation = self._solver.discretisation
        assert isinstance(self._solver.assembly, StaircaseAssembly)
        self.assembly = self._solver.assembly
        self.perturbed_field = settings.cell_field or "shifted"
        self.smooth_step = self._solver.setup.accuracy.differences.share

    def solve(
        self, scope: Scope, assembly: StaircaseAssembly, steps: CellSteps | None, pinned_to: Result | None
    ) -> Result:
        """The responses of a staircase, with the one-cell estimates if there are `steps`."""
        solver = self._solver if pinned_to is None else self._solver.pinned(pinned_to)
        linearisation = None if steps is None else self._linearisation(assembly, steps)
        return solver.solve_at(self._point(scope, assembly), linearisation)

    def forecast(self, scope: Scope, steps: CellSteps) -> dict[str, int | str]:
        """What a run at the case's own values would take."""
        return self._solver.forecast_at(
            self._point(scope, self.assembly), self._linearisation(self.assembly, steps)
        )

    def _point(self, scope: Scope, assembly: StaircaseAssembly) -> DesignPoint:
        spatial_scope = scope.without(scope.values.keys() - self.discretisation.scope.parameters.keys())
        return DesignPoint(self.discretisation, scope, spatial_scope, assembly)

    def _linearisation(self, assembly: StaircaseAssembly, steps: CellSteps) -> OneCellLinearisation:
        lattice = self._solver.setup.lattice
        return OneCellLinearisation(
            cell_form(lattice, assembly, steps, self.perturbed_field) if steps.steps else None
        )
