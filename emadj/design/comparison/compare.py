"""Solving the runs of a comparison one after another, and measuring each from the reference."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from emadj.design.check import Check
from emadj.design.comparison.measures import discrepancies, remarks
from emadj.design.comparison.reference import reference_run, responses_beside
from emadj.design.comparison.responses import with_responses
from emadj.design.comparison.runs import ComparedRun
from emadj.design.comparison.table import table_text
from emadj.errors import CaseError, EmadjError, SolverError, located, warn, warnings_held
from emadj.results.labels import one_line
from emadj.results.response import Response, Withheld
from emadj.results.result import Result
from emadj.support.attribution import attributed
from emadj.support.progress import announce


class PlannedRun(NamedTuple):
    """How to solve one run, and how to take the differences of its own and of some chosen responses."""

    solver: str
    solve: Callable[[], Result]
    check: Callable[[Sequence[str]], Check] | None
    is_optional: bool = False  # nobody asked for its solver, so a refusal gets no row


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SolverComparison:
    """The runs under their labels, such as "tlm n=48", and the label or the file of their reference."""

    title: str
    runs: Mapping[str, ComparedRun]
    reference: str
    left_out: Mapping[str, str] = field(default_factory=dict)  # refusals of the solvers that nobody named
    _reason: str = ""  # for that reference
    _beside: Mapping[str, Mapping[str, Response]] = field(default_factory=dict)  # its responses, for each run
    _chosen: tuple[str, ...] = ()
    _unit: str = ""

    def __repr__(self) -> str:
        lines = [one_line(self.title) or "Comparison", f"The reference is {self.reference}, {self._reason}."]
        if self.left_out:
            lines.append(f"Left out, since they cannot take the case: {', '.join(self.left_out)}.")
        return "\n".join([*lines, "", table_text(self.runs, self.reference)])


def compare(
    plans: Mapping[str, PlannedRun], responses: Sequence[str], reference: str | tuple[str, Result] | None
) -> SolverComparison:
    """Solve and measure all runs. The `reference` is words of a label, or a result with its name."""
    runs: dict[str, ComparedRun] = {}
    results: dict[str, Result] = {}  # with the chosen responses
    checks: dict[str, Check | None] = {}
    chosen: dict[str, list[str]] = {}
    for label, plan in plans.items():
        announce(f"run {label}", f"run {len(runs) + 1} of {len(plans)}: {label}")
        runs[label] = run = _solved(label, plan)
        if run.result:
            chosen[label] = _offered(label, run.result, responses, is_first=not results)
            with attributed(label):
                results[label] = with_responses(run.result, chosen[label])
            checks[label] = _checked(label, plan, results[label], chosen[label])
    if not results:
        reasons = "\n".join(f"{label}: {run.refusal or run.failure}" for label, run in runs.items())
        raise (CaseError if all(run.refusal for run in runs.values()) else SolverError)(reasons)
    if isinstance(reference, tuple):
        (name, base), reason = reference, "as given"
    else:
        name, reason = reference_run(runs, reference)
        base = results[name]
    beside = {}
    for label, result in results.items():
        beside[label] = responses_beside(base, result, chosen[label])
        runs[label] = _measured(runs[label], result, chosen[label], beside[label], checks[label])
    able = {run.solver for run in runs.values() if not run.refusal}
    unable = [label for label, plan in plans.items() if plan.is_optional and plan.solver not in able]
    return SolverComparison(
        title=result.title,
        runs={label: run for label, run in runs.items() if label not in unable},
        reference=name,
        left_out={runs[label].solver: runs[label].refusal for label in unable},
        _reason=reason,
        _beside=beside,
        _chosen=tuple(responses),
        _unit=result.unit,
    )


def _solved(label: str, plan: PlannedRun) -> ComparedRun:
    """The run, or its reason. Only one with a result gives its warnings."""
    start = time.perf_counter()
    try:
        with warnings_held() as caveats:
            result = plan.solve()
    except CaseError as error:
        return ComparedRun(solver=plan.solver, refusal=str(error))
    except (EmadjError, MemoryError) as error:
        return ComparedRun(solver=plan.solver, failure=str(error) or "out of memory")
    for caveat in dict.fromkeys(caveats):
        warn(f"{label}: {caveat}")
    return ComparedRun(solver=plan.solver, result=result, seconds=time.perf_counter() - start)


def _offered(label: str, result: Result, responses: Sequence[str], is_first: bool) -> list[str]:
    """The responses that a result gives beside its own. A mistyped one ends the job at its first run."""
    offered = []
    for name in responses:
        try:
            with located(f"{label}: response {name}"), warnings_held():
                derivatives = result.response(name).derivatives
        except CaseError as error:
            if is_first:
                raise
            warn(str(error))
        else:
            offered += [name] * (name not in result.responses)
            if isinstance(derivatives, Withheld):
                warn(f"{label}: only the value of {name} is compared: {derivatives.reason}")
    return offered


def _checked(label: str, plan: PlannedRun, result: Result, chosen: Sequence[str]) -> Check | None:
    """The differences of a run, if they are wanted and can be had. Its result stands without them."""
    if plan.check is None or not result.parameters:
        return None
    names = [name for name in chosen if result.responses[name].derivatives]
    try:
        with warnings_held():  # the run has given them
            return plan.check(names)
    except (EmadjError, MemoryError) as error:
        warn(f"{label}: its differences could not be taken: {str(error) or 'out of memory'}")
        return None


def _measured(
    run: ComparedRun,
    result: Result,
    chosen: Sequence[str],
    reference: Mapping[str, Response],
    check: Check | None,
) -> ComparedRun:
    run = replace(run, result=result, quantities=discrepancies(result, chosen, reference, check))
    if check is None:
        return run
    return replace(run, difference_seconds=check.difference_seconds, _remarks=remarks(check, result))
