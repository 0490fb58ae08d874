"""Write the design's solids as STEP or STL, or its copper as DXF or Gerber."""

import argparse
from pathlib import Path

from emadj.cli import options, report
from emadj.cli.outputs import write_set
from emadj.errors import located


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj export`."""
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help="a case file (TOML)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="ends in .step, .stl, .dxf or .gbr; default: NAME.step",
    )
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter or defined name")
    add("--wall", metavar="LENGTH", help="add metal this thick behind each pec face of the domain")
    add("--json", action="store_true", help="print JSON in place of text")
    add("--quiet", action="store_true", help="print only warnings and errors")


def execute(arguments: argparse.Namespace) -> int:
    """Write the files and name them. Returns the exit status."""
    from emadj.case.exporting import BOARDS, SOLIDS

    case, output = options.load_case(arguments), options.output_path(arguments, ".step", SOLIDS + BOARDS)
    with located(str(arguments.case)):
        paths = write_set(output, lambda path: case.export(path, wall=arguments.wall))
    report.emit(arguments, f"wrote {', '.join(map(str, paths))}", {"files": list(map(str, paths))})
    return 0
