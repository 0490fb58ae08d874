"""Give a line's impedance, permittivity and loss with their derivatives, or size it for an impedance."""

import argparse
from pathlib import Path
from typing import Any

from emadj.case.case import Case
from emadj.case.lines.everyday import KINDS, line_case
from emadj.case.storage import save
from emadj.cli import options, report
from emadj.errors import CaseError, located, suggestion
from emadj.model.frequencies import Frequencies

_FLAGS = {  # those of an everyday line, which are the arguments of `line_case`
    "width": ("LENGTH", "of each trace; with --impedance, only where the search starts"),
    "height": ("LENGTH", "of the dielectric under the trace"),
    "thickness": ("LENGTH", "of the copper (default: 35 um; 0 for sheets)"),
    "spacing": ("LENGTH", "between two traces, which makes a pair"),
    "gap": ("LENGTH", "between a coplanar line and its ground"),
    "above": ("LENGTH", "the dielectric over a stripline's copper (default: the height)"),
    "substrate": ("NAME", "a built-in dielectric, such as fr4"),
    "epsilon": ("NUMBER", "of the board"),
    "loss_tangent": ("NUMBER", "of the board"),
    "metal": ("NAME", "a built-in metal, or pec (default: copper)"),
    "roughness": ("LENGTH", "RMS, for Hammerstad's model"),
    "nodule_radius": ("LENGTH", "for Huray's model"),
    "surface_ratio": ("NUMBER", "for Huray's model"),
    "mask": ("LENGTH", "the thickness of solder mask"),
    "mask_epsilon": ("NUMBER", "default: 3.5"),
    "frequencies": ("LIST", "with commas, or START:STOP:POINTS (default: 1 GHz)"),
    "unit": ("UNIT", "of bare lengths (default: mm)"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj line`."""
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help=f"a case file (TOML), or one of {', '.join(KINDS)}")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter or defined name")
    add("--port", type=int, metavar="N", help="the section at this wave port (default: the first)")
    add("--at", metavar="AXIS=PLACE", help="the section at this place, such as x=2.5")
    add("--ground", type=int, nargs="+", default=[], metavar="N", help="conductors that are ground too")
    add("--impedance", metavar="OHMS", help="find the value of a parameter that gives this impedance")
    add("--vary", metavar="NAME", help="that parameter (default: the only one, or an everyday line's width)")
    add("--mode", help="whose impedance is meant, for a pair: differential (default), common, odd or even")
    add("-o", "--output", type=Path, metavar="PATH", help="write the case, with the value found, as .toml")
    options.add_output_options(parser)
    group = parser.add_argument_group("an everyday line, in place of a case file")
    for name, (metavar, text) in _FLAGS.items():
        group.add_argument(_flag(name), metavar=metavar, help=text)


def execute(arguments: argparse.Namespace) -> int:
    """Solve the section and print it. Returns the exit status."""
    from emadj.cli.line_report import line_data, line_text

    output = arguments.output and options.output_path(arguments, "", (".toml",))
    case, vary = _case(arguments)
    with located("--at"):
        at = None if arguments.at is None else options.assignments([arguments.at])
    with located(str(arguments.case)):
        line = case.line(
            port=arguments.port,
            at=at,
            ground=arguments.ground,
            impedance=arguments.impedance,
            vary=vary,
            mode=arguments.mode and arguments.mode.lower(),
        )
    sized = [] if arguments.impedance is None else [vary or case.parameters[0].name]
    found = {name: line.parameters[name] for name in sized}
    text = line_text(line, case.title or arguments.case.stem, found)
    if output:
        save(case.with_values(**found), output)
        text += f"\nwrote {output}"
    report.emit(arguments, text, line_data(line))
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _case(arguments: argparse.Namespace) -> tuple[Case, str | None]:
    """The case of a file or of the flags, and the parameter to vary."""
    kind = str(arguments.case).lower().replace("-", "_")
    keys: dict[str, Any] = {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}
    if kind not in KINDS:
        if not arguments.case.suffix and not arguments.case.exists():
            raise CaseError(f"'{arguments.case}' is no file and no everyday line{suggestion(kind, KINDS)}")
        for name in keys:
            raise CaseError(
                f"{_flag(name)}: it is for an everyday line; change a case file's values by --set"
            )
        return options.load_case(arguments), arguments.vary
    vary = arguments.vary or ("width" if arguments.impedance is not None else None)
    if vary in ("width", "spacing", "gap") and "height" in keys:
        keys.setdefault(vary, keys["height"])
    for name in (name for name in ("height", "width") if name not in keys):
        raise CaseError(f"{kind}: give {_flag(name)}" + ", or --impedance to find it" * (name == "width"))
    if "frequencies" in keys:
        parts = keys["frequencies"].split(":")
        if len(parts) not in (1, 3):
            raise CaseError(
                f"--frequencies: expected a list, or START:STOP:POINTS, found {':'.join(parts)!r}"
            )
        keys["frequencies"] = Frequencies(*parts) if len(parts) == 3 else parts[0].split(",")
    case = line_case(kind, **keys)
    with located("--set"):
        return case.with_values(**options.assignments(arguments.set)), vary
