"""The gridded metal has the topology of the drawn metal, or the grid is refused."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import emadj
from emadj.errors import warnings_held
from tests.parts import air, metal

SIDE, HEIGHT = 10, 1.0
BAND = emadj.Frequencies("2 GHz", "6 GHz", 3)


def board(*shapes, grid=None, feed=(-9, -9)):
    """Sheets over a ground, in a closed box. The port stands on a pad of its own, unless `feed` moves it."""
    return emadj.Case(
        frequencies=BAND,
        domain=emadj.Domain(x=(-SIDE, SIDE), y=(-SIDE, SIDE), z=(0, 4)),
        shapes=[*shapes, metal(x=(-9.5, -8.5), y=(-9.5, -8.5), z=HEIGHT)],
        ports=[emadj.LumpedPort(x=feed[0], y=feed[1], z=(0, HEIGHT), direction="z", radius=0.005)],
        grid=grid or emadj.Grid(),
    )


def strip(material, angle, width, length, centre=(0, 0), z=HEIGHT):
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    points = (corners.real * length + 1j * corners.imag * width) / 2 * np.exp(1j * angle) + complex(*centre)
    return emadj.Polygon(material=material, axis="z", z=z, points=[(p.real, p.imag) for p in points])


def disc(material, radius, centre=(0, 0), z=HEIGHT):
    return emadj.Cylinder(material=material, axis="z", radius=radius, x=centre[0], y=centre[1], z=z)


def drawn(kind, rng):
    """Shapes, with the number of their conductors and of the holes in these."""
    width, angle, centre = 10 ** rng.uniform(-1, -0.1), rng.uniform(0, np.pi), rng.uniform(-1, 1, 2)
    size, pec, void = rng.uniform(2, 4), emadj.PEC, emadj.VACUUM
    ends = [centre + sign * size * np.array([np.cos(angle), np.sin(angle)]) for sign in (-1, 1)]
    plate = metal(x=(-7, 7), y=(-7, 7), z=HEIGHT)
    return {
        "trace": ([strip(pec, angle, width, 2 * size, centre), *(disc(pec, 1, end) for end in ends)], 1, 0),
        "ring": ([disc(pec, size + width, centre), disc(void, size, centre)], 1, 1),
        "slot": ([plate, strip(void, angle, width, 2 * size, centre)], 1, 1),
        "ring slot": ([plate, disc(void, size + width, centre), disc(pec, size, centre)], 2, 1),
        "cut": ([disc(pec, size, centre), strip(void, angle, width, 3 * size, centre)], 2, 0),
    }[kind]


def gridded(case, settings=None):
    """The conductors and holes in the sheets' plane, by Euler's formula on the metal edges, less the pad."""
    solver = case._solver(settings or emadj.Settings())
    mesh, window = solver.discretisation.mesh, solver.assembly.whole()
    node = abs(mesh.lines[2] - HEIGHT).argmin()
    window[2] = range(node, node + 1)
    is_metal = solver.assembly.sample(window).elastance[:2, 1:-1, 1:-1, 0] == 0  # clear of the walls
    along_x, along_y = is_metal[0, :-1], is_metal[1, :, :-1]
    numbers = np.arange(is_metal[0].size).reshape(is_metal[0].shape)
    first = np.concatenate([numbers[:-1][along_x], numbers[:, :-1][along_y]])
    second = np.concatenate([numbers[1:][along_x], numbers[:, 1:][along_y]])
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(numbers.size,) * 2)
    nodes = np.union1d(first, second)
    conductors = len(set(connected_components(graph, directed=False)[1][nodes]))
    faces = (along_x[:, :-1] & along_x[:, 1:] & along_y[:-1] & along_y[1:]).sum()
    return conductors - 1, conductors - (len(nodes) - len(first) + faces)


KINDS = ("trace", "ring", "slot", "ring slot", "cut")


def keeps_topology(seed):
    rng = np.random.default_rng([7, seed])
    shapes, *wanted = drawn(KINDS[seed % len(KINDS)], rng)
    settings = emadj.Settings(refinement=rng.choice([1, 0.625, 0.4]))
    assert gridded(board(*shapes), settings) == tuple(wanted), (seed, settings.refinement)


@pytest.mark.parametrize("seed", range(20))
def test_random_traces_rings_and_slots_keep_their_topology(seed):
    keeps_topology(seed)


@pytest.mark.reference
def test_so_do_two_hundred_more():
    for seed in range(20, 220):
        keeps_topology(seed)


def followed(case):
    """The case on a uniform grid, with the step that its refusal advises."""
    with pytest.raises(emadj.CaseError, match="use a step of at most") as refusal:
        case.prepare()
    return str(refusal.value), emadj.Settings(
        step=float(re.search(r"at most ([\d.e-]+)", str(refusal.value))[1])
    )


PADS = [disc(emadj.PEC, 1.5, (x, 0.68 * x)) for x in (-4.4, 4.4)]
BROKEN = {
    "falls apart": ([strip(emadj.PEC, 0.6, 0.4, 11), *PADS], 1, 0),
    "leak": (
        [disc(emadj.PEC, 5), air(x=(-2, 2), y=(-2, 2), z=HEIGHT), air(x=(0, 4.85), y=(-0.2, 0.2), z=HEIGHT)],
        1,
        1,
    ),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_uniform_grid_that_breaks_the_metal_is_refused_with_a_step_that_holds_it(fault):
    shapes, *wanted = BROKEN[fault]
    case = board(*shapes, grid=emadj.Grid(step=0.25, uniform=True))
    message, settings = followed(case)
    assert fault in message
    assert re.match(r"shapes\[\d\]: on this grid .* near x = ", message)
    assert gridded(case, settings) == tuple(wanted)


def test_a_stub_that_the_grid_loses_is_found():
    shapes = [metal(x=(-6, -2), y=(-3, 3), z=HEIGHT), metal(x=(-2, 6), y=(0.05, 0.2), z=HEIGHT)]
    assert "falls apart" in followed(board(*shapes, grid=emadj.Grid(step=0.25, uniform=True)))[0]


def test_a_smallest_cell_that_breaks_a_trace_is_named():
    shapes, *wanted = BROKEN["falls apart"]
    with pytest.raises(emadj.CaseError, match=r"lower \[grid\] smallest to") as refusal:
        board(*shapes, grid=emadj.Grid(smallest=0.3)).prepare()
    smallest = float(str(refusal.value).rpartition(" ")[2])
    assert gridded(board(*shapes, grid=emadj.Grid(smallest=smallest))) == tuple(wanted)


def test_a_trace_narrower_than_the_usual_least_cell_holds():
    shapes = [metal(x=(-6, -4), y=(-1, 1), z=HEIGHT), metal(x=(4, 6), y=(-1, 1), z=HEIGHT)]
    assert gridded(board(*shapes, metal(x=(-4, 4), y=(0, 0.05), z=HEIGHT))) == (1, 0)


def test_a_sharp_tip_is_no_break():
    tip = emadj.Polygon(material=emadj.PEC, axis="z", z=HEIGHT, points=[(-6, -4), (-5.3, -5), (7, 4)])
    solver = board(tip, grid=emadj.Grid(step=0.2, uniform=True))._solver(emadj.Settings())
    assert solver.discretisation.resolution.needs == ()


def test_a_slanted_solid_wall_thinner_than_a_cell_is_refused():
    wall = strip(emadj.PEC, 0.5, 0.2, 12, z=(1, 3))
    with warnings_held():
        assert "shapes[1]" in followed(board(wall, grid=emadj.Grid(step=0.25, uniform=True)))[0]
