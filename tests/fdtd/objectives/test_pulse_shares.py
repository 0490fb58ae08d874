"""The shares of a pulse, beside the integral of S by an independent method and beside differences."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import simpson

import emadj
from emadj import FieldResponse
from tests.parts import sample

SHARES = [FieldResponse(name=kind, type=kind) for kind in ("reflected", "transmitted", "lost")]
ALONE = emadj.Settings(s_parameters=False)
CENTRE, WIDTH = 10e9, 0.15e-9


def pulsed(name, responses=SHARES, **waveform):
    source = emadj.PortSource(
        port=1, waveform=emadj.Waveform(**{"frequency": CENTRE, "width": WIDTH, **waveform})
    )
    return dataclasses.replace(sample(name), sources=[source], responses=responses)


@pytest.mark.parametrize("name", ["slab", pytest.param("iris", marks=pytest.mark.reference)])
def test_the_shares_are_those_of_mode_matching(name):
    result, case = pulsed(name).solve(ALONE), sample(name)
    f = np.linspace(*result.frequency[[0, -1]], 41)
    case = dataclasses.replace(case, frequencies=emadj.Frequencies(values=f.tolist()))
    exact = case.solve(emadj.Settings(solver="modematch"))
    weights = np.exp(-((2 * np.pi * (f - CENTRE) * WIDTH) ** 2))

    def mean(values):
        return simpson(weights[:, None] * values[:, :, 0], x=f, axis=0) / simpson(weights, x=f)

    def with_lost(pair, total):
        return [*pair, total - pair.sum()]

    # The grid leaves 3e-4 in S, and 0.3 % in its derivatives.
    assert [result.response(r.name).value for r in SHARES] == pytest.approx(
        with_lost(mean(abs(exact.s) ** 2), 1), abs=6e-4
    )
    for parameter, ds in exact.ds.items():
        wanted = with_lost(mean(2 * (exact.s.conj() * ds).real), 0)
        found = [result.response(r.name).derivatives[parameter] for r in SHARES]
        assert found == pytest.approx(wanted, abs=3e-3 * mean(2 * abs(exact.s * ds)).max())
    if name == "iris":
        assert abs(result.response("lost").value) < 2e-5


def test_the_shares_of_lumped_ports_are_those_of_their_s():
    gap = {"x": [0, 2], "y": [0, 2], "direction": "y"}
    case = emadj.Case(
        frequencies=emadj.Frequencies(4e9, 16e9, 41),
        domain=emadj.Domain(x=[0, 2], y=[0, 2], z=[0, 12], boundary={"x": "pmc", "z": "pmc"}),
        shapes=[emadj.Box(material=emadj.Material(epsilon=emadj.Parameter("e", 3), sigma=0.1), z=[4, 8])],
        ports=[emadj.LumpedPort(z=z, impedance=300, **gap) for z in (1, 11)],
        sources=[emadj.PortSource(port=2, waveform=emadj.Waveform(frequency=CENTRE, width=WIDTH / 2))],
        responses=SHARES,
    )
    result = case.solve(emadj.Settings(step=0.5))
    weights = np.exp(-((np.pi * (result.frequency - CENTRE) * WIDTH) ** 2))
    through, back = weights @ abs(result.s[:, :, 1]) ** 2 / weights.sum()
    found = [result.response(r.name).value for r in SHARES]
    assert found == pytest.approx([back, through, 1 - back - through], abs=1e-3)  # the time step's warping


def test_their_derivatives_agree_with_differences():
    check = pulsed("slab").check(emadj.Settings(s_parameters=False, precision="double", step=2))
    assert check.passed and {row.response for row in check.comparisons} >= {r.name for r in SHARES}


def test_what_has_no_share_is_refused():
    with pytest.raises(emadj.CaseError, match=r'responses\[1\]: port 1 is driven; .* "reflected"'):
        pulsed("slab", [FieldResponse(name="t", type="transmitted", port=1)]).solve(ALONE)
    current = emadj.CurrentSource(direction="y", x=5, z=0)
    with pytest.raises(emadj.CaseError, match="every source must be a port"):
        dataclasses.replace(pulsed("slab"), sources=[current]).solve(ALONE)
    with pytest.warns(emadj.EmadjWarning, match="of the pulse's energy lies within the case's band"):
        pulsed("slab", SHARES[:1], width=WIDTH / 8).prepare(ALONE).solve(derivatives=False)
