"""Beamwidth, side lobes, cross-polar level and phase centre, on apertures whose patterns are known."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j1

import emadj
from emadj.results.antenna import Request, unit_vectors
from emadj.results.needs import needed_waves
from emadj.results.pattern import FLOOR, Pattern
from emadj.results.response import Response
from tests.mom.antennas import MOM, antenna, gap, wire
from tests.parts import C

FREQUENCY = np.array([9e9, 10e9])
K = 2 * np.pi * FREQUENCY / C
START = {"a": 60.0, "b": 55.0, "z": -40.0, "x": 7.0, "bow": 0.0}


def airy(ka, theta):
    x = np.maximum(abs(ka * np.sin(theta)), 1e-9)
    return 2 * j1(x) / x * np.cos(theta / 2) ** 2


def field_of(values, theta, phi):
    """Polarised along y, with a radius of a in the E-plane and of b in the H-plane, about (x, 0, z)."""
    t, p = np.radians(theta)[:, None], np.radians(phi)
    k, outward = K[:, None, None], unit_vectors(theta, phi)[0]
    phase = np.exp(1j * (k * (outward @ [values["x"], 0, values["z"]]) + values["bow"] * np.sin(t) ** 4))
    parts = airy(k * values["a"], t) * np.sin(p), airy(k * values["b"], t) * np.cos(p)
    return (np.stack(parts, -1) * phase[..., None])[:, None]


def aperture(step=1.5, phi=(0, 45, 90, 180, 225, 270), **changes):
    values, theta, phi = {**START, **changes}, np.arange(0, 180.1, step), np.array(phi, float)

    def at(name, change):
        return field_of({**values, name: values[name] + change}, theta, phi)

    field = Response(at("a", 0), {name: (at(name, 1e-5) - at(name, -1e-5)) / 2e-5 for name in values})
    s = np.zeros((2, 1, 1), complex)
    far = Pattern(theta=theta, phi=phi, field=field, radiated=Response(np.ones((2, 1)), {}))
    keys = {"s": s, "ds": dict.fromkeys(values, s), "parameters": values, "solver": "formula", "unit": "mm"}
    return emadj.Result(frequency=FREQUENCY, far_field=far, **keys)


def exact(name, a, b):
    ka, kb = K[1] * a, K[1] * b
    if name == "side_lobe_level(phi=90)":
        bounds = np.arcsin(np.array([3.8317, 7.0156]) / ka)
        return 20 * np.log10(
            -minimize_scalar(lambda t: airy(ka, t), bounds=bounds, options={"xatol": 1e-10}).fun
        )
    if name == "xpd(phi=45)":
        theta = np.linspace(0, 1.5, 100_001)
        return -20 * np.log10(abs(airy(ka, theta) - airy(kb, theta)).max() / 2)
    size, level = (ka, 0.5) if "90" in name else (kb, 0.1)
    return 2 * np.degrees(brentq(lambda t: airy(size, t) ** 2 - level, 1e-3, np.arcsin(3.8 / size)))


# Samples 1.5° apart are a tenth of a lobe. They miss the top of the cross-polar one by up to 0.02 dB.
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("beamwidth(phi=90)", 2e-3),
        ("beamwidth(phi=0, level=10)", 2e-3),
        ("side_lobe_level(phi=90)", 0.02),
        ("xpd(phi=45)", 0.04),
    ],
)
def test_the_figures_of_random_apertures(name, limit):
    rng = np.random.default_rng(3)
    for _ in range(5):
        a = rng.uniform(45, 65)
        b = a * rng.uniform(0.85, 0.95)
        found = aperture(a=a, b=b).response(name)
        assert found.value[1] == pytest.approx(exact(name, a, b), abs=limit)
        rates = [
            (exact(name, a + da, b + db) - exact(name, a - da, b - db)) / 0.02 for da, db in 0.01 * np.eye(2)
        ]
        assert [found.derivatives[n][1] for n in "ab"] == pytest.approx(
            rates, abs=0.03 * max(*np.abs(rates), 0.2)
        )


def test_the_phase_centre_is_found_however_far_it_lies_from_the_origin():
    for z in (-40, 3, 900):
        result = aperture(z=z)
        for name, key in (("phase_center", "z"), ("phase_center(phi=0)", "z"), ("phase_center(axis=x)", "x")):
            found = result.response(name)
            assert found.unit == "mm" and found.value == pytest.approx(result.parameters[key])
            assert found.derivatives[key] == pytest.approx(1) and found.derivatives["a"] == pytest.approx(
                0, abs=1e-6
            )


@pytest.mark.parametrize(
    "name", ["phase_center(level=15)", "beamwidth(phi=45)", "side_lobe_level(phi=45, polarization=y)", "xpd"]
)
def test_their_derivatives_are_those_of_their_values(name):
    found = aperture(4, bow=30).response(name)
    for key, value in {**START, "bow": 30}.items():
        ahead, behind = (
            aperture(4, **{"bow": 30, key: value + d}).response(name).value for d in (1e-4, -1e-4)
        )
        assert found.derivatives[key] == pytest.approx((ahead - behind) / 2e-4, rel=1e-4, abs=1e-6)


def test_what_the_angles_cannot_tell_is_said():
    with pytest.raises(emadj.CaseError, match=r"name the cut, as in beamwidth\(phi=0\)"):
        aperture().response("beamwidth")
    with pytest.raises(emadj.CaseError, match=r"on both sides of its peak within this cut; add angles"):
        aperture(phi=[0]).response("beamwidth")
    with pytest.raises(emadj.CaseError, match="do not tell where it lies along y"):
        aperture().response("phase_center(phi=0, axis=y)")
    with pytest.warns(emadj.EmadjWarning, match="make the angles finer"):
        aperture(10).response("side_lobe_level(phi=0)")
    assert (aperture(a=5, b=5).response("side_lobe_level(phi=0)").value == FLOOR).all()


def test_a_quarter_model_has_the_beam_of_the_whole(tmp_path):
    def pair(x, z=(-70, 70)):
        return [wire((x, 0, z[0]), (x, 0, z[1])), wire((x, -60, z[0] * 1.1), (x, -60, z[1] * 1.1))]

    far = emadj.FarField(theta=range(0, 181, 10), phi=range(0, 360, 5))
    whole = antenna(*pair(100), *pair(-100), ports=[gap(x=100), gap(x=-100)], far_field=far).solve(MOM)
    both = whole.far_field.field.value.sum(axis=1, keepdims=True)
    whole = dataclasses.replace(
        whole, far_field=dataclasses.replace(whole.far_field, field=Response(both, {}))
    )
    far = emadj.FarField(theta=range(0, 91, 10), phi=range(-90, 91, 5), symmetry=["-z"])
    walls = {"x": "pmc", "z": "pec"}
    quarter = antenna(
        *pair(100, (0, 70)), ports=[gap(x=100, impedance=25)], walls=walls, far_field=far
    ).solve(MOM)
    emadj.save(quarter, tmp_path / "quarter.h5")
    quarter = emadj.load_result(tmp_path / "quarter.h5")
    for name in (
        "beamwidth(theta=90)",
        "beamwidth(phi=90)",
        "side_lobe_level(theta=90)",
        "phase_center(axis=x)",
    ):
        assert quarter.response(name).value == pytest.approx(whole.response(name).value, abs=0.1), name


def test_a_search_needs_only_the_waves_that_its_goals_read():
    result = aperture(6)
    count = len(result.far_field.phi)
    waves = needed_waves(result, [Request("gain", theta=12, phi=90)])
    assert [n for n, _ in waves] == [2 * count + 2] and abs(waves[0][1]) == pytest.approx([1, 0])
    requests = [Request("xpd", phi=45, in_parts=True), Request("beamwidth", phi=0)]
    waves, field = needed_waves(result, requests), result.far_field.field
    assert 5 < len(waves) < 40
    kept = np.zeros((field.value[0, 0].size // 2, 2, 2))
    for direction, axis in waves:
        kept[direction] += np.outer(axis, axis)
    rates = {p: (kept.reshape(-1, count, 2, 2) @ d[..., None])[..., 0] for p, d in field.derivatives.items()}
    aimed = dataclasses.replace(
        result, far_field=dataclasses.replace(result.far_field, field=Response(field.value, rates))
    )
    for request in requests:
        assert np.allclose(
            request.response(aimed).derivatives["a"], request.response(result).derivatives["a"]
        )
