"""Small parts whose faces lie on uniform grids."""

import emadj
from tests.parts import A, air, guide, metal

TLM = emadj.Settings(solver="tlm")
SOLVED = emadj.Settings(solver="tlm", method="exact")
CELL = emadj.Settings(method="cell")
BOTH = {"tlm": TLM, "fdtd": CELL}
ONE = emadj.Frequencies(values=["10.4 GHz"])
TWO = emadj.Frequencies(values=["9.4 GHz", "11.9 GHz"])
H = A / 48


def even(cells=48):
    return emadj.Grid(step=A / cells, uniform=True)


def plane(*shapes, cells=48, frequencies=TWO, **others):
    """An H-plane part in WR-90."""
    return guide(*shapes, length=A, frequencies=frequencies, grid=even(cells), invariant="y", **others)


def iris(w=24 * H, t=4 * H, x0=A / 2, z0=0):
    return metal(z=(z0 - t / 2, z0 + t / 2)), air(x=(x0 - w / 2, x0 + w / 2), z=(z0 - t / 2, z0 + t / 2))


def aperture(cells, window, frequencies=ONE):
    """A quarter of a window, or of an E-plane iris, in 3-D. Its faces are on lines if 16 divides `cells`."""
    w, g, t = (emadj.Parameter(*given) for given in (("w", 5 * A / 8), ("g", A / 4), ("t", A / 8)))
    across = {"x": ((A - w) / 2, A)} if window else {}
    shapes = metal(z=(0, t)), air(y=(0, g / 2), z=(0, t), **across)
    walls = {"x": ["pec", "pmc"]}
    return guide(
        *shapes, a=A / 2, b=A / 4, length=A, frequencies=frequencies, grid=even(cells), boundary=walls
    )
