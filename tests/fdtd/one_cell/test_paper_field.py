"""The paper's estimate of the perturbed field: how it converges, and the warning where it does so badly."""

import dataclasses

import numpy as np
import pytest

from emadj import Box, EmadjWarning, Material, Parameter
from tests.parts import A, guide, metal, relative
from tests.tlm.parts import BOTH, CELL, ONE, TLM, H, aperture, even, iris

pytestmark = pytest.mark.filterwarnings("ignore:.*the paper's estimate")
on_both = pytest.mark.parametrize("settings", BOTH.values(), ids=BOTH)


def h_plane(cells, *shapes):
    shapes = shapes or iris(Parameter("w", 24 * H), Parameter("t", 4 * H))
    return guide(*shapes, length=A / 2, frequencies=ONE, grid=even(cells), invariant="y")


def e_plane(cells, *shapes):
    shapes = shapes or [metal(y=(Parameter("g", 12 * H), A), z=(0, Parameter("t", 6 * H)))]
    plates = {"b": A / 2, "boundary": {"x": "pmc"}, "invariant": "x"}
    return guide(*shapes, length=A / 2, frequencies=ONE, grid=even(cells), **plates)


def paper(settings, side):
    return dataclasses.replace(settings, cell_field="paper", cell_side=side)


def errors(case, settings):
    return np.array([row.error for row in case.check(settings).comparisons if row.response == "S"])


@pytest.mark.parametrize("part", [h_plane, e_plane], ids=["shunt", "series"])
@pytest.mark.parametrize(("side", "order", "most"), [("metallize", 1 / 3, 0.4), ("demetallize", 1, 0.2)])
def test_each_side_converges_on_tlm_with_its_order(part, side, order, most):
    """An edge holds the share h^(1/3) of the derivative. The next term shifts an order by up to 0.1 here."""
    coarse, fine = (errors(part(cells), paper(TLM, side)) for cells in (48, 96))
    assert coarse.max() < most  # the size of the FDTD form's errors
    assert np.log2(coarse / fine) == pytest.approx([order] * 2, abs=0.1)


@pytest.mark.reference
@pytest.mark.parametrize("side", ["metallize", "demetallize"])
def test_each_side_converges_on_the_condensed_node(side):
    coarse, fine = (errors(aperture(cells, True), paper(TLM, side)) for cells in (16, 32))
    assert (coarse / fine > 1.2).all()  # the order 1/3 gives 1.26


def test_metallizing_is_one_estimate_on_both_solvers():
    """Their nodes lie half a cell apart, which changes even the exact differences by some per cent."""
    tlm, fdtd = (h_plane(48).solve(paper(settings, "metallize")) for settings in (TLM, CELL))
    assert max(relative(tlm.ds[name], fdtd.ds[name]) for name in "wt") < 0.1


@on_both
def test_a_sheet_moves_its_field_with_it(settings):
    case = h_plane(48, metal(x=(0, Parameter("h", 14 * H)), z=Parameter("z0", 0)))
    assert errors(case, paper(settings, "mean")).max() < 0.04  # as with the shifted field


@on_both
@pytest.mark.filterwarnings("error:.*the paper's estimate")
def test_only_the_steps_that_keep_the_old_field_warn(settings):
    with pytest.warns(EmadjWarning, match="for t, w, the paper's estimate of metallizing"):
        h_plane(24, *iris(Parameter("w", 24 * H), Parameter("t", 8 * H))).solve(paper(settings, "mean"))
    block = Box(material=Material(epsilon=3), y=(0, Parameter("d", 10 * H)), z=(0, 10 * H))
    with pytest.warns(EmadjWarning, match="for d, .* dielectric face .* does not converge"):
        e_plane(24, block).solve(paper(settings, "mean"))
    assert e_plane(24).solve(paper(settings, "demetallize")).details["perturbed field"] == "paper"
