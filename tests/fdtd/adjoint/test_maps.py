"""Sensitivity maps and design regions, beside parameters, differences and closed forms."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import DesignRegion, Parameter, SensitivityMap
from emadj.parameters.units import EPS0
from emadj.solver import algebraic
from tests.fdtd.adjoint.setups import ENERGY, EXACT, FIELDS_ONLY, NARROW, cut_short, errors, transition
from tests.fdtd.adjoint.test_gradients import AT_A_FREQUENCY, EVERY_TYPE, LIMIT, SHORT
from tests.parts import DOUBLE, A, B, C, air, guide, metal, relative, slab_s, te10_gamma

CERAMIC = emadj.Material(epsilon=3.5, sigma=0.2)


def total(field, name, **ranges):
    """The sum over the cells within some ranges."""
    inside = [
        abs(field.coordinates[a] - np.mean(ranges.get(a, 0))) < np.ptp(ranges.get(a, (-99, 99))) / 2
        for a in "xyz"
    ]
    return (field.read(name) * np.einsum("i,j,k", *inside)).sum(axis=(-3, -2, -1))


@pytest.mark.parametrize("subject", ["energy", "S21", "db(S11)"])
def test_the_cells_of_a_part_add_up_to_its_parameters(subject):
    """The insert's faces lie on grid planes, so the two are the same sum in another order."""
    case = transition(maps=[SensitivityMap(name="map", response=subject)])
    fixed = dataclasses.replace(case.shapes[0], x=None, z=(4, 9))
    result = dataclasses.replace(case, shapes=[fixed, *case.shapes[1:]], parameters=()).solve(DOUBLE)
    found, wanted = result.fields["map"], result.response(subject).derivatives
    assert relative(total(found, "epsilon", z=(4, 9)), wanted["eps"]) < 1e-6
    assert relative(total(found, "sigma", z=(4, 9)), wanted["sigma"]) < 1e-6


@pytest.mark.parametrize(
    ("shapes", "share"),
    [
        (lambda n: [metal(x=(8 - n, 13 + n), y=(3 - n, 6.5 + n), z=(-2 - n, 2 + n))], 1),
        (
            lambda n: [
                metal(x=(5 - n, 18 + n), z=(-2 - n, 2 + n)),
                air(x=(9 + n, 14 - n), z=(-2 - n, 2 + n)),
            ],
            1,
        ),
        (lambda n: [emadj.Cylinder(material=emadj.PEC, axis="y", x=9, z=0, radius=2.5 + n)], 1),
        (lambda n: [metal(x=(0, 7 + n), z=0), metal(x=(17 - n, A), z=0)], 1),
        (
            lambda n: [
                emadj.Polygon(
                    material=emadj.PEC, axis="y", points=[(5 - n, 0), (9, -4 - n), (13 + n, 0), (9, 4 + n)]
                )
            ],
            np.sqrt(0.5),
        ),
    ],
    ids=["block", "hole", "post", "sheets", "diamond"],
)
def test_the_metal_map_adds_up_to_growing_the_metal(shapes, share):
    """One-sided moves of 1e-5 cells, in single precision."""
    case = guide(*shapes(Parameter("n", 0)), length=12, frequencies=NARROW, grid=emadj.Grid(step=2.4))
    flat = case.shapes[0].y is None
    inner = SensitivityMap(
        name="map", response="S11", x=(2.4, A - 2.4), y=None if flat else (1.2, B - 1.2), z=(-9, 9)
    )
    result = dataclasses.replace(case, maps=[inner]).solve(algebraic(emadj.Settings()))
    assert relative(share * total(result.fields["map"], "metal"), result.ds["n"][:, 0, 0]) < 0.002


def test_maps_of_an_empty_guide():
    """A cell changes S21 by −j k² sin²(πx/a)·V·δε/(β a b), and a wall that moves in shortens a."""
    case = dataclasses.replace(
        guide(length=5, frequencies=NARROW), maps=[SensitivityMap(name="m", response="S21")]
    )
    result = case.solve()
    found, frequency = result.fields["m"], result.frequency[:, None, None, None]
    beta, k = te10_gamma(frequency).imag, 2 * np.pi * frequency / C
    shape = np.sin(np.pi * found.coordinates["x"] / A)[:, None, None] ** 2 * found.read("volume")
    wanted = -1j * k**2 * shape / (beta * A * B) * np.exp(-10j * beta)
    # 70 cells a wavelength
    assert relative(found.read("epsilon"), wanted) < 0.005
    assert relative(found.read("sigma"), -1j * wanted / (2 * np.pi * frequency * EPS0)) < 0.005
    by_wall = 10j * np.pi**2 / (A**3 * beta) * np.exp(-10j * beta)
    assert relative(total(found, "metal", x=(-1, 5)), by_wall.ravel()) < 0.005


def lens(**changes):
    keys = {"x": (3, 19), "z": (-9, -4), "cells": (8, 1, 4), "radius": 3, "sharpness": 5, **changes}
    density = np.random.default_rng(2).uniform(0.1, 0.9, keys["cells"])
    return DesignRegion(name="lens", material=CERAMIC, **{"density": density, **keys})


@pytest.mark.parametrize(
    "changes", [{}, {"y": (2, 8), "cells": (6, 3, 2), "z": (-9, -5.5)}], ids=["2-D", "3-D"]
)
def test_a_random_direction_of_the_densities(changes):
    heat = emadj.FieldResponse(name="heat", type="dissipation")
    case = guide(metal(x=(0, 6), z=(0, 4)), length=12, frequencies=NARROW, grid=emadj.Grid(step=2.5))
    case = dataclasses.replace(case, sources=SHORT, designs=[lens(**changes)], responses=[ENERGY, heat])
    solver = case.prepare(dataclasses.replace(EXACT, steps=330))
    assert cut_short(solver.solve, derivatives=False).details["dimensions"] == 2 + bool(changes)
    found = errors(case, steps=330)
    assert ("energy", "lens") in found and ("heat", "lens") in found
    assert max(found.values()) < LIMIT, found


def test_s_by_the_densities_agrees_with_differences():
    """The port runs' derivative is exact only for a settled record, as check's own limit allows."""
    case = dataclasses.replace(
        guide(length=10, frequencies=NARROW, grid=emadj.Grid(step=2)), designs=[lens()]
    )
    check = case.check(DOUBLE)
    assert check.passed and [(row.response, row.parameter) for row in check.comparisons] == [("S", "lens")]


def test_a_uniform_density_is_a_slab():
    region = lens(x=None, z=(-3, 3), cells=(5, 1, 3), density=0.4, sharpness=0)
    result = dataclasses.replace(guide(length=8, frequencies=NARROW), designs=[region]).solve()

    def s(density):
        return slab_s(result.frequency, 6, 1 + 2.5 * density, 0.2 * density, length=8)

    assert abs(result.s - s(0.4)).max() < 0.005  # what the automatic grid promises
    slope = (20 * np.log10(abs(s(0.40001) / s(0.39999))) / 2e-5)[:, 1, 0]
    assert relative(result.gradient("db(S21)", "lens").sum(axis=(0, 1, 2)), slope) < 0.02


def test_new_densities_on_a_prepared_solver_leave_nothing_behind():
    solver = transition(sources=SHORT, designs=[lens()]).prepare(dataclasses.replace(EXACT, steps=300))
    first, other, again = (cut_short(solver.solve, v) for v in (None, {"lens": np.ones(32)}, None))
    assert other.designs["lens"].filled == pytest.approx(1)
    assert (
        other.responses["energy"].value != first.responses["energy"].value == again.responses["energy"].value
    )
    assert (first.gradient("energy", "lens") == again.gradient("energy", "lens")).all()


@pytest.mark.parametrize(("steps", "memory"), [(701, None), (2500, 1e-3), (None, 1.2e-3)])
def test_a_thinned_record_gives_the_gradient_of_the_full_one(steps, memory):
    """Whether the pulse is cut off half way or a span ends abruptly. The filters leave about 1e-5."""
    responses = [ENERGY, EVERY_TYPE[2], *([EVERY_TYPE[4], AT_A_FREQUENCY[3]] if steps else [])]
    responses.append(dataclasses.replace(ENERGY, name="gated", time=("0.3 ns", "0.33 ns")))
    case = transition(sources=SHORT, designs=[lens(x=None, cells=(20, 1, 12))], responses=responses)
    thin = cut_short(case.solve, dataclasses.replace(FIELDS_ONLY, steps=steps, memory=memory))
    full = cut_short(case.solve, dataclasses.replace(EXACT, steps=thin.details["field steps"]))
    assert thin.details["record interval"] > 1 == full.details["record interval"]
    assert thin.details["record"] == ("checkpoints" if memory else "whole")
    for name, response in full.responses.items():
        assert relative(thin.gradient(name, "lens"), full.gradient(name, "lens")) < 1e-4, name
        slopes = (np.array(list(r.derivatives.values())) for r in (thin.responses[name], response))
        assert relative(*slopes) < 1e-4, name
