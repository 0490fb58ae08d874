"""Drawn parts in the solvers, in case files and in figures."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Box, CaseError, Cylinder, Parameter, Polygon, Settings, Spline, Wire
from emadj.cli import main
from emadj.plot.perspective import View
from tests.geometry.drawings import pec, scene_of
from tests.parts import ONE_FREQUENCY, ROOT, A, B, air, assert_close, guide, metal, relative, te10_gamma

FEM, BAND = Settings(solver="fem", estimate=False), emadj.Frequencies("9 GHz", "11 GHz", 3)
COARSE = Settings(refinement=0.5, estimate=False)
SPLINE = ROOT / "tests" / "reference" / "cases" / "spline_taper.toml"


def random_shapes(kind, rng):
    """H-plane parts, which finite elements solve too."""
    p, q = Parameter("p", rng.uniform(3, 5)), Parameter("q", rng.uniform(0.8, 1.4))
    ceramic = emadj.Material(epsilon=4)
    outline = [(6, -3), (16, -3), (16, 3), (6, 3)]
    return {
        "turned": [
            metal(x=(6, 6 + p), z=(0, 2), transform={"rotate": "y", "angle": 25 * q, "about": (7, 0, 1)})
        ],
        "row": [pec(Cylinder, axis="y", x=p, z=-6, radius=q, repeat={"count": 3, "move": (0.5, 0, p + 2)})],
        "convex radii": [metal(x=(-3, p + 2), z=(0, 4), corner_radius=q, axis="y")],
        "milled": [
            metal(z=(-9, 9)),
            air(x=(p, A - p)),
            air(x=(0, A), z=(-7, 7), corner_radius=2 * q, axis="y"),
        ],
        "spline": [
            pec(Polygon, axis="y", points=[(-1, -9), Spline([(0, -9), (q, -4), (p, 1), (0, 9)]), (-1, 9)])
        ],
        "hole": [Polygon(material=ceramic, axis="y", points=outline, holes=[[(9, -q), (9 + p, 0), (9, q)]])],
        "trace": [pec(emadj.Trace, axis="y", width=q, corner_radius=2, points=[(-1, 0), (p, 0), (p, 6)])],
        "within": [Box(material=ceramic, z=(-q, 9), within=Cylinder(axis="y", x=8, z=0, radius=p))],
    }[kind]


KINDS = ["turned", "row", "convex radii", "milled", "spline", "hole", "trace", "within"]


@pytest.mark.parametrize("kind", KINDS)
def test_fdtd_and_finite_elements_agree(kind):
    case = guide(*random_shapes(kind, np.random.default_rng([3, KINDS.index(kind)])), frequencies=BAND)
    judge = case.solve(FEM)
    assert_close(case.prepare().solve(), judge.s, judge.ds, 0.003, 0.03)


def test_mode_matching_takes_what_is_still_a_cascade_and_names_the_rest():
    w, modes = Parameter("w", 6), Settings(solver="modematch", estimate=False)
    row = guide(
        metal(
            x=(0, w), z=(0, 2), transform={"mirror": "x", "at": A / 2}, repeat={"count": 2, "move": (0, 0, 9)}
        )
    )
    plain = guide(metal(x=(A - w, A), z=(0, 2)), metal(x=(A - w, A), z=(9, 11))).solve(modes)
    assert_close(row.solve(modes), plain.s, plain.ds, 1e-9, 1e-8)
    twist = pec(emadj.Loft, axis="z", z=(0, 5), x=9, y=5, points=[(0, 0), (2, 0), (0, 2)], twist=20)
    for solver in ("modematch", "fem", "mom"):
        with pytest.raises(CaseError, match=r"shapes\[1\].*--solver fdtd"):
            guide(twist).solve(Settings(solver=solver))
    with pytest.raises(CaseError, match=r"shapes\[1\]"):
        guide(*random_shapes("convex radii", np.random.default_rng(0))).solve(modes)


def test_moments_take_turned_and_repeated_wires():
    def antenna(*shapes):
        domain = emadj.Domain(x=(-99, 99), y=(-99, 99), z=(-99, 99), boundary="open")
        port = emadj.LumpedPort(x=0, y=0, z=0, direction="z")
        band, dipole = emadj.Frequencies(values=["1 GHz"]), pec(Wire, radius=0.2, x=0, y=0, z=(-70, 70))
        return emadj.Case(frequencies=band, domain=domain, ports=[port], shapes=[dipole, *shapes]).solve()

    tilt = Parameter("tilt", 20)
    u, v = 75 * emadj.sin(tilt * np.pi / 180), 75 * emadj.cos(tilt * np.pi / 180)
    keys = {"transform": {"rotate": "x", "angle": tilt}, "repeat": {"count": 2, "move": (30, 0, 0)}}
    found = antenna(pec(Wire, radius=0.2, x=40, y=0, z=(-75, 75), **keys))
    wanted = antenna(*(pec(Wire, radius=0.2, points=[(x, u, -v), (x, -u, v)]) for x in (40, 70)))
    assert found.solver == "mom"
    assert_close(found, wanted.s, wanted.ds, 1e-9, 1e-5)


def test_a_held_grid_follows_a_corner_radius():
    case = guide(*random_shapes("milled", np.random.default_rng(1)), frequencies=ONE_FREQUENCY)
    solver, q = case.prepare(COARSE), case._scope().values["q"] + 0.3
    assert abs(solver.solve({"q": q}).s - case.solve(FEM, q=q).s).max() < 0.01


def standard(*shapes, **domain):
    ranges = {"x": (-13, 13), "y": (-13, 13), "z": (-10, 10), **domain}
    return emadj.Case(frequencies=BAND, domain=emadj.Domain(**ranges), shapes=shapes)


@pytest.mark.parametrize("wall", [None, 1])
def test_a_rectangular_guide_brings_its_walls_and_ports(wall):
    part = emadj.RectangularGuide(axis="z", x=0, y=1, size=("wr90_a", "wr90_b"), wall=wall)
    result = standard(part).solve(COARSE)
    assert abs(result.s[:, 1, 0] - np.exp(-20 * te10_gamma(result.frequency))).max() < 0.005


@pytest.mark.reference
def test_a_round_guide_has_a_port_for_each_mode_at_each_end():
    result = standard(emadj.RoundGuide(axis="z", x=0, y=0, radius=10, modes=2, wall=2)).solve(COARSE)
    passage = np.exp(-20 * te10_gamma(result.frequency, np.pi * 10 / 1.8411838))
    assert abs(result.s[:, 2:, :2] - passage[:, None, None] * np.eye(2)).max() < 0.005


@pytest.mark.reference
def test_a_coaxial_line_has_its_impedance_however_it_is_drawn():
    line = emadj.CoaxialLine(axis="z", x=0, y=0, radius=(0.87, 2), wall=0.5)
    tube = emadj.load(ROOT / "tests" / "reference" / "faults" / "tube_coax.toml")
    for case in (tube, dataclasses.replace(tube, shapes=[line], ports=[])):
        assert case.prepare().solve().response("Zline1").value == pytest.approx(49.9, rel=0.005)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: emadj.CoaxialLine(axis="z", x=0, y=0, radius=(2, 1)), r"shapes\[1\]: radius: the inner"),
        (
            lambda: emadj.CoaxialProbe(axis="z", x=0, y=0, z=(-10, 0), radius=(1, 2), tip=-3),
            "within the line",
        ),
        (lambda: emadj.RectangularGuide(axis="z", x=0, y=0, size=5), "expected two numbers"),
        (lambda: emadj.RoundGuide(axis="z", x=0, y=0, radius=9, transform={"mirror": "x"}), "modes = 0"),
    ],
)
def test_a_bad_standard_part_is_refused(make, words):
    with pytest.raises(CaseError, match=words):
        standard(make()).prepare()


def test_an_array_is_its_members_and_is_saved_as_an_array(tmp_path):
    case = emadj.load(SPLINE)
    assert [p.name for p in case.parameters] == [p.name for p in emadj.parameter_array("h", [1, 2, 3, 4])]
    knots = [[case._scope().evaluate(v).value for v in point] for point in case.shapes[0].points[0].spline]
    assert np.transpose(knots).tolist() == [[10.16, 9.4, 7.6, 6.6, 5.3, 5], [-15, -9, -3, 3, 9, 15]]
    emadj.save(case.with_values(h_2=7.25), tmp_path / "a.toml")
    assert "values = [9.4, 7.25, 6.6, 5.3]" in (tmp_path / "a.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[9.4, 7.6, 6.6, 5.3]", "[]", "parameters.h: values: expected a list"),
        ("5.3] }", "5.3], min = [1, 2] }", "one for each of the 4"),
        ("5.3] }", "5.3] }, h_2 = 1", "h_2 is a parameter of its own"),
        ("y = [0, 11]", 'y = [0, "h"]', "its members are h_1"),
        ('["h", [-9, 9]]', "[7, [-9, 9]]", r"shapes\[1\]: points\[1\]"),
        ('material = "pec"', "", r"shapes\[1\]: the key 'material' is missing"),
        ('axis = "x"', 'axis = "x"\nwithin = { type = "ball" }', r"shapes\[1\]: within: unknown type"),
    ],
)
def test_a_bad_case_file_is_refused_with_its_place(old, new, words, tmp_path):
    (tmp_path / "a.toml").write_text(SPLINE.read_text().replace(old, new))
    with pytest.raises(CaseError, match=words):
        emadj.load(tmp_path / "a.toml").prepare()


def test_a_search_tunes_a_spline():
    h = emadj.parameter_array("h", [3.0, 3.0], min=0.5, max=8)
    bump = pec(
        Polygon, axis="y", points=[(-1, -12), Spline([(0, -12), (h[0], -4), (h[1], 4), (0, 12)]), (-1, 12)]
    )
    case = guide(bump, frequencies=ONE_FREQUENCY)
    found = dataclasses.replace(case, goals=[emadj.Goal("db(S11)", max=-30)]).optimize(COARSE)
    assert found.met and relative(found.result.s, found.case.solve(FEM).s) < 0.01


def picture(case, monkeypatch, **keys):
    drawn = []
    monkeypatch.setattr("emadj.case.preview.save_figure", lambda figure, _: drawn.append(figure))
    case.show("unused.png", COARSE, **keys)
    return drawn[0]


def test_a_parameter_marks_the_faces_that_it_moves_and_no_others(monkeypatch):
    case = guide(metal(x=(4, 9), y=(0, Parameter("h", 5)), z=(0, Parameter("l", 6))))
    figure = picture(case, monkeypatch, parameter="h")
    (image,) = figure.subfigs[1].axes[0].images
    pixels, view = image.get_array(), View(scene_of(case))

    def is_marked(point):
        column, row = ((view.projected(np.array(point))[:2] - view.low) / view.pixel).astype(int)
        return pixels[row, column, 1] > pixels[row, column, 0]

    assert is_marked([6, 5, 3]) and not is_marked([9, 2, 3]) and not is_marked([6, 2, 6])
    cut = next(panel for panel in figure.subfigs[0].axes if panel.get_title().startswith("x ="))
    marks = np.concatenate([line.get_xydata() for line in cut.lines if line.get_linewidth() == 3])
    assert marks[:, 1] == pytest.approx(5, abs=0.01) and np.ptp(marks[:, 0]) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("sides", [(A, B), (B, A)])
def test_no_view_is_mirrored(sides, monkeypatch):
    case = guide(metal(x=(4, 9), y=(0, 5), z=(0, 6)), a=sides[0], b=sides[1])
    assert np.linalg.det(View(scene_of(case)).axes) == pytest.approx(1)
    for panel in picture(case, monkeypatch).subfigs[0].axes:
        right, up = (np.eye(3)["xyz".index(label[0])] for label in (panel.get_xlabel(), panel.get_ylabel()))
        side = panel.get_title()[-2:]
        toward = np.cross(right, up * (-1 if panel.yaxis_inverted() else 1))
        assert toward["xyz".index(side[1])] == (1 if side[0] == "+" else -1) and side != "−z"


def test_show_names_an_unknown_parameter(capsys, tmp_path):
    words = ["show", str(ROOT / "cases" / "iris.toml"), "-o", str(tmp_path / "a.png"), "--parameter"]
    assert main([*words, "ww"]) == 2 and "did you mean 'w'" in capsys.readouterr().err
