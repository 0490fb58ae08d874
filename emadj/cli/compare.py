"""Solve a case by several solvers, methods or grids, and set the results beside each other."""

import argparse
from pathlib import Path

from emadj.case.drawing import FIGURES
from emadj.cli import options, report
from emadj.cli.outputs import saved, write_set
from emadj.errors import CaseError, located
from emadj.files.atomic import require_writable
from emadj.files.comparison_file import comparison_data


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj compare`."""
    options.add_case_options(parser)
    add = parser.add_argument_group("what to compare; each LIST has commas").add_argument
    for flag, meaning in (
        ("--solvers", "such as fdtd,tlm,fem (default: every solver that can take the case)"),
        ("--methods", "such as exact,cell; each goes to the solvers that have it"),
        ("--cell-sizes", "the largest cell of each grid"),
        ("--refinements", "factors that divide every cell size"),
    ):
        add(flag, type=lambda text: text.split(","), action="extend", metavar="LIST", help=meaning)
    add("--over", action="append", default=[], metavar="NAME=LIST", help="values of a defined name")
    add("--response", action="append", default=[], metavar="NAME", help="compare it too, such as 'db(S21)'")
    add(
        "--reference",
        metavar="RUN|FILE",
        help="a solver, a run, or a .h5, Touchstone or JSON file (default: the least estimated error)",
    )
    add("--no-differences", dest="differences", action="store_false", help="leave out finite differences")
    add("-o", "--output", type=Path, metavar="PATH.png", help="the JSON goes beside it (NAME-compare.png)")


def execute(arguments: argparse.Namespace) -> int:
    """Compare, write the files and report. The exit status is 1 if a run failed or did not converge."""
    case = options.load_case(arguments)
    with located("--over"):
        over = options.columns(case, arguments.over)
    output = options.output_path(arguments, "-compare.png", FIGURES)
    require_writable(data_path := output.with_suffix(".json"))
    if arguments.reference and Path(arguments.reference).resolve() == data_path.resolve():
        raise CaseError(f"cannot write {data_path}: it is the reference; choose another name with -o")
    with options.solving(arguments) as settings:
        comparison = case.compare(
            settings,
            solvers=arguments.solvers,
            methods=arguments.methods,
            cell_sizes=arguments.cell_sizes,
            refinements=arguments.refinements,
            over=over,
            responses=arguments.response,
            reference=arguments.reference,
            differences=arguments.differences,
        )
    files = list(
        map(str, write_set(output, lambda path: saved(comparison, [path, path.with_suffix(".json")])))
    )
    report.emit(
        arguments, f"{comparison}\nwrote {', '.join(files)}", {**comparison_data(comparison), "files": files}
    )
    is_sound = all(run.refusal or (run.result and run.result.converged) for run in comparison.runs.values())
    return 0 if is_sound else 1
