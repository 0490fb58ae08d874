"""The reference tier: boards with curved, slanted and thick copper and with vias, on the default grid."""

import pytest

from scripts.validation import boards

pytestmark = pytest.mark.reference


def test_a_round_clearance():
    assert boards.pad_capacitance() == pytest.approx(1.27e-12, rel=0.03, abs=0)


def test_a_pair_of_thick_traces():
    ohms, derivatives = boards.thick_pair()
    assert abs(ohms) < 0.015 and max(map(abs, derivatives.values())) < 0.1


def test_a_diagonal_line_is_a_straight_one():
    difference, work = boards.diagonal_line()
    assert difference < 0.02 and work < 5


def test_vias_cost_no_cells():
    """They took 35 billion cell-steps when each had twenty cells across it."""
    result = boards.solved("coplanar_with_vias")
    assert (
        boards.work(result) < 3.5e9
        and abs(result.s[:, 0, 0]).max() < 0.05 < 0.97 < abs(result.s[:, 1, 0]).min()
    )
