"""FDTD on boards: curved, slanted and thick copper, clearances and vias."""

import dataclasses

import numpy as np

import emadj
from scripts.measured_page import table
from scripts.validation.common import ESTIMATED, estimated
from scripts.validation.parts import FOLDER, hard_part
from tests.parts import reference

TITLE = "Boards"
BOARDS = ("board_ring", "board_via", "board_fan", "board_chevron", "board_diamond")
FINER = 1.6


def solved(name, **settings):
    return hard_part(name).solve(emadj.Settings(estimate=False, **settings))


def work(result):
    return result.details["cells"] * result.details["steps"]


def pad_capacitance():
    """From the pad to the pour, by Y21 at the two lowest frequencies, less what grows as their square."""
    result = solved("ring_clearance")
    s, squares = result.s[:2], result.frequency[:2] ** 2
    mutual = (np.linalg.solve(np.eye(2) + s, np.eye(2) - s) / 50)[:, 1, 0]
    return np.polyfit(squares, -mutual.imag / (2 * np.pi * result.frequency[:2]), 1)[1]


def thick_pair():
    """The relative errors of the differential impedance at 3 GHz, and of its derivatives."""
    case = hard_part("thick_pair")
    t = emadj.Parameter("t", 0.035)
    shapes = [case.shapes[0], *(dataclasses.replace(own, z=(0.1, 0.1 + t)) for own in case.shapes[1:])]
    domain = dataclasses.replace(case.domain, x=(0, 2))  # a port's impedance needs no length
    band = emadj.Frequencies(values=[3e9, 10e9])
    case = dataclasses.replace(
        case, parameters=[*case.parameters, t], shapes=shapes, domain=domain, frequencies=band
    )
    found = case.solve(emadj.Settings(estimate=False)).response("Zdiff1")
    wanted = case.line().modes["differential"].complex_impedance
    derivatives = {p: (found.derivatives[p][0] / own[0]).real - 1 for p, own in wanted.derivatives.items()}
    return (found.value[0] / wanted.value[0]).real - 1, derivatives


def diagonal_line():
    """How far its S lies from that of the same line along an axis, and the ratio of their cell-steps."""
    diagonal, straight = solved("line_diagonal"), solved("line_straight")
    return abs(diagonal.s - straight.s).max(), work(diagonal) / work(straight)


def resonance(result):
    """Where the match is best."""
    power = abs(result.s[:, 0, 0]) ** 2
    near = slice(power.argmin() - 1, power.argmin() + 2)
    a, b, _ = np.polyfit(result.frequency[near] / 1e9, power[near], 2)
    return -b / (2 * a)


def study():
    rows = [
        (n, *estimated(emadj.load(FOLDER / "cases" / f"{n}.toml").solve(), *reference(n))) for n in BOARDS
    ]
    (ohms, derivatives), (difference, ratio) = thick_pair(), diagonal_line()
    coplanar, antenna = (
        [solved(name, refinement=r) for r in (1, FINER)] for name in ("coplanar_with_vias", "inverted_f")
    )
    finer = f"cells {FINER} times smaller"
    others = [
        (
            "a pair of 35 µm traces",
            "the line calculator",
            f"impedance {100 * abs(ohms):.1f} %; its derivatives "
            + ", ".join(f"{p} {100 * abs(error):.1f} %" for p, error in derivatives.items()),
        ),
        (
            "a round clearance of 0.2 mm",
            "electrostatics",
            f"capacitance {100 * abs(pad_capacitance() / 1.27e-12 - 1):.1f} %",
        ),
        (
            "a line at 45°",
            "the same along an axis",
            f"S {difference:.3f}, for {ratio:.1f} times the cell-steps",
        ),
        (
            "a coplanar line with 8 vias",
            finer,
            f"S {abs(coplanar[0].s - coplanar[1].s).max():.3f}, for "
            f"{work(coplanar[0]) / 1e9:.1f} billion cell-steps",
        ),
        (
            "an inverted-F antenna with 14 vias",
            finer,
            f"resonance {100 * abs(resonance(antenna[0]) / resonance(antenna[1]) - 1):.2f} %, for "
            f"{work(antenna[0]) / 1e9:.1f} billion cell-steps",
        ),
    ]
    return [
        "FDTD with the default settings, beside curved edge elements (NGSolve). Those are good to about "
        "0.008 in S and 2 % in dS here. The diamond has copper 70 µm thick, and the others have sheets.",
        table(("Board", *ESTIMATED), rows),
        table(("Board", "Beside", "Error"), others),
    ]
