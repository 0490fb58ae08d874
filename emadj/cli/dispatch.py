"""From the words of a command line to a subcommand, and from its errors to messages and an exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from emadj.cli import check, compare, example, export, line, optimize, plot, ranks, run, show, sweep, yield_
from emadj.errors import CaseError, EmadjError, EmadjWarning
from emadj.results.labels import printable

COMMANDS = (run, check, compare, sweep, optimize, yield_, line, show, plot, export, example)


def execute(words: Sequence[str] | None = None) -> int:
    """Run a command line, on every MPI rank if a launcher started several, and return the exit status."""
    if ranks.launched() > 1:
        return ranks.on_all_ranks(lambda world: _main(words, world))
    return _main(words, None)


def make_parser() -> argparse.ArgumentParser:
    """The parser with a subcommand for each of COMMANDS, whose help is its module's docstring."""
    parser = argparse.ArgumentParser(prog="emadj", description="Responses and their derivatives.")
    parser.add_argument("--version", action="version", version=f"emadj {version('emadj')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in COMMANDS:
        name = module.__name__.rpartition(".")[2].removesuffix("_")  # yield is a keyword
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser


def _main(words: Sequence[str] | None, world: Any) -> int:
    """Run a subcommand and print its errors. The status is 2 for bad input, and 1 for a failed solve."""
    arguments = make_parser().parse_args(words)
    arguments.world = world
    if isinstance(sys.stdout, io.TextIOWrapper):  # a title may have letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            _print_warnings_once()
            if world is not None and arguments.execute is not run.execute:
                raise CaseError("MPI ranks share only `emadj run`; leave out mpiexec, or use --scheduler")
            status = arguments.execute(arguments)
        sys.stdout.flush()
        return status
    except EmadjError as error:
        for text in str(error).splitlines():
            print(f"error: {_shortened(text)}", file=sys.stderr)
        return 2 if isinstance(error, CaseError) else 1
    except MemoryError:
        print("error: out of memory; use a larger step or fewer frequencies", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _flush_or_discard_output()
        return 141
    except OSError as error:  # such as a full disk under the kernels' cache or the standard output
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        _flush_or_discard_output()
        return 2


def _flush_or_discard_output() -> None:
    """Flush the standard output or drop it, since Python would meet the same error again as it ends."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _shortened(line: str) -> str:
    """A long line without its middle: the place of a fault is at the start, and its cause at the end."""
    return printable(line if len(line) <= 1000 else f"{line[:500]} ... {line[-500:]}")


def _print_warnings_once() -> None:
    seen = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            clear = "\r\033[K" * sys.stderr.isatty()  # the line may hold a progress bar
            print(f"{clear}warning: {printable(str(message))}", file=sys.stderr)

    warnings.simplefilter("always", EmadjWarning)
    warnings.showwarning = show_warning
