"""Whoever follows the advice of a refusal about the grid or the solver, word for word, gets further."""

import dataclasses
import re

import pytest

import emadj
from emadj import PEC, CaseError, Grid, Parameter, Settings
from emadj.errors import warnings_held
from emadj.support import memory
from tests.parts import ROOT, A, air, guide, metal, sample
from tests.tlm.parts import ONE, H, iris, plane

NUMBER = r"([\d.]+(?:e-?\d+)?)"


def refusal(case, settings):
    try:
        with warnings_held():
            solver = case.prepare(settings)
            if settings.solver == "tlm":  # its steps of one cell are tried as it solves
                solver.solve()
    except CaseError as error:
        return str(error)
    return None


def followed(case, settings, message):
    """The case and the settings after the first advice of a message that needs no new drawing."""
    step = settings.step or case.grid.step
    if found := re.search(f"use a step of at (?:most|least) {NUMBER}", message):
        return case, dataclasses.replace(settings, step=float(found[1]))
    if found := re.search(rf"lower \[grid\] smallest to {NUMBER}", message):
        return dataclasses.replace(case, grid=Grid(smallest=float(found[1]))), settings
    if found := re.search(r"--solver (\w+)( --method cell)?", message):
        return case, dataclasses.replace(settings, solver=found[1], method="cell" if found[2] else None)
    if "a smaller step" in message:
        return case, dataclasses.replace(settings, step=step / 2)
    assert "a larger step" in message, message
    return case, dataclasses.replace(settings, step=step * 100)


def uniform(step, *shapes, **keys):
    return guide(*shapes, frequencies=ONE, grid=Grid(step=step, uniform=True), **keys)


def wires(*shapes, step):
    return emadj.Case(
        frequencies=emadj.Frequencies(values=["1 GHz"]),
        domain=emadj.Domain(x=(-24, 24), y=(-24, 24), z=(-48, 48), boundary="open"),
        shapes=shapes,
        ports=[emadj.LumpedPort(x=0, y=0, z=0, direction="z")],
        grid=Grid(step=step, uniform=True),
    )


def wire(radius=0.1, x=0, z=(-30, 30)):
    return emadj.Wire(material=PEC, radius=radius, x=x, y=0, z=z)


TLM, PLAIN = Settings(solver="tlm"), Settings()
POST = emadj.Cylinder(material=PEC, axis="y", radius=0.3, x=9.3, z=0.2)
TUBE = [dataclasses.replace(POST, radius=4), dataclasses.replace(POST, material=emadj.VACUUM, radius=3.4)]
HIGH_MODE = [emadj.WavePort(face="-z", mode=9)]
REFUSED = {
    "fills no whole cell": (uniform(1, metal(x=(0, 8), z=(0.3, 0.7))), PLAIN),
    r"metal 0.6 mm thick": (uniform(1, *TUBE), PLAIN),
    "too narrow to cover a cell": (uniform(1, metal(x=(8.2, 8.7), z=0)), PLAIN),
    r"lower \[grid\] smallest": (guide(metal(x=(0, 8), z=(0.3, 0.7)), grid=Grid(smallest=1)), PLAIN),
    "too thick for a thin wire": (wires(wire(2), step=2), PLAIN),
    "too short for its cells": (wires(wire(), wire(x=16, z=(1, 4)), step=8), PLAIN),
    "only one cell apart": (wires(wire(), wire(x=4), step=4), PLAIN),
    "holds only": (
        guide(
            ports=HIGH_MODE, grid=Grid(step=A / 3, uniform=True), frequencies=emadj.Frequencies(values=[3e10])
        ),
        PLAIN,
    ),
    "it holds no whole cell": (plane(POST, cells=12), TLM),
    "along x holds no whole cell": (plane(metal(z=(0, 4)), air(x=(9.2, 9.9), z=(0, 4)), cells=12), TLM),
    "close the aperture": (plane(metal(x=(0, Parameter("w", 47 * H)), z=(0, 4 * H))), TLM),
    "lies on the domain's wall": (plane(*iris(w=Parameter("w", 47.6 * H))), TLM),
    "far too many": (sample("iris"), Settings(step=1e-5)),
    "too large to factor": (sample("window"), Settings(solver="tlm", step=0.15)),
    "does not model": (sample("yagi"), TLM),
}


@pytest.mark.parametrize("words", REFUSED)
def test_the_advice_leads_on(words):
    case, settings = REFUSED[words]
    message = refusal(case, settings)
    assert re.search(words, message or "")
    # A number must serve at once. "Smaller" and "larger" may have to be tried again.
    for _ in range(1 if re.search(f"(at most|at least|to) {NUMBER}", message) else 3):
        case, settings = followed(case, settings, message)
        if (message := refusal(case, settings)) is None:
            break
    assert message is None


def test_a_smallest_cell_makes_room_where_a_step_cannot(monkeypatch):
    case = guide(dataclasses.replace(POST, y=(0, 5), radius=0.15))
    monkeypatch.setattr(memory, "available_memory", lambda: 8e6)
    assert "set [grid] smallest" in refusal(case, Settings(step=2))
    assert refusal(dataclasses.replace(case, grid=Grid(smallest=0.12)), Settings(step=2)) is None


@pytest.mark.parametrize("solver", ["mom", "tlm", "fem"])
def test_no_solver_sends_a_case_to_one_that_sends_it_back(solver):
    case, settings = emadj.load(ROOT / "tests/reference/faults/tilted_screw.toml"), Settings(solver=solver)
    assert refusal(*followed(case, settings, refusal(case, settings))) is None
