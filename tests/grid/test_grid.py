"""Grid lines, coefficients and their derivative."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

import emadj
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.mesh import Mesh
from emadj.grid.scene import make_grid_scene
from emadj.grid.subcell import edge_strength
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from tests.grid.parts import discretisation_of
from tests.parts import THROUGH, A, air, guide, metal, sample


def test_moving_faces_lie_mid_cell_on_a_symmetric_graded_grid():
    mesh = discretisation_of(sample("window")).mesh
    for axis, face in enumerate([(A - 14.2) / 2, (10.16 - 4.6) / 2, 0.95]):
        steps = np.diff(mesh.lines[axis])
        assert mesh.index(axis, face) % 1 == pytest.approx(0.5, abs=0.05)
        assert steps == pytest.approx(steps[::-1], rel=1e-6)
        assert abs(np.diff(np.log(steps))).max() < np.log(1.3)


def test_step_and_uniform_override_the_grid():
    graded = discretisation_of(sample("window"), step="0.3 mm").mesh
    assert 0.25 < max(np.diff(line).max() for line in graded.lines) <= 0.3 * (1 + 1e-6)
    even = discretisation_of(sample("iris_on_grid")).mesh
    assert np.concatenate([np.diff(even.lines[0]), np.diff(even.lines[2])]) == pytest.approx(A / 48)


@pytest.mark.parametrize("point", [(0, 0, 1), (0.5, 0.5, 1), (0.3, 0.8, 1.7)])
def test_the_corner_table_is_what_its_definition_gives(point):
    # The interpolation is good to 0.003, which leaves 2 % of an edge's error.
    assert edge_strength.strength(*np.array(point, float)[:, None])[0] == pytest.approx(
        edge_strength.solve_strength(*point), abs=3e-3
    )


def random_shape(rng):
    material = [emadj.PEC, emadj.PEC, emadj.VACUUM, emadj.Material(epsilon=0.8, mu=2)][rng.integers(4)]
    along, u, v = rng.permutation(list("xyz"))
    ends = {axis: tuple(np.sort(rng.uniform(0, 8, 2))) for axis in "xyz"}
    if (kind := rng.integers(3)) == 0:
        return emadj.Box(material=material, **ends)
    if kind == 1:
        centre = {u: rng.uniform(2, 6), v: rng.uniform(2, 6), along: ends[along]}
        return emadj.Cylinder(material=material, axis=str(along), radius=rng.uniform(1, 3.5), **centre)
    return emadj.Polygon(
        material=material, axis=str(along), points=rng.uniform(0, 8, (3, 2)), **{along: ends[along]}
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_oscillation_is_faster_than_the_bound_on_the_time_step(seed):
    rng = np.random.default_rng(seed)
    lines = [np.cumsum([0, *rng.uniform(0.8, 1.2, count)]) for count in rng.integers(4, 16, 3)]
    mesh = Mesh(tuple(8 * line / line[-1] for line in lines))
    sheet = metal(x=tuple(np.sort(rng.uniform(0, 8, 2))), y=(1, 6), z=mesh.lines[2][2])
    shapes = (*(random_shape(rng) for _ in range(4)), sheet)
    structure = Structure(
        emadj.Domain(x=(0, 8), y=(0, 8), z=(0, 8), boundary="pmc"), shapes, THROUGH, emadj.Grid()
    )
    assembly = Assembly(make_grid_scene(structure, Scope([], {}, "mm"), 0.1), mesh)
    elastance, permeability, bound = assembly.sample(assembly.whole())

    def along(axis, matrix):
        a, b, c = (matrix if n == axis else sparse.eye(mesh.shape[n]) for n in range(3))
        return sparse.kron(sparse.kron(a, b), c)

    def volumes(mid_cell):
        sizes = [
            [mesh.primal(n) if (n == c) == mid_cell else mesh.dual(n) for n in range(3)] for c in range(3)
        ]
        return np.ravel([np.einsum("i,j,k->ijk", *lengths) for lengths in sizes])

    x, y, z = (
        along(n, sparse.diags(1 / mesh.primal(n)) @ (sparse.eye(m, k=1) - sparse.eye(m)))
        for n, m in enumerate(mesh.shape)
    )
    curl = sparse.bmat([[None, -z, y], [z, None, -x], [-y, x, None]])
    mu = permeability.ravel()
    faces = np.divide(volumes(False), mu, out=np.zeros(len(mu)), where=mu > 0)
    root = sparse.diags(np.sqrt(faces)) @ curl @ sparse.diags(np.sqrt(elastance.real.ravel() / volumes(True)))
    highest = np.sqrt(eigsh(root.T @ root, 1, v0=rng.normal(size=len(mu)), tol=1e-4)[0][0])
    assert 0.3 * bound < highest <= bound


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        (
            lambda p: [metal(x=(0, p), z=(0, 2)), metal(z=(0, 2), x=(0, 9))],
            "changes nothing, because .* hidden",
        ),
        (lambda p: [metal(x=(0, 5 + 0 * p), z=(0, 2))], "changes nothing; use it"),
        (lambda p: [metal(z=(0, 5)), air(x=(5, 15), z=(p - 5, p))], "skin of metal"),
        (
            lambda p: [metal(x=(0, 5), z=0), metal(x=(p, p + 2), z=0), metal(x=(7, 9), z=0)],
            "opens or closes a gap",
        ),
        (lambda p: [metal(x=(3, 5), y=(p - 5, p + 5.16), z=(0, 2))], "varies along"),
        (lambda p: [metal(x=(0, 4), z=p), metal(x=(18, A), z=5)], "two grid planes"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*later shapes replace all of it")
def test_a_parameter_without_a_derivative_is_refused(shapes, words):
    with pytest.raises(emadj.CaseError, match=f"parameters.p: .*{words}"):
        guide(*shapes(emadj.Parameter("p", 5))).solve()


def test_a_fixed_grid_says_when_a_move_has_left_it():
    solver = sample("iris").prepare()
    for values, words in [({"t": 12}, "beyond the part"), ({"t": 0.05}, "no whole cell")]:
        with pytest.raises(emadj.OffGridError, match=words):
            solver.solve(values)


def test_shapes_that_the_model_cannot_hold_are_named():
    with pytest.raises(emadj.CaseError, match=r"shapes\[1\].* varies along the invariant axis y"):
        guide(metal(y=(0, 4), z=(0, 2)), invariant="y").solve()
    with pytest.warns(emadj.EmadjWarning, match=r"shapes\[1\] lies outside the domain"):
        guide(metal(z=(30, 40))).solve()


def test_a_domain_of_absurd_proportions_is_refused():
    with pytest.raises(emadj.CaseError, match="domain: its sides run from"):
        guide(b=1e299, invariant="y").prepare()
