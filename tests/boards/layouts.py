"""Layout files that the tests write, and the measures of what emadj makes of them."""

import numpy as np
import shapely

import emadj
from emadj.geometry.scene import make_scene
from tests.parts import ONE_FREQUENCY, THROUGH

PI = np.pi
# The chords of an arc stray inwards by up to 0.1 % of a radius over 0.5 mm, which costs 0.13 % of a disc.
ROUND = 1.5e-3


def at(x, y, operation):
    return f"X{round(x * 1e6)}Y{round(y * 1e6)}D0{operation}*"


def line(*points):
    return "".join(at(*point, 1 if number else 2) for number, point in enumerate(points))


def region(*points):
    return f"G36*{line(*points, points[0])}G37*"


def rectangle(left, bottom, right, top):
    return region((left, bottom), (right, bottom), (right, top), (left, top))


def gerber(folder, *commands, name="copper.gbr", head="%FSLAX46Y46*%\n%MOMM*%"):
    (folder / name).write_text("\n".join([head, *commands, "M02*"]))
    return folder / name


def drill(folder, *commands, head="METRIC\nT1C0.4\nT2C1.0", name="holes.drl"):
    (folder / name).write_text("\n".join(["M48", head, "%", *commands, "M30"]))
    return folder / name


def case_of(*shapes, x=(-20, 20), y=(-20, 20), values=(), **keys):
    return emadj.Case(
        frequencies=ONE_FREQUENCY,
        parameters=[emadj.Parameter(*item) for item in dict(values).items()],
        domain=emadj.Domain(x=x, y=y, z=(-5, 5)),
        shapes=shapes,
        **{"ports": THROUGH, **keys},
    )


def scene_of(case):
    return make_scene(case._model(), case._scope(), 0.2)


def layout(file, **keys):
    return emadj.Layout(**{"material": emadj.PEC, "file": file, "z": 0, **keys})


def bodies_of(*shapes, **keys):
    return scene_of(case_of(*shapes, **keys)).shapes


def seen(bodies):
    """The bodies from above."""
    return shapely.union_all([body.section(2, 0, np.array([[-1e4, 1e4]] * 3)) for body in bodies])


def copper(file, **keys):
    return seen(bodies_of(layout(file, **keys)))


def differ(first, second):
    """The area that only one of two regions covers."""
    return shapely.symmetric_difference(first, second).area
