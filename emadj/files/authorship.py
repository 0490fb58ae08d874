"""Telling the files that emadj wrote, which a new run may replace, from everyone else's."""

import re
from pathlib import Path

FIGURE_MARK = "drawn by emadj"  # in a figure's metadata
SOLID_MARK = "exported by emadj"  # in the head of a STEP, STL, DXF, Gerber or drill file
_HEAD_BYTES = 4096
# The marks that each kind of file has near its start. Release 0.1 wrote the same, but in figures.
_MARKS = {
    r"\.(s\d+p|ts)": rb"(?m)^! emadj, solver ",
    r"\.(png|svg)": FIGURE_MARK.encode(),
    r"\.(step|stp|stl|dxf|gbr|drl)": SOLID_MARK.encode(),
    r"\.xdmf": rb'(?s)^<\?xml[^>]*>\s*<Xdmf Version="2.0">.*:/fields/',
    r"\.json": rb'^\{"format": "emadj-',
    r"\.csv": rb"^evaluation,stage,outcome,",
}


def is_foreign(path: Path) -> bool:
    """Whether `path` is an output by its suffix, and holds something that emadj did not write."""
    suffix = path.suffix.lower()
    if not path.is_file() or not path.stat().st_size:
        return False
    if suffix in (".h5", ".hdf5"):
        return not _is_result(path)
    if suffix == ".pdf":  # its metadata come last
        return FIGURE_MARK.encode() not in path.read_bytes()
    for suffixes, mark in _MARKS.items():
        if re.fullmatch(suffixes, suffix):
            with path.open("rb") as file:
                return not re.search(mark, file.read(_HEAD_BYTES))
    return False


def _is_result(path: Path) -> bool:
    import h5py

    with path.open("rb") as stream:  # HDF5 takes no lock on a stream, so a viewer's lock does not matter
        try:
            with h5py.File(stream, "r") as file:
                return str(file.attrs["format"]).startswith("emadj-")
        except (OSError, RuntimeError, LookupError, ValueError, TypeError):
            return False
