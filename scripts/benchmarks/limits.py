"""The time to a right answer on the reference parts, beside that of release 0.1 and of finite elements.

The finite elements are no part of emadj. EMADJ_PEER may hold a command that solves a part, given its name and
a file in which to store `S` and each derivative with `numpy.savez`. Without it their columns are left out.
"""

import compileall
import os
import re
import shlex
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import emadj
from scripts.benchmarks.common import figure, output, ratio
from scripts.measured_page import table
from tests.parts import ROOT, reference, relative

TITLE = "Time to the answer"
RELEASE = "8d7b43c"  # the commit of 0.1
PARTS = ("block", "screw", "round_iris", "puck", "ramp", "slanted_slot", "pipe_iris", "probe", "combline")
LARGE = ("ramp", "slanted_slot", "pipe_iris", "probe")
PAIRS, MANY = 3, 201
PROGRAM = "import sys; from emadj.cli import main; sys.exit(main())"
OF_PEER = (
    " The peer is a script of curved finite elements of order 3 on NGSolve, with a mesh size chosen for each "
    "part. It makes no estimate and draws no figure. The references are the same elements of order 4."
)
PEER = shlex.split(os.environ.get("EMADJ_PEER", ""))


def timed(*words, **options):
    """The processor time of a program, and the time on the clock."""
    start = np.array([sum(os.times()[2:4]), time.perf_counter()])
    output(*words, **options)
    return np.array([sum(os.times()[2:4]), time.perf_counter()]) - start


def run(tree, case, result, threads=1):
    """The times of `emadj run` from a tree of sources."""
    words = "run", case, "-o", result, "--threads", threads
    environment = {**os.environ, "PYTHONPATH": str(tree)}
    return timed(sys.executable, "-c", PROGRAM, *words, cwd=result.parent, env=environment)


def errors(path, name):
    s, ds = reference(name)
    if path.suffix == ".npz":
        found = np.load(path)
    else:
        found = {"S": (result := emadj.load_result(path)).s, **result.ds}
    worst = max(relative(found[parameter], wanted) for parameter, wanted in ds.items())
    return f"{abs(found['S'] - s).max():.4f}; {100 * worst:.1f} %"


def measured(name, old, folder):
    """For each kind of run, its times [processor or clock, pair]; and the errors of three kinds."""
    case, swept = ROOT / "tests/reference/cases" / f"{name}.toml", folder / "swept.toml"
    band = rf"start = \1\nstop = \2\npoints = {MANY}"
    swept.write_text(re.sub(r'values = \[("[^"]*"),.*("[^"]*")\]', band, case.read_text(), count=1))
    files = {"then": folder / "then.h5", "now": folder / "now.h5"}
    kinds = {
        "then": lambda: run(old, case, files["then"]),
        "now": lambda: run(ROOT, case, files["now"]),
        "two": lambda: run(ROOT, case, folder / "other.h5", 2),
        "many": lambda: run(ROOT, swept, folder / "other.h5"),
    }
    if PEER:
        files["peer"] = folder / "peer.npz"
        kinds["peer"] = lambda: timed(*PEER, name, files["peer"])
    pairs = 1 if name == "combline" else PAIRS  # release 0.1 takes minutes over it
    times = np.array([[kind() for kind in kinds.values()] for _ in range(pairs)]).transpose(1, 2, 0)
    return dict(zip(kinds, times, strict=True)), {kind: errors(path, name) for kind, path in files.items()}


def study():
    answers, ratios, shares = [], [], {}
    with tempfile.TemporaryDirectory() as scratch:
        folder, old = Path(scratch), Path(scratch, "release")
        old.mkdir()
        output("git", "archive", "-o", old / "sources.tar", RELEASE, "emadj", cwd=ROOT)
        output("tar", "xf", "sources.tar", cwd=old)
        for tree in (old, ROOT):
            compileall.compile_dir(tree / "emadj", quiet=1)  # as an installation does
            for name in ("round_iris", "block"):  # these compile the kernels
                run(tree, ROOT / "tests/reference/cases" / f"{name}.toml", folder / "other.h5")
        for name in PARTS:
            times, found = measured(name, old, folder)
            answers.append((name, *(f"{np.median(times[kind][0]):.1f} s; {found[kind]}" for kind in found)))
            pairs = [("now", "then", 0), ("now", "two", 1), ("many", "now", 0), ("many", "peer", 0)]
            ratios.append((name, *(ratio(times[a][n], times[b][n]) for a, b, n in pairs if b in times)))
            shares[name] = np.median(times["now"][0] / times["then"][0])
            print(answers[-1], ratios[-1], file=sys.stderr, flush=True)
    heads = "Part", "Today over 0.1", "Speed of two threads", f"{MANY} frequencies over 3"
    mean = np.prod([shares[name] for name in LARGE]) ** (1 / len(LARGE))
    return [
        "The processor time of the whole of `emadj run` on one thread, with default settings and three "
        "frequencies; then the largest error of S, and the worst of a derivative against its own size. "
        "Today's time includes the estimate of the error, which release 0.1 did not make."
        + bool(PEER)
        * OF_PEER,
        table(("Part", "Release 0.1", "Today", *["Finite elements"] * bool(PEER)), answers),
        table((*heads, *[f"{MANY} over the peer's 3"] * bool(PEER)), ratios),
        f"There are {PAIRS} pairs, and one for combline. Over {', '.join(LARGE)}, the geometric mean of "
        f"today over 0.1 is {figure(mean)}. Every run includes the [start-up](#start-up). That and most of "
        "the set-up use one thread, so a second gains most on a long run.",
    ]
