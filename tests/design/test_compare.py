"""One case by several solvers, methods and grids."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

import emadj
from emadj.cli import main
from emadj.design.comparison.compare import PlannedRun, compare
from emadj.files.authorship import is_foreign
from tests.pages import run_page
from tests.parts import ROOT, reference, relative, sample, slab_s, with_slopes

ONE = emadj.Settings(threads=1)
ONCE = emadj.Settings(threads=1, estimate=False)
VALIDATION = (ROOT / "docs" / "validation.md").read_text("utf-8")
REFERENCES = ROOT / "tests" / "reference"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def slab():
    return sample("slab")


def quickly(case, settings=ONCE, **keys):
    return case.compare(settings, **{"solvers": ["modematch"], "differences": False, **keys})


def printed(capsys, name, *words):
    """The cells of the command's table, by run and quantity."""
    assert main(["compare", str(ROOT / "cases" / f"{name}.toml"), "--threads", "1", *words]) == 0
    lines, cells, run = capsys.readouterr().out.split("\n\n")[1].splitlines(), {}, ""
    for line in lines[1:]:
        first, *others = re.split(r"  +", line)
        run, (quantity, *numbers) = (first, others[1:]) if first else (run, others)
        cells[run, quantity] = numbers
    return cells


@pytest.mark.reference
@pytest.mark.parametrize("n", [48, 96])
def test_the_command_prints_the_validation_pages_rows_of_iris_on_grid(capsys, n):
    words = f"--solvers tlm,fdtd --methods cell --over n={n} --no-estimate --reference".split()
    cells = printed(capsys, "iris_on_grid", *words, str(REFERENCES / "iris_on_grid.json"))
    for name, solver in (("TLM", "tlm"), ("FDTD on whole cells", "fdtd")):
        s, w, t = (cells[f"{solver} cell n={n}", key] for key in ("S", "dS/dw", "dS/dt"))
        assert f"| {name} | {n} | {s[1]} | w {w[1]}, t {t[1]} | w {w[4]}, t {t[4]} |" in VALIDATION


@pytest.mark.reference
def test_the_command_prints_the_validation_pages_row_of_window(capsys):
    words = "--solvers", "fdtd", "--no-differences", "--reference", str(REFERENCES / "window.json")
    cells = printed(capsys, "window", *words)
    row = re.search(r"^\| window \| ([\d.]+) \| ([\d.]+) \| (w .*?) \|", VALIDATION, re.MULTILINE)
    assert tuple(cells["fdtd", "S"][1:3]) == row.group(1, 2)
    ds = [float(cells["fdtd", f"dS/d{p}"][n].removesuffix(" %")) for p in "wgt" for n in (1, 2)]
    # The runs settle dS to 0.1 %, and the width of the processor's vectors decides the rounding below that.
    assert ds == pytest.approx(list(map(float, re.findall(r"[\d.]+", row[3]))), abs=0.03)


def test_the_page_shows_what_the_command_prints(capsys):
    def without_seconds(text):
        return re.sub(r" +\d+\.\d\d  S|\de-\d+", "", text[text.index("Inductive") : text.index("Distances")])

    run_page("compare.md")
    shown = without_seconds((ROOT / "docs" / "compare.md").read_text("utf-8"))
    assert shown.split() == without_seconds(capsys.readouterr().out).split()
    data = json.loads((Path.cwd() / "iris_on_grid-compare.json").read_text())
    assert data["runs"]["mom"]["result"] is None and "does not model a box" in data["runs"]["mom"]["refusal"]
    s = data["runs"]["tlm"]["result"]["s"]
    apart = abs(np.array(s["re"]) + 1j * np.array(s["im"]) - reference("iris_on_grid")[0]).max()
    assert data["runs"]["tlm"]["quantities"]["S"]["from_reference"] == pytest.approx(apart, abs=1e-5)


def test_distances_are_those_from_the_closed_form(slab):
    """Mode matching has the slab to 2e-7, so it can stand for the closed form to three digits."""
    comparison = slab.compare(ONE, solvers=["tlm", "modematch"], cell_sizes=[1], differences=False)
    assert list(comparison.runs) == ["tlm step=1", "modematch"] and comparison.reference == "modematch"
    run = comparison.runs["tlm step=1"]
    s, ds = with_slopes(lambda **values: slab_s(run.result.frequency, **values), **run.result.parameters)
    assert run.quantities["S"].from_reference == pytest.approx(abs(run.result.s - s).max(), rel=1e-3)
    assert run.quantities["S"].estimated == run.result.error.s.max()
    for name, wanted in ds.items():
        found = run.quantities[f"dS/d{name}"]
        assert found.from_reference == pytest.approx(relative(run.result.ds[name], wanted), rel=1e-3)
        assert found.from_differences is None


def test_chosen_responses_get_differences_and_a_phase_may_cross_half_a_turn():
    case = sample("iris_on_grid", frequencies=emadj.Frequencies(values=["8.9 GHz", "10 GHz"]))
    name, first = "phase(S11)", case.solve(emadj.Settings(solver="tlm", estimate=False))
    step = abs(first.response(name).derivatives["w"][0]) * 2 * 22.86 / 48
    assert 180 - abs(first.response(name).value[0]) < step, "one step of w crosses ±180°"
    comparison = case.compare(
        ONCE, solvers=["tlm", "modematch"], responses=[name, "group_delay(S21)", "w*S11"]
    )
    tlm, modes = (run.quantities for run in comparison.runs.values())
    # The limits of a check, over one cell and in double precision.
    assert tlm[f"d[{name}]/dw"].from_differences < 0.1 and modes[f"d[{name}]/dw"].from_differences < 1e-4
    assert 0 < modes["d[group_delay(S21)]/dt"].from_differences < 1e-4
    assert 0 < tlm[name].from_reference < 3 and not tlm[name].is_relative  # degrees: 0.02 in S of 0.45
    assert tlm["d[w*S11]/dw"].from_differences is None and modes["d[w*S11]/dw"].from_differences < 1e-4
    emadj.save(comparison, "chosen.svg")
    assert "group_delay(S21)" in (Path.cwd() / "chosen.svg").read_text()


def test_without_a_list_every_able_solver_runs():
    case = sample("dipole", far_field=None, frequencies=emadj.Frequencies(values=["1 GHz"]))
    slanted = emadj.Wire(
        material=emadj.PEC, points=[(0, -1, -70), (0, 0, -5), (0, 0, 5), (0, 1, 70)], radius=0.2
    )
    comparison = dataclasses.replace(case, shapes=[slanted], parameters=[]).compare(ONCE)
    assert list(comparison.runs) == ["mom"] and list(comparison.left_out) == [
        "fdtd",
        "tlm",
        "modematch",
        "fem",
    ]
    assert "cannot take the case: fdtd, tlm, modematch, fem." in str(comparison)


def test_methods_go_to_the_solvers_that_have_them_and_a_named_reference_is_added(slab):
    comparison = quickly(slab, solvers=["FEM"], methods=["exact", "pade"], reference="modematch")
    assert list(comparison.runs) == ["fem exact", "fem pade", "modematch exact"]
    assert [run.result.details["factorisations"] > 5 for run in list(comparison.runs.values())[:2]] == [
        True,
        False,
    ]
    assert comparison.reference == "modematch exact"


def test_a_circuit_is_compared_by_its_routes_and_with_its_named_responses():
    comparison = sample("doubler").compare(methods=["exact", "direct"], reference="exact", differences=False)
    assert comparison.reference == "network exact"
    assert comparison.runs["network direct"].quantities["doutput/dVb"].from_reference < 1e-10  # rounding


def test_a_file_may_have_more_rows_and_no_derivatives(slab):
    more = dataclasses.replace(slab, frequencies=emadj.Frequencies("8.4 GHz", "12.4 GHz", 17))
    result = more.solve(emadj.Settings(solver="modematch", estimate=False))
    chosen = ["db(S21)", "mean(abs(S11))"]
    for name, has_derivatives in (("fine.s2p", False), ("fine.h5", True)):
        emadj.save(result, name)
        quantities = quickly(slab, reference=name, responses=chosen).runs["modematch"].quantities
        assert all(quantities[key].from_reference < 1e-9 for key in ("S", *chosen))  # a file's digits
        assert (quantities["dS/dd"].from_reference is not None) == has_derivatives
    with pytest.warns(emadj.EmadjWarning, match="another design, with d = "):
        quickly(slab.with_values(d=3), reference=result)
    with pytest.raises(emadj.CaseError, match="per mm, but the case's are per cm"):
        quickly(dataclasses.replace(slab, unit="cm"), reference=result)


def test_a_reference_with_other_port_impedances_warns():
    case = sample("transformer")
    other = dataclasses.replace(case, ports=[dataclasses.replace(port, impedance=75) for port in case.ports])
    with pytest.warns(emadj.EmadjWarning, match="other impedances"):
        case.compare(reference=other.solve(), differences=False)


def test_a_failed_or_unconverged_run_is_marked_and_is_not_the_reference(slab):
    def fail():
        raise emadj.SolverError("the fields grew")

    good = slab.solve(emadj.Settings(solver="modematch"))
    bad = dataclasses.replace(
        good, converged=False, error=dataclasses.replace(good.error, s=0 * good.error.s)
    )
    solves = {"a": lambda: good, "b": fail, "c": lambda: bad}
    plans = {label: PlannedRun(label, solve, None) for label, solve in solves.items()}
    with pytest.warns(emadj.EmadjWarning, match="b gave no result"):
        comparison = compare(plans, [], "b")
    assert comparison.reference == "a" and re.search(r"b +FAILED: the fields grew", str(comparison))
    assert "NOT CONVERGED" in str(comparison)
    with pytest.raises(emadj.SolverError, match="b: the fields grew"):
        compare({"b": plans["b"]}, [], None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solvers": ["fdt"]}, "did you mean 'fdtd'"),
        ({"solvers": "fem"}, "solvers: expected a list"),
        ({"solvers": ["mom"]}, "mom: shapes.1.: the method of moments does not"),
        ({"methods": ["wave"]}, "unknown method 'wave'"),
        ({"cell_sizes": [1]}, "mode matching does not have a cell size"),
        ({"cell_sizes": [-1]}, "cell_sizes: each must be positive"),
        ({"refinements": ["x"]}, "refinements: expected a number"),
        ({"refinements": list(range(1, 102))}, "more than 100 runs"),
        ({"over": {"d": [1, 2]}}, "d is a parameter"),
        ({"over": {"a": 20}}, "a: expected a list"),
        ({"responses": ["S31"]}, "there is no S31"),
        ({"reference": "best"}, "names neither a run"),
        ({"reference": 3}, "reference: expected"),
        ({"reference": REFERENCES / "filter.json"}, "filter.json: it has no row at 8.4 GHz"),
    ],
)
def test_bad_input_is_named(slab, keys, words):
    with pytest.raises(emadj.CaseError, match=words):
        quickly(slab, **keys)


@pytest.mark.parametrize(
    "text",
    ["", "[1]", '{"s": 1}', '{"frequency": [1], "s": {"re": [1], "im": [1]}}', '{"frequency": 1, "s": 2}'],
)
def test_a_damaged_json_reference_is_refused(slab, tmp_path, text):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(emadj.CaseError, match=r"reference: .*bad\.json"):
        quickly(slab, reference="bad.json")


def test_the_command_loses_no_file(tmp_path, capsys):
    words = ["compare", str(ROOT / "cases" / "transformer.toml"), "--no-differences", "-o", "a.svg"]
    (tmp_path / "a.json").write_text("mine")
    assert main([*words, "--reference", "a.json"]) == 2 and "it is the reference" in capsys.readouterr().err
    assert main([*words, "--json"]) == 0 and not is_foreign(tmp_path / "a.json")  # a later run replaces it
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-kept.json", "a.json", "a.svg"]
    assert (tmp_path / "a-kept.json").read_text() == "mine"
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["files"] == ["a.svg", "a.json"]


@pytest.mark.reference
def test_a_rough_staircase_is_judged_by_a_fit_for_a_chosen_expression_too():
    case = emadj.load(REFERENCES / "one_cell" / "wedge.toml").with_values(base=10)
    comparison = case.compare(ONCE, solvers=["tlm", "fem"], responses=[name := "db(S21) - db(S11)"])
    assert "a fit through 11 staircases" in str(comparison)
    # The limits of a check: of that fit, and in double precision.
    for solver, limit in (("tlm", 0.33), ("fem", 1e-4)):
        assert 0 < comparison.runs[solver].quantities[f"d[{name}]/dtip"].from_differences < limit
