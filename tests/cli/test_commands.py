"""The commands, used as from a shell."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import emadj
from emadj.cli import main


@pytest.fixture(autouse=True)
def iris(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "iris"]) == 0
    capsys.readouterr()
    return Path("iris.toml")


def test_run_prints_a_table_and_writes_three_files(capsys):
    assert main(["run", "iris.toml"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"10\.4000 +-2\.5\d .* 1\.5\d+ +-0\.9\d+", out)
    assert err == ""
    assert {path.name for path in Path().iterdir()} == {"iris.toml", "iris.h5", "iris.s2p", "iris.png"}


def test_options_reach_the_solver(capsys):
    Path("out").mkdir()
    options = "--set w=11 --set L=30mm --step 0.6 --precision double --threads 1 --refine --json -o out/a.h5"
    assert main(["run", "iris.toml", *options.split()]) == 0
    printed, stored = json.loads(capsys.readouterr().out), emadj.load_result("out/a.h5")
    assert printed["parameters"] == stored.parameters == {"w": 11, "t": 2.3}
    assert printed["s"]["re"] == stored.s.real.tolist()
    assert stored.details["precision"] == "double"
    assert 0 < stored.details["error of S"] < 0.01


def test_a_short_run_says_so_marks_its_file_and_exits_1(capsys):
    assert main(["run", "iris.toml", "--steps", "2500"]) == 1
    assert "not converged: after 2,500" in capsys.readouterr().err
    assert not emadj.load_result("iris.h5").converged
    assert "NOT CONVERGED" in Path("iris.s2p").read_text()


def test_check_and_show(capsys):
    assert main(["check", "iris.toml"]) == 0
    assert re.search(r"dS/dw .* ok.*adjoint [\d.]+ s, differences [\d.]+ s", capsys.readouterr().out, re.S)
    assert main(["check", "iris.toml", "--steps", "2500", "--quiet"]) == 1
    assert main(["show", "iris.toml"]) == 0
    assert re.search(r"cells: [\d,]+.*steps: .*memory: ", capsys.readouterr().out, re.S)
    assert Path("iris-geometry.png").stat().st_size > 10_000
    assert not Path("iris.h5").exists()


def test_example_lists_cases_and_keeps_a_changed_copy(iris, capsys):
    assert main(["example"]) == 0
    assert "Resonant window" in capsys.readouterr().out
    iris.write_text("mine")
    assert main(["example", "iris"]) == 2
    assert iris.read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("boundary", "boundry", "domain: unknown key 'boundry'; did you mean 'boundary'"),
        ("[frequencies]", "[frequency]", "unknown key 'frequency'; did you mean 'frequencies'"),
        (
            '"(a - w)/2"',
            '"(a - ww)/2"',
            r"shapes\[2\]: x: in '\(a - ww\)/2': unknown name 'ww'; did you mean 'w'",
        ),
        ('"vacuum"', '"vacum"', r"shapes\[2\]: unknown material 'vacum'; did you mean 'vacuum'"),
        ('"box"', '"bx"', r"shapes\[1\]: unknown type 'bx'.*\n.*shapes\[2\]"),
        ("L = 25", 'L = "2 * L"', "define.L: names form a cycle: L -> L"),
        ('["-L", "L"]', '["L", "-L"]', r"domain: z: the range \[L, -L\] runs from 25 to -25 and is inverted"),
        ("8.4 GHz", "5 GHz", r"ports\[1\]: the band starts at 5 GHz, but mode 1 has its cutoff at 6\.55"),
        ("8.4 GHz", "8.4 mm", "frequencies: '8.4 mm' is a length, but a frequency is needed"),
        ('"8.4 GHz"', "8.4 GHz", "line 14.*'start = 8.4 GHz'.*need quotes"),
        ("t = 2.3", "t = 2.3\nspare = 1", "parameters.spare: it changes nothing"),
        ("t = 2.3", "t = nan", "parameters.t: value: nan is not a finite number"),
        ("t = 2.3", "t = {value = 2, min = 3, max = 1}", "parameters.t: min = 3 is above max = 1"),
        ('face = "+z"', 'face = "z"', r"ports\[2\]: unknown face 'z'"),
        ("points = 9", "points = true", "frequencies: points: expected a number"),
        (
            "[domain]",
            "[grid]\nstep = 0.002\nuniform = true\n[domain]",
            r"grid of [\d,]{15,} cells needs .* GB",
        ),
        ("[domain]", "[grid]\nstep = 1e-9\n[domain]", "cells, far too many"),
    ],
)
def test_a_faulty_case_exits_2_with_place_cause_and_fix(iris, capsys, old, new, words):
    iris.write_text(iris.read_text().replace(old, new))
    assert main(["run", "iris.toml"]) == 2
    out, err = capsys.readouterr()
    assert re.search(words, err), err
    assert err.startswith("error: iris.toml: ")
    assert (out, list(Path().iterdir())) == ("", [iris])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set ww=3", "did you mean 'w'"),
        ("--set w", "NAME=VALUE"),
        ("--step -1", "must be positive"),
        ("--solver fdt", "did you mean 'fdtd'"),
        ("--threads 0", "at least 1"),
        ("-o missing/a.h5", "does not exist"),
        ("-o iris.toml", "must end in .h5"),
    ],
)
def test_faulty_options_exit_2(capsys, options, words):
    assert main(["run", "iris.toml", *options.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_long_run_shows_the_time_left_and_ctrl_c_ends_it_cleanly():
    assert main(["run", "iris.toml", "--quiet"]) == 0
    before = Path("iris.h5").read_bytes()
    # A shell may have started the tests with SIGINT ignored.
    code = "import signal as s, sys, emadj.cli as c; s.signal(2, s.default_int_handler); sys.exit(c.main())"
    command = [sys.executable, "-c", code, "run", "iris.toml", "--steps", "50000000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        seen = b""
        while b" left" not in seen and process.poll() is None:
            seen += process.stderr.read1()
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read().decode()
    assert process.returncode == 130
    assert "interrupted" in rest
    assert "Traceback" not in rest
    assert Path("iris.h5").read_bytes() == before
