"""The figure of a comparison: a column for a response and for each of its derivatives.

The rows are the values by each run, their distances from the reference, and the numbers of the table.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emadj.design.check import all_responses
from emadj.design.comparison.compare import SolverComparison
from emadj.design.comparison.measures import paired
from emadj.design.comparison.runs import Discrepancy, quantity_name
from emadj.design.comparison.table import strongest_parameters
from emadj.parameters.units import frequency_unit
from emadj.plot.figures import new_figure
from emadj.results.labels import one_line
from emadj.results.names import s_name
from emadj.results.response import Response

_MOST_PARAMETERS = 3
_MOST_RESPONSES = 3
_DASHES = ("-", "--", "-.", ":")  # so that curves which coincide can all be seen
_MARKS: dict[str, dict[str, Any]] = {
    "from_reference": {"marker": "o", "label": "from the reference"},
    "estimated": {"marker": "s", "markerfacecolor": "none", "markersize": 10, "label": "estimated"},
    "from_differences": {"marker": "x", "markersize": 8, "label": "from differences"},
}


def comparison_figure(comparison: SolverComparison) -> Figure:
    """The panels of the chosen responses, or else of S, or else of the case's own responses."""
    solved = {label: all_responses(run.result) for label, run in comparison.runs.items() if run.result}
    first = next(iter(solved.values()))
    names = list(comparison._chosen or (["S"] if "S" in first else first))[:_MOST_RESPONSES]
    columns = [None, *strongest_parameters(comparison.runs, _MOST_PARAMETERS)]
    frequency = next(run.result.frequency for run in comparison.runs.values() if run.result)
    is_curve = [np.shape(first[name].value)[:1] == frequency.shape for name in names]
    heights = [row for curve in is_curve for row in [2.5, 2.0] * curve + [0.9 + 0.22 * len(solved)]]
    figure = new_figure(comparison.title or "Comparison", max(2 + 3.7 * len(columns), 8), 1.3 + sum(heights))
    rows = iter(figure.subplots(len(heights), len(columns), squeeze=False, height_ratios=heights))
    colours = colormaps["tab10" if len(solved) <= 10 else "tab20"]
    styles = {
        label: {"color": colours(number % colours.N), "linestyle": _DASHES[number % len(_DASHES)]}
        for number, label in enumerate(solved)
    }
    for name, curve in zip(names, is_curve, strict=True):
        responses = {label: held[name] for label, held in solved.items() if name in held}
        if curve:
            for parameter, *panels in zip(columns, next(rows), next(rows), strict=True):
                _draw_curves(panels, comparison, responses, (name, parameter), frequency, styles)
        for parameter, panel in zip(columns, next(rows), strict=True):
            _draw_marks(panel, comparison, quantity_name(name, parameter), styles)
            panel.tick_params(labelleft=parameter is None)
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    _draw_legend(figure, comparison, styles)
    return figure


def _draw_curves(
    panels: list[Axes],
    comparison: SolverComparison,
    responses: Mapping[str, Response],
    quantity: tuple[str, str | None],
    frequency: np.ndarray,
    styles: Mapping[str, dict[str, Any]],
) -> None:
    """Above, one entry by each run; below, the largest distance of any entry from the reference."""
    (above, below), (name, parameter) = panels, quantity
    unit, size = frequency_unit(frequency[-1])
    x, marker = frequency / size, "." if len(frequency) <= 25 else ""
    entry, heading = _entry(name, next(iter(responses.values())), parameter)

    def draw(values: np.ndarray, **style: Any) -> None:
        shown = values.reshape(len(x), -1)[:, entry]
        with np.errstate(divide="ignore"):
            shown = 20 * np.log10(abs(shown)) if quantity == ("S", None) else shown
        above.plot(x, abs(shown) if np.iscomplexobj(shown) else shown, **style)

    has_reference = comparison.reference in comparison.runs
    for label, response in responses.items():
        if parameter is not None and parameter not in response.derivatives:
            continue
        own, other = paired(response, comparison._beside[label].get(name), parameter)
        draw(own, marker=marker, **styles[label])
        if other is not None and not has_reference:
            has_reference = True
            draw(other, color="0.8", linewidth=5, marker="o" * (len(x) == 1), zorder=1)
        if other is not None and label != comparison.reference:
            with np.errstate(invalid="ignore"):
                apart = abs(own - other).reshape(len(x), -1).max(axis=1)
            if (apart > 0).any():
                below.semilogy(x, np.where(apart > 0, apart, np.nan), marker=marker, **styles[label])
    above.set_title(one_line(heading, 40), fontsize="medium")
    below.sharex(above)
    below.set_xlabel(f"frequency ({unit})")
    if parameter is None:
        below.set_ylabel("from the reference")
    if not below.lines:
        _say_empty(below)
        below.set_yticks([])


def _entry(name: str, response: Response, parameter: str | None) -> tuple[int, str]:
    """The flat index of the entry to draw, and its heading. Of S it is S21, and else the largest."""
    if name == "S":
        ports = response.value.shape[1]
        entry = s_name(out := min(1, ports - 1), 0, ports)
        return out * ports, f"|{quantity_name(entry, parameter)}|" if parameter else f"{entry} (dB)"
    sizes = abs(response.value).reshape(len(response.value), -1).max(axis=0)
    heading = quantity_name(name, parameter)
    heading = f"|{heading}|" if np.iscomplexobj(response.value) else heading
    heading += f" ({response.unit})" * bool(response.unit and parameter is None)
    return int(sizes.argmax()), heading + ", largest entry" * (len(sizes) > 1)


def _draw_marks(
    panel: Axes, comparison: SolverComparison, key: str, styles: Mapping[str, dict[str, Any]]
) -> None:
    """A line for each run, with the three errors of the table on it."""
    quantity: Discrepancy | None = None
    for height, label in enumerate(styles):
        if own := comparison.runs[label].quantities.get(key):
            quantity = own
            for field, mark in _MARKS.items():
                if 0 < (error := getattr(own, field) or 0) < np.inf:
                    panel.semilogx(error, height, color=styles[label]["color"], **mark)
    panel.set_yticks(range(len(styles)), [one_line(label, 32) for label in styles])
    panel.set_ylim(len(styles) - 0.5, -0.5)
    panel.set_xlabel(
        one_line(f"{'largest' if quantity and not quantity.is_relative else 'relative'} error of {key}", 45)
    )
    if panel.lines:
        errors = np.log10(np.array([line.get_xdata() for line in panel.lines], float))
        margin = 0.05 * (1 + np.ptp(errors))  # so that no mark is cut by the frame
        panel.set_xlim(10 ** np.floor(errors.min() - margin), 10 ** np.ceil(errors.max() + margin))
        panel.tick_params(which="minor", labelbottom=False)
    else:
        _say_empty(panel)
        panel.set_xticks([])


def _say_empty(panel: Axes) -> None:
    panel.text(0.5, 0.5, "nothing to show", ha="center", va="center", color="0.5", transform=panel.transAxes)


def _draw_legend(figure: Figure, comparison: SolverComparison, styles: Mapping[str, dict[str, Any]]) -> None:
    def named(label: str) -> str:
        result = comparison.runs[label].result if label in comparison.runs else None
        text = f" {one_line(label, 32)}" + " (reference)" * (label == comparison.reference)
        return text + " (NOT CONVERGED)" * bool(result and not result.converged)

    handles = [Line2D([], [], label=named(label), **style) for label, style in styles.items()]
    if comparison.reference not in styles:
        handles.append(Line2D([], [], color="0.8", linewidth=5, label=named(comparison.reference)))
    handles += [Line2D([], [], color="black", linestyle="", **mark) for mark in _MARKS.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=int(figure.get_figwidth() / 2.7))
