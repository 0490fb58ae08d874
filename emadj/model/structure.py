"""A structure for the field solvers: everything of a case that has a place in space."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from emadj.errors import CaseError, located
from emadj.model.domain import Domain, Grid
from emadj.model.far_field import FarField
from emadj.model.lumped import Load, LumpedPort
from emadj.model.ports import WavePort
from emadj.model.shapes import NO_MATERIAL, Shape, StandardPart
from emadj.model.study import Study
from emadj.model.values import AXES, ends
from emadj.parameters.scope import Scope
from emadj.results.response import Response


@dataclass(frozen=True)
class Structure:
    """The domain with its shapes, ports and loads, the wishes for its grid, and what is asked of it."""

    domain: Domain
    shapes: tuple[Shape, ...]
    ports: tuple[WavePort | LumpedPort, ...]
    grid: Grid
    study: Study = field(default_factory=Study)
    loads: tuple[Load, ...] = ()
    far_field: FarField | None = None
    # For each shape its label, and its turn in the painting; by default both follow from its number.
    turns: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for key, kinds in (("shapes", (Shape,)), ("ports", (WavePort, LumpedPort)), ("loads", (Load,))):
            for number, item in enumerate(getattr(self, key), 1):
                if not isinstance(item, kinds):
                    names = " or ".join(kind.__name__ for kind in kinds)
                    raise CaseError(f"{key}[{number}]: expected a {names}, found {item!r}")
                if isinstance(item, Shape) and item.material is NO_MATERIAL:
                    raise CaseError(f"{key}[{number}]: it has no material; give it one, such as emadj.PEC")
        if not isinstance(self.far_field, FarField | None):
            raise CaseError(f"far_field: expected emadj.FarField(theta=, phi=), found {self.far_field!r}")
        if not (self.ports or self.study.sources):
            raise CaseError('ports: there are none; add [[ports]] of type "wave" or "lumped", or [[sources]]')
        if self.far_field and not self.ports:
            raise CaseError("far_field: gain is counted against the power into a port; add [[ports]]")
        self.study.check_references(len(self.ports))
        for number, port in self.wave_ports.items():
            if port.face[1] == self.domain.invariant:
                raise CaseError(f"ports[{number}]: face {port.face} lies across the invariant axis")

    @property
    def wave_ports(self) -> dict[int, WavePort]:
        """The wave ports by their number among all ports, from 1."""
        return {n: port for n, port in enumerate(self.ports, 1) if isinstance(port, WavePort)}

    def labelled(self) -> list[tuple[str, Shape]]:
        """The shapes with their labels, in the order of painting."""
        turns = self.turns or [(f"shapes[{n}]", n) for n in range(1, len(self.shapes) + 1)]
        pairs = sorted(zip(turns, self.shapes, strict=True), key=lambda pair: pair[0][1])
        return [(label, shape) for (label, _), shape in pairs]

    def added_labels(self) -> set[str]:
        """Those of the shapes that a board adds, which the user can neither move nor reorder."""
        return {label for number, (label, _) in enumerate(self.turns, 1) if label != f"shapes[{number}]"}

    def drawn(self, scope: Scope) -> list[tuple[str, Shape]]:
        """The shapes with their labels, in the order of painting, and with standard parts as their pieces."""
        first: list[tuple[str, Shape]] = []
        shapes: list[tuple[str, Shape]] = []
        for label, shape in self.labelled():
            with located(label):
                if isinstance(shape, StandardPart):
                    first.append((label, shape.housing(scope)))
                    shapes += [(label, piece) for piece in shape.pieces(scope)]
                else:
                    shapes.append((label, shape))
        return first + shapes

    def mirrors(self, faces: Iterable[str], scope: Scope, names: Iterable[str]) -> Response:
        """[axis]: the places of these faces of the domain, or NaN, with their derivatives by `names`."""
        places, derivatives = np.full(3, np.nan), {name: np.zeros(3) for name in names}
        for face in faces:
            axis = AXES.index(face[1])
            place = scope.evaluate(ends(getattr(self.domain, face[1]))[face[0] == "+"], "length")
            places[axis] = place.value
            for name in derivatives.keys() & place.derivatives.keys():
                derivatives[name][axis] = place.derivatives[name]
        return Response(places, derivatives, scope.unit)
