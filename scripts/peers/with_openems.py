"""The benchmark's cube in openEMS: CELLS STEPS THREADS closed|open. It prints its own time."""

import sys
import tempfile

import numpy as np
from CSXCAD import ContinuousStructure
from openEMS import openEMS

vars(np).update(float=float)  # Debian's openEMS still uses this name
cells, steps, threads = map(int, sys.argv[1:4])
solver = openEMS(NrTS=steps, EndCriteria=1e-30)
solver.SetGaussExcite(30e9, 30e9)  # short enough for the shortest run
solver.SetBoundaryCond(["PML_8" if sys.argv[4] == "open" else "PEC"] * 6)
structure = ContinuousStructure()
solver.SetCSX(structure)
structure.GetGrid().SetDeltaUnit(1e-3)
for axis in "xyz":
    structure.GetGrid().SetLines(axis, np.arange(cells + 1.0))
structure.AddMaterial("block", epsilon=3, kappa=0.1).AddBox([cells // 2] * 3, [3 * cells // 4] * 3)
solver.AddLumpedPort(1, 50, [cells // 4] * 3, [cells // 4 + 1] * 3, "z", 1)
with tempfile.TemporaryDirectory() as folder:
    solver.Run(folder, numThreads=threads)
