"""Time steps beside other FDTD programs, and beside what the machine can do."""

import os
import re
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.benchmarks.common import PEERS, ROUNDS, SYSTEM_PYTHON, THREADS, in_turn, output, ratio
from scripts.measured_page import table

TITLE = "Time steps"
PROGRAMS = ("openEMS",)
PACKAGES = {"rfx": "rfx-fdtd", "FDTDX": "fdtdx"}
# Cell-steps of a run with metal walls, so that each takes some seconds. With absorbers, half as many.
WORK = {"emadj": 3e9, "openEMS": 8e8, "rfx": 4e8, "FDTDX": 4e8, "Meep": 1.5e8}
# The targets beside openEMS and beside the fastest peer.
CUBES = {
    (64, "closed"): (4, 1.5),
    (64, "open"): (None, 1.5),
    (192, "closed"): (4, 3.5),
    (192, "open"): (10, 3.5),
}
BYTES = 48  # a cell-step reads and writes six fields
OPERATIONS = 42  # for each field two differences, their two lengths, their difference, a factor and a sum


def python_of(name):
    if name not in PACKAGES:
        return sys.executable if name == "emadj" else SYSTEM_PYTHON
    home = Path(sys.prefix, "peers", name)
    if not (home / "installed").exists():
        venv.create(home, with_pip=True)
        output(home / "bin" / "python", "-m", "pip", "install", PACKAGES[name])
        (home / "installed").touch()
    return home / "bin" / "python"


def version_of(name):
    if name not in PACKAGES:
        return (
            output("dpkg-query", "-W", "-f=${Version}", f"python3-{name.lower()}").split("+")[0].split("-")[0]
        )
    program = f"import importlib.metadata as m; print(m.version({PACKAGES[name]!r}))"
    return output(python_of(name), "-c", program).strip()


def speed(name, cells, walls):
    """Millions of cell-steps a second."""
    steps = max(int(WORK[name] / cells**3 / (1 + (walls == "open"))), 20)
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:THREADS]))
    script = PEERS / f"with_{name.lower()}.py"
    environment = {"HOME": str(Path.home()), "PATH": os.environ["PATH"], "OMP_NUM_THREADS": str(THREADS)}
    said = output(
        "taskset", "-c", cores, python_of(name), script, cells, steps, THREADS, walls, env=environment
    )
    found = re.search(rf"^seconds (\S+)|^Time for {steps} iterations with .* : (\S+) sec", said, re.MULTILINE)
    return cells**3 * steps / float(found[1] or found[2]) / 1e6


def machine():
    """Bytes a second that are changed in place, read and written; operations a second in a matrix product."""
    arrays, matrix = np.ones((THREADS, 100_000_000), np.float32), np.ones((3000, 3000), np.float32)
    with ThreadPoolExecutor(THREADS) as pool, threadpool_limits(THREADS):
        stream, product = in_turn(
            lambda: list(pool.map(lambda own: np.negative(own, out=own), arrays)), lambda: matrix @ matrix
        ).min(axis=1)
    return 2 * arrays.nbytes / stream, 2 * len(matrix) ** 3 / product


def study():
    speeds, ratios, shares = [], [], []
    bandwidth, arithmetic = machine()
    for (cells, walls), (over_openems, over_all) in CUBES.items():
        found = np.array([[speed(name, cells, walls) for name in WORK] for _ in range(ROUNDS)]).T
        label, medians = f"{cells}³, {'absorbers' if walls == 'open' else 'metal walls'}", np.median(found, 1)
        fastest = 1 + medians[1:].argmax()
        speeds.append((label, *(f"{own:,.0f}" for own in medians)))
        beside = ratio(*found[:2], least=over_openems), ratio(found[0], found[fastest], least=over_all)
        used = BYTES / bandwidth, OPERATIONS / arithmetic
        shares = [f"{100e6 * medians[0] * own:.0f} %" for own in used]
        ratios.append((label, beside[0], f"{list(WORK)[fastest]}: {beside[1]}", *shares))
        print(speeds[-1], ratios[-1], file=sys.stderr, flush=True)
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    vectors = "AVX-512" if "avx512f" in Path("/proc/cpuinfo").read_text() else "AVX2"
    return [
        "Millions of cell-steps a second on a cube with a port and a lossy block. Set-up and compilation "
        "are left out. emadj also records the block's field and sums the derivative by its permittivity. "
        "Absorbers count as 8 cells a side, which the peers use; emadj's are thicker. FDTDX and Meep have "
        "a point source for the port, and Debian's Meep uses one core. The machine is two virtual cores of "
        f"an {model} with {vectors}.",
        table(("Cells", "emadj", *(f"{name} {version_of(name)}" for name in list(WORK)[1:])), speeds),
        table(("Cells", "Over openEMS", "Over the fastest peer", "Of bandwidth", "Of arithmetic"), ratios),
        f"The last columns count {BYTES} bytes and {OPERATIONS} operations for a cell-step, beside the "
        f"measured {bandwidth / 1e9:.0f} GB/s of memory and {arithmetic / 1e9:.0f} GFLOP/s of a matrix "
        "product. A share of bandwidth can pass 100 %, since a tile takes several steps in the cache.",
        "These ratios depend on the processor. With AVX2 alone a grid in the cache steps little faster "
        "than one beyond it, so the tiles have little left to gain. Vectors of 32 bytes, prefetching, a "
        "separate loop for a row's clear part and other tile sizes each gain 15 % at most.",
    ]
