#!/usr/bin/env python3
"""Tune the waveguide filter with FDTD, and judge the design and its yield by mode matching.

    python3 scripts/in_venv.py python scripts/study_filter.py

It takes a few minutes, and exits 1 if a limit is missed.
"""

import argparse
import dataclasses
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import emadj
from emadj.design.tolerances import Tolerances
from emadj.design.yields import confidence_interval, estimate_yield

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.design.models import filter_s, problem_with
from tests.parts import sample

BAND = 9.75e9, 10.25e9
MAX_EVALUATIONS, MIN_RETURN_LOSS, YIELD_LIMIT = 15, 20, 0.05
FEW_MODES = {"basis": 4, "modes": 40}


@dataclasses.dataclass
class Given:
    """A solver whose one answer is known."""

    result: emadj.Result

    def solve(self, values, *, derivatives=True):
        return self.result


def reflections(values, changes, frequency, nominal):
    """The largest |S11| of each sample. Few modes give the change from `nominal`, and all modes check it."""

    def s11(change, **accuracy):
        moved = dict(zip(values, np.array(list(values.values())) + change, strict=True))
        return filter_s(moved, frequency, **accuracy)[:, 0, 0]

    offset = nominal[:, 0, 0] - s11(0, **FEW_MODES)
    found = np.array([s11(change, **FEW_MODES) + offset for change in changes])
    error = max(abs(s11(change) - own).max() for change, own in zip(changes[:3], found, strict=False))
    print(f"{len(changes)} samples by mode matching; few modes err by {error:.1e} in S11")
    return abs(found).max(axis=1)


def compare_yields(case, result, samples):
    inside = (result.frequency >= BAND[0] - 1) & (result.frequency <= BAND[1] + 1)
    frequency, values = result.frequency[inside], dict(result.parameters)
    nominal = filter_s(values, frequency)
    print(f"the grid's error in S11 is {abs(result.s[inside] - nominal)[:, 0, 0].max():.4f}")
    changes = Tolerances.of(case._scope()).draw(samples, np.random.default_rng(1))
    levels = 20 * np.log10(reflections(values, changes, frequency, nominal))
    ds = {name: slope[inside] for name, slope in result.ds.items()}

    def modelled(s, limit):
        goals, band = [emadj.Goal("db(S11)", max=limit)], emadj.Frequencies(values=list(frequency))
        tuned = dataclasses.replace(case.with_values(**values), goals=goals, frequencies=band)
        given = Given(emadj.Result(frequency=frequency, s=s, ds=ds, parameters=values, solver="given"))
        return estimate_yield(problem_with(tuned, lambda *_: given), 20_000, 0, 0).value

    print("limit dB   Monte Carlo (95 %)    FDTD's slopes about its S   about FDTD's own S")
    errors = []
    for limit in np.arange(-21.5, -18.4, 0.5):
        true, mixed = (levels <= limit).mean(), modelled(nominal, limit)
        low, high = confidence_interval(true, samples)
        own = modelled(result.s[inside], limit)
        print(f"{limit:8}   {true:.3f} ({low:.3f}-{high:.3f}) {mixed:27.3f} {own:20.3f}")
        if 0.2 <= true <= 0.9:
            errors.append(abs(mixed - true))
    print(f"largest difference where the yield is 0.2 to 0.9: {max(errors):.3f} (limit {YIELD_LIMIT})")
    return max(errors) <= YIELD_LIMIT


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--result", type=Path, help="judge this result of emadj optimize, and do not tune")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    case, passed = sample("filter_start"), []
    if arguments.result:
        result = emadj.load_result(arguments.result)
    else:
        optimum = case.optimize(emadj.Settings(threads=arguments.threads))
        result = optimum.result
        print(f"{len(optimum.history)} evaluations (limit {MAX_EVALUATIONS})")
        passed.append(len(optimum.history) <= MAX_EVALUATIONS)
    with threadpool_limits(1):
        loss = -20 * np.log10(abs(filter_s(result.parameters, np.linspace(*BAND, 201))[:, 0, 0]).max())
        print(f"return loss by mode matching: {loss:.2f} dB (limit {MIN_RETURN_LOSS})")
        passed += [loss >= MIN_RETURN_LOSS, compare_yields(case, result, arguments.samples)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
