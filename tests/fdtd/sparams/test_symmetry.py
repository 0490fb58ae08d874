"""Runs that are skipped or cut short give what the full ones give."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj.errors import warnings_ignored
from emadj.fdtd.kernel.runs import Run
from emadj.fdtd.monitors.extrapolating_dft import ExtrapolatingDft
from emadj.fdtd.sparams.symmetry import Mirrors
from tests.parts import DOUBLE, assert_close, guide, metal

COARSE = emadj.Grid(step=1.7, uniform=True)
SHIFT, EPS = emadj.Parameter("shift", 0.0), emadj.Parameter("eps", 2.0)
FOUR = emadj.Frequencies("9 GHz", "11 GHz", 4)


def block(z=(SHIFT - 3, SHIFT + 3), **material):
    return emadj.Box(material=emadj.Material(**{"epsilon": EPS, **material}), x=(3, 11), y=(0, 6), z=z)


def probes(*places):
    ports = [emadj.LumpedPort(x=x, y=(0, 4), z=(z - 1, z + 1), direction=way) for x, z, way in places]
    pads = [metal(x=x, y=4, z=(z - 2, z + 2)) for x, z, _ in places]
    fill = emadj.Box(material=emadj.Material(epsilon=EPS, sigma=0.3), x=(6, 14), z=(-4, 4))
    return guide(fill, *pads, a=20, b=8, length=10, ports=ports, grid=emadj.Grid(step=1, uniform=True))


LEFT, RIGHT = (2, 6), (14, 18)
CASES = {
    "a parameter that breaks the symmetry": (guide(block(), grid=COARSE), 1),
    "a law in frequency": (guide(block(loss_tangent=0.02), grid=COARSE), 1),
    "magnetic walls": (guide(block(), grid=COARSE, a=9, b=7, boundary={"x": "pmc"}), 1),
    "opposite polarities": (probes((LEFT, -6, "y"), (LEFT, 6, "-y")), 1),
    "two planes": (probes((LEFT, -6, "y"), (LEFT, 6, "y"), (RIGHT, -6, "y"), (RIGHT, 6, "y")), 2),
    "a slight difference": (guide(block(z=(-3, 0)), block((0, 3), epsilon=2.0001), grid=COARSE), 2),
    "a difference in the laws alone": (
        guide(block((-3, 0), loss_tangent=0.02), block((0, 3), loss_tangent=0.0201), grid=COARSE),
        2,
    ),
}


@pytest.mark.parametrize(("case", "runs"), CASES.values(), ids=CASES)
def test_a_mirror_image_stands_in_for_a_port_run(case, runs, monkeypatch):
    case = dataclasses.replace(case, frequencies=FOUR)
    found = case.solve(DOUBLE)
    monkeypatch.setattr(Mirrors, "_is_symmetric", lambda *_: False)
    full = case.solve(DOUBLE)
    assert (found.details["port runs"], full.details["port runs"]) == (runs, len(case.ports))
    assert_close(found, full.s, full.ds, 2e-7, 2e-6)  # what a run settles to


def random_symmetric(seed):
    """With two mirror planes, an odd or even number of cells, and parameters that keep and break them."""
    rng = np.random.default_rng(seed)
    a, b, radius = (
        2 * rng.integers(8, 11) + seed % 2,
        8 + seed // 2 % 2,
        emadj.Parameter("r", rng.uniform(2, 3)),
    )
    material = emadj.Material(epsilon=EPS, loss_tangent=0.03 * (seed % 3 == 1))
    middle = {"x": a / 2} if seed % 2 else {"y": b / 2}
    rod = emadj.Cylinder(material=material, axis="xy"[seed % 2], radius=radius, z=0, **middle)
    pad = emadj.Box(
        material=emadj.Material(epsilon=3), x=(3.3, a - 3.3 + SHIFT), y=(2.2, b - 2.2), z=(-7, -5)
    )
    ball = emadj.Cylinder(
        material=emadj.PEC, axis="z", radius=rng.uniform(1.2, 2), x=a / 2, y=b / 2, z=(4, 6)
    )
    modes = (1, 2) if seed % 4 == 3 else (1,)
    ports = [emadj.WavePort(face=face, mode=mode) for face in ("-z", "+z") for mode in modes]
    band = emadj.Frequencies(*(f"{f * 22.86 / a * len(modes) ** 0.6} GHz" for f in (9.5, 10.5)), 3)
    walls = {"material": emadj.Material(sigma=1e5)} if seed % 3 == 2 else {}
    grid = emadj.Grid(step=1, uniform=True)
    return guide(rod, pad, ball, a=a, b=b, length=12, ports=ports, frequencies=band, grid=grid, **walls)


@pytest.mark.filterwarnings("ignore:.*has no port")
@pytest.mark.parametrize("seed", range(4))
def test_a_folded_run_gives_what_the_whole_gives(seed, monkeypatch):
    case, fixed, sizes = random_symmetric(seed), dataclasses.replace(DOUBLE, steps=1500), []
    start = Run.__init__
    monkeypatch.setattr(
        Run, "__init__", lambda run, *given: sizes.append(given[0].cells) or start(run, *given)
    )
    results = []
    for least in (0, np.inf):
        for module in ("fdtd.sparams.folded_runs", "grid.coefficients.mirrors"):
            monkeypatch.setattr(f"emadj.{module}._LEAST_CELLS", least)
        with warnings_ignored():  # both are cut short alike
            results.append(case.solve(fixed))
    assert max(sizes[: len(sizes) // 2]) < 0.35 * min(sizes[len(sizes) // 2 :])
    assert_close(results[0], results[1].s, results[1].ds, 2e-7, 2e-5)  # the ringing is judged on other probes


@pytest.mark.parametrize("steps", [900, 2500], ids=["all samples kept", "older ones summed"])
def test_many_frequencies_by_their_patterns_give_the_plain_sums(steps, monkeypatch):
    case = dataclasses.replace(random_symmetric(1), frequencies=emadj.Frequencies("10 GHz", "12 GHz", 61))
    with warnings_ignored():
        solver = case.prepare(emadj.Settings(steps=steps))
        found = solver.solve()
        monkeypatch.setattr("emadj.fdtd.sparams.reciprocity.MOST_PLAIN", np.inf)
        plain = solver.solve()
    for own, wanted in ((found.ds, plain.ds), (found.s_slope.derivatives, plain.s_slope.derivatives)):
        size = max(abs(value).max() for value in wanted.values())
        assert (
            0 < max(abs(own[name] - wanted[name]).max() for name in wanted) < 1e-4 * size
        )  # single precision


@pytest.mark.parametrize("columns", [1, 40])
def test_ringing_that_has_hardly_begun_to_fade_is_summed_to_its_end(columns):
    """Σ zⁿ·exp(−jωn) = 1/(1 − z·exp(−jω)), also for a wave that never fades, beside the band."""
    poles = np.exp(np.array([-1e-3 + 2.0j, -2e-3 + 2.1j, -0.05 + 1.9j, 1.2j]))
    poles, omega = np.append(poles, poles.conj()), np.linspace(1.95, 2.15, 21)
    sizes = np.tile(np.random.default_rng(1).standard_normal((4, columns)), (2, 1))
    record = ExtrapolatingDft(columns, omega, 1.0, 160, np.dtype(float), 1e-16)
    record.room()[:60] = (poles ** np.arange(60)[:, None] @ sizes).real
    record.took(60)
    turned = poles[:, None] * np.exp(-1j * omega)
    wanted = sizes.T @ (1 / (1 - turned)), sizes.T @ (-1j * turned / (1 - turned) ** 2)
    for found, exact in zip(record.transform(slice(None), 60, 2), wanted, strict=True):
        assert abs(found - exact).max() < 1e-7 * abs(exact).max()  # rounding, raised by the poles' Q
