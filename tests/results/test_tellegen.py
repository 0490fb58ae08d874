"""Tellegen's theorem on stored FDTD fields."""

import dataclasses

import pytest

import emadj
from emadj.solver import algebraic
from tests.pages import run_page
from tests.parts import guide, metal, relative, sample

P = emadj.Parameter
BAND = emadj.Frequencies("9 GHz", "11 GHz", 3)
HERTZ = ["9 GHz", "10 GHz", "11 GHz"]
FIELDS_ONLY = emadj.Settings(precision="double", s_parameters=False)
SETTLED = 1e-5  # a run in double precision ends when its phasors change by 2e-7 of the largest
PORTS = 1e-3  # a port's source launches its wave to 3e-4, and a reaction holds two
FIXED_CELLS = algebraic(emadj.Settings(precision="double"))  # in which a record moves its shapes


def box(**ranges):
    return emadj.Observer(name="box", staggered=True, frequencies=HERTZ, **{"z": (-9, 9), **ranges})


def block_case(flat=False, observer=None, **material):
    plastic = emadj.Material(
        **{"epsilon": P("eps", 3), "sigma": P("sigma", 0.2), "mu": P("mu", 1.3), **material}
    )
    block = emadj.Box(
        material=plastic, x=(5, P("edge", 14.3)), y=None if flat else (0, 6.1), z=(P("front", -3.2), 2)
    )
    post = metal(x=(16.2, 23), z=(3.3, P("back", 7.4)))
    grid = emadj.Grid(step=1 if flat else 2, uniform=True)
    case = guide(block, post, length=20, frequencies=BAND, grid=grid, invariant="y" if flat else None)
    return dataclasses.replace(case, observers=[observer or box()])


def driven(case, source, settings=FIELDS_ONLY, **values):
    source = emadj.PortSource(port=source) if isinstance(source, int) else source
    return dataclasses.replace(case, sources=[source]).solve(settings, **values)


def test_sensitivities_from_two_files_equal_the_solvers_own(tmp_path):
    case = block_case(True)  # the absorbers of the coarse 3-D grid reflect 3e-3, so currents test that one
    own = driven(case, 1, FIXED_CELLS)
    emadj.save(own, tmp_path / "1.h5")
    emadj.save(driven(case, emadj.PortSource(port=2, amplitude=3)), tmp_path / "2.h5")
    first, second = (emadj.load_result(tmp_path / f"{n}.h5").fields["box"] for n in (1, 2))
    for out, (adjoint, amplitude) in enumerate([(first, 1), (second, 3)]):
        found = emadj.reaction_sensitivities(first, adjoint)
        assert list(found) == list(own.ds)
        for name, slope in found.items():
            assert relative(slope / (-2 * amplitude), own.ds[name][:, out, 0]) < PORTS, name
    assert abs(emadj.reaction(first, second).surface).max() < SETTLED  # reciprocity


@pytest.mark.parametrize("observer", [box(), box(x=(3, 12), y=(2, 9), z=(-6, 1))], ids=["guide", "inner box"])
def test_the_identity_holds_between_different_media(observer):
    case = block_case(observer=observer)
    one, other = driven(case, 1), driven(case, 2, eps=4.5, sigma=0.05, mu=1.1, front=-4.4)
    found = emadj.reaction(one.fields["box"], other.fields["box"])
    assert abs(found.materials).min() > 0.01
    assert relative(found.surface, found.materials) < SETTLED


def test_the_surface_term_is_the_change_of_s_however_large():
    case, settings = block_case(True), emadj.Settings(precision="double")
    one, other = driven(case, 1, settings), driven(case, 2, settings, eps=6)
    found = emadj.reaction(one.fields["box"], other.fields["box"])
    assert relative(found.materials / 2, (one.s - other.s)[:, 1, 0]) < PORTS


def test_a_current_reacts_with_the_field_where_it_is_and_has_its_sensitivities():
    place = {"x": 9.3, "y": 7.7, "z": 6.1}
    probe = emadj.FieldResponse(name="probe", type="field", field="Ey", frequency="10 GHz", **place)
    original = driven(dataclasses.replace(block_case(), responses=[probe]), 1)
    adjoint = driven(block_case(), emadj.CurrentSource(direction="y", amplitude=2e-3, **place))
    fields, wanted = (original.fields["box"], adjoint.fields["box"]), original.response("probe")
    assert emadj.reaction(*fields).sources[1] == pytest.approx(2e-3 * wanted.value, rel=10 * SETTLED)
    for name, slope in emadj.reaction_sensitivities(*fields).items():
        assert slope[1] == pytest.approx(2e-3 * wanted.derivatives[name], rel=10 * SETTLED), name


def test_a_loss_tangent_is_stored_as_the_steps_see_it():
    case = block_case(True, loss_tangent=P("tangent", 0.05))
    one, other = driven(case, 1, FIXED_CELLS), driven(case, 2, tangent=0.01)
    found = emadj.reaction(one.fields["box"], other.fields["box"])
    assert relative(found.surface, found.materials) < 10 * SETTLED
    slopes = emadj.reaction_sensitivities(one.fields["box"], one.fields["box"], "tangent", "front")
    assert max(relative(slope / -2, one.ds[name][:, 0, 0]) for name, slope in slopes.items()) < PORTS


def test_what_a_record_cannot_give_is_refused(tmp_path):
    plain = emadj.Observer(name="plain", frequencies=HERTZ)
    case = dataclasses.replace(block_case(True), observers=[box(z=(-9, 0)), plain])
    result = driven(case, 1)
    half, whole = result.fields["box"], driven(block_case(True), 1).fields["box"]
    refusals = {
        "does not hold all that 'eps' changes": (half, half, "eps"),
        "did you mean 'front'": (whole, whole, "frnt"),
        "differ in z": (half, whole),
        "staggered = true": (half, result.fields["plain"]),
        "expected a field": (result, half),
        "different materials": (whole, driven(block_case(True), 1, eps=3.2).fields["box"]),
        "holds no derivatives": (case.prepare(FIELDS_ONLY).solve(derivatives=False).fields["box"], half),
    }
    for message, arguments in refusals.items():
        with pytest.raises(emadj.CaseError, match=message):
            emadj.reaction_sensitivities(*arguments)
    with pytest.raises(emadj.CaseError, match="at least two cells"):
        driven(block_case(True, box(z=3)), 1)
    with pytest.raises(emadj.CaseError, match="all of E and H at frequencies"):
        box(field="E")
    with pytest.raises(emadj.CaseError, match="TLM does not have a staggered"):
        case.solve(emadj.Settings(solver="tlm"))
    emadj.draw_field(result, "box", tmp_path / "box.png")


def test_the_hidden_block_is_found_from_the_data_of_mode_matching():
    case, truth = sample("hidden_block"), {"position": 9.3, "eps": 3.4}
    measured = case.solve(emadj.Settings(solver="modematch"), **truth)
    for goal in case.goals:
        wanted = measured.response(goal.response).value[HERTZ.index(goal.band)]
        assert (goal.min + goal.max) / 2 == pytest.approx(wanted, abs=1e-3)
    optimum = case.optimize()
    assert optimum.met and optimum.values == pytest.approx(truth, rel=0.01)


@pytest.mark.reference
def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("tellegen.md")


def test_fields_on_whole_cells_give_no_sensitivities():
    case = dataclasses.replace(sample("iris_on_grid"), observers=[box()])
    field = driven(case, 1, emadj.Settings(method="cell", s_parameters=False)).fields["box"]
    with pytest.raises(emadj.CaseError, match="by the exact method"):
        emadj.reaction_sensitivities(field, field)
