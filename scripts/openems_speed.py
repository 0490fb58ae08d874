"""Step a closed cube in openEMS, for `benchmark_fdtd.py`. Run by the Python that has openEMS."""

import sys
import tempfile

import numpy as np
from CSXCAD import ContinuousStructure
from openEMS import openEMS

cells, steps, threads = map(int, sys.argv[1:])
solver = openEMS(NrTS=steps, EndCriteria=1e-30)
solver.SetGaussExcite(10e9, 5e9)
solver.SetBoundaryCond(["PEC"] * 6)
structure = ContinuousStructure()
solver.SetCSX(structure)
structure.GetGrid().SetDeltaUnit(1e-3)
for axis in "xyz":
    structure.GetGrid().SetLines(axis, np.arange(cells + 1.0))
edge = [cells // 2] * 3, [cells // 2, cells // 2, cells // 2 + 1]
structure.AddExcitation("source", exc_type=0, exc_val=[0, 0, 1]).AddBox(*edge)
structure.AddProbe("probe", p_type=0).AddBox(*edge)
with tempfile.TemporaryDirectory() as folder:
    solver.Run(folder, numThreads=threads)
