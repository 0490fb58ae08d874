"""The runs of a comparison as one table of text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping

from emadj.design.comparison.runs import ComparedRun, Discrepancy

_MOST_PARAMETERS = 8
_WIDTH = 110
_HEADER = ("run", "seconds", "quantity", "rms", "from reference", "estimated")
_OF_DIFFERENCES = ("differences (rms)", "from differences")
_LEAST_DECIMAL = 2e-4  # below it, fixed decimals would show one digit or none


def strongest_parameters(runs: Mapping[str, ComparedRun], count: int) -> list[str]:
    """Those that move the first response most for a share of their value, in the case's order."""
    run = next(run for run in runs.values() if run.result)
    assert run.result
    strengths: dict[str, float] = {}
    for quantity in run.quantities.values():
        if (name := quantity.parameter) is not None:
            strengths.setdefault(name, quantity.rms * abs(run.result.parameters[name] or 1))
    ranked = sorted(strengths, key=lambda name: -strengths[name])[:count]
    return [name for name in strengths if name in ranked]


def table_text(runs: Mapping[str, ComparedRun], reference: str) -> str:
    """A row for each quantity of each run, and notes. A run without a result has its reason instead."""
    shown = strongest_parameters(runs, _MOST_PARAMETERS)
    quantities = [quantity for run in runs.values() for quantity in run.quantities.values()]
    has_differences = any(quantity.from_differences is not None for quantity in quantities)
    header = (*_HEADER, *_OF_DIFFERENCES * has_differences)
    rows = {label: list(_rows(label, run, shown, label == reference)) for label, run in runs.items()}
    every = [header, *(row for of_run in rows.values() for row in of_run)]
    widths = [max(len(row[column]) for row in every) for column in range(len(header))]
    widths[0] = max(widths[0], *map(len, runs))

    def line(cells: tuple[str, ...]) -> str:
        pairs = enumerate(zip(cells, widths, strict=False))
        return "  ".join(c.ljust(w) if n in (0, 2) else c.rjust(w) for n, (c, w) in pairs).rstrip()

    lines = [line(header)]
    for label, run in runs.items():
        if run.result is None:
            reason = f"refused: {run.refusal}" if run.refusal else f"FAILED: {run.failure}"
            lines.append(_wrapped(label.ljust(widths[0] + 2), reason))
        lines += map(line, rows[label])
        if run.result and not run.result.converged:
            lines.append(_wrapped(" " * (widths[0] + 2), "NOT CONVERGED"))
    hidden = len({quantity.parameter for quantity in quantities} - {None, *shown})
    notes = [*_notes(runs, quantities), *[f"{hidden} weaker parameters are only in the JSON."] * (hidden > 0)]
    return "\n".join([*lines, "", *(_wrapped("", note) for note in notes)])


def _rows(label: str, run: ComparedRun, shown: list[str], is_reference: bool) -> Iterator[tuple[str, ...]]:
    start = label, f"{run.seconds:.2f}"
    for name, quantity in run.quantities.items():
        if quantity.parameter in (None, *shown):
            yield (
                *start,
                name,
                f"{quantity.rms:.5g}",
                "reference" if is_reference else _error_text(quantity.from_reference, quantity),
                _error_text(quantity.estimated, quantity),
                "" if quantity.differences_rms is None else f"{quantity.differences_rms:.5g}",
                "" if quantity.parameter is None else _error_text(quantity.from_differences, quantity),
            )
            start = "", ""


def _error_text(error: float | None, quantity: Discrepancy) -> str:
    if error is None or math.isnan(error):
        return "-"
    tiny = f"{error:.0e}".replace("e-0", "e-") if error else "0"
    if not quantity.is_relative:
        return f"{tiny if error < _LEAST_DECIMAL else format(error, '.4f')} {quantity.unit}".rstrip("i ")
    if error >= 10:  # as of a derivative that symmetry makes zero
        return "over 1000 %"
    return tiny if error < _LEAST_DECIMAL else f"{100 * error:.2f} %"


def _notes(runs: Mapping[str, ComparedRun], quantities: list[Discrepancy]) -> Iterator[str]:
    if largest := list(dict.fromkeys(q.response for q in quantities if not q.is_relative)):
        yield f"Distances of {', '.join(largest)} are the largest over the band; others are relative norms."
    else:
        yield "Distances are relative norms over the band."
    said: dict[str, list[str]] = {}
    for label, run in runs.items():
        for remark in run._remarks:
            said.setdefault(remark, []).append(label)
    for remark, labels in said.items():
        solvers = dict.fromkeys(runs[label].solver for label in labels)
        is_of_all = len(labels) == sum(run.solver in solvers for run in runs.values())
        yield f"By {' and '.join(solvers if is_of_all else labels)}, {remark}."


def _wrapped(start: str, text: str) -> str:
    indent = " " * len(start)
    width = max(_WIDTH, len(start) + 50)
    return textwrap.fill(text, width, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)
