"""The search reaches known optima, on any scale, within bounds and constraints."""

import numpy as np
import pytest
from scipy.optimize import minimize

import emadj
from emadj import Constraint, Element, Goal, Parameter, Stage
from emadj.case.problem import make_problem
from emadj.results.numerics import Numerics
from tests.design.models import Formula, circuit, filter_s, l_section, load, problem_with, searched
from tests.parts import sample

OMEGA = 2e9 * np.pi
# The L-section that matches 100 Ω to 50 Ω has Q = 1.
MATCH = {"L": 50 / OMEGA, "C": 1 / (100 * OMEGA)}
OFF_MATCH = {"value": "3 nH"}, {"value": "0.4 pF"}


def loss(reflection):
    return -10 * np.log10(1 - reflection**2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "optimum"), [("transformer", 3 / 7), ("transformer3", 0.1972906269)])
def test_transformers_reach_their_chebyshev_optima(name, optimum, seed):
    case, rng = sample(name), np.random.default_rng(seed)
    found = case.with_values(**{p.name: p.value * rng.uniform(0.7, 1.3) for p in case.parameters}).optimize()
    assert found.met and found.settled
    assert abs(found.result.s[:, 0, 0]).max() == pytest.approx(optimum, abs=1e-6)


def test_the_seven_section_filter_by_least_pth_and_by_minimax():
    """An independent optimisation gives 0.1099538 and 0.0862627 dB; least pth is flat at its optimum."""
    case = sample("seven_section_filter")
    by_pth, by_minimax = case.optimize(stages=case.stages[:1]), case.optimize()
    assert loss(by_pth.goals[0].value) == pytest.approx(0.1099538, abs=2e-5)
    assert loss(by_minimax.goals[0].value) == pytest.approx(0.0862627, abs=1e-6)
    assert by_minimax.values["Z4"] == 558.7


def test_a_rising_p_approaches_minimax():
    """With N points the p-norm overstates the worst by at most N^(1/p)."""
    found = sample("transformer3").with_values(Z1=1.2, l2=6).optimize(stages=[Stage("least_pth")])
    assert list(dict.fromkeys(t.stage for t in found.history[1:]))[-1] == "least pth, p = 128"
    assert 0.1972906 < found.goals[0].value < 0.1972906 * 101 ** (1 / 128)


@pytest.mark.reference
def test_the_multiplexer_meets_its_goals():
    """Its own stages go on to 39 dB; the first thirty evaluations are enough for the goals."""
    case = sample("multiplexer")
    search, best = searched(make_problem(case, emadj.Settings()), *case.stages, limit=30)
    analysis = case.analyze(**search.problem.region.values(best.design))
    assert analysis.response("return_loss(S1_1)", derivatives=False).value.min() >= 30
    for channel in range(1, 13):
        centre = abs(analysis.frequency - (12.22e9 - 40e6 * channel)).argmin()
        assert analysis.response(f"insertion_loss(S{channel + 1}_1)", derivatives=False).value[centre] <= 1


def test_the_waveguide_filter_takes_few_evaluations():
    """Mode matching stands in for FDTD here. The optimum has about 22 dB."""
    frequency = np.r_[9.2, 9.3, np.linspace(9.75, 10.25, 21), 10.79, 10.8] * 1e9
    case = sample("filter_start", frequencies=emadj.Frequencies(values=list(frequency)))
    solver = Formula(
        lambda v: filter_s(v, frequency, basis=4, modes=40), frequency, _numerics=Numerics(cells=1)
    )
    search, best = searched(problem_with(case, lambda *_: solver))
    assert len(search.history) <= 15
    assert 20 * np.log10(abs(best.readings[0].value).max()) < -21.8


@pytest.mark.parametrize("response", ["db(S11)", "abs(S11)", "return_loss(S11)"])
def test_picofarads_and_nanohenries_need_no_scaling_by_the_user(response):
    limit = {"db(S11)": {"max": -20}, "abs(S11)": {"max": 0.1}, "return_loss(S11)": {"min": 20}}[response]
    found = l_section(*OFF_MATCH, [Goal(response, **limit)]).optimize()
    assert found.values == pytest.approx(MATCH, rel=1e-6, abs=0)


@pytest.mark.parametrize("bounds", [{"min": 0}, {}])
def test_elements_grow_from_zero(bounds):
    """The start is a saddle: either element alone only adds reactance."""
    found = l_section({"value": 0, **bounds}, {"value": 0, **bounds}).optimize()
    assert abs(found.result.s[0, 0, 0]) < 1e-8


def test_elements_that_do_harm_end_at_zero_as_a_through_and_an_open():
    elements = {"value": "3 nH", "min": 0, "max": "9 nH"}, {"value": "1 pF", "min": 0}
    for name, other, far in (("L", "C", "50 + 10j"), ("C", "L", "50 - 40j")):
        case = l_section(*elements, far=far).with_values(**{other: 0})
        assert case.optimize(stages=[Stage(vary=[name])]).values == {"L": 0, "C": 0}
    found = l_section(*elements, far=50, frequencies=("1 GHz", "2 GHz")).optimize()
    assert abs(found.result.s[:, 0, 0]).max() < 1e-6
    nothing = found.case.solve(L=0, C=0)
    assert abs(nothing.s - [[0, 1], [1, 0]]).max() < 1e-14
    assert nothing.ds["L"][0, 0, 0] == pytest.approx(1j * OMEGA / 100)
    assert nothing.ds["C"][0, 0, 0] == pytest.approx(-25j * OMEGA)


@pytest.mark.parametrize("method", ["minimax", "least_pth"])
def test_a_search_leaves_an_exact_null_of_transmission(method):
    gap = Element("capacitor", ["a", "b"], value=Parameter("C", 0, min=0, max="50 pF"))
    found = circuit([gap], [Goal("db(S21)", min=-0.1)]).optimize(stages=[Stage(method)])
    assert found.history[0].margin < -100 and found.met and found.values["C"] == 50e-12


def test_goals_in_seconds_and_in_decibels_both_count():
    line = Element("line", ["a", "b"], impedance=Parameter("Z", 80), length=Parameter("l", 100))
    goals = [Goal("db(S11)", max="-20 dB"), Goal("group_delay(S21)", min="0.9 ns", max="1.1 ns")]
    found = circuit([line], goals, frequencies=("1 GHz", "1.2 GHz")).optimize()
    assert found.met and found.unit == "dB"
    assert found.goals[1].margin == pytest.approx(0.1e-9, rel=1e-3)  # a matched line's delay is flat


def test_limits_on_a_phase_may_straddle_180_degrees():
    line = Element("line", ["a", "b"], impedance=50, length=Parameter("l", 120))
    found = circuit([line], [Goal("phase(S21)", min="170 deg", max=190)]).optimize()
    assert found.values["l"] == pytest.approx(299.792458 / 2)


def test_weights_share_out_the_margin():
    goals = Goal("real(S11)", min=0.1, weight=3), Goal("real(S11)", max=0.5)
    found = load(Parameter("R", 60), *goals).optimize()
    assert found.result.s[0, 0, 0] == pytest.approx(0.2) and found.margin == pytest.approx(0.3)


def test_goals_that_cannot_be_met_give_the_best_design_and_the_miss():
    found = load(Parameter("R", 200, min=150)).optimize()
    assert not found.met and found.values == {"R": 150}
    assert found.goals[0].margin == pytest.approx(0.1 - 0.5)


def test_a_band_edge_between_the_frequencies_is_solved_too():
    found = l_section(*OFF_MATCH, [Goal("db(S11)", "1 GHz", max=-20)], frequencies=(0.8e9, 1.3e9)).optimize()
    assert found.result.frequency.tolist() == [0.8e9, 1e9, 1.3e9]
    assert found.values == pytest.approx(MATCH, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["minimax", "least_pth"])
def test_a_curved_constraint_is_kept(method):
    """R = a + b is wanted at 50, but on the circle of radius 30 it is largest where a = b."""
    a, b = Parameter("a", 20), Parameter("b", 5)
    found = load(a + b, constraints=[Constraint(a**2 + b**2, max=900)]).optimize(stages=[Stage(method)])
    assert list(found.values.values()) == pytest.approx([30 / np.sqrt(2)] * 2, rel=1e-4)
    assert all(t.values["a"] ** 2 + t.values["b"] ** 2 <= 900 * (1 + 1e-8) for t in found.history)


def test_an_equation_moves_the_start_and_then_holds():
    a, b = Parameter("a", 20), Parameter("b", 5)
    with pytest.warns(emadj.EmadjWarning, match=r"the start breaks constraints\[1\]"):
        found = load(a + b, constraints=[Constraint(a - b, min=10, max=10)]).optimize()
    assert found.values == pytest.approx({"a": 30, "b": 20})


def test_stages_free_only_what_they_name():
    case = sample("transformer").with_values(l1=6, Z1=2)
    found = case.optimize(stages=[Stage("least_pth", 2, ["Z*"], evaluations=2), Stage()])
    first = [trial for trial in found.history if trial.stage.startswith("least")]
    assert len(first) == 2 and all(t.values["l1"] == 6 and t.values["Z1"] != 2 for t in first)
    assert found.goals[0].value == pytest.approx(3 / 7, abs=1e-6)


def test_the_limit_on_evaluations_is_kept_and_reported():
    found = l_section(*OFF_MATCH).optimize(evaluations=2)
    assert len(found.history) == 2 and not found.settled


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "SLSQP"])
def test_scipy_takes_the_objective_as_it_is(method):
    """The tolerance is what SciPy's default stopping rules leave."""
    case = l_section(*OFF_MATCH, frequencies=(0.8e9, 1e9, 1.2e9))
    objective, own = case.objective(p=8), case.optimize(stages=[Stage("least_pth", 8)])
    found = minimize(objective, objective.x0, jac=True, method=method)
    assert objective.values(found.x) == pytest.approx(own.values, rel=1e-3, abs=0)
    assert objective.margin(found.x) == pytest.approx(own.margin, abs=0.01)


def test_the_objective_hands_over_bounds_and_constraints():
    a, b = Parameter("a", 10, max=15), Parameter("b", 5)
    objective = load(a + b, constraints=[Constraint(b - a, max=5)]).objective()
    keys = {"bounds": objective.bounds, "constraints": objective.constraints}
    assert objective.values(minimize(objective, objective.x0, jac=True, **keys).x) == pytest.approx(
        {"a": 15, "b": 20}
    )


@pytest.mark.parametrize(
    "goal",
    [
        Goal("db(S21)", min=-1, max=-0.5),
        Goal("abs(S11)", min=0.2),
        Goal("imag(S21)", max=-1),
        Goal("phase(S21)", min=-50, max=-40),
        Goal("insertion_loss(S21)", max=0.1),
        Goal("group_delay(S21)", max="10 ps"),
    ],
    ids=lambda goal: goal.response,
)
def test_the_gradient_of_the_objective(goal):
    """Central differences of 1e-5 leave about 1e-9."""
    case = l_section(*OFF_MATCH, [goal], frequencies=(0.8e9, 1.2e9))
    objective = case.objective(p=4)
    x, steps = objective.x0, 1e-5 * np.eye(2)
    differences = [(objective(x + step)[0] - objective(x - step)[0]) / 2e-5 for step in steps]
    assert objective(x)[1] == pytest.approx(differences, rel=1e-6)
