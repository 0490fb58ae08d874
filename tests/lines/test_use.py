"""The line calculator as it is used: the place of the section, sizing, the command and bad input."""

import dataclasses
import json
import re

import pytest

import emadj
from emadj import PEC, Box, Frequencies, Material, Parameter
from emadj.cli import main
from tests.lines import closed_forms, sections
from tests.lines.sections import section
from tests.pages import run_page
from tests.parts import guide, sample

CLOSE = 1e-3  # what the manual promises for an impedance
PLATES = {"y": (0, 2), "boundary": {"x": "open"}}
SHEETS = {"thickness": 0, "metal": "pec", "epsilon": 3.0}


def strip(low, high, **keys):
    return Box(material=PEC, x=(low, high), **{"y": 1, **keys})


def test_the_section_is_at_a_port_or_at_a_place():
    case = section(strip(-0.5, 0.5, z=(0, 0.4)), strip(-1, 1, z=(0.4, 1)), **PLATES)
    case = dataclasses.replace(case, ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")])
    for place, w in (({}, 1), ({"port": 2}, 2), ({"at": {"z": "200 um"}}, 1), ({"at": {"Z": 0.4}}, 2)):
        assert case.line(**place).impedance.value == pytest.approx(closed_forms.stripline(w, 2, 1), rel=CLOSE)


def test_a_line_far_from_the_origin_keeps_its_digits():
    w = Parameter("w", 0.4)
    shapes = Box(material=Material(epsilon=4), y=(0, 0.2)), strip(1e5, 1e5 + w, y=0.2)
    found = section(*shapes, x=(1e5 - 3, 1e5 + 3)).line().impedance
    wanted = sections.microstrip(w, 0.2, 4).line().impedance
    assert found.value == pytest.approx(wanted.value, rel=CLOSE)
    assert found.derivatives["w"] == pytest.approx(wanted.derivatives["w"], rel=CLOSE)


def test_three_conductors_give_matrices_and_a_named_ground_takes_one_out():
    shapes = strip(-2, -0.7), strip(-0.5, 0.5), strip(0.6, 1)
    line = section(*shapes, **PLATES).line()
    assert not line.modes and line.conductors[1] == "shapes[2] at x = -0.5 to 0.5, y = 1"
    product = line.inductance.value @ line.capacitance.value * 299_792_458.0**2
    assert product.ravel() == pytest.approx([1, 0, 0, 0, 1, 0, 0, 0, 1], abs=1e-6)  # in vacuum
    with pytest.raises(emadj.CaseError, match="3 conductors have no one impedance"):
        _ = line.impedance
    by_number = section(*shapes, **PLATES).line(ground=[1, 3])
    assert by_number.capacitance.value[0, 0] == pytest.approx(line.capacitance.value[1, 1])
    ports = [emadj.WavePort(face="-z", x=(-0.65, 0.55))]
    by_range = dataclasses.replace(section(*shapes, **PLATES), ports=ports).line()
    assert by_range.impedance.value == pytest.approx(by_number.impedance.value)


@pytest.mark.parametrize(("vary", "mode", "ohms"), [("width", None, 80), ("spacing", "even", 60)])
def test_a_pair_is_sized_for_an_impedance(vary, mode, ohms):
    case = emadj.line_case("stripline", width=0.3, spacing=0.3, height=0.25, **SHEETS)
    found = case.line(impedance=ohms, vary=vary, mode=mode).parameters
    exact = closed_forms.coupled_stripline(found["width"], found["spacing"], 0.5, 3, 1 if mode else -1)
    assert exact * (1 if mode else 2) == pytest.approx(ohms, rel=CLOSE)


def test_an_impedance_out_of_reach_says_where_the_search_ended():
    case = sections.stripline(Parameter("w", 1, min=0.5), 2, 1)
    with pytest.raises(emadj.SolverError, match=r"no w .* 300 Ohm: .* at w = 0.5, which is its limit"):
        case.line(impedance="300 ohm")


@pytest.mark.reference
def test_the_everyday_lines_are_what_their_names_say():
    def impedance(kind, **keys):
        return emadj.line_case(kind, width=1, frequencies=1e6, **SHEETS, **keys).line().impedance.value

    assert impedance("microstrip", height=0.5) == pytest.approx(closed_forms.microstrip(1, 0.5, 3), rel=2e-3)
    # On so thick a board, neither its underside nor a ground there is seen.
    for kind in ("coplanar", "grounded_coplanar"):
        assert impedance(kind, height=100, gap=0.2) == pytest.approx(
            closed_forms.coplanar(1, 0.2, 3), rel=CLOSE
        )
    # With so far a roof, a stripline is a microstrip that is all in one dielectric.
    wanted = closed_forms.microstrip_in_air(1, 0.5) / 3**0.5
    assert impedance("stripline", height=0.5, above=100) == pytest.approx(wanted, rel=CLOSE)


def test_the_command_sizes_a_line_and_writes_its_case(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "stripline --unit mil --height 10 --epsilon 3 --thickness 0 --impedance 50 -o line.toml"
    assert main(["line", *words.split()]) == 0
    assert "found: width = " in capsys.readouterr().out
    assert main(["line", "line.toml", "--json", "--at", "x=20"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["modes"]["single"]["impedance"]["value"] == pytest.approx(50, rel=1e-4)
    assert closed_forms.stripline(data["parameters"]["width"], 20, 3) == pytest.approx(50, rel=CLOSE)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("microstrp --width 1", "no everyday line.*microstrip"),
        ("microstrip --width 1 --epsilon 3", "give --height"),
        ("microstrip --height 1 --epsilon 3", "give --width, or --impedance"),
        ("microstrip --height 1 --width 1", "give its epsilon, or a substrate"),
        ("microstrip --height 1 --width 1 --substrate copper", "unknown substrate 'copper'"),
        ("microstrip --height 1 --width 1 --epsilon 3 --gap 1", "only a coplanar line has one; spacing"),
        ("coplanar --height 1 --width 1 --epsilon 3", "needs the gap"),
        ("stripline --height 1 --width 1 --epsilon 3 --mask 0.02", "buried"),
        ("microstrip --height 1 --width 0 --epsilon 3", "width: it must be positive"),
        ("microstrip --height 1 --width 1GHz --epsilon 3", "width: .*a length is needed"),
        ("microstrip --height 1 --width 1 --epsilon 3 --metal pec --roughness 1um", "pec has no loss"),
        ("microstrip --height 1 --width 1 --epsilon 3 --frequencies 1GHz:2GHz", "START:STOP:POINTS"),
        ("microstrip --height 1 --width 1 --epsilon 3 --mode odd", "belongs to a wanted impedance"),
        ("microstrip --height 1 --epsilon 3 --impedance 50 --mode odd", "mode of this line 'odd'"),
        ("microstrip --height 1 --epsilon 3 --impedance 0", "impedance: it must be positive"),
        ("case.toml --width 1", "it is for an everyday line"),
    ],
)
def test_the_command_names_what_is_wrong(words, message, capsys):
    assert main(["line", *words.split()]) == 2
    assert re.search(message, capsys.readouterr().err)


LINE = section(strip(-0.5, 0.5), **PLATES)
FILM = Material(sigma=2000, thickness="5 um")


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        (guide(), {}, "needs two separate conductors, but this section has 1"),
        (section(strip(-40, 40), **PLATES), {}, "all the metal of this section is ground"),
        (section(Box(material=FILM, x=(0, 1), y=1)), {}, r"shapes\[1\]: .* resistive film"),
        (LINE, {"port": 3}, "3 is no wave port; choose among 1"),
        (LINE, {"port": 1, "at": {"z": 0}}, "not both"),
        (LINE, {"at": {"z": 7}}, "z = 7 lies outside the domain"),
        (LINE, {"at": {"q": 0}}, "unknown axis"),
        (LINE, {"at": 0.5}, "one axis and a place"),
        (LINE, {"ground": [2]}, "no conductor 2"),
        (LINE, {"impedance": 50}, "no parameter to vary"),
        (sections.stripline(Parameter("w", 1), Parameter("b", 2), 1), {"impedance": 50}, "among .*w"),
        (dataclasses.replace(LINE, frequencies=Frequencies(0, 1e9, 2)), {}, "no wave at 0 Hz"),
        (sample("dipole"), {}, "no wave port; name a place"),
    ],
)
def test_refusals(case, keys, message):
    with pytest.raises(emadj.CaseError, match=message):
        case.line(**keys)


TAPER = emadj.Polygon(material=PEC, axis="y", y=1, points=[(-0.5, 0), (0.5, 0), (1, 1), (-1, 1)])
MASK = Box(material=Material(epsilon=3, coating=True), y=(1, 1.02))


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([TAPER], "the shapes change along the line"),
        ([strip(-2, -0.2), strip(0.2, 0.6)], "the two conductors differ by"),
        ([Box(material=emadj.MATERIALS["copper"], x=(0, 1), y=(1, 1.05))], "only 2.4 skin depths thick"),
        ([strip(0, 1, y=(1, 1.05)), MASK], "this coating replaces the metal in it"),
    ],
)
def test_caveats(shapes, message):
    with pytest.warns(emadj.EmadjWarning, match=message):
        section(*shapes, **PLATES).line()


def test_a_parameter_that_parts_two_shapes_has_no_derivative_and_the_others_keep_theirs():
    board = Box(material=Material(epsilon=4), y=(0, Parameter("h", 1.0)))
    with pytest.warns(emadj.EmadjWarning, match="parameters.h: there is no derivative"):
        found = section(board, strip(0, Parameter("w", 1.0))).line().impedance
    wanted = closed_forms.derivative(closed_forms.microstrip, {"w": 1, "h": 1, "eps": 4}, "w")
    assert found.derivatives["w"] == pytest.approx(wanted, rel=0.01)
    with pytest.raises(emadj.CaseError, match="no derivative"):
        found.derivatives["h"]


@pytest.mark.reference
def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("lines.md")
