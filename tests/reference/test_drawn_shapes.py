"""The reference tier: parts that are transformed, revolved, imported or exported, with default settings."""

import dataclasses
import json

import numpy as np
import pytest

import emadj
from scripts.validation import parts
from tests.geometry.redrawn import REDRAWN
from tests.pages import run_page
from tests.parts import assert_close, reference, sample

pytestmark = pytest.mark.reference
PLAIN = emadj.Settings(estimate=False)


@pytest.mark.parametrize("way", REDRAWN)
def test_a_part_meets_its_reference_however_it_is_drawn(way, tmp_path):
    name, case = REDRAWN[way](tmp_path)
    limits = json.loads((parts.FOLDER / f"{name}.json").read_text())["limits"]
    assert_close(case.solve(PLAIN), *reference(name), limits["s"], limits["ds"])


def test_a_tilted_screw_is_the_upright_one_turned():
    """In a round guide, a turn of the screw only turns the two polarisations."""
    case = parts.hard_part("tilted_screw")
    upright = emadj.Cylinder(material=emadj.PEC, axis="y", x=0, z=0, y=(4 * 2**0.5, 12.5), radius=1)
    coarse = dataclasses.replace(PLAIN, refinement=0.5)
    wanted = dataclasses.replace(case, shapes=[*case.shapes[:2], upright]).solve(coarse).s
    turn = np.kron(np.eye(2), [[1, -1], [1, 1]]) / 2**0.5
    # Each may err by four times the 0.002 of a default grid, and more since the screw nearly resonates.
    assert abs(case.solve(coarse).s - turn @ wanted @ turn.T).max() < 0.02


def test_the_milled_filter_is_tuned_and_comes_back_from_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("tutorial-milled.md")


def test_the_finline_is_shaped_and_holds_on_a_finer_grid():
    """The tutorial's first half; scripts/check_package.py runs the whole page, and that of the horn."""
    optimum = sample("finline").optimize(PLAIN)
    assert optimum.met and optimum.settled and len(optimum.history) <= 25
    finer = dataclasses.replace(optimum.case, grid=emadj.Grid(step=0.5, smallest=0.1))
    assert finer.prepare(PLAIN).solve(derivatives=False).response("db(S11)").value.max() < -35
