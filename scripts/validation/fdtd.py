"""FDTD on waveguide parts, beside independent methods and beside its own differences."""

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import (
    ESTIMATED,
    FIGURES,
    commands,
    convergence,
    errors,
    estimated,
    refined,
    tiny,
    worst,
)
from tests.parts import DS_LIMIT, S_LIMIT, C, air, guide, metal, reference, sample, with_slopes
from tests.reference import hplane

TITLE = "FDTD"
CASES = ("iris", "thin_iris", "capacitive_iris", "window", "post", "slab", "filter")
OPTIONS = "--solvers fdtd --no-differences", "--solvers fdtd --refinements 0.5 --precision double"
FACTORS = (0.45, 0.7, 1, 1.5)
IRISES = 16


def accuracy(name):
    check = sample(name).check(emadj.Settings(precision="double", refinement=0.5))
    return name, *estimated(sample(name).solve(), *reference(name)), tiny(worst(check))


def random_iris(rng):
    a = float(np.exp(rng.uniform(np.log(3), np.log(110))))
    band = np.array([rng.uniform(1.15, 1.4), rng.uniform(1.6, 1.95)]) * C / (2 * a)
    values = {"w": a * rng.uniform(0.2, 0.85), "t": a * float(np.exp(rng.uniform(np.log(0.01), np.log(0.4))))}
    w, t = (emadj.Parameter(*item) for item in values.items())
    shapes = metal(z=(-t / 2, t / 2)), air(x=((a - w) / 2, (a + w) / 2), z=(-t / 2, t / 2))
    result = guide(*shapes, a=a, b=0.45 * a, length=2 * a, frequencies=emadj.Frequencies(*band, 5)).solve()
    exact = with_slopes(
        lambda w, t: hplane.s_matrix(a, [w], t, [], result.frequency, 2 * a, modes=300), **values
    )
    s, ds = errors(result, *exact)
    return s, max(ds.values())


def study():
    rng = np.random.default_rng(7)
    s, ds = np.max([random_iris(rng) for _ in range(IRISES)], axis=0)
    panels = [
        (own, "refinement", FACTORS, refined(own, emadj.Settings(), FACTORS)) for own in ("iris", "post")
    ]
    return [
        "The references are mode matching, a method of auxiliary sources for `post`, and the closed form\n"
        "for `slab`. The errors are those with the default settings. The last column is the worst\n"
        "derivative against differences, in double precision on a fixed grid with cells twice as large.\n"
        "Two runs of [`emadj compare`](compare.md) give a row, such as:",
        commands("window", *OPTIONS),
        table(("Case", *ESTIMATED, "Against differences"), map(accuracy, CASES)),
        f"Over {IRISES} seeded random irises, in guides from 3 to 110 mm wide, the worst errors are {s:.4f}\n"
        f"in S and {100 * ds:.2f} % in dS. The tests hold the automatic grid to {S_LIMIT} in S and "
        f"{100 * DS_LIMIT:g} % in dS,\nand a four-cavity filter to 0.03 and 10 %. "
        "The figure is of results without extrapolation.",
        convergence(FIGURES / "fdtd.png", panels),
    ]
