"""Solve a case: its responses and their derivatives for every parameter."""

import argparse
from functools import partial
from pathlib import Path

from emadj.case.case import Case
from emadj.case.drawing import draw_responses
from emadj.case.fingerprint import fingerprint
from emadj.case.solvers import SPLIT_ONLY, can_split
from emadj.cli import options, report
from emadj.cli.outputs import saved, write_set
from emadj.cli.port_report import nominal_note
from emadj.errors import CaseError, located, warn
from emadj.files.xdmf import side_files
from emadj.results.result import Result
from emadj.results.waves.renormalise import in_ohms


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj run`."""
    options.add_case_options(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="PATH.h5", help="the other files go beside it")
    parser.add_argument("--refine", action="store_true", help="repeat on a finer grid, and give that result")
    parser.add_argument(
        "--renormalize", metavar="OHMS", help="also write a Touchstone file whose ports are truly on OHMS"
    )


def execute(arguments: argparse.Namespace) -> int:
    """Solve, write the files and report. The exit status is 1 if the solve did not converge."""
    case = options.load_case(arguments)
    with located("--renormalize"):
        ohms = None if arguments.renormalize is None else in_ohms(arguments.renormalize).real
    is_helper = arguments.world is not None and arguments.world.rank > 0
    if arguments.world is not None and not _is_shared(case, arguments):
        if is_helper:
            return 0
        warn(f"{SPLIT_ONLY}, so rank 0 solves this case alone")
        arguments.world = None
    arguments.quiet |= is_helper
    output = Path() if is_helper else options.output_path(arguments, ".h5", (".h5", ".hdf5"))
    with options.solving(arguments) as settings:
        result = case.refine(settings).result if arguments.refine else case.solve(settings)
    if is_helper:
        return 0
    if arguments.scheduler and result.solver not in ("fdtd", "tlm", "network"):
        warn(f"--scheduler: it had no effect, since one run by {result.solver} is not shared; a sweep's are")
    paths = write_set(output, partial(_write, result, ohms))
    data = {**report.result_data(result), "files": list(map(str, paths))}
    lines = [report.result_text(result), *(nominal_note(result) if ohms is None else [])]
    report.emit(arguments, "\n".join([*lines, f"wrote {', '.join(map(str, paths))}"]), data)
    return 0 if result.converged else 1


def _write(result: Result, ohms: float | None, output: Path) -> list[Path]:
    paths = saved(result, [output, *[output.with_suffix(f".s{result.s.shape[1]}p")] * bool(result.s.size)])
    if ohms is not None:
        try:
            renormalised = result.renormalized(ohms)
        except CaseError as error:  # the run's other files must not be lost
            warn(f"--renormalize: no such file is written: {error}")
        else:
            paths += saved(renormalised, [output.with_name(f"{output.stem}-{ohms:g}ohm{paths[1].suffix}")])
    return [*paths, *draw_responses(result, output.with_suffix(".png")), *side_files(result, output).values()]


def _is_shared(case: Case, arguments: argparse.Namespace) -> bool:
    """Whether the MPI ranks can share this solve. They must all have been given the same one."""
    settings = options.chosen_settings(arguments)
    if len(set(arguments.world.allgather((fingerprint(case, settings), arguments.refine)))) > 1:
        raise CaseError("the MPI ranks were given different cases or options, but they share one solve")
    return can_split(case._model(), settings)
