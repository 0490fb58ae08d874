"""Whole jobs in openEMS: window|patch CELL THREADS NAME=VALUE... Prints one line of JSON at the end.

CELL is the size at metal edges, in mm. The mesh grades away from them and follows the dimensions, and
a port that is another's mirror image is not run: all of that is in openEMS's favour.
"""

import itertools
import json
import sys
import tempfile

import numpy as np
from CSXCAD import ContinuousStructure
from openEMS import openEMS

vars(np).update(float=float, int=int, complex=complex)  # Debian's openEMS still uses these names
GROWTH = 0.3


def graded(fixed, fine, cell, largest):
    """Lines through all `fixed` places, `cell` apart at the `fine` ones."""
    fixed, lines = np.unique(fixed), []
    for low, high in itertools.pairwise(fixed):
        x = np.linspace(low, high, 2000)
        size = np.minimum(cell + GROWTH * abs(x[:, None] - fine).min(axis=1), largest)
        count = np.cumsum(1 / size) * (x[1] - x[0])
        lines += list(
            np.interp(np.linspace(count[0], count[-1], int(count[-1] + 0.8) + 1 or 2), count, x)[:-1]
        )
    return np.unique([*lines, *fixed])


def start(centre, half, walls, lines):
    solver, structure = openEMS(NrTS=10**6, EndCriteria=1e-4), ContinuousStructure()
    solver.SetGaussExcite(centre, half)
    solver.SetBoundaryCond(walls)
    solver.SetCSX(structure)
    structure.GetGrid().SetDeltaUnit(1e-3)
    for axis, own in zip("xyz", lines, strict=True):
        structure.GetGrid().SetLines(axis, own)
    return solver, structure


def window(folder, cell, threads, w=14.2, g=4.6, t=1.9, a=22.86, b=10.16, length=25):
    frequency, largest = np.linspace(8.4e9, 12.4e9, 9), min(1.0, 4 * cell)
    xs, ys, zs = (a + np.array([-w, w])) / 2, (b + np.array([-g, g])) / 2, np.array([-t, t]) / 2
    places = [sign * z for sign in (-1, 1) for z in (12, 14, 24)]  # measured, driven, and the end
    lines = [
        graded([*ends, *own], own, cell, largest) for ends, own in (([0, a], xs), ([0, b], ys), (places, zs))
    ]
    solver, structure = start(10.4e9, 2.5e9, ["PEC"] * 4 + ["PML_8"] * 2, lines)
    metal = structure.AddMetal("plate")
    for x, y in (([0, xs[0]], [0, b]), ([xs[1], a], [0, b]), ([0, a], [0, ys[0]]), ([0, a], [ys[1], b])):
        metal.AddBox(*zip(x, y, zs, strict=True))
    ports = [
        solver.AddRectWaveGuidePort(n, [0, 0, 14 * z], [a, b, 12 * z], "z", a / 1e3, b / 1e3, "TE10", 1 - n)
        for n, z in enumerate((-1, 1))
    ]
    solver.Run(folder, numThreads=threads)
    for port in ports:
        port.CalcPort(folder, frequency)
    (a1, b1), (a2, b2) = ((port.uf_inc, port.uf_ref) for port in ports)
    # The part is symmetric, so one run also removes what the far absorber reflects.
    s = np.array([a1 * b1 - a2 * b2, a1 * b2 - a2 * b1]) / (a1**2 - a2**2)
    s = s * np.exp(-2j * ports[0].beta * (length - 12) / 1e3)
    return {"re": s.real.tolist(), "im": s.imag.tolist(), "cells": int(np.prod([len(x) for x in lines]))}


def patch(folder, cell, threads, l=32, w=40, eps=3.38, h=1.524, side=60):  # noqa: E741 - the case's name
    frequency, largest, lines = np.linspace(2.2e9, 2.7e9, 2001), 5.0, []
    for size, more in ((l, [-6]), (w, [0])):
        rims = np.outer([-1, 1], size / 2 + cell * np.array([-1, 2]) / 3).ravel()  # the rule of thirds
        inner = graded([-side / 2, side / 2, *rims, *more], rims, cell, max(cell, largest / 2))
        outer = graded([side / 2, 100], np.array([side / 2]), largest / 2, largest)
        lines.append(np.unique([*inner, *outer, *-outer]))
    layers = np.linspace(0, h, max(round(h / cell), 2) + 1)
    lines.append(graded([-70, 70, *layers], layers, layers[1], largest))
    solver, structure = start(2.45e9, 1e9, ["PML_8"] * 6, lines)
    structure.AddMaterial("substrate", epsilon=eps).AddBox([-side / 2, -side / 2, 0], [side / 2, side / 2, h])
    metal = structure.AddMetal("metal")
    metal.AddBox([-side / 2, -side / 2, 0], [side / 2, side / 2, 0], priority=10)
    metal.AddBox([-l / 2, -w / 2, h], [l / 2, w / 2, h], priority=10)
    port = solver.AddLumpedPort(1, 50, [-6, 0, 0], [-6, 0, h], "z", 1, priority=5)
    solver.Run(folder, numThreads=threads)
    port.CalcPort(folder, frequency)
    resonance = frequency[(port.uf_tot / port.if_tot).real.argmax()]
    return {"resonance": resonance, "cells": int(np.prod([len(x) for x in lines]))}


if __name__ == "__main__":
    job, cell, threads, *values = sys.argv[1:]
    values = {name: float(value) for name, value in (own.split("=") for own in values)}
    with tempfile.TemporaryDirectory() as folder:
        found = {"window": window, "patch": patch}[job](folder, float(cell), int(threads), **values)
    print(json.dumps(found))
