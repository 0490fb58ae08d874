"""What a solve will cost, from its mesh alone, before any coefficient or derivative is worked out."""

from typing import NamedTuple

import numpy as np

from emadj.fdtd.setup import Setup
from emadj.fdtd.steady_state.route import least_runs
from emadj.geometry.bodies import METAL
from emadj.support.memory import format_bytes
from emadj.support.progress import announce, format_duration

_PULSES = 2  # the length of a run that does not ring
_CURVED_METAL = 0.55  # of the time step, which cut cells may take
_SET_UP = 1.5e-6  # seconds for each cell, and again for each parameter that moves a shape
_NOTABLE = 2  # seconds; a shorter run is over before its forecast is read


class Forecast(NamedTuple):
    """A part that resonates takes more steps and time than this."""

    time_step: float  # as the distance that light travels
    steps: int
    memory: int  # bytes
    seconds: float


def forecast(setup: Setup, time_step: float | None = None, recorded: int | None = None) -> Forecast:
    """With the time step and the number of entries that derivatives record, where these are known."""
    scene, cells = setup.assembly.scene, setup.lattice.cells
    moving = sum(
        any(body.depends_on(name) for body in scene.shapes) for name in setup.discretisation.scope.parameters
    )
    if time_step is None:
        mesh = setup.discretisation.mesh
        sizes = [np.diff(line).min() for axis, line in enumerate(mesh.lines) if axis not in mesh.invariant]
        solids = [body for body in scene.bodies if body.flat is None]
        is_cut = any(body.is_curved() for body in solids) and any(body.material == METAL for body in solids)
        time_step = float(np.sum(np.power(sizes, -2.0)) ** -0.5) * (_CURVED_METAL if is_cut else 1)
    if recorded is None:  # moving faces stretch about a sixth of the entries
        recorded = setup.discretisation.mesh.cells * bool(setup.discretisation.scope.parameters)
    steps = setup.settings.steps or _PULSES * setup.pulse.steps(time_step)
    port_runs = len(setup.discretisation.structure.ports) * setup.settings.s_parameters
    seconds = setup.seconds(steps, max(port_runs + least_runs(setup), 1))
    return Forecast(time_step, steps, setup.memory(recorded), seconds + _SET_UP * cells * (1 + moving))


def announce_cost(setup: Setup) -> None:
    """Say what a solve that is not over at once will take, and what sets its smallest cell."""
    cost, grid = forecast(setup), setup.discretisation
    if cost.seconds >= _NOTABLE:
        cause = grid.cause_of_smallest()
        announce(
            "grid",
            f"{setup.lattice.cells:,} cells, about {format_bytes(cost.memory)} and "
            f"{format_duration(cost.seconds)}, or longer if the part rings; the smallest cell is "
            f"{grid.mesh.smallest():.3g} {grid.scope.unit}" + f", set by {cause}" * bool(cause),
        )
