"""Which solver a structure goes to, and whether that one can do all that the case and its settings ask."""

from emadj.abilities.features import Feature, demands_of, require_able
from emadj.errors import require_choice
from emadj.fdtd.abilities import FDTD, FDTD_ON_CELLS
from emadj.fem.abilities import FINITE_ELEMENTS
from emadj.model.structure import Structure
from emadj.modematch.abilities import MODE_MATCHING
from emadj.mom.abilities import MOMENTS
from emadj.parameters.scope import Scope
from emadj.solver import Settings
from emadj.tlm.abilities import TLM

_BY_NAME = {"fdtd": FDTD, "tlm": TLM, "modematch": MODE_MATCHING, "fem": FINITE_ELEMENTS, "mom": MOMENTS}
SOLVERS = (FDTD, FDTD_ON_CELLS, TLM, MOMENTS, FINITE_ELEMENTS, MODE_MATCHING)  # the most general first


def able_solver(model: Structure, scope: Scope, band: tuple[float, float], settings: Settings) -> str:
    """The name of the solver to use. `band` holds the lowest wavenumber and the central one."""
    demands = demands_of(model, scope, band, settings)
    features = {demand.feature for demand in demands}
    # On a grid, a slanted wire is a solid, which needs fine cells and can hold no port.
    has_paths = features & {Feature.WIRE_PATH, Feature.THIN_SLANTED_WIRE}
    suits_moments = has_paths and features <= MOMENTS.features | MOMENTS.ignored
    name = settings.solver or ("mom" if suits_moments else "fdtd")
    require_choice("solver for a structure", name, _BY_NAME)
    chosen = FDTD_ON_CELLS if (name, settings.method) == ("fdtd", "cell") else _BY_NAME[name]
    require_able(chosen, SOLVERS, demands, settings.method)
    return name
