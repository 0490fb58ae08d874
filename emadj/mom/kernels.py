"""Galerkin's integrals between straight tubes of current (the exact thin-wire kernel), and their radiation.

Green's function is split into 1/R − k²R/2, which is integrated closely for near pairs once for all
frequencies (`near_pairs.py`), and a smooth rest, for which two Gauss points on each segment are enough.

Lengths are in metres. `images` is [image, segment, end, axis], `signs` is [image] and `radius` is [segment],
as `Segments` holds them. `basis` holds the three CSR arrays of `WireMesh.basis`.
"""

import math

import numpy as np

from emadj.support.compiled import inlined, kernel

GAUSS = np.array([0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)])
Vector = tuple[float, float, float]


@inlined
def chord_of(ends: np.ndarray) -> Vector:
    """The vector from a segment's first end to its second."""
    return ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1], ends[1, 2] - ends[0, 2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def between(one: np.ndarray, s: float, other: np.ndarray, t: float) -> Vector:
    """From the share `t` of one segment to the share `s` of another."""
    a, b = chord_of(one), chord_of(other)
    return (
        one[0, 0] - other[0, 0] + s * a[0] - t * b[0],
        one[0, 1] - other[0, 1] + s * a[1] - t * b[1],
        one[0, 2] - other[0, 2] + s * a[2] - t * b[2],
    )


@inlined
def add_sample(moments: np.ndarray, s: float, whole: float, rising: float) -> None:
    """Share a sample at `s` among the four pairs of ends; `rising` is the part of the source's far end."""
    moments[0, 0] += (1 - s) * (whole - rising)
    moments[0, 1] += (1 - s) * rising
    moments[1, 0] += s * (whole - rising)
    moments[1, 1] += s * rising


@kernel
def _enter(
    matrix: np.ndarray, basis: tuple, i: int, j: int, means: np.ndarray, of_current: float, of_charge: complex
) -> None:
    """Add a pair of segments, and the pair in the other order, to the triangles that lie on them."""
    starts, unknowns, signs = basis
    for a in range(2):
        for b in range(2):
            value = of_current * means[a, b] - (of_charge if a == b else -of_charge)
            value *= 0.5 if i == j else 1.0
            for m in range(starts[2 * i + a], starts[2 * i + a + 1]):
                for n in range(starts[2 * j + b], starts[2 * j + b + 1]):
                    matrix[unknowns[m], unknowns[n]] += signs[m] * signs[n] * value
                    matrix[unknowns[n], unknowns[m]] += signs[m] * signs[n] * value


@kernel
def fill(
    matrix: np.ndarray,
    basis: tuple,
    images: np.ndarray,
    signs: np.ndarray,
    radius: np.ndarray,
    pairs: np.ndarray,
    corrections: np.ndarray,
    k: float,
) -> None:
    """Add ∫∫ (k² f·g − f′g′) exp(−jkR)/R for all pairs of segments."""
    means = np.zeros((2, 2), np.complex128)
    for image in range(len(images)):
        for i in range(len(radius)):
            for j in range(i + 1):
                one, other, charge = images[0, i], images[image, j], 0j
                means[:] = 0
                for s in GAUSS:
                    for t in GAUSS:
                        offset = between(one, s, other, t)
                        distance = math.sqrt(dot(offset, offset) + radius[i] ** 2 + radius[j] ** 2)
                        x, weight = k * distance, 0.25 / distance
                        cos, sin = math.cos(x), math.sin(x)
                        add_sample(means, s, weight * complex(cos, -sin), weight * t * complex(cos, -sin))
                        # No triangle has a net charge, so the constant −jk drops out; it would only round.
                        rest = x - sin if x > 0.02 else x**3 / 6 * (1 - x**2 / 20 * (1 - x**2 / 42))
                        charge += weight * complex(cos, rest)
                along = signs[image] * k**2 * dot(chord_of(one), chord_of(other))
                _enter(matrix, basis, i, j, means, along, signs[image] * charge)
    for n in range(len(pairs)):
        i, j, image = pairs[n, 0], pairs[n, 1], pairs[n, 2]
        charge = 0j
        for a in range(2):
            for b in range(2):
                means[a, b] = corrections[n, 0, a, b] - k**2 / 2 * corrections[n, 1, a, b]
                charge += means[a, b]
        along = signs[image] * k**2 * dot(chord_of(images[0, i]), chord_of(images[image, j]))
        _enter(matrix, basis, i, j, means, along, signs[image] * charge)


@kernel
def radiation(
    images: np.ndarray,
    signs: np.ndarray,
    radius: np.ndarray,
    current: np.ndarray,
    outward: np.ndarray,
    k: float,
) -> np.ndarray:
    """[direction, port, axis]: ∫ I exp(+jk r̂·r) dl, of the `current` [segment, end, port]."""
    moments = np.zeros((len(outward), current.shape[2], 3), np.complex128)
    for d in range(len(outward)):
        towards = outward[d, 0], outward[d, 1], outward[d, 2]
        for image in range(len(images)):
            for i in range(len(radius)):
                ends = images[image, i]
                chord = chord_of(ends)
                ahead = dot(chord, towards)
                ring = 1 - (k * radius[i]) ** 2 / 4 * (1 - ahead**2 / dot(chord, chord))  # J₀(ka sin θ)
                for s in GAUSS:
                    phase = k * (dot((ends[0, 0], ends[0, 1], ends[0, 2]), towards) + s * ahead)
                    wave = 0.5 * signs[image] * ring * complex(math.cos(phase), math.sin(phase))
                    for port in range(current.shape[2]):
                        here = wave * ((1 - s) * current[i, 0, port] + s * current[i, 1, port])
                        for axis in range(3):
                            moments[d, port, axis] += here * chord[axis]
    return moments
