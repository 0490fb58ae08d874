"""A grid is refined or coarsened to an accuracy, or the result says why it could not be."""

import dataclasses
import math

import numpy as np
import pytest

import emadj
from emadj import CaseError, EmadjWarning, Settings
from emadj.cli import main
from emadj.errors import warnings_held
from emadj.support import memory
from tests.fdtd.derivatives import parts
from tests.parts import ROOT, A, air, guide, metal, reference, relative, sample

pytestmark = pytest.mark.filterwarnings("error::emadj.EmadjWarning")


def work(result):
    return result.details["cells"] * result.details["steps"]


@pytest.mark.parametrize("family", [parts.pad, parts.twins, parts.turned, parts.rod])
def test_random_parts_meet_it_from_a_coarse_start(family):
    case = family(np.random.default_rng(181))
    result = case.solve(Settings(step=2, accuracy=0.001))
    assert result.converged and result.error.s.max() <= 0.001
    assert abs(result.s - case.solve(parts.FEM).s).max() < 0.002  # an estimate may be half the truth


@pytest.mark.reference
def test_a_loose_one_coarsens():
    case = sample("window")
    loose = case.solve(Settings(accuracy=0.02))
    assert abs(loose.s - reference("window")[0]).max() < 0.02
    assert work(loose) < work(case.prepare().solve()) / 4


@pytest.mark.parametrize(("name", "solver", "accuracy"), [("post", "fem", 3e-6), ("iris", "tlm", 0.003)])
def test_other_solvers_meet_it(name, solver, accuracy):
    case = sample(name, frequencies=emadj.Frequencies(values=sample(name).solve(parts.FEM).frequency[:1]))
    with warnings_held():  # whole cells round the dimensions
        result, plain = (case.solve(Settings(solver=solver, accuracy=own)) for own in (accuracy, None))
    assert result.converged and result.error.s.max() <= accuracy < plain.error.s.max()


@pytest.mark.reference
def test_the_case_may_ask_for_it_and_the_settings_prevail():
    case = sample("slab", grid=emadj.Grid(step=3, accuracy=0.002))
    assert case.solve().error.s.max() <= 0.002 < case.solve(Settings(accuracy=0.019)).error.s.max()
    assert "accuracy = 0.002" in case.solve().case


def test_a_held_grid_is_settled_once():
    solver = sample("slab", grid=emadj.Grid(step=3)).prepare(Settings(accuracy=0.002))
    assert abs(solver.solve().s - reference("slab")[0]).max() < 0.002


def test_each_step_says_its_cost(tmp_path, capsys):
    words = ["--step", "2", "--accuracy", "0.001", "-o", str(tmp_path / "a.h5")]
    assert main(["run", str(ROOT / "cases" / "iris.toml"), *words]) == 0
    said = [line for line in capsys.readouterr().err.splitlines() if "refining, which will take" in line]
    cells = float(said[-1].partition("take about ")[2].partition(" cells")[0].replace(",", ""))
    assert 0.5 < cells / emadj.load_result(tmp_path / "a.h5").details["cells"] < 2


def test_without_memory_the_best_result_comes_back_as_not_converged(monkeypatch):
    case, start = sample("window"), Settings(step=1.5, memory=1e-3)  # with the records on disk for both
    first = case.prepare(start).solve()
    monkeypatch.setattr(memory, "available_memory", lambda: 1.3 * first._numerics.memory)
    with pytest.warns(EmadjWarning, match="0.002 cannot be reached, since the next grid does not fit"):
        result = case.solve(dataclasses.replace(start, accuracy=0.002))
    assert not result.converged
    assert 0.002 < abs(result.s - reference("window")[0]).max() < 2 * result.error.s.max()


def test_one_that_is_out_of_all_reach_is_given_up_after_one_grid():
    case = sample("window")
    with pytest.warns(EmadjWarning, match="cannot be reached, since its (grid would need|solve would take)"):
        result = case.solve(Settings(step=1.5, accuracy=1e-6))
    assert (
        not result.converged
        and result.details["cells"] == case.prepare(Settings(step=1.5)).solve().details["cells"]
    )


def test_the_advice_of_double_precision_lowers_what_no_grid_can():
    case = sample("slab")
    with pytest.warns(EmadjWarning, match="the end of the solve alone leave .*--precision double"):
        case.solve(Settings(accuracy=1e-6, precision="single"))
    assert case.prepare(Settings(precision="double")).solve()._numerics.residual < 1e-6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"accuracy": 0}, "between 0 and 1"),
        ({"accuracy": 2}, "between 0 and 1"),
        ({"accuracy": math.nan}, "between 0 and 1"),
        ({"accuracy": "fine"}, "between 0 and 1"),
        ({"accuracy": 1e-9}, "cannot be reached.*1e-06 or above"),
        ({"accuracy": 0.01, "steps": 500}, "leave out steps"),
    ],
)
def test_what_cannot_be_asked_is_refused(keys, words):
    with pytest.raises(CaseError, match=words):
        Settings(**keys)


@pytest.mark.reference
def test_an_automatic_plane_grid_is_refined_for_a_derivative_whose_terms_cancel():
    """The last opening lies nearly in the middle, so its place matters 30 times less than its width."""
    place = emadj.Parameter("place", 10.1)
    shapes = [
        metal(x=(14.01, A), z=(0, 3.6)),
        metal(z=(23.09, 24.72)),
        air(x=(4.58, 19.21), z=(23.09, 24.72)),
    ]
    shapes += [metal(z=(29.24, 29.48)), air(x=(place, place + 2.664), z=(29.24, 29.48))]
    case = guide(*shapes, length=45, frequencies=emadj.Frequencies("8 GHz", "8.76 GHz", 3))
    judge = case.solve(Settings(solver="modematch", estimate=False)).ds["place"]
    found, plain = case.solve(), case.solve(Settings(estimate=False))
    assert found.details["cells"] > plain.details["cells"]
    assert relative(found.ds["place"], judge) < 0.05 < relative(plain.ds["place"], judge)
