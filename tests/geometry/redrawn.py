"""Reference parts that are drawn in another way. Each keeps its parameters, and so its reference."""

import dataclasses

import emadj
from emadj import PEC, VACUUM, Box, Cylinder, Revolve
from tests.geometry.drawings import case_of
from tests.parts import ROOT

CASES = ROOT / "tests" / "reference" / "cases"


def with_shapes(name, *shapes, **changes):
    return name, dataclasses.replace(emadj.load(CASES / f"{name}.toml"), shapes=shapes, **changes)


def turned_box(folder):
    plate, turn = ("-t/2", "t/2"), emadj.Transform(rotate="z", angle="angle * 1 rad")
    slot = Box(material=VACUUM, x=("-w/2", "w/2"), y=("-g/2", "g/2"), z=plate, transform=[turn])
    return with_shapes("slanted_slot", Box(material=PEC, z=plate), slot)


def revolved(folder):
    outline = [(0, "b - d"), ("r", "b - d"), ("r", "b"), (0, "b")]
    return with_shapes("screw", Revolve(material=PEC, axis="y", x=0, z=0, points=outline))


def imported(folder):
    (path,) = case_of(Cylinder(material=PEC, axis="y", x=0, z=0, y=(-4, 0), radius=1.5)).export(
        folder / "pin.step"
    )
    stretch = emadj.Stretch(y=(0, "b - 2"), move=(0, "4 - d", 0))
    screw = emadj.Step(material=PEC, file=path, y="b", scale=("r/1.5", 1, "r/1.5"), stretch=[stretch])
    return with_shapes("screw", screw)


def within(folder):
    plate, bore = ("-t/2", "t/2"), Cylinder(axis="z", x=0, y=0, radius="r")
    return with_shapes("round_iris", Box(material=PEC, z=plate), Box(material=VACUUM, z=plate, within=bore))


def standard_parts(folder):
    keys = {"axis": "y", "x": 0, "z": 0, "y": ("-feed", 0), "radius": ("pin", "bore"), "tip": "h"}
    guide = emadj.RectangularGuide(axis="z", x=0, y="b/2", z=("-short", "L"), size=("a", "b"), modes=0)
    probe = emadj.CoaxialProbe(material=emadj.Material(epsilon="eps"), modes=0, **keys)
    return with_shapes("probe", Box(material=PEC), guide, probe)


REDRAWN = {
    "as a turned box": turned_box,
    "as a revolved outline": revolved,
    "as a STEP file": imported,
    "with within": within,
    "from standard parts": standard_parts,
}
