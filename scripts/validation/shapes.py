"""Shapes of every kind, and the horn, beside independent methods."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import errors, per_cent
from tests.geometry import references, samples
from tests.geometry.redrawn import CASES, REDRAWN
from tests.parts import A, B, reference, sample

TITLE = "Shapes"
DRAWN = ("rounded_window", "twist", "spline_taper")


def row(label, case, wanted):
    s, ds = errors(case.solve(), *wanted())
    return label, f"{s:.4f}", per_cent(ds)


def horn():
    result = sample("horn").solve()
    mouth, length = (result.parameters["width"], result.parameters["height"]), result.parameters["length"]
    estimate = references.horn_gain(result.frequency, (A, B), mouth, length)
    gain = result.response("gain(theta=0, phi=0)").value
    return (
        f"The gain of `horn`, {gain[0]:.1f} to {gain[-1]:.1f} dBi, is within "
        f"{np.max(abs(gain - estimate)):.1f} dB of the estimate from the field of its aperture, which "
        "leaves out the rim."
    )


def study():
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            row("metal sphere", *samples.sphere()),
            row("dielectric sphere", *samples.sphere(epsilon=4.0)),
            row("metal sphere from STL", *samples.imported_sphere(Path(folder))),
            row("cone", *samples.cone(48, 80)),
            row("taper", *samples.taper(10, 40)),
        ]
        drawn = [(name, emadj.load(CASES / f"{name}.toml"), name) for name in DRAWN]
        for way, redraw in REDRAWN.items():
            name, case = redraw(Path(folder))
            drawn.append((f"{name} {way}", case, name))
        others = [row(label, case, partial(reference, name)) for label, case, name in drawn]
    return [
        "FDTD with the default settings. The spheres stand in an array, beside the Mie series. The cone "
        "and the taper are funnels that end in a sharp rim, beside mode matching on fine stairs.",
        table(("Part", "Error of S", "Error of each dS/dp"), rows),
        "These are judged by curved edge elements of order 4 (NGSolve).",
        table(("Part", "Error of S", "Error of each dS/dp"), others),
        horn(),
    ]
