"""A case as a design problem: its goals in numbers, its limits, and the solver that a search needs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from emadj.case.description import Description
from emadj.case.rewrite import moved_to
from emadj.case.solving import network_solver_for, solver_for
from emadj.design.problem import Problem
from emadj.design.region import Region
from emadj.design.shapes.manufacture import Manufacture, ShapeLimit
from emadj.design.targets import (
    Target,
    far_field_requests,
    in_parts,
    make_targets,
    used_names,
    with_band_edges,
)
from emadj.errors import CaseError, located
from emadj.model.far_field import AimedFarField
from emadj.model.frequencies import Frequencies
from emadj.model.goals import Constraint, Goal
from emadj.model.structure import Structure
from emadj.model.values import is_list
from emadj.parameters.units import C0
from emadj.results.antenna import OF_BEAM
from emadj.solver import Selective, Settings, Solver

_CHEAP_SIZE = 10_000  # elements times frequencies; such a circuit is solved within some tens of milliseconds
_FEW_DIRECTIONS = 2  # of a far field; to leave out one of so few would not pay for the last, whole solve
Prepare = Callable[[Mapping[str, float], float], Solver]


def make_problem(case: Description, settings: Settings, for_yield: bool = False) -> Problem:
    """The goals, limits and solver of a case. Band edges and far-field derivatives are added as needed.

    A yield fits a model to each point of each goal, so these must keep their meaning from solve to solve.
    """
    from emadj.case.physical_limits import physical_limits  # a plain run need not load the circuits

    for key, kind in (("goals", Goal), ("constraints", Constraint)):
        require_all(key, getattr(case, key), kind)
    scope = case._scope()
    frequency = case.frequencies.hertz(scope)
    named = {response.name for response in case.responses}
    targets = make_targets(case.goals, scope, frequency, len(case._all_ports()), named, case._pairs())
    if case.far_field and not for_yield:
        targets = [target if target.subject in named else in_parts(target) for target in targets]
    if len(wider := with_band_edges(frequency, targets)) > len(frequency):
        case = dataclasses.replace(case, frequencies=Frequencies(values=wider.tolist()))
    on_grid, is_cheap = set(scope.parameters), False
    if case._is_network():
        solver = network_solver_for(case, settings)
        blocks = list(solver.circuit.solved_blocks())
        on_grid = {name for part, _ in blocks for name in part.parameters}
        is_linear = isinstance(solver, Selective) and not any(p.large_signal for p in solver.circuit.parts)
        is_cheap = is_linear and not blocks and len(solver.circuit.parts) * len(wider) <= _CHEAP_SIZE
    region = Region(scope, case.constraints, physical_limits(case, wider), _manufacture(case, wider))
    prepare, whole = _solvers(case, settings, targets)
    cost: Literal["cheap", "moderate"] = "cheap" if is_cheap else "moderate"
    return Problem(targets, region, wider, prepare, np.isin(region.names, list(on_grid)), cost, whole)


def _manufacture(case: Description, frequency: np.ndarray) -> Manufacture | None:
    """The shapes of a structure, with the limits on them."""
    scope, model, limits = case._scope(), case._model(), []
    for number, constraint in enumerate(case.constraints, 1):
        if constraint.type is None or constraint.min is None:
            continue
        with located(place := f"constraints[{number}]"):
            if not isinstance(model, Structure):
                raise CaseError(
                    f"a network has no shapes, and so no {constraint.type}; limit its parameters instead"
                )
            if (last := max(constraint.shapes or [0])) > len(case.shapes):
                raise CaseError(f"shapes: there is no shape {last}; the case has {len(case.shapes)}")
            if (least := scope.constant(constraint.min, "length")) <= 0:
                raise CaseError(f"min must be positive, not {least:g}")
            labels = tuple(f"shapes[{n}]" for n in constraint.shapes or ())
            limits.append(ShapeLimit(place, constraint.type, least, labels or None))
    centre = np.pi * (frequency[0] + frequency[-1]) / C0 * scope.metres
    return (
        Manufacture(model, scope, centre, limits)
        if isinstance(model, Structure) and scope.parameters
        else None
    )


def _solvers(
    case: Description, settings: Settings, targets: Sequence[Target]
) -> tuple[Prepare, Prepare | None]:
    """What makes the solver of a search, and that of its result if the first leaves something out."""
    scope, named, lean, lean_settings = case._scope(), {own.name for own in case.responses}, case, settings
    if case._is_network():  # there, any name may be the user's
        return functools.partial(_prepare, case, settings), None
    requests = far_field_requests(targets, far := case.far_field, scope, len(case._all_ports()), named)
    if far and requests:
        # A beam has many directions, whose derivatives the result holds only if the case asks for them.
        plain = [request.derivatives for request in requests if request.quantity not in OF_BEAM]
        if plain and far.derivatives != "all":
            far = dataclasses.replace(far, derivatives="all" if "all" in plain else "gain")
        lean = case = dataclasses.replace(case, far_field=far)
        if len(far.theta) * len(far.phi) > _FEW_DIRECTIONS or len(plain) < len(requests):
            keys = {**vars(far), "derivatives": "all", "requests": requests}
            lean = dataclasses.replace(case, far_field=AimedFarField(**keys))
    # The port runs give S, and the responses at a frequency.
    in_time = {own.name for own in case.responses if getattr(own, "frequency", None) is None}
    is_alone = not (far or case.maps or case.designs) and settings.s_parameters and bool(case._all_ports())
    if (
        is_alone
        and in_time == named
        and used_names(targets, named) <= {*in_time, *scope.parameters, *scope.define}
    ):
        lean_settings = dataclasses.replace(settings, s_parameters=not named)
    is_lean = lean is not case or lean_settings != settings
    return functools.partial(_prepare, lean, lean_settings), functools.partial(
        _prepare, case, settings
    ) if is_lean else None


def _prepare(case: Description, settings: Settings, values: Mapping[str, float], refinement: float) -> Solver:
    """A solver on a mesh that is made for these values, and is finer by `refinement`."""
    finer = dataclasses.replace(settings, refinement=settings.refinement * refinement)
    return solver_for(moved_to(case, values), finer)


def require_all(key: str, items: Sequence[object], kind: type) -> None:
    """Refuse a list of the case that holds anything but this kind."""
    if not is_list(items) or not all(isinstance(item, kind) for item in items):
        raise CaseError(f"{key}: expected a list of emadj.{kind.__name__}, found {items!r}")
