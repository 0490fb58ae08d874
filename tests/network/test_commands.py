"""Networks through the command line and the files."""

import json

import numpy as np
import pytest
import xarray

import emadj
from emadj import CircuitPort, Element, Parameter
from emadj.cli import main
from tests.network.circuits import ROOT, example, network


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_newcomer_copies_shows_runs_and_checks_an_example(capsys, tmp_path):
    for words in ("example amplifier", "show amplifier.toml", "run amplifier.toml --set Rf=300"):
        assert main(words.split()) == 0
    printed = capsys.readouterr().out
    assert "elements: 10" in printed and "d/dgm" in printed
    assert (tmp_path / "amplifier-geometry.png").stat().st_size and (
        tmp_path / "amplifier.png"
    ).stat().st_size
    stored, wanted = emadj.load_result("amplifier.h5"), example("amplifier").solve(Rf=300)
    for name in ("S21", "group_delay(S21)"):
        assert (stored.response(name).derivatives["Rf"] == wanted.response(name).derivatives["Rf"]).all()
    with xarray.open_dataset("amplifier.h5", engine="h5netcdf") as data:
        assert data["impedance"].dims == ("frequency", "port_in")


@pytest.mark.parametrize("name", ["transformer", "transformer3", "seven_section_filter", "amplifier"])
def test_check_passes_with_room(name, capsys):
    assert main(["check", str(ROOT / "cases" / f"{name}.toml"), "--json"]) == 0
    # The step is chosen to leave about 1e-9 of rounding and curvature.
    assert max(row["error"] for row in json.loads(capsys.readouterr().out)["comparisons"]) < 1e-7


def test_check_finds_a_step_for_an_element_at_zero():
    check = example("amplifier").with_values(Lin=0, Cgd=0).check()
    assert max(row.error for row in check.comparisons) < 1e-7


def test_a_multiplexer_reports_the_output_that_takes_the_power(capsys, tmp_path):
    text = (ROOT / "cases" / "multiplexer.toml").read_text().replace("points = 481", "points = 25")
    (tmp_path / "few.toml").write_text(text)
    assert main(["run", "few.toml"]) == 0
    row = next(line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("12.0600"))
    assert row[3:5] == ["5", "-0.82"]
    assert emadj.load_result("few.s13p").s.shape == (25, 13, 13)


def test_every_fault_of_a_file_is_listed_with_exit_status_2(capsys, tmp_path):
    text = (ROOT / "cases" / "transformer.toml").read_text()
    (tmp_path / "bad.toml").write_text(text.replace('"Z1"', '"Z11"').replace('"middle", "out"', '"out"'))
    assert main(["run", "bad.toml"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "bad.toml: elements[1] (line): impedance" in first and "did you mean 'Z1'" in first
    assert "bad.toml: elements[2] (line): nodes" in second


def test_a_run_never_writes_over_the_measurement_that_it_reads(capsys, tmp_path):
    measured = "# GHz S RI R 50\n0.5 0.1 0\n2 0.2 0\n"
    (tmp_path / "antenna.s1p").write_text(measured)
    emadj.save(network([Element("touchstone", ["a"], file="antenna.s1p")], ["a"]), "antenna.toml")
    assert main(["run", "antenna.toml"]) == 2
    assert "cannot write antenna.s1p: the case reads it" in capsys.readouterr().err
    assert (tmp_path / "antenna.s1p").read_text() == measured


def test_a_network_built_in_python_is_written_and_read_back():
    elements = [
        Element("z_matrix", ["a", "b"], name="z", matrix=np.array([[40 + 3j, 5], [90, 60 - 2j]])),
        Element(
            "cavity_filter", ["a", 7], center="1 GHz", bandwidth=1e8, couplings={"M12": Parameter("m", 1)}
        ),
        Element("resistor", [7, 0], value="load"),
    ]
    case = network(elements, [CircuitPort("a", 5 - 50j), CircuitPort(["b", "a"])], define={"load": "f / 1e9"})
    emadj.save(case, "case.toml")
    assert (emadj.load("case.toml").solve().ds["m"] == case.solve().ds["m"]).all()
