"""Seeded random lines along z, each with the closed form of its impedance."""

import functools

import numpy as np

import emadj
from emadj import PEC, VACUUM, Box, Cylinder, Material, Parameter
from tests.lines import closed_forms

OPEN_ABOVE = {"x": "open", "y": ("pec", "open")}
BAND = emadj.Frequencies(values=["10 MHz", "30 MHz"])  # so low that no line here is dispersive


def section(*shapes, x=(-30, 30), y=(0, 10), boundary=OPEN_ABOVE, walls=PEC, frequencies=BAND, **port):
    domain = emadj.Domain(x=x, y=y, z=(0, 1), boundary=boundary, material=walls)
    ports = [emadj.WavePort(face="-z", **port)]
    return emadj.Case(frequencies=frequencies, domain=domain, shapes=shapes, ports=ports)


def stripline(w, b, eps, metal=PEC, **keys):
    strip = Box(material=metal, x=(-w / 2, w / 2), y=b / 2)
    return section(Box(material=Material(epsilon=eps)), strip, y=(0, b), boundary={"x": "open"}, **keys)


def coupled_stripline(w, s, b, eps):
    strips = [Box(material=PEC, x=x, y=b / 2) for x in ((-s / 2 - w, -s / 2), (s / 2, s / 2 + w))]
    return section(Box(material=Material(epsilon=eps)), *strips, y=(0, b), boundary={"x": "open"})


def coplanar(w, g, eps):
    return section(
        Box(material=Material(epsilon=eps), y=(-10, 0)),
        Box(material=PEC, y=0),
        Box(material=VACUUM, x=(-w / 2 - g, w / 2 + g), y=0),
        Box(material=PEC, x=(-w / 2, w / 2), y=0),
        y=(-10, 10),
        boundary="open",
    )


def coax(a, b, offset, eps, inner=PEC, outer=PEC, filling=None, **keys):
    return section(
        Box(material=outer),
        Cylinder(material=filling or Material(epsilon=eps), axis="z", radius=b, x=0, y=0),
        Cylinder(material=inner, axis="z", radius=a, x=offset, y=0),
        x=(-5, 5),
        y=(-5, 5),
        boundary="pec",
        **keys,
    )


def microstrip(w, h, eps, **keys):
    board = Box(material=Material(epsilon=eps), y=(0, h))
    return section(board, Box(material=PEC, x=(-w / 2, w / 2), y=h), **keys)


_EPS, _WIDTH, _GAP = (1.5, 13), (0.1, 5), (0.03, 2)
FAMILIES = {  # the case, the ranges of its values, and the closed form of each mode
    "stripline": (stripline, {"w": _WIDTH, "b": (0.5, 3), "eps": _EPS}, {"single": closed_forms.stripline}),
    "coupled stripline": (
        coupled_stripline,
        {"w": (0.1, 3), "s": (0.03, 1), "b": (0.5, 3), "eps": _EPS},
        {
            mode: functools.partial(closed_forms.coupled_stripline, sign=sign)
            for mode, sign in (("even", 1), ("odd", -1))
        },
    ),
    "coplanar": (coplanar, {"w": _WIDTH, "g": _GAP, "eps": _EPS}, {"single": closed_forms.coplanar}),
    "eccentric coax": (
        coax,
        {"a": (0.1, 1), "b": (2, 4), "offset": (0.2, 0.8), "eps": _EPS},
        {"single": closed_forms.eccentric_coax},
    ),
    "microstrip": (
        microstrip,
        {"w": _WIDTH, "h": (0.1, 2), "eps": _EPS},
        {"single": closed_forms.microstrip},
    ),
}


def errors(family, seed):
    """Of a random line: the relative errors of its impedance and of its derivatives, and the line."""
    make, ranges, forms = FAMILIES[family]
    random = np.random.default_rng(seed)
    values = {name: float(np.exp(random.uniform(*np.log(ends)))) for name, ends in ranges.items()}
    line = make(**{name: Parameter(name, value) for name, value in values.items()}).line()
    of_values, of_derivatives = [], []
    for mode, form in forms.items():
        found = line.modes[mode].impedance
        of_values.append(abs(found.value / form(**values) - 1))
        for name in values:
            exact = closed_forms.derivative(form, values, name)
            of_derivatives.append(abs(found.derivatives[name] / exact - 1))
    return max(of_values), max(of_derivatives), line
