"""Lines of several strips at wave ports: which ports are their modes, and where the strips lie."""

from collections.abc import Sequence

import numpy as np

from emadj.fdtd.ports.port import FdtdPort
from emadj.fdtd.setup import DiscreteSystem
from emadj.geometry.bodies import across


def multiconductor_lines(ports: Sequence[FdtdPort]) -> tuple[tuple[int, ...], ...]:
    """The indices of the ports of each line that has several strips, and a port for each of their modes."""
    terminals = {index: port.terminal for index, port in enumerate(ports) if port.terminal}
    lines = []
    for terminal in terminals.values():
        strips = len(terminal.conductor_places)
        line = tuple(
            n for n, own in terminals.items() if own.shares_guide(terminal) and own.port.mode <= strips
        )
        if len(line) == strips > 1:
            lines.append(line)
    return tuple(dict.fromkeys(lines))


def strip_places(system: DiscreteSystem, lines: Sequence[Sequence[int]]) -> np.ndarray:
    """[terminal, axis]: where each strip of these lines meets its face, to a cell. NaN for other ports."""
    places = np.full((len(system.port_sources), 3), np.nan)
    for line in lines:
        terminal = system.port_sources[line[0]].terminal
        assert terminal is not None
        axis, side = terminal.port.axis, terminal.port.side
        places[list(line), axis] = system.assembly.scene.domain.value[axis, side]
        places[np.ix_(line, across(axis))] = terminal.conductor_places
    return places
