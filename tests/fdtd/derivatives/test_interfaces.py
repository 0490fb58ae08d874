"""The series capacitors of curved dielectrics: exact adjoints, stability, and the same bits in any order."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Parameter
from emadj.design.check import check
from emadj.fdtd.kernel.runs import Currents, Run, ThreadPool
from emadj.solver import algebraic
from tests.fdtd.derivatives import parts
from tests.fdtd.derivatives.parts import part
from tests.parts import guide


@pytest.mark.reference
def test_both_routes_are_exact_with_loss():
    case = part(parts.rod, epsilon=Parameter("eps", 9), sigma=Parameter("sigma", 0.3), loss_tangent=0.02)
    stored = emadj.FieldResponse(
        name="stored", type="energy", z=(-1, 9)
    )  # to z = 4, its slope by r all but cancels
    case = dataclasses.replace(case, responses=[stored], grid=emadj.Grid(step=2.5))
    assert case.prepare().solver.assembly.interfaces.nodes.size
    solver = case.prepare(algebraic(emadj.Settings(precision="double")))
    assert max(row.error for row in check(solver).comparisons) < 1e-4


def test_the_derivative_of_the_group_delay():
    solver = part(parts.dielectric_rod).prepare(emadj.Settings(precision="double", step=1.5))
    result = solver.solve()
    ahead, behind = (
        solver.pinned(result).solve({"r": result.parameters["r"] + h}, derivatives=False)
        for h in (1e-5, -1e-5)
    )
    wanted = (ahead.s_slope.value - behind.s_slope.value) / 2e-5
    assert abs(result.s_slope.derivatives["r"] - wanted).max() < 1e-4 * abs(wanted).max()


def ball(seed):
    """A dense sphere on a coarse grid, which may reach into the walls and into a metal post."""
    rng = np.random.default_rng(seed)
    material = emadj.Material(epsilon=rng.uniform(2, 80), sigma=rng.choice([0, 3]))
    centre = dict(zip("xyz", rng.uniform([2, 2, -1], [8, 6, 1]), strict=True))
    post = emadj.Cylinder(material=emadj.PEC, axis="y", x=rng.uniform(3, 7), z=2, radius=1.8)
    shapes = emadj.Sphere(material=material, radius=rng.uniform(2, 3.5), **centre), *[post] * (seed % 2)
    grid = emadj.Grid(step=rng.uniform(0.6, 0.9), uniform=True)
    return guide(*shapes, a=10, b=8, length=6, frequencies=parts.BAND, boundary={"x": "pmc"}, grid=grid)


def stepped(system, steps, workers=1, **tiling):
    """The fields after a burst of noise on all entries of the mesh."""
    lattice, rng = system.setup.lattice, np.random.default_rng(0)
    nodes = lattice.from_mesh(rng.integers(0, np.array(lattice.mesh.shape) - 1, (2000, 3)))
    currents = Currents(rng.integers(0, 3, 2000), nodes, rng.normal(size=2000), np.zeros(2000, int))
    run = Run(lattice, system.update_coefficients, currents)
    with ThreadPool(workers) as thread_pool:
        thread_pool.advance(
            [run], [run.job(steps, np.array([[1.0], [-1.0]]), [], workers)._replace(**tiling)]
        )
    return run.fields


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_grow(seed):
    system = ball(seed).prepare().solver.system()
    assert system.assembly.interfaces.nodes.size
    assert np.linalg.norm(stepped(system, 6000)) < 1.5 * np.linalg.norm(stepped(system, 100))


@pytest.mark.parametrize(("workers", "depth", "tile"), [(1, 4, 4), (2, 3, 6), (3, 2, 3)])
def test_tiles_and_threads_change_no_bit(workers, depth, tile):
    system = ball(0).prepare().solver.system()
    edges = np.arange(0, system.setup.lattice.counts[1], tile)
    plain = stepped(system, 60, depth=1, edges=np.array([0]))
    assert np.array_equal(stepped(system, 60, workers, depth=depth, edges=edges), plain)
