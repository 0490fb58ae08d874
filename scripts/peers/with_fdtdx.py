"""The benchmark's cube in FDTDX: CELLS STEPS THREADS closed|open. Prints the seconds of stepping."""

import sys
import time

import fdtdx
import jax

cells, steps, is_open = int(sys.argv[1]), int(sys.argv[2]), sys.argv[4] == "open"
grid = fdtdx.UniformGrid(spacing=1e-3)
dt = fdtdx.SimulationConfig(time=1e-9, grid=grid, backend="cpu").time_step_duration
config = fdtdx.SimulationConfig(time=steps * dt, grid=grid, backend="cpu")
volume = fdtdx.SimulationVolume(partial_grid_shape=(cells,) * 3)
walls = fdtdx.BoundaryConfig.from_uniform_bound(thickness=8, boundary_type="pml" if is_open else "pec")
boundaries, constraints = fdtdx.boundary_objects_from_config(walls, volume)
material = fdtdx.Material(permittivity=3.0, electric_conductivity=0.1)
block = fdtdx.UniformMaterialObject(partial_grid_shape=(cells // 4,) * 3, material=material)
source = fdtdx.PointDipoleSource(
    partial_grid_shape=(1, 1, 1), wave_character=fdtdx.WaveCharacter(frequency=10e9), polarization=2
)
constraints += [
    own.set_grid_coordinates((0, 1, 2), ("-",) * 3, (at,) * 3)
    for own, at in ((block, cells // 2), (source, cells // 4))
]
key = jax.random.PRNGKey(0)
objects, arrays, parameters, config, _ = fdtdx.place_objects(
    [volume, *boundaries.values(), block, source], config, constraints, key
)
arrays, objects, _ = fdtdx.apply_params(arrays, objects, parameters, key)
run = jax.jit(lambda arrays: fdtdx.run_fdtd(arrays, objects, config, key, show_progress=False))
compiled = run.lower(arrays).compile()
start = time.perf_counter()
done, _ = jax.block_until_ready(compiled(arrays))
print("seconds", (time.perf_counter() - start) * steps / int(done))
