"""Whole jobs, S and all its derivatives, beside openEMS with central differences."""

import dataclasses
import json
import sys

import numpy as np
from scipy.interpolate import make_interp_spline

import emadj
from scripts.benchmarks.common import PEERS, SYSTEM_PYTHON, THREADS, in_turn, output, ratio
from scripts.measured_page import table
from tests.parts import ROOT, reference, relative, sample

TITLE = "Whole jobs"
PROGRAMS = ("openEMS",)
SETTINGS = emadj.Settings(threads=THREADS, estimate=False)  # openEMS gives none
LADDERS = {
    "window": (0.3, 0.2, 0.15, 0.12, 0.1, 0.07),
    "patch": (4, 3, 2, 1.5, 1, 0.75, 0.5),
}  # mm at edges
LIMITS = {"window": 0.01, "patch": 0.005}


def openems(job, cell, **values):
    words = [f"{name}={value}" for name, value in values.items()]
    said = output(SYSTEM_PYTHON, PEERS / "openems_jobs.py", job, cell, THREADS, *words)
    return json.loads(next(line for line in said.splitlines() if line.startswith("{")))


def error(job, found):
    """Of S for the window, and of the resonance for the patch."""
    if job == "window":
        return abs((np.array(found["re"]) + 1j * np.array(found["im"])).T - reference(job)[0][:, :, 0]).max()
    return relative(
        found["resonance"], json.loads((ROOT / "tests/reference/patch.json").read_text())["resonance"]
    )


def summary(result):
    first = result.s[:, :, 0].T
    dense = np.linspace(*result.frequency[[0, -1]], 20_001)
    s11 = make_interp_spline(result.frequency, first[0], k=5)(dense)
    return {"re": first.real, "im": first.imag, "resonance": dense[((1 + s11) / (1 - s11)).real.argmax()]}


def coarsest(job):
    for cell in LADDERS[job]:
        found = error(job, openems(job, cell))
        print(job, cell, found, file=sys.stderr, flush=True)
        if found <= LIMITS[job]:
            return cell
    raise RuntimeError(f"openEMS did not reach the limit on {job}")


def row(job, case):
    cell, result, runs = coarsest(job), case.solve(SETTINGS), []
    ours = error(job, summary(result))
    assert result.converged and ours <= LIMITS[job], ours

    def differences():
        runs.append(openems(job, cell))
        for name, value in result.parameters.items():
            for factor in (0.99, 1.01):
                openems(job, cell, **{name: factor * value})

    slow, quick = in_turn(differences, lambda: case.solve(SETTINGS))
    sides = [
        f"{np.median(times):.1f} s; {cells:,} cells; error {own:.4f}"
        for times, cells, own in (
            (quick, result.details["cells"], ours),
            (slow, runs[0]["cells"], error(job, runs[0])),
        )
    ]
    found = f"{job}, {len(result.ds)} derivatives", *sides, ratio(slow, quick)
    print(found, file=sys.stderr, flush=True)
    return found


def overhead():
    case = sample("window")
    case = dataclasses.replace(case, frequencies=dataclasses.replace(case.frequencies, points=21))
    return ratio(
        *in_turn(
            lambda: case.solve(SETTINGS), lambda: case.prepare(SETTINGS).solve(derivatives=False), rounds=7
        ),
    )


def study():
    patch = dataclasses.replace(sample("patch"), far_field=None)
    rows = [row("window", sample("window")), row("patch", patch)]
    return [
        "S and its derivatives, set-up included, with emadj's default settings but for the estimate. "
        "openEMS runs 2P + 1 times, "
        f"on the coarsest graded mesh of a ladder that gives the window's S to {LIMITS['window']} or the "
        f"patch's resonance to {100 * LIMITS['patch']:g} %. It drives one port and stops at −40 dB.",
        table(
            ("Job", "emadj", "openEMS", "Ratio"),
            rows,
        ),
        "At 21 frequencies, the window with its derivatives takes this many times as long as S alone: "
        f"{overhead()}.",
    ]
