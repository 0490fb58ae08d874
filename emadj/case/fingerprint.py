"""A digest of all the input of a job, by which a journal or an MPI rank knows that it has the same."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from emadj.case.description import Description
from emadj.case.writer import case_text
from emadj.model.goals import Stage
from emadj.model.observers import Functional
from emadj.solver import Settings


def block_files(case: Description) -> Iterator[Path]:
    """The files that a case reads, at any depth."""
    from emadj.case.reader import read_case

    yield from (Path(str(shape.file)) for shape in case._file_shapes())
    for element in case.elements:
        if "file" in element.values:
            yield element.path().resolve()
        if element.type == "case":
            yield from block_files(read_case(element.path(), Description))


def fingerprint(case: Description, settings: Settings, stages: Sequence[Stage] = ()) -> str:
    """A SHA-256 digest of the case, its files, its functionals' source, the settings and the stages.

    Comments, threads and the limit on evaluations change no evaluation, and so are left out.
    """
    lasting = dataclasses.replace(settings, threads=None, memory=None, scratch=None, progress=None)
    digest = hashlib.sha256(f"{case_text(case)}{lasting}{list(stages)}".encode())
    for path in block_files(case):
        digest.update(path.read_bytes())
    for shape in case._file_shapes():  # it is solved as it was loaded, whatever its file holds by now
        digest.update(shape.digest)
    for response in case.responses:
        if isinstance(response, Functional):
            with suppress(OSError, TypeError):  # one typed at a prompt has no source
                digest.update(inspect.getsource(response.function).encode())
    return digest.hexdigest()
