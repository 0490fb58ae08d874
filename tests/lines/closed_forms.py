"""Impedances of lines by conformal maps and published fits, none of which share anything with the solver."""

import numpy as np
from scipy.special import ellipk, ellipkm1

ETA = 376.730313


def elliptic_ratio(k):
    """K(k′)/K(k)."""
    return ellipkm1(k**2) / ellipk(k**2)


def stripline(w, b, eps):
    """Cohn, "Characteristic impedance of the shielded-strip transmission line"."""
    return ETA / 4 / np.sqrt(eps) * elliptic_ratio(np.tanh(np.pi * w / 2 / b))


def coupled_stripline(w, s, b, eps, sign):
    """Cohn, "Shielded coupled-strip transmission line". `sign` is 1 for the even mode and −1 for the odd."""
    k = np.tanh(np.pi * w / 2 / b) * np.tanh(np.pi * (w + s) / 2 / b) ** sign
    return ETA / 4 / np.sqrt(eps) * elliptic_ratio(k)


def coplanar(w, g, eps):
    """On a half space of dielectric."""
    return ETA / 4 / np.sqrt((eps + 1) / 2) * elliptic_ratio(w / (w + 2 * g))


def eccentric_coax(a, b, offset, eps):
    return ETA / (2 * np.pi * np.sqrt(eps)) * np.arccosh((a**2 + b**2 - offset**2) / (2 * a * b))


def microstrip_in_air(w, h):
    """Hammerstad and Jensen, "Accurate models for microstrip computer-aided design": good to 0.03 %."""
    u = w / h
    f = 6 + (2 * np.pi - 6) * np.exp(-((30.666 / u) ** 0.7528))
    return ETA / (2 * np.pi) * np.log(f / u + np.sqrt(1 + 4 / u**2))


def microstrip_permittivity(w, h, eps):
    """The same paper: good to 0.2 %."""
    u = w / h
    a = 1 + np.log((u**4 + (u / 52) ** 2) / (u**4 + 0.432)) / 49 + np.log(1 + (u / 18.1) ** 3) / 18.7
    b = 0.564 * ((eps - 0.9) / (eps + 3)) ** 0.053
    return (eps + 1) / 2 + (eps - 1) / 2 * (1 + 10 / u) ** (-a * b)


def microstrip(w, h, eps):
    return microstrip_in_air(w, h) / np.sqrt(microstrip_permittivity(w, h, eps))


def dispersed_permittivity(w, h, eps, hertz):
    """Kirschning and Jansen's fit for microstrip, with lengths in mm: good to 0.6 %."""
    u, f = w / h, hertz * 1e-9 * h
    p1 = 0.27488 + (0.6315 + 0.525 / (1 + 0.0157 * f) ** 20) * u - 0.065683 * np.exp(-8.7513 * u)
    p2 = 0.33622 * (1 - np.exp(-0.03442 * eps))
    p3 = 0.0363 * np.exp(-4.6 * u) * (1 - np.exp(-((f / 38.7) ** 4.97)))
    p4 = 1 + 2.751 * (1 - np.exp(-((eps / 15.916) ** 8)))
    p = p1 * p2 * ((0.1844 + p3 * p4) * f) ** 1.5763
    return eps - (eps - microstrip_permittivity(w, h, eps)) / (1 + p)


def surface_resistance(hertz, sigma):
    return np.sqrt(np.pi * hertz * 4e-7 * np.pi / sigma)


def hammerstad(hertz, sigma, rms):
    """The factor of the loss, for a roughness in metres."""
    return 1 + 2 / np.pi * np.arctan(1.4 * (rms * sigma * surface_resistance(hertz, sigma)) ** 2)


def huray(hertz, sigma, radius, ratio):
    depth = 1 / (sigma * surface_resistance(hertz, sigma) * radius)
    return 1 + 1.5 * ratio / (1 + depth + depth**2 / 2)


def derivative(function, values, name):
    """A central difference, good to 1e-8."""
    step = 1e-5 * values[name]
    return (
        function(**{**values, name: values[name] + step}) - function(**{**values, name: values[name] - step})
    ) / (2 * step)
