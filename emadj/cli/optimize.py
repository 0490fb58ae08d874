"""Change the parameters until the goals are met with the best worst margin."""

import argparse
import dataclasses
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emadj.case.case import Case
from emadj.case.fingerprint import block_files
from emadj.case.storage import MARK
from emadj.cli import options, report
from emadj.cli.outputs import saved, write_set
from emadj.design.optimum import Optimum
from emadj.design.search import Trial
from emadj.design.spread import Margin
from emadj.errors import CaseError
from emadj.files.atomic import require_writable
from emadj.model.goals import Stage
from emadj.parameters.units import format_frequency

_MAX_VALUES = 20


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj optimize`."""
    options.add_case_options(parser)
    add_search_options(parser, "NAME-optimized.h5")


def add_search_options(parser: argparse.ArgumentParser, default: str) -> None:
    """Add the options of any search. `default` describes the output's default name."""
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="PATH.h5", help=f"the other files go beside it ({default})")
    add("--evaluations", type=int, metavar="N", help="end the search after at most this many")
    add("--resume", action="store_true", help="go on with a search that was stopped")


def execute(arguments: argparse.Namespace) -> int:
    """Search, write the files and report. The exit status is 1 if the goals are not met."""
    case = options.load_case(arguments)
    output = options.output_path(arguments, "-optimized.h5", (".h5", ".hdf5"))
    optimum, files = search(arguments, case, output, None)
    text = "\n".join([optimum_text(optimum), f"wrote {', '.join(map(str, files))}"])
    report.emit(arguments, text, {**optimum_data(optimum), "files": list(map(str, files))})
    if arguments.quiet and not optimum.met:
        print(f"warning: {_verdict(optimum)}", file=sys.stderr)
    return 0 if optimum.met else 1


def search(
    arguments: argparse.Namespace, case: Case, output: Path, stages: Sequence[Stage] | None
) -> tuple[Optimum[Case], list[Path]]:
    """Run the search and write its files. Returns the optimum and their paths."""
    inputs = {arguments.case.resolve(), *block_files(case)}
    for path in _files(output, inputs, len(case._all_ports())):
        require_writable(path)
        if path.resolve() in inputs:
            raise CaseError(f"cannot write {path}: the case reads it; choose another name with -o")
    watch = None if arguments.quiet else _show_trial
    journal = output.with_name(f"{output.stem}-journal")
    try:
        with options.solving(arguments) as settings:
            keys = {"evaluations": arguments.evaluations, "resume": arguments.resume}
            optimum = case.optimize(settings, stages=stages, journal=journal, watch=watch, **keys)
    except KeyboardInterrupt:
        print("the same command with --resume goes on from here", file=sys.stderr)
        raise
    return optimum, write_set(
        output, lambda path: saved(optimum, _files(path, inputs, len(case._all_ports())))
    )


def _files(output: Path, inputs: set[Path], ports: int) -> list[Path]:
    others = [output.with_suffix(end) for end in [f".s{ports}p"] * bool(ports) + [".png"]]
    return [_free_case_path(output, inputs), output, *others, output.with_name(f"{output.stem}-history.csv")]


def _free_case_path(output: Path, inputs: set[Path]) -> Path:
    """The path for the optimised case.

    A case file is replaced only if a search wrote it, and this search does not read it.
    """
    path = output.with_suffix(".toml")
    while path.exists() and (path.resolve() in inputs or not _is_marked(path)):
        path = path.with_stem(f"{path.stem}-optimized")
    return path


def _is_marked(path: Path) -> bool:
    try:
        return path.read_bytes().startswith(MARK.strip().encode())
    except OSError:
        return False


def _show_trial(trial: Trial) -> None:
    margin = "" if math.isnan(trial.margin) else f"worst margin {quantity(trial.margin, trial.unit)}"
    notes = filter(None, [trial.stage, trial.outcome, "from the journal" * trial.replayed])
    erase = "\r\033[K" * sys.stderr.isatty()  # the progress bar of the solve
    print(f"{erase}{trial.number:4}  {margin:28}  {'; '.join(notes)}", file=sys.stderr)


def quantity(value: float, unit: str, digits: int = 4) -> str:
    """A number with its unit, as text."""
    return f"{value:.{digits}g} {unit}".rstrip()


def goal_cells(goal: Margin) -> list[str]:
    """The response, its band and its limits."""
    band = " to ".join(dict.fromkeys(format_frequency(edge, 6) for edge in goal.band or ()))
    if math.isfinite(goal.max - goal.min):
        limits = f"{goal.min:g} to {goal.max:g}"
    else:
        limits = f">= {goal.min:g}" if math.isfinite(goal.min) else f"<= {goal.max:g}"
    return [goal.response, band or "all", f"{limits} {goal.unit}".rstrip()]


def optimum_text(optimum: Optimum[Case]) -> str:
    """The report of a search: each goal's margin, the parameters that changed, and the verdict."""
    goals = [
        [
            *goal_cells(goal),
            f"{goal.value:.7g}",
            "" if math.isnan(goal.frequency) else format_frequency(goal.frequency, 6),
            f"{goal.margin:.4g}",
            "met" if goal.met else "MISSED",
        ]
        for goal in optimum.goals
    ]
    start, region = optimum.history[0].values, optimum._problem.region
    values = [
        [name, f"{start[name]:.7g}", f"{value:.7g}", "at min" if value == low else "at max" * (value == high)]
        for (name, value), low, high in zip(
            optimum.values.items(), region.given_low.tolist(), region.given_high.tolist(), strict=True
        )
        if value != start[name]
    ]
    changes = f"{len(values)} parameters changed; their values are in the new case"
    if 0 < len(values) <= _MAX_VALUES:
        changes = report.table(["parameter", "start", "optimum", ""], values)
    count = len(optimum.history)
    parts = [
        f"{optimum.case.title or 'Optimum'} ({optimum.result.solver}, {count} evaluation{'s' * (count > 1)})",
        report.table(["goal", "band", "limit", "worst", "at", "margin", ""], goals),
        changes if values else "no parameter changed: no step from the start improves the margins",
        _verdict(optimum),
    ]
    for names, fault in optimum._stops.items():
        parts[-1] += f"\nthe search stopped at a physical limit of {names}: any further, and {fault}"
    if not optimum.settled:
        parts[-1] += f"\n{optimum._shortfall}"
    return "\n\n".join(parts)


def _verdict(optimum: Optimum[Case]) -> str:
    misses = [
        f"goals[{number}], {goal.response}, by {quantity(-goal.margin, goal.unit)}"
        for number, goal in enumerate(optimum.goals, 1)
        if not goal.met
    ]
    if misses:
        return f"goals NOT MET: the best design found misses {'; '.join(misses)}"
    if not optimum.confirmed:
        return "the goals are met on the grid of the search, but NOT CONFIRMED on a fresh one"
    return f"all goals met; worst margin {quantity(optimum.margin, optimum.unit)}"


def optimum_data(optimum: Optimum[Case]) -> dict[str, Any]:
    """The outcome of a search, for the JSON output."""
    return {
        **{name: getattr(optimum, name) for name in ("met", "settled", "confirmed", "unit")},
        "margin": optimum.margin,
        "evaluations": len(optimum.history),
        "parameters": dict(optimum.values),
        "goals": [margin_data(goal) for goal in optimum.goals],
    }


def margin_data(goal: Margin) -> dict[str, Any]:
    """A goal at its worst point, for the JSON output."""
    return dataclasses.asdict(goal) | {"met": goal.met}
