"""`emadj.load` and `emadj.save`. The libraries behind them are imported on first use."""

import os
import re
from pathlib import Path

from emadj.case.case import Case
from emadj.errors import CaseError
from emadj.files.atomic import replacing
from emadj.result import Result


def load(path: str | os.PathLike[str]) -> Case:
    """Read a case file."""
    from emadj.case.reader import read_case

    if Path(path).suffix.lower() in (".h5", ".hdf5"):
        raise CaseError(f"{path} is a result, not a case; give the .toml file, or use emadj.load_result")
    return read_case(path)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    from emadj.files.hdf5 import read_result

    return read_result(path)


def save(item: Result | Case, path: str | os.PathLike[str]) -> None:
    """Write a case, or a result as its suffix says: .h5, Touchstone .sNp, or a .png, .svg or .pdf figure."""
    path = Path(path)
    suffix = path.suffix.lower()
    if isinstance(item, Case):
        with replacing(path) as scratch:
            scratch.write_text(item.to_toml(), encoding="utf-8")
    elif suffix in (".h5", ".hdf5"):
        from emadj.files.hdf5 import write_result

        write_result(item, path)
    elif re.fullmatch(r"\.s\d+p", suffix):
        from emadj.files.touchstone import write_touchstone

        if suffix != f".s{item.s.shape[1]}p":
            raise CaseError(f"cannot write {path}: this result's ports need the suffix .s{item.s.shape[1]}p")
        write_touchstone(item, path)
    elif suffix in (".png", ".svg", ".pdf"):
        from emadj.plot.figures import save_figure
        from emadj.plot.responses import response_figure

        save_figure(response_figure(item), path)
    else:
        raise CaseError(f"cannot write {path}: use the suffix .h5, .sNp, .png, .svg or .pdf")
