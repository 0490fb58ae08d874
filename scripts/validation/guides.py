"""Mode matching and finite elements, beside independent methods, their own differences and each other."""

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import FIGURES, commands, compared, convergence, of_derivatives, refined, tiny
from tests.guides.parts import FEM, MODES, random_cascade
from tests.parts import sample

TITLE = "Mode matching and finite elements"
SHARED = ("iris", "thin_iris", "capacitive_iris", "slab", "filter")
CASCADES = 16


def worst(run):
    """Its distances from the reference in S and in dS."""
    return run.quantities["S"].from_reference, max(of_derivatives(run, "from_reference").values())


def accuracy(solver, name):
    (run,) = compared(name, solvers=[solver])
    return solver, name, *map(tiny, (*worst(run), max(of_derivatives(run, "from_differences").values())))


def runs_of(case, **keys):
    """The runs of a case. Without estimates the last is the reference."""
    return case.compare(emadj.Settings(estimate=False), differences=False, **keys).runs.values()


def sweep():
    swept, pointwise = runs_of(sample("filter"), solvers=["fem"], methods=["pade", "exact"])
    (s, ds), (few, many) = worst(swept), (run.result.details["factorisations"] for run in (swept, pointwise))
    return (
        f"The Padé sweep of `filter` takes {few} of the {many} factorisations of the sweep point by point,\n"
        f"and differs from it by {tiny(s)} in S and {tiny(ds)} in dS."
    )


def study():
    runs = [*(("modematch", name) for name in (*SHARED, "window")), *(("fem", n) for n in (*SHARED, "post"))]
    pairs = (runs_of(random_cascade(seed), solvers=["fem", "modematch"]) for seed in range(CASCADES))
    s, ds = np.max([worst(by_fem) for by_fem, _ in pairs], axis=0)
    panels = [
        (title, "refinement", factors, refined(name, settings, factors))
        for title, name, settings, factors in (
            ("window by mode matching", "window", MODES, (1, 1.5, 2, 3)),
            ("iris by finite elements", "iris", FEM, (0.5, 0.7, 1, 1.4, 2)),
            ("post by finite elements", "post", FEM, (0.5, 0.7, 1, 1.4, 2)),
        )
    ]
    return [
        "The default settings, with the references of FDTD. Those by mode matching come from separate code.\n"
        "Each row is one run of [`emadj compare`](compare.md), such as:",
        commands("window", "--solvers modematch"),
        table(
            ("Solver", "Case", "Error of S", "Worst dS/dp", "Against differences"),
            [accuracy(*own) for own in runs],
        ),
        f"Over {CASCADES} seeded random cascades of offset H-plane and E-plane irises, in guides from\n"
        f"0.5 to 600 mm wide, the two solvers differ by at most {tiny(s)} in S and {tiny(ds)} in dS.",
        sweep(),
        convergence(FIGURES / "guides.png", panels),
    ]
