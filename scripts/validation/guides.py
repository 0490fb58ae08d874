"""Mode matching and finite elements, beside independent methods, their own differences and each other."""

import dataclasses

import numpy as np

from scripts.measured_page import table
from scripts.validation.common import FIGURES, convergence, errors, refined, tiny, worst
from tests.guides.parts import FEM, MODES, random_cascade
from tests.parts import reference, sample

TITLE = "Mode matching and finite elements"
SHARED = ("iris", "thin_iris", "capacitive_iris", "slab", "filter")
CASCADES = 16


def accuracy(settings, name):
    check = sample(name).check(settings)
    s, ds = errors(check.result, *reference(name))
    return settings.solver, name, tiny(s), tiny(max(ds.values())), tiny(worst(check))


def apart(result, other):
    s, ds = errors(result, other.s, other.ds)
    return s, max(ds.values())


def sweep():
    swept, pointwise = (sample("filter").solve(dataclasses.replace(FEM, method=m)) for m in ("pade", "exact"))
    s, ds = apart(swept, pointwise)
    return (
        f"The Padé sweep of `filter` takes {swept.details['factorisations']} of the "
        f"{pointwise.details['factorisations']} factorisations of the sweep point by point, and differs\n"
        f"from it by {tiny(s)} in S and {tiny(ds)} in dS."
    )


def study():
    runs = [*((MODES, name) for name in (*SHARED, "window")), *((FEM, name) for name in (*SHARED, "post"))]
    cascades = map(random_cascade, range(CASCADES))
    s, ds = np.max([apart(case.solve(FEM), case.solve(MODES)) for case in cascades], axis=0)
    panels = [
        (title, "refinement", factors, refined(name, settings, factors))
        for title, name, settings, factors in (
            ("window by mode matching", "window", MODES, (1, 1.5, 2, 3)),
            ("iris by finite elements", "iris", FEM, (0.5, 0.7, 1, 1.4, 2)),
            ("post by finite elements", "post", FEM, (0.5, 0.7, 1, 1.4, 2)),
        )
    ]
    return [
        "The default settings, with the references of FDTD. Those by mode matching come from separate code.",
        table(
            ("Solver", "Case", "Error of S", "Worst dS/dp", "Against differences"),
            [accuracy(*own) for own in runs],
        ),
        f"Over {CASCADES} seeded random cascades of offset H-plane and E-plane irises, in guides from\n"
        f"0.5 to 600 mm wide, the two solvers differ by at most {tiny(s)} in S and {tiny(ds)} in dS.",
        sweep(),
        convergence(FIGURES / "guides.png", panels),
    ]
