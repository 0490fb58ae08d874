"""The set of files of a board, and their names."""

from collections import defaultdict
from pathlib import Path

import shapely

from emadj.errors import CaseError
from emadj.files.atomic import together
from emadj.files.layouts.dxf_writer import write_dxf
from emadj.files.layouts.gerber_writer import write_excellon, write_gerber
from emadj.geometry.boards.copper import Fabrication, Hole


def write_board(board: Fabrication, outline: shapely.Geometry | None, mm: float, path: Path) -> list[Path]:
    """One DXF file; or a Gerber file for each layer, and drill files. `mm` is the board's unit."""
    regions = {name: region for name, region in board.copper.items() if not region.is_empty}
    count, drills = len(board.levels), _drill_sets(board, mm)
    functions = {
        name: f"Copper,L{number},{'Top' if number == 1 else 'Bot' if number == count else 'Inr'}"
        for number, name in enumerate(board.levels, 1)
    }
    names = [name.casefold() for name in (*regions, *drills, *["outline"] * (outline is not None))]
    for name in (name for name in names if names.count(name) > 1):
        raise CaseError(f"two files or layers would be named {name}; rename that layer of the stack-up")
    if outline is not None:
        regions["outline"], functions["outline"] = outline, "Profile,NP"
    regions = {name: shapely.transform(region, lambda own: mm * own) for name, region in regions.items()}
    if path.suffix.lower() == ".dxf":
        write_dxf(regions, {name: holes for name, (_, holes) in drills.items()}, path)
        return [path]
    paths = []
    with together():
        for name, region in regions.items():
            paths.append(path.with_stem(f"{path.stem}-{name}") if len(regions) > 1 else path)
            write_gerber(region, functions[name], paths[-1])
        for name, (function, holes) in drills.items():
            paths.append(path.with_name(f"{path.stem}-{name}.drl"))
            write_excellon(holes, function, paths[-1])
    return paths


def _drill_sets(board: Fabrication, mm: float) -> dict[str, tuple[str, list[Hole]]]:
    """The holes in mm that are drilled together, by the name of their set, with its X2 file function."""
    names, sets = list(board.levels), defaultdict(list)
    for hole in board.holes:
        low, high = hole.levels
        near = 1e-9 * (high - low)
        met = [n for n, (a, b) in enumerate(board.levels.values(), 1) if a <= high + near and b >= low - near]
        # One that meets a single layer goes on to a ground that is a wall of the domain.
        span = (met[0], met[-1]) if len(met) > 1 else (1, len(names))
        start, end = (tuple(mm * own for own in point) for point in hole[:2])
        sets[hole.is_plated, *span].append(hole._replace(start=start, end=end, diameter=mm * hole.diameter))
    drills = {}
    for (is_plated, first, last), holes in sets.items():
        name, kind = ("vias", "PTH") if is_plated else ("holes", "NPTH")
        if (first, last) != (1, len(names)):
            name += f"-{names[first - 1]}-{names[last - 1]}"
            kind = "Blind" if first == 1 or last == len(names) else "Buried"
        drills[name] = f"{'Plated' if is_plated else 'NonPlated'},{first},{max(last, 2)},{kind}", holes
    return drills
