"""Compare the derivatives with finite differences of the responses, and with the physics."""

import argparse
import dataclasses

from emadj.cli import options, report
from emadj.design.cell_check import FIT
from emadj.design.check import Check, Comparison


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `emadj check`."""
    options.add_case_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Print the comparisons. The exit status is 1 if a derivative differs or the solve did not converge."""
    case = options.load_case(arguments)
    with options.solving(arguments) as settings:
        check = case.check(settings)
    verdict = "passed" if check.passed else "FAILED" + ("" if check.result.converged else ", not converged")
    limits = " or ".join(
        f"{limit:.2g}" for limit in sorted({row.limit or check.tolerance for row in check.comparisons})
    )
    headings = ["derivative", "adjoint (rms)", "differences (rms)", "relative error", ""]
    lines = [report.table(headings, [_cells(check, row, row.kind) for row in check.comparisons])]
    if fitted := dict.fromkeys(row.parameter for row in check.comparisons if row.kind.startswith(FIT)):
        lines.append(
            f"For {', '.join(fitted)} a step redraws the staircase, so one difference is rough.\n"
            "The slope of a fit stands in for it, and the limit allows for the scatter about that fit."
        )
    if check.physics:
        lines.insert(0, "The algebra: beside differences on the same grid")
        if deformed := check.result._numerics.deformed:
            lines.append(
                f"For {', '.join(deformed)} this is the grid's own derivative; a run gives the one below."
            )
        rows = [_cells(check, row, f"{row.kind}, limit {row.limit:.2g}") for row in check.physics]
        headings[2] = "independent (rms)"
        lines += ["\nThe physics: beside another method, or over fresh grids", report.table(headings, rows)]
    if unjudged := [
        n for n in check.result._numerics.dimensions if all(row.parameter != n for row in check.physics)
    ]:
        lines.append(f"Not compared with the physics: {', '.join(unjudged)}")
    lines += [
        f"\nadjoint {check.adjoint_seconds:.2f} s, differences {check.difference_seconds:.2f} s",
        f"{verdict} (limit {limits}{' for the algebra' * bool(check.physics)})",
    ]
    data = {
        "passed": check.passed,
        "converged": check.result.converged,
        "tolerance": check.tolerance,
        "adjoint_seconds": check.adjoint_seconds,
        "difference_seconds": check.difference_seconds,
        "comparisons": [dataclasses.asdict(row) for row in check.comparisons],
        "physics": [dataclasses.asdict(row) for row in check.physics],
    }
    report.emit(arguments, "\n".join(lines), data)
    return 0 if check.passed else 1


def _cells(check: Check, row: Comparison, remark: str) -> list[str]:
    verdict = ("ok" if check.agrees(row) else "DIFFERS") + (f" ({remark})" if remark else "")
    return [
        f"d{row.response}/d{row.parameter}",
        f"{row.adjoint:.6g}",
        f"{row.difference:.6g}",
        f"{row.error:.1e}",
        verdict,
    ]
