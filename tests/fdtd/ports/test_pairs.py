"""Coupled strips that meet one face, beside electrostatics and a circuit of coupled lines."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Parameter, WavePort
from emadj.cli import main
from tests.parts import C, guide, relative, with_slopes

EPSILON0 = 8.8541878e-12
BAND = emadj.Frequencies("4 GHz", "8 GHz", 3)
MODES = [WavePort(face=face, mode=mode) for face in ("-z", "+z") for mode in (1, 2)]
COARSE = emadj.Settings(estimate=False, threads=1, refinement=0.5)
LENGTH = 6


def striplines(first, second, gap, *shapes, ports=MODES, y=0, material=emadj.PEC):
    """Two strips of these widths between grounds 2 mm apart. In air all their modes have one speed."""
    strips = [
        emadj.Box(material=material, x=x, y=y)
        for x in ((-gap / 2 - first, -gap / 2), (gap / 2, gap / 2 + second))
    ]
    return guide(*shapes, *strips, length=LENGTH / 2, x=(-5, 5), y=(-1, 1), frequencies=BAND, ports=ports)


def capacitances(first, second, gap):
    """Maxwell's matrix in F/m, by moments with the Green's function of the middle plane between grounds."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
    edges = [-gap / 2 - first + first * nodes, gap / 2 + second * nodes]
    low, high = (np.concatenate([own[part] for own in edges]) for part in (np.s_[:-1], np.s_[1:]))
    middle = (low + high) / 2

    def integral(x):  # of the logarithm, which is the singular part
        return x * np.log(abs(x)) - x

    apart = abs(middle[:, None] - middle) + 1e-12
    singular = (integral(high - middle[:, None]) - integral(low - middle[:, None])) / (high - low)
    potentials = -(singular + np.log(np.tanh(np.pi * apart / 4) / apart)) / (2 * np.pi * EPSILON0)
    strips = np.repeat(np.eye(2), len(nodes) - 1, axis=0)
    return strips.T @ np.linalg.solve(potentials, strips)


def pair_impedances(**sizes):
    c = capacitances(**sizes) * C / 1000
    return np.array([np.array([1, -1]) @ np.linalg.solve(c, [1, -1]), 1 / c.sum()])


def circuit(**sizes):
    """The single-ended S on 50 Ω, with ports 1 and 2 at the near end."""
    c = capacitances(**sizes)
    values = {"c1": c[0].sum(), "c2": c[1].sum(), "c12": -c[0, 1], "length": LENGTH}
    element = emadj.Element(type="unequal_coupled_lines", nodes=[1, 3, 2, 4], **values)
    ports = [emadj.CircuitPort(node=node) for node in (1, 2, 3, 4)]
    return emadj.Case(frequencies=BAND, elements=[element], ports=ports).solve().s


SIZES = {"first": 0.8, "second": 1.6, "gap": 0.4}


@pytest.fixture(scope="module")
def unequal():
    return striplines(**SIZES | {"gap": Parameter("gap", SIZES["gap"])}).solve(COARSE)


def test_unequal_strips_of_one_speed_have_the_single_ended_s_of_electrostatics(unequal):
    s, ds = with_slopes(circuit, **SIZES)
    single = unequal.renormalized(50)
    assert abs(single.s - s).max() < 0.01  # what 2 % in an impedance would reflect
    assert abs(single.s - single.s.mT).max() < 1e-3  # the runs' own tolerance, magnified by the mismatch
    assert relative(single.ds["gap"], ds["gap"]) < 0.05  # as for the derivatives of a single line
    assert unequal.response("S21(z0=50)").value == pytest.approx(single.s[:, 1, 0])


def test_a_pair_has_the_impedances_of_electrostatics(unequal):
    wanted, slopes = with_slopes(pair_impedances, **SIZES)
    for index, name in enumerate(("Zdiff1", "Zcomm2")):
        ohms = unequal.response(name)
        assert ohms.value == pytest.approx(wanted[index], rel=0.015)
        assert ohms.derivatives["gap"] == pytest.approx(slopes["gap"][index], rel=0.05), name


def test_the_group_delay_of_a_pair_is_that_of_light(unequal):
    # Unequal strips are not quite matched in either mode, and the ripple shows in the delay.
    assert unequal.response("group_delay(Sdd21)").value == pytest.approx(LENGTH / C, rel=0.03)


def test_strips_and_pairs_survive_a_file(unequal, tmp_path):
    emadj.save(unequal.paired([[2, 1], [3, 4]]), tmp_path / "pair.h5")
    loaded = emadj.load_result(tmp_path / "pair.h5")
    for name, sign in (("Sdd21", -1), ("Scc21(z0=40)", 1), ("Zdiff1", 1), ("group_delay(Sdd21)", 1)):
        before, after = unequal.response(name), loaded.response(name)
        assert after.value == pytest.approx(sign * before.value)
        assert after.derivatives["gap"] == pytest.approx(sign * before.derivatives["gap"])


@pytest.mark.reference
@pytest.mark.estimate
def test_the_report_names_the_modes_and_points_to_the_single_ended_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emadj.cli.run.draw_responses", lambda *_: [])
    emadj.save(striplines(1, 1, 0.8), "pair.toml")
    assert main(["run", "pair.toml", "--threads", "1"]) == 0
    text, result = capsys.readouterr().out, emadj.load_result("pair.h5")
    ohms = result.response("Zdiff1").value[1].real
    wanted = pair_impedances(first=1, second=1, gap=0.8)[0]
    assert abs(ohms / wanted - 1) < 2 * result.error.responses["Zdiff"] < 0.03  # an estimate is good to twice
    assert f"line impedance {ohms:.2f} ohm, effective permittivity 1, the differential mode" in text
    assert f"differential impedance {ohms:.2f} ohm" in text
    assert all(words in text for words in ("the common mode", "Sdd21 dB", "--renormalize 50"))
    assert abs(result.response("Sdd11").value).max() < 1e-3  # a uniform line, on its own impedance
    single = result.renormalized(50)
    assert (abs(single.s - circuit(first=1, second=1, gap=0.8)).max(axis=(1, 2)) < 2 * single.error.s).all()


def differences(case, names, parameter, step):
    """The derivatives of these responses, each beside its central difference on the same grid."""
    solver = case.prepare(dataclasses.replace(COARSE, precision="double", refinement=0.4))
    result = solver.solve()
    value, pinned = result.parameters[parameter], solver.pinned(result)
    ahead, behind = (pinned.solve({parameter: value + own}, derivatives=False) for own in (step, -step))
    for name in names:
        change = ahead.response(name).value - behind.response(name).value
        yield name, relative(result.response(name).derivatives[parameter], change / (2 * step))


@pytest.mark.reference
def test_a_change_that_splits_modes_of_one_speed_has_its_derivatives():
    """The two halves of the filling start alike, so any basis of the modes is one until they differ."""
    first, second, gap = np.random.default_rng(1).uniform([0.6, 1.2, 0.3], [1.0, 1.6, 0.6])
    lower = emadj.Box(material=emadj.Material(epsilon=2), y=(-1, 0.3))
    upper = emadj.Box(material=emadj.Material(epsilon=Parameter("eps", 2)), y=(0.3, 1))
    shifted = [dataclasses.replace(port, shift=1.5) for port in MODES]
    case = striplines(first, second, gap, lower, upper, ports=shifted, y=0.3)
    names = ("S21(z0=50)", "S41(z0=50)", "Sdd21", "Scd21", "Zdiff1", "group_delay(Sdd21)")
    for name, error in differences(case, names, "eps", 1e-3):
        assert error < 0.02, name  # the weakest is good to 1 %; modes that change places give thousands


@pytest.mark.reference
def test_modes_with_their_own_references_give_the_same_strips():
    gap, slab = Parameter("gap", 0.4), emadj.Box(material=emadj.Material(epsilon=3), y=(-1, 0))
    ports = [dataclasses.replace(port, impedance=30 * port.mode + 10 * gap) for port in MODES]
    plain, given = (
        striplines(0.8, 1.4, gap, slab, ports=own).solve(dataclasses.replace(COARSE, refinement=0.4))
        for own in (MODES, ports)
    )
    for name in ("S41(z0=50)", "Scd21(z0=50)", "Zdiff1", "Zcomm1", "group_delay(S31(z0=50))"):
        first, second = plain.response(name), given.response(name)
        assert relative(second.value, first.value) < 1e-5, name  # the same runs, but for the slope's step
        assert relative(second.derivatives["gap"], first.derivatives["gap"]) < 1e-4, name
