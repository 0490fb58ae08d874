"""A search keeps to what can be built, and its optimum gets the warnings of a run."""

import csv
import dataclasses
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import emadj
from emadj import Constraint, Element, Goal, Parameter, Stage
from emadj.case.problem import make_problem
from emadj.cli import main
from emadj.design.problem import Evaluator
from emadj.design.search import Search
from emadj.errors import warn
from emadj.files.journal import Journal
from emadj.results.numerics import Numerics
from tests.design.models import Formula, circuit, load, problem_with

GUIDE = {"x": [0, 22.86], "y": [0, 10.16], "z": [-15, 15]}
FEM = emadj.Settings(solver="fem")


def shunted(value, **keys):
    """Only −2 pF would match it."""
    elements = [Element("capacitor", ["a", "0"], value=v) for v in (value, "2 pF")]
    elements.append(Element("resistor", ["a", "b"], value=0))
    return circuit(elements, [Goal("db(S11)", max=-30)], **keys)


def guide(*shapes, goal=Goal("db(S11)", max=-50), **keys):  # noqa: B008 - it is frozen
    return emadj.Case(
        frequencies=emadj.Frequencies(values=["10 GHz"]),
        domain=emadj.Domain(**GUIDE),
        shapes=shapes,
        ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")],
        goals=[goal],
        **keys,
    )


def post(x):
    return guide(emadj.Cylinder(material=emadj.PEC, axis="y", radius=1, x=x, z=0))


def region_of(case):
    return make_problem(case, emadj.Settings()).region


@pytest.mark.parametrize("method", ["minimax", "least_pth", "yield"])
def test_a_capacitor_stops_at_zero(method):
    optimum = shunted(Parameter("C", "1 pF", sigma="0.05 pF")).optimize(stages=[Stage(method)])
    assert optimum.values == {"C": 0} and not optimum.met


@pytest.mark.parametrize("keys", [{"value": "1 pF", "min": "-5 pF"}, {"value": "-1 pF"}])
def test_a_bound_or_a_start_may_say_otherwise(keys):
    optimum = shunted(Parameter("C", **keys)).optimize()
    assert optimum.met and optimum.values["C"] == pytest.approx(-2e-12, rel=1e-6, abs=0)


def test_a_bound_that_lets_an_expression_go_negative_is_obeyed_with_a_warning():
    with pytest.warns(emadj.EmadjWarning, match=r"at the optimum, elements\[1\] \(capacitor\): value is neg"):
        assert shunted(1e-12 * (1 + Parameter("x", 0, min=-9))).optimize().met


def test_a_min_of_zero_on_one_term_does_not_ask_for_a_negative_element():
    assert shunted(1e-12 * (Parameter("x", 2, min=0) - 1)).optimize().values["x"] == pytest.approx(1)


def test_a_bound_may_allow_an_epsilon_below_1():
    line = Element("line", ["a", "b"], impedance=50, length=20, epsilon=Parameter("e", 2, min=0.5))
    assert circuit([line], [Goal("phase(S21)", min=-20)]).optimize().values == {"e": 0.5}


@pytest.mark.parametrize(
    ("value", "capacitance"),
    [
        ("(a - b) * 1 pF", lambda a, b: a - b),
        ("(a * a - b) * 1 pF", lambda a, b: a * a - b),
        ("left * sqrt(f / 1 GHz) * (1 - 0.001j)", lambda a, b: a - 2 * b),
    ],
)
def test_an_expression_of_parameters_stays_physical(value, capacitance):
    parameters = [Parameter("a", 3, min=0, max=9), Parameter("b", 1, min=0, max=9)]
    optimum = shunted(value, parameters=parameters, define={"left": "(a - 2 * b) * 1 pF"}).optimize()
    assert not optimum.met and 0 <= capacitance(**optimum.values) < 1e-4


@pytest.mark.parametrize(
    ("element", "key", "start", "goal", "end"),
    [
        ({"type": "resistor"}, "value", 5, Goal("db(S21)", min=1), 0),
        ({"type": "inductor"}, "value", 1e-9, Goal("phase(S21)", min=10), 0),
        ({"type": "attenuator"}, "loss", 2, Goal("db(S21)", min=1), 0),
        ({"type": "line", "impedance": 50}, "length", 20, Goal("phase(S21)", min=10), 0),
        ({"type": "line", "impedance": 50, "length": 20}, "attenuation", 2, Goal("db(S21)", min=1), 0),
        ({"type": "line", "impedance": 50, "length": 20}, "epsilon", 2, Goal("phase(S21)", min=-20), 1),
    ],
)
def test_no_element_turns_active_or_faster_than_light(element, key, start, goal, end):
    optimum = circuit(
        [Element(nodes=["a", "b"], **element, **{key: Parameter("p", start)})], [goal]
    ).optimize()
    assert optimum.values == {"p": end} and not optimum.met


def test_a_controlled_source_may_change_its_sign():
    source = Element("vccs", ["b", "0", "a", "0"], value=Parameter("g", 0.01))
    assert circuit([source], [Goal("real(S21)", min=0.9, max=1.1)]).optimize().values["g"] < 0


def test_the_elements_of_a_block_stay_physical(tmp_path):
    emadj.save(shunted("c", parameters=[Parameter("c", "1 pF")]), tmp_path / "inner.toml")
    given = {"c": 1e-12 * (Parameter("x", 3) - 2)}
    block = Element("case", ["a", "b"], file=tmp_path / "inner.toml", parameters=given)
    assert circuit([block], [Goal("db(S11)", max=-30)]).optimize().values["x"] == pytest.approx(2)


def test_a_full_wave_block_in_another_unit_keeps_its_post_inside(tmp_path):
    emadj.save(post(Parameter("x", 4)), tmp_path / "post.toml")
    block = Element("case", ["a", "b"], file=tmp_path / "post.toml", parameters={"x": "place"})
    case = circuit([block], [Goal("db(S11)", max=-30)], unit="cm", parameters=[Parameter("place", "4 mm")])
    assert region_of(case).low == pytest.approx([0.103])


def test_the_objective_hands_over_the_physical_limits():
    objective = shunted(1e-12 * (Parameter("a", 3) - Parameter("b", 2))).objective()
    keys = {"bounds": objective.bounds, "constraints": objective.constraints}
    values = objective.values(minimize(objective, objective.x0, jac=True, **keys).x)
    assert values["a"] == pytest.approx(values["b"], abs=1e-6)
    with pytest.warns(emadj.EmadjWarning, match="value is negative; an optimiser must be given"):
        objective.values(objective.x0[::-1] * objective.scales[::-1] / objective.scales)


def test_a_post_stays_in_the_guide_and_the_advice_lets_it_out():
    with pytest.warns(
        emadj.EmadjWarning, match=r"any further, and shapes\[1\] lies outside.*min or max of x"
    ):
        optimum = post(Parameter("x", 4)).optimize(FEM)
    assert not optimum.met and optimum.values["x"] == pytest.approx(1.03)
    with pytest.warns(
        emadj.EmadjWarning, match=r"at the optimum, shapes\[1\] lies outside the domain and has"
    ):
        assert post(Parameter("x", 4, min=-9)).optimize(FEM).values["x"] < -1


P = Parameter("p", 2)
PEC = {"material": emadj.PEC}


@pytest.mark.parametrize(
    ("shape", "low", "high"),
    [
        (emadj.Box(**PEC, x=[0, 5], z=[-P / 2, P / 2]), 0, 30),
        (emadj.Box(material=emadj.Material(epsilon=P), z=[0, 1]), 1, np.inf),
        (emadj.Box(material=emadj.Material(loss_tangent=(P - 1) / 100), z=[0, 1]), 1, np.inf),
        (emadj.Cylinder(**PEC, axis="y", radius=1, x=9, z=0, y=[10.16 - P, 20]), 0, 10.16),
        (emadj.Sphere(**PEC, radius=P, x=9, y=4, z=0), 0, 4),
        (emadj.Cone(**PEC, axis="y", radius=[P, 0], x=9, y=[0, 5], z=0), 0, 9),
        (emadj.Taper(**PEC, axis="z", z=[0, 5], x=[0, 1], x_end=[1, P]), 1, 22.86),
        (emadj.Polygon(**PEC, axis="y", points=[[5, 0], [9, 0], [7, P]]), 0, 15),
        (emadj.Polygon(**PEC, axis="y", points=[[9, 0], [5, 0], [7, P]]), 0, 15),
        (emadj.Wire(**PEC, radius=0.1, points=[[5, 0, 0], [5, P, 1]]), 0, 10.16),
    ],
    ids=lambda item: getattr(item, "type", None),
)
def test_shapes_keep_their_sense_and_their_place(shape, low, high):
    """A hundredth of the distance to a face is kept."""
    region = region_of(guide(shape))
    assert low <= region.low[0] <= low + 0.02 and 0.99 * high <= region.high[0] <= high


def test_a_thickness_that_should_vanish_ends_in_a_few_steps():
    class Iris(Formula):
        def solve(self, values, *, derivatives=True):
            assert values["t"] > 0
            return super().solve(values)

    t = Parameter("t", 2, min=0, max=5)
    case = guide(emadj.Box(**PEC, x=[0, 5], z=[-t / 2, t / 2]), goal=Goal("real(S11)", max=0.2))
    solver = Iris(lambda v: np.full((1, 2, 2), 0.1 + 0.1 * v["t"] + 0j), np.array([10e9]))
    search = Search(Evaluator(problem_with(case, lambda *_: solver)), [Stage()])
    assert search.run().design[0] < 1e-4 and len(search.history) <= 5


@pytest.mark.parametrize("cells", [0, 1])
def test_the_warnings_of_an_optimum_outlast_a_journal(cells, tmp_path):
    def s(values):
        if values["R"] < 60:
            warn("from the solve")
        return np.full((1, 1, 1), (values["R"] - 50) / (values["R"] + 50) + 0.02j)

    def prepare(values, _):
        if values["R"] < 60:
            warn("from the grid")
        return Formula(s, np.array([1e9]), _numerics=Numerics(cells=cells))

    for resume in (False, True):
        with Journal(tmp_path / "journal", "", resume) as journal:
            evaluator = Evaluator(problem_with(load(Parameter("R", 80)), prepare), journal)
            result, caveats, succeeds = evaluator.as_run(Search(evaluator, [Stage()]).run())
        assert set(caveats) == {"from the grid", "from the solve"} and succeeds and not result.details
    assert evaluator.replayed == evaluator.count


def test_a_start_outside_its_bounds_is_moved_with_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimum = load(Parameter("R", 20, min=30)).optimize()
    assert [str(warning.message) for warning in caught] == [
        "parameters.R: its value, 20, is below its own min = 30, so the search starts from that bound"
    ]
    assert optimum.history[0].values == {"R": 30} and optimum.met


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"goals": [Goal("abs(S11)", min=-3)]}, r"goals\[1\]: min = -3 has no effect"),
        ({"goals": [Goal("vswr(S11)", min=0.5, max=2)]}, r"goals\[1\]: min = 0.5 has no effect"),
        ({"goals": [Goal("phase(S11)", max=200)]}, r"goals\[1\]: its limit has no effect"),
        ({"goals": [Goal("phase(S11)", min=-270, max=90)]}, r"goals\[1\]: its limits have no effect"),
        ({"stages": [Stage(vary=["R", "held"])]}, "vary: 'held' has no effect"),
        ({"constraints": [Constraint("held", max=5)]}, r"constraints\[1\] has no effect"),
    ],
)
def test_a_key_without_effect_is_named(keys, message):
    case = load(Parameter("R", 80) + Parameter("held", 1, min=1, max=1))
    with pytest.warns(emadj.EmadjWarning, match=message):
        dataclasses.replace(case, **keys).optimize(evaluations=2)


def test_a_limit_on_a_phase_in_radians():
    line = Element("line", ["a", "b"], impedance=50, length=Parameter("l", 60))
    optimum = circuit([line], [Goal("phase(S21)", min="-1.1 rad", max="-0.9 rad")]).optimize()
    assert optimum.values["l"] == pytest.approx(299.792458 / (2 * np.pi))


def test_parameters_do_not_double_the_columns_of_the_history(tmp_path):
    names = ["margin", "Stage", "seconds", "R"]
    optimum = load(sum(Parameter(name, 20) for name in names)).optimize(evaluations=2)
    emadj.save(optimum, tmp_path / "history.csv")
    first, _ = csv.DictReader((tmp_path / "history.csv").read_text().splitlines())
    assert list(first)[5:] == ["parameters.margin", "parameters.Stage", "parameters.seconds", "R"]
    assert float(first["parameters.margin"]) == 20 and float(first["margin"]) == optimum.history[0].margin


def test_the_report_names_the_limit_that_stopped_the_search(tmp_path, capsys):
    emadj.save(shunted(Parameter("C", "1 pF")), tmp_path / "case.toml")
    assert main(["optimize", str(tmp_path / "case.toml"), "-o", str(tmp_path / "best.h5")]) == 1
    assert "physical limit of C: any further, and elements[1] (capacitor)" in capsys.readouterr().out
