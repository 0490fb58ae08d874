"""Derivatives with two sides, and the comparison with the physics in `check`."""

import dataclasses

import pytest

import emadj
from emadj import Parameter
from emadj.cli import main
from emadj.grid.sensitivity import differentiation
from tests.fdtd.derivatives import parts
from tests.fdtd.derivatives.parts import FEM, HEIGHT, line, part
from tests.parts import ONE_FREQUENCY, guide, metal, relative

COARSE = emadj.Settings(refinement=0.4)


def slab(epsilon, z):
    return emadj.Box(material=emadj.Material(epsilon=epsilon), z=z)


def sheet(y):
    return metal(y=y, z=0)


# Each with the side that has a derivative, or that changes anything.
MEETINGS = {
    "two dielectrics": (lambda p: (slab(5, (-2, 1)), slab(2.5, (p, 3))), 1),
    "a dielectric that would sink into a later one": (lambda p: (slab(5, (-2, p)), slab(2.5, (1, 3))), -1),
    "a dielectric on a wall": (
        lambda p: [emadj.Box(material=emadj.Material(epsilon=3), y=(p - 1, 4), z=(0, 3))],
        1,
    ),
}


@pytest.mark.parametrize("name", MEETINGS)
def test_faces_that_meet_exactly_get_one_side(name):
    shapes, side = MEETINGS[name]
    case = line(*shapes(Parameter("p", 1.0)))
    with pytest.warns(
        emadj.EmadjWarning, match=f"two sides; this is the one for {'raising' if side > 0 else 'lowering'}"
    ):
        check = case.check(COARSE)
    near, far = (case.solve(FEM, p=1 + side * change).s for change in (0.002, 0.004))
    assert relative(check.result.ds["p"], (far - near) / (side * 0.002)) < 0.05
    assert check.passed and check.comparisons[0].kind == ("forward" if side > 0 else "backward")


def test_sheets_that_just_touch_get_the_side_on_which_they_overlap():
    case = line(sheet((2, Parameter("p", 5.0))), sheet((5, HEIGHT)))
    with pytest.warns(emadj.EmadjWarning, match="the one for raising"):
        assert abs(case.solve(COARSE).ds["p"]).max() < 1e-6


def test_faces_with_one_expression_have_one_derivative():
    p = Parameter("p", 1.0)
    case = line(slab(5, (-2, p)), slab(2.5, (p, 3)))
    assert relative(case.solve().ds["p"], case.solve(FEM).ds["p"]) < 0.01


def test_a_wall_of_one_cell_is_differentiated_on_the_side_where_it_stays_tight():
    wall, grid = metal(x=(0, 8), z=(0, Parameter("t", 2))), emadj.Grid(step=2, uniform=True)
    case = guide(wall, a=24, b=10, length=20, frequencies=ONE_FREQUENCY, grid=grid)
    # No grid line may follow the wall within this response.
    inside = emadj.FieldResponse(name="inside", type="intensity", frequency="10 GHz", z=(-4, 4))
    solver = dataclasses.replace(case, responses=[inside]).prepare()
    with pytest.warns(emadj.EmadjWarning, match="the one for raising it"):
        result = solver.solve()
    thicker = solver.solve({"t": 2.01}, derivatives=False)
    assert relative(result.ds["t"], (thicker.s - result.s) / 0.01) < 0.02


def judged_by(kind):
    """A response of the fields is too much for the other solvers."""
    case = part(parts.turned)
    flux = emadj.FieldResponse(name="power", type="flux", z=10, frequency="10 GHz")
    return case if kind == "finite elements" else dataclasses.replace(case, responses=[flux])


@pytest.mark.parametrize("kind", ["finite elements", "fresh grids"])
@pytest.mark.reference
def test_check_catches_what_differences_on_one_grid_cannot(kind, monkeypatch):
    case = judged_by(kind)
    right = case.check(COARSE)
    assert right.passed and {(row.parameter, row.kind) for row in right.physics} == {
        ("length", kind),
        ("angle", kind),
    }
    fitted = differentiation.mesh_motion

    def too_fast(*given):
        motion = fitted(*given)
        return motion._replace(velocity=1.25 * motion.velocity)

    monkeypatch.setattr(differentiation, "mesh_motion", too_fast)
    wrong = case.check(COARSE)
    assert all(map(wrong.agrees, wrong.comparisons)) and not wrong.passed


@pytest.mark.reference
def test_the_command_says_which_verdict_is_which(tmp_path, capsys):
    (tmp_path / "bar.toml").write_text(part(parts.turned).to_toml(), "utf-8")
    assert main(["check", str(tmp_path / "bar.toml"), "--step", "0.5"]) == 0
    algebra, physics = capsys.readouterr().out.split("The physics")
    assert "The algebra" in algebra and "For angle, length this is the grid's own derivative" in algebra
    assert physics.count("ok (finite elements") == 2
