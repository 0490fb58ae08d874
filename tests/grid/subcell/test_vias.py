"""Vias below the cell, and lumped parts that sit on copper."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import PEC, Box, Case, Cylinder, Domain, Frequencies, Grid, Material, Parameter, Settings, WavePort
from emadj.parameters.units import ETA0
from emadj.solver import algebraic
from tests.grid.statics import assembly_of

PITCH, HERTZ = 4.0, np.array([1e9, 2e9])
K = 2 * np.pi * HERTZ / 299.792458e9


def row(radius, x, z, step, material=PEC):
    """With its images in the magnetic walls, the via is one of two rows with twice the pitch."""
    r, place = Parameter("r", radius), Parameter("z0", z)
    return Case(
        parameters=[r, place],
        frequencies=Frequencies(values=HERTZ.tolist()),
        domain=Domain(x=(0, PITCH), y=(0, 0.8), z=(-6, 6), boundary={"x": "pmc"}),
        shapes=[Cylinder(material=material, axis="y", radius=r, x=x, z=place)],
        ports=[WavePort(face="-z"), WavePort(face="+z")],
        grid=Grid(step=step, uniform=True),
    )


def reflection(radius, x, z, skin=0):
    """S11 of thin posts, which leaves out terms of (radius/pitch)²."""
    logarithm = np.log(PITCH / (2 * np.pi * radius * np.sin(np.pi * x / PITCH))) + skin / radius
    return -np.exp(-2j * K * (6 + z)) / (1 + 1j * K * PITCH / np.pi * logarithm)


@pytest.mark.parametrize("seed", range(5))
def test_a_via_anywhere_in_a_cell(seed):
    random = np.random.default_rng(seed)
    radius, x, z = np.exp(random.uniform(np.log(0.01), np.log(0.1))), *random.uniform([1.5, -1], [2.5, 1])
    case = row(radius, x, z, step=0.4)
    assert len(assembly_of(case).scene.vias) == 1
    result = case.solve()
    assert abs(result.s[:, 0, 0] - reflection(radius, x, z)).max() < 0.002  # 3 % of the radius
    for name, step in (("r", np.array([1e-7, 0, 0])), ("z0", np.array([0, 0, 1e-7]))):
        wanted = (reflection(*np.add(step, (radius, x, z))) - reflection(radius, x, z)) / 1e-7
        assert result.ds[name][:, 0, 0] == pytest.approx(wanted, rel=0.04)


def test_the_loss_of_a_via_and_its_exact_derivatives():
    sigma = 1e6
    case = row(0.1, 1.87, 0.13, step=0.4, material=Material(sigma=sigma))
    skin = 1 / np.sqrt(1j * K * sigma * ETA0 * 1e-3)
    s = case.solve().s
    wanted = reflection(0.1, 1.87, 0.13, skin) * np.exp(2j * K * 6.13)
    lost = 1 - abs(wanted) ** 2 - abs(1 + wanted) ** 2
    assert 1 - (abs(s[:, :, 0]) ** 2).sum(axis=1) == pytest.approx(lost, rel=0.03)
    assert case.check(algebraic(Settings(precision="double"))).passed


def board(*shapes, **keys):
    ports = [emadj.LumpedPort(x=x, y=(-1, 1), z=(0, 0.5), direction="z") for x in (-3, 3)]
    return Case(
        frequencies=Frequencies(values=[2e9]),
        domain=Domain(x=(-5, 5), y=(-3, 3), z=(0, 3)),
        shapes=[Box(material=Material(epsilon=3), z=(0, 0.5)), *shapes],
        ports=ports,
        **keys,
    )


def strip(x, top=0.535):
    return Box(material=PEC, x=x, y=(-1, 1), z=(0.5, top) if top > 0.5 else 0.5)


@pytest.mark.parametrize(
    ("z", "later", "count"),
    [
        ((0, 0.535), [], 1),
        ((0, 0.5), [], 1),
        ((0.535, 3), [], 1),
        ((0.535, 2), [], 0),  # a free tip
        ((0, 0.535), [Cylinder(material=emadj.VACUUM, axis="z", radius=0.1, x=0, y=0, z=(0.2, 0.3))], 0),
    ],
)
def test_which_cylinders_are_vias(z, later, count):
    case = board(strip((-3, 3)), Cylinder(material=PEC, axis="z", radius=0.2, x=0, y=0, z=z), *later)
    scope = case._scope()
    grid = emadj.grid.discretisation.discretise(case._model(), scope, np.array([2e9]), Settings())
    scene = grid.scene(scope)
    assert len(scene.vias) == count
    (pin,) = (body for body in (*scene.shapes, *scene.vias) if body.label == "shapes[3]")
    assert pin.limits.value[2, 0] <= 0.5 <= pin.limits.value[2, 1]  # it still reaches the copper


def test_a_via_does_not_short_its_clearance():
    """Its node would lie in the plane around it, so a uniform grid is refused with a step that works."""
    hole = Cylinder(material=emadj.VACUUM, axis="z", radius=0.15, x=0.24, y=0.24, z=0.5)
    via = Cylinder(material=PEC, axis="z", radius=0.05, x=0.24, y=0.24)
    case = board(strip((-3, 3), 0.5), hole, via, grid=Grid(step=0.5, uniform=True))
    with pytest.raises(emadj.CaseError, match=r"a via touches metal that it should clear") as refusal:
        case.prepare()
    step = float(str(refusal.value).rpartition("at most ")[2])
    assert len(assembly_of(dataclasses.replace(case, grid=Grid(step=step, uniform=True))).scene.vias) == 1


@pytest.mark.parametrize(
    ("top", "y", "z"), [(0.535, (-1, 1), (0.535, 0.9)), (0.5, (-1, 1), (0.5, 0.9)), (0.535, (-2, 2), 0.535)]
)
def test_a_chip_that_overhangs_its_pads_is_a_whole_resistor(top, y, z):
    """50 ohms in series pass 2/3, less what the short lines of 40 ohms reflect."""
    load = emadj.Load(x=(-0.5, 0.5), y=y, z=z, direction="x", resistance=50)
    case = board(strip((-3, -0.5), top), strip((0.5, 3), top), loads=[load])
    assert abs(case.solve(Settings(refinement=0.35)).s[0, 1, 0]) == pytest.approx(0.65, abs=0.01)


def test_a_chip_with_one_end_in_the_air_is_named():
    load = emadj.Load(x=(-0.5, 0.2), y=(-1, 1), z=(0.535, 0.9), direction="x", resistance=50)
    with pytest.warns(emadj.EmadjWarning, match=r"loads\[1\]: it touches no metal at its high end"):
        assembly_of(board(strip((-3, -0.5)), strip((0.5, 3)), loads=[load]))


def test_a_mask_runs_into_a_clearance_and_the_copper_stays_a_foil():
    mask = Box(material=Material(epsilon=3.5, coating=True), z=(0.5, 0.51))
    hole = Box(material=emadj.VACUUM, x=(-0.3, 0.3), z=(0.5, 0.535))
    scene = assembly_of(board(mask, strip((-3, 3)), hole, dataclasses.replace(mask, x=hole.x))).scene
    assert [body.label for body in scene.shapes if body.flat == 2] == ["shapes[3]", "shapes[4]"]


def test_a_port_that_no_strip_reaches_says_so():
    case = dataclasses.replace(board(strip((-3, 3))), ports=[WavePort(face="-x")])
    with pytest.raises(emadj.CaseError, match="no strip of it reaches this face"):
        case.prepare()
