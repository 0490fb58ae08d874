"""The directions in which an antenna's far field is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emadj.errors import CaseError, located, require_choice
from emadj.model.ports import FACES
from emadj.model.values import fold_words, is_list
from emadj.parameters.expressions import Value, expression
from emadj.parameters.scope import Scope
from emadj.results.antenna import Request
from emadj.support.limits import DIRECTIONS, require_at_most


@dataclass(frozen=True, kw_only=True)
class FarField:
    """Every pair of `theta` (from +z) and `phi` (from +x towards +y), in degrees.

    `derivatives` are wanted of the "gain", of "all" (polarisation and efficiency too), or of "none".
    `symmetry` names the pec faces, such as "-z", that cut the antenna in half and are no ground.
    """

    theta: Sequence[Value]
    phi: Sequence[Value]
    derivatives: str = "gain"
    symmetry: Sequence[str] = ()

    def __post_init__(self) -> None:
        fold_words(self, "derivatives", "symmetry")
        require_choice("derivatives", self.derivatives, ("gain", "all", "none"))
        if not is_list(self.symmetry):
            raise CaseError(f'symmetry: expected a list of faces such as ["-z"], found {self.symmetry!r}')
        for face in self.symmetry:
            require_choice("face of symmetry", face, FACES)
        object.__setattr__(self, "symmetry", tuple(self.symmetry))
        for key in ("theta", "phi"):
            with located(key):
                angles = getattr(self, key)
                if not (is_list(angles) or isinstance(angles, range)) or len(angles) == 0:
                    raise CaseError(f"expected a list of at least one angle, found {angles!r}")
                for angle in angles:
                    expression(angle)
            object.__setattr__(self, key, tuple(angles))
        require_at_most(DIRECTIONS, len(self.theta) * len(self.phi), "directions")

    def degrees(self, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
        """The values of theta and of phi, in degrees."""
        with located("far_field"):
            theta, phi = ([scope.constant(a, "angle") for a in angles] for angles in (self.theta, self.phi))
        return np.array(theta), np.array(phi)


@dataclass(frozen=True, kw_only=True)
class AimedFarField(FarField):
    """For a search: only the derivatives of these responses are wanted, and any other may be wrong."""

    requests: Sequence[Request]
