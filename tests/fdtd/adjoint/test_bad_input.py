"""Bad input is named with its place, cause and fix, and no case is solved in too few dimensions."""

import dataclasses
import errno
import shutil

import numpy as np
import pytest

import emadj
from emadj import (
    CaseError,
    CurrentSource,
    FieldResponse,
    Functional,
    Observer,
    Parameter,
    PortSource,
    Waveform,
)
from emadj.results.fields import Spool
from tests.fdtd.adjoint.setups import ENERGY, F0, FIELDS_ONLY, cut_short, open_space, transition
from tests.fdtd.adjoint.test_gradients import SHORT
from tests.fdtd.adjoint.test_maps import lens
from tests.parts import ROOT, guide, metal

BRIEF = dataclasses.replace(FIELDS_ONLY, steps=300)
IN_METAL = {"x": 2, "y": 5, "z": -1.5}


def observed(**keys):
    return {"observers": [Observer(name="o", **keys)]}


def response(**keys):
    return {"responses": [FieldResponse(name="r", **keys)]}


def driven(**keys):
    return {"sources": [PortSource(port=1, waveform=Waveform(**keys))]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: observed(z=13), r"observers\[1\]: z: 13 lies outside the domain, which spans -12 to 12 mm"),
        (lambda: observed(x=(5, 2)), "put the low end first"),
        (lambda: observed(z="d"), "may not depend on the parameter 'd'"),
        (lambda: observed(**IN_METAL), r"observers\[1\]: it lies inside metal"),
        (lambda: observed(x=(1, 3), z=(-2, -1)), "inside metal"),
        (lambda: observed(field="Eq"), "unknown field 'Eq'"),
        (lambda: observed(frequencies=["20 GHz"]), "20 GHz lies outside the case's band"),
        (lambda: observed(frequencies=[F0], interval="1 ps"), "either frequencies or interval"),
        (lambda: observed(interval="2 mm"), "a time is needed"),
        (lambda: observed(time=("2 ns", "1 ns")), "it must rise"),
        (lambda: observed(time=(1, 2)), "it is in seconds"),
        (lambda: observed(adjoint="enrgy"), "did you mean 'energy'"),
        (lambda: {"observers": [Observer(name="energy")]}, r"the name 'energy' is taken by observers\[1\]"),
        (lambda: {"observers": [Observer(name="a/b")]}, "is not valid"),
        (lambda: {"observers": [Observer(name="S21")]}, "name of an S-parameter"),
        (lambda: {"observers": Observer(name="o")}, "expected a list"),
        (lambda: {"designs": [ENERGY]}, "expected a DesignRegion"),
        (lambda: response(type="enery"), "did you mean 'energy'"),
        (lambda: response(type="energy", **IN_METAL), r"responses\[1\]: it lies inside metal"),
        (lambda: response(type="energy", field="Ex", z=(9, 10)), "Ex is zero there"),
        (lambda: response(type="energy", frequency=F0), "has no use for it"),
        (lambda: response(type="intensity"), "'frequency' is missing"),
        (lambda: response(type="field", field="E", frequency=F0), "unknown field 'E'"),
        (lambda: response(type="flux"), "needs a plane"),
        (lambda: response(type="flux", y=3), "no power can cross"),
        (lambda: response(type="dissipation", z=5), "lost in a volume"),
        (lambda: response(type="outgoing", port=3, frequency=F0), "there is no port 3"),
        (lambda: {"responses": [], "sources": SHORT}, "nothing records their field"),
        (lambda: {"sources": [PortSource(port=1, amplitude=0)]}, "no field"),
        (
            lambda: {"sources": [CurrentSource(direction="y", **IN_METAL)]},
            r"sources\[1\]: it lies inside metal",
        ),
        (lambda: {"sources": [CurrentSource(direction="y", x=0, z=5)]}, "metal shorts a current"),
        (lambda: driven(type="gaussian"), "'width' is missing"),
        (lambda: driven(width=2), "times are in seconds"),
        (lambda: driven(type="samples", times=[0, 0], values=[1, 2]), "they must rise"),
        (lambda: driven(width="2 ns") | observed(frequencies=["9.4 GHz"]), "next to nothing at 9.4 GHz"),
        (lambda: driven(type="sine") | observed(frequencies=[F0]), "has no spectrum"),
        (lambda: {"maps": [emadj.SensitivityMap(name="m", response="S31")]}, "there is no S31"),
        (lambda: {"maps": [emadj.SensitivityMap(name="m", response="S21")]}, "needs s_parameters"),
        (lambda: {"designs": [lens(density=np.ones((2, 2)))]}, r"its shape is \(2, 2\)"),
        (lambda: {"designs": [lens(density=np.nan)]}, "must lie in 0 to 1"),
        (lambda: {"designs": [lens(background=emadj.PEC)]}, "other than pec"),
        (lambda: {"designs": [lens(), dataclasses.replace(lens(), name="b")]}, r"overlaps designs\[1\]"),
        (lambda: {"designs": [dataclasses.replace(lens(), name="gap")]}, "is a parameter"),
        (
            lambda: {"domain": emadj.Domain(x=(0, 22.86), y=(0, 10), z=(Parameter("L", -12), 12))},
            "changes a port",
        ),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(CaseError, match=message):
        cut_short(lambda: transition(**changes()).solve(BRIEF))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: (np.nan, s.values), "value must be one finite real number, not nan"),
        (lambda s: (1j, s.values), "one finite real number"),
        (lambda s: (s.values, s.values), "not an array of shape"),
        (lambda s: (1.0, s.values[1:]), "derivative has the shape"),
        (lambda s: (1.0, s.values * np.nan), r"derivative is nan at \(0, 0, 0, 0, 0\)"),
        (lambda s: (1.0, s.values * 1j), "holds complex128"),
        (lambda s: 1.0, r"must return \(value, derivative\)"),
        (lambda s: (1.0, s.values, {"gapp": 1}), "did you mean 'gap'"),
    ],
)
def test_a_faulty_functional_is_named(function, message):
    case = transition(responses=[Functional(name="own", function=function, z=10)])
    with pytest.raises(CaseError, match=rf"responses\[1\]: .*{message}"):
        case.solve(BRIEF)


def test_a_parameter_that_not_even_the_functional_uses():
    own = Functional(name="own", function=lambda s: (s.values.sum(), s.values * 0 + 1), z=10)
    with pytest.raises(CaseError, match=r"parameters\.idle: it changes nothing"):
        cut_short(transition(responses=[own], parameters=[Parameter("idle", 1)]).solve, BRIEF)


def test_a_run_that_could_never_end():
    with pytest.raises(CaseError, match="a sine never ends"):
        transition(**driven(type="sine")).solve(FIELDS_ONLY)
    box = dataclasses.replace(transition(sources=[CurrentSource(direction="y", x=9, z=-7)]), ports=())
    with pytest.raises(CaseError, match="rings for ever"):
        box.solve(sigma=0)


def test_a_record_cut_short_is_marked():
    with pytest.warns(emadj.EmadjWarning, match="not converged"):
        assert not transition().solve(BRIEF).converged


def test_a_waveform_too_sharp_for_the_grid():
    with pytest.warns(emadj.EmadjWarning, match="above twice the top frequency"):
        cut_short(transition(**driven(type="gaussian", width="3 ps")).solve, BRIEF)


def test_a_moving_sheet_beside_a_probe():
    case = open_space(
        metal(x=(-5, 5), z=Parameter("h", 3)),
        walls="pec",
        sources=[CurrentSource(direction="y", x=0, z=-4)],
        **response(type="energy", x=0, z=2.9),
    )
    with pytest.raises(CaseError, match="'h' moves a wall or a sheet"):
        case.solve()


def test_too_little_memory():
    with pytest.raises(CaseError, match=r"memory: .* allow"):
        transition().solve(dataclasses.replace(BRIEF, memory=1e-5))


def test_output_that_will_not_fit_on_the_disk(monkeypatch, tmp_path):
    case, usage = transition(**observed()), shutil.disk_usage(tmp_path)
    result = cut_short(case.solve, BRIEF)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1_000_000))
    with pytest.raises(CaseError, match=r"observers: the fields need .* has 1 MB free"):
        case.solve(dataclasses.replace(BRIEF, progress=lambda *_: pytest.fail("it ran")))
    with pytest.raises(CaseError, match="the fields need"):
        emadj.save(result, tmp_path / "result.h5")
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_during_the_run(tmp_path):
    class Full:
        def seek(self, *_):
            raise OSError(errno.ENOSPC, "No space left on device")

    spool = Spool((2, 2, 2), np.float32, str(tmp_path), backwards=False)
    spool._file = Full()
    with pytest.raises(CaseError, match=r"frame 1 cannot be written .* No space left"):
        spool.append(np.zeros((2, 2, 2)))


def test_faults_in_the_file_name_their_tables(tmp_path):
    text = (ROOT / "cases" / "transmitted_energy.toml").read_text()
    text = text.replace("width =", "widht =").replace('"dissipation"', '"functional"')
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(CaseError, match=r"(?s)sources\[1\]: waveform: .*'width'.*responses\[2\]: .*Python"):
        emadj.load(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("changes", "dimensions"),
    [
        ({"sources": [CurrentSource(direction="y", x=9, z=-7)]}, 2),
        ({"sources": [CurrentSource(direction="y", x=9, y=(0, 4), z=-7)]}, 3),
        ({"sources": [CurrentSource(direction="x", x=9, z=-7)]}, 3),
        ({"sources": [CurrentSource(direction="y", x=9, z=-7, magnetic=True)]}, 3),
        ({"designs": [lens(y=(0, 5))]}, 3),
        ({"designs": [lens(cells=(4, 2, 2))]}, 3),
        ({"maps": [emadj.SensitivityMap(name="m", response="energy", y=(0, 5))]}, 3),
        (observed(y=3), 2),
    ],
)
def test_what_varies_along_an_axis_keeps_it(changes, dimensions):
    case = transition(**changes)
    assert 3 - len(case._solver(FIELDS_ONLY).discretisation.mesh.invariant) == dimensions
    if dimensions == 3:
        with pytest.raises(CaseError, match="varies along the invariant axis y"):
            dataclasses.replace(case, domain=dataclasses.replace(case.domain, invariant="y")).prepare()


def test_an_observer_keeps_its_stretch_of_guide():
    def span(case):
        return case._solver(emadj.Settings()).discretisation.mesh.lines[2][[0, -1]]

    case = guide(metal(x=(0, 5), z=(-1, 1)))
    assert abs(span(case)).max() < 10
    low, high = span(dataclasses.replace(case, **observed(z=20)))
    assert low < -25 and high > 20


def test_a_design_region_cannot_have_gain():
    region = emadj.DesignRegion(
        name="holes", z=(0, 4), cells=(2, 2, 2), material=emadj.VACUUM, background=emadj.MATERIALS["fr4"]
    )
    with pytest.raises(emadj.CaseError, match="more loss than the material"):
        dataclasses.replace(guide(), designs=[region]).solve()
