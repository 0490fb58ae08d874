"""Results as text and as JSON."""

import argparse
import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from emadj.antenna import is_antenna
from emadj.cli.antenna_report import antenna_columns, antenna_data, line_notes
from emadj.cli.field_report import field_notes, number_rows
from emadj.cli.match_report import match_data, match_notes
from emadj.cli.signal_report import signal_data, signal_tables
from emadj.errors import EmadjWarning
from emadj.result import Response, Result, s_name
from emadj.units import frequency_unit

_MAX_ROWS = 11
_MAX_ENTRIES = 4
_MAX_PARAMETER_COLUMNS = 6


def emit(arguments: argparse.Namespace, text: str, data: dict[str, Any]) -> None:
    if arguments.json:
        print(json.dumps(data, default=_json_value))
    elif not arguments.quiet:
        print(text)


def _json_value(value: Any) -> Any:
    if np.iscomplexobj(value):
        return {"re": np.real(value).tolist(), "im": np.imag(value).tolist()}
    return value.tolist()


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))


def result_data(result: Result) -> dict[str, Any]:
    names = ("title", "unit", "solver", "method", "converged", "frequency", "s")
    return {
        **{name: getattr(result, name) for name in names},
        **{name: dict(getattr(result, name)) for name in ("parameters", "ds", "details")},
        **antenna_data(result),
        **({"match": match_data(result)} if is_antenna(result) else {}),
        **signal_data(result),
        "responses": {
            name: {"value": r.value, "derivatives": dict(r.derivatives), "unit": r.unit}
            for name, r in result.responses.items()
        },
    }


def result_text(result: Result) -> str:
    facts = [
        f"{result.details[key]:,} {key}"
        for key in ("cells", "segments", "harmonics", "steps")
        if key in result.details
    ]
    heading = f"{result.title or 'Result'} ({', '.join([result.solver, *facts])})"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmadjWarning)  # an exact null shows as -inf and nan
        parts = _s_tables(result) if result.s.size else []
        if result.far_field is not None:
            parts += _sweep_table(result, *antenna_columns(result))
        if is_antenna(result) and (notes := match_notes(result)):
            parts.append("\n".join(notes))
    parts += ["\n".join(notes)] if (notes := line_notes(result)) else []
    parts += [table(header, rows) for header, *rows in signal_tables(result)]
    if result.numbers():
        header, *rows = number_rows(result)
        parts.append(table(header, rows))
    parts += ["\n".join(notes)] if (notes := field_notes(result)) else []
    return "\n\n".join([heading + ("" if result.converged else "  NOT CONVERGED"), *parts])


def _s_tables(result: Result) -> list[str]:
    """The first column of S at a few frequencies, and how each parameter moves its main entry."""
    count = result.s.shape[1]
    names = [s_name(out, 0, count) for out in range(count if count <= _MAX_ENTRIES else 1)]
    columns = {}
    for name in names:
        columns[f"{name} dB"] = (result.response(f"db({name})").value, ".2f")
        columns[f"{name} deg"] = (result.response(f"phase({name})").value, ".1f")
    if count > _MAX_ENTRIES:  # of many outputs, the one that takes the most power
        outputs = abs(result.s[:, 1:, 0])
        columns["to port"] = (outputs.argmax(axis=1) + 2, "d")
        columns["dB"] = (20 * np.log10(np.maximum(outputs.max(axis=1), 1e-300)), ".2f")
    # A lossless one-port only turns in phase, and so says nothing in dB.
    main = names[min(len(names), 2) - 1]
    response = result.response(f"{'phase' if count == 1 and abs(result.s).min() > 0.999 else 'db'}({main})")
    return _sweep_table(result, columns, main, response)


def _sweep_table(
    result: Result, given: dict[str, tuple[np.ndarray, str]], main: str, response: Response
) -> list[str]:
    """Columns with their formats, between the frequency and the derivatives of the response called `main`."""
    unit, size = frequency_unit(result.frequency[-1])
    columns = {unit: (result.frequency / size, ".4f"), **given}
    largest = sorted(result.ds, key=lambda p: -abs(result.ds[p]).max() * abs(result.parameters[p]))
    shown = [p for p in response.derivatives if p in largest[:_MAX_PARAMETER_COLUMNS]]
    columns.update({f"d/d{p}": (response.derivatives[p], ".4g") for p in shown})
    picked = np.unique(np.linspace(0, len(result.frequency) - 1, _MAX_ROWS).round().astype(int))
    rows = [[format(values[i], style) for values, style in columns.values()] for i in picked]
    parts = [table(list(columns), rows)]
    if shown:
        note = f"d/dp: {response.unit.removesuffix('i')} of {main} per unit of p (lengths in {result.unit})"
        hidden = len(result.ds) - len(shown)
        parts.append(note + (f"; {hidden} weaker parameters are in the result file" if hidden else ""))
    return parts
