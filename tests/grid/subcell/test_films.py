"""Resistive films beside closed forms and Galerkin's method, from milliohms to kilo-ohms a square."""

import warnings

import numpy as np
import pytest

import emadj
from emadj import Box, EmadjWarning, Frequencies, Material, Parameter, Settings
from emadj.design.check import check
from emadj.solver import algebraic
from tests.parts import A, B, C, air, assert_close, guide, metal, relative, with_slopes
from tests.reference.films import slab_s, strip_s

LOW, HIGH = Frequencies("2 GHz", "6 GHz", 3), Frequencies("8.4 GHz", "12.4 GHz", 3)
COARSE = Settings(refinement=0.5)


def plates(*shapes, frequencies=LOW):
    return guide(*shapes, frequencies=frequencies, length=8, a=6, b=3, boundary={"x": "pmc"})


def film(ohms):
    """A nanometre thick, so that it has no skin effect down to a milliohm."""
    return Material(sigma=1e9 / ohms, thickness=1e-6)


def test_a_film_of_100_ohms_passes_its_share():
    result = plates(Box(material=Material(sigma=2000, thickness="5 um"), z=0)).solve()
    assert abs(result.s[:, 1, 0]) == pytest.approx(200 / 576.73, abs=2e-4)


@pytest.mark.parametrize(
    "values",
    [
        {"sigma": 2200, "thickness": 5e-3},  # just short of a metal,
        {"sigma": 2250, "thickness": 5e-3},  # and just one
        {"sigma": 5.8e7, "thickness": 2e-4},
        {"sigma": 20, "thickness": 0.01},
        {"sigma": 3, "thickness": 0.05, "epsilon": 6},
        {"sigma": 0, "thickness": 0.05, "epsilon": 6, "mu": 2},
    ],
    ids=str,
)
def test_a_whole_sheet_is_the_slab_of_its_thickness(values):
    keys = {name: Parameter(name, value) for name, value in values.items()}
    result = plates(Box(material=Material(**keys), z=Parameter("place", 1.3))).solve()
    values = {**values, "place": 1.3}

    def derivative(name):
        step = 1e-5 * (values[name] or 1)
        ahead, behind = (
            slab_s(result.frequency, **{**values, name: values[name] + s}) for s in (step, -step)
        )
        return (ahead - behind) / (2 * step)

    assert_close(
        result, slab_s(result.frequency, **values), {name: derivative(name) for name in values}, 5e-4
    )


@pytest.mark.parametrize("microns", [0.7, 1.4, 2.0])
def test_copper_of_about_a_skin_depth_loses_and_leaks_as_it_should(microns):
    sheet = Box(material=Material(sigma=5.8e7, thickness=microns * 1e-3), z=0)
    result = plates(sheet, frequencies=Frequencies("3.9 GHz", "4.1 GHz", 3)).solve(
        Settings(precision="double")
    )
    solved, wanted = result.s[:, :, 0], slab_s(result.frequency, 5.8e7, microns * 1e-3)[:, :, 0]
    # The model is matched at the centre, and the band reaches 2.5 % from there.
    assert abs(solved[:, 1]) == pytest.approx(abs(wanted[:, 1]), rel=0.05)
    assert 1 - (abs(solved) ** 2).sum(axis=1) == pytest.approx(1 - (abs(wanted) ** 2).sum(axis=1), rel=0.05)


def test_a_derivative_by_a_film_of_over_a_skin_depth_warns():
    copper = Material(sigma=5.8e7, thickness=Parameter("t", "1.4 um"))
    with pytest.warns(EmadjWarning) as caught:
        plates(Box(material=copper, z=0)).prepare()
    assert any("the derivatives by t can be far off" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("thickness", [0.3, 0.6])
def test_nothing_jumps_where_a_thick_sheet_starts_to_count_as_a_metal(thickness):
    least = 1e4 * 2 * np.pi * 4e9 * 8.8541878128e-12
    sheets = (Box(material=Material(sigma=least * by, thickness=thickness), z=0) for by in (0.9999, 1.0001))
    with warnings.catch_warnings(action="ignore", category=EmadjWarning):
        below, above = (plates(sheet).solve().s for sheet in sheets)
    assert abs(below - above).max() < 2e-5  # the change of sigma itself makes 2e-6


def random_strip(rng, decades, along_e):
    """FDTD's result for a strip of 10^decades ohms a square, and S and dS by Galerkin's method."""
    size, start = (A if along_e else B), rng.uniform(0.1, 0.4)
    values = {"low": start * size, "high": (start + rng.uniform(0.2, 0.5)) * size, "decades": decades}
    low, high, exponent = (Parameter(*pair) for pair in values.items())
    strip = Box(material=film(10**exponent), z=0, **{"x" if along_e else "y": (low, high)})
    walls = {} if along_e else {"a": 5, "boundary": {"x": "pmc"}}
    result = guide(strip, frequencies=HIGH, length=10, **walls).solve()

    def judge(low, high, decades):
        return strip_s(result.frequency, 10**decades, low, high, size, 10, along_e)

    return result, *with_slopes(judge, **values)


@pytest.mark.parametrize("seed", range(6))
def test_random_strips_beside_galerkins_method(seed):
    """The limits are those that the manual states."""
    rng, along_e = np.random.default_rng(seed), seed % 2 == 0
    decades = -2 + seed + rng.uniform(0, 0.9)
    result, s, ds = random_strip(rng, decades, along_e)
    # Along E, a low resistance gathers the current more closely at the rims than the cells can follow.
    assert relative(result.ds["decades"], ds.pop("decades")) < (0.25 if along_e and decades < 0.3 else 0.03)
    assert_close(result, s, ds, 0.003, 0.12 if along_e and 0 < decades < 1.5 else 0.07)


def test_a_resistor_in_a_stripline_has_the_resistance_of_its_squares():
    width, length = Parameter("width", 1.1), Parameter("length", 1.3)
    across = {"x": (2 - width / 2, 2 + width / 2), "y": 1}
    shapes = metal(**across), Box(material=film(50), z=(0, length), **across)
    result = guide(*shapes, frequencies=Frequencies(values=[3e9]), length=4, a=4, b=2).solve(COARSE)
    line, lead = result.line_impedance.value[0, 0], np.exp(2j * np.pi * 3e9 / C * 8)
    s21, derivative = result.s[0, 1, 0] * lead, result.ds["length"][0, 1, 0] * lead
    # The resistor is an 80th of a wave long, which leaves a percent to its distributed parts.
    assert (2 * line * (1 / s21 - 1)).real == pytest.approx(50 * 1.3 / 1.1, rel=0.02)
    assert (-2 * line * derivative / s21**2).real == pytest.approx(50 / 1.1, rel=0.03)


def test_a_film_of_microohms_is_pec_whatever_its_outline():
    outlines = (
        [emadj.Cylinder(material=material, axis="z", x=9, y=5, z=0, radius=4), air(x=(8, 10), y=(0, 6), z=0)]
        for material in (emadj.PEC, Material(sigma=1e16, thickness=1e-9))
    )
    ideal, solved = (
        guide(*shapes, frequencies=HIGH).solve(Settings(refinement=0.3)).s for shapes in outlines
    )
    assert abs(solved - ideal).max() < 1e-3


def vane_on_metal():
    tip, ohms = Parameter("tip", 14.3), Parameter("ohms", 80)
    vane = emadj.Polygon(material=film(ohms), axis="z", z=0, points=[(3, 0), (tip, 3.1), (3, 7.2)])
    return guide(vane, metal(x=(0, 5.2), z=0), frequencies=Frequencies(values=[1e10]))


def test_the_derivatives_of_a_slanted_film_on_metal_are_those_of_the_grid():
    solver = vane_on_metal().prepare(algebraic(Settings(refinement=0.3, precision="double")))
    assert check(solver).passed


@pytest.mark.reference
def test_a_sheared_film_conducts_as_its_moved_outline_does():
    """Taken as a shear of ε, the film's conductance once left this derivative 15 % off."""
    case, step = vane_on_metal(), 1.2
    ahead, behind = (case.solve(tip=14.3 + h).s for h in (step, -step))
    wanted = (ahead - behind) / (2 * step)
    found = case.solve().ds["tip"]
    assert abs(found - wanted).max() < 0.05 * abs(wanted).max()  # new grids change S by 1e-3, of 2e-2


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (Material(epsilon=4), "no thickness and cuts no metal"),
        (Material(sigma=0.5), "no thickness and cuts no metal"),
        (Material(sigma=2000), "taken as 35 um thick, which makes them films of 14.3 Ohm"),
        (Material(sigma=2500), "taken as 35 um thick, which makes them films of 11.4 Ohm"),
        (Material(sigma=5.8e7, thickness="1.5 um"), "skin depths thick, .* narrower bands"),
        (Material(sigma=100, thickness=0.6), "too thick for a sheet"),
    ],
)
def test_a_sheet_that_may_not_be_what_was_meant_warns(material, message):
    with pytest.warns(EmadjWarning, match=message):
        plates(Box(material=material, z=0)).prepare()


@pytest.mark.parametrize("solver", ["modematch", "fem"])
def test_the_solvers_of_guides_take_a_dielectric_sheet_as_its_slab(solver):
    sheet = Box(material=Material(epsilon=6, thickness=Parameter("t", 0.2)), z=0)
    result = plates(sheet).solve(Settings(solver=solver))
    assert_close(result, *with_slopes(lambda t: slab_s(result.frequency, 0, t, epsilon=6), t=0.2), 1e-4, 1e-3)
