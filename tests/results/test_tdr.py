"""TDR beside the echoes of stepped lines, and beside scikit-rf."""

import numpy as np
import pytest
from scipy.special import erf

import emadj
from emadj import Frequencies, Parameter
from emadj.cli import main
from emadj.errors import warnings_held
from tests.parts import C
from tests.results.circuits import lines, lopsided, worst_derivative

STEPPED = (50, 30), (75, 60)


def echoes(time, rise):
    """The impedance that STEPPED shows: the first reflection, and the series from the end of its section."""
    first = (75 - 50) / (75 + 50)
    sizes = [first, *(-(1 - first**2) * first ** (2 * n + 1) for n in range(6))]
    delays = 2 * (30 + 60 * np.arange(7)) / C
    rho = (1 + erf((time[:, None] - delays) * 2.563 / rise / np.sqrt(2))) / 2 @ sizes
    return 50 * (1 + rho) / (1 - rho)


@pytest.mark.parametrize(
    "band",
    [
        Frequencies("50 MHz", "10 GHz", 200),
        Frequencies(0, "10 GHz", 101),
        Frequencies("130 MHz", "10 GHz", 173),
        Frequencies(values=np.geomspace(1e7, 1e10, 600).tolist()),
    ],
    ids=["harmonic", "from DC", "offset", "logarithmic"],
)
def test_a_stepped_line_shows_its_echoes(band):
    result, arguments = lines(*STEPPED, band=band).solve(), "(S11, rise=150 ps, stop=2 ns)"
    time, ohms = (result.response(name + arguments) for name in ("tdr_time", "tdr"))
    assert (time.unit, ohms.unit) == ("s", "ohm")
    assert ohms.value == pytest.approx(echoes(time.value, 150e-12), abs=0.01)  # the window ends at 0.1 %


@pytest.mark.parametrize("window", ["gaussian", "hamming", "hann", "kaiser"])
def test_every_window_has_the_rise_that_is_asked(window):
    result, arguments = (
        lines((50, 90), ends=(50, 60)).solve(),
        f"(S11, rise=0.2 ns, stop=1 ns, window={window})",
    )
    time, ohms = (result.response(name + arguments).value for name in ("tdr_time", "tdr"))
    edge = (ohms - 50) / (ohms + 50) * 11
    near = abs(time - 180 / C) < 0.15e-9
    low, middle, high = np.interp([0.1, 0.5, 0.9], edge[near], time[near])
    assert (high - low, middle) == pytest.approx((0.2e-9, 180 / C), rel=0.01)  # from eight samples a rise


def test_a_trace_agrees_with_scikit_rf():
    pytest.importorskip("skrf")
    result = lines(*STEPPED, (40, 25), band=Frequencies(0, "10 GHz", 401)).solve()
    time, rho = result.to_skrf().s11.step_response(window="hamming", pad=8000)
    own, ohms = (result.response(f"{n}(S11, window=hamming, stop=3 ns)").value for n in ("tdr_time", "tdr"))
    # It sums samples of the impulse response, which may lead by half of one: 1 ps of an edge of 90 ps.
    assert (ohms - 50) / (ohms + 50) == pytest.approx(np.interp(own, time, rho), abs=0.005)


def test_a_pair_shows_twice_its_odd_and_half_its_even_impedance():
    case = lopsided(0)
    element, result = case.elements[0].values, case.solve(l=60)
    # The lines' loss adds its resistance as the step goes: some 0.015 Np here.
    differential, common = (result.response(f"tdr(S{m}11, time=0.15 ns)").value for m in ("dd", "cc"))
    assert differential == pytest.approx(2 * result.parameters["odd"], rel=0.03)
    assert common == pytest.approx(element["even_impedance"] / 2, rel=0.03)


def test_the_first_step_does_not_depend_on_the_reference():
    name = "tdr(S11, rise=120 ps, time=0.25 ns{})"
    for ends, more in (((50, 50), ""), ((50, 50), ", z0=90"), (("40 + 10j", 50), ""), ((30, 50), "")):
        assert lines((75, 75), ends=ends).solve().response(name.format(more)).value == pytest.approx(
            75, abs=0.1
        )


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.reference)])
@pytest.mark.parametrize("name", ["tdr(Sdd11, stop=1 ns)", "tdr(S22, window=kaiser, time=90 ps) / 50 ohm"])
def test_derivatives_agree_with_differences(seed, name):
    case = lopsided(seed, [Parameter("R", 45), 50, 55, 50])
    assert worst_derivative(case, name) < 1e-5  # rounding, of weak derivatives over steps of 1e-6


def test_a_goal_flattens_a_trace():
    goal = emadj.Goal("tdr(S11, start=0.1 ns, stop=0.8 ns)", min="49.5 ohm", max="50.5 ohm")
    optimum = lines((50, 30), (Parameter("z", 70), 60), goals=[goal]).optimize()
    assert optimum.values["z"] == pytest.approx(50, abs=0.01)


def test_an_open_end_is_infinite_and_can_be_drawn(tmp_path):
    result = lines((Parameter("z", 50), 60), ends=(50, 1e9)).solve()
    ohms = result.response("tdr(S11, stop=1 ns)").value
    assert ohms[-1] > 1e4
    assert ohms.min() > 49
    emadj.draw_chart(result, "tdr", tmp_path / "open.png")


def test_a_touchstone_file_is_paired_and_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    emadj.save(lopsided(0).solve(), "pair.s4p")
    command = ["plot", "pair.s4p", "--chart", "tdr", "--response", "tdr(Sdd22, rise=0.2 ns)", "-o", "z.svg"]
    assert main(command) == 2
    assert "--pair 1,3" in capsys.readouterr().err
    assert main([*command, "--pair", "1,3", "--pair", "2,4"]) == 0
    assert "rise of 200 ps" in (tmp_path / "z.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("band", "name", "words"),
    [
        (("1 GHz", "10 GHz", 10), "tdr(S11)", "at least 16 frequencies"),
        (("8 GHz", "12 GHz", 41), "tdr(S11)", "start at 1.2 GHz or below"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S11, rise=20 ps)", "up to 50 GHz.*at least 100 ps"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S11, rise=2 ns)", "steps of at most"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S11, stop=9 ns)", "use more frequencies"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S11, start=2 ns, stop=1 ns)", "must start between"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S21)", "needs a reflection"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S11, window=square)", "unknown window"),
        (("0.1 GHz", "10 GHz", 100), "tdr(S33)", "no port 3"),
    ],
)
def test_what_the_band_cannot_give_is_refused_even_before_a_search(band, name, words):
    case = lines((Parameter("z", 60), 30), band=Frequencies(*band), goals=[emadj.Goal(name, max=55)])
    with pytest.raises(emadj.CaseError, match=words):
        case.solve().response(name)
    with pytest.raises(emadj.CaseError, match=words):
        case.objective()


@pytest.mark.parametrize("seed", range(3))
def test_a_trace_that_is_wrong_has_a_warning(seed):
    """Random steps in bands that are mostly too coarse or start too high, beside a fine band."""
    rng, name, warned = np.random.default_rng(seed), "tdr(S11, stop=0.9 ns)", 0
    for _ in range(12):
        sections = rng.uniform([30, 10], [90, 70], (3, 2)).tolist()
        band = Frequencies(rng.uniform(0.05e9, 1e9), 10e9, int(rng.integers(17, 70)))
        result = lines(*sections, band=band).solve()
        with warnings_held() as caveats:
            time, ohms = (result.response(own).value for own in (name.replace("tdr", "tdr_time"), name))
        fine = lines(*sections).solve()
        wanted = np.interp(
            time, *(fine.response(own).value for own in (name.replace("tdr", "tdr_time"), name))
        )
        warned += bool(caveats)
        assert caveats or abs(ohms / wanted - 1).max() < 0.05
    assert 0 < warned < 12
