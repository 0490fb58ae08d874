"""The benchmark's cube in rfx: CELLS STEPS THREADS closed|open. Prints the seconds of stepping."""

import sys
import time

import jax
from rfx import Box, GaussianPulse, Simulation

cells, steps, is_open = int(sys.argv[1]), int(sys.argv[2]), sys.argv[4] == "open"
size = (cells - 16 * is_open) * 1e-3
compiling = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
)


def seconds(steps):
    walls = {"boundary": "cpml", "cpml_layers": 8} if is_open else {"boundary": "pec"}
    simulation = Simulation(freq_max=12e9, domain=(size,) * 3, dx=1e-3, **walls)
    simulation.add_material("block", eps_r=3, sigma=0.1)
    simulation.add(Box((size / 2,) * 3, (0.75 * size,) * 3), material="block")
    simulation.add_port((size / 4,) * 3, "ez", waveform=GaussianPulse(f0=10e9, bandwidth=0.8))
    simulation.add_probe((size / 4,) * 3, "ez")
    compiling.clear()
    start = time.perf_counter()
    jax.block_until_ready(simulation.run(n_steps=steps, compute_s_params=False).time_series)
    return time.perf_counter() - start - sum(compiling)


seconds(4)
print("seconds", seconds(steps + 8) - seconds(8))  # the difference leaves out tracing and set-up
