"""Drawings of every kind with their volumes in closed form, and the measures that judge them."""

import numpy as np

import emadj
from emadj import PEC, Box, Curve, Cylinder, Loft, Polygon, Revolve, Sphere, Spline, Trace, Wire
from emadj.geometry import facets
from emadj.geometry.painting import painted_surfaces
from emadj.geometry.scene import make_scene
from emadj.geometry.sections import sheet_planes, sheet_region
from tests.parts import ONE_FREQUENCY, THROUGH

PI = np.pi
SQUARE = [(-2, -2), (2, -2), (2, 2), (-2, 2)]


def case_of(shapes, **values):
    return emadj.Case(
        frequencies=ONE_FREQUENCY,
        parameters=[emadj.Parameter(*item) for item in values.items()],
        domain=emadj.Domain(x=(-20, 20), y=(-20, 20), z=(-20, 20)),
        shapes=shapes if isinstance(shapes, list) else [shapes],
        ports=THROUGH,
    )


def scene_of(case):
    return make_scene(case._model(), case._scope(), 0.2)


def metal_of(scene):
    return dict(painted_surfaces(scene, lambda body: body.material))[1]


def moments(scene):
    """The volume of the metal, or the area of its sheets, and the first moments of that."""
    if planes := sheet_planes(scene):
        region = sheet_region(scene, *planes[0][:2], scene.domain.value)
        return region.area * np.array([1, *np.insert(region.centroid.coords[0], *planes[0][:2])])
    surface = metal_of(scene)
    volumes = np.linalg.det(surface) / 6
    return np.array([facets.volume(surface), *(volumes @ surface.sum(axis=1) / 4)])


def pec(kind, **keys):
    return kind(material=PEC, **keys)


def bar(**keys):
    return pec(Box, x=(1, "1 + p"), y=(0, 2), z=(-1, "q"), **keys)


# Each has the parameters p, from 3 to 4, and q, from 0.5 to 0.9.
DRAWINGS = {
    "turned": (bar(transform=[{"rotate": "z", "angle": "40*q", "about": ("p", 1, 0)}]), "2*p*(1 + q)"),
    "tumbled": (
        bar(
            transform=[
                {"rotate": "z", "angle": "40*q"},
                {"rotate": "x", "angle": "9*p"},
                {"move": (1, "q", 0)},
            ]
        ),
        "2*p*(1 + q)",
    ),
    "mirrored": (bar(transform=[{"mirror": "x", "at": "q"}, {"rotate": "y", "angle": 90}]), "2*p*(1 + q)"),
    "mirrored ball": (pec(Sphere, x="p", y=0, z=1, radius="q", transform={"mirror": "x"}), "4/3*pi*q**3"),
    "tilted rod": (
        pec(Cylinder, axis="z", x=1, y=0, z=(0, "p"), radius="q", transform={"rotate": "y", "angle": "30*q"}),
        "pi*q**2*p",
    ),
    "row": (bar(repeat={"count": 3, "move": (0, "p", "q")}), "6*p*(1 + q)"),
    "circle": (
        pec(
            Cylinder,
            axis="y",
            x="p",
            z=0,
            y=(0, 2),
            radius="q",
            repeat={"count": 5, "rotate": "y", "about": ("q", 0, 0)},
        ),
        "10*pi*q**2",
    ),
    "array": (
        bar(repeat=[{"count": 2, "move": (6, 0, 0)}, {"count": 3, "move": (0, "p", 0)}]),
        "12*p*(1 + q)",
    ),
    "rounded": (bar(corner_radius="q", axis="z"), "(2*p - (4 - pi)*q**2)*(1 + q)"),
    "slot": (pec(Box, x=(0, "p"), y=(0, "2*q"), z=1, corner_radius="q"), "2*q*p - (4 - pi)*q**2"),
    "rounded ell": (
        pec(
            Polygon,
            axis="x",
            x=(0, 1),
            corner_radius=[0, 0, 0, "q", 0, 0],
            points=[(0, 0), ("p", 0), ("p", 1), (1, 1), (1, 3), (0, 3)],
        ),
        "p + 2 + (1 - pi/4)*q**2",
    ),
    "holes": (
        pec(
            Polygon,
            axis="y",
            y=(0, "p"),
            points=SQUARE,
            holes=[[(0, 0), ("q", 0), (0, 1)], [(-1, -1), ("-q/2", -1), (-1, 1)]],
        ),
        "p*(16 - q/2 - (1 - q/2))",
    ),
    "keyhole": (
        pec(
            Polygon,
            axis="z",
            z="p",
            points=[*SQUARE, (-2, 0.3), (-1, 0), (-1, 1), ("q", 1), ("q", 0), (-1, 0), (-2, 0.3)],
        ),
        "15 - q",
    ),
    "formula": (
        pec(Polygon, axis="z", z=(0, 1), points=[Curve(("p*cos(s)", "q*sin(s)"), range=(0, "2*pi"))]),
        "pi*p*q",
    ),
    "closed spline": (
        pec(
            Polygon,
            axis="z",
            z=0,
            points=[Spline([(f"q + p*cos({n}*pi/8)", f"p*sin({n}*pi/8)") for n in range(17)])],
        ),
        "pi*p**2",
    ),
    "open spline": (
        pec(
            Polygon,
            axis="z",
            z=(0, 1),
            points=[Spline([(f"{n}*p/16", f"q*sin({n}*pi/16)") for n in range(17)])],
        ),
        "2*p*q/pi",
    ),
    "torus": (
        pec(
            Revolve,
            axis="y",
            x="q",
            z=0,
            points=[Curve(("p + q*cos(s)", "q*sin(s)"), range=(0, "2*pi"), count=96)],
        ),
        "2*pi**2*p*q**2",
    ),
    "sector": (
        pec(Revolve, axis="x", y=0, z=1, points=[(0, 0), ("p", 0), (0, 2)], angle=(10, "10 + 200*q")),
        "2/3*pi*p**2*200*q/360",
    ),
    "stepped": (
        pec(Revolve, axis="z", x=0, y="q", points=[(0, 0), ("p", 0), ("p", 1), ("q", 1), ("q", 3), (0, 3)]),
        "pi*(p**2 + 2*q**2)",
    ),
    "tube": (
        pec(Revolve, axis="z", x=0, y=0, points=[("q", 0), ("p", 0), ("p", 2), ("q", 2)]),
        "2*pi*(p**2 - q**2)",
    ),
    "twist": (
        pec(Loft, axis="y", y=(0, "3*p"), x="q", points=[(0, 0), (3, 0), (3, 1), (0, 1)], twist="150*q"),
        "9*p",
    ),
    "frustum": (
        pec(Loft, axis="z", z=(0, "p"), points=SQUARE, points_end=[(f"{u}*q", f"{v}*q") for u, v in SQUARE]),
        "16*p*(1 + q + q**2)/3",
    ),
    "trace": (
        pec(Trace, axis="z", z=0, width="q", corner_radius=1, points=[(0, 0), ("p", 0), ("p", 5), (9, 5)]),
        "q*(14 - 2*(2 - pi/2))",
    ),
    "ring": (
        pec(
            Trace,
            axis="x",
            x=(0, 1),
            width="q",
            points=[Curve(("p*cos(s)", "1 + p*sin(s)"), range=(0, "2*pi"))],
        ),
        "2*pi*p*q",
    ),
    "bent rod": (
        pec(Wire, radius="q", points=[(0, 0, 0), ("p", "p", 0), ("p", "p", 3)]),
        "pi*q**2*(sqrt(2)*p + 3)",
    ),
    "disc": (pec(Box, z=(0, "q"), within=Cylinder(axis="z", x=1, y=0, radius="p")), "pi*p**2*q"),
    "half disc": (
        pec(Box, x=("q", 9), z=(0, 1), within=Cylinder(axis="z", x="q", y=0, radius="p")),
        "pi*p**2/2",
    ),
    "crossing boxes": (bar(within=Box(x=(0, "2 + q"), z=(0, 5))), "2*(1 + q)*q"),
    "cap": (pec(Sphere, x=0, y=1, z=0, radius="p", within=Box(z=("p - 3*q", 9))), "pi*(3*q)**2*(p - q)"),
    "groin": (
        pec(
            Cylinder,
            axis="x",
            y=0,
            z=0,
            radius="p",
            within=Box(x=(0, "q"), y=(0, 9), transform={"rotate": "z", "angle": 30}),
        ),
        "pi*p**2/2*q/cos(pi/6) - 2*p*q**2/2*tan(pi/6)",
    ),
    "sheet in a ball": (pec(Box, y="q", within=Sphere(x=0, y=0, z=1, radius="p")), "pi*(p**2 - q**2)"),
}
