"""What a study of the fields cannot be combined with, and which of its parameters reach the grid."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from emadj.errors import CaseError
from emadj.fdtd.setup import DiscreteSystem
from emadj.model.observers import PULSE_SHARES, Functional
from emadj.model.structure import Structure
from emadj.model.study import Study
from emadj.parameters.expressions import Expression
from emadj.parameters.scope import Scope
from emadj.results.names import is_s_entry, split_response
from emadj.solver import Settings

_NUDGE = 1e-3  # of a cell: a move that shows whether a port changes
_WORDS = ("name", "axis", "face", "direction", "invariant", "boundary", "connection")  # hold no expression


def require_solvable(structure: Structure, settings: Settings) -> None:
    """Refuse what FDTD cannot do together: maps, and responses of waves, know only a port's own wave."""
    study, has_s = structure.study, bool(structure.ports) and settings.s_parameters
    has_maps = bool(study.maps or study.designs)
    has_waves = any(getattr(r, "port", None) or r.type in PULSE_SHARES for r in study.responses)
    if has_maps and structure.far_field:
        raise CaseError(
            "far_field: a run for maps or designs does not model the far field; remove it, or them"
        )
    for number, port in structure.wave_ports.items():
        for key, kind in (("impedance", "renormalised"), ("shift", "shifted")):
            if getattr(port, key) is not None and (has_maps or has_waves):
                run = "a run for maps or designs" if has_maps else "a response of a port's wave"
                raise CaseError(
                    f"ports[{number}].{key}: {run} does not model {kind} wave ports; remove it, or "
                    + ("them" if has_maps else "that response")
                )
    if has_s:
        return
    if structure.far_field:
        raise CaseError("far_field: it comes from the runs for S, and so needs s_parameters in the settings")
    for label, item in study.labelled("maps"):
        if is_s_entry(split_response(item.response)[1]):
            raise CaseError(f"{label}: a map of {item.response} needs s_parameters in the settings")
    if not study.drives():
        raise CaseError("without S-parameters there is nothing to solve for; add observers or responses")


def explicit_only(structure: Structure, scope: Scope) -> set[str]:
    """The parameters that set nothing in space, and so can only be a functional's own."""
    if not any(isinstance(response, Functional) for response in structure.study.responses):
        return set()
    parts = [
        getattr(structure, field.name) for field in dataclasses.fields(structure) if field.name != "study"
    ]
    return set(scope.parameters) - set(_used(parts, scope))


def _used(item: Any, scope: Scope) -> Iterator[str]:
    """The parameters in all expressions of a description."""
    if isinstance(item, Expression | str):
        with suppress(CaseError):  # a word such as "pec" is no expression
            yield from scope.evaluate(item).derivatives
    elif dataclasses.is_dataclass(item):
        keys = [field.name for field in dataclasses.fields(item) if field.name not in _WORDS]
        yield from _used([getattr(item, key) for key in keys], scope)
    elif isinstance(item, list | tuple):
        for part in item:
            yield from _used(part, scope)


def require_fixed_feeds(system: DiscreteSystem, study: Study) -> None:
    """A lumped port may move with its grid planes, but its source and monitor must keep their weights."""
    used = {getattr(item, "port", None) for item in (*study.drives(), *study.responses)}
    if any(response.type in PULSE_SHARES for response in study.responses):
        used = set(range(1, len(system.port_sources) + 1))
    parts = {part.label: part for part in system.assembly.scene.thin_parts.parts}
    for number, port in enumerate(system.port_sources, 1):
        if number in used and port.terminal is None:
            part = parts[f"ports[{number}]"]
            for name in {*part.limits.derivatives, *part.values.derivatives}:
                assembly = system.moved(name, _NUDGE)[1][0]
                moved = system.setup.port_sources(system.scope, assembly, system.clock, system.port_sources)[
                    number - 1
                ]
                new, old = (
                    p.excitation(system.setup.pulse, system.clock)[0].amplitudes for p in (moved, port)
                )
                if new.shape != old.shape or not np.allclose(new, old, 1e-9, 0):
                    raise CaseError(
                        f"parameters.{name}: it changes how ports[{number}] is driven, for which the "
                        "responses of the fields have no derivative; move it to [define]"
                    )


def require_fixed_outlets(system: DiscreteSystem) -> None:
    """Refuse a parameter that moves a port or an open face, and with it the sources or the responses."""
    scene = system.assembly.scene
    moving = [
        name
        for name, derivatives in scene.domain.derivatives.items()
        if any(derivatives[face] and scene.is_outlet(*face) for face in np.ndindex(3, 2))
    ]
    for name in (*system.port_changers, *moving):
        raise CaseError(
            f"parameters.{name}: it changes a port or an open face, for which the responses of the fields "
            "have no derivative; move it to [define]"
        )
