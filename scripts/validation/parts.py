"""FDTD on parts with corners, curves and metal on dielectrics, and its orders of convergence on them."""

import dataclasses

import numpy as np
from scipy.interpolate import CubicSpline

import emadj
from scripts.measured_page import table
from scripts.validation.common import ESTIMATED, FIGURES, convergence, estimated
from tests.fdtd.derivatives import parts
from tests.parts import ROOT, reference, sample

TITLE = "Corners, curves and metal on dielectrics"
FOLDER = ROOT / "tests" / "reference"
SOLID = (
    "block", "screw", "round_iris", "ramp", "puck", "slanted_slot", "pipe_iris", "probe", "combline",
    "vane", "boss", "ball",
)  # fmt: skip
JUDGES = {
    "pad_overhang": "fem",
    "filled_gap": "fem",
    "near_cutoff": "modematch",
    "wedge_on_node": "fem",
    "thin_via": "fem",
    "edge_on_grid_line": "modematch",
}
FACTORS = (0.25, 0.4, 0.63, 1)


def hard_part(name):
    return emadj.load(FOLDER / "faults" / f"{name}.toml")


def judged(name):
    judge = dataclasses.replace(hard_part(name), grid=emadj.Grid()).solve(emadj.Settings(solver=JUDGES[name]))
    return judge.s, judge.ds


def rod_resonance():
    """The relative error of the frequency at which the rod reflects most."""
    case = hard_part("rod_resonator")

    def peak(result):
        dense = np.linspace(*result.frequency[[0, -1]], 30_001)
        return dense[abs(CubicSpline(result.frequency, result.s[:, 1, 0])(dense)).argmin()]

    return abs(peak(case.solve()) / peak(case.solve(parts.FEM)) - 1)


def row(name, result, wanted):
    return name, *estimated(result, *wanted)


def panel(title, case):
    judge = case.solve(emadj.Settings(solver="fem", refinement=2))
    results = [case.solve(emadj.Settings(refinement=factor, estimate=False)) for factor in FACTORS]
    return title, "refinement", FACTORS, (results, (judge.s, judge.ds))


def study():
    heads = ("Part", *ESTIMATED)
    solid = [
        row(name, emadj.load(FOLDER / "cases" / f"{name}.toml").solve(), reference(name)) for name in SOLID
    ]
    plane = [row(name, hard_part(name).solve(), judged(name)) for name in JUDGES]
    panels = [
        panel("a corner", parts.part(parts.turned)),
        panel("curved metal", sample("post")),
        panel("a curved dielectric", parts.part(parts.dielectric_rod)),
        panel("metal on a dielectric", hard_part("pad_overhang")),
    ]
    return [
        "FDTD with the default settings. The parts in `tests/reference/cases` are judged by curved edge "
        "elements of order 4 (NGSolve), which are good to about 0.0001 in S and 0.2 % in dS.",
        table(heads, solid),
        "Those in `tests/reference/faults` are judged by emadj's finite elements or mode matching. Two have "
        "a uniform grid, with an edge on one of its lines.",
        table(heads, plane),
        f"A rod of ε = 38 resonates within {max(100 * rod_resonance(), 0.001):.3f} % of its frequency by "
        "finite elements. The orders in this figure are fitted over its four grids, without extrapolation:",
        convergence(FIGURES / "parts.png", panels),
    ]
