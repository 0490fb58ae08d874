"""Values and derivatives beside closed forms, in SI.

The grids have 36 cells a wavelength or more, where the scheme's error is a few parts in a thousand.
"""

import dataclasses

import numpy as np
import pytest
from scipy.special import hankel2

import emadj
from emadj import FieldResponse, Observer, Parameter, Waveform
from emadj.parameters.units import C0, EPS0, ETA0
from tests.fdtd.adjoint.setups import F0, FIELDS_ONLY, open_space
from tests.parts import A, B, guide, relative, slab_s, te10_gamma, with_slopes

HERTZ = 10.4e9
K = 2 * np.pi * HERTZ / C0


def assert_agrees(response, wanted, limit):
    value, slopes = wanted
    assert response.value == pytest.approx(value, rel=limit, abs=0)
    for name, slope in slopes.items():
        assert response.derivatives[name] == pytest.approx(slope, rel=2 * limit, abs=0), name


def te10_impedance(frequency):
    return ETA0 * 2 * np.pi * frequency / C0 / (1e3 * te10_gamma(frequency).imag)


@pytest.mark.reference
def test_energies_behind_a_lossy_slab():
    """By Parseval, each is an integral over the pulse's spectrum of a closed form in S."""
    values, width = {"d": 7.3, "eps": 2.55, "sigma": 0.2}, 0.2e-9
    d, eps, sigma = (Parameter(*item) for item in values.items())
    case = dataclasses.replace(
        guide(emadj.Box(material=emadj.Material(epsilon=eps, sigma=sigma), z=(-d / 2, d / 2)), length=10),
        sources=[emadj.PortSource(port=1, amplitude=3, waveform=Waveform(frequency=F0, width=width))],
        responses=[
            FieldResponse(name="eq94", type="energy", field="Ey", z=10),
            FieldResponse(name="joules", type="flux", z=8.1),
            FieldResponse(name="heat", type="dissipation"),
            FieldResponse(name="watts", type="flux", z=8.1, frequency=F0),
            FieldResponse(name="lost", type="dissipation", frequency=F0),
            FieldResponse(name="wave", type="outgoing", port=1, frequency=F0),
        ],
    )
    result = case.solve(FIELDS_ONLY)
    frequency = np.linspace(HERTZ - 3.5e9, HERTZ + 3.5e9, 201)
    density = 9 * np.pi * width**2 * np.exp(-((2 * np.pi * (frequency - HERTZ) * width) ** 2))

    def closed(name):
        def function(**at):
            s = slab_s(frequency, **at, length=10)
            through, lost = abs(s[:, 1, 0]) ** 2, 1 - (abs(s[:, :, 0]) ** 2).sum(axis=1)
            spectra = {"eq94": through * te10_impedance(frequency), "joules": through, "heat": lost}
            steady = {"watts": 4.5 * through, "lost": 4.5 * lost, "wave": 3 * s[:, 0, 0]}
            return steady[name][100] if name in steady else np.trapezoid(density * spectra[name], frequency)

        return with_slopes(function, **values)

    assert result.converged
    for name, response in result.responses.items():
        assert_agrees(response, closed(name), 0.01)
    assert [r.unit for r in result.responses.values()] == ["V^2 s", "J", "J", "W", "W", "sqrt(W)"]


@pytest.mark.parametrize("magnetic", [False, True])
def test_a_line_current_in_a_lossy_medium(magnetic):
    """E = −(ωμ I/4) H₀⁽²⁾(kr), and its dual. The medium fills the absorbers too."""
    material = emadj.Material(epsilon=Parameter("eps", 1.5), sigma=Parameter("sigma", 0.05))
    place = {"x": 7.2, "y": 0, "z": -5.4}
    case = open_space(
        emadj.Box(material=material),
        walls="pmc" if magnetic else "pec",
        sources=[emadj.CurrentSource(direction="y", magnetic=magnetic, x=0, z=0, amplitude=2)],
        responses=[
            FieldResponse(name="probe", type="field", field="Hy" if magnetic else "Ey", frequency=F0, **place)
        ],
    )

    def field(eps, sigma):
        permittivity = eps - 1j * sigma / (2 * np.pi * HERTZ * EPS0)
        return (
            -2
            * K
            * (permittivity / ETA0 if magnetic else ETA0)
            / 4
            * hankel2(0, K * np.sqrt(permittivity) * 9e-3)
        )

    result = case.solve()
    assert result.details["dimensions"] == 2
    assert_agrees(result.responses["probe"], with_slopes(field, eps=1.5, sigma=0.05), 0.005)


def test_the_power_of_a_dipole():
    """P = η k² (I l)²/12π, which grows as √ε. Its 24 cells a wavelength leave about 1 %."""
    faces = {
        f"{axis}{n}": {**dict.fromkeys("xyz", (-4, 4)), axis: place}
        for axis, n, place in (("x", 1, 4), ("z", 1, 4))
    }
    case = open_space(
        emadj.Box(material=emadj.Material(epsilon=Parameter("eps", 1.2))),
        size=5,
        step=1.1,
        sources=[emadj.CurrentSource(direction="z", x=0, y=0, z=0, amplitude=1e-3)],
        responses=[
            FieldResponse(name=name, type="flux", frequency=F0, **place) for name, place in faces.items()
        ],
    )
    side, top = case.solve().responses.values()
    power = ETA0 * np.sqrt(1.2) * (K * 1e-3) ** 2 / (12 * np.pi)
    assert 4 * side.value + 2 * top.value == pytest.approx(power, rel=0.015)
    assert 4 * side.derivatives["eps"] + 2 * top.derivatives["eps"] == pytest.approx(power / 2.4, rel=0.03)


def test_a_port_launches_its_waveform_and_observers_see_the_mode():
    """In an empty guide, E = √(2Z/ab)·a·sin(πx/a)·exp(−γz) and H = −E/Z at each frequency."""
    times = np.linspace(0, 2.4e-9, 481)
    shape = np.cos(2 * np.pi * HERTZ * times) * np.exp(-(((times - 1.2e-9) / 0.2e-9) ** 2) / 2)
    case = dataclasses.replace(
        guide(length=10),
        sources=[emadj.PortSource(port=1, waveform=Waveform(type="samples", times=times, values=shape))],
        observers=[
            Observer(name="steady", field=["Ey", "Hx"], x=7, y=3, frequencies=["8.9 GHz", "12 GHz"]),
            Observer(name="pulse", field=["Ey", "Hx"], x=A / 2, y=3, z=-10),
        ],
    )
    fields = case.solve(FIELDS_ONLY).fields
    frequency, z = fields["steady"].coordinates["frequency"][:, None], fields["steady"].coordinates["z"]
    size = np.sqrt(2e6 * te10_impedance(frequency) / (A * B))
    wanted = size * np.sin(np.pi * 7 / A) * np.exp(-te10_gamma(frequency) * (z + 10))
    assert relative(fields["steady"].read("Ey", x=7, y=3), wanted) < 0.003
    assert relative(fields["steady"].read("Hx", x=7, y=3), -wanted / te10_impedance(frequency)) < 0.003

    time, band = fields["pulse"].coordinates["time"], np.linspace(6.9e9, 13.9e9, 281)
    spectrum = np.exp(-2j * np.pi * np.outer(band, times)) @ shape * times[1]
    impedance, rebuild = (
        te10_impedance(band),
        2 * np.exp(2j * np.pi * np.outer(time, band)) * (band[1] - band[0]),
    )
    electric = spectrum * np.sqrt(2e6 * impedance / (A * B))
    assert relative(fields["pulse"].read("Ey").ravel(), (rebuild @ electric).real) < 0.005
    assert relative(fields["pulse"].read("Hx").ravel(), -(rebuild @ (electric / impedance)).real) < 0.005


def test_the_distance_from_a_target_waveform():
    """A current sheet between pmc and pec walls radiates E = −η K(t − z/c)/2, in a medium of index n too."""
    eps, width, depth = Parameter("eps", 1.3), 0.1e-9, 9e-3
    pulse = Waveform(frequency=F0, width=width, delay="0.6 ns")
    target = dataclasses.replace(pulse, delay="0.64 ns")
    case = emadj.Case(
        frequencies=emadj.Frequencies("6 GHz", "15 GHz", 2),
        domain=emadj.Domain(x=(0, 2), y=(0, 2), z=(-2, 10), boundary={"x": "pmc", "z": "open"}),
        shapes=[emadj.Box(material=emadj.Material(epsilon=eps))],
        sources=[emadj.CurrentSource(direction="y", z=0, amplitude=2e-3, waveform=pulse)],
        responses=[
            FieldResponse(name="miss", type="waveform", field="Ey", z=9, target=target, amplitude=-150)
        ],
    )
    time = np.linspace(0, 1.4e-9, 3000)

    def distance(eps):
        def wave(delay):
            return np.sin(2 * np.pi * HERTZ * (time - delay)) * np.exp(-(((time - delay) / width) ** 2) / 2)

        field = -ETA0 / np.sqrt(eps) / 2 * wave(0.6e-9 + depth * np.sqrt(eps) / C0)
        return np.trapezoid((field + 150 * wave(0.64e-9)) ** 2, time)

    assert_agrees(case.solve().responses["miss"], with_slopes(distance, eps=1.3), 0.01)


@pytest.mark.parametrize("magnetic", [False, True])
def test_the_adjoint_field_is_the_response_to_a_small_current(magnetic):
    """A weak second source changes the response by ∫ λ(t)·moment(t) dt; only interpolation differs."""
    line, pulse = {"x": 4.0, "z": -3.0}, Waveform(frequency=F0, width="0.1 ns", delay="0.7 ns")
    direction, name, amplitude = ("x", "Hx", 1e-3) if magnetic else ("y", "Ey", 1e-3)

    def solve(amplitude):
        extra = emadj.CurrentSource(
            direction=direction, magnetic=magnetic, amplitude=amplitude, waveform=pulse, **line
        )
        return open_space(
            walls="pec",
            step=0.8,
            sources=[emadj.CurrentSource(direction="y", x=0, z=0, waveform=pulse), extra],
            responses=[FieldResponse(name="seen", type="energy", x=-5, y=0, z=6, time=(0, "1.5 ns"))],
            observers=[
                Observer(name="time", adjoint="seen", field=name, interval="2 ps", **line),
                Observer(name="spectrum", adjoint="seen", field=name, frequencies=[F0], **line),
            ],
        ).solve()

    ahead, behind = solve(amplitude), solve(-amplitude)
    time, adjoint = ahead.fields["time"].coordinates["time"], ahead.fields["time"].read(name).ravel()
    moment = amplitude * (1 if magnetic else 24e-3) * np.sin(2 * np.pi * HERTZ * (time - 0.7e-9))
    moment *= np.exp(-(((time - 0.7e-9) / 0.1e-9) ** 2) / 2)
    change = (ahead.responses["seen"].value - behind.responses["seen"].value) / 2
    assert np.trapezoid(adjoint * moment, time) == pytest.approx(change, rel=0.01)
    transform = np.trapezoid(adjoint * np.exp(-2j * np.pi * HERTZ * time), time)
    assert ahead.fields["spectrum"].read(name).item() == pytest.approx(transform, rel=0.01)


def test_a_sine_reaches_the_steady_state():
    """Over whole periods a wave of amplitude a carries a²/2."""
    span = (2e-9, 2e-9 + 5 / HERTZ)
    case = dataclasses.replace(
        guide(length=5),
        sources=[emadj.PortSource(port=2, amplitude=2, waveform=Waveform(type="sine", frequency=F0))],
        responses=[FieldResponse(name="back", type="flux", z=0, time=span)],
    )
    assert case.solve(FIELDS_ONLY).responses["back"].value == pytest.approx(-2 * 5 / HERTZ, rel=0.005)


def test_the_charge_that_a_gaussian_leaves_does_not_keep_the_run_going():
    """Between two plates it leaves E = −∫J dt/ε₀, to the 1 % by which the last frame has settled."""
    case = emadj.Case(
        frequencies=emadj.Frequencies("1 GHz", "10 GHz", 2),
        domain=emadj.Domain(x=(0, 2), y=(0, 2), z=(0, 2), boundary={"x": "pmc", "z": "pmc"}),
        shapes=[emadj.Box(material=emadj.Material(sigma=1e-9))],  # a closed box must have some loss
        sources=[emadj.CurrentSource(direction="y", waveform=Waveform(type="gaussian", width="50 ps"))],
        observers=[Observer(name="probe", field="Ey", x=1, y=1, z=1)],
    )
    result = case.solve()
    wanted = -np.sqrt(2 * np.pi) * 50e-12 / 4e-6 / EPS0
    assert result.converged and result.fields["probe"].read("Ey")[-1].item() == pytest.approx(
        wanted, rel=0.01
    )
