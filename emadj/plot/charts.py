"""The charts of one port at one frequency, alone or together on a sheet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from emadj.design.shapes.outline_gradient import outline_gradient
from emadj.errors import CaseError
from emadj.geometry.scene import Scene
from emadj.parameters.units import format_frequency
from emadj.plot.figures import new_figure
from emadj.plot.outlines import aspect_of, draw_gradient
from emadj.plot.patterns import FEWEST_ANGLES, cuts, draw_pattern_cut, draw_surface, has_surface, peak
from emadj.plot.ranking import draw_ranking
from emadj.plot.smith import draw_smith
from emadj.plot.wires import draw_wire_current
from emadj.results.names import s_name
from emadj.results.result import Result

_SIDE = 4.6  # inches of a panel


class _Panel(NamedTuple):
    """One chart: Matplotlib's name for its projection, and the function that draws it."""

    projection: str | None
    draw: Callable[[Any], None]


def chart_figure(
    result: Result, charts: Sequence[str], port: int, index: int, response: str | None
) -> Figure:
    """Those of `charts` that the result can give. If it can give none, the last one says why."""
    panels: list[_Panel] = []
    for chart in charts:
        try:
            panels += _MAKERS[chart](result, port, index, response)
        except CaseError:
            if chart == charts[-1] and not panels:
                raise
    rows = -(-len(panels) // (4 if len(panels) > 6 else 3))
    columns = -(-len(panels) // rows)
    driven = f"port {port + 1} driven, " * (result.s.shape[1] > 1)
    title = f"{result.title or 'Result'}\n{driven}{format_frequency(result.frequency[index])}"
    caveat = "" if result.converged else " (NOT CONVERGED)"
    figure = new_figure(title + caveat, max(_SIDE * columns, 6), 0.5 + _SIDE * rows)
    for place, panel in zip(figure.subfigures(rows, columns, squeeze=False).flat, panels, strict=False):
        panel.draw(place.add_subplot(projection=panel.projection))
    return figure


def _smith(result: Result, port: int, index: int, response: str | None) -> list[_Panel]:
    if not result.s.size:
        raise CaseError("this result has no S-parameters for a Smith chart")
    return [_Panel(None, partial(draw_smith, result=result, port=port, index=index))]


def _cuts(result: Result, port: int, index: int, response: str | None) -> list[_Panel]:
    if result.far_field is None or not (planes := cuts(result.far_field, *peak(result, port, index))):
        raise CaseError(f"a cut needs at least {FEWEST_ANGLES} values of theta or of phi in [far_field]")
    return [
        _Panel("polar", partial(draw_pattern_cut, result=result, port=port, index=index, cut=cut))
        for cut in planes
    ]


def _pattern(result: Result, port: int, index: int, response: str | None) -> list[_Panel]:
    if result.far_field is None or not has_surface(result.far_field):
        raise CaseError(f"a pattern needs at least {FEWEST_ANGLES} values of theta and of phi in [far_field]")
    return [_Panel("3d", partial(draw_surface, result=result, port=port, index=index))]


def _current(result: Result, port: int, index: int, response: str | None) -> list[_Panel]:
    if (wires := result.currents) is None:
        raise CaseError(
            "only the method of moments (--solver mom) gives the current on wires; for that on a surface, "
            "record H with an observer and draw its quantity J"
        )
    current = wires.current[index, port]
    return [_Panel("3d", partial(draw_wire_current, ends=wires.ends, current=current, unit=result.unit))]


def _ranking(result: Result, port: int, index: int, response: str | None) -> list[_Panel]:
    if not result.ds:
        raise CaseError("this result holds no derivatives to rank")
    names = [response] if response else _main_responses(result, port, index)
    return [_Panel(None, partial(draw_ranking, result=result, name=name, index=index)) for name in names]


def gradient_figure(result: Result, scene: Scene, port: int, index: int, response: str | None) -> Figure:
    """The gradient of a real response along the outline that the parameters move."""
    if not result.ds:
        raise CaseError("this result holds no derivatives to draw")
    name = response or _main_responses(result, port, index)[0]
    name = f"db({name})" if np.iscomplexobj(result.response(name).value) else name
    shown = result.response(name)
    at = index if np.ndim(shown.value) else ()
    gradient = outline_gradient(scene, {p: float(shown.derivatives[p][at]) for p in result.ds})
    if gradient is None:
        raise CaseError("no parameter moves the outline of a solid or a sheet; use the chart 'ranking'")
    height = 1.4 + min(8 * aspect_of(scene, gradient.cut), 6)
    figure = new_figure(result.title or "Result", 10, height)
    name += f" at {format_frequency(result.frequency[index])}" * bool(np.ndim(shown.value))
    draw_gradient(figure.subplots(), scene, gradient, name, shown.unit)
    return figure


def _main_responses(result: Result, port: int, index: int) -> list[str]:
    count = result.s.shape[1]
    if not count:
        return list(result.numbers())[:3]
    names = [s_name(port, port, count)]
    if (far := result.far_field) is not None and far.field.derivatives:
        theta, phi = peak(result, port, index)
        names.append(
            f"gain(theta={far.theta[theta]:g}, phi={far.phi[phi]:g}{f', port={port + 1}' * (count > 1)})"
        )
    return names


_MAKERS = {"smith": _smith, "cuts": _cuts, "pattern": _pattern, "current": _current, "ranking": _ranking}
