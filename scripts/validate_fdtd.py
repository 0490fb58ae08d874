"""The tables of docs/validation.md for FDTD. Name some of: references differences estimates irises."""

import sys
from pathlib import Path

import numpy as np

import emadj

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.parts import air, guide, metal, reference, relative, sample, with_slopes
from tests.reference import hplane

CASES = ("iris", "thin_iris", "capacitive_iris", "window", "post", "slab", "filter")


def errors(result: emadj.Result, s: np.ndarray, ds: dict[str, np.ndarray]) -> tuple[float, dict[str, float]]:
    return abs(result.s - s).max(), {name: relative(result.ds[name], ds[name]) for name in ds}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def per_cent(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {100 * value:.2f} %" for name, value in values.items())


def references() -> None:
    for name in CASES:
        s, ds = errors(sample(name).solve(), *reference(name))
        row(name, f"{s:.4f}", per_cent(ds))


def differences() -> None:
    for name in CASES:
        check = sample(name).check(emadj.Settings(precision="double", refinement=0.5))
        row(name, f"{max(found.error for found in check.comparisons):.0e}")


def estimates() -> None:
    for name in CASES[:-1]:
        found = sample(name).refine()
        s, ds = errors(found.result, *reference(name))
        row(name, f"{found.s_error:.4f}", f"{s:.4f}", per_cent(dict(found.ds_errors)), per_cent(ds))


def irises(count: int = 16) -> None:
    """Seeded random guides, bands and irises, on the automatic grid."""
    rng, found = np.random.default_rng(7), []
    for _ in range(count):
        a = float(np.exp(rng.uniform(np.log(3), np.log(110))))
        band = np.array([rng.uniform(1.15, 1.4), rng.uniform(1.6, 1.95)]) * 299_792_458e3 / (2 * a)
        values = {
            "w": a * rng.uniform(0.2, 0.85),
            "t": a * float(np.exp(rng.uniform(np.log(0.01), np.log(0.4)))),
        }
        w, t = (emadj.Parameter(*item) for item in values.items())
        shapes = metal(z=(-t / 2, t / 2)), air(x=((a - w) / 2, (a + w) / 2), z=(-t / 2, t / 2))
        result = guide(
            *shapes, a=a, b=0.45 * a, length=2 * a, frequencies=emadj.Frequencies(*band, 5)
        ).solve()
        exact = with_slopes(
            lambda w, t, a=a, f=result.frequency: hplane.s_matrix(a, [w], t, [], f, 2 * a, modes=300),
            **values,
        )
        s, ds = errors(result, *exact)
        found.append((s, max(ds.values())))
    s_worst, ds_worst = np.max(found, axis=0)
    row(f"{count} random irises, worst", f"{s_worst:.4f}", f"{100 * ds_worst:.2f} %")


if __name__ == "__main__":
    for study in (references, differences, estimates, irises):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(study.__name__)
            study()
