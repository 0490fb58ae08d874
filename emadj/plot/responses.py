"""The figure of a result: S above, and below it how each parameter moves S."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from emadj.errors import warnings_ignored
from emadj.parameters.units import frequency_unit
from emadj.plot.figures import new_figure
from emadj.plot.steps import ParameterStep, parameter_steps
from emadj.results.error import per_cent
from emadj.results.names import s_name
from emadj.results.result import Result
from emadj.results.waves.pairs import main_entries, pairs_of
from emadj.results.waves.port_responses import matrices

_MAX_ENTRIES = 4
_MAX_PARAMETERS = 8
_MAX_LABELS = 24
# In inches: a panel's width, the room for its labels and between panels, the margins, and a legend's letter.
_PANEL, _LABELS, _GAP, _BELOW, _ABOVE, _LETTER = 3.2, 1.05, 0.25, 0.55, 0.55, 0.08


def response_figure(result: Result, kinds: Mapping[str, str] | None = None, is_mixed: bool = False) -> Figure:
    """A column for each entry of S's first column, or for the main mixed-mode entries.

    Each has its size, and the changes of its size and phase.
    """
    count = result.s.shape[1]
    first_column = [s_name(out, 0, count) for out in range(count)]
    # Many outputs, as of a multiplexer, share one wide panel beside the column of the common port.
    entries, outputs = (first_column, []) if count <= _MAX_ENTRIES else (first_column[:1], first_column[1:])
    error = result.error.s if result.error else None
    if is_mixed:
        entries, outputs, error = main_entries(pairs_of(result), count), [], matrices(result, True).error
    steps = parameter_steps(result, kinds or {})
    shown = _strongest(result, steps)
    title = (result.title or "S-parameters") + ("" if result.converged else " (NOT CONVERGED)")
    figure = new_figure(title, 13 if outputs else 1.8 + 4 * len(entries), 7 if shown else 3.5)
    if not outputs:
        figure.set_layout_engine("none")  # solving for the margins takes longer than a small run
    left, *right = figure.subfigures(1, 2 if outputs else 1, squeeze=False)[0]
    axes = left.subplots(3 if shown else 1, len(entries), sharex=True, squeeze=False)
    unit, size = frequency_unit(result.frequency[-1])
    frequency, marker = result.frequency / size, "." if len(result.frequency) <= 25 else ""
    for column, entry in zip(axes.T, entries, strict=True):
        with warnings_ignored():  # an exact null leaves a gap in the curve
            level, phase = result.response(f"db({entry})"), result.response(f"phase({entry})")
        column[0].plot(frequency, level.value, color="black", marker=marker)
        if error is not None:
            draw_error_band(column[0], frequency, level.value, error)
        column[0].set_ylabel(f"{entry} (dB)")
        for panel, response in zip(column[1:], (level, phase), strict=False):
            for name in shown:
                panel.plot(frequency, response.derivatives[name] * steps[name].size, marker=marker)
            panel.set_ylabel(f"change of {entry} ({response.unit})")
        column[-1].set_xlabel(f"frequency ({unit})")
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    if shown:
        errors = (
            {name: f" (error {per_cent(own)})" for name, own in result.error.ds.items()}
            if result.error
            else {}
        )
        labels = [f" {steps[n].label}{errors.get(n, '')}" for n in shown]  # a legend drops what starts with _
        place = "outside right center" if outputs else "center right"
        left.legend(axes[1, 0].lines, labels, title="for a rise of", loc=place)
    if right:
        _draw_outputs(right[0].subplots(), result, outputs)
    else:
        _place(figure, axes, left.legends)
    return figure


def _place(figure: Figure, axes: np.ndarray, legends: Sequence[Legend]) -> None:
    """Give the panels fixed margins, and the figure more width for its legend."""
    (rows, columns), (width, height) = axes.shape, figure.get_size_inches()
    letters = max((len(text.get_text()) for legend in legends for text in legend.get_texts()), default=0)
    spare = bool(legends) * (0.8 + _LETTER * max(letters, 12))
    width = columns * (_LABELS + _PANEL) + spare + _GAP
    figure.set_size_inches(width, height)
    rise = (height - _BELOW - _ABOVE + _GAP) / rows
    for (row, column), panel in np.ndenumerate(axes):
        corner = _LABELS + column * (_LABELS + _PANEL), _BELOW + (rows - 1 - row) * rise
        panel.set_position((corner[0] / width, corner[1] / height, _PANEL / width, (rise - _GAP) / height))
        panel.ticklabel_format(axis="y", scilimits=(-3, 4))  # so that no label outgrows its margin
        panel.yaxis.set_label_coords(-(_LABELS - 0.35) / _PANEL, 0.5)


def draw_error_band(panel: Axes, frequency: np.ndarray, level: np.ndarray, error: np.ndarray) -> None:
    """Shade the levels in dB that an error of S allows. The panel keeps the range of its curve."""
    size, (bottom, top) = 10 ** (level / 20), panel.get_ylim()
    low, high = (20 * np.log10(np.maximum(size + sign * error, 1e-15)) for sign in (-1, 1))
    label = f"estimated error, up to {error.max():.2g}"
    panel.fill_between(frequency, low, high, color="grey", alpha=0.35, linewidth=0, label=label)
    panel.set_ylim(bottom, top)
    panel.legend(fontsize="small", frameon=False)


def _draw_outputs(panel: Axes, result: Result, outputs: list[str]) -> None:
    unit, size = frequency_unit(result.frequency[-1])
    with np.errstate(divide="ignore"):
        levels = 20 * np.log10(abs(result.s[:, 1:, 0]))
    panel.set_prop_cycle(color=colormaps["turbo"](np.linspace(0.05, 0.95, len(outputs))))
    panel.plot(result.frequency / size, levels, marker="." if len(levels) <= 25 else "", label=outputs)
    panel.set(xlabel=f"frequency ({unit})", ylabel="transmission from port 1 (dB)")
    bottom, top = panel.get_ylim()
    panel.set_ylim(max(bottom, top - 80), top)
    panel.grid(alpha=0.3)
    if len(outputs) <= _MAX_LABELS:
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _strongest(result: Result, steps: Mapping[str, ParameterStep]) -> list[str]:
    """The parameters that move S most, in the case's order."""
    ranked = sorted(result.ds, key=lambda name: -abs(result.ds[name]).max() * steps[name].size)
    return [name for name in result.ds if name in ranked[:_MAX_PARAMETERS]]
