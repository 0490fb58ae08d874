"""The cost of a value with its gradient, in forward runs, on a million cells; and its memory.

Each round times all three kinds of solve back to back, and the ratios are medians over the rounds.
"""

import argparse
import dataclasses
import statistics
import time
import tracemalloc
import warnings

import numpy as np

import emadj

STEPS = 1500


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


def timed(solver, derivatives):
    wall, cpu = time.perf_counter(), time.process_time()
    result = solver.solve(derivatives=derivatives)
    return np.array([time.perf_counter() - wall, time.process_time() - cpu]), result


def compare_times(with_densities, settings, rounds):
    case = make_case(0.25, with_densities)
    whole = case.prepare(dataclasses.replace(settings, memory=3))
    lean = case.prepare(dataclasses.replace(settings, memory=0.22))
    set_up = case.prepare(dataclasses.replace(settings, steps=8))
    set_up.solve()  # loads the kernels
    times, results = {"set-up": [], "forward": [], "whole": [], "checkpoints": []}, {}
    for _ in range(rounds):
        for name, solver in zip(times, (set_up, whole, whole, lean), strict=True):
            seconds, results[name] = timed(solver, name in ("whole", "checkpoints"))
            times[name].append(seconds)
    times = {name: np.array(own) for name, own in times.items()}
    count = np.prod(case.designs[0].cells) if with_densities else 1
    forward, cells = statistics.median(times["forward"][:, 0]), results["whole"].details["cells"]
    print(f"variables: {count:,}; {cells:,} cells, {STEPS} steps: a forward run takes {forward:.2f} s")
    for name, limit in (("whole", 2.5), ("checkpoints", 3.5)):
        assert results[name].details["record"] == name
        wall, cpu = np.median(times[name] / times["forward"], axis=0)
        bare = np.median((times[name] - times["set-up"]) / (times["forward"] - times["set-up"]), axis=0)[0]
        print(
            f"  {name:11}  {wall:.2f} forward runs (limit {limit}); {cpu:.2f} in processor time; "
            f"{bare:.2f} without the set-up; {results[name].details['repeated steps']:,} steps repeated"
        )


def peak_bytes(case, settings, derivatives):
    solver = case.prepare(settings)
    tracemalloc.start()
    result = solver.solve(derivatives=derivatives)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result.details


def compare_memory(settings, budget=0.1):
    """On an eighth of the cells, to keep it short."""
    case = make_case(0.5, True)
    case.solve(dataclasses.replace(settings, steps=8))  # loads the kernels
    base, _ = peak_bytes(case, settings, False)
    print(f"peak memory beyond a forward run's {base / 1e6:.0f} MB, with a budget of {1000 * budget:.0f} MB")
    for steps in (STEPS, 10 * STEPS):
        peak, details = peak_bytes(case, dataclasses.replace(settings, steps=steps, memory=budget), True)
        repeated = f"{details['repeated steps']:,} steps repeated"
        print(f"  {steps:6,} steps  {(peak - base) / 1e6:.0f} MB ({details['record']}, {repeated})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", emadj.EmadjWarning)  # the records are cut short on purpose
    settings = emadj.Settings(steps=STEPS, threads=arguments.threads, s_parameters=False)
    for with_densities in (False, True):
        compare_times(with_densities, settings, arguments.rounds)
    compare_memory(settings)


if __name__ == "__main__":
    main()
