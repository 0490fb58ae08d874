"""Results as short tables, in text and in HTML."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import warnings_ignored
from emadj.parameters.units import frequency_unit
from emadj.results.data import ResultData
from emadj.results.error import per_cent
from emadj.results.labels import one_line
from emadj.results.lookup import named_response
from emadj.results.names import s_name
from emadj.results.response import Response
from emadj.results.waves.pairs import PAIR_QUANTITIES
from emadj.results.waves.port_waves import lines_of

_MAX_ROWS = 11
_MAX_ENTRIES = 4
_MAX_PARAMETER_COLUMNS = 6
_MAX_PARAMETER_ROWS = 12


class TextTable(NamedTuple):
    """Rows of text under a header, with a note below them."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def text(self) -> str:
        """The table as lines of text, with its columns aligned on the right."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in (self.header, *self.rows)]
        return "\n".join(lines + ["", self.note] * bool(self.note))

    def html(self) -> str:
        """The table as an HTML element."""

        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        note = f"<p><small>{html.escape(self.note)}</small></p>" * bool(self.note)
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>{note}"


def as_text(result: ResultData) -> str:
    """The heading and tables of a result, for a terminal."""
    return "\n\n".join([heading(result), *(table.text() for table in _tables(result)), *_contents(result)])


def as_html(result: ResultData) -> str:
    """The heading and tables of a result, for a notebook."""
    tables = "".join(table.html() for table in _tables(result))
    contents = "".join(f"<p>{html.escape(line)}</p>" for line in _contents(result))
    return f"<div><p><b>{html.escape(heading(result))}</b></p>{tables}{contents}</div>"


def _tables(result: ResultData) -> list[TextTable]:
    return ([s_table(result)] if result.s.size else []) + ([number_table(result)] if result.numbers() else [])


def _contents(result: ResultData) -> list[str]:
    """Lines with the estimated errors, and with what the result holds beside the tables."""
    arrays = [name for name, response in result.responses.items() if np.ndim(response.value)]
    named = {"responses": arrays, "fields": result.fields, "signals": result.signals}
    parts = [f"{key} {one_line(', '.join(names), 60)}" for key, names in named.items() if names]
    parts += [key for key in ("far_field", "currents") if getattr(result, key) is not None]
    return [*error_note(result), *[f"also holds: {'; '.join(parts)}"] * bool(parts)]


def error_note(result: ResultData) -> list[str]:
    """A line with the estimated errors, if the result has them. Of many parameters, it has the strongest."""
    if (error := result.error) is None:
        return []
    shown = _strongest(result)[:_MAX_PARAMETER_ROWS]

    def of_derivatives(key: str, errors: Mapping[str, float]) -> list[str]:
        return [f"d{key}/d{name} {per_cent(own)}" for name, own in errors.items() if name in shown]

    parts = [f"S {error.s.max():.2g}", *of_derivatives("S", error.ds)] if result.s.size else []
    if error.gain is not None:
        parts += [
            f"gain {error.gain.max():.2g} dB",
            *of_derivatives("gain", error.dresponses.get("gain", {})),
        ]
    for key in (
        key for key in ("Zline", "epsilon_eff", *PAIR_QUANTITIES, *result.responses) if key in error.responses
    ):
        parts.append(f"{key} {per_cent(error.responses[key])}")
        parts += of_derivatives(key, error.dresponses.get(key, {})) if key in result.responses else []
    return [f"estimated error: {', '.join(parts)}"]


def _strongest(result: ResultData) -> list[str]:
    """The parameters, from the one that moves S most."""
    return sorted(result.ds, key=lambda p: -abs(result.ds[p]).max(initial=0) * abs(result.parameters[p] or 1))


def heading(result: ResultData) -> str:
    """One line with the title, the solver, the size of the run, and a mark if it did not converge."""
    counted = ("cells", "segments", "harmonics", "steps")
    counts = {key: result.details.get(key) for key in counted}
    facts = [result.solver, *(f"{n:,} {key}" for key, n in counts.items() if isinstance(n, int | np.integer))]
    verdict = "" if result.converged else "  NOT CONVERGED"
    return f"{one_line(result.title) or 'Result'} ({', '.join(facts)}){verdict}"


def s_table(result: ResultData) -> TextTable:
    """The first column of S at a few frequencies, and how each parameter moves its main entry."""

    def quietly(name: str) -> Response:
        with warnings_ignored():  # an exact null shows as -inf and nan
            return named_response(result, name)

    count = result.s.shape[1]
    names = [s_name(out, 0, count) for out in range(count if count <= _MAX_ENTRIES else 1)]
    columns = {}
    for name in names:
        columns[f"{name} dB"] = (quietly(f"db({name})").value, ".2f")
        columns[f"{name} deg"] = (quietly(f"phase({name})").value, ".1f")
    if result.error is not None:
        columns["S error"] = (result.error.s, ".1e")
    if count > _MAX_ENTRIES:  # of many outputs, the one that takes the most power
        outputs = abs(result.s[:, 1:, 0])
        columns["to port"] = (outputs.argmax(axis=1) + 2, "d")
        columns["dB"] = (20 * np.log10(np.maximum(outputs.max(axis=1), 1e-300)), ".2f")
    # A lossless one-port only turns in phase, and so says nothing in dB.
    main = names[min(len(names), 2) - 1]
    if lines_of(result) and len(names) > 1:  # port 2 is then another mode, which may get nothing
        main = names[1 + abs(result.s[:, 1:, 0]).sum(axis=0).argmax()]
    form = "phase" if count == 1 and abs(result.s).min() > 0.999 else "db"
    return sweep_table(result, columns, main, quietly(f"{form}({main})"))


def sweep_table(
    result: ResultData, given: dict[str, tuple[np.ndarray, str]], main: str, response: Response
) -> TextTable:
    """A table at a few frequencies: the `given` columns, and the derivatives of the response called `main`.

    `given` maps each heading to its values [frequency] and their format.
    """
    unit, size = frequency_unit(result.frequency[-1])
    columns = {unit: (result.frequency / size, ".4f"), **given}
    shown = [p for p in response.derivatives if p in _strongest(result)[:_MAX_PARAMETER_COLUMNS]]
    columns.update({f"d/d{p}": (response.derivatives[p], ".4g") for p in shown})
    picked = np.unique(np.linspace(0, len(result.frequency) - 1, _MAX_ROWS).round().astype(int))
    rows = [[format(values[i], style) for values, style in columns.values()] for i in picked]
    note = f"d/dp: {response.unit.removesuffix('i')} of {main} per unit of p (lengths in {result.unit})"
    if hidden := len(result.ds) - len(shown):
        note += f"; {hidden} weaker parameters are left out here"
    return TextTable(list(columns), rows, note if shown else "")


def number_table(result: ResultData) -> TextTable:
    """A row for the value, the unit and each derivative; a column for each response."""
    responses = result.numbers()
    rows = [["value", *(f"{r.value[()]:.6g}" for r in responses.values())]]
    rows.append(["unit", *(r.unit or "1" for r in responses.values())])
    names = list(next(iter(responses.values())).derivatives)
    for name in names[:_MAX_PARAMETER_ROWS]:
        rows.append([f"d/d{name}", *(f"{r.derivatives[name][()]:.4g}" for r in responses.values())])
    hidden = len(names) - _MAX_PARAMETER_ROWS
    return TextTable(["", *responses], rows, f"{hidden} more derivatives are left out here" * (hidden > 0))
