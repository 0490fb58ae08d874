"""Copper that is written as DXF and Gerber, and read again by emadj and by other libraries."""

import ezdxf
import gerbonara
import numpy as np
import pytest
import shapely

import emadj
from emadj.cli import main
from tests.boards.layouts import bodies_of, case_of, copper, differ, drill, scene_of, seen

LAYERS = [
    {"name": "top", "type": "copper", "thickness": 0.035},
    {"name": "core", "type": "dielectric", "thickness": 0.5, "material": emadj.MATERIALS["fr4"]},
    {"name": "ground", "type": "copper", "thickness": 0},
]
DIGITS = 1e-5  # mm; a file is read to 10 nm, so regions differ by up to this times their perimeter


def board(folder):
    return case_of(
        emadj.Box(on="top", x=(-8, 8), y=(-8, 8)),
        emadj.Cylinder(on="top", material=emadj.VACUUM, x=0, y=0, radius=5),
        emadj.Trace(on="top", points=[(-2, -2), (2, -2), (0, 2), (-2, -2)], width=0.5),
        emadj.Box(on="ground"),
        emadj.Via(on=("top", "ground"), file=drill(folder, "T1", "X6.0Y7.0", "T2", "X-6.0Y6.0G85X-4.0Y7.0")),
        emadj.Via(on=("top", "ground"), x=9, y=9, radius=0.5, plated=False),
        stackup=emadj.Stackup(layers=LAYERS, x=(-10, 10), y=(-10, 10)),
    )


def top_of(case):
    square, clearance, ring = (
        seen([b for b in scene_of(case).shapes if b.label == f"shapes[{n}]"]) for n in (1, 2, 3)
    )
    return (square - clearance) | ring


def test_gerber_and_drill_files(tmp_path):
    case = board(tmp_path)
    files = {path.name: path for path in case.export(tmp_path / "a.gbr")}
    assert list(files) == ["a-top.gbr", "a-ground.gbr", "a-outline.gbr", "a-vias.drl", "a-holes.drl"]
    top, painted = top_of(case), shapely.Polygon()
    assert differ(copper(files["a-top.gbr"]), top) < DIGITS * top.length
    for area in gerbonara.GerberFile.open(files["a-top.gbr"]).objects:
        painted = (shapely.union if area.polarity_dark else shapely.difference)(
            painted, shapely.Polygon(area.outline)
        )
    assert differ(painted, top) < DIGITS * top.length
    again = case_of(
        *(emadj.Via(on=("top", "ground"), file=files[name]) for name in ("a-vias.drl", "a-holes.drl")),
        stackup=emadj.Stackup(layers=LAYERS, outline=files["a-outline.gbr"]),
    )
    before = [
        body for body in scene_of(case).shapes if body.label in ("stackup.core", "shapes[5]", "shapes[6]")
    ]
    for first, second in zip(before, scene_of(again).shapes, strict=True):
        assert first.material == second.material
        assert first.bounds() == pytest.approx(second.bounds(), abs=1e-3)  # the chords of the slot's ends
    holes = gerbonara.ExcellonFile.open(files["a-vias.drl"])
    assert [(hole.x, hole.y, hole.tool.diameter) for hole in holes.drills()] == [(6, 7, 0.4)]
    assert holes.is_plated and len(list(holes.slots())) == 1


def test_dxf(tmp_path):
    case = board(tmp_path)
    (file,) = case.export(tmp_path / "a.dxf")
    top, document = top_of(case), ezdxf.readfile(file)
    assert differ(copper(file, layer="top"), top) < DIGITS * top.length
    assert copper(file, layer="vias").area == pytest.approx(0.29 * np.pi + 5**0.5, rel=2e-3)  # chords
    assert document.units == ezdxf.units.MM and not document.audit().has_errors
    rings = [shapely.Polygon(own.get_points("xy")) for own in document.query('LWPOLYLINE[layer=="top"]')]
    assert len(rings) == 4 and sum(ring.length for ring in rings) == pytest.approx(top.length)


def test_a_case_without_a_stackup_across_any_axis_and_in_any_unit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shapes = [
        emadj.Box(material=emadj.PEC, x=(0, 10), y=(3, 3.1), z=(-2, 2)),
        emadj.Box(material=emadj.PEC, y=0),
        emadj.Cylinder(material=emadj.PEC, axis="y", x=5, z=0, y=(0, 3), radius=0.5),
        emadj.Sphere(material=emadj.PEC, x=-9, y=9, z=0, radius=2),
    ]
    emadj.save(case_of(*shapes, unit="mil"), "a.toml")
    (tmp_path / "a-copper1.gbr").write_text("from a layout program")
    for _ in range(2):
        assert main(["export", "a.toml", "-o", "a.gbr"]) == 0
    assert (
        "shapes[4]: metal that is neither flat copper nor a drilled via is left out"
        in capsys.readouterr().err
    )
    assert [path.name for path in tmp_path.glob("*kept*")] == ["a-copper1-kept.gbr"]
    assert copper("a-copper1.gbr").bounds == pytest.approx(0.0254 * np.array([0, -2, 10, 2]))
    (post,) = bodies_of(emadj.Via(material=emadj.PEC, file="a-vias.drl", z=(0, 1)))
    assert post.profile.value == pytest.approx(0.0254 * np.array([[5, 0], [0.5, 0.5]]))
    with pytest.raises(emadj.CaseError, match="no flat copper"):
        case_of(shapes[3]).export("b.dxf")
