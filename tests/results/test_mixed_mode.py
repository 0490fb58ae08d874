"""Renormalised and mixed-mode S, beside scikit-rf and beside circuits that are solved on those ports."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj.cli import main
from tests.parts import relative
from tests.results.circuits import lines, lopsided, worst_derivative

ROUNDING = 1e-9
DIFFERENCES = 1e-6  # steps of 1e-6 leave rounding near 1e-8


def random_ohms(seed):
    return list(np.random.default_rng(seed).uniform([20, -30], [120, 30], (4, 2)) @ [1, 1j])


@pytest.mark.parametrize("seed", range(3))
def test_a_renormalised_result_is_that_of_the_circuit_on_the_new_ports(seed):
    old, new = random_ohms(seed), random_ohms(seed + 10)
    old[0] = emadj.Parameter("R", 40)
    changed, wanted = lopsided(seed, old).solve().renormalized(new), lopsided(seed, new).solve()
    assert abs(changed.s - wanted.s).max() < ROUNDING
    assert abs(changed.ds["R"]).max() < ROUNDING  # the old reference is no part of the circuit
    assert relative(changed.s_slope.value, wanted.s_slope.value) < ROUNDING
    for name in wanted.ds:
        assert relative(changed.ds[name], wanted.ds[name]) < ROUNDING
        assert relative(changed.s_slope.derivatives[name], wanted.s_slope.derivatives[name]) < ROUNDING
    assert changed.response("Zin2").value == pytest.approx(wanted.response("Zin2").value)


def test_renormalising_agrees_with_scikit_rf():
    pytest.importorskip("skrf")
    result, new = lopsided(0, random_ohms(1)).solve(), random_ohms(2)
    network = result.to_skrf()
    network.renormalize(np.tile(new, (len(result.frequency), 1)))
    assert abs(result.renormalized(new).s - network.s).max() < 1e-7  # it goes by way of Z


def test_a_port_may_keep_its_reference():
    kept = lopsided(0, ["40 + f/1e9", 50, 60, 70]).solve().renormalized([None, "75 ohm", None, 30])
    assert abs(kept.s - lopsided(0, ["40 + f/1e9", 75, 60, 30]).solve().s).max() < ROUNDING
    with pytest.raises(emadj.CaseError, match="no frequency derivative"):
        kept.response("group_delay(S21)")


def test_mixed_modes_agree_with_scikit_rf():
    pytest.importorskip("skrf")
    result = lopsided(3).solve()
    network = result.to_skrf()
    network.renumber([0, 1, 2, 3], [0, 2, 1, 3])  # it pairs neighbours
    network.se2gmm(p=2)
    rows = [("d", 1), ("d", 2), ("c", 1), ("c", 2)]
    s = [[result.response(f"S{a}{b}{m}{n}").value for b, n in rows] for a, m in rows]
    assert abs(np.transpose(s, (2, 0, 1)) - network.s).max() < 1e-7
    assert abs(result.response("Scd21").value).max() > 0.05


def test_a_single_port_beside_a_pair():
    result = lopsided(4, pairs=[[4, 2]]).solve()  # so 1 is port 1, 2 is the pair and 3 is port 3
    s = result.s
    assert result.response("Sds21").value == pytest.approx((s[:, 3, 0] - s[:, 1, 0]) / np.sqrt(2))
    assert result.response("Ssc32").value == pytest.approx((s[:, 2, 3] + s[:, 2, 1]) / np.sqrt(2))
    assert result.response("Sss31").value == pytest.approx(s[:, 2, 0])


@pytest.mark.parametrize(
    "name", ["db(Sdd11) - db(Scd21)", "group_delay(Sdd21)", "phase(Sdc12(z0=42))", "gain_slope(S41(z0=75))"]
)
def test_derivatives_agree_with_differences(name):
    ends = [emadj.Parameter("R", 45), 50, 55, "50 + 10j"]
    case = lopsided(5, ends, frequencies=emadj.Frequencies("1 GHz", "3 GHz", 5))
    if "z0" in name:  # which takes the old reference out
        case = dataclasses.replace(case, parameters=(), ports=lopsided(5, [45, *ends[1:]]).ports)
    assert worst_derivative(case, name) < DIFFERENCES


@pytest.mark.reference
def test_a_goal_and_a_yield_may_be_mixed_mode():
    goals = [emadj.Goal("abs(Sdd11(z0=40))", max=0.02)]
    parameters = [emadj.Parameter("odd", 46, min=30, max=50, tolerance=2), emadj.Parameter("C", 1e-15, min=0)]
    case = lopsided(0, frequencies=emadj.Frequencies("1 GHz", "3 GHz", 9), goals=goals, parameters=parameters)
    optimum = case.optimize(stages=[emadj.Stage(vary=["odd"])])
    assert optimum.values["odd"] == pytest.approx(40, abs=0.2)  # the capacitor pulls it a little
    assert optimum.result.pairs == ((1, 3), (2, 4))
    # A line that is off by x reflects up to x, so 0.8 ohm either way passes.
    assert optimum.case.estimate_yield(samples=2000).value == pytest.approx(0.4, abs=0.05)


def test_pairs_survive_case_files_and_result_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emadj.cli.run.draw_responses", lambda *_: [])
    emadj.save(lopsided(0, [75] * 4, frequencies=emadj.Frequencies("1 GHz", "3 GHz", 3)), "pair.toml")
    assert main(["run", "pair.toml", "--renormalize", "50 ohm"]) == 0
    assert "pair 2: ports 2 (+) and 4 (-)" in capsys.readouterr().out
    written = emadj.load_result("pair-50ohm.s4p").paired([[1, 3], [2, 4]]).response("Sdd21")
    assert written.value == pytest.approx(emadj.load_result("pair.h5").response("Sdd21(z0=50)").value)
    assert emadj.load_result("pair.s4p").impedance[0, 0] == 75


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([1, 3], "such as"),
        ([[1, 5]], "no port 5"),
        ([[1, 2], [2, 3]], "named twice"),
        ([[1, 2.0]], "no port"),
    ],
)
def test_bad_pairs_are_refused(pairs, words):
    with pytest.raises(emadj.CaseError, match=words):
        lopsided(0, pairs=pairs)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Sdd31", "3 is no pair"),
        ("Ssd11", "1 is no single port"),
        ("Zdiff1", "not the wave ports of lines"),
        ("S11(z0=-5)", "must be positive"),
        ("S11(z=5)", "unknown argument"),
        ("S11(z0=5 mm)", "z0"),
    ],
)
def test_bad_responses_are_refused(name, words):
    with pytest.raises(emadj.CaseError, match=words):
        lopsided(0).solve().response(name)


def test_what_has_no_pairs_or_no_ohms_says_so():
    result = lines((60, 10)).solve()
    with pytest.raises(emadj.CaseError, match="no ports are paired"):
        result.response("Sdd11")
    with pytest.raises(emadj.CaseError, match="one for each of the 2 ports"):
        result.renormalized([50])
    with pytest.raises(emadj.CaseError, match="positive resistance"):
        result.renormalized(5j)
    with pytest.raises(emadj.CaseError, match="no impedance in ohms"):
        dataclasses.replace(result, impedance=None).renormalized(50)
    with pytest.raises(emadj.CaseError, match="solve its case again"):
        dataclasses.replace(lopsided(0).solve(), dimpedance=None).response("S11(z0=75)").derivatives["l"]


def test_a_nominal_reference_is_not_renormalised_even_after_saving(tmp_path):
    emadj.save(dataclasses.replace(lines((60, 10)).solve(), impedance=None), tmp_path / "guide.s2p")
    emadj.save(emadj.load_result(tmp_path / "guide.s2p"), tmp_path / "guide.h5")
    for name in ("guide.s2p", "guide.h5"):
        with pytest.raises(emadj.CaseError, match="no impedance in ohms"):
            emadj.load_result(tmp_path / name).renormalized(75)
