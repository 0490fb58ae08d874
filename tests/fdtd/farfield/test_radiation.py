"""Antennas beside textbook values and NEC-2."""

import dataclasses

import numpy as np
import pytest

import emadj
from tests.aerials import FEED, antenna, metal, wire
from tests.nec import needs_nec, run_nec
from tests.parts import relative

GROUND = {"x": "open", "y": "open", "z": ("pec", "open")}
AT_1_GHZ = 2
HALF_WAVE = 149.9
GAIN = "gain(theta=90, phi=0)"
STEP = 18  # λ/14 at the top of the band: twice the automatic cell, and still within the promised limits


@pytest.fixture(scope="module")
def dipole():
    cuts = emadj.FarField(theta=[0, 45, 90], phi=[0, 70], derivatives="none")
    return antenna(wire(z=(-HALF_WAVE / 2, HALF_WAVE / 2)), far_field=cuts, step=STEP).solve()


def test_a_half_wave_dipole_has_its_gain_and_pattern(dipole):
    gain = dipole.pattern("gain").value[AT_1_GHZ, 0]
    assert gain[2] == pytest.approx(2.15, abs=0.1)
    sinusoidal = 20 * np.log10(np.cos(np.pi / 2 * np.cos(np.pi / 4)) / np.sin(np.pi / 4))
    assert gain[1] - gain[2] == pytest.approx(sinusoidal, abs=0.15)  # a real wire's current is no pure sine
    assert gain[0].max() < -60


def test_a_lossless_antenna_radiates_what_it_accepts(dipole):
    assert dipole.details["radiated share"] == pytest.approx(1, abs=0.02)


def test_the_far_field_has_the_phase_of_its_current(dipole):
    # E along θ leads a short wire's current by 90°, and the current follows from S.
    field = dipole.response("far_field(theta=90, phi=0, polarization=theta)").value[0]
    assert np.angle(field / (1 - dipole.s[0, 0, 0]), deg=True) == pytest.approx(90, abs=5)


@pytest.mark.parametrize("room", [25, 70])
def test_a_monopole_on_a_ground_has_twice_the_gain_in_any_domain(room, dipole):
    cuts = emadj.FarField(theta=[90, 120], phi=[0])
    feed = dataclasses.replace(FEED, impedance=100)
    span = {"x": (-room, room), "y": (-room, 25), "z": (0, 65 + room)}
    case = antenna(
        wire(z=(0, HALF_WAVE / 2)), ports=[feed], far_field=cuts, step=STEP, boundary=GROUND, **span
    )
    result = case.solve()
    gain = result.response(GAIN).value
    assert gain[AT_1_GHZ] == pytest.approx(5.16, abs=0.15)
    assert gain - dipole.response(GAIN).value == pytest.approx(10 * np.log10(2), abs=0.03)
    assert not result.far_field.field.value[:, 0, 1].any()  # nothing lies below the ground
    assert result.details["radiated share"] == pytest.approx(1, abs=0.02)


def test_an_eighth_of_a_dipole_between_planes_of_symmetry_has_the_gain_of_the_whole(dipole):
    case = antenna(
        wire(z=(0, HALF_WAVE / 2)),
        ports=[dataclasses.replace(FEED, impedance=400)],
        far_field=emadj.FarField(theta=[90, 135], phi=[0], symmetry=["-z"]),
        step=STEP,
        x=(0, 25),
        y=(-25, 0),
        z=(0, 90),
        boundary={"x": ("pmc", "open"), "y": ("open", "pmc"), "z": ("pec", "open")},
    )
    result = case.solve()
    # The two grids differ a little.
    assert result.pattern("gain").value[:, 0, :, 0] == pytest.approx(
        dipole.pattern("gain").value[:, 0, :0:-1, 0], abs=0.03
    )
    assert relative(result.response("Zin1").value / 2, dipole.response("Zin1").value) < 0.02


@needs_nec
@pytest.mark.parametrize("radius", [0.05, 2.0])
def test_a_dipole_and_its_slopes_agree_with_nec(radius):
    def nec(length=140.0, a=radius):
        return run_nec([((0, 0, -length / 2), (0, 0, length / 2), a, 21)], 1e9, (0, 0.5)).impedance

    case = antenna(wire("a", z=("-l/2", "l/2")), values={"l": 140, "a": radius}, far_field=None, step=STEP)
    found = case.solve().response("Zin1")
    # The limits of the Yagi's comparison. The two feed gaps differ, which matters most on a thick wire.
    assert abs(found.value[AT_1_GHZ] - nec()) < 8
    assert relative(found.derivatives["l"][AT_1_GHZ], (nec(141) - nec(139)) / 2) < 0.15
    assert (
        relative(
            found.derivatives["a"][AT_1_GHZ], (nec(a=1.1 * radius) - nec(a=0.9 * radius)) / (0.2 * radius)
        )
        < 0.3
    )


@needs_nec
def test_a_bent_wire_over_a_ground_agrees_with_nec():
    arms = [wire(z=(0, 40)), wire(x=(0, 38), z=40)]
    cuts = emadj.FarField(theta=[20, 90], phi=[40])
    feed = dataclasses.replace(FEED, impedance=100)
    result = antenna(
        *arms, ports=[feed], far_field=cuts, step=STEP, x=(-20, 55), z=(0, 60), boundary=GROUND
    ).solve()
    pieces = [((0, 0, 0), (0, 0, 40), 0.5, 12), ((0, 0, 40), (38, 0, 40), 0.5, 12)]
    wanted = run_nec(pieces, 1e9, (0, 0), (20, 90), (40,), ground=True)
    assert abs(result.response("Zin1").value[AT_1_GHZ] - wanted.impedance) < 8
    assert result.pattern("gain").value[AT_1_GHZ, 0] == pytest.approx(wanted.gain, abs=0.3)


@pytest.mark.reference
def test_a_printed_dipole_acts_as_a_wire_a_quarter_as_thick_as_it_is_wide():
    arms = [metal(x=(-4, 4), y=0, z=z) for z in ((-70, -2), (2, 70))]
    gap = emadj.LumpedPort(x=(-4, 4), y=0, z=(-2, 2), direction="z", impedance=200)
    strip = antenna(*arms, ports=[gap], far_field=None).solve()
    round_wire = antenna(wire(2, z=(-70, 70)), far_field=None, step=STEP).solve()
    found, wanted = (
        np.interp(0, own.response("Zin1").value.imag, own.frequency) for own in (strip, round_wire)
    )
    # The equivalence leaves out the ends, and the grid shortens a narrow strip: about 1 % each.
    assert found == pytest.approx(wanted, rel=0.02)


def test_a_far_field_by_differences_beside_an_observer():
    pattern = emadj.FarField(theta=[30, 60, 90], phi=[0, 45, 90])
    case = antenna(wire(z=("-h", "h")), values={"h": 71}, step=15, far_field=pattern)
    observer = emadj.Observer(name="near", x=15, y=0, z=0, frequencies=["1 GHz"])
    watched, plain = dataclasses.replace(case, observers=[observer]).solve(), case.solve()
    assert "near" in watched.fields
    # The observer holds its lines, so other cells are stretched, which errs by up to (kh)²/4.
    assert relative(watched.pattern().derivatives["h"], plain.pattern().derivatives["h"]) < 0.03
