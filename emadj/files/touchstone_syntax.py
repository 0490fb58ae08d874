"""The lines of a Touchstone file, sorted into options, keywords, numbers and the comments that matter."""

import math
import re
from dataclasses import dataclass, field

from emadj.errors import CaseError, suggestion

Line = tuple[int, list[float]]  # a line's number in the file, and the numbers on it

_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|-inf", re.IGNORECASE)
_IMPEDANCE_COMMENT = re.compile(r"port impedance\s*(?=[-+.0-9])", re.IGNORECASE)
_OPTIONS = {
    "unit": ("hz", "khz", "mhz", "ghz", "thz"),
    "kind": ("s", "y", "z", "h", "g"),
    "format": ("db", "ma", "ri"),
}
_KEYWORDS = (
    "Version",
    "Number of Ports",
    "Two-Port Data Order",
    "Number of Frequencies",
    "Number of Noise Frequencies",
    "Reference",
    "Matrix Format",
    "Mixed-Mode Order",
    "Begin Information",
    "End Information",
    "Network Data",
    "Noise Data",
    "End",
)
_BY_LETTERS = {re.sub(r"[^a-z]", "", keyword.lower()): keyword for keyword in _KEYWORDS}


def fault(line: int, cause: str) -> CaseError:
    return CaseError(f"line {line}: {cause}")


def numbers(words: list[str], line: int) -> list[float]:
    for word in words:
        if not _NUMBER.fullmatch(word) or float(word) == math.inf:
            hint = "; write decimals with a point, and separate numbers by spaces" * (
                "," in word or ";" in word
            )
            raise fault(line, f"{word[:40]!r} is not a number{hint or '; a comment starts with !'}")
    return [float(word) for word in words]


@dataclass
class Sections:
    options: dict[str, str] = field(default_factory=lambda: {"unit": "ghz", "kind": "s", "format": "ma"})
    option_line: int = 0
    resistances: list[float] = field(default_factory=list)
    keywords: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    data: list[Line] = field(default_factory=list)
    noise: list[Line] = field(default_factory=list)
    impedances: list[Line] = field(default_factory=list)  # from comments such as "! Port Impedance 50 0"
    comments: list[str] = field(default_factory=list)
    last_line: int = 1
    _open: str = ""  # the keyword that the next lines belong to
    _in_impedances: bool = False

    def read(self, text: str) -> "Sections":
        for line, raw in enumerate(text.rstrip("\x1a \t\n").split("\n"), 1):
            content, _, comment = (part.strip() for part in raw.partition("!"))
            self.last_line = line
            if not content:
                self._comment(line, comment)
                continue
            self._in_impedances = False
            if self._open == "Begin Information" and not content.lower().startswith("[end information]"):
                continue
            if self._open == "End":
                raise fault(line, "only comments may follow [End]")
            if content.startswith("#"):
                self._options(line, content[1:].lower().split())
            elif content.startswith("["):
                self._keyword(line, content)
            else:
                self._values(line, content.split())
        return self

    def _comment(self, line: int, comment: str) -> None:
        words = comment.split()
        if self.data and (match := _IMPEDANCE_COMMENT.match(comment)):
            self.impedances.append((line, numbers(comment[match.end() :].split(), line)))
            self._in_impedances = True
        elif self._in_impedances and all(map(_NUMBER.fullmatch, words)):
            self.impedances[-1][1].extend(numbers(words, line))
        else:
            self._in_impedances = False
            self.comments.append(comment)

    def _options(self, line: int, words: list[str]) -> None:
        if self.option_line:  # the format says that only the first counts
            return
        self.option_line, seen = line, set()
        words = words[::-1]
        while words:
            word = words.pop()
            option = "r" if word == "r" else next((key for key in _OPTIONS if word in _OPTIONS[key]), None)
            if option is None or option in seen:
                raise fault(line, f"unexpected '{word}' in the option line, which reads like # GHz S MA R 50")
            seen.add(option)
            self.options[option] = word
            while option == "r" and words and not words[-1].isalpha():
                self.resistances += numbers([words.pop()], line)
        if "r" in seen and not self.resistances:
            raise fault(line, "R must be followed by the reference resistance")

    def _keyword(self, line: int, content: str) -> None:
        name, _, rest = content[1:].partition("]")
        keyword = _BY_LETTERS.get(re.sub(r"[^a-z]", "", name.lower()))
        if keyword is None:
            raise fault(line, f"unknown keyword [{name[:40]}]{suggestion(name, _KEYWORDS)}")
        if keyword in self.keywords:
            raise fault(line, f"[{keyword}] was already given on line {self.keywords[keyword][0]}")
        if keyword != "Version" and "Version" not in self.keywords:
            raise fault(line, f"[{keyword}] belongs to version 2, but no [Version] 2.0 comes before it")
        self.keywords[keyword], self._open = (line, rest.lower().split()), keyword

    def _values(self, line: int, words: list[str]) -> None:
        if self._open in ("Reference", "Mixed-Mode Order"):
            self.keywords[self._open][1].extend(word.lower() for word in words)
            return
        values = numbers(words, line)
        if not self.option_line:
            raise fault(line, "data come before the option line, which reads like # GHz S MA R 50")
        if self._open not in ("", "Network Data", "Noise Data"):
            raise fault(line, "in version 2, [Network Data] must come before the data")
        (self.noise if self._open == "Noise Data" else self.data).append((line, values))
