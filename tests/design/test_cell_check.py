"""The check of one-cell estimates on slanted and curved shapes, whose differences are rough."""

import dataclasses
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from emadj import PEC, Box, Cylinder, EmadjWarning, Material, Parameter, Polygon
from emadj.cli import main
from emadj.design.cell_check import FIT, check_cells
from tests.parts import A, guide
from tests.tlm.parts import BOTH, ONE, TLM, H, even, iris

WEDGE_ON_NODE = Path(__file__).parents[1] / "reference" / "faults" / "wedge_on_node.toml"
TIP = Parameter("tip", 10 * H)


def part(*shapes, length=A / 2):
    return guide(*shapes, length=length, frequencies=ONE, grid=even(), invariant="y")


def wedge(base=10 * H, tip=TIP, z=0):
    """As given, its sides run through the centres of cells, where the staircase is at its roughest."""
    return Polygon(material=PEC, axis="y", points=[(A, -base), (A - tip, z), (A, base)])


def post(x=A / 4, radius=2.0):
    return Cylinder(material=PEC, axis="y", x=x, z=0, radius=radius)


def check_scaled(case, factor):
    """The check of an estimate that is wrong by this factor."""
    solver = case._solver(TLM)
    result = solver.solve()
    wrong = dataclasses.replace(result, ds={name: factor * ds for name, ds in result.ds.items()})
    return check_cells(SimpleNamespace(solve=lambda: wrong, difference_step=solver.difference_step), solver)


def test_the_report_says_that_a_fit_stands_in(capsys):
    assert main(["check", str(WEDGE_ON_NODE), "--solver", "tlm", "--threads", "1"]) == 0
    report = capsys.readouterr().out
    assert f"ok ({FIT} 11 staircases, limit" in report
    assert "For tip a step redraws" in report


@pytest.mark.parametrize("factor", [-1, 0.3, 1.5])
def test_a_wrong_estimate_on_a_wedge_fails(factor):
    check = check_scaled(part(wedge()), factor)
    assert check.comparisons[0].kind.startswith(FIT)
    assert not check.passed


@pytest.mark.filterwarnings("ignore:.*scatter too much")
def test_the_fit_keeps_the_share_of_a_material_that_the_parameter_also_sets():
    block = Box(material=Material(epsilon=1 + TIP / 4), x=(10 * H, 30 * H), z=(0, 4 * H))
    (row,) = part(wedge(), block).check(TLM).comparisons
    assert row.kind.startswith(FIT)
    assert row.error < row.limit  # the wedge alone has three times this derivative


@pytest.mark.parametrize(
    "shapes", [iris(Parameter("w", 24 * H)), [post(x=Parameter("x", A / 4))]], ids=["iris", "moved post"]
)
def test_a_step_that_keeps_the_staircase_gets_no_allowance(shapes):
    (row,) = check_scaled(part(*shapes), 1.2).comparisons
    assert (row.kind, row.limit) == ("one cell, central", 0.1)
    assert row.error > row.limit


def test_a_scatter_that_would_hide_a_wrong_estimate_is_reported():
    with pytest.warns(EmadjWarning, match=r"parameters\.z: its staircases scatter too much"):
        (row,) = check_scaled(part(wedge(3 * H, 10 * H, z=Parameter("z", 0.1))), 1.3).comparisons
    assert row.kind.endswith("too rough to confirm")


def test_a_rod_near_its_resonance_passes():
    """Its response bends so much that a parabola would miss the slope."""
    rod = Cylinder(material=Material(epsilon=4.7), axis="y", x=7, z=0.3, radius=Parameter("r", 2.2))
    (row,) = part(rod).check(TLM).comparisons
    assert row.kind.startswith(FIT)
    assert row.error < 0.1  # the limit of a smooth difference


def test_a_post_that_grows_passes():
    assert part(post(radius=Parameter("r", 1.7))).check(TLM).passed


@pytest.mark.reference
@pytest.mark.parametrize("settings", BOTH.values(), ids=BOTH)
@pytest.mark.parametrize("seed", range(6))
def test_good_estimates_on_random_shapes_pass(settings, seed):
    between = np.random.default_rng(seed).uniform
    corners = [(Parameter("d", between(3, 5)), -between(2, 6)), (between(3, 6), between(2, 6))]
    shapes = [
        wedge(between(2, 9), Parameter("tip", between(4, 9)), between(-1, 1)),
        post(between(5, 8), Parameter("r", between(1.5, 3))),
        Polygon(material=PEC, axis="y", points=[(0, -9), *corners, (0, 9)]),
    ]
    for shape in shapes:
        assert part(shape, length=A).check(settings).passed
