"""What a structure asks of a solver beyond shapes and wave ports, so that one which lacks it can refuse."""

from collections.abc import Collection, Iterator

from emadj.errors import CaseError
from emadj.model.ports import WavePort
from emadj.model.shapes import Wire
from emadj.model.structure import Structure

USE_FDTD = "use FDTD (--solver fdtd)"


def require_modelled(structure: Structure, solver: str, advice: str, allowed: Collection[str] = ()) -> None:
    """`allowed` holds the words of `_demands` for what the solver does model."""
    for label, what in _demands(structure):
        if what not in allowed:
            raise CaseError(f"{label}: {solver} does not model {what}; {advice}")


def _demands(structure: Structure) -> Iterator[tuple[str, str]]:
    for number, shape in enumerate(structure.shapes, 1):
        if isinstance(shape, Wire):
            yield f"shapes[{number}]", "thin wires"
    for number, port in enumerate(structure.ports, 1):
        if not isinstance(port, WavePort):
            yield f"ports[{number}]", f"{port.type} ports"
        elif port.impedance is not None:
            yield f"ports[{number}].impedance", "renormalised wave ports"
    for number in range(1, len(structure.loads) + 1):
        yield f"loads[{number}]", "loads"
    if structure.far_field is not None:
        yield "far_field", "the far field"
