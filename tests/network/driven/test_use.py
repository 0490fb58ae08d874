"""The commands, the files, awkward topologies and bad input."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import emadj
from emadj import CaseError, CircuitPort, Element, HarmonicBalance, Parameter, Transient
from emadj.adjoint import ConvergenceError
from emadj.cli import main
from tests.network.circuits import ROOT, by, example, network
from tests.network.driven.circuits import TUNED, amplifier, doubler, response
from tests.pages import run_page

DIODE = Element("diode", ["b", "0"], saturation_current=1e-8, resistance=10, capacitance=2e-13)
SECOND = response("second", "harmonic", port=2, harmonic=2)
BRIEF = Transient("3 ns")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clipper(*elements, **keys):
    """The elements lead from a generator at node a to a diode at node b."""
    elements = elements or [Element("resistor", ["a", "b"], value=10)]
    return network([*elements, DIODE], [CircuitPort("a", power=0), "b"], [1e9], **keys)


@pytest.mark.reference
def test_the_page_of_the_manual():
    run_page("nonlinear.md")


def test_the_doubler_is_optimised_for_its_output():
    assert main(["optimize", str(ROOT / "cases" / "doubler.toml"), "--quiet", "--evaluations", "12"]) == 0
    before, after = (
        case.solve().responses["output"].value
        for case in (example("doubler"), emadj.load("doubler-optimized.toml"))
    )
    assert before.max() < 0 and 12 < after.min() < 20  # the goal, and the power that is offered


def test_the_limiter_meets_goals_on_its_transient_and_on_s():
    assert example("limiter").optimize(evaluations=15).met


def test_signals_are_printed_drawn_and_stored(capsys):
    case = amplifier(transient=BRIEF, harmonic_balance=HarmonicBalance(), responses=[SECOND])
    emadj.save(case, "both.toml")
    assert main(["run", "both.toml", "--method", "direct", "--json"]) == 0
    data, wanted = json.loads(capsys.readouterr().out), case.solve(by("direct")).signals["v(d)"]
    assert data["signals"]["v(d)"]["dc"] == pytest.approx(wanted.dc)
    assert {"both-harmonics.png", "both-sweep.png", "both-transient.png"} < set(data["files"])
    stored = emadj.load_result("both.h5").signals["v(d)"]
    assert stored.harmonics == pytest.approx(wanted.harmonics)
    assert stored.derivatives["gate"] == pytest.approx(wanted.derivatives["gate"])


def test_what_dc_leaves_free_does_not_matter():
    c, coil = Parameter("c", 4e-12), Parameter("coil", 8e-9)
    keys = {"transient": BRIEF, "responses": [SECOND, response("top", "maximum", port=2)]}
    halves = [Element("capacitor", list(ends), value=2 * c) for ends in ("am", "mb")]
    split = clipper(*halves, *[Element("inductor", ["b", "0"], value=2 * coil)] * 2, **keys).solve()
    parts = Element("capacitor", ["a", "b"], value=c), Element("inductor", ["b", "0"], value=coil)
    for name, whole in clipper(*parts, **keys).solve().responses.items():
        assert split.responses[name].value == pytest.approx(whole.value, rel=1e-9)
        for p, derivative in whole.derivatives.items():
            assert split.responses[name].derivatives[p] == pytest.approx(derivative, rel=1e-7)
    with pytest.warns(emadj.EmadjWarning, match=r"nothing sets the DC part of v\(m\)"):
        clipper(*halves, responses=[response("middle", "dc", node="m")]).solve()


def test_blocks_equal_their_elements():
    coil = Element("inductor", ["a", "b"], value="3 nH")
    emadj.save(network([coil], frequencies=np.linspace(0.5e9, 40e9, 400)).solve(), "coil.s2p")
    emadj.save(network([coil, DIODE]), "inner.toml")
    wanted = clipper(coil, responses=[SECOND]).solve().responses["second"].value
    table = clipper(Element("touchstone", ["a", "b"], file="coil.s2p", dc="through"), responses=[SECOND])
    nested = dataclasses.replace(table, elements=[Element("case", ["a", "b"], file="inner.toml")])
    for case in (table, nested):  # to the spline's error
        assert case.solve().responses["second"].value == pytest.approx(wanted, rel=1e-5)
    with pytest.raises(CaseError, match="key dc"):
        clipper(Element("touchstone", ["a", "b"], file="coil.s2p")).solve()
    with pytest.raises(CaseError, match="no law in time"):
        dataclasses.replace(table, transient=BRIEF).solve()


def test_a_harmonic_that_symmetry_removes_is_at_the_floor():
    mirror = Element(**{**DIODE.table(), "nodes": ["0", "b"]})
    asked = [response(f"h{k}", "power", port=2, harmonic=k) for k in (2, 3)]
    check = clipper(
        Element("resistor", ["a", "b"], value=Parameter("r", 10)), mirror, responses=asked
    ).check()
    assert check.passed and check.result.responses["h2"].value == pytest.approx(-200)


def test_a_diode_alone_under_ten_watts_is_solved():
    asked = [response("a", "harmonic", port=1, harmonic=0), response("b", "mean", port=1, time=[2e-9, 3e-9])]
    port = CircuitPort("a", power=40)
    result = network([Element("diode", ["a", "0"])], [port], [1e9], responses=asked, transient=BRIEF).solve()
    assert result.responses["a"].value[0] == pytest.approx(result.responses["b"].value, rel=1e-3)


def test_a_mains_bridge_whose_source_floats_between_blocking_diodes():
    elements = [
        Element("voltage_source", ["s", "b"], amplitude=Parameter("peak", 325), phase=-90),
        Element("resistor", ["s", "a"], value=1),
        *(Element("diode", list(ends)) for ends in ("ap", "bp", "0a", "0b")),
        Element("capacitor", ["p", "0"], value="470 uF"),
    ]
    keys = {"responses": [response("top", "maximum", port=1)], "transient": Transient(0.1)}
    check = network(elements, [CircuitPort("p", 1000)], [50], **keys).check()
    assert check.passed and 321 < check.result.responses["top"].value < 323.6  # less two junctions


@pytest.mark.parametrize(
    ("source", "keys", "start"),
    [
        ({"dc": 1}, {}, "no DC point"),
        ({"amplitude": 1}, {}, "no steady state at 1 GHz"),
        ({"amplitude": 1}, {"transient": BRIEF}, r"at t = \d"),
    ],
)
def test_newtons_method_that_fails_names_the_residual_and_the_node(source, keys, start):
    """The node takes 0.01 A at most, and is given more."""
    elements = [
        Element("current_source", ["0", "x"], **source),
        Element("nonlinear_conductance", ["x", "0"], current="-v**2 / 100"),
    ]
    with pytest.raises(ConvergenceError, match=rf"{start}.*failed.*residual of -?\d.*nodes? 'x'"):
        network(elements, ["x"], [1e9], **keys).solve()


def test_too_few_harmonics_or_steps_are_never_silent():
    with pytest.warns(emadj.EmadjWarning, match="4 harmonics leave an error"):
        assert (
            not dataclasses.replace(doubler(**TUNED), harmonic_balance=HarmonicBalance(4)).solve().converged
        )
    for steps in (3, 60):
        with pytest.warns(emadj.EmadjWarning, match=f"{steps} steps leave an error"):
            assert not clipper(transient=BRIEF).solve(emadj.Settings(steps=steps)).converged


def between(kind, **keys):
    return Element(kind, ["a", "b"], **keys)


def beside(*elements):
    return clipper(between("resistor", value=10), *elements)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: clipper(between("diode", saturation_current=0)), "saturation_current: must be positive"),
        (lambda: clipper(between("diode", resistance=-1)), "resistance: must be real and not negative"),
        (lambda: clipper(between("diode", capacitance="1 nH")), "a capacitance is needed"),
        (lambda: clipper(between("diode", resistance="f / 1 GHz")), "cannot depend on f"),
        (lambda: clipper(between("nonlinear_conductance", current="j * v")), "must be real"),
        (lambda: clipper(between("nonlinear_capacitor", charge="v"), define={"v": 1}), "rename"),
        (lambda: clipper(between("voltage_source", amplitude=1, harmonic=1.5)), "whole number"),
        (lambda: clipper(between("voltage_source", dc=1), between("inductor", value=1e-9)), "contradict"),
        (lambda: clipper(between("resistor", value="10 + 5j")), "complex at 0 Hz, but DC reaches it"),
        (lambda: clipper(between("resistor", value="1 GHz / f")), "0 Hz, which the DC point needs"),
        (lambda: clipper(between("resistor", value="f / 1 GHz"), transient=BRIEF), "no law in time"),
        (lambda: clipper(between("rc_line", resistance=9, capacitance=1e-12), transient=BRIEF), "no law in"),
        (lambda: clipper(between("line", impedance=50, length=1e-6), transient=BRIEF), "the short delay"),
        (
            lambda: clipper(between("line", impedance=50, length=1), transient=Transient(3e-9, steps=9)),
            "least",
        ),
        (lambda: beside(*(Element("varactor", [n, "m"], capacitance=1e-12) for n in "ab")), "of node 'm'"),
        (lambda: clipper(responses=[response("r", "dc", node="c")]), "unknown node 'c'"),
        (lambda: clipper(responses=[response("r", "dc", element="diode")]), "did you mean 'diode1'"),
        (lambda: clipper(responses=[response("r", "dc", port=3)]), "no port 3"),
        (lambda: clipper(responses=[response("r", "dc")]), "give one of node"),
        (lambda: clipper(responses=[SECOND, SECOND]), "is taken"),
        (lambda: clipper(responses=[response("r", "rms", port=1)]), "needs a transient"),
        (lambda: clipper(responses=[response("r", "sample", port=1, time=1)], transient=BRIEF), "between 0"),
        (lambda: clipper(responses=[SECOND], harmonic_balance=HarmonicBalance(1)), "must be from 2"),
        (lambda: clipper(transient=Transient(-1)), "stop must be positive"),
        (lambda: network([DIODE], ["b"], harmonic_balance=HarmonicBalance()), "needs a tone"),
        (lambda: network([DIODE], [CircuitPort("b", power=0)], [0, 1e9]), "leave out 0 Hz"),
        (lambda: network([DIODE], [CircuitPort("b", power=0)], transient=BRIEF), "key 'frequency'"),
        (lambda: CircuitPort("b", phase=10), "give the port a power"),
        (lambda: clipper().analyze(), "linear networks"),
        (lambda: clipper(between("case", file=Path(ROOT, "cases", "iris.toml"))), "full-wave block"),
        (lambda: dataclasses.replace(example("iris"), transient=BRIEF), "belongs to a network"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(CaseError, match=message):
        make().solve()


def test_a_pinned_solver_repeats_the_counts_without_reading_details():
    loose = {"tolerance": 0.5}  # so that these few harmonics and steps give no warning
    coarse = clipper(
        transient=Transient("3 ns", steps=301, **loose),
        harmonic_balance=HarmonicBalance(harmonics=7, **loose),
    )
    earlier = dataclasses.replace(coarse.solve(), details={})
    adaptive = clipper(transient=BRIEF, harmonic_balance=HarmonicBalance())
    details = adaptive.prepare().pinned(earlier).solve().details
    assert (details["harmonics"], details["steps"]) == (7, 301)
