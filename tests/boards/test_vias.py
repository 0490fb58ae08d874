"""Vias, by their numbers and from drill files."""

import numpy as np
import pytest

import emadj
from emadj.geometry.bodies import METAL, VACUUM, CylinderBody
from tests.boards.layouts import PI, ROUND, bodies_of, drill, seen


def via(file=None, **keys):
    return emadj.Via(**{"material": emadj.PEC, "file": file, "z": (0, 1), **keys})


def test_a_via_is_a_plain_cylinder():
    keys = {"material": emadj.PEC, "x": 1, "y": 2, "z": (0, "h"), "radius": "r"}
    own, plain = bodies_of(emadj.Via(**keys), emadj.Cylinder(axis="z", **keys), values={"h": 1, "r": 0.2})
    assert type(own) is CylinderBody and (own.axis, own.material) == (2, METAL)
    for name in ("h", "r"):
        assert np.array_equal(own.moved(name, 0.1).bounds(), plain.moved(name, 0.1).bounds())


@pytest.mark.parametrize(
    ("head", "place", "keys"),
    [
        ("METRIC\nT1C0.508", "X12.7Y-2.54", {}),
        ("METRIC,TZ,000.000\nT01F00S00C0.508", "X12700Y-2540", {}),
        (";FILE_FORMAT=4:4\nMETRIC,LZ\nT1C0.508", "X00127Y-000254", {}),
        (";FORMAT={2:4/ absolute / inch / keep zeros}\nINCH\nT1C.02", "X005000Y-001000", {}),
        ("T1C0.02", "X50000Y-10000", {"unit": "in", "digits": "2.5 TZ"}),
        ("METRIC\nICI,ON\nT1C0.508", "G00X10.0Y0\nG05\nX2.7Y-2.54", {}),
    ],
)
def test_numbers_in_any_format(head, place, keys, tmp_path):
    (body,) = bodies_of(via(drill(tmp_path, "T1", place, head=head), **keys))
    assert body.profile.value == pytest.approx(np.array([[12.7, -2.54], [0.254, 0.254]]))


def test_drills_are_placed_stretched_offset_and_cropped(tmp_path):
    file = drill(tmp_path, "T1", "X100.0Y1.0", "R2X3.0", "X100.0", "T2", "X500.0Y0.0")
    shape = via(file, x=-100, offset="wider", stretch={"x": (5, 7), "move": (0, "up", 0)})
    bodies = bodies_of(shape, values={"wider": 0.05, "up": 1})
    assert np.array([b.profile.value.ravel() for b in bodies]) == pytest.approx(
        np.array([[0, 1, 0.25, 0.25], [3, 1, 0.25, 0.25], [6, 2, 0.25, 0.25]])
    )
    assert {name: own.tolist() for name, own in bodies[2].profile.derivatives.items()} == {
        "up": [[0, 1], [0, 0]],
        "wider": [[0, 0], [1, 1]],
    }


@pytest.mark.parametrize(
    ("cut", "length", "top"),
    [
        ("X0.0Y0.0G85X3.0Y0.0", 3, 0.5),
        ("G00X0.0Y0.0\nM15\nG01X3.0\nM16", 3, 0.5),
        ("G00X-2.0Y0.0\nM15\nG02X2.0A2.0\nM16", 2 * PI, 2.5),
        ("G00X2.0Y0.0\nM15\nG03X-2.0I-2.0J0\nM16", 2 * PI, 2.5),
    ],
)
def test_slots(cut, length, top, tmp_path):
    slot = seen(bodies_of(via(drill(tmp_path, "T2", cut))))
    assert (slot.area, slot.bounds[3]) == pytest.approx((length + PI / 4, top), rel=ROUND)


def test_a_hole_that_is_not_plated_is_empty(tmp_path):
    def materials(file, **keys):
        return [(body.label, body.material) for body in bodies_of(via(file, **keys))]

    head = "METRIC\n;TYPE=PLATED\nT1C0.4\n;TYPE=NON_PLATED\nT2C1.0"
    mixed = drill(tmp_path, "T1", "X1.0Y1.0", "T2", "X5.0Y5.0", head=head)
    assert materials(mixed) == [("shapes[1]", METAL), ("shapes[1] (not plated)", VACUUM)]
    assert materials(mixed, plated=True) == [("shapes[1]", METAL)] * 2
    assert materials(drill(tmp_path, "T1", "X1.0Y1.0", name="board-NPTH.drl")) == [("shapes[1]", VACUUM)]


@pytest.mark.parametrize(
    ("head", "commands", "keys", "message"),
    [
        ("T1C0.4", "T1\nX1.0Y1.0", {}, "it states no unit"),
        ("METRIC,000.000\nT1C0.4", "T1\nX1234Y567", {}, "which zeros.*digits = "),
        ("METRIC", "T3\nX1.0Y1.0", {}, "line 5, 'X1.0Y1.0': the tool T3 has no diameter"),
        ("METRIC\nT1C0.4", "T1\nM25", {}, "M25 is not read"),
        ("METRIC\nT1C0.4", "T1\nX1.0Y1.0", {"offset": -0.2}, "closes a hole of the radius 0.2"),
        ("METRIC\nT1C0.4", "T1\nX1.0Y1.0", {"radius": 1}, "use offset"),
    ],
)
def test_bad_input_is_named(head, commands, keys, message, tmp_path):
    with pytest.raises(emadj.CaseError, match=message):
        bodies_of(via(drill(tmp_path, commands, head=head), **keys))


def test_digits_that_are_assumed_give_a_warning(tmp_path):
    with pytest.warns(emadj.EmadjWarning, match="the usual 2.4 is taken"):
        via(drill(tmp_path, "T1", "X005000Y001000", head="INCH\nT1C0.02"))
