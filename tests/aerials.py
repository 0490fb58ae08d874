"""Small antennas and lines, on grids that solve in a moment."""

import dataclasses

import numpy as np

import emadj
from tests.parts import DOUBLE, metal, relative

BAND = emadj.Frequencies("0.8 GHz", "1.2 GHz", 5)
BROADSIDE = emadj.FarField(theta=[90], phi=[0])
# A high source impedance damps a dipole, which keeps the runs short.
FEED = emadj.LumpedPort(x=0, y=0, z=0, direction="z", impedance=200)
EXACT = 1e-4  # what derivatives promise beside central differences


def wire(radius=0.5, **ranges):
    return emadj.Wire(material=emadj.PEC, radius=radius, **{"x": 0, "y": 0, **ranges})


def antenna(*shapes, ports=(FEED,), values=None, step=None, far_field=BROADSIDE, more=None, **domain):
    ranges = {"x": (-25, 25), "y": (-25, 25), "z": (-90, 90), "boundary": "open", **domain}
    return emadj.Case(
        **{"frequencies": BAND, **(more or {})},
        parameters=[emadj.Parameter(name, value) for name, value in (values or {}).items()],
        domain=emadj.Domain(**ranges),
        shapes=shapes,
        ports=ports,
        far_field=far_field,
        grid=emadj.Grid(step=step),
    )


def microstrip(
    w=2.413, h=0.794, eps=2.2, ports=None, values=None, step=None, band=("2 GHz", "6 GHz", 5), **more
):
    substrate = emadj.Box(material=emadj.Material(epsilon=eps), z=(0, h))
    half = f"{w}/2"
    case = antenna(
        substrate,
        metal(x=(f"-{half}", half), y=more.pop("run", None), z=h),
        ports=ports or (emadj.WavePort(face="-y"), emadj.WavePort(face="+y")),
        values=values,
        step=step,
        far_field=None,
        **{"x": (-9, 9), "y": (-2, 2), "z": (0, 8), **more},
        boundary={"x": "open", "y": "open", "z": ("pec", "open")},
    )
    return dataclasses.replace(case, frequencies=emadj.Frequencies(*band))


def difference_errors(case, *names, longer=1):
    """The result, and how far each derivative of S and of the named responses is from central differences."""
    solver = case.prepare(DOUBLE)
    result = solver.solve()
    pinned, errors = solver.pinned(result), {}
    for parameter, value in result.parameters.items():
        step = longer * pinned.difference_step(parameter)
        ahead, behind = (pinned.solve({parameter: value + h}, derivatives=False) for h in (step, -step))
        errors["S", parameter] = relative(result.ds[parameter], (ahead.s - behind.s) / (2 * step))
        for name in names:
            wanted = (ahead.response(name).value - behind.response(name).value) / (2 * step)
            found = result.response(name).derivatives[parameter]
            # A response that the parameter leaves alone has no relative error.
            floor = 1e-7 * np.linalg.norm(result.response(name).value) / step * EXACT
            errors[name, parameter] = np.linalg.norm(found - wanted) / max(
                np.linalg.norm(wanted), floor / EXACT
            )
    return result, errors
