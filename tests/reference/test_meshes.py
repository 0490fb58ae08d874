"""The reference tier: parts that a mesher may break, refuse or waste cells on, and estimates in 3-D."""

import dataclasses

import numpy as np
import pytest

import emadj
from scripts.validation import parts
from tests.parts import assert_close, reference

pytestmark = pytest.mark.reference
PLAIN = emadj.Settings(estimate=False)


def cells(case):
    return case._solver(PLAIN).forecast()["cells"]


def test_a_ring_of_narrow_trace_transmits():
    case = parts.hard_part("ring_trace")
    result = case.solve(PLAIN)
    assert -0.3 < result.response("db(S21)").value[0] < -0.1 and result.frequency[0] == 0.5e9


def test_a_bowtie_keeps_its_feed_on_a_coarse_grid():
    impedance = parts.hard_part("bowtie").solve(dataclasses.replace(PLAIN, refinement=0.6)).response("Zin1")
    # Finer grids give -27.1 and -26.8. It is -85 if the tip comes off the port.
    assert impedance.value[0].imag == pytest.approx(-26.5, abs=2)


def test_a_via_as_a_wire():
    """The reference is the closed form for a row of thin posts, which leaves out terms of 1 %."""
    s = parts.hard_part("via_as_wire").solve().s[0]
    assert abs(s[1, 0] / s[0, 0]) / 2 == pytest.approx(0.0193, rel=0.02)


def test_an_insulated_wire():
    result = parts.hard_part("insulated_wire").solve(PLAIN)
    resonance = np.interp(0, result.response("Zin1").value.imag, result.frequency)
    assert resonance == pytest.approx(0.94e9, rel=0.01)  # the reference has two digits


def test_a_slanted_plate_gets_under_a_million_cells():
    assert cells(parts.hard_part("polariser")) < 1e6


def test_a_swept_bend_is_right_on_few_cells():
    case = parts.hard_part("swept_bend")
    judge = case.solve(emadj.Settings(solver="fem"))
    assert cells(case) < 150_000
    assert_close(case.solve(), judge.s, judge.ds, 0.003, 0.03)


def test_show_does_not_differentiate_a_large_grid(monkeypatch, tmp_path):
    monkeypatch.setattr("emadj.fdtd.solver.FdtdSolver._jacobian", None)
    facts = parts.hard_part("potter_horn").show(tmp_path / "a.png")
    assert facts["cells"] > 1e6 and "shapes[" in facts["smallest cell set by"]


@pytest.mark.filterwarnings("ignore:.*mode 2 of this guide propagates above 7.98")
@pytest.mark.parametrize("name", ["probe", "pipe_iris"])
def test_a_loose_accuracy_takes_a_fifth_of_the_work(name):
    case = emadj.load(parts.FOLDER / "cases" / f"{name}.toml")
    loose, usual = case.solve(emadj.Settings(accuracy=0.02)), case.solve(PLAIN)
    assert abs(loose.s - reference(name)[0]).max() < 0.02
    work = [own.details["cells"] * own.details["steps"] for own in (loose, usual)]
    if name == "probe" and work[1] / 5 < work[0] <= work[1] / 4:
        pytest.xfail("a known miss: it takes 24 %, since its time step grows less than its cells")
    assert work[0] <= work[1] / 5, work
