"""Yields where a linear model fails: resonances, wide spreads, and models that cannot follow at all."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import norm

import emadj
from emadj import Element, Goal, Parameter, Stage
from emadj.case.problem import make_problem
from emadj.design.problem import Evaluator
from emadj.design.surrogate import Surrogate, stacked_values
from emadj.design.yields import estimate_yield
from emadj.network.solver import NetworkSolver
from tests.design.models import Formula, circuit, load, problem_with, searched
from tests.design.random_circuits import random_circuit

SAMPLING = 0.012  # 3.4 standard deviations of a yield near one half, from 20,000 samples
PROMISED = 0.03
OMEGA, COIL, RESONANT = 2e9 * np.pi, 100e-9, 0.253303e-12
CAVITY = """
frequencies = { values = ["10 GHz"] }
domain = { x = [0, 22.86], y = [0, 10.16], z = [-5, 25] }
shapes = [
  { type = "box", material = "pec", z = [-1, 0] },
  { type = "box", material = "vacuum", x = [7.43, 15.43], z = [-1, 0] },
  { type = "box", material = "pec", z = ["l", "l + 1"] },
  { type = "box", material = "vacuum", x = [7.43, 15.43], z = ["l", "l + 1"] },
]
ports = [{ type = "wave", face = "-z" }, { type = "wave", face = "+z" }]
goals = [{ response = "db(S21)", min = -0.3 }]
[parameters]
l = { value = 17.469, tolerance = 0.1 }
"""


def resonator(*goals, value=RESONANT):
    """S21 = 100/(101 + jωL + 1/jωC), with 3 % on C."""
    elements = [
        Element("inductor", ["a", "m"], value=COIL),
        Element("capacitor", ["m", "n"], value=Parameter("C", value, sigma="3 %")),
        Element("resistor", ["n", "b"], value=1),
    ]
    return circuit(elements, goals or [Goal("db(S21)", min=-0.3)])


def resonator_yield(value):
    reactance = np.sqrt(100**2 * 10**0.03 - 101**2)
    low, high = (1 / (OMEGA * (OMEGA * COIL + x)) for x in (reactance, -reactance))
    return norm.cdf(high, value, 0.03 * value) - norm.cdf(low, value, 0.03 * value)


def dear(case):
    """As FDTD is treated: no Monte Carlo by full solves."""
    return dataclasses.replace(make_problem(case, emadj.Settings()), cost="dear")


@pytest.mark.parametrize(
    "goal",
    [Goal("db(S21)", min=-0.3), Goal("insertion_loss(S21)", max=0.3), Goal("abs(S21)", min=10**-0.015)],
)
def test_the_loss_of_a_resonator(goal):
    case, wanted = resonator(goal), resonator_yield(RESONANT)
    checked, alone = case.estimate_yield(), estimate_yield(dear(case), 20_000, 0, 4)
    assert wanted == pytest.approx(0.77, abs=0.005) and checked.trusted and alone.trusted
    assert len(alone.checks) <= 12 < len(checked.checks)
    for estimate in (checked, alone, case.estimate_yield(checks=0)):
        assert estimate.value == pytest.approx(wanted, abs=SAMPLING)


def test_the_worst_case_of_a_resonator_and_its_peak():
    (goal,) = resonator().estimate_yield().goals
    worst = 100 / abs(101 + 1j * OMEGA * COIL + 1 / (1j * OMEGA * 0.91 * RESONANT))
    assert goal.worst_case.value == pytest.approx(20 * np.log10(worst), abs=0.01)
    assert goal.highest == pytest.approx(20 * np.log10(100 / 101), abs=1e-3) and goal.shares == {"C": 1}


def test_a_line_that_only_turns_the_phase_has_no_share_in_the_loss():
    case = resonator()
    line = Element("line", ["b", "c"], impedance=50, length=Parameter("l", 100, tolerance=20))
    ports = [emadj.CircuitPort("a"), emadj.CircuitPort("c")]
    estimate = dataclasses.replace(case, elements=[*case.elements, line], ports=ports).estimate_yield()
    assert estimate.trusted and estimate.value == pytest.approx(resonator_yield(RESONANT), abs=PROMISED)
    assert estimate.shares["C"] > 0.95


def test_the_loss_of_a_cavity(tmp_path):
    (tmp_path / "cavity.toml").write_text(CAVITY)
    estimate = emadj.load(tmp_path / "cavity.toml").estimate_yield(emadj.Settings(solver="modematch"))
    # Its loss is 0.3 dB at these lengths, by the independent mode matching of tests/reference/hplane.py.
    assert estimate.trusted and estimate.value == pytest.approx((17.5424 - 17.3965) / 0.2, abs=SAMPLING)


@pytest.mark.parametrize("number", range(5))
def test_random_circuits_by_the_model_alone(number):
    """One of each family. scripts/study_yield.py has thirty."""
    sample = random_circuit(7, number, samples=10_000)
    estimate = estimate_yield(dear(sample.case), 10_000, 0, 4)
    assert estimate.trusted and estimate.value == pytest.approx(sample.true_yield, abs=PROMISED)


def test_the_model_passes_through_its_solves_and_has_their_gradients():
    problem, rng = dear(random_circuit(7, 1, samples=10).case), np.random.default_rng(0)
    evaluator, start = Evaluator(problem), problem.region.start
    changes = 1e-3 * start * rng.normal(size=(3, len(start)))
    solves = [evaluator.solve(start + change, start) for change in changes]
    model = Surrogate.fit(problem.targets, evaluator.first(start), solves, 1e-3 * start, start > 0)
    for change, solve in zip(changes, solves, strict=True):
        z, gradient = model.with_gradient(change[None], np.array([0]))
        # The fit allows for noise, and so may miss by a small part of what the linear model leaves.
        assert model.at(change[None])[0] == pytest.approx(stacked_values(solve), rel=1e-4)
        assert z[0] == pytest.approx(stacked_values(solve)[0], rel=1e-4)
        assert gradient[0] * start == pytest.approx(solve.readings[0].derivatives[0] * start, rel=1e-3)


def rippled():
    """S11 passes a third of the time, in fifty ripples that no smooth model of few solves can follow."""
    case = load(Parameter("R", 0, tolerance=1), Goal("real(S11)", min=0.25))
    solver = Formula(lambda v: np.full((1, 1, 1), 0.5 * np.cos(50 * np.pi * v["R"]) + 0j), np.array([1e9]))
    return problem_with(case, lambda *_: solver)


@pytest.mark.parametrize("cost", ["cheap", "moderate"])
def test_full_solves_replace_a_model_that_fails(cost):
    estimate = estimate_yield(dataclasses.replace(rippled(), cost=cost), 20_000, 0, 4)
    assert estimate.trusted and estimate.value == pytest.approx(1 / 3, abs=PROMISED)
    assert len(estimate.margins) == estimate.samples < 5000 and np.ptp(estimate.interval) <= PROMISED
    assert estimate.goals[0].passing == estimate.value
    assert estimate.goals[0].worst_case.value == pytest.approx(-0.5, abs=1e-3)


def test_where_solves_are_dear_a_model_that_fails_says_so_and_its_advice_works():
    problem = dataclasses.replace(rippled(), cost="dear")
    estimate = estimate_yield(problem, 20_000, 0, 4)
    assert not estimate.trusted and "cannot follow" in estimate.doubts[0] and len(estimate.checks) <= 32
    assert not estimate_yield(problem, 20_000, 0, 100).trusted
    solved = estimate_yield(problem, 500, 0, 500)
    assert solved.trusted and solved.interval[0] < 1 / 3 < solved.interval[1]


def test_a_fault_that_shows_only_at_the_edge_of_the_spread_is_seen():
    """Within 70 % of the tolerance, S11 is exactly linear and passes."""

    def s(values):
        return np.full((1, 1, 1), 0.01 * values["R"] + 5 * max(abs(values["R"]) - 0.7, 0) ** 2 + 0j)

    problem = problem_with(load(Parameter("R", 0, tolerance=1)), lambda *_: Formula(s, np.array([1e9])))
    estimate = estimate_yield(dataclasses.replace(problem, cost="dear"), 20_000, 0, 4)
    assert estimate.value == pytest.approx(0.7 + np.sqrt(0.02), abs=PROMISED)


def test_the_same_seed_solves_the_same_samples():
    first, again = (resonator().estimate_yield(samples=2000, seed=3) for _ in range(2))
    assert first.checks == again.checks and (first.margins == again.margins).all()


@pytest.mark.parametrize("start", [0.97, 1.025, 2.0])
def test_centring_a_resonator(start):
    """The tolerance is in per cent, and so follows the value. The search resolves a yield to 0.0025."""
    best = max(resonator_yield(RESONANT * factor) for factor in np.linspace(0.99, 1.01, 201))
    centred = resonator(value=start * RESONANT).optimize(stages=[Stage("yield")])
    assert resonator_yield(centred.values["C"]) > best - 0.005


def test_centring_trades_a_resonators_loss_against_another_goal():
    """The phase fails above 1.01 times the resonant C, so the best yield lies below resonance."""
    top = 1.01 * RESONANT
    phase = -np.degrees(np.arctan((OMEGA * COIL - 1 / (OMEGA * top)) / 101))
    case = resonator(Goal("db(S21)", min=-0.3), Goal("phase(S21)", min=phase))
    bottom = 1 / (OMEGA * (OMEGA * COIL + np.sqrt(100**2 * 10**0.03 - 101**2)))

    def true(value):
        return norm.cdf(top, value, 0.03 * value) - norm.cdf(bottom, value, 0.03 * value)

    centred = case.optimize(stages=[Stage("yield")]).values["C"]
    assert true(centred) > true(RESONANT * np.linspace(0.95, 1.01, 601)).max() - 0.01 > true(RESONANT) + 0.02


def test_centring_with_a_model_that_fails_says_so():
    with pytest.warns(emadj.EmadjWarning, match="the centred design may not be the best"):
        searched(rippled(), Stage("yield", evaluations=2))


def test_a_resumed_centring_repeats_no_dear_solve(tmp_path, monkeypatch):
    monkeypatch.setattr("emadj.case.problem._CHEAP_SIZE", 0)
    case, keys = (
        resonator(value=1.02 * RESONANT),
        {"stages": [Stage("yield")], "journal": tmp_path / "journal"},
    )
    first = case.optimize(**keys)
    monkeypatch.setattr(NetworkSolver, "solve_for", lambda *_, **__: pytest.fail("it solved again"))
    assert case.optimize(resume=True, **keys).values == first.values
