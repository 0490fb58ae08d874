"""A solver for each block of a circuit."""

import dataclasses
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

import emadj
from emadj import Element, Parameter, Settings
from emadj.cli import main
from emadj.errors import OffGridError
from tests.network.circuits import ROOT, example, network, relative
from tests.parts import A, B, air, metal

IRIS, POST = ROOT / "cases" / "iris.toml", ROOT / "cases" / "post.toml"
BAND = [9e9, 11e9]
ONCE = Settings(estimate=False, threads=1)


def pair(first, second, files=(IRIS, IRIS), **keys):
    """Two blocks in a row, with these solvers. `w` moves the first, and `v` the second."""

    def block(name, nodes, width, solver, file):
        parameters = {"w": Parameter(width, 12.1, min=9, max=16)} if file == IRIS else {}
        choice = {"solver": solver} if solver else {}
        return Element("case", nodes, name=name, file=file, parameters=parameters, **choice)

    blocks = [block("one", ["a", "m"], "w", first, files[0]), block("two", ["m", "b"], "v", second, files[1])]
    return network(blocks, frequencies=BAND, **keys)


def solvers_of(result):
    return {key.split()[-1]: name for key, name in result.details.items() if key.startswith("solver of")}


def iris_by(**settings):
    case = dataclasses.replace(emadj.load(IRIS), frequencies=emadj.Frequencies(values=BAND))
    return case.prepare(Settings(threads=1, **settings)).solve(derivatives=False).s


def s21_of_cascade(first, second):
    return first[:, 1, 0] * second[:, 1, 0] / (1 - first[:, 1, 1] * second[:, 0, 0])


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        ("fem", {"step": 3}),
        pytest.param("tlm", {"step": 1, "method": "cell", "cell_side": "mean"}, marks=pytest.mark.reference),
        ("fdtd", {"step": 2, "steps": 3000, "precision": "single", "memory": 1}),
    ],
)
def test_the_key_wins_and_each_setting_reaches_only_the_blocks_that_it_suits(solver, settings):
    result = pair("ModeMatch", None).solve(dataclasses.replace(ONCE, solver=solver, **settings))
    assert solvers_of(result) == {"one": "modematch", "two": solver}
    wanted = s21_of_cascade(iris_by(solver="modematch"), iris_by(solver=solver, **settings))
    # A run without derivatives may choose other modes. Another solver or grid differs by 2e-5 or more.
    assert abs(result.s[:, 1, 0] - wanted).max() < 5e-6


def test_the_key_of_a_network_block_is_the_default_inside_it(tmp_path):
    emadj.save(pair(None, "modematch"), tmp_path / "inner.toml")
    blocks = [
        Element("case", ["a", "m"], name="x", file=tmp_path / "inner.toml", Solver="fem"),
        Element("case", ["m", "b"], name="y", file=tmp_path / "inner.toml"),
    ]
    facts = network(blocks, frequencies=BAND).show(tmp_path / "outer.png", Settings(solver="tlm"))
    found = [facts[f"solver of {name}"] for name in ("x.one", "x.two", "y.one", "y.two")]
    assert found == ["fem", "modematch", "tlm", "modematch"]


@pytest.mark.parametrize(
    ("case", "settings", "words"),
    [
        (pair("fem", "modematch", (IRIS, POST)), {}, r"elements\[2\] \(two\), by modematch: .* a cylinder"),
        (pair("modematch", "fem"), {"steps": 9}, r"\(one\), by modematch: steps: mode matching does not"),
        (pair("modematch", "fem"), {"method": "cell"}, r"\(one\), by modematch: unknown method"),
        (pair("fem", "fdt"), {}, r"elements\[2\] \(two\): solver: unknown .* did you mean 'fdtd'"),
        (pair("network", "fem"), {}, r"\(one\): solver: unknown solver for this block 'network'"),
        (pair(3, "fem"), {}, r"\(one\): solver: unknown solver for this block 3"),
        (pair("fem", "fem"), {"solver": "fdt"}, "unknown solver for a structure 'fdt'"),
    ],
)
def test_a_refusal_names_the_block_and_the_solver(case, settings, words):
    with pytest.raises(emadj.CaseError, match=words):
        case.solve(dataclasses.replace(ONCE, **settings))


def test_a_block_that_leaves_its_mesh_says_so_in_the_way_that_a_search_expects():
    with pytest.raises(OffGridError, match=r"elements\[2\] \(two\), by fem: "):
        pair("modematch", "fem").prepare(ONCE).solve({"v": 22})


def test_a_choice_without_effect_warns():
    with pytest.warns(emadj.EmadjWarning, match="tlm has no effect, since every full-wave block names"):
        pair("modematch", "fem").prepare(Settings(solver="tlm"))
    block = Element("case", ["a", "b"], file=ROOT / "cases" / "amplifier.toml", solver="fem")
    with pytest.warns(emadj.EmadjWarning, match="amplifier.toml holds no full-wave block"):
        network([block]).prepare()


@pytest.mark.reference
def test_the_check_beside_single_precision_takes_steps_that_would_show_a_fault():
    check = pair("modematch", None).check(Settings(step=2, threads=1))
    assert check.passed and check.tolerance == 5e-3
    # Single precision rounds S by 1e-6, which the check excuses. The step must change S by far more.
    assert all(row.step * row.difference > 2e-4 for row in check.comparisons)


@pytest.mark.reference
@pytest.mark.filterwarnings("ignore:.*is off the grid")
def test_only_what_moves_a_block_of_whole_cells_is_checked_over_a_cell():
    check = pair("fdtd", "tlm").check(Settings(step=1, threads=1))
    assert check.passed and [row.limit for row in check.comparisons] == [None, 0.1]


@pytest.mark.reference
def test_the_estimate_and_a_search_work_across_solvers():
    goal = emadj.Goal(response="db(S21)", band=BAND[0], min=-4)
    optimum = pair("modematch", "fem", goals=[goal]).optimize(Settings(threads=1), evaluations=6)
    exact = pair("modematch", "modematch").solve(ONCE, **optimum.values)
    assert optimum.met and exact.response("db(S21)").value[0] > -4
    # Estimates are held to half of the true error, and are seldom ten times that.
    assert 0.5 < optimum.result.error.s.max() / abs(optimum.result.s - exact.s).max() < 10


@pytest.mark.reference
def test_the_solvers_of_the_blocks_travel_to_workers():
    case, grid = pair("modematch", "fem"), {"v": [12, 13]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sweep = case.sweep(dataclasses.replace(ONCE, executor=pool, step=3), grid=grid)
    assert solvers_of(sweep.results[1]) == {"one": "modematch", "two": "fem"}
    assert abs(sweep.s[1] - case.solve(dataclasses.replace(ONCE, step=3), v=13).s).max() < 1e-12  # rounding


def test_the_example_comes_with_its_blocks_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (mine := tmp_path / "diplexer_filter.toml").write_text("mine")
    assert main(["example", "diplexer"]) == 2
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    mine.unlink()
    assert main(["example", "diplexer"]) == 0 and len(emadj.load("diplexer.toml").parameters) == 13


def whole_diplexer(case, end=105):
    """The diplexer as one structure, and the lengths of plain guide that its outputs have in excess."""
    p = {parameter.name: parameter for parameter in case.parameters}
    arm, lead, t, shapes, spare = 12, 5, 2, [], []
    for channel, sign in (("low", -1), ("high", 1)):
        shapes.append(metal(x=(A, A + arm), z=(sign * A / 2, sign * end)[::sign]))
        z = A / 2 + arm + p[f"{channel}_d"] + lead
        for number in (1, 2, 3):
            span, w = (sign * z, sign * (z + t))[::sign], p[f"{channel}_w{number}"]
            shapes += [metal(z=span), air(x=((A - w) / 2, (A + w) / 2), z=span)]
            z = z + t + p.get(f"{channel}_l{number}", lead)
        spare.append(end - z)
    shapes.append(emadj.Cylinder(material=emadj.PEC, axis="y", radius=1, x=p["post"], z=0))
    whole = emadj.Case(
        frequencies=case.frequencies,
        domain=emadj.Domain(x=(0, A + arm), y=(0, B), z=(-end, end), invariant="y"),
        shapes=shapes,
        ports=[emadj.WavePort(face=face) for face in ("+x", "-z", "+z")],
    )
    return whole, spare


def beside_the_whole(case, settings):
    """The errors of S and of each derivative. Guides take the circuit's outputs to the whole's ports."""
    whole, spare = whole_diplexer(case)
    ends = [
        Element("waveguide", [f"{channel}_out", channel], width=A, height=B, length=length)
        for channel, length in zip(("low", "high"), spare, strict=True)
    ]
    ports = [emadj.CircuitPort(node) for node in ("common", "low", "high")]
    result = dataclasses.replace(case, elements=[*case.elements, *ends], ports=ports).solve(settings)
    wanted = whole.solve(dataclasses.replace(ONCE, solver="fem", refinement=1.5))
    return result, abs(result.s - wanted.s).max(), [relative(result.ds[p], d) for p, d in wanted.ds.items()]


@pytest.mark.reference
def test_the_diplexer_is_the_same_part_drawn_whole():
    result, s, ds = beside_the_whole(example("diplexer"), Settings(threads=1))
    assert solvers_of(result) == {"junction": "fdtd", "low": "modematch", "high": "modematch"}
    # Estimates are held to half of the true error. They omit TE20 between the junction and the filters, but
    # that falls below 1e-4 on its way there and back.
    assert s < 2 * result.error.s.max() < 0.005
    assert len(ds) == 13 and max(ds) < 2 * max(result.error.ds.values()) < 0.01
