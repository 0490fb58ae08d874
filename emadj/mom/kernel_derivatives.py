"""The derivatives of the integrals of `kernels.py` as the segments move, applied to the known currents.

No matrix of derivatives is formed. One pass over the pairs of segments serves all parameters, and each pair
works only for those that move it.
"""

import math
from typing import NamedTuple

import numpy as np

from emadj.mom.kernels import GAUSS, Vector, between, chord_of, dot
from emadj.support.compiled import inlined, kernel


class Velocities(NamedTuple):
    """A move is what one of `parameters` does to one segment. Those of segment n start at starts[n]."""

    parameters: int
    starts: np.ndarray
    parameter: np.ndarray  # [move]
    ends: np.ndarray  # [move, image, end, axis], in metres for a unit of the parameter
    growth: np.ndarray  # [move]: of the radius


@inlined
def _times(factor: float, value: complex) -> complex:
    """Numba would make the factor complex, at twice the cost."""
    return complex(factor * value.real, factor * value.imag)


@inlined
def _at(ends: np.ndarray, s: float) -> Vector:
    chord = chord_of(ends)
    return ends[0, 0] + s * chord[0], ends[0, 1] + s * chord[1], ends[0, 2] + s * chord[2]


@kernel
def _green(square: float, k: float, weight: float) -> tuple[complex, complex]:
    """exp(−jkR)/R, and its derivative by R over R, for the square of R. Both are times `weight`."""
    distance = math.sqrt(square)
    x, inverse = k * distance, 1 / distance
    cos, sin = math.cos(x), math.sin(x)
    rest = sin - x * cos if x > 0.02 else x**3 / 3 * (1 - x**2 / 10 * (1 - x**2 / 28))
    return _times(weight * inverse, complex(cos, -sin)), _times(
        weight * inverse**3, complex(-cos - x * sin, rest)
    )


@kernel
def voltage_changes(
    images: np.ndarray,
    signs: np.ndarray,
    radius: np.ndarray,
    moves: Velocities,
    current: np.ndarray,
    k: float,
) -> np.ndarray:
    """[parameter, segment, end, port]: the derivative of the Gauss points' part of `fill`, times `current`.

    `current` is [segment, end, port].
    """
    count, ports, (low, high) = len(radius), current.shape[2], GAUSS
    # For each segment, the currents at its Gauss points and its charge; and the potentials that they meet.
    sources = np.empty((count, ports, 3), np.complex128)
    sums = np.zeros((moves.parameters, count, ports, 3), np.complex128)
    for i in range(count):
        for p in range(ports):
            start, rise = current[i, 0, p], current[i, 1, p] - current[i, 0, p]
            sources[i, p, 0], sources[i, p, 1], sources[i, p, 2] = (
                start + low * rise,
                start + high * rise,
                rise,
            )
    for image in range(len(images)):
        for i in range(count):
            for j in range(i + 1):
                if moves.starts[i + 1] == moves.starts[i] and moves.starts[j + 1] == moves.starts[j]:
                    continue
                one, other, spread = images[0, i], images[image, j], radius[i] ** 2 + radius[j] ** 2
                weight = signs[image] * (0.125 if i == j else 0.25)
                o00, o01 = between(one, low, other, low), between(one, low, other, high)
                o10, o11 = between(one, high, other, low), between(one, high, other, high)
                (g00, h00), (g01, h01) = (
                    _green(dot(o00, o00) + spread, k, weight),
                    _green(dot(o01, o01) + spread, k, weight),
                )
                (g10, h10), (g11, h11) = (
                    _green(dot(o10, o10) + spread, k, weight),
                    _green(dot(o11, o11) + spread, k, weight),
                )
                along = k**2 * dot(chord_of(one), chord_of(other))
                for side in range(2):
                    n, partner = (j, chord_of(one)) if side else (i, chord_of(other))
                    for m in range(moves.starts[n], moves.starts[n + 1]):
                        ends, wider = moves.ends[m, image * side], radius[n] * moves.growth[m]
                        turn, way = k**2 * dot(chord_of(ends), partner), 1.0 - 2 * side
                        v0, v1 = _at(ends, low), _at(ends, high)
                        r00, r11 = way * dot(o00, v0) + wider, way * dot(o11, v1) + wider
                        r01 = way * dot(o01, v1 if side else v0) + wider
                        r10 = way * dot(o10, v0 if side else v1) + wider
                        d00, d01, d10, d11 = (
                            _times(r00, h00),
                            _times(r01, h01),
                            _times(r10, h10),
                            _times(r11, h11),
                        )
                        m00, m01 = (
                            _times(along, d00) + _times(turn, g00),
                            _times(along, d01) + _times(turn, g01),
                        )
                        m10, m11 = (
                            _times(along, d10) + _times(turn, g10),
                            _times(along, d11) + _times(turn, g11),
                        )
                        charge, row = d00 + d01 + d10 + d11, moves.parameter[m]
                        for p in range(ports):
                            sums[row, i, p, 0] += m00 * sources[j, p, 0] + m01 * sources[j, p, 1]
                            sums[row, i, p, 1] += m10 * sources[j, p, 0] + m11 * sources[j, p, 1]
                            sums[row, i, p, 2] += charge * sources[j, p, 2]
                            sums[row, j, p, 0] += m00 * sources[i, p, 0] + m10 * sources[i, p, 1]
                            sums[row, j, p, 1] += m01 * sources[i, p, 0] + m11 * sources[i, p, 1]
                            sums[row, j, p, 2] += charge * sources[i, p, 2]
    voltages = np.empty((moves.parameters, count, 2, ports), np.complex128)
    for row in range(moves.parameters):
        for i in range(count):
            for p in range(ports):
                first, second, potential = sums[row, i, p]
                voltages[row, i, 0, p] = _times(high, first) + _times(low, second) + potential
                voltages[row, i, 1, p] = _times(low, first) + _times(high, second) - potential
    return voltages


@kernel
def add_near_changes(
    voltages: np.ndarray, places: np.ndarray, terms: np.ndarray, current: np.ndarray, k: float
) -> None:
    """Add the near pairs' part to those of `voltage_changes`.

    `places` is [change, (parameter, tested, source)], and `terms` [change, power of k², end, end].
    """
    for c in range(len(places)):
        row, i, j = places[c, 0], places[c, 1], places[c, 2]
        for a in range(2):
            for b in range(2):
                value = terms[c, 0, a, b] + k**2 * (terms[c, 1, a, b] + k**2 * terms[c, 2, a, b])
                for p in range(current.shape[2]):
                    voltages[row, i, a, p] += _times(value, current[j, b, p])
                    voltages[row, j, b, p] += _times(value, current[i, a, p])


@kernel
def add_radiation_changes(
    moments: np.ndarray,
    images: np.ndarray,
    signs: np.ndarray,
    radius: np.ndarray,
    moves: Velocities,
    current: np.ndarray,
    outward: np.ndarray,
    k: float,
) -> None:
    """Add the derivative of `radiation` at fixed currents to `moments` [direction, parameter, port, axis]."""
    for d in range(len(outward)):
        towards = outward[d, 0], outward[d, 1], outward[d, 2]
        for image in range(len(images)):
            for i in range(len(radius)):
                chord, girth = chord_of(images[image, i]), (k * radius[i]) ** 2 / 4
                ahead, square = dot(chord, towards), dot(chord, chord)
                aslant = 1 - ahead**2 / square
                for s in GAUSS[: 2 * (moves.starts[i + 1] > moves.starts[i])]:
                    phase, ring = k * dot(_at(images[image, i], s), towards), 1 - girth * aslant
                    wave = _times(0.5 * signs[image], complex(math.cos(phase), math.sin(phase)))
                    for m in range(moves.starts[i], moves.starts[i + 1]):
                        turn = chord_of(moves.ends[m, image])
                        nearing = ahead * (dot(turn, towards) - ahead * dot(turn, chord) / square) / square
                        dring = 2 * girth * (nearing - aslant * moves.growth[m] / radius[i])
                        shift = complex(dring, ring * k * dot(_at(moves.ends[m, image], s), towards))
                        for p in range(current.shape[2]):
                            here = wave * ((1 - s) * current[i, 0, p] + s * current[i, 1, p])
                            for axis in range(3):
                                moments[d, moves.parameter[m], p, axis] += here * (
                                    shift * chord[axis] + ring * turn[axis]
                                )
