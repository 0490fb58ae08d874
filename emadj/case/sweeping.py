"""A case solved at many points, each on a grid of its own."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emadj.case.designing import fingerprint
from emadj.case.rewrite import moved_to
from emadj.design.sweep import Sweep
from emadj.errors import CaseError, EmadjError, located, require_choice, warn
from emadj.parameters import Scope
from emadj.result import Result
from emadj.solver import Settings
from emadj.workers import outcomes

if TYPE_CHECKING:
    from emadj.case.case import Case

Columns = Mapping[str, Iterable[float | str]]
Point = dict[str, float]
MOST_POINTS = 100_000
_TICKS = 1000  # of progress, for each point


def sweep(
    case: Case,
    settings: Settings,
    grid: Columns | None,
    table: Columns | str | os.PathLike[str] | None,
    journal: str | os.PathLike[str] | None,
    resume: bool,
    watch: Callable[[int, Result], None] | None,
) -> Sweep:
    from emadj.files.journal import PointJournal

    if resume and journal is None:
        raise CaseError("resume needs the journal of the sweep that it is to continue")
    points, shape = _points(case._scope(), grid, table)
    _require_common_axes(case, points)
    # Opened only now, so that bad input leaves an earlier journal alone.
    store = None if journal is None else PointJournal(Path(journal), fingerprint(case, settings), resume)
    results = [store.load(point) if store else None for point in points]
    todo = [index for index, result in enumerate(results) if result is None]
    done = 0

    def advance(part: int = 0, whole: int = 1) -> None:
        if settings.progress:
            settings.progress(int(_TICKS * (done + min(part / whole, 1))), _TICKS * len(todo))

    own = settings.for_worker() if settings.executor else dataclasses.replace(settings, progress=advance)
    errors: dict[int, EmadjError] = {}
    said: set[str] = set()
    solved = outcomes(settings.executor, functools.partial(_solve, case, own), [points[n] for n in todo])
    for number, found, caveats in solved:
        index, done = todo[number], done + 1
        if isinstance(found, EmadjError):
            errors[index] = found
        else:
            results[index] = found
            if store:
                store.save(points[index], found)
            if watch:
                watch(index, found)
        for caveat in caveats:
            if caveat not in said:
                warn(f"at {describe(points[index])}: {caveat}")
            said.add(caveat)
        advance()
    failures = {index: " ".join(str(errors[index]).splitlines()) for index in sorted(errors)}
    if failures:
        index = min(failures)
        first = f"at {describe(points[index])}: {failures[index]}"
        if len(failures) == len(points):
            raise type(errors[index])(f"no point could be solved; {first}")
        warn(f"{len(failures)} of {len(points)} points could not be solved, and hold NaN; {first}")
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    return Sweep(points=columns, shape=shape, results=tuple(results), failures=failures, case=case.to_toml())


def describe(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in point.items())


def evaluated(scope: Scope, name: str, values: Iterable[float | str]) -> list[float]:
    """Values of a name, as numbers in the case's units."""
    require_choice("parameter or defined name", name, [*scope.parameters, *scope.define])
    with located(name):
        if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
            raise CaseError(f"expected a list of values, found {values!r}")
        kind = scope.evaluate(name).kind
        if not (found := [scope.constant(value, kind) for value in values]):
            raise CaseError("it has no values")
    return found


def _solve(case: Case, settings: Settings, point: Point) -> Result:
    """What lies on a point's own grid or time axis has no place in the sweep's arrays."""
    result = moved_to(case, point).solve(settings)
    return dataclasses.replace(result, fields={}, designs={}, signals={}, currents=None, case="")


def _points(
    scope: Scope, grid: Columns | None, table: Columns | str | os.PathLike[str] | None
) -> tuple[list[Point], tuple[int, ...]]:
    from emadj.files.points import read_points

    place = "table"
    if isinstance(table, str | os.PathLike):
        place, table = str(table), read_points(Path(table))
    columns, lines = _columns(scope, place, table), _columns(scope, "grid", grid)
    if not (columns or lines):
        raise CaseError("there is nothing to sweep; give a grid or a table of values")
    if both := sorted(columns.keys() & lines.keys()):
        raise CaseError(f"'{both[0]}' is in both the table and the grid; keep one")
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise CaseError(f"table: its columns must have one length, but {lengths}")
    axes = [list(zip(*columns.values(), strict=True))] if columns else []
    axes += [[(value,) for value in values] for values in lines.values()]
    shape = tuple(map(len, axes))
    if math.prod(shape) > MOST_POINTS:
        raise CaseError(f"{math.prod(shape):,} points are too many; a sweep holds at most {MOST_POINTS:,}")
    names = [*columns, *lines]
    return [dict(zip(names, itertools.chain(*own), strict=True)) for own in itertools.product(*axes)], shape


def _columns(scope: Scope, place: str, given: Columns | None) -> dict[str, list[float]]:
    with located(place):
        if given is not None and not hasattr(given, "items"):
            raise CaseError(f"expected names with their values, as in {{'w': [11, 12]}}, found {given!r}")
        return {} if given is None else {name: evaluated(scope, name, own) for name, own in given.items()}


def _require_common_axes(case: Case, points: Sequence[Point]) -> None:
    """Frequencies and angles cannot depend on parameters, but they can on defined names."""
    scope = case._scope()

    def axes(own: Scope) -> list[list[float]]:
        angles = case.far_field.degrees(own) if case.far_field else ()
        return [np.asarray(axis).tolist() for axis in (case.frequencies.hertz(own), *angles)]

    names, found = [name for name in points[0] if name in scope.define], []
    for values in dict.fromkeys(tuple(point[name] for name in names) for point in points):
        changes = dict(zip(names, values, strict=True))
        with located(f"at {describe(changes)}"):
            found.append(axes(scope.at(changes)))
            if found[-1] != found[0]:
                raise CaseError("the frequencies or angles change, but all points must share them")
