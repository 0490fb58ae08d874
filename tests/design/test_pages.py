"""The pages on design run as they are written. scripts/check_package.py runs the tutorials in full."""

import numpy as np
import pytest

import emadj
from emadj.cli import main
from emadj.fdtd.solver import FdtdSolver
from tests.pages import run_page, write_cases


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_pages_on_optimisation_and_yield():
    run_page("optimise.md")
    run_page("yield.md")


@pytest.fixture
def tuned_iris():
    """The tutorial's circuit around an FDTD block."""
    assert main(["example", "iris"]) == 0
    write_cases("tutorial-codesign.md")
    return emadj.load("tuned_iris.toml")


@pytest.fixture
def widths(monkeypatch):
    """The width of the iris at each FDTD solve."""
    solve, seen = FdtdSolver.solve, []
    monkeypatch.setattr(FdtdSolver, "solve", lambda *a, **k: seen.append(a[1]["w"]) or solve(*a, **k))
    return seen


COARSE = {"refinement": 0.4, "threads": 1, "estimate": False}


def test_derivatives_through_field_and_circuit_agree_with_differences(tuned_iris):
    check = tuned_iris.check(emadj.Settings(precision="double", **COARSE))
    assert len(check.comparisons) == 3 and max(row.error for row in check.comparisons) < 1e-4


def test_tuning_the_circuit_alone_solves_the_block_once(tuned_iris, widths):
    stages = [emadj.Stage(vary=["distance", "screw"])]
    found = tuned_iris.with_values(opening=13.2).optimize(emadj.Settings(**COARSE), stages=stages)
    assert found.met and len(found.history) > 3 and widths == [13.2]


def test_field_and_circuit_are_tuned_together_confirmed_and_resumed(tuned_iris, widths):
    case, settings = (
        tuned_iris.with_values(opening=12.8, distance=15, screw="0.5 pF"),
        emadj.Settings(**COARSE),
    )
    found = case.optimize(settings, journal="journal")
    assert found.met and found.history[-1].outcome == "fresh grid" and len(widths) == len(found.history)
    again = case.optimize(settings, journal="journal", resume=True)
    assert len(widths) == len(found.history) and (again.result.s == found.result.s).all()
    anew = found.case.solve(settings)  # without the band's edges, so it may stop at another time step
    assert abs(anew.s - found.result.s[np.isin(found.result.frequency, anew.frequency)]).max() < 1e-3
