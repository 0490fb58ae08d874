"""Materials."""

from dataclasses import dataclass

from emadj.model.values import check_values
from emadj.parameters.expressions import Value


@dataclass(frozen=True, kw_only=True)
class Material:
    """Relative `epsilon` and `mu`, conductivity `sigma` in S/m, and a `loss_tangent` that holds in the band.

    A good conductor is metal with the skin effect. `thickness` is that of the sheets made of it, which are
    resistive films if they conduct and a field passes through them. A layer of a `coating`, such as solder
    mask, also climbs over the copper that stands in it.
    """

    epsilon: Value = 1.0
    mu: Value = 1.0
    sigma: Value = 0.0
    loss_tangent: Value = 0.0
    thickness: Value | None = None
    coating: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        check_values(self, "epsilon", "mu", "sigma", "loss_tangent")
        if self.thickness is not None:
            check_values(self, "thickness")

    @property
    def label(self) -> str:
        """Its place in a case file, for messages."""
        return f"materials.{self.name or 'unnamed'}"


@dataclass(frozen=True, kw_only=True)
class PerfectConductor(Material):
    """Metal without loss. Its only instance is PEC."""


PEC = PerfectConductor(name="pec")
VACUUM = Material(name="vacuum")
BUILT_IN = {"pec": PEC, "vacuum": VACUUM}
