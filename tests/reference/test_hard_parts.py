"""The reference tier: parts on which a derivative through cut cells is far off, with default settings."""

import numpy as np
import pytest

import emadj
from scripts.validation import parts
from tests.parts import assert_close, relative

pytestmark = pytest.mark.reference


@pytest.mark.parametrize("name", parts.JUDGES)
def test_beside_another_solver(name):
    assert_close(parts.hard_part(name).solve(), *parts.judged(name), s_limit=0.003, ds_limit=0.03)


def test_a_dense_rod_resonates_where_it_should():
    assert parts.rod_resonance() < 1e-3


def test_a_slanted_sheet_beside_fresh_finer_grids():
    """These are differences over 1 mm to either side, on fresh grids of 1.3 million cells."""
    wanted = {
        "W": [0.15 + 2.76j, 0.4 + 1.94j, 0.88 + 1.12j, 1.3 - 0.37j, 0.33 - 2.58j],
        "H": [1.12 + 4.01j, 2.76 + 4.81j, 6.01 + 4.97j, 10.58 + 1.95j, 11.7 - 6.17j],
    }
    impedance = parts.hard_part("bowtie").solve().response("Zin1")
    assert max(relative(impedance.derivatives[name][::2], wanted[name]) for name in wanted) < 0.05


def test_a_small_derivative_is_an_answer():
    case = parts.hard_part("finline_tangent_to_wall")
    result = case.solve(emadj.Settings(refinement=0.5))
    sizes = {name: np.linalg.norm(ds) for name, ds in result.ds.items()}
    assert result.converged and sizes["s1"] < 0.05 * max(sizes.values())
