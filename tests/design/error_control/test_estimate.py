"""Every result says how wrong it may be: beside an independent method, and in every form that it takes."""

import dataclasses
import json
import re

import h5py
import numpy as np
import pytest

import emadj
from emadj import EmadjWarning, Settings
from emadj.cli import main
from tests.fdtd.derivatives import parts
from tests.parts import FIXTURES, ROOT, A, guide, metal, reference, relative, sample

without_warning = pytest.mark.filterwarnings("error::emadj.EmadjWarning")


def ratios(result, s, ds, doubt=1e-4):
    """Each estimate over its true error. `doubt` is the judge's own in S, and a tenth of that in dS."""
    pairs = [(result.error.s.max() + doubt, abs(result.s - s).max() + doubt)]
    pairs += [(result.error.ds[p] + 10 * doubt, relative(result.ds[p], ds[p]) + 10 * doubt) for p in ds]
    return [estimate / true for estimate, true in pairs]


@pytest.mark.parametrize("refinement", [0.25, 0.5])
@pytest.mark.reference
def test_on_random_parts_beside_finite_elements(refinement):
    found = []
    for family in (parts.pad, parts.twins, parts.turned, parts.turned_dielectric, parts.rod):
        for seed in range(2):
            case = family(np.random.default_rng([18, seed]))
            judge = case.prepare(parts.FEM).solve()
            found += ratios(case.solve(Settings(refinement=refinement)), judge.s, judge.ds)
    # Two grids may agree by chance, so one estimate in twenty may be too low.
    assert np.mean(np.array(found) >= 0.5) >= 0.95 and np.median(found) <= 3, sorted(found)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("iris_on_grid", Settings(solver="tlm")),
        ("iris_on_grid", Settings(method="cell")),
        ("post", Settings(solver="fem", refinement=0.5)),
        ("window", Settings(solver="modematch")),
        ("window", Settings(refinement=0.5)),
    ],
)
def test_every_solver_has_one(name, settings):
    found = ratios(sample(name).solve(settings), *reference(name))
    assert min(found) > 0.5 and np.median(found) < 3, found


def test_a_far_field_by_moments_has_one():
    case = sample("yagi")
    result, fine = case.solve(Settings(solver="mom")), case.solve(Settings(solver="mom", refinement=4))
    peaks = [own.pattern().value.max(axis=(1, 2, 3)) for own in (result, fine)]
    assert 0.5 < result.error.gain.max() / abs(peaks[0] - peaks[1]).max() < 5
    assert 0.5 < result.error.s.max() / abs(result.s - fine.s).max() < 5


@pytest.mark.reference
def test_a_response_of_the_fields_has_one():
    case = sample("transmitted_energy")
    result, fine = case.solve(Settings(step=1.5)), case.prepare(Settings(step=0.5)).solve()
    for name, response in result.responses.items():
        assert 0.5 < result.error.responses[name] / relative(response.value, fine.responses[name].value) < 10
        assert result.error.dresponses[name].keys() == response.derivatives.keys()


@without_warning
def test_a_response_that_is_as_good_as_zero_raises_no_alarm():
    waves = [
        emadj.FieldResponse(name=f"{kind}2", type=kind, port=2, frequency=1e10)
        for kind in ("incoming", "outgoing")
    ]
    case = dataclasses.replace(sample("slab"), responses=waves, sources=[emadj.PortSource(port=1)])
    errors = case.solve(Settings(refinement=0.5)).error.responses
    assert errors["outgoing2"] < 0.01 < errors["incoming2"]


@without_warning
def test_extrapolation_improves_a_smooth_result_and_says_so():
    s = reference("iris")[0]
    improved, plain = (sample("iris").solve(Settings(estimate=own)) for own in (True, False))
    assert abs(improved.s - s).max() < abs(plain.s - s).max() / 3
    assert "S" in improved.details["extrapolated"] and "extrapolated" not in plain.details
    assert abs(improved.s - s).max() < improved.error.s.max()


def test_it_can_be_left_out_and_inner_loops_do_so():
    case, coarse = sample("slab"), Settings(refinement=0.5)
    steps = case.solve(coarse).details["steps"]
    assert case.solve(dataclasses.replace(coarse, estimate=False)).error is None
    assert case.solve(dataclasses.replace(coarse, steps=steps)).error is None
    assert case.prepare(coarse).solve().error is None
    assert sample("transformer").solve().error is None


NETWORK = f"""
frequencies = {{ start = "8.4 GHz", stop = "12.4 GHz", points = 9 }}
parameters = {{ w = 12.1 }}
ports = [{{ node = "a" }}, {{ node = "b" }}]
[[elements]]
type = "case"
file = '{ROOT / "cases" / "iris.toml"}'
nodes = ["a", "b"]
parameters = {{ w = "w" }}
"""


def test_a_network_passes_on_the_errors_of_its_blocks(tmp_path):
    (tmp_path / "a.toml").write_text(NETWORK)
    s, ds = reference("iris")
    found = ratios(emadj.load(tmp_path / "a.toml").solve(Settings(refinement=0.4)), s, {"w": ds["w"]})
    assert min(found) > 0.5 and max(found) < 5, found


def test_the_final_design_of_a_search_has_one():
    w = emadj.Parameter("w", 12.1, min=10, max=16)
    case = guide(metal(x=(w, A), z=(0, 2)), frequencies=emadj.Frequencies(values=["10 GHz"]))
    found = dataclasses.replace(case, goals=[emadj.Goal("db(S21)", min=-4)]).optimize(
        Settings(refinement=0.4)
    )
    judge = found.case.solve(Settings(solver="modematch"))
    assert found.met and min(ratios(found.result, judge.s, judge.ds)) > 0.5


@without_warning
def test_the_warning_names_the_place_and_a_flag_that_mends_it():
    ceramic = emadj.Material(epsilon=30)
    post = emadj.Cylinder(material=ceramic, axis="y", radius=emadj.Parameter("r", 1.4), x=7, z=6)
    case = guide(
        post,
        frequencies=emadj.Frequencies("9 GHz", "11 GHz", 5),
        grid=emadj.Grid(step=0.6, uniform=True),
        invariant="y",
    )
    with pytest.warns(EmadjWarning, match="the grid is too coarse") as caught:
        case.solve()
    (message,) = [str(own.message) for own in caught]
    x, z, accuracy = re.search(r"near x = (.+), z = (.+) mm; use --accuracy (.+)$", message).groups()
    for words, centre in ((x, 7), (z, 6)):
        assert all(abs(float(end) - centre) < 3 for end in words.split(" to ")), message
    mended = case.solve(Settings(accuracy=float(accuracy)))
    assert abs(mended.s - dataclasses.replace(case, grid=emadj.Grid()).solve(parts.FEM).s).max() < 0.02


def test_it_is_in_the_table_the_json_and_the_file(tmp_path, capsys):
    path = tmp_path / "a.h5"
    words = ["run", str(ROOT / "cases" / "iris.toml"), "--step", "0.8", "-o", str(path)]
    assert main(words) == 0
    stored = emadj.load_result(path).error
    assert f"estimated error: S {stored.s.max():.2g}, dS/dw " in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["error"]
    assert printed["s"] == stored.s.tolist() and printed["ds"] == stored.ds
    with h5py.File(path) as file:
        assert file["error/s"].shape == (9,) and file["error/ds"][:].tolist() == list(stored.ds.values())
    assert main([*words, "--no-estimate"]) == 0
    assert "error" not in capsys.readouterr().out and emadj.load_result(path).error is None


@pytest.mark.parametrize(
    ("name", "settings"), [("transmitted_energy", Settings(step=1.5)), ("yagi", Settings(solver="mom"))]
)
def test_a_file_keeps_all_of_it(name, settings, tmp_path):
    result = sample(name).solve(settings)
    emadj.save(result, tmp_path / "a.h5")
    stored = emadj.load_result(tmp_path / "a.h5").error
    np.testing.assert_equal(dataclasses.asdict(stored), dataclasses.asdict(result.error))


def test_a_file_of_the_first_release_has_none():
    assert emadj.load_result(FIXTURES / "guide.h5").error is None


def test_extrapolation_keeps_a_lossless_part_lossless_and_reciprocal():
    case, coarse = (
        sample("filter", frequencies=emadj.Frequencies("9.2 GHz", "9.6 GHz", 4)),
        Settings(refinement=0.6),
    )
    result, plain = case.solve(coarse), case.prepare(coarse).solve()

    def faults(own):
        gains = [own.s.conj().mT @ ds for ds in own.ds.values()]
        return [
            abs(own.s.conj().mT @ own.s - np.eye(2)).max(),
            max(abs(gain + gain.conj().mT).max() for gain in gains),
            abs(own.s - own.s.mT).max(),
        ]

    assert "extrapolated" in result.details
    assert (np.array(faults(result)) < 2 * np.array(faults(plain)) + 1e-6).all()
