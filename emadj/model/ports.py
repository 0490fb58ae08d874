"""Ports of a structure."""

from dataclasses import dataclass
from typing import ClassVar

from emadj.errors import CaseError, require_choice
from emadj.model.values import AXES, Extent, check_extents, check_values, fold_words
from emadj.parameters.expressions import Value

FACES = tuple(sign + axis for axis in AXES for sign in "-+")


@dataclass(frozen=True, kw_only=True)
class WavePort:
    """A mode of the guide that meets a face of the domain; the face is its reference plane.

    `mode` counts from 1 in order of cutoff. Where several guides meet the face, ranges on the
    two other axes say which one is meant; on an open line they bound the port. `impedance`
    renormalises S from the line's own impedance. `shift` moves the reference plane of S into the domain.
    """

    type: ClassVar[str] = "wave"
    face: str
    mode: int = 1
    x: Extent = None
    y: Extent = None
    z: Extent = None
    impedance: Value | None = None
    shift: Value | None = None

    def __post_init__(self) -> None:
        fold_words(self, "face")
        require_choice("face", self.face, FACES)
        if isinstance(self.mode, bool) or not isinstance(self.mode, int) or self.mode < 1:
            raise CaseError(f"mode: modes count from 1, found {self.mode!r}")
        check_extents(self, *AXES, ranges_only=True)
        check_values(self, *(key for key in ("impedance", "shift") if getattr(self, key) is not None))
        if getattr(self, self.face[1]) is not None:
            raise CaseError(f"{self.face[1]}: the face {self.face} already sets it; remove the key")

    @property
    def axis(self) -> int:
        """The index of the axis that is normal to the port's face."""
        return FACES.index(self.face) // 2

    @property
    def side(self) -> int:
        """0 at the low end of the axis, 1 at the high end."""
        return FACES.index(self.face) % 2
