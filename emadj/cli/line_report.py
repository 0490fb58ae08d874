"""The line calculator's result as text and as JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emadj.cli.report import table
from emadj.lines.result import Line
from emadj.parameters.units import format_frequency
from emadj.results.response import Response

_MOST_ROWS = 11  # of frequencies
_SHORT = {"single": "", "differential": " diff", "common": " common", "odd": " odd", "even": " even"}


def line_data(line: Line) -> dict[str, Any]:
    """All that it holds."""

    def plain(value: Any) -> Any:
        if isinstance(value, Response):
            return {"value": value.value, "derivatives": dict(value.derivatives), "unit": value.unit}
        return value

    modes = {name: {k: plain(v) for k, v in vars(mode).items()} for name, mode in line.modes.items()}
    return {**{key: plain(value) for key, value in vars(line).items()}, "modes": modes}


def line_text(line: Line, title: str, found: Mapping[str, float]) -> str:
    """The report. `found` holds the parameter that was sized, if one was."""
    heading = [
        f"{title} (quasi-static)",
        *(f"conductor {n}: {own}" for n, own in enumerate(line.conductors, 1)),
    ]
    parts = ["\n".join(heading), *(f"found: {name} = {value:.5g}" for name, value in found.items())]
    if line.modes:
        parts += [_values(line), _by_frequency(line)]
    if len(line.conductors) > 1:
        parts += _matrices(line)
    errors = ", ".join(f"{name} {100 * max(error, 1e-5):.1g} %" for name, error in line.error.items())
    return "\n\n".join([*parts, f"estimated error: {errors}"])


def _drives(line: Line) -> list[str]:
    """The modes that differ in more than their impedance."""
    return [name for name in line.modes if name not in ("odd", "even")]


def _values(line: Line) -> str:
    """A column for each quantity, with its derivatives below it."""
    columns = {f"Z{_SHORT[name]} Ohm": mode.impedance for name, mode in line.modes.items()}
    columns |= {f"eps_eff{_SHORT[name]}": line.modes[name].effective_permittivity for name in _drives(line)}
    first = _drives(line)[0]
    columns[f"loss{_SHORT[first]} dB/{line.unit}"] = line.modes[first].loss

    def last(values: np.ndarray, digits: int) -> str:
        return f"{np.ravel(values)[-1] + 0.0:.{digits}g}"

    rows = [["value", *(last(own.value, 5) for own in columns.values())]]
    idle = []
    for name in line.impedance.derivatives:
        if any(np.any(own.derivatives[name]) for own in columns.values()):
            rows.append([f"d/d{name}", *(last(own.derivatives[name], 4) for own in columns.values())])
        else:
            idle.append(name)
    note = f"Z and eps_eff are without loss; the loss is at {format_frequency(line.frequency[-1])}"
    note += f"; lengths in {line.unit}" + f"\nwithout effect here: {', '.join(idle)}" * bool(idle)
    return f"{table(['', *columns], rows)}\n\n{note}"


def _by_frequency(line: Line) -> str:
    shown = np.unique(np.linspace(0, len(line.frequency) - 1, _MOST_ROWS).round().astype(int))
    header = [
        "GHz",
        "|Z| Ohm",
        f"ps/{line.unit}",
        *(f"{part} dB/{line.unit}" for part in ("metal", "dielectric")),
    ]
    tables = []
    for name in _drives(line):
        mode = line.modes[name]
        columns = line.frequency / 1e9, abs(mode.complex_impedance.value), mode.delay.value * 1e12
        rows = [
            [
                *(f"{own[n]:.4f}" for own in columns),
                *(f"{own.value[n]:.4g}" for own in (mode.conductor_loss, mode.dielectric_loss)),
                f"{100 * mode.dispersion[n]:.2f}",
            ]
            for n in shown
        ]
        tables.append(f"{name}\n" * (name != "single") + table([*header, "dispersion %"], rows))
    return "\n\n".join(tables)


def _matrices(line: Line) -> Iterator[str]:
    numbers = [str(n + 1) for n in range(len(line.conductors))]
    for title, matrix in (("C pF/m", line.capacitance.value * 1e12), ("L nH/m", line.inductance.value * 1e9)):
        rows = [[n, *(f"{entry:.5g}" for entry in row)] for n, row in zip(numbers, matrix, strict=True)]
        yield table([title, *numbers], rows)
