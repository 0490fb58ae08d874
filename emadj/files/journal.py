"""The finished parts of a search or a sweep, each in a file, so that a kill loses only those under way."""

import dataclasses
import hashlib
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from emadj.design.problem import Evaluation
from emadj.design.targets import Reading
from emadj.errors import CaseError, warn
from emadj.files.atomic import replacing
from emadj.files.text import read_text
from emadj.result import Result

_OWN_FILE = re.compile(r"\d+\.(npz|h5)|\.\d+\.(npz|h5)\.\d+\.part")
_READING = [field.name for field in dataclasses.fields(Reading)]


class _Folder:
    """`fingerprint` stands for all that the entries depend on."""

    job: str

    def __init__(self, folder: Path, fingerprint: str, resume: bool) -> None:
        self.folder, label = folder, folder / "fingerprint"
        if resume and label.is_file():
            if read_text(label) != fingerprint:
                raise CaseError(
                    f"cannot resume from {folder}: the case, a file that it reads or the options have "
                    "changed since; restore them, or start anew without resume"
                )
            return
        if resume:
            warn(f"there is nothing to resume in {folder}, so the {self.job} starts from the beginning")
        try:
            folder.mkdir(exist_ok=True)
            own = [path for path in folder.iterdir() if _OWN_FILE.fullmatch(path.name)]
            if own and not label.is_file():
                raise CaseError(f"{folder} holds other files than a journal's; choose another folder")
            for path in own:
                path.unlink()
        except OSError as error:
            raise CaseError(f"cannot write {folder}: {error.strerror}") from None
        with replacing(label) as scratch:
            scratch.write_text(fingerprint, encoding="utf-8")


class PointJournal(_Folder):
    """A point is known by its values, so a wider sweep finds those of a narrower one."""

    job = "sweep"

    def save(self, point: Mapping[str, float], result: Result) -> None:
        from emadj.files.hdf5 import write_result

        write_result(result, self._path(point))

    def load(self, point: Mapping[str, float]) -> Result | None:
        from emadj.files.hdf5 import read_result

        if not (path := self._path(point)).is_file():
            return None
        try:
            return read_result(path)
        except CaseError:
            warn(f"{path} is damaged, so its point is solved again")
            return None

    def _path(self, point: Mapping[str, float]) -> Path:
        words = " ".join(f"{name}={point[name]:.12g}" for name in sorted(point))
        return self.folder / f"{int(hashlib.sha256(words.encode()).hexdigest()[:20], 16)}.h5"


class Journal(_Folder):
    job = "search"

    def save(self, number: int, evaluation: Evaluation) -> None:
        from emadj.files.hdf5 import write_result

        path, result = self._path(number), evaluation.result
        if result is not None:
            write_result(result, path.with_suffix(".h5"))
        facts = {name: getattr(evaluation, name) for name in ("failure", "seconds", "gridded")}
        facts |= {"goals": len(evaluation.readings), "inputs": result and list(map(str, result._inputs))}
        arrays = {name: getattr(evaluation, name) for name in ("design", "anchor", "cell")}
        for index, reading in enumerate(evaluation.readings):
            arrays |= {f"{name}{index}": getattr(reading, name) for name in _READING}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, facts=json.dumps(facts), **arrays)

    def load(self, number: int) -> Evaluation | None:
        if not (path := self._path(number)).is_file():
            return None
        try:
            return _read(path)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            warn(f"{path} is damaged, so the search goes on from the evaluation before it")
            return None

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:04}.npz"


def _read(path: Path) -> Evaluation:
    from emadj.files.hdf5 import read_result

    with path.open("rb") as opened, np.load(opened) as file:
        facts = json.loads(str(file["facts"]))
        readings = []
        for index in range(facts.pop("goals")):
            arrays = {name: file[f"{name}{index}"] for name in _READING}
            readings.append(Reading(unit=str(arrays.pop("unit")), **arrays))
        if (inputs := facts.pop("inputs")) is not None:
            result = read_result(path.with_suffix(".h5"))
            facts["result"] = dataclasses.replace(result, _inputs=tuple(map(Path, inputs)))
        return Evaluation(file["design"], file["anchor"], file["cell"], readings, **facts)
