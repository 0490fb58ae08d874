"""The search for a case's best design, and the estimate of its yield."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from emadj.case.description import CaseT, Description
from emadj.case.fingerprint import fingerprint
from emadj.case.problem import make_problem, require_all
from emadj.case.refining import estimated
from emadj.case.rewrite import moved_to, rewritten
from emadj.design.error_control.caveat import excesses, too_coarse
from emadj.design.optimum import Optimum
from emadj.design.physical import LEAST_CLEARANCE
from emadj.design.problem import Evaluator
from emadj.design.search import Search, Trial
from emadj.design.spread import worst_margin
from emadj.design.yields import Workers, Yield, estimate_yield
from emadj.errors import CaseError, warn, warnings_held
from emadj.model.goals import Stage, require_count
from emadj.solver import Settings


def find_yield(case: Description, settings: Settings, samples: int, seed: int, checks: int) -> Yield:
    """The yield of a case at its own values, with the full solves on the settings' executor."""
    problem = make_problem(case, settings, for_yield=True)
    silent = settings.for_worker() if settings.executor else dataclasses.replace(settings, progress=None)
    with warnings_held():  # the other problem gives the same
        workers = Workers(settings.executor, make_problem(case, silent, for_yield=True), settings.progress)
    estimate = estimate_yield(problem, samples, seed, checks, workers)
    return dataclasses.replace(estimate, title=case.title)


def optimize(
    case: CaseT,
    settings: Settings,
    stages: Sequence[Stage],
    evaluations: int | None,
    journal: str | os.PathLike[str] | None,
    resume: bool,
    watch: Callable[[Trial], None] | None,
) -> Optimum[CaseT]:
    """Search through the stages, and return the best design with its case and its whole result."""
    from emadj.files.journal import Journal

    require_all("stages", stages, Stage)
    if evaluations is not None:
        require_count("evaluations", evaluations, 1)
    if resume and journal is None:
        raise CaseError("resume needs the journal of the search that it is to continue")
    problem = make_problem(case, settings, any(stage.method == "yield" for stage in stages))
    evaluator = Evaluator(problem)
    search = Search(evaluator, stages, evaluations, watch)
    with ExitStack() as stack:
        if journal is not None:  # only now, so that bad input leaves an earlier journal alone
            store = Journal(Path(journal), fingerprint(case, settings, stages), resume)
            evaluator.store = stack.enter_context(store)
        best = search.run()
        result, caveats, confirmed = evaluator.as_run(best)
    values = problem.region.values(best.design)
    moved = moved_to(case, values)
    result = dataclasses.replace(
        result, title=case.title, unit=case.unit, case=rewritten(moved), pairs=case._pairs()
    )
    with warnings_held() as doubts:
        result = estimated(result, settings, lambda ratio: evaluator.run_at(values, 1 / ratio))
    doubts += [too_coarse(result, "")] if excesses(result) else []
    for caveat in dict.fromkeys([*caveats, *doubts, *problem.region.physical.faults(best.design)]):
        if caveat not in evaluator.warned:
            warn(f"at the optimum, {caveat}")
    stops = dict(search.stops)
    for limit, names in problem.region.physical.reached(best.design, search.ever_free):
        stops.setdefault(", ".join(names), limit.fault)
        if limit.kept == LEAST_CLEARANCE:
            warn(
                f"the search stopped at a face of the domain: any further, and {limit.fault}; enlarge the "
                f"domain, or allow it with a min or max of {' or '.join(names)} that lies beyond"
            )
    return Optimum(
        case=moved,
        values=values,
        margin=-search.model(best).worst(),
        unit=search.weighting.unit,
        goals=tuple(map(worst_margin, problem.targets, best.readings)),
        settled=search.settled,
        confirmed=confirmed,
        history=tuple(search.history),
        result=result,
        _problem=problem,
        _before=search.start.readings,
        _after=best.readings,
        _stops=stops,
        _shortfall=search.shortfall,
    )
