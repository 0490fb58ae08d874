"""A structure for the field solvers: everything of a case that has a place in space."""

from dataclasses import dataclass, field

from emadj.errors import CaseError
from emadj.model.domain import Domain, Grid
from emadj.model.ports import WavePort
from emadj.model.shapes import Shape
from emadj.model.study import Study


@dataclass(frozen=True)
class Structure:
    domain: Domain
    shapes: tuple[Shape, ...]
    ports: tuple[WavePort, ...]
    grid: Grid
    study: Study = field(default_factory=Study)

    def __post_init__(self) -> None:
        for key, items, kind in (("shapes", self.shapes, Shape), ("ports", self.ports, WavePort)):
            for number, item in enumerate(items, 1):
                if not isinstance(item, kind):
                    raise CaseError(f"{key}[{number}]: expected a {kind.__name__}, found {item!r}")
        if not (self.ports or self.study.sources):
            raise CaseError(
                'ports: there are none; add [[ports]] with type = "wave" and a face, or [[sources]]'
            )
        self.study.check_references(len(self.ports))
        for number, port in enumerate(self.ports, 1):
            if port.face[1] == self.domain.invariant:
                raise CaseError(f"ports[{number}]: face {port.face} lies across the invariant axis")
