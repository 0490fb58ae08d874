"""Draw the geometry, grid and ports, and say what a run would cost. Solves nothing."""

import argparse
from pathlib import Path

from emadj.case.drawing import FIGURES
from emadj.cli import options, report
from emadj.cli.outputs import write_set


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj show`."""
    options.add_case_options(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="PATH.png", help="default: NAME-geometry.png")
    parser.add_argument("--parameter", metavar="NAME", help="mark the faces that this parameter moves")


def execute(arguments: argparse.Namespace) -> int:
    """Draw the case and print what a run would take. Returns the exit status."""
    case = options.load_case(arguments)
    output = options.output_path(arguments, "-geometry.png", (*FIGURES, ".h5"))
    if output.suffix == ".h5":  # as for `run`: the other files go beside it
        output = output.with_name(output.stem + "-geometry.png")
    facts: dict[str, int | str] = {}

    def draw(path: Path) -> list[Path]:
        with options.solving(arguments) as settings:
            facts.update(case.show(path, settings, parameter=arguments.parameter))
        return [path]

    (output,) = write_set(output, draw)
    lines = [
        f"{key}: {value:,}" if isinstance(value, int) else f"{key}: {value}" for key, value in facts.items()
    ]
    report.emit(arguments, "\n".join([*lines, f"wrote {output}"]), {**facts, "files": [str(output)]})
    return 0
