"""The benchmark's cube in Meep: CELLS STEPS THREADS closed|open. Prints the seconds of stepping."""

import sys
import time

import meep

cells, steps, is_open = int(sys.argv[1]), int(sys.argv[2]), sys.argv[4] == "open"
lossy = meep.Medium(epsilon=3, D_conductivity=0.0126)  # 0.1 S/m, with lengths in mm
simulation = meep.Simulation(
    cell_size=meep.Vector3(*[cells] * 3),
    resolution=1,
    eps_averaging=False,
    boundary_layers=[meep.PML(8)] if is_open else [],
    geometry=[
        meep.Block(meep.Vector3(*[cells / 4] * 3), center=meep.Vector3(*[cells / 8] * 3), material=lossy)
    ],
    sources=[meep.Source(meep.GaussianSource(1 / 30, fwidth=0.02), meep.Ez, meep.Vector3(*[-cells / 4] * 3))],
)
simulation.init_sim()
simulation.fields.step()  # it allocates the absorbers' arrays
start = time.perf_counter()
for _ in range(steps):
    simulation.fields.step()
print("seconds", time.perf_counter() - start)
