"""The time to a right answer on the reference parts, beside that of release 0.1."""

import compileall
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import emadj
from scripts.benchmarks.common import output, ratio
from scripts.measured_page import table
from tests.parts import ROOT, reference, relative

TITLE = "Time to the answer"
RELEASE = "8d7b43c"  # the commit of 0.1
PARTS = ("block", "screw", "round_iris", "puck", "ramp", "slanted_slot", "pipe_iris", "probe")
PAIRS = 2
PROGRAM = "import sys; from emadj.cli import main; sys.exit(main())"


def run(tree, name, folder, *options):
    """The processor time of `emadj run` from a tree of sources, and its result's file."""
    case, result = ROOT / "tests/reference/cases" / f"{name}.toml", Path(folder, f"{tree.name}-{name}.h5")
    words, start = ("run", case, "-o", result, "--threads", 1, *options), sum(os.times()[2:4])
    output(sys.executable, "-c", PROGRAM, *words, cwd=folder, env={**os.environ, "PYTHONPATH": str(tree)})
    return sum(os.times()[2:4]) - start, result


def errors(path, name):
    result, (s, ds) = emadj.load_result(path), reference(name)
    worst = max(relative(result.ds[parameter], wanted) for parameter, wanted in ds.items())
    return f"{abs(result.s - s).max():.4f}; {100 * worst:.1f} %"


def study():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "release")
        old.mkdir()
        output("git", "archive", "-o", old / "sources.tar", RELEASE, "emadj", cwd=ROOT)
        output("tar", "xf", "sources.tar", cwd=old)
        for tree in (old, ROOT):
            compileall.compile_dir(tree / "emadj", quiet=1)  # as an installation does
            run(tree, "round_iris", folder)  # compiles the kernels
        for name in PARTS:
            runs = [[run(tree, name, folder) for tree in (old, ROOT)] for _ in range(PAIRS)]
            then, now = np.array([[seconds for seconds, _ in pair] for pair in runs]).T
            sides = zip((then, now), runs[0], strict=True)
            cells = [
                cell for own, (_, path) in sides for cell in (f"{np.median(own):.1f} s", errors(path, name))
            ]
            rows.append((name, *cells, ratio(now, then)))
            print(rows[-1], file=sys.stderr, flush=True)
    return [
        "The processor time of the whole of `emadj run` on one thread, with default settings. Today's "
        "includes the estimate of the error, which release 0.1 did not make. The errors are the largest of "
        "S, and the worst of a derivative against its own size, beside finite elements. There are "
        f"{PAIRS} pairs.",
        table(("Part", "Release 0.1", "Its errors", "Today", "Its errors", "Today over 0.1"), rows),
    ]
