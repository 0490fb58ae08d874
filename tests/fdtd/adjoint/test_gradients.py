"""Gradients beside central differences in double precision.

The differences carry up to about 1e-7 of curvature and rounding, and the limit is 1e-6.
"""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import emadj
from emadj import FieldResponse, Functional, Parameter, Waveform
from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.gradients import solve_study
from emadj.fdtd.adjoint.reversed_time import AdjointRun, Pairs
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.lattice import aligned
from emadj.fdtd.kernel.runs import Currents, Run, Sampling, ThreadPool, TimeSteps
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.objectives.quantities import Block
from emadj.fdtd.objectives.responses import make_objective
from emadj.solver import algebraic
from tests.fdtd.adjoint.setups import (
    ENERGY,
    EXACT,
    F0,
    FIELDS_ONLY,
    NARROW,
    cut_short,
    errors,
    open_space,
    transition,
)
from tests.parts import guide, metal, relative

LIMIT = 1e-6
SHORT = [emadj.PortSource(port=1, waveform=Waveform(width="50 ps"))]
POINT = {"x": 9.1, "y": 4.3, "z": 9.7}
EVERY_TYPE = [
    ENERGY,
    FieldResponse(name="gated", type="energy", field="H", z=(4, 10), time=("0.31 ns", "0.4 ns")),
    FieldResponse(name="flux", type="flux", x=(2, 13), z=9.3),
    FieldResponse(name="heat", type="dissipation", x=(0, 12.2)),
    FieldResponse(name="shape", type="waveform", field="Hx", target=Waveform(width="40 ps"), **POINT),
]
AT_A_FREQUENCY = [
    FieldResponse(name="power", type="flux", z=9.3, frequency=F0),
    FieldResponse(name="watts", type="dissipation", frequency=F0),
    FieldResponse(name="spot", type="intensity", frequency=F0, **POINT),
    FieldResponse(name="probe", type="field", field="Hz", frequency=F0, **POINT),
    FieldResponse(name="wave", type="outgoing", port=2, frequency=F0),
]


def assert_exact(found, count):
    assert len(found) == count
    assert max(found.values()) < LIMIT, found


@pytest.mark.reference
def test_a_whole_record():
    assert_exact(errors(transition()), 5)


@pytest.mark.parametrize("steps", [301, 640])
def test_every_type_in_a_record_cut_short(steps):
    """At 301 steps the pulse is still passing; at 640 the phasors' fade has begun."""
    case = transition(
        sources=SHORT, responses=EVERY_TYPE[steps < 400 :: 2] + AT_A_FREQUENCY[steps > 400 :: 2]
    )
    assert_exact(errors(case, steps=steps), 25)


def test_the_other_types_in_three_dimensions():
    case = transition(height=Parameter("h", 6.1), sources=SHORT, responses=EVERY_TYPE + AT_A_FREQUENCY)
    assert_exact(errors(case, steps=330), 60)


@pytest.mark.parametrize("walls", ["pec", "pmc"])
def test_a_substrate_that_runs_into_the_absorbers(walls):
    material = emadj.Material(
        epsilon=Parameter("eps", 2.5), mu=Parameter("mu", 1.2), sigma=Parameter("s", 0.2)
    )
    case = open_space(
        emadj.Box(material=material, z=(-12, Parameter("top", -2.1))),
        emadj.Cylinder(material=emadj.PEC, axis="y", x=-4, z=4, radius=Parameter("r", 3.3)),
        walls=walls,
        step=2,
        sources=[
            emadj.CurrentSource(direction="y", magnetic=walls == "pmc", x=5, z=1, waveform=SHORT[0].waveform),
            emadj.CurrentSource(direction="x", magnetic=walls == "pec", x=6, z=(2, 4), amplitude=0.01),
        ],
        responses=[FieldResponse(name="up", type="flux", z=11)],
    )
    found = errors(case, steps=900)
    assert found.pop(("up", "r")) < 10 * LIMIT  # a weak slope on a curve, where rounding leaves up to 6e-6
    assert_exact(found, 4)


def test_a_loss_that_starts_at_zero():
    case = transition(sources=SHORT, responses=[ENERGY, FieldResponse(name="heat", type="dissipation")])
    found = errors(case.with_values(sigma=0), steps=400)
    assert max(found["energy", "sigma"], found["heat", "sigma"]) < LIMIT


def test_faces_on_grid_planes_get_the_mean_of_their_two_slopes():
    """The kink leaves the differences an error of the order of their step, 2e-4 of a cell."""
    wall = metal(x=(0, Parameter("w", 6)), z=(0, Parameter("t", 4)))
    case = guide(
        wall, a=24, length=12, frequencies=NARROW, grid=emadj.Grid(step=2, uniform=True), invariant="y"
    )
    watch = emadj.Observer(name="all", frequencies=[F0])  # it keeps the lines from following
    case = dataclasses.replace(case, sources=SHORT, responses=[ENERGY], observers=[watch])
    assert cut_short(case.solve, algebraic(dataclasses.replace(EXACT, steps=200))).details["solves"] > 1
    assert max(errors(case, steps=200).values()) < 1e-3


def peakedness(samples):
    """A function of the whole record that is no integral over time, and holds a parameter of its own."""
    power = samples.values[:, 0] * samples.values[:, 1] * samples.weights
    squares, size = (power**2).sum(), (samples.values[:, 0] ** 2).sum()
    bias, by_power = samples.parameters["bias"], 2 * power * samples.weights / size
    slopes = np.stack([by_power * samples.values[:, 1], by_power * samples.values[:, 0]], axis=1)
    slopes[:, 0] -= 2 * samples.values[:, 0] * squares / size**2
    scale = bias * samples.parameters["d"]
    explicit = {"bias": squares / size * scale / bias, "d": squares / size * bias}
    return squares / size * scale, slopes * scale, explicit


def contrast(samples):
    low, high = samples.values
    return np.vdot(low, high).real, np.array([high, low])


def test_functionals_of_the_user():
    responses = [
        Functional(name="own", function=peakedness, field=["Ey", "Hx"], x=(4, 15), z=10.2),
        Functional(name="mixed", function=contrast, field="H", z=(9, 11), frequencies=["9.9 GHz", F0]),
    ]
    case = transition(sources=SHORT, responses=responses, parameters=[Parameter("bias", 1.5)])
    assert_exact(errors(case, steps=640), 12)


@pytest.mark.reference
def test_single_precision_passes_its_own_check():
    assert transition(responses=[ENERGY, *AT_A_FREQUENCY[:2]]).check(FIELDS_ONLY).passed


def test_leaving_out_the_reversal_fails(monkeypatch):
    signals = AdjointRun.signals
    monkeypatch.setattr(AdjointRun, "signals", lambda self, slopes: signals(self, slopes)[::-1])
    assert min(errors(transition(sources=SHORT), steps=400).values()) > 0.01


@pytest.mark.parametrize("factor", [0, -1])
def test_an_adjoint_without_the_loss_or_with_its_sign_unflipped_fails(factor, monkeypatch):
    def spoiled(scheme, *others):
        coefficients = aligned(scheme.coefficients.shape, scheme.coefficients.dtype)
        coefficients[...] = scheme.coefficients * np.repeat([1, factor], 6)[:, None]
        return AdjointRun(scheme._replace(coefficients=coefficients), *others)

    monkeypatch.setattr("emadj.fdtd.adjoint.problem.AdjointRun", spoiled)
    assert min(errors(transition(sources=SHORT), steps=400).values()) > 0.01


def test_s_by_reversed_time_equals_s_by_the_port_runs():
    """S = B A⁻¹ from one run for each port, as the port runs do. Both routes have settled to 1e-6."""
    waves = [
        FieldResponse(name=f"{kind}{port}", type=kind, port=port, frequency=F0)
        for kind in ("incoming", "outgoing")
        for port in (1, 2)
    ]
    cases = [  # both ports are named in both, so that they share one grid
        transition(
            responses=waves, sources=[emadj.PortSource(port=n), emadj.PortSource(port=3 - n, amplitude=0)]
        )
        for n in (1, 2)
    ]
    first, second = (case.solve(EXACT) for case in cases)
    by_ports = cases[0].solve(emadj.Settings(precision="double"))

    def matrix(kind, take):
        return np.array([[take(run.responses[f"{kind}{n}"]) for run in (first, second)] for n in (1, 2)])

    inverse = np.linalg.inv(matrix("incoming", lambda r: r.value))
    s = matrix("outgoing", lambda r: r.value) @ inverse
    assert relative(s, by_ports.s[1]) < 1e-4
    for name in by_ports.ds:
        by_a, by_b = (matrix(kind, lambda r, p=name: r.derivatives[p]) for kind in ("incoming", "outgoing"))
        assert relative((by_b - s @ by_a) @ inverse, by_ports.ds[name][1]) < 1e-4


@pytest.mark.parametrize(("memory", "steps"), [(2e-3, 1203), (7e-4, 1203), (2e-3, None)])
def test_checkpoints_give_the_same_gradient(memory, steps):
    """They repeat the same arithmetic; only the blocks of the sums differ."""
    case = transition(sources=SHORT if steps else [], responses=[ENERGY, EVERY_TYPE[2]])
    whole = cut_short(case.solve, dataclasses.replace(EXACT, steps=steps))
    lean = cut_short(case.solve, dataclasses.replace(EXACT, steps=steps, memory=memory))
    assert (whole.details["record"], lean.details["record"]) == ("whole", "checkpoints")
    for name, response in whole.responses.items():
        for parameter, slope in response.derivatives.items():
            assert lean.responses[name].derivatives[parameter] == pytest.approx(slope, rel=1e-11, abs=0)


def test_memory_stays_within_the_budget_at_ten_times_the_steps():
    """The record of the longer run would take 7 MB, and its frames 2 MB."""
    case, peaks = transition(sources=SHORT, observers=[emadj.Observer(name="movie", interval="60 ps")]), []
    for steps in (200, 400, 4000):  # the first loads the kernels
        solver = case.prepare(dataclasses.replace(FIELDS_ONLY, steps=steps, memory=6e-4))
        tracemalloc.start()
        result = cut_short(solver.solve)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert result.details["record"] == "checkpoints"
    assert peaks[2] - peaks[1] < 6e5


@pytest.mark.parametrize(("driven", "seen"), [(1, 3), (3, 1), (5, 3)])
def test_a_form_may_pair_different_entries(driven, seen):
    """Σ λ[n]·(x[n] + x[n−1])/2 is the response to a current at one entry that follows another's field."""
    solver, steps = transition(sources=SHORT)._solver(EXACT), 300
    stage, lattice = (
        solver.system(),
        solver.setup.lattice,
    )
    pairs = Pairs(*(Entries(np.array([c]), np.array([[x, 0, 14]])) for c, x in ((driven, 6), (seen, 9))))
    settings, study = dataclasses.replace(EXACT, steps=steps), solver.discretisation.structure.study
    form = BilinearForm(("p",), pairs, sparse.csr_array((1, 1)), sparse.csr_array([[1.0]]))
    found = solve_study(stage, study, settings, form, np.empty(0, int)).responses["energy"].derivatives["p"]

    bench = MonitorContext(stage, SHORT)
    meter = make_objective(ENERGY, bench, np.empty(0, int), np.inf)
    probes = Probes(lattice, pairs.forward, meter.entries)

    def record(currents, signals):
        run, rows = Run(lattice, stage.update_coefficients, currents), probes.buffer(steps)
        with ThreadPool(1) as team:
            team.step([TimeSteps(run, len(signals), signals, [Sampling(probes, rows)])])
        return rows

    fields = record(bench.excitation.currents, bench.excitation.signals(0, steps)) * bench.excitation.level
    followed = fields[:, probes.columns(pairs.forward)] * pairs.forward.signs(lattice)
    change = record(
        Currents(*pairs.adjoint, np.ones(1), np.zeros(1, int)),
        (followed + np.roll(followed, 1) * (np.arange(steps) > 0)[:, None]) / 2,
    )
    values = []
    for sign in (1, -1):  # the energy is quadratic, so this difference is exact
        meter = make_objective(ENERGY, bench, np.empty(0, int), np.inf)
        meter.take(
            0, Block(fields + sign * change, probes.columns(meter.entries), np.ones(meter.entries.size))
        )
        values.append(meter.state()[0][0])
    assert found == pytest.approx((values[0] - values[1]) / 2, rel=1e-9, abs=0)
