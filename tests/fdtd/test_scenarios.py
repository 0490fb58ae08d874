"""Ways in which field solvers are known to fail their users."""

import dataclasses
import gc
import tracemalloc

import numpy as np
import pytest

import emadj
from tests.parts import (
    DOUBLE,
    THROUGH,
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
    te10_gamma,
    with_slopes,
)
from tests.reference import hplane

W, T = emadj.Parameter("w", 12.1), emadj.Parameter("t", 2.3)
WALL = (-T / 2, T / 2)
OPENING = ((A - W) / 2, (A + W) / 2)
EVEN = emadj.Grid(step=A / 48, uniform=True)


@pytest.mark.parametrize("axes", ["xyz", "yzx", "zxy", "yxz", "xzy", "zyx"])
@pytest.mark.parametrize("grid", [emadj.Grid(), emadj.Grid(step=0.6, uniform=True)], ids=["2-D", "3-D"])
def test_orientation_does_not_matter(axes, grid):
    def iris(wide, narrow, along):
        return emadj.Case(
            frequencies=emadj.Frequencies("9 GHz", "12 GHz", 3),
            domain=emadj.Domain(**{wide: (0, A), narrow: (0, B / 3), along: (-25, 25)}),
            shapes=[metal(**{along: WALL}), air(**{wide: OPENING, along: WALL})],
            ports=[emadj.WavePort(face=sign + along) for sign in "-+"],
            grid=grid,
        ).solve()

    plain = iris(*"xyz")
    assert plain.details["dimensions"] == 2 + grid.uniform
    assert_close(iris(*axes), plain.s, plain.ds, 1e-4, 1e-3)  # the grids are equal: only settling differs


def test_half_model_with_a_magnetic_wall():
    shapes = metal(z=WALL), air(x=OPENING, z=WALL)
    assert_close(guide(*shapes, x=(0, A / 2), boundary={"x": ["pec", "pmc"]}).solve(), *reference("iris"))


@pytest.mark.parametrize("band", [(10.4, 10.4, 1), (8.4, 12.4, 201), (10.3, 10.5, 3), (7.4, 12.9, 12)])
def test_the_pulse_does_not_matter(band):
    def at_centre(start, stop, points):
        frequencies = emadj.Frequencies(start * 1e9, stop * 1e9, points)
        result = sample("iris", frequencies=frequencies, grid=emadj.Grid(step=0.5, uniform=True)).solve()
        return {name: ds[abs(result.frequency - 10.4e9) < 1] for name, ds in result.ds.items()}

    found = at_centre(*band)
    for name, wanted in at_centre(8.4, 12.4, 9).items():
        assert relative(found[name], wanted) < 0.005


def test_a_lossless_slab_still_has_a_slope_for_loss():
    result = sample("slab").solve(sigma=0)
    exact = with_slopes(lambda **v: slab_s(result.frequency, **v), **result.parameters)
    assert_close(result, *exact, ds_limit=0.01)
    assert sample("slab").with_values(sigma=0).check().passed


@pytest.mark.reference
def test_the_slope_integrates_to_the_change_across_grid_lines():
    solver = sample("iris_on_grid").with_values(t=2.3).prepare()
    widths = 11.43 + np.linspace(0, 4, 33) * A / 48  # each face crosses two cells, and lands on three lines
    results = [solver.solve({"w": width}) for width in widths]
    s, ds = np.array([r.s for r in results]), np.array([r.ds["w"] for r in results])
    assert relative(np.trapezoid(ds, widths, axis=0), s[-1] - s[0]) < 0.02
    # Continuous: no step differs from what the slopes at its ends predict by more than the kink of 4 %.
    for change, slope in zip(np.diff(s, axis=0), (ds[1:] + ds[:-1]) / 2, strict=True):
        assert relative(change, slope * (widths[1] - widths[0])) < 0.04


@pytest.mark.parametrize("as_wall", [False, True])
def test_a_movable_short(as_wall):
    length = emadj.Parameter("L", 7.3)
    shapes, end = ([], length) if as_wall else ([metal(z=(length, 25))], 25)
    result = guide(*shapes, z=(-25, end), ports=THROUGH[:1]).solve()
    gamma = te10_gamma(result.frequency)[:, None, None]
    assert_close(result, -np.exp(-2 * gamma * 32.3), {"L": -2 * gamma * result.s}, ds_limit=0.01)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_rectangle_is_the_same_as_a_box_or_a_polygon(direction):
    points = [(3, -T / 2), (W / 2, -T / 2), (W / 2, T / 2), (3, T / 2)][::direction]
    box = guide(metal(x=(3, W / 2), z=WALL)).solve()
    polygon = guide(emadj.Polygon(material=emadj.PEC, axis="y", points=points)).solve()
    assert_close(polygon, box.s, box.ds, 1e-6, 1e-5)  # the same coefficients, to rounding


def test_a_ringing_cavity_runs_until_its_derivatives_settle():
    length, w = emadj.Parameter("l", 18.6), emadj.Parameter("w", 5.6)
    walls = [(-length / 2 - 1, -length / 2), (length / 2, length / 2 + 1)]
    shapes = [part for z in walls for part in (metal(z=z), air(x=((A - w) / 2, (A + w) / 2), z=z))]
    case = guide(*shapes, frequencies=emadj.Frequencies("9.9 GHz", "10.3 GHz", 201), grid=EVEN, invariant="y")
    result = case.solve()
    delay = result.response("group_delay(S21)").value
    assert 400 < np.pi * result.frequency[delay.argmax()] * delay.max() < 900  # the loaded Q
    longer = case.solve(emadj.Settings(steps=4 * result.details["steps"]))
    assert_close(result, longer.s, longer.ds, 1e-3, 0.01)
    with pytest.warns(emadj.EmadjWarning, match="not converged"):
        assert not case.solve(emadj.Settings(steps=result.details["steps"] // 4)).converged


@pytest.mark.parametrize("ports", [1, 2])
def test_no_state_is_left_between_designs_or_depends_on_threads(ports):
    case = sample("window", grid=emadj.Grid(step=0.41, uniform=True), ports=THROUGH[:ports])
    first = case.solve(emadj.Settings(threads=1))
    other = case.solve(w=13)
    again = case.solve(emadj.Settings(threads=2))
    assert not np.allclose(first.s, other.s, atol=0.01)
    assert np.array_equal(first.s, again.s)
    assert all(np.array_equal(first.ds[name], again.ds[name]) for name in first.ds)


def test_a_run_that_cannot_settle_ends_early_and_says_why():
    with pytest.warns(emadj.EmadjWarning, match="allow more steps"):
        assert not sample("iris").solve(emadj.Settings(steps=1)).converged
    # The pulse holds next to nothing at the bottom of a band of 5000 to 1.
    case = guide(
        emadj.Box(material=emadj.Material(epsilon=T), z=(0, 5)),
        boundary={"x": "pmc"},
        frequencies=emadj.Frequencies(1e6, 5e9, 3),
    )
    with pytest.warns(emadj.EmadjWarning, match="rounding limits it"):
        assert case.solve().details["steps"] < 100_000


def test_memory_does_not_grow_with_the_steps():
    case = sample("window", grid=emadj.Grid(step=0.8, uniform=True))
    steps = case.solve().details["steps"]

    def peak(steps):
        # The peak of two threads, or with garbage about, depends on their timing.
        gc.collect()
        tracemalloc.start()
        case.solve(emadj.Settings(steps=steps, threads=1))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20 * steps) < 1.05 * peak(2 * steps)


def on_substrate(*copper):
    substrate = emadj.Box(material=emadj.Material(epsilon=2.2), z=(-1.5, 0.3))
    return guide(substrate, *copper, frequencies=emadj.Frequencies("9 GHz", "12 GHz", 3)).solve()


# The limits allow for the move itself, at about 0.3 a millimetre.
@pytest.mark.parametrize(
    ("level", "limit"), [(np.nextafter(0.3, 1), 1e-5), (0.1 + 0.2, 1e-5), (0.33, 0.02), (0.27, 0.02)]
)
def test_a_sheet_just_off_its_substrate_is_kept(level, limit):
    exact = on_substrate(metal(x=(0, W), z=0.3))
    assert abs(exact.s - on_substrate().s).max() > 0.3
    assert_close(on_substrate(metal(x=(0, W), z=level)), exact.s, exact.ds, limit)


def test_copper_foil_keeps_its_thickness_on_the_grid_of_a_sheet():
    """Finite elements resolve the foil. As a sheet, its S would be 0.01 off."""
    substrate = emadj.Box(material=emadj.Material(epsilon=2.2), z=(-1.5, 0.3))
    copper = metal(x=(0, W), z=(0.3, 0.3 + emadj.Parameter("c", 0.035)))
    case = guide(substrate, copper, frequencies=emadj.Frequencies("9 GHz", "12 GHz", 3))
    found, judge = case.solve(), case.solve(emadj.Settings(solver="fem"))
    assert found.details["time step"] > 0.8 * on_substrate(metal(x=(0, W), z=0.3)).details["time step"]
    assert_close(found, judge.s, judge.ds, 0.002, 0.03)
    with (
        pytest.warns(emadj.EmadjWarning, match="is modelled as a sheet"),
        pytest.raises(emadj.CaseError, match=r"parameters\.c"),
    ):
        case.solve(emadj.Settings(solver="tlm"))


def test_metal_that_would_leak_or_vanish_is_refused_by_name():
    with pytest.raises(emadj.CaseError, match=r"shapes\[1\].*no whole cell"):
        guide(metal(x=(0, W), z=(0.1, 0.4)), grid=EVEN).solve()
    with pytest.raises(emadj.CaseError, match=r"shapes\[1\].*too narrow"):
        guide(metal(x=(W, W + 0.3), z=0), grid=EVEN).solve()
    with pytest.raises(emadj.CaseError, match=r"shapes\[1\].*no whole cell"):
        guide(emadj.Cylinder(material=emadj.PEC, axis="y", radius=0.2, x=W, z=0), grid=EVEN).solve()


@pytest.mark.parametrize("second", [5.38, emadj.Parameter("u", 5.38)])
def test_faces_a_micrometre_apart_keep_the_time_step(second):
    def solve(offset):
        return guide(metal(x=(0, 5.38), z=(-6, -4)), metal(x=(0, second + offset), z=(4, 4 + T))).solve()

    level, apart = solve(0), solve(0.001)
    assert apart.details["time step"] > 0.8 * level.details["time step"]
    assert abs(apart.s - level.s).max() < 0.002


def test_drawn_walls_are_as_good_as_boundaries():
    shapes = metal(), air(x=(0, A), y=(0, B)), metal(z=WALL), air(x=OPENING, y=(0, B), z=WALL)
    result = guide(*shapes, x=(-1.3, A + 2), y=(-0.7, B + 1)).solve(emadj.Settings(refinement=0.8))
    assert_close(result, *reference("iris"))
    assert abs((abs(result.s) ** 2).sum(axis=1) - 1).max() < 0.005


@pytest.mark.filterwarnings("ignore:.*has no port")
def test_a_short_reflects_tm11():
    # In WR-90 the modes run TE10, TE20, TE01, TE11, TM11.
    ports = [emadj.WavePort(face="-z", mode=5)]
    frequencies = emadj.Frequencies("18 GHz", "19 GHz", 3)
    case = guide(metal(z=(emadj.Parameter("L", 1), 5)), length=5, ports=ports, frequencies=frequencies)
    result = case.solve(emadj.Settings(refinement=0.7))
    gamma = np.sqrt(te10_gamma(result.frequency) ** 2 + (np.pi / B) ** 2)[:, None, None]
    assert abs(abs(result.s) - 1).max() < 1e-3
    assert_close(result, -np.exp(-12 * gamma), {"L": -2 * gamma * result.s})


@pytest.mark.parametrize("step", [1.0, 0.85])
def test_a_square_guide_has_a_fixed_polarisation(step):
    """Mode 1 has E along the later axis, y, so it alone sees this iris as an inductance."""
    ports = [emadj.WavePort(face=face, mode=mode) for mode in (1, 2) for face in ("-z", "+z")]
    frequencies = emadj.Frequencies("7.6 GHz", "8.6 GHz", 3)
    shapes = metal(z=WALL), air(x=OPENING, z=WALL)
    result = guide(*shapes, b=A, ports=ports, frequencies=frequencies, grid=emadj.Grid(step=step)).solve()
    wanted = hplane.s_matrix(A, [12.1], 2.3, [], result.frequency, 25, modes=200)
    assert abs(result.s[:, :2, :2] - wanted).max() < 0.005
    assert abs(result.s[:, 2:, :2]).max() < 1e-4


def test_slopes_know_what_lies_behind_a_face():
    slab, r = (
        sample("slab", frequencies=emadj.Frequencies("8.4 GHz", "9.4 GHz", 3)),
        emadj.Parameter("r", 2.1),
    )
    hole = emadj.Cylinder(material=emadj.VACUUM, axis="y", radius=r, x=9, z=0.4)
    overlapping = [
        metal(x=(0, 2 * r), z=(-6, 1)),
        emadj.Box(material=emadj.Material(epsilon=4), x=(r, 3 * r), z=(-4.5, r)),
    ]
    for shapes in ([hole], overlapping):
        found = dataclasses.replace(slab, shapes=[*slab.shapes, *shapes]).check(
            dataclasses.replace(DOUBLE, refinement=0.3)
        )
        assert found.passed, found.comparisons


@pytest.mark.parametrize(("start", "stop"), [(6.58e9, 11e9), (6.6e9, 8e9)])
def test_derivatives_settle_in_a_band_that_starts_at_the_cutoff(start, stop):
    """The runs once ended while the waves at 6.557 GHz still moved dS by 1.3 %. The grid leaves 0.2 %."""
    case = sample("capacitive_iris", frequencies=emadj.Frequencies(start, stop, 9))
    found, wanted = case.solve(), case.solve(emadj.Settings(solver="modematch"))
    assert max(relative(found.ds[name], own) for name, own in wanted.ds.items()) < 0.005
