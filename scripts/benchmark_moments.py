#!/usr/bin/env python3
"""What the method of moments' derivatives cost, beside one solve and beside central differences.

    python3 scripts/in_venv.py python scripts/benchmark_moments.py

Each Yagi has a length and a position for every element as parameters.
Times are of one thread, at one frequency.
"""

import argparse
import timeit

import emadj


def yagi(elements):
    wires = []
    for n in range(elements):
        length = emadj.Parameter(f"l{n}", (149, 141, 130)[min(n, 2)])
        x = 0 if n == 1 else emadj.Parameter(f"x{n}", 70 * (n - 1))
        wires.append(emadj.Wire(material=emadj.PEC, radius=0.5, x=x, y=0, z=(-length / 2, length / 2)))
    return emadj.Case(
        frequencies=emadj.Frequencies(values=[1e9]),
        domain=emadj.Domain(x=(-150, 70 * elements), y=(-80, 80), z=(-150, 150), boundary="open"),
        shapes=wires,
        ports=[emadj.LumpedPort(x=0, y=0, z=0, direction="z")],
        far_field=emadj.FarField(theta=[90], phi=[0, 180]),
    )


def row(elements):
    solver = yagi(elements).prepare(emadj.Settings(solver="mom", threads=1))
    result = solver.solve()
    plain = min(timeit.repeat(lambda: solver.solve(derivatives=False), number=1, repeat=3))
    whole = min(timeit.repeat(solver.solve, number=1, repeat=3))
    differences = plain * (1 + 2 * len(result.ds))
    sizes = f"{elements} | {result.details['segments']} | {len(result.ds)}"
    return f"| {sizes} | {plain:.3f} s | {whole:.3f} s | {differences:.2f} s | {differences / whole:.1f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--elements", type=int, nargs="+", default=[3, 10, 25])
    print("| Elements | Segments | Parameters | One solve | With derivatives | 2P + 1 solves | Ratio |")
    print("|---" * 7 + "|")
    for elements in parser.parse_args().elements:
        print(row(elements), flush=True)


if __name__ == "__main__":
    main()
