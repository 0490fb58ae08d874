"""A fixed mesh follows the design: its responses are smooth, and its steps can be long."""

import numpy as np
import pytest

import emadj
from emadj import Parameter
from tests.fdtd.derivatives import parts
from tests.fdtd.derivatives.parts import FEM, HEIGHT, line, part
from tests.parts import assert_close, metal

COARSE = emadj.Settings(refinement=0.5)


def lines_at(solver, **values):
    discretisation = solver.solver.discretisation
    return discretisation.assembly(discretisation.scope.at(values)).actual


@pytest.mark.parametrize(("family", "name"), [(parts.pad, "g"), (parts.rod, "r")])
def test_a_step_of_more_than_a_cell_is_as_good_as_a_new_grid(family, name):
    case = part(family)
    solver, value = case.prepare(COARSE), 1.25 * case.solve(FEM).parameters[name]
    before, after = lines_at(solver), lines_at(solver, **{name: value})
    assert abs(after.lines[1] - before.lines[1]).max() > 1.5 * before.smallest()
    judge = case.solve(FEM, **{name: value})
    assert_close(solver.solve({name: value}), judge.s, judge.ds, s_limit=0.006, ds_limit=0.04)


def test_a_face_keeps_its_place_in_its_cell():
    solver = line(metal(y=(Parameter("g", 3), HEIGHT), z=(0, 2))).prepare(COARSE)
    places = [lines_at(solver, g=g).index(1, g) for g in (3, 2.4, 3.01, 3.9)]
    assert places == pytest.approx([places[0]] * 4, abs=1e-9)


def test_the_response_has_no_ripple_from_cell_to_cell():
    """Through fixed cells, the derivative of this part swings by its own size from one cell to the next."""
    case = part(parts.pad)
    solver = case.prepare(emadj.Settings(refinement=0.3))
    values = case.solve(FEM).parameters["g"] + lines_at(solver).smallest() * np.linspace(0, 1, 5)
    slopes = np.array([solver.solve({"g": g}).ds["g"][1, 1, 0] for g in values])
    assert abs(np.diff(slopes, 3)).max() < 0.005 * abs(slopes).max()


def test_a_step_too_long_to_follow_is_still_solved():
    case = line(metal(y=(Parameter("g", 5), HEIGHT), z=(0, 2)))
    solver, judge = case.prepare(COARSE), case.solve(FEM, g=1.6)
    strains = np.diff(lines_at(solver, g=1.6).lines[1]) / np.diff(lines_at(solver).lines[1])
    assert strains.min() == pytest.approx(0.5)
    assert_close(solver.solve({"g": 1.6}), judge.s, judge.ds, s_limit=0.01, ds_limit=0.05)
