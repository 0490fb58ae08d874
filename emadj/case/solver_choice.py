"""Which solver a structure goes to, and whether that one can do all that the case and its settings ask."""

from collections.abc import Sequence

import numpy as np

from emadj.abilities.features import Abilities, Demand, Feature, demands_of, require_able
from emadj.errors import require_choice
from emadj.fdtd.abilities import FDTD, FDTD_ON_CELLS
from emadj.fem.abilities import FINITE_ELEMENTS
from emadj.model.structure import Structure
from emadj.modematch.abilities import MODE_MATCHING
from emadj.mom.abilities import MOMENTS
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0
from emadj.solver import Settings
from emadj.tlm.abilities import TLM

_BY_NAME = {"fdtd": FDTD, "tlm": TLM, "modematch": MODE_MATCHING, "fem": FINITE_ELEMENTS, "mom": MOMENTS}
SOLVER_NAMES = tuple(_BY_NAME)
SOLVERS = (FDTD, FDTD_ON_CELLS, TLM, MOMENTS, FINITE_ELEMENTS, MODE_MATCHING)  # the most general first


def band_of(frequency: np.ndarray, scope: Scope) -> tuple[float, float]:
    """The lowest wavenumber and the central one, per unit of the case, of frequencies in Hz."""
    lowest, highest = (2 * np.pi * frequency[[0, -1]] / C0 * scope.metres).tolist()
    return lowest, (lowest + highest) / 2


def able_solver(model: Structure, scope: Scope, band: tuple[float, float], settings: Settings) -> str:
    """The name of the solver to use. `band` holds the lowest wavenumber and the central one."""
    demands = demands_of(model, scope, band, settings)
    name = settings.solver or usual_solver(demands)
    require_able(abilities_of(name, settings.method), SOLVERS, demands, settings.method)
    return name


def usual_solver(demands: Sequence[Demand]) -> str:
    """The name of the solver for a structure whose user names none."""
    features = {demand.feature for demand in demands}
    # On a grid, a slanted wire is a solid, which needs fine cells and can hold no port.
    has_paths = features & {Feature.WIRE_PATH, Feature.THIN_SLANTED_WIRE}
    return "mom" if has_paths and features <= MOMENTS.features | MOMENTS.ignored else "fdtd"


def abilities_of(name: str, method: str | None = None) -> Abilities:
    """What the solver of this name can do with this method."""
    require_choice("solver for a structure", name, _BY_NAME)
    return FDTD_ON_CELLS if (name, method) == ("fdtd", "cell") else _BY_NAME[name]
