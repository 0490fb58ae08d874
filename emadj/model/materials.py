"""Materials."""

from dataclasses import dataclass

from emadj.expressions import Value
from emadj.model.values import check_values


@dataclass(frozen=True, kw_only=True)
class Material:
    """Relative `epsilon` and `mu`, conductivity `sigma` in S/m, and `loss_tangent` at the band's centre."""

    epsilon: Value = 1.0
    mu: Value = 1.0
    sigma: Value = 0.0
    loss_tangent: Value = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        check_values(self, "epsilon", "mu", "sigma", "loss_tangent")


@dataclass(frozen=True, kw_only=True)
class PerfectConductor(Material):
    """Metal without loss. Its only instance is PEC."""


PEC = PerfectConductor(name="pec")
VACUUM = Material(name="vacuum")
BUILT_IN = {"pec": PEC, "vacuum": VACUUM}
