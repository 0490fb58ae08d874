"""The chart of a TDR trace: the impedance over time, and below it how each parameter moves it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from emadj.plot.figures import new_figure
from emadj.plot.steps import parameter_steps
from emadj.results.result import Result
from emadj.results.waves.port_responses import TdrTrace

_MAX_PARAMETERS = 8
_SETTLED = 0.02  # of the trace's range
_MOST_SHOWN = 10  # times the impedance at the start; an open end would flatten the rest
_LEAST_RANGE = 0.04  # of that impedance, so that the ripple of a matched line does not fill the panel


def tdr_figure(result: Result, trace: TdrTrace, name: str, kinds: Mapping[str, str], trims: bool) -> Figure:
    """If it `trims`, the figure ends soon after the trace has settled."""
    ohms = trace.impedance.value
    ohms = np.where(ohms < _MOST_SHOWN * ohms[0], ohms, np.nan)
    shown = slice(_settled(ohms, trace) if trims else None)
    time, steps = trace.time[shown] * 1e9, parameter_steps(result, kinds)
    changes = {
        p: np.where(np.isnan(ohms), np.nan, d)[shown] * steps[p].size
        for p, d in trace.impedance.derivatives.items()
    }
    strongest = sorted(changes, key=lambda p: -np.nanmax(abs(changes[p])))[:_MAX_PARAMETERS]
    title = (result.title or "TDR") + ("" if result.converged else " (NOT CONVERGED)")
    figure = new_figure(title, 9, 6.5 if changes else 4)
    panels = figure.subplots(2 if changes else 1, sharex=True, squeeze=False)[:, 0]
    panels[0].plot(time, ohms[shown], color="black")
    panels[0].set(ylabel="impedance (ohm)", title=f"{name}, with a rise of {trace.rise * 1e12:.3g} ps")
    if trace.error is not None:
        low, high = ((ohms + sign * trace.error)[shown] for sign in (-1, 1))
        panels[0].fill_between(
            time, low, high, color="grey", alpha=0.35, linewidth=0, label="estimated error"
        )
        panels[0].legend(fontsize="small", frameon=False)
    bottom, top = panels[0].get_ylim()
    spare = max(_LEAST_RANGE * ohms[0] - (top - bottom), 0) / 2
    panels[0].set_ylim(bottom - spare, top + spare)
    for parameter in (p for p in changes if p in strongest):
        panels[1].plot(time, changes[parameter], label=f" {steps[parameter].label}")
    if changes:
        panels[1].set_ylabel("change of the impedance (ohm)")
        panels[1].legend(title="for a rise of", loc="center left", bbox_to_anchor=(1, 0.5))
    panels[-1].set_xlabel("time there and back, from the reference plane (ns)")
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure


def _settled(ohms: np.ndarray, trace: TdrTrace) -> int:
    """The number of samples that show all that happens, with a margin."""
    level = np.nan_to_num(ohms, nan=_MOST_SHOWN * ohms[0])
    moving = np.flatnonzero(abs(level - level[-1]) > _SETTLED * np.ptp(level))
    last = max(trace.time[moving[-1]], 0) if len(moving) else 0
    return int(np.searchsorted(trace.time, 1.25 * last + 4 * trace.rise)) + 1
