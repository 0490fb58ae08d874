"""Networks whose ports are renormalised, paired and seen in time."""

import numpy as np

import emadj
from emadj import CircuitPort, Element, Parameter
from tests.parts import relative

BAND = emadj.Frequencies("50 MHz", "10 GHz", 200)


def lines(*sections, band=BAND, ends=(50, 50), **keys):
    """A cascade of air lines, each an impedance and a length in mm."""
    elements = [
        Element(type="line", nodes=[n + 1, n + 2], impedance=ohms, length=length)
        for n, (ohms, length) in enumerate(sections)
    ]
    ports = [
        CircuitPort(node=node, impedance=z) for node, z in zip((1, len(sections) + 1), ends, strict=True)
    ]
    return emadj.Case(frequencies=band, elements=elements, ports=ports, **keys)


def lopsided(seed, ends=(50,) * 4, **keys):
    """Coupled lines with a random fault on one of them. Ports 1 and 3 are near, and 2 and 4 far."""
    even, odd, length, farads = np.random.default_rng(seed).uniform([55, 35, 20, 1e-13], [80, 48, 60, 5e-13])
    pair = {"even_impedance": even, "odd_impedance": Parameter("odd", odd), "epsilon": 3, "odd_epsilon": 2.6}
    elements = [
        Element(
            type="coupled_lines", nodes=[1, 2, 3, 4], length=Parameter("l", length), attenuation=1, **pair
        ),
        Element(type="capacitor", nodes=[2, 0], value=Parameter("C", farads)),
    ]
    ports = [CircuitPort(node=n, impedance=ohms) for n, ohms in enumerate(ends, 1)]
    return emadj.Case(
        **{"frequencies": BAND, "pairs": [[1, 3], [2, 4]], **keys}, elements=elements, ports=ports
    )


def worst_derivative(case, name):
    """The largest relative distance of a response's derivatives from central differences."""
    result, errors = case.solve(), []
    for parameter, value in result.parameters.items():
        ahead, behind = (
            case.solve(**{parameter: value * (1 + h)}).response(name).value for h in (1e-6, -1e-6)
        )
        errors.append(
            relative(result.response(name).derivatives[parameter], (ahead - behind) / (2e-6 * value))
        )
    return max(errors)
