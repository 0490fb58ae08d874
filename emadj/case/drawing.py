"""Figures of a result: its charts, and its fields with the geometry that the text of its case describes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import cast

import numpy as np

from emadj.case.tables.parameter_kinds import parameter_kinds
from emadj.errors import CaseError, located, require_choice, warnings_ignored
from emadj.geometry.scene import Scene, make_scene
from emadj.model.structure import Structure
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope
from emadj.parameters.units import format_frequency
from emadj.results.antenna import is_antenna
from emadj.results.result import Result
from emadj.results.waves.pairs import mixed_ports, pairs_of
from emadj.results.waves.port_requests import PortRequest
from emadj.results.waves.port_responses import tdr_trace

FIGURES = (".png", ".svg", ".pdf")
_SHEET = ("smith", "cuts", "pattern", "current", "ranking")
CHARTS = (*_SHEET, "gradient", "tdr")


def draw_chart(
    result: Result,
    chart: str,
    path: str | os.PathLike[str],
    *,
    frequency: Value | None = None,
    port: int = 1,
    response: str | None = None,
) -> None:
    """Draw one of CHARTS, or "all" that the result can give, into an image file.

    By default `frequency` is that of an antenna's best match, or else the middle one. `response` is that
    of the ranking, the gradient or the TDR.
    """
    from emadj.plot.charts import chart_figure, gradient_figure
    from emadj.plot.figures import save_figure

    _require_figure(path)
    require_choice("chart", chart, (*CHARTS, "all"))
    if port not in range(1, max(result.s.shape[1], 1) + 1):
        raise CaseError(f"there is no port {port}: the result has {result.s.shape[1]}")
    if chart == "tdr":
        if frequency is not None:
            raise CaseError("the chart 'tdr' takes all frequencies; leave out the frequency")
        _draw_tdr(result, Path(path), port, response)
        return
    if response is not None:
        if chart not in ("ranking", "gradient", "all"):
            raise CaseError(
                f"the chart '{chart}' takes no response; only the ranking, the gradient and tdr do"
            )
        result.response(response)
    index = _frequency_index(result, frequency, port - 1)
    with warnings_ignored():  # a null leaves a gap
        if chart == "gradient":
            figure = gradient_figure(result, _scene_of(result), port - 1, index, response)
        else:
            figure = chart_figure(result, _SHEET if chart == "all" else [chart], port - 1, index, response)
    save_figure(figure, Path(path))


def _draw_tdr(result: Result, path: Path, port: int, response: str | None) -> None:
    """By default that of the port, which among pairs counts as in mixed-mode names."""
    from emadj.plot.figures import save_figure
    from emadj.plot.tdr import tdr_figure

    mixed = mixed_ports(pairs := pairs_of(result), result.s.shape[1])
    modes = "" if not pairs else "ss" if port <= len(mixed) and len(mixed[port - 1]) == 1 else "dd"
    name = response or f"tdr(S{modes}{port}{'_' * (port > 9)}{port})"
    request = PortRequest.parse(name)
    if request is None or request.quantity != "tdr" or "time" in request.times:
        raise CaseError(f"the chart 'tdr' draws a trace such as 'tdr(S11, rise=50 ps)', and not '{name}'")
    trace = tdr_trace(result, request, name)
    save_figure(tdr_figure(result, trace, name, parameter_kinds(result), "stop" not in request.times), path)


def _scene_of(result: Result) -> Scene:
    """The geometry that the text of a result's case describes."""
    from emadj.case.reader import read_geometry

    with located("the case in the result"), warnings_ignored():  # they were given when it was solved
        case = read_geometry(result.case) if result.case and result.solver != "network" else None
        if case is None:
            raise CaseError("it describes no shapes")
        return make_scene(cast(Structure, case._model()), case._scope(), 1.0)


def _frequency_index(result: Result, frequency: Value | None, port: int) -> int:
    """The index of the frequency nearest to the given one, or of the default for a chart."""
    known = result.frequency
    if frequency is None:
        return int(abs(result.s[:, port, port]).argmin()) if is_antenna(result) else len(known) // 2
    with located("frequency"):
        hertz = Scope((), {}, result.unit).constant(frequency, "frequency")
        if not known[0] * (1 - 1e-6) <= hertz <= known[-1] * (1 + 1e-6):
            low, high, given = map(format_frequency, (known[0], known[-1], hertz))
            raise CaseError(f"{given} lies outside the result's, {low} to {high}")
    return int(np.argmin(abs(known - hertz)))


def _require_figure(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FIGURES:
        raise CaseError(f"cannot write {path}: use the suffix {', '.join(FIGURES)}")


def draw_field(
    result: Result, name: str, path: str | os.PathLike[str], quantity: str | None = None, **at: Value
) -> None:
    """Draw an observer, map or design region into an image file. `at` holds x, y, z, time or frequency.

    The quantity "J" is the current on the flat metal within a record of H.
    """
    from emadj.plot.fields import field_figure
    from emadj.plot.figures import save_figure
    from emadj.plot.surface_current import current_figure

    _require_figure(path)
    require_choice("field", name, result.fields)
    place = {}
    for axis, value in at.items():
        require_choice("axis", axis, result.fields[name].coordinates)
        with located(axis):
            place[axis] = Scope((), {}, result.unit).constant(value, axis if len(axis) > 1 else "length")
    scene = _scene_of(result)
    title = f"{result.title}: {name}" if result.title else name
    if quantity == "J":
        is_2d = result.details.get("dimensions") == 2
        save_figure(current_figure(result.fields[name], scene, title, place, is_2d), Path(path))
    else:
        save_figure(field_figure(result.fields[name], scene, title, quantity, place), Path(path))


def draw_responses(result: Result, path: Path) -> list[Path]:
    """S into `path`; mixed modes, named responses and an antenna's charts beside it. Returns the paths."""
    from emadj.plot.figures import save_figure
    from emadj.plot.named import named_figure
    from emadj.plot.responses import response_figure
    from emadj.plot.signals import signal_figures

    kinds = parameter_kinds(result)
    figures = {path: response_figure(result, kinds)} if result.s.size else {}
    if figures and pairs_of(result):
        figures[path.with_stem(f"{path.stem}-mixed")] = response_figure(result, kinds, is_mixed=True)
    if result.numbers():
        figures[path.with_stem(f"{path.stem}-responses") if figures else path] = named_figure(result, kinds)
    for subject, figure in signal_figures(result).items():
        figures[path.with_stem(f"{path.stem}-{subject}")] = figure
    for target, figure in figures.items():
        save_figure(figure, target)
    written = list(figures)
    if is_antenna(result):
        written.append(path.with_stem(f"{path.stem}-antenna"))
        draw_chart(result, "all", written[-1])
    return written
