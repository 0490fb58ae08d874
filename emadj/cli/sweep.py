"""Solve a case over a grid or a table of values, with all derivatives at every point."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from emadj.cli import options, report
from emadj.cli.outputs import saved, write_set
from emadj.design.sweep import Sweep
from emadj.errors import CaseError, SolverError, located, warnings_ignored
from emadj.files.atomic import require_writable
from emadj.parameters.units import format_frequency
from emadj.results.labels import one_line

_MAX_ROWS = 25
_MAX_DERIVATIVES = 6


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj sweep`."""
    options.add_case_options(parser)
    add = parser.add_argument
    add(
        "--over",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="START:STOP:POINTS, or a list with commas; repeat it for a grid",
    )
    add("--table", type=Path, metavar="PATH.csv", help="names in the first row, then a point in each row")
    add("-o", "--output", type=Path, metavar="PATH.h5", help="the other files go beside it (NAME-sweep.h5)")
    add("--resume", action="store_true", help="solve only the points that an earlier sweep did not finish")


def execute(arguments: argparse.Namespace) -> int:
    """Sweep, write the files and report. The exit status is 1 if a point failed or did not converge."""
    case = options.load_case(arguments)
    if not (arguments.over or arguments.table):
        raise CaseError("say what to sweep, with --over NAME=START:STOP:POINTS or --table PATH.csv")
    with located("--over"):
        grid = options.columns(case, arguments.over)
    output = options.output_path(arguments, "-sweep.h5", (".h5", ".hdf5"))
    require_writable(output.with_suffix(".png"))
    journal, finished = output.with_name(f"{output.stem}-journal"), []
    try:
        with options.solving(arguments) as settings:
            sweep = case.sweep(
                settings,
                grid=grid,
                table=arguments.table,
                journal=journal,
                resume=arguments.resume,
                watch=lambda index, _: finished.append(index),
            )
    except (KeyboardInterrupt, SolverError):
        if finished:
            print("finished points are kept; the same command with --resume goes on", file=sys.stderr)
        raise
    files = write_set(output, lambda path: saved(sweep, [path, path.with_suffix(".png")]))
    kept = len(sweep.results) - len(sweep.failures) - len(finished)
    text = f"{_text(sweep, kept)}\nwrote {', '.join(map(str, files))}"
    report.emit(arguments, text, {**_data(sweep), "files": list(map(str, files))} if arguments.json else {})
    return 0 if sweep.converged.all() else 1


def _text(sweep: Sweep, kept: int) -> str:
    """The report of a sweep, of which `kept` points came from the journal."""
    first, count = sweep._first, len(sweep.results)
    facts = [
        first.solver,
        f"{count:,} point{'s' * (count > 1)}",
        *[f"{kept:,} from the journal"] * (kept > 0),
    ]
    columns, notes = dict(sweep.points), []
    if name := sweep._main():
        with warnings_ignored():  # an exact null shows as -inf and nan
            response = sweep.response(name)
        middle = len(sweep.frequency) // 2
        at = (slice(None), middle)[: response.value.ndim]
        shown = sorted(response.derivatives, key=lambda p: p not in sweep.points)[:_MAX_DERIVATIVES]
        columns[name] = response.value[at]
        columns |= {f"d/d{p}": response.derivatives[p][at] for p in shown}
        where = f" at {format_frequency(sweep.frequency[middle], 6)}" * (len(at) > 1)
        notes.append(f"{name}{where}, and its change per unit of p (lengths in {first.unit})")
    states = np.where(sweep.converged, "", "NOT CONVERGED")
    states[list(sweep.failures)] = "FAILED"
    picked = np.unique(np.linspace(0, count - 1, _MAX_ROWS).round().astype(int))
    rows = [[*(f"{values[n]:.6g}" for values in columns.values()), str(states[n])] for n in picked]
    if len(picked) < count:
        notes.append(f"{len(picked)} of the points are shown; all are in the result file")
    if missing := int((~sweep.converged).sum()):
        notes.append(f"{missing} of {count} points FAILED or did NOT CONVERGE")
    table = "\n".join(line.rstrip() for line in report.table([*columns, ""], rows).splitlines())
    return "\n\n".join([f"{one_line(first.title) or 'Sweep'} ({', '.join(facts)})", table, "\n".join(notes)])


def _data(sweep: Sweep) -> dict[str, Any]:
    return {
        "shape": sweep.shape,
        "converged": bool(sweep.converged.all()),
        "points": [
            {
                "values": {name: values[index] for name, values in sweep.points.items()},
                "failure": sweep.failures.get(index),
                "result": result and report.result_data(result),
            }
            for index, result in enumerate(sweep.results)
        ],
    }
