"""The size of the guide at each wave port of a structure, where its case shows that plainly."""

from emadj.model.ports import WavePort
from emadj.model.shapes import Box, Cylinder, Polygon, Wire
from emadj.model.structure import Structure
from emadj.model.values import AXES, ends
from emadj.parameters.scope import Scope

_BY_RANGES = (Box, Cylinder, Polygon, Wire)
Opening = tuple[float, ...] | None  # two sides in metres, or None if they are not known


def wave_port_openings(structure: Structure, scope: Scope) -> dict[int, Opening]:
    """The sides in metres of each port that is normalised to its own mode, by its index from 0."""
    ports = structure.wave_ports.items()
    return {n - 1: _opening(structure, port, scope) for n, port in ports if port.impedance is None}


def _opening(structure: Structure, port: WavePort, scope: Scope) -> Opening:
    """The port's face, if it has metal walls and no shape can reach it."""

    def span(owner: object, axis: str) -> list[float]:
        return sorted(scope.evaluate(end).value for end in ends(getattr(owner, axis, None)))

    domain, axis = structure.domain, AXES[port.axis]
    across = [other for other in AXES if other != axis]
    if domain.boundary != "pec" or domain.invariant or any(getattr(port, other) for other in across):
        return None
    low, high = span(domain, axis)
    for shape in structure.shapes:
        extent = span(shape, axis)
        if (
            not extent
            or shape.is_placed
            or not isinstance(shape, _BY_RANGES)
            or (extent[-1] >= high if port.side else extent[0] <= low)
        ):
            return None
    return tuple((span(domain, other)[1] - span(domain, other)[0]) * scope.metres for other in across)
