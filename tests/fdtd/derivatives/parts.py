"""Seeded families of parts in a TEM line, which finite elements solve too. Lengths are in mm."""

import dataclasses

import numpy as np

import emadj
from emadj import Parameter
from tests.parts import A, guide, metal

BAND = emadj.Frequencies("9 GHz", "11 GHz", 3)
FEM = emadj.Settings(solver="fem")
HEIGHT = 8.0


def line(*shapes, **keys):
    """E lies in the plane, so that metal edges have their strongest singularity."""
    return guide(*shapes, a=4, b=HEIGHT, length=14, frequencies=BAND, boundary={"x": "pmc"}, **keys)


def drawn(rng, **ranges):
    return [Parameter(name, float(rng.uniform(*ends))) for name, ends in ranges.items()]


def pad(rng):
    """Metal that rests on a wider dielectric."""
    g, t = drawn(rng, g=(1, 2), t=(2, 4))
    ceramic = emadj.Material(epsilon=rng.uniform(3, 10))
    return line(emadj.Box(material=ceramic, y=(0, g), z=(-1.2, t + 1.2)), metal(y=(g, HEIGHT), z=(0, t)))


def twins(rng):
    """Two irises whose edges share a grid line, so that the lines can follow only one."""
    gap, second = rng.uniform(2, 4), rng.uniform(5, 7)
    irises = ("first", -1.5, 0), ("second", second, second + 1.5)
    return line(*(metal(y=(Parameter(name, gap), HEIGHT), z=ends) for name, *ends in irises))


def turned(rng, material=emadj.PEC):
    """A bar at an angle. No motion by axis follows it."""
    length, angle = drawn(rng, length=(3.5, 5), angle=(0.3, 1.2))
    corners = [(-0.5, -0.8), (0.5, -0.8), (0.5, 0.8), (-0.5, 0.8)]
    points = [
        (f"3.6 + {u}*length*sin(angle) + {v}*cos(angle)", f"{u}*length*cos(angle) - {v}*sin(angle)")
        for u, v in corners
    ]
    case = line(emadj.Polygon(material=material, axis="x", points=points))
    return dataclasses.replace(case, parameters=[length, angle])


def turned_dielectric(rng, **loss):
    return turned(rng, emadj.Material(epsilon=rng.uniform(4, 10), **loss))


def rod(rng, **material):
    r, y = drawn(rng, r=(1.5, 2.2), y=(3, 3.6))
    filling = emadj.Material(**material) if material else emadj.PEC
    return line(emadj.Cylinder(material=filling, axis="x", radius=r, y=y, z=0))


def dielectric_rod(rng):
    return rod(rng, epsilon=Parameter("eps", rng.uniform(6, 14)))


def nearly_touching(rng):
    """A slab whose face lies in the same cell as that of an inductive iris in WR-90."""
    t, front = rng.uniform(1, 2), rng.uniform(0.001, 0.004)
    slab = emadj.Box(material=emadj.Material(epsilon=rng.uniform(2, 5)), z=(Parameter("front", t + front), 5))
    return guide(metal(x=(rng.uniform(9, 14), A), z=(0, Parameter("t", t))), slab, frequencies=BAND)


def part(family, seed=0, **keys):
    return family(np.random.default_rng([seed, *family.__name__.encode()]), **keys)
