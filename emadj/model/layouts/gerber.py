"""The image of a Gerber file (RS-274X and X2).

gerbonara 1.5, the last for Python 3.11, drops step-and-repeat and knows neither block apertures nor their
transforms. So the commands are read here, and any that is not understood is refused.
"""

import itertools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from emadj.errors import CaseError
from emadj.model.layouts.apertures import macro_aperture, standard_aperture
from emadj.model.layouts.artwork import Arc, Artwork, Piece, as_points, filled, no_unit, place, stroke, swept
from emadj.model.layouts.loops import enclosed_pieces
from emadj.support.limits import LAYOUT_FIGURES, require_at_most

# A comment may hold a per cent sign, and some programs put a whole attribute into one.
_BLOCK = re.compile(
    r"\s*(?:G04 #@! %[^%*]*\*%|G0?4(?P<comment>[^*]*)\*|%(?P<extended>[^%]*)%|(?P<word>[^%*]*)\*)"
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_WORD = re.compile(rf"([GXYIJDMN])({_NUMBER})")
# Attributes, names, and the old settings at their defaults.
_WITHOUT_EFFECT = re.compile(r"T[FAOD].*|[IL]N.*|PF.*|ASAXBY|ICAS|IPPOS|IO([AB][-+]?[0.]+)*|IJALBL")
_CLOSED = 0.01  # mm; the outlines that layout programs accept have gaps up to this


class _Aperture(NamedTuple):
    pieces: list[Piece]
    diameter: float | None = None  # of a circle


@dataclass
class _Pen:
    """How the next aperture is mirrored, turned and scaled."""

    mirror: str = "N"
    degrees: float = 0.0
    scale: float = 1.0

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Points [n, 2] of an aperture, as they lie about the place of a flash."""
        if (self.mirror, self.degrees, self.scale) == ("N", 0, 1):
            return points
        signs = [-1 if axis in self.mirror else 1 for axis in "XY"]
        turn = self.scale * np.round(np.exp(1j * math.radians(self.degrees)), 15)
        return as_points((points * signs) @ [1, 1j] * turn)


def read_gerber(text: str, unit: float | None, as_outline: bool) -> Artwork:
    """What the file draws; or `as_outline`, what the centre lines of its strokes enclose.

    `unit`, in mm, replaces the file's own.
    """
    plotter, position = _Plotter(unit, as_outline), 0
    while not plotter.has_ended and (block := _BLOCK.match(text, position)):
        position = block.end()
        try:
            plotter.run(block)
        except (CaseError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, CaseError) else "a number in it cannot be read"
            line, command = text.count("\n", 0, position) + 1, " ".join(block[0].split())[:40]
            raise CaseError(f"line {line}, '{command}': {cause}") from None
    return plotter.artwork(text[position:])


class _Plotter:
    """The graphics state of the format, and what has been drawn."""

    def __init__(self, unit: float | None, as_outline: bool) -> None:
        self.given_unit, self.stated_unit, self.as_outline = unit, 0.0, as_outline
        self.digits: dict[str, tuple[int, int]] = {}  # before and after the point, for X and Y
        self.omits_trailing = self.is_incremental = self.is_single_quadrant = self.has_ended = False
        self.is_inverted = self.shows_absence = False
        self.macros: dict[str, list[str]] = {}
        self.apertures: dict[int, _Aperture] = {}
        self.selected, self.pen, self.is_dark = 0, _Pen(), True
        self.point, self.mode, self.operation = 0j, 1, 2
        self.contour: list[np.ndarray] | None = None  # None outside a region
        self.pieces: list[Piece] = []
        self.lines: list[np.ndarray] = []  # centre lines, for an outline
        self.blocks: list[tuple[int, list[Piece]]] = []  # each open block aperture, and the image around it
        self.repeat: tuple[list[complex], int, int] = ([], 0, 0)  # its steps, and its first piece and line
        self.without_width: list[complex] = []
        self.open_ends: list[np.ndarray] = []
        self.factors, self.shift, self.turn = {"X": 1.0, "Y": 1.0}, 0j, 0.0  # of the whole image

    @property
    def unit(self) -> float:
        """That of the file's numbers, in mm."""
        if not (self.given_unit or self.stated_unit):
            raise no_unit()
        return self.given_unit or self.stated_unit

    def run(self, block: re.Match[str]) -> None:
        """Carry out one block of the file."""
        if re.search(r"TF\.FilePolarity, ?Negative", block[0]):
            self.shows_absence = True
        if block["word"]:
            self._word("".join(block["word"].split()).upper())
        commands = ["".join(command.split()) for command in (block["extended"] or "").split("*")]
        for number, command in enumerate(commands):
            if command.startswith("AM"):
                self.macros[command[2:]] = commands[number + 1 :]
                break
            if command and not command.startswith("G04") and not _WITHOUT_EFFECT.fullmatch(command):
                self._extended(command)

    def artwork(self, rest: str) -> Artwork:
        """The image, once all is read but the `rest` of the text."""
        if self.contour is not None or self.blocks or (not self.has_ended and rest.strip("\x1a\0 \t\n")):
            raise CaseError("it breaks off within a command, a region or a block; export or copy it again")
        self._end_repeat()
        caveats = ["it lacks the M02 that ends a Gerber file, so it may be cut short"] * (not self.has_ended)
        if self.has_ended and re.search(r"D0?[13]\*", rest):
            caveats.append("what it draws after M02, the end of a Gerber file, is left out")
        if self.open_ends:
            caveats.append(
                f"the outlines of {len(self.open_ends)} regions are open, the first at "
                f"{place(self.open_ends[0])}; each is closed by a straight line"
            )
        if self.shift or self.turn:
            pen, shift = _Pen(degrees=self.turn), as_points([self.shift * self.unit])
            self.lines = [pen.apply(line + shift) for line in self.lines]
            self.pieces = [
                (shapely.transform(area, lambda own: pen.apply(own + shift)), is_dark)
                for area, is_dark in self.pieces
            ]
        if self.as_outline:
            return Artwork(enclosed_pieces(self.lines, _CLOSED), caveats=caveats)
        if self.without_width:
            first = place(as_points(self.without_width)[0])
            caveats.append(
                f"{len(self.without_width)} lines or pads of no size are left out, the first at {first}"
            )
        return Artwork(self.pieces, caveats, self.is_inverted, self.shows_absence)

    def _extended(self, command: str) -> None:
        code, rest = command[:2], command[2:]
        if code == "FS" and (form := re.match(r"([LTD]?)([AI]?)[NG\d]*X(\d)(\d)Y(\d)(\d)", rest)):
            self.omits_trailing, self.is_incremental = form[1] == "T", form[2] == "I"
            self.digits = {"X": (int(form[3]), int(form[4])), "Y": (int(form[5]), int(form[6]))}
        elif command in ("MOMM", "MOIN"):
            self.stated_unit = 1.0 if rest == "MM" else 25.4
        elif code == "AD" and (defined := re.fullmatch(r"D(\d+)([^,]+),?(.*)", rest)):
            numbers = [float(number) for number in re.split("[Xx]", defined[3].strip(",")) if number]
            self.apertures[int(defined[1])] = self._aperture(defined[2], numbers)
        elif command in ("LPD", "LPC"):
            self.is_dark = rest == "D"
        elif code == "LM" and rest in ("N", "X", "Y", "XY"):
            self.pen.mirror = rest
        elif code in ("LR", "LS"):
            setattr(self.pen, "degrees" if code == "LR" else "scale", float(rest))
        elif command == "IPNEG":
            self.is_inverted = True
        elif code == "SR":
            self._start_repeat({key: float(number) for key, number in _WORD.findall(rest)})
        elif code == "AB" and rest:
            self.blocks.append((int(rest[1:]), self.pieces))
            self.pieces = []
        elif code == "AB" and self.blocks:
            number, around = self.blocks.pop()
            self.apertures[number], self.pieces = _Aperture(self.pieces), around
        elif code in ("MI", "SF", "OF", "IR"):
            self._move_image(code, rest)
        else:
            raise CaseError("this command is not read; export the file as plain RS-274X or X2")

    def _move_image(self, code: str, rest: str) -> None:
        """The commands of old files. Mirroring and scaling act on coordinates, and not on apertures."""
        given = dict(re.findall(f"([AB])({_NUMBER})", rest))
        a, b = (float(given.get(letter, code == "SF")) for letter in "AB")
        if code == "IR":
            self.turn = float(rest)
        elif code == "OF":
            self.shift = complex(a, b)
        elif code == "SF" and a != b:
            raise CaseError("it scales x and y differently; export the file at its true size")
        else:
            for axis, own in zip("XY", (a, b), strict=True):
                self.factors[axis] *= own if code == "SF" else 1 - 2 * own

    def _aperture(self, name: str, numbers: list[float]) -> _Aperture:
        if not np.isfinite(numbers).all():
            raise CaseError("its sizes must be finite")
        if name in self.macros:
            return _Aperture([(macro_aperture(self.macros[name], numbers, self.unit), True)])
        if name not in ("C", "R", "O", "P"):
            raise CaseError(f"the macro {name} is not defined before it")
        area = standard_aperture(name, numbers, self.unit)
        return _Aperture([(area, True)], numbers[0] * self.unit if name == "C" else None)

    def _word(self, word: str) -> None:
        if _WORD.sub("", word):
            raise CaseError("this is no command of the Gerber format")
        given, operation = {}, None
        for letter, number in _WORD.findall(word):
            if letter in "XYIJ":
                axis = "X" if letter in "XI" else "Y"
                given[letter] = self._length(number, axis) * self.factors[axis]
            elif letter == "G":
                self._set_mode(int(number))
            elif letter == "M":
                self.has_ended = int(number) != 1
            elif letter == "D" and int(number) > 3:
                self.selected = int(number)
            elif letter == "D":
                operation = int(number)
        if given or operation:
            self.operation = operation or self.operation  # older files give it only when it changes
            self._operate(given)

    def _length(self, number: str, axis: str) -> float:
        if "." in number:
            return float(number) * self.unit
        if not self.digits:
            raise CaseError("no %FS command says where the point is in its numbers; export it as RS-274X")
        whole, decimals = self.digits[axis]
        if self.omits_trailing:
            decimals = len(number.lstrip("+-")) - whole
        return int(number) / 10**decimals * self.unit

    def _set_mode(self, code: int) -> None:
        if code in (1, 2, 3):
            self.mode = code
        elif code in (36, 37):
            self._end_contour()
            self.contour = [] if code == 36 else None
        elif code in (70, 71):
            self.stated_unit = 25.4 if code == 70 else 1.0
        elif code in (74, 75):
            self.is_single_quadrant = code == 74
        elif code in (90, 91):
            self.is_incremental = code == 91
        elif code not in (54, 55):
            raise CaseError(f"G{code:02} is no command of the Gerber format")

    def _operate(self, given: dict[str, float]) -> None:
        start = self.point
        if self.is_incremental:
            self.point += complex(given.get("X", 0), given.get("Y", 0))
        else:
            self.point = complex(given.get("X", start.real), given.get("Y", start.imag))
        if self.operation == 2:
            self._end_contour()
        elif self.operation == 3:
            self._flash()
        else:
            to_centre = complex(given.get("I", 0), given.get("J", 0))
            self._draw(start, self._arc(start, to_centre) if self.mode != 1 and to_centre else None)

    def _arc(self, start: complex, to_centre: complex) -> Arc | None:
        is_clockwise = (self.mode == 2) == (self.factors["X"] * self.factors["Y"] > 0)
        if not self.is_single_quadrant:
            return Arc.about(start, self.point, start + to_centre, is_clockwise)
        if start == self.point:
            return None
        # The signs are not given. Of the centres with a short arc, one is as far from both ends.
        centres = (start + sign * own for sign in (1, -1) for own in (to_centre, to_centre.conjugate()))
        return min(
            (Arc.about(start, self.point, centre, is_clockwise) for centre in centres),
            key=lambda arc: (abs(arc.sweep) > 3, abs(abs(arc.end - arc.centre) - abs(to_centre))),
        )

    def _draw(self, start: complex, arc: Arc | None) -> None:
        if self.contour is not None or self.as_outline:
            path = arc.points() if arc else as_points([start, self.point])
            (self.lines if self.contour is None else self.contour).append(path)
            return
        aperture = self._selected()
        if aperture.diameter is not None:
            width = aperture.diameter * self.pen.scale
            area = (
                shapely.Polygon()
                if width <= 0
                else arc.stroke(width)
                if arc
                else stroke(start, self.point, width)
            )
        else:
            pen = self.pen.apply(shapely.get_coordinates([area for area, _ in aperture.pieces]))
            path = arc.points() @ [1, 1j] if arc else np.array([start, self.point])
            area = shapely.union_all([swept(pen, *ends) for ends in itertools.pairwise(path) if len(pen)])
        self._add(area, self.is_dark)

    def _flash(self) -> None:
        at = as_points([self.point])
        for area, is_dark in self._selected().pieces:
            self._add(shapely.transform(area, lambda own: self.pen.apply(own) + at), is_dark == self.is_dark)

    def _selected(self) -> _Aperture:
        if self.selected not in self.apertures:
            raise CaseError(f"the aperture D{self.selected} is not defined; export the file as RS-274X")
        return self.apertures[self.selected]

    def _add(self, area: shapely.Geometry, is_dark: bool) -> None:
        if area.is_empty:
            self.without_width.append(self.point)
            return
        self.pieces.append((area, is_dark))
        require_at_most(LAYOUT_FIGURES, len(self.pieces), "figures")
        if self.as_outline:
            self.lines += map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(area)))

    def _end_contour(self) -> None:
        if self.contour:
            points = np.concatenate([self.contour[0][:1], *(path[1:] for path in self.contour)])
            if math.dist(points[0], points[-1]) > _CLOSED:  # the format forbids it, but EasyEDA does it
                self.open_ends.append(points[-1])
            self._add(filled(points), self.is_dark)
            self.contour = []

    def _start_repeat(self, given: dict[str, float]) -> None:
        self._end_repeat()
        columns, rows = int(given.get("X", 1)), int(given.get("Y", 1))
        require_at_most(LAYOUT_FIGURES, abs(columns * rows), "copies")
        steps = [
            complex(column * given.get("I", 0), row * given.get("J", 0)) * self.unit
            for column, row in itertools.product(range(columns), range(rows))
            if column or row
        ]
        self.repeat = steps, len(self.pieces), len(self.lines)

    def _end_repeat(self) -> None:
        steps, first_piece, first_line = self.repeat
        pieces, lines = self.pieces[first_piece:], self.lines[first_line:]
        require_at_most(LAYOUT_FIGURES, len(self.pieces) + len(steps) * len(pieces + lines), "figures")
        for step in as_points(steps):
            self.pieces += [(shapely.transform(area, step.__add__), is_dark) for area, is_dark in pieces]
            self.lines += [line + step for line in lines]
        self.repeat = [], 0, 0
