"""The grid's own derivative by every dimension of the solids, beside central differences. Exactness
needs no fine grid.

A coefficient has a small kink whenever a facet's corner passes into another cell. Among hundreds of cut cells
one often lies within a thousandth of a cell, so the differences take a much smaller step.
"""

import pytest
import trimesh

import emadj
from emadj import PEC, Cone, Material, Sphere, Stl, Taper
from emadj import Parameter as P
from emadj.solver import algebraic
from tests.parts import guide, relative

EXACT = 1e-4  # what is promised in double precision on a fixed grid
STEP = 3e-6  # rounding then costs about 1e-7
GLASS, STEEL = Material(epsilon=3.0), Material(sigma=2e5)


def sphere(material, folder):
    return Sphere(material=material, x=P("x", 3.1), y=P("y", 3.3), z=P("z", 0.4), radius=P("radius", 2.2))


def cone(material, folder):
    ends, radii = (P("low", 1.3), P("high", 5.6)), (P("foot", 2.4), P("top", 1.9))
    return Cone(material=material, axis="y", x=P("x", 3.1), z=P("z", 0.4), y=ends, radius=radii)


def taper(material, folder):
    first = {"x": (P("left", 0.7), 5.6), "y": (1.2, P("roof", 6.3)), "z": (P("low", -2.3), P("high", 1.6))}
    last = {"x_end": (1.3, P("right", 5.2)), "y_end": (P("floor", 1.6), 5.7)}
    return Taper(material=material, axis="z", **first, **last)


def stl(material, folder):
    """A tilted prism of seven sides, which has no symmetry on the grid."""
    turn = trimesh.transformations.rotation_matrix(0.4, (1, 2, 0.5))
    trimesh.creation.cylinder(1, 1.7, sections=7, transform=turn).export(folder / "nut.stl")
    place, size = {"x": P("x", 3.1), "y": P("y", 3.3), "z": P("z", 0.4)}, P("scale", 2.1)
    return Stl(material=material, file=folder / "nut.stl", scale=(P("wide", 2.3), size, size), **place)


def errors(shape, is_each):
    """Of the derivative by each parameter, or along one direction that moves them all."""
    band, grid = emadj.Frequencies("6 GHz", "12 GHz", 3), emadj.Grid(step=1, uniform=True)
    case = guide(shape, a=8, b=8, length=4, frequencies=band, grid=grid, boundary={"x": "pmc"})
    solver = case.prepare(algebraic(emadj.Settings(precision="double", threads=1)))
    result = solver.solve()
    pinned, values = solver.pinned(result), result.parameters

    def error(direction):
        ahead, behind = (
            pinned.solve(
                {name: values[name] + step * own for name, own in direction.items()}, derivatives=False
            ).s
            for step in (STEP, -STEP)
        )
        return relative(
            sum(own * result.ds[name] for name, own in direction.items()), (ahead - behind) / 2 / STEP
        )

    together = {name: (-0.8) ** n for n, name in enumerate(values)}
    return {name: error({name: 1}) for name in values} if is_each else {"all": error(together)}


@pytest.mark.parametrize(("shape", "count"), [(sphere, 4), (cone, 6), (taper, 6), (stl, 5)])
def test_each_derivative_of_a_metal_solid_is_exact(shape, count, tmp_path):
    found = errors(shape(PEC, tmp_path), is_each=True)
    assert len(found) == count and max(found.values()) < EXACT, found


@pytest.mark.parametrize(("shape", "material"), [(sphere, GLASS), (stl, GLASS), (cone, STEEL)])
@pytest.mark.reference
def test_so_are_those_of_dielectrics_and_of_metal_with_loss(shape, material, tmp_path):
    assert errors(shape(material, tmp_path), is_each=False)["all"] < EXACT
