"""Properties that hold for any input, on seeded samples. scripts/fuzz.py goes further."""

import cmath
import contextlib
import math
import random

import numpy as np
import pytest

import emadj
from emadj.parameters.scope import Scope
from tests.parts import DOUBLE, A, guide
from tests.release.fuzzing import TARGETS

SAFE_FUNCTIONS = (
    "sin({})",
    "cos({})",
    "sqrt(1 + ({})**2)",
    "log(2 + sin({}))",
    "exp(cos({}))",
    "tan(sin({}))",
)


def formula(rng, depth):
    """Without brackets at random, so that precedence decides."""
    if depth == 0:
        return rng.choice(["w", "t", "pi", f"{rng.uniform(0.5, 2):.3f}"])
    a, b = formula(rng, depth - 1), formula(rng, rng.randrange(depth))
    forms = (f"{a} + {b}", f"{a}-{b}", f"{a} * {b}", f"({a})", f"-{a}", f"{a} / w", f"{a} * t ** -cos({b})")
    return rng.choice([*forms, rng.choice(SAFE_FUNCTIONS).format(a)])


def test_expressions_and_their_slopes_are_those_of_python():
    rng = random.Random(0)
    for _ in range(500):
        text, values = formula(rng, 4), {name: rng.uniform(0.5, 2) for name in "wt"}
        found = Scope([emadj.Parameter(*item) for item in values.items()], {}, "mm").evaluate(text)
        assert found.value == pytest.approx(eval(text, {**vars(math), **values}), abs=1e-12), text
        for name in values:  # a complex step has no cancellation, so both are right to rounding
            stepped = eval(text, {**vars(cmath), **values, name: values[name] + 1e-30j})
            assert found.derivatives.get(name, 0) == pytest.approx(stepped.imag * 1e30, abs=1e-11), text


def test_no_spelling_of_a_unit_gives_another_size():
    rng = random.Random(0)
    sizes = {"GHz": 1e9, "kHz": 1e3, "THz": 1e12, "pF": 1e-12, "uF": 1e-6, "nH": 1e-9, "kOhm": 1e3}
    lengths = {"mm": 1e-3, "cm": 1e-2, "um": 1e-6, "mil": 25.4e-6, "in": 25.4e-3}
    for _ in range(1000):
        (name, size), unit = rng.choice([*sizes.items(), *lengths.items()]), rng.choice(list(lengths))
        word, number = "".join(rng.choice([c.lower(), c.upper()]) for c in name), rng.lognormvariate(0, 9)
        text = f"{number!r}{rng.choice(['', ' ', '  '])}{word}"
        if word != "Mm":
            wanted = number * size / (lengths[unit] if name in lengths else 1)
            assert Scope([], {}, unit).constant(text) == pytest.approx(wanted, rel=1e-14, abs=0), text


@pytest.mark.parametrize("seed", range(30))
def test_touchstone_round_trips(seed, tmp_path):
    rng = np.random.default_rng(seed)
    ports, count = rng.integers(1, 12), rng.integers(1, 6)
    s = rng.normal(size=(count, ports, ports, 2)) @ [1, 1j] * 10 ** rng.uniform(-15, 2, (count, ports, ports))
    frequency = np.cumsum(10 ** rng.uniform(3, 11, count))
    impedance = rng.uniform(1, 500, rng.choice([1, ports]))
    result = emadj.Result(frequency=frequency, s=s, ds={}, parameters={}, solver="a", impedance=impedance)
    path = tmp_path / rng.choice([f"a.s{ports}p", "a.ts"])
    emadj.save(result, path)
    again = emadj.load_result(path)
    for name in ("frequency", "s", "impedance"):  # the file holds thirteen digits
        np.testing.assert_allclose(getattr(again, name), getattr(result, name), rtol=1e-12)


def random_part(seed):
    """Three shapes of any kind, which may overlap, in WR-90. Odd seeds have loss."""
    rng = np.random.default_rng(seed)
    size, shift = emadj.Parameter("size", rng.uniform(2, 3)), emadj.Parameter("shift", rng.uniform(-1, 1))
    plastic = emadj.Material(epsilon=emadj.Parameter("eps", rng.uniform(1.5, 4)), sigma=0.1 * (seed % 2))
    shapes = []
    for material in (plastic, plastic, emadj.PEC):
        x, z, kind = rng.uniform(5, A - 5), rng.uniform(-4, 4) + shift, rng.integers(3)
        turns = rng.uniform(0, 2 * np.pi) + np.arange(5) * 2 * np.pi / 5
        corners = [(x + size * math.cos(turn), z + size * math.sin(turn)) for turn in turns]
        shapes.append(
            [
                emadj.Box(material=material, x=(x - size, x + 1), z=(z - 1, z + size)),
                emadj.Cylinder(material=material, axis="y", radius=size, x=x, z=z),
                emadj.Polygon(material=material, axis="y", points=corners),
            ][kind]
        )
    return guide(*shapes, frequencies=emadj.Frequencies("8.4 GHz", "9.4 GHz", 3), grid=emadj.Grid(step=0.8))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.reference
def test_a_random_part_is_reciprocal_and_passive_and_its_slopes_are_its_differences(seed):
    check = random_part(seed).check(DOUBLE)
    assert check.passed, check.comparisons
    s = check.result.s
    # Runs stop when S has settled to about 1e-4, and nothing else breaks these laws on a grid.
    assert abs(s - s.swapaxes(1, 2)).max() < 1e-3
    gains = np.linalg.svd(s, compute_uv=False)
    assert gains.max() < 1 + 1e-3
    assert gains.min() < 0.999 if seed % 2 else gains.min() > 1 - 1e-3


@pytest.mark.filterwarnings("ignore::emadj.EmadjWarning")
@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_is_read_or_refused(target, tmp_path):
    refused = 0
    for seed in range(40):
        read = TARGETS[target](random.Random(seed), tmp_path)
        refused += 1
        with contextlib.suppress(emadj.EmadjError):
            read()
            refused -= 1
    assert refused > 10  # or the damage would be too mild to show anything
