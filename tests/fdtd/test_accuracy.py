"""S and dS against independent methods, and against differences of our own S."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj.design.check import check
from tests.parts import (
    DOUBLE,
    DS_LIMIT,
    A,
    B,
    air,
    assert_close,
    guide,
    metal,
    reference,
    relative,
    sample,
    slab_s,
    with_slopes,
)
from tests.reference import hplane

SINGLE_PARTS = ["iris", "thin_iris", "capacitive_iris", "window", "post", "slab"]
COARSE = emadj.Settings(precision="double", refinement=0.45)


@pytest.mark.parametrize("name", SINGLE_PARTS)
def test_default_grid_meets_the_reference(name):
    assert_close(sample(name).solve(), *reference(name))


def test_filter_meets_the_reference():
    # Four resonances multiply the grid's error. The grid is coarser than the default, to save time.
    assert_close(sample("filter").solve(emadj.Settings(refinement=0.75)), *reference("filter"), 0.03, 0.1)


@pytest.mark.parametrize(("a", "band", "w", "t"), [(47.55, (4, 5.8), 31.0, 0.8), (7.112, (27, 39), 2.4, 1.5)])
def test_other_guides_meet_mode_matching(a, band, w, t):
    width, thickness = emadj.Parameter("w", w), emadj.Parameter("t", t)
    ends = {"z": (-thickness / 2, thickness / 2)}
    shapes = metal(**ends), air(x=((a - width) / 2, (a + width) / 2), **ends)
    frequencies = emadj.Frequencies(band[0] * 1e9, band[1] * 1e9, 3)
    result = guide(*shapes, a=a, b=0.45 * a, length=3 * a, frequencies=frequencies).solve()
    exact = with_slopes(
        lambda w, t: hplane.s_matrix(a, [w], t, [], result.frequency, 3 * a, modes=200), w=w, t=t
    )
    assert_close(result, *exact)


def test_every_property_of_a_material_meets_the_closed_form():
    values = {"d": 4.1, "eps": 3.3, "mu": 1.4, "sigma": 0.03, "tangent": 0.01}
    d, eps, mu, sigma, tangent = (emadj.Parameter(*item) for item in values.items())
    material = emadj.Material(epsilon=eps, mu=mu, sigma=sigma, loss_tangent=tangent)
    result = guide(emadj.Box(material=material, z=(-d / 2, d / 2))).solve()
    assert_close(result, *with_slopes(lambda **v: slab_s(result.frequency, **v), **values), ds_limit=0.01)


def test_h_along_the_invariant_axis_meets_the_closed_form():
    """A capacitive strip between parallel plates: B = (4b/λ) ln csc(πg/2b) while b is far below λ."""
    gap, frequencies = emadj.Parameter("g", 4.3), emadj.Frequencies(values=["0.5 GHz", "1 GHz"])
    strips = metal(y=(0, (B - gap) / 2), z=0), metal(y=((B + gap) / 2, B), z=0)
    result = guide(*strips, frequencies=frequencies, boundary={"x": "pmc"}, invariant="x").solve()

    def s11(g):
        k = 2 * np.pi * result.frequency / 299_792_458e3
        shunt = 2j * k * B / np.pi * np.log(1 / np.sin(np.pi * g / (2 * B)))
        return -shunt / (2 + shunt) * np.exp(-50j * k)

    value, slopes = with_slopes(s11, g=4.3)
    assert relative(result.s[:, 0, 0], value) < 0.01
    assert relative(result.ds["g"][:, 0, 0], slopes["g"]) < DS_LIMIT


@pytest.mark.parametrize("name", [*SINGLE_PARTS, "iris_on_grid"])
def test_derivatives_agree_with_differences(name):
    found = sample(name).check(DOUBLE if name == "iris_on_grid" else COARSE)
    assert found.tolerance == 1e-4
    assert found.passed, found.comparisons


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_check_catches_a_derivative_that_is_one_per_cent_off(precision):
    solver = sample("iris").prepare(emadj.Settings(precision=precision))

    class Wrong:
        pinned = solver.pinned

        def solve(self):
            result = solver.solve()
            return dataclasses.replace(result, ds={**result.ds, "t": 1.01 * result.ds["t"]})

    found = check(Wrong())
    assert not found.passed
    assert [row.error > found.tolerance for row in found.comparisons] == [False, True]


def test_order_of_convergence():
    """The edge corrections lift S from order 4/3 to 2; a slope may lose up to one order of that."""
    s, ds = reference("iris")
    factors = np.array([0.45, 0.7, 1.0, 1.5])
    results = [sample("iris").solve(emadj.Settings(refinement=own, estimate=False)) for own in factors]

    def order(errors):
        return -np.polyfit(np.log(factors), np.log(errors), 1)[0]

    assert 1.7 < order([abs(result.s - s).max() for result in results]) < 2.5
    for name, wanted in ds.items():
        assert order([relative(result.ds[name], wanted) for result in results]) > 1


@pytest.mark.parametrize("name", ["iris", "thin_iris", "post", "slab"])
def test_the_error_estimate_is_neither_too_low_nor_needlessly_high(name):
    s, ds = reference(name)
    found = sample(name).refine()
    pairs = [(found.s_error, abs(found.result.s - s).max(), 0.002)]
    pairs += [(found.ds_errors[p], relative(found.result.ds[p], ds[p]), 0.02) for p in ds]
    for estimate, true, small in pairs:
        assert true / 3 <= estimate <= max(3 * true, small)


def curved_parts():
    r, h, x = emadj.Parameter("r", 1.6), emadj.Parameter("h", 4.1), emadj.Parameter("x", 8.2)
    plastic = emadj.Material(epsilon=emadj.Parameter("eps", 4.2), sigma=0.05)
    return {
        "screw": [emadj.Cylinder(material=emadj.PEC, axis="y", radius=r, x=A / 2, z=0, y=(0, h))],
        "wedge": [emadj.Polygon(material=emadj.PEC, axis="y", points=[(0, -x), (h, 0), (0, 5)])],
        "rod": [emadj.Cylinder(material=plastic, axis="y", radius=r, x=x, z=0)],
        "round hole in a sheet": [
            metal(z=0),
            emadj.Cylinder(material=emadj.VACUUM, axis="z", radius=h, x=A / 2, y=B / 2, z=0),
        ],
        "sheets that move along their normal": [metal(z=-x, x=(0, 7)), metal(z=x, x=(0, 2 * h))],
        "septum": [metal(x=x, z=(-h, h))],
    }


@pytest.mark.parametrize("name", curved_parts())
@pytest.mark.reference
def test_other_shapes_agree_with_differences(name):
    case = guide(*curved_parts()[name], frequencies=emadj.Frequencies("9 GHz", "11.5 GHz", 3))
    found = case.check(COARSE)
    assert found.passed, found.comparisons


@pytest.mark.reference
def test_the_vertices_of_a_polygon_do_not_feel_where_they_lie_in_their_cells():
    """Without their correction these slopes swing by 20 % from grid to grid."""
    r, d = emadj.Parameter("r", 1.6), emadj.Parameter("d", 2.1)
    diamond = emadj.Polygon(material=emadj.PEC, axis="y", points=[(9 - r, 0), (9, -d), (9 + r, 0), (9, 2.3)])
    case = guide(diamond, frequencies=emadj.Frequencies("9 GHz", "11 GHz", 3))
    coarse, fine = (case.solve(emadj.Settings(refinement=factor)) for factor in (0.7, 1))
    assert_close(coarse, fine.s, fine.ds, 0.003)  # each grid is up to 2 % off, either way
    assert case.check(COARSE).passed


def test_a_block_has_the_same_slopes_on_any_grid():
    block = metal(x=(0, 2), y=(0, emadj.Parameter("h", 2)), z=(-1, emadj.Parameter("z", 1)))

    def solve(grid):
        band = emadj.Frequencies("2 GHz", "10 GHz", 3)
        return guide(block, a=4, b=4, length=10, frequencies=band, grid=grid, boundary={"x": "pmc"}).solve()

    fine = solve(emadj.Grid(step=0.4))
    assert_close(solve(emadj.Grid()), fine.s, fine.ds)
    on_planes = solve(emadj.Grid(step=0.25, uniform=True))
    assert_close(on_planes, fine.s, fine.ds)


def test_a_needle_is_warned_of():
    points = [(0, -1.5), (emadj.Parameter("h", 7.3), 0.4), (0, 1)]
    with pytest.warns(emadj.EmadjWarning, match="point 2 is only 19° wide"):
        guide(emadj.Polygon(material=emadj.PEC, axis="y", points=points)).prepare()


def test_a_derivative_that_symmetry_makes_zero_passes_the_check():
    r, x = emadj.Parameter("r", 1.6), emadj.Parameter("x", A / 2)
    found = guide(emadj.Cylinder(material=emadj.Material(epsilon=4), axis="y", radius=r, x=x, z=0)).check(
        COARSE
    )
    assert found.passed, found.comparisons
    assert abs(found.result.ds["x"]).max() < 1e-4 * abs(found.result.ds["r"]).max()


def test_a_finely_drawn_polygon_is_a_post():
    r, x = emadj.Parameter("r", 1.6), emadj.Parameter("x0", 8.2)
    points = [(x + r * np.cos(angle), r * np.sin(angle)) for angle in np.arange(120) * np.pi / 60]
    assert_close(
        guide(emadj.Polygon(material=emadj.PEC, axis="y", points=points)).solve(), *reference("post")
    )
