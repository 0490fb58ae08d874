"""How the set-up of a solve grows with the copies of a shape, and with the parameters of a spline."""

import time
import warnings

import numpy as np

import emadj
from scripts.benchmarks.common import figure
from scripts.measured_page import table
from tests.parts import ONE_FREQUENCY, guide

TITLE = "Set-up of large drawings"


def posts(count):
    keys = {"radius": emadj.Parameter("r", 1), "repeat": {"count": count, "move": (0, 0, 4)}}
    post = emadj.Cylinder(material=emadj.PEC, axis="y", x=4, z=0, **keys)
    return guide(post, frequencies=ONE_FREQUENCY, z=(-15, 4 * count + 15))


def spline(count):
    places = np.linspace(-15, 15, count + 2)[1:-1]
    heights = emadj.parameter_array("h", (1 + 3 * np.cos(places * np.pi / 30) ** 2).tolist())
    curve = emadj.Spline([(1, -15), *zip(heights, places, strict=True), (1, 15)])
    bump = emadj.Polygon(material=emadj.PEC, axis="y", points=[(-1, -15), curve, (-1, 15)])
    return guide(bump, frequencies=ONE_FREQUENCY)


def set_up(make, count):
    start = time.process_time()
    make(count).solve(emadj.Settings(steps=8, threads=1))
    return time.process_time() - start


def row(label, make, count):
    set_up(make, 3)  # loads the kernels
    usual, large = set_up(make, count), set_up(make, 10 * count)
    return label, count, f"{usual:.1f} s", figure(large / usual)


def study():
    warnings.simplefilter("ignore", emadj.EmadjWarning)  # so few steps do not converge
    rows = [row("posts in a row", posts, 100), row("parameters of a spline", spline, 20)]
    return [
        "The processor time of a solve of 8 time steps on the automatic grid, with all derivatives; one run "
        "each. The grid grows with the row of posts.",
        table(("Size", "From", "Time", "Growth at 10 times that"), rows),
    ]
