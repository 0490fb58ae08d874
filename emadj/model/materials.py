"""Materials."""

from dataclasses import dataclass

from emadj.errors import CaseError
from emadj.model.values import check_values
from emadj.parameters.expressions import Value


@dataclass(frozen=True, kw_only=True)
class Material:
    """Relative `epsilon` and `mu`, conductivity `sigma` in S/m, and a `loss_tangent` that holds in the band.

    A good conductor is metal with the skin effect. `thickness` is that of the sheets made of it, which are
    resistive films if they conduct and a field passes through them. A layer of a `coating`, such as solder
    mask, also climbs over the copper that stands in it.

    Metal is rough by Hammerstad's model if it has an RMS `roughness`, or by Huray's if it has a
    `nodule_radius` and a `surface_ratio`, which is the nodules' area over the flat area.
    """

    epsilon: Value = 1.0
    mu: Value = 1.0
    sigma: Value = 0.0
    loss_tangent: Value = 0.0
    thickness: Value | None = None
    coating: bool = False
    roughness: Value | None = None
    nodule_radius: Value | None = None
    surface_ratio: Value | None = None
    name: str = ""

    def __post_init__(self) -> None:
        check_values(self, "epsilon", "mu", "sigma", "loss_tangent")
        if self.thickness is not None:
            check_values(self, "thickness")
        check_values(self, *(keys := self.roughness_keys))
        if "roughness" in keys and len(keys) > 1:
            raise CaseError(f"roughness is for Hammerstad's model, and {keys[1]} for Huray's; keep one model")
        if keys in (("nodule_radius",), ("surface_ratio",)):
            raise CaseError(f"{keys[0]}: Huray's model needs both nodule_radius and surface_ratio")

    @property
    def roughness_keys(self) -> tuple[str, ...]:
        """Those that are given."""
        keys = ("roughness", "nodule_radius", "surface_ratio")
        return tuple(key for key in keys if getattr(self, key) is not None)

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
