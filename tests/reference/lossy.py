"""Parts with loss, each beside its closed form. Lengths are in mm, and attenuations in nepers per mm."""

import dataclasses

import numpy as np
from scipy import integrate, special

import emadj
from tests.parts import A, B, C, guide

ETA = 376.730313668
COPPER = 5.813e7
PLATES = {"a": 10, "b": 4, "boundary": {"x": "pmc"}}  # a line of 0.4 η


def attenuation(result, length):
    return -np.log(abs(result.s[:, 1, 0])) / length


def surface_resistance(frequency, sigma):
    """Over η."""
    return np.sqrt(np.pi * frequency * 4e-7 * np.pi / sigma) / ETA


def te10_attenuation(frequency, sigma=COPPER, a=A, b=B):
    k = 2 * np.pi * frequency / C
    beta = np.sqrt(k**2 - (np.pi / a) ** 2)
    return surface_resistance(frequency, sigma) * (2 * b * np.pi**2 + a**3 * k**2) / (a**3 * b * beta * k)


def coax_attenuation(frequency, inner, outer, sigma=COPPER):
    return surface_resistance(frequency, sigma) * (1 / inner + 1 / outer) / (2 * np.log(outer / inner))


def strip_attenuation(frequency, width, spacing, thickness, sigma=COPPER):
    """Of a strip between perfect planes: its exact current, cut off at Lewin's distance from the rims."""

    def current(x):
        return (np.cosh(np.pi * width / 2 / spacing) ** 2 - np.cosh(np.pi * x / spacing) ** 2) ** -0.5

    half, cutoff = width / 2, thickness / (4 * np.pi * np.exp(np.pi))
    total = 4 * integrate.quad(lambda u: 2 * u * current(half - u**2), 0, np.sqrt(half))[0]
    squares = (
        4 * integrate.quad(lambda u: np.exp(u) * current(half - np.exp(u)) ** 2, *np.log([cutoff, half]))[0]
    )
    m = np.cosh(np.pi * half / spacing) ** -2
    impedance = special.ellipk(m) / special.ellipk(1 - m) / 4
    return surface_resistance(frequency, sigma) * squares / total**2 / (2 * impedance)


def wire_attenuation(frequency, radius, side, sigma=COPPER):
    """Of a thin wire in a perfect square pipe, which acts as a round one of 1.0787 times its size."""
    return surface_resistance(frequency, sigma) / (2 * radius * np.log(1.0787 * side / 2 / radius))


def tem_slab_s(frequency, d, eps, tangent, length):
    """ε″ is the same at every frequency, and ε′ follows from it by causality."""
    centre, k = (frequency[0] + frequency[-1]) / 2, 2 * np.pi * frequency / C
    index = np.sqrt(eps * (1 - tangent * (1j + 2 / np.pi * np.log(frequency / centre))))
    step, passage = (1 - index) / (1 + index), np.exp(-1j * k * index * d)
    lead = np.exp(-1j * k * (2 * length - d)) / (1 - (step * passage) ** 2)
    s11, s21 = step * (1 - passage**2) * lead, passage * (1 - step**2) * lead
    return np.array([[s11, s21], [s21, s11]]).transpose(2, 0, 1)


def shunted_plates(frequencies, step=None, x=None, z=0, **load):
    """A load across the whole of a parallel-plate line."""
    case = guide(frequencies=frequencies, length=8, grid=emadj.Grid(step=step), **PLATES)
    return dataclasses.replace(case, loads=[emadj.Load(x=x, y=(0, 4), z=z, direction="y", **load)])


def shunt_s(frequency, connection, z=0.0, resistance=None, inductance=None, capacitance=None):
    s, k = 2j * np.pi * frequency, 2 * np.pi * frequency / C
    parts = [resistance + 0 * s] if resistance else []
    parts += [s * inductance] if inductance else []
    parts += [1 / (s * capacitance)] if capacitance else []
    y = 0.4 * ETA * (1 / sum(parts) if connection == "series" else sum(1 / part for part in parts))
    near, far, through = -y * np.exp(-2j * k * z), -y * np.exp(2j * k * z), 2 + 0 * y
    return (np.array([[near, through], [through, far]]) * np.exp(-16j * k) / (2 + y)).transpose(2, 0, 1)
