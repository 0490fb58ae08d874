"""Solids go out as STEP and STL, and come in again with their unit, their names and parameters."""

import dataclasses
import re

import numpy as np
import pytest

import emadj
from emadj import PEC, Box, CaseError, Cylinder, Parameter, Settings, Step, Stl
from emadj.cli import main
from emadj.geometry import facets
from tests.geometry.drawings import DRAWINGS, case_of, moments, pec, scene_of
from tests.parts import ROOT, A, B, air, guide, metal, sample

FAULTS = ROOT / "tests" / "reference" / "faults"
CERAMIC = emadj.Material(epsilon=4, name="ceramic")
EXACT = ["turned", "rounded", "slot solid", "holes", "circle", "open spline", "formula", "ring", "half disc"]


def drawn(name):
    shape = dataclasses.replace(DRAWINGS["slot"][0], z=(0, 1)) if name == "slot solid" else DRAWINGS[name][0]
    return case_of(shape, p=3.3, q=0.7)


@pytest.mark.parametrize("suffix", [".step", ".stl"])
@pytest.mark.parametrize("name", [*EXACT, "tilted rod", "sector", "frustum"])
def test_a_drawing_comes_back(name, suffix, tmp_path):
    (path,) = drawn(name).export(tmp_path / f"a{suffix}")
    back = case_of(pec(Step if suffix == ".step" else Stl, file=path))
    # Chords stray from a curve by up to 0.1 % of its radius, on the way out or on the way in.
    assert moments(scene_of(back)) == pytest.approx(moments(scene_of(drawn(name))), rel=1e-3, abs=1e-2)


def test_arcs_go_out_as_arcs(tmp_path):
    text = drawn("rounded").export(tmp_path / "a.step")[0].read_text()
    assert (text.count("CYLINDRICAL_SURFACE"), text.count("ADVANCED_FACE")) == (4, 10)


@pytest.fixture
def parts(tmp_path):
    """A pin of radius 2 from y = 0 to 5, and a ceramic block."""
    shapes = [
        pec(Cylinder, axis="y", x=0, z=0, y=(0, 5), radius=2),
        Box(material=CERAMIC, x=(4, 6), y=(0, 1), z=(0, 3)),
    ]
    return case_of(shapes).export(tmp_path / "parts.step")[0]


def test_solids_are_chosen_by_name(parts):
    volumes = [facets.volume(pec(Step, file=parts, solids=own).facets) for own in ("pec", ["ceramic"], None)]
    assert volumes == pytest.approx([20 * np.pi, 6, 20 * np.pi + 6], rel=1e-3)
    with pytest.raises(CaseError, match="no solid named 'pin'; it has 'pec', 'ceramic'"):
        pec(Step, file=parts, solids="pin")


def test_the_unit_is_the_files_own(parts, tmp_path):
    in_cm = dataclasses.replace(case_of(pec(Step, file=parts, solids="ceramic")), unit="cm")
    assert moments(scene_of(in_cm))[0] == pytest.approx(6e-3)
    (tmp_path / "m.step").write_text(
        parts.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT(.CENTI.,.METRE.)")
    )
    assert facets.volume(pec(Step, file=tmp_path / "m.step", solids="ceramic").facets) == pytest.approx(6e3)
    assert facets.volume(pec(Step, file=in_cm.export(tmp_path / "b.step")[0]).facets) == pytest.approx(6)


def test_scale_and_stretch_give_an_imported_pin_its_dimensions(parts):
    pin = pec(
        Step,
        file=parts,
        solids="pec",
        scale=("r/2", 1, "r/2"),
        stretch=[{"y": (4, 6), "move": (0, "d - 5", 0)}],
    )
    (body,) = scene_of(case_of(pin, r=1.5, d=7)).shapes
    assert body.primitive(1).is_circle and body.bounds() == pytest.approx(
        np.array([[-1.5, 1.5], [0, 7], [-1.5, 1.5]])
    )
    assert body.profile.derivatives["r"] == pytest.approx(np.array([[0, 0], [1, 1]]))
    assert body.limits.derivatives["d"][1] == pytest.approx([0, 1])


def test_a_stretch_that_tilts_a_face_is_not_taken_for_a_box(parts):
    block = pec(
        Step,
        file=parts,
        solids="ceramic",
        stretch={"x": (5, 7), "y": (0.5, 2), "z": (2, 4), "move": ("p", 0, 0)},
    )
    scene = scene_of(case_of(block, p=0))
    fresh = moments(scene_of(case_of(block, p=1e-3)))
    assert moments(scene.moved("p", 1e-3)) == pytest.approx(fresh, rel=1e-9)


@pytest.mark.parametrize(
    ("stretch", "words"),
    [
        ({"y": (8, 9), "move": (0, 1, 0)}, r"stretch\[1\]: its box holds no vertex.*y = 0 to 5"),
        ({"y": (4, 6), "move": (0, -7, 0)}, "inside out"),
    ],
)
def test_a_bad_stretch_is_refused(parts, stretch, words):
    with pytest.raises(CaseError, match=words):
        scene_of(case_of(pec(Step, file=parts, stretch=stretch)))


def without(text, word):
    return re.sub(rf"#\d+ = {word}\([^;]*;\n", "", text, count=1)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "solid a\nendsolid\n", "no STEP file"),
        (lambda text: "", "no STEP file"),
        (lambda text: without(text, "ADVANCED_FACE"), "damaged|open surface"),
        (lambda text: without(text, "VERTEX_POINT"), "damaged|open surface"),
        (lambda text: text.replace("CARTESIAN_POINT('',(", "CARTESIAN_POINT('',((", 3), "damaged"),
        (
            lambda text: text[: text.index("DATA;")] + "DATA;\nENDSEC;\nEND-ISO-10303-21;\n",
            "no solid|damaged",
        ),
    ],
)
def test_a_damaged_file_is_refused_by_name(parts, damage, words, capfd):
    parts.write_text(damage(parts.read_text()))
    with pytest.raises(CaseError, match=rf"parts.step.*({words})"):
        pec(Step, file=parts)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it_is_read(parts, encoding):
    wanted, path = pec(Step, file=parts).facets, parts.with_name("Gehäuse 1.STP")
    path.write_bytes(parts.read_text().replace("\n", "\r\n").encode(encoding))
    assert (pec(Step, file=path).facets == wanted).all()


def test_an_exported_part_has_the_same_s(tmp_path):
    cavity = air(x=(0, A), z=(1, 16), corner_radius=Parameter("r", 3), axis="y")
    case = guide(metal(z=(-1, 18)), air(x=(6, 17)), cavity)
    back = guide(pec(Step, file=case.export(tmp_path / "a.step", wall=2)[0]))
    assert abs(back.solve(Settings(solver="fem")).s - case.solve(Settings(solver="fem")).s).max() < 1e-3


def test_the_command_writes_walls_and_a_file_for_each_material(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slab.step").write_text("someone's own")
    assert main(["export", str(ROOT / "cases" / "slab.toml"), "--wall", "2"]) == 0
    assert (tmp_path / "slab-kept.step").read_text() == "someone's own"
    length = np.ptp(scene_of(sample("slab")).domain.value[2])
    housing = facets.volume(pec(Step, file="slab.step", solids="pec").facets)
    assert housing == pytest.approx(((A + 4) * (B + 4) - A * B) * length)
    capsys.readouterr()
    assert main(["export", str(ROOT / "cases" / "slab.toml"), "--wall", "2", "-o", "a.stl"]) == 0
    assert len(re.findall(r"a-\w+\.stl", capsys.readouterr().out)) == 2
    assert main(["export", str(ROOT / "cases" / "transformer.toml")]) == 2


def test_a_sheet_is_left_out_with_a_warning(tmp_path):
    with (
        pytest.warns(emadj.EmadjWarning, match="no volume"),
        pytest.raises(CaseError, match="no solid to export"),
    ):
        guide(metal(x=(0, 5), z=0)).export(tmp_path / "a.step")


def test_a_thin_stl_is_the_foil_that_the_same_box_is():
    case, coarse = emadj.load(FAULTS / "stl_foil.toml"), Settings(refinement=0.4, estimate=False)
    box = dataclasses.replace(
        case, shapes=[case.shapes[0], Box(material=PEC, x=(3, 8), y=(-1, 4), z=(0, 0.035))]
    )
    assert abs(case.solve(coarse).s - box.solve(coarse).s).max() < 1e-6


def test_a_fault_in_a_files_colours_does_no_harm(parts):
    wanted = pec(Step, file=parts).facets
    parts.write_text(parts.read_text().replace("DATA;\n", "DATA;\n#99999 = CURVE_STYLE('',$,$,$);\n"))
    assert (pec(Step, file=parts).facets == wanted).all()
