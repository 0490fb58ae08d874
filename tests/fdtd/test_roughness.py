"""Rough metal in FDTD: its laws, its loss and delay beside closed forms, and its derivatives."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Box, Frequencies, Grid, Material, Parameter
from emadj.materials.pole_residue import rough_skin
from emadj.materials.roughness import Finish
from tests.fdtd.adjoint.setups import errors
from tests.lines.closed_forms import hammerstad, huray
from tests.parts import DOUBLE, A, B, C, guide
from tests.reference import lossy

SIGMA = lossy.COPPER
WIDE = Frequencies("1 GHz", "30 GHz", 6)
ONE_THREAD = emadj.Settings(threads=1, estimate=False)
# The keys in µm, and the factor of the loss.
MODELS = {
    "hammerstad": ({"roughness": 0.8}, lambda f, sigma, roughness: hammerstad(f, sigma, roughness * 1e-6)),
    "huray": (
        {"nodule_radius": 0.5, "surface_ratio": 1.7},
        lambda f, sigma, nodule_radius, surface_ratio: huray(f, sigma, nodule_radius * 1e-6, surface_ratio),
    ),
}


def rough(sigma=SIGMA, **keys):
    return Material(sigma=sigma, **{k: v if k == "surface_ratio" else v * 1e-3 for k, v in keys.items()})


def plates(*shapes, frequencies=WIDE, step=0.4, **domain):
    """A faint slab makes the grid cover 4 of the 10 mm, so loss is both stepped and carried along leads."""
    faint = Box(material=Material(epsilon=1.00001), z=(-2, 2))
    size = {"a": 2, "b": 1, "length": 5, "boundary": {"x": "pmc"}}
    return guide(faint, *shapes, frequencies=frequencies, grid=Grid(step=step), **{**size, **domain})


@pytest.mark.parametrize("low", [1.0, 0.3, 1e-3])
@pytest.mark.parametrize("is_huray", [False, True])
def test_a_law_has_the_published_loss_and_is_passive_everywhere(low, is_huray):
    band, everywhere = np.geomspace(low, 1, 99), np.geomspace(1e-7, 1e4, 400)
    for scale in (0.0, 0.3, 2.0, 10.0):
        law = rough_skin(low, (low + 1) / 2, 1.0, Finish(is_huray, scale, 3.0 if is_huray else 1.0))[0]
        u = scale * np.sqrt(band / 2)  # the size in skin depths
        factor = 1 + (9 * u**2 / (2 * u**2 + 2 * u + 1) if is_huray else 2 / np.pi * np.arctan(1.4 * u**2))
        # It is fitted to 0.3 % at other points.
        assert abs(-law.at(band).imag * np.sqrt(2 * band) / factor - 1).max() < 4e-3
        assert (law.at(everywhere).imag < 0).all() and law.constant >= 0


@pytest.mark.parametrize("is_huray", [False, True])
def test_the_reactance_is_that_which_causality_asks_of_the_loss(is_huray):
    """Kramers and Kronig: Re d(k) = (2/π) ∫ −x·Im d(x)/(x² − k²) dx, here by the midpoint rule in log x."""
    finish, step = Finish(is_huray, 1.3, 2.0 if is_huray else 1.0), 0.01
    for k in (0.05, 1.0, 20.0):
        x = k * np.exp(step * (np.arange(-4000, 4000) + 0.5))
        depth = finish.factor(np.append(x, k)) / np.sqrt(1j * np.append(x, k))
        integral = 2 / np.pi * step * (-(x**2) * depth[:-1].imag / (x**2 - k**2)).sum()
        assert integral == pytest.approx(depth[-1].real, rel=1e-6)  # the tails that are cut off


@pytest.mark.parametrize("model", [pytest.param("hammerstad", marks=pytest.mark.reference), "huray"])
def test_a_rough_line_has_its_loss_and_delay_with_their_derivatives_over_a_wide_band(model):
    keys, factor = MODELS[model]
    values = {"sigma": SIGMA, **keys}
    result = plates(material=rough(**{k: Parameter(k, v) for k, v in values.items()})).solve(ONE_THREAD)
    f = result.frequency

    def attenuation(**v):  # between plates 1 mm apart
        return lossy.surface_resistance(f, v["sigma"]) * factor(f, **v)

    # Cells of a 25th of the least wavelength slow the wave by 0.3 %, and the law is fitted as closely.
    assert abs(lossy.attenuation(result, 10) / attenuation(**values) - 1).max() < 0.015
    for name, value in values.items():
        ahead, behind = (attenuation(**{**values, name: value * (1 + change)}) for change in (1e-4, -1e-4))
        wanted, found = (ahead - behind) / (2e-4 * value), -(result.ds[name] / result.s)[:, 1, 0].real / 10
        assert abs(found - wanted).max() < 0.02 * abs(wanted).max(), name
    # Beside smooth metal on the same grid, the added phase is that of the causal factor's reactance.
    smooth = plates(material=Material(sigma=SIGMA)).solve(ONE_THREAD)
    size, *ratio = keys.values()
    finish = Finish(bool(ratio), size * 1e-3 * np.sqrt(SIGMA * lossy.ETA * 1e-3), *(ratio or [1.0]))
    added = ((1 + 1j) * (finish.factor(2 * np.pi * f / C) - 1)).imag * lossy.surface_resistance(f, SIGMA)
    assert abs(-np.angle(result.s / smooth.s)[:, 1, 0] / 10 / added - 1).max() < 0.02


def test_a_smooth_a_rough_and_a_rougher_metal_share_a_case():
    """A smooth wall for the floor, and a rough solid for each half of the roof."""
    (first, of_first), (second, of_second) = MODELS.values()
    shapes = (
        Box(material=rough(**first), y=(1, 1.6), z=(-5, 0)),
        Box(material=emadj.PEC, y=(1.3, 1.6), z=(0, 5)),
        Box(material=rough(**second), y=(1, 1.3), z=(0, 5)),
    )
    result = plates(
        *shapes, b=1.6, material=Material(sigma=SIGMA), frequencies=Frequencies("6 GHz", "30 GHz", 3)
    ).solve(ONE_THREAD)
    f = result.frequency
    mean = (1 + (of_first(f, SIGMA, **first) + of_second(f, SIGMA, **second)) / 2) / 2
    # The two roofs differ by a third, and share the cell in which they meet.
    assert abs(lossy.attenuation(result, 10) / (lossy.surface_resistance(f, SIGMA) * mean) - 1).max() < 0.02


@pytest.mark.parametrize("kind", ["guide", pytest.param("sheet", marks=pytest.mark.reference), "wire"])
def test_roughness_scales_the_loss_of_any_metal(kind):
    keys, factor = MODELS["huray"]

    def attenuation(metal):
        shapes = {
            "guide": [],
            "sheet": [Box(material=metal, x=(8, 14), y=B / 2)],
            "wire": [emadj.Wire(material=metal, x=A / 2, y=B / 2, z=(-50, 50), radius=0.1)],
        }[kind]
        band = Frequencies("7 GHz", "12 GHz", 3) if kind == "guide" else Frequencies("0.5 GHz", "6 GHz", 3)
        walls = metal if kind == "guide" else emadj.PEC
        case = guide(*shapes, length=50, frequencies=band, material=walls, grid=Grid(step=2, uniform=True))
        result = case.solve(dataclasses.replace(ONE_THREAD, precision="double"))
        return result.frequency, lossy.attenuation(result, 100)

    (f, found), (_, smooth) = attenuation(rough(**keys)), attenuation(Material(sigma=SIGMA))
    # Each law is fitted to 0.3 %, and the rough reactance raises a thin wire's impedance by as much.
    assert abs(found / smooth / factor(f, SIGMA, **keys) - 1).max() < 0.01


def test_a_roughness_of_zero_is_smooth_and_has_its_derivative():
    smooth = plates(material=Material(sigma=SIGMA)).solve(ONE_THREAD)
    assert np.array_equal(plates(material=rough(roughness=0)).solve(ONE_THREAD).s, smooth.s)
    result = plates(material=rough(roughness=Parameter("rms", 0.0))).solve(ONE_THREAD)
    # At first the surface only recedes, by (4/π)·√0.7 of the roughness, which slows the wave.
    wanted = -1j * 2 * np.pi * result.frequency / C * 10 * 4 / np.pi * np.sqrt(0.7) * 1e-3
    assert abs((result.ds["rms"] / result.s)[:, 1, 0] / wanted - 1).max() < 0.02


@pytest.mark.filterwarnings("ignore:.*a moving corner")  # that is about accuracy; this is about exactness
@pytest.mark.reference
def test_derivatives_are_exact_with_three_finishes_and_responses_of_the_fields():
    p = Parameter
    foil = rough(2e6, nodule_radius=p("a", 4.0), surface_ratio=2.0)
    block = dataclasses.replace(rough(1e6, roughness=p("rms", 5.0)), name="block")
    shapes = (
        Box(material=foil, x=(0, 6.3), y=(0, 4), z=-3),
        Box(material=block, x=(15.2, A), y=(p("h", 6.6), B), z=(-3, 3)),
    )
    band, grid = Frequencies("9 GHz", "12 GHz", 3), Grid(step=2.5, uniform=True)
    case = guide(*shapes, length=10, frequencies=band, material=Material(sigma=2e5), grid=grid)
    lost = emadj.FieldResponse(name="lost", type="dissipation", frequency="10 GHz", material=block, z=(-5, 5))
    case = dataclasses.replace(case, responses=[lost], sources=[emadj.PortSource(port=1)])
    found = errors(case, DOUBLE, threads=1)
    assert len(found) == 6 and max(found.values()) < 1e-4, found  # the limit of `emadj check`


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"roughness": "1 um", "nodule_radius": "1 um"}, "keep one model"),
        ({"surface_ratio": 2}, "needs both nodule_radius and surface_ratio"),
        ({"roughness": "-1 um"}, "roughness: it may not be negative"),
        ({"roughness": 0.5}, '0.5 mm is no roughness .* "0.5 um"'),
        ({"roughness": "1 GHz"}, "a length is needed"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(emadj.CaseError, match=message):
        plates(material=Material(sigma=SIGMA, **keys)).solve()


def test_moments_refuse_a_rough_wire():
    dipole = emadj.Case(
        frequencies=Frequencies(values=["1 GHz"]),
        domain=emadj.Domain(x=(-50, 50), y=(-50, 50), z=(-100, 100), boundary="open"),
        shapes=[emadj.Wire(material=rough(roughness=1), x=0, y=0, z=(-70, 70), radius=0.5)],
        ports=[emadj.LumpedPort(x=0, y=0, z=0, direction="z")],
    )
    with pytest.raises(emadj.CaseError, match=r"does not model rough metal; .*use FDTD"):
        dipole.solve(emadj.Settings(solver="mom"))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (Box(material=Material(epsilon=2, roughness="1 um"), z=(0, 1)), "roughness: .* this is no metal"),
        (Box(material=Material(sigma=2e3, thickness="5 um", roughness="1 um"), z=0), "roughness: .* films"),
        (Box(material=Material(sigma=SIGMA, coating=True), y=(0, 0.4), z=(0, 1)), "coating: .* a metal"),
    ],
)
def test_keys_without_effect_warn(shape, message):
    with pytest.warns(emadj.EmadjWarning, match=message):
        plates(shape).prepare()


def test_a_search_keeps_roughness_from_turning_negative():
    from emadj.case.physical_limits import physical_limits

    case = plates(material=rough(nodule_radius=Parameter("a", 0.5), surface_ratio=Parameter("r", 2)))
    faults = " ".join(limit.fault for limit in physical_limits(case, np.array([1e9])))
    assert "nodule_radius is negative" in faults and "surface_ratio is negative" in faults
