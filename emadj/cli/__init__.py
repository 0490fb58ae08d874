"""The `emadj` command: a thin module for each subcommand, and the only place that prints."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from emadj.cli import check, example, optimize, plot, run, show, yield_
from emadj.errors import CaseError, EmadjError, EmadjWarning

COMMANDS = (run, check, optimize, yield_, show, plot, example)


def main(words: Sequence[str] | None = None) -> int:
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
    arguments = parser.parse_args(words)
    try:
        with warnings.catch_warnings():
            _print_warnings_once()
            status = arguments.execute(arguments)
        sys.stdout.flush()
        return status
    except EmadjError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        return 2 if isinstance(error, CaseError) else 1
    except MemoryError:
        print("error: out of memory; use a larger step or fewer frequencies", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("interrupted; earlier results are untouched", file=sys.stderr)
        return 130


def _print_warnings_once() -> None:
    seen = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", EmadjWarning)
    warnings.showwarning = show_warning
