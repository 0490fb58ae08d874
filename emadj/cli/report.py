"""Results as text and as JSON."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any

from emadj.cli.antenna_report import antenna_columns, antenna_data
from emadj.cli.field_report import field_notes
from emadj.cli.match_report import has_match, match_data, match_notes
from emadj.cli.port_report import line_notes, pair_data, pair_parts
from emadj.cli.signal_report import signal_data, signal_tables
from emadj.errors import warnings_ignored
from emadj.files.json_files import json_text
from emadj.results.display import TextTable, error_note, heading, number_table, s_table, sweep_table
from emadj.results.labels import printable
from emadj.results.result import Result


def emit(arguments: argparse.Namespace, text: str, data: dict[str, Any]) -> None:
    """Print `data` as JSON under --json, nothing under --quiet, and otherwise the text."""
    if arguments.json:
        print(json_text(data))
    elif not arguments.quiet:
        print(printable(text))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Rows under a header, as text in aligned columns."""
    return TextTable(header, rows).text()


def result_data(result: Result) -> dict[str, Any]:
    """A result for the JSON output, without its fields and waveforms."""
    names = ("title", "unit", "solver", "method", "converged", "frequency", "s")
    return {
        **{name: getattr(result, name) for name in names},
        **{name: dict(getattr(result, name)) for name in ("parameters", "ds", "details")},
        **({"error": dataclasses.asdict(result.error)} if result.error else {}),
        **antenna_data(result),
        **pair_data(result),
        **({"match": match_data(result)} if has_match(result) else {}),
        **signal_data(result),
        "responses": {
            name: {"value": r.value, "derivatives": dict(r.derivatives), "unit": r.unit}
            for name, r in result.responses.items()
        },
    }


def result_text(result: Result) -> str:
    """The report of a result: its heading, and the tables and notes that apply to it."""
    with warnings_ignored():  # an exact null shows as -inf and nan
        parts = [s_table(result).text()] if result.s.size else []
        parts += pair_parts(result)
        if result.far_field is not None:
            parts.append(sweep_table(result, *antenna_columns(result)).text())
        if has_match(result) and (notes := match_notes(result)):
            parts.append("\n".join(notes))
    parts += ["\n".join(notes)] if (notes := line_notes(result)) else []
    parts += [table(header, rows) for header, *rows in signal_tables(result)]
    if result.numbers():
        parts.append(number_table(result).text())
    parts += ["\n".join(notes)] if (notes := field_notes(result)) else []
    return "\n\n".join([heading(result), *parts, *_block_note(result), *error_note(result)])


def _block_note(result: Result) -> list[str]:
    """A line with the solver of each full-wave block, if there are any."""
    solvers = [
        f"{key.removeprefix('solver of ')} by {solver}"
        for key, solver in result.details.items()
        if key.startswith("solver of ")
    ]
    return [f"blocks: {', '.join(solvers)}"] if solvers else []
