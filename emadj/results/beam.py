"""The figures of a beam, with their derivatives: its width, side lobes, cross-polar level and phase centre.

Widths and lobes come from polynomials through the nearest samples of the field's size. Those are linear in
the samples, so a peak changes as its polynomial does there, and a crossing by that over its slope.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emadj.errors import CaseError, warn
from emadj.results.cuts import Cut
from emadj.results.pattern import FLOOR, component, intensity
from emadj.results.response import Response, chained, mapped, picked

HALF_POWER = 10 * np.log10(2)  # dB
BEAM_EDGE = 10.0  # dB below the peak, the usual taper at a reflector's rim, within which the phase counts
CROSSED = {"x": "y", "y": "x", "theta": "phi", "phi": "theta", "rhcp": "lhcp", "lhcp": "rhcp"}
_NEPER = 20 / np.log(10)
_FEWEST_IN_BEAM = 3  # samples above half power; with these, a width errs by up to 1 % and a lobe by 0.3 dB
_RIPPLE = 1e-3  # of the field; a smaller dip is the solver's, and does not end the main lobe
_NEAR_AXIS = 45  # degrees; a beam this near to z has the polarisations x and y, and not θ and φ
_LEAST_SPREAD = 1e-7  # of the largest eigenvalue of a fit; the phase says nothing of what lies below it


def co_polarization(field: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> str:
    """The one that is strongest at the peak of `field` [frequency, direction, θ or φ]."""
    peak = int((abs(field) ** 2).sum(axis=(0, 2)).round(9).argmax())
    is_on_axis = abs(np.cos(np.radians(theta[peak]))) >= np.cos(np.radians(_NEAR_AXIS))
    names = (*(("x", "y") if is_on_axis else ("theta", "phi")), "rhcp", "lhcp")
    at_peak = Response(field[:, peak], {})
    powers = [intensity(component(at_peak, name, phi[peak])).value.sum() for name in names]
    return names[int(np.round(powers, 9).argmax())]


def cross_polar_ratios(field: Response, polarization: str, phi: np.ndarray) -> Response:
    """[frequency, direction]: the cross-polar field over the co-polar one at its peak, complex."""
    co, cross = (
        picked(component(field, own, phi), np.s_[..., 0]) for own in (polarization, CROSSED[polarization])
    )
    peak = picked(co, (np.arange(len(co.value))[:, None], abs(co.value).round(9).argmax(axis=1)[:, None]))
    if not peak.value.all():
        raise CaseError(f"there is no field of the polarization {polarization} there; name another")
    value = cross.value / peak.value
    return chained(value, "", (cross, lambda d: d / peak.value), (peak, lambda d: -d * value / peak.value))


def beamwidth(field: Response, cut: Cut, level: float) -> Response:
    """[frequency]: the degrees between the points that lie `level` dB below the peak of a cut."""
    size, share = _size(field), 10 ** (-level / 20)
    widths, weights = np.zeros(len(size.value)), np.zeros(size.value.shape)
    for row, (angles, values, places, peak) in enumerate(_unrolled(size.value, cut)):
        stencil, by_top = _top(angles, values, peak)
        limit = share * (by_top @ values[stencil])
        for side in (1, -1):
            beyond = np.flatnonzero(values[peak::side] < limit)
            if not len(beyond):
                raise CaseError(
                    f"the gain does not fall by {level:.3g} dB on both sides of its peak within this cut"
                    + "; add angles to [far_field]" * (not cut.is_closed)
                )
            angle, near, by_values, slope = _crossing(
                angles, values, peak + side * beyond[0] - (side > 0), limit
            )
            widths[row] += side * angle
            np.add.at(weights[row], places[near], -side * by_values / slope)
            np.add.at(weights[row], places[stencil], side * share * by_top / slope)
    return chained(widths, "deg", (size, lambda d: (weights * d).sum(axis=1)))


def side_lobes(field: Response, cut: Cut) -> Response:
    """[frequency, angle]: the level in dB below the main lobe of each other one, and FLOOR between them."""
    size = _size(field)
    levels, terms = np.full(size.value.shape, FLOOR), []
    for row, (angles, values, places, peak) in enumerate(_unrolled(size.value, cut)):
        main, by_main = _top(angles, values, peak)
        first, last = (peak + side * _descent(values[peak::side]) for side in (-1, 1))
        padded = np.pad(values, 1)
        for n in np.flatnonzero((values >= padded[:-2]) & (values > padded[2:])).tolist():
            if places[n] not in places[first : last + 1] and not (
                cut.is_closed and n in (0, len(values) - 1)
            ):
                lobe, by_lobe = _top(angles, values, n)
                tops = by_lobe @ values[lobe], by_main @ values[main]
                levels[row, places[n]] = max(_NEPER * np.log(tops[0] / tops[1]), FLOOR)
                rates = _NEPER * np.concatenate([by_lobe / tops[0], -by_main / tops[1]])
                terms.append((row, places[n], places[np.concatenate([lobe, main])], rates))

    def effect(changes: np.ndarray) -> np.ndarray:
        rates = np.zeros(levels.shape)
        for row, place, samples, weights in terms:
            rates[row, place] = weights @ changes[row, samples]
        return rates

    return chained(levels, "dB", (size, effect))


def phase_centre(
    field: Response, outward: np.ndarray, k: np.ndarray, known: Response, axis: int | None, level: float
) -> Response:
    """[frequency]: a coordinate of the point about which the phase of the beam is flattest.

    `field` [frequency, direction] is fitted by least squares as exp(jk r̂·p), weighted by the power above
    `level` dB below the peak and by nothing else. `known` [axis] holds the coordinates that symmetry gives,
    or NaN. Without `axis` it is the coordinate along the beam.
    """
    power = abs(field.value) ** 2
    axis = int(abs(outward[power.sum(axis=0).argmax()]).argmax()) if axis is None else axis
    is_free = np.isnan(known.value)
    if not is_free[axis]:
        return mapped(known, lambda places: np.full(len(k), places[axis]))
    given = mapped(known, lambda places: k[:, None] * (outward @ np.nan_to_num(places)))
    columns, wanted = np.column_stack([outward[:, is_free], np.ones(len(outward))]), is_free[:axis].sum()
    centres, (by_phase, by_power) = np.zeros(len(k)), np.zeros((2, *power.shape))
    for row, values in enumerate(field.value * np.exp(-1j * given.value)):
        peak, share = power[row].argmax(), 10 ** (-level / 10)
        weights = np.maximum(power[row] - share * power[row, peak], 0)
        order = np.argsort(-outward @ outward[peak], kind="stable")
        fit, residual, inverse = _fitted_phase(values, columns, weights, order[weights[order] > 0])
        if abs(inverse @ (columns.T * weights) @ columns - np.eye(len(fit)))[wanted].max() > 0.01:
            raise CaseError(
                f"the directions within {level:.3g} dB of the peak do not tell where it lies along "
                f"{'xyz'[axis]}; add angles to [far_field], or choose another axis"
            )
        centres[row], effects = fit[wanted] / k[row], columns @ inverse[wanted] / k[row]
        by_phase[row], by_power[row] = effects * weights, effects * residual * (weights > 0)
        by_power[row, peak] -= share * by_power[row].sum()
    inverse_field = 1 / np.where(power > 0, field.value, np.inf)

    def effect(d: np.ndarray) -> np.ndarray:
        return (by_phase * (d * inverse_field).imag + 2 * by_power * (d * field.value.conj()).real).sum(
            axis=1
        )

    centre = chained(centres, "", (field, effect))
    if not (centre.derivatives and known.derivatives):
        return centre
    return chained(centres, "", (centre, np.positive), (given, lambda d: -(by_phase * d).sum(axis=1)))


def _fitted_phase(
    values: np.ndarray, columns: np.ndarray, weights: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, the residual phases, and the inverse of the normal equations.

    The fit takes in the directions of `order` a few at a time, so that it always knows how the phase wraps.
    """
    fit = np.append(np.zeros(columns.shape[1] - 1), np.angle(values[order[0]]))
    for count in np.unique(np.ceil(np.geomspace(1, len(order), 2 * len(order).bit_length())).astype(int)):
        near = order[:count]
        weighted = columns[near].T * weights[near]
        inverse = np.linalg.pinv(weighted @ columns[near], _LEAST_SPREAD, hermitian=True)
        fit += inverse @ weighted @ np.angle(values[near] * np.exp(-1j * columns[near] @ fit))
    return fit, np.angle(values * np.exp(-1j * columns @ fit)), inverse


def _size(field: Response) -> Response:
    power = intensity(field)
    size = np.sqrt(power.value)
    return chained(size, "", (power, lambda d: d / np.where(size > 0, 2 * size, np.inf)))


def _unrolled(sizes: np.ndarray, cut: Cut) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    """For each frequency: angles, sizes, their places in the cut, and the peak's index among these.

    A closed cut goes once round to either side of its peak.
    """
    count, coarse = len(cut.angles), 0
    for values in sizes:
        # Of lobes that symmetry makes equal, the one nearest to an angle of zero is taken.
        peak = int(np.lexsort((abs(cut.angles), -(values / (values.max() or 1)).round(6)))[0])
        steps = peak + np.arange(-count, count + 1) if cut.is_closed else np.arange(count)
        places, middle = steps % count, count if cut.is_closed else peak
        above = values[places] >= values[peak] / np.sqrt(2)
        coarse += sum(np.cumprod(above[middle::side]).sum() for side in (1, -1)) - 1 < _FEWEST_IN_BEAM
        yield cut.angles[places] + 360 * (steps // count), values[places], places, middle
    if coarse:
        warn(
            f"far_field: fewer than {_FEWEST_IN_BEAM} of its angles lie within the half-power beam, so "
            "widths and lobes are rough; make the angles finer"
        )


def _descent(values: np.ndarray) -> int:
    """The number of samples from a peak to the minimum that ends its lobe, or to the end."""
    rises = np.flatnonzero(values > np.minimum.accumulate(values) + _RIPPLE * values[0])
    return int(values[: rises[0]].argmin()) if len(rises) else len(values) - 1


def _lagrange(nodes: np.ndarray) -> np.ndarray:
    """[power, node]: from samples to the coefficients of their polynomial, lowest first."""
    return np.linalg.inv(np.vander(nodes, increasing=True))


def _top(angles: np.ndarray, values: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples around a local maximum, and their weights at the top of their polynomial.

    It takes five if these lie well within the lobe, since the size has a kink at each null, and else three.
    """
    is_wide = 1 < n < len(values) - 2 and values[n - 2 : n + 3].min() > values[n] / 2
    reach = 2 if is_wide else int(0 < n < len(values) - 1)
    near = np.arange(n - reach, n + reach + 1)
    basis = _lagrange(offsets := angles[near] - angles[n])
    curve = np.polynomial.Polynomial(basis @ values[near])
    turns = [
        x.real for x in curve.deriv().roots() if not x.imag and offsets[reach - 1] < x.real < offsets[-reach]
    ]
    return near, max([0.0, *turns], key=curve) ** np.arange(len(near)) @ basis


def _crossing(
    angles: np.ndarray, values: np.ndarray, n: int, limit: float
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """Where a cubic meets `limit` between the samples n and n + 1: the angle, samples, weights and slope."""
    from scipy.optimize import brentq

    near = np.arange(max(n - 1, 0), min(n + 3, len(values)))
    basis = _lagrange(angles[near] - angles[n])
    curve = np.polynomial.Polynomial(basis @ (values[near] - limit))
    step = angles[n + 1] - angles[n]
    offset = brentq(curve, -1e-9 * step, (1 + 1e-9) * step)
    return angles[n] + offset, near, offset ** np.arange(len(near)) @ basis, float(curve.deriv()(offset))
