"""The TOML of a case file, with the slips that people make in it named."""

import re
import tomllib
from typing import Any

from emadj.case.tables.arrays import without_arrays
from emadj.case.tables.key_case import with_lower_keys
from emadj.errors import CaseError

FORMAT_VERSION = 1
_FILE = re.compile(
    r'((?:^|[{,])[ \t]*(?:file|outline|openings)[ \t]*=[ \t]*)("[^"\n]*")', re.MULTILINE | re.IGNORECASE
)
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
_NO_BREAK_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*)|[\xa0\u2007\u202f]""")
_TRUTH = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*)|=[ \t]*+(?i:true|false)\b""")
# The time and memory that tomllib takes grow with the square of a key's dots.
_DEEP_KEY = re.compile(
    r"""(?:^|[{,])[ \t\[]{0,200}+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}""",
    re.MULTILINE,
)
_HINTS = {
    r"[“”‘’„]": 'use plain quotes, ", in place of typographic ones',
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"""(?<![\w."])\.\d|\d\.\s*(?:[,\]}]|$)""": "a number needs a digit on both sides of its point",
    r'"[^"]*\\': "a backslash needs single quotes round its text",
    r"^(?:;|//|%|!)": "a comment starts with #",
    r"^[^=]*[^\x00-\x7f][^=]*=": "a name with other letters than A to Z needs quotes",
    r"""^[^="']*=[^"']*$""": "expressions and numbers with a unit need quotes",
}


def tidied(text: str) -> str:
    """Mend what has one meaning, though TOML forbids it: a Windows path, pasted spaces, and True."""
    if "\\" in text:
        text = _FILE.sub(lambda match: match[1] + _BACKSLASH.sub("/", match[2]), text)
    if any(space in text for space in "\xa0\u2007\u202f"):
        text = _NO_BREAK_SPACE.sub(lambda match: match[1] or " ", text)
    return _TRUTH.sub(lambda match: match[1] or match[0].lower(), text)


def parse(text: str) -> dict[str, Any]:
    """The tables of a case file, with keys in lower case, arrays written out and the version checked."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise CaseError(f"line {line}: its key is nested too deep")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise CaseError("not valid TOML: its brackets are nested too deep") from None
    except ValueError as error:
        raise CaseError(f"not valid TOML: {error}{_quoted_line(text, str(error))}") from None
    if not tables:
        raise CaseError("it is empty; 'emadj example' lists cases to start from")
    tables = with_lower_keys(tables)
    version = tables.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or not 1 <= version < 2**31:
        raise CaseError("format_version: expected a whole number, such as 1")
    if version > FORMAT_VERSION:
        raise CaseError(
            f"it is a case of format version {version}, but this emadj reads up to version {FORMAT_VERSION}; "
            "install a newer emadj"
        )
    return without_arrays(tables)


def _quoted_line(text: str, message: str) -> str:
    """The end of a message about bad TOML: the line itself, and the likely slip in it."""
    lines = text.split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    if not place and "(at end of document)" not in message:
        return ""
    line = lines[int(place[1]) - 1 if place else -1].strip()[:100]
    if not line:
        return ""
    if "overwrite" in message or "twice" in message:
        return f" in {line!r}; it was given before, and a table that repeats needs [[double brackets]]"
    return f" in {line!r}" + next((f"; {hint}" for slip, hint in _HINTS.items() if re.search(slip, line)), "")
