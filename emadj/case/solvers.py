"""The choice of solver. Each is imported only when chosen, to keep start-up short."""

import numpy as np

from emadj.errors import CaseError, warn
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from emadj.solver import Settings, Solver

SPLIT_ONLY = "ranks share only FDTD port runs with exact derivatives, without sources, observers or fields"


def can_split(model: object, settings: Settings) -> bool:
    """Whether MPI ranks can share the solve."""
    return (
        isinstance(model, Structure)
        and settings.solver in (None, "fdtd")
        and settings.method != "cell"
        and not model.study
        and not any(isinstance(shape, Wire) and shape.points for shape in model.shapes)
    )


def make_solver(model: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> Solver:
    """The solver that the settings choose for a structure, once it is known to be able to solve it."""
    from emadj.abilities.moot_keys import moot_keys
    from emadj.case.solver_choice import able_solver, band_of

    if settings.communicator is not None and not can_split(model, settings):
        raise CaseError(f"communicator: {SPLIT_ONLY}; leave it out")
    if frequency[0] <= 0:
        raise CaseError("frequencies: a field solver cannot solve at 0 Hz; start the band above 0 Hz")
    band = band_of(frequency, scope)
    solver = _built(able_solver(model, scope, band, settings), model, scope, frequency, settings)
    # Only now, so that a fault in the case is named before the warnings that follow from it.
    for caveat in moot_keys(model, scope, band, settings):
        warn(caveat)
    return solver


def _built(name: str, model: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> Solver:
    if name == "tlm":
        from emadj.grid.staircase.solver import StaircaseSolver
        from emadj.tlm.solver import TlmBackend

        return StaircaseSolver(TlmBackend(model, scope, frequency, settings), scope, settings)
    if name == "modematch":
        from emadj.modematch.solver import ModeMatchSolver

        return ModeMatchSolver(model, scope, frequency, settings)
    if name == "fem":
        from emadj.fem.solver import FemSolver

        return FemSolver(model, scope, frequency, settings)
    if name == "mom":
        from emadj.mom.solver import MomSolver

        return MomSolver(model, scope, frequency, settings)
    if name != "fdtd":
        raise NotImplementedError(f"the solver {name} is listed, but nothing builds it")
    if settings.method == "cell":
        from emadj.fdtd.one_cell.backend import FdtdBackend
        from emadj.grid.staircase.solver import StaircaseSolver

        return StaircaseSolver(FdtdBackend(model, scope, frequency, settings), scope, settings)
    from emadj.fdtd.solver import make_fdtd_solver

    return make_fdtd_solver(model, scope, frequency, settings)
