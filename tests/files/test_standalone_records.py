"""A record can be integrated from its file alone."""

import dataclasses

import h5py
import numpy as np
import pytest

import emadj
from emadj import FieldResponse, Material, Observer, Settings
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.monitors.observers import make_recorder
from emadj.fdtd.objectives.responses import make_objective
from emadj.grid.regions import GridRegion
from emadj.plot.quantities import shown, sliced
from tests.fdtd.adjoint.setups import F0, NARROW, cut_short
from tests.fdtd.adjoint.test_gradients import SHORT
from tests.parts import B, guide, metal

A = 23
BALANCE = 0.005  # what the manual promises
ROUNDING = 1e-5  # sums in single precision
CERAMIC, FOAM = (
    Material(epsilon=6, loss_tangent=0.02, name="ceramic"),
    Material(epsilon=2, sigma=0.5, name="foam"),
)
BOX = {"x": (3.3, 11.7), "z": (-1.2, 6.9)}


def integrals(record):
    """The sum of volume times each array of an HDF5 group, at the first frequency or time."""
    names = (name for name in record if name.startswith(("loss_", "energy", "flow_", "share_")))
    return {
        n: float((record["volume"][0] * (record[n][0] if record[n].ndim > 3 else record[n])).sum())
        for n in names
    }


def saved(case, folder, settings):
    result = cut_short(case.prepare(settings).solve, derivatives=False)
    emadj.save(result, folder / "a.h5")
    return result, folder / "a.h5"


def content(kind, name, **keys):
    return FieldResponse(name=name, type=kind, frequency=F0, **keys)


@pytest.fixture(scope="module", params=["fdtd", "tlm"])
def part(request, tmp_path_factory):
    """A lossy block and a lossy rod beside a metal wall, driven by 2 W."""
    step = 1 if request.param == "fdtd" else 0.5  # on cells of 1 mm, the flux of TLM is 0.7 % low
    places = {"whole": {}, "box": BOX, "plane": {"z": 9.9}, "side": {"x": 9.2}}
    observers = [Observer(name=name, frequencies=[F0], **place) for name, place in places.items()]
    if request.param == "fdtd":
        observers += [
            Observer(name="yee", frequencies=[F0], staggered=True, **BOX),
            Observer(name="frames", y=5),
        ]
    case = guide(
        emadj.Box(material=CERAMIC, x=(8, 14), z=(-2, 1)),
        emadj.Cylinder(material=FOAM, axis="y", x=6, z=5, radius=2),
        metal(x=(18, A), z=(-7, -5)),
        a=A,
        length=12,
        invariant="y",
        grid=emadj.Grid(step=step, uniform=True),
        frequencies=NARROW,
    )
    responses = [
        content("dissipation", "loss_foam", material=FOAM, **BOX),
        content("dissipation", "loss_ceramic", material=CERAMIC, **BOX),
        content("stored_energy", "energy", **BOX),
        content("flux", "flow_z", z=9.9),
        content("flux", "flow_x", x=9.2),
    ]
    case = dataclasses.replace(
        case, observers=observers, responses=responses, sources=[emadj.PortSource(port=1, amplitude=2)]
    )
    return saved(case, tmp_path_factory.mktemp("part"), Settings(solver=request.param, threads=1))


def test_flux_and_loss_balance_s(part):
    result, path = part
    reflected, transmitted = abs(result.s[1, :, 0]) ** 2
    with h5py.File(path) as file:
        whole, plane = (integrals(file["fields"][name]) for name in ("whole", "plane"))
        (watts,) = file["fields/whole"].attrs["drive_power"]
    assert watts == pytest.approx(2)
    assert plane["flow_z"] / watts == pytest.approx(transmitted, rel=BALANCE)
    assert (whole["loss_foam"] + whole["loss_ceramic"]) / watts == pytest.approx(
        1 - reflected - transmitted, rel=BALANCE
    )


def test_the_densities_add_up_to_the_responses(part):
    result, path = part
    wanted = {"plane": ["flow_z"], "side": ["flow_x"]}
    with h5py.File(path) as file:
        for name in file["fields"].keys() - {"whole", "frames"}:
            for key in wanted.get(name, ["loss_foam", "loss_ceramic", "energy"]):
                value = result.response(key).value
                # Each DFT converges to 1e-4. The staggered record halves the cells that the box's faces cut.
                limit = 0.01 if name == "yee" else 1e-4
                assert integrals(file["fields"][name])[key] == pytest.approx(value, rel=limit, abs=0), (
                    name,
                    key,
                )


def test_volumes_shares_and_materials(part):
    result, path = part
    sizes = {"whole": A * B * 24e-9, "box": 8.4 * B * 8.1e-9, "plane": A * B * 1e-6, "side": B * 24e-6}
    sizes |= {"yee": sizes["box"], "frames": A * 24e-6}
    for name, field in emadj.load_result(path).fields.items():
        volume = field.read("volume")
        assert volume.shape == field.arrays["Ey"].shape
        assert volume[-1].sum() == pytest.approx(sizes[name], rel=1e-9, abs=0)
        assert field.units["volume"] == ("m^3" if name in ("whole", "box", "yee") else "m^2")
        assert np.allclose(sum(field.read(key) for key in field.arrays if key.startswith("share_")), 1)
        assert field.attributes["materials"] == result.fields[name].attributes["materials"]
    with h5py.File(path) as file:
        whole, attributes = integrals(file["fields/whole"]), dict(file["fields/whole"].attrs)
    assert whole["share_ceramic"] == pytest.approx(18 * B * 1e-9, rel=1e-6, abs=0)
    assert whole["share_pec"] == pytest.approx((A - 18) * 2 * B * 1e-9, rel=1e-6, abs=0)
    # At a radius of two cells, the grid's chords leave out 4.5 % of the rod, and so do whole cells.
    assert whole["share_foam"] == pytest.approx(4 * np.pi * B * 1e-9, rel=0.05, abs=0)
    assert list(attributes["materials"]) == ["vacuum", "ceramic", "foam", "pec"]
    assert np.allclose(attributes["sigma"], [0, 0, 0.5, np.inf])
    assert list(attributes["loss_tangent"]) == [0, 0.02, 0, 0]
    assert "peak values" in attributes["conventions"]


def test_loss_lies_only_where_its_material_is(part):
    whole = part[0].fields["whole"]
    for name in ("foam", "ceramic"):
        loss = whole.read(f"loss_{name}")[0]
        assert abs(loss[whole.read(f"share_{name}") == 0]).max() < 1e-9 * loss.max()


def test_frames_carry_the_energy_of_their_drive(tmp_path):
    case = dataclasses.replace(guide(length=6, frequencies=NARROW), observers=[Observer(name="plane", z=0)])
    plane = saved(case, tmp_path, Settings(step=1, s_parameters=False))[0].fields["plane"]
    passed = -(plane.read("volume") * plane.read("Ey") * plane.read("Hx")).sum()
    # Interpolation across 23 cells loses 0.5 %, and the mean of two steps in H another 0.3 %.
    assert passed == pytest.approx(plane.attributes["drive_power"].sum(), rel=0.012)


def test_half_a_sine_wave_is_interpolated_without_loss():
    """Linear interpolation between so few cells would lose over 1 % of a squared field."""
    case = guide(emadj.Box(material=CERAMIC, y=(0, 4), z=(0, 3)), length=6, frequencies=NARROW)
    assembly = case._solver(Settings()).assembly
    region, line = GridRegion(assembly, assembly.scene.domain.value), assembly.mesh.lines[0]
    assert assembly.scene.half_wave == 0
    at_points = region.interpolation(1, 0) @ np.sin(np.pi * line / line[-1])
    assert np.allclose(at_points, np.sin(np.pi * region.points[0] / line[-1]), rtol=1e-12)


@pytest.mark.reference
def test_metal_films_lumped_parts_and_densities_have_their_own_losses():
    """The sums hold for any field, so a random one serves."""
    materials = {
        "copper": Material(sigma=5.8e5),
        "walls": Material(sigma=1e5),
        "film": Material(sigma=300, thickness=0.01),
    }
    copper, walls, film = (dataclasses.replace(own, name=name) for name, own in materials.items())
    case = guide(
        emadj.Box(material=copper, x=(0, 6.3), z=(-3, 0)),
        emadj.Box(material=CERAMIC, x=(7, 15), z=(2, 4)),
        emadj.Box(material=film, x=(9, 17), y=(2, 8), z=4),
        emadj.Cylinder(material=FOAM, axis="x", y=5, z=-5, x=(8, 14), radius=2),
        length=10,
        frequencies=NARROW,
        material=walls,
    )
    lens = emadj.DesignRegion(
        name="lens", material=Material(sigma=1, name="paste"), x=(2, 6), z=(3, 6), cells=(2, 1, 1)
    )
    responses = [
        content("dissipation", own.name, material=own) for own in (copper, walls, film, CERAMIC, FOAM)
    ]
    responses += [content("dissipation", "all"), content("stored_energy", "energy")]
    load = emadj.Load(direction="y", x=18, y=(0, B), z=-4, resistance=90, inductance=2e-9)
    observers = [Observer(name="whole", frequencies=[F0])]
    case = dataclasses.replace(
        case, loads=[load], designs=[lens], responses=responses, observers=observers, sources=SHORT
    )
    context = MonitorContext(case._solver(Settings(step=4, precision="double")).system(), SHORT)
    field = np.random.default_rng(1).normal(size=(6, *context.lattice.shape, 2)) @ [1, 1j]
    recorder, values = make_recorder(observers[0], context, 1, None), {}
    record = recorder.field(field[recorder.entries.components, *recorder.entries.nodes.T][None])
    whole = integrals({name: record.read(name) for name in record.arrays})
    for response in responses:
        objective = make_objective(response, context, np.empty(0, int), np.inf)
        objective.settle(field[objective.entries.components, *objective.entries.nodes.T][None])
        values[response.name] = objective.reading.value
    losses = {name.removeprefix("loss_"): value for name, value in whole.items() if name.startswith("loss_")}
    assert losses.keys() == {"copper", "walls", "film", "ceramic", "foam", "paste", "lumped"}
    assert min(losses.values()) > 0
    found = {**losses, "all": sum(losses.values()), "energy": whole["energy"]}
    assert {name: found[name] for name in values} == pytest.approx(values, rel=1e-9, abs=0)


@pytest.mark.parametrize("quantity", ["E", "H", "flow", "loss", "share_foam", "energy"])
def test_figures(part, quantity):
    whole = part[0].fields["whole"]
    values = sliced(whole, *shown(whole, quantity), {"frequency": 10.4e9, "y": 5})
    parts = {
        "E": ["Ey"],
        "H": ["Hx", "Hz"],
        "flow": ["flow_x", "flow_z"],
        "loss": ["loss_foam", "loss_ceramic"],
    }
    wanted = np.linalg.norm(
        [whole.read(n, frequency=10.4e9, y=5) for n in parts.get(quantity, [quantity])], axis=0
    )
    assert np.allclose(values, wanted, atol=ROUNDING * wanted.max())
    assert shown(whole, None) == ["Ex", "Ey", "Ez", "Hx", "Hy", "Hz"]


def test_the_flow_is_drawn_and_a_missing_loss_is_refused(part, tmp_path):
    result = emadj.load_result(part[1])
    emadj.draw_field(result, "whole", tmp_path / "flow.png", "flow")
    assert (tmp_path / "flow.png").stat().st_size > 10_000
    with pytest.raises(emadj.CaseError, match="nothing in this record has a loss"):
        emadj.draw_field(result, "plane", tmp_path / "loss.png", "loss")
