"""Runs NEC-2 (the program nec2c) on straight wires, as an independent judge of antennas."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

needs_nec = pytest.mark.skipif(shutil.which("nec2c") is None, reason="needs the program nec2c")


class NecWire(NamedTuple):
    """NEC joins wires only at the ends of segments. A feed or load in the middle needs an odd count."""

    start: tuple[float, float, float]
    end: tuple[float, float, float]
    radius: float
    segments: int = 41


class NecResult(NamedTuple):
    impedance: complex  # ohm
    gain: np.ndarray  # dBi, [theta, phi]
    efficiency: float


def run_nec(wires, frequency, feed, theta=(90,), phi=(0,), *, ground=False, loads=(), sigma=None, unit=1e-3):
    """Solve at one `frequency` in Hz, with lengths in `unit` metres and the extended thin-wire kernel.

    `feed` is (index of the wire, share of its length). Each of `loads` is such a pair followed by a series
    R, L and C, where 0 leaves one out. `ground` is perfect, at z = 0. `sigma` is that of all wires.
    """
    wires = [NecWire(*wire) for wire in wires]

    def segment(index, share):
        return f"{index + 1} {min(int(share * wires[index].segments) + 1, wires[index].segments)}"

    cards = ["CE"]
    for tag, wire in enumerate(wires, 1):
        lengths = " ".join(f"{value * unit:.9g}" for value in (*wire.start, *wire.end, wire.radius))
        cards.append(f"GW {tag} {wire.segments} {lengths}")
    cards += ["GE 1", "GN 1"] if ground else ["GE 0"]
    for index, share, *values in loads:
        place = segment(index, share)
        cards.append(f"LD 0 {place} {place.split()[1]} {' '.join(f'{value:.9g}' for value in values)}")
    cards += [f"LD 5 0 0 0 {sigma:.9g}"] if sigma else []
    cards += ["EK", f"FR 0 1 0 0 {frequency / 1e6:.9g} 0", f"EX 0 {segment(*feed)} 0 1 0"]
    cards += [f"RP 0 1 1 1000 {t} {p} 0 0" for t in theta for p in phi]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.nec").write_text("\n".join([*cards, "EN", ""]), "ascii")
        subprocess.run(["nec2c", "-iin.nec", "-oout.txt"], cwd=folder, check=True, timeout=120)
        text = Path(folder, "out.txt").read_text("ascii")
    row = _first_row(text.split("ANTENNA INPUT PARAMETERS")[1])
    resistance, reactance, power = (float(row[column]) for column in (6, 7, 10))
    # Gain is printed to 0.01 dB, which is too coarse for differences; the field has five digits.
    rows = [_first_row(part) for part in text.split("RADIATION PATTERNS")[1:]]
    squared = np.array([float(row[-4]) ** 2 + float(row[-2]) ** 2 for row in rows])
    gain = 10 * np.log10(np.maximum(squared / (59.96 * power), 1e-20)).reshape(len(theta), len(phi))
    efficiency = float(re.search(r"EFFICIENCY\s*=\s*([\d.]+)", text)[1]) / 100
    return NecResult(complex(resistance, reactance), gain, efficiency)


def yagi_wires(lr, ld, l1, sr, s1, radius=0.5, segments=41):
    """The wires of cases/yagi.toml. Its feed is (1, 0.5)."""
    placed = ((-sr, lr), (0, ld), (s1, l1))
    return [NecWire((x, 0, -length / 2), (x, 0, length / 2), radius, segments) for x, length in placed]


def _first_row(table):
    return re.search(r"^ +-?\d.*$", table, re.MULTILINE)[0].split()
