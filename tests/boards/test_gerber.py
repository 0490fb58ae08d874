"""Gerber files beside the areas that the format gives their commands."""

import numpy as np
import pytest
import shapely

import emadj
from tests.boards.layouts import (
    PI,
    ROUND,
    at,
    bodies_of,
    copper,
    differ,
    gerber,
    layout,
    line,
    rectangle,
    region,
)

FLASH = "D10*" + at(0, 0, 3)
SEGMENT = 4 * np.arccos(0.25) - 0.5 * np.sqrt(3.75)  # of a circle of radius 2, beyond 0.5 from its centre
DISC_IN_CROSS = 2 * (4 * PI - 2 * SEGMENT) - 1
# Each with its area and its centroid.
DRAWN = {
    "circle with a hole": ("%ADD10C,4X2*%" + FLASH, 3 * PI, (0, 0)),
    "rectangle with a hole": ("%ADD10R,4X3X2*%" + FLASH, 12 - PI, (0, 0)),
    "obround": ("%ADD10O,2X5*%" + FLASH, 6 + PI, (0, 0)),
    "hexagon": ("%ADD10P,4X6X15*%" + FLASH, 6 * 3**0.5, (0, 0)),
    "round pen": ("%ADD10C,2*%D10*" + line((0, 0), (3, 4)), 10 + PI, (1.5, 2)),
    "square pen": ("%ADD10R,1X1*%D10*" + line((0, 0), (3, 4)), 8, (1.5, 2)),
    "whole circle": ("%ADD10C,2*%D10*G75*" + at(5, 0, 2) + "G02X5000000Y0I-5000000J0D01*", 20 * PI, (0, 0)),
    "circle as tight as its pen": ("%ADD10C,2*%D10*G75*X1000000Y0D02*G03I-1000000D01*", 4 * PI, (0, 0)),
    "clockwise half disc": (
        "G75*G36*X-3000000Y0D02*G02X3000000I3000000D01*G01X-3000000D01*G37*",
        4.5 * PI,
        (0, 4 / PI),
    ),
    "quadrant without signs": (
        "G74*G36*X0Y0D02*X3000000D01*G03X0Y3000000I3000000J0D01*G01Y0D01*G37*",
        2.25 * PI,
        (4 / PI, 4 / PI),
    ),
    "cut-in": (
        region((0, 0), (4, 0), (4, 4), (0, 4), (0, 1), (1, 1), (1, 3), (3, 3), (3, 1), (0, 1)),
        12,
        (2, 2),
    ),
    "clear, then dark": (
        rectangle(-3, -3, 3, 3) + "%LPC*%" + rectangle(-2, -2, 2, 2) + "%LPD*%" + rectangle(-1, -1, 1, 1),
        24,
        (0, 0),
    ),
    "a hole clears nothing": (rectangle(-1, -1, 1, 1) + "%ADD10R,4X4X1*%" + FLASH, 16, (0, 0)),
    "step and repeat": (
        "%SRX3Y2I2J5*%" + rectangle(0, 0, 1, 1) + "%SR*%" + rectangle(2, 2.5, 3, 3.5),
        7,
        (2.5, 3),
    ),
    "block, mirrored and turned": (
        "%ABD10*%" + rectangle(1, 0, 3, 1) + "%AB*%%LMX*%%LR90*%%LS2*%" + FLASH,
        8,
        (-1, -4),
    ),
    "block in clear": (
        "%ABD10*%"
        + rectangle(-2, -2, 2, 2)
        + "%LPC*%"
        + rectangle(-1, -1, 1, 1)
        + "%AB*%%LPD*%"
        + rectangle(-3, -3, 3, 3)
        + "%LPC*%"
        + FLASH,
        24,
        (0, 0),
    ),
    "old image commands": ("%MIA1B0*%%SFA2B2*%%OFA1B0*%%IR90*%" + rectangle(1, 0, 2, 1), 4, (-1, -2)),
    "macro: arithmetic": (
        "%AMM*0 a note*$3=($1+1)x2*21,1,$3,-$2/-2,1,0,90*%%ADD10M,1X2*%" + FLASH,
        4,
        (0, 1),
    ),
    "macro: circle, turned": ("%AMM*1,1,2,3,0,90*%%ADD10M*%" + FLASH, PI, (0, 3)),
    "macro: line, with a hole": (
        "%AMM*20,1,2,0,0,3,4,0*1,0,1,1.5,2*%%ADD10M*%" + FLASH,
        10 - PI / 4,
        (1.5, 2),
    ),
    "macro: outline": ("%AMM*4,1,3,0,0,3,0,0,3,0,0,180*%%ADD10M*%" + FLASH, 4.5, (-1, -1)),
    "macro: polygon": ("%AMM*5,1,4,2,0,2,90*%%ADD10M*%" + FLASH, 2, (0, 2)),
    "macro: corner": ("%AMM*22,1,2,4,1,1,0*%%ADD10M*%" + FLASH, 8, (2, 3)),
    "macro: thermal": ("%AMM*7,1,0,4,0,1,0*%%ADD10M*%" + FLASH, 4 * PI - DISC_IN_CROSS, (1, 0)),
    "macro: moire": ("%AMM*6,0,0,8,1,1,2,0,0,0*%%ADD10M*%" + FLASH, 10 * PI, (0, 0)),
}


@pytest.mark.parametrize("name", DRAWN)
def test_each_command_draws_its_area(name, tmp_path):
    commands, area, centroid = DRAWN[name]
    drawn = copper(gerber(tmp_path, commands))
    assert drawn.area == pytest.approx(area, rel=2 * ROUND)  # a cut-out disc doubles the share
    assert drawn.centroid.coords[0] == pytest.approx(centroid, abs=2e-3)


@pytest.mark.parametrize(
    ("head", "corner", "keys"),
    [
        ("%FSLAX24Y24*%%MOIN*%", "X5000Y2500", {}),
        ("%FSTAX24Y24*MOIN*%", "X005Y0025", {}),
        ("\ufeffG04 100 % old*\r\n%FSLAX24Y24*%G70*", "X+5000\r\nY2500", {}),
        ("%FSLAX33Y33*%", "X12700Y6350", {"unit": "mm"}),
    ],
)
def test_numbers_in_any_format(head, corner, keys, tmp_path):
    file = gerber(tmp_path, f"G36*X0Y0D02*{corner}D01*Y0*X0*G37*", head=head)
    assert copper(file, **keys).bounds == pytest.approx((0, 0, 12.7, 6.35))


def test_a_negative_image_is_where_the_copper_is_missing(tmp_path):
    window, drawn = shapely.box(-20, -20, 20, 20), rectangle(0, 0, 2, 3)
    for mark, keys, area in (
        ("%IPNEG*%", {}, 1594),
        ("%TF.FilePolarity,Negative*%", {}, 1594),
        ("%TF.FilePolarity,Negative*%", {"negative": False}, 6),
        ("", {"negative": True, "offset": 0.5}, 1598),
    ):
        assert (copper(gerber(tmp_path, mark, drawn), **keys) & window).area == pytest.approx(area)


def test_outlines_are_few_and_clean(tmp_path):
    """Three strokes of one line, a slant of 2 nm, and a crack of 3 nm between two areas."""
    file = gerber(
        tmp_path, rectangle(0, 0, 2, 1), region((2.000003, 0), (5, 0.000002), (5, 1), (2.000003, 1))
    )
    (body,) = bodies_of(layout(file))
    assert body.profile.value.tolist() == [[0, 0], [5, 0], [5, 1], [0, 1]]
    (body,) = bodies_of(layout(gerber(tmp_path, "%ADD10C,0.2*%D10*", line((0, 0), (1, 0), (2.5, 0), (4, 0)))))
    assert len(body.profile.value) == 34  # 32 sides hold a radius of 0.1 mm to 0.5 µm
    assert (
        differ(shapely.Polygon(body.profile.value), shapely.LineString([(0, 0), (4, 0)]).buffer(0.1, 8))
        < 1e-9
    )


@pytest.mark.parametrize(
    ("commands", "keys", "message"),
    [
        ("%ZZ1*%", {}, r"copper.gbr: line 3, '%ZZ1\*%': this command is not read"),
        (FLASH, {}, "the aperture D10 is not defined"),
        ("%ADD10M*%", {}, "the macro M is not defined"),
        ("%AMM*9,1,2*%%ADD10M*%", {}, "9 is no figure"),
        ("%ADD10C,1.2.3*%", {}, "a number in it cannot be read"),
        ("G36*" + line((0, 0), (1, 1)), {}, "it breaks off"),
        ("%SRX9999Y9999I1J1*%", {}, "more than the limit"),
        (rectangle(0, 0, 1, 1), {"layer": "top"}, 'has no layer "top".*on = "top"'),
        (rectangle(0, 0, 1, 1), {"x": (0, 1)}, "to crop it, use within"),
    ],
)
def test_bad_input_is_named(commands, keys, message, tmp_path):
    with pytest.raises(emadj.CaseError, match=message):
        layout(gerber(tmp_path, commands), **keys)


def test_a_file_without_a_unit_asks_for_one(tmp_path):
    with pytest.raises(emadj.CaseError, match='it states no unit; add the key unit, such as unit = "mm"'):
        layout(gerber(tmp_path, rectangle(0, 0, 1, 1), head="%FSLAX46Y46*%"))


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        (
            "%ADD10C,0*%D10*" + line((0, 0), (1, 1)),
            r"1 lines or pads of no size are left out, the first at \(1, 1\)",
        ),
        (f"G36*{line((0, 0), (1, 0), (1, 2))}G37*", r"regions are open, the first at \(1, 2\) mm"),
        ("M02*" + rectangle(5, 5, 6, 6), "after M02"),
    ],
)
def test_nothing_is_dropped_in_silence(commands, message, tmp_path):
    with pytest.warns(emadj.EmadjWarning, match=message):
        layout(gerber(tmp_path, rectangle(0, 0, 1, 1), commands))


def test_a_file_is_parsed_once_for_each_content(tmp_path):
    first, second = (layout(gerber(tmp_path, rectangle(0, 0, 1, 1))) for _ in range(2))
    assert first.artwork is second.artwork
    assert copper(gerber(tmp_path, rectangle(0, 0, 1, 2))).area == 2
