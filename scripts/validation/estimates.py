"""The estimates of the error beside the true errors, on seeded random parts."""

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import errors
from tests.fdtd.derivatives import parts

TITLE = "Estimates of the error"
FAMILIES = (parts.pad, parts.twins, parts.turned, parts.turned_dielectric, parts.rod, parts.dielectric_rod)
EACH = 5
DOUBT = 1e-4  # of finite elements in S, and ten times that in dS


def row(refinement, judged):
    ratios = []
    for case, judge in judged:
        result = case.solve(emadj.Settings(refinement=refinement))
        s, ds = errors(result, judge.s, judge.ds)
        ratios.append((result.error.s.max() + DOUBT) / (s + DOUBT))
        ratios += [(result.error.ds[name] + 10 * DOUBT) / (ds[name] + 10 * DOUBT) for name in ds]
    covered = f"{100 * np.mean(np.array(ratios) >= 0.5):.0f} %"
    return refinement, len(ratios), covered, *(f"{own:.2g}" for own in np.percentile(ratios, [0, 50, 100]))


def study():
    cases = [family(np.random.default_rng([5, seed])) for family in FAMILIES for seed in range(EACH)]
    judged = [(case, case.prepare(parts.FEM).solve()) for case in cases]
    heads = ("Refinement", "Estimates", "At least half the true error", "Least ratio", "Median", "Greatest")
    return [
        f"The estimates for S and for each derivative, over their true errors, on {len(cases)} seeded random "
        "pads, irises, turned bars and rods. Finite elements are the judge, and what they cannot tell, "
        f"{DOUBT:g} in S and {1000 * DOUBT:g} % in dS, is added to both. The tables above have the estimates "
        "of parts in 3-D.",
        table(heads, [row(refinement, judged) for refinement in (1, 0.5, 0.25)]),
    ]
