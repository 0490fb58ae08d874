"""FDTD beside finite elements on seeded random parts, with each way that a surface is carried along."""

import dataclasses

import numpy as np
import pytest

import emadj
from tests.fdtd.adjoint.setups import FIELDS_ONLY
from tests.fdtd.derivatives import parts
from tests.fdtd.derivatives.parts import FEM, part
from tests.parts import C, assert_close, guide, relative

COARSE = emadj.Settings(refinement=0.5)
# With the parameters that the grid lines cannot follow.
FAMILIES = {
    parts.pad: (),
    parts.rod: (),
    parts.dielectric_rod: (),
    parts.twins: ("first", "second"),
    parts.turned: ("angle", "length"),
    parts.turned_dielectric: ("angle", "length"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_derivatives_are_as_good_as_s(family, seed):
    """Cells twice the usual size leave four times the usual error."""
    case = part(family, seed)
    result, judge = case.solve(COARSE), case.solve(FEM)
    assert_close(result, judge.s, judge.ds, s_limit=0.006, ds_limit=0.04)
    assert result._numerics.deformed == FAMILIES[family]


@pytest.mark.parametrize("seed", range(2))
def test_faces_that_part_within_a_cell(seed):
    case = part(parts.nearly_touching, seed)
    judge = case.solve(emadj.Settings(solver="modematch"))
    assert_close(case.solve(), judge.s, judge.ds, s_limit=0.002, ds_limit=0.01)


@pytest.mark.parametrize(
    "family", [parts.pad, parts.dielectric_rod, parts.turned], ids=lambda family: family.__name__
)
def test_errors_fall_with_the_cells(family):
    """Cells 2.5 times smaller gain 2.5 at first order, and 6.25 at second. dS is taken as one vector."""
    case = part(family)
    judge = case.solve(FEM)
    coarse, fine = (
        np.array(
            [
                relative(result.s, judge.s),
                relative(*(np.array([r.ds[p] for p in judge.ds]) for r in (result, judge))),
            ]
        )
        for result in (case.prepare(emadj.Settings(refinement=factor)).solve() for factor in (0.3, 0.75))
    )
    assert (coarse / fine > 2.5).all(), coarse / fine


def test_a_parameter_that_sets_a_shape_and_a_material():
    case = part(parts.turned, material=emadj.Material(epsilon="2 + length"))
    judge = case.solve(FEM)
    assert_close(case.solve(COARSE), judge.s, judge.ds, s_limit=0.006, ds_limit=0.04)


def with_responses(case, *responses):
    return dataclasses.replace(case, responses=responses)


@pytest.mark.parametrize("family", [parts.twins, parts.turned_dielectric], ids=lambda family: family.__name__)
def test_the_reversed_time_run_gives_what_the_port_runs_do(family):
    wave = emadj.FieldResponse(name="wave", type="outgoing", port=2, frequency="10 GHz")
    case = with_responses(part(family), wave)
    result = case.solve(dataclasses.replace(FIELDS_ONLY, refinement=0.3))
    for name, ds in case.solve(emadj.Settings(refinement=0.3)).ds.items():
        assert (
            relative(result.responses["wave"].derivatives[name], ds[1, 1, 0]) < 2e-3
        )  # as far as both settle
    assert result._numerics.deformed


@pytest.mark.parametrize("frequency", ["10 GHz", None])
def test_a_loss_in_a_deformed_volume_is_what_the_fluxes_leave(frequency):
    case = with_responses(
        part(parts.turned_dielectric, sigma=0.8),
        emadj.FieldResponse(name="lost", type="dissipation", z=(-9, 9), frequency=frequency),
        emadj.FieldResponse(name="entering", type="flux", z=-9, frequency=frequency),
        emadj.FieldResponse(name="leaving", type="flux", z=9, frequency=frequency),
    )
    result = case.solve(dataclasses.replace(FIELDS_ONLY, refinement=0.3))
    lost, entering, leaving = (response.derivatives for response in result.responses.values())
    assert result._numerics.deformed == ("angle", "length")
    for name in lost:
        assert lost[name] == pytest.approx(entering[name] - leaving[name], rel=2e-3)


def test_a_monitor_around_a_moving_edge_is_named_and_leaves_ds_as_good():
    case = part(parts.turned)
    energy = emadj.FieldResponse(name="stored", type="energy", z=(-6, 6))
    with pytest.warns(emadj.EmadjWarning, match=r"parameters.(angle|length): .* within responses\[1\]"):
        result = with_responses(case, energy).solve(COARSE)
    judge = case.solve(FEM)
    assert_close(result, judge.s, judge.ds, s_limit=0.006, ds_limit=0.04)
    # The advice works: clear of the bar, there is no warning.
    assert with_responses(case, dataclasses.replace(energy, z=(6, 9))).solve(COARSE).converged


def test_a_frequency_just_below_the_cutoff_of_a_higher_mode():
    """That mode takes two wavelengths to decay, and so must do it in the PML."""
    cutoff = C / (2 * parts.HEIGHT)
    case = dataclasses.replace(
        part(parts.twins), frequencies=emadj.Frequencies(values=cutoff * np.array([0.6, 0.996, 1.2]))
    )
    with pytest.warns(emadj.EmadjWarning, match="has no port"):
        result, judge = case.solve(emadj.Settings(refinement=0.7)), case.solve(FEM)
    assert abs(result.s - judge.s).max() < 0.01


def test_a_needle_is_carried_by_its_tip():
    """Its faces are almost parallel, so their speeds alone would leave the tip behind."""
    reach, base, lean = (emadj.Parameter(*item) for item in {"reach": 8.3, "base": 3.0, "lean": 0.4}.items())
    case = guide(
        emadj.Polygon(material=emadj.PEC, axis="y", points=[(0, 0), (reach, lean), (0, base)]),
        frequencies=parts.BAND,
    )
    with pytest.warns(emadj.EmadjWarning, match="the tip at point 2"):
        result, judge = case.solve(COARSE), case.solve(FEM)
    assert relative(result.ds["reach"], judge.ds["reach"]) < 0.01
    assert relative(result.ds["base"], judge.ds["base"]) < 0.08
