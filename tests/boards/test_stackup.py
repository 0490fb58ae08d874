"""A stack-up beside the plain shapes that it stands for, and on its way through files and searches."""

import dataclasses
import pickle

import numpy as np
import pytest
import shapely

import emadj
from emadj.case.fingerprint import fingerprint
from emadj.case.physical_limits import physical_limits
from emadj.case.reader import read_geometry
from emadj.cli import main
from emadj.geometry.bodies import METAL
from emadj.geometry.sections import material_regions
from tests.boards.layouts import bodies_of, case_of, drill, gerber, line, rectangle, scene_of, seen
from tests.pages import run_page

BOARD = """
frequencies = { values = ["5 GHz"] }
domain = { x = [-6, 6], y = [-5, 5], z = ["bottom_low - 1", "top_high + 2"] }
parameters = { h = 0.5, t = 0.035, etch = 0 }
materials.lacquer = { epsilon = 3.3 }
shapes = [
  { type = "layout", on = "top", file = "copper.gbr", offset = "-etch" },
  { type = "box", on = "inner" },
  { type = "cylinder", on = "inner", material = "vacuum", x = 3, y = 3, radius = 0.5 },
  { type = "trace", on = "bottom", points = [[-3, 3], [3, 3]], width = 0.4 },
  { type = "via", on = ["bottom", "top"], file = "holes.drl" },
  { type = "polygon", on = "top", material = "vacuum", points = [[0, -1], [0.6, -1], [0.6, 1], [0, 1]] },
]
ports = [{ type = "lumped", on = ["top", "inner"], x = -3, y = [-0.5, 0.5], direction = "z" }]
loads = [
  { on = "top", x = [-0.3, 0.3], y = [-0.5, 0.5], direction = "x", resistance = 50 },
  { on = "bottom", x = [0, 1], y = [2.8, 3.2], z = [0, 0.3], direction = "x", resistance = 50 },
]

[stackup]
outline = "edge.gbr"
layers = [
  { name = "mask", type = "mask", thickness = 0.01, material = "lacquer", openings = "mask.gbr" },
  { name = "top", type = "copper", thickness = "t" },
  { name = "prepreg", type = "dielectric", thickness = "h", material = "ro4350b" },
  { name = "inner", type = "copper", thickness = 0.02, material = "pec" },
  { name = "core", type = "dielectric", thickness = 1, material = "fr4" },
  { name = "bottom", type = "copper", thickness = 0 },
]
"""


def board(folder, old="", new=""):
    gerber(folder, rectangle(-3, -0.5, 3, 0.5))
    gerber(folder, "%TF.FilePolarity,Negative*%", rectangle(-1, 0, 1, 1), name="mask.gbr")
    gerber(folder, "%ADD10C,0.1*%D10*", line((-5, -4), (5, -4), (5, 4), (-5, 4), (-5, -4)), name="edge.gbr")
    drill(folder, "T1", "X3.0Y3.0", "X-4.0Y-3.0")
    assert old in BOARD
    (folder / "board.toml").write_text(BOARD.replace(old, new))
    return emadj.load(folder / "board.toml")


def summary(case):
    """For each label in the order of painting: its material, its heights and its area."""
    scene, shapes = scene_of(case), dict(case._model().labelled())
    bodies = {label: [body for body in scene.shapes if body.label == label] for label in shapes}
    return [
        (label, shapes[label].material.name, *own[0].bounds()[2].round(9), round(seen(own).area, 2))
        for label, own in bodies.items()
    ]


def test_all_lies_at_its_height(tmp_path):
    case = board(tmp_path)
    assert summary(case) == [
        ("stackup.mask", "lacquer", 1.52, 1.53, 78),
        ("stackup.prepreg", "ro4350b", 1, 1.52, 80),
        ("stackup.core", "fr4", 0, 1, 80),
        ("shapes[1]", "copper", 1.52, 1.555, 6),
        ("shapes[2]", "pec", 1, 1.02, 80),
        ("shapes[3]", "ro4350b", 1, 1.02, 0.79),
        ("shapes[4]", "copper", 0, 0, 2.4),
        ("shapes[5]", "copper", 0, 1.555, 0.25),
        ("shapes[6]", "vacuum", 1.52, 1.555, 1.2),
        ("shapes[6] (mask)", "lacquer", 1.52, 1.53, 0.6),
    ]
    scene = scene_of(case)
    assert scene.material_of(scene.shapes[0]).coating
    heights = np.array([part.limits.value[2] for part in scene.thin_parts.parts])
    assert heights == pytest.approx(np.array([[1.02, 1.52], [1.555, 1.555], [-0.3, 0]]))
    assert scene.domain.value[2] == pytest.approx([-1, 3.555])
    top = next(body for body in scene.shapes if body.label == "shapes[1]")
    assert {name: own[2].tolist() for name, own in top.limits.derivatives.items()} == {
        "h": [1, 1],
        "t": [0, 1],
    }


def test_an_opening_spares_the_copper_and_stays_open_in_a_clearance(tmp_path):
    opening = '  { type = "box", on = "mask", material = "vacuum", x = [0.3, 2], y = [-2, 2] },\n]\nports'
    scene = scene_of(board(tmp_path, "]\nports", opening))
    regions = material_regions(scene, 2, 1.525)
    copper = 6 - 0.6 + 2 * np.pi * 0.2**2
    assert regions[METAL].area == pytest.approx(copper)
    bare = shapely.union(shapely.box(-1, 0, 1, 1), shapely.box(0.3, -2, 2, 2)) - regions[METAL]
    assert regions[scene.shapes[0].material].area == pytest.approx(80 - copper - bare.area)
    # A clearance that lies wholly in an opening gets no mask.
    scene = scene_of(board(tmp_path, "[[0, -1], [0.6, -1],", "[[0, 0.1], [0.6, 0.1],"))
    assert scene.shapes[-1].label == "shapes[6]"


def test_a_board_travels(tmp_path, monkeypatch):
    case, other = board(tmp_path), tmp_path / "elsewhere"
    other.mkdir()
    monkeypatch.chdir(other)
    changed = case.with_values(h=0.6)
    emadj.save(changed, "saved.toml")
    assert 'outline = "../edge.gbr"' in (other / "saved.toml").read_text()
    (other / "written.toml").write_text(changed.to_toml())
    for again in (emadj.load("saved.toml"), emadj.load("written.toml"), read_geometry(changed.to_toml())):
        assert summary(again) == summary(changed) != summary(case)
    before = fingerprint(case, emadj.Settings())
    gerber(tmp_path, rectangle(-1, 0, 1, 2), name="mask.gbr")
    assert fingerprint(emadj.load(tmp_path / "board.toml"), emadj.Settings()) != before
    expected = summary(changed)
    for file in tmp_path.glob("*.gbr"):  # as on a worker that lacks them
        file.unlink()
    assert summary(pickle.loads(pickle.dumps(case)).with_values(h=0.6)) == expected


def test_a_search_keeps_a_board_physical(tmp_path):
    case = board(tmp_path, 'file = "holes.drl"', 'file = "holes.drl", offset = "etch"')

    def broken(**values):
        limits = physical_limits(case, np.array([5e9]))
        return [limit.fault for limit in limits if limit.quantity({**case._scope().values, **values})[0] < 0]

    assert broken() == []
    assert "stackup.prepreg: thickness vanishes" in broken(h=-0.1)
    assert broken(etch=-0.21) == ["shapes[5]: offset closes a hole"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'on = "inner" }',
            'on = "iner" }',
            r"shapes\[2\]: on: the stack-up has no layer 'iner'; it has mask, top",
        ),
        ('on = "inner" }', 'on = "inner", z = 0 }', "z: on already sets its height"),
        ('["bottom", "top"]', '"top"', "a via runs from one layer to another"),
        ('["top", "inner"]', '["top", "core"]', r"ports\[1\]: on: core is no copper layer"),
        ('["top", "inner"]', '["top", "prepreg"]', "the stack-up has top, inner, bottom. To reach a wall"),
        ('["top", "inner"]', '"top"', "along z it runs from one layer to another"),
        ('name = "core"', 'name = "prepreg"', "the name 'prepreg' is taken"),
        ('name = "core"', 'name = "F.Cu"', "cannot stand in an expression"),
        (
            'type = "dielectric", thickness = 1,',
            'type = "copper", thickness = 1,',
            "list a dielectric between",
        ),
        ('type = "dielectric", thickness = 1,', 'type = "mask", thickness = 1,', "a mask lies outermost"),
        (', material = "fr4"', "", r"layers\[5\]: material: it is missing"),
        ("t = 0.035", "t = 0", "stackup.top: thickness: it must be positive"),
        ("etch = 0", "etch = 0, top_low = 1", "'top_low' is the height of a layer's face"),
        (
            '"holes.drl"',
            '"holes.drl", x = 50',
            r"the drill at \(46, -3\) lies outside the board, as do 1 more.*x = -5 to 5",
        ),
        ('"holes.drl"', '"copper.gbr"', "it is a Gerber file"),
        ('"edge.gbr"', '"edges.gbr"', "did you mean 'edge.gbr'"),
    ],
)
def test_bad_input_is_named(old, new, message, tmp_path):
    with pytest.raises(emadj.CaseError, match=message):
        scene_of(board(tmp_path, old, new))


def test_a_stray_drill_and_an_open_edge_are_named(tmp_path):
    with pytest.warns(
        emadj.EmadjWarning, match=r"shapes\[5\]: the drill at \(5.5, 3\) lies outside the board"
    ):
        scene_of(board(tmp_path, '"holes.drl"', '"holes.drl", x = 2.5'))
    scene_of(board(tmp_path, '"holes.drl"', '"holes.drl", x = 2.5, within = { type = "box", x = [-5, 5] }'))
    gerber(tmp_path, "%ADD10C,0.1*%D10*", line((-5, -4), (5, -4), (5, 4)), name="edge.gbr")
    with pytest.raises(
        emadj.CaseError, match=r"outline: file: edge.gbr: an outline is open: it ends at \(-5, -4\)"
    ):
        emadj.load(tmp_path / "board.toml")
    with pytest.raises(emadj.CaseError, match="the case has no layers"):
        bodies_of(emadj.Box(on="top"))


def line_case():
    h = emadj.Parameter("h", 0.5)
    layers = [
        emadj.Layer(name="top", type="copper", thickness=0, material=emadj.PEC),
        emadj.Layer(name="core", type="dielectric", thickness=h, material=emadj.Material(epsilon=3)),
        emadj.Layer(name="ground", type="copper", thickness=0),
    ]
    ports = [emadj.LumpedPort(on=("top", "ground"), x=x, y=(-0.5, 0.5), direction="z") for x in (-2, 2)]
    case = case_of(
        emadj.Box(on="top", x=(-2, 2), y=(-0.5, 0.5)), stackup=emadj.Stackup(layers=layers), ports=ports
    )
    return dataclasses.replace(case, domain=emadj.Domain(x=(-3, 3), y=(-2, 2), z=(0, 2)))


@pytest.mark.reference
def test_it_solves_as_the_plain_shapes_do(tmp_path):
    case, settings = line_case(), emadj.Settings(estimate=False, threads=1)
    plain = dataclasses.replace(
        case,
        stackup=None,
        shapes=[
            emadj.Box(material=emadj.Material(epsilon=3), z=(0, "h")),
            emadj.Box(material=emadj.PEC, x=(-2, 2), y=(-0.5, 0.5), z="h"),
        ],
        ports=[dataclasses.replace(port, on=None, z=(0, "h")) for port in case.ports],
    )
    result, expected = case.solve(settings), plain.solve(settings)
    assert np.array_equal(result.s, expected.s) and np.array_equal(result.ds["h"], expected.ds["h"])
    emadj.save(result, tmp_path / "line.h5")
    assert main(["plot", str(tmp_path / "line.h5"), "-o", str(tmp_path / "line.png")]) == 0


@pytest.mark.reference
def test_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("boards.md")
