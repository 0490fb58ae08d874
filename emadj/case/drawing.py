"""Figures of a result's fields, with the geometry that the text of its case describes."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import cast

from emadj.errors import CaseError, EmadjWarning, located, require_choice
from emadj.expressions import Value
from emadj.model.structure import Structure
from emadj.parameters import Scope
from emadj.result import Result

FIGURES = (".png", ".svg", ".pdf")


def draw_field(
    result: Result, name: str, path: str | os.PathLike[str], quantity: str | None = None, **at: Value
) -> None:
    """Draw an observer, map or design region into an image file. `at` holds x, y, z, time or frequency."""
    from emadj.case.reader import read_geometry
    from emadj.grid.scene import make_scene
    from emadj.plot.fields import field_figure
    from emadj.plot.figures import save_figure

    if Path(path).suffix.lower() not in FIGURES:
        raise CaseError(f"cannot write {path}: use the suffix {', '.join(FIGURES)}")
    require_choice("field", name, result.fields)
    place = {}
    for axis, value in at.items():
        require_choice("axis", axis, result.fields[name].coordinates)
        with located(axis):
            place[axis] = Scope((), {}, result.unit).constant(value, axis if len(axis) > 1 else "length")
    with located("the case in the result"), warnings.catch_warnings():
        warnings.simplefilter("ignore", EmadjWarning)  # they were given when it was solved
        case = read_geometry(result.case)
        scene = make_scene(cast(Structure, case._model()), case._scope(), 1.0)
    title = f"{result.title}: {name}" if result.title else name
    save_figure(field_figure(result.fields[name], scene, title, quantity, place), Path(path))


def draw_responses(result: Result, path: Path) -> list[Path]:
    """S into `path`, and the named responses beside it or in its place. Returns what was written."""
    from emadj.plot.figures import save_figure
    from emadj.plot.named import named_figure
    from emadj.plot.responses import response_figure
    from emadj.plot.signals import signal_figures

    figures = {path: response_figure(result)} if result.s.size else {}
    if result.numbers():
        figures[path.with_stem(f"{path.stem}-responses") if figures else path] = named_figure(result)
    for subject, figure in signal_figures(result).items():
        figures[path.with_stem(f"{path.stem}-{subject}")] = figure
    for own, figure in figures.items():
        save_figure(figure, own)
    return list(figures)
