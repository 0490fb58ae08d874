#!/usr/bin/env python3
"""Spheres, cones, tapers, STL solids and the horn beside independent methods, for docs/shapes.md.

python3 scripts/in_venv.py python scripts/study_shapes.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the parts are those of the tests

from tests.parts import A, B, relative, sample
from tests.shapes import references, samples


def compare(label, case, reference):
    result, (s, ds) = case.solve(), reference()
    strongest = max(map(np.linalg.norm, ds.values()))
    print(f"{label}: S {abs(result.s - s).max():.4f}")
    for name, wanted in ds.items():
        error, share = relative(result.ds[name], wanted), np.linalg.norm(wanted) / strongest
        print(f"  {name} {100 * error:.1f} %, or {100 * error * share:.1f} % of the strongest", flush=True)


def horn():
    result = sample("horn").solve()
    mouth, length = (result.parameters["width"], result.parameters["height"]), result.parameters["length"]
    estimate = references.horn_gain(result.frequency, (A, B), mouth, length)
    gain = result.response("gain(theta=0, phi=0)").value
    for row in zip(result.frequency / 1e9, gain, estimate, strict=True):
        print("horn at {:g} GHz: {:.2f} dBi, estimated {:.2f}".format(*row))


def main():
    compare("metal sphere", *samples.sphere())
    compare("dielectric sphere", *samples.sphere(epsilon=4.0))
    with tempfile.TemporaryDirectory() as folder:
        compare("STL sphere", *samples.imported_sphere(Path(folder)))
    compare("cone", *samples.cone(48, 80))
    compare("taper", *samples.taper(10, 40))
    horn()


if __name__ == "__main__":
    main()
