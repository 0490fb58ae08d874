"""Each new kind of parameter beside central differences, in double precision on a fixed grid."""

import dataclasses

import pytest

import emadj
from emadj.fdtd.farfield.radiation import Radiation
from tests.aerials import EXACT, FEED, antenna, difference_errors, metal, microstrip, wire
from tests.parts import DOUBLE

SLANT = emadj.FarField(theta=[60], phi=[30])
GAIN = "gain(theta=60, phi=30)"
# Derivatives are exact on any grid, so these are coarse and cramped.
pytestmark = pytest.mark.filterwarnings("ignore:.*(the pattern's power|the port's sides)")


def test_the_length_radius_and_place_of_wires_and_of_a_feed():
    feed = dataclasses.replace(FEED, z="f", impedance="r")
    case = antenna(
        wire("a", z=("-l/2", "l/2")),
        wire(3, x="s", z=(-30, 30)),
        ports=[feed],
        values={"l": 131, "a": 0.4, "s": 31, "f": 12, "r": 200},
        step=40,
        far_field=SLANT,
        x=(-20, 50),
    )
    result, errors = difference_errors(case, GAIN)
    assert result.details["adjoint runs"] <= 2  # one for each polarisation, for five parameters
    assert max(errors.values()) < EXACT, errors


@pytest.mark.reference
def test_a_substrate_and_a_probe_above_a_ground_with_both_polarisations():
    case = antenna(
        emadj.Box(material=emadj.Material(epsilon="eps"), x=(-40, 40), y=(-30, 30), z=(0, "h")),
        metal(x=(-20, "l"), y=(-18, 18), z="h"),
        wire(1, x=-20, y=12, z=(0, "h")),
        ports=[emadj.LumpedPort(x="p", y=-4, z=(0, "h"), direction="z", impedance=400)],
        values={"h": 30, "eps": 1.5, "p": 8, "l": 27},
        step=36,
        far_field=dataclasses.replace(SLANT, derivatives="all"),
        x=(-50, 50),
        y=(-40, 40),
        z=(0, 45),
        boundary={"x": "open", "y": "open", "z": ("pec", "open")},
    )
    result, errors = difference_errors(case, GAIN, "axial_ratio(theta=60, phi=30)")
    assert result.details["adjoint runs"] == 2

    assert max(errors.values()) < EXACT, errors


@pytest.mark.reference
def test_a_moving_ground_and_a_sheet_port_of_changing_width():
    case = antenna(
        metal(x=("-w", "w"), y=0, z=("g", 70)),
        ports=[emadj.LumpedPort(x=("-w", "w"), y=0, z=("b", "g"), direction="z", impedance=100)],
        values={"w": 17, "g": 9, "b": 1},
        step=40,
        far_field=SLANT,
        z=("b", 85),
        boundary={"x": "open", "y": "open", "z": ("pec", "open")},
    )
    # This gain hardly changes, so over the usual step its rounding, 5e-10, would be all of the limit.
    errors = difference_errors(case, GAIN, longer=10)[1]

    assert max(errors.values()) < EXACT, errors


@pytest.mark.reference
def test_the_cross_section_and_reference_of_an_open_line():
    ports = [
        emadj.WavePort(face="-y", impedance="r"),
        emadj.LumpedPort(x=("-w/2", "w/2"), y=2, z=(0, "h"), direction="z"),
    ]
    values = {"w": 6, "h": 2, "eps": 2.2, "r": 60}
    case = microstrip("w", "h", "eps", ports, values, 4, ("3 GHz", "6 GHz", 3), run=(-3, 2), y=(-3, 6))
    errors = difference_errors(case, "Zline1", "epsilon_eff1")[1]

    assert max(errors.values()) < EXACT, errors


@pytest.mark.reference
def test_gain_through_a_renormalised_coaxial_feed():
    case = antenna(
        metal(z=(-10, 0)),
        emadj.Box(material=emadj.Material(epsilon="eps"), x=(-20, 20), y=(-20, 20), z=(-10, 0)),
        wire("a", z=(-10, "l")),
        ports=[emadj.WavePort(face="-z", impedance=100)],
        values={"l": 70, "a": 2, "eps": 1.4},
        step=40,
        far_field=SLANT,
        x=(-30, 30),
        y=(-30, 30),
        z=(-10, 85),
    )
    errors = difference_errors(case, GAIN)[1]

    assert max(errors.values()) < EXACT, errors


@pytest.mark.parametrize("derivatives", ["gain", "all"])
def test_many_directions_take_differences_that_agree_with_the_adjoint(derivatives):
    few = antenna(wire(z=("-l/2", "l/2")), values={"l": 131}, step=40, far_field=SLANT)
    many = dataclasses.replace(
        few, far_field=emadj.FarField(theta=[30, 60, 90], phi=[30], derivatives=derivatives)
    )
    adjoint, differences = few.solve(), many.solve()
    assert (differences.details["solves"], adjoint.details["solves"]) == (3, 1)
    name = f"realized_{GAIN}"
    # Differences in single precision are good to a per cent.
    assert differences.response(name).derivatives["l"] == pytest.approx(
        adjoint.response(name).derivatives["l"], 0.01, 1e-4
    )


def test_a_search_has_the_slopes_of_its_goals_from_a_few_adjoint_runs(monkeypatch):
    """The bent wire beside the dipole makes a cross-polar field. The case itself asks for no derivatives."""
    case = antenna(
        wire(z=("-l/2", "l/2")),
        wire(3, x="s", y=("-d", "e"), z=40),
        values={"l": 131, "s": 31, "d": 15, "e": 60},
        step=40,
        far_field=emadj.FarField(theta=range(0, 181, 30), phi=range(0, 360, 30), derivatives="none"),
        more={"goals": [emadj.Goal("xpd(theta=60, phi=30)", min=60)]},
        x=(-20, 50),
        y=(-70, 70),
    )
    derivatives, counts = Radiation.derivatives, []
    monkeypatch.setattr(Radiation, "derivatives", lambda *a: counts.append(len(a[2])) or derivatives(*a))
    objective = case.objective(DOUBLE, p=1000)  # so the worst frequency alone counts
    slopes = objective(objective.x0)[1] / objective.scales
    assert counts == [2]
    whole = dataclasses.replace(case, far_field=dataclasses.replace(SLANT, derivatives="all")).solve(DOUBLE)
    wanted = whole.response("xpd(theta=60, phi=30)")
    rates = [wanted.derivatives[name][wanted.value.argmin()] for name in objective.names]
    assert -slopes == pytest.approx(rates, rel=EXACT)
