"""Match an inductive iris in WR-90 with a dielectric insert whose every cell is free.

The densities are optimised under a projection that sharpens in stages. The design is then rounded to
solid and empty cells, and solved again on a finer grid. The exit status is 1 unless that beats the start.
"""

import argparse
import dataclasses
import sys

import numpy as np
from scipy.optimize import minimize

import emadj

A = 22.86
INSERT = emadj.DesignRegion(
    name="insert", material=emadj.Material(epsilon=3), z=(-19, -1), cells=(30, 1, 24), radius=2, density=0.5
)
CASE = emadj.Case(
    title="An iris matched by a free-form insert",
    frequencies=emadj.Frequencies("9.8 GHz", "10.6 GHz", 5),
    domain=emadj.Domain(x=(0, A), y=(0, 10.16), z=(-22, 6)),
    grid=emadj.Grid(step=1.4),
    shapes=[emadj.Box(material=emadj.PEC, x=x, z=(0, 1.5)) for x in ((0, 4), (A - 4, A))],
    ports=[emadj.WavePort(face="-z"), emadj.WavePort(face="+z")],
)


def with_insert(**changes):
    return dataclasses.replace(CASE, designs=[dataclasses.replace(INSERT, **changes)])


def reflected(result):
    """The mean of |S11|² over the band, in dB."""
    return 10 * np.log10(np.mean(abs(result.s[:, 0, 0]) ** 2))


def improve(density, sharpness, iterations):
    solver = with_insert(sharpness=sharpness).prepare()

    def objective(flat):
        result = solver.solve({"insert": flat})
        s11 = result.s[:, 0, 0]
        slope = 2 * (result.gradient("S11", "insert") @ s11.conj()).real / np.vdot(s11, s11).real
        return reflected(result), 10 / np.log(10) * slope.ravel()

    bounds, options = [(0, 1)] * density.size, {"maxfun": iterations, "maxiter": iterations}
    best = minimize(objective, density.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    print(f"sharpness {sharpness:2}: {best.fun:.1f} dB after {best.nfev} solves")
    return best.x.reshape(density.shape)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=8, help="for each sharpness")
    parser.add_argument("-o", "--output", metavar="PATH.png", help="draw the final design")
    arguments = parser.parse_args()
    finer, density = emadj.Settings(refinement=1.5), INSERT.densities()
    start = reflected(with_insert().solve(finer))
    print(f"without an insert {reflected(CASE.solve(finer)):.1f} dB; the start {start:.1f} dB")
    for sharpness in (4, 12, 40):
        density = improve(density, sharpness, arguments.iterations)
    solid = with_insert(density=density).prepare().solve(derivatives=False).designs["insert"].filled > 0.5
    final = with_insert(density=solid, radius=0).solve(finer)
    print(f"rounded to solid and empty cells, on a finer grid: {reflected(final):.1f} dB")
    if arguments.output:
        emadj.draw_field(final, "insert", arguments.output, "filled")
    return 0 if reflected(final) < start else 1


if __name__ == "__main__":
    sys.exit(main())
