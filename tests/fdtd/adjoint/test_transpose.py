"""⟨A u, v⟩ = ⟨u, Aᵀ v⟩, where A takes currents at every step to the fields at every step.

Both sides are sums of about a million products in double precision, so 1e-11 leaves room for rounding only.
"""

import numpy as np
import pytest

import emadj
from emadj.fdtd.adjoint.reversed_time import AdjointRun, step_back
from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.runs import Currents, Run, Sampling, ThreadPool, TimeSteps
from emadj.grid.staggering import alive_components
from tests.fdtd.adjoint.setups import EXACT, open_space, transition
from tests.parts import metal

STEPS, COUNT = 400, 1500


def radiator(walls):
    """A lossy substrate that runs into the absorbers, and metal whose edges grade the grid."""
    along_y = (-3, 4) if walls == "open" else None
    return open_space(
        emadj.Box(material=emadj.Material(epsilon=2.5, mu=1.3, sigma=0.4), z=(-12, -2)),
        metal(x=(-4.2, 3.1), y=along_y, z=(1.3, 5.9)),
        walls=walls,
        step=3,
        sources=[emadj.CurrentSource(direction="y", magnetic=walls == "pmc", x=7, z=0)],
        observers=[emadj.Observer(name="probe", x=8, y=0, z=8)],
    )


CASES = {
    "2-D, E along y": (lambda: radiator("pec"), 2),
    "2-D, H along y": (lambda: radiator("pmc"), 2),
    "3-D, open": (lambda: radiator("open"), 3),
    "3-D, ports": (lambda: transition(height=6), 3),
}


def with_magnetic_loss(update_coefficients, rng):
    gains = update_coefficients.coefficients[:, :, 3:6]
    update_coefficients.coefficients[:, :, 9:12] = rng.uniform(0, 0.01, gains.shape) * (gains != 0)
    update_coefficients.kinds[update_coefficients.kinds != arrays.METAL_ROW] = arrays.LOSSY_ROW
    return update_coefficients


def products(name):
    make, dimensions = CASES[name]
    solver, rng = make()._solver(EXACT), np.random.default_rng(1)
    system, lattice = (
        solver.system(),
        solver.setup.lattice,
    )
    assert 3 - len(lattice.mesh.invariant) == dimensions
    assert np.ptp(np.diff(lattice.mesh.lines[2])) > 0.3
    update_coefficients = with_magnetic_loss(system.update_coefficients, rng)
    alive = np.flatnonzero(alive_components(lattice.mesh, system.assembly.scene.walls))

    def anywhere():
        nodes = np.column_stack([rng.integers(axis.count, size=COUNT) for axis in lattice.axes])
        return Entries(rng.choice(alive, COUNT), nodes)

    driven, seen = anywhere(), anywhere()
    seen = seen.part(~lattice.absorbs(*seen))  # as responses are
    assert lattice.absorbs(*driven).any()
    u, v = rng.normal(size=(STEPS, driven.size)), rng.normal(size=(STEPS, seen.size))
    u[0] = 0  # a run's first step carries no current
    with ThreadPool(1) as thread_pool:
        probes = Probes(lattice, seen)
        run = Run(lattice, update_coefficients, Currents(*driven, np.ones(COUNT), np.arange(COUNT)))
        thread_pool.step([TimeSteps(run, STEPS, u, [Sampling(probes, fields := probes.buffer(STEPS))])])
        forward = (fields[:, probes.columns(seen)] * seen.signs(lattice) * v).sum()
        probes = Probes(lattice, driven)
        adjoint = AdjointRun(update_coefficients, system.clock.dt, seen, probes, STEPS)
        (samples,) = step_back(thread_pool, [adjoint], [np.vstack([v, 0 * v[:1]])], probes)
    samples = samples[::-1, probes.columns(driven)] * driven.signs(lattice)
    return forward, (np.where(driven.is_magnetic, -np.roll(samples, 1, axis=0), samples) * u).sum()


@pytest.mark.parametrize("name", CASES)
def test_the_adjoint_run_is_the_transpose(name):
    forward, backward = products(name)
    assert backward == pytest.approx(forward, rel=1e-11, abs=0)


def test_it_fails_without_the_absorbers_stretch(monkeypatch):
    monkeypatch.setattr("emadj.fdtd.kernel.cpml_transpose.CpmlStretch.apply", lambda *_: None)
    forward, backward = products("2-D, E along y")
    assert abs(backward / forward - 1) > 1e-5  # a million times what the transpose may miss by
