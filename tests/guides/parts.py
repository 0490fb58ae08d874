"""Parts that exercise the scope of mode matching and finite elements. Each comes with its parameters."""

import dataclasses

import numpy as np

import emadj
from emadj import Parameter as P
from emadj import WavePort as Port
from tests.parts import A, B, C, air, guide, metal

MODES, FEM = emadj.Settings(solver="modematch"), emadj.Settings(solver="fem")
BAND = emadj.Frequencies("8.6 GHz", "12 GHz", 4)


def part(*shapes, frequencies=BAND, length=12, **options):
    return guide(*shapes, frequencies=frequencies, length=length, **options)


def turned(case, axes):
    """A case of boxes with its x, y and z renamed to `axes`."""

    def ranges(item):
        return {new: getattr(item, old) for old, new in zip("xyz", axes, strict=True)}

    walls = dict(zip(axes, case.domain.walls(), strict=True))
    faces = [port.face[0] + axes[port.axis] for port in case.ports]
    return dataclasses.replace(
        case,
        domain=emadj.Domain(**ranges(case.domain), boundary=walls),
        shapes=[dataclasses.replace(shape, **ranges(shape)) for shape in case.shapes],
        ports=[
            Port(face=face, mode=port.mode, **ranges(port))
            for face, port in zip(faces, case.ports, strict=True)
        ],
    )


def offset_iris():
    x, t = P("x", 4.0), P("t", 1.2)
    return part(metal(z=(0, t)), air(x=(x, x + P("w", 11.0)), z=(0, t)))


def one_sided_sheets():
    return part(metal(x=(0, P("d", 7.0)), z=-2), metal(x=(16, A), z=P("z", 1.0)))


def shifted_guides():
    """Neither holds the other, and the ports' own widths and planes move."""
    a, shift = P("a", 21.0), P("shift", 3.0)
    return part(
        metal(), air(x=(0, a), z=(-20, 0)), air(x=(shift, 23.5), z=(0, 20)), a=24, z=(-P("lead", 9.0), 12)
    )


def filled_iris():
    filling = emadj.Material(
        epsilon=P("eps", 3.2), mu=P("mu", 1.3), sigma=P("sigma", 0.1), loss_tangent=P("tangent", 0.02)
    )
    window = emadj.Box(material=filling, x=(5, 5 + P("w", 9.0)), z=(-2, 2))
    return part(metal(z=(-2, 2)), window, emadj.Box(material=emadj.Material(epsilon=2.1), z=(2, P("z", 5.0))))


def metal_insert():
    t, gap = P("t", 0.3), P("gap", 11.0)
    return part(metal(x=(11 - t, 11 + t), z=(-9, -gap / 2)), metal(x=(11, 11 + t), z=(gap / 2, 8)))


def height_steps():
    return part(metal(y=(P("b1", 6.5), B), z=(-3, 12)), metal(y=(0, P("b2", 2.0)), z=(P("z", 4.0), 12)))


def septum():
    """A thin one in the E-plane, which splits the guide into two with a port each."""
    y = P("y", 4.0)
    ports = [Port(face="-z"), Port(face="+z", y=(0, 3)), Port(face="+z", y=(6, B))]
    return part(metal(y=y, z=(P("z", 1.0), 12)), metal(y=(8, B), z=-1.5), ports=ports)


def two_modes():
    ports = [Port(face=face, mode=mode) for face in ("-z", "+z") for mode in (1, 2)]
    band = emadj.Frequencies("13.6 GHz", "14.4 GHz", 3)
    return part(metal(x=(0, P("d", 6.0)), z=(-1, 1)), ports=ports, frequencies=band)


def half_iris():
    return part(metal(x=(P("w", 6.0), A), z=(-1, 1)), x=(0, P("a", A / 2)), boundary={"x": ("pmc", "pec")})


def half_capacitive_iris():
    return part(metal(y=(P("g", 4.0), B), z=(-1, 1)), x=(0, P("a", A / 2)), boundary={"x": ("pmc", "pec")})


def cavity(end="pec"):
    walls = {"z": ("pec", end)}
    return part(
        metal(z=0),
        air(x=(6, 6 + P("w", 12.0)), z=0),
        z=(-8, P("l", 7.0)),
        ports=[Port(face="-z")],
        boundary=walls,
    )


def open_cavity():
    return cavity("pmc")


def plates():
    """A TEM line over four decades, with a lossy dielectric behind a step."""
    filling = emadj.Box(material=emadj.Material(epsilon=P("eps", 2.5), loss_tangent=0.05), z=(0, 12))
    step = metal(y=(P("h", 2.0), 5), z=(0, 12))
    return part(
        filling, step, a=4, b=5, boundary={"x": "pmc"}, frequencies=emadj.Frequencies("1 MHz", "12 GHz", 4)
    )


def sheet_in_the_port():
    return part(metal(x=(0, P("d", 8.0)), z=-12))


PLANAR = [
    offset_iris, one_sided_sheets, shifted_guides, filled_iris, metal_insert, height_steps, septum, two_modes,
    half_iris, half_capacitive_iris, cavity, open_cavity, plates, sheet_in_the_port,
]  # fmt: skip


def offset_window():
    t = P("t", 1.5)
    return part(metal(z=(0, t)), air(x=(P("x", 3.0), 17.5), y=(2, P("y", 6.5)), z=(0, t)))


def double_step():
    return part(metal(z=(0, 12)), air(x=(0, P("a", 19.5)), y=(1.5, P("b", 7.0)), z=(0, 12)))


def thin_window():
    return part(metal(z=0), air(x=(4, P("x", 18.0)), y=(0, P("y", 5.0)), z=0))


def crossed_irises():
    """An inductive and a capacitive iris, with a slab between them."""
    slab = emadj.Box(material=emadj.Material(epsilon=P("eps", 2.0)), z=(-1, 2))
    return part(metal(x=(0, P("d", 6.0)), z=(-3, -1)), slab, metal(y=(0, P("h", 4.0)), z=(2, 3.5)))


SOLID = [offset_window, double_step, thin_window, crossed_irises]


def tee():
    ports = [Port(face="-z"), Port(face="+z"), Port(face="+x")]
    post = emadj.Cylinder(material=emadj.PEC, axis="y", radius=P("r", 1.0), x=P("x", 6.0), z=1)
    return part(post, z=(-11, 11), ports=ports)


def mitred_bend():
    """In the E-plane."""
    c = P("c", 7.0)
    mitre = emadj.Polygon(material=emadj.PEC, axis="x", points=[(0, 0), (c, 0), (0, c)])
    return part(mitre, metal(y=(B, 16), z=(9, 16)), b=16, z=(0, 16), ports=[Port(face="+y"), Port(face="+z")])


def rod():
    ceramic = emadj.Material(epsilon=P("eps", 9.0), loss_tangent=0.01)
    return part(emadj.Cylinder(material=ceramic, axis="y", radius=P("r", 2.5), x=P("x", 1.5), z=0))


def rounded_iris():
    """Its edges are half circles, whose tangents are the faces of the plate."""
    r, d = P("r", 1.0), P("d", 5.0)
    return part(metal(x=(0, d), z=(-r, r)), emadj.Cylinder(material=emadj.PEC, axis="y", radius=r, x=d, z=0))


def taper():
    """Its middle vertex starts on a straight side."""
    points = [(0, -8), (P("h", 2.0), 0), (4, 8), (4, 12), (0, 12)]
    return part(emadj.Polygon(material=emadj.PEC, axis="x", points=points))


CURVED = [tee, mitred_bend, rod, rounded_iris, taper]


def random_cascade(seed):
    """One to three offset irises in the H-plane or the E-plane of a guide from 0.5 to 600 mm wide."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    a = between(0.5, 600)
    b, axis, shapes, z = a * rng.uniform(0.15, 0.49), "xy"[seed % 2], [], -a * rng.uniform(0, 1.5)
    band = np.array([rng.uniform(1.01, 1.4), rng.uniform(1.5, 1.99)]) * C / (2 * a)
    size = a if axis == "x" else b
    for n in range(rng.integers(1, 4)):
        t, w = P(f"t{n}", a * between(0.002, 0.4)), P(f"w{n}", size * rng.uniform(0.1, 0.9))
        low = rng.uniform(0, size - w.value)
        shapes += [metal(z=(z, z + t)), air(z=(z, z + t), **{axis: (low, low + w)})]
        z += t.value + a * rng.uniform(0.02, 0.7)
    return guide(*shapes, a=a, b=b, length=2.5 * a, frequencies=emadj.Frequencies(*band, 7))
