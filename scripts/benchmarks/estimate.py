"""What the estimate of the error adds to a run."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmarks.common import output, ratio
from scripts.measured_page import table
from tests.parts import ROOT

TITLE = "The estimate of the error"
SOLID = ("block", "screw", "round_iris", "ramp", "puck", "slanted_slot", "pipe_iris", "probe")
CASES = [ROOT / "cases" / "window.toml", *(ROOT / "tests/reference/cases" / f"{n}.toml" for n in SOLID)]


def processor_time(case, *options):
    with tempfile.TemporaryDirectory() as folder:
        start = sum(os.times()[2:4])
        output(Path(sys.executable).with_name("emadj"), "run", case, *options, cwd=folder)
        return sum(os.times()[2:4]) - start


def study():
    processor_time(CASES[0])  # compiles the kernels
    times = np.array(
        [[(processor_time(own), processor_time(own, "--no-estimate")) for _ in range(2)] for own in CASES]
    )
    named = [*zip((case.stem for case in CASES), times, strict=True), ("all", times.sum(axis=0))]
    return [
        "The processor time of `emadj run` on parts in 3-D, beside the same with `--no-estimate`.",
        table(
            ("Part", "Without", "With, over without"),
            [(name, f"{np.median(own[:, 1]):.1f} s", ratio(*own.T)) for name, own in named],
        ),
    ]
