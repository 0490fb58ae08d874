"""The holes and slots of an Excellon drill file.

The format leaves the place of the decimal point, and the plating, to comments that differ from program to
program. Where none settles the point, the usual one is taken with a warning, or the user is asked.
"""

import math
import re

import numpy as np

from emadj.errors import CaseError
from emadj.model.layouts.artwork import Arc, Artwork, Drills, Piece, no_unit, stroke
from emadj.support.limits import LAYOUT_FIGURES, require_at_most

DIGITS = re.compile(r"(\d)\.(\d)(?: (LZ|TZ))?")  # as the user gives them
_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")
_UNIT = re.compile(r"(METRIC|INCH|M71|M72)(?:,([LT]Z))?(?:,(0+)\.(0+))?(?:,([LT]Z))?")
_STATED_DIGITS = re.compile(r"FORMAT\s*[=:]\s*\{?(\d)[:.](\d)")
_TOOL_IN_COMMENT = re.compile(r"HOLESIZE (\d+)\. = ([\d.]+) .*PLATED (MILS|MM)")
_NOT_PLATED = re.compile(r"NON[-_ ]?PLATED|NPTH|UNPLATED")
_ABOUT_PLATING = re.compile(r"FILEFUNCTION|APERFUNCTION|TYPE=|CONTENTS:|LAYER:|HOLESIZE.*PLATED")
_OF_THE_MACHINE = re.compile(
    r"%|M(48|95|06|09|47,.*)|(FMAT|VER|DETECT|ATC|TCST|AFS),?.*|[FS]\d+|G40|G93X0+Y0+"
)
_USUAL_DIGITS = {1.0: (3, 3), 25.4: (2, 4)}
_DIGITS_ADVICE = (
    'give those before and after the point, as in digits = "2.4 TZ", with TZ if trailing zeros are kept and '
    "LZ if leading ones are"
)


def read_excellon(text: str, unit: float | None, digits: str | None, name: str) -> dict[bool, Drills]:
    """The drills by whether they are plated, which they are unless the file or its `name` denies it.

    `unit`, in mm, and `digits` replace the file's own.
    """
    text = text.upper()
    machine = _Machine(text, unit, digits, not _NOT_PLATED.search(name.upper()))
    for number, line in enumerate(text.split("\n"), 1):
        command, _, comment = line.partition(";")
        try:
            machine.note(comment)
            machine.run("".join(command.split()).strip("\x1a\0"))
        except (CaseError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, CaseError) else "a number in it cannot be read"
            raise CaseError(f"line {number}, '{line.strip()[:40]}': {cause}") from None
    if not machine.has_ended:
        machine.caveats["it lacks the M30 that ends a drill file, so it may be cut short"] = None
    return {
        is_plated: Drills(
            np.unique(np.reshape(machine.holes[is_plated], (-1, 3)), axis=0),
            Artwork(machine.slots[is_plated], caveats=list(machine.caveats)),
        )
        for is_plated in (True, False)
    }


class _Machine:
    """The state of a drilling machine, and what it has cut."""

    def __init__(self, text: str, unit: float | None, digits: str | None, is_plated: bool) -> None:
        self.given_unit, self.stated_unit, self.is_plated = unit, 0.0, is_plated
        given, stated = DIGITS.fullmatch(digits or ""), _STATED_DIGITS.search(text)
        known = given or stated
        self.digits = (int(known[1]), int(known[2])) if known else None
        self.kept = given[3] if given else None  # "LZ" or "TZ"
        self.has_given_digits, self.has_given_zeros = bool(given), bool(self.kept)
        self.numbers = set(re.findall(r"[XY][-+]?(\d+)(?![\d.])", re.sub(";.*", "", text)))
        self.lengths = set(map(len, self.numbers - {"0", "00"}))
        self.has_leading_zeros = any(own[0] == "0" and int(own) for own in self.numbers)
        self.has_trailing_zeros = any(own[-1] == "0" and int(own) for own in self.numbers)
        self.tools: dict[int, tuple[float, float, bool]] = {}  # diameter, its unit if known, plating
        self.tool, self.point, self.mode = 0, 0j, 5
        self.is_incremental = self.is_down = self.has_ended = False
        self.holes: dict[bool, list[tuple[float, float, float]]] = {True: [], False: []}
        self.slots: dict[bool, list[Piece]] = {True: [], False: []}
        self.caveats: dict[str, None] = {}

    @property
    def unit(self) -> float:
        """That of the file's numbers, in mm."""
        if not (self.given_unit or self.stated_unit):
            raise no_unit()
        return self.given_unit or self.stated_unit

    def note(self, comment: str) -> None:
        """Take from a comment what it says of the tools that follow."""
        if _ABOUT_PLATING.search(comment):
            self.is_plated = not _NOT_PLATED.search(comment)
        if tool := _TOOL_IN_COMMENT.search(comment):
            self.stated_unit = self.stated_unit or (25.4 if tool[3] == "MILS" else 1.0)
            self.tools[int(tool[1])] = float(tool[2]), 0.0254 if tool[3] == "MILS" else 1.0, self.is_plated

    def run(self, command: str) -> None:
        """Carry out one line."""
        if stated := _UNIT.fullmatch(command):
            self.stated_unit = 1.0 if stated[1] in ("METRIC", "M71") else 25.4
            if not self.has_given_zeros:
                self.kept = stated[2] or stated[5] or self.kept
            if stated[3] and not self.has_given_digits:
                self.digits = len(stated[3]), len(stated[4])
        elif command.startswith("ICI"):
            self.is_incremental = not command.endswith("OFF")
        elif command and not _OF_THE_MACHINE.fullmatch(command):
            first, is_slot, second = command.partition("G85")
            if _WORD.sub("", first + second):
                raise CaseError("this is no command of the Excellon format")
            if is_slot:
                self._move(dict(_WORD.findall(first)))
                self._route(self._move(dict(_WORD.findall(second))), {})
            else:
                self._words(_WORD.findall(command))

    def _words(self, words: list[tuple[str, str]]) -> None:
        given = dict(words)
        if "T" in given:
            self.tool = int(given["T"])
            if "C" in given:
                self.tools[self.tool] = float(given["C"]), self.given_unit or self.stated_unit, self.is_plated
        for code in (f"{letter}{int(number):02}" for letter, number in words if letter in "GM"):
            self._set_mode(code)
        if "R" in given:
            require_at_most(LAYOUT_FIGURES, int(given["R"]), "holes")
            for _ in range(int(given["R"])):
                self.point += self._pair(given, "XY")
                self._drill()
        elif given.keys() & {"X", "Y"}:
            start = self._move(given)
            if self.mode == 5:
                self._drill()
            elif self.mode and self.is_down:
                self._route(start, given if self.mode > 1 else {})
            elif self.mode:
                self.caveats["it routes with the tool raised, which cuts nothing; M15 lowers it"] = None

    def _set_mode(self, code: str) -> None:
        if code in ("G00", "G01", "G02", "G03", "G05", "G81"):
            self.mode = min(int(code[1:]), 5)
        elif code in ("G90", "G91"):
            self.is_incremental = code == "G91"
        elif code in ("M15", "M16", "M17"):
            self.is_down = code == "M15"
        elif code == "M30":
            self.has_ended = True
        elif code == "M00":  # a stop for the next tool, in files that select none
            self.has_ended, self.tool = True, (self.tool or 1) + 1
        else:
            raise CaseError(f"{code} is not read; export the file with plain holes and slots")

    def _move(self, given: dict[str, str]) -> complex:
        """Go to the place that is given, and return the one before."""
        start, pair = self.point, self._pair(given, "XY")
        if self.is_incremental:
            self.point += pair
        else:
            self.point = complex(
                (pair if "X" in given else start).real, (pair if "Y" in given else start).imag
            )
        return start

    def _pair(self, given: dict[str, str], letters: str) -> complex:
        return complex(*(self._length(given[letter]) if letter in given else 0 for letter in letters))

    def _length(self, number: str) -> float:
        if "." in number or not int(number):
            return float(number) * self.unit
        if self.digits is None:
            self.digits = _USUAL_DIGITS.get(self.unit)
            if self.digits is None or (self.kept != "TZ" and max(self.lengths, default=0) > sum(self.digits)):
                raise CaseError(f"it does not say where the point is among its digits; {_DIGITS_ADVICE}")
            usual = ".".join(map(str, self.digits))
            self.caveats[f"it does not state its digits, so the usual {usual} is taken; {_DIGITS_ADVICE}"] = (
                None
            )
        whole, decimals = self.digits
        if self.kept is None and self.lengths != {whole + decimals}:
            if self.has_leading_zeros == self.has_trailing_zeros:
                raise CaseError(f"it does not say which zeros its numbers leave out; {_DIGITS_ADVICE}")
            self.kept = "LZ" if self.has_leading_zeros else "TZ"
        if self.kept == "LZ":
            decimals = len(number.lstrip("+-")) - whole
        return int(number) / 10**decimals * self.unit

    def _bit(self) -> tuple[float, bool]:
        """The diameter of the tool, and whether its holes are plated."""
        diameter, unit, is_plated = self.tools.get(self.tool or 1, (0.0, 0.0, True))
        if diameter <= 0:
            raise CaseError(f"the tool T{self.tool} has no diameter; export the file with its table of tools")
        return diameter * (unit or self.unit), is_plated

    def _drill(self) -> None:
        diameter, is_plated = self._bit()
        self.holes[is_plated].append((self.point.real, self.point.imag, diameter / 2))
        require_at_most(LAYOUT_FIGURES, len(self.holes[is_plated]), "holes")

    def _route(self, start: complex, given: dict[str, str]) -> None:
        """Cut a slot to the present place: straight, or along an arc if its radius or centre is `given`."""
        (diameter, is_plated), is_clockwise = self._bit(), self.mode == 2
        if "A" in given and start != self.point:
            half_sweep = math.asin(min(abs(self.point - start) / (2 * self._length(given["A"]) or 1), 1))
            area = Arc.bulging(start, self.point, math.tan(half_sweep / 2) * (-1) ** is_clockwise).stroke(
                diameter
            )
        elif given.keys() & {"I", "J"}:
            area = Arc.about(start, self.point, start + self._pair(given, "IJ"), is_clockwise).stroke(
                diameter
            )
        else:
            area = stroke(start, self.point, diameter)
        self.slots[is_plated].append((area, True))
