"""How the parameters act on the discrete system, which is all that the derivatives need to know of them.

The solver asks for it in three forms. The exact method answers from the Jacobian of the conformal
coefficients; `one_cell` answers for steps of a whole cell.
"""

from typing import Protocol

from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.gradients import exact_form
from emadj.fdtd.parallel.mpi_recording import SplitReaction
from emadj.fdtd.setup import DesignPoint, DiscreteSystem
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.preparation import require_effect
from emadj.grid.sensitivity.differentiation import differentiate
from emadj.grid.sensitivity.jacobian import Jacobian


class Linearisation(Protocol):
    """The change of the system with each parameter."""

    is_exact: bool  # whether the Jacobian holds all of that change

    def jacobian(self, point: DesignPoint, is_pinned: bool = False) -> Jacobian:
        """Those of ε and μ by the parameters. With `is_pinned`, no source or monitor is deformed."""

    def reaction(self, system: DiscreteSystem, jacobian: Jacobian, threads: int) -> ReactionIntegral | None:
        """What gives dS from the fields of the port runs; None if no coefficient changes."""

    def form(self, system: DiscreteSystem, jacobian: Jacobian | None) -> BilinearForm:
        """What gives the derivatives of a field response from the forward and the reversed-time run."""


class ExactLinearisation:
    """The true derivative of the conformal coefficients."""

    is_exact = True

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads

    def jacobian(self, point: DesignPoint, is_pinned: bool = False) -> Jacobian:
        """Raises CaseError for a parameter that changes nothing."""
        assembly = point.assembly
        assert isinstance(assembly, Assembly)
        jacobian = differentiate(assembly, tuple(point.spatial_scope.parameters), is_pinned, self._threads)
        if not assembly.scene.is_algebraic:
            require_effect(jacobian, assembly, point.discretisation.structure.ports)
        return jacobian

    def reaction(self, system: DiscreteSystem, jacobian: Jacobian, threads: int) -> ReactionIntegral | None:
        """Under MPI, it covers this rank's subdomain."""
        if not len(jacobian.entries):
            return None
        setup = system.setup
        reaction = ReactionIntegral(setup.lattice, jacobian, system.assembly.scene.centre_k, threads)
        return SplitReaction(reaction, setup.subdomain) if setup.subdomain else reaction

    def form(self, system: DiscreteSystem, jacobian: Jacobian | None) -> BilinearForm:
        """It pairs each changed entry of the field with itself."""
        return exact_form(system, jacobian)
