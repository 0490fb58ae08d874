"""Past a stated limit comes a refusal that names it, within a cap on memory and on CPU time."""

import json
import re
import subprocess
import sys

import h5py
import pytest

import emadj
from emadj.support import limits
from tests.parts import FIXTURES, ROOT

CIRCUIT, GUIDE = ((FIXTURES / f"{name}.toml").read_text("utf-8") for name in ("circuit", "guide"))
CIRCUIT = CIRCUIT.replace('"pad.s2p"', json.dumps(str(FIXTURES / "pad.s2p")))
BAND = "[frequencies]\nvalues = [1e9]\n"
BLOCK = '[[elements]]\ntype = "case"\nfile = "{}.toml"\nnodes = ["a"]\n'
PORT = '[[ports]]\nnode = "a"\n'
# The caps are no measure of speed: a missing guard would need hundreds of times as much.
CAPPED = """
import contextlib, io, json, resource, sys
from emadj.cli import main
resource.setrlimit(resource.RLIMIT_AS, (4_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
for words in json.load(sys.stdin):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        print(json.dumps([main(words), said.getvalue()]), flush=True)
"""


def value(text):
    return CIRCUIT.replace("z0 = 50", f"z0 = {text}")


def parameters(count):
    return "[parameters]\n" + "".join(f"p{n} = 1\n" for n in range(count))


CASES = {
    "long": (
        value('"' + "1+" * 60_000 + '1"'),
        "characters in an expression are more than the limit of 100,000",
    ),
    "deep": (value('"' + "(" * 101 + "1" + ")" * 101 + '"'), "nested more than 100 deep"),
    "power": (value('"9 ** 9 ** 9 ** 9"'), "out of range"),
    "digits": (value("0x" + "f" * 100_000), "not a finite number"),
    "brackets": (value("[" * 100_000), "nested too deep"),
    "dots": ("a." * 100_000 + "a = 1", "line 1: its key is nested too deep"),
    "shapes": (GUIDE + "[[shapes]]\n" * 10_000, "10,001 shapes are more than the limit of 10,000"),
    "faults": (GUIDE + "[[shapes]]\n" * 9_000, "and 8,950 more faults"),
    "parameters": (parameters(10_001) + BAND, "10,001 parameters"),
    "ports": (BAND + PORT * 1001, "1,001 ports"),
    "points": (GUIDE.replace("points = 3", "points = 1e12"), "from 1 to 1,000,000"),
    "directions": (GUIDE + f"[far_field]\ntheta = {[0] * 1001}\nphi = {[0] * 1000}", "1,001,000 directions"),
    "cells": (GUIDE.replace("step = 1.5", "step = 1e-4"), "cells"),
    "result": (
        "[frequencies]\nstart = 1\nstop = 2\npoints = 1e6\n" + PORT * 50,
        "50 ports .* needs 160.0 GB",
    ),
    "chain": (BAND + PORT + BLOCK.format("single32"), "nested more than 30 deep"),
    "doubling": (BAND + PORT + BLOCK.format("double25"), "elements, with those of all blocks, are more than"),
}
OTHERS = {
    "run huge.toml": "larger than the limit of 50 MB",
    "run /dev/zero": "larger than the limit of 50 MB",
    "plot huge.s2p": "larger than the limit of 250 MB",
    "plot wide.s99999p": "99,999 ports are more than",
    "plot digits.s1p": "line 2: '1111.* is not a number",
    "plot hollow.h5": "too much for this machine's memory",
    "run guide.toml --steps 2000000000": "steps are more than the limit of 1,000,000,000",
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """One capped process answers them all, since starting it takes longer than any refusal."""
    pytest.importorskip("resource")
    folder = tmp_path_factory.mktemp("limits")
    for name, (text, _) in CASES.items():
        (folder / f"{name}.toml").write_text(text, "utf-8")
    for name, copies in (("single", 1), ("double", 2)):
        for n in range(33):
            (folder / f"{name}{n}.toml").write_text(
                BAND + PORT + BLOCK.format(f"{name}{n - 1}") * copies * (n > 0)
            )
    for name in ("huge.toml", "huge.s2p"):
        with (folder / name).open("wb") as file:
            file.truncate(limits.DATA_BYTES + 1)
    (folder / "guide.toml").write_text(GUIDE)
    (folder / "wide.s99999p").write_text("#\n1 0 0\n")
    (folder / "digits.s1p").write_text("#\n" + "1" * 1_000_000 + "x\n")
    with h5py.File(folder / "hollow.h5", "w") as file:
        file.attrs.update(format="emadj-result", format_version=1)
        file.create_dataset("s", (10**6, 1000, 1000), complex, chunks=(1, 10, 10))
    lines = [*(f"run {name}.toml" for name in CASES), *OTHERS]
    words = json.dumps([line.split() for line in lines])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], input=words, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, (lines[len(done.stdout.splitlines())], done.stderr)
    return dict(zip(lines, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize(
    ("line", "words"), [*((f"run {name}.toml", words) for name, (_, words) in CASES.items()), *OTHERS.items()]
)
def test_a_refusal_names_its_limit(answers, line, words):
    status, said = answers[line]
    assert status == 2
    assert re.search(words, said), said
    assert len(said) < 12_000  # fifty lines, of which each may list all types of shapes


def test_arithmetic_in_python_cannot_double_without_end():
    square = emadj.Parameter("w", 1)
    with pytest.raises(emadj.CaseError, match="limit of 100,000"):
        for _ in range(22):
            square = square * square


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    for name, limit in vars(limits).items():
        if name.isupper():
            assert (f"| {limit // 10**6} MB |" if name.endswith("BYTES") else f"| {limit:,} |") in page, name
