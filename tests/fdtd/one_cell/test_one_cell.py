"""One-cell estimates on both solvers, against solving the changed structure."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Box, CaseError, Cylinder, EmadjWarning, Material, Parameter, Polygon, WavePort
from emadj.cli import main
from tests.parts import A, air, guide, metal, reference, relative, sample
from tests.tlm.parts import BOTH, CELL, ONE, SOLVED, TLM, H, aperture, even, iris, plane

on_both = pytest.mark.parametrize("settings", BOTH.values(), ids=BOTH)
W, T = Parameter("w", 24 * H), Parameter("t", 4 * H)


def errors(case, settings, **changes):
    check = case.check(dataclasses.replace(settings, **changes))
    return {row.parameter: row.error for row in check.comparisons}


@on_both
def test_the_mean_is_second_order_on_the_iris(settings):
    coarse, fine = (errors(plane(*iris(W, T), cells=cells), settings) for cells in (48, 96))
    for name in "wt":
        assert fine[name] < min(0.03, coarse[name] / 3)  # halving the cell would ideally quarter it


def test_fdtd_on_whole_cells_approaches_mode_matching():
    """The limits are the sample's own; a right-angle edge converges with the order 4/3, a factor of 2.5."""
    s, ds = reference("iris_on_grid")
    results = [sample("iris_on_grid").solve(CELL, n=n) for n in (48, 96)]
    misses = [
        [abs(result.s - s).max(), *(relative(result.ds[name], ds[name]) for name in ds)] for result in results
    ]
    assert (np.array(misses[0]) < [0.04, 0.1, 0.1]).all()
    assert (np.divide(*misses) > 2).all()


@on_both
@pytest.mark.parametrize("window", [True, False], ids=["window", "E-plane iris"])
@pytest.mark.reference
def test_the_mean_in_3d(settings, window):
    """Finer grids take too long for a test; docs/one-cell.md has them."""
    assert max(errors(aperture(48 if window else 32, window), settings).values()) < 0.1


@on_both
@pytest.mark.filterwarnings("ignore:.*the paper's estimate")
@pytest.mark.parametrize(("side", "sign"), [("metallize", -1), ("demetallize", 1)])
def test_each_side_matches_its_own_difference_and_beats_the_papers_field(settings, side, sign):
    case = plane(*iris(W), frequencies=ONE)
    shifted, paper = (
        case.solve(dataclasses.replace(settings, cell_side=side, cell_field=field))
        for field in ("shifted", "paper")
    )
    wanted = (case.solve(settings, w=(24 + 2 * sign) * H).s - shifted.s) / (2 * sign * H)
    assert shifted.details["step of w"] == {1: "forward", -1: "backward"}[sign]
    error = relative(shifted.ds["w"], wanted)
    assert error < 0.2  # first order: the derivative itself changes by 30 % over this step
    assert error <= relative(paper.ds["w"], wanted) * (1 + 1e-6) < 0.4


@pytest.mark.parametrize("side", ["metallize", "demetallize", "mean"])
def test_the_low_rank_update_equals_solving_again(side):
    d = Parameter("d", 8 * H)
    block = Box(material=Material(epsilon=3, mu=1.5, sigma=0.1), x=(6 * H, 30 * H), z=(8 * H, 8 * H + d))
    case = plane(*iris(W, 8 * H, Parameter("x0", 20 * H)), block, cells=24, frequencies=ONE)
    result = case.solve(dataclasses.replace(SOLVED, cell_side=side))
    for name, step in {"w": 4 * H, "x0": 2 * H, "d": 2 * H}.items():
        ends = {"forward": (1, 0), "backward": (0, -1), "central": (1, -1)}[result.details[f"step of {name}"]]
        solver, value = case.prepare(TLM), result.parameters[name]
        above, below = (solver.solve({name: value + n * step}, derivatives=False).s for n in ends)
        assert relative(result.ds[name], (above - below) / (step * np.ptp(ends))) < 1e-9


def test_the_low_rank_update_in_3d():
    g = Parameter("g", A / 4)
    case = guide(
        metal(x=(0, A / 4), y=(0, g), z=(0, A / 4)), b=A / 2, frequencies=ONE, grid=even(12), length=A
    )
    assert errors(case, SOLVED)["g"] < 1e-9


def _block():
    x0, z0, size = Parameter("x0", 10 * H), Parameter("z0", 0), Parameter("size", 8 * H)
    return [metal(x=(x0, x0 + size), z=(z0, z0 + size))]


def _bend():
    """Fig. 5: lengthening one arm moves the other, which metallizes some cells and frees others."""
    length, width = Parameter("L", 12 * H), Parameter("W", 10 * H)
    return [metal(x=(0, 4 * H), z=(0, length)), metal(x=(0, 4 * H + width), z=(length, length + 4 * H))]


def _unequal_rates():
    p = Parameter("p", 6 * H)
    return [metal(x=(0, 2 * p), z=(0, p / 2 + H))]


def _dielectrics():
    d, u = Parameter("d", 10 * H), Parameter("u", 20 * H)
    block = Box(material=Material(epsilon=2.5, mu=1.4, sigma=0.2), x=(0, u), z=(0, d))
    return [block, metal(x=(0, 8 * H), z=(d, d + 4 * H))]


def _sheet():
    return [metal(x=(0, Parameter("h", 14 * H)), z=Parameter("z0", 0))]


def _stepped_polygon():
    h, z = Parameter("h", 14 * H), Parameter("z", 8 * H)
    points = [(-1, 0), (h, 0), (h, 4 * H), (6 * H, 4 * H), (6 * H, z), (-1, z)]
    return [Polygon(material=emadj.PEC, axis="y", points=points)]


@on_both
@pytest.mark.parametrize("shapes", [_block, _bend, _unequal_rates, _dielectrics, _sheet, _stepped_polygon])
def test_faces_that_move_in_every_way(settings, shapes):
    """The changes are second order in the cell, and no larger than the iris's 2.5 % by much."""
    assert max(errors(plane(*shapes(), frequencies=ONE), settings).values()) < 0.04


@on_both
def test_an_electric_field_normal_to_the_faces(settings):
    g, d = Parameter("g", 8 * H), Parameter("d", 10 * H)
    shapes = metal(y=(g, A), z=(0, 6 * H)), Box(material=Material(epsilon=3), y=(0, d), z=(10 * H, 20 * H))
    case = guide(
        *shapes, b=A / 2, length=A, frequencies=ONE, grid=even(), boundary={"x": "pmc"}, invariant="x"
    )
    assert max(errors(case, settings).values()) < 0.04


@on_both
def test_a_face_between_cells_of_different_sizes(settings):
    shape = metal(y=(Parameter("g", 6.2), A), z=(0, Parameter("t", 3.3)))
    case = guide(shape, frequencies=ONE, grid=emadj.Grid(step=1.0), boundary={"x": "pmc"}, invariant="x")
    # As on an even grid. Moving voltages in place of fields would leave 5 %.
    assert max(errors(case, settings, refinement=0.6).values()) < 0.025


@on_both
@pytest.mark.parametrize("name", ["post", "thin_iris", "iris"])
def test_samples_on_their_automatic_grids(settings, name):
    s, ds = reference(name)
    result = sample(name).solve(settings)
    assert abs(result.s - s).max() < 0.04  # the limits of the sample that is made for whole cells
    assert max(relative(result.ds[key], ds[key]) for key in ds) < 0.1


@on_both
def test_a_slanted_face_has_the_slope_of_the_exact_method(settings):
    tip = Parameter("tip", 8.0)
    case = guide(Polygon(material=emadj.PEC, axis="y", points=[(0, -5), (tip, 0), (0, 5)]), frequencies=ONE)
    assert relative(case.solve(settings).ds["tip"], case.solve().ds["tip"]) < 0.15  # the steps blunt the tip


@on_both
def test_a_dimension_off_the_grid_is_reported_with_the_value_simulated(settings):
    case = plane(*iris(W, T), frequencies=ONE)
    with pytest.warns(EmadjWarning, match=r"parameters\.w: 12 is off the grid; 12\.3825 is simulated"):
        result = case.solve(settings, w=12)
    assert result.details["simulated w"] == pytest.approx(26 * H)
    assert abs(result.s - case.solve(settings, w=26 * H).s).max() < 1e-6


def test_rounding_is_reported_through_a_formula_and_for_a_fixed_face():
    with pytest.warns(EmadjWarning) as caught:
        result = plane(metal(x=(0, Parameter("root", 2.4) ** 2), z=(0, 2)), frequencies=ONE).solve(TLM)
    assert result.details["simulated root"] ** 2 == pytest.approx(12 * H)
    assert any("shapes[1]: z = 2 is simulated at 1.905" in str(own.message) for own in caught)


@on_both
@pytest.mark.parametrize(
    ("shapes", "message", "step"),
    [
        (iris(Parameter("p", 2 * H)), r"backwards would close shapes\[2\]", "forward"),
        (iris(t=Parameter("p", 2 * H)), r"backwards would remove shapes\[1\]", "forward"),
        ([metal(x=(0, Parameter("p", H)), z=(0, 4 * H))], r"backwards would remove shapes\[1\]", "forward"),
        (
            [metal(x=(0, 9 * H), z=(0, Parameter("p", 47 * H)))],
            r"forwards would touch ports\[2\]",
            "backward",
        ),
        (
            [metal(x=(0, Parameter("p", 20 * H)), z=(0, 4 * H)), metal(x=(20 * H, 30 * H), z=(4 * H, 9 * H))],
            None,
            "central",
        ),
    ],
    ids=["aperture", "wall", "ridge", "port", "clear"],
)
def test_a_side_that_cannot_be_taken_gives_way_and_says_so(settings, shapes, message, step):
    solver = plane(*shapes, frequencies=ONE)._solver(settings)
    if message is None:
        steps = solver.cell_steps.steps["p"]
    else:
        with pytest.warns(EmadjWarning, match=rf"parameters\.p: one cell {message}.*only the step {step}s"):
            steps = solver.cell_steps.steps["p"]
    assert [side.sign for side in steps] == {"forward": [1], "backward": [-1], "central": [1, -1]}[step]


P = Parameter("p", 4 * H)


@on_both
@pytest.mark.parametrize(
    ("case", "message"),
    [
        (plane(metal(x=(0, P))), r"parameters\.p: .*touch ports\[1\]"),
        (
            plane(metal(x=(0, 43 * H + P), z=(0, 4 * H))),
            r"parameters\.p: .*close the aperture at shapes\[1\]",
        ),
        (plane(Box(material=Material(epsilon=P / 1.8))), r"parameters\.p: .*cross-section of ports\[1\]"),
        (plane(*iris(), a=44 * H + P), r"parameters\.p: it moves a wall of the domain"),
        (plane(*iris(w=44 * H + P)), r"parameters\.p: .*lies on the domain's wall"),
        (plane(metal(x=(0, P), z=(-H, H)), *iris()), r"parameters\.p: it changes nothing"),
        (plane(*iris(w=0.6 * H)), r"shapes\[2\]: a gap of 0\.286 mm along x holds no whole cell"),
        (plane(*iris(t=0.6 * H)), r"metal of 0\.286 mm along z holds no whole cell"),
        (plane(Cylinder(material=Material(epsilon=9), axis="y", radius=0.2, x=A / 2, z=0)), "no whole cell"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*later shapes replace all of it")
def test_what_whole_cells_cannot_do_is_refused_by_name(settings, case, message):
    with pytest.raises(CaseError, match=message):
        case.solve(settings)


def test_a_step_that_leaves_a_skin_across_an_aperture_is_not_taken():
    shapes = metal(z=(0, P)), air(x=(12 * H, 36 * H), z=(0, 4 * H))
    with pytest.warns(EmadjWarning, match="forwards would open a gap or leave a skin"):
        assert plane(*shapes, frequencies=ONE).solve(TLM).details["step of p"] == "backward"


def test_a_shape_that_runs_into_an_open_face_cannot_step():
    walls = metal(x=(-4 * H, 0), z=(-A, 0)), metal(x=(A, A + 4 * H), z=(-A, 0))
    ranges = {"x": (-8 * H, 56 * H), "boundary": {"x": "open", "z": "open"}, "ports": [WavePort(face="-z")]}
    with pytest.raises(CaseError, match="runs into the open face -x"):
        plane(*walls, Box(material=Material(epsilon=2), z=(P, 9 * H)), **ranges).solve(TLM)


def test_the_commands(tmp_path, capsys):
    case = str(tmp_path / "iris.toml")
    emadj.save(sample("iris_on_grid", frequencies=ONE), case)
    assert main(["run", case, "--solver", "tlm", "-o", str(tmp_path / "r.h5")]) == 0
    result = emadj.load_result(tmp_path / "r.h5")
    assert (result.solver, result.method, result.details["node"]) == ("tlm", "cell", "shunt")
    assert main(["check", case, "--solver", "tlm", "--cell-side", "demetallize"]) == 0
    assert "ok (one cell, forward)" in capsys.readouterr().out
    assert main(["check", case, "--solver", "tlm", "--cell-field", "paper"]) == 1
    assert "DIFFERS (one cell, central)" in capsys.readouterr().out
    assert main(["show", case, "--method", "cell", "-o", str(tmp_path / "cells.svg")]) == 0
    assert "t one cell forward: 48 metallized" in capsys.readouterr().out
    assert "Cells changed by one step" in (tmp_path / "cells.svg").read_text("utf-8")
