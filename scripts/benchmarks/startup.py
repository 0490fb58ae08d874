"""A small job from the command line, beside the import of the libraries that it needs."""

import compileall
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmarks.common import in_turn, output, ratio, seconds
from tests.parts import ROOT

TITLE = "Start-up"
IMPORTS = "import numba, scipy.sparse, h5py, matplotlib.pyplot"


def study():
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}

        def run():
            command = Path(sys.executable).with_name("emadj")
            output(command, "run", ROOT / "cases" / "iris.toml", cwd=folder, env=environment)

        compileall.compile_dir(ROOT / "emadj", quiet=1)  # as an installation does
        cold = seconds(run)
        warm, imports = in_turn(run, lambda: output(sys.executable, "-c", IMPORTS), rounds=7)
    return [
        f"The whole of `emadj run cases/iris.toml` takes {np.median(warm):.1f} s, and "
        f"`{IMPORTS}` {np.median(imports):.2f} s: a ratio of {ratio(warm, imports)}. "
        f"The first run on a machine compiles the kernels, and takes {cold:.0f} s, or "
        f"{cold / np.median(imports):.1f} times those imports."
    ]
