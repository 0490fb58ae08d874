"""The kernel beside openEMS on the same grid, and the cost of all derivatives beside S alone.

Needs Debian's python3-openems. Runs alternate, and each ratio is the median over the pairs.
"""

import argparse
import dataclasses
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import emadj
from emadj.fdtd.engine import Currents, Run, Team
from emadj.fdtd.lattice import Lattice
from emadj.fdtd.scheme import Rows
from emadj.grid.bodies import Numbers
from emadj.grid.medium import Medium
from emadj.grid.mesh import Mesh
from emadj.grid.scene import Scene

HERE = Path(__file__).parent
THREADS = 2


def emadj_seconds(cells: int, steps: int) -> float:
    """One run shared by the threads, with a source and a probe; set-up is left out, as for openEMS."""
    materials = Numbers(np.array([[1.0, 1, 0, 0]] * 2))
    scene = Scene(Numbers(np.array([[0.0, cells]] * 3)), (("pec", "pec"),) * 3, (), materials, 0.2, "mm")
    mesh = Mesh((np.arange(cells + 1.0),) * 3)
    lattice = Lattice(mesh, scene.walls, {}, np.float32)
    rows = Rows(lattice, Medium(scene, mesh))
    source = Currents(np.array([2]), np.array([[cells // 2] * 3]), np.ones(1), np.zeros(1, int))
    run = Run(lattice, rows.scheme(rows.time_step), source, lattice.taps(source.components, source.nodes)[0])
    times = np.arange(-300, 301)[:, None]
    samples = np.zeros((steps, 1), np.float32)
    job = run.job(steps, np.sin(0.12 * times) * np.exp(-((times / 70) ** 2)), samples, 0, 4, THREADS)
    with Team(THREADS) as team:
        start = time.perf_counter()
        team.advance([run], [job])
        seconds = time.perf_counter() - start
    if not 0 < abs(run.state.fields).max() < np.inf:
        sys.exit("the run left no finite field")
    return seconds


def openems_seconds(python: str, cells: int, steps: int) -> float:
    command = [python, HERE / "openems_speed.py", *map(str, (cells, steps, THREADS))]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    found = re.search(rf"Time for {steps} iterations with .* cells : ([\d.]+) sec", done.stdout)
    if not found:
        sys.exit(f"openEMS did not run (apt-get install python3-openems):\n{done.stdout[-500:]}{done.stderr}")
    return float(found[1])


def report(title: str, pairs: list[tuple[float, float]]) -> None:
    ratios = [first / second for first, second in pairs]
    first, second = map(statistics.median, zip(*pairs, strict=True))
    print(
        f"{title}: {first:.4g} / {second:.4g}, ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to "
        f"{max(ratios):.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=5)
    parser.add_argument("--cells", type=int, default=64)
    parser.add_argument("--openems-python", default="/usr/bin/python3")
    arguments = parser.parse_args()
    cells = arguments.cells
    steps = max(1_000_000_000 // cells**3, 200)
    emadj_seconds(cells, 10)  # loads the compiled kernel
    pairs = [
        (emadj_seconds(cells, steps), openems_seconds(arguments.openems_python, cells, steps))
        for _ in range(arguments.pairs)
    ]
    work = cells**3 * steps / 1e6
    report(
        f"{cells}³ cells, Mcell-steps/s, emadj / openEMS", [(work / own, work / peer) for own, peer in pairs]
    )

    case = emadj.load(HERE.parent / "cases" / "window.toml")
    case = dataclasses.replace(case, frequencies=dataclasses.replace(case.frequencies, points=21))

    def seconds(derivatives: bool) -> float:
        start = time.perf_counter()
        case.prepare(emadj.Settings(threads=THREADS)).solve(derivatives=derivatives)
        return time.perf_counter() - start

    seconds(True)
    report(
        "window, 21 frequencies, seconds, S and dS / S alone",
        [(seconds(True), seconds(False)) for _ in range(arguments.pairs)],
    )


if __name__ == "__main__":
    main()
