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
# Cell-steps of a run with metal walls, so that each takes some seconds. With a PML, half as many.
WORK = {"emadj": 3e9, "openEMS": 8e8, "rfx": 4e8, "FDTDX": 4e8, "Meep": 1.5e8}
CUBES = [(64, "closed"), (64, "open"), (192, "closed"), (192, "open")]
PAIRS = 7  # with openEMS, since the cores' speed wanders; the other peers run in the first rounds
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
    """Bytes a second read and written in place, in memory and in the shared cache; operations a second."""
    arrays, matrix = np.ones((THREADS, 100_000_000), np.float32), np.ones((3000, 3000), np.float32)
    small = np.ones((THREADS, 1_000_000), np.float32)  # the size of a tile

    def negated(own):
        for _ in range(arrays[0].size // own.size):
            np.negative(own, out=own)

    with ThreadPoolExecutor(THREADS) as pool, threadpool_limits(THREADS):
        far, near, product = in_turn(
            lambda: list(pool.map(negated, arrays)),
            lambda: list(pool.map(negated, small)),
            lambda: matrix @ matrix,
            rounds=PAIRS,
        ).min(axis=1)
    return 2 * arrays.nbytes / far, 2 * arrays.nbytes / near, 2 * len(matrix) ** 3 / product


def study():
    speeds, ratios, shares = [], [], []
    memory, cache, arithmetic = machine()
    for cells, walls in CUBES:
        found = [[] for _ in WORK]
        for turn in range(PAIRS):
            for own, name in zip(found, list(WORK)[: None if turn < ROUNDS else 2], strict=False):
                own.append(speed(name, cells, walls))
        medians = np.array([np.median(own) for own in found])
        label = f"{cells}³, {'PML' if walls == 'open' else 'metal walls'}"
        fastest = 1 + medians[1:].argmax()
        speeds.append((label, *(f"{own:,.0f}" for own in medians)))
        paired = found[0][: len(found[fastest])], found[fastest]
        beside = ratio(*found[:2]), ratio(*paired)
        used = BYTES / memory, BYTES / cache, OPERATIONS / arithmetic
        shares = [f"{100e6 * medians[0] * own:.0f} %" for own in used]
        ratios.append((label, beside[0], f"{list(WORK)[fastest]}: {beside[1]}", *shares))
        print(speeds[-1], ratios[-1], file=sys.stderr, flush=True)
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    vectors = "AVX-512" if "avx512f" in Path("/proc/cpuinfo").read_text() else "AVX2"
    return [
        "Millions of cell-steps a second on a cube with a port and a lossy block. Set-up and compilation "
        "are left out. emadj also records the block's field and sums the derivative by its permittivity. "
        "The PML counts as 8 cells a side, which the peers use; emadj's is thicker. FDTDX and Meep have "
        "a point source for the port, and Debian's Meep uses one core. The machine is two virtual cores of "
        f"an {model} with {vectors}.",
        table(("Cells", "emadj", *(f"{name} {version_of(name)}" for name in list(WORK)[1:])), speeds),
        table(
            ("Cells", "Over openEMS", "Over the fastest peer", "Of memory", "Of cache", "Of arithmetic"),
            ratios,
        ),
        f"The last columns count {BYTES} bytes and {OPERATIONS} operations for a cell-step, without the "
        f"PML's own. They stand beside the best that two threads reached: {memory / 1e9:.0f} GB/s when "
        f"they only negate an array in memory, {cache / 1e9:.0f} GB/s for one of a tile's size in the shared "
        f"cache, and {arithmetic / 1e9:.0f} GFLOP/s in a matrix product. The share of memory can pass 100 %, "
        "since a tile takes several steps in the cache.",
        f"There are {PAIRS} pairs with openEMS and {ROUNDS} with each other peer. The ratios depend on the "
        "processor, and on what else its host runs. With AVX2 alone, the steps are about a fifth slower.",
    ]
