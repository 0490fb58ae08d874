"""Wire antennas near 1 GHz, in mm, each with the same wires for NEC-2."""

import itertools
from typing import NamedTuple

import numpy as np

import emadj
from tests.nec import NecWire, run_nec

MOM = emadj.Settings(solver="mom")
OPEN = dict.fromkeys("xyz", "open")
THETA, PHI = (0, 30, 60, 90), (0, 50, 90, 180)


def wire(*points, radius=0.2, material=emadj.PEC):
    return emadj.Wire(material=material, radius=radius, points=points)


def gap(x=0, y=0, z=0, direction="z", kind=emadj.LumpedPort, **keys):
    return kind(x=x, y=y, z=z, direction=direction, **keys)


def antenna(*shapes, ports=None, walls=None, hertz=(1e9,), far_field=None, **keys):
    """`walls` gives the wall at 0 on some axes; the domain lies above it."""
    ranges = {axis: (0 if axis in (walls or {}) else -900, 900) for axis in "xyz"}
    boundary = OPEN | {axis: (wall, "open") for axis, wall in (walls or {}).items()}
    return emadj.Case(
        frequencies=emadj.Frequencies(values=list(hertz)),
        domain=emadj.Domain(**ranges, boundary=boundary),
        shapes=shapes,
        ports=ports or [gap()],
        far_field=far_field or emadj.FarField(theta=THETA, phi=PHI),
        **keys,
    )


def dipole(length=143, radius=0.2, material=emadj.PEC, **keys):
    return antenna(wire((0, 0, -length / 2), (0, 0, length / 2), radius=radius, material=material), **keys)


def zin(case, settings=MOM):
    return case.solve(settings).response("Zin1").value[0]


class Pair(NamedTuple):
    case: emadj.Case
    wires: list
    keys: dict

    def nec(self):
        return run_nec(self.wires, 1e9, theta=THETA, phi=PHI, **self.keys)


def paired(lines, feed, *, radius=0.2, ground=False, sigma=None, load=None, step=3):
    """Straight `lines`, with the feed and a series `load` (R, L, C) in the middle of those of an index."""
    material = emadj.Material(sigma=sigma) if sigma else emadj.PEC
    lines = np.array(lines, float)
    wires = [NecWire(a, b, radius, 2 * round(np.linalg.norm(b - a) / step / 2) + 1) for a, b in lines]

    def across(index, **keys):
        start, end = lines[index]
        return gap(*(start + end) / 2, "xyz"[abs(end - start).argmax()], **keys)

    loads = []
    if load:
        values = dict(zip(("resistance", "inductance", "capacitance"), load[1:], strict=True))
        loads = [across(load[0], kind=emadj.Load, **values)]
    case = antenna(
        *(wire(*line.tolist(), radius=radius, material=material) for line in lines),
        ports=[across(feed)],
        walls={"z": "pec"} if ground else None,
        loads=loads,
    )
    nec_loads = [(load[0], 0.5, *load[1:])] if load else []
    return Pair(case, wires, {"feed": (feed, 0.5), "ground": ground, "sigma": sigma, "loads": nec_loads})


def path(*points):
    return list(itertools.pairwise(points))


def v_dipole(reach=50, rise=45):
    return paired(path((-reach, 0, rise), (-6, 0, 0), (6, 0, 0), (reach, 0, rise)), 1)


ANTENNAS = {
    "slanted dipole": paired([((-30, -40, -52), (30, 40, 52))], 0),
    "V dipole": v_dipole(),
    "square loop": paired(path((0, -41, -41), (0, 41, -41), (0, 41, 41), (0, -41, 41), (0, -41, -41)), 0),
    "folded dipole": paired(path((0, 0, -68), (0, 0, 68), (9, 0, 68), (9, 0, -68), (0, 0, -68)), 0),
    "dipole over ground": paired([((-70, 0, 60), (70, 0, 60))], 0, ground=True),
    # Where three wires meet, NEC settles only once its segments are as short as the radius.
    "inverted F": paired(
        [*path((0, 0, 0), (0, 0, 21), (15, 0, 21), (66, 0, 21)), ((15, 0, 0), (15, 0, 21))],
        3,
        ground=True,
        step=0.3,
    ),
    "T over ground": paired(
        [((0, 0, 0), (0, 0, 33)), ((0, 0, 33), (27, 0, 33)), ((0, 0, 33), (-27, 0, 33))],
        0,
        ground=True,
        step=0.2,
    ),
    "resistive wire": paired([((0, 0, -71), (0, 0, 71))], 0, sigma=1e6),
    "loaded reflector": paired(
        [((0, 0, -71), (0, 0, 71)), ((-50, 0, -71), (-50, 0, 71))], 0, load=(1, 20, 15e-9, 3e-12)
    ),
}
