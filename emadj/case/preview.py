"""What `emadj show` draws and says of a structure."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from emadj.errors import CaseError, warn
from emadj.geometry.scene import Scene
from emadj.grid.interface import BaseAssembly, Discretisation
from emadj.grid.staircase.solver import StaircaseSolver
from emadj.model.lumped import LumpedPort
from emadj.model.ports import WavePort
from emadj.parameters.scope import Scope
from emadj.plot.cells import cells_figure
from emadj.plot.figures import save_figure
from emadj.plot.geometry import scene_figure
from emadj.plot.wires import wires_figure
from emadj.solver import Solver
from emadj.support.memory import format_bytes

Facts = dict[str, int | str]


@runtime_checkable
class _OfScene(Protocol):
    """A solver that works on the geometry itself."""

    def outline(self) -> tuple[Scene, Sequence[WavePort | LumpedPort], Facts]: ...


@runtime_checkable
class _OfWires(Protocol):
    """A solver of wires alone."""

    scope: Scope

    def layout(self) -> tuple[np.ndarray, dict[str, np.ndarray]]: ...
    def forecast(self) -> Facts: ...


@runtime_checkable
class _OnGrid(Protocol):
    """A solver on a rectangular grid."""

    @property
    def discretisation(self) -> Discretisation: ...
    @property
    def assembly(self) -> BaseAssembly: ...
    def forecast(self) -> Facts: ...


def preview(solver: Solver, title: str, path: Path, parameter: str | None = None) -> Facts:
    """Draw what the solver makes of the structure into `path`, and return what a run would take."""
    if isinstance(solver, _OfScene):
        scene, ports, facts = solver.outline()
        save_figure(scene_figure(scene, ports, title, parameter=parameter), path)
        return dict(facts)
    if parameter and isinstance(solver, _OfWires | StaircaseSolver):
        warn("parameter: this solver's figure marks no faces; use FDTD (--solver fdtd) to see them")
    if isinstance(solver, _OfWires):
        save_figure(wires_figure(*solver.layout(), solver.scope.unit, title), path)
        return dict(solver.forecast())
    if not isinstance(solver, _OnGrid):
        raise CaseError("this solver has nothing to show; leave out --solver")
    mesh, unit = solver.discretisation.mesh, solver.discretisation.scope.unit
    varying = [line for axis, line in enumerate(mesh.lines) if axis not in mesh.invariant]
    sizes = [size for line in varying for size in line[1:] - line[:-1]]
    forecast = solver.forecast()
    facts = {
        "grid": f"{' x '.join(str(len(line) - 1) for line in mesh.lines)}, {len(varying)}-D",
        "cell size": f"{min(sizes):.3g} to {max(sizes):.3g} {unit}",
        **({"smallest cell set by": cause} if (cause := solver.discretisation.cause_of_smallest()) else {}),
        **forecast,
        "memory": format_bytes(int(forecast["memory"])),
    }
    assembly, structure = solver.assembly, solver.discretisation.structure
    if isinstance(solver, StaircaseSolver):
        facts |= solver.changes()
        save_figure(
            cells_figure(assembly, list(structure.wave_ports.values()), title, solver.cell_steps), path
        )
    else:
        save_figure(
            scene_figure(assembly.scene.with_vias_drawn(), structure.ports, title, mesh, parameter=parameter),
            path,
        )
    return facts
