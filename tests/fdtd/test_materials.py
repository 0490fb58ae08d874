"""Loss tangents, metal with loss and loads: beside closed forms, and beside central differences."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import MATERIALS, Box, Frequencies, Grid, Material, Parameter
from emadj.materials.pole_residue import flat_loss, skin_effect
from tests.fdtd.adjoint.setups import errors
from tests.pages import run_page
from tests.parts import DOUBLE, A, B, air, assert_close, guide, metal, relative, te10_gamma, with_slopes
from tests.reference import lossy

COPPER = MATERIALS["copper"]
THREE = Frequencies("9 GHz", "12 GHz", 3)
LOW = Frequencies("2 GHz", "6 GHz", 5)
TEXTBOOK = 0.05  # the accuracy that is promised for the loss of metal
EXACT = 1e-4  # and for derivatives beside central differences


@pytest.mark.parametrize("low", [1.0, 0.7, 0.3, 0.02, 1e-3])
def test_the_laws_hold_across_any_band_and_give_no_power_outside_it(low):
    centre, band, everywhere = (low + 1) / 2, np.geomspace(low, 1, 99), np.geomspace(1e-7, 1e4, 400)
    relaxation, skin = flat_loss(low, centre, 1.0), skin_effect(low, centre, 1.0)
    # They are fitted to 0.3 % at other points, and then made exact at the centre.
    assert abs(relaxation.at(band).imag - centre / band + 1).max() < 5e-3
    assert abs(skin.at(band) * np.sqrt(1j * band) - 1).max() < 5e-3
    assert (relaxation.at(everywhere).imag < centre / everywhere).all() and (
        skin.at(everywhere).imag < 0
    ).all()


def test_a_loss_tangent_holds_over_a_decade():
    values = {"d": 20.3, "eps": 4.4, "tangent": 0.05}
    d, eps, tangent = (Parameter(*item) for item in values.items())
    slab = Box(material=Material(epsilon=eps, loss_tangent=tangent), z=(-d / 2, d / 2))
    result = guide(slab, frequencies=Frequencies("0.6 GHz", "6 GHz", 7), **lossy.PLATES).solve()
    exact = with_slopes(lambda **v: lossy.tem_slab_s(result.frequency, length=25, **v), **values)
    assert_close(result, *exact, ds_limit=0.01)  # a conductivity would miss S by 0.08


def test_a_port_filled_with_a_lossy_dielectric_carries_its_wave():
    result = guide(Box(material=Material(epsilon=1.1, loss_tangent=0.02))).solve()
    f = result.frequency
    gamma = te10_gamma(f, A, 1.1 * (1 - 0.02 * (1j + 2 / np.pi * np.log(f / f.mean()))))
    assert abs(result.s[:, 1, 0] - np.exp(-50 * gamma)).max() < 1e-3  # the grid's dispersion


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.estimate  # which extrapolates these
def test_copper_wr90_has_its_textbook_attenuation(drawn):
    """Faint slabs make the grid cover the guide, so that the loss is stepped and not only carried."""
    copper = Material(sigma=Parameter("sigma", lossy.COPPER))
    ends = [Box(material=Material(epsilon=1.00001), z=(-18, 18))]
    if drawn:
        shapes = (
            Box(material=copper),
            air(x=(0, A), y=(0, B)),
            dataclasses.replace(ends[0], x=(0, A), y=(0, B)),
        )
        case = guide(*shapes, x=(-2.3, A + 3.1), y=(-2.6, B + 2.2), grid=Grid(step=1.5, uniform=True))
    else:
        case = guide(*ends, material=copper, grid=Grid(step=1))
    result = case.solve()
    wanted = lossy.te10_attenuation(result.frequency)
    slope = -(result.ds["sigma"] / result.s)[:, 1, 0].real / 50
    assert abs(lossy.attenuation(result, 50) / wanted - 1).max() < TEXTBOOK
    assert abs(slope / (-wanted / (2 * lossy.COPPER)) - 1).max() < TEXTBOOK


def test_each_wall_loses_by_its_own_metal():
    """Steel side walls between a perfect floor and roof."""
    steel = MATERIALS["stainless_steel"]
    sides = Box(material=steel, x=(-3, 0)), Box(material=steel, x=(A, A + 3))
    result = guide(*sides, x=(-3, A + 3), frequencies=THREE).solve()
    wanted = lossy.te10_attenuation(result.frequency, steel.sigma, b=1e9)
    assert abs(lossy.attenuation(result, 50) / wanted - 1).max() < TEXTBOOK


def line(*shapes, x, y, step, **domain):
    band = Frequencies("4 GHz", "6 GHz", 2)
    return guide(*shapes, x=x, y=y, length=100, frequencies=band, grid=Grid(step=step), **domain)


def test_a_round_coaxial_line():
    def rod(material, radius):
        return emadj.Cylinder(material=material, axis="z", x=0, y=0, radius=radius)

    shapes = Box(material=COPPER), rod(emadj.VACUUM, 3.5), rod(COPPER, 1.52)
    result = line(*shapes, x=(0, 4.5), y=(0, 4.5), step=0.4, boundary="pmc").solve()
    assert (
        abs(lossy.attenuation(result, 200) / lossy.coax_attenuation(result.frequency, 1.52, 3.5) - 1).max()
        < TEXTBOOK
    )


@pytest.mark.parametrize("thickness", [0.009, 0.035])
def test_a_strip_loses_by_its_thickness(thickness):
    strip = Box(material=dataclasses.replace(COPPER, thickness=thickness), x=(0, 1.9), y=0)
    result = line(strip, x=(0, 9), y=(-1.5, 1.5), step=0.5, boundary={"x": ["pmc", "pec"]}).solve()
    wanted = lossy.strip_attenuation(result.frequency, 3.8, 3, thickness)
    assert abs(lossy.attenuation(result, 200) / wanted - 1).max() < TEXTBOOK


def test_a_wire_in_a_pipe():
    wire = emadj.Wire(material=COPPER, x=0, y=0, z=(-100, 100), radius=0.1)
    result = line(wire, x=(-4, 4), y=(-4, 4), step=1).solve()
    assert (
        abs(lossy.attenuation(result, 200) / lossy.wire_attenuation(result.frequency, 0.1, 8) - 1).max()
        < TEXTBOOK
    )


@pytest.mark.parametrize(
    ("connection", "keys"),
    [("series", "RLC"), ("parallel", "RLC"), ("series", "RC"), ("series", "L"), ("series", "C")],
)
def test_a_load_across_a_line_has_the_closed_form(connection, keys):
    known = {"R": ("resistance", 60.0, 1), "L": ("inductance", 4.0, 1e-9), "C": ("capacitance", 0.4, 1e-12)}
    values = {"z": 0.4, **{key: known[key][1] for key in keys}}

    def load(z, **given):
        return {"z": z, "connection": connection, **{known[k][0]: v * known[k][2] for k, v in given.items()}}

    result = lossy.shunted_plates(LOW, 1, **load(**{k: Parameter(k, v) for k, v in values.items()})).solve()
    assert_close(
        result,
        *with_slopes(lambda **v: lossy.shunt_s(result.frequency, **load(**v)), **values),
        ds_limit=0.01,
    )


def lossy_parts():
    """Every new kind of parameter, in three dimensions."""
    brass = Material(sigma=Parameter("sigma", 2e5), thickness=Parameter("t", 0.06))
    board = Material(epsilon=Parameter("eps", 2.5), loss_tangent=Parameter("tangent", 0.1), sigma=0.05)
    shapes = (
        Box(material=board, y=(0, 4), z=(-3, Parameter("d", 2.2))),
        Box(material=brass, x=(0, Parameter("w", 6.3)), y=(0, 4), z=-3),
        Box(material=brass, x=(15.2, A), y=(Parameter("h", 6.6), B), z=(-3, 3)),
    )
    circuit = {
        "resistance": Parameter("R", 70),
        "inductance": Parameter("L", 2e-9),
        "capacitance": Parameter("C", 1e-13),
    }
    load = emadj.Load(x=(Parameter("x", 8.1), 14), y=(0, B), z=Parameter("z", 5.5), direction="y", **circuit)
    case = guide(*shapes, length=10, frequencies=THREE, material=brass, grid=Grid(step=2.5, uniform=True))
    return dataclasses.replace(case, loads=[load])


@pytest.mark.filterwarnings("ignore:.*a moving corner")  # that is about accuracy; this is about exactness
@pytest.mark.reference
def test_derivatives_of_s_are_exact():
    found = errors(lossy_parts(), DOUBLE, threads=1)
    assert len(found) == 12 and max(found.values()) < EXACT, found


def test_the_slope_by_frequency_follows_the_laws():
    """Differences between close frequencies are good to about 1e-4."""
    band = Frequencies(values=["3 GHz", "3.99 GHz", "4 GHz", "4.01 GHz", "5 GHz"])
    result = lossy.shunted_plates(band, 2, resistance=60, inductance=Parameter("L", 4e-9)).solve(DOUBLE)
    assert relative(result.s_slope.derivatives["L"][2], (result.ds["L"][3] - result.ds["L"][1]) / 2e7) < 1e-3


def test_a_tangent_of_zero_has_its_derivative_in_every_grid_solver():
    slab = Box(material=Material(epsilon=2.0, loss_tangent=Parameter("tangent", 0.0)), z=(-4, 4))
    case = guide(slab, frequencies=Frequencies("1 GHz", "6 GHz", 3), **lossy.PLATES)
    hertz = np.linspace(1e9, 6e9, 3)
    exact = with_slopes(lambda tangent: lossy.tem_slab_s(hertz, 8, 2.0, tangent, 25), tangent=0.0)
    for settings in (emadj.Settings(), emadj.Settings(method="cell"), emadj.Settings(solver="tlm")):
        assert_close(case.solve(settings), *exact, ds_limit=0.01)


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (guide(material=COPPER), {"solver": "tlm"}, "domain.material: .* metal with loss; .* use FDTD"),
        (guide(Box(material=COPPER, x=(0, 5), z=0)), {"method": "cell"}, r"shapes\[1\]: .* metal with loss"),
        (guide(Box(material=COPPER, x=(0, 5), z=0)), {"solver": "modematch"}, "metal with loss"),
        (guide(material=MATERIALS["fr4"]), {}, "domain: material: it must be pec or a metal"),
        (guide(emadj.Wire(material=MATERIALS["fr4"], x=9, y=(0, 5), z=0, radius=0.1)), {}, "pec or a metal"),
        (guide(Box(material=Material(sigma=1e6), z=(0, "0.1 um"))), {}, "skin depth .* as a sheet"),
        (guide(Box(material=Material(sigma=1e6, thickness=-1), z=0)), {}, "thickness: it must be positive"),
        (guide(Box(material=Material(sigma=1e6, epsilon=Parameter("e", 2)), z=0)), {}, "changes nothing"),
        (guide(metal(x=(0, "wr91_a/3"), z=0)), {}, "unknown name 'wr91_a'.*wr90_a"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*epsilon. it has no effect")
def test_refusals(case, settings, message):
    with pytest.raises(emadj.CaseError, match=message):
        case.solve(emadj.Settings(**settings))


def test_a_tangent_too_large_to_hold_warns_and_is_right_at_the_centre():
    slab = Box(material=Material(epsilon=2.0, loss_tangent=0.9), z=(-4, 4))
    with pytest.warns(emadj.EmadjWarning, match="only 0.4 of a loss tangent"):
        result = guide(slab, frequencies=LOW, **lossy.PLATES).solve()
    assert abs(result.s - lossy.tem_slab_s(result.frequency, 8, 2.0, 0.9, 25))[2].max() < 5e-3


def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("materials.md")
