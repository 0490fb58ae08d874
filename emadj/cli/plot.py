"""Draw the responses, sensitivities and fields of a result file."""

import argparse
import re
from pathlib import Path

from emadj.case.drawing import CHARTS, FIGURES, draw_chart, draw_field, draw_responses
from emadj.case.storage import load_result
from emadj.cli import options, report
from emadj.cli.outputs import write_set
from emadj.errors import CaseError, located, require_choice
from emadj.files.atomic import require_writable
from emadj.results.result import Result


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj plot`."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result file (.h5) or a Touchstone file")
    add("-o", "--output", type=Path, metavar="PATH.png", help="default: NAME.png; other figures go beside it")
    add("--field", metavar="NAME", help="draw only this observer, map or design region")
    add(
        "--quantity",
        metavar="NAME",
        help="draw only this array of it, such as Ey, or E, H, flow, loss or J (the surface current)",
    )
    add("--chart", type=str.lower, choices=(*CHARTS, "all"), help="draw only this chart, at one frequency")
    add("--port", type=int, metavar="N", help="the driven port of a chart (default: 1)")
    add("--response", metavar="NAME", help="what a ranking, gradient or TDR is of, such as 'db(S21)'")
    add("--pair", action="append", default=[], metavar="P,N", help="pair two ports; repeat it for each pair")
    add(
        "--at",
        action="append",
        default=[],
        metavar="AXIS=VALUE",
        help="the slice: x, y, z, time or frequency",
    )
    options.add_output_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Draw one chart, one field, or all figures of the result. Returns the exit status."""
    if arguments.result.suffix.lower() == ".toml":
        raise CaseError(
            f"{arguments.result} is a case; solve it with 'emadj run', or draw it with 'emadj show'"
        )
    result = load_result(arguments.result)
    if arguments.pair:
        with located("--pair"):
            result = result.paired([_pair(text) for text in arguments.pair])
    output: Path = arguments.output or Path(arguments.result.stem + ".png")
    if output.suffix.lower() not in FIGURES:
        raise CaseError(f"-o {output}: the name must end in {' or '.join(FIGURES)}")
    require_writable(output)
    with located("--at"):
        at = options.assignments(arguments.at)
        for axis in at:
            require_choice("axis", axis, ("x", "y", "z", "time", "frequency"))
    if arguments.chart:
        return _draw_chart(arguments, result, output, at)
    if arguments.port is not None or arguments.response:
        raise CaseError("--port and --response need --chart")
    if arguments.field is None and (at or arguments.quantity):
        raise CaseError(
            f"--at and --quantity need --field; this result has: {', '.join(result.fields) or 'none'}"
        )

    def draw(path: Path) -> list[Path]:
        paths = [] if arguments.field else draw_responses(result, path)
        for name in [arguments.field] if arguments.field else result.fields:
            paths.append(
                path if arguments.field and arguments.output else path.with_stem(f"{path.stem}.{name}")
            )
            with located(f"--field {name}"):
                draw_field(result, name, paths[-1], arguments.quantity, **at)
        return paths

    return _wrote(arguments, write_set(output, draw))


def _pair(text: str) -> list[int]:
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*,\s*[0-9]{1,9}\s*", text):
        raise CaseError(f"expected the positive and the negative port, such as 1,3, found '{text}'")
    return [int(number) for number in text.split(",")]


def _draw_chart(arguments: argparse.Namespace, result: Result, output: Path, at: dict[str, str]) -> int:
    if arguments.field or arguments.quantity or at.keys() - {"frequency"}:
        raise CaseError("--chart takes no --field or --quantity, and of --at only the frequency")
    port = 1 if arguments.port is None else arguments.port

    def draw(path: Path) -> list[Path]:
        keys = {"frequency": at.get("frequency"), "response": arguments.response}
        draw_chart(result, arguments.chart, path, port=port, **keys)
        return [path]

    named = arguments.output or output.with_stem(f"{output.stem}-{arguments.chart}")
    return _wrote(arguments, write_set(named, draw))


def _wrote(arguments: argparse.Namespace, paths: list[Path]) -> int:
    report.emit(arguments, f"wrote {', '.join(map(str, paths))}", {"files": list(map(str, paths))})
    return 0
