"""What all figures share."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

from emadj.errors import warn
from emadj.files.atomic import replacing
from emadj.files.authorship import FIGURE_MARK
from emadj.results.labels import one_line, printable

_TITLE_LETTERS_AN_INCH = 11
_PNG_EFFORT = 3  # of 9; quicker than the usual 6, for a somewhat larger file


def new_figure(title: str, width: float, height: float) -> Figure:
    """An empty figure of this size in inches, with its title cut to fit."""
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(one_line(title, round(_TITLE_LETTERS_AN_INCH * width)))
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix. The user's text is never read as mathematics."""
    for text in figure.findobj(Text):
        if "\\mathdefault" not in text.get_text() or text in figure.texts:  # the ticks of a logarithmic axis
            text.set(text=printable(text.get_text()), parse_math="$" not in text.get_text(), usetex=False)
    with replacing(path) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        kind = path.suffix[1:].lower()
        options: dict[str, Any] = {"pil_kwargs": {"compress_level": _PNG_EFFORT}} if kind == "png" else {}
        figure.savefig(scratch, format=kind, dpi=110, metadata={"Creator": FIGURE_MARK}, **options)
    for warning in caught:
        if not str(warning.message).startswith(("Glyph", "Matplotlib currently does not support")):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    if any(str(warning.message).startswith("Glyph") for warning in caught):
        warn("the font lacks some letters of the title or of a name, so figures show boxes for them")
