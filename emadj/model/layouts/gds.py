"""One layer of a cell of a GDSII library, by gdstk, with its references and paths as polygons."""

import graphlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, missing_extra
from emadj.model.layouts.artwork import Artwork, filled
from emadj.model.layouts.layer_choice import chosen
from emadj.support.limits import LAYOUT_FIGURES, require_at_most

_END_OF_LIBRARY = b"\x00\x04\x04"
_ROUND_ENDS = 1e-4  # mm, by which the round end of a path may stray


def read_gds(path: Path, data: bytes, layer: str | None, cell: str | None, unit: float | None) -> Artwork:
    """The polygons of `layer`, as "1/0", or as "1" for all its datatypes. `data` is what the file holds.

    `unit`, in mm, replaces the file's own.
    """
    try:
        import gdstk
    except ImportError:
        raise missing_extra("a GDSII file", "gdstk") from None
    if not data.rstrip(b"\0").endswith(_END_OF_LIBRARY):
        raise CaseError("it breaks off before the end of its library; export or copy it again")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scale = unit or gdstk.gds_units(path)[0] * 1e3
            library = gdstk.read_gds(path, tolerance=_ROUND_ENDS / scale)
        except (OSError, RuntimeError, ArithmeticError) as error:
            raise CaseError(f"it is not a whole GDSII file ({error}); export it again") from None
    cells: dict[str, Any] = {own.name: own for own in library.cells}
    # KLayout keeps its own notes in a cell that nothing refers to.
    tops = [own.name for own in library.top_level() if own.name != "$$$CONTEXT_INFO$$$"]
    top = cells[chosen("cell", cell, tops if tops and cell is None else cells)]
    require_at_most(LAYOUT_FIGURES, _figures(top), "figures")
    polygons = top.get_polygons()
    names = [f"{polygon.layer}/{polygon.datatype}" for polygon in polygons]
    wanted = {name for name in names if name.partition("/")[0] == layer} or {
        chosen("layer", layer, set(names))
    }
    areas = [filled(scale * np.array(p.points)) for p, n in zip(polygons, names, strict=True) if n in wanted]
    caveats = ["some of its records, such as nodes, are not read"] * any(
        "record" in str(own.message).lower() for own in caught
    )
    if empty := sum(not area.area for area in areas):
        caveats.append(f"{empty} polygons or paths of no area are left out")
    if labels := [own.text for own in top.get_labels() if f"{own.layer}/{own.texttype}" in wanted]:
        caveats.append(f"{len(labels)} labels have no area and are left out, such as {labels[0]!r}")
    return Artwork([(area, True) for area in areas if area.area], caveats)


def _figures(top: Any) -> int:
    """How many a cell holds at any depth. A reference to a missing cell, or to itself, is refused."""
    cells, pending = {}, [top]
    while pending:
        if isinstance(cell := pending.pop(), str):
            raise CaseError(f"it refers to the cell {cell}, which it lacks; export it with all its cells")
        if cell.name not in cells:
            cells[cell.name] = cell
            pending += [reference.cell for reference in cell.references]
    needs = {name: [reference.cell.name for reference in cell.references] for name, cell in cells.items()}
    counts: dict[str, int] = {}
    try:
        for name in graphlib.TopologicalSorter(needs).static_order():
            counts[name] = len(cells[name].polygons) + len(cells[name].paths)
            counts[name] += sum(
                max(r.repetition.size, 1) * counts[r.cell.name] for r in cells[name].references
            )
    except graphlib.CycleError as error:
        raise CaseError(f"its cell {error.args[1][0]} holds itself") from None
    return counts[top.name]
