"""Fields at frequencies from the port runs, beside the reversed-time route, closed forms and differences."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import emadj
from emadj import FieldResponse, Material, Observer, Parameter, PortSource, Waveform
from emadj.fdtd.steady_state.problem import SteadyState
from emadj.fdtd.steady_state.route import opened_for_both
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.results.numerics import Numerics
from tests.aerials import antenna, wire
from tests.fdtd.adjoint.setups import ENERGY, FIELDS_ONLY, NARROW, errors, transition
from tests.fdtd.adjoint.test_lossy import lossy, probed
from tests.fdtd.derivatives import parts
from tests.fdtd.derivatives.parts import part
from tests.parts import DOUBLE, ROOT, A, guide, metal, relative, slab_s, with_slopes

F = "9.9 GHz"  # not among the cases' own
SINGLE = emadj.Settings()
# Each route may leave the tolerance of single precision in a phasor, and a response holds its square.
VALUE_LIMIT, DERIVATIVE_LIMIT = 4e-4, 2e-3
POWER = FieldResponse(name="power", type="flux", z=11, frequency=F)
HEAT = FieldResponse(name="heat", type="dissipation", frequency=F)
STORED = FieldResponse(name="stored", type="stored_energy", frequency=F)
EVERYWHERE = Observer(name="all", frequencies=[F, "10.7 GHz"])


def wave(kind, port):
    return FieldResponse(name=f"{kind}{port}", type=kind, port=port, frequency=F)


def watched(case, *responses, **changes):
    probe = FieldResponse(name="probe", type="field", field="Hx", x=(1, 3), z=10, frequency="10.7 GHz")
    responses = [POWER, probe, wave("outgoing", 1), wave("outgoing", 2), *responses]
    return dataclasses.replace(case, responses=responses, observers=[EVERYWHERE], **changes)


def assert_routes_agree(case, settings=SINGLE):
    new, old = (case.solve(dataclasses.replace(settings, s_parameters=has_s)) for has_s in (True, False))
    assert new.converged and old.converged and not old._numerics.steady_state
    assert list(new.responses) == list(old.responses) and list(new.fields) == list(old.fields)
    for name, wanted in old.responses.items():
        found = new.responses[name]
        assert found.unit == wanted.unit and relative(found.value, wanted.value) < VALUE_LIMIT, name
        for parameter, derivative in wanted.derivatives.items():
            # A derivative that all but cancels is judged by the value.
            size = max(abs(derivative), 0.1 * abs(wanted.value / (old.parameters[parameter] or 1)))
            assert abs(found.derivatives[parameter] - derivative) < DERIVATIVE_LIMIT * size, (name, parameter)
    for observer in case.observers:
        for kind in "EH":
            keys = [key for key in old.fields[observer.name].arrays if key[0] == kind]
            found, wanted = (
                np.array([r.fields[observer.name].read(key) for key in keys]) for r in (new, old)
            )
            assert abs(found - wanted).max() < VALUE_LIMIT * abs(wanted).max()
    return new, old


def assert_all_steady(case, settings=SINGLE):
    new, old = assert_routes_agree(case, settings)
    assert set(new._numerics.steady_state) == {item.name for item in (*case.observers, *case.responses)}
    assert new.details["field steps"] == new.details["steps"] < old.details["field steps"]
    return new


COARSE = emadj.Settings(refinement=0.3)
RANDOM_PARTS = {
    "turned dielectric": lambda seed: watched(part(parts.turned_dielectric, seed, sigma=0.8), HEAT, STORED),
    "lossy rod": lambda seed: watched(
        part(parts.rod, seed, epsilon=Parameter("eps", 9), loss_tangent=Parameter("tangent", 0.05)), HEAT
    ),
    "turned metal": lambda seed: watched(part(parts.turned, seed)),
    "twins": lambda seed: watched(part(parts.twins, seed)),
}


def test_a_random_part_whose_grid_cannot_follow_it():
    assert assert_all_steady(RANDOM_PARTS["twins"](2), COARSE)._numerics.deformed


@pytest.mark.reference
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("family", RANDOM_PARTS)
def test_random_parts(family, seed):
    assert_all_steady(RANDOM_PARTS[family](seed), COARSE)


@pytest.mark.reference
def test_lossy_metal_a_loss_tangent_and_a_load():
    assert_all_steady(watched(lossy(), HEAT, STORED))


@pytest.mark.reference
def test_a_lumped_port():
    result = assert_all_steady(watched(probed(), HEAT, wave("incoming", 1)))
    assert result.details["adjoint runs"] == 3  # one for the complex probe, and none for the waves


def test_two_driven_ports_of_a_symmetric_part():
    slab = emadj.Box(material=Material(epsilon=Parameter("eps", 3), sigma=0.2), z=(-2, 2))
    sources = [PortSource(port=2, amplitude=3), PortSource(port=1, waveform=Waveform(delay="0.5 ns"))]
    case = guide(slab, length=12, frequencies=NARROW, grid=emadj.Grid(step=2, uniform=True))
    assert case.solve().details["port runs"] == 1
    responses = [HEAT, wave("outgoing", 1), wave("incoming", 2)]
    result = assert_all_steady(dataclasses.replace(case, sources=sources, responses=responses))
    assert result.details["port runs"] == 2


@pytest.mark.reference
def test_a_cavity_that_rings():
    gap = Parameter("gap", 6.5)
    walls = [metal(x=x, z=z) for x in ((0, (A - gap) / 2), ((A + gap) / 2, A)) for z in ((-11, -9), (9, 11))]
    filling = emadj.Box(material=Material(epsilon=Parameter("eps", 1.02), sigma=1e-3), z=(-4, 4))
    case = guide(*walls, filling, length=20, frequencies=NARROW, grid=emadj.Grid(step=2))
    centre = FieldResponse(name="centre", type="intensity", field="Ey", z=0, frequency=F)
    case = dataclasses.replace(case, responses=[centre, HEAT], observers=[EVERYWHERE])
    new, old = assert_routes_agree(case)
    assert max(new.details["steps"], *new._numerics.steady_state.values()) < old.details["field steps"] / 10


def test_a_slab_beside_its_closed_form():
    hertz, values = np.array([9.9e9]), {"d": 6.0, "eps": 2.5, "sigma": 0.4}
    d, eps, sigma = (Parameter(*item) for item in values.items())
    slab = emadj.Box(material=Material(epsilon=eps, sigma=sigma), z=(-d / 2, d / 2))
    case = dataclasses.replace(guide(slab, length=12, frequencies=NARROW), responses=[POWER, HEAT])

    def watts(**values):  # of a wave of one √W peak
        reflected, passed = abs(slab_s(hertz, length=12, **values)[0, :, 0]) ** 2
        return np.array([passed, 1 - reflected - passed]) / 2

    result, (wanted, derivatives) = case.solve(), with_slopes(watts, **values)
    for n, response in enumerate(result.responses.values()):  # within what the automatic grid promises
        assert response.value == pytest.approx(wanted[n], abs=0.005)
        assert response.derivatives == pytest.approx(
            {p: both[n] for p, both in derivatives.items()}, rel=0.05
        )


@pytest.mark.reference
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(transition(responses=[POWER, wave("incoming", 2)]), id="transition"),
        pytest.param(watched(lossy(), HEAT), id="lossy"),
        pytest.param(watched(probed(), HEAT), id="lumped"),
    ],
)
def test_beside_differences_in_double_precision(case):
    found = errors(case, DOUBLE)
    assert {response.name for response in case.responses} <= {name for name, _ in found}
    assert max(found.values()) < 1e-4, found  # as for S


def block_on_grid_planes(width):
    block, grid = metal(x=(0, width), z=(0, Parameter("t", 4))), emadj.Grid(step=2, uniform=True)
    case = guide(block, a=24, length=12, frequencies=NARROW, grid=grid)
    beyond = FieldResponse(name="beyond", type="intensity", z=(8, 10), frequency=F)
    return dataclasses.replace(case, responses=[beyond], observers=[EVERYWHERE])


def test_metal_that_only_a_response_needs_opened():
    case = block_on_grid_planes(8)
    result, plain = assert_all_steady(case), case.prepare().solver
    unopened = dataclasses.replace(plain, pinned_to=dataclasses.replace(result, _numerics=Numerics())).solve()
    assert not unopened._numerics.steady_state
    assert relative(result.ds["t"], unopened.ds["t"]) < DERIVATIVE_LIMIT


@pytest.mark.reference
def test_derivatives_in_several_parts_go_by_reversed_time():
    result, old = assert_routes_agree(block_on_grid_planes(Parameter("w", 8)))
    assert old.details["solves"] == 2 and list(result._numerics.steady_state) == ["all"]


@pytest.mark.reference
def test_a_response_beside_a_far_field():
    near = FieldResponse(name="near", type="field", field="Ez", x=20, y=0, z=0, frequency="1 GHz")
    pattern = emadj.FarField(theta=[90], phi=[0])
    case = antenna(wire(z=("-h", "h")), values={"h": 71}, step=15, far_field=pattern)
    case = dataclasses.replace(case, responses=[near])
    result, alone = case.solve(), dataclasses.replace(case, far_field=None).solve(FIELDS_ONLY)
    found, wanted = (one.responses["near"] for one in (result, alone))
    assert result._numerics.steady_state and relative(found.value, wanted.value) < VALUE_LIMIT
    assert relative(found.derivatives["h"], wanted.derivatives["h"]) < DERIVATIVE_LIMIT
    assert result.details["radiated share"] == pytest.approx(1, abs=0.03)  # on so coarse a grid


def test_both_routes_in_one_solve():
    mapped = dataclasses.replace(POWER, name="mapped")
    case = transition(
        responses=[ENERGY, HEAT, mapped],
        observers=[EVERYWHERE],
        maps=[emadj.SensitivityMap(name="where", response="mapped")],
    )
    result, _ = assert_routes_agree(case)
    assert set(result._numerics.steady_state) == {"heat", "all"}
    assert result.details["adjoint runs"] == 3 == case.prepare().solver.forecast()["adjoint runs"]
    assert result.details["field steps"] > result.details["steps"]


def test_a_fault_keeps_its_place_in_the_case():
    for first, second in ((ENERGY, POWER), (POWER, ENERGY)):
        buried = dataclasses.replace(second, x=(1, 2), z=-1.5)
        with pytest.raises(emadj.CaseError, match=r"responses\[2\]: .*metal"):
            transition(responses=[first, buried]).solve()


def test_a_record_beyond_the_budget_takes_a_run_of_its_own():
    result = transition(responses=[], observers=[EVERYWHERE]).solve(emadj.Settings(memory=1e-3))
    assert not result._numerics.steady_state and result.details["field steps"] > result.details["steps"]


def test_a_pinned_solve_and_an_executor_repeat_the_numbers():
    solver = transition(responses=[POWER]).prepare()
    result = solver.solve()
    with ThreadPoolExecutor(1) as pool:
        elsewhere = transition(responses=[POWER]).solve(emadj.Settings(executor=pool))
    for other in (solver.pinned(result).solve(), elsewhere):
        assert other._numerics.steady_state == result._numerics.steady_state
        assert other.responses["power"].derivatives == result.responses["power"].derivatives


def test_runs_that_are_cut_short_say_so():
    with pytest.warns(emadj.EmadjWarning, match="not converged") as caught:
        result = transition(responses=[POWER]).solve(emadj.Settings(steps=1000))
    assert not result.converged and result._numerics.steady_state == {"power": 1000}
    assert any("the derivatives of responses[1]" in str(warning.message) for warning in caught)


def test_the_port_runs_wait_for_the_fields(monkeypatch):
    case, states = transition(responses=[], observers=[EVERYWHERE]), SteadyState.states
    usual = case.solve().details["steps"]

    def late(self, fade):  # as if they changed for three times as long after the pulse
        return {name: (x * min(fade, 150), 150 * size) for name, (x, size) in states(self, fade).items()}

    monkeypatch.setattr(SteadyState, "states", late)
    assert case.solve().details["steps"] > 1.5 * usual
    with pytest.warns(emadj.EmadjWarning, match=r"observers\[1\] was still changing"):
        assert not case.solve(emadj.Settings(steps=usual)).converged


def test_a_field_that_symmetry_cancels_does_not_hold_up_the_runs():
    slab = emadj.Box(material=Material(epsilon=3), x=(8, A - 8), z=(0, 4))
    case = guide(slab, length=12, frequencies=NARROW, grid=emadj.Grid(step=2))
    nothing, something = (
        dataclasses.replace(
            case, observers=[Observer(name="axis", field=name, x=A / 2, frequencies=[F])]
        ).solve()
        for name in ("Hz", "Hx")
    )
    assert (
        abs(nothing.fields["axis"].read("Hz")).max() < 1e-5 * abs(something.fields["axis"].read("Hx")).max()
    )
    assert nothing.converged and nothing.details["steps"] <= something.details["steps"]


def test_the_forecast_counts_what_is_run():
    solver = watched(transition(), HEAT).prepare()
    facts, plain = solver.solver.forecast(), transition(responses=[]).prepare().solver.forecast()
    assert facts["adjoint runs"] == solver.solve().details["adjoint runs"] == 3
    assert facts["field steps"] == facts["steps"] and facts["memory"] > plain["memory"]


def test_two_jacobians_open_metal_together_unless_they_disagree():
    def jacobian(**values):
        entries = np.array([int(name[1:]) for name in values])
        return Jacobian(
            ("p",), entries, sparse.csr_array(np.ones((1, len(values)))), np.array([*values.values()])
        )

    first = jacobian(e1=0.5, e4=1e-6)
    assert opened_for_both(first, jacobian(e2=2e-6, e4=1e-6)).values.tolist() == [0.5, 2e-6, 1e-6]
    assert opened_for_both(first, jacobian(e4=3e-6)) is None


@pytest.mark.reference
def test_the_fields_take_no_longer_than_s():
    case, settings = emadj.load(ROOT / "tests" / "faults" / "field_run.toml"), emadj.Settings(step=1)
    result = case.solve(settings)
    assert result.converged and result.details["adjoint runs"] == 2
    # Nor may the fields lengthen the runs for S.
    alone = dataclasses.replace(case, observers=[], responses=[], maps=[]).solve(settings)
    limit = 1.5 * min(result.details["steps"], alone.details["steps"])
    assert max(result.details["field steps"], *result._numerics.steady_state.values()) <= limit
