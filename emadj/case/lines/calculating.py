"""The line of a case: the section at a port or at a named place, solved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from emadj.abilities.moot_keys import surface_keys
from emadj.case.description import Description
from emadj.errors import CaseError, brief, located, require_choice, warn
from emadj.geometry.bodies import across
from emadj.geometry.scene import make_scene
from emadj.geometry.shaping import ranges_of
from emadj.lines.solver import LineSolver, Place
from emadj.model.structure import Structure
from emadj.model.values import AXES, is_list
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0

_INSIDE = 1e-9  # of the domain's length; a cut lies this far beside its place, where shapes may end


def line_solver(
    case: Description, port: int | None, at: Mapping[str, Value] | None, ground: Sequence[int]
) -> LineSolver:
    """The solver for the section at a wave port's face, by default the first one's, or `at` a place."""
    structure, scope = case._model(), case._scope()
    if not isinstance(structure, Structure):
        raise CaseError("a network has no cross-section; give the case of one of its blocks")
    if case.designs:
        raise CaseError("designs: the line calculator does not model densities; draw the result as shapes")
    if not is_list(ground):
        raise CaseError(f"ground: expected a list of conductors' numbers, found {brief(ground)}")
    hertz = case.frequencies.hertz(scope)
    if hertz[0] == 0:
        raise CaseError("frequencies: a line has no wave at 0 Hz; start above it")
    low, high = 2 * np.pi * hertz[[0, -1]] / C0 * scope.metres
    scene = make_scene(structure, scope, (low + high) / 2, half_band=(high - low) / 2)
    for caveat in surface_keys(structure, scope, (low, scene.centre_k)):
        warn(caveat)
    return LineSolver(scene, scope, _place(structure, scope, port, at)._replace(ground=ground), hertz)


def _place(structure: Structure, scope: Scope, port: int | None, at: Mapping[str, Value] | None) -> Place:
    if port is not None and at is not None:
        raise CaseError("give either a port or a place for the section, not both")
    domain, window = ranges_of(structure.domain, scope), np.array([[-np.inf, np.inf]] * 3)
    if at is None:
        ports = structure.wave_ports
        if not ports:
            raise CaseError("the case has no wave port; name a place for the section, as with --at x=0")
        if port is not None and port not in ports:
            raise CaseError(f"port: {port!r} is no wave port; choose among {', '.join(map(str, ports))}")
        chosen = ports[min(ports) if port is None else port]
        axis, level = chosen.axis, domain[chosen.axis][chosen.side]
        for n in (n for n in across(axis) if getattr(chosen, AXES[n]) is not None):
            window[n] = [scope.evaluate(end, "length").value for end in getattr(chosen, AXES[n])]
    else:
        with located("at"):
            if not isinstance(at, Mapping) or len(at) != 1:
                raise CaseError(f"expected one axis and a place on it, such as x = 0, found {brief(at)}")
            ((name, given),) = at.items()
            require_choice("axis", str(name).lower(), AXES)
            axis, level = AXES.index(name.lower()), scope.evaluate(given, "length")
    low, high = (end.value for end in domain[axis])
    margin = _INSIDE * (high - low)
    if not low - margin <= level.value <= high + margin:
        raise CaseError(f"at: {AXES[axis]} = {level.value:g} lies outside the domain, {low:g} to {high:g}")
    level = level._replace(value=min(max(level.value, low) + margin, high - margin))
    walls = structure.domain.walls()
    size = max(domain[n][1].value - domain[n][0].value for n in across(axis))
    return Place(axis, level, tuple(walls[n] for n in across(axis)), size, window[list(across(axis))])
