"""The mesher obeys its user, spends no cells in vain, and says what sets its smallest cell."""

import dataclasses
import re

import numpy as np
import pytest

import emadj
from emadj import CaseError, Grid, GridRegion, Parameter, Settings
from tests.parts import A, assert_close, guide, metal, sample

FEM = Settings(solver="fem")


def lines(case, **keys):
    return case._solver(Settings(**keys)).discretisation.mesh.lines


def sizes_within(line, low, high):
    return np.diff(line)[(line[1:] > low) & (line[:-1] < high)]


@pytest.mark.parametrize("solver", ["fdtd", "tlm"])
@pytest.mark.parametrize("seed", range(4))
def test_a_region_gets_its_cells_and_the_rest_stays_coarse(solver, seed):
    rng = np.random.default_rng(seed)
    low, step = rng.uniform(7, 12), rng.uniform(0.03, 0.1)
    case = sample("iris", grid=Grid(regions=[GridRegion(x=(low, low + 1), step=step)]))
    x = lines(case, solver=solver)[0]
    # A cell that straddles the end of a region has begun to grow.
    assert sizes_within(x, low + step, low + 1 - step).max() <= 1.05 * step
    assert sizes_within(x, 0, 1).min() > 1.2 * step


@pytest.mark.parametrize("name", ["iris", "post", "window", "patch"])
@pytest.mark.parametrize("share", [1.5, 2.5])
def test_no_cell_is_below_the_smallest(name, share):
    smallest = share * sample(name)._solver(Settings()).discretisation.mesh.smallest()
    found = lines(dataclasses.replace(sample(name), grid=Grid(smallest=smallest)))
    assert min(np.diff(line).min() for line in found) >= 0.999 * smallest


@pytest.mark.parametrize("name", ["iris", "post", "window", "dipole"])
def test_a_step_is_the_largest_cell_and_changes_the_grid(name):
    usual = max(np.diff(line).max() for line in lines(sample(name)) if len(line) > 2)
    for step in (0.6 * usual, 2 * usual):
        largest = max(np.diff(line).max() for line in lines(sample(name), step=step) if len(line) > 2)
        assert 0.6 * step < largest <= 1.001 * step


def test_a_case_file_keeps_the_wishes(tmp_path):
    grid = Grid(smallest=0.05, accuracy=0.01, regions=[GridRegion(x=("a/2 - w/2", 7), z=0, step="t/20")])
    emadj.save(sample("iris", grid=grid), tmp_path / "a.toml")
    found, wanted = lines(emadj.load(tmp_path / "a.toml")), lines(sample("iris", grid=grid))
    assert all(np.array_equal(*pair) for pair in zip(found, wanted, strict=True))
    assert sizes_within(found[0], 5.6, 6.8).max() < 2.3 / 19


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Grid(regions=[GridRegion(x=(30, 40), step=1)]), r"regions\[1\].*outside the domain.*22.86"),
        (lambda: Grid(regions=[GridRegion(x=(4, 3), step=1)]), "low end first"),
        (lambda: Grid(regions=[GridRegion(x=4, step=-1)]), "step.*positive"),
        (lambda: Grid(regions=[GridRegion(x=4, step=1e-9)]), "too small"),
        (lambda: Grid(regions=[GridRegion(step=1)]), "it has no place"),
        (lambda: Grid(regions=[GridRegion(x=4, step=1)], uniform=True), "one cell size"),
        (lambda: Grid(smallest=2, step=1), "more than the largest cell"),
        (lambda: Grid(smallest=0), "positive"),
    ],
)
def test_a_bad_wish_is_refused(make, words):
    with pytest.raises(CaseError, match=words):
        sample("iris", grid=make()).prepare()


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (Grid(), r"of shapes\[2\], at "),
        (Grid(regions=[GridRegion(z=-3, step=0.01)]), r"grid.regions\[1\], at z = -[23]"),
        (Grid(smallest=0.3), "grid.smallest"),
    ],
)
def test_show_names_what_sets_the_smallest_cell(grid, words, tmp_path):
    pin = emadj.Cylinder(material=emadj.PEC, axis="y", radius=0.3, x=16, z=6)
    facts = guide(metal(x=(0, 6), z=(-2, 2)), pin, grid=grid).show(tmp_path / "a.png")
    assert re.search(words, facts["smallest cell set by"]), facts
    assert {"cells", "memory", "time"} <= facts.keys()


@pytest.mark.parametrize("seed", range(2))
def test_a_part_that_is_uniform_between_side_walls_needs_few_cells_there(seed):
    rng = np.random.default_rng(seed)
    r, y = Parameter("r", rng.uniform(1, 2.5)), Parameter("y", rng.uniform(3.5, 5))
    if seed:
        slab = emadj.Box(material=emadj.Material(epsilon=3), y=(0, y), z=(-r, r))
        case = guide(slab, frequencies=emadj.Frequencies("8 GHz", "10 GHz", 4))
        # Finite elements cannot solve it. A region brings the usual cells back.
        judge = dataclasses.replace(case, grid=Grid(regions=[GridRegion(x=(0, A), step=0.5)])).solve()
    else:
        case = guide(emadj.Cylinder(material=emadj.PEC, axis="x", radius=r, y=y, z=0))
        judge = case.solve(FEM)
    assert len(lines(case)[0]) == 13
    assert_close(case.prepare().solve(), judge.s, judge.ds, 0.002, 0.02)


@pytest.mark.reference
def test_the_corners_of_a_blunt_tip_get_cells_of_their_own():
    h, first, second = Parameter("h", 5.35), Parameter("first", 2.29), Parameter("second", 2.3)
    tip = emadj.Polygon(material=emadj.PEC, axis="y", points=[(0, 0), (h, first), (h, second), (0, 2.82)])
    case = guide(tip, length=14, frequencies=emadj.Frequencies(values=["11.5 GHz"]))
    judge = case.solve(FEM)
    assert_close(case.prepare().solve(), judge.s, judge.ds, 0.002, 0.03)
    with pytest.warns(emadj.EmadjWarning, match=r"two corners of shapes\[1\].*grid.regions"):
        case.prepare(Settings(step=1)).solve()
