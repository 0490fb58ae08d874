"""From lists of solvers, methods and grids to the runs of a comparison, and its reference."""

from __future__ import annotations

import itertools
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from emadj.abilities.features import Feature
from emadj.case import solving
from emadj.case.blocks import with_blocks
from emadj.case.checking import beside_differences
from emadj.case.description import Description
from emadj.case.multisolver.block_solvers import full_wave_blocks
from emadj.case.multisolver.suited_settings import suited
from emadj.case.solver_choice import SOLVER_NAMES, abilities_of
from emadj.case.sweeping import evaluated
from emadj.case.writer import case_text
from emadj.design.check import Check
from emadj.design.comparison.compare import PlannedRun, SolverComparison, compare
from emadj.design.comparison.reference import fitted, is_named
from emadj.errors import CaseError, brief, located, require_choice, warnings_held
from emadj.files.json_files import read_json_result
from emadj.files.result_files import is_result_file, read_any_result
from emadj.model.domain import Grid
from emadj.model.values import is_list
from emadj.network.system import ROUTES
from emadj.parameters.expressions import NAME
from emadj.results.result import Result
from emadj.solver import Settings

Reference = str | os.PathLike[str] | Result | None

_MOST_RUNS = 100  # more are a sweep, and no table or figure could show them


@dataclass(frozen=True, kw_only=True)
class Variants:
    """What differs from run to run. A list that is None leaves that to the settings and the case."""

    solvers: Sequence[str] | None
    methods: Sequence[str] | None
    cell_sizes: Sequence[float | str] | None
    refinements: Sequence[float] | None
    over: Mapping[str, Iterable[float | str]] | None


def compare_case(
    case: Description,
    settings: Settings,
    variants: Variants,
    responses: Sequence[str],
    reference: Reference,
    differences: bool,
) -> SolverComparison:
    """Check all the input, and then solve and measure the runs."""
    responses = _listed("responses", responses, str) if responses else []
    named = _words("solvers", variants.solvers, settings.solver)
    for solver in named:
        require_choice("solver", solver, [*SOLVER_NAMES, *["network"] * case._is_network()])
    solvers = named or _usual_solvers(case)
    given = _given_reference(case, reference)
    words = reference.lower() if isinstance(reference, str) and not given else ""
    asked = [solver for solver in SOLVER_NAMES if solver in words.split()]
    plans = {}
    for label, (variant, own) in _runs(
        case, settings, variants, [*dict.fromkeys([*solvers, *asked])]
    ).items():
        assert own.solver
        plans[label] = PlannedRun(
            own.solver,
            partial(solving.solve, variant, own),
            partial(_check, variant, own) if differences else None,
            is_optional=own.solver not in (*named, *asked),
        )
    if words and not any(is_named(label, words) for label in plans):
        raise CaseError(
            f"reference: {brief(reference)} names neither a run ({', '.join(plans)}) nor a file that ends in "
            ".h5, .sNp, .ts or .json"
        )
    return compare(plans, responses, given or words or None)


def _check(case: Description, settings: Settings, responses: Sequence[str]) -> Check:
    return beside_differences(case, replace(solving.settled(case, settings), estimate=False), responses)


def _usual_solvers(case: Description) -> list[str]:
    """All of them, unless it is a network in which no block leaves its solver open."""
    if case._is_network() and all(named for _, named in full_wave_blocks(with_blocks(case))):
        return ["network"]
    return list(SOLVER_NAMES)


def _runs(
    case: Description, settings: Settings, variants: Variants, solvers: Sequence[str]
) -> dict[str, tuple[Description, Settings]]:
    """The case and the settings of each run, by label. What does not suit a solver makes no further run."""
    axes: dict[str, Sequence[Any]] = {
        "solver": solvers,
        "method": _methods(case, settings, variants) or [None],
        "step": _grids("cell_sizes", variants.cell_sizes, settings.step, None, partial(_length, case)),
        "refinement": _grids("refinements", variants.refinements, settings.refinement, 1, _factor),
    }
    columns = _columns(case, variants.over or {})
    combinations = itertools.product(itertools.product(*axes.values()), itertools.product(*columns.values()))
    if len(pairs := list(itertools.islice(combinations, _MOST_RUNS + 1))) > _MOST_RUNS:
        raise CaseError(f"that makes more than {_MOST_RUNS} runs; shorten the lists, or use a sweep")
    wanted = [replace(settings, **dict(zip(axes, choice, strict=True))) for choice, _ in pairs]
    of_grid_alone, runs = _of_grid_alone(case, columns), {}
    # A network shares the settings out among its own blocks.
    for asked, own, (_, point) in zip(
        wanted, wanted if case._is_network() else suited(wanted), pairs, strict=True
    ):
        assert own.solver
        values, variant = dict(zip(columns, point, strict=True)), case
        if not case._is_network():
            able = abilities_of(own.solver)
            if own.method != asked.method and set(able.methods) & set(axes["method"]):
                continue  # it has a run by another of the methods
            if Feature.GRID_STEP not in able.features and case.grid != Grid(accuracy=case.grid.accuracy):
                variant = replace(case, grid=Grid(accuracy=case.grid.accuracy))
                values = {name: value for name, value in values.items() if name not in of_grid_alone}
        label = [own.solver, *[own.method or ""] * bool(own.method)]
        label += [f"step={own.step:g}"] if variants.cell_sizes is not None and own.step else []
        label += [f"refinement={own.refinement:g}"] if variants.refinements is not None else []
        label += [f"{name}={value:.10g}" for name, value in values.items()]
        with warnings_held():  # `_columns` has given them
            runs[" ".join(label)] = variant.with_values(**values), own
    return runs


def _methods(case: Description, settings: Settings, variants: Variants) -> list[str]:
    known = [method for solver in SOLVER_NAMES for method in abilities_of(solver).methods]
    methods = _words("methods", variants.methods, settings.method)
    for method in methods:
        require_choice("method", method, dict.fromkeys([*known, *[*ROUTES, "direct"] * case._is_network()]))
    return methods


def _words(key: str, listed: Sequence[str] | None, single: str | None) -> list[str]:
    """The names in lower case, from the list or else from the settings."""
    if listed is None:
        return [single] if single else []
    if single:
        raise CaseError(f"{key}: a single {key[:-1]} is given too; give only the list")
    return list(dict.fromkeys(word.strip().lower() for word in _listed(key, listed, str)))


def _grids(
    key: str, listed: Sequence[Any] | None, single: Any, usual: Any, number: Callable[[Any], float]
) -> list[Any]:
    """The values of one setting of the grid, from the list or else from the settings."""
    if listed is None:
        return [single]
    if single != usual:
        raise CaseError(f"{key}: a single one is given too, as a setting; give only the list")
    items = _listed(key, listed, object)
    with located(key):
        if min(values := [number(item) for item in items]) <= 0:
            raise CaseError(f"each must be positive, not {min(values):g}")
    return values


def _length(case: Description, size: Any) -> float:
    if not isinstance(size, str | numbers.Real):
        raise CaseError(f"expected a length, found {brief(size)}")
    return case._scope().constant(size if isinstance(size, str) else float(size), "length")


def _factor(factor: Any) -> float:
    try:
        return float(factor)
    except (TypeError, ValueError):
        raise CaseError(f"expected a number, found {brief(factor)}") from None


def _listed(key: str, items: Any, kind: type) -> list[Any]:
    if not (is_list(items) and len(items) and all(isinstance(item, kind) for item in items)):
        raise CaseError(f"{key}: expected a list that is not empty, found {brief(items)}")
    return list(items)


def _columns(case: Description, over: Mapping[str, Iterable[float | str]]) -> dict[str, list[float]]:
    """The values of the defined names. All must leave the frequencies as they are."""
    scope, columns = case._scope(), {}
    with located("over"):
        if not isinstance(over, Mapping):
            raise CaseError(
                f'expected names with their values, such as {{"n": [48, 96]}}, found {brief(over)}'
            )
        for name, values in over.items():
            if name in scope.parameters:
                raise CaseError(
                    f"{name} is a parameter, so the runs would be of different designs; use a sweep"
                )
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise CaseError(f"{name}: expected a list of values, found {brief(values)}")
            columns[name] = evaluated(scope, name, values)
            for value in columns[name][:_MOST_RUNS]:
                moved = case.with_values(**{name: value})
                if moved.frequencies.hertz(moved._scope()).tolist() != case.frequencies.hertz(scope).tolist():
                    raise CaseError(f"{name} changes the frequencies, which all runs must share")
    return columns


def _of_grid_alone(case: Description, names: Iterable[str]) -> set[str]:
    """Those of the defined names that nothing but the grid uses, directly or through others."""
    if not (names := set(names)):
        return names
    bare = replace(case, title="")
    for key, nothing in (("grid", Grid(accuracy=case.grid.accuracy)), ("define", {})):
        object.__setattr__(bare, key, nothing)  # it is only to be written, and need not be whole
    used = set(waiting := NAME.findall(case_text(bare)))
    for word in waiting:
        waiting += (more := set(NAME.findall(str(case.define.get(word, "")))) - used)
        used |= more
    return names - used


def _given_reference(case: Description, reference: Reference) -> tuple[str, Result] | None:
    """A reference that is no run, with its name."""
    with located("reference"):
        if isinstance(reference, Result):
            name, result = f"a result by {reference.solver}", reference
        elif isinstance(reference, str | os.PathLike) and Path(reference).suffix.lower() == ".json":
            name, result = Path(reference).name, read_json_result(Path(reference), case.unit)
        elif isinstance(reference, os.PathLike) or (isinstance(reference, str) and is_result_file(reference)):
            name, result = Path(reference).name, read_any_result(reference)
        elif reference is None or isinstance(reference, str):
            return None
        else:
            raise CaseError(f"expected the name of a run, a file or a result, found {brief(reference)}")
        scope = case._scope()
        with located(name):
            frequency = case.frequencies.hertz(scope)
            return name, fitted(result, frequency, len(case._all_ports()), scope.values, case.unit)
