"""Reading S-parameters and their derivatives from a file of any kind, as its suffix says."""

import os
import re
from pathlib import Path

from emadj.errors import CaseError
from emadj.results.result import Result

_TOUCHSTONE = re.compile(r"\.([syzhg]\d+p|ts)", re.IGNORECASE)


def is_result_file(path: str | os.PathLike[str]) -> bool:
    """Whether the name is that of a result file or a Touchstone file."""
    suffix = Path(path).suffix.lower()
    return suffix in (".h5", ".hdf5") or bool(_TOUCHSTONE.fullmatch(suffix))


def read_any_result(path: str | os.PathLike[str]) -> Result:
    """The result in a result file, or the S-parameters of a Touchstone file."""
    if _TOUCHSTONE.fullmatch(Path(path).suffix):
        from emadj.files.touchstone_reader import read_touchstone

        return read_touchstone(Path(path))
    if Path(path).suffix.lower() == ".toml":
        raise CaseError(f"{path} is a case, not a result; use emadj.load")
    from emadj.files.hdf5 import read_result

    return read_result(path)
