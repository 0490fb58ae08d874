"""The board of docs/tutorial-board.md. scripts/check_package.py runs the whole page."""

import dataclasses
import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import emadj
from emadj.case import designing
from emadj.cli import main
from emadj.geometry.bodies import METAL
from emadj.geometry.sections import material_regions
from emadj.plot.design import search_figure
from tests.boards.layouts import scene_of
from tests.design.models import Formula, problem_with
from tests.pages import blocks, write_cases
from tests.parts import ONE_FREQUENCY, ROOT

PAGE = "tutorial-board.md"
TEXT = (ROOT / "docs" / PAGE).read_text("utf-8")
LONGER = float(re.findall(r"the stub is ([\d.]+) mm longer", TEXT)[0])


@pytest.fixture
def trap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cases(PAGE)
    assert main(["export", "drawn.toml", "-o", "trap.gbr"]) == 0
    return emadj.load("trap.toml")


def test_the_stretch_moves_the_pad_with_its_via_and_etching_narrows_the_line(trap):
    scene = scene_of(trap.with_values(longer=LONGER, etch=0.025))
    copper, via = (material_regions(scene, 2, z)[METAL] for z in (0.52, 0.25))
    stub = copper.intersection(via.buffer(1))
    # Arcs become chords, which lie within 1 µm of them.
    assert via.centroid.coords[0] == pytest.approx((3 + LONGER, 4), abs=1e-3)
    assert stub.bounds[2] == pytest.approx(3 + LONGER + 0.6 - 0.025, abs=1e-3)
    assert copper.bounds[:2] == pytest.approx((-6, -0.5))


def test_the_figure_of_a_search_shows_the_stub_from_above(trap, monkeypatch):
    """A cut across the board shows more of the parameters, but not the one that was varied."""
    case = dataclasses.replace(trap, frequencies=ONE_FREQUENCY, goals=[emadj.Goal("real(S11)", max=0)])
    solver = Formula(lambda v: np.full((1, 2, 2), 0.1 - v["longer"] + v["h"], complex), np.array([1e10]))
    problem = problem_with(case, lambda *_: solver)
    monkeypatch.setattr(designing, "make_problem", lambda *_: problem)
    optimum = case.optimize(emadj.Settings(estimate=False), evaluations=3)
    titles = [panel.get_title() for panel in search_figure(optimum, "").axes]
    assert sum("at z = " in title for title in titles) == 2


@pytest.mark.reference
def test_the_tuned_trap_has_the_rejection_that_the_page_gives(trap):
    emadj.save(trap.with_values(longer=LONGER), Path("tuned.toml"))
    snippet = doctest.DocTestParser().get_doctest(blocks(PAGE, "pycon")[0], {}, PAGE, None, 0)
    failed, attempted = doctest.DocTestRunner().run(snippet, clear_globs=False)
    assert attempted and not failed
    # The page rounds the length by up to 5 µm, which moves an edge of the band by 0.4 dB.
    assert snippet.globs["worst"]() == pytest.approx(-21.6, abs=0.5)
