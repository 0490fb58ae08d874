"""The cost of a value with its gradient by the reversed-time run, and its memory."""

import dataclasses
import tracemalloc
import warnings

import numpy as np

import emadj
from scripts.benchmarks.common import in_turn, ratio
from scripts.measured_page import table

TITLE = "The reversed-time adjoint"
STEPS, PAIRS = 1500, 7


def make_case(step, with_densities):
    """The energy behind a window and a lossy block in a guide, by the block's ε or by its densities."""
    epsilon = 2 if with_densities else emadj.Parameter("eps", 2)
    block = {
        "x": (5, 17.5),
        "y": (0, 10),
        "z": (5, 17.5),
        "material": emadj.Material(epsilon=epsilon, sigma=0.1),
    }
    cells = tuple(round(length / step) for length in (12.5, 10, 12.5))
    opening = {"x": (4.4, 18.6), "y": (2.1, 7.9), "z": (-1.1, 1.1)}
    shapes = [emadj.Box(material=emadj.PEC, z=opening["z"]), emadj.Box(material=emadj.VACUUM, **opening)]
    designs = [emadj.DesignRegion(name="lens", cells=cells, radius=1, sharpness=4, **block)]
    return emadj.Case(
        frequencies=emadj.Frequencies("8.4 GHz", "12.4 GHz", 3),
        domain=emadj.Domain(x=(0, 23), y=(0, 10), z=(-26, 36)),
        grid=emadj.Grid(step=step, uniform=True),
        shapes=shapes + ([] if with_densities else [emadj.Box(**block)]),
        designs=designs if with_densities else [],
        ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")],
        sources=[emadj.PortSource(port=1, waveform=emadj.Waveform(width="35 ps"))],
        responses=[emadj.FieldResponse(name="energy", type="energy", field="Ey", z=36)],
    )


def costs(with_densities, settings):
    case = make_case(0.25, with_densities)
    set_up = case.prepare(dataclasses.replace(settings, steps=8))
    whole, lean = (case.prepare(dataclasses.replace(settings, memory=own)) for own in (3, 0.22))

    def gradient(solver, record):
        assert solver.solve().details["record"] == record

    gradient(whole, "whole")  # loads the kernels
    start, longer_start, forward, *others = in_turn(
        lambda: set_up.solve(derivatives=False),
        set_up.solve,
        lambda: whole.solve(derivatives=False),
        lambda: gradient(whole, "whole"),
        lambda: gradient(lean, "checkpoints"),
        rounds=PAIRS,
    )
    cells = [
        f"{ratio(own, forward)}; {ratio(own - longer_start, forward - start)} in steps" for own in others
    ]
    count = np.prod(case.designs[0].cells) if with_densities else 1
    return f"{count:,}", f"{np.median(forward):.1f} s", *cells


def peak_bytes(case, settings, derivatives):
    solver = case.prepare(settings)
    tracemalloc.start()
    result = solver.solve(derivatives=derivatives)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result.details


def memory(settings, budget=0.1):
    case = make_case(0.5, True)
    case.solve(dataclasses.replace(settings, steps=8))  # loads the kernels
    base, _ = peak_bytes(case, settings, False)
    short, long = (
        peak_bytes(case, dataclasses.replace(settings, steps=steps, memory=budget), True)[0] - base
        for steps in (STEPS, 10 * STEPS)
    )
    return (
        f"With a budget of {1000 * budget:.0f} MB, on an eighth of the cells, the gradient adds "
        f"{short / 1e6:.0f} MB at {STEPS:,} steps and {long / 1e6:.0f} MB at {10 * STEPS:,}."
    )


def study():
    warnings.simplefilter("ignore", emadj.EmadjWarning)  # the records are cut short on purpose
    settings = emadj.Settings(steps=STEPS, s_parameters=False)
    return [
        f"A value and its gradient, in forward solves, on a million cells for {STEPS:,} steps. The last "
        "figure leaves out set-up, as the time of the same solve with 8 steps.",
        table(
            ("Variables", "Forward solve", "Original field kept whole", "With checkpoints"),
            [costs(own, settings) for own in (False, True)],
        ),
        memory(settings),
    ]
