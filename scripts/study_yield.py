#!/usr/bin/env python3
"""Judge the yield of seeded random circuits and filters by an independent Monte Carlo of full solves.

    python3 scripts/in_venv.py python scripts/study_yield.py --seed 1

Each circuit is estimated as a user gets it, and by the model alone, as if it were an FDTD case. It takes
a few minutes, and exits 1 if a trusted yield is more than 3 points off, or fewer than 90 % are trusted.
"""

import argparse
import dataclasses
import sys
from pathlib import Path

import emadj
from emadj.case.problem import make_problem
from emadj.design.yields import CHECKS, SAMPLES, estimate_yield

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.design.random_circuits import random_circuit

LARGEST_ERROR, LEAST_TRUSTED = 0.03, 0.9


def model_alone(case):
    problem = dataclasses.replace(make_problem(case, emadj.Settings()), cost="dear")
    return estimate_yield(problem, SAMPLES, 0, CHECKS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--circuits", type=int, default=30)
    parser.add_argument("--widen", type=float, default=1, help="multiplies all tolerances")
    parser.add_argument("--model-only", action="store_true", help="leave out the estimates as users get them")
    arguments = parser.parse_args()
    ways = {"as a user gets it": emadj.Case.estimate_yield, "by the model alone": model_alone}
    ways = dict(list(ways.items())[arguments.model_only :])
    errors = {way: [] for way in ways}
    print(f"{'circuit: goals':34} parameters  true   ", *(f"{way:30}" for way in ways))
    for number in range(arguments.circuits):
        sample, cells = random_circuit(arguments.seed, number, arguments.widen), []
        for way, estimator in ways.items():
            estimate = estimator(sample.case)
            errors[way] += [abs(estimate.value - sample.true_yield)] * estimate.trusted
            verdict = "" if estimate.trusted else "not trusted"
            cells.append(f"{100 * estimate.value:4.1f} {len(estimate.checks):5} solves {verdict:12}")
        count = len(sample.case.parameters)
        print(f"{sample.name:34} {count:10}  {100 * sample.true_yield:4.1f}   ", *cells, flush=True)
    for way, trusted in errors.items():
        largest = 100 * max(trusted, default=0)
        print(f"{way}: {len(trusted)} of {arguments.circuits} trusted, and at most {largest:.1f} points off")
    is_right = all(error <= LARGEST_ERROR for trusted in errors.values() for error in trusted)
    by_user = errors.get("as a user gets it")
    return 0 if is_right and (by_user is None or len(by_user) >= LEAST_TRUSTED * arguments.circuits) else 1


if __name__ == "__main__":
    sys.exit(main())
