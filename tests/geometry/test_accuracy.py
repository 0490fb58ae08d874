"""Solids beside methods that share nothing with the grid, and what is refused of them."""

import numpy as np
import pytest

import emadj
from emadj import PEC, Cone, Sphere, Taper
from tests.geometry import samples
from tests.pages import run_page
from tests.parts import assert_close, guide, metal, relative

ONE_THREAD = emadj.Settings(threads=1)


@pytest.mark.parametrize("is_imported", [False, True])
def test_a_metal_sphere_scatters_as_the_mie_series_says(is_imported, tmp_path):
    case, reference = samples.imported_sphere(tmp_path) if is_imported else samples.sphere()
    assert_close(case.solve(ONE_THREAD), *reference())


@pytest.mark.parametrize(
    ("sample", "size", "refinement"), [(samples.cone, (24, 40), 0.5), (samples.taper, (10, 24), 1)]
)
@pytest.mark.reference
def test_a_funnel_agrees_with_mode_matching(sample, size, refinement):
    """The derivative by the flare's length is what is left of two large terms at the sharp rim.

    S may miss by 0.005, and these short series by as much again.
    """
    case, reference = sample(*size)
    assert_close(case.solve(emadj.Settings(threads=1, refinement=refinement)), *reference(), s_limit=0.01)


@pytest.mark.parametrize("clearance", [1e-2, 1e-3, 1e-4])
def test_a_small_free_corner_of_a_cell_does_not_resonate(clearance):
    """A slanted roof passes just above a grid line along x. An edge and its four faces are an LC circuit."""
    roof = Taper(
        material=PEC,
        axis="z",
        z=(-4, 4),
        x=(1, 7),
        x_end=(2, 6),
        y=(2 + clearance, 9),
        y_end=(6 + clearance, 9),
    )
    case = guide(roof, a=8, b=8, length=6, boundary={"x": "pmc"}, grid=emadj.Grid(step=1, uniform=True))
    assembly = case.prepare().solver.assembly
    elastance, permeability, _ = assembly.sample(assembly.whole())
    nu = np.divide(1, permeability.real, out=np.zeros(permeability.shape), where=permeability != 0)
    squares = elastance[0].real * (nu[1] + np.roll(nu[1], 1, 2) + nu[2] + np.roll(nu[2], 1, 1))
    assert squares[squares > 0].min() > (2 * np.pi / 10) ** 2  # k·h: no band has under ten cells a wavelength


def test_a_taper_that_does_not_flare_is_a_box():
    ranges = {"x": (6.2, emadj.Parameter("right", 13.5)), "y": (0, 4.1), "z": (-2, 3)}
    taper = Taper(material=PEC, axis="z", x_end=ranges["x"], y_end=ranges["y"], **ranges)
    found, wanted = (
        guide(own, frequencies=samples.BAND).solve(emadj.Settings(step=2.5, threads=1))
        for own in (taper, metal(**ranges))
    )
    assert abs(found.s - wanted.s).max() < 1e-5  # rounding in single precision
    assert relative(found.ds["right"], wanted.ds["right"]) < 1e-4


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        (Sphere, {"x": 9, "y": 5, "radius": 2}, "z: a sphere needs its centre"),
        (Sphere, {"x": 9, "y": 5, "z": 0, "radius": 0}, r"shapes\[1\]: radius: it must be positive"),
        (Cone, {"axis": "z", "x": 9, "y": 5, "z": (0, 4), "radius": 2}, "radius: a cone needs two"),
        (Cone, {"axis": "z", "x": 9, "y": 5, "z": (0, 4), "radius": (2, -1)}, "neither negative"),
        (Cone, {"axis": "z", "x": 9, "y": 5, "radius": (2, 1)}, "z: .* needs its two ends"),
        (Taper, {"axis": "z", "x": (2, 9), "z": (0, 4)}, "needs x_end or y_end"),
        (Taper, {"axis": "z", "x": (2, 9), "z": (0, 4), "x_end": (7, 3)}, "x_end: .* is inverted"),
    ],
)
def test_refusals(shape, keys, message):
    with pytest.raises(emadj.CaseError, match=message):
        guide(shape(material=PEC, **keys)).prepare()


@pytest.mark.reference
def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("shapes.md")
