"""The integrals of 1/R and R between segments that lie close together, and their derivatives.

Along the source they have closed forms. Along the tested segment and around the tube they take Gauss rules
that are drawn towards the logarithm. A derivative is that of the rule itself, whose points move with the
segments, and shares its roots and logarithms. The arrays are those of `kernels.py`.
"""

import math

import numpy as np

from emadj.mom.kernels import GAUSS, Vector, add_sample, between, chord_of, dot
from emadj.mom.mesh import Segments
from emadj.support.compiled import inlined, kernel

_SAME = 1e-9  # of a segment: places along it that differ by less stay together as it moves


def _clustered(count: int, both_ends: bool) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule on (0, 1) that is drawn towards 0, or both ends, where a logarithm may lie."""
    x, weights = np.polynomial.legendre.leggauss(count)
    u, weights = (x + 1) / 2, weights / 2
    if both_ends:
        return u**3 * (10 - 15 * u + 6 * u**2), weights * 30 * (u * (1 - u)) ** 2
    return u**3, weights * 3 * u**2


_ALONG, _ALONG_WEIGHTS = _clustered(20, True)
_AROUND, _AROUND_WEIGHTS = _clustered(12, False)
_CHORDS = 4 * np.sin(np.pi * _AROUND / 2) ** 2  # squared, on a unit circle


def near_pairs(segments: Segments, reach: float) -> np.ndarray:
    """[pair, (shorter, longer, image)] of the segments within `reach` times their size of each other."""
    from scipy.spatial import KDTree

    length, middles = segments.length, segments.images.mean(axis=2)
    size, tree, pairs = length + 4 * segments.radius, KDTree(middles[0]), []
    for image, centres in enumerate(middles):
        for j, near in enumerate(tree.query_ball_point(centres, reach * size)):
            pairs += [(*sorted((i, j), key=lambda n: (length[n], n)), image) for i in near]
    return np.unique(np.array(pairs, np.int64), axis=0)


@kernel
def _along_line(low: float, high: float, aside: float) -> tuple[float, float, float, float]:
    """R at the two ends of a line, ∫ dl/R, and R's rise. `aside` is the squared distance from the line."""
    first, last = math.sqrt(low**2 + aside), math.sqrt(high**2 + aside)
    if low >= 0:  # each form avoids a difference of nearly equal numbers
        inverse = math.log((high + last) / (low + first))
    elif high <= 0:
        inverse = math.log((first - low) / (last - high))
    else:
        inverse = math.log((high + last) * (first - low) / aside)
    return first, last, inverse, (high - low) * (low + high) / (first + last)


@inlined
def _inverse_cubes(low: float, high: float, aside: float, first: float, last: float) -> float:
    """∫ dl/R³ along that line."""
    if low * high > 0:
        return (high - low) * (high + low) / (first * last * (high * first + low * last))
    return (high * first - low * last) / (first * last * aside)


@inlined
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def _cuts(one: np.ndarray, other: np.ndarray, rates: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The shares of `one` opposite the ends of `other`, where the integrand is sharp, between 0 and 1.

    `moves` [change, cut] gets their derivatives.
    """
    tested, cuts = chord_of(one), np.array([0.0, 0.0, 0.0, 1.0])
    square, is_reversed = dot(tested, tested), dot(chord_of(other), tested) < 0
    moves[:] = 0
    for n in range(1, 3):
        end = 1.0 * ((n == 2) != is_reversed)
        offset = between(one, 0.0, other, end)
        cuts[n] = min(max(-dot(offset, tested) / square, 0.0), 1.0)
        for c in range(len(rates) if _SAME < cuts[n] < 1 - _SAME else 0):
            shift, turn = between(rates[c, 0], 0.0, rates[c, 1], end), chord_of(rates[c, 0])
            moves[c, n] = -(dot(shift, tested) + dot(_plus(offset, 2 * cuts[n], tested), turn)) / square
    for c in range(len(rates) if cuts[2] - cuts[1] < _SAME else 0):
        moves[c, 2] = moves[c, 1]
    return cuts


@kernel
def near_corrections(
    images: np.ndarray,
    radius: np.ndarray,
    pairs: np.ndarray,
    starts: np.ndarray,
    velocities: np.ndarray,
    growths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """[pair, 1/R or R, end, end]: what the Gauss points miss; and its derivative for each change.

    A pair is (tested, source, its image). Its changes are those from starts[pair] to starts[pair + 1], with
    `velocities` [change, tested or source, end, axis] and the `growths` of the two radii.
    """
    corrections, changes = np.zeros((len(pairs), 2, 2, 2)), np.zeros((len(velocities), 2, 2, 2))
    all_moves = np.zeros((len(velocities), 4))
    for n in range(len(pairs)):
        i, j, own = pairs[n, 0], pairs[n, 1], slice(starts[n], starts[n + 1])
        one, other, radii = images[0, i], images[pairs[n, 2], j], (radius[i], radius[j])
        rates, moves = velocities[own], all_moves[own]
        cuts = _cuts(one, other, rates, moves)
        for part in range(3):
            if cuts[part + 1] - cuts[part] > 1e-14:
                ends, motion = (cuts[part], cuts[part + 1]), (rates, growths[own], moves, part)
                _integrate(one, other, radii, ends, corrections[n], motion, changes[own])
        _less_gauss(one, other, radii, corrections[n], rates, growths[own], changes[own])
    return corrections, changes


@kernel
def _integrate(
    one: np.ndarray,
    other: np.ndarray,
    radii: tuple[float, float],
    ends: tuple[float, float],
    sums: np.ndarray,
    motion: tuple,
    changes: np.ndarray,
) -> None:
    """Add the means over the stretch of `one` between these shares to `sums`, and their derivatives."""
    (a, b), (rates, growths, moves, part), width = radii, motion, ends[1] - ends[0]
    tested, chord = chord_of(one), chord_of(other)
    length = math.sqrt(dot(chord, chord))
    for q in range(len(_ALONG)):
        s, weight = ends[0] + width * _ALONG[q], width * _ALONG_WEIGHTS[q]
        offset = between(one, s, other, 0.0)
        ahead = dot(offset, chord) / length
        across, low, high = between(one, s, other, ahead / length), -ahead, length - ahead
        aside, inverses, rises = dot(across, across), 0.0, 0.0
        # The means of 1/R at both ends and of ∫ dl/R³; and the same weighted by the ring's chord.
        plain, by_chord = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for m in range(len(_CHORDS)):  # the exact kernel: from ring to ring
            square, share = aside + (a - b) ** 2 + a * b * _CHORDS[m], _AROUND_WEIGHTS[m]
            first, last, inverse, rise = _along_line(low, high, square)
            inverses, rises = inverses + share * inverse, rises + share * rise
            if len(rates):
                terms = 1 / first, 1 / last, _inverse_cubes(low, high, square, first, last)
                plain, by_chord = _plus(plain, share, terms), _plus(by_chord, share * _CHORDS[m], terms)
        first, last, inverse, rise = _along_line(low, high, aside + a**2 + b**2)
        whole = inverses / length, (high * last - low * first + (aside + a**2 + b**2) * inverse) / 2 / length
        moments = rises, rise * (first**2 + first * last + last**2) / 3
        rising = (
            (moments[0] / length + ahead * whole[0]) / length,
            (moments[1] / length + ahead * whole[1]) / length,
        )
        for kind in range(2):
            add_sample(sums[kind], s, weight * whole[kind], weight * rising[kind])
        for c in range(len(rates)):
            widening, da, db = moves[c, part + 1] - moves[c, part], growths[c, 0], growths[c, 1]
            ds, dchord = moves[c, part] + widening * _ALONG[q], chord_of(rates[c, 1])
            doffset, dlength = (
                _plus(between(rates[c, 0], s, rates[c, 1], 0.0), ds, tested),
                dot(chord, dchord) / length,
            )
            dahead = (dot(doffset, chord) + dot(offset, dchord) - ahead * dlength) / length
            dlow, dhigh = -dahead, dlength - dahead
            # Half of the changes of the squared distances: to the axis, between the rings, and their mean.
            half = dot(across, _plus(doffset, -ahead / length, dchord))
            ring, wide = half + (a - b) * (da - db), half + a * da + b * db
            spread = _plus(
                (ring * plain[0], ring * plain[1], ring * plain[2]), (a * db + b * da) / 2, by_chord
            )
            integrals = (
                dhigh * plain[1] - dlow * plain[0] - spread[2],
                last * dhigh - first * dlow + wide * inverse,
            )
            dmoments = (
                high * dhigh * plain[1] + spread[1] - low * dlow * plain[0] - spread[0],
                last * (high * dhigh + wide) - first * (low * dlow + wide),
            )
            for kind in range(2):
                dwhole = (integrals[kind] - whole[kind] * dlength) / length
                drising = (dmoments[kind] - moments[kind] * dlength / length) / length
                drising = (drising + dahead * whole[kind] + ahead * dwhole - rising[kind] * dlength) / length
                grown, slide = widening * _ALONG_WEIGHTS[q], ds * weight
                add_sample(
                    changes[c, kind],
                    s,
                    weight * dwhole + grown * whole[kind],
                    weight * drising + grown * rising[kind],
                )
                add_sample(changes[c, kind], 1.0, slide * whole[kind], slide * rising[kind])
                add_sample(changes[c, kind], 0.0, -slide * whole[kind], -slide * rising[kind])


@kernel
def _less_gauss(
    one: np.ndarray,
    other: np.ndarray,
    radii: tuple[float, float],
    sums: np.ndarray,
    rates: np.ndarray,
    growths: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Take away what the Gauss points of all pairs give."""
    for s in GAUSS:
        for t in GAUSS:
            offset = between(one, s, other, t)
            distance = math.sqrt(dot(offset, offset) + radii[0] ** 2 + radii[1] ** 2)
            add_sample(sums[0], s, -0.25 / distance, -0.25 * t / distance)
            add_sample(sums[1], s, -0.25 * distance, -0.25 * t * distance)
            for c in range(len(rates)):
                stretch = dot(offset, between(rates[c, 0], s, rates[c, 1], t))
                rate = 0.25 * (stretch + radii[0] * growths[c, 0] + radii[1] * growths[c, 1]) / distance
                add_sample(changes[c, 0], s, rate / distance**2, t * rate / distance**2)
                add_sample(changes[c, 1], s, -rate, -t * rate)
