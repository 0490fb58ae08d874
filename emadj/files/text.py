"""The one place where text files are decoded."""

import codecs
from pathlib import Path

from emadj.errors import CaseError


def read_text(path: Path, fallback: str | None = None) -> str:
    """Read UTF-8, or UTF-16 with its mark, with any line ends. Other bytes need a `fallback` encoding."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise CaseError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
        text = data.decode(fallback, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
