"""The choice of solver. Each is imported only when chosen, to keep start-up short."""

import numpy as np

from emadj.errors import CaseError, require_choice
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.parameters import Scope
from emadj.solver import Settings, Solver

STRUCTURE_SOLVERS = ("fdtd", "tlm", "modematch", "fem", "mom")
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
    require_choice("solver for a structure", settings.solver or "fdtd", STRUCTURE_SOLVERS)
    if settings.communicator is not None and not can_split(model, settings):
        raise CaseError(f"communicator: {SPLIT_ONLY}; leave it out")
    paths = [n for n, shape in enumerate(model.shapes, 1) if isinstance(shape, Wire) and shape.points]
    if paths and settings.solver not in (None, "mom"):
        raise CaseError(
            f"shapes[{paths[0]}]: {settings.solver} does not model a wire that is given by points; use the "
            "method of moments (--solver mom), or give it a range along one axis"
        )
    if settings.solver == "tlm":
        from emadj.tlm.solver import TlmSolver

        return TlmSolver(model, scope, frequency, settings)
    if settings.solver == "modematch":
        from emadj.modematch.solver import ModeMatchSolver

        return ModeMatchSolver(model, scope, frequency, settings)
    if settings.solver == "fem":
        from emadj.fem.solver import FemSolver

        return FemSolver(model, scope, frequency, settings)
    if settings.solver == "mom" or paths:
        from emadj.mom.solver import MomSolver

        return MomSolver(model, scope, frequency, settings)
    if settings.method == "cell":
        from emadj.fdtd.cell_solver import CellFdtdSolver

        return CellFdtdSolver(model, scope, frequency, settings)
    if settings.cell_side or settings.cell_field:
        raise CaseError("cell_side and cell_field belong to the one-cell estimate; choose the method cell")
    if model.study:
        from emadj.fdtd.fields.field_solver import FieldSolver

        return FieldSolver(model, scope, frequency, settings)
    from emadj.fdtd.solver import FdtdSolver

    return FdtdSolver(model, scope, frequency, settings)
