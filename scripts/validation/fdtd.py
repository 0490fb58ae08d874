"""FDTD on waveguide parts, beside independent methods and beside its own differences."""

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import FIGURES, convergence, errors, per_cent, refined, tiny, worst
from tests.parts import DS_LIMIT, S_LIMIT, C, air, guide, metal, reference, sample, with_slopes
from tests.reference import hplane

TITLE = "FDTD"
CASES = ("iris", "thin_iris", "capacitive_iris", "window", "post", "slab", "filter")
FACTORS = (0.45, 0.7, 1, 1.5)
IRISES = 16


def accuracy(name):
    s, ds = errors(sample(name).solve(), *reference(name))
    check = sample(name).check(emadj.Settings(precision="double", refinement=0.5))
    return name, f"{s:.4f}", per_cent(ds), tiny(worst(check))


def estimate(name):
    found = sample(name).refine()
    s, ds = errors(found.result, *reference(name))
    return name, f"{found.s_error:.4f}", f"{s:.4f}", per_cent(found.ds_errors), per_cent(ds)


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
        "for `slab`. The first two columns use the default settings. The last is the worst derivative\n"
        "against differences, in double precision on a fixed grid with cells twice as large.",
        table(("Case", "Error of S", "Error of each dS/dp", "Against differences"), map(accuracy, CASES)),
        f"Over {IRISES} seeded random irises, in guides from 3 to 110 mm wide, the worst errors are {s:.4f}\n"
        f"in S and {100 * ds:.2f} % in dS. The tests hold the automatic grid to {S_LIMIT} in S and "
        f"{100 * DS_LIMIT:g} % in dS,\nand a four-cavity filter to 0.03 and 10 %.",
        convergence(FIGURES / "fdtd.png", panels),
        "The estimates of `emadj run --refine`, beside the true errors of its result:",
        table(("Case", "S, estimated", "S, true", "dS, estimated", "dS, true"), map(estimate, CASES[:-1])),
    ]
