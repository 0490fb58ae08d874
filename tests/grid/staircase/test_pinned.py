"""The staircase's lines and the one-cell estimates are a promise: they stay as `pinned.json` has them."""

import json
from pathlib import Path

import numpy as np
import pytest

import emadj
from emadj.grid.staircase.discretisation import discretise_staircase
from tests.grid.staircase.parts import ESTIMATED, FIELDS, MESHED, SIDES, estimates

PINNED = json.loads((Path(__file__).parent / "pinned.json").read_text())
# TLM is a direct solve, stored to ten digits. FDTD stops when its derivatives have settled to 2e-6.
TOLERANCE = {"tlm": 1e-8, "fdtd": 2e-5}


@pytest.mark.filterwarnings("ignore:.*modelled as a sheet")
@pytest.mark.parametrize("name", MESHED)
def test_the_lines(name):
    make, refinement = MESHED[name]
    case = make()
    scope, settings = case._scope(), emadj.Settings(refinement=refinement)
    mesh = discretise_staircase(case._model(), scope, case.frequencies.hertz(scope), settings).mesh
    for line, pinned in zip(mesh.lines, PINNED["lines"][name], strict=True):
        assert line == pytest.approx(pinned, abs=1e-7)  # they are stored to eight decimals


@pytest.mark.filterwarnings("ignore:.*the paper's estimate")
@pytest.mark.parametrize("solver", TOLERANCE)
@pytest.mark.parametrize("name", ESTIMATED)
def test_the_estimates_of_each_side_and_field(name, solver):
    for side in SIDES:
        for field in FIELDS:
            pinned = np.array(PINNED["estimates"][f"{name}, {solver}, {side}, {field}"]) @ [1, 1j]
            assert estimates(name, solver, side, field) == pytest.approx(pinned, rel=TOLERANCE[solver])
