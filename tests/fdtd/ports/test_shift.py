"""Reference planes that are shifted along a wave port's line, and files on a true impedance."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Parameter, WavePort
from emadj.cli import main
from tests.aerials import EXACT, difference_errors
from tests.parts import A, C, guide, metal, relative, te10_gamma

ETA = 376.730313
FEW = emadj.Frequencies("9 GHz", "12 GHz", 3)


def plates(ohms, *shapes, ports):
    """A line without fringes, 30 mm long."""
    band, walls = emadj.Frequencies("1 GHz", "3 GHz", 3), {"x": "pmc", "y": "pec", "z": "pec"}
    return guide(*shapes, a=ETA / ohms, b=1, length=15, frequencies=band, ports=ports, boundary=walls)


def test_a_plane_on_a_short_sees_minus_one():
    port = WavePort(face="-z", shift=Parameter("shift", 28))
    result = guide(metal(z=(3, 25)), ports=[port], frequencies=FEW).solve()
    assert abs(result.s[:, 0, 0] + 1).max() < 0.005  # what the automatic grid promises
    assert relative(result.ds["shift"][:, 0, 0], -2 * te10_gamma(result.frequency, A)) < 0.005
    assert abs(result.response("group_delay(S11)").value).max() < 0.01 * 56 / C


def test_a_shift_comes_before_the_change_of_impedance_and_has_derivatives():
    eps, shift = np.random.default_rng(0).uniform([1.5, 5], [3, 12])
    ports = [
        WavePort(face="-z", shift=Parameter("d", shift), impedance=50),
        WavePort(face="+z", shift="-d/2"),
    ]
    case = plates(75, emadj.Box(material=emadj.Material(epsilon=Parameter("eps", eps))), ports=ports)
    result, errors = difference_errors(case, "group_delay(S21(z0=30))")
    assert max(errors.values()) < EXACT
    step = (75 / np.sqrt(eps) - 50) / (75 / np.sqrt(eps) + 50)
    passage = np.exp(-2j * np.pi * result.frequency * np.sqrt(eps) / C * (30 - shift / 2))
    assert abs(result.s[:, 1, 0] - np.sqrt(1 - step**2) * passage).max() < 0.005
    assert abs(result.s[:, 1, 1] + step * passage**2).max() < 0.005


def test_a_shift_beyond_the_domain_or_in_another_solver_is_refused():
    with pytest.raises(emadj.CaseError, match=r"ports\[1\]: shift: 60 mm lies beyond the domain"):
        guide(ports=[WavePort(face="-z", shift=60)]).prepare()
    with pytest.raises(emadj.CaseError, match=r"ports\[1\].shift: .* --solver fdtd|\(--solver fdtd\)"):
        guide(ports=[WavePort(face="-z", shift=6)]).prepare(emadj.Settings(solver="modematch"))


@pytest.mark.parametrize("ohms", [51, 75])
def test_a_run_points_to_the_renormalised_file_if_its_line_is_not_near_50_ohm(
    ohms, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emadj.cli.run.draw_responses", lambda *_: [])
    emadj.save(plates(ohms, ports=[WavePort(face="-z"), WavePort(face="+z")]), "line.toml")
    assert main(["run", "line.toml"]) == 0
    assert ("port 1 is on 75.0 ohm; --renormalize 50" in capsys.readouterr().out) == (ohms == 75)
    assert main(["run", "line.toml", "--renormalize", "50"]) == 0
    assert abs(emadj.load_result("line.s2p").s[:, 0, 0]).max() < 1e-3
    true = emadj.load_result("line-50ohm.s2p")
    passage, step = np.exp(-4j * np.pi * true.frequency / C * 30), (ohms - 50) / (ohms + 50)
    assert abs(true.s[:, 0, 0] - step * (1 - passage) / (1 - step**2 * passage)).max() < 0.005
    assert "nominal" not in (tmp_path / "line-50ohm.s2p").read_text()
    # A file of release 0.1 has the lines' impedances, and not their currents.
    old = dataclasses.replace(emadj.load_result("line.h5"), _terminals=None)
    assert abs(old.renormalized(50).s - true.s).max() < 1e-6
    assert (old.response("epsilon_eff2").value == old.effective_permittivity.value[:, 1]).all()
