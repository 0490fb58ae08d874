"""Fields and their responses on whole cells: TLM's steady state, and FDTD's reversed-time run."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Box, CaseError, CurrentSource, FieldResponse, Material, Observer, Parameter
from tests.parts import A, B, C, guide, metal, relative, te10_gamma
from tests.tlm.parts import BOTH, CELL, SOLVED, TLM, H, even, iris, plane

F = "9.4 GHz"
AT_F = emadj.Frequencies(values=[F])
W, D = Parameter("w", 24 * H), Parameter("d", 8 * H)
LOSSY = Material(epsilon=Parameter("eps", 2.0), mu=Parameter("mu", 1.2), sigma=Parameter("sigma", 0.1))
BLOCK = Box(material=LOSSY, x=(8 * H, 32 * H), z=(10 * H, 18 * H))
RESPONSES = [
    FieldResponse(name="out", type="outgoing", port=2, frequency=F),
    FieldResponse(name="flux", type="flux", z=30 * H, frequency=F),
    FieldResponse(name="lost", type="dissipation", frequency=F),
    FieldResponse(name="inside", type="field", field="Hx", x=20.3 * H, y=5, z=14.2 * H, frequency=F),
    FieldResponse(name="energy", type="intensity", field="E", z=(12 * H, 24 * H), frequency=F),
]


def with_study(case, **lists):
    return dataclasses.replace(case, **lists)


def test_the_field_of_an_empty_guide_carries_half_a_watt():
    result = with_study(plane(), observers=[Observer(name="all", frequencies=[F])]).solve(TLM)
    field = result.fields["all"]
    x, z = np.ix_(field.coordinates["x"], field.coordinates["z"])
    gamma, k = te10_gamma(9.4e9), 2 * np.pi * 9.4e9 / C
    impedance = 376.730313 * k / gamma.imag
    wanted = np.sqrt(2 * impedance / (A * B * 1e-6)) * np.sin(np.pi * x / A) * np.exp(-gamma * (z + A))
    assert relative(field.read("Ey")[0, :, 0], wanted) < 3e-3  # dispersion over a hundred cells
    assert relative(field.read("Hx")[0, :, 0], -wanted / impedance) < 3e-3
    assert field.units["Hx"] == "A/m"


def test_tlm_writes_the_fields_and_responses_that_fdtd_writes(tmp_path):
    observer = Observer(name="all", frequencies=[F, "11 GHz"], z=(2, 20))
    case = with_study(plane(BLOCK), responses=RESPONSES, observers=[observer])
    emadj.save(case.solve(TLM), tmp_path / "tlm.h5")
    solved, wanted = emadj.load_result(tmp_path / "tlm.h5"), case.solve()
    # Both are of second order without metal edges; FDTD averages its H across the block's faces.
    for name in ("Ey", "Hx", "Hz"):
        assert relative(solved.fields["all"].read(name), wanted.fields["all"].read(name)) < 0.02
    for name, response in wanted.responses.items():
        assert solved.responses[name].unit == response.unit
        assert relative(solved.responses[name].value, response.value) < 0.01
        if name != "inside":  # there the two interpolate a small derivative between different points
            assert relative(solved.responses[name].derivatives["sigma"], response.derivatives["sigma"]) < 0.01


@pytest.mark.parametrize("magnetic", [False, True])
def test_a_current_radiates_as_on_fdtd(magnetic):
    source = CurrentSource(direction="x" if magnetic else "y", magnetic=magnetic, x=9.0, z=1.0)
    study = {"sources": [source], "observers": [Observer(name="line", field="Ey", frequencies=[F], z=15)]}
    case = with_study(plane(z=(-5, A), boundary={"x": "open", "z": "open"}), ports=[], **study)
    solved, wanted = (case.solve(settings).fields["line"].read("Ey") for settings in (TLM, None))
    assert relative(solved, wanted) < 0.01  # dispersion and the two PMLs


def test_tlm_derivatives_of_every_response():
    source = CurrentSource(direction="z", magnetic=True, x=10.0, z=13 * H, amplitude=50)
    case = with_study(
        plane(*iris(W), BLOCK, frequencies=AT_F),
        responses=RESPONSES,
        sources=[emadj.PortSource(port=1), source],
    )
    for row in case.check(TLM).comparisons:
        assert row.error < (0.04 if row.parameter == "w" else 1e-6), row
    assert max(row.error for row in case.check(SOLVED).comparisons if row.parameter == "w") < 1e-9


@pytest.mark.filterwarnings("ignore:.*the paper's estimate")
@pytest.mark.parametrize(("flat", "field"), [(True, "shifted"), (True, "paper"), (False, "shifted")])
def test_the_reversed_time_run_and_the_port_runs_give_one_estimate(flat, field):
    block = Box(
        material=Material(epsilon=2, mu=1.3, sigma=0.1), y=(0, A if flat else A / 6), z=(8 * H, 8 * H + D)
    )
    shapes = metal(x=(0, W / 2), y=(0, A if flat else A / 6), z=(-8 * H, 0)), block
    case = guide(*shapes, b=A / 3, length=A / 2, grid=even(24), invariant="y" if flat else None)
    settings = dataclasses.replace(CELL, cell_side="metallize", cell_field=field)
    result = with_study(case, responses=RESPONSES[:1]).solve(settings)
    for name in "wd":  # the port's drive is a unit wave to about 1e-4
        assert relative(result.responses["out"].derivatives[name], result.ds[name][2, 1, 0]) < 1e-3


def test_the_transmitted_energy_by_the_reversed_time_run():
    block = Box(material=Material(epsilon=2, sigma=0.1), z=(8 * H, 8 * H + D))
    energy = FieldResponse(name="energy", type="energy", field="Ey", z=A)
    check = with_study(plane(*iris(W), block), responses=[energy]).check(CELL)
    assert {row.response for row in check.comparisons} == {"S", "energy"}
    assert max(row.error for row in check.comparisons) < 0.04  # as for S at this cell


def test_a_functional_keeps_its_explicit_derivative():
    def function(samples):
        scale, total = samples.parameters["scale"], (abs(samples.values) ** 2).sum()
        return scale * total, 2 * scale * samples.values, {"scale": total}

    mine = emadj.Functional(name="mine", function=function, field="Ey", frequencies=[F], z=A)
    case = with_study(plane(*iris(W)), responses=[mine], parameters=[W, Parameter("scale", 2.0)])
    assert case.check(CELL).passed


@pytest.mark.parametrize("settings", BOTH.values(), ids=BOTH)
def test_a_response_among_the_changed_cells_and_a_map_are_refused(settings):
    within = FieldResponse(name="within", type="intensity", z=0, frequency=F)
    with pytest.raises(
        CaseError, match=r"responses\[1\]: its region holds cells that one step of 'w' changes"
    ):
        with_study(plane(*iris(W)), responses=[within]).solve(settings)
    with pytest.raises(CaseError, match=r"maps\[1\]: .* cells that may be partly filled"):
        with_study(plane(*iris(W)), maps=[emadj.SensitivityMap(name="map", response="S21")]).solve(settings)


@pytest.mark.parametrize(
    ("observer", "message"),
    [
        (Observer(name="frames"), "does not follow a field in time"),
        (Observer(name="high", frequencies=["20 GHz"]), "outside the case's band"),
        (Observer(name="buried", frequencies=[F], x=2, z=0), "inside metal"),
    ],
)
def test_what_tlm_cannot_record_is_refused(observer, message):
    with pytest.raises(CaseError, match=rf"observers\[1\]: .*{message}"):
        with_study(plane(*iris()), observers=[observer]).solve(TLM)
