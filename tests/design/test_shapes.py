"""Searches on outlines: a workshop's limits, smooth steps, and designs that cannot be built or solved."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

import emadj
from emadj import PEC, Constraint, Goal, Parameter, Stage
from emadj.design.shapes.outline_gradient import outline_gradient
from emadj.geometry.scene import make_scene
from tests.design.models import Formula, load, problem_with, searched
from tests.parts import ONE_FREQUENCY, A, guide, metal, sample

PLACES = np.linspace(-15, 15, 14)


def by_formula(case, function, **labels):
    """The search with S11 = function(values) in place of a solver."""
    solver = Formula(lambda values: np.full((1, 2, 2), function(values), complex), np.array([1e10]), **labels)
    return problem_with(dataclasses.replace(case, frequencies=ONE_FREQUENCY), lambda *_: solver)


def ridge(*constraints, start=3.0):
    heights = emadj.parameter_array("h", start + 0 * PLACES, min=1, max=30)
    points = [(-1, -15), emadj.Spline(list(zip(heights, PLACES, strict=True))), (-1, 15)]
    case = guide(emadj.Polygon(material=PEC, axis="y", points=points))
    return dataclasses.replace(case, goals=[Goal("real(S11)", max=0)], constraints=constraints)


def least_radius(heights):
    lengths = np.append(0, np.cumsum(np.hypot(np.diff(heights), np.diff(PLACES))))
    curve, t = (
        CubicSpline(lengths, np.column_stack([heights, PLACES])),
        np.linspace(0, lengths[-1], 4001)[25:-25],
    )
    (dx, dz), (ddx, ddz) = curve(t, 1).T, curve(t, 2).T
    return (np.hypot(dx, dz) ** 3 / abs(dx * ddz - dz * ddx)).min()


def distance_from(wanted):
    return lambda values: np.mean((np.array(list(values.values())) - wanted) ** 2)


def test_a_limit_on_the_bends_holds_and_is_reached():
    wanted = 5 + 2 * np.random.default_rng(1).standard_normal(len(PLACES))
    search, best = searched(
        by_formula(ridge(Constraint(type="bend_radius", min=6)), distance_from(wanted)), limit=12
    )
    radii = [least_radius(np.array(list(trial.values.values()))) for trial in search.history[1:]]
    # The outline's 195 sides cut the corners of its curvature.
    assert least_radius(wanted) < 1 and min(radii) > 0.95 * 6 and least_radius(best.design) < 1.02 * 6


def test_steps_are_smooth_unless_that_is_turned_off():
    weights = 1 + 3 * (-1) ** np.arange(len(PLACES))
    problem = by_formula(ridge(start=10), lambda values: 0.01 * weights @ list(values.values()))
    smooth, plain = (
        searched(problem, Stage(evaluations=1, smooth=own))[1].design - 10 for own in (True, False)
    )
    ripples = [abs(np.diff(step, 2)).max() / abs(step.mean()) for step in (smooth, plain)]
    assert ripples[0] < ripples[1] / 10


def test_limits_on_gaps_and_widths_hold_and_are_reached():
    w, t = Parameter("w", 10), Parameter("t", 3)
    limits = [Constraint(type="gap", min=2), Constraint(type="width", min="0.5 mm", shapes=[1])]
    case = dataclasses.replace(
        guide(metal(x=(0, w), z=(0, t))), goals=[Goal("real(S11)", max=0)], constraints=limits
    )
    search, best = searched(by_formula(case, lambda values: values["t"] - values["w"] + 30))
    assert search.settled and best.design == pytest.approx([A - 2, 0.5], abs=0.005)
    assert all(trial.values["w"] <= A - 2 and trial.values["t"] >= 0.5 for trial in search.history)
    with pytest.warns(
        emadj.EmadjWarning, match=r"breaks constraints\[1\] \(a gap of 0.86 at x = .*starts from w = 20.8"
    ):
        searched(by_formula(case.with_values(w=22), lambda values: values["t"] - values["w"]), limit=1)


def test_another_optimiser_is_given_the_limits_on_shapes():
    case = sample("iris", goals=[Goal("db(S21)", max=-60)], constraints=[Constraint(type="gap", min=9)])
    objective = case.objective(emadj.Settings(solver="modematch"), vary=["w"])
    found = minimize(
        objective, objective.x0, jac=True, bounds=objective.bounds, constraints=objective.constraints
    )
    assert objective.values(found.x)["w"] == pytest.approx(9, abs=0.02)  # with the room that a wall leaves


def test_a_search_slides_along_what_cannot_be_drawn():
    r, w = Parameter("r", 0.5), Parameter("w", 4)
    post = emadj.Box(material=PEC, x=(10, 10 + w), z=(-6, 6), corner_radius=r)
    case = dataclasses.replace(guide(post), goals=[Goal("real(S11)", max=0)])
    search, best = searched(by_formula(case, lambda v: (v["r"] - 4) ** 2 + (v["w"] - 3) ** 2))
    values = search.problem.region.values(best.design)
    # The radius fits up to w/2, and on that line the nearest point to (4, 3) is (2, 4).
    assert (values["r"], values["w"]) == pytest.approx((2, 4), abs=0.05)
    assert not any(trial.outcome.startswith("failed") for trial in search.history)
    assert search.settled and "does not fit" in search.stops["w, r"]


def failing(message, is_bad):
    def function(values):
        if is_bad(values):
            raise emadj.CaseError(message)
        return (values["a"] - 5) ** 2 + (values["b"] - 5) ** 2

    post = metal(x=(10, 10 + Parameter("a", 1)), z=(0, Parameter("b", 1)))
    return searched(
        by_formula(dataclasses.replace(guide(post), goals=[Goal("real(S11)", max=0)]), function), limit=60
    )


@pytest.mark.parametrize("edge", [1.00001, 2])
def test_a_search_that_failures_end_has_not_settled(edge):
    search, best = failing("no mesh", lambda values: values["a"] > edge)
    assert (
        not search.settled
        and "no mesh" in search.shortfall
        and best.design[0] == pytest.approx(edge, abs=0.02)
    )


def test_the_parameter_that_a_failure_names_holds_back_no_other():
    _, best = failing("parameters.a: it changes nothing", lambda values: values["a"] > 1.5)
    assert best.design == pytest.approx([1.5, 5], abs=0.1)


def slab(goal):
    """A lossless slab, which is matched where it is half a wave thick."""
    plastic = emadj.Box(material=emadj.Material(epsilon=1.6), z=(0, Parameter("d", 10.5)))
    return dataclasses.replace(guide(plastic, frequencies=ONE_FREQUENCY), goals=[goal])


@pytest.mark.parametrize(
    "goal", [Goal("abs(S21)^2", min=1), Goal("db(S21)", min=0), Goal("1e-9 * abs(S21)^2", min=1)]
)
def test_a_goal_on_what_passes_finds_the_match(goal):
    optimum = slab(goal).optimize(emadj.Settings(step=2, estimate=False))
    assert optimum.settled and optimum.result.response("db(S11)").value[0] < -35


def test_a_goals_own_resolution_ends_the_search():
    counts = [
        len(load(Parameter("R", 300), Goal("db(S11)", max=-20, resolution=own)).optimize().history)
        for own in (None, "15 dB")
    ]
    assert counts[1] < counts[0]
    with pytest.raises(emadj.CaseError, match=r"goals\[1\]: resolution: it must be positive"):
        load(Parameter("R", 300), Goal("db(S11)", max=-20, resolution=0)).optimize()


def test_faults_of_a_limit_on_shapes_are_named():
    for keys, message in (
        ({"type": "gap", "value": "w", "min": 1}, "either a value or a type"),
        ({"type": "curvature", "min": 1}, "unknown type 'curvature'"),
        ({"type": "gap", "max": 1}, "a gap has only a min"),
        ({"value": "w", "min": 1, "shapes": [1]}, "only a constraint with a type"),
    ):
        with pytest.raises(emadj.CaseError, match=message):
            Constraint(**keys)
    with pytest.raises(emadj.CaseError, match=r"constraints\[1\]: shapes: there is no shape 3"):
        ridge(Constraint(type="gap", min=1, shapes=[3])).optimize()
    with pytest.raises(emadj.CaseError, match=r"constraints\[1\]: a network has no shapes"):
        load(Parameter("R", 80), constraints=[Constraint(type="gap", min=1)]).optimize()
    case = sample(
        "iris", goals=[Goal("real(S11)", max=0)], constraints=[Constraint(type="bend_radius", min=1)]
    )
    with pytest.warns(emadj.EmadjWarning, match=r"constraints\[1\] has no effect"):
        searched(by_formula(case, lambda values: values["w"]), limit=1)


def test_limits_on_shapes_are_kept_in_a_case_file(tmp_path):
    case = ridge(Constraint(type="gap", min=1, shapes=[1]), Constraint("h_1 + h_2", max=9))
    emadj.save(case, tmp_path / "ridge.toml")
    assert emadj.load(tmp_path / "ridge.toml").constraints == list(case.constraints)


def test_the_gradient_along_an_outline_is_the_density_behind_the_derivatives():
    """The integral of a density over the metal changes by that density wherever the outline moves."""

    def density(z):
        return 1 + np.sin(z / 6)

    z, pushes = np.linspace(-15, 15, 3001), np.eye(len(PLACES))
    rates = {
        f"h_{n + 1}": trapezoid(density(z) * CubicSpline(PLACES, push)(z), z) for n, push in enumerate(pushes)
    }
    case = ridge()
    found = outline_gradient(make_scene(case._model(), case._scope(), 1.0), rates)
    across = np.argmax(np.ptp(found.points, axis=0))
    # The outline's straight sides stand in for the spline.
    assert found.density == pytest.approx(density(found.points[:, across]), abs=0.02)
    assert found.normals[:, 1 - across] == pytest.approx(1)
