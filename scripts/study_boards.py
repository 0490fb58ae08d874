#!/usr/bin/env python3
"""Solve two public test boards from their Gerber and drill files, beside their measurements.

    python3 scripts/in_venv.py python scripts/study_boards.py FOLDER [filter|stub_short ...]

FOLDER holds `filter` and `stub_short` from the examples of Antmicro's gerber2ems. The cases, their results
and a figure of each are written to the current folder.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import emadj

# The laminate is as the board's stackup.json states it. That gives no ε for the mask, so it has KiCad's.
COMMON = """
[parameters]
etch = 0
eps = 4.18

[materials]
laminate = { epsilon = "eps", loss_tangent = 0.02 }
lacquer = { epsilon = 3.3 }

[stackup]
outline = "FAB-Edge_Cuts.gbr"
layers = [
  { name = "mask", type = "mask", thickness = 0.01, material = "lacquer", openings = "FAB-F_Mask.gbr" },
  { name = "top", type = "copper", thickness = 0.035 },
  { name = "prepreg", type = "dielectric", thickness = 0.12, material = "laminate" },
"""
# The faces cut the feed lines behind the connectors' pads. The drills count from the board's corner. The
# lowest layer's offset closes a slot of 10 µm between two zones, which no etching leaves.
FILTER = """frequencies = { start = "2.5 GHz", stop = "4.5 GHz", points = 201 }
ports = [
  { type = "wave", face = "-x", y = [-134.5, -120], impedance = 50 },
  { type = "wave", face = "+x", y = [-134.5, -120], impedance = 50 },
]
shapes = [
  { type = "layout", on = "top", file = "FAB-F_Cu.gbr", offset = "-etch" },
  { type = "layout", on = "in1", file = "FAB-In1_Cu.gbr" },
  { type = "layout", on = "in2", file = "FAB-In2_Cu.gbr", offset = 0.01 },
  { type = "via", on = ["top", "in2"], file = "FAB-PTH.drl", x = 93.75, y = -135.07 },
]

[domain]
x = [99, 138.7]
y = [-135.07, -115.02]
z = [0, "top_high + 7"]
boundary = { x = "open", y = "open", z = ["pec", "open"] }
"""
# The first inner layer is etched away under the whole filter, so its copper adds nothing to the height there.
CORE = """  { name = "in1", type = "copper", thickness = 0 },
  { name = "core", type = "dielectric", thickness = 1.2, material = "laminate" },
  { name = "in2", type = "copper", thickness = 0.035 },
"""
# The resistor at the stub's end was not fitted: the measured line is matched at the bottom of the band.
STUB = """frequencies = { start = "0.2 GHz", stop = "6 GHz", points = 117 }
ports = [{ type = "wave", face = "-x", impedance = 50 }, { type = "wave", face = "+x", impedance = 50 }]
shapes = [
  { type = "layout", on = "top", file = "FAB-F_Cu.gbr", offset = "-etch" },
  { type = "layout", on = "in1", file = "FAB-In1_Cu.gbr" },
  { type = "via", on = ["top", "in1"], file = "FAB-PTH.drl", x = 99.2, y = -100.2 },
]

[domain]
x = [100.8, 137]
y = [-100.2, -94.6]
z = [0, "top_high + 2"]
boundary = { y = "open", z = ["pec", "open"] }
"""
GROUND = """  { name = "in1", type = "copper", thickness = 0.035 },\n"""
CASES = {"filter": FILTER + COMMON + CORE + "]\n", "stub_short": STUB + COMMON + GROUND + "]\n"}


def measured(folder, name):
    """GHz, and dB of the filter's S21 or of the stub's S11."""
    if name == "filter":
        result = emadj.load_result(folder / "vna" / "s21.s1p")
        return result.frequency / 1e9, result.response("db(S11)").value
    table = np.loadtxt(folder / "vna.csv", delimiter=",", skiprows=1)
    return table[:, 0] / 1e3, 20 * np.log10(np.hypot(table[:, 1], table[:, 2]))


def peak(gigahertz, db):
    """In words: the highest point, and the 3 dB edges around it if both lie in the band."""
    top = db.argmax()
    text, level = f"{db[top]:.2f} dB at {gigahertz[top]:.3f} GHz", db[top] - 3
    below = np.flatnonzero(db < level)
    if not (len(below) and below[0] < top < below[-1]):
        return text
    first, last = below[below < top][-1], below[below > top][0]
    low, high = (
        np.interp(level, db[[n, n + step]], gigahertz[[n, n + step]]) for n, step in ((first, 1), (last, -1))
    )
    return f"{text}; 3 dB band {low:.3f} to {high:.3f}: centre {(low + high) / 2:.3f}, width {high - low:.3f}"


def study(folder, name):
    path, start = Path(f"{name}.toml"), time.perf_counter()
    path.write_text(
        CASES[name].replace("FAB", (folder / "fab" / "si-simulation-test-board").as_posix()), "utf-8"
    )
    result, entry = emadj.load(path).solve(), "db(S21)" if name == "filter" else "db(S11)"
    emadj.save(result, f"{name}.h5")
    print(f"{name}: {time.perf_counter() - start:.0f} s, estimated error of S {result.error.s.max():.3f}")
    solved, (gigahertz, db) = (result.frequency / 1e9, result.response(entry).value), measured(folder, name)
    is_in_band = (gigahertz >= solved[0][0]) & (gigahertz <= solved[0][-1])
    figure, axes = plt.subplots()
    for label, curve in (("emadj", solved), ("measured", (gigahertz[is_in_band], db[is_in_band]))):
        print(f"  {label}: {peak(*curve)}")
        axes.plot(*curve, label=label)
    axes.set(xlabel="GHz", ylabel=entry, title=name)
    axes.legend()
    figure.savefig(f"{name}.png")


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(__doc__)
    for name in sys.argv[2:] or CASES:
        study(Path(sys.argv[1]).resolve() / name, name)
