"""The figures of a search and of a yield."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from emadj.design.excess import Excess, weigh
from emadj.design.optimum import Optimum
from emadj.design.problem import Evaluation
from emadj.design.search import Trial
from emadj.design.shapes.outline_gradient import OutlineGradient, outline_gradient
from emadj.design.spread import Margin, Spread
from emadj.design.targets import Target
from emadj.design.yields import Yield
from emadj.geometry.scene import Scene
from emadj.parameters.units import frequency_unit
from emadj.plot.figures import new_figure
from emadj.plot.outlines import aspect_of, draw_change, draw_gradient
from emadj.results.names import split_response

_DEPTH = 40  # dB beyond the limits that a panel shows
_MAX_SPREADS = 4
_MAX_SHARES = 12
_LIMIT = "tab:red"
_EITHER_SIDE = np.array([-0.5, 0.5])


def search_figure(optimum: Optimum, title: str) -> Figure:
    """Each response before and after with its limits, the course of the search, and the outline's change."""
    groups, shape = _groups(optimum._problem.targets), _shape_change(optimum)
    heights = [2.7 * (len(groups) + 1)]
    heights += [2 * (0.9 + min(7 * aspect_of(shape[0], shape[2].cut), 3.5))] if shape else []
    figure = new_figure(title or "Optimisation", 9, sum(heights))
    upper, *lower = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    *panels, course = upper.subplots(len(groups) + 1)
    if shape:
        (before, after, gradient), (change, start) = shape, lower[0].subplots(2)
        draw_change(change, before, after, gradient.cut)
        draw_gradient(start, before, gradient, "the worst margin of the start", optimum.unit)
    for panel, (label, members) in zip(panels, groups.items(), strict=True):
        _draw_group(panel, optimum, members)
        panel.set_ylabel(_with_unit(label, optimum.goals[members[0]].unit), parse_math=False)
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    _draw_course(course, optimum.history)
    for panel in upper.axes:
        panel.grid(alpha=0.3)
    return figure


def _shape_change(optimum: Optimum) -> tuple[Scene, Scene, OutlineGradient] | None:
    """The scenes before and after, and the gradient of the worst margin at the start, if an outline moves."""
    problem = optimum._problem
    designs = [np.array(list(values.values())) for values in (optimum.history[0].values, optimum.values)]
    if not (shapes := problem.region.shapes) or not shapes.is_drawn:
        return None
    start = Evaluation(designs[0], designs[0], 0 * designs[0], optimum._before)
    model = Excess.of(problem.targets, start, weigh(problem.targets, start.readings))
    excess, rates = model.after(0 * designs[0])
    before, after = map(shapes.scene, designs)
    # Parameters that only scatter, as a board's thicknesses do, must not choose a cut that hides the change.
    is_shown = (designs[0] != designs[1]) | np.array_equal(designs[0], designs[1])
    slopes = zip(shapes.names, -rates[excess.argmax()], is_shown, strict=True)
    gradient = outline_gradient(before, {name: slope for name, slope, shown in slopes if shown})
    return (before, after, gradient) if gradient and len(before.shapes) == len(after.shapes) else None


def _groups(targets: Sequence[Target]) -> dict[str, list[int]]:
    """The goals of each panel. Many responses of one form, as of a multiplexer's channels, share one."""
    groups: dict[str, list[int]] = {}
    for index, target in enumerate(targets):
        form = split_response(target.response)[0]
        alike = {other.response for other in targets if split_response(other.response)[0] == form}
        groups.setdefault(form if form and len(alike) > 3 else target.response, []).append(index)
    return groups


def _draw_group(panel: Axes, optimum: Optimum, members: list[int]) -> None:
    """Draw the responses of these goals before and after the search, with their limits."""
    targets, frequency = optimum._problem.targets, optimum._problem.frequency
    unit, size = frequency_unit(frequency[-1])
    over_band = not math.isnan(optimum.goals[members[0]].frequency)
    x = frequency / size if over_band else np.arange(optimum._after[members[0]].sweep.size)
    curves = list({targets[index].response: index for index in members}.values())
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(curves))) if curves[1:] else ["tab:blue"]
    marker = "o" if len(x) <= 25 else ""
    for index, colour in zip(curves, colours, strict=True):
        for name, readings, style in (
            ("before", optimum._before, {"color": "0.6", "linestyle": "--", "linewidth": 1}),
            ("after", optimum._after, {"color": colour}),
        ):
            lines = panel.plot(x, readings[index].sweep.reshape(len(x), -1), marker=marker, ms=3, **style)
            lines[0].set_label(name if index == curves[0] else None)
    limits = []
    for target in (targets[index] for index in members):
        span = np.array(target.band) / size if target.band else x[[0, -1]] + (not over_band) * _EITHER_SIDE
        limits += _draw_limits(panel, span, target.low, target.high)
    panel.lines[-1].set_label("limit")
    panel.set_xlabel(f"frequency ({unit})" if over_band else "")
    if not over_band:
        panel.set_xticks([])
    if optimum.goals[members[0]].unit.startswith("dB"):
        bottom, top = panel.get_ylim()
        panel.set_ylim(max(bottom, min(limits) - _DEPTH), min(top, max(limits) + _DEPTH))


def _draw_limits(panel: Axes, span: np.ndarray, low: float, high: float) -> list[float]:
    """Draw the finite limits over a span and return them. The markers point to the side that is allowed."""
    limits = [(limit, marker) for limit, marker in ((low, "^"), (high, "v")) if math.isfinite(limit)]
    for limit, marker in limits:
        panel.plot(span, [limit, limit], color=_LIMIT, marker=marker, ms=5)
    return [limit for limit, _ in limits]


def _draw_course(panel: Axes, history: Sequence[Trial]) -> None:
    """Draw the worst margin against the number of the evaluation."""
    kept = [trial for trial in history if trial.outcome in ("start", "accepted", "fresh grid")]
    panel.plot([t.number for t in kept], [t.margin for t in kept], ".-", label="accepted")
    panel.axhline(0, color=_LIMIT)
    panel.set_ylim(panel.get_ylim())  # a wild trial must not flatten the course
    for outcome, style in (("rejected", "kx"), ("fresh grid", "go")):
        if trials := [trial for trial in history if trial.outcome == outcome]:
            panel.plot(
                [t.number for t in trials], [t.margin for t in trials], style, mfc="none", label=outcome
            )
    panel.set(xlabel="evaluation", ylabel=_with_unit("worst margin", history[0].unit))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))


def yield_figure(estimate: Yield) -> Figure:
    """The spread of the goals that fail most, above the samples' margins and the parameters' shares."""
    tightest = sorted(estimate.goals, key=lambda goal: goal.passing)[:_MAX_SPREADS]
    shown = [goal for goal in estimate.goals if goal in tightest]
    doubt = " (NOT TO BE TRUSTED)" if estimate.doubts else ""
    title = f"{estimate.title + ': ' if estimate.title else ''}yield {100 * estimate.value:.1f} %{doubt}"
    figure = new_figure(title, max(9, 3.5 * len(shown)), 7)
    upper, lower = figure.subfigures(2, squeeze=False)[:, 0]
    for panel, goal in zip(upper.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        _draw_spread(panel, goal)
    upper.legend(*upper.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    margins, shares = lower.subplots(1, 2)
    margins.hist(estimate.margins[np.isfinite(estimate.margins)], bins=60)
    margins.axvline(0, color=_LIMIT)
    margins.set(xlabel=_with_unit("worst margin", estimate.unit), ylabel="samples")
    names = list(estimate.shares)[:_MAX_SHARES][::-1]
    shares.barh(names, [estimate.shares[name] for name in names])
    shares.set_ylim(min(len(names) - 5, 0) - 0.6, len(names) - 0.4)
    shares.set_xlabel("share of the variance")
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _draw_spread(panel: Axes, goal: Spread) -> None:
    nominal: Margin = goal.nominal
    if len(np.unique(goal.frequency)) == len(goal.frequency) > 1:
        unit, size = frequency_unit(goal.frequency[-1])
        x, points = goal.frequency / size, np.arange(len(goal.value))
        panel.set_xlabel(f"frequency ({unit})")
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.ticklabel_format(axis="x", useOffset=False)
    else:  # each point is a level stretch
        points = np.repeat(np.arange(len(goal.value)), 2)
        x = points + np.tile([0, 1], len(goal.value))
        panel.set_xticks([])
    bands = {"worst case": (goal.lowest, goal.highest)}
    bands["mean ± σ"] = goal.mean - goal.deviation, goal.mean + goal.deviation
    floor = nominal.value - _DEPTH if nominal.unit.startswith("dB") else -np.inf
    ceiling = nominal.value + _DEPTH if nominal.unit.startswith("dB") else np.inf
    for (label, edges), alpha in zip(bands.items(), (0.2, 0.4), strict=True):
        low, high = (np.clip(edge[points], floor, ceiling) for edge in edges)
        panel.fill_between(x, low, high, color="tab:blue", alpha=alpha, linewidth=0, label=label)
    panel.plot(x, np.clip(goal.value[points], floor, ceiling), color="black", label="nominal")
    _draw_limits(panel, x[[0, -1]], nominal.min, nominal.max)
    panel.lines[-1].set_label("limit")
    panel.set_ylabel(_with_unit(nominal.response, nominal.unit), parse_math=False)
    panel.grid(alpha=0.3)


def _with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
