"""The options that several commands share."""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emadj.case.case import Case
from emadj.case.storage import load
from emadj.case.sweeping import MOST_POINTS, EvenlySpaced, evaluated
from emadj.cli.cluster import connected
from emadj.errors import CaseError, located, warnings_held
from emadj.files.atomic import require_writable
from emadj.solver import CELL_FIELDS, CELL_SIDES, Settings
from emadj.support.progress import announcements


def add_case_options(parser: argparse.ArgumentParser) -> None:
    """Add the case file and the options that say how it is solved and reported."""
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help="a case file (TOML)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter or defined name")
    add("--step", metavar="LENGTH", help="the largest cell of the grid")
    add("--accuracy", type=float, metavar="ERROR", help="refine or coarsen the grid to this error of S")
    add("--no-estimate", dest="estimate", action="store_false", help="leave out the estimate of the error")
    add("--solver", help="by default, the one that suits the case")
    add(
        "--method",
        help="how derivatives are found (default: exact; on TLM, cell; driven networks also direct)",
    )
    add(
        "--cell-side",
        type=str.lower,
        choices=CELL_SIDES,
        help="which way a one-cell step goes (default: mean)",
    )
    add(
        "--cell-field",
        type=str.lower,
        choices=CELL_FIELDS,
        help="its estimate of the perturbed field (default: shifted)",
    )
    add("--steps", type=int, metavar="N", help="run exactly this many time steps")
    add(
        "--precision",
        type=str.lower,
        choices=("single", "double"),
        help="of the time steps (default: single)",
    )
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--memory", type=float, metavar="GB", help="for the stored fields that derivatives need")
    add("--scheduler", metavar="ADDRESS", help="send the work to this Dask cluster")
    add_output_options(parser)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add --json and --quiet."""
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("--quiet", action="store_true", help="print only warnings and errors")


def load_case(arguments: argparse.Namespace) -> Case:
    """The case of the command line, with the values of --set."""
    case = load(arguments.case)
    with located("--set"):
        return case.with_values(**assignments(arguments.set))


def assignments(items: list[str]) -> dict[str, str]:
    """The text of the value for each name, from words of the form NAME=VALUE."""
    values = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals:
            raise CaseError(f"expected NAME=VALUE, found {item!r}")
        values[name.strip()] = value
    return values


def columns(case: Case, items: list[str]) -> dict[str, list[str] | EvenlySpaced]:
    """The values for each name, from words of the form NAME=START:STOP:POINTS or NAME=LIST."""
    grid: dict[str, list[str] | EvenlySpaced] = {}
    for item in items:
        ((name, text),) = assignments([item]).items()
        if name in grid:
            raise CaseError(f"'{name}' is given twice; list all its values at once, with commas")
        *ends, count = text.split(":")
        if ends and not (len(ends) == 2 and count.strip().isdecimal() and 2 <= int(count) <= MOST_POINTS):
            raise CaseError(
                f"expected {name}=START:STOP:POINTS with 2 to {MOST_POINTS:,} points, found {item!r}"
            )
        grid[name] = EvenlySpaced(ends[0], ends[1], int(count)) if ends else text.split(",")
        with warnings_held():  # here a fault can name the option; the job gives the warnings
            evaluated(case._scope(), name, grid[name])
    return grid


def output_path(arguments: argparse.Namespace, ending: str, suffixes: tuple[str, ...]) -> Path:
    """The path after -o, or the case's name with `ending` in the current folder."""
    path: Path = arguments.output or Path(arguments.case.stem + ending)
    if path.suffix.lower() not in suffixes:
        raise CaseError(f"-o {path}: the name must end in {' or '.join(suffixes)}")
    require_writable(path)
    return path


def chosen_settings(arguments: argparse.Namespace) -> Settings:
    """The settings that the options give, without progress, scratch folder, executor or ranks."""
    names = ("solver", "method", "cell_side", "cell_field", "precision", "step", "steps", "threads", "memory")
    return Settings(**{name: getattr(arguments, name) for name in (*names, "accuracy", "estimate")})


@contextmanager
def solving(arguments: argparse.Namespace) -> Iterator[Settings]:
    """The settings of the command line, with a progress bar that appears once a run proves long."""
    from tqdm import tqdm

    bar = tqdm(
        disable=arguments.quiet,
        delay=2,
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 5,
        bar_format="{percentage:3.0f}%|{bar}| about {remaining} left",
        total=1,
    )

    def advance(done: int, total: int) -> None:
        bar.total = total
        if done < bar.n:  # the next solve has begun
            bar.last_print_n = 0
        bar.update(done - bar.n)

    said: set[str] = set()

    def say(topic: str, message: str) -> None:
        if topic not in said:  # a search or a sweep makes many grids of about one size
            said.add(topic)
            print("\r\033[K" * sys.stderr.isatty() + message, file=sys.stderr)

    # Frames wait beside the result, since the system's own folder may be small, or be memory.
    output = getattr(arguments, "output", None)
    scratch = str(output.parent if output else Path())
    settings = dataclasses.replace(
        chosen_settings(arguments), progress=advance, scratch=scratch, communicator=arguments.world
    )
    if arguments.world is not None and arguments.scheduler:
        raise CaseError("--scheduler cannot be combined with MPI ranks; use one of them")
    with (
        connected(arguments.scheduler) as executor,
        bar,
        located(str(arguments.case)),
        _compilation_notice(arguments.quiet),
        announcements(None if arguments.quiet else say),
    ):
        yield dataclasses.replace(settings, executor=executor)


@contextmanager
def _compilation_notice(quiet: bool) -> Iterator[None]:
    """Tell a user at a terminal why the first run is silent for so long."""
    if quiet or not sys.stderr.isatty():
        yield
        return
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                print("compiling kernels; this happens once and takes about a minute", file=sys.stderr)
            self.said = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
