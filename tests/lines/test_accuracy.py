"""The line calculator beside conformal maps, published fits, Wheeler's rule and finite differences."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import MATERIALS, PEC, Box, Cylinder, Frequencies, Material, Parameter
from tests.lines import closed_forms, differences, sections
from tests.lines.sections import section
from tests.parts import THROUGH, relative
from tests.reference import lossy

COPPER = MATERIALS["copper"]
MU0, C0 = 4e-7 * np.pi, 299_792_458.0
DECIBELS = 20 / np.log(10)
IMPEDANCE, DERIVATIVE, LOSS = 1e-3, 0.01, 5e-3  # what the manual promises
WIDE = Frequencies("0.5 GHz", "20 GHz", 4)


def check_random_line(family, seed):
    of_value, of_derivatives, line = sections.errors(family, seed)
    is_fit = family == "microstrip"  # that formula is itself only good to 0.13 %
    assert of_value < IMPEDANCE * (1 + is_fit) and of_derivatives < DERIVATIVE
    # The 128 sides that stand for a circle leave 1e-6, and the far walls 1e-5.
    assert is_fit or of_value < line.error["impedance"] + 1e-5


@pytest.mark.parametrize("family", sections.FAMILIES)
def test_a_random_line_has_its_closed_form(family):
    check_random_line(family, 0)


@pytest.mark.parametrize("family", sections.FAMILIES)
@pytest.mark.reference
def test_more_random_lines(family):
    for seed in range(1, 9):
        check_random_line(family, seed)


def masked_pair(t=0.035, mask=0.02, sign=1):
    """In a box. With `sign` = −1 it hangs under the roof."""

    def ys(low, high):
        return (low, high)[::sign] if sign > 0 else (-high, -low)

    return section(
        Box(material=Material(epsilon=4.4), y=ys(0, 0.1)),
        Box(material=Material(epsilon=3.5, coating=True), y=ys(0.1, 0.1 + mask)),
        *(Box(material=PEC, x=x, y=ys(0.1, 0.1 + t)) for x in ((-0.225, -0.075), (0.075, 0.225))),
        x=(-0.8, 0.8),
        y=ys(0, 0.7),
        boundary="pec",
    )


def masked_pair_by_differences(t=0.035, mask=0.02, cells=10):
    traces = [((-0.225, -0.075), (0.1, 0.1 + t), -0.5), ((0.075, 0.225), (0.1, 0.1 + t), 0.5)]
    covers = [((u[0] - mask, u[1] + mask), (0.1, 0.1 + t + mask), 3.5) for u, _, _ in traces]
    layers = [((-0.8, 0.8), (0, 0.1), 4.4), ((-0.8, 0.8), (0.1, 0.1 + mask), 3.5), *covers]
    return differences.differential_impedance(((-0.8, 0.8), (0, 0.7)), layers, traces, cells)


def test_a_thick_pair_under_solder_mask_beside_finite_differences():
    # The judge is good to 0.1 % on these grids, and the mask is worth 7 %.
    assert masked_pair().line().impedance.value == pytest.approx(masked_pair_by_differences(), rel=2e-3)


def test_the_mask_covers_a_trace_that_is_drawn_as_two_layers():
    case = masked_pair()
    halves = [dataclasses.replace(s, y=y) for s in case.shapes[2:] for y in ((0.1, 0.11), (0.11, 0.135))]
    layered = dataclasses.replace(case, shapes=[*case.shapes[:2], *halves])
    assert layered.line().impedance.value == pytest.approx(case.line().impedance.value, rel=IMPEDANCE)


@pytest.mark.reference
def test_its_derivatives_by_the_copper_and_the_mask_also_upside_down():
    values = {"t": 0.035, "mask": 0.02}
    line = masked_pair(**{name: Parameter(name, value) for name, value in values.items()}, sign=-1).line()
    for name in values:
        wanted = closed_forms.derivative(masked_pair_by_differences, values, name)
        assert line.impedance.derivatives[name] == pytest.approx(wanted, rel=DERIVATIVE)
    # A mask as thick as the copper has both of its faces at the copper's.
    upright, hanging = (masked_pair(mask=0.035, sign=sign).line().impedance.value for sign in (1, -1))
    assert [upright, hanging] == pytest.approx([masked_pair_by_differences(mask=0.035)] * 2, rel=2e-3)


@pytest.mark.parametrize(("w", "t"), [(0.3, 0.035), (1.0, 0.005)])
def test_the_loss_of_thick_copper_follows_wheelers_rule(w, t):
    """R is Rs/μ₀ times the growth of L as all metal recedes, which involves no current density."""
    n = Parameter("n", 0.0)
    strip = Box(material=COPPER, x=(-w / 2 + n, w / 2 - n), y=(0.2 + n, 0.2 + t - n))
    line = section(strip, y=(-n, 10), walls=COPPER, frequencies=Frequencies(values=[1e10])).line()
    wanted = (
        closed_forms.surface_resistance(1e10, lossy.COPPER) / MU0 * line.inductance.derivatives["n"] * 1e3
    )
    assert line.resistance.value[0] == pytest.approx(wanted, rel=LOSS)


def test_a_sheet_loses_as_its_exact_current_does_up_to_lewins_distance():
    values = {"w": 1.3, "t": 0.02}
    foil = dataclasses.replace(COPPER, thickness=Parameter("t", 0.02))
    loss = sections.stripline(Parameter("w", 1.3), 2, 1, foil, frequencies=WIDE).line().modes["single"].loss

    def exact(w, t):
        return lossy.strip_attenuation(np.linspace(0.5e9, 20e9, 4), w, 2, t) * DECIBELS

    assert loss.value == pytest.approx(exact(**values), rel=LOSS)
    for name in values:
        wanted = closed_forms.derivative(exact, values, name)
        assert loss.derivatives[name] == pytest.approx(wanted, rel=2 * DERIVATIVE)  # t is seen by one panel


def test_a_cable_of_two_rough_metals_and_a_lossy_filling():
    values = {"a": 0.8, "rms": 0.6, "ratio": 1.5, "sigma": 3e7, "tangent": 0.02}
    p = {name: Parameter(name, value) for name, value in values.items()}
    inner = Material(sigma=p["sigma"], roughness=p["rms"] / 1000)
    outer = Material(sigma=5e7, nodule_radius="0.4 um", surface_ratio=p["ratio"])
    filling = Material(epsilon=2.2, loss_tangent=p["tangent"])
    line = sections.coax(p["a"], 3, 0, None, inner, outer, filling, frequencies=WIDE).line()
    f, mode = line.frequency, line.modes["single"]

    def resistance(a, rms, ratio, sigma, tangent):
        first = closed_forms.surface_resistance(f, sigma) * closed_forms.hammerstad(f, sigma, rms * 1e-6) / a
        second = closed_forms.surface_resistance(f, 5e7) * closed_forms.huray(f, 5e7, 0.4e-6, ratio) / 3
        return (first + second) / (2e-3 * np.pi)

    assert line.resistance.value[:, 0, 0] == pytest.approx(resistance(**values), rel=1e-3)  # the 128 sides
    for name in values:
        wanted = closed_forms.derivative(resistance, values, name)
        assert line.resistance.derivatives[name][:, 0, 0] == pytest.approx(wanted, rel=1e-3, abs=1e-9)
    index = np.sqrt(2.2 * (1 - 0.02 * (1j + 2 / np.pi * np.log(f / f.mean()))))
    per_mm = 2 * np.pi * f / C0 / 1000 * DECIBELS
    # The loss tangent's law is fitted to 0.5 %, and the field inside the metal adds 0.1 % to L.
    assert mode.dielectric_loss.value == pytest.approx(-index.imag * per_mm, rel=7e-3)
    assert mode.dielectric_loss.derivatives["tangent"] == pytest.approx(-index.imag * per_mm / 0.02, rel=0.03)
    assert mode.delay.value == pytest.approx(index.real / C0 / 1000, rel=3e-3)
    in_metal = resistance(**values) / 2000 / (60 * np.log(3 / 0.8) / index.real) * DECIBELS
    assert mode.conductor_loss.value == pytest.approx(in_metal, rel=LOSS)
    assert mode.loss.value == pytest.approx(mode.conductor_loss.value + mode.dielectric_loss.value)


@pytest.mark.filterwarnings("ignore:.*quasi-static")
@pytest.mark.parametrize(
    "lower", [Material(epsilon=11.9, sigma=5), Material(epsilon=4.4, loss_tangent=0.03, mu=2)]
)
def test_two_layers_between_plates_are_capacitors_in_series_at_every_frequency(lower):
    """Silicon turns from a conductor into a dielectric within the band, which no one series reaches."""
    shapes = Box(material=lower, y=(0, 0.3)), Box(material=Material(epsilon=3.9), y=(0.3, 0.4))
    band = Frequencies("0.2 GHz", "30 GHz", 12)
    line = section(*shapes, x=(0, 1), y=(0, 0.4), boundary={"x": "pmc"}, frequencies=band).line()
    omega = 2 * np.pi * line.frequency
    epsilon = lower.epsilon * (1 - lower.loss_tangent * (1j + 2 / np.pi * np.log(omega / omega.mean())))
    wanted = (
        1j * omega / (MU0 * C0**2) / (0.3 / (epsilon - 1j * lower.sigma * MU0 * C0**2 / omega) + 0.1 / 3.9)
    )
    inductance = MU0 * (0.3 * lower.mu + 0.1)
    assert line.inductance.value[0, 0] == pytest.approx(inductance, rel=IMPEDANCE)
    assert line.conductance.value[:, 0, 0] == pytest.approx(wanted.real, rel=0.01)  # the law and the series
    impedance = np.sqrt(1j * omega * inductance / wanted)
    assert line.modes["single"].complex_impedance.value == pytest.approx(impedance, rel=IMPEDANCE)


def test_two_wires_in_free_space_and_one_beside_a_mirror():
    def pair(r, d):
        return closed_forms.ETA / np.pi * np.arccosh(d / 2 / r)

    r, d = Parameter("r", 0.1), Parameter("d", 0.25)
    thin = emadj.Wire(material=PEC, x=-d / 2, y=0, z=(0, 1), radius=r)
    solid = Cylinder(material=PEC, axis="z", x=d / 2, y=0, radius=r)
    found = section(thin, solid, x=(-1, 1), y=(-1, 1), boundary="open").line().impedance
    assert found.value == pytest.approx(pair(0.1, 0.25), rel=IMPEDANCE)
    for name in "rd":
        wanted = closed_forms.derivative(pair, {"r": 0.1, "d": 0.25}, name)
        assert found.derivatives[name] == pytest.approx(wanted, rel=DERIVATIVE)
    half = section(Box(material=PEC, x=(0, 0.6), y=1), x=(0, 9), y=(0, 2), boundary={"x": ("pmc", "open")})
    assert half.line().impedance.value == pytest.approx(2 * closed_forms.stripline(1.2, 2, 1), rel=IMPEDANCE)


@pytest.mark.reference
def test_an_etched_trace_has_the_derivative_of_its_slanted_sides():
    """A polygon, turned so that it has no face along an axis; beside differences of fresh solves."""
    etch = Parameter("etch", 0.02)
    points = [(-0.1, 0.2), (0.1, 0.2), (0.1 - etch, 0.25), (-0.1 + etch, 0.25)]
    turn = emadj.Transform(rotate="z", angle=Parameter("angle", 10), about=(-0.1, 0.2, 0))
    trace = emadj.Polygon(material=COPPER, axis="z", points=points, transform=[turn])
    case = section(
        Box(material=Material(epsilon=4), y=(0, 0.2)), trace, frequencies=Frequencies(values=[1e9])
    )
    mode = case.line().modes["single"]
    for name, value, step in (("etch", 0.02, 0.004), ("angle", 10, 1)):
        fixed = [case.with_values(**{name: value + own}).line().modes["single"] for own in (step, -step)]
        for key in ("impedance", "loss"):
            wanted = (getattr(fixed[0], key).value - getattr(fixed[1], key).value) / (2 * step)
            # The step is long enough to hide new panels, and so feels the curvature.
            assert getattr(mode, key).derivatives[name] == pytest.approx(wanted, rel=0.03), (name, key)


@pytest.mark.parametrize(("w", "h", "eps"), [(3, 1.6, 4.4), (0.6, 0.635, 9.8), (5, 0.5, 2.2)])
def test_dispersion_is_estimated_and_warned_of(w, h, eps):
    with pytest.warns(emadj.EmadjWarning, match=r"quasi-static, and dispersion raises .* at 20 GHz"):
        line = sections.microstrip(w, h, eps, frequencies=Frequencies("5 GHz", "20 GHz", 4)).line()
    wanted = closed_forms.dispersed_permittivity(w, h, eps, line.frequency)
    rise = wanted / closed_forms.microstrip_permittivity(w, h, eps) - 1
    assert line.modes["single"].dispersion == pytest.approx(
        rise, rel=0.25
    )  # it is the first term of a series


def test_the_dispersion_of_a_closed_line_is_exact_at_low_frequencies():
    """Two layers between plates carry a TM wave, whose equation gives the term in k² in closed form."""
    case = section(Box(material=Material(epsilon=9), y=(0, 0.6)), x=(0, 1), y=(0, 1), boundary={"x": "pmc"})
    line = case.line()
    static, k = 1 / (0.6 / 9 + 0.4), 2 * np.pi * line.frequency / C0 / 1000
    rise = k**2 / 3 * ((9 - static) ** 2 * 0.6**3 / 9 + (1 - static) ** 2 * 0.4**3)
    assert line.modes["single"].dispersion == pytest.approx(rise, rel=0.05)  # the midpoint rule


@pytest.mark.reference
def test_it_agrees_with_a_wave_port_of_fdtd_on_a_rough_stripline():
    foil = dataclasses.replace(COPPER, roughness=Parameter("rms", "0.7 um"))
    shapes = Box(material=Material(epsilon=3, loss_tangent=0.004)), Box(material=foil, x=(0, 0.8), y=1)
    band = Frequencies("2 GHz", "10 GHz", 3)
    case = section(*shapes, x=(0, 4), y=(0, 2), boundary={"x": ("pmc", "pec")}, walls=foil, frequencies=band)
    case = dataclasses.replace(case, ports=THROUGH)
    wanted = case.line().modes["single"].loss
    found = case.solve(emadj.Settings(threads=1, estimate=False)).response("db(S21)")
    assert -found.value == pytest.approx(wanted.value, rel=0.05)  # which FDTD promises for the loss of metal
    assert relative(-found.derivatives["rms"], wanted.derivatives["rms"]) < 0.05
